"""Reads M x' = f(t, x), a system that depends on the time itself.

A small system is solved in less time than it is read, so what has been read is kept, by what the user passed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..model.model import Model
from .declarations import check_distinct, read_rates, read_states
from .equations import Equations, read_equations
from .expressions import is_sympy, read_mapping, read_name, read_parameters
from .mass_matrix import read_rows
from .places import located, warn_of_euler


@dataclass(slots=True, unsafe_hash=True)
class _Request:
    """The arguments that settle the equations. They may change later, so they are known by a frozen copy."""

    frozen: object
    arguments: tuple[Any, ...] = field(compare=False)


def read_forced_model(
    states: Any, dynamics: Any, *, time: Any, parameters: Any, definitions: Any = None, mass_matrix: Any = None
) -> Model:
    """Return the model whose one exogenous variable is the time. Equal equations share one program."""
    values, eulers = ({} if parameters is None else parameters), list[str]()
    if type(values) is not dict or not all(map(_is_plain, values.items())):
        given, eulers = read_parameters(parameters)
        values = given.values
    names = tuple(sorted(values))
    arguments = (states, dynamics, time, definitions, mass_matrix)
    try:
        request = _Request((names, _frozen(arguments)), (names, *arguments))
    except TypeError:
        equations = _read(names, *arguments)
    else:
        equations = _kept(request)
    if eulers or equations.eulers:
        warn_of_euler([*eulers, *equations.eulers])
    return _model(equations, tuple([float(values[name]) for name in names]))


def _is_plain(parameter: tuple[Any, Any]) -> bool:
    name, value = parameter
    is_number = math.isfinite(value) if type(value) is float else type(value) is int and abs(value) < 2**53
    return is_number and type(name) is str and name.isascii() and name.isidentifier()


def _frozen(item: Any) -> object:
    """A copy that cannot change, with the types that keep 1 and True apart. Raises `TypeError` if there is none."""
    kind = type(item)
    if kind is list or kind is tuple:
        return tuple([part if type(part) is str or part is None else _frozen(part) for part in item])
    if kind is dict:
        return kind, _frozen(list(item.items()))
    if isinstance(item, np.ndarray) or is_sympy(item, "MatrixBase"):
        return kind, item.shape, _frozen(item.tolist())
    if isinstance(item, str | int | float | np.number) or is_sympy(item):
        return kind, item
    if hasattr(item, "tocoo"):
        entries = item.tocoo()
        return kind, item.shape, _frozen([*entries.coords, entries.data])
    raise TypeError


def _read(
    parameters: tuple[str, ...], states: Any, dynamics: Any, time: Any, definitions: Any, mass_matrix: Any
) -> Equations:
    with located("time", "time"):
        clock = read_name(time)
    names = read_states(states, clock)
    rates, named = read_rates(dynamics, names, "dynamics"), read_mapping(definitions, "definitions", clock)
    check_distinct({"time": [clock], "states": names, "parameters": parameters, "definitions": named})
    return read_equations(
        states=names,
        exogenous=(clock,),
        parameters=parameters,
        definitions=named,
        mass=read_rows(mass_matrix, names, clock),
        rates=rates,
        exogenous_rates=["0"],
        time=clock,
    )


@lru_cache(maxsize=32)
def _kept(request: _Request) -> Equations:
    return _read(*request.arguments)


@lru_cache(maxsize=8)
def _model(equations: Equations, numbers: tuple[float, ...]) -> Model:
    values = dict(zip(equations.parameters, numbers, strict=True))
    program, hidden = equations.lowered(values)
    return Model(program, equations.states, (), equations.exogenous, values, {}, hidden=hidden)
