"""Finds the kinks and jumps that a solution crosses."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...codegen.interpreter import in_use
from ...codegen.program import Switch
from ...model.model import ALL_STAGES
from ...solution.domain import scattered
from ...solution.tori import Tori
from .obstacle import Obstacle
from .preparation import Setup

# Only this many of the switches that samples come closest to are searched more finely.
_MOST_SEARCHED = 6
# That search uses only so many of the solution's largest terms.
_MOST_TERMS = 4000


class Crossing(NamedTuple):
    """A switch, on the way from the operating point to the place that lies deepest beyond it.

    Attributes:
        levels: That place's torus.
        depth: How far the switching function passes zero there, as a part of its range.
        reach: The part of the way at which it switches.
        jumps: Whether the equations were found to jump there.
    """

    switch: Switch
    levels: Array
    depth: float
    reach: float
    jumps: bool

    def obstacle(self, setup: Setup, leeway: float = 1.0) -> Obstacle:
        """`leeway` allows for a `reach` that was measured on a crude solution."""
        term = f"{self.switch.term} in {setup.model.row_name(self.switch.row)}"
        kink = f"the kink of {term}, which takes too many harmonics at this tol; a looser one may do"
        text = f"the solution reaches {f'the jump of {term}' if self.jumps else kink}"
        return Obstacle("switch", text, leeway * self.reach)


class _Survey:
    """A place is a row of levels and then turns."""

    def __init__(self, setup: Setup, tori: Tori, stretch: float) -> None:
        self.model, self.tori, self.evaluate = setup.model, tori, tori.evaluator()
        self.d, self.axes = len(tori.coordinates.radii), len(tori.coordinates.states)
        self.rest, self.stretch = tori.coordinates.levels(tori.coordinates.locate(tori.centre)), stretch
        self.switches = self.model.program.switches
        self.indices = np.array([switch.slot for switch in self.switches])
        self.at_rest = self.model.slots(tori.origin[:, None], tori.centre[:, None])[self.indices, 0]

    def levels(self, places: Array, part: Array | float = 1.0) -> Array:
        return self.rest + self.stretch * part * (places[..., : self.axes] - self.rest)

    def slots(self, places: Array, part: Array | float = 1.0) -> Array:
        coordinates = self.tori.coordinates
        w = coordinates.points(coordinates.on_torus(self.levels(places, part), places[:, self.axes :]))[0]
        unknowns = self.evaluate(w, 0, len(self.tori.origin), False, core.Outside.EXTRAPOLATE)
        return self.model.slots(unknowns.T, w.T, ALL_STAGES[:-1])

    def margins(self, slots: Array) -> Array:
        """(switches, places): positive on the operating point's side, and infinite on branches that are not taken."""
        values, rest = slots[self.indices], self.at_rest[:, None]
        cell = np.minimum(values - np.floor(rest), np.floor(rest) + 1 - values)
        floors = np.array([[switch.kind == "floor"] for switch in self.switches])
        margins = np.where(floors, cell, values * np.where(rest < 0, -1, 1))
        used = in_use(self.model.program, slots)[[switch.node for switch in self.switches]]
        return np.where(used & np.isfinite(margins), margins, np.inf)

    def clipped(self, places: Array) -> Array:
        places[:, : self.axes] = np.clip(places[:, : self.axes], [0] * self.d + [-1] * (self.axes - self.d), 1)
        return places

    def deepest(self, which: int, place: Array) -> Array:
        """A local minimum of one margin, by ever finer scatters of places round the best so far."""
        moves = np.vstack([0 * place, 2 * scattered(24 * len(place), len(place)) - 1])
        for width in 0.2 * 0.6 ** np.arange(12):
            places = self.clipped(place + width * moves)
            margins = self.margins(self.slots(places))[which]
            place = places[margins.argmin()]
        return place

    def passage(self, which: int, place: Array) -> tuple[float, bool]:
        """How far on the way to a place its margin turns negative, and whether the equations jump there."""
        low, high, places, layout = 0.0, 1.0, np.tile(place, (65, 1)), self.model.program.layout
        rows, sizes = slice(layout.rows, layout.rows + len(self.tori.origin)), np.zeros(len(self.tori.origin))
        for _ in range(6):
            parts = np.linspace(low, high, 65)
            slots = self.slots(places, parts[:, None])
            sizes = np.fmax(sizes, np.fmax.reduce(slots[layout.row_sizes :][: len(sizes)], axis=1))
            after = max(1, int((self.margins(slots)[which] < 0).argmax()))
            low, high = parts[after - 1], parts[after]
        return float(low), bool((np.abs(slots[rows, after] - slots[rows, after - 1]) > 1e-5 * sizes).any())


def _abridged(tori: Tori) -> Tori:
    expansion, sizes = tori.expansion, np.abs(tori.expansion.coefficients)
    if len(sizes) <= _MOST_TERMS:
        return tori
    kept = np.argsort((sizes / (sizes.max(axis=0) + 1e-300)).max(axis=1))[-_MOST_TERMS:]
    return replace(
        tori, expansion=replace(expansion, terms=expansion.terms[kept], coefficients=expansion.coefficients[kept])
    )


def crossings(setup: Setup, tori: Tori, stretch: float = 1.0) -> list[Crossing]:
    """The switches that are crossed within `stretch` times the domain, the earliest first."""
    if not setup.model.program.switches:
        return []
    survey, exact, found = _Survey(setup, _abridged(tori), stretch), _Survey(setup, tori, stretch), []
    d, axes = survey.d, survey.axes
    cube = scattered(min(256 * 2 ** min(axes, 4), max(128, 20_000_000 // setup.model.program.all_slots)), axes + d)
    # Half of all levels are at an end, where a switching function is most often extreme.
    places = survey.clipped(np.hstack([2 * cube[:, :d], 4 * cube[:, d:axes] - 2, cube[:, axes:]]))
    with np.errstate(all="ignore"):
        margins = survey.margins(survey.slots(places))
        least, most = margins.min(axis=1), np.where(margins < np.inf, margins, -np.inf).max(axis=1)
        spans = np.maximum(most, np.abs(survey.at_rest)) - least
        # A function that starts at zero and stays on the negative side does not switch either.
        closeness = np.where((spans > 0) & ((most > 0) | (survey.at_rest != 0)), least / spans, np.inf)
        for which in np.argsort(closeness)[:_MOST_SEARCHED]:
            if not closeness[which] < 0.25:
                break
            place = survey.deepest(which, places[margins[which].argmin()])
            margin = float(exact.margins(exact.slots(place[None]))[which, 0])
            if margin < -1e-10 * spans[which]:
                switch, (reach, jumps) = survey.switches[which], exact.passage(which, place)
                found.append(Crossing(switch, survey.levels(place), -margin / spans[which], reach, jumps))
    return sorted(found, key=lambda crossing: crossing.reach)
