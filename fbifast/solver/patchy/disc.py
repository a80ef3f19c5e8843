"""The central disc: the series on the orbit of radius zero."""

from __future__ import annotations

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...errors import ProblemError
from ...kernel import meshes
from ...model.model import Model
from .free import require_no_drift
from .preparation import Setup

SOLVED = int(core.Status.SOLVED)
TABLE_ROUNDING = 1e-14


def disc_bytes(model: Model, order: int) -> float:
    """The disc's table and tape, at most."""
    nodes = core.disc_nodes(order)
    tape = 8.0 * nodes * model.program.layout.tape_rows(order)
    return tape + meshes.table_bytes(model.program.unknowns, 11 * nodes, order)


def expand_disc(setup: Setup, order: int, scale: float, accuracy: float) -> core.Disc:
    """The Taylor polynomial in powers of r / `scale`, which is reduced if the coefficients overflow.

    Its table is within `accuracy` out to r = `scale`; if that is zero, within rounding everywhere.
    """
    for _ in range(30):
        disc = core.Disc(setup.system, setup.frame, order, scale, setup.linear.scaling[0], accuracy)
        if disc.orbit.status == SOLVED:
            require_no_drift(setup.linear, disc)
            return disc
        if disc.orbit.status == core.Status.SINGULAR:
            raise ProblemError("resonance: the linearisation is singular on a harmonic of the exosystem")
        scale, accuracy = scale * 10 ** (-min(100 / order, 8)), 0.0
    raise ProblemError("the Taylor coefficients at the operating point are not finite: the problem is not analytic")


def solve_disc(setup: Setup, order: int, scale: float, *, unbounded: bool = False) -> tuple[core.Orbit, Array]:
    """The polynomial to rounding, out to r = `scale` or everywhere, and max |d_i| for each order and unknown."""
    disc = expand_disc(setup, order, scale, 0.0 if unbounded else TABLE_ROUNDING)
    return disc.orbit, disc.sizes


def natural_scale(setup: Setup) -> float:
    """A radius at which the solution's Taylor terms are all of about one size."""
    disc, sizes = solve_disc(setup, 6, 1.0)
    low, high = sizes[1:3].max(axis=0), sizes[5:].max(axis=0)
    both = (low > 0) & (high > 0)
    return disc.scale * float(np.median(low[both] / high[both]) ** 0.25) if both.any() else disc.scale
