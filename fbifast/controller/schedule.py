"""Matrices as polynomials in w, fitted to their values along orbits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import core
from ..checks.arrays import Array

_DEGREES = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 40, 48)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Column j is Σₜ coefficients[t, j]·Πᵢ T(exponents[t, i], (wᵢ − centreᵢ) / half_widthsᵢ), with Chebyshev's T.

    Each argument of T is clipped to [−1, 1]. Terms are in order of degree, so the first is the constant.
    """

    centre: Array
    half_widths: Array
    exponents: NDArray[np.intp]
    coefficients: Array

    @classmethod
    def constant(cls, values: Array, axes: int) -> Schedule:
        return cls(np.zeros(axes), np.ones(axes), np.zeros((1, axes), dtype=np.intp), values.reshape(1, -1))

    @classmethod
    def side_by_side(cls, parts: Sequence[Schedule]) -> Schedule:
        """The columns of schedules that are constant or share one `Basis`, without the terms that none uses."""
        longest = max(parts, key=lambda part: len(part.exponents))
        count = len(longest.exponents)
        table = np.hstack([np.pad(part.coefficients, ((0, count - len(part.exponents)), (0, 0))) for part in parts])
        used = table.any(axis=1) | (np.arange(count) == 0)
        return cls(longest.centre, longest.half_widths, longest.exponents[used], table[used])

    def columns(self, first: int, count: int) -> Schedule:
        return Schedule(self.centre, self.half_widths, self.exponents, self.coefficients[:, first : first + count])

    def compiled(self) -> core.ChebyshevSum:
        terms, places = np.nonzero(self.coefficients)
        starts = np.searchsorted(terms, np.arange(len(self.exponents) + 1))
        values, columns = self.coefficients[terms, places], self.coefficients.shape[1]
        degree = int(self.exponents.max())
        return core.ChebyshevSum(self.centre, self.half_widths, self.exponents, degree, starts, places, values, columns)

    @cached_property
    def _sum(self) -> core.ChebyshevSum:
        return self.compiled()

    def __call__(self, w: Array) -> Array:
        """The columns, (..., columns), at w (..., q)."""
        return self._sum.evaluate(w.reshape(-1, len(self.centre))).reshape(*w.shape[:-1], self.coefficients.shape[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, (self.centre, self.half_widths, self.exponents, self.coefficients)


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of Chebyshev polynomials on a box."""

    centre: Array
    half_widths: Array

    @classmethod
    def around(cls, points: Array) -> Basis:
        """A box a little larger than the points (..., q), so that the edge between them is inside it."""
        flat = points.reshape(-1, points.shape[-1])
        low, high = flat.min(axis=0), flat.max(axis=0)
        return cls((low + high) / 2, np.where(high > low, 0.51 * (high - low), 1.0))

    def degrees(self, most_terms: float) -> list[int]:
        return [degree for degree in _DEGREES if comb(len(self.centre) + degree, degree) <= max(most_terms, 1)]

    def exponents(self, degree: int) -> NDArray[np.intp]:
        axes = len(self.centre)
        products = (factors for k in range(degree + 1) for factors in combinations_with_replacement(range(axes), k))
        return np.array([np.bincount(np.array(factors, dtype=np.intp), minlength=axes) for factors in products])

    def values(self, w: Array, exponents: NDArray[np.intp]) -> Array:
        """Each term at each point, (points, terms)."""
        scaled = np.clip((w - self.centre) / self.half_widths, -1, 1)
        table = np.polynomial.chebyshev.chebvander(scaled, int(exponents.max()))
        product = np.asarray(table[:, 0, exponents[:, 0]], dtype=float)
        for axis in range(1, w.shape[1]):
            product *= table[:, axis, exponents[:, axis]]
        return product

    def fits(self, w: Array, values: Array, most_terms: float, resolution: Array, ridge: float) -> Iterator[Schedule]:
        """Least-squares fits of rising degree to values (points, columns) at w (points, q).

        A coefficient below its column's `resolution` is dropped. The points fill only part of the box, so without
        the `ridge` large coefficients would cancel.
        """
        from scipy.linalg import qr, solve_triangular

        mean = values.mean(axis=0)
        varying = np.ptp(values, axis=0) > resolution
        for degree in self.degrees(min(most_terms, len(w) / 3) if varying.any() else 1):
            exponents = self.exponents(degree)
            count = len(exponents)
            system = np.zeros((len(w) + count, count + varying.sum()), order="F")
            system[: len(w)] = np.hstack([self.values(w, exponents), (values - mean)[:, varying]])
            system[len(w) :, :count] = ridge * np.sqrt(len(w)) * np.eye(count)
            triangle = qr(system, mode="r", overwrite_a=True, check_finite=False)[0][:count]
            coefficients = np.zeros((count, values.shape[1]))
            coefficients[:, varying] = solve_triangular(triangle[:, :count], triangle[:, count:], check_finite=False)
            coefficients[0] += mean
            coefficients[np.abs(coefficients) < resolution] = 0
            yield Schedule(self.centre, self.half_widths, exponents, coefficients)

    def fit(self, w: Array, values: Array, tolerances: Array, most_terms: float, ridge: float) -> Schedule:
        """The first fit to values (orbits, nodes, columns) within the tolerances, or else the best.

        Every fifth orbit, counted from the third, is left out of the fit, so that the error is also seen between
        those that are in it.
        """
        used = np.arange(len(w)) % 5 != 2
        points, data = w[used].reshape(-1, w.shape[-1]), values[used].reshape(-1, values.shape[-1])
        best, least = None, np.inf
        for schedule in self.fits(points, data, most_terms, tolerances / 50, ridge):
            error = (np.abs(schedule(w) - values) / tolerances).max()
            if best is None or error < least:
                best, least = schedule, error
            if error <= 1 or error > 10 * least:
                break
        assert best is not None
        return best
