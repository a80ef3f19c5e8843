"""`solve` for a planar problem whose equations have kinks or jumps."""

from __future__ import annotations

import math
import warnings
from typing import cast

from ...display.progress import Progress
from ...errors import AccuracyWarning, ContinuationError
from ...model.model import ModelSource
from ...solution.solution import Solution
from ..options import DEFAULT_TOL, Options
from ..patchy.continuation import solve_patchy
from ..patchy.diagnosis import Cause, Stall, Trouble, explain
from ..patchy.preparation import Setup, prepare, warn_unless_unique
from .march import Gauge, KinkedMarch, OutOfWork, choose_gauge
from .survey import Survey, survey

# A solution ends this part of its radius short of a switch, or the second part if kinks blur where that is.
_CLEARANCE, _WIDE_CLEARANCE = 1e-4, 1e-3
# Across a kink the work grows as 1 / tol. It is limited, in nodal values, to the first figure down to _PROMISED, and
# to the second below it.
_BUDGETS, _PROMISED = (4e7, 3e6), 1e-5
_LOOSEST = 1e-2


def _run(march: KinkedMarch) -> Stall | None:
    progress = Progress(march.radius)
    try:
        for orbit in march:
            progress.update(orbit.radius)
    except Stall as stall:
        return stall.with_traceback(None)
    except (OutOfWork, MemoryError):
        return Stall(march.orbits[-1], Trouble.MESH)
    finally:
        progress.close()
    return None


class _Passes:
    """Marches at tighter and tighter tolerances, and keeps the last one that finished."""

    def __init__(self, gauge: Gauge, radius: float, options: Options) -> None:
        self.gauge, self.radius, self.tol, self.nodes = gauge, radius, options.tol or DEFAULT_TOL, options.nodes or 0
        self.best = self._march(max(self.tol, _LOOSEST))

    def _march(self, tol: float) -> KinkedMarch:
        budget = _BUDGETS[tol < 0.99 * _PROMISED]
        return KinkedMarch(self.gauge, self.radius, tol, least_nodes=self.nodes, budget=budget)

    def run(self) -> None:
        """If even the first march stops, the others are kept though they stop a little sooner."""
        ends = _run(self.best)
        if ends:
            self.radius = ends.orbit.radius * (1 - _WIDE_CLEARANCE)
        while (patchwork := self.best.patchwork()) and (reached := patchwork.error_estimate) > self.tol:
            tighter = 10 ** math.ceil(math.log10(reached) - 1.3)
            march = self._march(self.tol if tighter < 3 * self.tol else tighter)
            if 3 * self.best.work > march.budget:
                break
            if stall := _run(march):
                if not ends or stall.orbit.radius < 0.9 * self.radius:
                    break
                self.radius = stall.orbit.radius
            self.best = march


def _across_kinks(problem: ModelSource, setup: Setup, found: Survey, options: Options) -> Solution | None:
    """The solution out to the radius asked for, or as far as it can be resolved."""
    warn_unless_unique(setup, stacklevel=4)
    passes = _Passes(choose_gauge(setup, found.orbits, options.tol or DEFAULT_TOL), options.radius, options)

    def solution() -> Solution | None:
        patchwork = passes.best.patchwork()
        return Solution(problem, patchwork) if patchwork else None

    try:
        passes.run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["partial"] = solution()
        interrupt.add_note("The finished patches are in this exception's .partial: sys.last_value.partial")
        raise
    if (result := solution()) and result.error_estimate > passes.tol:
        warnings.warn(
            f"the solution crosses {found.terms}, which puts tol={passes.tol:g} out of reach; the accuracy reached "
            f"is {result.error_estimate:.1e}",
            AccuracyWarning,
            stacklevel=4,
        )
    return result


def solve_switched(problem: ModelSource, options: Options) -> Solution:
    """A switch that is never reached leaves the problem analytic, and the smooth marches solve it."""
    setup = prepare(problem.model)
    found = survey(setup, options.radius)
    kinked, reached = bool(found.terms) and not options.annuli, found.orbits[-1].radius
    if not (kinked or found.cause):
        return solve_patchy(problem, options)
    cause = found.cause or (found.stall and explain(setup, found.stall))
    radius = reached * (1 - bool(cause) * (_WIDE_CLEARANCE if kinked else _CLEARANCE))
    annuli = options.annuli and math.ceil(options.annuli * radius / options.radius)
    within, solution = options._replace(radius=radius, annuli=annuli), None
    if kinked:
        solution = _across_kinks(problem, setup, found, within)
    elif radius:
        solution = solve_patchy(problem, within)
    extent = cast(float, solution.radius) if solution else 0.0
    if solution and not cause and extent == radius:
        return solution
    if not cause or extent < 0.98 * radius:
        text = f"the solution cannot be resolved even to {_LOOSEST:g} where it crosses {found.terms}"
        cause, reached = Cause("switch", f"{text}. If an input has to jump there, smooth the term"), extent
    kept = f"the error's .partial holds the solution out to {extent:.7g}" if solution else "no patch was finished"
    message = f"stopped at radius {reached:.7g}, short of {options.radius:.7g}: {cause.text} ({kept})"
    raise ContinuationError(message, solution, extent, cause.name)
