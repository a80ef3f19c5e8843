"""Turns the errors measured on each orbit into a solution's error estimates."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter

from ... import core
from ...kernel.meshes import SAFETY
from ...solution.patches import Chart, Patchwork, Series

_SERIES, _NEWTON_STEPS = attrgetter(*Series._fields), attrgetter("newton_steps")


def largest_estimate(orbits: Sequence[core.Orbit]) -> float:
    return max(core.patch_errors(orbits, SAFETY)[0])


def least_accurate(orbits: Sequence[core.Orbit]) -> tuple[int, float]:
    """The unknown with the largest relative error, and its size."""
    _, index = max(zip(*core.patch_errors(orbits, SAFETY), strict=True))
    return index, float(orbits[-1].measures[core.Measure.SCALE, index])


def accurate_part(orbits: Sequence[core.Orbit], tol: float) -> Sequence[core.Orbit]:
    """The orbits without the last ones on which rounding, amplified near a singularity, exceeds `tol`.

    Where no part meets `tol`, the part that comes near to the best.
    """
    errors = {}
    for count in range(len(orbits), 1, -1):
        errors[count] = largest_estimate(orbits[:count])
        if errors[count] <= tol:
            return orbits[:count]
    best = min(errors.values(), default=0.0)
    return orbits[: max((count for count, error in errors.items() if error <= 100 * best), default=0)]


def assemble(chart: Chart, orbits: Sequence[core.Orbit], *, two_sided: bool) -> Patchwork:
    """The patches between `orbits`, which start with the disc's."""
    edge = orbits[-1]
    return Patchwork(
        chart,
        tuple(map(Series._make, map(_SERIES, orbits))),
        two_sided,
        slack=1e-10 + 50 * edge.curve_error + 100 * edge.curve_noise + 2 * abs(edge.gap),
        newton_steps=tuple(map(_NEWTON_STEPS, orbits[1:])),
        estimates=tuple(core.patch_errors(orbits, SAFETY)[0]),
    )
