"""The system that generates references and disturbances."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import sympy

from ..checks.names import list_names
from ..language.expressions import error_in, read_list, read_names, read_values
from ..language.parser import Scope
from .declarations import check_distinct, dynamics_fields, read_dynamics
from .display import clip
from .frozen import Frozen


class Exosystem(Frozen):
    """The system w' = s(w) that generates references and disturbances.

    Args:
        states: The names of w.
        dynamics: The expressions of s(w). Any other name in them is a parameter.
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
        if not names:
            raise error_in("exosystem", None, "the exosystem needs at least one state")
        values = read_values(parameters, "parameters")
        check_distinct({"exosystem": names, "parameters": tuple(values)})
        sources = tuple(read_list(dynamics, "the exosystem's dynamics"))
        formulas = read_dynamics(sources, names, Scope([*names, *values], is_open=True), "exosystem")
        vars(self).update(
            states=names, parameters=MappingProxyType(values), _sources=sources, **dynamics_fields(formulas)
        )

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
        return self._replace(parameters=MappingProxyType(own), **dynamics_fields(formulas))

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
