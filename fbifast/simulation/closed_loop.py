"""A plant, its exosystem and a controller as one differential equation, and the sizes of its states."""

from __future__ import annotations

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..controller.controller import Controller
from ..model.equilibrium import ALL_STAGES
from ..model.linearization import linearize
from ..model.model import Model
from ..model.pair import Pair
from ..model.pointwise import rate_function
from ..solution.patches import Series
from ..solution.solution import Solution, patchwork_of

_ANGLES = 2 * np.pi * (np.arange(16) + 0.3) / 16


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


class ClosedLoop:
    """y' = F(y), where y is (x, w) measured from the operating point, so that tolerances ignore offsets.

    The solution is extrapolated, since an integrator's trial points leave any orbit; the caller watches w.
    """

    def __init__(self, controller: Controller, plant: Model, solution: Solution | None = None) -> None:
        self.controller, self.plant, self._solution = controller, plant, solution or controller.solution
        self.linear = linearize(controller.solution.problem.model)
        self.states, self._count = len(plant.states), len(plant.unknowns)
        self.offset = np.concatenate([self.linear.origin[: self.states], self.linear.centre])
        self._plant_rates, self._gain = rate_function(plant), controller.gain.T.copy()

    def within_patch(self, start: Array) -> ClosedLoop:
        """The loop with only the one-sided patch that holds `start`, for a w that keeps to its orbit.

        On a seam, rounding would otherwise switch w between two patches, and each jump costs many steps.
        """
        patchwork, w = patchwork_of(self._solution), (start + self.offset)[-2:]
        if patchwork.two_sided or len(patchwork.series) == 1:
            return self
        a, b = np.linalg.solve(patchwork.chart.frame, start[-2:])
        turn, inner = np.array([np.arctan2(b, a) / (2 * np.pi)]), patchwork.series[:-1]

        def distance(series: Series) -> float:
            return float(np.hypot(*(series.curve(patchwork.chart, turn)[0] - patchwork.chart.centre)))

        after = bisect(inner, (1 + 1e-9) * np.hypot(*start[-2:]), lo=1, key=distance)
        alone = [replace(patchwork, series=(series,)) for series in inner[max(after - 2, 0) : after]]
        loops = [ClosedLoop(self.controller, self.plant, Solution(self._solution.problem, p)) for p in alone]
        return min(loops, key=lambda loop: np.abs(loop._target(w) - self._target(w)).max())

    def _target(self, w: Array, slopes: bool = False) -> Array:
        return self._solution._unknowns(w, 0, self._count, slopes, "extrapolate")

    def unknowns(self, y: Array) -> tuple[Array, Array]:
        """(x, u), of shape (..., n + m), and w, (..., 2), at y (..., n + 2)."""
        n, point = self.states, y + self.offset
        x, w = point[..., :n], point[..., n:]
        both = self._target(w)
        both[..., n:] += (x - both[..., :n]) @ self._gain
        both[..., :n] = x
        return both, w

    def rates(self, t: float, y: Array) -> Array:
        """F(y); NaN where the plant is not defined."""
        if not abs(y[-1]) + abs(y[-2]) < 1e140:
            return np.full_like(y, np.nan)
        return self._plant_rates(*self.unknowns(y))

    def jacobian(self, t: float, y: Array) -> Array:
        """∂F/∂y."""
        n, gain, layout = self.states, self.controller.gain, self.plant.program.layout
        both, w = self.unknowns(y)
        slots = self.plant.slots(both[:, None], w[:, None], ALL_STAGES)[:, 0]
        a, b = np.hsplit(self.plant.dense(slots[: layout.row_sizes])[:n], [n])
        by_w = self.plant.program.sensitivity(slots)
        slopes = self._target(w, slopes=True)
        forcing = by_w[:n] + b @ (slopes[n:] - gain @ slopes[:n])
        return np.block([[a + b @ gain, forcing], [np.zeros((2, n)), by_w[-2:]]])

    def scales(self, start: Array) -> Scales:
        """The sizes to expect of a run from `start`, where F must be finite."""
        n, linear, solution = self.states, self.linear, self.controller.solution
        pair = Pair.of(linear)
        slopes = np.nan_to_num(self.jacobian(0.0, start), posinf=0.0, neginf=0.0)
        nominal = max(linear.frequency, float(np.abs(self.controller.poles).max()))
        fastest = max(nominal, float(np.abs(np.linalg.eigvals(slopes)).max()))

        orbit = self._orbit(float(np.hypot(*np.linalg.solve(linear.frame, start[n:]))))
        typical = np.maximum(np.abs(orbit).max(axis=0), np.abs(start))
        pushes = np.nan_to_num(np.abs([self.rates(0.0, y) for y in (start, *orbit[::4])]), posinf=0.0).max(axis=0)
        response = _largest_response(pair, self.controller)
        excited = np.maximum(typical, pushes / fastest)
        excited[:n] = response @ excited[:n]
        typical = np.maximum(typical, 1e-3 * excited)

        reach = np.maximum(typical, pushes / (np.abs(np.diag(slopes)) + linear.frequency))
        if np.isfinite(solution.radius):
            reach = np.maximum(reach, np.abs(self._orbit(solution.radius)).max(axis=0))
        reach[:n] = response @ reach[:n]
        # A state that nothing above has moved may still be driven through nonlinear terms.
        for part, units in ((slice(n), pair.state_units), (slice(n, None), np.hypot(*linear.frame.T))):
            reach[part] = np.maximum(reach[part], 1e-3 * units * ((reach[part] / units).max() or 1.0))
        typical = np.where(typical > 0, typical, 1e-3 * reach)
        return Scales(typical, self._noise(start, fastest), reach, fastest)

    def _orbit(self, radius: float) -> Array:
        """y on the manifold, at points round the linearised exosystem's orbit that lie in the domain."""
        linear, solution = self.linear, self.controller.solution
        circle = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)
        w = min(radius, solution.radius) * circle @ linear.frame.T
        for _ in range(20):
            w[~solution.contains(linear.centre + w)] *= 0.8
        return np.hstack([self._target(linear.centre + w)[:, : self.states] - self.offset[: self.states], w])

    def _noise(self, y: Array, rate: float) -> Array:
        layout = self.plant.program.layout
        both, w = self.unknowns(y)
        slots = self.plant.slots(both[:, None], w[:, None], ALL_STAGES[:-1])[:, 0]
        terms = np.concatenate([slots[layout.row_sizes :][: self.states], slots[layout.field_sizes :][:2]])
        return 4 * np.finfo(float).eps * (np.abs(self.offset) + np.nan_to_num(terms, posinf=0.0) / rate)


def _largest_response(pair: Pair, controller: Controller) -> Array:
    """The entrywise largest |exp((A + BK)t)| at times that double, from fastest pole to slowest."""
    from scipy.linalg import expm

    rates = np.abs(controller.poles) / pair.frequency
    flow, largest = expm(pair.closed(controller.gain) / (2 * rates.max())), np.eye(len(rates))
    for _ in range(int(np.log2(rates.max() / rates.min())) + 5):
        largest, flow = np.fmax(largest, np.abs(flow)), flow @ flow
    return largest * pair.state_units[:, None] / pair.state_units
