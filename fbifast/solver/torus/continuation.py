"""Solves on the domain asked for, or else finds a smaller one that will do, and says why."""

from __future__ import annotations

import logging
import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress

from ...checks import limits
from ...checks.memory import available_memory
from ...checks.names import counted
from ...display.progress import Progress
from ...errors import AccuracyWarning, ContinuationError, ProblemError
from ...model.model import ModelSource
from ...solution.solution import Solution, domain_of
from ..options import DEFAULT_TOL, Request
from .diagnosis import explain, first_failure
from .fitting import Fit, fit, sketch
from .obstacle import Obstacle, TooLarge
from .preparation import Extent, Setup, prepare, warn_of_choices
from .solvers import Failed, Solvers
from .switches import Crossing, crossings

logger = logging.getLogger(__name__)

# The work allowed to an attempt that may well be hopeless, about a second's: in all, and at least for each unknown.
_TRIAL_WORK, _TRIAL_WORK_EACH = 8e6, 5e4
# A solution that crosses a kink may take this many times as much.
_KINK_WORK = 3
_TRIALS = 10
# A crude solution places a switch to within about this ratio, and is believed outright up to this part of the domain.
_LEEWAY, _SURELY = 1.1, 0.7
# The causes that a path from the operating point runs right into.
_LOCATED = ("fold", "function domain")
# The search for the largest domain ends once it is known to within this ratio.
_CLOSE = 1.04
_SECONDS_AFTER_INTERRUPT = 0.5


class _Search:
    """Attempts at parts of one domain. `best` is the largest that has been solved, which is `low` of the whole."""

    def __init__(self, setup: Setup, extent: Extent, tol: float) -> None:
        self.setup, self.extent, self.tol = setup, extent, tol
        self.work = max(_TRIAL_WORK, _TRIAL_WORK_EACH * setup.system.unknowns) * max(1, len(extent.states) - 2) ** 2
        self.best: Fit | None = None
        self.low, self.high = 0.0, 1.0

    def attempt(self, part: float, work: float, report: Callable[[float], None], *, kinked: bool = False) -> None:
        try:
            self.best = fit(Solvers(self.setup, self.extent.shrunk(part), work, report), self.tol, kinked=kinked)
        except MemoryError:
            raise TooLarge(available_memory()) from None
        self.low = part

    def first_crossing(self) -> Crossing | None:
        """A switch that a crude solution crosses. Refinement would chase it for as long as memory lasts."""
        if self.setup.model.program.switches:
            with suppress(Obstacle):
                found = crossings(self.setup, sketch(Solvers(self.setup, self.extent, self.work, lambda done: None)))
                clear = (crossing for crossing in found if crossing.reach < 0.97)
                return min(clear, key=lambda crossing: not crossing.jumps, default=None)
        return None

    def whole(self, report: Callable[[float], None]) -> None:
        """Solve on the whole domain. Raises an Obstacle, or a ProblemError if no part of it is worth a search."""
        crossing = self.first_crossing()
        if crossing and crossing.jumps and crossing.reach < _SURELY:
            raise crossing.obstacle(self.setup, _LEEWAY)
        try:
            self.attempt(1.0, self.work * _KINK_WORK if crossing else math.inf, report, kinked=bool(crossing))
        except Obstacle as obstacle:
            logger.debug("the whole domain fails: %s", obstacle)
            if crossing and obstacle.cause in ("resolution", "no convergence"):
                raise crossing.obstacle(self.setup, _LEEWAY) from None
            if isinstance(obstacle, TooLarge):
                raise _too_large(self.setup, self.extent, self.tol, obstacle.size) from None
            if obstacle.cause == "drift" and not self.setup.model.program.switches:
                # In smooth equations, a drift anywhere is a drift everywhere.
                advice = "Remove the mean that drives it, or add a leak or a restoring term"
                raise ProblemError(f"{obstacle.text}. {advice}") from None
            raise first_failure(self.setup, self.extent, self.work, obstacle) from None

    def narrow(self, obstacle: Obstacle, report: Callable[[float], None]) -> None:
        """Bisect for the largest part that can be solved, taking any hint of where the solution ends."""
        part, hint, cut = 1.0, obstacle.reach, 0.75
        for trial in range(_TRIALS):
            self.high = self.high if hint is None else max(self.low, min(self.high, part * hint))
            if self.high <= max(_CLOSE * self.low, 1e-6):
                return
            if hint is not None:
                part = self.high / _CLOSE**0.5
            elif self.low:
                part = (self.low * self.high) ** 0.5
            else:
                part, cut = cut * self.high, cut**2 if cut > 0.2 else cut
            report(trial / _TRIALS)
            try:
                self.attempt(part, self.work, lambda done: None)
                hint = None
            except Obstacle as failure:
                logger.debug("%.3g of the domain fails: %s", part, failure)
                self.high, hint = part, None if isinstance(failure, Failed) else failure.reach

    def hurry(self) -> None:
        """Solve ever larger parts, for a moment."""
        deadline = time.monotonic() + _SECONDS_AFTER_INTERRUPT

        def watch(done: float) -> None:
            if time.monotonic() > deadline:
                raise Obstacle("resolution", "the time is up")

        with suppress(Obstacle, KeyboardInterrupt):
            for part in (1 / 64, 1 / 8, 1 / 4, 1 / 2):
                if self.low < part < self.high:
                    self.attempt(part, self.work, watch)


def _too_large(setup: Setup, extent: Extent, tol: float, size: float) -> ProblemError:
    parts = f"{counted(len(extent.radii), 'oscillator')} and {counted(len(extent.ranges), 'constant')}"
    return ProblemError(
        f"a solve of {counted(setup.system.unknowns, 'unknown')} for {parts} to tol={tol:g} would need at least "
        f"{limits.format_bytes(size)} of memory, and {limits.format_bytes(available_memory())} is available; ask for "
        "a looser tol or a smaller domain, or use taylor"
    )


def _stopped(problem: ModelSource, search: _Search, obstacle: Obstacle) -> ContinuationError:
    partial, names = Solution(problem, search.best.tori) if search.best else None, search.setup.model.exogenous
    near = search.extent.shrunk(obstacle.reach).describe(names) if obstacle.cause in _LOCATED and obstacle.reach else ""
    kept = (
        f"the error's .partial holds the solution out to {domain_of(partial).text}" if partial else "no part was solved"
    )
    return ContinuationError(
        f"stopped short of {search.extent.describe(names)}: {obstacle.text}{f', near {near}' * bool(near)} ({kept})",
        partial,
        partial.radius if partial else 0.0,
        obstacle.cause,
    )


def solve_tori(problem: ModelSource, request: Request) -> Solution:
    """The solution for any oscillators and constants, as `solve` describes it."""
    setup, extent = prepare(problem.model, request)
    warn_of_choices(setup.linear, stacklevel=3)
    search, progress, shown = _Search(setup, extent, request.tol or DEFAULT_TOL), Progress(100, "percent"), [0]

    def report(done: float) -> None:
        shown[0] = max(shown[0], int(100 * done))
        progress.update(shown[0])

    try:
        try:
            search.whole(report)
        except Obstacle as obstacle:
            search.narrow(obstacle, report)
            cause = explain(setup, extent, obstacle, search.best.tori if search.best else None, search.low)
            raise _stopped(problem, search, cause) from None
    except KeyboardInterrupt as interrupt:
        search.hurry()
        vars(interrupt)["partial"] = search.best and Solution(problem, search.best.tori)
        interrupt.add_note("The solution on a smaller domain is in this exception's .partial: sys.last_value.partial")
        raise
    finally:
        progress.close()
    assert search.best is not None
    tori, worst, size = search.best
    if tori.estimate > search.tol:
        reached = limits.out_of_reach(search.tol, tori.estimate)
        warnings.warn(
            f"{reached}, in {setup.model.unknowns[worst]}, which moves by {size:.2g}", AccuracyWarning, stacklevel=3
        )
    logger.info("solved on %d tori, keeping %d terms", tori.count, len(tori.expansion.terms))
    return Solution(problem, tori)
