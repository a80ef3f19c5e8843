"""A report on what a problem's linearisation says about solving and controlling it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..checks.arrays import Complex
from ..checks.names import list_names
from ..display.tables import html_fields
from ..errors import ProblemError
from ..model.equilibrium import DENSE_LIMIT
from ..model.linearization import Linearization, format_complex, linearize
from ..model.pair import Pair
from ..problem.display import problem_title
from ..problem.problem import CenterManifoldProblem, Problem, require_problem
from . import normal_form as symbolic
from .lie import Flow
from .relative_degree import RelativeDegree, relative_degree

# Dense eigenvalue problems are solved up to this size, which takes some seconds.
MAX_DENSE_STATES = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What `analyze` found. A property that does not apply, or is too costly at this size, is None.

    Attributes:
        operating_point: The value of each state, input and exosystem state at the equilibrium.
        frequency: The exosystem's frequency for small orbits, in rad/s.
        zeros: The transmission zeros; for a centre-manifold problem, the eigenvalues of ∂f/∂z.
        hyperbolic: Whether no zero lies on the imaginary axis.
        minimum_phase: Whether every zero has a negative real part.
        resonant_harmonic: The lowest k for which i·k·frequency is a zero; None if there is no resonance.
        stabilizable: Whether some gain stabilises the pair (A, B).
        relative_degree: That of the linearisation, for each error; None where no input ever appears.
        relative_degree_defined: Whether the nonlinear plant has that vector relative degree nearby.
        problems: Sentences on why `solve` or `Controller.lqr` would refuse the problem; empty if none.
    """

    problem: Problem
    operating_point: Mapping[str, float]
    frequency: float
    zeros: Complex | None
    hyperbolic: bool | None
    minimum_phase: bool | None
    resonant_harmonic: int | None
    stabilizable: bool | None
    problems: tuple[str, ...]
    _degree: RelativeDegree | None

    @property
    def relative_degree(self) -> tuple[int | None, ...] | None:
        return self._degree.degrees if self._degree else None

    @property
    def relative_degree_defined(self) -> bool | None:
        return self._degree.well_defined if self._degree else None

    def normal_form(self) -> symbolic.NormalForm:
        """The symbolic ξ, φ and u_e of a control-affine plant with a well-defined relative degree."""
        return symbolic.normal_form(Flow(self.problem), self._require_degrees())

    def zero_dynamics(self, coordinates: Any) -> CenterManifoldProblem:
        """The reduced problem z' = f₀(z, φ(w)), whose centre manifold gives π.

        Args:
            coordinates: Expressions z(x) with L_g z = 0 that complete ξ to a set of coordinates: a mapping
                from their names, or a list, whose entries are named z1, z2, …

        Example:
            >>> import fbifast as fb
            >>> report = fb.analyze(fb.examples.cart_pendulum())
            >>> report.zero_dynamics({"z1": "x3", "z2": "x4 + x2*cos(x3)/l"}).dynamics[0]
            z2 - w2*cos(z1)/l
        """
        flow = Flow(self.problem)
        return symbolic.zero_dynamics(flow, symbolic.normal_form(flow, self._require_degrees()), coordinates)

    def _require_degrees(self) -> tuple[int, ...]:
        if self._degree is None:
            raise ProblemError("a centre-manifold problem has no inputs, and so no normal form")
        if not self._degree.well_defined:
            raise ProblemError(
                f"the normal form needs a well-defined relative degree, but {self._degree.reason}. solve "
                "needs no normal form: pass it the RegulatorProblem itself"
            )
        return cast("tuple[int, ...]", self._degree.degrees)

    def to_dict(self) -> dict[str, Any]:
        """The report as data that JSON can hold. Each zero is a pair [real, imaginary]."""
        return {
            "operating_point": dict(self.operating_point),
            "frequency": self.frequency,
            "zeros": None if self.zeros is None else [[z.real, z.imag] for z in self.zeros.tolist()],
            "hyperbolic": self.hyperbolic,
            "minimum_phase": self.minimum_phase,
            "resonant_harmonic": self.resonant_harmonic,
            "stabilizable": self.stabilizable,
            "relative_degree": list(self._degree.degrees) if self._degree else None,
            "relative_degree_defined": self.relative_degree_defined,
            "problems": list(self.problems),
        }

    def _title(self) -> str:
        return f"Analysis of a {problem_title(self.problem)}"

    def _rows(self) -> list[tuple[str, str]]:
        singular = self.hyperbolic is None
        unknown = "undefined: the system matrix is singular" if singular else "not computed at this size"
        words = {True: "yes", False: "no", None: unknown}
        resonance = "none" if self.resonant_harmonic is None else f"at harmonic {self.resonant_harmonic}"
        zeros = unknown if self.zeros is None else list_names(map(format_complex, self.zeros.tolist()))
        plant = bool(self.problem.inputs)
        rows = [
            ("operating point", list_names(f"{name} = {x:.6g}" for name, x in self.operating_point.items())),
            ("frequency", f"{self.frequency:.6g} rad/s"),
            ("transmission zeros" if plant else "eigenvalues", zeros),
            ("hyperbolic", words[self.hyperbolic]),
            ("minimum phase" if plant else "stable", words[self.minimum_phase]),
            ("resonance", unknown if singular else resonance),
        ]
        if self._degree:
            degrees, defined, reason = self._degree
            verdict = "not well defined" if defined is False else "undecided"
            remark = "" if defined else f" in the linearisation; {verdict} for the plant, since {reason}"
            rows += [
                (
                    "stabilisable",
                    "not computed at this size" if self.stabilizable is None else words[self.stabilizable],
                ),
                ("relative degree", list_names(str(r).lower() for r in degrees) + remark),
            ]
        return rows + [("problem", text) for text in self.problems]

    def __repr__(self) -> str:
        lines = [self._title()]
        for heading, text in self._rows():
            lines += textwrap.wrap(text, 100, initial_indent=f"  {heading:<20}", subsequent_indent=" " * 22)
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html_fields(self._rows(), self._title())


def _all_zeros(linear: Linearization, degree: RelativeDegree | None) -> Complex | None:
    states = len(linear.model.states)
    degrees = [states if r is None else r for r in degree.degrees] if degree else []
    if degree and degree.well_defined and sum(degrees) == states:
        return np.empty(0, dtype=complex)
    # Each infinite zero that is deflated costs about a tenth of the eigenvalue problem.
    if states > DENSE_LIMIT and (1 + max(degrees, default=0) / 10) * states**3 > 1.5 * MAX_DENSE_STATES**3:
        return None
    return linear.zeros.astype(complex)


def _sentence(text: object) -> str:
    return f"{str(text)[0].upper()}{str(text)[1:]}."


def analyze(problem: Problem) -> Analysis:
    """Report on a problem of either kind without solving it. Needs no compiler.

    A resonance, a singular system matrix or a pair (A, B) that is not stabilisable goes into the report's
    `problems`. The tests are linear ones: nonlinear damping in the exosystem is found only by `solve`.

    Raises:
        ProblemError: There is no operating point, or the exosystem's linear part is not a centre.

    Example:
        >>> import fbifast as fb
        >>> report = fb.analyze(fb.examples.cart_pendulum())
        >>> report.relative_degree, report.minimum_phase, report.problems
        ((2,), False, ())
    """
    require_problem(problem)
    model = problem.model
    linear = linearize(model)
    linear.require_planar_centre()
    degree = relative_degree(problem) if problem.inputs else None
    problems = []
    zeros = hyperbolic = minimum_phase = harmonic = stabilizable = None
    try:
        zeros = _all_zeros(linear, degree)
        hyperbolic, harmonic = not len(linear.imaginary_zeros), linear.resonant_harmonic(0)
        minimum_phase = hyperbolic and (None if zeros is None else bool((zeros.real < 0).all()))
        linear.require_no_resonance()
    except ProblemError as error:
        problems.append(_sentence(error))
    if problem.inputs and len(problem.states) <= MAX_DENSE_STATES:
        obstacle = Pair.of(linear).obstacle()
        stabilizable = obstacle is None
        problems += [_sentence(obstacle)] if obstacle else []
    values = (np.concatenate([linear.origin, linear.centre]) + 0.0).tolist()
    point = dict(zip(model.unknowns + model.exogenous, values, strict=True))
    return Analysis(
        problem,
        point,
        linear.frequency,
        zeros,
        hyperbolic,
        minimum_phase,
        harmonic,
        stabilizable,
        tuple(problems),
        degree,
    )
