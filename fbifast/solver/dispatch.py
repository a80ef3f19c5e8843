"""`solve`: checks the request, and hands it to the method that suits the exosystem."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ContinuationError, FBIWarning, ProblemError, UniquenessWarning
from ..model.invariants import hold_invariants
from ..model.linearization import linearize
from ..model.model import Model, ModelSource
from ..solution.planar_domain import Chart
from ..solution.representation import Representation
from ..solution.solution import Solution, domain_of, representation_of
from .kinked.continuation import solve_switched
from .options import Options, Request, check_options, is_planar
from .patchy.continuation import solve_patchy
from .patchy.preparation import prepare, warn_unless_unique
from .torus.continuation import solve_tori
from .torus.preparation import check_without_domain


def _planar_radius(model: Model, request: Request) -> float:
    """The radius along the first state."""
    linear, radius = linearize(model), model.default_radius if request.radius is None else request.radius
    linear.require_planar_centre()
    if request.ranges:
        raise ProblemError(f"ranges is for constant states, and {next(iter(request.ranges))} belongs to an oscillator")
    if isinstance(radius, float):
        return radius
    if len(radius) != 1:
        raise ProblemError(
            "the exosystem is one oscillator, so give radius= as one number, or for one of its states "
            f"{' and '.join(model.exogenous)}"
        )
    ((name, size),) = radius.items()
    if name == model.exogenous[0]:
        return size
    chart = Chart(linear.origin, linear.centre, linear.frame)
    r, turn = chart.polar(linear.centre + np.array([[0.0, size]]))
    return float((r if model.program.exosystem_is_linear else chart.follow(model, r, turn, turn.round() - turn)[0])[0])


def _planar_options(model: Model, request: Request) -> Options:
    radius = _planar_radius(model, request)
    for note in linearize(model).notes:
        warnings.warn(note, FBIWarning, stacklevel=3)
    return Options(radius, request.tol, request.annuli, request.order, request.nodes)


def _subject(problem: ModelSource) -> ModelSource:
    """What the methods solve: the problem, unless a conserved quantity that is not linear has to be held."""
    if (held := hold_invariants(problem.model)) is None:
        return problem
    warnings.warn(held.warning, UniquenessWarning, stacklevel=3)
    return _BareModel(held.model, problem.states, problem.inputs)


def solve(
    problem: ModelSource,
    *,
    radius: float | Mapping[Any, float] | None = None,
    ranges: Mapping[Any, tuple[float, float]] | None = None,
    tol: float | None = None,
    annuli: int | None = None,
    order: int | None = None,
    nodes: int | None = None,
) -> Solution:
    """Solve over a domain of the exosystem, which may be any set of oscillators and constants.

    Args:
        problem: A `CenterManifoldProblem` or a `RegulatorProblem`.
        radius: For one state of each oscillator, how far from the centre along that state the outermost orbit
            passes. With one oscillator a number will do, and stands for its first state. An exosystem that was made
            from signals needs none.
        ranges: The interval (low, high) of each constant state.
        tol: The error allowed in each component, relative to its largest distance from equilibrium. The
            default is 1e-8.
        annuli: Instead of `tol`, this many one-sided patches of equal width, as in the paper.
        order: The order of the radial series: 4 by default with `annuli`, and a ceiling with `tol`.
        nodes: The angular mesh: fixed with `annuli`, and a floor with `tol`. These three are for an exosystem
            that is one planar centre.

    Raises:
        ProblemError: The request is malformed, or the problem is outside the method's assumptions.
        CompileError: The problem's kernel could not be compiled.
        ContinuationError: The solution ends inside the domain; `.partial` holds the part that exists.
        KeyboardInterrupt: On Ctrl-C; `.partial` holds the solution on a smaller domain.

    Example:
        >>> import fbifast as fb
        >>> exo = fb.Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> lag = fb.CenterManifoldProblem(states=["z"], dynamics=["-z + w1"], exosystem=exo)
        >>> fb.solve(lag, radius=2.0).state([1.0, 0.5]).round(12)
        array([0.25])
    """
    request, model = check_options(problem, radius, tol, annuli, order, nodes, ranges), problem.model
    subject = _subject(problem)
    try:
        if is_planar(model):
            method = solve_switched if model.program.switches else solve_patchy
            solution = method(subject, _planar_options(model, request))
        else:
            solution = solve_tori(subject, request)
        return solution if subject is problem else Solution(problem, representation_of(solution))
    except (ContinuationError, KeyboardInterrupt) as stop:
        if (part := vars(stop).setdefault("partial", None)) is None:
            raise
        # The signals are all that was asked for, so a solution that ends in the margin round them will do.
        by_default = radius is None and ranges is None and model.start is not None
        if by_default and isinstance(stop, ContinuationError) and part.contains(model.start):
            return Solution(problem, representation_of(part))
        vars(stop)["partial"] = Solution(problem, representation_of(part), partial=True)
        raise


def preflight(problem: ModelSource) -> None:
    """Compile the problem, and raise or warn as `solve` would for any domain and tolerance."""
    model = _subject(problem).model
    if is_planar(model):
        warn_unless_unique(prepare(model), stacklevel=2)
    else:
        check_without_domain(model)


@dataclass(frozen=True)
class _BareModel:
    """A model in the place of a problem, for a solution that no user sees."""

    model: Model
    states: tuple[str, ...]
    inputs: tuple[str, ...]

    def with_parameters(self, values: Mapping[str, float]) -> _BareModel:
        raise TypeError("a bare model has no equations as text")

    def to_dict(self) -> dict[str, Any]:
        raise TypeError("a bare model has no equations as text")


def solve_on(solution: Solution, model: Model, *, tol: float) -> Representation:
    """Solve another model, which has the same exosystem, on a solution's domain. Raises what `solve` does."""
    domain, problem = domain_of(solution).require_bounded(), _BareModel(model, model.states, model.inputs)
    return representation_of(solve(problem, radius=domain.radius, ranges=domain.ranges, tol=tol))
