"""A report on what a problem's linearisation says about solving and controlling it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..checks.arrays import Complex
from ..checks.names import list_names
from ..display.tables import html_fields
from ..errors import ProblemError
from ..model.equilibrium import describe_point
from ..model.invariants import hold_invariants
from ..model.linearization import Linearization, format_complex, linearize
from ..model.model import DENSE_LIMIT, Model
from ..model.oscillators import find_resonance, structure_of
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
        frequency: The least of `frequencies`.
        frequencies: That of each of the exosystem's oscillators for small orbits, in rad/s.
        zeros: The transmission zeros; for a centre-manifold problem, the eigenvalues of ∂f/∂z.
        hyperbolic: Whether no zero lies on the imaginary axis.
        minimum_phase: Whether every zero has a negative real part.
        resonant_harmonic: With one oscillator, the lowest k > 0 for which i·k·frequency is a zero.
        stabilizable: Whether some gain stabilises the pair (A, B).
        relative_degree: That of the linearisation, for each error; None where no input ever appears.
        relative_degree_defined: Whether the nonlinear plant has that vector relative degree nearby.
        problems: Sentences on why `solve` or `Controller.lqr` would refuse the problem; empty if none.
        notes: Sentences on what would not stop them, such as a free direction or a kink at the operating point.
    """

    problem: Problem
    operating_point: Mapping[str, float]
    frequency: float | None
    zeros: Complex | None
    hyperbolic: bool | None
    minimum_phase: bool | None
    resonant_harmonic: int | None
    stabilizable: bool | None
    problems: tuple[str, ...]
    _degree: RelativeDegree | None
    notes: tuple[str, ...] = ()
    _frequencies: tuple[float, ...] = ()
    _assumed: tuple[str, ...] = ()

    @property
    def frequencies(self) -> tuple[float, ...]:
        return self._frequencies or ((self.frequency,) if self.frequency else ())

    @property
    def relative_degree(self) -> tuple[int | None, ...] | None:
        return self._degree.degrees if self._degree else None

    @property
    def relative_degree_defined(self) -> bool | None:
        return self._degree.well_defined if self._degree else None

    def normal_form(self) -> symbolic.NormalForm:
        """The symbolic ξ, φ and u_e of a control-affine plant with a well-defined relative degree."""
        degrees = self._require_degrees()
        return symbolic.normal_form(self._flow(), degrees)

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
        degrees, flow = self._require_degrees(), self._flow()
        return symbolic.zero_dynamics(flow, symbolic.normal_form(flow, degrees), coordinates)

    def _flow(self) -> Flow:
        return Flow(self.problem, linearize(self.problem.model, dict.fromkeys(self._assumed, 1.0)))

    def _require_degrees(self) -> tuple[int, ...]:
        if not self.problem.inputs:
            raise ProblemError("a centre-manifold problem has no inputs, and so no normal form")
        if self._degree is None:
            raise ProblemError("the normal form needs a relative degree, and this plant's was not found")
        if not self._degree.well_defined:
            raise ProblemError(
                f"the normal form needs a well-defined relative degree, but {self._degree.reason}. solve "
                "needs no normal form: pass it the RegulatorProblem itself"
            )
        return cast("tuple[int, ...]", self._degree.degrees)

    def to_dict(self) -> dict[str, Any]:
        """The report as data that JSON can hold. Each zero is a pair [real, imaginary].

        It has "frequencies" unless the exosystem has two states, and "notes" if there are any.
        """
        extra = {"frequencies": list(self.frequencies)} if len(self.problem.exosystem.states) != 2 else {}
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
            **extra,
            **({"notes": list(self.notes)} if self.notes else {}),
        }

    def _title(self) -> str:
        return f"Analysis of a {problem_title(self.problem)}"

    def _rows(self) -> list[tuple[str, str]]:
        singular = self.hyperbolic is None
        unknown = "undefined: the system matrix is singular" if singular else "not computed at this size"
        words = {True: "yes", False: "no", None: unknown}
        resonance = "none" if self.resonant_harmonic is None else f"at harmonic {self.resonant_harmonic}"
        zeros = unknown if self.zeros is None else list_names(map(format_complex, self.zeros.tolist()))
        if self._assumed or not self.frequencies:
            resonance = "not tested"
        if any(text.startswith("Resonance") for text in self.problems) and self.resonant_harmonic is None:
            resonance = "at a combination of the frequencies"
        rates = list_names(f"{frequency:.6g}" for frequency in self.frequencies) + " rad/s" * bool(self.frequencies)
        plant = bool(self.problem.inputs)
        rows = [
            ("operating point", list_names(f"{name} = {x:.6g}" for name, x in self.operating_point.items())),
            ("frequency" if len(self.frequencies) == 1 else "frequencies", rates),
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
        return rows + [("note", text) for text in self.notes] + [("problem", text) for text in self.problems]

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
    if degree and degree.well_defined and not linear.model.hidden and sum(degrees) == states:
        return np.empty(0, dtype=complex)
    # Each infinite zero that is deflated costs about a tenth of the eigenvalue problem.
    if states > DENSE_LIMIT and (1 + max(degrees, default=0) / 10) * states**3 > 1.5 * MAX_DENSE_STATES**3:
        return None
    return linear.zeros.astype(complex)


def _sentence(text: object) -> str:
    return f"{str(text)[0].upper()}{str(text)[1:]}."


def _oscillators(model: Model) -> tuple[dict[str, float], dict[str, float], list[str]]:
    """The constants that had to be given a value, the frequency of each oscillator by name, and any refusal.

    A constant that stands for an unknown frequency stops its oscillator at zero, where it starts without a guess.
    """
    unknown = [model.exogenous[i] for i in model.constant_states if model.exogenous[i] not in model.guess]
    refusals = []
    for names in dict.fromkeys([(), *((name,) for name in unknown), tuple(unknown)]):
        try:
            found = structure_of(model, assumed := dict.fromkeys(names, 1.0)).oscillators
        except ProblemError as error:
            refusals.append(_sentence(error))
            continue
        labels = [
            model.exogenous[part.states[0]] if len(part.states) == 2 else f"mode {i}" for i, part in enumerate(found, 1)
        ]
        return assumed, {label: part.frequency for label, part in zip(labels, found, strict=True)}, []
    return {}, {}, refusals[:1]


def _freedoms(linear: Linearization) -> list[str]:
    """What the solvers would keep along the directions that a zero at s = 0 leaves free."""
    held = hold_invariants(linear.model) if linear.free else None
    free = linearize(held.model).free if held else linear.free
    return [_sentence(text) for text in (held and held.warning, free and free.warning()) if text]


def _with_zeros(report: Analysis, linear: Linearization, oscillators: Mapping[str, float]) -> Analysis:
    try:
        zeros, hyperbolic = _all_zeros(linear, report._degree), not (len(linear.imaginary_zeros) or linear.free)
        free = _freedoms(linear)
    except ProblemError as error:
        return replace(report, problems=(*report.problems, _sentence(error)))
    minimum_phase = hyperbolic and (None if zeros is None else bool((zeros.real < 0).all()))
    report = replace(
        report, zeros=zeros, hyperbolic=hyperbolic, minimum_phase=minimum_phase, notes=(*report.notes, *free)
    )
    harmonic = linear.resonant_harmonic if len(oscillators) == 1 else None
    if report._assumed:
        return report
    try:
        if linear.is_planar_centre:
            linear.require_no_resonance()
        elif found := find_resonance(linear, list(oscillators.values()), list(oscillators)):
            raise ProblemError(f"resonance: {found}. Change a frequency or the plant")
    except ProblemError as error:
        return replace(report, resonant_harmonic=harmonic, problems=(*report.problems, _sentence(error)))
    return report


def _with_feedback(report: Analysis, linear: Linearization) -> Analysis:
    """The relative degree and stabilisability, which need the plant in explicit form."""
    model, small = linear.model, len(linear.model.states) <= MAX_DENSE_STATES
    try:
        degree = relative_degree(report.problem, linear) if small or not model.hidden else None
        obstacle = Pair.of(linear).obstacle() if small else None
    except ProblemError as error:
        return replace(report, problems=(*report.problems, _sentence(error)))
    problems = (*report.problems, _sentence(obstacle)) if obstacle else report.problems
    return replace(report, _degree=degree, stabilizable=obstacle is None if small else None, problems=problems)


def analyze(problem: Problem) -> Analysis:
    """Report on a problem of either kind without solving it. Needs no compiler.

    An exosystem that `solve` does not take, a resonance, a singular system matrix or a pair (A, B) that is not
    stabilisable goes into the report's `problems`. The tests are linear ones: nonlinear damping in the exosystem,
    or a state that must drift, is found only by `solve`. Constant states are taken at their guesses.

    Raises:
        ProblemError: There is no operating point.

    Example:
        >>> import fbifast as fb
        >>> report = fb.analyze(fb.examples.cart_pendulum())
        >>> report.relative_degree, report.minimum_phase, report.problems
        ((2,), False, ())
    """
    require_problem(problem)
    model = problem.model
    assumed, oscillators, problems = _oscillators(model)
    linear = linearize(model, assumed)
    if linear.is_planar_centre and oscillators:
        oscillators = dict.fromkeys(oscillators, linear.frequency)
    notes = [
        *map(_sentence, linear.notes),
        *(f"The term {kink.term} switches at the operating point: taylor refuses it." for kink in linear.kinks[:6]),
    ]
    if assumed:
        notes.append(
            f"This is at {describe_point(tuple(assumed), np.ones(len(assumed)))}, since an oscillator stops at zero, "
            "and resonance is not tested. Give the value of interest with equilibrium=."
        )
    values = (np.append(linear.origin[: model.shown], linear.centre) + 0.0).tolist()
    report = Analysis(
        problem=problem,
        operating_point=dict(zip(model.states + model.inputs + model.exogenous, values, strict=True)),
        frequency=min(oscillators.values(), default=None),
        zeros=None,
        hyperbolic=None,
        minimum_phase=None,
        resonant_harmonic=None,
        stabilizable=None,
        problems=(),
        _degree=None,
        notes=tuple(notes),
        _frequencies=tuple(oscillators.values()),
        _assumed=tuple(assumed),
    )
    # The zeros' problems come first, but finding them may use the relative degree.
    report = _with_feedback(report, linear) if model.inputs else report
    later, report = report.problems, _with_zeros(replace(report, problems=tuple(problems)), linear, oscillators)
    return replace(report, problems=report.problems + later)
