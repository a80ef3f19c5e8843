"""The periodic solver on its own: the response of z' = f(t, z) that has a given period."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from . import core, limits, meshes
from .codegen.lowering import lower
from .codegen.program import Program
from .equilibrium import ALL_STAGES
from .errors import AccuracyWarning, ProblemError
from .estimates import SAFETY
from .expressions import located, read_formula, read_list, read_name, read_names, read_values
from .kernel import bind
from .model import Array, Model
from .names import list_names, quote
from .parser import Scope

# A guess, as a function from (points,) parts of the period to (points, n) states.
Guess = Callable[[Array], Array]

# Newton's method is given up once it has failed on this many meshes, each twice as fine as the last.
_ATTEMPTS = 4
# A solution with a larger relative error may be an artefact of its mesh, so the next does not start from it.
_TRUSTED = 1e-2
_ANGULAR = core.Measure.ANGULAR


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicResponse:
    """A periodic solution. Called with times of shape (...), it gives states of shape (..., n).

    It is plain arrays: it needs no compiler, pickles, and may be shared between threads.

    Attributes:
        states: The names of z.
        period: The period.
        nodes: The number of mesh points in one period.
        error_estimate: The largest error of any state, relative to that state's largest magnitude.
        newton_steps: The steps taken on all the meshes that were tried.
    """

    states: tuple[str, ...]
    period: float
    nodes: int
    error_estimate: float
    newton_steps: int
    _table: Array = field(kw_only=True)

    def __call__(self, t: ArrayLike) -> Array:
        times = _real_array(t, "t")
        turns = np.fmod(times.ravel(), self.period) / self.period
        return _values(self._table, len(self.states), turns).reshape(*times.shape, len(self.states))

    def __repr__(self) -> str:
        return (
            f"<PeriodicResponse of {list_names(self.states)}: period {self.period:.7g}, {self.nodes} nodes, "
            f"error estimate {self.error_estimate:.1e}>"
        )


def _values(table: Array, count: int, turns: Array) -> Array:
    return np.ascontiguousarray(core.table_values(table, 0, count, turns)[:, 2 : 2 + count])


def _real_array(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufO" and np.isfinite(array := array.astype(float)).all():
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise ProblemError(f"{name} must be finite real numbers, not {quote(value)}")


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


def _read_model(states: Any, dynamics: Any, time: Any, parameters: Any) -> Model:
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


def _read_guess(guess: Any, count: int, period: float) -> tuple[Guess, int]:
    """The guess, and the mesh to start from."""

    def vector(value: Any, name: str) -> Array:
        array = _real_array(value, name)
        if array.shape not in ((), (count,), (count, 1)):
            raise ProblemError(f"{name} must hold one value for each of {count} states, not {array.shape}")
        return np.broadcast_to(array.ravel(), count)

    if isinstance(guess, PeriodicResponse):
        if len(guess.states) != count:
            raise ProblemError(f"guess is a response of {len(guess.states)} states, not {count}")
        return lambda turns: guess(turns * guess.period), meshes.next_mesh(0.8 * guess.nodes)
    if callable(guess):
        return lambda turns: np.array([vector(guess(t), "guess(t)") for t in (turns * period).tolist()]), 0
    samples = _real_array(guess, "guess")
    if samples.ndim == 1 and count == 1:
        samples = samples[:, None]
    elif samples.ndim < 2:
        samples = vector(samples, "guess")[None]
    if samples.shape[1:] != (count,) or not len(samples):
        raise ProblemError(
            f"guess has shape {samples.shape}, but samples must have shape (times, {count}), with time first"
        )
    if len(samples) > 2 and (np.abs(samples[-1] - samples[0]) <= 1e-9 * np.ptp(samples, axis=0)).all():
        samples = samples[:-1]

    def between_samples(turns: Array) -> Array:
        cells, parts = np.divmod(turns * len(samples), 1)
        before = cells.astype(int)
        return samples[before] + parts[:, None] * (samples[(before + 1) % len(samples)] - samples[before])

    return between_samples, 0


def _beside(guess: Guess, turns: Array) -> Array:
    """States near the guess. Zero or equal ones would hide a time-varying coefficient."""
    z = guess(turns)
    return z + np.where(z, z, 1) * (0.01 + 0.001 * np.cos(np.arange(z.shape[1])))


class _Rates(NamedTuple):
    """f, the size of its terms, and ∂f/∂t, each (n, points)."""

    values: Array
    sizes: Array
    slopes: Array


def _rates(model: Model, times: Array, z: Array) -> _Rates:
    layout, count = model.program.layout, len(model.states)
    slots = model.slots(z.T, np.array([times, 0 * times]), ALL_STAGES)
    return _Rates(slots[layout.rows :][:count], slots[layout.row_sizes :][:count], slots[layout.slots :: 2][:count])


def _require_periodic(model: Model, period: float, tol: float, guess: Guess) -> _Rates:
    """Compare f one period apart, at irregular times, and return those samples."""
    turns = np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1
    rates = _rates(model, period * np.append(turns, turns + 1), np.tile(_beside(guess, turns), (2, 1)))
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


def _highest_harmonic(model: Model, period: float, tol: float, z: Array, sizes: Array) -> int:
    """The highest harmonic of f(t, z) above `tol` at a fixed z, or 0 if f is not finite there.

    A mesh with fewer nodes than this could miss a short pulse altogether.
    """
    points = meshes.next_mesh(min(1024, max(128, 1e6 / model.program.all_slots)))
    times = np.array([np.arange(points) * (period / points), np.zeros(points)])
    first = model.program.layout.rows
    rates = model.slots(z[:, None], times)[first : first + len(z)]
    if not (np.isfinite(rates).all() and np.isfinite(sizes).all()):
        return 0
    spectrum = np.abs(np.fft.rfft(rates - rates[:, :1]))
    floor = max(min(tol, 1e-3), 1e-11) * spectrum[:, 1:].max(axis=1) + 1e-14 * points * sizes
    return int(np.flatnonzero((spectrum > floor[:, None]).any(axis=0)).max(initial=0))


_NOT_ISOLATED = (
    "the linearised equations have a Floquet multiplier of 1. That is so at an undamped resonance, for a "
    "state that acts on no rate, and on a limit cycle of an autonomous system, whose phase is free"
)
_FAILURES = {
    core.Status.NOT_FINITE: "a function leaves its domain or overflows. Give a guess well inside the domain",
    core.Status.SINGULAR: f"no isolated solution lies near the guess: {_NOT_ISOLATED}. Try another guess",
}
_NO_CONVERGENCE = (
    "it does not converge from this guess. There may be no isolated solution with this period, as at an "
    "undamped resonance. Try another guess, or change a parameter in small steps and pass each result on"
)


class _Solver:
    """Newton's method on one mesh after another."""

    def __init__(self, model: Model, period: float, tol: float, *, autonomous: bool) -> None:
        self.model, self.period, self.autonomous = model, period, autonomous
        self.count, self.target = len(model.states), min(tol, 1e-4) / (1.5 * SAFETY)
        self.system = bind(model, np.zeros(self.count))
        self.direct, self.steps = False, 0

    def refine(self, guess: Guess, nodes: int) -> core.Orbit:
        """The solution on a mesh whose error is below the target, or as near to it as rounding allows."""
        best, least, failures = None, math.inf, 0
        while True:
            turns = np.arange(nodes) / nodes
            if best is not None and least < _TRUSTED:
                orbit = self.solve(_values(best.table, self.count, turns))
            else:
                orbit = self.solve_afresh(guess(turns))
            if orbit.status != core.Status.SOLVED:
                failures += 1
                if failures == _ATTEMPTS or nodes >= limits.MAX_NODES:
                    raise self.failure(core.Status(orbit.status))
                nodes, best = meshes.next_mesh(2 * nodes), None
                continue
            excess, error = orbit.excess(_ANGULAR, self.target), orbit.relative_error(_ANGULAR)
            if excess <= 1:
                return orbit
            if best is not None and error > 0.5 * least and orbit.excess(_ANGULAR, self.target, 100) <= 1:
                # Rounding is somewhat larger than measured, so a finer mesh does not help.
                return orbit if error < least else best
            if nodes >= limits.MAX_NODES:
                raise ProblemError(
                    f"the limit of {nodes} nodes leaves an error of {error:.1e}: the solution varies too "
                    "sharply, or f is not smooth. Ask for a looser tol"
                )
            best, least = orbit, error
            nodes = meshes.next_mesh(min(4 * nodes, 1.1 * meshes.nodes_for(nodes, excess)))

    def solve_afresh(self, start: Array) -> core.Orbit:
        """Solve twice, since rounding is measured near the start, whose size may not be the solution's."""
        orbit = self.solve(start)
        if orbit.status != core.Status.SOLVED:
            return orbit
        genuine = orbit.measures[core.Measure.SCALE] > 4 * orbit.measures[core.Measure.NOISE]
        # Zero has no rounding to amplify, so only a start beside it shows whether it is isolated.
        if not genuine.any() and (near := self.solve(np.full_like(start, 1e-60))).status != core.Status.SOLVED:
            return near
        return self.solve(genuine * _values(orbit.table, self.count, np.arange(len(start)) / len(start)))

    def solve(self, start: Array) -> core.Orbit:
        """Solve from `start`, (nodes, n), falling back on direct solves where GMRES stalls."""
        nodes = len(start)
        plan = meshes.plan(self.system, self.model.program, nodes, 0, direct=self.direct)
        limits.require_memory(plan.bytes, f"a response of {self.count} states on {nodes} nodes")
        newton = core.PeriodicSolver(self.system, self.period, nodes, plan.iterations)
        orbit = newton.solve(np.ascontiguousarray(start.T), 0.01 * self.target)
        self.steps += orbit.newton_steps
        if orbit.status == core.Status.NEEDS_DIRECT and not self.direct:
            self.direct = True
            return self.solve(start)
        if orbit.status == core.Status.SOLVED and not self.is_isolated(orbit, start):
            raise ProblemError(f"there is no isolated periodic solution here: {_NOT_ISOLATED}")
        return orbit

    def is_isolated(self, orbit: core.Orbit, start: Array) -> bool:
        """A singular problem can pass Newton's method, but rounding then moves its solution far."""
        scale, noise = orbit.measures[core.Measure.SCALE], orbit.measures[core.Measure.NOISE]
        size = max(scale.max(), np.abs(start).max())
        if self.autonomous:
            swings = np.ptp(orbit.table[:, 2 : 2 + self.count], axis=0)
            if (swings > 1e-3 * scale + 1e-9 * size + 100 * noise).any() and orbit.relative_error(_ANGULAR) < 1e-4:
                return False
        drowned = noise > 1e-3 * scale
        if drowned.all():
            times = np.linspace(0, self.period, len(start), endpoint=False)
            size = max(size, self.period * _rates(self.model, times, start).sizes.max())
        return not (noise[drowned] > 1e-7 * size).any()

    def failure(self, status: core.Status) -> ProblemError:
        note = ". The system is autonomous, so only its equilibria can be isolated" * self.autonomous
        return ProblemError(f"Newton's method failed: {_FAILURES.get(status, _NO_CONVERGENCE)}{note}")


def periodic_response(
    *,
    states: Any,
    dynamics: Any,
    period: float,
    guess: Any,
    time: Any = "t",
    parameters: Mapping[Any, Any] | None = None,
    tol: float = 1e-8,
) -> PeriodicResponse:
    """The solution of z' = f(t, z) with z(t + period) = z(t) that Newton's method reaches from `guess`.

    It may be stable or not. Calls that differ only in numbers share one parsed and compiled system.

    Args:
        states: The names of z.
        dynamics: The expressions of f, one for each state; they must have the period given.
        period: The period of the solution: that of f, or a multiple of it for a subharmonic.
        guess: A constant, (n,) or one number for all states; samples at equal steps over one period from
            t = 0, (times, n); a function from one time to the n states; or an earlier result.
        time: The name of t.
        parameters: A number or constant expression for each other name that the expressions use.
        tol: The error allowed in each state at any time, relative to that state's largest magnitude.

    Raises:
        ProblemError: The input is malformed, f does not have this period, the solution is not isolated, or
            Newton's method fails.
        CompileError: The system's kernel could not be compiled.

    Example:
        >>> import fbifast as fb
        >>> lag = fb.periodic_response(states=["z"], dynamics=["-z + cos(t)"], period=2 * math.pi, guess=0)
        >>> lag(0.0).round(9)
        array([0.5])
    """
    period, tol = limits.positive_number("period", period), limits.tolerance(tol)
    model = _read_model(states, dynamics, time, parameters)
    start, nodes = _read_guess(guess, len(model.states), period)
    rates = _require_periodic(model, period, tol, start)
    harmonic = _highest_harmonic(model, period, tol, _beside(start, np.zeros(1))[0], rates.sizes.max(axis=1))
    solver = _Solver(model, period, tol, autonomous=not rates.slopes.any())
    orbit = solver.refine(start, meshes.next_mesh(max(meshes.FIRST_NODES, nodes, harmonic)))
    estimate = SAFETY * orbit.relative_error(_ANGULAR) + orbit.relative_error(core.Measure.NOISE)
    if estimate > tol:
        warnings.warn(
            f"rounding puts tol={tol:g} out of reach; the accuracy reached is {estimate:.1e}",
            AccuracyWarning,
            stacklevel=2,
        )
    return PeriodicResponse(model.states, period, orbit.nodes, estimate, solver.steps, _table=orbit.table)
