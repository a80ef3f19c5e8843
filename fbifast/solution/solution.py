"""The solution that users evaluate."""

from __future__ import annotations

import math
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import core
from ..checks.arrays import Array
from ..checks.limits import whole_number
from ..errors import OutsideDomainError, ProblemError
from ..model.model import ModelSource
from .display import solution_html, solution_summary, solution_text
from .patches import Patch, Patchwork

if TYPE_CHECKING:
    from ..floquet.multipliers import Floquet

Outside = Literal["raise", "nan", "extrapolate"]
_OUTSIDE = {
    "raise": int(core.Outside.REFUSE),
    "nan": int(core.Outside.GIVE_NAN),
    "extrapolate": int(core.Outside.EXTRAPOLATE),
}
_MISUSE = (core.PointOutside, KeyError, TypeError, ValueError)


class Solution:
    """φ, or π and κ, inside one orbit of the exosystem. Made by `solve`, `taylor` and `load`.

    It is plain arrays: it needs no compiler, pickles, and may be shared between threads.

    Every method takes points w of shape (..., 2). At a point outside the domain, `outside="raise"` raises
    `OutsideDomainError`, "nan" gives NaN, and "extrapolate" continues the outermost series with no error bound.
    """

    def __init__(self, problem: ModelSource, patchwork: Patchwork) -> None:
        self._problem = problem
        self._patchwork = patchwork
        self._evaluate = patchwork.atlas().evaluate
        self._states, self._inputs = len(problem.states), len(problem.inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._problem, self._patchwork)

    @property
    def problem(self) -> Any:
        """The `CenterManifoldProblem` or `RegulatorProblem` that was solved."""
        return self._problem

    @property
    def radius(self) -> float:
        """The domain is the inside of the orbit through the exosystem's equilibrium + (radius, 0)."""
        return self._patchwork.series[-1].radius or math.inf

    @property
    def error_estimate(self) -> float:
        """The largest error of any component, relative to its largest distance from equilibrium."""
        return max(self._patchwork.estimates, default=math.inf)

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """Diagnostics of each patch, from the centre outwards. A polynomial has none."""
        return self._patchwork.patches()

    def state(self, w: ArrayLike, *, outside: Outside = "raise") -> Array:
        """φ(w) or π(w), of shape (..., n)."""
        # `_unknowns` written out, which saves a call on the commonest path.
        try:
            return self._evaluate(w, 0, self._states, False, _OUTSIDE[outside])
        except _MISUSE as error:
            raise self._explain(error, w, outside) from None

    def input(self, w: ArrayLike, *, outside: Outside = "raise") -> Array:
        """κ(w), of shape (..., m); m is zero for a centre manifold."""
        if not self._inputs:
            return self.state(w, outside=outside)[..., :0]
        return self._unknowns(w, self._states, self._inputs, False, outside)

    def jacobian(self, w: ArrayLike, *, outside: Outside = "raise") -> Array:
        """∂state/∂w, of shape (..., n, 2)."""
        return self._unknowns(w, 0, self._states, True, outside)

    def residual(self, w: ArrayLike, *, outside: Outside = "raise") -> Array:
        """∂state/∂w·s(w) − f and then the errors h, of shape (..., n + m)."""
        unknowns = self._unknowns(w, 0, self._states + self._inputs, False, outside)
        rows, field = self._problem.model.evaluate(unknowns, np.asarray(w, dtype=float))
        motion = np.einsum("...ij,...j->...i", self.jacobian(w, outside=outside), field)
        return np.concatenate([motion - rows[..., : self._states], rows[..., self._states :]], axis=-1)

    def contains(self, w: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point is in the domain, edge included, of shape (...)."""
        return self._unknowns(w, 0, 0, False, "nan") > 0

    def boundaries(self, *, points: int = 256) -> Array:
        """The outer orbit of each patch as a closed curve in w, of shape (patches, points, 2)."""
        turns = np.linspace(0, 1, whole_number("points", points, 2, 10**7))
        curves = [series.curve(self._patchwork.chart, turns) for series in self._patchwork.series[1:]]
        return np.reshape(curves, (-1, len(turns), 2))

    def floquet(self, *, patch: int = -1) -> Floquet:
        """The Floquet multipliers of the zero dynamics along the outer orbit of one patch."""
        from .orbit_floquet import orbit_floquet

        count = len(self.patches)
        if not count:
            raise ProblemError("a polynomial has no orbits, and so no Floquet multipliers; use solve")
        series = self._patchwork.series[1:][whole_number("patch", patch, -count, count - 1)]
        return orbit_floquet(self._problem.model, self._patchwork.chart, series)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the solution and its problem to a .npz file, atomically. `fbifast.load` reads it."""
        from .writing import write

        write(path, self._problem, self._patchwork)

    def _unknowns(self, w: ArrayLike, first: int, count: int, slopes: bool, outside: Outside) -> Array:
        try:
            return self._evaluate(w, first, count, slopes, _OUTSIDE[outside])
        except _MISUSE as error:
            raise self._explain(error, w, outside) from None

    def _explain(self, error: Exception, w: ArrayLike, outside: Any) -> Exception:
        if not (isinstance(outside, str) and outside in _OUTSIDE):
            return ProblemError(f'outside must be "raise", "nan" or "extrapolate", not {outside!r}')
        if not isinstance(error, core.PointOutside):
            return ProblemError(f"w must be real numbers of shape (..., 2): {error}")
        first, second = np.reshape(np.asarray(w, dtype=float), (-1, 2))[error.args[0]]
        return OutsideDomainError(
            f"w = ({first:.9g}, {second:.9g}) is outside the solution's domain of radius {self.radius:.9g}. Solve "
            'with a larger radius, or pass outside="nan" or outside="extrapolate"'
        )

    def __repr__(self) -> str:
        return solution_summary(self._problem, self._patchwork)

    def __str__(self) -> str:
        return solution_text(self._problem, self._patchwork)

    def _repr_html_(self) -> str:
        return solution_html(self._problem, self._patchwork)


def patchwork_of(solution: Solution) -> Patchwork:
    """A solution's arrays, for the package's own use. A function, so that they stay out of the public class."""
    return solution._patchwork
