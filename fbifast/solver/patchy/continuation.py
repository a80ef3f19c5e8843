"""`solve` and `taylor`: check the request, march outwards, and hand back a solution or the reason for none."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import core, limits
from .adaptive import AdaptiveMarch
from .diagnosis import Cause, Stall, Trouble, explain
from .errors import AccuracyWarning, ContinuationError, UniquenessWarning
from .estimates import accurate_part, assemble, largest_estimate, least_accurate
from .fixed import FixedMarch
from .linearization import format_complex
from .options import Options, check_options, check_problem
from .patches import Patchwork, Series
from .progress import Progress
from .solution import Solution
from .workshop import Setup, disc_bytes, natural_scale, prepare, solve_disc

if TYPE_CHECKING:
    from .problem import Problem

logger = logging.getLogger(__name__)

March = AdaptiveMarch | FixedMarch


def _prepare(problem: Problem) -> Setup:
    setup = prepare(problem.model)
    if len(zeros := setup.linear.imaginary_zeros):
        warnings.warn(
            f"the zero dynamics are not hyperbolic ({', '.join(map(format_complex, zeros[:6]))} on the imaginary "
            "axis), so the uniqueness theorem does not apply; this is the solution that is periodic on every orbit",
            UniquenessWarning,
            stacklevel=3,
        )
    return setup


def _run(march: March, orbits: list[core.Orbit]) -> Stall | None:
    """Append each finished orbit to `orbits`. Returns what stopped the march, if anything."""
    progress = Progress(march.radius)
    try:
        for orbit in march:
            orbits.append(orbit)
            progress.update(orbit.radius)
    except Stall as stall:
        return stall.with_traceback(None)
    except MemoryError:
        if not orbits:
            raise
        return Stall(orbits[-1], Trouble.MEMORY)
    finally:
        progress.close()
    return None


def _may_be_out_of_reach(tol: float | None, orbits: Sequence[core.Orbit], cause: Cause | None) -> bool:
    """Whether a march that missed `tol` or stopped may have met rounding, and not the end of the solution."""
    if not tol or len(orbits) < 2:
        return False
    if cause is None or cause.name == "resolution":
        return largest_estimate(orbits) > tol
    return cause.name == "no convergence"


def _looser_march(setup: Setup, options: Options, best: float) -> list[core.Orbit]:
    """The orbits of the looser tolerance that most improves on the error `best`; none if no such one does.

    Chasing a `tol` that is out of reach adds rounding of its own, and can even stall the march.
    """
    orbits: list[core.Orbit] = []
    while (looser := min(0.03 * best, 1e-3)) > max(options.tol or 0, 1e-14):
        logger.info("tol is out of reach; trying %.1e", looser)
        others: list[core.Orbit] = []
        if _run(AdaptiveMarch(setup, options._replace(tol=looser)), others) or largest_estimate(others) > 0.5 * best:
            break
        orbits, best = others, largest_estimate(others)
    return orbits


def _finish(problem: Problem, march: March, orbits: Sequence[core.Orbit]) -> Solution:
    solution = Solution(problem, assemble(march.workshop.setup.chart, orbits, two_sided=march.two_sided))
    if isinstance(march, AdaptiveMarch) and solution.error_estimate > march.tol:
        index, size = least_accurate(orbits)
        warnings.warn(
            f"{limits.out_of_reach(march.tol, solution.error_estimate)}, in {problem.model.unknowns[index]}, "
            f"which moves by {size:.2g}",
            AccuracyWarning,
            stacklevel=3,
        )
    return solution


def _partial(problem: Problem, march: March, orbits: Sequence[core.Orbit]) -> Solution | None:
    if isinstance(march, FixedMarch) and march.scout and len(orbits) < 2:
        # The solution ends inside the first annulus, where only the scout has been.
        return _partial(problem, march.scout.march, march.scout.orbits)
    if isinstance(march, AdaptiveMarch):
        orbits = accurate_part(orbits, march.tol)
    return _finish(problem, march, orbits) if len(orbits) > 1 else None


def _stopped(march: March, stall: Stall, cause: Cause, partial: Solution | None) -> ContinuationError:
    reached = partial.radius if partial else 0.0
    kept = f"the error's .partial holds the solution out to {reached:.7g}" if partial else "no patch was finished"
    trimmed = isinstance(march, AdaptiveMarch) and 0 < reached < 0.99 * stall.orbit.radius
    advice = f". Rounding exceeds tol beyond radius {reached:.7g}; a looser tol keeps more" if trimmed else ""
    return ContinuationError(
        f"stopped at radius {stall.orbit.radius:.7g}, short of {march.radius:.7g}: {cause.text}{advice} ({kept})",
        partial,
        reached,
        cause.name,
    )


def solve(
    problem: Problem,
    *,
    radius: float,
    tol: float | None = None,
    annuli: int | None = None,
    order: int | None = None,
    nodes: int | None = None,
) -> Solution:
    """Solve inside the exosystem's orbit through its equilibrium + (radius, 0).

    Args:
        problem: A `CenterManifoldProblem` or a `RegulatorProblem`.
        radius: The size of the domain.
        tol: The error allowed in each component, relative to its largest distance from equilibrium. The
            default is 1e-8. Widths, orders and meshes are chosen to meet it, and the patches join smoothly.
        annuli: Instead of `tol`, this many one-sided patches of equal width, as in the paper.
        order: The order of the radial series: 4 by default with `annuli`, and a ceiling with `tol`.
        nodes: The angular mesh: fixed with `annuli`, and a floor with `tol`.

    Raises:
        ProblemError: The request is malformed, or the problem is outside the method's assumptions.
        CompileError: The problem's kernel could not be compiled.
        ContinuationError: The solution ends before `radius`; `.partial` holds the part that exists.
        KeyboardInterrupt: On Ctrl-C; `.partial` holds the finished patches.

    Example:
        >>> import fbifast as fb
        >>> exo = fb.Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> lag = fb.CenterManifoldProblem(states=["z"], dynamics=["-z + w1"], exosystem=exo)
        >>> fb.solve(lag, radius=2.0).state([1.0, 0.5]).round(12)
        array([0.25])
    """
    options = check_options(problem, radius, tol, annuli, order, nodes)
    setup = _prepare(problem)
    march = FixedMarch(setup, options) if options.annuli else AdaptiveMarch(setup, options)
    orbits: list[core.Orbit] = []
    try:
        stall = _run(march, orbits)
        cause = explain(setup, stall) if stall else None
        if _may_be_out_of_reach(options.tol, orbits, cause) and (
            better := _looser_march(setup, options, math.inf if stall else largest_estimate(orbits))
        ):
            orbits, stall = better, None
    except KeyboardInterrupt as interrupt:
        interrupt.partial = _partial(problem, march, orbits)  # type: ignore[attr-defined]
        interrupt.add_note("The finished patches are in this exception's .partial: sys.last_value.partial")
        raise
    if stall and cause:
        raise _stopped(march, stall, cause, _partial(problem, march, orbits))
    logger.info("solved to radius %g in %d patches", options.radius, len(orbits) - 1)
    return _finish(problem, march, orbits)


def taylor(problem: Problem, *, degree: int) -> Solution:
    """The Huang–Rugh Taylor polynomial about the operating point.

    It evaluates everywhere and comes with no error bound, so its `radius` and `error_estimate` are infinite.

    Example:
        >>> import fbifast as fb
        >>> fb.taylor(fb.examples.egg_carton(), degree=2).state([1.0, 0.5]).round(12)
        array([1. , 0.5, 0.5])
    """
    check_problem(problem)
    degree = limits.whole_number("degree", degree, 1, limits.MAX_ORDER)
    setup = _prepare(problem)
    limits.require_memory(disc_bytes(problem.model, degree), f"a polynomial of degree {degree}")
    disc, _ = solve_disc(setup, degree, natural_scale(setup), unbounded=True)
    return Solution(problem, Patchwork(setup.chart, (Series(0.0, degree, disc.table),), False, 0.0, (), ()))
