"""The pictures of a solution: a component, the patches, the error and the residual."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..checks.arrays import Array
from ..display.figures import Component, axes_or_new, component_index, flat_axes
from ..errors import ProblemError
from ..solution.solution import Solution, domain_of, representation_of, unknowns
from . import grids
from .drawing import draw, label_plane
from .grids import Reference
from .slices import Plane, Slice, Through, has_orbits_in_a_plane, slice_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RINGS_FOR_SCALE = 8


def surface(
    solution: Solution,
    component: Component = 0,
    *,
    radius: float | None = None,
    plane: Plane = None,
    through: Through = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one component over the domain: as a surface, or on 2D axes as a colour map.

    Example:
        >>> import fbifast as fb
        >>> ax = fb.plot.surface(fb.solve(fb.examples.egg_carton(), radius=5.0), "z3")
        >>> ax.get_zlabel()
        'z3'
    """
    view = slice_of(solution, radius, plane, through)
    names = _unknown_names(solution)
    index = component_index(component, names)
    values = np.array([unknowns(solution, ring, outside="nan")[:, index].copy() for ring in view.w])
    ax = axes_or_new(ax, projection="3d" if len(view.axes) == 2 else None)
    return draw(ax, view, values, names[index], logarithmic=False)


def patches(
    solution: Solution,
    *,
    radius: float | None = None,
    plane: Plane = None,
    through: Through = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the patch boundaries over the flow of the exosystem, with the edge of the domain in bold.

    A solution for several oscillators has no patches, so this shows the edge and the flow in one slice.
    """
    view = slice_of(solution, radius, plane, through)
    if len(view.axes) != 2:
        raise ProblemError("this picture needs a plane of two of the exosystem's states")
    ax = flat_axes(axes_or_new(ax))
    from matplotlib.collections import LineCollection

    if has_orbits_in_a_plane(solution):
        *seams, edge = grids.outlines(solution, radius)[..., list(view.axes)]
    else:
        seams, edge = [], _outline(solution, view)
    low, high = edge.min(axis=0), edge.max(axis=0)
    low, high = low - 0.15 * (high - low), high + 0.15 * (high - low)
    _draw_flow(ax, solution, view, low, high)
    ax.fill(*edge.T, color="C0", alpha=0.08, linewidth=0)
    ax.add_collection(LineCollection(seams, colors="C0", linewidths=0.8, zorder=3))
    ax.plot(*edge.T, color="C0", linewidth=2, zorder=3)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    label_plane(ax, view)
    return ax


def error(
    solution: Solution,
    reference: Reference,
    component: Component | None = None,
    *,
    radius: float | None = None,
    plane: Plane = None,
    through: Through = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the error against `reference`: its size on a log scale, or on 3D axes its signed value.

    Args:
        solution: The solution to judge.
        reference: Another solution, or a function from w (points, q) to the states (points, n), which the
            inputs may follow.
        component: The component whose absolute error to draw. By default it is the largest error of any,
            relative to that component's largest distance from equilibrium, which is what `tol` bounds.
        radius: How far out to draw; by default as far as both solutions reach.
        plane, through: The slice to draw.
        ax: The axes to draw on.
    """
    drawn = solution
    if isinstance(solution, Solution) and isinstance(reference, Solution):
        _require_same_exosystem_states(solution, reference)
        if radius is None and reference.patches and has_orbits_in_a_plane(solution):
            radius = reference.radius if reference.radius < solution.radius else None
        elif radius is None and not domain_of(solution).bounded:
            drawn = reference
    view = slice_of(drawn, radius, plane, through)
    if component is None:
        values, label = _relative_error(solution, reference, drawn, view), "largest relative error"
    else:
        names = _unknown_names(solution)[: grids.difference(solution, reference, view.w[0]).shape[1]]
        index = component_index(component, names)
        values = np.array([grids.difference(solution, reference, ring)[:, index].copy() for ring in view.w])
        label = f"error in {names[index]}"
    return draw(axes_or_new(ax), view, values, label, logarithmic=True)


def residual(
    solution: Solution,
    component: Component | None = None,
    *,
    radius: float | None = None,
    plane: Plane = None,
    through: Through = None,
    ax: Axes | None = None,
) -> Axes:
    """Map `Solution.residual`: its size on a log scale, or on 3D axes its signed value as a surface.

    A component is a state, for that state's equation, or a tracking error: "e", or "e1", "e2" and so on.
    By default it is the largest of them all.
    """
    view = slice_of(solution, radius, plane, through)
    rings = (solution.residual(ring, outside="nan") for ring in view.w)
    if component is None:
        values, label = np.array([np.abs(ring).max(axis=1) for ring in rings]), "largest residual"
    else:
        names = solution.problem.states + solution.problem.model.error_names
        index = component_index(component, names)
        values, label = np.array([ring[:, index].copy() for ring in rings]), f"residual of {names[index]}"
    return draw(axes_or_new(ax), view, values, label, logarithmic=True)


def _unknown_names(solution: Solution) -> tuple[str, ...]:
    return solution.problem.states + solution.problem.inputs


def _require_same_exosystem_states(solution: Solution, reference: Solution) -> None:
    ours, theirs = len(domain_of(solution).names), len(domain_of(reference).names)
    if ours != theirs:
        raise ProblemError(f"the reference's exosystem has {theirs} states, and the solution's has {ours}")


def _relative_error(solution: Solution, reference: Reference, drawn: Solution, view: Slice) -> Array:
    """A component may hardly move in one slice, so points from all over the domain help to set its scale."""
    rings, domain = view.w, domain_of(drawn)
    if view.caption and domain.bounded:
        others = domain.require_bounded().points(_RINGS_FOR_SCALE * rings.shape[1])
        rings = np.concatenate([rings, others.reshape(-1, *rings.shape[1:])])
    return grids.relative_error(solution, reference, rings)[: len(view.w)]


def _outline(solution: Solution, view: Slice) -> Array:
    """The edge of the part of a slice that is in the domain, (points, 2), from the ends of each row of its grid."""
    points, inside = np.moveaxis(view.coordinates, 0, -1), solution.contains(view.w)
    if np.allclose(points[-1, 0], points[-1, -1], rtol=0, atol=1e-9 * np.ptp(points[-1])):  # The grid is polar.
        return points[-1]
    rows = [row[mask] for row, mask in zip(points, inside, strict=True) if mask.any()]
    return np.array([*(row[0] for row in rows), *(row[-1] for row in reversed(rows)), rows[0][0]])


def _draw_flow(ax: Axes, solution: Solution, view: Slice, low: Array, high: Array) -> None:
    axes, lines = list(view.axes), np.linspace(low, high, 80).T
    w = np.tile(view.w[0, 0], (80, 80, 1))
    w[..., axes] = np.stack(np.meshgrid(*lines), axis=-1)
    origin = representation_of(solution).origin
    field = solution.problem.model.evaluate(np.broadcast_to(origin, (80, 80, len(origin))), w)[1]
    s1, s2 = np.ma.masked_invalid(np.moveaxis(field[..., axes], -1, 0))
    ax.streamplot(lines[0], lines[1], s1, s2, color="0.7", linewidth=0.6, density=0.9, arrowsize=0.8)
