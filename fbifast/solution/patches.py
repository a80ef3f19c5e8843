"""The plain arrays that a solution consists of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..core.table_layout import MARGIN


@dataclass(frozen=True, eq=False)
class Chart:
    """Polar coordinates round the operating point: w = centre + frame·r·(cos θ, sin θ).

    `frame` is upper triangular with first column (1, 0). `origin` holds the states and then the inputs.
    """

    origin: Array
    centre: Array
    frame: Array

    @property
    def unframe(self) -> list[float]:
        """The inverse of `frame`, row by row."""
        (_, shear), (_, stretch) = self.frame.tolist()
        return [1.0, -shear / stretch, 0.0, 1 / stretch]

    def points(self, r: Array, turns: Array) -> Array:
        """w, (..., 2), at radii r and angles 2π·turns."""
        angles = 2 * np.pi * turns
        return self.centre + np.stack([r * np.cos(angles), r * np.sin(angles)], axis=-1) @ self.frame.T

    def turning(self, field: Array, turns: Array) -> Array:
        """r·θ̇ where the exosystem's field, (points, 2), is taken at the angles 2π·turns."""
        a, b = np.reshape(self.unframe, (2, 2)) @ field.T
        return b * np.cos(2 * np.pi * turns) - a * np.sin(2 * np.pi * turns)


class Series(NamedTuple):
    """The solution's radial Taylor series across the orbit through centre + (radius, 0).

    `table` holds spline coefficients in θ, one row per node plus `MARGIN`. Its columns are r(θ), v(θ), and then
    d_i(θ) for i = 0..order, one per unknown. Near the orbit the solution is origin + Σ d_i·((r − r(θ)) / v(θ))^i.
    """

    radius: float
    order: int
    table: Array

    @classmethod
    def of(cls, orbit: core.Orbit) -> Series:
        return cls(orbit.radius, orbit.order, orbit.table)

    @property
    def nodes(self) -> int:
        return len(self.table) - MARGIN

    def curve(self, chart: Chart, turns: Array) -> Array:
        """w, (points, 2), on the orbit at the angles 2π·turns."""
        return chart.points(self.on_orbit(chart, turns)[0], turns)

    def on_orbit(self, chart: Chart, turns: Array, *, offset: float = 0.0) -> tuple[Array, Array]:
        """r, (points,), and the unknowns, (points, n + m), at the angles 2π·turns.

        They lie on the orbit, or to first order on the one through radius + `offset`.
        """
        count = len(chart.origin)
        columns = core.table_values(self.table, self.order, count, turns)
        r, unknowns = columns[:, 0], chart.origin + columns[:, 2 : 2 + count]
        if not offset:
            return r, unknowns
        tau = offset / core.table_values(self.table, self.order, count, np.zeros(1))[0, 1]
        return r + tau * columns[:, 1], unknowns + tau * columns[:, 2 + count : 2 + 2 * count]


@dataclass(frozen=True)
class Patch:
    """Diagnostics of one region between two orbits; the first is the central disc.

    Attributes:
        inner_radius, radius: Where its inner and outer orbits cross the positive w₁ direction.
        order: The order of the radial series that it is built from; the higher one, if it blends two.
        nodes, newton_steps: The angular mesh and the Newton steps of its outer orbit.
        estimate: Its error, in the measure of `tol`.
    """

    inner_radius: float
    radius: float
    order: int
    nodes: int
    newton_steps: int
    estimate: float


@dataclass(frozen=True, eq=False)
class Patchwork:
    """Everything that evaluation needs. A polynomial has one series and no patches.

    Attributes:
        series: One per orbit, starting with the centre; patch j lies between series j and j + 1.
        two_sided: Whether a patch blends both its series, or is the inner one alone as in the paper.
        slack: The relative distance past the outermost orbit that still counts as its edge.
        newton_steps, estimates: One per patch.
    """

    chart: Chart
    series: tuple[Series, ...]
    two_sided: bool
    slack: float
    newton_steps: tuple[int, ...]
    estimates: tuple[float, ...]

    def atlas(self) -> core.Atlas:
        chart = self.chart
        _, orders, tables = zip(*self.series, strict=True)
        return core.Atlas(tables, orders, chart.origin, chart.centre, chart.unframe, self.slack, self.two_sided)

    def patches(self) -> tuple[Patch, ...]:
        return tuple(
            Patch(
                inner.radius,
                outer.radius,
                max(inner.order, outer.order) if self.two_sided else inner.order,
                outer.nodes,
                steps,
                estimate,
            )
            for inner, outer, steps, estimate in zip(
                self.series[:-1], self.series[1:], self.newton_steps, self.estimates, strict=True
            )
        )
