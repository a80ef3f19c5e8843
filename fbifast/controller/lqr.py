"""The optimal gain at the operating point, and the one that follows each orbit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, weight_matrix
from ..errors import ProblemError
from ..model.explicit import Matrices
from ..model.pair import hidden_mode
from .large_plants import DENSE_STATES, low_rank_gain
from .region import Region
from .riccati import optimal_gain
from .schedule import Basis, Schedule
from .transitions import hamiltonian, magnus_halves, periodic_costs, riccati_flow, riccati_then

MOST_SCHEDULED = 60
_LOW_RANK_FROM = 150


class Weights(NamedTuple):
    """The matrices of the cost ∫ xᵀQx + uᵀRu dt."""

    Q: Array
    R: Array

    @classmethod
    def read(cls, region: Region, q: Any, r: Any) -> Weights:
        model = region.model
        weights = cls(
            weight_matrix("Q", q, model.states, definite=False), weight_matrix("R", r, model.inputs, definite=True)
        )
        weights.Q.flags.writeable = weights.R.flags.writeable = False
        return weights


class _Standard(NamedTuple):
    """z' = a·z + b·v with the cost zᵀqz + vᵀv in balanced units, where u = offset·z + scale·v."""

    a: Array
    b: Array
    q: Array
    offset: Array
    scale: Array

    @classmethod
    def of(cls, region: Region, slopes: Matrices, weights: Weights) -> _Standard:
        pair, (q, r) = region.pair, weights
        units, a, offset = pair.state_units, slopes.a, np.zeros_like(slopes.b.mT)
        if not region.plant.is_regular:
            # An algebraic state that the input moves at once adds to the input's weight, and couples the two.
            r, cross = r + slopes.x_u.mT @ q @ slopes.x_u, slopes.x_u.mT @ q @ slopes.x_z
            offset -= np.linalg.solve(r, cross)
            a, q = a + slopes.b @ offset, slopes.x_z.mT @ q @ slopes.x_z + cross.mT @ offset
        # With R = LLᵀ, the inputs Lᵀu have unit weight.
        root = np.linalg.cholesky(r * np.outer(pair.input_units, pair.input_units))
        scale, rows = pair.input_units[:, None] * np.linalg.inv(root).mT, pair.frequency * units[:, None]
        return cls(a * units / rows, slopes.b @ scale / rows, q * np.outer(units, units), offset, scale)

    def gain(self, region: Region, standard: Array) -> Array:
        """K on the plant's own states, for v = standard·z."""
        gain = self.offset + self.scale @ standard / region.pair.state_units
        return gain if region.plant.is_regular else gain @ region.plant.projection


def require_optimum(region: Region, weights: Weights) -> None:
    """Refuse a plant that no gain stabilises, and weights whose optimal gain would not."""
    pair = region.pair
    if reason := pair.obstacle():
        raise ProblemError(reason)
    system = _Standard.of(region, region.at_rest, weights)
    if found := hidden_mode(system.a.T, system.q[:, np.diag(system.q) > 0], axis_only=True):
        raise ProblemError(
            f"Q puts no weight on {pair.describe(*found)}, which lies on the imaginary axis, so the "
            "optimal gain would not stabilise it. Give one of those states a positive weight"
        )


def constant_gain(region: Region, weights: Weights) -> Array:
    """The K for which u = Kx minimises the cost for the linearisation."""
    system, count = _Standard.of(region, region.at_rest, weights), len(region.pair.states)
    gain = low_rank_gain(system.a, system.b, system.q) if count >= _LOW_RANK_FROM else None
    if gain is None and count > DENSE_STATES:
        raise ProblemError(
            f"the plant's {count} states are past the limit of {DENSE_STATES} for a full Riccati equation, and no "
            "small model holds its response to the inputs. Reduce the model, or pass Controller(solution, gain=K)"
        )
    if gain is None:
        require_optimum(region, weights)
        gain = optimal_gain(system.a, system.b, system.q)
    if gain is None:
        raise ProblemError(
            "the Riccati equation could not be solved accurately: (A, B) is nearly unstabilisable, or "
            "Q and R differ too much in size. Weight each state and input by 1 / (its typical size)², "
            "or pass a gain with Controller(solution, gain=K)"
        )
    return system.gain(region, gain)


def gain_sizes(region: Region, gains: Array) -> Array:
    """What an error in each entry of gains (..., m, n) is measured against, (m·n,)."""
    units, largest = region.units[: gains.shape[-1]], np.abs(gains).reshape(-1, *gains.shape[-2:]).max(axis=0)
    return np.maximum(largest, 1e-2 * (largest * units).max(axis=1, keepdims=True) / units).ravel() + 1e-300


def scheduled_gain(region: Region, weights: Weights) -> Schedule:
    """K(w) = −R⁻¹BᵀP, where L_s P + AᵀP + PA − PBR⁻¹BᵀP + Q = 0 along the exosystem's flow."""
    count = len(region.pair.states)
    small, planar = count <= 10, region.moves and region.rays.shape[1] == 1
    if planar:
        plans = ((15, 96), (40, 192)) if small else ((15, 48),)
    else:
        plans = (((60 if small else 15), 24),) if region.moves else (((1500 if small else 200), 1),)
    for orbit_count, per_turn in plans:
        orbits = region.orbits(region.spread(orbit_count), per_turn)
        chunk = max(1, int(2e6 / (orbits.w.shape[1] * count**2)))
        parts = (slice(i, i + chunk) for i in range(0, len(orbits.w), chunk))
        gains = np.concatenate([_along(region, weights, orbits.w[part], orbits.steps[part]) for part in parts])
        w, gains = orbits.nodes[:, orbits.sound], gains[:, orbits.sound]
        stride = 1 + w[..., 0].size // 8000
        w, values = w[:, ::stride], gains[:, ::stride].reshape(len(w), -1, gains[0, 0].size)
        tolerances = (2e-6 if planar else 3e-4) * gain_sizes(region, gains)
        terms = min(1300, orbit_count**2) if planar else 500
        schedule = Basis.around(orbits.w).fit(w, values, tolerances, terms, 1e-9 if planar else 1e-6)
        if (np.abs(schedule(w) - values) <= tolerances).all():
            break
    return schedule


def _along(region: Region, weights: Weights, w: Array, steps: Array) -> Array:
    """The optimal gains at the nodes of some orbits, (orbits, N + 1, m, n)."""
    system = _Standard.of(region, region.slopes(w), weights)
    g, size = system.b @ system.b.mT, system.a.shape[-1]
    # P is scaled to make the two weights alike. The trace of weight on every state lets it see each unstable mode.
    ratio = np.sqrt(np.abs(system.q).max() / np.abs(g).max()) or 1 / np.abs(g).max()
    q = system.q / ratio + 1e-12 * ratio * np.abs(g).max() * np.eye(size)
    with np.errstate(all="ignore"):
        try:
            halves = riccati_flow(magnus_halves(hamiltonian(system.a, ratio * g, q), steps * region.pair.frequency))
            costs = ratio * periodic_costs(riccati_then(halves[:, ::2], halves[:, 1::2]))
        except np.linalg.LinAlgError:
            costs = np.full_like(g[:, ::2], np.nan)
    if not np.isfinite(costs).all():
        lost = w[np.isfinite(costs).all(axis=(1, 2, 3)).argmin(), 0]
        raise ProblemError(
            f"the Riccati equation has no finite solution on the orbit of {region.domain.describe_orbit(lost)}. Solve "
            "for a smaller domain, or use a constant gain"
        )
    standard = np.zeros_like(system.b.mT)
    standard[:, ::2] = -system.b[:, ::2].mT @ costs
    return system.gain(region, standard)[:, ::2]
