"""Fits functions by Chebyshev polynomials with as few coefficients as a tolerance allows.

A set of terms grows until least squares meets the tolerance. Each column then sheds the terms that it misses
least. Errors are always measured with the rounding of the exported C, and at points that the fit has not seen.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..checks.arrays import Array
from .polynomials import Column, Exponents, Polynomials, Reals, products, total

MOST_TERMS = 3000
_MOST_DEGREE = 100
_CHECKS = 4000
# The search for the largest error can miss a little, and a fused multiply-add rounds differently.
_MARGIN = 0.9


class Target(NamedTuple):
    """What to fit.

    Attributes:
        at: Maps points of the unit cube, (points, dimensions), onto the domain. Gives the variables there, in
            [-1, 1] and in the precision that ships, and the true values, (points, columns).
        scales: What each column's error is relative to.
        highest: The highest degree that each variable may have, if it has a limit of its own.
    """

    at: Callable[[Array], tuple[Reals, Array]]
    dimensions: int
    scales: Array
    highest: tuple[float, ...] | None = None


class Fit(NamedTuple):
    """Polynomials, the largest relative error found in each, and the part of it that is the rounding of their sums."""

    polynomials: Polynomials
    errors: Array
    rounding: Array


class _Squares(NamedTuple):
    """A least-squares problem reduced to min |triangle · coefficients − sides|."""

    exponents: Exponents
    triangle: Array
    sides: Array


def fit(target: Target, tol: float) -> Fit:
    """The smallest fit found that meets `tol`; or else one near to the most accurate, whose `errors` exceed it."""
    random = np.random.default_rng(0)
    checks = random.uniform(size=(_CHECKS, target.dimensions))
    allowed, attempts = _MARGIN * tol, []
    squares, reached = _grow(target, 0.6 * allowed, checks, random)
    for share in (0.95, 0.85, 0.7, 0.5):
        polynomials = _prune(squares, *target.at(checks), max(share * allowed, 1.1 * reached) * target.scales)
        result, worst = _verify(target, polynomials, random)
        attempts.append(result)
        if result.errors.max() <= allowed or reached > share * allowed:
            break
        checks = np.vstack([checks, worst])
    return min(attempts, key=lambda attempt: attempt.errors.max())


def _grow(target: Target, allowed: float, checks: Array, random: np.random.Generator) -> tuple[_Squares, float]:
    """Add the neighbouring terms that explain most of the residual, until the error is small or stops shrinking."""
    check_z, check_values = target.at(checks)
    epsilon = float(np.finfo(check_z.dtype).eps)
    floor = 3 * epsilon * (np.abs(check_values) / target.scales).max()
    exponents = np.zeros((1, check_z.shape[1]), dtype=np.intp)
    hardest = checks[:0]
    history: list[tuple[_Squares, float]] = []
    while True:
        # Least squares neglects the domain's corners, so each round samples near the worst points so far.
        fresh = random.uniform(size=(600 + 4 * len(exponents), target.dimensions))
        z, values = target.at(np.vstack([fresh, *_near(hardest, 0.02, 3, random)]))
        # A coefficient costs its own rounding. Without that, terms that nearly cancel on the domain grow large.
        ridge = epsilon * np.sqrt(len(z)) / 4 * np.eye(len(exponents))
        basis, triangle = linalg.qr(np.vstack([products(z.astype(float), exponents).T, ridge]), mode="economic")
        basis = basis[: len(z)]
        squares = _Squares(exponents, triangle, basis.T @ values)
        terms, coefficients = products(check_z, exponents[::-1]), linalg.solve_triangular(triangle, squares.sides)
        sums = np.transpose([total(terms, column.astype(z.dtype)) for column in coefficients[::-1].T])
        errors = (np.abs(sums - check_values) / target.scales).max(axis=1)
        hardest = np.vstack([checks[np.argsort(-errors)[: len(exponents) // 8]], hardest[::2]])
        history.append((squares, float(errors.max())))
        best = min(history, key=lambda entry: entry[1])
        candidates = _neighbours(exponents, np.minimum(target.highest or np.inf, _MOST_DEGREE))
        if (
            best[1] <= allowed
            or _is_hopeless(history, allowed, floor)
            or len(exponents) >= MOST_TERMS
            or not len(candidates)
        ):
            return best
        merit = _merit(z.astype(float), candidates, basis, (values - basis @ squares.sides) / target.scales)
        count = np.clip(np.sum(merit > 0.01 * merit.max()), 2 + len(exponents) // 5, 2 + len(exponents) // 2)
        exponents = np.vstack([exponents, candidates[np.argsort(-merit)[:count]]])[:MOST_TERMS]


def _is_hopeless(history: list[tuple[_Squares, float]], allowed: float, floor: float) -> bool:
    """Whether the gain from the last doubling of the terms shows that no more of them will reach what is `allowed`."""
    count, variables = history[-1][0].exponents.shape
    best = min(error for _, error in history)
    before = min((error for squares, error in history if 2 * len(squares.exponents) <= count), default=np.inf)
    if count <= 40 * variables and best > floor:
        return False
    # A smooth function gains more with each doubling, so the forecast is generous.
    ratio, doublings = best / before, 3 * np.log2(MOST_TERMS / count)
    return ratio > 0.8 or (count > 100 * variables and best * ratio**doublings > allowed)


def _near(points: Array, reach: float, copies: int, random: np.random.Generator) -> Array:
    return (points + reach * random.normal(size=(copies, *points.shape))).clip(0, 1)


def _neighbours(exponents: Exponents, highest: Array) -> Exponents:
    """The terms of one or two degrees more. Two, because an odd or even function lacks every other degree."""
    variables = exponents.shape[1]
    steps = np.eye(variables + 1, variables, dtype=np.intp)
    found = exponents
    for _ in range(2):
        found = np.unique((found[:, None] + steps).reshape(-1, variables), axis=0)
    known = set(map(tuple, exponents.tolist()))
    return found[np.array([tuple(term) not in known for term in found.tolist()]) & (found <= highest).all(axis=1)]


def _merit(z: Array, candidates: Exponents, basis: Array, residuals: Array) -> Array:
    """How much each candidate alone would take off the sum of squares of the column that gains most."""
    merits = []
    for part in np.array_split(candidates, 1 + len(candidates) // 512):
        terms = products(z, part)
        whole = np.einsum("ij,ij->i", terms, terms)
        new = np.maximum(whole - np.square(terms @ basis).sum(axis=1), 1e-14 * whole + 1e-300)
        merits.append(np.square(terms @ residuals).max(axis=1) / new)
    return np.concatenate(merits)


def _prune(squares: _Squares, z: Reals, values: Array, allowed: Array) -> Polynomials:
    terms = products(z, squares.exponents)
    columns = zip(squares.sides.T, values.T, allowed, strict=True)
    return Polynomials(tuple(_prune_column(squares._replace(sides=side), terms, *rest) for side, *rest in columns))


def _prune_column(squares: _Squares, terms: Reals, values: Array, allowed: float) -> Column:
    """Drop the cheapest terms, in batches that halve whenever the error passes what is `allowed`."""
    exponents, triangle, side = squares
    if np.abs(values).max() <= allowed:
        return Column(exponents[:0], terms[:0, 0])

    def column(kept: Exponents, coefficients: Array) -> tuple[Column, bool]:
        # The high degrees are small, so they are summed first.
        order = np.argsort(-exponents[kept].sum(axis=1), kind="stable")
        rounded = coefficients[order].astype(terms.dtype)
        error = np.abs(total(terms[kept[order]], rounded) - values).max()
        return Column(exponents[kept[order]], rounded), bool(error <= allowed)

    kept, coefficients = np.arange(len(exponents)), linalg.solve_triangular(triangle, side)
    best, batch, ranking = column(kept, coefficients)[0], len(kept), None
    while batch := min(batch, len(kept) // 3 or len(kept) - 1):
        if ranking is None:
            inverse = linalg.lapack.dtrtri(triangle)[0]
            ranking = np.argsort(coefficients**2 / np.square(inverse).sum(axis=1))
        rest = np.sort(ranking[batch:])
        reduced = linalg.qr(np.column_stack([triangle[:, rest], side]), mode="r")[0][: len(rest)]
        trial = linalg.solve_triangular(reduced[:, :-1], reduced[:, -1])
        candidate, meets = column(kept[rest], trial)
        if meets:
            best, kept, coefficients, ranking = candidate, kept[rest], trial, None
            triangle, side = reduced[:, :-1], reduced[:, -1]
        else:
            batch = batch // 2 if 100 * batch > len(kept) else 0
    return best


def _verify(target: Target, polynomials: Polynomials, random: np.random.Generator) -> tuple[Fit, Array]:
    """Measure the errors at fresh points, and climb from the worst of them. Also gives where that ended."""
    points = random.uniform(size=(4 * _CHECKS, target.dimensions))
    errors = np.zeros(len(target.scales))
    for reach in (0.03, 0.03, 0.01, 0.01, 0.003, 0.001, 0):
        z, values = target.at(points)
        found = np.nan_to_num(np.abs(polynomials(z) - values) / target.scales, nan=np.inf)
        errors = np.maximum(errors, found.max(axis=0))
        worst = points[np.argsort(-found.max(axis=1))[:100]]
        points = np.vstack([worst, *_near(worst, reach, 15, random)])
    rounding = np.abs(polynomials(z) - polynomials(z.astype(float))).max(axis=0) / target.scales
    return Fit(polynomials, errors, rounding), worst
