"""The one reader of a system's equations, M x' = f and e = h with their definitions, and their lowering."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..codegen import lowering
from ..codegen.lowering import Term, Value
from ..codegen.program import Program
from ..errors import ProblemError
from .expressions import Formula, as_text, is_sympy
from .mass_matrix import Rows
from .ordering import in_order_of_use
from .parser import parse
from .places import error_in
from .scope import Scope
from .tree_builder import constant_of, rebuild

_PLACES = {
    "dynamics": "dynamics of {}",
    "exosystem": "the exosystem's dynamics of {}",
    "definitions": "definition of {}",
    "signals": "signal {}",
    "mass_matrix": "mass_matrix, row of {}, column of {}",
}


class Entry(NamedTuple):
    """An expression as the user gave it, with its section and its place there."""

    item: Any
    section: str
    keys: tuple[Any, ...]

    @property
    def place(self) -> str:
        if self.section in _PLACES:
            return _PLACES[self.section].format(*self.keys)
        return f"{self.section}[{self.keys[0]}]"

    def blame(self, error: ProblemError) -> ProblemError:
        key = self.keys[0]
        return error_in(self.section, key if isinstance(key, str) else None, f"{self.place}: {error}")


class Reading(NamedTuple):
    """What `read_entries` found.

    Attributes:
        formulas: One for each entry.
        definitions: The text of each definition, and then of each name made up for what SymPy's trees repeat.
        eulers: The places where a text has an undeclared E.
    """

    formulas: list[Formula]
    definitions: dict[str, str]
    eulers: list[str]


def read_entries(entries: Sequence[Entry], definitions: Mapping[str, Entry], scope: Scope) -> Reading:
    """Read expressions, and definitions that they and one another may use. `scope` must declare the latter."""
    texts, made_up = _spell([*definitions.values(), *entries], scope)
    sources = dict(zip(definitions, texts, strict=False)) | made_up
    eulers = []

    def read(entry: Entry, text: str) -> Formula:
        before = scope.bare_eulers
        try:
            formula = Formula(text, parse(text, scope))
        except ProblemError as error:
            raise entry.blame(error) from None
        if scope.bare_eulers > before and isinstance(entry.item, str) and entry.section != "signals":
            eulers.append(entry.place)
        return formula

    for name in in_order_of_use(sources, "definitions") if sources else ():
        entry = definitions.get(name) or Entry(None, "definitions", (name,))
        scope.declared[name] = scope.builder.named(read(entry, sources[name]).term)
    return Reading(list(map(read, entries, texts[len(definitions) :])), sources, eulers)


def _spell(entries: Sequence[Entry], scope: Scope) -> tuple[list[str], dict[str, str]]:
    """The text of each entry, and of the names that are made up in them. An exosystem has no use of such names."""
    trees = {
        place: entry.item.as_expr() if entry.item.is_Poly else entry.item
        for place, entry in enumerate(entries)
        if is_sympy(entry.item) and entry.section != "exosystem"
    }
    if trees:
        from .printing import Printer

        printer = Printer(scope, list(trees.values()))
    texts = []
    for place, entry in enumerate(entries):
        try:
            texts.append(printer.write(trees[place]) if place in trees else as_text(entry.item, scope))
        except ProblemError as error:
            raise entry.blame(error) from None
    return texts, printer.definitions if trees else {}


@dataclass(frozen=True, eq=False)
class Equations:
    """Checked equations, which hold for any values of their parameters.

    Attributes:
        definitions: The text of each name that stands for an expression, other than the exosystem's signals.
        mass: The rows of M that differ from the identity's, without their zeros.
        exogenous_rates: The time derivative of each exogenous variable.
        has_switches: Whether any text calls a non-smooth function.
        eulers: The places where a text has an undeclared E.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    exogenous: tuple[str, ...]
    parameters: tuple[str, ...]
    definitions: Mapping[str, str]
    mass: Mapping[int, Mapping[int, Formula]]
    rates: tuple[Formula, ...]
    errors: tuple[Formula, ...]
    exogenous_rates: tuple[Formula, ...]
    has_switches: bool = False
    eulers: tuple[str, ...] = ()
    _programs: dict[tuple[int, ...], Program] = field(default_factory=dict, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def mass_terms(self) -> dict[int, dict[int, Value]]:
        return {i: {j: entry.term for j, entry in row.items()} for i, row in self.mass.items()}

    def of_outputs(
        self, items: Sequence[Any], what: str, signals: Mapping[str, str]
    ) -> tuple[tuple[str, ...], Equations]:
        """Return the texts of further expressions in these names, and equations that have them as their first rows.

        Zero rows, or inputs that nothing uses, make those square.
        """
        variables = (*self.states, *self.inputs, *self.exogenous)
        named = {name: Entry(text, "signals", (name,)) for name, text in {**signals, **self.definitions}.items()}
        scope = Scope([*variables, *self.parameters, *named], varying=variables)
        reading = read_entries([Entry(item, what, (index,)) for index, item in enumerate(items)], named, scope)
        spare, zero = len(items) - len(self.states) - len(self.inputs), Formula("0", 0.0)
        return tuple(formula.text for formula in reading.formulas), replace(
            self,
            inputs=self.inputs + tuple(f"unused {index}" for index in range(spare)),
            mass={},
            rates=(*reading.formulas, *[zero] * -spare),
            errors=(),
            exogenous_rates=(zero,) * len(self.exogenous),
            eulers=tuple(reading.eulers),
        )

    def lowered(self, values: Mapping[str, float]) -> tuple[Program, tuple[str, ...]]:
        """Return the program, and the states whose rates are its hidden unknowns.

        The program depends on the parameters' values only through which of M's diagonal entries vanish.
        """
        hidden = self._hidden_rows(values) if self.mass else ()
        with self._lock:
            if hidden not in self._programs:
                self._programs[hidden] = lowering.lower(
                    unknowns=self.states + self.inputs,
                    exogenous=self.exogenous,
                    parameters=self.parameters,
                    rows=[formula.term for formula in self.rates + self.errors],
                    field=[formula.term for formula in self.exogenous_rates],
                    mass=self.mass_terms,
                    hidden=hidden,
                )
        return self._programs[hidden], tuple(self.states[row] for row in hidden)

    def _hidden_rows(self, values: Mapping[str, float]) -> tuple[int, ...]:
        """All the rows of M but those that can be divided by a constant on the diagonal.

        Solution files hold the hidden unknowns in this order, so the rule is part of their format.
        """
        diagonal = {i: row[i].term for i, row in self.mass.items() if row.keys() == {i}}
        entries = dict(zip(diagonal, rebuild(list(diagonal.values()), values), strict=True))
        divided = {i for i, entry in entries.items() if not isinstance(entry, ProblemError) and constant_of(entry)}
        return tuple(i for i in self.mass if i not in divided)


def read_equations(
    *,
    states: tuple[str, ...],
    inputs: tuple[str, ...] = (),
    exogenous: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: Mapping[str, Any],
    signals: Mapping[str, str] | None = None,
    mass: Rows,
    rates: Sequence[Any],
    errors: Sequence[Any] = (),
    exogenous_rates: Sequence[Any],
    time: str | None = None,
) -> Equations:
    """Read expressions of any type in names that are known to be valid and distinct.

    `time` names the exogenous variable that is the time, if one is.
    """
    named = {name: Entry(text, "signals", (name,)) for name, text in (signals or {}).items()}
    named |= {name: Entry(item, "definitions", (name,)) for name, item in definitions.items()}
    variables = (*states, *inputs, *exogenous)
    scope = Scope([*variables, *parameters, *named], varying=set(variables) - {time}, time=time or "t")
    sections = [
        [Entry(item, "dynamics", (state,)) for state, item in zip(states, rates, strict=True)],
        [Entry(item, "errors", (index,)) for index, item in enumerate(errors)],
        [Entry(item, "exosystem", (state,)) for state, item in zip(exogenous, exogenous_rates, strict=True)],
        [Entry(item, "mass_matrix", (states[i], states[j])) for i, row in mass.items() for j, item in row.items()],
    ]
    reading = read_entries([entry for section in sections for entry in section], named, scope)
    formulas = iter(reading.formulas)
    own_rates, own_errors, field_rates = (tuple(next(formulas) for _ in section) for section in sections[:3])
    rows = {i: {j: entry for j in row if (entry := next(formulas)).term != 0} for i, row in mass.items()}
    return Equations(
        states,
        inputs,
        exogenous,
        parameters,
        {name: text for name, text in reading.definitions.items() if name not in (signals or ())},
        {i: row for i, row in rows.items() if not _is_identity(i, row)},
        own_rates,
        own_errors,
        field_rates,
        scope.has_switches,
        tuple(reading.eulers),
    )


def _is_identity(place: int, row: Mapping[int, Formula]) -> bool:
    return row.keys() == {place} and type(row[place].term) is not Term and row[place].term == 1
