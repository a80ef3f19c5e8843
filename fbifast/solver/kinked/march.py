"""Continuation across kinks, where the solution has a slope but no radial series.

Patches are cubic along each ray. The error checks of the smooth march lean on high-order stencils, so each patch
is instead compared with orbits that are solved afresh, on a finer mesh.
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
from ..patchy.diagnosis import Stall, Trouble
from ..patchy.disc import solve_disc
from ..patchy.estimates import assemble
from ..patchy.preparation import Setup
from ..patchy.stepping import SOLVED, Steppers
from .survey import FIRST_STEP, NARROWEST, SURVEY_ORDER, WIDEST, sizes_of
from .watch import fastest_rate

# The finer orbits have errors of their own, and do not pass through the worst point.
_SAFETY = 2.0
# Where two of them lie in a patch. A third, on its edge, shows the error of the mesh, which may take this share.
_PROBES, _MESH_SHARE = (0.7, 0.3), 0.6
# The tables of inputs with corners are kept this good, since Newton's method starts from them and C code reads them.
_TABLE_ERROR = 1e-2
_MOST_CORNERED_UNKNOWNS = 100
_FIRST_NODES = 64
_MOST_MISSES = 8
# An end that no mesh resolves is located to this part of its radius.
_MESH_NARROWEST = 3e-3


class Errors(NamedTuple):
    """The relative error of the solution as it is evaluated, and of its tables alone."""

    shown: float
    tables: float


class Gauge:
    """Measures patches against finer orbits, relative to the unknowns' sizes on the orbit `edge`."""

    def __init__(self, setup: Setup, edge: core.Orbit, *, cornered: bool) -> None:
        linear = setup.linear
        self.setup, self.cornered, self._sizes = setup, cornered, sizes_of(edge)[: linear.model.shown]
        self.rate = 1e6 * fastest_rate(linear)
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
        self.work, self._mesh_excess = 0, 0.0

    def __iter__(self) -> Iterator[core.Orbit]:
        width = (FIRST_STEP if self.gauge.setup.linear.kinks else WIDEST) * self.radius
        unresolved, misses = np.inf, 0
        while (inner := self.orbits[-1]).radius < self.radius:
            if unresolved - inner.radius < _MESH_NARROWEST * max(inner.radius, WIDEST * self.radius):
                raise Stall(inner, Trouble.MESH)
            width = min(width, (unresolved - inner.radius) / 2)
            radius = inner.radius + width if inner.radius + 1.05 * width < self.radius else self.radius
            trouble, excess = self._step(inner, radius)
            unresolved = radius if trouble is Trouble.MESH else unresolved
            misses = misses + 1 if trouble is Trouble.WIDTH else 0
            if misses >= _MOST_MISSES and excess < 3 and self.errors and self.nodes < MAX_NODES:
                # Narrower patches have not helped, so the inner orbit's mesh is worse than it seemed. The finer
                # one becomes the least, or the march could go back and forth for ever.
                del self.orbits[-1], self.errors[-1]
                self.least = self.nodes = meshes.next_mesh(1.3 * self.nodes)
                width, misses = inner.scale, 0
                continue
            if trouble and width < 0.01 * NARROWEST * max(inner.radius, FIRST_STEP * self.radius):
                raise Stall(inner, trouble)
            stretch = min(2.0, max(0.3, 0.8 / max(excess, 1e-9) ** 0.5))
            width = min(width * stretch if trouble or inner.radius else self.radius, WIDEST * self.radius)
            if not trouble:
                yield self.orbits[-1]

    def _excess(self, errors: Errors) -> float:
        return max(errors.shown / self.target, errors.tables / _TABLE_ERROR)

    def _step(self, inner: core.Orbit, radius: float) -> tuple[Trouble | None, float]:
        """Accept the orbit through `radius`, or say why not. Also gives the ratio of its radial error to the target."""
        accuracy, tried = min(1e-6, 0.01 * self.target), list[tuple[int, float]]()
        while True:
            self.work += self.nodes * self.gauge.setup.system.unknowns
            if self.work > self.budget:
                raise OutOfWork
            orbit = self.steppers.step(inner, radius, nodes=self.nodes, accuracy=accuracy)
            if orbit.status != SOLVED:
                return Trouble.NEWTON, np.inf
            measured = [self.gauge.errors(inner, orbit, _PROBES[0], accuracy)]
            # The mesh's own error changes slowly, so it is measured only now and then, or if it may be to blame.
            if tried or len(self.errors) % 4 == 0 or self._excess(measured[0]) > 0.8 or radius == self.radius:
                measured.append(self.gauge.errors(inner, orbit, 1.0, accuracy))
                self._mesh_excess = self._excess(measured[1]) / _MESH_SHARE
            if np.isinf(measured).any():
                return Trouble.NEWTON, np.inf
            if self._mesh_excess <= 1:
                break
            tried.append((self.nodes, self._mesh_excess))
            # The error at a jump does not fall with the mesh.
            if self.nodes >= MAX_NODES or (self.nodes >= 16 * tried[0][0] and self._mesh_excess > 0.5 * tried[0][1]):
                self.nodes = tried[0][0]
                return Trouble.MESH, np.inf
            self.nodes = meshes.next_mesh(self.nodes * min(4.0, 1.1 * self._mesh_excess**0.5))
        if self._excess(measured[0]) <= 1:
            measured.append(self.gauge.errors(inner, orbit, _PROBES[1], accuracy))
        errors = Errors(*np.max(measured, axis=0).tolist())
        if (excess := self._excess(errors)) > 1:
            return Trouble.WIDTH, excess
        self.orbits.append(orbit)
        self.errors.append(errors)
        from_mesh = _MESH_SHARE * self._mesh_excess
        if self._mesh_excess < 0.05:
            self.nodes, self._mesh_excess = max(self.least, meshes.next_mesh(0.7 * self.nodes)), 0.1
        return None, max(excess - from_mesh, 0.25 * excess) / (1 - from_mesh)

    def patchwork(self) -> Patchwork | None:
        """The patches so far."""
        if not self.errors:
            return None
        setup, (shown, tables) = self.gauge.setup, _SAFETY * np.array(self.errors).T
        fields = vars(assemble(setup.chart, self.orbits[: len(shown) + 1], two_sided=True))
        fields["estimates"] = tuple((shown + 1e-14).tolist())
        if not self.gauge.cornered:
            return Patchwork(**fields)
        frequency, table_error = setup.linear.frequency, float(tables.max())
        return CorneredPatchwork(**fields, rate=self.gauge.rate, frequency=frequency, table_error=table_error)
