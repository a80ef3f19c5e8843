"""Finds matplotlib, and checks the axes and components that a picture is asked to use."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks.names import list_names, normalise_name, quote, suggest
from ..errors import ProblemError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Component = str | int


def load_pyplot() -> Any:
    """matplotlib.pyplot, or an ImportError that says what to install."""
    try:
        from matplotlib import pyplot
    except ImportError as cause:
        raise ImportError("pictures need matplotlib. Install it with `pip install matplotlib`") from cause
    return pyplot


def axes_or_new(ax: Any, *, projection: str | None = None) -> Axes:
    pyplot = load_pyplot()
    if ax is None:
        return pyplot.figure(layout="constrained").add_subplot(projection=projection)
    if not isinstance(ax, pyplot.Axes):
        raise ProblemError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    return ax


def flat_axes(ax: Axes) -> Axes:
    if ax.name == "3d":
        raise ProblemError("this picture needs 2D axes, and ax is 3D")
    return ax


def component_index(component: Any, names: Sequence[str]) -> int:
    hint = ""
    if isinstance(component, int | np.integer):
        if not isinstance(component, bool) and -len(names) <= component < len(names):
            return operator.index(component) % len(names)
    elif isinstance(name := getattr(component, "name", component), str):
        if (name := normalise_name(name)) in names:
            return names.index(name)
        hint = suggest(name, names)
    raise ProblemError(
        f"there is no component {quote(component)}.{hint} Give one of {list_names(names)}, or an index "
        f"from 0 to {len(names) - 1}"
    )
