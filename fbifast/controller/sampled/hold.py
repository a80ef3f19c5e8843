"""The plant behind a zero-order hold: its matrices over one sample, and its steady state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array
from ...model.model import ALL_STAGES
from ..held_plant import held_plant
from ..neighbourhood import Neighbourhood
from ..region import Orbits, Region
from ..routine import flow
from ..schedule import Basis, Schedule
from ..transitions import Stack, exponential, in_turn, then
from .law import mid_step_steady

_MOST_UNKNOWNS = 700


class Discrete(NamedTuple):
    """Slopes at the steady state: x⁺ = phi·x + gamma·u + cross·w, w⁺ = turn·w, and e = c·x + d·u."""

    phi: Array
    gamma: Array
    cross: Array
    turn: Array
    c: Array
    d: Array


def discretise(region: Region, dt: float, w: Array) -> Discrete:
    """The slopes over the sample that starts at each w (..., q)."""
    model, plant, q = region.model, region.plant, w.shape[-1]
    n, r, m = len(model.states), len(plant.differential), len(model.inputs)
    pieces = max(1, int(np.ceil(10 * dt * region.fastest)))
    middles = flow(region.field, w.reshape(-1, q), dt / (2 * pieces), 2 * pieces, 1)[:, 1::2]
    slopes, flat = region.slopes(middles), middles.reshape(-1, q)
    by_w = model.program.sensitivity(model.slots(region.linear.origin[:, None], flat.T, ALL_STAGES))[-q:]
    rates = np.zeros((*middles.shape[:2], r + m + q, r + m + q))
    rates[..., :r, :] = np.concatenate([slopes.a, slopes.b, slopes.p], axis=-1)
    rates[..., -q:, -q:] = np.moveaxis(by_w, -1, 0).reshape(*middles.shape, q)
    units = np.append(region.units[plant.differential], region.units[n:])
    ratios = units / units[:, None]
    whole = in_turn(exponential(rates * ratios * (dt / pieces)), then) / ratios
    states = np.concatenate([slopes.x_z, slopes.x_u, slopes.x_w], axis=-1)[:, -1] @ whole
    phi, gamma, cross = np.split(states, [r, r + m], axis=-1)
    parts = phi @ plant.projection, gamma, cross, whole[:, -q:, -q:], slopes.c[:, 0] @ plant.projection, slopes.d[:, 0]
    return Discrete._make(part.reshape(*w.shape[:-1], *part.shape[1:]) for part in parts)


@dataclass(frozen=True, eq=False)
class SampledOrbits:
    """Orbits on which each step stands for a whole number of samples, with the matrices of its middle."""

    region: Region
    dt: float
    orbits: Orbits

    @classmethod
    def at_rest(cls, region: Region, dt: float) -> SampledOrbits:
        """The operating point, as an orbit of one sample."""
        w = np.tile(region.centre, (1, 3, 1))
        return cls(region, dt, Orbits(w, np.array([dt]), region.frequencies(w[:, 0])))

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """The samples in each step, (orbits, N)."""
        ends = self.orbits.steps[:, None] * np.arange(self.orbits.nodes.shape[1]) / self.dt
        counts = np.diff(ends.round()).astype(np.intp)
        counts[:, 0] += ~counts.any(axis=1)
        return counts

    @cached_property
    def nodes(self) -> Discrete:
        return discretise(self.region, self.dt, self.orbits.nodes)

    @cached_property
    def middles(self) -> Discrete:
        return discretise(self.region, self.dt, self.orbits.w[:, 1::2])

    def ahead(self, values: Stack) -> Stack:
        """Matrices at the nodes, (orbits, N + 1, ...), interpolated to one sample later."""
        count, rows = values.shape[1] - 1, np.arange(len(values))[:, None]
        whole, part = np.divmod(np.arange(count + 1) + self.dt / self.orbits.steps[:, None], 1)
        before, part = whole.astype(np.intp) % count, part[..., None, None]
        return (1 - part) * values[rows, before] + part * values[rows, before + 1]


def _defects(region: Region, dt: float, w: Array, later: Array, correction: Schedule) -> Array:
    """How far the held input misses the next sample's steady state, and this one's errors, (points, n + m)."""
    n, m, q = len(region.model.states), len(region.model.inputs), w.shape[1]
    atol = 1e-13 * (np.delete(region.units, slice(n, n + m)) + np.abs(region.origin))
    plant = held_plant(region.plant, region.linear, region.units, dt, 1e-11, atol)
    x, u = np.hsplit(mid_step_steady(region.solution, region.field, dt, w) + correction(w), [n])
    now, after = (plant.advance(np.column_stack([x, w, u, np.full(len(w), t)])) for t in (0, dt))
    return np.hstack([after[:, :n] - region.steady(later)[0] - correction(later)[:, :n], now[:, n + q + m :]])


def sampling_error(rest: SampledOrbits, gain: Array, dt: float, correction: Schedule) -> float:
    """Roughly the largest steady error that holding for `dt` leaves in the loop of `rest`, over the error's range."""
    region, slopes, n = rest.region, Discrete._make(part[0, 0] for part in rest.nodes), gain.shape[1]
    w = region.domain.points(40)
    defects = _defects(region, dt, w, flow(region.field, w, dt, 1, 8)[:, 1], correction)[:, :n] * rest.dt / dt
    loop = np.exp(1j * region.fastest * rest.dt) * np.eye(n) - slopes.phi - slopes.gamma @ gain
    errors = np.abs((slopes.c + slopes.d @ gain) @ np.linalg.solve(loop, defects.T))
    ranges = np.abs(np.hstack([slopes.c, slopes.d])) @ region.units[: region.model.shown]
    return float(np.nan_to_num(np.sqrt((errors**2).mean(axis=1)) / ranges, posinf=0.0).max())


def hold_correction(region: Region, dt: float, orbits: Orbits, basis: Basis) -> Schedule:
    """What to add to π and to the mid-step κ so that the errors vanish at the samples, and not just to order dt².

    It solves the sampled regulator equations, linearised, by least squares. It is zero where that does not help.
    """
    n, count = len(region.model.states), region.model.shown
    nothing, w = Schedule.constant(np.zeros(count), len(region.centre)), orbits.nodes[:, :-1]
    degree, stretch = max(k for k in basis.degrees(_MOST_UNKNOWNS / count) if k <= 8), 1.0
    if isinstance(region.domain, Neighbourhood):
        # A polynomial's own error must not enter, and it has no edge. So the linear part is found close in.
        degree, stretch, w = min(degree, 1), 1e8, region.centre + 1e-4 * (w - region.centre)
        basis = Basis(region.centre, 2e-4 * basis.half_widths)
    exponents = basis.exponents(degree)
    w = w[:, :: max(1, w[..., 0].size // (6 * len(exponents) + 60)) | 1]
    points = w.reshape(-1, w.shape[-1])
    later = flow(region.field, points, dt, 1, 8)[:, 1]
    defects, slopes, units = (
        _defects(region, dt, points, later, nothing),
        discretise(region, dt, points),
        region.units[:count],
    )
    now = np.block([[slopes.phi, slopes.gamma], [slopes.c, slopes.d]]) * units
    if not (degree and np.isfinite(defects).all() and np.isfinite(now).all()):
        return nothing
    after = np.diag(units * (np.arange(count) < n))
    sizes = np.abs(now - after).sum(axis=2).mean(axis=0) + dt * region.pair.frequency * np.diag(after)
    misses = (defects / sizes).reshape(len(w), -1)
    # Each orbit counts in proportion to its own defect, so that large ones do not spoil the small.
    typical = np.linalg.norm(misses, axis=1)
    typical = np.maximum(typical, 3e-3 * typical.max() + 1e-300)[:, None]
    system = basis.values(later, exponents)[:, None, :, None] * after[:, None, :]
    system -= basis.values(points, exponents)[:, None, :, None] * now[:, :, None, :]
    system = (system / sizes[:, None, None]).reshape(len(w), misses.shape[1], -1) / typical[..., None]
    system, sides = system.reshape(misses.size, -1), (misses / typical).ravel()
    normal = system.T @ system
    # The ridge holds any direction that a zero at s = 0 leaves free.
    solved = np.linalg.solve(normal + 1e-11 * np.diag(normal).max() * np.eye(len(normal)), system.T @ sides)
    solved[np.abs(solved) < 1e-5 * np.abs(solved).max()] = 0
    left = np.linalg.norm((system @ solved - sides).reshape(misses.shape), axis=1)
    coefficients = solved.reshape(-1, count)
    if left.max() > 1 or left.mean() > 0.5 or np.abs(basis.values(points, exponents) @ coefficients).max() > 0.2:
        return nothing
    coefficients[1:] *= stretch
    fitted = Schedule(basis.centre, basis.half_widths * stretch, exponents, coefficients * units)
    return Schedule.side_by_side([fitted])
