"""The two ways in which a periodic response is held: on a uniform mesh, or in pieces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..core.table_layout import MARGIN

GAUSS_POINTS = np.array(core.gauss_points())
_SLIDING = 0.5


class Waveform(NamedTuple):
    """A table of the core's, which holds splines if `uniform`, and otherwise a row for each piece."""

    table: Array
    uniform: bool
    unknowns: int
    period: float

    @property
    def nodes(self) -> int:
        return len(self.table) - MARGIN if self.uniform else len(self.table) * len(GAUSS_POINTS)

    def at(self, times: Array, count: int) -> Array:
        """The first `count` unknowns, (points, count)."""
        if not self.uniform:
            return core.piece_values(self.table, count, self.period, times)
        values = core.table_values(self.table, 0, self.unknowns, np.fmod(times, self.period) / self.period)
        return np.ascontiguousarray(values[:, 2 : 2 + count])

    def sliding(self, switches: int) -> Array:
        """The part of the period for which the state slides on each switch."""
        if self.uniform:
            return np.zeros(switches)
        return self.table[:, 1] @ (self.table[:, self.table.shape[1] - switches :] == _SLIDING) / self.period

    def stuck_on(self, switches: int) -> int | None:
        """A switch on which it slides for all but an instant."""
        return next(iter(np.flatnonzero(self.sliding(switches) > 0.99).tolist()), None)

    def pieces(self, survey: core.Survey) -> Array:
        """The table of pieces; for a uniform mesh, one that has about as many points."""
        if not self.uniform:
            return self.table
        count = -(-self.nodes // len(GAUSS_POINTS))
        times = (np.arange(count)[:, None] + GAUSS_POINTS) * (self.period / count)
        return survey.fit_pieces(self.at(times.ravel(), self.unknowns).reshape(*times.shape, -1))


class Found(NamedTuple):
    """A solution, its relative error, and a warning's class and text for each thing that the user should know."""

    waveform: Waveform
    error: float
    notes: tuple[tuple[type[Warning], str], ...] = ()
