"""Checks the loop ξ' = (A + BK)·ξ, with all three taken along each orbit."""

from __future__ import annotations

import numpy as np

from ..checks.arrays import Array, Complex
from .large_plants import sparse_exponent, steps_per_turn
from .lqr import MOST_SCHEDULED
from .region import Region
from .schedule import Schedule
from .stability import Stability, Survey, survey
from .transitions import exponential, log_growth, magnus_halves

# Past the first size sparse steps are tried first, and past the second they are the only way.
_SPARSE_FROM, _MOST_DENSE = 30, 200


def _per_turn(region: Region) -> int:
    return 48 if region.oscillators == 1 and len(region.pair.states) <= _SPARSE_FROM else 24


def dense_exponents(region: Region, gain: Schedule, levels: Array) -> Array:
    """The largest Floquet exponent on the orbit at each of the levels."""
    orbits, units = region.orbits(levels, _per_turn(region)), region.pair.state_units
    slopes = region.slopes(orbits.w)
    gains = gain(orbits.w).reshape(*orbits.w.shape[:2], -1, len(region.model.states))
    closed = (slopes.a + slopes.b @ gains[..., region.plant.differential]) * units / units[:, None]
    halves = magnus_halves(closed, orbits.steps)
    transitions, shifts = exponential(halves), np.zeros(halves.shape[:2])
    # Where the loop is much faster than the orbit, its leading rate is taken out, lest it be lost to rounding.
    extreme = ~(np.abs(np.log(np.abs(transitions).max(axis=(2, 3)))) < 7) & np.isfinite(halves).all(axis=(2, 3))
    shifts[extreme] = np.linalg.eigvals(halves[extreme]).real.max(axis=1)
    transitions[extreme] = exponential(halves[extreme] - shifts[extreme, None, None] * np.eye(len(units)))
    return (log_growth(transitions) + shifts.sum(axis=1)) / orbits.durations


def _is_linear(region: Region) -> bool:
    """Whether the plant has the same Jacobian all over the domain."""
    w = region.domain.points(32)
    entries = region.model.jacobian_entries(region.plant.unknowns(*region.steady(w), w), w)
    own = entries[
        :, (region.model.program.rows < len(region.model.states)) | (region.model.program.rows >= region.model.shown)
    ]
    return bool((own == own[0]).all())


def check_continuous(region: Region, gain: Schedule, poles: Complex) -> Stability:
    """The stability of u = κ + K(w)·(x − π), whose poles at the operating point are given."""
    count, constant = len(region.pair.states), len(gain.exponents) == 1
    turns = 1 if region.oscillators < 2 else 10

    def advise(levels: Array) -> str:
        if constant and count <= MOST_SCHEDULED:
            return "Try Controller.lqr(solution, scheduled=True), whose gain follows the orbit, or a smaller domain"
        return "Try other weights, or a smaller domain"

    if constant and _is_linear(region):
        return Stability.of(region, Survey(float(poles[-1].real), None), advise)
    if constant and count > _SPARSE_FROM and (per_turn := steps_per_turn(region, poles)):
        matrix = gain.coefficients.reshape(-1, len(region.model.states))

        def measure(levels: Array) -> Array:
            orbits = region.orbits(levels, per_turn)
            # Long implicit steps would damp even growth. A loop that fast follows w at once, and so is not changed
            # by a w that hurries.
            paths = zip(orbits.w[:, 1::2], np.minimum(orbits.steps, 0.5 / np.abs(poles).min()), strict=True)
            return np.array([sparse_exponent(region, matrix, w, step) for w, step in paths])

        found = survey(region, measure, np.inf)
        return Stability.of(region, found._replace(largest=max(found.largest, float(poles[-1].real))), advise)
    if count * turns ** (1 / 3) > _MOST_DENSE:
        return Stability.not_checked(
            f"the plant is too large for it, with {count} states and fast, lightly damped modes"
        )
    cost = 100.0 * _per_turn(region) * turns * count**3
    return Stability.of(region, survey(region, lambda levels: dense_exponents(region, gain, levels), cost), advise)
