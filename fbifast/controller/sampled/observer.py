"""A Kalman filter for x and for whatever of w is not measured outright.

Users give no process noise. Each state of the plant gets the noise that would just show in quiet sensors at the
observer's bandwidth, and the exosystem gets the noise at which its estimate settles at a set rate. Neither depends
on units. Noisy sensors slow the plant's estimate below that bandwidth.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array
from ...checks.names import list_names
from ...errors import ProblemError
from ...model.linearization import format_complex
from ...model.pair import hidden_mode
from ..transitions import Stack, periodic_costs, powers, riccati_step, riccati_then, steady_cost
from .hold import Discrete, SampledOrbits
from .sensors import Sensors

# No sensor is trusted beyond this part of its size.
_QUIET = 3e-4
# Nor is the linearisation of an algebraic equation, whose error no integration smooths, trusted beyond this part.
_ALGEBRAIC = 3e-2
# The rate at which the estimate of w settles, as a part of its slowest frequency.
_SETTLING = 0.4


def require_detectable(sensors: Sensors) -> None:
    """Refuse sensors from which a mode of the plant or the exosystem that does not decay is hidden."""
    region, n = sensors.region, len(sensors.model.states)
    slopes, q, r = region.at_rest, len(region.centre), len(region.pair.states)
    units = np.append(region.pair.state_units, sensors.units[n:])
    a = np.block([[slopes.a, slopes.p], [np.zeros((q, r)), region.linear.rotation]]) * units / units[:, None]
    c = sensors.at_rest @ np.block([[slopes.x_z, slopes.x_w], [np.zeros((q, r)), np.eye(q)]]) * units
    if found := hidden_mode(a.T / region.pair.frequency, c.T, axis_only=False):
        names = [
            name
            for name, part in zip(region.pair.states + region.model.exogenous, found[1], strict=True)
            if abs(part) > 1e-6
        ]
        raise ProblemError(
            f"the mode {format_complex(found[0] * region.pair.frequency)} (in {list_names(names)}) is undetectable: it "
            f"does not decay, and at the operating point none of {list_names(sensors.texts)} shows it. Measure one of "
            "those states too"
        )


@dataclass(frozen=True, eq=False)
class Observer:
    """Works in the sensors' and the states' own sizes, and gives gains in the user's units."""

    sensors: Sensors
    noise: Array
    bandwidth: float
    rest: SampledOrbits

    @cached_property
    def _estimated(self) -> NDArray[np.bool_]:
        return np.append(np.ones(len(self.sensors.model.states), dtype=bool), ~self.sensors.known)

    def _views(self, w: Array, noise: Array | float) -> tuple[Array, Array]:
        """C, and CᵀR⁻¹ for the combinations of sensors that do not depend on the known states of w."""
        sensors = self.sensors
        slopes = sensors.slopes(w) * sensors.units / sensors.sizes[:, None]
        weights = 1 / np.hypot(noise / sensors.sizes, _QUIET)[:, None]
        c, known = slopes[..., self._estimated], weights * slopes[..., ~self._estimated]
        left = weights * c - known @ np.linalg.pinv(known, 1e-9) @ (weights * c)
        return c, (weights * np.where(np.abs(left) > 1e-12 * weights * np.abs(c).max(), left, 0)).mT

    def _transition(self, slopes: Discrete) -> Array:
        joint = np.block([[slopes.phi, slopes.cross], [np.zeros_like(slopes.cross.mT), slopes.turn]])
        units = self.sensors.units
        return (joint * units / units[:, None])[..., self._estimated, :][..., self._estimated]

    @cached_property
    def is_needed(self) -> bool:
        """False if quiet sensors give every state at each sample."""
        c, weighted = self._views(self.sensors.region.centre, 0.0)
        return bool(self.noise.any() or np.linalg.matrix_rank(weighted @ c, 1e-10 / _QUIET**2) < c.shape[1])

    @cached_property
    def _process_noise(self) -> Array:
        region, n, dt = self.sensors.region, len(self.sensors.model.states), self.rest.dt
        algebraic = np.setdiff1d(np.arange(n), region.plant.differential)
        blur = _ALGEBRAIC * np.abs(self.sensors.at_rest[:, algebraic]) @ self.sensors.units[algebraic]
        a, (c, weighted) = self._transition(self.rest.nodes)[0, 0], self._views(region.centre, blur)
        response = np.linalg.inv(np.exp(self.bandwidth * dt * (1 + 1j) / np.sqrt(2)) * np.eye(n) - a[:n, :n])
        shown = np.einsum("ji,jk,ki->i", response.conj(), (weighted @ c)[:n, :n], response).real
        plain = (_QUIET * self.bandwidth * dt) ** 2
        most = plain * max(self.bandwidth / region.pair.frequency, 3.0) ** 4
        noise = np.diag(np.append(1 / np.maximum(shown, 1 / most), np.full(len(a) - n, plain)))
        noise[algebraic, algebraic] = _ALGEBRAIC**2
        c, weighted = self._views(region.centre, self.noise)
        rate = min(_SETTLING * region.slowest, self.bandwidth / 4)
        for _ in range(10 if len(a) > n else 0):
            noise[n:, n:] = rate * dt * steady_cost(riccati_step(a.T, weighted @ c, noise))[n:, n:]
        return noise

    def _assembled(self, estimated: Stack, shares: Array | float) -> Array:
        """L, (..., n + q, p), from its rows for the estimated states and the share taken of each known reading."""
        sensors = self.sensors
        gains = np.zeros((*estimated.shape[:-2], len(self._estimated), len(self.noise)))
        gains[..., self._estimated, :] = estimated * sensors.units[self._estimated, None] / sensors.sizes
        gains[..., ~self._estimated, :] = shares * sensors.reading_of_known
        return gains

    def first(self) -> Array:
        """The gain that makes x agree with the first readings, which spares the loop the observer's own transient."""
        n, (c, weighted) = len(self.sensors.model.states), self._views(self.sensors.region.centre, self.noise)
        rows, count = np.zeros_like(weighted), n if self.is_needed else len(weighted)
        rows[:count] = np.linalg.pinv((weighted @ c)[:count, :count], 1e-12) @ weighted[:count]
        return self._assembled(np.where(np.abs(rows) > 1e-12 * np.abs(rows).max(), rows, 0), 1.0)

    def gains(self, along: SampledOrbits) -> Array:
        """L at the nodes of the orbits."""
        c, weighted = self._views(along.orbits.w, self.noise)
        information, region = weighted @ c, self.sensors.region
        if not self.is_needed:
            return self._assembled(np.linalg.pinv(information[:, ::2], 1e-12) @ weighted[:, ::2], 1.0)
        identity = np.eye(c.shape[-1])
        steps = riccati_step(self._transition(along.middles).mT, information[:, 1::2], self._process_noise)
        steps = powers(steps, along.counts, riccati_then, riccati_step(identity, 0 * identity, 0 * identity))
        priors = periodic_costs(steps[:, ::-1])[:, ::-1]
        rows = np.linalg.solve(identity + priors @ information[:, ::2], priors @ weighted[:, ::2])
        jitter = (
            np.linalg.norm(self.sensors.reading_of_known * self.noise, axis=1) / self.sensors.units[~self._estimated]
        )
        shares = np.maximum(
            1 / np.hypot(1, jitter / _QUIET), -np.expm1(-2 * along.dt * max(region.fastest, region.slowest))
        )
        return self._assembled(rows, shares.min(initial=1))
