"""The problems that fbifast solves: immutable, and checked once when they are made."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from ..checks.names import counted, list_names, quote
from ..errors import ProblemError
from ..language.declarations import check_distinct, read_rates, read_states
from ..language.equations import Equations, read_equations
from ..language.expressions import expressions_of, read_list, read_mapping, read_names, read_parameters
from ..language.mass_matrix import read_rows
from ..language.parameters import Parameters
from ..language.places import error_in, warn_of_euler
from ..language.tree_builder import names_in
from ..model.model import Model
from .descriptions import WRITTEN_KEYS, check_keys, describe, explaining_outputs, read_equilibrium, required_parts
from .display import problem_html, problem_text
from .exosystem import Exosystem
from .frozen import Frozen
from .statespace import plant_equations

if TYPE_CHECKING:
    import sympy

_keeping_model = threading.Lock()


class Problem(Frozen):
    """What `CenterManifoldProblem` and `RegulatorProblem` have in common.

    Attributes:
        states: The names of the plant's states.
        inputs: The names of its inputs; empty for a centre manifold.
        exosystem: The system that drives the plant.
        equilibrium: The guess at the operating point. Whatever it omits starts from 0.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    exosystem: Exosystem
    equilibrium: Mapping[str, float]
    _equations: Equations
    _parameters: Parameters
    _eulers: tuple[str, ...]
    _model: Model | None

    def _read(
        self,
        states: Any,
        inputs: Any,
        dynamics: Any,
        errors: Any,
        exosystem: Any,
        parameters: Any,
        equilibrium: Any,
        definitions: Any,
        mass_matrix: Any,
    ) -> None:
        given, eulers = _merge_parameters(parameters, exosystem)
        states, inputs = read_states(states), read_names(inputs, "inputs")
        named = read_mapping(definitions, "definitions")
        check_distinct(
            {
                "states": states,
                "inputs": inputs,
                "exosystem": exosystem.states,
                "signals": exosystem.definitions,
                "parameters": given.values,
                "definitions": named,
            }
        )
        errors = read_list(errors, "errors")
        if len(errors) != len(inputs):
            raise error_in(
                "errors",
                None,
                f"inputs and errors differ in number: {counted(len(inputs), 'input')} ({list_names(inputs)}) but "
                f"{counted(len(errors), 'error')}. The plant must be square, with one error for each input.",
            )
        equations = read_equations(
            states=states,
            inputs=inputs,
            exogenous=exosystem.states,
            parameters=tuple(given.values),
            definitions=named,
            signals=exosystem.definitions,
            mass=read_rows(mass_matrix, states),
            rates=read_rates(dynamics, states, "dynamics"),
            errors=errors,
            exogenous_rates=exosystem._sources,
        )
        guess = read_equilibrium(equilibrium, states + inputs + exosystem.states, given.values, eulers)
        vars(self).update(
            states=states,
            inputs=inputs,
            exosystem=exosystem._bind(equations.exogenous_rates, given, equations.definitions),
            equilibrium=MappingProxyType(guess),
            _equations=equations,
            _parameters=given,
            _eulers=(*exosystem._eulers, *equations.eulers, *eulers),
            _model=None,
        )

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter."""
        return MappingProxyType(self._parameters.values)

    @property
    def definitions(self) -> Mapping[str, str]:
        """The text of each named expression."""
        return MappingProxyType(self._equations.definitions)

    @cached_property
    def dynamics(self) -> tuple[sympy.Expr, ...]:
        """Each state's derivative, or each row of `mass_matrix` times them, in SymPy with the definitions put in."""
        return expressions_of(self._equations.rates)

    @cached_property
    def errors(self) -> tuple[sympy.Expr, ...]:
        """The outputs to hold at zero, likewise; empty for a centre manifold."""
        return expressions_of(self._equations.errors)

    @cached_property
    def mass_matrix(self) -> sympy.ImmutableSparseMatrix | None:
        """M in M x' = `dynamics`, likewise; `None` if it is the identity."""
        if not self._equations.mass:
            return None
        from ..language.symbolic import to_matrix

        return to_matrix(self._equations.mass_terms, len(self.states))

    @property
    def _names_in_errors(self) -> set[str]:
        return names_in(formula.term for formula in self._equations.errors)

    def with_parameters(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with other parameter values. The equations are not parsed or compiled again.

        Parameters that are formulas in these move with them, unless they are given values of their own.
        Pass a mapping for a name that Python reserves: `problem.with_parameters({"lambda": 2})`.
        """
        changes = read_mapping(values, "parameters") | read_mapping(named, "parameters")
        given, eulers = read_parameters(changes, self._parameters, replacing=True)
        warn_of_euler(eulers)
        return self._replace(_parameters=given, exosystem=self.exosystem._with_parameters(given), _model=None)

    @property
    def model(self) -> Model:
        """The numerical form of the problem, which the solvers work on. It is made on first use."""
        return self._model or self._make_model()

    def _make_model(self) -> Model:
        model = self._model_of(self._equations)
        with _keeping_model:
            model = vars(self)["_model"] = self._model or model
        return model

    def _model_of(self, equations: Equations) -> Model:
        program, hidden = equations.lowered(self.parameters)
        return Model(
            program=program,
            states=equations.states,
            inputs=equations.inputs,
            exogenous=equations.exogenous,
            parameters=dict(self.parameters),
            guess=dict(self.equilibrium),
            hidden=hidden,
            **self.exosystem.model_fields(),
        )

    def _output_model(self, items: Any, what: str) -> tuple[tuple[str, ...], Model]:
        """The texts of expressions in the problem's names, and a model whose first rows they are.

        Its unknowns are the states and inputs, then as many unused ones as make it square.
        """
        texts, equations = self._equations.of_outputs(read_list(items, what), what, self.exosystem.definitions)
        warn_of_euler(equations.eulers)
        return texts, self._model_of(equations)

    def to_dict(self) -> dict[str, Any]:
        """Return the problem as data that JSON can hold, and from which `from_dict` rebuilds it exactly.

        It has the key "format" only if it needs more than format 1 can hold.
        """
        return describe(self._equations, self.exosystem.to_dict(), self._parameters, self.equilibrium)

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> Problem:
        """Return the problem that `to_dict` describes: a centre manifold if it has no inputs and errors."""
        (driver,) = required_parts(data, "a problem", "states", "dynamics", "exosystem")[2:]
        problem = described_problem(data, Exosystem.from_dict(driver, data.get("parameters")))
        # What `to_dict` wrote, in a file or a pickle, has had its warning.
        if not data.keys() >= set(WRITTEN_KEYS):
            warn_of_euler(problem._eulers)
        return problem

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        # Equal text settles it with no recursion, which the deepest trees would exhaust.
        if self.to_dict() == other.to_dict():
            return True
        fields = ("states", "inputs", "parameters", "equilibrium", "exosystem", "errors", "mass_matrix", "dynamics")
        same_links = self._parameters.formulas.keys() == other._parameters.formulas.keys()
        return same_links and all(getattr(self, name) == getattr(other, name) for name in fields)

    def __hash__(self) -> int:
        return hash((self.states, self.inputs, frozenset(self.parameters.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return problem_text(self)

    def _repr_html_(self) -> str:
        return problem_html(self)


class CenterManifoldProblem(Problem):
    """The centre manifold z = φ(w) of z' = f(z, w), which satisfies ∂φ/∂w · s(w) = f(φ(w), w).

    Args:
        states: The names of z.
        dynamics: The expressions of f, one for each state.
        exosystem: The system w' = s(w).
        parameters: A number, or a formula in the other parameters, for each other name that the expressions use.
        equilibrium: A guess at the operating point, by name. Whatever it omits starts from 0.
        definitions: Named expressions, in any order, which the others may use.
        mass_matrix: The matrix by which the states' derivatives are multiplied, or a flat list for its diagonal.
            A row of zeros makes an algebraic equation.

    Example:
        >>> circle = Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> CenterManifoldProblem(states=["z"], dynamics=["-z + w1^2"], exosystem=circle).dynamics
        (w1**2 - z,)
    """

    def __init__(
        self,
        states: Any,
        dynamics: Any,
        exosystem: Exosystem,
        *,
        parameters: Mapping[Any, Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        mass_matrix: Any = None,
    ) -> None:
        self._read(states, (), dynamics, (), exosystem, parameters, equilibrium, definitions, mass_matrix)
        warn_of_euler(self._eulers)


class RegulatorProblem(Problem):
    """The FBI equations ∂π/∂w · s(w) = f(π, κ, w), 0 = h(π, κ, w) of a plant x' = f(x, u, w), e = h(x, u, w).

    Args:
        states: The names of x.
        inputs: The names of u.
        dynamics: The expressions of f, one for each state.
        errors: The expressions of h, one for each input.
        exosystem: The system w' = s(w).
        parameters: A number, or a formula in the other parameters, for each other name that the expressions use.
        equilibrium: A guess at the operating point, by name. Whatever it omits starts from 0.
        definitions: Named expressions, in any order, which the others may use.
        mass_matrix: The matrix by which the states' derivatives are multiplied, or a flat list for its diagonal.
            A row of zeros makes an algebraic equation.

    Example:
        >>> circle = Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> RegulatorProblem(
        ...     states=["x"], inputs=["u"], dynamics=["sin(x) + u"], errors=["x - w1"], exosystem=circle
        ... ).errors
        (-w1 + x,)
    """

    @explaining_outputs
    def __init__(
        self,
        states: Any,
        inputs: Any,
        dynamics: Any,
        errors: Any,
        exosystem: Exosystem,
        *,
        parameters: Mapping[Any, Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        mass_matrix: Any = None,
    ) -> None:
        self._read(states, inputs, dynamics, errors, exosystem, parameters, equilibrium, definitions, mass_matrix)
        if not self.inputs:
            raise ProblemError("a RegulatorProblem needs at least one input. With none, use CenterManifoldProblem.")
        warn_of_euler(self._eulers)

    @classmethod
    def from_statespace(
        cls,
        plant: Any,
        *,
        exosystem: Exosystem,
        reference: Any = None,
        disturbance: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
    ) -> Self:
        """Return the problem x' = Ax + Bu + disturbance, e = Cx + Du - reference.

        Args:
            plant: A continuous-time model with matrices A, B, C and D, such as python-control's
                `StateSpace`. Its signal labels become names: "x[0]" gives "x_0".
            exosystem: The system w' = s(w).
            reference: One expression in w for each output; zero by default.
            disturbance: One expression in w for each state; zero by default.
            parameters: The values of any other names in those expressions and in the exosystem.
            equilibrium: A guess at the operating point, by name.
        """
        given, _ = _merge_parameters(parameters, exosystem)
        taken = [*exosystem.states, *exosystem.definitions, *given.values]
        equations = plant_equations(plant, reference, disturbance, taken)
        return cls(**equations, exosystem=exosystem, parameters=parameters, equilibrium=equilibrium)

    @classmethod
    @explaining_outputs
    def from_mechanics(
        cls,
        method: Any,
        *,
        inputs: Any,
        errors: Any,
        exosystem: Exosystem,
        parameters: Mapping[Any, Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
    ) -> Self:
        """Return the problem whose plant is a model of `sympy.physics.mechanics`, with its mass matrix.

        Args:
            method: A `KanesMethod`, `LagrangesMethod` or `System`. The states are its coordinates, then its speeds.
                Lagrange's speed of x is named x_dot. Kane's constraints become algebraic equations.
            inputs: The forces and torques that are controlled.
            errors: One expression for each input.
            exosystem: The system w' = s(w).
            parameters: The value of each of the model's constants.
            equilibrium: A guess at the operating point, by name.
            definitions: Named expressions, such as one in w for a load that is not controlled.
        """
        from .mechanics import read_motion

        motion, named = read_motion(method), read_mapping(definitions, "definitions")
        return cls(
            motion.states,
            inputs,
            motion.dynamics,
            motion.without_rates(read_list(errors, "errors")),
            exosystem,
            parameters=parameters,
            equilibrium=equilibrium,
            definitions=dict(zip(named, motion.without_rates(list(named.values())), strict=True)),
            mass_matrix=motion.mass_matrix,
        )


def described_problem(data: Mapping[str, Any], exosystem: Exosystem) -> Problem:
    """Return the problem that `data` describes, with this exosystem, and leave it to the caller to warn."""
    check_keys(data)
    inputs, errors = (read_list(data.get(key, ()), key) for key in ("inputs", "errors"))
    problem: Problem = object.__new__(RegulatorProblem if inputs or errors else CenterManifoldProblem)
    optional = (data.get(key) for key in ("parameters", "equilibrium", "definitions", "mass_matrix"))
    problem._read(data["states"], inputs, data["dynamics"], errors, exosystem, *optional)
    return problem


def require_problem(problem: Any) -> None:
    """Refuse anything but a problem with symbolic equations."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a CenterManifoldProblem or a RegulatorProblem, not {type(problem).__name__}")


def _merge_parameters(parameters: Any, exosystem: Any) -> tuple[Parameters, list[str]]:
    if not isinstance(exosystem, Exosystem):
        raise ProblemError(f"exosystem must be an Exosystem(states, dynamics), not {quote(exosystem)}")
    return read_parameters(parameters, exosystem._parameters)
