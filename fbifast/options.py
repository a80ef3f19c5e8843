"""The options of a solve, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

from . import limits
from .errors import ProblemError

DEFAULT_TOL = 1e-8
DEFAULT_ORDER = 4


class Options(NamedTuple):
    """Exactly one of `tol` and `annuli` is set."""

    radius: float
    tol: float | None = None
    annuli: int | None = None
    order: int | None = None
    nodes: int | None = None


def check_options(radius: Any, tol: Any, annuli: Any, order: Any, nodes: Any) -> Options:
    radius = limits.positive_number("radius", radius)
    if not 1e-100 < radius < 1e100:
        raise ProblemError(f"radius={radius:g} is past the limits of 1e-100 and 1e100")
    if order is not None:
        order = limits.whole_number("order", order, 1, limits.MAX_ORDER)
    if nodes is not None:
        nodes = limits.whole_number("nodes", nodes, limits.MIN_NODES, limits.MAX_NODES)
    if annuli is None:
        return Options(radius, limits.tolerance(DEFAULT_TOL if tol is None else tol), None, order, nodes)
    if tol is not None:
        raise ProblemError("give tol= or annuli=, not both: with tol the annuli are chosen for you")
    return Options(radius, None, limits.whole_number("annuli", annuli, 1, limits.MAX_ANNULI), order, nodes)
