"""`taylor`: the polynomial about the operating point."""

from __future__ import annotations

import warnings

import numpy as np

from ...checks import limits
from ...errors import FBIWarning, ProblemError, UniquenessWarning
from ...model.equilibrium import describe_point
from ...model.invariants import hold_invariants
from ...model.linearization import Linearization, linearize
from ...model.model import ModelSource
from ...solution.patches import Patchwork, Series
from ...solution.solution import Solution
from ..options import check_problem
from ..patchy.disc import disc_bytes, natural_scale, solve_disc
from ..patchy.preparation import prepare
from .expansion import expand


def _require_smooth(linear: Linearization) -> None:
    model = linear.model
    for kink in linear.kinks:
        names = model.states + model.inputs + model.exogenous
        point = describe_point(names, np.append(linear.origin[: model.shown], linear.centre))
        raise ProblemError(
            f"{kink.term} in {model.row_name(kink.row)} {'has its kink' if kink.kind == 'kink' else 'switches'} at "
            f"the operating point ({point}), so there is no Taylor series. Use solve, or smooth the term"
        )


def _disc(linear: Linearization, degree: int) -> Patchwork | None:
    """The patchy method's central disc, which files of format 1 can hold; None unless the orbits are closed curves."""
    if not linear.is_planar_centre:
        return None
    linear.require_no_resonance()
    if linear.free:
        return None
    try:
        setup = prepare(linear.model)
    except ProblemError:  # The exosystem spirals.
        return None
    limits.require_memory(
        disc_bytes(linear.model, degree), f"a polynomial of degree {degree}", "ask for a lower degree"
    )
    disc, _ = solve_disc(setup, degree, natural_scale(setup), unbounded=True)
    return Patchwork(setup.chart, (Series(0.0, degree, disc.table),), False, 0.0, (), ())


def taylor(problem: ModelSource, *, degree: int) -> Solution:
    """The Huang–Rugh Taylor polynomial about the operating point, for an exosystem of any kind and size.

    It evaluates everywhere and comes with no error bound, so its `radius` and `error_estimate` are infinite.

    Raises:
        ProblemError: A term switches at the operating point, a sum of the exosystem's eigenvalues is a zero of the
            plant, a state must drift, or the polynomial would not fit in memory.

    Example:
        >>> import fbifast as fb
        >>> fb.taylor(fb.examples.egg_carton(), degree=2).state([1.0, 0.5]).round(12)
        array([1. , 0.5, 0.5])
    """
    check_problem(problem)
    degree = limits.whole_number("degree", degree, 1, limits.MAX_ORDER)
    linear = linearize(problem.model)
    _require_smooth(linear)
    for note in linear.notes:
        warnings.warn(note, FBIWarning, stacklevel=2)
    held = hold_invariants(problem.model)
    linear = linearize(held.model) if held else linear
    polynomial = _disc(linear, degree) or expand(linear.model, degree)
    for doubt in [held.warning, *linear.ambiguities] if held else linear.ambiguities:
        warnings.warn(doubt, UniquenessWarning, stacklevel=2)
    return Solution(problem, polynomial)
