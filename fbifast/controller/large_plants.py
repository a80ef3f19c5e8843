"""Gains and growth rates for plants whose matrices are too large to treat as dense."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np

from ..checks.arrays import Array, Complex
from ..errors import ProblemError
from .region import Region
from .riccati import optimal_gain

Result = TypeVar("Result")

# A full Riccati equation takes some seconds at the first of these sizes, and so do the poles at the second.
DENSE_STATES = 1000
MOST_STATES = 3000
_MOST_RANK = 160
_MOST_STEPS = 400


def require_size(states: int, most: int, what: str, advice: str) -> None:
    if states > most:
        raise ProblemError(f"the plant's {states} states are past the limit of {most} for {what}. {advice}")


def heeding_interrupts(work: Callable[[], Result]) -> Result:
    """Run one long call into LAPACK on a thread of its own, so that Ctrl-C need not wait for it."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def _extended(basis: Array, vectors: Array) -> Array:
    """An orthonormal basis with the new directions among `vectors` added."""
    for vector in vectors.T:
        rest = vector - basis @ (basis.T @ vector)
        rest -= basis @ (basis.T @ rest)
        if (length := np.linalg.norm(rest)) > 1e-11 * np.linalg.norm(vector):
            basis = np.column_stack([basis, rest / length])
    return basis


def _next_shift(poles: Complex, shifts: list[complex], widest: float) -> complex:
    """The point among the mirrored poles, and between them, at which the basis so far does worst."""
    mirrored = np.sort_complex(np.append(np.abs(poles.real) + 1j * np.abs(poles.imag), widest))
    trials = np.append(mirrored, np.sqrt(mirrored[1:] * mirrored[:-1]))
    logs = np.log(np.abs(trials[:, None] - shifts) + 1e-300).mean(axis=1)
    return complex(trials[(logs - np.log(np.abs(trials[:, None] - poles)).mean(axis=1)).argmax()])


def low_rank_gain(a: Array, b: Array, q: Array) -> Array | None:
    """The optimal gain −BᵀP for unit input weights, if a small space V holds the response to the inputs.

    V is a rational Krylov space of (A, B), on which the closed loop is a small F. P has full rank, but only P·V is
    needed, and AᵀPV + PV·F + QV = 0 takes one sparse solve for each pole of F.
    """
    from scipy import sparse
    from scipy.linalg import schur
    from scipy.sparse.linalg import splu

    if np.count_nonzero(a) > a.size / 20:
        return None
    matrix, identity = sparse.csc_array(a), sparse.eye_array(len(a), format="csc")
    widest = float(abs(matrix).sum(axis=1).max())
    basis, shifts, before = _extended(np.empty((len(a), 0)), b), [complex(1.0)], None
    newest = b
    try:
        while 0 < basis.shape[1] <= min(_MOST_RANK, len(a) // 2):
            count = basis.shape[1]
            moved = splu(matrix - shifts[-1] * identity).solve(newest + 0j)
            basis = _extended(basis, np.hstack([moved.real, moved.imag]))
            newest = basis[:, -b.shape[1] :]
            small_a, small_b, loads = basis.T @ (matrix @ basis), basis.T @ b, q @ basis
            if (small_gain := optimal_gain(small_a, small_b, basis.T @ loads)) is None:
                return None
            triangle, turn = schur(small_a + small_b @ small_gain, output="complex")
            shifts.append(_next_shift(np.diag(triangle), shifts, widest))
            if len(shifts) % 6 and basis.shape[1] > count:
                continue
            costs = -(loads @ turn)
            for j, pole in enumerate(np.diag(triangle)):
                costs[:, j] = splu(matrix + pole * identity).solve(costs[:, j] - costs[:, :j] @ triangle[:j, j], "T")
            gain = -(costs @ (turn.conj().T @ small_b)).real.T
            if before is not None and np.abs(gain - before).max() <= 1e-7 * np.abs(gain).max():
                return gain
            before = gain
    except RuntimeError:  # SuperLU met a shift that is an eigenvalue.
        return None
    return None


def steps_per_turn(region: Region, poles: Complex) -> int | None:
    """The implicit steps that resolve every lightly damped pole; None if that is too many."""
    ringing = np.abs(poles.imag)[np.abs(poles.real) < 0.3 * np.abs(poles.imag)].max(initial=0)
    steps = max(32, int(4 * np.pi * ringing / region.linear.frequency))
    return steps if steps <= _MOST_STEPS else None


def sparse_exponent(region: Region, gain: Array, w: Array, step: float) -> float:
    """The closed loop's growth rate along one orbit, given w in the middle of each step.

    Each step is the L-stable Padé approximant of degree (1, 2), and Arnoldi's method finds the largest multiplier.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    model, (m, n) = region.model, gain.shape
    count = model.program.unknowns
    law = sparse.csr_array(np.hstack([gain, -np.eye(m), np.zeros((m, count - n - m))]))
    pole, residue = 2 + 1j * np.sqrt(2), 2 - 5j * np.sqrt(2)
    mass = sparse.diags_array(np.arange(count) < n, dtype=float) * (pole / step)
    factors: list[Any] = []
    for entries in model.jacobian_entries(region.plant.unknowns(*region.steady(w), w), w):
        if not np.isfinite(entries).all():
            return np.nan
        rows = model.sparse(entries)
        factors.append(splu(sparse.csc_array(sparse.vstack([rows[:n], law, rows[n + m :]]) - mass)))
    basis = _extended(np.empty((n, 0)), np.cos(np.arange(n) ** 2.0)[:, None] + 0.5)
    images: list[Array] = []
    scale, exponent, padded = None, np.inf, np.zeros(count, dtype=complex)
    while len(images) < min(basis.shape[1], 60):
        vector, growth = basis[:, len(images)], 0.0
        for factor in factors:
            padded[:n] = vector
            vector = (factor.solve(padded)[:n] * (residue / step)).real
            length = np.linalg.norm(vector) + 1e-300
            vector, growth = vector / length, growth + np.log(length)
        scale = growth if scale is None else scale
        images.append(vector * np.exp(growth - scale))
        radius = np.abs(np.linalg.eigvals(basis.T @ np.transpose(images))).max()
        exponent, previous = (scale + np.log(radius + 1e-300)) / (step * len(w)), exponent
        if len(images) > 3 and abs(exponent - previous) <= 1e-4 * abs(exponent):
            break
        basis = _extended(basis, vector[:, None])
    return float(exponent)
