"""Puts values over a slice on axes: as a surface, a colour map or a curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks.arrays import Array
from ..display.figures import flat_axes
from ..errors import ProblemError
from .slices import Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = 6


def label_plane(ax: Axes, view: Slice) -> None:
    ax.set_xlabel(view.names[view.axes[0]])
    if view.caption:
        ax.set_title(view.caption, fontsize="medium")
    if len(view.axes) == 1:
        return
    ax.set_ylabel(view.names[view.axes[1]])
    width, height = np.ptp(view.coordinates, axis=(1, 2))
    # Equal scales would squeeze the domain to a line where the two states have different units.
    if ax.name != "3d" and height / 2 < width < 2 * height:
        ax.set_aspect("equal")


def draw(ax: Any, view: Slice, values: Array, label: str, *, logarithmic: bool) -> Axes:
    from matplotlib.colors import LogNorm

    shown = np.ma.masked_invalid(values)
    if not shown.count():
        raise ProblemError(f"{label} is not finite anywhere on the domain, so there is nothing to draw")
    if len(view.axes) == 1:
        flat_axes(ax).plot(view.coordinates[0, 0], abs(shown[0]) if logarithmic else shown[0])
        ax.set(ylabel=label, yscale="log" if logarithmic and shown.any() else "linear")
        ax.grid(alpha=0.3)
    elif ax.name == "3d":
        ax.plot_surface(
            *view.coordinates,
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
        mesh = ax.pcolormesh(*view.coordinates, shown, shading="gouraud", rasterized=True, **style)
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="min" if "norm" in style else "neither")
    label_plane(ax, view)
    return ax
