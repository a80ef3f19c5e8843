"""Refines the user's guess at the operating point by damped Newton."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..codegen.program import POINT_STAGES, SERIES_STAGES
from ..errors import ProblemError
from .model import Model

ALL_STAGES = (*SERIES_STAGES, *POINT_STAGES, "sensitivity")
# Matrices up to this size are held dense.
DENSE_LIMIT = 300
_EPSILON = float(np.finfo(float).eps)


class Equations(NamedTuple):
    """Residuals at one point, the size of the terms in each, and the Jacobian."""

    values: Array
    sizes: Array
    jacobian: Any


def exosystem_equations(model: Model, w: Array) -> Equations:
    layout = model.program.layout
    slots = model.slots(0.0, w[:, None], ALL_STAGES)[:, 0]
    return Equations(
        slots[layout.field : layout.field + 2],
        slots[layout.field_sizes : layout.field_sizes + 2],
        model.program.sensitivity(slots)[-2:],
    )


def _plant_equations(model: Model, x: Array, w: Array) -> Equations:
    layout, count = model.program.layout, len(x)
    slots = model.slots(x[:, None], w[:, None], ALL_STAGES[:-1])[:, 0]
    entries = slots[: layout.row_sizes]
    return Equations(
        slots[layout.rows : layout.rows + count],
        slots[layout.row_sizes : layout.row_sizes + count],
        model.dense(entries) if count <= DENSE_LIMIT else model.sparse(entries),
    )


def _solver(jacobian: Any) -> Callable[[Array], Array]:
    """b ↦ J⁻¹b, in the least-squares sense if J is singular or not square."""
    if isinstance(jacobian, np.ndarray):
        try:
            return np.linalg.inv(jacobian).dot
        except np.linalg.LinAlgError:
            return np.linalg.pinv(jacobian).dot
    from scipy.sparse.linalg import lsmr, splu

    try:
        return splu(jacobian.tocsc()).solve
    except (RuntimeError, ValueError):
        return lambda b: lsmr(jacobian, b, atol=1e-12, btol=1e-12)[0]


def _is_root(equations: Equations, slack: float = 4) -> bool:
    """Whether every residual is as small as rounding allows. Sizes are NaN where a slope is infinite."""
    values, sizes, _ = equations
    return bool(np.all((values == 0) | (np.abs(values) <= slack * _EPSILON * sizes)))


def _without_dust(equations: Callable[[Array], Equations], x: Array, peak: Array) -> Array:
    """x with the entries that Newton has only nearly brought to zero made exactly zero, if that is a root."""
    for size in (np.full_like(peak, peak.max()), peak):
        clean = np.where(np.abs(x) <= 1e-13 * size, 0.0, x)
        if (clean != x).any() and _is_root(equations(clean), 32):
            return clean
    return x


def _damped_step(equations: Callable[[Array], Equations], x: Array, current: Equations, peak: Array) -> Array | None:
    """The next iterate, as far along Newton's step as the equations stay nearly linear.

    A step that merely lowers the residual can leap to another root, such as an angle a whole turn away. So the
    linear model must hold, in value and slope, at the step's end and part of the way there.
    """
    solve = _solver(current.jacobian)
    step = solve(current.values)
    unit = np.maximum(peak, np.abs(step))
    unit[unit <= 1e-12 * np.abs(step).max()] = np.inf

    def is_linear(part: float) -> bool:
        values, _, jacobian = equations(x - part * step)
        defects = [2 * (solve(values) - (1 - part) * step) / part, solve(jacobian @ step) - step]
        return all(np.abs(defect / unit).max() < 0.9 * np.abs(step / unit).max() for defect in defects)

    return next((x - part * step for part in 0.5 ** np.arange(60) if is_linear(part) and is_linear(0.4 * part)), None)


def find_root(equations: Callable[[Array], Equations], x: Array, *, steps: int = 200) -> tuple[Array, bool]:
    """The last iterate, and whether it is a root."""
    peak, current = np.abs(x), equations(x)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            if _is_root(current):
                return _without_dust(equations, x, peak), True
            finite = np.isfinite(current.values).all() and np.isfinite(abs(current.jacobian).sum())
            following = _damped_step(equations, x, current, peak) if finite else None
            if following is None:
                break
            peak = np.maximum(peak, np.abs(following))
            x = _without_dust(equations, following, peak)
            current = equations(x)
        return x, _is_root(current, 64)


def _complete(equations: Callable[[Array], Equations], guess: Array, omitted: NDArray[np.intp]) -> Array:
    """The guess with its omitted entries fitted to the given ones, which Newton might otherwise abandon."""
    sizes = equations(guess).sizes
    weights = 1 / np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)

    def filled(values: Array) -> Array:
        x = guess.copy()
        x[omitted] = values
        return x

    def restricted(values: Array) -> Equations:
        rows, sizes, jacobian = equations(filled(values))
        block = jacobian[:, omitted] * weights[:, None]
        return Equations(rows * weights, sizes * weights, block)

    return filled(find_root(restricted, guess[omitted], steps=10)[0])


def describe_point(names: tuple[str, ...], values: Array) -> str:
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[:8], values, strict=False))
    return shown + ", …" * (len(names) > 8)


def _solve_rows(model: Model, names: tuple[str, ...], equations: Callable[[Array], Equations], first_row: int) -> Array:
    guess = np.array([model.guess.get(name, 0.0) for name in names], dtype=float)
    omitted = np.flatnonzero([name not in model.guess for name in names])
    starts = [_complete(equations, guess, omitted), guess] if 0 < len(omitted) < len(names) else [guess]
    for point in starts:
        root, found = find_root(equations, point)
        if found:
            return root
    start = equations(guess)
    bad = ~np.isfinite(start.values) | ~np.isfinite(abs(start.jacobian).sum(axis=1))
    if bad.any():
        raise ProblemError(
            f"{model.row_name(first_row + int(bad.argmax()))} is not analytic at the guess for the equilibrium "
            f"({describe_point(names, guess)}): its value or slope is not finite. If the operating point lies "
            "elsewhere, give it with equilibrium="
        )
    values, sizes, _ = equations(root)
    row = int(np.argmax(np.abs(values) / (np.nan_to_num(sizes) + 1e-300)))
    raise ProblemError(
        f"no equilibrium was found near {describe_point(names, guess)}: {model.row_name(first_row + row)} is left "
        f"at {values[row]:.3g}. Check the equations, or give a closer guess with equilibrium="
    )


def find_equilibrium(model: Model) -> tuple[Array, Array]:
    """The unknowns and w at which s = 0, f = 0 and h = 0."""
    w = _solve_rows(model, model.exogenous, lambda w: exosystem_equations(model, w), -2)
    return _solve_rows(model, model.unknowns, lambda x: _plant_equations(model, x, w), 0), w
