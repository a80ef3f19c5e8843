"""Designs a sampled law: exact matrices along orbits, then the smallest polynomials that do nearly as well."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks.arrays import Array, Complex
from ...errors import ProblemError
from ...model.linearization import format_complex
from ..continuous_check import dense_exponents
from ..lqr import MOST_SCHEDULED, Weights, constant_gain, gain_sizes
from ..region import Orbits, Region
from ..routine import RoutineWriter
from ..schedule import Basis, Schedule
from ..stability import Stability, survey
from ..transitions import Stack, periodic_costs, powers, riccati_step, riccati_then
from .hold import SampledOrbits, hold_correction, sampling_error
from .internal_model import InternalModel, phasors
from .law import Blocks, Law
from .loop_check import feedback_exponents, loop_exponents
from .observer import Observer
from .sensors import Sensors

# The growth of an unstable mode within one sample, as an exponent, past which no real loop would hold it.
_MOST_GROWTH = 2.0
# A table serves if the loop keeps this part of the decay that exact matrices give it.
_GOOD_ENOUGH = 0.7
# In single precision, a fit with a smaller ridge would lose its digits to cancellation.
_RIDGE = 1e-5
_GATE = 1e6
# The part of an error's range that sampling may leave without a warning.
_COARSE = 0.02


def _flat(block: Array) -> Array:
    return block.reshape(*block.shape[:-2], block.shape[-2] * block.shape[-1])


def require_short_enough(region: Region, dt: float, harmonics: int | None) -> None:
    """Refuse a dt at which the exosystem, a harmonic or an unstable mode cannot be followed."""
    poles = np.linalg.eigvals(region.pair.a) * region.pair.frequency
    unstable, fastest = complex(poles[poles.real.argmax()]), region.fastest
    highest = fastest * (harmonics or 0)
    for longest, cause in (
        (
            np.pi / 2 / (fastest or 1e-300),
            f"it leaves under four samples to a period of the exosystem at {fastest:.4g} rad/s",
        ),
        (
            _MOST_GROWTH / max(unstable.real, 1e-300),
            f"the plant's mode {format_complex(unstable)} grows more than sevenfold within one sample",
        ),
        (
            0.9 * np.pi / (highest or 1e-300),
            f"harmonic {harmonics}, at {highest:.4g} rad/s, is too near the Nyquist frequency or past it",
        ),
    ):
        if dt > longest:
            raise ProblemError(f"dt = {dt:g} is too long: {cause}. Use a dt well below {longest:.3g}")


def _gains(along: SampledOrbits, weights: Weights) -> Stack:
    """The K that minimises Σ xᵀQx + uᵀRu, at the nodes of the orbits."""
    region, n = along.region, len(weights.Q)
    units, identity = region.units[:n], np.eye(n)
    phi, gamma = along.middles.phi * units / units[:, None], along.middles.gamma / units[:, None]
    g, q = gamma @ np.linalg.solve(weights.R, gamma.mT), weights.Q * np.outer(units, units)
    # A trace of weight on every state lets the doubling see each unstable mode.
    q = q + 1e-13 * (np.abs(q).max() or along.dt**2 / np.abs(g).max()) * identity
    steps = powers(riccati_step(phi, g, q), along.counts, riccati_then, riccati_step(identity, 0 * q, 0 * q))
    shown = along.nodes.gamma.mT @ (along.ahead(periodic_costs(steps)) / np.outer(units, units))
    return -np.linalg.solve(weights.R + shown @ along.nodes.gamma, shown @ along.nodes.phi)


@dataclass(frozen=True, eq=False)
class Design:
    """The stages of one design, each computed when the next needs it."""

    region: Region
    dt: float
    weights: Weights
    scheduled: bool
    sensors: Sensors
    noise: Array
    harmonics: int | None

    @cached_property
    def _rest(self) -> SampledOrbits:
        return SampledOrbits.at_rest(self.region, self.dt)

    @cached_property
    def gain(self) -> Array:
        """K at the operating point."""
        try:
            gain = _gains(self._rest, self.weights)[0, 0]
            if feedback_exponents(self._rest, gain)[0] < 0:
                return gain
        except np.linalg.LinAlgError:
            pass
        raise ProblemError(
            f"no stabilising gain was found for the plant sampled at dt = {self.dt:g}, although it has one in "
            "continuous time. Try a shorter dt, or weights nearer to 1 / (each typical size)²"
        )

    @cached_property
    def poles(self) -> Complex:
        """log(z) / dt for the eigenvalues z of Φ + ΓK at the operating point."""
        slopes = self._rest.nodes
        z = np.linalg.eigvals((slopes.phi + slopes.gamma @ self.gain)[0, 0]).astype(complex)
        logs = (np.log(np.maximum(np.abs(z), 1e-300)) + 1j * np.angle(z)) / self.dt
        return np.sort_complex(logs)[-len(self.region.pair.states) :]

    @cached_property
    def _bandwidth(self) -> float:
        """The observer's: some times the highest frequency at which the feedback still has a gain of 1."""
        region, slopes = self.region, self._rest.nodes
        least, most = 3 * max(region.fastest, region.slowest), 0.7 / self.dt
        rates = np.geomspace(min(least, most), most, 24)
        z = np.exp(1j * rates * self.dt / 3)[:, None, None] * np.eye(self.gain.shape[1])
        loops = self.gain @ np.linalg.solve(z - slopes.phi[0, 0], slopes.gamma[0, 0])
        return float(rates[np.abs(np.linalg.eigvals(loops)).max(axis=1) >= 1].max(initial=rates[0]))

    @cached_property
    def _observer(self) -> Observer:
        return Observer(self.sensors, self.noise, self._bandwidth, self._rest)

    @cached_property
    def _internal(self) -> InternalModel:
        return InternalModel.of(self._rest, self.gain, self.harmonics, self._orbits.frequencies, self._bandwidth)

    @property
    def _is_small(self) -> bool:
        return len(self.region.model.states) <= 20

    @property
    def _per_turn(self) -> int:
        return max(48 if self.region.oscillators == 1 and self._is_small else 16, 4 * (self.harmonics or 0))

    @cached_property
    def _orbits(self) -> Orbits:
        region = self.region
        count = 15 if region.rays.shape[1] == 1 else 24 if region.moves else 300
        return region.orbits(region.spread(count if self._is_small else count // 2), self._per_turn)

    @cached_property
    def _along(self) -> SampledOrbits:
        return SampledOrbits(self.region, self.dt, self._orbits)

    @cached_property
    def _basis(self) -> Basis:
        return Basis.around(self._orbits.w)

    @property
    def _cost(self) -> float:
        """The floating-point operations in checking the whole loop on one orbit."""
        size = 2 * len(self.weights.Q) + len(self.region.centre) + 2 * len(self._internal.orders)
        return 40.0 * self._orbits.nodes.shape[1] * size**3

    def _fit(self, block: Array, tolerances: Array, nodes: slice) -> Schedule:
        return self._basis.fit(self._orbits.nodes[:, nodes], _flat(block)[:, nodes], tolerances, 210, _RIDGE)

    @cached_property
    def _gain_schedule(self) -> Schedule:
        if not self.scheduled:
            return self._constant(self.gain)
        gains = _gains(self._along, self.weights)
        return self._fit(gains, 1e-2 * gain_sizes(self.region, gains), self._orbits.sound)

    @cached_property
    def _phasor_schedule(self) -> Schedule:
        if not self.harmonics or not self.region.oscillators:
            return self._constant(np.zeros(0))
        return self._fit(phasors(self.region, self._orbits), np.full(2 * self.region.oscillators, 5e-3), slice(-1))

    def _constant(self, values: Array) -> Schedule:
        return Schedule.constant(values, len(self.region.centre))

    def _exact(self, along: SampledOrbits, gain: Schedule) -> Blocks:
        """All but the phasors, at the nodes of the orbits."""
        shape = along.orbits.nodes.shape[:2]
        gains = gain(along.orbits.nodes).reshape(*shape, *self.gain.shape)
        unused = np.zeros((*shape, self._internal.orders.shape[1], 2))
        slopes, channels = along.nodes, self._internal.blocks(along, gain)
        return Blocks(self._observer.gains(along), gains, slopes.phi, slopes.gamma, unused, *channels)

    @cached_property
    def _at_rest(self) -> Blocks:
        return Blocks._make(block[0, 0] for block in self._exact(self._rest, self._constant(self.gain)))

    def _assembled(self, fitted: Schedule) -> Schedule:
        """The whole schedule, from one that is right in all but the gain and the phasors."""
        places, own = self._at_rest.places(), {"gain": self._gain_schedule, "phasor": self._phasor_schedule}
        return Schedule.side_by_side(
            [own.get(name) or fitted.columns(offset, rows * width) for name, (offset, rows, width) in places.items()]
        )

    def _exponents(self, along: SampledOrbits, schedule: Schedule) -> Array:
        blocks = Blocks.of(schedule(along.orbits.nodes), self._at_rest.places())
        return loop_exponents(along, blocks, self.sensors, self._internal)

    def _fits(self, along: SampledOrbits, exact: Blocks) -> Iterator[Schedule]:
        n, m, sound = len(self.weights.Q), len(self.weights.R), along.orbits.sound
        x, u, channels = self.region.units[:n], self.region.units[n : n + m], np.ones(exact.forward.shape[-2])
        changes, sizes = exact._replace(transition=exact.transition - np.eye(n)), []
        for block, columns in zip(changes, (self.sensors.sizes, x, x, u, 1.0, x, 1.0, channels), strict=True):
            moved = np.abs(block).max(axis=(0, 1))
            sizes.append(
                np.maximum(moved, 1e-2 * (moved * columns).max(axis=1, keepdims=True, initial=0) / columns).ravel()
            )
        values = np.concatenate([_flat(block) for block in exact], axis=-1)[:, sound]
        w = along.orbits.nodes[:, sound].reshape(-1, len(self.region.centre))
        terms = 80 if self.region.rays.shape[1] == 1 else 130
        return self._basis.fits(w, values.reshape(len(w), -1), terms, 2e-3 * np.concatenate(sizes), 1e-3)

    @cached_property
    def schedule(self) -> Schedule:
        """The matrices of the operating point if they serve everywhere, and otherwise the first fit that does."""
        best = self._assembled(self._constant(np.concatenate([block.ravel() for block in self._at_rest])))
        plain = self.sensors.are_linear and not (self._observer.is_needed or len(self._internal.orders))
        if plain or len(self.weights.Q) > MOST_SCHEDULED:
            return best
        gains = self._gain_schedule(self._orbits.nodes).reshape(*self._orbits.nodes.shape[:2], *self.gain.shape)
        # Nothing can mend an orbit on which the gain itself fails.
        stable = feedback_exponents(self._along, gains) < 0.05 * self.poles[-1].real
        if stable.sum() < 3:
            return best
        try:
            return self._first_that_serves(best, self._orbits.some(np.flatnonzero(stable)))
        except np.linalg.LinAlgError:
            return best

    def _first_that_serves(self, best: Schedule, orbits: Orbits) -> Schedule:
        probes = np.linspace(0, len(orbits.w) - 1, int(np.clip(3e9 / self._cost, 3, 15))).astype(np.intp)
        along, probed = (SampledOrbits(self.region, self.dt, some) for some in (orbits, orbits.some(np.unique(probes))))
        ideal = loop_exponents(probed, self._exact(probed, self._gain_schedule), self.sensors, self._internal)
        ideal = np.minimum(ideal, 1e-3 * self.poles[-1].real)
        merit = np.nan_to_num(self._exponents(probed, best) / ideal).min()
        if merit >= _GOOD_ENOUGH or not np.isfinite(ideal).all():
            return best
        for fitted in self._fits(along, self._exact(along, self._gain_schedule)):
            trial = self._assembled(fitted)
            if (score := np.nan_to_num(self._exponents(probed, trial) / ideal).min()) > merit:
                best, merit = trial, score
            if merit >= _GOOD_ENOUGH:
                break
        return best

    def law(self, low: Array, high: Array) -> Law:
        region, dt, internal = self.region, self.dt, self._internal
        error = (
            self.sensors.error_routine()
            if len(internal.orders)
            else RoutineWriter(len(self.noise) + len(low)).finish(())
        )
        angles = dt * self._rest.orbits.frequencies[0, : internal.orders.shape[1]]
        return Law(
            solution=region.solution,
            dt=dt,
            # A Runge–Kutta step through 0.03 rad loses 5e-12 of the amplitude.
            substeps=max(1, int(np.ceil(region.fastest * dt / 0.03))),
            middle=region.centre,
            low=low,
            high=high,
            gate=_GATE * self.sensors.sizes,
            leak=float(np.exp(-2 * internal.rate * dt)),
            first=self._observer.first(),
            orders=internal.orders,
            turn=np.column_stack([np.cos(angles), np.sin(angles)]),
            schedule=self.schedule,
            blocks=self._at_rest.places(),
            correction=hold_correction(region, dt, self._orbits, self._basis),
            field=region.field,
            measure=self.sensors.routine,
            error=error,
        )

    def coarseness(self, law: Law) -> str | None:
        """A sentence if holding the input leaves a large error, which a shorter hold would not."""
        error = sampling_error(self._rest, self.gain, self.dt, law.correction)
        nothing = self._constant(0 * law.correction.coefficients[0])
        if error < _COARSE or sampling_error(self._rest, self.gain, self.dt / 16, nothing) > error / 8:
            return None
        return (
            f"dt = {self.dt:g} is too long to track well: holding the input leaves a steady error of about "
            f"{error:.0%} of the error's range. Shorten it"
        )

    def _at(self, levels: Array) -> SampledOrbits:
        return SampledOrbits(self.region, self.dt, self.region.orbits(levels, self._per_turn))

    def _advise(self, levels: Array) -> str:
        region, beyond = self.region, np.clip(1.05 * levels, -1, 1)[None]
        along = self._at(beyond)
        gains = self._gain_schedule(along.orbits.nodes).reshape(1, -1, *self.gain.shape)
        if feedback_exponents(along, gains)[0] < 0:
            return "Feedback of the whole state alone is stable there: try more sensors or fewer harmonics"
        if self.scheduled:
            return "Try a shorter dt, other weights or a smaller domain"
        if dense_exponents(region, self._constant(constant_gain(region, self.weights)), beyond)[0] < 0:
            return f"It is stable there in continuous time, so dt = {self.dt:g} is too long: try a shorter one"
        return "Try scheduled=True, whose gain follows the orbit, or a smaller domain"

    def check(self) -> Stability:
        region, schedule = self.region, self.schedule
        if self._cost > 1e11:
            return Stability.not_checked("the loop is too large for it, with its observer and internal model")
        found = survey(region, lambda levels: self._exponents(self._at(levels), schedule), self._cost)
        return Stability.of(region, found, self._advise, "sampled loop")
