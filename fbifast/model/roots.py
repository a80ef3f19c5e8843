"""Roots of a system of equations: damped Newton from one point, and a search from many."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array

_EPSILON = float(np.finfo(float).eps)


class Equations(NamedTuple):
    """Residuals at one point, the size of the terms in each, and the Jacobian."""

    values: Array
    sizes: Array
    jacobian: Any

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(self.values).all() and np.isfinite(abs(self.jacobian).sum()))


System = Callable[[Array], Equations]


def _dense_solver(jacobian: Array) -> Callable[[Array], Array]:
    try:
        inverse = np.linalg.inv(jacobian)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(jacobian).dot
    # This measure of the condition is the same in any units.
    if np.abs(inverse.T * jacobian).sum() < 1e14:
        return inverse.dot
    rows = np.abs(jacobian).max(axis=1)
    return (np.linalg.pinv(jacobian / rows[:, None], 1e-14) / rows).dot


def _solver(jacobian: Any) -> Callable[[Array], Array]:
    """b ↦ J⁻¹b, in the least-squares sense if J is singular to rounding or not square."""
    if isinstance(jacobian, np.ndarray):
        return _dense_solver(jacobian)
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import lsmr, splu

    try:
        factors, sizes = splu(jacobian.tocsc()), abs(jacobian).sum(axis=1)
        if np.abs(factors.solve(sizes * np.cos(np.arange(len(sizes)) ** 2.0))).max() > 1e14:
            factors = splu((jacobian - diags_array(1e-11 * sizes)).tocsc())
        return factors.solve
    except (RuntimeError, ValueError):
        return lambda b: lsmr(jacobian, b, atol=1e-12, btol=1e-12)[0]


def _is_root(equations: Equations, slack: float = 4) -> bool:
    """Whether every residual is as small as rounding allows. Sizes are NaN where a slope is infinite."""
    values, sizes, _ = equations
    return bool(np.all((values == 0) | (np.abs(values) <= slack * _EPSILON * sizes)))


def _without_dust(equations: System, x: Array, peak: Array) -> Array:
    """x with the entries that Newton has only nearly brought to zero made exactly zero, if that is a root."""
    for size in (np.full_like(peak, peak.max()), peak):
        clean = np.where(np.abs(x) <= 1e-13 * size, 0.0, x)
        if (clean != x).any() and _is_root(equations(clean), 32):
            return clean
    return x


def _damped_step(
    equations: System, x: Array, current: Equations, peak: Array, parts: Array
) -> tuple[float, Array, Equations] | None:
    """The first of `parts` of Newton's step over which the equations stay nearly linear, and where it ends.

    A step that merely lowers the residual can leap to another root, such as an angle a whole turn away. So the
    linear model must hold, in value and slope, at the step's end and part of the way there.
    """
    solve = _solver(current.jacobian)
    step = solve(current.values)
    # Least squares have done what they can once the step no longer changes any equation.
    if (np.abs(current.jacobian @ step) <= 1e-9 * np.abs(current.values) + _EPSILON * current.sizes / 4).all():
        return None
    unit = np.maximum(peak, np.abs(step))
    unit[unit <= 1e-12 * np.abs(step).max()] = np.inf

    def is_linear(part: float, there: Equations) -> bool:
        defects = [2 * (solve(there.values) - (1 - part) * step) / part, solve(there.jacobian @ step) - step]
        return all(np.abs(defect / unit).max() < 0.9 * np.abs(step / unit).max() for defect in defects)

    for part in parts:
        end = equations(x - part * step)
        if is_linear(part, end) and is_linear(0.4 * part, equations(x - 0.4 * part * step)):
            return part, x - part * step, end
    return None


def find_root(equations: System, x: Array, *, steps: int = 200, halvings: int = 60) -> tuple[Array, bool]:
    """The last iterate, and whether it is a root."""
    parts, part = np.ldexp(np.ones(halvings), -np.arange(halvings)), 1.0
    with np.errstate(all="ignore"):
        peak, current = np.abs(x), equations(x)
        for _ in range(steps):
            if _is_root(current):
                return _without_dust(equations, x, peak), True
            taken = _damped_step(equations, x, current, peak, parts[parts <= 4 * part]) if current.are_finite else None
            if taken is None:
                break
            part, following, current = taken
            peak = np.maximum(peak, np.abs(following))
            if (x := _without_dust(equations, following, peak)) is not following:
                current = equations(x)
        return x, _is_root(current, 64)


def _marched(equations: System, x: Array, timed: int) -> Array:
    """Where implicit Euler steps of growing length lead, if the first `timed` equations are rates.

    It follows the motion over folds of the equations, at which Newton's method stalls.
    """
    from scipy.sparse import diags_array

    current = equations(x)
    mass, dense = (np.arange(len(x)) < timed).astype(float), isinstance(current.jacobian, np.ndarray)
    rate = float(abs(current.jacobian[:timed]).sum(axis=1).max()) or 1.0
    for _ in range(150):
        solve = _solver(current.jacobian - (np.diag(rate * mass) if dense else diags_array(rate * mass)))
        step = solve(current.values)
        following = equations(x - step)
        defect = solve(following.values + rate * mass * step) if following.are_finite else np.inf
        if not np.abs(defect).max() <= 0.3 * np.abs(step).max():
            rate *= 4
            continue
        x, current, rate = x - step, following, rate / 2
        if np.abs(step).max() <= 1e-9 * np.abs(x).max():
            break
    return x


def _descended(equations: System, x: Array) -> Array:
    """Where a trust region takes the sum of squares, which needs no regular Jacobian."""
    from scipy.optimize import least_squares

    start = equations(x)
    weights = 1 / np.where(start.sizes > 1e-100, start.sizes, 1.0)

    def residuals(x: Array) -> Array:
        at_x = equations(x)
        return at_x.values * weights if at_x.are_finite else np.full(len(weights), np.nan)

    def slopes(x: Array) -> Any:
        return equations(x).jacobian * weights[:, None]

    try:
        return least_squares(residuals, x, slopes, x_scale="jac", max_nfev=80).x
    except ValueError:
        return x


def _starts(guess: Array, given: Array) -> Iterator[Array]:
    """Seeded points round the guess, without end. Physical quantities are mostly positive, and often ordered."""
    count, random = len(guess), np.random.default_rng(0)
    kept, falling = given & (guess != 0), np.linspace(2, 1, count)
    yield guess + 1e-3 * falling * np.where(kept, np.abs(guess), 1)
    for size, shape in itertools.product((0.5, 30.0, 0.01, 1000.0, -1.0), (falling / 2, 1 / falling)):
        yield np.where(kept, guess, size * shape)
    for turn in itertools.count():
        spread = 10 ** (random.uniform(-1, 1, count) * (1 + turn % 3))
        signs = random.choice([-1, 1], count) if turn % 2 else 1
        yield np.where(kept, guess * (spread**0.3 if turn % 4 < 3 else spread * signs), spread * signs)


def search_roots(equations: System, guess: Array, given: Array, timed: int) -> list[Array]:
    """Roots from many starts, for when Newton's method fails from the guess, of which `given` marks the user's part.

    The first `timed` equations are the rates of the unknowns. The list may hold a root more than once.
    """
    effort = 24 if len(guess) <= 100 else 6
    roots: list[Array] = []
    with np.errstate(all="ignore"):
        candidates = itertools.islice(_starts(guess, given), 20 * effort)
        starts = list(itertools.islice((x for x in candidates if equations(x).are_finite), effort))
        for approach, chosen in (
            (lambda x: x, starts),
            (lambda x: _marched(equations, x, timed), starts[: effort // 6]),
            (lambda x: _descended(equations, x), starts[: effort // 3]),
        ):
            for tried, start in enumerate(chosen):
                if tried >= effort // 2 and len(roots) > 2:
                    break
                root, found = find_root(equations, approach(start), steps=40, halvings=12)
                if found and equations(root).are_finite:
                    roots.append(root)
            if roots:
                break
    return roots
