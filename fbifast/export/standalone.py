"""The problem inside a built extension, where there is no SymPy: plain data and a ready kernel.

An extension embeds this module and whatever it imports, directly or not.
"""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from decimal import Decimal
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import errors
from .._pickles import forward_moved_classes
from .._version import __version__
from ..checks.names import list_names, normalise_name, quote, require_parameter
from ..codegen import program, scalars
from ..errors import ProblemError
from ..kernel.binding import register_kernel
from ..language.parameters import Parameters
from ..model.model import Model, ModelSource
from ..solution.solution import Solution
from ..solver.dispatch import solve
from ..solver.series.taylor import taylor

__all__ = ["freeze", "install", "public_names", "solve", "taylor", "thaw"]

_RECORDS = {
    name: value for module in (program, scalars) for name, value in vars(module).items() if isinstance(value, type)
} | {"Model": Model}
# What may differ between two descriptions of the same equations.
_FREE = {"equilibrium": None, "format": None}
_installed: list[BuiltProblem] = []


class BuiltProblem:
    """Stands in for a `Problem`, with the attributes that the solver and a `Solution` use."""

    def __init__(self, model: Model, description: Mapping[str, Any]) -> None:
        """`description` gives the parameters and the guess; `model` gives all else."""
        self._description, self._parameters = description, Parameters.parse(description["parameters"])
        self.states, self.inputs = model.states, model.inputs
        self.parameters = MappingProxyType(self._parameters.values)
        self.model = replace(model, parameters=self.parameters, guess=description["equilibrium"])

    def with_parameters(self, values: Mapping[str, float] | None) -> BuiltProblem:
        """A copy with other parameter values. Parameters that are formulas in them move too."""
        if values is None:
            return self
        if not isinstance(values, Mapping):
            raise ProblemError(f"parameters must map names to numbers, as a dict does, not {quote(values)}")
        changes: dict[str, float] = {}
        for key, value in values.items():
            name = normalise_name(str(key))
            require_parameter(name, self.parameters)
            if name in changes:
                raise ProblemError(f"parameters: duplicate name {quote(name)}")
            changes[name] = _number(name, value)
        return BuiltProblem(self.model, {**self._description, "parameters": self._parameters.changed(changes).written})

    def to_dict(self) -> dict[str, Any]:
        """The problem as data from which `Problem.from_dict` rebuilds it."""
        return copy.deepcopy(dict(self._description))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._description,)

    def __repr__(self) -> str:
        values = list_names(f"{name} = {value:.12g}" for name, value in self.parameters.items())
        return f"<Built problem for {list_names(self.states + self.inputs)}; parameters: {values}>"


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except (OverflowError, ValueError):
            pass
    advice = "; a built extension reads no expressions" * isinstance(value, str)
    raise ProblemError(f"parameter {name} must be a finite real number, not {quote(value)}{advice}")


def _restore(description: Mapping[str, Any]) -> BuiltProblem:
    (built,) = _installed
    # The program takes the parameters by position, so their order belongs to the equations.
    ours, theirs = ({**d, "parameters": list(d["parameters"])} for d in (built._description, description))
    if ours | _FREE != theirs | _FREE:
        raise ProblemError(
            "this pickle comes from a build of the extension with other equations; solve again, or keep "
            "solutions with Solution.save"
        )
    return BuiltProblem(built.model, description)


def _encode(value: Any) -> Any:
    """Part of a model as JSON data, in which every container is a list that starts with its kind."""
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.name, value.tolist()]
    if isinstance(value, Mapping):
        return ["dict", *map(_encode, value.items())]
    if isinstance(value, tuple):
        return [type(value).__name__, *map(_encode, value)]
    if is_dataclass(value):
        return [type(value).__name__, *(_encode(getattr(value, field.name)) for field in fields(value))]
    return value.item() if isinstance(value, np.generic) else value


def _decode(data: Any) -> Any:
    if not isinstance(data, list):
        return data
    kind, *parts = data
    if kind == "array":
        return np.array(parts[1], dtype=parts[0])
    items = tuple(map(_decode, parts))
    if kind == "tuple":
        return items
    return dict(items) if kind == "dict" else _RECORDS[kind](*items)


def freeze(problem: ModelSource) -> dict[str, Any]:
    """A problem as JSON data."""
    return {"description": problem.to_dict(), "model": _encode(problem.model)}


def thaw(data: Mapping[str, Any]) -> BuiltProblem:
    """The problem that `freeze` describes."""
    return BuiltProblem(_decode(data["model"]), data["description"])


def install(data: Mapping[str, Any], kernel_address: int) -> BuiltProblem:
    """Make a frozen problem the extension's own, and bind it to the kernel that was linked in."""
    problem = thaw(data)
    register_kernel(problem.model.program, kernel_address)
    _installed[:] = [problem]
    forward_moved_classes({"solution": "solution.solution", "standalone": "export.standalone"})
    return problem


def public_names(problem: BuiltProblem) -> dict[str, Any]:
    """What an extension offers beside `solve` and `taylor`."""
    classes = {
        name: value for name, value in vars(errors).items() if isinstance(value, type) and issubclass(value, Exception)
    }
    return classes | {
        "Solution": Solution,
        "fbifast_version": __version__,
        "inputs": problem.inputs,
        "parameters": problem.parameters,
        "states": problem.states,
    }
