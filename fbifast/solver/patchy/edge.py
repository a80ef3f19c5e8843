"""The last orbit of a march that has stalled, and what lies just beyond it."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...model.equilibrium import describe_point
from ...model.pointwise import rate_function
from ...solution.patches import Series
from .preparation import Setup

# An orbit that has not gone round in this many periods of the small ones is taken never to do so.
_LONGEST_PERIOD = 100.0


class Fate(Enum):
    """What becomes of one of the exosystem's trajectories."""

    CIRCLES = auto()
    BENDS_BACK = auto()
    ESCAPES = auto()
    STRAYS = auto()
    UNKNOWN = auto()


class Edge:
    """The orbit's points, and the same ones moved a little inwards, from which trends are extrapolated."""

    def __init__(self, setup: Setup, orbit: core.Orbit, *, points: int = 0) -> None:
        self.setup, self.model, self.orbit = setup, setup.linear.model, orbit
        points = max(points, orbit.nodes)
        self.turns, self.back = np.arange(points) / points, 1e-3 * orbit.scale
        series, chart = Series.of(orbit), setup.chart
        self.r, self.x = series.on_orbit(chart, self.turns)
        self.inner_r, self.inner_x = series.on_orbit(chart, self.turns, offset=-self.back)
        self.w, self.inner_w = chart.points(self.r, self.turns), chart.points(self.inner_r, self.turns)

    def place(self, node: int) -> str:
        return describe_point(self.model.exogenous, self.w[node])

    def distance_to_zero(self, now: Array, before: Array) -> Array:
        """How far out, as a part of the radius, each value would reach zero at its present rate."""
        with np.errstate(all="ignore"):
            distance = now / (before - now) * self.back / self.orbit.radius
        return np.where(distance >= 0, distance, np.inf)

    def rate(self, r: Array, x: Array, w: Array) -> Array:
        """θ̇ at each point."""
        return self.setup.chart.turning(self.model.evaluate(x, w)[1], self.turns) / r

    def beyond(self, node: int, distances: Array) -> tuple[Array, Array]:
        """The unknowns and w on one node's ray, to first order, these parts of the radius further out."""
        steps = distances[:, None] * (self.orbit.radius / self.back)
        x, w = self.x[node], self.w[node]
        return x + steps * (x - self.inner_x[node]), w + steps * (w - self.inner_w[node])

    def vanishes(self, quantity: Callable[[Array, Array], Array], node: int, reach: float, least: float) -> bool:
        """Whether `quantity(x, w)` really falls to `least` times its value, within `reach` along a node's ray."""
        low, high, start = 0.0, reach, None
        for _ in range(16):
            distances = np.linspace(low, high, 17)
            with np.errstate(all="ignore"):
                values = quantity(*self.beyond(node, distances))
                start = values[0] if start is None else start
                ratios = np.nan_to_num(values / start, nan=np.inf)
            lowest = int(ratios.argmin())
            if ratios[lowest] <= least:
                return True
            low, high = distances[max(lowest - 1, 0)], distances[min(lowest + 1, 16)]
        return False

    def fate(self, distance: float) -> Fate:
        """Integrate the exosystem from the point that lies this part of the radius beyond the orbit's start."""
        from scipy.integrate import DOP853

        chart, rates = self.setup.chart, rate_function(self.model)
        unframe, start = np.reshape(chart.unframe, (2, 2)), self.beyond(0, np.array([distance]))[1][0]
        period = 2 * np.pi / self.setup.linear.frequency
        # A tiny atol follows an orbit as closely as it hugs an invariant axis.
        run = DOP853(
            lambda t, w: rates(chart.origin, w)[-2:],
            0.0,
            start,
            _LONGEST_PERIOD * period,
            first_step=1e-3 * period,
            max_step=period / 8,
            rtol=1e-8,
            atol=1e-40 * self.orbit.radius,
        )
        angle, before, bent = 0.0, complex(*unframe @ (start - chart.centre)), False
        with np.errstate(all="ignore"):
            for _ in range(5000):
                run.step()
                here = complex(*unframe @ (run.y - chart.centre))
                if abs(here) > 100 * self.r.max():
                    return Fate.ESCAPES
                if run.status != "running":
                    return Fate.STRAYS if run.status == "finished" else Fate.UNKNOWN
                angle, before = angle + np.angle(here / before), here
                bent |= (complex(*unframe @ run.f) / here).imag < 0
                if angle >= 2 * np.pi:
                    return Fate.BENDS_BACK if bent else Fate.CIRCLES
        return Fate.UNKNOWN
