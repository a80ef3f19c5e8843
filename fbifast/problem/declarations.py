"""Checks each section of a problem: its states, dynamics and equilibrium, and that their names are distinct."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..checks import limits
from ..checks.names import counted, list_names, quote, suggest
from ..errors import ProblemError
from ..language.expressions import Formula, error_in, located, read_formula, read_list, read_names, read_values
from ..language.parser import Scope


def read_states(items: Any) -> tuple[str, ...]:
    """Return the names of the plant's states."""
    entries = read_list(items, "states")
    if not entries:
        raise error_in("states", None, "the plant needs at least one state")
    if len(entries) > limits.MAX_STATES:
        raise error_in("states", None, f"{len(entries)} states are past the limit of {limits.MAX_STATES}")
    return read_names(entries, "states")


def read_dynamics(items: Sequence[Any], states: Sequence[str], scope: Scope, section: str) -> list[Formula]:
    """Return one formula for each state. `section` is "dynamics" or "exosystem"."""
    owner = "the exosystem's dynamics" if section == "exosystem" else "dynamics"
    if len(items) != len(states):
        raise error_in(
            section,
            None,
            f"{owner} and states differ in length: {counted(len(items), 'expression')} for "
            f"{counted(len(states), 'state')} ({list_names(states)}). Give one expression for each state.",
        )
    formulas = []
    for state, item in zip(states, items, strict=True):
        with located(f"{owner} of {state}", section, state):
            formulas.append(read_formula(item, scope))
    return formulas


def read_equilibrium(guess: Any, variables: Sequence[str], parameters: Mapping[str, float]) -> dict[str, float]:
    """Return the guess at the operating point, whose expressions may use the parameters."""
    values = read_values(guess, "equilibrium", given=parameters)
    known = set(variables)
    for name in values:
        if name not in known:
            hint = " It is a parameter." if name in parameters else suggest(name, variables)
            message = f"equilibrium: {quote(name)} is not a state or an input.{hint}"
            raise error_in("equilibrium", name, f"{message} Known: {list_names(variables)}.")
    return values


def check_distinct(groups: Mapping[str, Sequence[str]]) -> None:
    """Refuse a name that two sections declare."""
    roles = {
        "states": "a state",
        "inputs": "an input",
        "exosystem": "an exosystem state",
        "parameters": "a parameter",
    }
    seen: dict[str, str] = {}
    for section, names in groups.items():
        for name in names:
            if seen.setdefault(name, section) != section:
                message = f"the name {quote(name)} is both {roles[seen[name]]} and {roles[section]}. Rename one."
                raise error_in(section, name, message)


def required_parts(data: Any, what: str, *keys: str) -> list[Any]:
    """Return the values of `keys` in a mapping that describes `what`."""
    if not isinstance(data, Mapping):
        raise ProblemError(f"the description of {what} must be a mapping, not {quote(data)}")
    if missing := [key for key in keys if key not in data]:
        raise ProblemError(f"the description of {what} lacks {list_names(missing)}")
    return [data[key] for key in keys]


def dynamics_fields(formulas: Sequence[Formula]) -> dict[str, tuple[Any, ...]]:
    """The attributes in which a problem or an exosystem keeps its dynamics."""
    return {"dynamics": tuple(f.expression for f in formulas), "_texts": tuple(f.text for f in formulas)}
