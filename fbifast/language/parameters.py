"""A problem's parameters: numbers, and formulas in the others. Built extensions embed this, so it uses no SymPy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..checks.names import require_parameter
from ..errors import ProblemError
from .ordering import in_order_of_use
from .parser import parse
from .places import located
from .scope import Scope
from .tokens import words_in
from .tree_builder import constant_of, rebuild


@dataclass(frozen=True)
class Parameters:
    """Checked parameters, in the order in which a program takes them.

    Attributes:
        values: The number of each.
        formulas: The text of each that depends on others.
        eulers: The names of those that were just read and hold an undeclared E.
    """

    values: Mapping[str, float]
    formulas: Mapping[str, str]
    eulers: tuple[str, ...] = ()

    @classmethod
    def parse(cls, written: Mapping[str, float | str]) -> Parameters:
        """Return the parameters that finite numbers and texts give, under names that are already normalised."""
        texts = {name: item for name, item in written.items() if isinstance(item, str)}
        values = {name: 0.0 if name in texts else float(item) for name, item in written.items()}
        scope, formulas, eulers = Scope(written if texts else ()), {}, []
        for name in in_order_of_use(texts, "parameters") if texts else ():
            before = scope.bare_eulers
            with located(f"parameters: value of {name}", "parameters", name):
                expression = parse(texts[name], scope)
                if constant_of(expression) is None:
                    formulas[name] = texts[name]
                    (expression,) = rebuild([expression], values)
                if isinstance(expression, ProblemError):
                    used = (
                        f"{word} = {values[word]:g}" for word in dict.fromkeys(words_in(texts[name])) if word in values
                    )
                    raise ProblemError(f"{expression}, with {', '.join(used)}")
                values[name] = constant_of(expression) or 0.0
            eulers += [name] * (scope.bare_eulers > before)
        return cls(values, formulas, tuple(eulers))

    @property
    def written(self) -> dict[str, float | str]:
        """What `parse` makes these from."""
        return {**self.values, **self.formulas}

    def changed(self, changes: Mapping[str, float | str]) -> Parameters:
        """Return these with some replaced. The others that depend on them move too."""
        for name in changes:
            require_parameter(name, self.values)
        return self.parse({**self.written, **changes})

    def needed_for(self, names: Iterable[str]) -> Parameters:
        """Return those among `names`, and those on which they depend."""
        needed, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) in self.values and name not in needed:
                needed.add(name)
                pending += words_in(self.formulas.get(name, ""))
        return Parameters(
            {name: value for name, value in self.values.items() if name in needed},
            {name: text for name, text in self.formulas.items() if name in needed},
        )
