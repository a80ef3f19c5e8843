"""Integrates a continuous controller's loop with SciPy's `solve_ivp`."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..checks.arrays import Array
from .closed_loop import ClosedLoop, Scales
from .result import LATE, Peaks, Simulation, conclude, finite_rows
from .watchdog import Watchdog

if TYPE_CHECKING:
    from ..problem.problem import Problem

METHODS = ("DOP853", "RK45", "RK23", "Radau", "BDF", "LSODA")
_IMPLICIT = METHODS[3:]
# Once a pole is this many times faster than the exosystem, LSODA is the quickest method, whether or not it rings.
_STIFF = 20
# Without t_eval each step gives this many points, since the steps of a high-order method plot as corners.
_POINTS_PER_STEP = 4
# Some releases of SciPy keep LSODA's state in Fortran common blocks, so only one run may use it at a time.
_LSODA_LOCK = threading.RLock()


class Request(NamedTuple):
    """One run, checked. `start` is (x, w) measured from the operating point."""

    problem: Problem
    start: Array
    t_end: float
    times: Array | None
    rtol: float
    atol: Array
    scales: Scales


def default_method(loop: ClosedLoop, scales: Scales, t_end: float) -> str:
    pace = max(loop.region.fastest, loop.region.slowest, 10 / t_end)
    return "LSODA" if scales.fastest > _STIFF * pace else "DOP853"


def run_continuous(loop: ClosedLoop, request: Request, method: str | None) -> Simulation:
    from scipy import integrate

    problem, start, t_end, times, rtol, atol, scales = request
    same_exosystem = problem.exosystem == loop.controller.solution.problem.exosystem
    drift = rtol + float((atol / scales.reach)[loop.states :].max())
    watchdog = Watchdog(loop, scales, drift, same_exosystem=same_exosystem)
    smooth = loop.smooth_along(start) if same_exosystem else loop
    method = method or default_method(loop, scales, t_end)
    with _LSODA_LOCK if method == "LSODA" else nullcontext():
        result = integrate.solve_ivp(
            smooth.rates,
            (0.0, t_end),
            start,
            method=watchdog.guard(getattr(integrate, method)),
            dense_output=True,
            rtol=rtol,
            atol=atol,
            **({"jac": smooth.jacobian} if method in _IMPLICIT else {}),
        )
    steps, end = result.t, float(result.t[-1])
    reason = watchdog.verdict(result.y[:, -1]) if result.success else result.message
    fractions = np.arange(_POINTS_PER_STEP) / _POINTS_PER_STEP
    fine = np.unique(np.append(steps[:-1, None] + np.diff(steps)[:, None] * fractions, end))

    def states_at(t: Array) -> Array:
        y = np.tile(start, (len(t), 1))
        if (t > 0).any():
            y[t > 0] = result.sol(t[t > 0]).T
        return y

    y = states_at(fine)
    # A short trip outside the domain can fit within one step.
    if not (inside := watchdog.inside(y) | ~np.isfinite(y).all(axis=1)).all():
        first = int(inside.argmin())
        reason, end, fine, y = watchdog.departure(y[first]), float(fine[first - 1]), fine[:first], y[:first]
    signals = _finite_signals(loop, fine, y)
    if (count := len(signals[0])) < len(fine):
        reason, end = reason or "a tracking error or a state is not finite there", end if reason else float(fine[count])
    fine = fine[:count]
    peaks = _peaks(fine, signals, lambda t: loop.signals(t, states_at(t)))
    if times is not None:
        times = times[times <= fine.max(initial=-1)]
        signals = _finite_signals(loop, times, states_at(times))
        fine = times[: len(signals[0])]
    return conclude(Simulation(fine, *signals, problem, loop.controller, _peaks=peaks), end, reason)


Signals = tuple[Array, Array, Array, Array]


def _finite_signals(loop: ClosedLoop, t: Array, y: Array) -> Signals:
    count = finite_rows(y)
    x, w, u, error = loop.signals(t[:count], y[:count])
    count = finite_rows(x, u, error)
    return x[:count], w[:count], u[:count], error[:count]


def _peaks(t: Array, signals: Signals, signals_at: Callable[[Array], Signals]) -> Peaks:
    """The peaks of the run, with a closer look on both sides of each."""
    u, error = signals[2:]
    if len(t) < 2:
        return Peaks.of(t, error, u)
    tops = np.abs(np.hstack([u, error, error * (t >= LATE * t[-1])[:, None]])).argmax(axis=0)
    near = np.append(np.linspace(t[np.maximum(tops - 1, 0)], t[np.minimum(tops + 1, len(t) - 1)], 33), LATE * t[-1])
    near_u, near_error = signals_at(near)[2:]
    return Peaks.of(np.append(t, near), np.vstack([error, near_error]), np.vstack([u, near_u]))
