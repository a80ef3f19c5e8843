"""Finds a periodic response by Newton's method, on finer meshes until it meets a tolerance."""

from __future__ import annotations

import math

import numpy as np

from .. import core
from ..checks import limits
from ..checks.arrays import Array
from ..errors import ProblemError
from ..kernel import meshes
from ..kernel.binding import bind
from ..kernel.meshes import SAFETY
from ..model.model import Model
from .forced_system import Guess, sample_rates

# Newton's method is given up once it has failed on this many meshes, each twice as fine as the last.
_ATTEMPTS = 4
# A solution with a larger relative error may be an artefact of its mesh, so the next does not start from it.
_TRUSTED = 1e-2
_ANGULAR = core.Measure.ANGULAR

_NOT_ISOLATED = (
    "the linearised equations have a Floquet multiplier of 1. That is so at an undamped resonance, for a "
    "state that acts on no rate, and on a limit cycle of an autonomous system, whose phase is free"
)
_FAILURES = {
    core.Status.NOT_FINITE: "a function leaves its domain or overflows. Give a guess well inside the domain",
    core.Status.SINGULAR: f"no isolated solution lies near the guess: {_NOT_ISOLATED}. Try another guess",
}
_NO_CONVERGENCE = (
    "it does not converge from this guess. There may be no isolated solution with this period, as at an "
    "undamped resonance. Try another guess, or change a parameter in small steps and pass each result on"
)


def states_at(table: Array, count: int, turns: Array) -> Array:
    """The states, (points, n), at these parts of the period."""
    return np.ascontiguousarray(core.table_values(table, 0, count, turns)[:, 2 : 2 + count])


class ResponseSolver:
    """Newton's method on one mesh after another."""

    def __init__(self, model: Model, period: float, tol: float, *, autonomous: bool) -> None:
        self.model, self.period, self.autonomous = model, period, autonomous
        self.count, self.target = len(model.states), min(tol, 1e-4) / (1.5 * SAFETY)
        self.system = bind(model, np.zeros(self.count))
        self.direct, self.steps = False, 0

    def refine(self, guess: Guess, nodes: int) -> core.Orbit:
        """The solution on a mesh whose error is below the target, or as near to it as rounding allows."""
        best, least, failures = None, math.inf, 0
        while True:
            turns = np.arange(nodes) / nodes
            if best is not None and least < _TRUSTED:
                orbit = self.solve(states_at(best.table, self.count, turns))
            else:
                orbit = self.solve_afresh(guess(turns))
            if orbit.status != core.Status.SOLVED:
                failures += 1
                if failures == _ATTEMPTS or nodes >= limits.MAX_NODES:
                    raise self.failure(core.Status(orbit.status))
                nodes, best = meshes.next_mesh(2 * nodes), None
                continue
            excess, error = orbit.excess(_ANGULAR, self.target), orbit.relative_error(_ANGULAR)
            if excess <= 1:
                return orbit
            if best is not None and error > 0.5 * least and orbit.excess(_ANGULAR, self.target, 100) <= 1:
                # Rounding is somewhat larger than measured, so a finer mesh does not help.
                return orbit if error < least else best
            if nodes >= limits.MAX_NODES:
                raise ProblemError(
                    f"the limit of {nodes} nodes leaves an error of {error:.1e}: the solution varies too "
                    "sharply, or f is not smooth. Ask for a looser tol"
                )
            best, least = orbit, error
            nodes = meshes.next_mesh(min(4 * nodes, 1.1 * meshes.nodes_for(nodes, excess)))

    def solve_afresh(self, start: Array) -> core.Orbit:
        """Solve twice, since rounding is measured near the start, whose size may not be the solution's."""
        orbit = self.solve(start)
        if orbit.status != core.Status.SOLVED:
            return orbit
        genuine = orbit.measures[core.Measure.SCALE] > 4 * orbit.measures[core.Measure.NOISE]
        # Zero has no rounding to amplify, so only a start beside it shows whether it is isolated.
        if not genuine.any() and (near := self.solve(np.full_like(start, 1e-60))).status != core.Status.SOLVED:
            return near
        return self.solve(genuine * states_at(orbit.table, self.count, np.arange(len(start)) / len(start)))

    def solve(self, start: Array) -> core.Orbit:
        """Solve from `start`, (nodes, n), falling back on direct solves where GMRES stalls."""
        nodes = len(start)
        plan = meshes.plan(self.system, self.model.program, nodes, 0, direct=self.direct)
        limits.require_memory(plan.bytes, f"a response of {self.count} states on {nodes} nodes")
        newton = core.PeriodicSolver(self.system, self.period, nodes, plan.iterations)
        orbit = newton.solve(np.ascontiguousarray(start.T), 0.01 * self.target)
        self.steps += orbit.newton_steps
        if orbit.status == core.Status.NEEDS_DIRECT and not self.direct:
            self.direct = True
            return self.solve(start)
        if orbit.status == core.Status.SOLVED and not self.is_isolated(orbit, start):
            raise ProblemError(f"there is no isolated periodic solution here: {_NOT_ISOLATED}")
        return orbit

    def is_isolated(self, orbit: core.Orbit, start: Array) -> bool:
        """A singular problem can pass Newton's method, but rounding then moves its solution far."""
        scale, noise = orbit.measures[core.Measure.SCALE], orbit.measures[core.Measure.NOISE]
        size = max(scale.max(), np.abs(start).max())
        if self.autonomous:
            swings = np.ptp(orbit.table[:, 2 : 2 + self.count], axis=0)
            if (swings > 1e-3 * scale + 1e-9 * size + 100 * noise).any() and orbit.relative_error(_ANGULAR) < 1e-4:
                return False
        drowned = noise > 1e-3 * scale
        if drowned.all():
            times = np.linspace(0, self.period, len(start), endpoint=False)
            size = max(size, self.period * sample_rates(self.model, times, start).sizes.max())
        return not (noise[drowned] > 1e-7 * size).any()

    def failure(self, status: core.Status) -> ProblemError:
        note = ". The system is autonomous, so only its equilibria can be isolated" * self.autonomous
        return ProblemError(f"Newton's method failed: {_FAILURES.get(status, _NO_CONVERGENCE)}{note}")
