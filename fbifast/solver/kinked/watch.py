"""Finds which of a model's switches a solution crosses, and whether anything jumps there."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ... import core
from ...checks.arrays import Array
from ...codegen.interpreter import in_use
from ...codegen.program import Switch
from ...model.equilibrium import describe_point
from ...model.linearization import Linearization
from ...model.model import ALL_STAGES, DENSE_LIMIT
from ...solution.patches import Series
from ..patchy.preparation import Setup

# The points on an orbit, and the most crossings of one switch that are examined.
_POINTS, _PAIRS = 512, 8
# A change in a row across a switch is a jump if it exceeds this part of the row's largest value on the orbit.
_LEAST_JUMP = 1e-6


def fastest_rate(linear: Linearization) -> float:
    """About the largest rate in the plant or the exosystem."""
    return linear.frequency * max(1.0, float(np.abs(linear.balanced_entries).max(initial=0)))


class SwitchWatch:
    """Points hold the unknowns and then w, as (points, N + 2)."""

    def __init__(self, setup: Setup, radius: float) -> None:
        self._radius = radius
        self._chart, self._linear, self._model = setup.chart, setup.linear, setup.linear.model
        self._switches = self._model.program.switches
        self._slots = [switch.slot for switch in self._switches]
        self._rest = np.concatenate([self._chart.origin, self._chart.centre])
        sides = np.sign(self._run(self._rest[None])[self._slots, 0])
        self._sides = np.where([switch in setup.linear.kinks for switch in self._switches], 0.0, sides)[:, None]

    def crossed(self, orbit: core.Orbit, *, offset: float = 0.0) -> dict[Switch, str]:
        """The switches that are not on the operating point's side all round the orbit, with a place for each.

        With an `offset` it is the orbit that much further out, to first order.
        """
        points = self._points(orbit, self._turns(orbit, offset), offset)
        values, signs = self._signs(points)
        depths = np.where((signs != self._sides) & (signs != 0), np.abs(values), 0)
        return {
            switch: self._place(points[depth.argmax()])
            for switch, depth in zip(self._switches, depths, strict=True)
            if depth.any()
        }

    def jump(self, inner: core.Orbit, orbit: core.Orbit) -> tuple[Switch, str] | None:
        """A switch at which something jumps, along the orbit or on the way to it from `inner`, and words for that."""
        turns = self._turns(orbit, 0.0)
        points = self._points(orbit, turns, 0.0)
        others = np.concatenate([np.roll(points, 1, axis=0), self._points(inner, turns, 0.0)])
        signs = np.tile(self._signs(points)[1], 2)
        changes = (signs != 0) & (signs != self._signs(others)[1])
        which, pairs = np.nonzero(changes & (changes.cumsum(axis=1) <= _PAIRS))
        if not len(pairs):
            return None
        ends = points[pairs % len(points)], others[pairs]
        near, far = self._close_in(np.array(self._slots)[which], *ends, signs[which, pairs])
        sizes = np.abs(self._rows(points)).max(axis=1, keepdims=True)
        jumps = (np.abs(self._rows(near) - self._rows(far)) > _LEAST_JUMP * sizes).any(axis=0)
        jumps &= [self._switches[index].kind != "kink" for index in which]
        outcome = "the equations jump there"
        if not jumps.any():
            # The change of each point in one radian, if its pair lies along the orbit.
            motion = (ends[1] - ends[0]) * (pairs < len(points))[:, None] * _POINTS / (2 * np.pi)
            jumps, outcome = self._input_jumps(near, far, motion, orbit), "an input would have to jump there"
        if not jumps.any():
            return None
        return self._switches[
            which[jumps.argmax()]
        ], f"switches near {self._place(near[jumps.argmax()])}, and {outcome}"

    def _input_jumps(self, near: Array, far: Array, motion: Array, orbit: core.Orbit) -> NDArray[np.bool_]:
        """A corner in the rows makes an input jump if its response to them grows with the frequency."""
        model, count, states = self._model, self._model.program.unknowns, len(self._model.states)
        if not model.inputs or count > DENSE_LIMIT:
            return np.zeros(len(near), dtype=bool)
        jacobians, slopes = [], []
        for points in (near, far):
            slots = model.slots(points[:, :-2].T, points[:, -2:].T, ALL_STAGES)
            jacobians.append(model.dense(slots[: len(model.program.columns)].T))
            by_w = np.moveaxis(model.program.sensitivity(slots)[:count], -1, 0)
            slopes.append(np.concatenate([jacobians[-1], by_w], axis=2) * motion[:, None])
        corner = (slopes[1] - slopes[0]).sum(axis=2)
        corner[np.abs(corner) <= _LEAST_JUMP * np.abs(slopes[0]).sum(axis=2)] = 0
        inertia = fastest_rate(self._linear) * np.diag(np.arange(count) < states)
        try:
            slow, fast = (np.abs(np.linalg.solve(k * inertia - jacobians[0], corner[..., None])) for k in (1e3, 1e4))
        except np.linalg.LinAlgError:
            return np.zeros(len(near), dtype=bool)
        grows = (fast > np.maximum(5 * slow, orbit.measures[core.Measure.SCALE, :, None]))[:, states : model.shown]
        return grows.any(axis=(1, 2))

    def _close_in(self, slots: NDArray[np.intp], near: Array, far: Array, sides: Array) -> tuple[Array, Array]:
        """Bisect each segment until its ends lie next to each other on the two sides of its switch."""
        for _ in range(50):
            middle = (near + far) / 2
            same = (np.sign(self._run(middle)[slots, np.arange(len(slots))]) == sides)[:, None]
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        return near, far

    def _turns(self, orbit: core.Orbit, offset: float) -> Array:
        """Equal steps, and the angle at which each switching function comes nearest to the other side."""
        turns = (np.arange(_POINTS) + 0.3) / _POINTS
        margins = np.nan_to_num(self._sides * self._run(self._points(orbit, turns, offset))[self._slots])
        least, rows = margins.argmin(axis=1), np.arange(len(margins))
        before, at, after = (margins[rows, (least + shift) % _POINTS] for shift in (-1, 0, 1))
        shifts = (before - after) / np.maximum(2 * (before - at + after - at), 1e-300)
        return np.unique(np.append(turns, (turns[least] + shifts / _POINTS) % 1))

    def _signs(self, points: Array) -> tuple[Array, Array]:
        """Each switching function and its sign, which is zero where it is unused or within the solution's error."""
        slots, rng = self._run(points), np.random.default_rng(0)
        blur = 1e-10 * np.abs(points - self._rest).max(axis=0) + 1e-15 * np.abs(self._rest)
        values = slots[self._slots]
        noise = np.abs(self._run(points + blur * rng.uniform(-1, 1, points.shape))[self._slots] - values)
        live = in_use(self._model.program, slots)[[switch.node for switch in self._switches]]
        certain = np.abs(values) > np.fmax.reduce(noise, axis=1, keepdims=True)
        return values, np.where(live & certain, np.sign(values), 0.0)

    def _points(self, orbit: core.Orbit, turns: Array, offset: float) -> Array:
        r, unknowns = Series.of(orbit).on_orbit(self._chart, turns, offset=offset)
        return np.hstack([unknowns, self._chart.points(r, turns)])

    def _run(self, points: Array) -> Array:
        return self._model.slots(points[:, :-2].T, points[:, -2:].T)

    def _rows(self, points: Array) -> Array:
        """The exosystem's field and the plant's rows."""
        layout = self._model.program.layout
        return self._run(points)[layout.field : layout.rows + self._model.program.unknowns]

    def _place(self, point: Array) -> str:
        w = point[-2:]
        if np.abs(w - self._chart.centre).max() <= 1e-7 * self._radius:
            return "the operating point"
        return describe_point(self._model.exogenous, np.where(np.abs(w) < 1e-6 * np.abs(w).max(), 0.0, w))
