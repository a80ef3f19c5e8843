"""The algebraic Riccati equation AᵀP + PA − PBBᵀP + Q = 0.

SciPy's solvers are not used: they warn of trials that fail, no filter for that is safe between threads, and the
QZ algorithm in them is ten times slower than doubling and deaf to Ctrl-C.
"""

from __future__ import annotations

import numpy as np

from ..checks.arrays import Array
from .transitions import riccati_step, steady_cost

# Above this size a Lyapunov equation costs more than all the doubling.
_ALWAYS_REFINED = 100


def doubled_cost(a: Array, b: Array, q: Array) -> Array:
    """P, by doubling the Riccati step that is the Cayley transform of the Hamiltonian."""
    g, identity = b @ b.T, np.eye(len(a))
    shift = 1.1 * np.abs(a).sum(axis=1).max() + np.sqrt(np.abs(b.T @ q @ b).max()) or 1.0
    inverse = np.linalg.inv(a - shift * identity)
    middle = 2 * shift * np.linalg.inv(a - shift * identity + g @ inverse.T @ q)
    return steady_cost(riccati_step(identity + middle, middle @ g @ inverse.T, middle.T @ q @ inverse))


def _lyapunov(closed: Array, load: Array) -> Array | None:
    """The X with closedᵀX + X·closed + load = 0; None unless `closed` is stable."""
    from scipy.linalg import lapack, schur

    triangle, basis = schur(closed.T)
    if np.diag(triangle).max() >= 0:
        return None
    solution, scale, _ = lapack.dtrsyl(triangle, triangle, -basis.T @ load @ basis, tranb="T")
    return basis @ solution @ basis.T / scale


def _refined(a: Array, b: Array, q: Array, gain: Array) -> Array | None:
    """Kleinman's iteration, which converges from any stabilising gain and so also checks its accuracy."""
    from scipy.linalg import matrix_balance

    for _ in range(200):
        closed, (units, _) = matrix_balance(a + b @ gain, permute=False, separate=True)
        cost = _lyapunov(closed, (q + gain.T @ gain) * np.outer(units, units))
        if cost is None:
            return None
        previous, gain = gain, -(b.T / units) @ cost / units
        change, size = (np.abs(k * units).max(axis=1) for k in (gain - previous, gain))
        if (change <= 1e-7 * size + 1e-14 * size.max()).all():
            return gain
    return None


def _solves(a: Array, b: Array, q: Array, cost: Array) -> bool:
    """Whether P meets the equation to rounding, and stabilises."""
    product, gain = cost @ a, -b.T @ cost
    residual, size = product + product.T - gain.T @ gain + q, np.abs(q).max() + np.abs(gain).max() ** 2
    return bool(np.abs(residual).max() <= 1e-8 * size and np.linalg.eigvals(a + b @ gain).real.max() < 0)


def optimal_gain(a: Array, b: Array, q: Array) -> Array | None:
    """The gain −BᵀP that stabilises; None if it cannot be found accurately."""
    # Weights that defeat the doubling, or that do not see an unstable mode, start from neutral ones.
    with np.errstate(all="ignore"):
        for factors, weights in ((1.0, q), (1 / (np.abs(b).max(axis=0) + 1e-300), np.eye(len(a)))):
            try:
                cost = doubled_cost(a, b * factors, weights)
                if len(a) > _ALWAYS_REFINED and weights is q and _solves(a, b, q, cost):
                    return -b.T @ cost
                if (gain := _refined(a, b, q, -(b * factors * factors).T @ cost)) is not None:
                    return gain
            except ValueError:
                continue
    return None
