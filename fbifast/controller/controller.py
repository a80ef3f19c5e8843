"""The regulator u = κ(w) + K·(x − π(w))."""

from __future__ import annotations

from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array, Complex, real_array, weight_matrix
from ..checks.limits import fits_in_memory, format_bytes
from ..checks.names import list_names, quote
from ..errors import ProblemError
from ..model.linearization import format_complex, linearize
from ..model.pair import Pair
from ..solution.solution import Outside, Solution


class Controller:
    """The feedback u = κ(w) + K·(x − π(w)), under which the errors decay from any start near enough to π(w).

    It is immutable, pickles, and needs no compiler.

    Args:
        solution: π and κ of a `RegulatorProblem`, from `solve`, `taylor` or `load`.
        gain: K, of shape (m, n), with A + BK stable. Tools that write u = −Kx return its negative.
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

    def __init__(self, solution: Solution, gain: ArrayLike, *, outside: Outside = "raise") -> None:
        pair = _pair(solution)
        if not (isinstance(outside, str) and outside in get_args(Outside)):
            raise ProblemError(f'outside must be "raise", "nan" or "extrapolate", not {quote(outside)}')
        self._solution, self._outside = solution, outside
        self._gain = _read_gain(gain, solution)
        self._poles = pair.poles(self._gain)
        if self._poles[-1].real >= 0:
            raise ProblemError(pair.obstacle() or _instability(pair, self._gain, self._poles[-1].item()))
        self._gain.flags.writeable = self._poles.flags.writeable = False

    @classmethod
    def lqr(
        cls,
        solution: Solution,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        outside: Outside = "raise",
    ) -> Self:
        """The controller whose gain minimises ∫ xᵀQx + uᵀRu dt for the linearisation at the operating point.

        Each weight is a matrix, a vector that holds its diagonal, or a number that multiplies the identity,
        which is the default. Q must be positive semidefinite and R positive definite.

        Raises:
            ProblemError: A weight is malformed, or the pair (A, B) is not stabilisable.
        """
        pair = _pair(solution)
        q = weight_matrix("Q", Q, solution.problem.states, definite=False)
        r = weight_matrix("R", R, solution.problem.inputs, definite=True)
        return cls(solution, pair.lqr(q, r), outside=outside)

    @property
    def solution(self) -> Solution:
        return self._solution

    @property
    def gain(self) -> Array:
        """K, of shape (m, n); read-only."""
        return self._gain

    @property
    def poles(self) -> Complex:
        """The eigenvalues of A + BK, by increasing real part."""
        return self._poles

    @property
    def outside(self) -> Outside:
        """What a call does with a w outside the solution's domain."""
        return self._outside

    def __call__(self, x: ArrayLike, w: ArrayLike) -> Array:
        """u, of shape (..., m), at x (..., n) and w (..., 2), whose batch shapes broadcast."""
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
        return target[..., states:] + gap @ self._gain.T

    def __getstate__(self) -> tuple[Any, ...]:
        return self._solution, self._gain, self._poles, self._outside

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._solution, self._gain, self._poles, self._outside = state
        self._gain.flags.writeable = self._poles.flags.writeable = False

    def __repr__(self) -> str:
        problem = self._solution.problem
        return (
            f"<Controller from {list_names(problem.states)} to {list_names(problem.inputs)}: "
            f"radius {self._solution.radius:.7g}, slowest pole {format_complex(self._poles[-1].item())}>"
        )


def _pair(solution: Any) -> Pair:
    if not isinstance(solution, Solution):
        raise ProblemError(f"a controller needs a solution from solve, taylor or load, not a {type(solution).__name__}")
    problem = solution.problem
    if not problem.inputs:
        raise ProblemError(
            "this is the solution of a centre-manifold problem, which has no inputs to control. Solve a "
            "RegulatorProblem, with inputs and errors"
        )
    if not fits_in_memory(size := 80 * len(problem.states) ** 2):
        raise ProblemError(
            f"the poles of a plant with {len(problem.states)} states would need about {format_bytes(size)} "
            "of memory, which is more than is available"
        )
    return Pair.of(linearize(problem.model))


def _read_gain(gain: Any, solution: Solution) -> Array:
    problem = solution.problem
    shape = (len(problem.inputs), len(problem.states))
    matrix = real_array("gain", gain)
    if np.atleast_2d(matrix).shape != shape:
        raise ProblemError(
            f"gain must have the shape {shape}, with a row for each input ({list_names(problem.inputs)}) "
            f"and a column for each state ({list_names(problem.states)}), not {matrix.shape}"
        )
    return np.array(matrix.reshape(shape), order="C")


def _instability(pair: Pair, gain: Array, pole: complex) -> str:
    advice = (
        "Its negative does: the law here is u = κ + K(x − π), so negate a gain designed for u = −Kx"
        if pair.poles(-gain)[-1].real < 0
        else "Every pole needs a negative real part; Controller.lqr finds such a gain"
    )
    return f"the gain does not stabilise the plant: A + BK has the pole {format_complex(pole)}. {advice}"
