"""The log-multipliers of a monodromy that is given as a product of steps and jumps.

The steps come from an L-stable method. They may be singular, where the motion is held to a surface, and may be
too long for the fastest modes, which they then damp by the wrong amount.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array, Complex
from .monodromy import merged, product_logs

# Up to this many states, each multiplier is found to its own relative accuracy, however small it is.
MOST_EXACT = 40
# The most that a step can follow of a mode, in factors of e or radians.
_FOLLOWED = 5.0
# Below this part of the largest, a multiplier is lost to rounding in a plain product.
_LOG_NEGLIGIBLE = math.log(1e-12)


class Factors(NamedTuple):
    """Matrices (k, n, n) in order of time, each with its length, which is 0 for a jump.

    Attributes:
        unresolved: Which steps are too long for some mode.
        jacobians: The mean Jacobian of each step; None if the motion is not an ordinary differential equation's.
    """

    matrices: Array
    lengths: Array
    unresolved: NDArray[np.bool_]
    jacobians: Array | None


def _balanced(matrices: Array) -> Array:
    from scipy.linalg import matrix_balance

    _, (units, _) = matrix_balance(np.abs(matrices).mean(axis=0), permute=False, separate=True)
    return matrices * (units / units[:, None])


def _on_their_range(matrices: Array, ranks: NDArray[np.intp]) -> Array:
    """Regular factors with the same non-zero multipliers, from the step of least rank round to it again."""
    last = int(ranks.argmin())
    basis = start = np.linalg.svd(matrices[last])[0][:, : ranks[last]]
    triangles = []
    for matrix in np.roll(matrices, -last - 1, axis=0):
        basis, triangle = np.linalg.qr(matrix @ basis)
        triangles.append(triangle)
    return np.array([*triangles, start.T @ basis])


def _logs(matrices: Array) -> Complex:
    """In falling order."""
    if not matrices.shape[1]:
        return np.empty(0, dtype=complex)
    with np.errstate(divide="ignore"):
        if matrices.shape[1] <= MOST_EXACT:
            regular = np.linalg.slogdet(matrices)[0].all()
            logs = product_logs(merged(matrices) if regular else matrices)
        else:
            product, growth = np.eye(matrices.shape[1]), 0.0
            for matrix in matrices:
                product = matrix @ product
                largest = np.abs(product).max()
                product, growth = product / largest, growth + math.log(largest)
            logs = np.log(np.linalg.eigvals(product).astype(complex)) + growth
    return logs[np.argsort(-logs.real)]


def _with_fast_modes(logs: Complex, factors: Factors, jacobians: Array) -> tuple[Complex, int]:
    """Replace the modes that the steps did not follow by integrals of frozen eigenvalues. Also their number.

    Liouville's formula fixes the sum of the logarithms, so a single such mode is exact.
    """
    lengths, n = factors.lengths, len(logs)
    signs, jumps = np.linalg.slogdet(factors.matrices[lengths == 0])
    total = lengths @ np.trace(jacobians, axis1=1, axis2=2) + jumps.sum()
    if n <= MOST_EXACT:
        moves = np.sort(np.linalg.eigvals(jacobians) + 0j) * lengths[:, None]
        speeds, frozen = np.abs(moves[factors.unresolved]).max(axis=0, initial=0), moves.sum(axis=0)
        count = int((speeds > _FOLLOWED).sum())
    else:
        frozen = np.linalg.eigvals(np.tensordot(lengths, jacobians, 1)) + 0j
        speeds = np.abs(frozen) * lengths[factors.unresolved].max(initial=0) / lengths.sum()
        count = max(int((speeds > _FOLLOWED).sum()), int((logs.real < logs[0].real + _LOG_NEGLIGIBLE).sum()))
        speeds = np.abs(frozen)
    if not count:
        return logs, 0
    slow, fast = logs[: n - count], frozen[np.argsort(-speeds)[:count]]
    if count == 1:
        fast = np.array([1j * (np.pi * (signs.prod() < 0) - slow.imag.sum())])
    shares = np.abs(fast.real) + 1
    return np.append(slow, fast + (total - slow.real.sum() - fast.real.sum()) * shares / shares.sum()), count


def factor_logs(factors: Factors, count: int | None) -> tuple[Complex, bool, bool]:
    """The log-multipliers; whether some are estimates; and whether such a multiplier could be more than rounding.

    There are `count` of them, or if that is None, as many as the largest rank of a step. Zeros are −inf.
    """
    matrices, jacobians, steps = _balanced(factors.matrices), factors.jacobians, factors.lengths > 0
    if jacobians is None:
        # A step that follows its modes shrinks none by nearly this much.
        ranks = np.where(steps, (np.abs(np.linalg.eigvals(matrices)) > 1e-7).sum(axis=1), matrices.shape[1])
        logs = _logs(_on_their_range(matrices, ranks))
        zeros = (int(ranks[steps].max()) if count is None else count) - len(logs)
        unresolved = bool(factors.unresolved.any())
        return np.append(logs, np.full(zeros, -np.inf)), unresolved, unresolved
    if steps.all() and (np.abs(jacobians - jacobians[0]) <= 1e-14 * np.abs(jacobians[0])).all():
        return np.linalg.eigvals(jacobians[0] * factors.lengths.sum()) + 0j, False, False
    logs, fast = _logs(matrices), 0
    if factors.unresolved.any() or len(logs) > MOST_EXACT:
        logs, fast = _with_fast_modes(logs, factors, jacobians)
    return logs, fast > 1, fast > 1 and bool(logs[-fast:].real.max() > math.log(1e-10))
