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
    if len(hidden):
        # Newton's method moves the algebraic states, and the hidden rates of the others.
        units = sizes[:n] + 1e-3 * np.abs(origin[:n])
        moves = plant.moves / np.abs(plant.moves / units).max(axis=1, keepdims=True)
        rates = np.diag(units[hidden] * near.frequency)[:, np.isin(hidden, plant.differential)]
        freedom[:n, : len(moves)], freedom[n + q + m :, len(moves) :] = moves.T, rates
    stiff = False
    if dt:
        with np.errstate(all="ignore"):
            slopes = plant.matrices(near.origin[:n], near.origin[n : n + m], near.centre).a
        stiff = bool(-np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0)).real.min(initial=0) * dt > _STIFF)
    equations, atol = plant_routine(model).interpreter(), np.zeros(n + q) if atol is None else atol
    return core.HeldPlant(equations, m, freedom, origin, rtol, atol, stiff, bool(model.program.switches))
