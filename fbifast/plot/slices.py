"""Chooses the part of a domain that a picture shows, and fills it with points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array, by_name, named_vector
from ..checks.limits import positive_number
from ..checks.names import list_names, quote
from ..errors import ProblemError
from ..solution.domain import BoundedDomain, Domain
from ..solution.patches import Patchwork
from ..solution.solution import Solution, domain_of, representation_of
from . import grids

Plane = str | Sequence[str] | None
Through = ArrayLike | Mapping[str, float] | None

_LINES, _CURVE_POINTS = 81, 401


class Slice(NamedTuple):
    """Points w, (rows, columns, q), in which only the states at `axes` vary. With one axis there is one row."""

    w: Array
    axes: tuple[int, ...]
    names: tuple[str, ...]

    @property
    def coordinates(self) -> Array:
        """The states that vary, (axes, rows, columns)."""
        return np.moveaxis(self.w[..., list(self.axes)], -1, 0)

    @property
    def caption(self) -> str:
        """Where the other states are held."""
        held = [f"{name} = {self.w[0, 0, i] + 0:.4g}" for i, name in enumerate(self.names) if i not in self.axes]
        return list_names(held) if held else ""


def slice_of(solution: Solution, radius: float | None, plane: Plane, through: Through) -> Slice:
    if not isinstance(solution, Solution):
        raise ProblemError(f"expected a solution from solve, taylor or load, not a {type(solution).__name__}")
    domain = domain_of(solution)
    axes = _axes(domain, plane)
    point = domain.centre if through is None else named_vector("through", through, domain.names, domain.centre)
    if len(axes) == 2 and has_orbits_in_a_plane(solution):
        return Slice(grids.grid(solution, radius), axes, domain.names)
    if not isinstance(domain, BoundedDomain):
        if radius is None:
            raise ProblemError("a polynomial has no edge, so give the radius out to which to draw it")
        reach = positive_number("radius", radius)
        return Slice(_box(point, axes, domain.centre - reach, domain.centre + reach), axes, domain.names)
    if radius is not None:
        raise ProblemError("a slice is drawn out to the domain's edge, so it takes no radius")
    if len(axes) == 2:
        w = domain.slice((axes[0], axes[1]), point)
    else:
        w = _box(point, axes, (points := domain.points(4096)).min(axis=0), points.max(axis=0))
    view = Slice(w, axes, domain.names)
    if not solution.contains(w).any():
        raise ProblemError(f"the slice through {view.caption} misses the solution's domain of {domain.text}")
    return view


def has_orbits_in_a_plane(solution: Solution) -> bool:
    """Whether it is in the polar coordinates of one planar centre, with seams and an edge to draw."""
    return isinstance(representation_of(solution), Patchwork)


def _axes(domain: Domain, plane: Any) -> tuple[int, ...]:
    if plane is None:
        if isinstance(domain, BoundedDomain) and len(domain.planes):
            return tuple(np.flatnonzero(domain.planes[0].any(axis=0))[:2].tolist())
        return (0, 1)[: len(domain.names)]
    chosen = list(plane) if isinstance(plane, list | tuple) else [plane]
    names = by_name("plane", {getattr(name, "name", str(name)): None for name in chosen}, domain.names)
    if len(chosen) not in (1, 2) or len(names) < len(chosen):
        raise ProblemError(f"plane must name one or two of {list_names(domain.names)}, not {quote(plane)}")
    return tuple(map(domain.names.index, names))


def _box(point: Array, axes: tuple[int, ...], low: Array, high: Array) -> Array:
    count = _LINES if len(axes) == 2 else _CURVE_POINTS
    mesh = np.stack(np.meshgrid(*(np.linspace(low[axis], high[axis], count) for axis in axes)), axis=-1)
    w = np.tile(point, (mesh.size // len(axes) // count, count, 1))
    w[..., list(axes)] = mesh
    return w
