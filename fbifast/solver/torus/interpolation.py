"""Chooses the tori: a sparse grid of amplitudes and constants that grows wherever a new torus surprises.

A torus is named by an index, which counts Leja nodes along each axis. It depends only on its ancestors, whose indices
are nowhere larger. So the grid, and every number on it, is the same in whatever order the threads finish.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from .crew import Crew
from .nodes import amplitude_nodes, constant_nodes
from .obstacle import Obstacle
from .solvers import Solvers, solve_alone

Index = tuple[int, ...]
# An interval of levels for each constant.
Cell = tuple[tuple[float, float], ...]

# A prediction is a safe guess once the tori before it have added less than this part of the solution.
_TRUSTED = 0.25
# Two halves of a cell are cheaper than more nodes than this along a constant.
_MOST_PER_CELL = 40


class Aim(NamedTuple):
    """Each torus is solved to `accuracy`. One whose children may add more than `threshold`, or whose index adds up to
    at most `forced`, brings them in."""

    accuracy: float
    threshold: float
    forced: int


@lru_cache(maxsize=2048)
def _parents(index: Index) -> list[Index]:
    return [(*index[:axis], step - 1, *index[axis + 1 :]) for axis, step in enumerate(index) if step]


@lru_cache(maxsize=2048)
def _children(index: Index) -> list[Index]:
    return [(*index[:axis], step + 1, *index[axis + 1 :]) for axis, step in enumerate(index)]


def _ancestry(index: Index, oscillators: int) -> tuple[list[Index], Array]:
    """A torus's ancestors, and the weight of each one's surplus in its prediction."""
    kinds = [amplitude_nodes() if axis < oscillators else constant_nodes() for axis in range(len(index))]
    rows = [nodes.basis[step, : step + 1] for nodes, step in zip(kinds, index, strict=True)]
    return list(itertools.product(*[range(step + 1) for step in index]))[:-1], reduce(np.multiply.outer, rows)


_kept_ancestry = lru_cache(maxsize=1024)(_ancestry)


class SparseGrid:
    """The tori of one cell.

    Attributes:
        tori: The surplus of each.
        overrun: The constants along which the cell is too wide.
        scale: The size that each unknown is known to reach outside the cell, or nothing.
        spent: The nodes that other cells have taken.
    """

    def __init__(self, solvers: Solvers, crew: Crew, aim: Aim, cell: Cell, scale: Array | tuple[()]) -> None:
        self._solvers, self._crew, self._aim, self.cell, self.scale = solvers, crew, aim, cell, scale
        self._shown, d = solvers.setup.model.shown, solvers.oscillators
        across = constant_nodes().points[:_MOST_PER_CELL]
        self._levels = [amplitude_nodes().levels] * d + [((a + b + (b - a) * across) / 2).tolist() for a, b in cell]
        self.tori: dict[Index, core.Torus] = {}
        self.overrun: set[int] = set()
        # For each torus that is wanted, how many things it waits for.
        self._waiting: dict[Index, int] = {}
        self._surplus: dict[Index, float] = {}
        # The first few predictions would be too poor to use, so those tori need not wait for their ancestors.
        self._early: dict[Index, core.Torus] = {}
        self._held: list[Index] | None = [] if cell else None
        self._lengths, self._simplex, self.nodes, self._approved, self.spent = [1] * len(self._levels), 0.0, 0, 0.0, 0.0

    @property
    def expected(self) -> float:
        """About how many tori there will be."""
        return max(len(self._waiting), self._simplex)

    def grow_axes(self) -> None:
        """Solve the tori on the axes, which show whether the cell is too wide; or all, if there are no constants."""
        root = (0,) * len(self._levels)
        for index in (root, *_children(root)):
            self._waiting[index] = 1 + any(index)
            job = partial(solve_alone, self._levels_of(index), self.scale)
            self._crew.submit(job, partial(self._solved_early, index), (False, sum(index)))
        self._crew.finish()

    def grow_rest(self) -> None:
        held, self._held, self._approved = self._held or [], None, 0.0
        self._require_room()
        for index in held:
            self._submit(index)
        self._crew.finish()

    def _levels_of(self, index: Index) -> list[float]:
        return [levels[step] for levels, step in zip(self._levels, index, strict=True)]

    def _solve(self, index: Index, solver: core.TorusSolver) -> core.Torus:
        box, weights = (_kept_ancestry if sum(index) < 12 else _ancestry)(index, self._solvers.oscillators)
        ancestors = list(map(self.tori.__getitem__, box))
        if (torus := self._early.get(index)) is not None:
            solver.settle(torus, ancestors, weights)
            return torus
        trusted = max(map(self._surplus.__getitem__, _parents(index))) < _TRUSTED
        return solver.solve(self._levels_of(index), (), ancestors, weights, None, trusted, 0)

    def _solved_early(self, index: Index, torus: core.Torus) -> None:
        self._solvers.accept(torus, self._aim.accuracy)
        self._early[index] = torus
        self._release(index)

    def _submit(self, index: Index) -> None:
        # The axes go first: they show the soonest that a domain is hopeless, and how large the grid will be.
        off_axis = len(index) - index.count(0) > 1
        if off_axis and self._held is not None:
            self._held.append(index)
        else:
            self._crew.submit(partial(self._solve, index), partial(self._solved, index), (off_axis, sum(index)))

    def _release(self, index: Index) -> None:
        self._waiting[index] -= 1
        if not self._waiting[index]:
            self._submit(index)

    def _want(self, index: Index) -> None:
        missing = [parent for parent in _parents(index) if parent not in self.tori]
        self._waiting[index] = len(missing)
        for parent in missing:
            if parent not in self._waiting:
                self._want(parent)
        if not missing:
            self._submit(index)

    def _extends(self, axis: int, step: int) -> bool:
        """Whether an axis has a node of this number."""
        solvers = self._solvers
        if step < self._lengths[axis]:
            return True
        if step < len(self._levels[axis]):
            # The grid is close to a simplex with these edges.
            self._lengths[axis] = step + 1
            edges = [length for length in self._lengths if length > 3]
            self._simplex = math.prod(length + len(edges) / 2 - 1 for length in edges) / math.factorial(len(edges))
            return True
        if axis < solvers.oscillators:
            name = solvers.setup.model.exogenous[solvers.extent.states[axis]]
            raise Obstacle("resolution", f"the solution changes too sharply with the amplitude of {name}")
        self.overrun.add(axis - solvers.oscillators)
        return False

    def _solved(self, index: Index, torus: core.Torus) -> None:
        aim, degree, children = self._aim, sum(index), _children(index)
        self._solvers.accept(torus, aim.accuracy)
        self.tori[index], self.nodes = torus, max(self.nodes, torus.nodes)
        excess = torus.excess(aim.threshold, self._shown)
        surplus = self._surplus[index] = excess * aim.threshold
        # The children are taken to fall as fast as the surpluses have so far, and their descendants too.
        fall = min(surplus, 0.7) ** (1 / max(degree, 1))
        # One surplus may be small by chance, so its parents have a say.
        if degree:
            excess = max(excess, 0.5 * fall * max(map(self._surplus.__getitem__, _parents(index))) / aim.threshold)
        refine = degree <= aim.forced or excess * min(max(fall / (1 - fall), 0.1), 2) > 1
        for axis, child in enumerate(children):
            if child in self._waiting:
                self._release(child)
            elif refine and self._extends(axis, child[axis]):
                self._want(child)
        self._require_room()

    def _require_room(self) -> None:
        # While only the axes grow, the cell may yet be split.
        count = self.expected if self._held is None else len(self.tori)
        if (count * self.nodes > self._approved) or self._solvers.work < math.inf:
            self._approved = 1.2 * count * self.nodes
            self._solvers.require_room(len(self.tori), count - len(self.tori), self.nodes, self.spent)
