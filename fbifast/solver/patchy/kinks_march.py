"""Continuation across kinks, where the solution has a slope but no radial series.

Patches are cubic along each ray. The error checks of the smooth march lean on high-order stencils, so each patch
is instead compared with three orbits that are solved afresh, on a finer mesh.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.limits import MAX_NODES
from ...kernel import meshes
from ...solution.corners import CorneredPatchwork, Sharpener
from ...solution.patches import Patchwork, Series
from .diagnosis import Stall, Trouble
from .disc import solve_disc
from .estimates import assemble
from .kinks_survey import FIRST_STEP, NARROWEST, SURVEY_ORDER, WIDEST, sizes_of
from .preparation import Setup
from .stepping import SOLVED, Steppers

# The finer orbits have errors of their own, and do not pass through the worst point.
_SAFETY = 2.5
# Where they lie in a patch; the last measures the error of the mesh alone.
_PROBES = (0.3, 0.7, 1.0)
# The tables of inputs with corners are kept this good, since Newton's method starts from them and C code reads them.
_TABLE_ERROR = 1e-2
_MOST_CORNERED_UNKNOWNS = 100
_FIRST_NODES = 64


class Errors(NamedTuple):
    """The relative error of the solution as it is evaluated, and of its tables alone."""

    shown: float
    tables: float


class Gauge:
    """Measures patches against finer orbits, relative to the unknowns' sizes on the orbit `edge`."""

    def __init__(self, setup: Setup, edge: core.Orbit, *, cornered: bool) -> None:
        linear = setup.linear
        self.setup, self.cornered, self._sizes = setup, cornered, sizes_of(edge)[: linear.model.shown]
        self.rate = 1e6 * linear.frequency * max(1.0, float(np.abs(linear.balanced_entries).max(initial=0)))
        self._steppers = Steppers(setup, 1, core.Patches.ONE_SIDED)

    def errors(self, inner: core.Orbit, outer: core.Orbit, part: float, accuracy: float) -> Errors:
        """On the orbit that lies this part of the way across the patch."""
        chart, model = self.setup.chart, self.setup.linear.model
        radius, nodes = inner.radius + part * (outer.radius - inner.radius), 9 * outer.nodes // 4
        finer = self._steppers.step(inner, radius, nodes=nodes, accuracy=accuracy)
        if finer.status != SOLVED:
            return Errors(np.inf, np.inf)
        turns = np.arange(nodes) / nodes
        r, truth = Series.of(finer).on_orbit(chart, turns)
        w, truth = chart.points(r, turns), truth[:, : model.shown]
        tables = Patchwork(chart, (Series.of(inner), Series.of(outer)), True, 0.0, (0,), (0.0,)).evaluator()
        gaps = np.abs(tables(w, 0, model.shown, False, core.Outside.EXTRAPOLATE) - truth) / self._sizes
        if not self.cornered:
            return Errors(gaps.max(), gaps.max())
        # Solving for the inputs is costly, so it is tried where the tables are worst and at a spread of other points.
        some = np.append(np.argsort(gaps.max(axis=1))[-32:], np.arange(0, nodes, nodes // 32))
        finer_tables = Patchwork(chart, (Series.of(finer),), False, 0.0, (), ()).evaluator()
        try:
            # The finer orbit's inputs need it too. Another step in time lets the error of that step show.
            ours, theirs = (
                Sharpener(model, evaluator, self.rate, factor * self.setup.linear.frequency)(w[some])[:, : model.shown]
                for evaluator, factor in ((tables, 1), (finer_tables, 2))
            )
        except np.linalg.LinAlgError:
            return Errors(np.inf, gaps.max())
        worst = np.nan_to_num(np.abs(ours - theirs) / self._sizes, nan=np.inf).max()
        return Errors(max(worst, gaps[:, : len(model.states)].max()), gaps.max())


def choose_gauge(setup: Setup, orbits: list[core.Orbit], tol: float) -> Gauge:
    """Plain tables, unless a trial on the last orbit shows that solving for the inputs is needed and helps."""
    plain, cornered = (Gauge(setup, orbits[-1], cornered=choice) for choice in (False, True))
    model, (inner, edge) = setup.linear.model, orbits[-2:]
    if not model.inputs or model.program.unknowns > _MOST_CORNERED_UNKNOWNS:
        return plain
    steppers = Steppers(setup, SURVEY_ORDER, core.Patches.ONE_SIDED)
    start = steppers.step(inner, (inner.radius + 15 * edge.radius) / 16, nodes=2048, accuracy=1e-11, order=1)
    if start.status != SOLVED:
        return plain
    trials = [steppers.step(start, edge.radius, nodes=nodes, accuracy=1e-11, order=1) for nodes in (112, 1280)]
    if any(trial.status != SOLVED for trial in trials):
        return plain
    coarse, fine = (cornered.errors(start, trial, 1.0, 1e-11) for trial in trials)
    # With no corner the error falls as the square of the mesh, or faster.
    tables_will_do = coarse.tables > 35 * fine.tables and _SAFETY * fine.tables < 3 * tol
    return cornered if fine.shown < 0.3 * fine.tables and not tables_will_do else plain


class OutOfWork(Exception):
    """The tables have outgrown their budget."""


class KinkedMarch:
    """Iterating gives each accepted orbit out to `radius`. `work` counts the values in their tables."""

    def __init__(self, gauge: Gauge, radius: float, tol: float, *, least_nodes: int, budget: float) -> None:
        self.gauge, self.radius, self.target, self.budget = gauge, radius, tol / _SAFETY, budget
        self.steppers = Steppers(gauge.setup, 1, core.Patches.ONE_SIDED)
        self.least = self.nodes = meshes.next_mesh(max(least_nodes, _FIRST_NODES))
        self.orbits = [solve_disc(gauge.setup, 1, WIDEST * radius)[0]]
        self.errors: list[Errors] = []
        self.work = 0

    def __iter__(self) -> Iterator[core.Orbit]:
        width = (FIRST_STEP if self.gauge.setup.linear.kinks else WIDEST) * self.radius
        while (inner := self.orbits[-1]).radius < self.radius:
            radius = inner.radius + width if inner.radius + 1.05 * width < self.radius else self.radius
            trouble, excess = self._step(inner, radius)
            if trouble and width < 0.01 * NARROWEST * max(inner.radius, FIRST_STEP * self.radius):
                raise Stall(inner, trouble)
            stretch = min(2.0, max(0.3, 0.8 / max(excess, 1e-9) ** 0.5))
            width = min(width * stretch if trouble or inner.radius else self.radius, WIDEST * self.radius)
            if not trouble:
                yield self.orbits[-1]

    def _excess(self, errors: Errors) -> float:
        return max(errors.shown / self.target, errors.tables / _TABLE_ERROR)

    def _step(self, inner: core.Orbit, radius: float) -> tuple[Trouble | None, float]:
        """Accept the orbit through `radius`, or say why not. Also gives the ratio of its error to the target."""
        accuracy = min(1e-6, 0.01 * self.target)
        while True:
            self.work += self.nodes * self.gauge.setup.system.unknowns
            if self.work > self.budget:
                raise OutOfWork
            orbit = self.steppers.step(inner, radius, nodes=self.nodes, accuracy=accuracy)
            if orbit.status != SOLVED or np.isinf(
                (on_orbit := self.gauge.errors(inner, orbit, _PROBES[-1], accuracy)).shown
            ):
                return Trouble.NEWTON, np.inf
            # The rest of the target is for the error between the orbits.
            if (mesh_excess := self._excess(on_orbit) / 0.5) <= 1:
                break
            if self.nodes >= MAX_NODES:
                raise Stall(inner, Trouble.MESH)
            self.nodes = meshes.next_mesh(self.nodes * min(4.0, 1.1 * mesh_excess**0.5))
        inside = [self.gauge.errors(inner, orbit, part, accuracy) for part in _PROBES[:-1]]
        errors = Errors(*np.max([on_orbit, *inside], axis=0).tolist())
        if (excess := self._excess(errors)) > 1:
            return Trouble.WIDTH, excess
        self.orbits.append(orbit)
        self.errors.append(errors)
        if mesh_excess < 0.05:
            self.nodes = max(self.least, meshes.next_mesh(0.7 * self.nodes))
        # An error that the mesh explains says nothing about the width.
        return None, max(excess - 0.5 * mesh_excess, 0.25 * excess) / (1 - 0.5 * mesh_excess)

    def patchwork(self) -> Patchwork | None:
        """The patches so far."""
        if not (count := len(self.errors)):
            return None
        estimates = tuple(_SAFETY * errors.shown + 1e-14 for errors in self.errors)
        fields = vars(assemble(self.gauge.setup.chart, self.orbits[: count + 1], two_sided=True)) | {
            "estimates": estimates
        }
        if not self.gauge.cornered:
            return Patchwork(**fields)
        table_error = _SAFETY * max(errors.tables for errors in self.errors)
        return CorneredPatchwork(
            **fields, rate=self.gauge.rate, frequency=self.gauge.setup.linear.frequency, table_error=table_error
        )
