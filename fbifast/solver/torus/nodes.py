"""Leja nodes: sequences of which every beginning is a good set to interpolate on."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...checks.arrays import Array
from ...solution.expansion import MOST_RADIAL_DEGREES

MOST_DEGREES = 256


class Nodes(NamedTuple):
    """Nodes x_i and their Newton polynomials, h_{j+1}(x) = h_j(x)·(x − x_j)·gains[j], scaled so that h_j(x_j) = 1.

    Attributes:
        levels: Where each torus lies: x for a constant, and √x for an amplitude.
        basis: h_j(x_i) in row i.
    """

    points: Array
    gains: Array
    levels: list[float]
    basis: Array

    def polynomials(self, x: Array, count: int) -> Array:
        """h_0 … h_{count − 1} at x, along a new last axis."""
        factors = (x[..., None] - self.points[: count - 1]) * self.gains[: count - 1]
        return np.cumprod(np.concatenate([np.ones((*x.shape, 1)), factors], axis=-1), axis=-1)


def _leja(first: list[float], candidates: Array, weight: Array, count: int) -> tuple[Array, Array, Array]:
    points, product = list(first), weight * np.abs(candidates[:, None] - first).prod(axis=1)
    while len(points) < count:
        best = int(product.argmax())
        points.append(candidates[best])
        product *= np.abs(candidates - points[-1]) / product[best] ** 0.5
    nodes, gains, basis = np.array(points), np.ones(count), np.ones((count, count))
    for j in range(count - 1):
        column = basis[:, j] * (nodes - nodes[j])
        gains[j], basis[:, j + 1] = 1 / column[j + 1], column / column[j + 1]
    return nodes, gains, basis


@cache
def constant_nodes() -> Nodes:
    """In [−1, 1]. The third is off the middle, where a symmetric function would look like a straight line."""
    candidates = np.cos(np.linspace(0, np.pi, 4000))
    points, gains, basis = _leja([1.0, -1.0, 0.13], candidates, np.ones(4000), MOST_DEGREES)
    return Nodes(points, gains, points.tolist(), basis)


@cache
def amplitude_nodes() -> Nodes:
    """Squares of amplitudes, in (0, 1]. The weight is that of nodes in pairs ±√x, and keeps them off zero."""
    candidates = np.cos(np.linspace(0, np.pi / 2, 3000)) ** 2
    points, gains, basis = _leja([1.0], candidates, candidates**0.25, MOST_RADIAL_DEGREES)
    return Nodes(points, gains, np.sqrt(points).tolist(), basis)


@lru_cache(maxsize=6)
def _projection(degrees: int, harmonics: int) -> Array:
    x, weights = np.polynomial.legendre.leggauss(harmonics // 4 + degrees + 1)
    k, squares = np.arange(harmonics), (x[:, None] + 1) / 2
    newton = (amplitude_nodes().polynomials(squares[:, 0], degrees) * weights[:, None] / 2).T
    older = squares ** ((k + 1) // 2)
    old = older * ((k + 2) * x[:, None] - k) / 2
    rows = []
    for j in range(degrees):
        rows.append(newton @ older * (k + 2 * j + 1))
        n = j + 2
        s = 2 * n + k
        new = (s - 1) * (s * (s - 2) * x[:, None] - k * k) * old - 2 * (n - 1) * (n + k - 1) * s * older
        older, old = old, new / (2 * n * (n + k) * (s - 2))
    return np.array(rows)


def projection(degrees: int, harmonics: int) -> Array:
    """[j, i, k] is the coefficient of ρ^k·P_j^(0,k)(2ρ² − 1) in ρ^(k mod 2)·h_i(ρ²), for at least these counts."""
    return _projection(1 << max(4, (degrees - 1).bit_length()), 1 << max(6, (harmonics + 3).bit_length()))
