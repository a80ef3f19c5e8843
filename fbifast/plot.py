"""Pictures of solutions and simulations, with matplotlib.

Each function draws on the axes `ax`, or on a new figure, and returns the axes. A component is a state or an
input, by name or by index. A polynomial has no edge, so it needs a `radius`; any other solution is drawn
whole unless given a smaller one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .checks.arrays import Array
from .display.figures import Component, axes_or_new, component_index, flat_axes
from .errors import ProblemError
from .simulation.picture import tracking
from .solution import grids
from .solution.grids import Reference
from .solution.solution import Solution, patchwork_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["error", "patches", "residual", "surface", "tracking"]


_DECADES = 6


def surface(
    solution: Solution, component: Component = 0, *, radius: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one component over the domain: as a surface, or on 2D axes as a colour map.

    Example:
        >>> import fbifast as fb
        >>> ax = fb.plot.surface(fb.solve(fb.examples.egg_carton(), radius=5.0), "z3")
        >>> ax.get_zlabel()
        'z3'
    """
    w = grids.grid(solution, radius)
    names = _unknown_names(solution)
    index = component_index(component, names)
    values = np.array([grids.unknowns(solution, ring)[:, index] for ring in w])
    return _draw(axes_or_new(ax, projection="3d"), solution, w, values, names[index], logarithmic=False)


def patches(solution: Solution, *, radius: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the patch boundaries over the flow of the exosystem, with the edge of the domain in bold."""
    curves = grids.outlines(solution, radius)
    ax = flat_axes(axes_or_new(ax))
    from matplotlib.collections import LineCollection

    low, high = curves[-1].min(axis=0), curves[-1].max(axis=0)
    low, high = low - 0.15 * (high - low), high + 0.15 * (high - low)
    _draw_flow(ax, solution, low, high)
    ax.fill(*curves[-1].T, color="C0", alpha=0.08, linewidth=0)
    ax.add_collection(LineCollection(list(curves[:-1]), colors="C0", linewidths=0.8, zorder=3))
    ax.plot(*curves[-1].T, color="C0", linewidth=2, zorder=3)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _label_plane(ax, solution, curves[-1])
    return ax


def error(
    solution: Solution,
    reference: Reference,
    component: Component | None = None,
    *,
    radius: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the error against `reference`: its size on a log scale, or on 3D axes its signed value.

    Args:
        solution: The solution to judge.
        reference: Another solution, or a function from w (points, 2) to the states (points, n), which the
            inputs may follow.
        component: The component whose absolute error to draw. By default it is the largest error of any,
            relative to that component's largest distance from equilibrium, which is what `tol` bounds.
        radius: How far out to draw; by default as far as both solutions reach.
        ax: The axes to draw on.
    """
    if radius is None and isinstance(solution, Solution) and isinstance(reference, Solution):
        radius = reference.radius if reference.radius < solution.radius else None
    w = grids.grid(solution, radius)
    if component is None:
        values, label = grids.relative_error(solution, reference, w), "largest relative error"
    else:
        names = _unknown_names(solution)[: grids.difference(solution, reference, w[0]).shape[1]]
        index = component_index(component, names)
        values = np.array([grids.difference(solution, reference, ring)[:, index] for ring in w])
        label = f"error in {names[index]}"
    return _draw(axes_or_new(ax), solution, w, values, label, logarithmic=True)


def residual(
    solution: Solution,
    component: Component | None = None,
    *,
    radius: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map `Solution.residual`: its size on a log scale, or on 3D axes its signed value as a surface.

    A component is a state, for that state's equation, or a tracking error: "e", or "e1", "e2" and so on.
    By default it is the largest of them all.
    """
    w = grids.grid(solution, radius)
    rings = (solution.residual(ring, outside="nan") for ring in w)
    if component is None:
        values, label = np.array([np.abs(ring).max(axis=1) for ring in rings]), "largest residual"
    else:
        names = solution.problem.states + solution.problem.model.error_names
        index = component_index(component, names)
        values, label = np.array([ring[:, index] for ring in rings]), f"residual of {names[index]}"
    return _draw(axes_or_new(ax), solution, w, values, label, logarithmic=True)


def _unknown_names(solution: Solution) -> tuple[str, ...]:
    return solution.problem.states + solution.problem.inputs


def _label_plane(ax: Axes, solution: Solution, edge: Array) -> None:
    ax.set_xlabel(solution.problem.exosystem.states[0])
    ax.set_ylabel(solution.problem.exosystem.states[1])
    width, height = np.ptp(edge, axis=0)
    # Equal scales would squeeze the domain to a line where the two states have different units.
    if ax.name != "3d" and 1 / 2 < width / height < 2:
        ax.set_aspect("equal")


def _draw(ax: Any, solution: Solution, w: Array, values: Array, label: str, *, logarithmic: bool) -> Axes:
    from matplotlib.colors import LogNorm

    w1, w2, shown = w[..., 0], w[..., 1], np.ma.masked_invalid(values)
    if not shown.count():
        raise ProblemError(f"{label} is not finite anywhere on the domain, so there is nothing to draw")
    if ax.name == "3d":
        ax.plot_surface(
            w1,
            w2,
            shown.filled(np.nan),
            rstride=1,
            cstride=1,
            cmap="viridis",
            antialiased=False,
            rasterized=True,
        )
        ax.set_zlabel(label, labelpad=14)
        ax.tick_params(axis="z", pad=7)
        ax.ticklabel_format(axis="z", scilimits=(-2, 3))
        ax.locator_params(nbins=5)
        # Matplotlib leaves no room for the vertical axis's label.
        ax.set_box_aspect(None, zoom=0.85)
    else:
        style: dict[str, Any] = {"cmap": "viridis"}
        if logarithmic and (top := abs(shown).max()) > 0:
            # Where an error changes sign its logarithm plunges; those lines must not set the scale.
            floor = np.clip(np.percentile(abs(shown).compressed(), 5), top / 10**_DECADES, top / 10)
            shown, style = abs(shown), {"cmap": "magma", "norm": LogNorm(floor, top, clip=True)}
        mesh = ax.pcolormesh(w1, w2, shown, shading="gouraud", rasterized=True, **style)
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="min" if "norm" in style else "neither")
    _label_plane(ax, solution, w[-1])
    return ax


def _draw_flow(ax: Axes, solution: Solution, low: Array, high: Array) -> None:
    w = np.stack(np.meshgrid(*np.linspace(low, high, 80).T), axis=-1)
    origin = patchwork_of(solution).chart.origin
    field = solution.problem.model.evaluate(np.broadcast_to(origin, (*w.shape[:2], len(origin))), w)[1]
    s1, s2 = np.ma.masked_invalid(np.moveaxis(field, -1, 0))
    ax.streamplot(w[0, :, 0], w[:, 0, 1], s1, s2, color="0.7", linewidth=0.6, density=0.9, arrowsize=0.8)
