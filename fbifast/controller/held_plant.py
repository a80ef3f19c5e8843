"""Binds a plant to the core's integrator, which also solves for whatever its mass matrix leaves implicit."""

from __future__ import annotations

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..model.explicit import ExplicitPlant
from ..model.linearization import Linearization
from .routine import plant_routine

# Explicit steps are held back by stability once a mode decays this far, as an exponent, in one sample.
_STIFF = 30.0


def held_plant(
    plant: ExplicitPlant, near: Linearization, sizes: Array, dt: float = 0, rtol: float = 0, atol: Array | None = None
) -> core.HeldPlant:
    """A plant that works near some operating point, with states of about these sizes. With no `dt` it gives rates."""
    model = plant.model
    n, m, q, hidden = len(model.states), len(model.inputs), len(model.exogenous), model.hidden_states
    freedom, origin = np.zeros((n + q + m + len(hidden), len(hidden))), np.append(near.origin[:n], near.centre)
    slopes = np.zeros((0, 0))
    if len(hidden) or dt:
        with np.errstate(all="ignore"):
            slopes = plant.matrices(near.origin[:n], near.origin[n : n + m], near.centre).a
        slopes = np.where(np.isfinite(slopes), slopes, 0)
    if len(hidden):
        # Newton's method moves the algebraic states, and the hidden rates of the others.
        units = sizes[:n] + 1e-3 * np.abs(origin[:n])
        paces = np.full(n, near.frequency)
        paces[plant.differential] += np.abs(slopes) @ units[plant.differential] / units[plant.differential]
        moves = plant.moves / np.abs(plant.moves / units).max(axis=1, keepdims=True)
        rates = np.diag((units * paces)[hidden])[:, np.isin(hidden, plant.differential)]
        freedom[:n, : len(moves)], freedom[n + q + m :, len(moves) :] = moves.T, rates
    stiff = bool(dt and -np.linalg.eigvals(slopes).real.min(initial=0) * dt > _STIFF)
    equations, atol = plant_routine(model).interpreter(), np.zeros(n + q) if atol is None else atol
    return core.HeldPlant(equations, m, freedom, origin, rtol, atol, stiff, bool(model.program.switches))
