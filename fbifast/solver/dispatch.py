"""`solve`: checks the request, and hands it to the method that suits the exosystem."""

from __future__ import annotations

from ..model.model import ModelSource
from ..solution.solution import Solution
from .options import check_options
from .patchy.continuation import solve_patchy


def solve(
    problem: ModelSource,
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
    return solve_patchy(problem, check_options(problem, radius, tol, annuli, order, nodes))
