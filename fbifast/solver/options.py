"""The options of a solve, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..checks import limits
from ..core.table_layout import MARGIN, used_columns
from ..errors import ProblemError
from ..kernel.meshes import FIRST_NODES, transformable

DEFAULT_TOL = 1e-8
DEFAULT_ORDER = 4


class Options(NamedTuple):
    """Exactly one of `tol` and `annuli` is set."""

    radius: float
    tol: float | None = None
    annuli: int | None = None
    order: int | None = None
    nodes: int | None = None


def check_problem(problem: Any) -> None:
    # Not isinstance: an ahead-of-time extension has a class of its own, which needs no SymPy.
    if not hasattr(problem, "with_parameters"):
        raise ProblemError(f"expected a CenterManifoldProblem or a RegulatorProblem, not {type(problem).__name__}")


def _check_size(unknowns: int, annuli: int, order: int, nodes: int) -> None:
    """Refuse at once, before anything is compiled, a request whose tables alone are too large."""
    size = 8.0 * min((annuli + 1) * (nodes + MARGIN) * used_columns(unknowns, order), 10**200)
    for name, value, limit in (
        ("annuli", annuli, limits.MAX_ANNULI),
        ("order", order, limits.MAX_ORDER),
        ("nodes", nodes, limits.MAX_NODES),
    ):
        if value > limit:
            raise ProblemError(
                f"{name}={value} is past the limit of {limit}, and would need at least {limits.format_bytes(size)}"
            )
    limits.require_memory(size, f"a solve of {unknowns} unknowns with {annuli} annuli, order {order} and {nodes} nodes")


def check_options(problem: Any, radius: Any, tol: Any, annuli: Any, order: Any, nodes: Any) -> Options:
    check_problem(problem)
    radius = limits.positive_number("radius", radius)
    if not 1e-100 < radius < 1e100:
        raise ProblemError(f"radius={radius:g} is past the limits of 1e-100 and 1e100")
    if order is not None:
        order = limits.whole_number("order", order, 1)
    if nodes is not None:
        nodes = limits.whole_number("nodes", nodes, limits.MIN_NODES)
    if annuli is None:
        tol = limits.tolerance(DEFAULT_TOL if tol is None else tol)
    elif tol is None:
        annuli = limits.whole_number("annuli", annuli, 1)
    else:
        raise ProblemError("give tol= or annuli=, not both: with tol the annuli are chosen for you")
    _check_size(len(problem.states) + len(problem.inputs), annuli or 3, order or DEFAULT_ORDER, nodes or FIRST_NODES)
    return Options(radius, tol, annuli, order, nodes and transformable(nodes))
