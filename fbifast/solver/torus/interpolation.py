"""Chooses the tori: a sparse grid of amplitudes and constants that grows wherever a new torus surprises.

A torus is named by an index, which counts Leja nodes along each axis. It depends only on its ancestors, whose indices
are nowhere larger. So the grid, and every number on it, is the same in whatever order the threads finish.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...checks.limits import fits_in_memory
from .crew import Crew
from .nodes import amplitude_nodes, constant_nodes
from .obstacle import Obstacle, TooLarge

Index = tuple[int, ...]

# A prediction is a safe guess once the tori before it have added less than this part of the solution.
_TRUSTED = 0.25
_MOST_TORI = 40_000


def _parents(index: Index) -> list[Index]:
    return [(*index[:axis], step - 1, *index[axis + 1 :]) for axis, step in enumerate(index) if step]


def _children(index: Index) -> list[Index]:
    return [(*index[:axis], step + 1, *index[axis + 1 :]) for axis, step in enumerate(index)]


def solve_alone(levels: list[float], solver: core.TorusSolver) -> core.Torus:
    """One torus, by a path from the operating point."""
    return solver.solve(levels, [], (), None, False, 0)


class SparseGrid:
    """`tori` holds each surplus. One above `threshold`, or of total degree up to `forced`, brings in its children.

    `accept` raises if a torus has failed. `names` has a word for each axis, and `shown` counts the unknowns that
    `threshold` is about. All surpluses together may have `numbers` entries, if memory allows.
    """

    def __init__(
        self,
        crew: Crew,
        names: list[str],
        oscillators: int,
        shown: int,
        accept: Callable[[core.Torus], None],
        *,
        threshold: float,
        forced: int,
        numbers: float,
    ) -> None:
        self._crew, self._names, self._shown, self._accept = crew, names, shown, accept
        self._threshold, self._forced, self._numbers = threshold, forced, numbers
        self._nodes = [amplitude_nodes() if axis < oscillators else constant_nodes() for axis in range(len(names))]
        self._ends = [len(nodes.levels) for nodes in self._nodes]
        self.tori: dict[Index, core.Torus] = {}
        # For each torus that is wanted, how many of its parents are not yet in `tori`.
        self._waiting: dict[Index, int] = {}
        self._excess: dict[Index, float] = {}
        # The first few predictions would be too poor to use, so those tori need not wait for their ancestors.
        self._early: dict[Index, core.Torus] = {}
        self._lengths, self._each, self._approved, self._simplex = [1] * len(names), 0.0, 0.0, 0.0

    def grow(self) -> None:
        root = (0,) * len(self._names)
        for index in (root, *_children(root)):
            self._waiting[index] = 1 + any(index)
            job = partial(solve_alone, self._levels(index))
            self._crew.submit(job, partial(self._solved_early, index), (False, sum(index)))
        self._crew.finish()

    @property
    def expected(self) -> float:
        """About how many tori there will be."""
        return max(len(self._waiting), self._simplex)

    def _levels(self, index: Index) -> list[float]:
        return [nodes.levels[step] for nodes, step in zip(self._nodes, index, strict=True)]

    def _ancestors(self, index: Index) -> tuple[list[core.Torus], Array]:
        box = list(itertools.product(*(range(step + 1) for step in index)))
        rows = (nodes.basis[step, : step + 1] for nodes, step in zip(self._nodes, index, strict=True))
        return [self.tori[other] for other in box[:-1]], reduce(np.multiply.outer, rows)

    def _solve(self, index: Index, solver: core.TorusSolver) -> core.Torus:
        ancestors, weights = self._ancestors(index)
        if (torus := self._early.get(index)) is not None:
            solver.settle(torus, ancestors, weights)
            return torus
        trusted = sum(index) > 2 or max(map(self._excess.__getitem__, _parents(index))) * self._threshold < _TRUSTED
        return solver.solve(self._levels(index), ancestors, weights, None, trusted, 0)

    def _solved_early(self, index: Index, torus: core.Torus) -> None:
        self._accept(torus)
        self._early[index] = torus
        self._release(index)

    def _release(self, index: Index) -> None:
        self._waiting[index] -= 1
        if not self._waiting[index]:
            # The axes go first: they show the soonest that a domain is hopeless, and how large the grid will be.
            priority = (len(index) - index.count(0) > 1, sum(index))
            self._crew.submit(partial(self._solve, index), partial(self._solved, index), priority)

    def _want(self, index: Index) -> None:
        if index in self._waiting:
            return
        for axis, step in enumerate(index):
            if step >= self._ends[axis]:
                raise Obstacle(
                    "resolution", f"the solution changes too sharply with {self._names[axis]} for {step} nodes"
                )
            if step >= self._lengths[axis]:
                # The grid is close to a simplex with these edges.
                self._lengths[axis] = step + 1
                edges = [length for length in self._lengths if length > 3]
                self._simplex = math.prod(length + len(edges) / 2 - 1 for length in edges) / math.factorial(len(edges))
        missing = [parent for parent in _parents(index) if parent not in self.tori]
        self._waiting[index] = 1 + len(missing)
        for parent in missing:
            self._want(parent)
        self._release(index)

    def _solved(self, index: Index, torus: core.Torus) -> None:
        self._accept(torus)
        self.tori[index], children = torus, _children(index)
        self._excess[index] = torus.excess(self._threshold, self._shown)
        for child in children:
            if child in self._waiting:
                self._release(child)
        if self._excess[index] > 1 or sum(index) <= self._forced:
            for child in children:
                self._want(child)
        self._each = max(self._each, torus.measures.shape[1] * (torus.nodes + 3) + 200.0)
        if (numbers := self._each * self.expected) > self._approved:
            self._approved = 1.2 * numbers
            if numbers > self._numbers or not fits_in_memory(8 * (1.5 * numbers - self._each * len(self.tori))):
                raise TooLarge(12 * numbers)
        if len(self._waiting) > _MOST_TORI:
            raise Obstacle("resolution", f"more than {_MOST_TORI} tori would be needed; ask for a looser tolerance")
