"""Marches outwards, and hands back a solution or the reason for none."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence

from ... import core
from ...checks import limits
from ...display.progress import Progress
from ...errors import AccuracyWarning, ContinuationError
from ...model.model import ModelSource
from ...solution.solution import Solution
from ..options import Options
from .adaptive import AdaptiveMarch
from .diagnosis import Cause, Stall, Trouble, explain
from .estimates import accurate_part, assemble, largest_estimate, least_accurate
from .fixed import FixedMarch
from .preparation import Setup, prepare, warn_unless_unique

logger = logging.getLogger(__name__)

March = AdaptiveMarch | FixedMarch


def _run(march: March, orbits: list[core.Orbit]) -> Stall | None:
    """Append each finished orbit to `orbits`. Returns what stopped the march, if anything."""
    progress = Progress(march.radius)
    try:
        for orbit in march:
            orbits.append(orbit)
            progress.update(orbit.radius)
    except Stall as stall:
        return stall.with_traceback(None)
    except MemoryError:
        if not orbits:
            raise
        return Stall(orbits[-1], Trouble.MEMORY)
    finally:
        progress.close()
    return None


def _cause(march: March, stall: Stall) -> Cause:
    """Where the diagnosis cannot find the multipliers, the march's watch may have followed one up to 1."""
    setup, guide = (
        march.steppers.setup,
        march if isinstance(march, AdaptiveMarch) else march.scout and march.scout.march,
    )
    cause = explain(setup, stall)
    if cause.name == "no convergence" and guide and guide.watch.is_resonant(stall.orbit):
        return explain(setup, Stall(stall.orbit, Trouble.RESONANCE))
    return cause


def _may_be_out_of_reach(tol: float | None, orbits: Sequence[core.Orbit], cause: Cause | None) -> bool:
    """Whether a march that missed `tol` or stopped may have met rounding, and not the end of the solution."""
    if not tol or len(orbits) < 2:
        return False
    if cause is None or cause.name == "resolution":
        return largest_estimate(orbits) > tol
    return cause.name == "no convergence"


def _looser_march(setup: Setup, options: Options, best: float) -> list[core.Orbit]:
    """The orbits of the looser tolerance that most improves on the error `best`; none if no such one does.

    Chasing a `tol` that is out of reach adds rounding of its own, and can even stall the march.
    """
    orbits: list[core.Orbit] = []
    for share in (0.03, 0.7):
        while (looser := min(share * best, 1e-3)) > max(options.tol or 0, 1e-14):
            logger.info("tol is out of reach; trying %.1e", looser)
            others: list[core.Orbit] = []
            stall = _run(AdaptiveMarch(setup, options._replace(tol=looser)), others)
            if stall or largest_estimate(others) > 0.5 * best:
                break
            orbits, best = others, largest_estimate(others)
        if best == math.inf:
            break
    return orbits


def _finish(problem: ModelSource, march: March, orbits: Sequence[core.Orbit]) -> Solution:
    solution = Solution(problem, assemble(march.steppers.setup.chart, orbits, two_sided=march.two_sided))
    if isinstance(march, AdaptiveMarch) and solution.error_estimate > march.tol:
        index, size = least_accurate(orbits)
        warnings.warn(
            f"{limits.out_of_reach(march.tol, solution.error_estimate)}, in {problem.model.unknowns[index]}, "
            f"which moves by {size:.2g}",
            AccuracyWarning,
            stacklevel=4,
        )
    return solution


def _partial(problem: ModelSource, march: March, orbits: Sequence[core.Orbit]) -> Solution | None:
    if isinstance(march, FixedMarch) and march.scout and len(orbits) < 2:
        # The solution ends inside the first annulus, where only the scout has been.
        return _partial(problem, march.scout.march, march.scout.orbits)
    if isinstance(march, AdaptiveMarch):
        orbits = accurate_part(orbits, march.tol)
    return _finish(problem, march, orbits) if len(orbits) > 1 else None


def _stopped(march: March, stall: Stall, cause: Cause, partial: Solution | None) -> ContinuationError:
    reached = partial.radius if partial else 0.0
    kept = f"the error's .partial holds the solution out to {reached:.7g}" if partial else "no patch was finished"
    trimmed = isinstance(march, AdaptiveMarch) and 0 < reached < 0.99 * stall.orbit.radius
    advice = f". Rounding exceeds tol beyond radius {reached:.7g}; a looser tol keeps more" if trimmed else ""
    return ContinuationError(
        f"stopped at radius {stall.orbit.radius:.7g}, short of {march.radius:.7g}: {cause.text}{advice} ({kept})",
        partial,
        reached,
        cause.name,
    )


def solve_patchy(problem: ModelSource, options: Options) -> Solution:
    """The solution for a planar centre, as `solve` describes it."""
    setup = prepare(problem.model)
    warn_unless_unique(setup, stacklevel=3)
    march = FixedMarch(setup, options) if options.annuli else AdaptiveMarch(setup, options)
    orbits: list[core.Orbit] = []
    try:
        stall = _run(march, orbits)
        cause = _cause(march, stall) if stall else None
        if _may_be_out_of_reach(options.tol, orbits, cause) and (
            better := _looser_march(setup, options, math.inf if stall else largest_estimate(orbits))
        ):
            orbits, stall = better, None
    except KeyboardInterrupt as interrupt:
        interrupt.partial = _partial(problem, march, orbits)  # type: ignore[attr-defined]
        interrupt.add_note("The finished patches are in this exception's .partial: sys.last_value.partial")
        raise
    if stall and cause:
        raise _stopped(march, stall, cause, _partial(problem, march, orbits))
    logger.info("solved to radius %g in %d patches", options.radius, len(orbits) - 1)
    return _finish(problem, march, orbits)
