"""The options of a solve, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..checks import limits
from ..checks.arrays import by_name, real_array
from ..checks.names import quote
from ..core.table_layout import MARGIN, used_columns
from ..errors import ProblemError
from ..kernel.meshes import FIRST_NODES, transformable
from ..model.model import Model

DEFAULT_TOL = 1e-8
DEFAULT_ORDER = 4

Ranges = dict[str, tuple[float, float]]


class Request(NamedTuple):
    """The arguments of `solve`. Exactly one of `tol` and `annuli` is set, and a radius of None is the default."""

    radius: float | dict[str, float] | None
    ranges: Ranges
    tol: float | None
    annuli: int | None
    order: int | None
    nodes: int | None


class Options(NamedTuple):
    """A request as the patchy method takes it, with the radius along the exosystem's first state."""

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


def _size(name: str, value: Any) -> float:
    size = limits.positive_number(name, value)
    if not 1e-100 < size < 1e100:
        raise ProblemError(f"{name}={size:g} is past the limits of 1e-100 and 1e100")
    return size


def _radius(problem: Any, radius: Any) -> float | dict[str, float] | None:
    if not isinstance(radius, Mapping):
        return None if radius is None else _size("radius", radius)
    sizes = by_name("radius", radius, problem.model.exogenous)
    return {name: _size(f"radius[{name!r}]", size) for name, size in sizes.items()}


def _span(name: str, value: Any) -> tuple[float, float]:
    ends = real_array(f"ranges[{name!r}]", value)
    if ends.shape != (2,) or not ends[0] < ends[1] or abs(ends).max() >= 1e100:
        raise ProblemError(
            f"ranges[{name!r}] must be a pair (low, high) with low < high, not {quote(value)}; for a single "
            "value use a parameter"
        )
    return float(ends[0]), float(ends[1])


def _ranges(problem: Any, ranges: Any) -> Ranges:
    if ranges is None:
        return {}
    if not isinstance(ranges, Mapping):
        raise ProblemError(
            f'ranges must map constant states to intervals, as {{"k": (1, 2)}} does, not {quote(ranges)}'
        )
    return {name: _span(name, span) for name, span in by_name("ranges", ranges, problem.model.exogenous).items()}


def is_planar(model: Model) -> bool:
    """Whether the exosystem, if `solve` takes it at all, is one planar centre."""
    return len(model.exogenous) == 2 and not model.constant_states


def check_options(
    problem: Any, radius: Any, tol: Any, annuli: Any, order: Any, nodes: Any, ranges: Any = None
) -> Request:
    check_problem(problem)
    radius, ranges = _radius(problem, radius), _ranges(problem, ranges)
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
    return Request(radius, ranges, tol, annuli, order, nodes and transformable(nodes))
