"""The system z' = f(t, z) of `periodic_response`: its equations, and what sampling them shows of the forcing."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..checks import limits
from ..checks.arrays import Array
from ..checks.names import quote
from ..codegen.lowering import lower
from ..codegen.program import Program
from ..errors import ProblemError
from ..kernel import meshes
from ..language.expressions import located, read_formula, read_list, read_name, read_names, read_values
from ..language.parser import Scope
from ..model.equilibrium import ALL_STAGES
from ..model.model import Model

# A guess, as a function from (points,) parts of the period to (points, n) states.
Guess = Callable[[Array], Array]


class _Equations(NamedTuple):
    states: tuple[str, ...]
    program: Program


@lru_cache(maxsize=32)
def _lower(time: str, parameters: tuple[str, ...], *rows: tuple[Any, Any, type]) -> _Equations:
    """Each row is a state, its rate, and the rate's type, which keeps 1 and True apart in the cache."""
    states = read_names([row[0] for row in rows], "states")
    names = [time, *states, *parameters]
    if len(set(names)) < len(names):
        name = next(name for name in (time, *parameters) if names.count(name) > 1)
        raise ProblemError(
            f"the name {quote(name)} has more than one role among time, states and parameters. Rename one; "
            "time= gives the time another name."
        )
    scope, rates = Scope(names), []
    for state, (_, item, _) in zip(states, rows, strict=True):
        with located(f"dynamics of {state}", "dynamics", state):
            rates.append(read_formula(item, scope).expression)
    program = lower(
        unknowns=[sympy.Symbol(name) for name in states],
        exogenous=[sympy.Symbol(time), sympy.Dummy()],
        parameters=[sympy.Symbol(name) for name in parameters],
        rows=rates,
        field=[sympy.Integer(0)] * 2,
    )
    return _Equations(states, program)


def read_model(states: Any, dynamics: Any, time: Any, parameters: Any) -> Model:
    """The checked equations, with the time as the first exogenous variable."""
    names, rates = read_list(states, "states"), read_list(dynamics, "dynamics")
    if not 1 <= len(names) <= limits.MAX_STATES:
        raise ProblemError(f"there must be from 1 to {limits.MAX_STATES} states, not {len(names)}")
    if len(rates) != len(names):
        raise ProblemError(
            f"dynamics and states differ in length, {len(rates)} against {len(names)}. Give one expression "
            "for each state."
        )
    with located("time", "time"):
        clock = read_name(time)
    values = dict(sorted(read_values(parameters, "parameters").items()))
    rows: list[Any] = [(name, rate, type(rate)) for name, rate in zip(names, rates, strict=True)]
    try:
        hash(tuple(rows))
        read = _lower
    except TypeError:
        read = _lower.__wrapped__  # type: ignore[assignment]
    equations = read(clock, tuple(values), *rows)
    return Model(equations.program, equations.states, (), (clock, ""), values, {})


def _beside(guess: Guess, turns: Array) -> Array:
    """States near the guess. Zero or equal ones would hide a time-varying coefficient."""
    z = guess(turns)
    return z + np.where(z, z, 1) * (0.01 + 0.001 * np.cos(np.arange(z.shape[1])))


class Rates(NamedTuple):
    """f, the size of its terms, and ∂f/∂t, each (n, points)."""

    values: Array
    sizes: Array
    slopes: Array


def sample_rates(model: Model, times: Array, z: Array) -> Rates:
    """The rates at times (points,) and states (points, n)."""
    layout, count = model.program.layout, len(model.states)
    slots = model.slots(z.T, np.array([times, 0 * times]), ALL_STAGES)
    slopes = model.program.sensitivity(slots)[:count, 0]
    return Rates(slots[layout.rows :][:count], slots[layout.row_sizes :][:count], slopes)


def require_periodic(model: Model, period: float, tol: float, guess: Guess) -> Rates:
    """Compare f one period apart, at irregular times, and return those samples."""
    turns = np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1
    rates = sample_rates(model, period * np.append(turns, turns + 1), np.tile(_beside(guess, turns), (2, 1)))
    now, then = rates.values[:, : len(turns)], rates.values[:, len(turns) :]
    with np.errstate(all="ignore"):
        rounding = 1e-14 * period * np.abs(rates.slopes).max(axis=1)
        allowed = max(1e-13, 0.1 * min(tol, 1e-6)) * rates.sizes.max(axis=1) + rounding
        changes = np.abs(then - now).max(axis=1)
        wrong = np.isfinite(now).all(axis=1) & (~np.isfinite(changes) | (changes > allowed))
    if wrong.any():
        row = int(wrong.argmax())
        raise ProblemError(
            f"{model.row_name(row)} is not periodic in {model.exogenous[0]} with period {period:.16g}: it "
            f"changes by {changes[row]:.2g} over one period. Give the forcing's period, or a multiple of it, "
            "to full precision"
        )
    return rates


def highest_harmonic(model: Model, period: float, tol: float, guess: Guess, sizes: Array) -> int:
    """The highest harmonic of f(t, z) above `tol` at a fixed z near the guess, or 0 if f is not finite there.

    A mesh with fewer nodes than this could miss a short pulse altogether.
    """
    z = _beside(guess, np.zeros(1))[0]
    points = meshes.next_mesh(min(1024, max(128, 1e6 / model.program.all_slots)))
    times = np.array([np.arange(points) * (period / points), np.zeros(points)])
    first = model.program.layout.rows
    rates = model.slots(z[:, None], times)[first : first + len(z)]
    if not (np.isfinite(rates).all() and np.isfinite(sizes).all()):
        return 0
    spectrum = np.abs(np.fft.rfft(rates - rates[:, :1]))
    floor = max(min(tol, 1e-3), 1e-11) * spectrum[:, 1:].max(axis=1) + 1e-14 * points * sizes
    return int(np.flatnonzero((spectrum > floor[:, None]).any(axis=0)).max(initial=0))
