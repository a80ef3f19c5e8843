"""Resonators on the harmonics of the present orbit, added round a loop that is already stable.

Each channel is η⁺ = z·(η + N·e). Along the orbit M = M⁺F/z − N·H, for the closed loop ξ⁺ = Fξ + Γv and e = Hξ + Dv,
so ζ = η − Mξ obeys ζ⁺ = z·(ζ + B·v) whatever ξ does. Then v = −Bᴴζ, suitably scaled, can only shrink ζ.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from math import comb

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array, Complex
from ...errors import ProblemError
from ..region import Orbits, Region
from ..schedule import Schedule
from ..transitions import Stack, powers, then
from .hold import Discrete, SampledOrbits

MOST_CHANNELS = 100
# The rate at which each harmonic of the error decays, as a part of the slowest frequency.
_RATE = 0.2


def _real_rows(rows: Complex) -> Array:
    return np.stack([rows.real, rows.imag], axis=-2).reshape(*rows.shape[:-2], 2 * rows.shape[-2], rows.shape[-1])


def _combinations(frequencies: Array, harmonics: int, inputs: int) -> list[NDArray[np.intp]]:
    """The whole-number combinations up to that order, but for any that repeats a lower one on every orbit."""
    d = frequencies.shape[1]
    count = (1 + sum(2**k * comb(d, k) * comb(harmonics, k) for k in range(d + 1))) // 2
    if count * inputs > MOST_CHANNELS:
        raise ProblemError(
            f"harmonics={harmonics} needs {count * inputs} resonators, one for each error and each combination of the "
            f"frequencies, which is past the limit of {MOST_CHANNELS}. Ask for fewer"
        )
    orders = [k for k in product(range(-harmonics, harmonics + 1), repeat=d) if sum(map(abs, k)) <= harmonics]
    kept: list[NDArray[np.intp]] = []
    for order in sorted(orders, key=lambda k: sum(map(abs, k))):
        rates = frequencies @ np.array(order, dtype=float)
        gaps = (np.abs(np.abs(rates) - np.abs(frequencies @ other)).max() for other in kept)
        if rates[0] >= 0 and all(gap > 2e-3 * frequencies.min() for gap in gaps):
            kept.append(np.array(order, dtype=np.intp))
    return kept


def _response(rest: Discrete, gain: Array, z: Complex) -> Stack:
    """T(z), from an addition to the input to the errors, for the loop at the operating point."""
    closed, output = rest.phi + rest.gamma @ gain, rest.c + rest.d @ gain
    return rest.d + output @ np.linalg.solve(z[..., None, None] * np.eye(len(closed)) - closed, rest.gamma)


@dataclass(frozen=True, eq=False)
class InternalModel:
    """h complex channels.

    Attributes:
        orders: The multiple of each oscillator's frequency in each channel's, (h, d).
        directions: The combination of the inputs that each channel stands for, (h, m), in the inputs' sizes.
        rate: That at which the channels settle.
    """

    rest: Discrete
    gain: Array
    input_units: Array
    orders: NDArray[np.intp]
    directions: Complex
    rate: float

    @classmethod
    def of(
        cls, rest: SampledOrbits, gain: Array, harmonics: int | None, frequencies: Array, bandwidth: float
    ) -> InternalModel:
        """Channels for all the harmonics that the plant passes, given the frequencies (orbits, d) over the domain."""
        region, slopes = rest.region, Discrete._make(part[0, 0] for part in rest.nodes)
        m, units = len(gain), region.units[gain.shape[1] : region.model.shown]
        orders, directions = [], []
        frequencies = np.vstack([rest.orbits.frequencies, frequencies])
        for order in [] if harmonics is None else _combinations(frequencies, harmonics, m):
            rows = np.eye(m, dtype=complex)
            frequency = float(frequencies[0] @ order)
            if region.linear.is_zero(1j * frequency):
                # A zero blocks some directions, and the channels stand for the rest.
                near = np.exp(1j * rest.dt * (frequency + np.array([0, 0.37 * region.slowest])))
                at, beside = _response(slopes, gain, near) * units
                at = at / np.abs(beside).max(axis=1, keepdims=True)
                _, strengths, rows = np.linalg.svd(at if frequency else at.real)
                rows = rows[:-1][strengths[:-1] > 1e-5]
            orders += [order] * len(rows)
            directions += list(rows)
        if harmonics is not None and not orders:
            raise ProblemError(
                f"harmonics={harmonics} can do nothing: the plant has a zero at each of those frequencies (s = 0 for "
                "integral action), so no input there reaches the errors. Ask for more harmonics, or for none"
            )
        count = len({tuple(order) for order in orders})
        rate = bandwidth / 20
        if count > 1:
            # Two channels part most quickly at half of the gap between them.
            gaps = np.diff(np.unique(np.abs(np.array(orders) @ frequencies[0])))
            rate = min(_RATE * region.slowest, 0.4 * float(np.quantile(gaps, 0.25)) if len(gaps) else np.inf)
        rate = min(rate, bandwidth / (8 * max(count, 1)))
        table = np.array(orders, dtype=np.intp).reshape(len(orders), region.oscillators)[:, : None if harmonics else 0]
        return cls(slopes, gain, units, table, np.array(directions, dtype=complex).reshape(-1, m), rate)

    def turns(self, along: SampledOrbits) -> Complex:
        """z for each channel on each orbit, (orbits, h)."""
        return np.exp(1j * along.dt * along.orbits.frequencies[:, : self.orders.shape[1]] @ self.orders.T)

    def rotation(self, along: SampledOrbits) -> Array:
        """The real matrix that multiplies the channels by z, (orbits, 1, 2h, 2h)."""
        z = self.turns(along)[:, None, :, None] * np.eye(len(self.orders))
        return _real_rows(np.stack([z, 1j * z], axis=-1).reshape(*z.shape[:-1], 2 * len(self.orders)))

    def blocks(self, along: SampledOrbits, gain: Schedule) -> tuple[Array, Array, Array]:
        """M, N and G at the nodes of the orbits."""
        (m, n), h, z = self.gain.shape, len(self.orders), self.turns(along)
        shape, step = along.orbits.nodes.shape[:2], self.rate * along.dt
        if not h:
            return np.zeros((*shape, 0, n)), np.zeros((*shape, 0, m)), np.zeros((*shape, m, 0))
        response = _response(self.rest, self.gain, z) * self.input_units
        sizes = np.abs(response).max(axis=(0, 1, 3))[:, None]
        inverse = np.linalg.pinv(response / sizes, 1e-7) / sizes.T
        intake = step * (self.directions[:, None] @ inverse)[:, None, :, 0]

        slopes, gains = along.middles, gain(along.orbits.w[:, 1::2]).reshape(len(z), -1, m, n)
        units = along.region.units[:n]
        closed = (slopes.phi + slopes.gamma @ gains) * units / units[:, None]
        pushes = z[:, None, :, None] * (intake @ (slopes.c + slopes.d @ gains)) * units
        held = np.broadcast_to(z[:, None, :, None] * np.eye(h), (*closed.shape[:2], h, h))
        steps = np.block([[closed, np.zeros((*closed.shape[:3], h))], [pushes, held]])
        forward = _periodic_rows(powers(steps, along.counts, then, np.eye(n + h)), n) / units

        reach = intake @ along.nodes.d - along.ahead(forward) @ along.nodes.gamma / z[:, None, :, None]
        # The loop on an orbit may pass much more or less than at rest, which would change the channel's rate.
        passed = np.abs((reach * self.input_units * self.directions.conj()).sum(axis=-1)[:, 1:].mean(axis=1)) / step
        factors = 1 / np.clip(passed, 0.02, 50)[:, None, :, None]
        forward, intake, reach = forward * factors, intake * factors, reach * factors
        weights = np.where(self.orders.any(axis=1), 2.0, 1.0)[:, None] * self.input_units**2 / step
        intakes = np.broadcast_to(intake, (*shape, h, m))
        return _real_rows(forward), _real_rows(intakes), -_real_rows(reach * weights).mT


def _periodic_rows(steps: Complex, n: int) -> Complex:
    """M at each node, given steps [[F, 0], [X, Z]] with Z diagonal, across which Z·M = M⁺F − X."""
    closed, pushes = steps[..., :n, :n], steps[..., n:, :n]
    turns = np.diagonal(steps[..., n:, n:], axis1=-2, axis2=-1)[..., None]

    def sweep(last: Stack) -> Complex:
        rows = [last]
        for k in reversed(range(steps.shape[1])):
            rows.append((rows[-1] @ closed[:, k] - pushes[:, k]) / turns[:, k])
        return np.stack(rows[::-1], axis=1)

    whole = np.eye(n, dtype=complex)
    for k in range(steps.shape[1]):
        whole = closed[:, k] @ whole
    lap = np.eye(n) - whole[:, None] / turns.prod(axis=1)[..., None]
    return sweep(np.linalg.solve(lap.mT, sweep(np.zeros_like(pushes[:, 0]))[:, 0, :, :, None])[..., 0])


def phasors(region: Region, orbits: Orbits) -> Array:
    """Each oscillator's first harmonic at the nodes, (orbits, N + 1, d, 2). It turns evenly, and is 1 at most."""
    planes, count = region.domain.planes, orbits.nodes.shape[1]
    plain = (orbits.nodes - region.centre) @ (planes[:, 0] + 1j * planes[:, 1]).T
    times = orbits.steps[:, None, None] * np.arange(count)[:, None] * region.moves
    carriers = np.exp(1j * times * orbits.frequencies[:, None])
    window = np.hanning(count) if len(planes) > 1 and region.moves else 1.0 * (np.arange(count) > 0)
    first = carriers * (window @ (plain * carriers.conj()) / window.sum())[:, None]
    first /= np.abs(first).max(axis=(0, 1))
    return np.stack([first.real, first.imag], axis=-1)
