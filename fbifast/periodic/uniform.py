"""Finds a smooth periodic response by Newton's method, on finer uniform meshes until it meets a tolerance."""

from __future__ import annotations

import math

import numpy as np

from .. import core
from ..checks import limits
from ..checks.arrays import Array
from ..kernel import meshes
from ..kernel.binding import bind
from ..kernel.meshes import SAFETY
from ..model.model import ALL_STAGES
from .forced_system import ForcedSystem
from .guesses import Guess, varying_guess
from .waveforms import Found, Waveform

# A solution with a larger relative error may be an artefact of its mesh, so the next does not start from it.
_TRUSTED = 1e-2
_ANGULAR = core.Measure.ANGULAR

_NOT_ISOLATED = "Newton's method failed: the linearised equations are singular, so no isolated solution was found"
_FAILURES = {
    core.Status.NOT_FINITE: (
        "Newton's method failed: a function leaves its domain or overflows. Give a guess well inside the domain"
    ),
    core.Status.SINGULAR: _NOT_ISOLATED,
}
_NO_CONVERGENCE = (
    "Newton's method failed: it does not converge from this guess. Try another, or change a parameter in small "
    "steps and pass each result on"
)


class UniformSolver:
    """Newton's method on one mesh after another.

    Attributes:
        failure: Why the last call of `refine` found nothing.
        nearest: The best approximation that it did find, if that can be trusted as a guess.
    """

    def __init__(self, system: ForcedSystem) -> None:
        self.system, self.model, self.period = system, system.model, system.period
        self.count, self.target = self.model.program.unknowns, min(system.tol, 1e-4) / (1.5 * SAFETY)
        self.bound = bind(self.model, np.zeros(self.count))
        self.direct, self.steps, self.failure, self.least_damping = False, 0, "", 0.0
        self.nearest: Guess | None = None

    def waveform(self, orbit: core.Orbit) -> Waveform:
        return Waveform(orbit.table, True, self.count, self.period)

    def refine(self, guess: Guess, nodes: int, *, attempts: int, most_nodes: int) -> Found | None:
        """The solution on a mesh whose error is below the target, or as near to it as rounding allows.

        Newton's method may fail on `attempts` meshes, each twice as fine as the last. With only one, it also
        gives up as soon as it needs heavy damping.
        """
        best, least, self.least_damping = None, math.inf, 1e-4 if attempts > 1 else 0.1
        while True:
            turns = np.arange(nodes) / nodes
            if best is not None and least < _TRUSTED:
                orbit = self.solve(self.waveform(best).at(turns * self.period, self.count))
            else:
                start = np.zeros((nodes, self.count))
                start[:, : len(guess.first)] = guess.first if guess.is_constant else guess.at(turns)
                orbit = self.solve_afresh(start)
            if orbit is None:
                attempts -= 1
                if not attempts or nodes >= most_nodes:
                    return None
                nodes, best = meshes.next_mesh(2 * nodes), None
                continue
            excess, error = orbit.excess(_ANGULAR, self.target), orbit.relative_error(_ANGULAR)
            # Rounding is somewhat larger than measured, so a finer mesh may not help.
            if (
                best is not None
                and excess > 1
                and error > 0.5 * least
                and orbit.excess(_ANGULAR, self.target, 100) <= 1
            ):
                orbit, excess = orbit if error < least else best, 1
            if excess <= 1 and (found := self.verified(orbit)):
                return found
            wanted = 2 * nodes if excess <= 1 else 1.1 * meshes.nodes_for(nodes, excess)
            if nodes >= most_nodes or (most_nodes < limits.MAX_NODES and (excess <= 1 or wanted > most_nodes)):
                self.give_up(orbit, error if excess > 1 else None)
                return None
            best, least, nodes = orbit, error, meshes.next_mesh(min(4 * nodes, wanted))

    def give_up(self, orbit: core.Orbit, error: float | None) -> None:
        left = "a pulse unresolved" if error is None else f"an error of {error:.1e}"
        self.failure = f"the limit of {orbit.nodes} nodes leaves {left}: the solution varies too sharply"
        waveform, count = self.waveform(orbit), len(self.model.states)
        if error is None or error < 0.3:
            self.nearest = varying_guess(lambda turns: waveform.at(turns * self.period, count), orbit.nodes)

    def verified(self, orbit: core.Orbit) -> Found | None:
        """The solution, unless bounds on the equations leave room for a pulse between its nodes."""
        waveform, survey = self.waveform(orbit), self.system.survey
        if not survey.sees_everything(waveform.pieces(survey), 0.01 * self.target):
            return None
        return Found(waveform, SAFETY * orbit.relative_error(_ANGULAR) + orbit.relative_error(core.Measure.NOISE))

    def solve_afresh(self, start: Array) -> core.Orbit | None:
        """Solve twice, since rounding is measured near the start, whose size may not be the solution's."""
        if (orbit := self.solve(start)) is None:
            return None
        genuine = orbit.measures[core.Measure.SCALE] > 4 * orbit.measures[core.Measure.NOISE]
        # Zero has no rounding to amplify, so only a start beside it shows whether it is isolated.
        if not genuine.any() and self.solve(np.full_like(start, 1e-60)) is None:
            return None
        times = np.linspace(0, self.period, len(start), endpoint=False)
        return self.solve(genuine * self.waveform(orbit).at(times, self.count))

    def solve(self, start: Array) -> core.Orbit | None:
        """Solve from `start`, (nodes, unknowns), falling back on direct solves where GMRES stalls."""
        nodes = len(start)
        plan = meshes.plan(self.bound, self.model.program, nodes, 0, direct=self.direct)
        limits.require_memory(plan.bytes, f"a response of {self.count} states on {nodes} nodes", "loosen tol")
        newton = core.PeriodicSolver(self.bound, self.period, nodes, plan.iterations)
        orbit = newton.solve(np.ascontiguousarray(start.T), 0.01 * self.target, self.least_damping)
        self.steps += orbit.newton_steps
        if orbit.status == core.Status.NEEDS_DIRECT and not self.direct:
            self.direct = True
            return self.solve(start)
        if orbit.status == core.Status.SOLVED and self.is_isolated(orbit, start):
            return orbit
        solved = orbit.status == core.Status.SOLVED
        self.failure = _NOT_ISOLATED if solved else _FAILURES.get(core.Status(orbit.status), _NO_CONVERGENCE)
        return None

    def is_isolated(self, orbit: core.Orbit, start: Array) -> bool:
        """A singular problem can pass Newton's method, but rounding then moves its solution far."""
        scale, noise = orbit.measures[core.Measure.SCALE], orbit.measures[core.Measure.NOISE]
        size = max(scale.max(), np.abs(start).max())
        if not self.system.survey.is_forced:
            swings = np.ptp(orbit.table[:, 2 : 2 + self.count], axis=0)
            if (swings > 1e-3 * scale + 1e-9 * size + 100 * noise).any() and orbit.relative_error(_ANGULAR) < 1e-4:
                return False
        drowned = noise > 1e-3 * scale
        if drowned.all():
            times = np.linspace(0, self.period, len(start), endpoint=False)
            slots = self.model.slots(start.T, times[None], ALL_STAGES[:-1])
            size = max(size, self.period * slots[self.model.program.layout.row_sizes :][: self.count].max())
        return not (noise[drowned] > 1e-7 * size).any()
