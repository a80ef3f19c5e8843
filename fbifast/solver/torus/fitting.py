"""Solves on one domain: interpolates, measures the error between the nodes, and tightens until it meets `tol`."""

from __future__ import annotations

import itertools
import logging
import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...solution.domain import scattered
from ...solution.tori import Tori
from .cells import Solved, joined, solve_cells
from .crew import Crew
from .interpolation import Aim
from .obstacle import Obstacle, TooLarge
from .resonance import passages
from .solvers import Solvers
from .switches import crossings

logger = logging.getLogger(__name__)

# The largest error on the tori that are checked, times this, is the estimate.
SAFETY = 4.0
# The shares of `tol` for the tori that are not solved, for the error on one torus, and for the terms left out.
_UNSOLVED, _TORUS, _LEFT_OUT = 0.25, 0.03, 1.0
_ROUNDS = 3
_CORNERS = 8
# Past a kink the harmonics fall slowly, and those beyond the grid add up to far more than the last one on it. The
# surpluses fall slowly too, but each lies in another place, so they do not add up.
_UNSOLVED_PAST_KINK, _TORUS_PAST_KINK = 1.2, 0.004
# A cubic through tori of one or two digits.
_CRUDE = Aim(accuracy=0.02, threshold=1e6, forced=2)

# A torus to check: its levels, and how many more harmonics it gets than it is expected to need.
Place = tuple[Array, int]


class Fit(NamedTuple):
    """A solution, its least accurate unknown, and how far that moves."""

    tori: Tori
    worst: int
    size: float


@lru_cache(maxsize=32)
def corners(oscillators: int, constants: int) -> Array:
    """The levels of the outermost tori at the ends of the ranges; of a spread of them, if there are many."""
    if 2**constants <= _CORNERS:
        ends = np.array(list(itertools.product((1.0, -1.0), repeat=constants)))
    else:
        ends = np.where(scattered(_CORNERS, constants) < 0.5, 1.0, -1.0)
    return np.hstack([np.ones((len(ends), oscillators)), ends])


@lru_cache(maxsize=32)
def _between(oscillators: int, constants: int, count: int) -> Array:
    """Levels off the nodes. An error that is made along one axis is largest at the ends of the others."""
    axes = oscillators + constants
    cube = scattered(count, axes)
    levels = np.hstack([np.cos(1.5 * cube[:, :oscillators]), np.cos(np.pi * cube[:, oscillators:])])
    for row, point in enumerate(levels[: count - 2]):
        ends = np.arange(axes) != row % axes
        point[ends] = np.where(point[ends] < 0, -1, 1)
    # No node has an amplitude near zero, so the error peaks there too.
    levels[range(oscillators), range(oscillators)] = 0.02
    return levels


def _places(cells: list[Solved], oscillators: int, thorough: bool) -> list[Place]:
    """The corners of each cell, on finer grids, and some tori between its nodes."""
    constants, places = len(cells[0].cell), []
    # With no oscillator a check is one small equation, and there are no phases to sample.
    count = (2 + 2 * (oscillators + constants)) * (4 if thorough or not oscillators else 1)
    for one in cells:
        low, high = np.reshape([(-1.0, 1.0)] * oscillators + list(one.cell), (-1, 2)).T
        # A seam belongs to the cell above it.
        middle, half = (low + high) / 2, (high - low) / 2 * np.where(high < 1, 1 - 1e-6, 1)
        places += [(levels, 2) for levels in middle + half * corners(oscillators, constants)]
        places += [(levels, 0) for levels in middle + half * _between(oscillators, constants, count)]
    return places


def _interpolate(solvers: Solvers, crew: Crew, aim: Aim, left_out: float) -> tuple[Tori, list[Solved]]:
    """A solution with no estimate yet."""
    linear, coordinates = solvers.setup.linear, solvers.coordinates
    cells = solve_cells(solvers, crew, aim, left_out)
    slack = 1e-8 + 100 * solvers.chart_error + 1e-15 * (np.abs(coordinates.matrix) @ np.abs(coordinates.middle)).max()
    expansion, count = joined(cells, solvers.oscillators), sum(one.torus_count for one in cells)
    return Tori(linear.origin, linear.centre, coordinates, expansion, float(slack), math.inf, count), cells


def _solve_again(crew: Crew, tori: Tori, cells: list[Solved], places: list[Place]) -> list[core.Torus]:
    """The tori at some places, whose surpluses are the solution's errors there."""
    compiled, found = tori.expansion.compiled, dict[int, core.Torus]()

    def job(levels: Array, margin: int, solver: core.TorusSolver) -> core.Torus:
        outermost = next(one for one in cells if len(cells) == 1 or one.holds(levels)).outermost
        return solver.solve(levels, (), outermost, (), compiled, True, margin)

    for which, place in enumerate(places):
        crew.submit(partial(job, *place), partial(found.__setitem__, which))
    crew.finish()
    return [found[which] for which in range(len(places))]


def _kinks(solvers: Solvers, tori: Tori) -> list[Place]:
    """The tori that touch each kink, and lie deepest beyond it with enough harmonics to see it.

    A jump ends the solution.
    """
    found, d = crossings(solvers.setup, tori), solvers.oscillators
    for crossing in found:
        if crossing.jumps or crossing.switch.row < 0:
            raise crossing.obstacle(solvers.setup)
    rest = solvers.extent.rest_levels
    first = [
        (np.maximum(rest + one.reach * (one.levels - rest), [1e-3] * d + [-1] * solvers.constants), 2) for one in found
    ]
    return first + [(one.levels, int(min(4 / math.sqrt(one.depth), 200))) for one in found]


def _resonances(solvers: Solvers, tori: Tori) -> list[Place]:
    if not len(solvers.setup.linear.nearby_zeros):
        return []
    d, margin = solvers.oscillators, 6 if solvers.oscillators < 3 else 2
    harmonics = tori.expansion.terms[:, : 2 * d : 2].max(axis=0, initial=0) // 2 + margin
    found = passages(solvers.setup, solvers.coordinates, tori, corners(d, solvers.constants), harmonics, 16)
    return [(passage.levels, margin) for passage in found]


def _moving(solvers: Solvers, sizes: Array, noise: Array) -> np.ndarray:
    """Which unknowns are not constant. One that moves by no more than its rounding is, unless that is amplified."""
    linear, moving = solvers.setup.linear, sizes > 100 * noise
    if len(linear.nearby_zeros):
        units = linear.scaling[1][: len(sizes)]
        moving |= noise > 1e-9 * (np.abs(linear.origin[: len(sizes)]) + units * (sizes / units).max())
    return moving & (sizes > 0)


def _round(solvers: Solvers, tol: float, attempt: int, kinked: bool) -> tuple[Fit, float]:
    """A fit aimed at `tol`, and the part of its estimate that rounding does not explain."""
    d, shown = solvers.oscillators, solvers.setup.model.shown
    accuracy, threshold = (_TORUS_PAST_KINK, _UNSOLVED_PAST_KINK) if kinked else (_TORUS, _UNSOLVED)
    accuracy, threshold = accuracy * tol, threshold * tol
    # A later round also starts from finer grids, in case a harmonic was mistaken for a lower one.
    with solvers.crew(accuracy, 7 * attempt * (d < 3)) as crew:
        tori, cells = _interpolate(solvers, crew, Aim(accuracy, threshold, 1 + 2 * attempt), _LEFT_OUT * tol)
        kinks, resonances = _kinks(solvers, tori), _resonances(solvers, tori)
        places = kinks + _places(cells, d, thorough=bool(kinks))
        checked = _solve_again(crew, tori, cells, places + resonances)
    for torus in checked:
        solvers.accept(torus, accuracy)
    measures = np.array([torus.measures for torus in checked])[..., :shown]
    # At a resonance, rounding is amplified in the check and not in the solution.
    peaks, checks = measures[len(places) :], measures[: len(places)].max(axis=0)
    hidden = np.where(peaks[:, 2] > 50 * peaks[:, 1], peaks[:, 2], 0).max(axis=0, initial=0)
    # The solution passes through the operating point, unless it has followed another branch.
    at_rest = tori.evaluator()(tori.centre, 0, shown, False, core.Outside.EXTRAPOLATE) - tori.origin[:shown]
    errors = np.max([checks[2], hidden, np.abs(at_rest)], axis=0)
    scale, noise = np.max([checks[:2], *(one.measures[:, :shown] for one in cells)], axis=0)
    scale = np.maximum(scale, errors)
    relative = SAFETY * errors / np.where(_moving(solvers, scale, noise), scale, np.inf)
    worst = int(relative.argmax())
    tori = replace(tori, estimate=float(relative[worst]) + 10 * solvers.chart_error)
    logger.debug("%d tori and %d terms: error estimate %.1e", tori.count, len(tori.expansion.terms), tori.estimate)
    return Fit(tori, worst, float(scale[worst])), float(relative[errors > 50 * noise].max(initial=0))


def fit(solvers: Solvers, tol: float, *, kinked: bool) -> Fit:
    """Its estimate exceeds `tol` only if rounding does. Raises an Obstacle otherwise."""
    aim = min(max(tol, 1e-15), 1e-2)
    for attempt in range(_ROUNDS):
        try:
            found, avoidable = _round(solvers, aim, attempt, kinked)
        except TooLarge as large:
            if not (large.nodes and solvers.make_room(large.nodes)):
                raise
            found, avoidable = _round(solvers, aim, attempt, kinked)
        if avoidable <= max(tol, 1e-13):
            return found
        aim *= min(0.5, 0.7 * tol / avoidable) if kinked else min(0.15, max(0.2 * tol / avoidable, 0.01))
    raise Obstacle("resolution", f"the error between the nodes stays at {avoidable:.1e}, however they are refined")


def sketch(solvers: Solvers) -> Tori:
    """A solution of about one digit, unchecked."""
    with solvers.crew(_CRUDE.accuracy) as crew:
        return _interpolate(solvers, crew, _CRUDE, _CRUDE.accuracy)[0]
