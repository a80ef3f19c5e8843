"""`taylor`: the polynomial about the operating point."""

from __future__ import annotations

from ...checks import limits
from ...model.model import ModelSource
from ...solution.patches import Patchwork, Series
from ...solution.solution import Solution
from ..options import check_problem
from ..patchy.disc import disc_bytes, natural_scale, solve_disc
from ..patchy.preparation import prepare, warn_unless_unique


def taylor(problem: ModelSource, *, degree: int) -> Solution:
    """The Huang–Rugh Taylor polynomial about the operating point.

    It evaluates everywhere and comes with no error bound, so its `radius` and `error_estimate` are infinite.

    Example:
        >>> import fbifast as fb
        >>> fb.taylor(fb.examples.egg_carton(), degree=2).state([1.0, 0.5]).round(12)
        array([1. , 0.5, 0.5])
    """
    check_problem(problem)
    degree = limits.whole_number("degree", degree, 1, limits.MAX_ORDER)
    setup = prepare(problem.model)
    warn_unless_unique(setup, stacklevel=2)
    limits.require_memory(disc_bytes(problem.model, degree), f"a polynomial of degree {degree}")
    disc, _ = solve_disc(setup, degree, natural_scale(setup), unbounded=True)
    return Solution(problem, Patchwork(setup.chart, (Series(0.0, degree, disc.table),), False, 0.0, (), ()))
