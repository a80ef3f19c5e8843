"""Which angular meshes are used, which linear solver suits each, and what they cost in memory."""

from __future__ import annotations

import bisect
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .. import core
from ..checks.limits import MAX_NODES, fits_in_memory
from ..codegen.program import Indices, Program
from ..core.table_layout import MARGIN

FIRST_NODES = 24
# The finest mesh that the solver picks by itself.
MOST_NODES = 8192
# Errors are measured on a few curves with a neighbouring orbit's operator. This factor covers the rest.
SAFETY = 4.0

_LADDER = sorted({base << shift for base in (8, 9, 10, 12, 14) for shift in range(14) if (base << shift) % 8 == 0})


def next_mesh(nodes: float) -> int:
    """The least number of nodes from `nodes` up that fills whole vectors and has a quick Fourier transform."""
    return _LADDER[bisect.bisect_left(_LADDER, min(nodes, MAX_NODES))]


def transformable(nodes: int) -> int:
    """`nodes`, or a few more if a prime factor above 1000 would make its Fourier transform very slow."""
    rest = nodes
    for factor in range(2, 1000 if nodes > 1000 else 0):
        while rest % factor == 0:
            rest //= factor
    return nodes if rest <= 1000 else transformable(nodes + 1)


def nodes_for(nodes: int, excess: float) -> float:
    """The mesh that would just meet a target which `nodes` misses by the factor `excess`.

    The stencil's order is 16, but the error falls more slowly than that until the mesh resolves the solution.
    """
    return float(nodes * min(max(excess, 1e-5), 1e12) ** (1 / 13 if excess > 1 else 1 / 16))


class Plan(NamedTuple):
    """How to solve on one mesh: by at most `iterations` of GMRES, or directly if that is zero."""

    iterations: int
    bytes: float


def table_bytes(unknowns: int, nodes: int, order: int) -> float:
    return 8.0 * (nodes + MARGIN) * core.table_columns(unknowns, order)


_orders: WeakKeyDictionary[Program, tuple[Indices, float, float]] = WeakKeyDictionary()


def _minimum_degree(program: Program) -> tuple[Indices, float, float]:
    """SuperLU's order for the pattern made symmetric, and the entries and multiplications of an LU in that order."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    pattern = csc_array((np.ones(len(program.columns)), (program.rows, program.columns)), (program.unknowns,) * 2)
    pattern = pattern + pattern.T
    dominant = csc_array(diags_array(pattern.sum(axis=0) + 1.0) - pattern)
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    below = np.diff(factors.L.indptr) - 1.0
    return np.argsort(factors.perm_c).astype(np.intc), float(2 * below.sum() + len(below)), float(below @ below)


def order_elimination(system: core.System, program: Program) -> None:
    """Give a system whose band is mostly zeros, as on a grid, an order with less fill."""
    if system.factor_entries > 2 * len(program.columns) + 5 * program.unknowns:
        if program not in _orders:
            _orders[program] = _minimum_degree(program)
        if _orders[program][1] < system.factor_entries:
            system.eliminate_by(*_orders[program])


def plan(system: core.System, program: Program, nodes: int, order: int, *, direct: bool = False) -> Plan:
    """The cheaper linear solver by operation count, or the banded one if `direct`."""
    count, entries = system.unknowns, len(program.columns) / system.unknowns
    nodes >>= core.is_halved(system, nodes)
    half, fill = core.direct_half_band(system, nodes), system.factor_entries / count
    tape = program.layout.tape_rows(order) + (3 * order + 12 + 4 * system.directions) * count + 2 * order + 60
    direct_bytes = 8.0 * nodes * (tape + count * (4 * half + 24)) + 24.0 * half**2
    # Measured costs per unknown and node, roughly in nanoseconds, of a step with twelve linear solves.
    cached = nodes * count * half < 40_000
    direct_cost = (0.12 * half**2 + 15 * half) * (1.0 if cached else 1.8)
    iteration_cost = 4 + 0.5 * fill + 0.2 * entries + 14 / count
    affordable = int((direct_cost - 0.5 * system.factor_work / count) / (12 * iteration_cost))
    if direct or affordable < 5:
        return Plan(0, direct_bytes)
    iterations = min(8 * affordable, 600) if fits_in_memory(direct_bytes) else 600
    return Plan(iterations, 8.0 * nodes * (tape + count * (1.3 * fill + entries + 36)))
