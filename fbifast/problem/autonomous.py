"""The equations of an exosystem, which are read on their own and then again in each problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from ..checks.names import list_names
from ..language.declarations import check_distinct, read_rates
from ..language.equations import Entry, read_entries, read_equations
from ..language.expressions import Formula, as_text, expressions_of, read_mapping, read_names, read_parameters
from ..language.parameters import Parameters
from ..language.places import error_in
from ..language.scope import Scope
from ..language.tokens import words_in
from ..language.tree_builder import names_in
from ..model.model import Model
from .frozen import Frozen

if TYPE_CHECKING:
    import sympy


class AutonomousSystem(Frozen):
    """w' = s(w), with named signals in w. Any name in it that it does not declare is a parameter.

    Attributes:
        states: The names of w.
        definitions: The text of each signal, which a problem's equations may use by name.
    """

    states: tuple[str, ...]
    definitions: Mapping[str, str]
    _parameters: Parameters
    _sources: tuple[Any, ...]
    _formulas: tuple[Formula, ...]
    _eulers: tuple[str, ...]

    def __init__(
        self,
        states: Any,
        dynamics: Any,
        *,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
    ) -> None:
        names = read_names(states, "exosystem")
        if not names:
            raise error_in("exosystem", None, "the exosystem needs at least one state")
        given, eulers = read_parameters(parameters)
        signals = read_mapping(definitions, "signals")
        check_distinct({"exosystem": names, "signals": signals, "parameters": given.values})
        sources = tuple(read_rates(dynamics, names, "exosystem"))
        scope = Scope([*names, *given.values, *signals], is_open=True, varying=names)
        reading = read_entries(
            [Entry(item, "exosystem", (name,)) for name, item in zip(names, sources, strict=True)],
            {name: Entry(as_text(item, scope), "signals", (name,)) for name, item in signals.items()},
            scope,
        )
        vars(self).update(
            states=names,
            definitions=MappingProxyType(reading.definitions),
            _parameters=given,
            _sources=sources,
            _formulas=tuple(reading.formulas),
            _eulers=tuple(eulers),
        )

    @cached_property
    def dynamics(self) -> tuple[sympy.Expr, ...]:
        """The time derivative of each state, as SymPy expressions."""
        return expressions_of(self._formulas)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter."""
        return MappingProxyType(self._parameters.values)

    @property
    def _texts(self) -> tuple[str, ...]:
        return tuple(formula.text for formula in self._formulas)

    def _bind(self, formulas: Sequence[Formula], parameters: Parameters, definitions: Mapping[str, str]) -> Self:
        """Return the system as a problem with these `definitions` has read it, which settles what each name means."""
        used = {word for text in self.definitions.values() for word in words_in(text)}
        for state, formula in zip(self.states, formulas, strict=True):
            names = names_in([formula.term])
            if foreign := sorted(names.difference(self.states, parameters.values)):
                raise error_in(
                    "exosystem",
                    state,
                    f"the exosystem's dynamics of {state} depend on the plant's {list_names(foreign)}. "
                    "An exosystem is autonomous: it may use only its own states and parameters.",
                )
            used |= names
        bound = self._replace(_formulas=tuple(formulas), _parameters=parameters.needed_for(used), _eulers=())
        vars(bound).pop("dynamics", None)
        # It must still make sense apart from the problem, so what it borrows from there is put in.
        borrows = definitions and any(word in definitions for text in bound._texts for word in words_in(text))
        return bound._replace(_sources=bound.dynamics) if borrows else bound

    def _with_parameters(self, parameters: Parameters) -> Self:
        return self._replace(_parameters=parameters.needed_for(self._parameters.values))

    def _model(self) -> Model:
        """The field as a model's exosystem, beside one state that does nothing."""
        equations = read_equations(
            states=("",),
            exogenous=self.states,
            parameters=tuple(self.parameters),
            definitions={},
            signals=self.definitions,
            mass={},
            rates=["0"],
            exogenous_rates=self._sources,
        )
        return Model(equations.lowered(self.parameters)[0], ("",), (), self.states, dict(self.parameters), {})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AutonomousSystem):
            return NotImplemented
        return all(
            getattr(self, name) == getattr(other, name) for name in ("states", "parameters", "definitions", "dynamics")
        )

    def __hash__(self) -> int:
        return hash((self.states, self.dynamics))
