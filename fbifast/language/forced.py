"""Reads M x' = f(t, x), a system that depends on the time itself."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from ..model.model import Model
from .declarations import check_distinct, read_rates, read_states
from .equations import Equations, read_equations
from .expressions import read_mapping, read_name, read_parameters
from .mass_matrix import read_rows
from .places import located, warn_of_euler

# An expression with its type, which keeps 1 and True apart in the cache.
_Typed = tuple[Any, type]


def read_forced_model(
    states: Any,
    dynamics: Any,
    *,
    time: Any,
    parameters: Any,
    definitions: Any = None,
    mass_matrix: Any = None,
    padded: bool = False,
) -> Model:
    """Return the model whose one exogenous variable is the time. Equal equations share one program.

    If `padded`, a second exogenous variable, which nothing uses, follows it.
    """
    with located("time", "time"):
        clock = read_name(time)
    names = read_states(states, clock)
    rates, named = read_rates(dynamics, names, "dynamics"), read_mapping(definitions, "definitions", clock)
    given, eulers = read_parameters(parameters)
    values = dict(sorted(given.values.items()))
    check_distinct({"time": [clock], "states": names, "parameters": values, "definitions": named})
    key: tuple[Any, ...] = (
        (clock, "") if padded else (clock,),
        names,
        tuple(values),
        tuple((item, type(item)) for item in rates),
        tuple((name, (item, type(item))) for name, item in named.items()),
        tuple(
            (i, tuple((j, (item, type(item))) for j, item in row.items()))
            for i, row in read_rows(mass_matrix, names, clock).items()
        ),
    )
    try:
        hash(key)
    except TypeError:
        equations = _read.__wrapped__(*key)
    else:
        equations = _read(*key)
    warn_of_euler([*eulers, *equations.eulers])
    program, hidden = equations.lowered(values)
    return Model(program, names, (), equations.exogenous, values, {}, hidden=hidden)


@lru_cache(maxsize=32)
def _read(
    exogenous: tuple[str, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
    rates: tuple[_Typed, ...],
    definitions: tuple[tuple[str, _Typed], ...],
    mass: tuple[tuple[int, tuple[tuple[int, _Typed], ...]], ...],
) -> Equations:
    return read_equations(
        states=states,
        exogenous=exogenous,
        parameters=parameters,
        definitions={name: item for name, (item, _) in definitions},
        mass={i: {j: item for j, (item, _) in row} for i, row in mass},
        rates=[item for item, _ in rates],
        exogenous_rates=["0"] * len(exogenous),
        time=exogenous[0],
    )
