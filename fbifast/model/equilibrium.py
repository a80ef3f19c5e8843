"""Finds the operating point: from the user's guess if Newton's method can, and otherwise by a search."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..errors import ProblemError
from .model import ALL_STAGES, Model
from .roots import Equations, System, find_root, search_roots
from .zeros import is_regular


class Found(NamedTuple):
    """A root, the guess with whatever was fitted to it, and sentences on anything surprising about the root."""

    point: Array
    guess: Array
    notes: tuple[str, ...] = ()


def exosystem_equations(model: Model, w: Array) -> Equations:
    layout, q = model.program.layout, len(w)
    slots = model.slots(0.0, w[:, None], ALL_STAGES)[:, 0]
    return Equations(
        slots[layout.field : layout.field + q],
        slots[layout.field_sizes : layout.field_sizes + q],
        model.program.sensitivity(slots)[-q:],
    )


def plant_equations(model: Model, x: Array, w: Array) -> Equations:
    layout, count = model.program.layout, len(x)
    slots = model.slots(x[:, None], w[:, None], ALL_STAGES[:-1])[:, 0]
    return Equations(
        slots[layout.rows : layout.rows + count],
        slots[layout.row_sizes : layout.row_sizes + count],
        model.matrix(slots[: layout.row_sizes]),
    )


def _fitted(equations: System, guess: Array, free: NDArray[np.intp], steps: int) -> Array:
    """The guess with its `free` entries fitted to the others, by least squares."""
    sizes = equations(guess).sizes
    weights = 1 / np.where(np.isfinite(sizes) & (sizes > 1e-150), sizes, 1.0)

    def filled(values: Array) -> Array:
        x = guess.copy()
        x[free] = values
        return x

    def restricted(values: Array) -> Equations:
        rows, sizes, jacobian = equations(filled(values))
        block = jacobian[:, free] * weights[:, None]
        return Equations(rows * weights, sizes * weights, block)

    return filled(find_root(restricted, guess[free], steps=steps)[0])


def describe_point(names: tuple[str, ...], values: Array) -> str:
    shown = ", ".join(f"{name} = {value + 0.0:.6g}" for name, value in zip(names[:8], values, strict=False))
    return shown + ", …" * (len(names) > 8)


def _far_note(names: tuple[str, ...], root: Array, guess: Array, far: NDArray[np.bool_]) -> tuple[str, ...]:
    if not far[: len(names)].any():
        return ()
    places = np.flatnonzero(far[: len(names)])
    moved = tuple(names[i] for i in places)
    return (
        f"the operating point was found far from the guess: {describe_point(moved, root[places])}, where the guess "
        f"has {describe_point(moved, guess[places])}. If it is the one that you mean, give it with equilibrium=",
    )


def _is_isolated(equations: System, x: Array) -> bool:
    """Whether the Jacobian at x is regular; a large one is taken to be."""
    jacobian = equations(x).jacobian
    return not isinstance(jacobian, np.ndarray) or is_regular(jacobian)


def _several_note(names: tuple[str, ...], chosen: Array, roots: list[Array]) -> tuple[str, ...]:
    units = np.abs([chosen, *roots]).max(axis=0)
    others = [root for root in roots if (np.abs(root - chosen) > 1e-5 * units + 1e-12 * units.max()).any()]
    return tuple(
        f"several operating points were found. This one is used: {describe_point(names, chosen)}. Another is "
        f"{describe_point(names, other)}. Choose one with equilibrium="
        for other in others[:1]
    )


def _nearest(equations: System, names: tuple[str, ...], roots: list[Array], guess: Array, states: int) -> Found:
    """The root whose states are nearest to the guess; of two that are as near, the one that is more positive."""
    units = np.abs([guess, *roots]).max(axis=0) + 1e-300
    weights = np.where(np.arange(len(guess)) < states, 1, 1e-3) / units
    best, *others = sorted(roots, key=lambda root: float(weights @ (np.abs(root - guess) - 1e-4 * root)))
    # Roots along a free direction are one family, and the solvers say which they keep.
    several = _several_note(names, best, others) if _is_isolated(equations, best) else ()
    far = np.abs(best - guess) > 0.5 * np.abs(guess) + 1e-12 * units.max()
    return Found(best, guess, several or _far_note(names, best, guess, far))


def _failure(model: Model, names: tuple[str, ...], equations: System, guess: Array, first_row: int) -> ProblemError:
    start = equations(guess)
    bad = ~np.isfinite(start.values) | ~np.isfinite(abs(start.jacobian).sum(axis=1))
    if bad.any():
        return ProblemError(
            f"{model.row_name(first_row + int(bad.argmax()))} is not analytic at the guess for the equilibrium "
            f"({describe_point(names, guess)}): its value or slope is not finite, and a search from other points "
            "found no equilibrium. If the operating point lies elsewhere, give it with equilibrium="
        )
    values, sizes, _ = equations(find_root(equations, guess)[0])
    row = int(np.argmax(np.abs(values) / (np.nan_to_num(sizes) + 1e-300)))
    return ProblemError(
        f"no equilibrium was found near {describe_point(names, guess)}, nor by a search from other points: "
        f"{model.row_name(first_row + row)} is left at {values[row]:.3g}. Check the equations, or give a closer "
        "guess with equilibrium="
    )


def _ramp(names: tuple[str, ...], rates: Array, constants: Mapping[str, float]) -> ProblemError:
    """The error for a linear exosystem that has no equilibrium, and is left with these `rates`."""
    state = names[int(np.abs(rates).argmax())]
    held = f" at {describe_point(tuple(constants), np.array(list(constants.values())))}" * bool(constants)
    return ProblemError(
        f"the exosystem has no equilibrium{held}: {state} grows steadily, as a ramp. solve needs oscillators and "
        "constants. taylor takes a ramp whose slope is a state with the rate 0"
    )


def guess_of(guesses: Mapping[str, float], names: tuple[str, ...]) -> Array:
    """The guess, with zero for what it omits and for numbers whose reciprocals overflow."""
    guess = np.array([guesses.get(name, 0.0) for name in names], dtype=float)
    return np.where(np.abs(guess) < 1e-300, 0.0, guess)


def _solve_rows(model: Model, equations: System, starts: list[Array], first_row: int) -> Found:
    """A root by Newton's method from one of `starts`, of which the last is the guess itself, or by a search."""
    every, timed = (model.exogenous, len(model.exogenous)) if first_row else (model.unknowns, len(model.states))
    names, guess = every if first_row else every[: model.shown], starts[-1]
    given = np.array([name in model.guess for name in every])
    for start in starts:
        root, found = find_root(equations, start)
        blind = found and root.any() and not given.any()
        if blind and not _is_isolated(equations, start) and _is_isolated(equations, root):
            # From a singular origin, which root Newton's method reaches is chance.
            return Found(root, guess, _several_note(names, root, search_roots(equations, guess, given, timed)))
        if found:
            far = given & (guess != 0) & (np.abs(root - guess) > 10 * np.maximum(np.abs(guess), 1))
            return Found(root, start, _far_note(names, root, guess, far))
    if roots := search_roots(equations, guess, given, timed):
        return _nearest(equations, names, roots, guess, timed)
    raise _failure(model, names, equations, guess, first_row)


def _starts(equations: System, guess: Array, omitted: NDArray[np.intp], shown: int) -> list[Array]:
    """First the guess with its omitted entries fitted to the given ones, which Newton might otherwise abandon."""
    return [_fitted(equations, guess, omitted, 10), guess] if 0 < (omitted < shown).sum() < shown else [guess]


def find_centre(model: Model, constants: Mapping[str, float]) -> Found:
    """The w at which s = 0. Constant states keep the values in `constants`, and their guesses if they can."""
    names, q = model.exogenous, len(model.exogenous)
    guess = guess_of({**model.guess, **constants}, names)

    def equations(w: Array) -> Equations:
        return exosystem_equations(model, w)

    def holding(held: NDArray[np.bool_]) -> System:
        """The equations in which w = guess replaces w' = 0 for some constant states."""

        def held_equations(w: Array) -> Equations:
            values, sizes, jacobian = equations(np.where(held, guess, w))
            return Equations(np.where(held, w - guess, values), sizes, np.where(held, np.eye(q), jacobian))

        return held_equations

    omitted = np.flatnonzero([name not in model.guess and name not in constants for name in names])
    system: System = equations
    steady = np.isin(np.arange(q), model.constant_states)
    with np.errstate(all="ignore"):
        if steady.any():
            system = holding(steady)
            # The slope of a ramp is a constant too, but there is no equilibrium until it is zero.
            if not find_root(system, guess)[1] and find_root(equations, guess)[1]:
                system = holding(np.isin(names, list(constants)))
        if model.program.exosystem_is_linear and not (last := find_root(system, guess))[1]:
            values, sizes, jacobian = system(last[0])
            if not is_regular(jacobian) and (np.abs(values) > 1e-9 * sizes).any():
                raise _ramp(names, values, constants)
        return _solve_rows(model, system, _starts(system, guess, omitted, q), -q)


def find_origin(model: Model, centre: Array) -> Found:
    """The unknowns at which F = 0, with w at `centre`."""

    def equations(x: Array) -> Equations:
        return plant_equations(model, x, centre)

    omitted = np.flatnonzero([name not in model.guess for name in model.unknowns])
    with np.errstate(all="ignore"):
        return _solve_rows(
            model, equations, _starts(equations, guess_of(model.guess, model.unknowns), omitted, model.shown), 0
        )


def slide_to_guess(model: Model, found: Found, centre: Array, rows: NDArray[np.intp], conditions: Array) -> Array:
    """The root in the same family as `found` at which `conditions` measure what they do at its guess, if there is one.

    The conditions take the place of `rows`, which depend on the others.
    """
    from scipy.sparse import csr_array

    others = np.ones(len(found.point))
    others[rows] = 0
    places, columns = np.nonzero(conditions)
    border = csr_array((conditions[places, columns], (rows[places], columns)), shape=(len(others),) * 2)

    def bordered(x: Array) -> Equations:
        values, sizes, jacobian = plant_equations(model, x, centre)
        values[rows], sizes[rows] = conditions @ (x - found.guess), np.abs(conditions) @ (abs(x) + abs(found.guess))
        kept = jacobian * others[:, None]
        return Equations(values, sizes, kept + (border.toarray() if isinstance(kept, np.ndarray) else border))

    root, solved = find_root(bordered, found.point)
    values, sizes, _ = plant_equations(model, root, centre)
    return root if solved and (np.abs(values) <= 1e-13 * np.nan_to_num(sizes)).all() else found.point
