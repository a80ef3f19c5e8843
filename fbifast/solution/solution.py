"""The solution that users evaluate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import core
from ..checks.arrays import Array
from ..checks.limits import whole_number
from ..display.tables import abridged, html_table, text_table
from ..errors import OutsideDomainError, ProblemError
from ..model.model import ModelSource
from .domain import Domain
from .patches import Patch, Patchwork
from .representation import Representation
from .writing import write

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
    """φ, or π and κ, over a domain of the exosystem. Made by `solve`, `taylor` and `load`.

    It is plain arrays: it needs no compiler, pickles, and may be shared between threads.

    Every method takes points w of shape (..., q). At a point outside the domain, `outside="raise"` raises
    `OutsideDomainError`, "nan" gives NaN, and "extrapolate" continues the solution with no error bound.
    """

    def __init__(self, problem: ModelSource, representation: Representation, partial: bool = False) -> None:
        self._problem, self._representation, self._partial = problem, representation, partial
        self._evaluate = representation.evaluator_for(problem)
        self._states, self._inputs = len(problem.states), len(problem.inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._problem, self._representation, self._partial)

    @cached_property
    def _domain(self) -> Domain:
        return self._representation.domain(self._problem.model)

    @property
    def problem(self) -> Any:
        """The `CenterManifoldProblem` or `RegulatorProblem` that was solved."""
        return self._problem

    @property
    def radius(self) -> Any:
        """How far from its centre the outermost orbit passes, and infinity for a polynomial.

        It is a number for one oscillator, and otherwise maps a state of each oscillator to its number.
        """
        radius = self._domain.radius
        if not self._domain.bounded:
            return math.inf
        return next(iter(radius.values())) if len(radius) == 1 else dict(radius)

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The interval of each constant state of the exosystem."""
        return dict(self._domain.ranges)

    @property
    def error_estimate(self) -> float:
        """The largest error of any component, relative to its largest distance from equilibrium."""
        return self._representation.error_estimate

    @cached_property
    def patches(self) -> tuple[Patch, ...]:
        """Diagnostics of each patch, from the centre outwards. Only a solution for a planar centre has any."""
        return self._representation.patches() if isinstance(self._representation, Patchwork) else ()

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
        """∂state/∂w, of shape (..., n, q)."""
        return self._unknowns(w, 0, self._states, True, outside)

    def residual(self, w: ArrayLike, *, outside: Outside = "raise") -> Array:
        """M·∂state/∂w·s(w) − f and then the errors h, of shape (..., n + m). M is the mass matrix, if any."""
        model, n = self._problem.model, self._states
        values = self._unknowns(w, 0, len(self._representation.origin), False, outside)
        rows, field = model.evaluate(values, np.asarray(w, dtype=float))
        motion = np.einsum("...ij,...j->...i", self.jacobian(w, outside=outside), field)
        defects = motion - rows[..., :n]
        if model.hidden:
            values[..., model.shown :] = motion[..., model.hidden_states]
            rows, _ = model.evaluate(values, np.asarray(w, dtype=float))
            defects[..., model.hidden_states] = rows[..., model.shown :]
        return np.concatenate([defects, rows[..., n : model.shown]], axis=-1)

    def contains(self, w: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point is in the domain, edge included, of shape (...)."""
        return self._unknowns(w, 0, 0, False, "nan") > 0

    def boundaries(self, *, points: int = 256) -> Array:
        """The outer orbit of each patch as a closed curve in w, of shape (patches, points, 2)."""
        turns = np.linspace(0, 1, whole_number("points", points, 2, 10**7))
        if not self._domain.bounded:
            return np.empty((0, len(turns), len(self._domain.centre)))
        patchwork = self._planar("boundaries()")
        curves = [series.curve(patchwork.chart, turns) for series in patchwork.series[1:]]
        return np.reshape(curves, (-1, len(turns), 2))

    def floquet(self, *, patch: int = -1) -> Floquet:
        """The Floquet multipliers of the zero dynamics along the outer orbit of one patch."""
        from .orbit_floquet import orbit_floquet

        if not self._domain.bounded:
            raise ProblemError("a polynomial has no orbits, and so no Floquet multipliers; use solve")
        patchwork, count = self._planar("floquet()"), len(self.patches)
        series = patchwork.series[1:][whole_number("patch", patch, -count, count - 1)]
        return orbit_floquet(self._problem.model, patchwork.chart, series)

    def _planar(self, use: str) -> Patchwork:
        if not isinstance(self._representation, Patchwork):
            raise ProblemError(
                f"{use} needs the patches of a solution whose exosystem is one planar centre; this one, with "
                f"{self._domain.text}, has none"
            )
        return self._representation

    def save(self, path: str | PathLike[str]) -> None:
        """Write the solution and its problem to a .npz file, atomically. `fbifast.load` reads it."""
        write(path, self._problem, self._representation, self._domain if self._partial else None)

    def _unknowns(self, w: ArrayLike, first: int, count: int, slopes: bool, outside: Outside) -> Array:
        try:
            return self._evaluate(w, first, count, slopes, _OUTSIDE[outside])
        except _MISUSE as error:
            raise self._explain(error, w, outside) from None

    def _explain(self, error: Exception, w: ArrayLike, outside: Any) -> Exception:
        if not (isinstance(outside, str) and outside in _OUTSIDE):
            return ProblemError(f'outside must be "raise", "nan" or "extrapolate", not {outside!r}')
        q = len(self._domain.centre)
        if not isinstance(error, core.PointOutside):
            return ProblemError(f"w must be real numbers of shape (..., {q}): {error}")
        point = ", ".join(f"{value:.9g}" for value in np.reshape(np.asarray(w, dtype=float), (-1, q))[error.args[0]])
        size = self._domain.text if self._domain.ranges or q > 2 else f"radius {self.radius:.9g}"
        return OutsideDomainError(
            f"w = ({point}) is outside the solution's domain of {size}. Solve with a larger "
            f'{"domain" if self._domain.ranges else "radius"}, or pass outside="nan" or outside="extrapolate"'
        )

    def _headline(self) -> str:
        names = self._problem.states + self._problem.inputs
        unknowns = ", ".join(names) if len(names) <= 8 else f"{len(names)} unknowns"
        return self._representation.headline(unknowns, self._domain)

    def _rows(self) -> list[Sequence[str]]:
        return abridged(*self._representation.table(self._domain))

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def __str__(self) -> str:
        return text_table(self._rows(), self._headline())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._headline())


# The rest is for the package's own use. They are functions, so that they stay out of the public class.


def representation_of(solution: Solution) -> Representation:
    return solution._representation


def domain_of(solution: Solution) -> Domain:
    return solution._domain


def is_partial(solution: Solution) -> bool:
    """Whether it is what a solve kept when it stopped short of the domain asked for."""
    return solution._partial


def unknowns(solution: Solution, w: ArrayLike, *, slopes: bool = False, outside: Outside = "raise") -> Array:
    """The states and then the inputs, (..., n + m), or their slopes, (..., n + m, q)."""
    return solution._unknowns(w, 0, solution._states + solution._inputs, slopes, outside)


def smooth_along(solution: Solution, w: Array) -> Solution:
    """The solution without the jumps that it may have next to the orbit through w."""
    piece = solution._representation.smooth_along(w)
    return solution if piece is solution._representation else Solution(solution._problem, piece)


def patchwork_of(solution: Solution) -> Patchwork:
    """The arrays of a solution for a planar centre."""
    return solution._planar("this")
