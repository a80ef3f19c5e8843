"""Halves the constants' ranges until a sparse grid suits each cell, and joins the cells in one expansion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...solution.expansion import Expansion
from .compression import compress
from .crew import Crew
from .interpolation import Aim, Cell, SparseGrid
from .nodes import constant_nodes
from .obstacle import Obstacle
from .solvers import Solvers

_NARROWEST = 2.0**-26
_MOST_CELLS = 500
# The outermost pieces go on for as far as anyone extrapolates, in single precision too.
_FAR = 1e30


class Solved(NamedTuple):
    """One cell: its terms with degrees that count from zero, and its tori at full amplitudes."""

    cell: Cell
    terms: np.ndarray
    coefficients: Array
    outermost: list[core.Torus]
    torus_count: int
    # Each unknown's size and rounding.
    measures: Array

    def holds(self, levels: Array) -> bool:
        constants = levels[len(levels) - len(self.cell) :]
        return all(
            low <= level < high or level >= high == 1 or level < low == -1
            for (low, high), level in zip(self.cell, constants, strict=True)
        )


def _measures(grid: SparseGrid) -> Array:
    return np.max([torus.measures for torus in grid.tori.values()], axis=0)[:2]


def _halves(solvers: Solvers, grid: SparseGrid, cells: int) -> list[tuple[Cell, Array]]:
    axis = max(sorted(grid.overrun), key=lambda axis: grid.cell[axis][1] - grid.cell[axis][0])
    (low, high), d, extent = grid.cell[axis], solvers.oscillators, solvers.extent
    middle, name = (low + high) / 2, solvers.setup.model.exogenous[extent.states[d + axis]]
    if high - low < _NARROWEST or cells > _MOST_CELLS:
        rest, value = extent.rest_levels[d + axis], np.interp(middle, (-1, 1), extent.ranges[axis])
        reach = (middle - rest) / (np.copysign(1, middle - rest) - rest) if high - low < _NARROWEST else None
        raise Obstacle("resolution", f"the solution changes too sharply near {name} = {value:.6g}", reach)
    scale = _measures(grid)[0]
    return [((*grid.cell[:axis], half, *grid.cell[axis + 1 :]), scale) for half in ((middle, high), (low, middle))]


def solve_cells(solvers: Solvers, crew: Crew, aim: Aim, left_out: float) -> list[Solved]:
    """The terms that are dropped add up to about `left_out` of each unknown's size."""
    d, spent = solvers.oscillators, 0.0
    untried: list[tuple[Cell, Array | tuple[()]]] = [(((-1.0, 1.0),) * solvers.constants, ())]
    begun: list[SparseGrid] = []
    solved: list[Solved] = []
    solvers.progress = lambda: (len(solved) + len(grid.tori) / grid.expected) / (len(solved + begun + untried) + 1)
    # The axes of every cell go before the rest of any, so that a place where the solution ends is found early.
    while untried or begun:
        fresh = bool(untried)
        grid = SparseGrid(solvers, crew, aim, *untried.pop()) if fresh else begun.pop()
        grid.spent, before = spent, len(grid.tori) * grid.nodes
        grid.grow_axes() if fresh else grid.grow_rest()
        spent += len(grid.tori) * grid.nodes - before
        if grid.overrun:
            untried += _halves(solvers, grid, len(solved) + len(begun) + len(untried))
        elif fresh:
            begun.append(grid)
        else:
            scale, noise = measures = _measures(grid)
            terms, coefficients = compress(crew, grid.tori, d, left_out * scale, 0.1 * noise)
            outermost = [grid.tori[index] for index in sorted(grid.tori) if not any(index[:d])]
            solved.append(Solved(grid.cell, terms, coefficients, outermost, len(grid.tori), measures))
    solvers.progress = lambda: 1.0
    return solved


def joined(cells: list[Solved], oscillators: int) -> Expansion:
    """One expansion, in which each interval that some cell has is a piece with polynomials of its own."""
    tops = {(-1.0, 1.0): 0}
    for one in cells:
        for piece, top in zip(one.cell, one.terms[:, 2 * oscillators :].max(axis=0, initial=0).tolist(), strict=True):
            tops[piece] = max(tops.get(piece, 0), top)
    leja, starts = constant_nodes(), dict[tuple[float, float], int]()
    steps: list[tuple[float, float, float]] = []
    for (low, high), top in tops.items():
        if starts:
            steps.append((low if low > -1 else -_FAR, 0.0, high if high < 1 else _FAR))
        starts[low, high], half = len(steps), (high - low) / 2
        steps += [((low + high) / 2 + half * leja.points[i], leja.gains[i] / half, 0.0) for i in range(top)]
    terms = [one.terms + ([0] * 2 * oscillators + [starts[piece] for piece in one.cell]) for one in cells]
    nodes, gains, ends = np.reshape(steps, (-1, 3)).T.copy()
    return Expansion(
        oscillators, np.concatenate(terms), np.concatenate([one.coefficients for one in cells]), nodes, gains, ends
    )
