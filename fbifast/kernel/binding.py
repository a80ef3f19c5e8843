"""Binds a model's compiled kernel to the core."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .. import core
from ..checks.arrays import Array
from ..codegen.program import Indices, Program
from ..model.model import Model


@dataclass(frozen=True)
class Kernel:
    """The address of a kernel's table, and an order of its unknowns that keeps the Jacobian's band narrow."""

    address: int
    position: Indices
    bandwidth: int


_kernels: WeakKeyDictionary[Program, Kernel] = WeakKeyDictionary()
_locks: WeakKeyDictionary[Program, threading.Lock] = WeakKeyDictionary()


def narrow_order(count: int, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> tuple[Indices, int]:
    """Each unknown's place in a matrix with these non-zeros, and its bandwidth.

    It is the given order, or the reverse Cuthill–McKee order if that gives a narrower band.
    """

    def bandwidth(position: Indices) -> int:
        return int(np.abs(position[rows] - position[columns]).max(initial=0))

    position = np.arange(count, dtype=np.intc)
    if count > 4 and bandwidth(position) > 1:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern = csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
        reordered = np.argsort(reverse_cuthill_mckee((pattern + pattern.T).tocsr(), True)).astype(np.intc)
        position = min(position, reordered, key=bandwidth)
    return position, bandwidth(position)


def register_kernel(program: Program, address: int) -> None:
    """Use an already compiled kernel for `program`."""
    _kernels[program] = Kernel(address, *narrow_order(program.unknowns, program.rows, program.columns))


def _kernel_of(program: Program) -> Kernel:
    with _locks.setdefault(program, threading.Lock()):
        if program not in _kernels:
            from .loading import load_kernel

            register_kernel(program, load_kernel(program))
        return _kernels[program]


def bind(model: Model, origin: Array) -> core.System:
    """The model as the core sees it, with unknowns measured from `origin`. Compiles it on first use."""
    program, kernel = model.program, _kernel_of(model.program)
    return core.System(
        kernel.address,
        model.constants,
        len(model.states),
        program.row_starts,
        program.columns,
        kernel.position,
        kernel.bandwidth,
        origin,
    )
