"""Integrates dy/dθ = A(θ)·y over one turn, and finds the logarithms of the monodromy's eigenvalues."""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise

import numpy as np

from ..checks import limits
from ..checks.arrays import Array, Complex
from ..errors import ProblemError
from .periodic_matrices import Stack, adjoint, interpolate, norm

# Gauss collocation of order 12 errs by about 3e-11 on a step whose length times the fastest rate is 1.5.
_STAGES, _STEP = 6, 1.5
_MOST_STEPS = 500_000


@cache
def _gauss_rule() -> tuple[Array, Array, Array]:
    """The nodes, weights and Butcher matrix of Gauss collocation on [0, 1]."""
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(_STAGES)
    lagrange = np.linalg.inv(legendre.legvander(points, _STAGES - 1))
    return (points + 1) / 2, weights / 2, legendre.legval(points, legendre.legint(lagrange, lbnd=-1)).T / 2


def _step_matrices(a: Stack, starts: Array, length: float) -> Stack:
    points, weights, butcher = _gauss_rule()
    size, wide = a.shape[1], _STAGES * a.shape[1]
    stages = length * interpolate(a, (starts[:, None] + length * points).ravel())
    coupling = stages.reshape(-1, _STAGES, size, 1, size) * butcher[:, None, :, None]
    slopes = np.linalg.solve(np.eye(wide) - coupling.reshape(-1, wide, wide), stages.reshape(-1, wide, size))
    return np.eye(size) + (weights @ slopes.reshape(-1, _STAGES, size * size)).reshape(-1, size, size)


def merged(factors: Stack) -> Stack:
    """Multiply neighbouring factors while the products lose few digits of their weakest direction."""
    while len(factors) > 1 and norm(factors) * norm(np.linalg.inv(factors)) < 300 * factors.shape[1]:
        paired = len(factors) & ~1
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    return factors


def monodromy_factors(a: Stack, fastest: float) -> Stack:
    """Matrices whose product, last to first, is the monodromy. `fastest` bounds the rates of A."""
    steps = math.ceil(2 * np.pi * fastest / _STEP + len(a) / 4)
    if steps > _MOST_STEPS:
        raise ProblemError(
            f"the Floquet multipliers would need {steps} steps, past the limit of {_MOST_STEPS}: coupled "
            f"modes {fastest:.2g} times as fast as the orbit do not stay apart along it"
        )
    limits.require_memory(a[0].nbytes * steps, f"Floquet analysis in {steps} steps")
    starts = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    batch = max(4, 1_000_000 // (_STAGES**2 * a[0].size + _STAGES * len(a)))
    parts = [_step_matrices(a, starts[i : i + batch], 2 * np.pi / steps) for i in range(0, steps, batch)]
    return merged(np.concatenate([merged(part) for part in parts]))


def product_logs(factors: Stack) -> Complex:
    """The logarithms of the eigenvalues of factors[-1]···factors[0], each to its own relative accuracy.

    The product itself shows only its largest eigenvalues. Orthogonal iteration, started from their vectors,
    makes all the factors block triangular, and each diagonal block is then a smaller problem of this kind.
    """
    size = factors.shape[1]
    if size == 1:
        return np.log(factors[:, 0] + 0j).sum(axis=0)
    product, growth = np.eye(size), 0.0
    for factor in factors:
        product = factor @ product
        largest = np.abs(product).max()
        product, growth = product / largest, growth + math.log(largest)
    values, vectors = np.linalg.eig(product)
    if np.abs(values).min() < 1e-5:
        basis = np.linalg.qr(vectors[:, np.argsort(-np.abs(values))])[0]
        for _ in range(8):
            start, triangles = basis, []
            for factor in factors:
                basis, triangle = np.linalg.qr(factor @ basis)
                triangles.append(triangle)
            closing = adjoint(start) @ basis
            if cuts := [k for k in range(1, size) if np.abs(closing[k:, :k]).max() < 1e-11]:
                blocks = np.array([*triangles[:-1], closing @ triangles[-1]])
                return np.concatenate([product_logs(blocks[:, i:j, i:j]) for i, j in pairwise([0, *cuts, size])])
    return np.log(values + 0j) + growth
