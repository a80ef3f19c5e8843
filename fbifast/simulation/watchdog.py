"""Ends a simulation that diverges, stalls or leaves the solution's domain, and says which."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..solution.solution import domain_of
from .closed_loop import ClosedLoop, Scales

# In units of a state's reach: past the first a run has diverged; past the second, if it still grows.
DIVERGED = 1e4
_ESCAPING = 30.0
# Progress is judged over this many steps.
_WINDOW = 500
# The most, relative to the domain, that integration error may carry w outside it.
_MOST_DRIFT = 0.05


class Watchdog:
    """Inspects every step of one run.

    Args:
        drift: The relative error that one step may make in w.
        same_exosystem: Whether w follows the orbits that the solution was computed on.
    """

    def __init__(self, loop: ClosedLoop, scales: Scales, drift: float, *, same_exosystem: bool) -> None:
        self._loop, self._scales, self._drift, self._same_exosystem = loop, scales, drift, same_exosystem
        self._times, self._sizes = [0.0], [0.0]

    @property
    def _nudges(self) -> Array:
        return self._scales.reach * np.random.default_rng(0).uniform(-1, 1, (8, len(self._scales.reach)))

    def guard(self, solver: type) -> type:
        """A subclass of a SciPy solver that fails when the run should end; `solve_ivp` keeps its steps."""
        inspect = self._inspect

        def step(integrator: Any) -> str | None:
            before = integrator.y.copy()
            try:
                message = solver.step(integrator)  # type: ignore[attr-defined]
            except ValueError as error:  # An implicit method was handed a matrix that is not finite.
                integrator.status, message = "failed", str(error)
            if not np.isfinite(integrator.y).all():
                integrator.status, message = "failed", "the state is no longer finite"
            if integrator.status == "failed":
                return self._failure(before, message)
            if reason := inspect(integrator.t, integrator.y):
                integrator.status = "failed"
            return reason

        return type(solver.__name__, (solver,), {"step": step})

    def inside(self, y: Array) -> NDArray[np.bool_]:
        """Whether w is in the domain, but for the drift that integration so far explains."""
        loop = self._loop
        if loop.extrapolates:
            return np.ones(y.shape[:-1], dtype=bool)
        margin = min(1e-6 + 3 * len(self._times) * self._drift, _MOST_DRIFT)
        return loop.controller.solution.contains(loop.region.centre + y[..., loop.states :] / (1 + margin))

    def departure(self, y: Array) -> str:
        """The reason for ending a run at a point that is not `inside`."""
        point = ", ".join(f"{value:.6g}" for value in (y + self._loop.offset)[self._loop.states :])
        advice = (
            "Integration error carried it there: lower rtol and atol"
            if self._same_exosystem
            else "The simulated exosystem has other orbits: solve with a larger radius, or make the "
            'controller with outside="extrapolate"'
        )
        return (
            f"w = ({point}) has moved outside the solution's domain of "
            f"{domain_of(self._loop.controller.solution).text}. {advice}"
        )

    def record(self, times: Array, y: Array) -> None:
        """Take note of a run whose steps were not inspected."""
        self._times, self._sizes = (
            times.tolist(),
            (np.abs(y) / self._scales.reach)[:, : self._loop.states].max(axis=1).tolist(),
        )

    def cause(self, y: Array, message: str) -> str:
        """The reason why such a run stopped at y, with `message` for a failure of its integrator."""
        far = (np.abs(y) / self._scales.reach)[: self._loop.states].max() > DIVERGED
        return self._runaway(y) if far else self._failure(y, message)

    def verdict(self, y: Array) -> str | None:
        """For a run that reached its end at y: the reason if it was running away, in every quarter."""
        quarters = np.searchsorted(self._times, self._times[-1] * np.arange(4) / 4)
        peaks = np.maximum.reduceat(self._sizes, quarters)
        return self._runaway(y) if peaks[-1] > _ESCAPING and (peaks[1:] > 1.1 * peaks[:-1]).all() else None

    def _inspect(self, t: float, y: Array) -> str | None:
        size = float((np.abs(y) / self._scales.reach)[: self._loop.states].max())
        self._times.append(t)
        self._sizes.append(size)
        if not self.inside(y):
            return self.departure(y)
        if size > DIVERGED:
            return self._runaway(y)
        if len(self._times) > _WINDOW:
            step = (t - self._times[-_WINDOW]) / _WINDOW
            if size > _ESCAPING and step * self._scales.fastest < 0.05 and self._sizes[-_WINDOW] < size:
                return self._runaway(y)
            if step * self._scales.fastest < 1e-5:
                if switch := self._loop.switch_at(t, y, y + 100 * step * self._scales.fastest * self._nudges):
                    return (
                        f"it sticks or slides on the jump of {switch}, where the integrator's steps have shrunk to "
                        f"{step:.1e}. Round the jump off, with tanh for example, or simulate a SampledController"
                    )
                return self._failure(y, f"its steps have shrunk to {step:.1e}")
        return None

    def _farthest(self, y: Array) -> str:
        index = int((np.abs(y) / self._scales.reach)[: self._loop.states].argmax())
        return f"{self._loop.plant.states[index]} = {y[index] + self._loop.offset[index]:.6g}"

    def _runaway(self, y: Array) -> str:
        return (
            f"it diverges, and has reached {self._farthest(y)}. The controller is only locally "
            "stabilising: start nearer to solution.state(w0), or change the gain"
        )

    def _failure(self, y: Array, message: str) -> str:
        return (
            f"it diverges or meets a singularity of the plant near {self._farthest(y)}, where the integrator "
            f"failed ({message.rstrip('.')}). Start nearer to solution.state(w0), or change the gain"
        )
