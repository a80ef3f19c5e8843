"""The inside of one orbit of a planar centre."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.arrays import Array
from ..errors import ProblemError
from ..model.model import Model
from .domain import BoundedDomain


@dataclass(frozen=True, eq=False)
class Chart:
    """Polar coordinates round the operating point: w = centre + frame·r·(cos θ, sin θ).

    `frame` is upper triangular with first column (1, 0). `origin` holds the unknowns.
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

    def polar(self, w: Array) -> tuple[Array, Array]:
        """r and θ/2π, in [0, 1], at w (..., 2)."""
        a, b = np.moveaxis((w - self.centre) @ np.reshape(self.unframe, (2, 2)).T, -1, 0)
        return np.hypot(a, b), np.arctan2(b, a) / (2 * np.pi) % 1

    def turning(self, field: Array, turns: Array) -> Array:
        """r·θ̇ where the exosystem's field, (points, 2), is taken at the angles 2π·turns."""
        a, b = np.reshape(self.unframe, (2, 2)) @ field.T
        return b * np.cos(2 * np.pi * turns) - a * np.sin(2 * np.pi * turns)

    def follow(self, model: Model, r: Array, turns: Array, spans: Array | float) -> tuple[Array, Array]:
        """Follow orbits from (r, turns), each (points,), for `spans` turns. Returns r there, and the times."""
        from scipy.integrate import solve_ivp

        layout, unframe = model.program.layout, np.reshape(self.unframe, (2, 2))

        def slopes(part: float, y: Array) -> Array:
            now, there = turns + part * spans, r * y[: len(r)]
            a, b = unframe @ model.slots(0.0, self.points(there, now).T, ("field",))[layout.field : layout.field + 2]
            velocity = (a + 1j * b) * np.exp(-2j * np.pi * now) / there
            if not ((velocity.imag > 0) & (there > 0) & (there < 1e6 * r)).all():
                raise ProblemError(f"the exosystem has no closed, star-shaped orbit of radius {r.max():.9g}")
            pace = 2 * np.pi * spans / velocity.imag
            return np.concatenate([y[: len(r)] * velocity.real * pace, pace])

        # Rounding in w, where the centre is far from zero, limits the accuracy on small orbits.
        rtol = max(1e-12, 1e-15 * np.abs(unframe @ self.centre).max() / r.min())
        start = np.repeat([1.0, 0.0], len(r))
        end = solve_ivp(slopes, (0, 1), start, "DOP853", rtol=rtol, atol=1e-30, first_step=1 / 32, max_step=1 / 8).y
        return r * end[: len(r), -1], end[len(r) :, -1]


class PlanarDomain(BoundedDomain):
    """`edge` gives the outermost orbit's r at angles 2π·turns."""

    def __init__(self, model: Model, chart: Chart, radius: float, edge: Callable[[Array], Array]) -> None:
        super().__init__(model.exogenous, chart.centre)
        self._model, self._chart, self._edge, self._size = model, chart, edge, radius
        self.radius = {model.exogenous[0]: radius}
        self.planes, self.constant_rows = np.reshape(chart.unframe, (1, 2, 2)), np.empty((0, 2))

    def _edge_at(self, turns: Array) -> Array:
        return self._edge(np.nan_to_num(turns).ravel()).reshape(np.shape(turns))

    def at(self, levels: Array, turns: Array) -> Array:
        return self._chart.points(levels[..., 0] * self._edge_at(turns[..., 0]), turns[..., 0])

    def pull_in(self, w: Array) -> Array:
        r, turns = self._chart.polar(w)
        edge = self._edge_at(turns)
        return np.where((r > edge)[..., None], self._chart.points(edge, turns), w)

    def _polar(self, w: Array) -> tuple[Array, Array, Array]:
        """r, the same but away from the centre where no orbit can be followed, and turns; all flat."""
        r, turns = self._chart.polar(np.reshape(w, (-1, 2)))
        return r, np.maximum(r, 1e-5 * self._size), turns

    def amplitudes(self, w: Array) -> Array:
        r, clear, turns = self._polar(w)
        if not self._model.program.exosystem_is_linear and len(r) and turns.any():
            r = r / clear * self._chart.follow(self._model, clear, turns, np.round(turns) - turns)[0]
        return r.reshape(*np.shape(w)[:-1], 1)

    def frequencies(self, w: Array) -> Array:
        _, clear, turns = self._polar(w)
        if self._model.program.exosystem_is_linear or not len(clear):
            field = self._model.evaluate(self._chart.origin, self._chart.points(np.array(self._size), np.array(0.0)))[1]
            rates = np.full(len(clear), self._chart.turning(field[None], np.zeros(1))[0] / self._size)
        else:
            rates = 2 * np.pi / self._chart.follow(self._model, clear, turns, 1.0)[1]
        return rates.reshape(*np.shape(w)[:-1], 1)
