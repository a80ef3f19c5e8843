"""A solution as patches between the orbits of a planar centre."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .. import core
from ..checks import limits
from ..checks.arrays import Array
from ..core.table_layout import MARGIN, used_columns
from ..model.model import Model
from .archive import Archive
from .domain import Domain
from .planar_domain import Chart, PlanarDomain
from .representation import Evaluator, Representation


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
class Patchwork(Representation):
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

    kind = "patches"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The buffers that pickle hands over out of band may start at any address.
        series = tuple(one._replace(table=np.require(one.table, float, ["C", "A"])) for one in state["series"])
        vars(self).update(state, series=series)

    @property
    def origin(self) -> Array:
        return self.chart.origin

    @property
    def centre(self) -> Array:
        return self.chart.centre

    @property
    def error_estimate(self) -> float:
        return max(self.estimates, default=math.inf)

    def evaluator(self) -> Evaluator:
        chart = self.chart
        _, orders, tables = zip(*self.series, strict=True)
        return core.Atlas(
            tables, orders, chart.origin, chart.centre, chart.unframe, self.slack, self.two_sided
        ).evaluate

    def domain(self, model: Model) -> Domain:
        if len(self.series) == 1:
            return super().domain(model)
        edge = self.series[-1]
        return PlanarDomain(model, self.chart, edge.radius, lambda turns: edge.on_orbit(self.chart, turns)[0])

    def smooth_along(self, w: Array) -> Representation:
        """Only the one-sided patch that holds w. On a seam, rounding would switch between two, which jump."""
        if self.two_sided or len(self.series) == 1:
            return self
        (r, turn), inner = self.chart.polar(w[None]), self.series[:-1]
        after = bisect(inner, (1 + 1e-9) * r[0], lo=1, key=lambda series: series.on_orbit(self.chart, turn)[0][0])

        def values(patchwork: Patchwork) -> Array:
            return patchwork.evaluator()(w, 0, len(self.origin), False, core.Outside.EXTRAPOLATE)

        alone = [replace(self, series=(series,)) for series in inner[max(after - 2, 0) : after]]
        return min(alone, key=lambda patchwork: np.abs(values(patchwork) - values(self)).max())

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

    def headline(self, unknowns: str, domain: Domain) -> str:
        if not self.estimates:
            return f"Taylor polynomial of degree {self.series[0].order} for {unknowns}"
        return (
            f"Solution for {unknowns}: {domain.text}, {len(self.estimates)} {'two' if self.two_sided else 'one'}-sided "
            f"patch{'es' * (len(self.estimates) > 1)}, error estimate {self.error_estimate:.1e}"
        )

    def table(self, domain: Domain) -> tuple[Sequence[str], list[Sequence[str]]]:
        return ("patch", "radius", "order", "nodes", "Newton steps", "estimate"), [
            (str(i), f"{p.radius:.7g}", str(p.order), str(p.nodes), str(p.newton_steps), f"{p.estimate:.1e}")
            for i, p in enumerate(self.patches())
        ]

    def stored(self) -> dict[str, np.ndarray]:
        chart, series = self.chart, self.series
        tables = [one.table[:, : used_columns(len(chart.origin), one.order)].ravel() for one in series]
        return {
            "origin": chart.origin,
            "centre": chart.centre,
            "frame": chart.frame,
            "slack": np.array(self.slack, dtype=np.float64),
            "radii": np.array([one.radius for one in series], dtype=np.float64),
            "orders": np.array([one.order for one in series], dtype=np.int64),
            "nodes": np.array([one.nodes for one in series], dtype=np.int64),
            "tables": np.concatenate(tables),
            "newton_steps": np.array(self.newton_steps, dtype=np.int64),
            "estimates": np.array(self.estimates, dtype=np.float64),
        }

    def stored_fields(self) -> dict[str, object]:
        return {"two_sided": bool(self.two_sided)}

    @classmethod
    def restore(cls, archive: Archive, unknowns: int, exogenous: int) -> Self:
        archive.require(exogenous == 2, "it holds patches, but its exosystem is not planar")
        chart, series = _read_chart(archive, unknowns), _read_series(archive, unknowns)
        patches, two_sided = len(series) - 1, archive.header.get("two_sided")
        archive.require(two_sided is False or (two_sided is True and patches), "'two_sided' does not fit its patches")
        slack = float(archive.array("slack", "f", ()))
        steps, estimates = archive.array("newton_steps", "i", (patches,)), archive.array("estimates", "f", (patches,))
        archive.require(
            slack >= 0 and (steps >= 0).all() and (estimates >= 0).all(), "a slack, count or estimate is negative"
        )
        return cls(chart, series, bool(two_sided), slack, tuple(steps.tolist()), tuple(estimates.tolist()))


def _read_chart(archive: Archive, unknowns: int) -> Chart:
    frame = archive.array("frame", "f", (2, 2))
    archive.require(
        frame[:, 0].tolist() == [1, 0] and frame[1, 1] != 0, "its frame is not of the form [[1, a], [0, b]]"
    )
    chart = Chart(archive.array("origin", "f", (unknowns,)), archive.array("centre", "f", (2,)), frame)
    archive.require(np.isfinite(chart.unframe).all(), "its frame cannot be inverted")
    return chart


def _padded(values: Array, nodes: int, order: int, unknowns: int) -> Array:
    table = np.zeros((nodes + MARGIN, core.table_columns(unknowns, order)))
    table[:, : used_columns(unknowns, order)] = values.reshape(len(table), -1)
    return table


def _check_series(archive: Archive, series: Series, index: int, unknowns: int) -> None:
    table = series.table
    archive.require(np.array_equal(table[:MARGIN], table[-MARGIN:]), f"table {index} is not periodic")
    r, v = core.table_values(table, series.order, unknowns, np.zeros(1))[0, :2]
    archive.require(abs(r - series.radius) <= 1e-6 * series.radius, f"table {index} does not start at its radius")
    archive.require(v > 0, f"table {index} has no positive radial scale")


def _read_series(archive: Archive, unknowns: int) -> tuple[Series, ...]:
    radii = archive.array("radii", "f", (range(limits.MAX_ANNULI + 2),))
    archive.require(len(radii) and radii[0] == 0 and (radii[1:] > radii[:-1]).all(), "its radii do not increase from 0")
    orders, nodes = (archive.array(key, "i", radii.shape).tolist() for key in ("orders", "nodes"))
    archive.require(0 <= min(orders) <= max(orders) <= limits.MAX_ORDER, "an order is out of range")
    archive.require(min(nodes) >= 1, "a table has no nodes")
    sizes = [(count + MARGIN) * used_columns(unknowns, order) for count, order in zip(nodes, orders, strict=True)]
    parts = np.split(archive.array("tables", "f", (sum(sizes),)), np.cumsum(sizes[:-1], dtype=np.int64))
    series = tuple(
        Series(radius, order, _padded(part, count, order, unknowns))
        for radius, order, count, part in zip(radii.tolist(), orders, nodes, parts, strict=True)
    )
    for index, one in enumerate(series):
        _check_series(archive, one, index, unknowns)
    return series
