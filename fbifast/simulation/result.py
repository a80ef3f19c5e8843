"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..checks.names import counted, list_names
from ..errors import SimulationError
from .picture import tracking

if TYPE_CHECKING:
    from ..controller import Controller, SampledController
    from ..problem.problem import Problem

LATE = 0.9


class Peaks(NamedTuple):
    """The extremes of a whole run, whichever of its times were reported.

    Attributes:
        error, late_error, last_error: The largest |e|, the same in the last tenth, and |e| at the end; each (m,).
        input: The largest |u|, (m,).
        end: The time that the run reached.
        faults, saturated: The number of samples whose status was not 0, and at which an input was clipped.
    """

    error: Array
    late_error: Array
    last_error: Array
    input: Array
    end: float
    faults: int = 0
    saturated: int = 0

    @classmethod
    def of(cls, t: Array, error: Array, u: Array) -> Peaks:
        """From values at times that need not be in order."""
        end, sizes = float(t.max(initial=0)), np.abs(error.T, order="C")
        error, late, last = (
            np.fmax.reduce(sizes[:, part], axis=1, initial=0) for part in (slice(None), t >= LATE * end, t == end)
        )
        return cls(error, late, last, np.abs(u.T, order="C").max(axis=1, initial=0), end)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A closed-loop trajectory, time first.

    Attributes:
        t: The times, (points,).
        x, w, u: The states (points, n), the exosystem's states (points, q) and the inputs (points, m).
        error: The tracking errors h(x, u, w), (points, m).
        problem: The plant that was simulated.
        controller: The controller that drove it.
        peaks: The largest errors and inputs, also between the reported times.
        status, x_estimate, w_estimate: Those of a sampled controller at its latest sample; otherwise None.
    """

    t: Array
    x: Array
    w: Array
    u: Array
    error: Array
    problem: Problem
    controller: Controller | SampledController
    status: NDArray[np.intp] | None = None
    x_estimate: Array | None = None
    w_estimate: Array | None = None
    _peaks: Peaks | None = None

    @property
    def peaks(self) -> Peaks:
        return self._peaks or Peaks.of(self.t, self.error, self.u)

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The names of the columns of "x", "w", "u" and "error"."""
        model = self.problem.model
        return {"x": model.states, "w": model.exogenous, "u": model.inputs, "error": model.error_names}

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the run with `fbifast.plot.tracking`, which takes the same arguments and returns its axes."""
        return tracking(self, *args, **options)

    def __repr__(self) -> str:
        title, peaks = f"Simulation of {list_names(self.problem.states)}", self.peaks
        if not len(self.t):
            return f"<{title}: no points>"
        counts = (("with a fault", peaks.faults), ("saturated", peaks.saturated))
        notes = "".join(f", {counted(count, 'sample')} {kind}" for kind, count in counts if count)
        return (
            f"<{title}: {counted(len(self.t), 'point')} from t = {self.t[0]:.6g} to {self.t[-1]:.6g}, "
            f"largest error {peaks.error.max():.1e}, last {peaks.last_error.max():.1e}{notes}>"
        )


def finite_rows(*arrays: Array) -> int:
    """How many rows come before the first in which one of the arrays is not finite."""
    if all(np.isfinite(array).all() for array in arrays):
        return len(arrays[0])
    return int(np.isfinite(np.hstack(arrays)).all(axis=1).argmin())


def conclude(run: Simulation, end: float, reason: str | None) -> Simulation:
    """The run, unless there is a reason why it stopped."""
    if reason is None:
        return run
    message = f"the simulation stopped at t = {end:.6g}: {reason} (the error's .partial holds the run so far)"
    raise SimulationError(message, run)
