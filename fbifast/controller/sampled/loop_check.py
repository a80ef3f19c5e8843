"""The sampled closed loop, linearised along orbits with its observer and internal model."""

from __future__ import annotations

import numpy as np

from ...checks.arrays import Array
from ...solution.solution import unknowns
from ..transitions import log_growth, powers, then
from .hold import SampledOrbits
from .internal_model import InternalModel
from .law import Blocks
from .sensors import Sensors


def _exponents(along: SampledOrbits, loop: Array, units: Array) -> Array:
    steps = powers((loop * units / units[:, None])[:, :-1], along.counts, then, np.eye(len(units)))
    return log_growth(steps) / (along.dt * along.counts.sum(axis=1))


def feedback_exponents(along: SampledOrbits, gains: Array) -> Array:
    """The growth rate on each orbit with the whole state fed back, given K at its nodes."""
    return _exponents(along, along.nodes.phi + along.nodes.gamma @ gains, along.region.units[: gains.shape[-1]])


def loop_exponents(along: SampledOrbits, blocks: Blocks, sensors: Sensors, internal: InternalModel) -> Array:
    """The growth rate on each orbit of ξ, of the errors in the estimates of x and w, and of the channels."""
    region, true, w = along.region, along.nodes, along.orbits.nodes
    n, q, channels = len(region.model.states), w.shape[-1], 2 * len(internal.orders)
    # Each quantity is held as its slopes with respect to all of those.
    xi, missed, eta = np.split(np.eye(2 * n + q + channels), [n, 2 * n + q])
    missed = missed - blocks.observer @ sensors.slopes(w) @ missed
    x_missed, w_missed = missed[..., :n, :], missed[..., n:, :]
    shifts = unknowns(region.solution, w, slopes=True, outside="extrapolate") @ w_missed
    estimate = xi + x_missed - shifts[..., :n, :]
    feedback = blocks.gain @ estimate + blocks.output @ (eta - blocks.forward @ estimate)
    u = feedback + shifts[..., n:, :]
    wrong_model = (blocks.transition - true.phi) @ estimate + (blocks.drive - true.gamma) @ feedback
    rows = (
        true.phi @ xi + true.gamma @ u,
        true.phi @ x_missed + true.cross @ w_missed + wrong_model,
        true.turn @ w_missed,
        internal.rotation(along) @ (eta + blocks.intake @ (true.c @ xi + true.d @ u)),
    )
    # A channel at frequency 0 has no imaginary part.
    moving = np.column_stack([np.ones(channels // 2, dtype=bool), internal.orders.any(axis=1)])
    kept = np.append(np.ones(2 * n + q, dtype=bool), moving)
    units = np.concatenate([region.units[:n], sensors.units, np.ones(channels)])
    return _exponents(along, np.concatenate(rows, axis=-2)[..., kept, :][..., kept], units[kept])
