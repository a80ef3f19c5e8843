"""A quick march that finds which switches a solution crosses, and whether one of them ends it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.names import list_names
from ...codegen.program import Switch
from ...solution.patches import Series
from ..patchy.diagnosis import Cause, Drift, Stall, Trouble
from ..patchy.disc import solve_disc
from ..patchy.free import drift
from ..patchy.preparation import Setup
from ..patchy.refinement import fails_to_close
from ..patchy.stepping import SOLVED, Steppers
from .watch import SwitchWatch

# As parts of the radius: the widest and the narrowest step, and the first one from a kink at the centre.
WIDEST, NARROWEST, FIRST_STEP = 1 / 16, 1e-6, 1e-8
_NODES, _MOST_NODES, SURVEY_ORDER = 128, 2048, 4
# The states may miss their first-order prediction by this part of their change, and still be on the same branch.
_SURPRISE = 0.3
_TURNS = np.arange(64) / 64


class Survey(NamedTuple):
    """What was found out to the last of `orbits`.

    Attributes:
        terms: The terms whose switches the solution crosses on the way; empty if there are none.
        stall: What stopped the march, if anything.
        cause: The switch that did so, in words, if it was one.
    """

    orbits: list[core.Orbit]
    terms: str
    stall: Stall | None = None
    cause: Cause | None = None


def sizes_of(orbit: core.Orbit) -> np.ndarray:
    """Each unknown's largest distance from the operating point so far; infinite if it is constant."""
    scale, still = orbit.measures[core.Measure.SCALE], orbit.measures[core.Measure.STILL]
    return np.where(scale > still, scale, np.inf)


class _Surveyor:
    def __init__(self, setup: Setup, radius: float) -> None:
        self.setup, self.radius, self.watch = setup, radius, SwitchWatch(setup, radius)
        self.steppers, self.nodes = Steppers(setup, SURVEY_ORDER, core.Patches.ONE_SIDED), _NODES
        self.orbits = [solve_disc(setup, 1, WIDEST * radius)[0]]
        # For each switch, the first of the orbits that crosses it, and where.
        self.onsets: dict[Switch, tuple[int, str]] = {}
        self.jump: tuple[Switch, str] | None = None

    def run(self) -> Survey:
        width = (FIRST_STEP if self.setup.linear.kinks else WIDEST) * self.radius
        while (inner := self.orbits[-1]).radius < self.radius:
            radius = inner.radius + width if inner.radius + 1.05 * width < self.radius else self.radius
            if trouble := self._step(inner, radius):
                if width < max(NARROWEST * inner.radius, 0.1 * FIRST_STEP * self.radius):
                    return self._ended(Stall(inner, trouble), width)
                width *= 0.4
            else:
                width = min(1.5 * width if inner.radius else self.radius, WIDEST * self.radius)
        return Survey(self.orbits, self.terms(len(self.orbits)))

    def _step(self, inner: core.Orbit, radius: float) -> Trouble | None:
        self.jump = None
        orbit = self.steppers.step(inner, radius, nodes=self.nodes, accuracy=1e-10)
        if orbit.status != SOLVED:
            return Trouble.NOT_FINITE if orbit.status == core.Status.NOT_FINITE else Trouble.NEWTON
        crossed = self.watch.crossed(orbit)
        new = crossed.keys() - self.onsets.keys()
        self.jump = self.watch.jump(inner, orbit) if crossed else None
        if self.jump:
            return Trouble.NEWTON
        # A state may start to move with no slope, at the centre or where a switch is first met.
        starts = (new or not inner.radius) and orbit.scale < 2e-3 * self.radius
        if self._surprise(inner, orbit) > _SURPRISE and not starts:
            return Trouble.WIDTH
        if orbit.relative_error(core.Measure.ANGULAR) > (3e-3 if crossed else 1e-6) and self.nodes < _MOST_NODES:
            self.nodes *= 2
            return self._step(inner, radius)
        if fails_to_close(orbit, 1e-6):
            return Trouble.GAP
        if reason := drift(self.setup.linear, orbit, 1e-6):
            raise Drift(inner, reason)
        self.onsets |= {switch: (len(self.orbits), crossed[switch]) for switch in new}
        self.orbits.append(orbit)
        return None

    def _surprise(self, inner: core.Orbit, orbit: core.Orbit) -> float:
        chart, states = self.setup.chart, len(self.setup.linear.model.states)
        before, predicted, found = (
            (Series.of(one).on_orbit(chart, _TURNS, offset=offset)[1] / sizes_of(orbit))[:, :states]
            for one, offset in ((inner, 0.0), (inner, orbit.scale), (orbit, 0.0))
        )
        return float(np.abs(found - predicted).max() / max(np.abs(found - before).max(), 1e-3))

    def terms(self, count: int) -> str:
        """The terms that the first `count` orbits cross."""
        terms = sorted({switch.term for switch, (index, _) in self.onsets.items() if index < count})
        return list_names(terms) if terms else ""

    def _ended(self, stall: Stall, width: float) -> Survey:
        """Blame a jump, or a switch that the solution has only just met or is about to."""
        orbits, model = self.orbits, self.setup.linear.model
        recent = {s: onset for s, onset in self.onsets.items() if orbits[onset[0]].radius > 0.99 * stall.orbit.radius}
        if stall.orbit.radius:
            ahead = self.watch.crossed(stall.orbit, offset=10 * width)
        else:
            ahead = dict.fromkeys(self.setup.linear.kinks, "the operating point")
        recent |= {switch: (len(orbits), place) for switch, place in ahead.items() if switch not in self.onsets}
        if self.jump:
            (switch, outcome), count = self.jump, len(orbits)
        elif recent and stall.trouble is not Trouble.GAP:
            switch = min(recent, key=lambda switch: recent[switch][0])
            count, place = recent[switch]
            outcome = f"saturates or switches near {place}, and no steady state was found beyond"
        else:
            return Survey(orbits, self.terms(len(orbits)), stall)
        text = f"{switch.term} in {model.row_name(switch.row)} {outcome}"
        return Survey(orbits[:count], self.terms(count), stall, Cause("switch", text))


def survey(setup: Setup, radius: float) -> Survey:
    surveyor = _Surveyor(setup, radius)
    try:
        return surveyor.run()
    except Drift as stall:
        return Survey(surveyor.orbits, surveyor.terms(len(surveyor.orbits)), stall)
