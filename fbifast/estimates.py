"""Turns the errors measured on each orbit into a solution's error estimates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import core
from .model import Array
from .patches import Chart, Patchwork, Series

# Errors are measured on a few curves with a neighbouring orbit's operator. This factor covers the rest.
SAFETY = 3.0


def _errors_and_scales(orbits: Sequence[core.Orbit]) -> tuple[Array, Array]:
    """Each patch's error, and each unknown's size out to that patch, or infinity if it is constant so far."""
    measures = np.array([orbit.measures for orbit in orbits])
    angular, scales = measures[:, core.Measure.ANGULAR], measures[1:, core.Measure.SCALE]
    measured = np.maximum(measures[1:, core.Measure.RADIAL], np.maximum(angular[1:], angular[:-1]))
    varies = np.logical_or.accumulate(scales > measures[1:, core.Measure.STILL])
    return SAFETY * measured + measures[1:, core.Measure.NOISE], np.where(varies, scales, np.inf)


def accurate_part(orbits: Sequence[core.Orbit], tol: float) -> Sequence[core.Orbit]:
    """The orbits without the last ones on which rounding, amplified near a singularity, exceeds `tol`."""
    if len(orbits) < 2:
        return orbits
    errors, scales = _errors_and_scales(orbits)
    running = (np.maximum.accumulate(errors) / scales).max(axis=1)
    best = running[running > 0].min(initial=np.inf)
    return orbits[: np.flatnonzero(running <= (tol if best <= tol else 100 * best))[-1] + 2]


def least_accurate(orbits: Sequence[core.Orbit]) -> tuple[int, float]:
    """The unknown with the largest relative error, and its size."""
    errors, scales = _errors_and_scales(orbits)
    index = int((errors.max(axis=0) / scales[-1]).argmax())
    return index, float(scales[-1, index])


def assemble(chart: Chart, orbits: Sequence[core.Orbit], *, two_sided: bool) -> Patchwork:
    """The patches between `orbits`, which start with the disc's."""
    errors, scales = _errors_and_scales(orbits)
    edge = orbits[-1]
    return Patchwork(
        chart,
        tuple([Series(orbit.radius, orbit.order, orbit.table) for orbit in orbits]),
        two_sided,
        slack=1e-10 + 50 * edge.curve_error + 100 * edge.curve_noise + 2 * abs(edge.gap),
        newton_steps=tuple([orbit.newton_steps for orbit in orbits[1:]]),
        estimates=tuple((errors / scales[-1]).max(axis=1).tolist()),
    )
