"""The core's solvers for one domain: the room that they have, and what their failures mean."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ... import core
from ...checks.limits import fits_in_memory
from ...checks.memory import available_memory
from .charts import coordinates_of
from .crew import Crew, thread_count
from .obstacle import Obstacle, TooLarge
from .preparation import Extent, Setup

# Asking the system for its free memory takes as long as a small solve, so that waits until this is not enough.
_MODEST_BYTES = 1 << 26
_MOST_TORI = 100_000

_ENDINGS = {
    core.Ending.OUT_OF_DOMAIN: ("function domain", "a function leaves its domain or overflows"),
    core.Ending.NO_INVERSE: ("no convergence", "the equations averaged over a torus are singular"),
    core.Ending.NO_CONTRACTION: ("no convergence", "Newton's method fails however short the step"),
    core.Ending.STAGNATED: ("no convergence", "the iteration for Newton's step stagnates"),
    core.Ending.TOO_SHARP: ("resolution", "the solution varies too sharply round a torus for the finest grid"),
}


class Failed(Obstacle):
    """No solution was found on a torus."""

    def __init__(self, torus: core.Torus) -> None:
        cause, text = _ENDINGS[core.Ending(torus.ending)]
        super().__init__(cause, text, float(torus.path[-1, 0]) if len(torus.path) else None)
        self.torus = torus


def solve_alone(levels: list[float], scale: np.ndarray | tuple[()], solver: core.TorusSolver) -> core.Torus:
    """One torus, by a path from the operating point."""
    return solver.solve(levels, scale, [], (), None, False, 0)


class Solvers:
    """`work` bounds the nodes of all tori together, each weighted by `cost`. `report` is told what part is done."""

    def __init__(self, setup: Setup, extent: Extent, work: float, report: Callable[[float], None]) -> None:
        self.setup, self.extent, self.work, self.report = setup, extent, work, report
        self.oscillators, self.constants, self.unknowns = len(extent.radii), len(extent.ranges), setup.system.unknowns
        self.cost, self.progress = self.unknowns + 4, lambda: 0.0
        self._most_nodes, self._threads, least = 0, thread_count(), 8 * 7 ** max(self.oscillators - 1, 0)
        if not (self._allow(_MODEST_BYTES, least) or self.make_room(least)):
            raise TooLarge(self._bytes(least))
        self.coordinates, self.chart_error = coordinates_of(setup, extent)
        linear, free, units = setup.linear, setup.linear.free, setup.linear.scaling[1]
        self._conditions, self._slack_rows = np.empty((0, len(units))), []
        if free:
            # Any gain will do that leaves the bordered matrix regular; this one is of the size of its other entries.
            gains = 0.7 * linear.frequency * units[free.rows] / np.abs(free.conditions * units).max(axis=1)
            self._conditions, self._slack_rows = free.conditions * gains[:, None], free.rows.tolist()

    @property
    def _bytes_per_node(self) -> float:
        """What one thread's workspace takes, with Krylov spaces of a usual size."""
        half, model = self.setup.system.bandwidth, self.setup.model
        band = min(3 * half + 1, self.unknowns) + half / 2
        return 8.0 * (self.unknowns * (28 + band) + len(model.program.columns) / 2 + len(model.exogenous) + 4)

    def _bytes(self, nodes: int) -> float:
        """At least: the workspace, and the tori of degree up to two."""
        axes = self.oscillators + self.constants
        return nodes * (2 * self._bytes_per_node + 4.0 * (axes + 1) * (axes + 2) * self.unknowns)

    def _allow(self, memory: float, nodes: int) -> bool:
        before = self._most_nodes
        self._most_nodes = int(min(0.5 * memory / self._bytes_per_node, self.work / self.cost / 20))
        return before < nodes <= self._most_nodes

    def make_room(self, nodes: int) -> bool:
        """Allow the grids that half of the free memory holds. Returns whether that newly allows `nodes`."""
        memory = available_memory()
        # A grid may yet grow tenfold, and each thread has one.
        self._threads = max(1, min(self._threads, int(0.05 * memory / self._bytes_per_node / nodes)))
        return self._allow(memory, nodes)

    def require_room(self, done: float, left: float, nodes: float, spent: float) -> None:
        """Refuse a sparse grid with so many tori `done` and `left`, of so many nodes, after `spent` other nodes."""
        each = 8.0 * self.unknowns * (nodes + 3) + 1600
        if (spent + (done + left) * nodes) * self.cost > self.work or not fits_in_memory(
            each * (0.5 * done + 1.5 * left)
        ):
            raise TooLarge(1.5 * each * (done + left))
        if done > _MOST_TORI:
            raise Obstacle("resolution", f"more than {_MOST_TORI} tori would be needed; ask for a looser tolerance")

    def crew(self, accuracy: float, least_harmonics: int = 0) -> Crew:
        linear, coordinates, rest = self.setup.linear, self.coordinates.compiled, self.extent.rest_levels
        (rows, units), most_harmonics = linear.scaling, 1023 if self.oscillators == 1 else 255
        border = self._conditions, self._slack_rows, 1.37e-3 * linear.frequency * bool(self._slack_rows)
        undamped = len(linear.imaginary_zeros) > 0

        def new_solver() -> core.TorusSolver:
            equations = core.TorusEquations(self.setup.system, coordinates, rows, *border, undamped)
            return core.TorusSolver(equations, units, rest, accuracy, least_harmonics, most_harmonics, self._most_nodes)

        return Crew(new_solver, self._threads, lambda: self.report(self.progress()))

    def accept(self, torus: core.Torus, accuracy: float) -> None:
        """Raises an Obstacle unless the torus is solved, with nothing that drifts by more than `accuracy` explains."""
        if torus.ending == core.Ending.TOO_SHARP and torus.nodes > self._most_nodes:
            raise TooLarge(self._bytes(torus.nodes), torus.nodes)
        if torus.ending:
            raise Failed(torus)
        if free := self.setup.linear.free:
            scale, noise, _ = torus.measures
            if (np.abs(torus.slacks[0]) > np.abs(self._conditions) @ (10 * accuracy * scale + 100 * noise)).any():
                place = self.setup.describe_torus(self.coordinates, torus.levels)
                raise Obstacle("drift", f"there is no steady state at {place}: {free.drift(torus.slacks[0])}")
