"""The sampled controller that users make and step."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks.arrays import Array, by_name, named_vector, real_array
from ...checks.limits import positive_number, whole_number
from ...checks.names import list_names, quote
from ...errors import AccuracyWarning, ProblemError, StabilityWarning
from ...solution.solution import Solution, domain_of
from ..controller import read_flag
from ..feedback import Feedback
from ..large_plants import require_size
from ..lqr import MOST_SCHEDULED, Weights, require_optimum
from ..region import Region
from ..stability import Stability, describe_levels, survey
from .design import Design, require_short_enough
from .internal_model import MOST_CHANNELS
from .law import Law, State
from .observer import require_detectable
from .sensors import Sensors, read_noise

MOST_STATES = 200


class SampledController(Feedback):
    """A regulator that reads sensors every `dt`, and whose input is held in between.

    It is designed in discrete time, and its loop is checked as sampled along orbits across the solution's domain; a
    `StabilityWarning` says from what amplitude it is unstable. It is immutable, pickles, and needs no compiler.

    Args:
        solution: π and κ of a `RegulatorProblem`.
        dt: The time between samples.
        Q, R: The weights of the cost Σ xᵀQx + uᵀRu, as for `Controller.lqr`.
        scheduled: Whether the gain follows the orbit.
        measured: Expressions in x and w; by default every x and then every w. An observer estimates the rest.
        noise: The standard deviation of each measurement, which the observer then filters.
        harmonics: None for no internal model, 0 for integral action, or N for harmonics 1 to N of the orbit too.
        limits: (low, high) for any of the inputs, by name. None stands for no limit on one side.

    Raises:
        ProblemError: An argument is malformed, `dt` is too long, a mode is undetectable or not stabilisable, or the
            internal model needs an error that the measurements do not give.

    Example:
        >>> import fbifast as fb
        >>> solution = fb.solve(fb.examples.cart_pendulum(), radius=2.0)
        >>> digital = fb.SampledController(solution, dt=0.01, Q=4, measured=["x1 - w1", "x3"], limits={"u": (-20, 20)})
        >>> u, state = digital.step(digital.initial_state(w=[1.2, 0]), [0.0, 1.0])
        >>> u, state.saturated
        (array([20.]), True)
    """

    def __init__(
        self,
        solution: Solution,
        *,
        dt: float,
        Q: Any = None,
        R: Any = None,
        scheduled: bool = False,
        measured: Any = None,
        noise: Any = None,
        harmonics: int | None = None,
        limits: Mapping[Any, Any] | None = None,
    ) -> None:
        scheduled, dt = read_flag("scheduled", scheduled), positive_number("dt", dt)
        if isinstance(solution, Solution):
            most, what = (MOST_SCHEDULED, "a scheduled gain") if scheduled else (MOST_STATES, "a sampled controller")
            require_size(len(solution.problem.states), most, what, "Reduce the model")
        region = Region(solution)
        weights, sensors = Weights.read(region, Q, R), Sensors.read(region, measured)
        deviations = read_noise(0 if noise is None else noise, sensors.texts)
        harmonics = None if harmonics is None else whole_number("harmonics", harmonics, 0, MOST_CHANNELS - 1)
        low, high = _read_limits(limits, region.model.inputs)
        require_optimum(region, weights)
        require_detectable(sensors)
        require_short_enough(region, dt, harmonics)
        design = Design(region, dt, weights, scheduled, sensors, deviations, harmonics)
        with np.errstate(all="ignore"):
            law, stability = design.law(low, high), design.check()
            coarseness = design.coarseness(law)
        settings = weights, scheduled, sensors.texts, None if noise is None else deviations, harmonics
        self.__setstate__((law, stability, design.gain, design.poles, *settings))
        stability.warn(stacklevel=2)
        if coarseness:
            warnings.warn(coarseness, AccuracyWarning, stacklevel=2)
        for text in _exceeded_limits(region, low, high):
            warnings.warn(text, StabilityWarning, stacklevel=2)

    @property
    def law(self) -> Law:
        """The plain data that a step uses, which C exports hold."""
        return self._law

    @property
    def dt(self) -> float:
        return self._law.dt

    @property
    def measured(self) -> tuple[str, ...]:
        """The text of each measurement, in the order that `step` takes them."""
        return self._measured

    @property
    def noise(self) -> Array | None:
        return None if self._noise is None else self._noise.copy()

    @property
    def harmonics(self) -> int | None:
        return self._harmonics

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """(low, high) for each input that has a limit."""
        bounds = zip(self.solution.problem.inputs, self._law.low.tolist(), self._law.high.tolist(), strict=True)
        return {name: (low, high) for name, low, high in bounds if (low, high) != (-np.inf, np.inf)}

    @property
    def stability(self) -> Stability:
        return self._stability

    def initial_state(self, x: Any = None, w: Any = None) -> State:
        """The state before the first sample, from guesses that are lists or mappings by name.

        What is not given of w is the exosystem's `start`, or else at rest; what is not given of x is π(w).
        """
        model, domain = self.solution.problem.model, domain_of(self.solution)
        w = named_vector("w", {} if w is None else w, model.exogenous, np.array(model.start or domain.centre))
        steady = self.solution.state(domain.pull_in(w), outside="extrapolate")
        return self._law.start(named_vector("x", {} if x is None else x, model.states, steady), w)

    def step(self, state: State, y: ArrayLike) -> tuple[Array, State]:
        """The input to hold, of shape (m,), and the next state, from the measurements y in the order of `measured`.

        A reading that is not finite, or an estimate of w outside the domain, raises nothing. The step then goes by
        its model, the input is finite and within the limits, and the new state's `status` is not 0.
        """
        size, readings = self._compiled.size, real_array("y", y, finite=False)
        if not isinstance(state, State) or len(state.vector) != size:
            raise ProblemError(f"state must come from this controller's initial_state or step, not {quote(state)}")
        if readings.size != len(self._measured) or readings.squeeze().ndim > 1:
            raise ProblemError(
                f"y needs one number for each of {list_names(self._measured)}, so the shape "
                f"({len(self._measured)},), not {readings.shape}"
            )
        with self._lock:
            row = self._compiled.step(state.vector[None], readings.reshape(1, -1))[0]
        return row[size:], State(row[:size], state.states, state.exogenous)

    def __getstate__(self) -> tuple[Any, ...]:
        settings = self._weights, self._scheduled, self._measured, self._noise, self._harmonics
        return self._law, self._stability, self._gain, self._poles, *settings

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._law, self._stability, self._gain, self._poles = state[:4]
        self._weights, self._scheduled, self._measured, self._noise, self._harmonics = state[4:]
        offset, rows, columns = self._law.blocks["gain"]
        self._solution, self._schedule = self._law.solution, self._law.schedule.columns(offset, rows * columns)
        self._compiled, self._lock = self._law.compiled(), threading.Lock()
        self._make_read_only()

    def __repr__(self) -> str:
        features = "scheduled, " * self._scheduled + f"harmonics={self._harmonics}, " * (self._harmonics is not None)
        return (
            f"<SampledController from {list_names(self._measured)} to {list_names(self.solution.problem.inputs)}: "
            f"dt = {self.dt:g}, {domain_of(self.solution).text}, {features}"
            f"largest exponent {self.largest_exponent:.3g}>"
        )


def _read_limits(limits: Any, inputs: tuple[str, ...]) -> tuple[Array, Array]:
    low, high = np.full(len(inputs), -np.inf), np.full(len(inputs), np.inf)
    if limits is not None and not isinstance(limits, Mapping):
        raise ProblemError(
            f"limits must map inputs to (low, high), as in {{{inputs[0]!r}: (-1, 1)}}, not {quote(limits)}"
        )
    for name, pair in by_name("limits", limits or {}, inputs).items():
        sides = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(sides, list | tuple) or len(sides) != 2:
            raise ProblemError(f"the limits of {name} must be a pair (low, high), not {quote(pair)}")
        open_ended = [default if side is None else side for side, default in zip(sides, (-np.inf, np.inf), strict=True)]
        bounds = real_array(f"the limits of {name}", open_ended, finite=False)
        if bounds.ndim != 1 or not bounds[0] < bounds[1]:
            raise ProblemError(f"the limits of {name} must be (low, high) with low below high, not {quote(pair)}")
        low[inputs.index(name)], high[inputs.index(name)] = bounds
    return low, high


def _exceeded_limits(region: Region, low: Array, high: Array) -> list[str]:
    """A sentence for each input whose κ passes a limit somewhere in the domain."""
    texts = []
    for index in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():

        def excess(levels: Array, index: int = index) -> Array:
            needed = region.steady(region.coverage(levels))[1][..., index]
            return np.maximum(needed - high[index], low[index] - needed).max(axis=1)

        if (found := survey(region, excess)).crossing is not None:
            texts.append(
                f"the steady input κ passes the limits ({low[index]:g}, {high[index]:g}) of "
                f"{region.model.inputs[index]} from {describe_levels(region, found.crossing)} outwards, by up to "
                f"{found.largest:.3g}. There the input keeps saturating, the errors do not vanish, and the loop may "
                "be unstable. Widen the limits, or keep to smaller amplitudes"
            )
    return texts
