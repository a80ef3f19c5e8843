"""A plant, its exosystem and a controller as one differential equation, and the sizes of its states."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..controller import Controller, SampledController
from ..controller.held_plant import held_plant
from ..controller.region import Region
from ..controller.routine import flow
from ..model.model import ALL_STAGES, Model
from ..solution.solution import domain_of, smooth_along, unknowns

_TONES = 64


class Scales(NamedTuple):
    """Sizes for one run, in the problem's own units; each array has an entry for each of (x, w).

    Attributes:
        typical: How far it moves from the operating point while tracking, or starts from it.
        noise: The error that rounding alone makes in it.
        reach: A generous estimate of how far a stable transient could take it.
        fastest: The largest rate of the linearised loop.
    """

    typical: Array
    noise: Array
    reach: Array
    fastest: float


def band_limited_noise(deviations: Array, bandwidth: float, seed: int) -> Callable[[Array | float], Array]:
    """t (...) ↦ noise (..., sensors): many tones with random phases, spread evenly up to the bandwidth."""
    offsets, phases = np.random.default_rng(seed).uniform(size=(2, len(deviations), _TONES))
    rates, sizes = bandwidth * (np.arange(_TONES) + offsets) / _TONES, deviations * np.sqrt(2 / _TONES)
    return lambda t: sizes * np.cos(np.multiply.outer(t, rates) + 2 * np.pi * phases).sum(axis=-1)


class ClosedLoop:
    """y' = F(t, y), where y is (x, w) measured from the operating point, so that tolerances ignore offsets.

    The solution is extrapolated, since an integrator's trial points leave any orbit; the caller watches w. An
    algebraic state in y only trails the true one, for which it is Newton's guess.

    Attributes:
        noise: None, or what the sensors add to (x, w) at times t.
    """

    def __init__(self, controller: Controller | SampledController, plant: Model) -> None:
        self.controller, self.plant, self._solution = controller, plant, controller.solution
        self.region = region = Region(controller.solution)
        self.states, self.offset = len(plant.states), region.origin
        self.noise: Callable[[Array | float], Array] | None = None
        self.extrapolates = isinstance(controller, Controller) and controller.outside == "extrapolate"
        self.explicit = region.view_of(plant)
        self._equations = held_plant(self.explicit, region.linear, region.units)
        self._gain = controller.gain.T.copy()
        self._schedule = controller.schedule if isinstance(controller, Controller) and controller.scheduled else None
        self._trailing = 0.0 if self.explicit.is_regular else 10 * max(region.fastest, region.slowest)

    def smooth_along(self, start: Array) -> ClosedLoop:
        """The loop for a w that keeps to the orbit of `start`.

        On a seam between one-sided patches, rounding would switch w between them, and each jump costs many steps.
        """
        twin = copy(self)
        twin._solution = smooth_along(self._solution, (start + self.offset)[self.states :])
        return twin

    def _gains(self, w: Array) -> Array:
        if self._schedule is None:
            return self._gain.T
        return self._schedule(w).reshape(*w.shape[:-1], -1, self.states)

    def _inputs(self, t: Array | float, point: Array) -> Array:
        n, seen = self.states, point if self.noise is None else point + self.noise(t)
        x, w = seen[..., :n], seen[..., n:]
        target = unknowns(self._solution, w, outside="extrapolate")
        if self._schedule is None:
            return target[..., n:] + (x - target[..., :n]) @ self._gain
        return target[..., n:] + (self._gains(w) @ (x - target[..., :n])[..., None])[..., 0]

    def signals(self, t: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """x, w, u and the errors at times t (points,) and y (points, n + q)."""
        n, size, point = self.states, len(self.offset), y + self.offset
        u = self._inputs(t, point)
        rows = self._equations.slopes(np.hstack([point, u]))
        return rows[:, :n].copy(), rows[:, n:size].copy(), u, rows[:, 2 * size :].copy()

    def rates(self, t: float, y: Array) -> Array:
        """F(t, y); NaN where the plant is not defined."""
        point, size = y + self.offset, len(y)
        if not sum(map(abs, point[self.states :].tolist())) < 1e140:
            return np.full_like(y, np.nan)
        row = self._equations.slopes(np.concatenate([point, self._inputs(t, point)])[None])[0]
        rates = row[size : 2 * size]
        return rates + self._trailing * (row[:size] - point) if self._trailing else rates

    def _slots(self, t: float, y: Array, stages: tuple[str, ...]) -> Array:
        x, w, u, _ = self.signals(np.array([t]), y[None])
        return self.plant.slots(self.explicit.unknowns(x, u, w).T, w.T, stages)[:, 0]

    def jacobian(self, t: float, y: Array) -> Array:
        """∂F/∂y."""
        n, plant, (x, w, u, _) = self.states, self.explicit, (part[0] for part in self.signals(np.array([t]), y[None]))
        gain, shifts = self._gains(w), unknowns(self._solution, w, slopes=True, outside="extrapolate")
        by_w = shifts[n:] - gain @ shifts[:n]
        if self._schedule is not None:
            nudges = np.diag(1e-6 * self._schedule.half_widths)
            changes = (self._gains(w + nudges) - self._gains(w - nudges)) @ (x - self.region.steady(w)[0])
            by_w = by_w + changes.T / (2 * np.diag(nudges))
        slopes, law = plant.matrices(x, u, w), np.hstack([gain, by_w])
        jacobian = np.zeros((len(y), len(y)))
        by_x = slopes.a if plant.is_regular else slopes.a @ plant.projection
        jacobian[plant.differential] = np.hstack([by_x, slopes.p]) + slopes.b @ law
        if self._trailing:
            settled = np.hstack([slopes.x_z @ plant.projection - np.eye(n), slopes.x_w]) + slopes.x_u @ law
            jacobian[:n] += self._trailing * settled
        jacobian[n:, n:] = self.plant.program.sensitivity(self._slots(t, y, ALL_STAGES))[-len(w) :]
        return jacobian

    def switch_at(self, t: float, y: Array, nearby: Array) -> str | None:
        """A term that jumps between y and some of the points `nearby`, if one does."""
        here, others = self._slots(t, y, ALL_STAGES[:3]), [self._slots(t, one, ALL_STAGES[:3]) for one in nearby]
        for switch in self.plant.program.switches:
            if switch.kind == "jump" and any(
                np.sign(slots[switch.slot]) != np.sign(here[switch.slot]) for slots in others
            ):
                return f"{switch.term} in {self.plant.row_name(switch.row)}"
        return None

    def scales(self, start: Array, t_end: float) -> Scales:
        """The sizes to expect of a run from `start`, where F must be finite."""
        n, region, frequency = self.states, self.region, self.region.linear.frequency
        slopes = np.nan_to_num(self.jacobian(0.0, start), posinf=0.0, neginf=0.0)
        poles = np.append(self.controller.poles, np.linalg.eigvals(slopes))
        fastest = max(frequency, float(np.abs(poles).max()))

        orbit = self._on_manifold(self._orbit(start, t_end))
        typical = np.maximum(np.abs(orbit).max(axis=0), np.abs(start))
        pushes = np.nan_to_num(np.abs([self.rates(0.0, y) for y in (start, *orbit[::4])]), posinf=0.0).max(axis=0)
        response = self._largest_response()
        excited = np.maximum(typical, pushes / fastest)
        excited[:n] = response @ excited[:n]
        typical = np.maximum(typical, 1e-3 * excited)

        reach = np.maximum(typical, pushes / (np.abs(np.diag(slopes)) + frequency))
        if domain_of(self._solution).bounded:
            reach = np.maximum(reach, np.abs(self._on_manifold(region.domain.points(32))).max(axis=0))
        reach[:n] = response @ reach[:n]
        # A state that nothing above has moved may still be driven through nonlinear terms.
        for part, units in ((slice(n), region.linear.scaling[1][:n]), (slice(n, None), region.units[n - len(start) :])):
            reach[part] = np.maximum(reach[part], 1e-3 * units * ((reach[part] / units).max() or 1.0))
        typical = np.where(typical > 0, typical, 1e-3 * reach)
        return Scales(typical, self._rounding(start, fastest), reach, fastest)

    def _orbit(self, start: Array, t_end: float) -> Array:
        """Points w round the nominal orbit of `start`, or all along it if it never comes back."""
        region = self.region
        duration = 2 * np.pi / region.slowest if region.moves else t_end
        substeps = int(np.clip(region.fastest * duration, 4, 10_000))
        w = domain_of(self._solution).pull_in((start + self.offset)[None, self.states :])
        orbit = flow(region.field, w, duration / 16.3, 16, substeps)[0]
        return orbit[(np.abs(orbit) < 1e100).all(axis=1)]

    def _on_manifold(self, w: Array) -> Array:
        return np.hstack([self.region.steady(w)[0], w]) - self.offset

    def _rounding(self, y: Array, rate: float) -> Array:
        layout, n = self.plant.program.layout, self.states
        slots = self._slots(0.0, y, ALL_STAGES[:-1])
        terms = np.concatenate([slots[layout.row_sizes :][:n], slots[layout.field_sizes :][: len(y) - n]])
        return 4 * np.finfo(float).eps * (np.abs(self.offset) + np.nan_to_num(terms, posinf=0.0) / rate)

    def _largest_response(self) -> Array:
        """The entrywise largest |exp((A + BK)t)| at times that double, from fastest pole to slowest."""
        from scipy.linalg import expm

        region, pair, gain = self.region, self.region.pair, self.controller.gain
        rates = np.abs(self.controller.poles) / pair.frequency
        step, largest = expm(pair.closed(gain[:, region.plant.differential]) / (2 * rates.max())), np.eye(len(rates))
        for _ in range(int(np.log2(rates.max() / rates.min())) + 5):
            largest, step = np.fmax(largest, np.abs(step)), step @ step
        # A gain for long samples need not be stable in continuous time.
        largest = np.minimum(largest, 1e12) * pair.state_units[:, None] / pair.state_units
        if region.plant.is_regular:
            return largest
        settled = region.at_rest.x_z + region.at_rest.x_u @ gain[:, region.plant.differential]
        return np.maximum(np.abs(settled) @ largest @ np.abs(region.plant.projection), np.eye(self.states))
