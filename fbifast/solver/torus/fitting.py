"""Solves on one domain: interpolates, measures the error between the nodes, and tightens until it meets `tol`."""

from __future__ import annotations

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...checks.memory import available_memory
from ...solution.domain import scattered
from ...solution.tori import Tori
from .charts import coordinates_of
from .compression import compress
from .crew import Crew, thread_count
from .interpolation import SparseGrid, solve_alone
from .obstacle import Obstacle, TooLarge
from .preparation import Extent, Setup
from .resonance import passages
from .switches import crossings

logger = logging.getLogger(__name__)

# The largest error on the tori that are checked, times this, is the estimate.
SAFETY = 2.0
# The shares of `tol` for the surplus that ends refinement, for the error on one torus, and for the terms left out.
_SURPLUS, _TORUS, _LEFT_OUT = 0.5, 0.02, 0.4
_ROUNDS = 3
_CORNERS = 8
_CRUDE = 0.3
# Asking the system for its free memory takes as long as a small solve, so that waits until this is not enough.
_MODEST_BYTES = 1 << 26


class Fit(NamedTuple):
    """A solution, its least accurate unknown, and how far that moves."""

    tori: Tori
    worst: int
    size: float


class Failed(Obstacle):
    """No solution was found on a torus."""

    def __init__(self, torus: core.Torus) -> None:
        cause, text = _ENDINGS[core.Ending(torus.ending)]
        super().__init__(cause, text, float(torus.path[-1, 0]) if len(torus.path) else None)
        self.torus = torus


_ENDINGS = {
    core.Ending.OUT_OF_DOMAIN: ("function domain", "a function leaves its domain or overflows"),
    core.Ending.NO_INVERSE: ("no convergence", "the equations averaged over a torus are singular"),
    core.Ending.NO_CONTRACTION: ("no convergence", "Newton's method fails however short the step"),
    core.Ending.STAGNATED: ("no convergence", "the iteration for Newton's step stagnates"),
    core.Ending.TOO_SHARP: ("resolution", "the solution varies too sharply round a torus for the finest grid"),
}


def bytes_per_node(setup: Setup) -> float:
    """What one thread's workspace takes for each node of a torus, with Krylov spaces of a usual size."""
    count, half = setup.system.unknowns, setup.system.bandwidth
    band = min(3 * half + 1, count) + half / 2
    return 8.0 * (count * (28 + band) + len(setup.model.program.columns) / 2 + len(setup.linear.centre) + 4)


def corners(oscillators: int, constants: int) -> Array:
    """The levels of the outermost tori at the ends of the ranges; of a spread of them, if there are many."""
    if 2**constants <= _CORNERS:
        ends = np.array(list(itertools.product((1.0, -1.0), repeat=constants)))
    else:
        ends = np.where(scattered(_CORNERS, constants) < 0.5, 1.0, -1.0)
    return np.hstack([np.ones((len(ends), oscillators)), ends])


def _between(oscillators: int, constants: int, count: int) -> Array:
    """Levels off the nodes. An error that is made along one axis is largest at the ends of the others."""
    axes = oscillators + constants
    cube = scattered(count, axes)
    levels = np.hstack([np.cos(1.5 * cube[:, :oscillators]), np.cos(np.pi * cube[:, oscillators:])])
    for row, point in enumerate(levels[: count - 2]):
        ends = np.arange(axes) != row % axes
        point[ends] = np.where(point[ends] < 0, -1, 1)
    return levels


class Fitting:
    """One domain's attempts, whose tori may have `numbers` entries in all. `report` is told what part is done."""

    def __init__(self, setup: Setup, extent: Extent, numbers: float, report: Callable[[float], None]) -> None:
        self.setup, self.extent, self._numbers, self._report = setup, extent, numbers, report
        self.oscillators, self.constants = len(extent.radii), len(extent.ranges)
        self._grid: SparseGrid | None = None
        self._most_nodes, self._threads, least = 0, thread_count(), 8 * 7 ** max(self.oscillators - 1, 0)
        if not (self._make_room(_MODEST_BYTES, least) or self._make_room(available_memory(), least)):
            raise TooLarge(self._bytes(least))
        self.coordinates, self._chart_error = coordinates_of(setup, extent)
        linear, free, units = setup.linear, setup.linear.free, setup.linear.scaling[1]
        self._conditions, self._slack_rows = np.empty((0, len(units))), []
        if free:
            # Any gain will do that leaves the bordered matrix regular; this one is of the size of its other entries.
            gains = 0.7 * linear.frequency * units[free.rows] / np.abs(free.conditions * units).max(axis=1)
            self._conditions, self._slack_rows = free.conditions * gains[:, None], free.rows.tolist()

    def _make_room(self, memory: float, nodes: int) -> bool:
        """Allow the grids that half this much memory holds. Returns whether that newly allows `nodes`."""
        fitting = 0.5 * memory / bytes_per_node(self.setup)
        before, self._most_nodes = self._most_nodes, int(min(fitting, self._numbers / 20 / self.setup.system.unknowns))
        if memory != _MODEST_BYTES:
            # A grid may yet grow tenfold, and each thread has one.
            self._threads = max(1, min(self._threads, int(0.1 * fitting / nodes)))
        return before < nodes <= self._most_nodes

    def _bytes(self, nodes: int) -> float:
        """At least: the workspace, and the tori of degree up to two."""
        axes = self.oscillators + self.constants
        return nodes * (2 * bytes_per_node(self.setup) + 4.0 * (axes + 1) * (axes + 2) * self.setup.system.unknowns)

    def _crew(self, accuracy: float, least_harmonics: int = 0) -> Crew:
        linear, coordinates, rest = self.setup.linear, self.coordinates.compiled, self.extent.rest_levels
        (rows, units), most_harmonics = linear.scaling, 1023 if self.oscillators == 1 else 255
        border = self._conditions, self._slack_rows, 1.37e-3 * linear.frequency * bool(self._slack_rows)

        def new_solver() -> core.TorusSolver:
            equations = core.TorusEquations(self.setup.system, coordinates, rows, *border)
            return core.TorusSolver(equations, units, rest, accuracy, least_harmonics, most_harmonics, self._most_nodes)

        return Crew(new_solver, self._threads, self._tick)

    def _tick(self) -> None:
        if self._grid:
            self._report(len(self._grid.tori) / self._grid.expected)

    def _accept(self, accuracy: float, torus: core.Torus) -> None:
        if torus.ending == core.Ending.TOO_SHARP and torus.nodes > self._most_nodes:
            raise TooLarge(self._bytes(torus.nodes), torus.nodes)
        if torus.ending:
            raise Failed(torus)
        if free := self.setup.linear.free:
            scale, noise, _ = torus.measures
            if (np.abs(torus.slacks[0]) > np.abs(self._conditions) @ (10 * accuracy * scale + 100 * noise)).any():
                place = self.setup.describe_torus(self.coordinates, torus.levels)
                raise Obstacle("drift", f"there is no steady state at {place}: {free.drift(torus.slacks[0])}")

    def _interpolate(self, crew: Crew, tol: float, forced: int) -> tuple[Tori, Array]:
        """A solution with no estimate yet, and the size and rounding of each unknown."""
        linear, model, coordinates, d = self.setup.linear, self.setup.model, self.coordinates, self.oscillators
        names = [f"{'the amplitude of ' * (axis < d)}{model.exogenous[i]}" for axis, i in enumerate(self.extent.states)]
        accept = partial(self._accept, _TORUS * tol)
        self._grid = grid = SparseGrid(
            crew, names, d, model.shown, accept, threshold=_SURPLUS * tol, forced=forced, numbers=self._numbers
        )
        grid.grow()
        scale, noise, _ = measures = np.max([torus.measures for torus in grid.tori.values()], axis=0)
        expansion = compress(crew, grid.tori, d, _LEFT_OUT * tol * scale, 0.1 * noise)
        slack = 1e-8 + 100 * self._chart_error + 1e-15 * (np.abs(coordinates.matrix) @ np.abs(coordinates.middle)).max()
        return Tori(linear.origin, linear.centre, coordinates, expansion, slack, math.inf, len(grid.tori)), measures[:2]

    def _solve_again(self, crew: Crew, tori: Tori, places: list[tuple[Array, int]], accuracy: float) -> Array:
        """The measures, (places, 3, N), of the tori at some levels, on grids with some more harmonics than expected.

        Each surplus is then the solution's error there.
        """
        assert self._grid is not None
        grid, compiled = self._grid.tori, tori.expansion.compiled
        outermost = [grid[index] for index in sorted(grid) if not any(index[: self.oscillators])]
        found: dict[int, core.Torus] = {}

        def job(levels: Array, margin: int, solver: core.TorusSolver) -> core.Torus:
            return solver.solve(levels, outermost, (), compiled, True, margin)

        for which, place in enumerate(places):
            crew.submit(partial(job, *place), partial(found.__setitem__, which))
        crew.finish()
        for which in range(len(places)):
            self._accept(accuracy, found[which])
        return np.array([found[which].measures for which in range(len(places))])

    def _kinks(self, tori: Tori) -> list[tuple[Array, int]]:
        """The torus that lies deepest beyond each kink, with enough harmonics to see it. A jump ends the solution."""
        found = crossings(self.setup, tori)
        for crossing in found:
            if crossing.jumps or crossing.switch.row < 0:
                raise Obstacle("switch", f"the solution reaches {crossing.describe(self.setup)}", crossing.reach)
        return [(crossing.levels, int(min(4 / math.sqrt(crossing.depth), 200))) for crossing in found]

    def _resonances(self, tori: Tori) -> list[tuple[Array, int]]:
        if not len(self.setup.linear.nearby_zeros):
            return []
        d, margin = self.oscillators, 6 if self.oscillators < 3 else 2
        harmonics = tori.expansion.terms[:, : 2 * d : 2].max(axis=0, initial=0) // 2 + margin
        found = passages(self.setup, self.coordinates, tori, corners(d, self.constants), harmonics, 16)
        return [(passage.levels, margin) for passage in found]

    def _round(self, tol: float, attempt: int) -> tuple[Fit, float]:
        """A fit aimed at `tol`, and the part of its estimate that rounding does not explain."""
        d, shown, accuracy = self.oscillators, self.setup.model.shown, max(_TORUS * tol, 1e-17)
        with self._crew(accuracy, 7 * attempt * (d < 3)) as crew:
            tori, measures = self._interpolate(crew, tol, 1 + 2 * attempt)
            places, resonances = self._kinks(tori), self._resonances(tori)
            count = (2 + 2 * len(self.extent.states)) * (4 if places else 1)
            places += [(levels, 2) for levels in corners(d, self.constants)]
            places += [(levels, 0) for levels in _between(d, self.constants, count)]
            checks = self._solve_again(crew, tori, places + resonances, accuracy)[..., :shown]
        # At a resonance, rounding is amplified in the check and not in the solution.
        peaks, checks = checks[len(places) :], checks[: len(places)].max(axis=0)
        hidden = np.where(peaks[:, 2] > 50 * peaks[:, 1], peaks[:, 2], 0).max(axis=0, initial=0)
        # The solution passes through the operating point, unless it has followed another branch.
        at_rest = tori.evaluator()(tori.centre, 0, shown, False, core.Outside.EXTRAPOLATE) - tori.origin[:shown]
        errors = np.max([checks[2], hidden, np.abs(at_rest)], axis=0)
        scale, noise = np.maximum(measures[:, :shown], checks[:2])
        # An unknown that moves by no more than its rounding is constant, and has no relative error.
        scale = np.where(np.maximum(scale, errors) > 100 * noise, np.maximum(scale, errors), np.inf)
        relative = SAFETY * errors / scale
        worst = int(relative.argmax())
        tori = replace(tori, estimate=float(relative[worst]) + 10 * self._chart_error)
        logger.debug("%d tori and %d terms: error estimate %.1e", tori.count, len(tori.expansion.terms), tori.estimate)
        return Fit(tori, worst, float(scale[worst])), float(relative[errors > 50 * noise].max(initial=0))

    def fit(self, tol: float) -> Fit:
        """Its estimate exceeds `tol` only if rounding does. Raises an Obstacle otherwise."""
        aim = min(tol, 1e-2)
        for attempt in range(_ROUNDS):
            try:
                fit, avoidable = self._round(aim, attempt)
            except TooLarge as large:
                if not (large.nodes and self._make_room(available_memory(), large.nodes)):
                    raise
                fit, avoidable = self._round(aim, attempt)
            if avoidable <= tol:
                return fit
            aim *= min(0.3, max(0.3 * tol / avoidable, 0.01))
        raise Obstacle("resolution", f"the error between the nodes stays at {avoidable:.1e}, however they are refined")

    def sketch(self) -> Tori:
        """A solution of about one digit, unchecked."""
        with self._crew(_TORUS * _CRUDE) as crew:
            return self._interpolate(crew, _CRUDE, 1)[0]

    def probe(self) -> list[core.Torus]:
        """Follow the solution from the operating point to each corner, at a loose tolerance."""
        found: dict[int, core.Torus] = {}
        with self._crew(1e-4) as crew:
            for which, levels in enumerate(corners(self.oscillators, self.constants)):
                crew.submit(partial(solve_alone, levels.tolist()), partial(found.__setitem__, which))
            crew.finish()
        return [found[which] for which in sorted(found)]
