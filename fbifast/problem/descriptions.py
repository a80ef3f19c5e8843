"""A problem as plain data: writes it, and checks its keys and its equilibrium."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from ..checks.names import list_names, quote, suggest
from ..errors import ProblemError
from ..language.equations import Equations
from ..language.expressions import read_values
from ..language.mass_matrix import write_rows
from ..language.parameters import Parameters
from ..language.places import error_in

P = ParamSpec("P")
R = TypeVar("R")

#: The version of a description that uses more than format 1 can hold.
FORMAT = 2
#: The keys that `to_dict` always writes.
WRITTEN_KEYS = ("states", "inputs", "dynamics", "errors", "exosystem", "parameters", "equilibrium")
#: What the errors are called elsewhere, and what to say to those who call them that.
OUTPUTS = ("outputs", "output")
OUTPUTS_HINT = (
    "Did you mean 'errors'? Give each output minus its reference, such as \"x1 - w1\": these are held at zero."
)


def describe(
    equations: Equations, driver: dict[str, Any], parameters: Parameters, equilibrium: Mapping[str, float]
) -> dict[str, Any]:
    """Return a problem's description, given that of its exosystem."""
    data: dict[str, Any] = {
        "states": list(equations.states),
        "inputs": list(equations.inputs),
        "dynamics": [formula.text for formula in equations.rates],
        "errors": [formula.text for formula in equations.errors],
        "exosystem": driver,
        "parameters": parameters.written,
        "equilibrium": dict(equilibrium),
    }
    if equations.definitions:
        data["definitions"] = dict(equations.definitions)
    if equations.mass:
        texts = {i: {j: entry.text for j, entry in row.items()} for i, row in equations.mass.items()}
        data["mass_matrix"] = write_rows(texts, equations.states)
    is_planar = driver.keys() == {"states", "dynamics"} and len(equations.exogenous) == 2
    if len(data) > len(WRITTEN_KEYS) or equations.has_switches or parameters.formulas or not is_planar:
        data["format"] = FORMAT
    return data


def required_parts(data: Any, what: str, *keys: str) -> list[Any]:
    """Return the values of `keys` in a mapping that describes `what`."""
    if not isinstance(data, Mapping):
        raise ProblemError(f"the description of {what} must be a mapping, not {quote(data)}")
    if missing := [key for key in keys if key not in data]:
        raise ProblemError(f"the description of {what} lacks {list_names(missing)}")
    return [data[key] for key in keys]


def check_keys(data: Mapping[str, Any]) -> None:
    """Refuse a description of a later format, and a key whose misspelling would change the equations."""
    if data.get("format", 1) not in (1, FORMAT):
        raise ProblemError(f"the problem has format {quote(data['format'])}, but the latest known is {FORMAT}")
    for key in data:
        if key in OUTPUTS and data.get("inputs") is not None and "errors" not in data:
            raise ProblemError(f"unknown key {key!r} in the description of a problem. {OUTPUTS_HINT}")
        if key != "mass_matrix" and isinstance(key, str) and key.lower().replace("_", "") in ("mass", "massmatrix"):
            raise ProblemError(f"unknown key {key!r} in the description of a problem. Did you mean 'mass_matrix'?")


def explaining_outputs(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function that takes `errors` say so when it is given `outputs`."""

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        if key := next((key for key in OUTPUTS if key in options), None):
            raise ProblemError(f"unknown argument {key!r}. {OUTPUTS_HINT}")
        return function(*arguments, **options)

    return checked


def read_equilibrium(
    guess: Any, variables: Sequence[str], parameters: Mapping[str, float], eulers: list[str]
) -> dict[str, float]:
    """Return the guess at the operating point, whose expressions may use the parameters."""
    values = read_values(guess, "equilibrium", given=parameters, eulers=eulers)
    known = set(variables) if values else ()
    for name in values:
        if name not in known:
            hint = " It is a parameter." if name in parameters else suggest(name, variables)
            message = f"equilibrium: {quote(name)} is not a state or an input.{hint}"
            raise error_in("equilibrium", name, f"{message} Known: {list_names(variables)}.")
    return values
