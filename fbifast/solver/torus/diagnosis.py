"""Says why a domain cannot be solved, and names only a cause that it has tested for."""

from __future__ import annotations

import functools
import itertools
from contextlib import suppress

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...model.equilibrium import describe_point, exosystem_equations
from ...model.roots import Equations, find_root
from ...solution.tori import Tori
from .charts import coordinates_of
from .fitting import corners
from .obstacle import Obstacle
from .preparation import Extent, Setup
from .resonance import passages
from .solvers import Failed, Solvers, solve_alone
from .switches import Crossing, crossings

# A switch or a resonance is taken to be the cause if it lies within this ratio beyond the part that was solved.
_NEAR_SWITCH, _NEAR_RESONANCE = 1.15, 1.5
# And a saddle, if it lies within this part of the radius.
_NEAR_SADDLE = 0.2


def first_failure(setup: Setup, extent: Extent, work: float, obstacle: Obstacle) -> Obstacle:
    """Where a torus failed, the failure nearest to the operating point on the ways to the corners.

    Unlike the one that some thread happened to meet first, it is always the same.
    """
    if not isinstance(obstacle, Failed):
        return obstacle
    solvers, found = Solvers(setup, extent, work, lambda done: None), dict[int, core.Torus]()
    with solvers.crew(1e-4) as crew:
        for which, levels in enumerate(corners(solvers.oscillators, solvers.constants).tolist()):
            crew.submit(functools.partial(solve_alone, levels, ()), functools.partial(found.__setitem__, which))
        crew.finish()
    failures = [Failed(found[which]) for which in sorted(found) if found[which].ending]
    return min(failures, key=lambda failure: failure.reach or 1, default=Obstacle(obstacle.cause, obstacle.text))


def _branch_end(failed: Failed) -> Obstacle | None:
    """At a fold the solution stays bounded while its slope grows."""
    if failed.torus.ending in (core.Ending.OUT_OF_DOMAIN, core.Ending.TOO_SHARP) or len(failed.torus.path) < 3:
        return None
    parts, sizes, changes = failed.torus.path.T
    earlier = sizes[max(0, int(np.searchsorted(parts, 0.97 * parts[-1])) - 1)]
    if sizes[-1] > 10 * earlier:
        return Obstacle("no convergence", "the solution grows without bound")
    if changes[-1] / (parts[-1] - parts[-2]) * parts[-1] > 8 * sizes[-1]:
        return Obstacle(
            "fold", "the solution has a fold: it turns back, and no steady state continues it", failed.reach
        )
    return None


def _switch(setup: Setup, partial: Tori | None) -> Obstacle | None:
    found = crossings(setup, partial, _NEAR_SWITCH) if partial else []
    found = found or [Crossing(kink, np.empty(0), 1, 0, kink.kind != "kink") for kink in setup.linear.kinks]
    return min(found, key=lambda crossing: not crossing.jumps).obstacle(setup) if found else None


def _resonance(setup: Setup, extent: Extent, partial: Tori | None, solved: float) -> Obstacle | None:
    part, d = min(1, _NEAR_RESONANCE * solved or 1), len(extent.radii)
    with suppress(Obstacle):
        coordinates = coordinates_of(setup, extent.shrunk(part))[0]
        found = passages(setup, coordinates, partial, corners(d, len(extent.ranges)), np.full(d, 40), 24)
        for passage in [one for one in found if one.reach * part >= 0.99 * solved][:1]:
            names = [setup.model.exogenous[i] for i in extent.states[:d]]
            place = setup.describe_torus(coordinates, passage.levels)
            return Obstacle("resonance", f"a resonance at {place}: {passage.describe(names)}")
    return None


def _separatrix(setup: Setup, partial: Tori | None) -> Obstacle | None:
    """A saddle of a nonlinear oscillator just beyond the slowest point of its outermost orbit."""
    model, turns = setup.model, np.arange(256) / 256
    if partial is None:
        return None
    coordinates, d = partial.coordinates, len(partial.coordinates.radii)
    nonlinear = [i for i, chart in enumerate(coordinates.charts) if chart]
    for i, levels in itertools.product(nonlinear, corners(d, len(coordinates.ranges))):
        pair, plane = list(setup.structure.oscillators[i].states), coordinates.matrix[2 * i : 2 * i + 2]
        w = coordinates.points(coordinates.on_torus(levels, np.outer(turns, np.ones(d))))[0]
        speeds = np.linalg.norm(model.evaluate(np.tile(partial.origin, (len(w), 1)), w)[1] @ plane.T, axis=1)
        slowest = w[speeds.argmin()]

        def equations(point: Array, pair: list[int] = pair, slowest: Array = slowest) -> Equations:
            at = slowest.copy()
            at[pair] = point
            values, sizes, slopes = exosystem_equations(model, at)
            return Equations(values[pair], sizes[pair], slopes[np.ix_(pair, pair)])

        rest, found = find_root(equations, slowest[pair])
        near = found and np.linalg.norm(plane[:, pair] @ (rest - slowest[pair])) < _NEAR_SADDLE
        if near and np.linalg.det(equations(rest).jacobian) < 0:
            saddle = describe_point(tuple(model.exogenous[j] for j in pair), np.round(rest, 12) + 0.0)
            return Obstacle(
                "separatrix", f"the orbits reach the exosystem's separatrix, through its equilibrium {saddle}"
            )
    return None


def explain(setup: Setup, extent: Extent, obstacle: Obstacle, partial: Tori | None, solved: float) -> Obstacle:
    """The cause of an obstacle, given the solution on the part `solved` of the domain."""
    if obstacle.cause == "not closed":
        return _separatrix(setup, partial) or obstacle
    if obstacle.cause not in ("resolution", "no convergence"):
        return obstacle
    ended = _branch_end(obstacle) if isinstance(obstacle, Failed) else None
    if ended and ended.cause == "fold" and solved > 0.7 * (obstacle.reach or 0):
        return _switch(setup, partial) or ended
    return _switch(setup, partial) or _resonance(setup, extent, partial, solved) or ended or obstacle
