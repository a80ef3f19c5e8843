"""Free directions, which a zero at s = 0 leaves: how the core pins them, and whether anything drifts along them."""

from __future__ import annotations

import numpy as np

from ... import core
from ...checks.arrays import Complex
from ...errors import ProblemError
from ...model.linearization import Linearization
from ...model.null_space import echelon

# Rounding splits a multiple zero at s = 0, by at most this part of the frequency.
_SPLIT = 1e-3
# A slack of the disc is rounding up to this part of the terms so far.
_DISC_ROUNDING = 1e-10


def other_zeros(linear: Linearization, zeros: Complex) -> Complex:
    """`zeros` without those that belong to the free directions."""
    return zeros if linear.free is None else zeros[np.abs(zeros) > _SPLIT * linear.frequency]


def pin_free_directions(linear: Linearization, system: core.System) -> None:
    if (free := linear.free) is None:
        return
    row_units, units = linear.scaling
    right = free.right / units
    right /= np.abs(right).max(axis=1, keepdims=True)
    # Pins on the diagonal leave the band as narrow as it is.
    on_diagonal = np.linalg.svd(right[:, free.rows], compute_uv=False).min() > 1e-3
    columns = free.rows if on_diagonal else echelon(right, len(free.states))[1]
    system.set_free(free.rows, columns, 1 / (row_units[free.rows] * units[columns]), free.conditions)


def require_no_drift(linear: Linearization, disc: core.Disc) -> None:
    """Refuse a problem that has no periodic solution however small the orbit."""
    if (free := linear.free) is None:
        return
    units = linear.scaling[1]
    sizes = np.maximum.accumulate((disc.sizes / units).max(axis=1))
    drifts = np.abs(disc.slacks) / (linear.frequency * units[free.rows]) > _DISC_ROUNDING * sizes[:, None]
    for k in np.flatnonzero(drifts.any(axis=1))[:1]:
        raise ProblemError(
            f"there is no periodic steady state: {free.drift(disc.slacks[k] * drifts[k] / disc.orbit.scale**k)} "
            f"times r^{k} on a small orbit of radius r, since what drives it has a mean that the zero at s = 0 "
            "integrates. Remove that mean, or add a leak or a restoring term"
        )


def drift(linear: Linearization, orbit: core.Orbit, tolerance: float) -> str | None:
    """What drifts on an orbit, by more in one turn than `tolerance`, the mesh and rounding explain; if anything."""
    if orbit.slacks is None or (free := linear.free) is None:
        return None
    measure = core.Measure
    errors = (
        tolerance * orbit.measures[measure.SCALE]
        + 100 * orbit.measures[measure.ANGULAR]
        + 1000 * orbit.measures[measure.NOISE]
    )
    drifts = np.abs(orbit.slacks) * (2 * np.pi / linear.frequency) > np.abs(free.left) @ errors
    return f"{free.drift(orbit.slacks * drifts)} on the orbit of radius {orbit.radius:.7g}" if drifts.any() else None
