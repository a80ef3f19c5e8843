"""Finds which of a model's switches a solution crosses, and whether the equations jump there."""

from __future__ import annotations

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...codegen.interpreter import in_use
from ...codegen.program import Switch
from ...model.equilibrium import describe_point
from ...solution.patches import Series
from .preparation import Setup

_POINTS = 512
# A change in a row across a switch is a jump if it exceeds this part of the row's largest value on the orbit.
_LEAST_JUMP = 1e-6


class SwitchWatch:
    """Points hold the unknowns and then w, as (points, N + 2)."""

    def __init__(self, setup: Setup) -> None:
        self._chart, self._model = setup.chart, setup.linear.model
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
        """A switch across which the equations jump, along the orbit or on the way to it from `inner`, and where."""
        turns = self._turns(orbit, 0.0)
        points = self._points(orbit, turns, 0.0)
        others = np.concatenate([np.roll(points, 1, axis=0), self._points(inner, turns, 0.0)])
        points = np.concatenate([points, points])
        signs, other_signs = self._signs(points)[1], self._signs(others)[1]
        sizes = np.abs(self._rows(points)).max(axis=1, keepdims=True)
        for switch, here, there in zip(self._switches, signs, other_signs, strict=True):
            pairs = np.flatnonzero((here != 0) & (here != there))[:32]
            if switch.kind != "kink" and len(pairs):
                near, far = self._close_in(switch, points[pairs], others[pairs], here[pairs])
                jumps = (np.abs(self._rows(near) - self._rows(far)) > _LEAST_JUMP * sizes).any(axis=0)
                if jumps.any():
                    return switch, self._place(near[jumps.argmax()])
        return None

    def _close_in(self, switch: Switch, near: Array, far: Array, sides: Array) -> tuple[Array, Array]:
        """Bisect each segment until its ends lie next to each other on the two sides of the switch."""
        for _ in range(60):
            middle = (near + far) / 2
            same = (np.sign(self._run(middle)[switch.slot]) == sides)[:, None]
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
        return describe_point(self._model.exogenous, np.where(np.abs(w) < 1e-6 * np.abs(w).max(), 0.0, w))
