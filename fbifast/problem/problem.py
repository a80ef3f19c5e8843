"""The problems that fbifast solves: immutable, and checked once when they are made."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from dataclasses import FrozenInstanceError
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn, Self

import sympy

from .display import clip, problem_html, problem_text
from .errors import ProblemError
from .expressions import Formula, error_in, located, read_formula, read_list, read_names, read_values
from .names import counted, list_names, quote, require_parameter
from .parser import Scope
from .sections import check_distinct, read_dynamics, read_equilibrium, read_states, required_parts
from .statespace import plant_equations

if TYPE_CHECKING:
    from .model import Model


class _Frozen:
    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot set {name!r}: a {type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"cannot delete {name!r}: a {type(self).__name__} is immutable")

    def _replace(self, **fields: Any) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **fields)
        return twin


class Exosystem(_Frozen):
    """The planar system w' = s(w) that generates references and disturbances.

    Args:
        states: The two names of w.
        dynamics: The two expressions of s(w). Any other name in them is a parameter.
        parameters: Default values, which a problem's own `parameters` override.

    Example:
        >>> Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1 - a*w1^3"]).dynamics
        (w2, -a*w1**3 - w1)
    """

    states: tuple[str, ...]
    dynamics: tuple[sympy.Expr, ...]
    parameters: Mapping[str, float]
    _sources: tuple[Any, ...]
    _texts: tuple[str, ...]

    def __init__(self, states: Any, dynamics: Any, *, parameters: Mapping[Any, Any] | None = None) -> None:
        names = read_names(states, "exosystem")
        if len(names) != 2:
            message = f"the exosystem must be planar, with 2 states, but has {len(names)} ({list_names(names)})"
            raise error_in("exosystem", None, message)
        values = read_values(parameters, "parameters")
        check_distinct({"exosystem": names, "parameters": tuple(values)})
        sources = tuple(read_list(dynamics, "the exosystem's dynamics"))
        formulas = read_dynamics(sources, names, Scope([*names, *values], is_open=True), "exosystem")
        vars(self).update(states=names, parameters=MappingProxyType(values), _sources=sources, **_split(formulas))

    def _bind(self, scope: Scope, parameters: Mapping[str, float]) -> Exosystem:
        """Read the dynamics again in a problem's scope, which settles what each name means."""
        formulas = read_dynamics(self._sources, self.states, scope, "exosystem")
        used: set[str] = set()
        for state, formula in zip(self.states, formulas, strict=True):
            names = {symbol.name for symbol in formula.expression.free_symbols}
            if foreign := sorted(names - {*self.states, *parameters}):
                raise error_in(
                    "exosystem",
                    state,
                    f"the exosystem's dynamics of {state} depend on the plant's {list_names(foreign)}. "
                    "An exosystem is autonomous: it may use only its own states and parameters.",
                )
            used |= names
        own = {name: value for name, value in parameters.items() if name in used}
        return self._replace(parameters=MappingProxyType(own), **_split(formulas))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Exosystem):
            return NotImplemented
        return (self.states, self.dynamics, self.parameters) == (other.states, other.dynamics, other.parameters)

    def __hash__(self) -> int:
        return hash((self.states, self.dynamics))

    def __getstate__(self) -> tuple[Any, ...]:
        return self.states, self._sources, dict(self.parameters)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Exosystem.__init__(self, state[0], state[1], parameters=state[2])

    def __repr__(self) -> str:
        values = f", parameters={dict(self.parameters)}" if self.parameters else ""
        return f"Exosystem(states={list(self.states)}, dynamics={[clip(t) for t in self._texts]}{values})"


class _SharedProgram:
    """The lowered equations, which do not depend on the parameters' values, and the lock that guards them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.program: Any = None


class Problem(_Frozen):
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
            _split(rates),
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
        from .codegen.lowering import lower
        from .model import Model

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


def _split(formulas: Sequence[Formula]) -> dict[str, tuple[Any, ...]]:
    return {"dynamics": tuple(f.expression for f in formulas), "_texts": tuple(f.text for f in formulas)}
