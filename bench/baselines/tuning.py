"""Search for the quickest settings at which a baseline reaches an error."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from timeit import repeat
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .accuracy import error
from .baseline import BvpBaseline, FourierBaseline
from .model import BaselineError

_ANNULI = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64)
_NODES = (*range(3, 65, 2), *range(65, 200, 4))
_TOLS = tuple(float(f"{digit}e-{power}") for power in range(2, 11) for digit in (7, 5, 3, 2, 1.5, 1))
_MESHES = tuple(base * 2**doubling for doubling in range(6) for base in (16, 18, 20, 22, 24, 28))
_STRIDE = 6


@dataclass(frozen=True)
class Trial:
    """Keyword arguments of a baseline's `solve`, their error, and the least time of a few warm solves."""

    settings: dict[str, Any]
    error: float
    seconds: float


def tune(
    baseline: BvpBaseline | FourierBaseline, *, target: float, annuli: int, order: int, **fixed: Any
) -> Trial | None:
    """The fewest nodes, or for `solve_bvp` the loosest `tol`, with an error within `target`; else None.

    `fixed` goes to `solve`: `solve_bvp` needs ample `nodes` there, and `patches` shortens a slow search.
    With `tol` fixed, this finds the coarsest first `mesh` instead. A loose `tol` on a mesh that needs no
    refining is often the quickest way to use `solve_bvp`.
    """
    if isinstance(baseline, FourierBaseline):
        name, ladder = "nodes", _NODES
    else:
        name, ladder = ("mesh", _MESHES) if "tol" in fixed else ("tol", _TOLS)

    def attempt(value: float) -> Trial | None:
        settings = {"annuli": annuli, "order": order, name: value, **fixed}
        reached = measure_error(baseline, settings)
        return Trial(settings, reached, measure_seconds(baseline, settings)) if reached <= target else None

    for end in range(_STRIDE, len(ladder) + 1, _STRIDE):
        *cheaper, last = ladder[end - _STRIDE : end]
        if trial := attempt(last):
            return next(filter(None, map(attempt, cheaper)), trial)
    return None


def search(
    baseline: BvpBaseline | FourierBaseline, *, target: float, orders: Iterable[int], nodes: int, **fixed: Any
) -> list[Trial]:
    """Tune each order at its two smallest workable counts of annuli; return the trials, quickest first.

    `nodes` must be odd and ample for the workload, so that the radial error shows on its own.
    """
    if isinstance(baseline, BvpBaseline):
        fixed["nodes"] = nodes
    reference = FourierBaseline(baseline.workload)
    trials = (
        tune(baseline, target=target, annuli=annuli, order=order, **fixed)
        for order in orders
        for _, annuli in zip(range(2), _workable_annuli(reference, target, order, nodes), strict=False)
    )
    return sorted(filter(None, trials), key=lambda trial: trial.seconds)


def measure_error(baseline: BvpBaseline | FourierBaseline, settings: dict[str, Any]) -> float:
    """The relative error of states and inputs at these settings, infinite if the solve fails."""
    try:
        with np.errstate(all="ignore"), threadpool_limits(1):
            solution = baseline.solve(**settings)
    except BaselineError:
        return np.inf
    where = {"annuli": settings["annuli"], "patches": settings.get("patches")}
    return error(baseline.workload, solution.state, input=solution.input, **where)


def measure_seconds(baseline: BvpBaseline | FourierBaseline, settings: dict[str, Any]) -> float:
    """The least time of up to seven solves, or as many as fit in a second, on one BLAS thread."""
    times: list[float] = []
    with threadpool_limits(1):
        while len(times) < 7 and sum(times) < 1:
            times += repeat(lambda: baseline.solve(**settings), number=1, repeat=1)
    return min(times)


def _workable_annuli(reference: FourierBaseline, target: float, order: int, nodes: int) -> Iterator[int]:
    for annuli in _ANNULI:
        if measure_error(reference, {"annuli": annuli, "order": order, "nodes": nodes}) <= target:
            yield annuli
