"""Solves on the domain asked for, or else finds a smaller one that will do, and says why."""

from __future__ import annotations

import logging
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
from .fitting import Fit, Fitting
from .obstacle import Obstacle, TooLarge
from .preparation import Extent, Setup, prepare, warn_of_choices
from .switches import crossings

logger = logging.getLogger(__name__)

# The size allowed to the tori of an attempt that may well be hopeless: in all, and at least for each unknown.
_TRIAL_NUMBERS, _TRIAL_NUMBERS_EACH = 2e7, 2e5
_TRIALS = 10
# The search for the largest domain ends once it is known to within this ratio.
_CLOSE = 1.04
_SECONDS_AFTER_INTERRUPT = 0.5


class _Search:
    """Attempts at parts of one domain. `best` is the largest that has been solved, which is `low` of the whole."""

    def __init__(self, setup: Setup, extent: Extent, tol: float) -> None:
        self.setup, self.extent, self.tol = setup, extent, tol
        self.numbers = max(_TRIAL_NUMBERS, _TRIAL_NUMBERS_EACH * setup.system.unknowns)
        self.best: Fit | None = None
        self.low, self.high = 0.0, 1.0

    def attempt(self, part: float, numbers: float, report: Callable[[float], None]) -> None:
        self.best = Fitting(self.setup, self.extent.shrunk(part), numbers, report).fit(self.tol)
        self.low = part

    def is_smooth(self) -> bool:
        """Whether a crude solution crosses no switch. Refinement would chase one for as long as memory lasts."""
        if not self.setup.model.program.switches:
            return True
        with suppress(Obstacle):
            crude = Fitting(self.setup, self.extent, self.numbers, lambda done: None).sketch()
            return not any(crossing.reach < 0.8 for crossing in crossings(self.setup, crude))
        return True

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
                self.attempt(part, self.numbers, lambda done: None)
                hint = None
            except Obstacle as failure:
                self.high, hint = part, failure.reach if failure.cause == "switch" else None

    def hurry(self) -> None:
        """Solve ever larger parts, for a moment."""
        deadline = time.monotonic() + _SECONDS_AFTER_INTERRUPT

        def watch(done: float) -> None:
            if time.monotonic() > deadline:
                raise Obstacle("resolution", "the time is up")

        with suppress(Obstacle, KeyboardInterrupt):
            for part in (1 / 64, 1 / 8, 1 / 4, 1 / 2):
                if self.low < part < self.high:
                    self.attempt(part, self.numbers, watch)


def _too_large(setup: Setup, extent: Extent, tol: float, size: float) -> ProblemError:
    parts = f"{counted(len(extent.radii), 'oscillator')} and {counted(len(extent.ranges), 'constant')}"
    return ProblemError(
        f"a solve of {counted(setup.system.unknowns, 'unknown')} for {parts} to tol={tol:g} would need at least "
        f"{limits.format_bytes(size)} of memory, and {limits.format_bytes(available_memory())} is available; ask for "
        "a looser tol or a smaller domain, or use taylor"
    )


def _stopped(problem: ModelSource, search: _Search, obstacle: Obstacle) -> ContinuationError:
    partial = Solution(problem, search.best.tori) if search.best else None
    kept = (
        f"the error's .partial holds the solution out to {domain_of(partial).text}" if partial else "no part was solved"
    )
    return ContinuationError(
        f"stopped short of {search.extent.describe(search.setup.model.exogenous)}: {obstacle.text} ({kept})",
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
            smooth = search.is_smooth()
            search.attempt(1.0, float("inf") if smooth else search.numbers, report)
        except Obstacle as obstacle:
            if isinstance(obstacle, TooLarge) and smooth:
                raise _too_large(setup, extent, search.tol, obstacle.size) from None
            first, shown[0] = first_failure(setup, extent, search.numbers, obstacle), 0
            if first.cause == "drift" and not setup.model.program.switches:
                # In smooth equations, a drift anywhere is a drift everywhere.
                raise ProblemError(
                    f"{first.text}. Remove the mean that drives it, or add a leak or a restoring term"
                ) from None
            search.narrow(first, report)
            cause = explain(setup, extent, first, search.best and search.best.tori, search.low)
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
