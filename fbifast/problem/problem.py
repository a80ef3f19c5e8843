"""The problems that fbifast solves: immutable, and checked once when they are made."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import sympy

from ..checks.names import counted, list_names, quote, require_parameter
from ..codegen.lowering import lower
from ..errors import ProblemError
from ..language.expressions import error_in, located, read_formula, read_list, read_names, read_values
from ..language.parser import Scope
from ..model.model import Model
from .declarations import check_distinct, dynamics_fields, read_dynamics, read_equilibrium, read_states, required_parts
from .display import problem_html, problem_text
from .exosystem import Exosystem
from .frozen import Frozen
from .statespace import plant_equations


class _SharedProgram:
    """The lowered equations, which do not depend on the parameters' values, and the lock that guards them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.program: Any = None


class Problem(Frozen):
    """What `CenterManifoldProblem` and `RegulatorProblem` have in common.

    Attributes:
        states: The names of the plant's states.
        inputs: The names of its inputs; empty for a centre manifold.
        dynamics: The time derivative of each state, as SymPy expressions.
        errors: The outputs to hold at zero; empty for a centre manifold.
        exosystem: The system that drives the plant.
        parameters: The value of each parameter.
        equilibrium: The guess at the operating point. Whatever it omits starts from 0.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    dynamics: tuple[sympy.Expr, ...]
    errors: tuple[sympy.Expr, ...]
    exosystem: Exosystem
    parameters: Mapping[str, float]
    equilibrium: Mapping[str, float]
    _texts: tuple[str, ...]
    _error_texts: tuple[str, ...]
    _shared: _SharedProgram
    _model: Model | None

    def __init__(
        self,
        states: Any,
        inputs: Any,
        dynamics: Any,
        errors: Any,
        exosystem: Any,
        parameters: Any,
        equilibrium: Any,
    ) -> None:
        values = _merge_parameters(parameters, exosystem)
        states, inputs = read_states(states), read_names(inputs, "inputs")
        check_distinct({"states": states, "inputs": inputs, "exosystem": exosystem.states, "parameters": tuple(values)})
        errors = read_list(errors, "errors")
        if len(errors) != len(inputs):
            raise error_in(
                "errors",
                None,
                f"inputs and errors differ in number: {counted(len(inputs), 'input')} ({list_names(inputs)}) but "
                f"{counted(len(errors), 'error')}. The plant must be square, with one error for each input.",
            )
        variables = [*states, *inputs, *exosystem.states]
        scope = Scope([*variables, *values])
        rates = read_dynamics(read_list(dynamics, "dynamics"), states, scope, "dynamics")
        outputs = []
        for index, item in enumerate(errors):
            with located(f"errors[{index}]", "errors"):
                outputs.append(read_formula(item, scope))
        vars(self).update(
            dynamics_fields(rates),
            states=states,
            inputs=inputs,
            errors=tuple(formula.expression for formula in outputs),
            exosystem=exosystem._bind(scope, values),
            parameters=MappingProxyType(values),
            equilibrium=MappingProxyType(read_equilibrium(equilibrium, variables, values)),
            _error_texts=tuple(formula.text for formula in outputs),
            _shared=_SharedProgram(),
            _model=None,
        )

    def with_parameters(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with other parameter values. Nothing is parsed or compiled again.

        Pass a mapping for a name that Python reserves: `problem.with_parameters({"lambda": 2})`.
        """
        changes = read_values(values, "parameters", declared=self.parameters)
        changes |= read_values(named, "parameters", declared=self.parameters)
        for name in changes:
            require_parameter(name, self.parameters)
        merged = {**self.parameters, **changes}
        own = {name: merged[name] for name in self.exosystem.parameters}
        exosystem = self.exosystem._replace(parameters=MappingProxyType(own))
        return self._replace(parameters=MappingProxyType(merged), exosystem=exosystem, _model=None)

    @property
    def model(self) -> Model:
        """The numerical form of the problem, which the solvers work on. It is made on first use."""
        return self._model or self._make_model()

    def _make_model(self) -> Model:
        with self._shared.lock:
            if self._shared.program is None:
                self._shared.program = lower(
                    unknowns=[sympy.Symbol(name) for name in (*self.states, *self.inputs)],
                    exogenous=[sympy.Symbol(name) for name in self.exosystem.states],
                    parameters=[sympy.Symbol(name) for name in self.parameters],
                    rows=[*self.dynamics, *self.errors],
                    field=self.exosystem.dynamics,
                )
        model = self._model or Model(
            program=self._shared.program,
            states=self.states,
            inputs=self.inputs,
            exogenous=self.exosystem.states,
            parameters=dict(self.parameters),
            guess=dict(self.equilibrium),
        )
        with self._shared.lock:
            model = vars(self)["_model"] = self._model or model
        return model

    def to_dict(self) -> dict[str, Any]:
        """Return the problem as data that JSON can hold, and from which `from_dict` rebuilds it exactly."""
        return {
            "states": list(self.states),
            "inputs": list(self.inputs),
            "dynamics": list(self._texts),
            "errors": list(self._error_texts),
            "exosystem": {"states": list(self.exosystem.states), "dynamics": list(self.exosystem._texts)},
            "parameters": dict(self.parameters),
            "equilibrium": dict(self.equilibrium),
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> Problem:
        """Return the problem that `to_dict` describes: a centre manifold if it has no inputs and errors."""
        states, dynamics, driver = required_parts(data, "a problem", "states", "dynamics", "exosystem")
        parameters, equilibrium = data.get("parameters"), data.get("equilibrium")
        exosystem = Exosystem(*required_parts(driver, "an exosystem", "states", "dynamics"), parameters=parameters)
        inputs, errors = (read_list(data.get(key, ()), key) for key in ("inputs", "errors"))
        if inputs or errors:
            return RegulatorProblem(
                states, inputs, dynamics, errors, exosystem, parameters=parameters, equilibrium=equilibrium
            )
        return CenterManifoldProblem(states, dynamics, exosystem, parameters=parameters, equilibrium=equilibrium)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        # Equal text settles it with no recursion, which the deepest trees would exhaust.
        if self.to_dict() == other.to_dict():
            return True
        fields = ("states", "inputs", "parameters", "equilibrium", "exosystem", "errors", "dynamics")
        return all(getattr(self, name) == getattr(other, name) for name in fields)

    def __hash__(self) -> int:
        return hash((self.states, self.inputs, self.dynamics, frozenset(self.parameters.items())))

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
        parameters: A number or constant expression for each other name that the expressions use.
        equilibrium: A guess at the operating point, by name. Whatever it omits starts from 0.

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
    ) -> None:
        super().__init__(states, (), dynamics, (), exosystem, parameters, equilibrium)


class RegulatorProblem(Problem):
    """The FBI equations ∂π/∂w · s(w) = f(π, κ, w), 0 = h(π, κ, w) of a plant x' = f(x, u, w), e = h(x, u, w).

    Args:
        states: The names of x.
        inputs: The names of u.
        dynamics: The expressions of f, one for each state.
        errors: The expressions of h, one for each input.
        exosystem: The system w' = s(w).
        parameters: A number or constant expression for each other name that the expressions use.
        equilibrium: A guess at the operating point, by name. Whatever it omits starts from 0.

    Example:
        >>> circle = Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> RegulatorProblem(
        ...     states=["x"], inputs=["u"], dynamics=["sin(x) + u"], errors=["x - w1"], exosystem=circle
        ... ).errors
        (-w1 + x,)
    """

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
    ) -> None:
        super().__init__(states, inputs, dynamics, errors, exosystem, parameters, equilibrium)
        if not self.inputs:
            raise ProblemError("a RegulatorProblem needs at least one input. With none, use CenterManifoldProblem.")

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
        values = _merge_parameters(parameters, exosystem)
        equations = plant_equations(plant, reference, disturbance, [*exosystem.states, *values])
        return cls(**equations, exosystem=exosystem, parameters=values, equilibrium=equilibrium)


def require_problem(problem: Any) -> None:
    """Refuse anything but a problem with symbolic equations."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a CenterManifoldProblem or a RegulatorProblem, not {type(problem).__name__}")


def _merge_parameters(parameters: Any, exosystem: Any) -> dict[str, float]:
    if not isinstance(exosystem, Exosystem):
        raise ProblemError(f"exosystem must be an Exosystem(states, dynamics), not {quote(exosystem)}")
    values = read_values(parameters, "parameters", declared=exosystem.parameters)
    return values | {name: value for name, value in exosystem.parameters.items() if name not in values}
