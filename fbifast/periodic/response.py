"""The periodic solver on its own: the response of z' = f(t, z) that has a given period."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import core
from ..checks import limits
from ..checks.arrays import Array, real_array
from ..checks.names import list_names, quote
from ..errors import AccuracyWarning, ProblemError
from ..kernel import meshes
from ..kernel.meshes import SAFETY
from .forced_system import Guess, highest_harmonic, read_model, require_periodic
from .response_solver import ResponseSolver, states_at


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
        return states_at(self._table, len(self.states), turns).reshape(*times.shape, len(self.states))

    def __repr__(self) -> str:
        return (
            f"<PeriodicResponse of {list_names(self.states)}: period {self.period:.7g}, {self.nodes} nodes, "
            f"error estimate {self.error_estimate:.1e}>"
        )


def _real_array(value: Any, name: str) -> Array:
    try:
        return real_array(name, value)
    except ProblemError:
        raise ProblemError(f"{name} must be finite real numbers, not {quote(value)}") from None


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
        >>> import math
        >>> import fbifast as fb
        >>> lag = fb.periodic_response(states=["z"], dynamics=["-z + cos(t)"], period=2 * math.pi, guess=0)
        >>> lag(0.0).round(9)
        array([0.5])
    """
    period, tol = limits.positive_number("period", period), limits.tolerance(tol)
    model = read_model(states, dynamics, time, parameters)
    start, nodes = _read_guess(guess, len(model.states), period)
    rates = require_periodic(model, period, tol, start)
    harmonic = highest_harmonic(model, period, tol, start, rates.sizes.max(axis=1))
    solver = ResponseSolver(model, period, tol, autonomous=not rates.slopes.any())
    orbit = solver.refine(start, meshes.next_mesh(max(meshes.FIRST_NODES, nodes, harmonic)))
    estimate = SAFETY * orbit.relative_error(core.Measure.ANGULAR) + orbit.relative_error(core.Measure.NOISE)
    if estimate > tol:
        warnings.warn(limits.out_of_reach(tol, estimate), AccuracyWarning, stacklevel=2)
    return PeriodicResponse(model.states, period, orbit.nodes, estimate, solver.steps, _table=orbit.table)
