"""Finds a periodic response in pieces: from where Newton's method starts, and what to say when it fails."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import core
from ..errors import FBIWarning, ProblemError, UniquenessWarning
from .failures import Failure
from .forced_system import ForcedSystem, most_pieces
from .free_directions import FreeDirections, find_free_directions
from .guesses import Guess
from .stability import count_neutral
from .waveforms import Found, Waveform

Outcome = core.Outcome
_NEWTON_STEPS = 30
# A pivot this small in the period's equations prompts a look at the multipliers.
_SUSPECT_PIVOT = 1e-5
# With a larger error than this, a result is refused rather than given with a warning.
_WORST_ERROR = 1e-3
# The search ends after this many steps of a small system, or as much work on a large one.
_MOST_WORK = 4e5
# Between tries of Newton's method: the periods for which transients die, and how far slow modes are hurried.
_RELAXATIONS = ((4, 0.0), (20, 0.0), (15, 0.9), (15, 0.99), (15, 0.999), (15, 0.99999), (100, 0.0), (500, 0.0))
# With more than this in a period, and ten times as many as before, the state is taken to chatter.
_MANY_SWITCHINGS = 100
_NO_FREE_DIRECTIONS = np.empty(0)
_OTHER_BRANCH = (
    FBIWarning,
    "Newton's method did not converge from the guess, so this solution was reached by letting transients die. It "
    "may lie on another branch",
)


class PiecewiseSolver:
    """One search for a solution. It remembers the first failure, which is the one that the user's guess met."""

    def __init__(self, system: ForcedSystem, guess: Guess) -> None:
        self.system, self.guess, self.samples = system, guess, guess.samples()
        interpreted = system.interpreted
        self.march = core.March(system.survey, interpreted.derivatives, interpreted.rule.is_linear, most_pieces())
        self.shooting = core.Shooting(self.march, _NO_FREE_DIRECTIONS)
        self.free: FreeDirections | None = None
        self.failure: Failure | None = None
        # Whether the last try found a solution that is not isolated, so that looking further would mislead.
        self.is_one_of_many = False
        self.earlier_steps = 0

    @property
    def steps(self) -> int:
        return self.earlier_steps + self.shooting.steps

    def solve(self, *, on_branch: bool) -> Found | None:
        """Newton's method from the guess; then with free directions fixed; then from elsewhere.

        If the user's guess was `on_branch`, a solution from elsewhere comes with a warning.
        """
        self.restart()
        if found := self.newton():
            return found
        self.free = find_free_directions(self.system, self.samples.mean(axis=0))
        if self.free:
            self.earlier_steps, self.shooting = self.steps, core.Shooting(self.march, self.free.table())
            self.failure = None
            self.restart()
            if found := self.newton():
                return found
        for _ in () if self.system.interpreted.rule.is_linear or self.is_one_of_many else self.other_starts():
            if found := self.newton():
                return found._replace(notes=(*found.notes, _OTHER_BRANCH)) if on_branch else found
            if self.is_one_of_many or self.march.attempts * (1 + len(self.guess.first) ** 2 / 30) > _MOST_WORK:
                break
        return None

    def restart(self, phase: float = 0.0) -> None:
        self.shooting.start(self.samples, 1 if self.guess.is_constant else 8, phase * self.system.period)

    def other_starts(self) -> Iterator[None]:
        """Put the shooting in one state after another. Only a guess of zero, or none, is left behind."""
        fewest = self.failure.switchings if self.failure else 0
        for phase in (0.0, 0.29, 0.57, 0.83):
            self.restart(phase)
            if phase:
                yield
                self.restart(phase)
            # Hurrying may throw the state far off, so plain transients go on from where they last were.
            plain = reached = self.shooting.first_state()
            for periods, share in _RELAXATIONS[: 2 if phase else None]:
                self.shooting.start(reached if share else plain, 1, phase * self.system.period)
                if self.shooting.relax(periods, share) == Outcome.FOUND:
                    reached, fewest = self.shooting.first_state(), min(fewest, self.march.switchings)
                    plain = plain if share else reached
                    yield
                elif not share:
                    # Transients are given up when they need ever more pieces, which switchings may be the cause of.
                    if (march := self.march).switchings > max(_MANY_SWITCHINGS, 10 * fewest):
                        self.failure = Failure(Outcome.CHATTERS, march.time, march.switch, march.switchings, 0.0, None)
                    break
        if self.samples.any():
            return
        count, random = len(self.guess.first), np.random.default_rng(0)
        starts = [np.full(count, value) for value in (1.0, -1.0, 0.1, 10.0, 1e-3, 1e3)]
        starts += [size * random.normal(size=count) for size in np.resize([1.0, 3.0, 0.3, 10.0, 100.0, 0.01], 24)]
        for start in starts:
            for periods in (0, 6):
                self.shooting.start(start[None], 1, 0.0)
                if self.shooting.relax(periods, 0.0) == Outcome.FOUND:
                    yield

    def waveform(self) -> Waveform | None:
        """The last whole sweep, if there was one."""
        table, system = self.shooting.pieces(), self.system
        return Waveform(table, False, system.model.program.unknowns, system.period) if len(table) else None

    def newton(self) -> Found | None:
        shooting, march = self.shooting, self.march
        outcome, waveform = shooting.solve(self.system.tol, _NEWTON_STEPS), self.waveform()
        if (converged := outcome == Outcome.FOUND) and waveform:
            if not self.is_unique(waveform):
                outcome = Outcome.NOT_ISOLATED
            elif shooting.error <= max(_WORST_ERROR, self.system.tol):
                shooting.compare_periods()
                self.system.require_periodic()
                return self.without_drift(self.free, waveform) if self.free else Found(waveform, shooting.error)
        self.is_one_of_many = outcome == Outcome.NOT_ISOLATED and (converged or shooting.closes())
        if self.failure is None or self.is_one_of_many or outcome == Outcome.CHATTERS:
            time = march.forced_at if outcome in (Outcome.FOUND, Outcome.NOT_CLOSED) else march.time
            self.failure = Failure(outcome, time, march.switch, march.switchings, shooting.error, waveform)
        return None

    def is_unique(self, waveform: Waveform) -> bool:
        """Whether the multipliers of 1 are just those of the free directions, if any were fixed.

        One that is not fixed leaves a small pivot, unless the mesh is coarse because a state is constant.
        """
        noise = self.shooting.noise_level
        if self.free:
            return count_neutral(self.system, waveform, defective=True) >= len(self.free.values)
        # From outside, Newton's method creeps up to the edge of the states that stick for good.
        if self.shooting.error > self.system.tol and waveform.stuck_on(len(self.system.terms)) is not None:
            return self.shooting.least_pivot > 1e-3
        if (
            self.shooting.least_pivot > _SUSPECT_PIVOT
            and self.system.survey.is_forced
            and not self.shooting.has_still_state()
        ):
            return True
        return not count_neutral(self.system, waveform, defective=noise > 1e-6 or not self.system.survey.is_forced)

    def without_drift(self, free: FreeDirections, waveform: Waveform) -> Found:
        jumps, sizes = map(np.array, self.shooting.drifts())
        relative = float((np.abs(jumps) / np.where(sizes > 0, sizes, 1.0)).max())
        if relative > max(self.system.tol, 4 * self.shooting.error):
            raise ProblemError(f"there is no periodic solution: {free.drift(jumps / self.system.period)}")
        return Found(waveform, max(self.shooting.error, relative), ((UniquenessWarning, free.warning()),))
