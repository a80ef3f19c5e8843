"""The regulator u = κ(w) + K(w)·(x − π(w))."""

from __future__ import annotations

from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array, real_array
from ..checks.limits import require_memory
from ..checks.names import list_names, quote
from ..errors import ProblemError
from ..model.linearization import format_complex
from ..solution.solution import Outside, Solution, domain_of
from .continuous_check import check_continuous
from .feedback import Feedback
from .large_plants import MOST_STATES, heeding_interrupts, require_size
from .lqr import MOST_SCHEDULED, Weights, constant_gain, require_optimum, scheduled_gain
from .region import Region
from .schedule import Schedule
from .stability import Stability


class Controller(Feedback):
    """The feedback u = κ(w) + K(w)·(x − π(w)), under which the errors decay from any start near enough to π(w).

    It is immutable, pickles, and needs no compiler. Its closed loop is checked along orbits across the solution's
    domain, and a `StabilityWarning` says from what amplitude it is unstable.

    Args:
        solution: π and κ of a `RegulatorProblem`, from `solve`, `taylor` or `load`.
        gain: A constant K, of shape (m, n), with A + BK stable. Tools that write u = −Kx return its negative.
        outside: What a call does with a w outside the solution's domain: "raise", "nan" or "extrapolate".

    Raises:
        ProblemError: The gain has the wrong shape or does not stabilise the plant's linearisation.

    Example:
        >>> import fbifast as fb
        >>> ctrl = fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=1.0), Q=4, R=1)
        >>> ctrl.gain.round(2)
        array([[ 2.  ,  3.62, 32.69,  6.28]])
        >>> ctrl([0.5, 0, 0, 0], [0, 0]).round(6)
        array([1.])
    """

    _stability: Stability | None

    def __init__(self, solution: Solution, gain: ArrayLike, *, outside: Outside = "raise") -> None:
        region = _region(solution, outside)
        self._build(region, _read_gain(gain, region), outside, None, None)

    @classmethod
    def lqr(
        cls,
        solution: Solution,
        *,
        Q: Any = None,
        R: Any = None,
        scheduled: bool = False,
        outside: Outside = "raise",
    ) -> Self:
        """The controller whose gain minimises ∫ xᵀQx + uᵀRu dt for small deviations.

        Each weight is a matrix, a vector that holds its diagonal, a mapping from names to some of that diagonal, or
        a number that multiplies the identity, which is the default. Q must be positive semidefinite and R positive
        definite. The gain is that of the operating point, or with `scheduled` the optimal one along each orbit.

        Raises:
            ProblemError: A weight is malformed, the pair (A, B) is not stabilisable, or the plant is too large.
        """
        if isinstance(solution, Solution):
            most, what = (
                (MOST_SCHEDULED, "a scheduled gain") if read_flag("scheduled", scheduled) else (MOST_STATES, "lqr")
            )
            require_size(len(solution.problem.states), most, what, "Reduce the model, or pass a constant gain")
        region = _region(solution, outside)
        weights = Weights.read(region, Q, R)
        gain, controller = constant_gain(region, weights), cls.__new__(cls)
        controller._build(region, gain, outside, weights, scheduled_gain(region, weights) if scheduled else None)
        return controller

    def _build(
        self, region: Region, gain: Array, outside: Outside, weights: Weights | None, schedule: Schedule | None
    ) -> None:
        pair, reduced = region.pair, gain[:, region.plant.differential]
        poles = heeding_interrupts(lambda: pair.poles(reduced)) if len(pair.states) > 500 else pair.poles(reduced)
        if poles[-1].real >= 0:
            if weights is not None:
                require_optimum(region, weights)
            raise ProblemError(pair.obstacle() or _instability(region, reduced, poles[-1].item()))
        self.__setstate__((region.solution, gain, poles, outside, weights, schedule, None))
        self._stability = check_continuous(region, self._schedule, poles)
        self._stability.warn(stacklevel=3)

    @property
    def outside(self) -> Outside:
        """What a call does with a w outside the solution's domain."""
        return self._outside

    @property
    def schedule(self) -> Schedule:
        """K(w) row by row, as the polynomial that C exports hold."""
        return self._schedule

    @property
    def stability(self) -> Stability:
        if self._stability is None:  # A pickle from before there was a check.
            self._stability = check_continuous(Region(self._solution), self._schedule, self._poles)
        return self._stability

    def __call__(self, x: ArrayLike, w: ArrayLike) -> Array:
        """u, of shape (..., m), at x (..., n) and w (..., q), whose batch shapes broadcast."""
        inputs, states = self._gain.shape
        x = real_array("x", x, finite=False)
        if x.shape[-1:] != (states,):
            names = list_names(self._solution.problem.states)
            raise ProblemError(f"x must have the shape (..., {states}), for {names}, not {x.shape}")
        target = self._solution._unknowns(w, 0, states + inputs, False, self._outside)
        try:
            gap = x - target[..., :states]
        except ValueError:
            raise ProblemError(
                f"the batch shapes of x, {x.shape[:-1]}, and of w, {target.shape[:-1]}, do not broadcast"
            ) from None
        if not self._scheduled:
            return target[..., states:] + gap @ self._gain.T
        gains = self._schedule(np.asarray(w, dtype=float)).reshape(*target.shape[:-1], inputs, states)
        return target[..., states:] + (gains @ gap[..., None])[..., 0]

    def __getstate__(self) -> tuple[Any, ...]:
        schedule = self._schedule if self._scheduled else None
        return self._solution, self._gain, self._poles, self._outside, self._weights, schedule, self._stability

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._solution, self._gain, self._poles, self._outside = state[:4]
        self._weights, schedule, self._stability = state[4:] or (None, None, None)
        self._scheduled = schedule is not None
        self._schedule = schedule or Schedule.constant(self._gain, len(self._solution.problem.model.exogenous))
        self._make_read_only()

    def __repr__(self) -> str:
        problem = self._solution.problem
        return (
            f"<Controller from {list_names(problem.states)} to {list_names(problem.inputs)}: "
            f"{domain_of(self._solution).text}, {'scheduled, ' * self._scheduled}slowest pole "
            f"{format_complex(self._poles[-1].item())}, largest exponent {self.largest_exponent:.3g}>"
        )


def read_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ProblemError(f"{name} must be True or False, not {quote(value)}")
    return bool(value)


def _region(solution: Any, outside: Any) -> Region:
    region = Region(solution)
    if not (isinstance(outside, str) and outside in get_args(Outside)):
        raise ProblemError(f'outside must be "raise", "nan" or "extrapolate", not {quote(outside)}')
    count = len(region.model.states)
    require_memory(80.0 * count**2, f"the poles of a plant with {count} states", "reduce the model")
    return region


def _read_gain(gain: Any, region: Region) -> Array:
    model, plant = region.model, region.plant
    shape = (len(model.inputs), len(model.states))
    matrix = real_array("gain", gain)
    if np.atleast_2d(matrix).shape != shape:
        raise ProblemError(
            f"gain must have the shape {shape}, with a row for each input ({list_names(model.inputs)}) "
            f"and a column for each state ({list_names(model.states)}), not {matrix.shape}"
        )
    matrix = np.array(matrix.reshape(shape), order="C")
    if (np.abs(matrix @ plant.moves.T) > 1e-9 * np.abs(matrix) @ np.abs(plant.moves.T)).any():
        others = list_names(name for name in model.states if name not in plant.names)
        raise ProblemError(
            f"the gain feeds back {others}, which algebraic equations determine. Feed back only what the mass "
            f"matrix differentiates ({list_names(plant.names)}), as Controller.lqr does"
        )
    return matrix


def _instability(region: Region, gain: Array, pole: complex) -> str:
    advice = (
        "Its negative does: the law here is u = κ + K(x − π), so negate a gain designed for u = −Kx"
        if region.pair.poles(-gain)[-1].real < 0
        else "Every pole needs a negative real part; Controller.lqr finds such a gain"
    )
    return f"the gain does not stabilise the plant: A + BK has the pole {format_complex(pole)}. {advice}"
