"""Conserved totals and free integrators of a forced system, and the conditions that fix them.

They are the constant null vectors of the Jacobian, on the left and on the right, at all times and states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..checks.names import list_names
from ..model.free_directions import combination
from ..model.model import ALL_STAGES
from ..model.null_space import echelon, null_vectors
from ..model.zeros import balance
from .forced_system import ForcedSystem

_NEGLIGIBLE = 1e-9


class FreeDirections(NamedTuple):
    """Rows over the states.

    Attributes:
        directions: Those along which an orbit that cannot close would jump.
        conditions, values: Combinations whose means over the period keep these values.
        conserved: How many of the conditions, the first, are quantities whose rates are zero.
        totals: Combinations whose rates do not depend on the state.
        shifts: Directions along which no rate changes.
    """

    states: tuple[str, ...]
    directions: Array
    conditions: Array
    values: Array
    conserved: int
    totals: Array
    shifts: Array

    def table(self) -> Array:
        return np.column_stack([self.directions, self.conditions, self.values])

    def warning(self) -> str:
        fixed = [
            f"the conserved quantity {name} keeps its value {value:.6g}"
            if index < self.conserved
            else f"{name} keeps the mean {value:.6g}"
            for index, (weights, value) in enumerate(zip(self.conditions, self.values, strict=True))
            for name in [combination(weights, self.states)]
        ]
        return (
            "the equations have a conserved quantity or a free integrator, so the solution is not unique; in this "
            f"one {list_names(fixed)}, as in the guess. guess= chooses another"
        )

    def drift(self, rates: Array) -> str:
        """What must drift, if the orbit has to jump by `rates` times the period."""
        along = np.linalg.lstsq(self.shifts.T, rates, rcond=None)[0] @ self.shifts
        if len(self.totals) and np.abs(rates - along).max() > 1e-6 * np.abs(rates).max():
            total = self.totals[np.abs(self.totals @ rates).argmax()]
            return f"{combination(total, self.states)} must drift, at {total @ rates:.6g} per unit time"
        first, *others = np.flatnonzero(np.abs(rates) >= 1e-6 * np.abs(rates).max())
        rest = f" (and {list_names([f'{self.states[i]} at {rates[i]:.6g}' for i in others])})" * bool(others)
        return f"{self.states[first]} must drift, at {rates[first]:.6g} per unit time{rest}"


class _Samples(NamedTuple):
    """Times and unknowns, and there the Jacobian's entries, the rows and their sizes; each (samples, ...)."""

    times: Array
    unknowns: Array
    entries: Array
    rates: Array
    sizes: Array


def _evaluate(system: ForcedSystem, times: Array, unknowns: Array) -> _Samples:
    layout, count = system.model.program.layout, unknowns.shape[1]
    slots = system.model.slots(unknowns.T, times[None], ALL_STAGES[:-1]).T
    rates, sizes = (slots[:, first : first + count] for first in (layout.rows, layout.row_sizes))
    return _Samples(times, unknowns, slots[:, : layout.row_sizes], rates, sizes)


def _sample(system: ForcedSystem, near: Array) -> _Samples:
    """Finite samples wherever the survey looked in time, with states of many sizes."""
    times, count = system.survey.probe_times(), system.model.program.unknowns
    times = np.resize(times[:: 1 + len(times) // 500], max(64, min(len(times), 500)))
    moves = np.random.default_rng(0).uniform(-1, 1, (len(times), count))
    moves *= np.resize([0.5, 1e-2, 3, 0.5, 1e3], len(times))[:, None]
    moves[::2] = np.abs(moves[::2])
    near = np.resize(near, count)
    samples = _evaluate(system, times, near + np.where(near != 0, np.abs(near), 1.0) * moves)
    finite = np.isfinite(samples.entries).all(axis=1) & np.isfinite(samples.sizes).all(axis=1)
    return _Samples(*(values[finite] for values in samples))


def _keeps_rates(system: ForcedSystem, samples: _Samples, direction: Array, weights: Array | None = None) -> bool:
    """Whether moves of any length along a direction keep the rows, or their weighted sum.

    The Jacobian cannot tell, for it shows neither a jump nor a distant stop.
    """
    lengths = np.resize(np.outer(10.0 ** np.arange(-3, 10), [1, -1]), len(samples.times))
    moved = _evaluate(system, samples.times, samples.unknowns + lengths[:, None] * direction)
    with np.errstate(all="ignore"):
        changes, sizes = moved.rates - samples.rates, moved.sizes + samples.sizes
        if weights is not None:
            changes, sizes = changes @ weights, sizes @ np.abs(weights)
        return not (np.abs(changes) > _NEGLIGIBLE * sizes).any()


def _annulling(vectors: Array, products: Array) -> Array:
    """The combinations of `vectors` for which the same combination of the rows of `products` vanishes."""
    mixtures, strengths, _ = np.linalg.svd(products, full_matrices=products.shape[1] < len(products))
    return mixtures.T[np.append(strengths, np.zeros(len(vectors) - len(strengths))) < _NEGLIGIBLE] @ vectors


def _constant(vectors: Array, entries: Array, inner: NDArray[np.integer], outer: NDArray[np.integer]) -> Array:
    """The combinations of null vectors of the mean that are null at every sample."""
    products = np.zeros((vectors.shape[1], len(entries), len(vectors)))
    np.add.at(products, outer, (vectors[:, None, inner] * entries).T)
    return _annulling(vectors, products.reshape(-1, len(vectors)).T)


def _independent(candidates: Array, against: Array) -> list[int]:
    """The first of `candidates` whose products with the rows of `against` are independent."""
    chosen: list[int] = []
    for index in range(len(candidates)):
        products = candidates[[*chosen, index]] @ against.T
        if len(chosen) < len(against) and np.linalg.svd(products, compute_uv=False)[-1] > 1e-7:
            chosen.append(index)
    return chosen


def _led_by_one(vectors: Array) -> Array:
    return vectors / vectors[np.arange(len(vectors)), (vectors != 0).argmax(axis=1), None]


def find_free_directions(system: ForcedSystem, means: Array) -> FreeDirections | None:
    """The directions, with conditions that keep the `means` of the guess; None if there are none."""
    model, program, n = system.model, system.model.program, len(system.model.states)
    samples = _sample(system, means)
    _, _, entries, rates, sizes = samples
    if not len(entries):
        return None
    typical = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in np.abs(entries.T)])
    row_units, units = balance(program.rows, program.columns, typical * system.period, n, program.unknowns)
    entries = entries * (row_units[program.rows] * units[program.columns])
    entries /= np.abs(entries).max(axis=1, keepdims=True, initial=1e-300)
    left, right = null_vectors(model.dense(np.random.default_rng(0).uniform(1, 2, len(entries)) @ entries))
    if not len(left):
        return None
    totals = _constant(left, entries, program.rows, program.columns)
    anywhere = np.random.default_rng(1).uniform(-1, 1, samples.unknowns.shape) * units
    totals = totals[[_keeps_rates(system, samples, anywhere, total * row_units) for total in totals]]
    scale = (sizes * row_units @ np.abs(totals.T)).max(axis=1, initial=1e-300)
    conserved = _annulling(totals, totals @ (rates * row_units).T / scale)
    shifts = _constant(right, entries, program.columns, program.rows)
    shifts = shifts[[_keeps_rates(system, samples, shift * units) for shift in shifts]]
    conserved, shifts, totals = (echelon(vectors[:, :n], n)[0] for vectors in (conserved, shifts, totals))
    # A total that no free direction changes, such as the momentum of a free body, fixes nothing.
    kept, free = _independent(np.vstack([conserved, shifts, totals]), right[:, :n]), np.vstack([shifts, np.eye(n)])
    directions = free[_independent(free, left[:, :n])] * units[:n]
    conserved, shifts, totals = map(_led_by_one, (conserved / units[:n], shifts * units[:n], totals / units[:n]))
    conditions = np.vstack([conserved, shifts, totals])[kept]
    if not len(conditions) == len(directions) == len(left):
        return None
    count = sum(index < len(conserved) for index in kept)
    return FreeDirections(model.states, directions, conditions, conditions @ means + 0.0, count, totals, shifts)
