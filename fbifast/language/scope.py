"""What each name in an expression means, and what to say of a name that means nothing."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping

from ..checks.names import list_names, normalise_name, quote, suggest
from ..codegen.lowering import Value
from ..errors import ProblemError
from .functions import CALLABLE
from .tree_builder import PI, Builder, E

CONSTANTS = {"pi": PI, "π": PI, "E": E}


class Scope:
    """The names that expressions may use.

    Args:
        names: Each stands for the symbol of that name.
        numbers: Further names, each of which stands for a number.
        is_open: Take any other name for a symbol too. An exosystem is read in this way before the
            problem that declares its parameters exists.
        varying: Those of `names` that `mod` and `floor` may not depend on: all but the time and the parameters.
        time: The name that SymPy's functions of time have as their argument, beside t.

    Attributes:
        literals: The value of each numeral that has been read.
        bare_eulers: How often E has been read as Euler's number, other than as the base of a power.
        has_switches: Whether a non-smooth function has been read.
    """

    def __init__(
        self,
        names: Iterable[str] = (),
        *,
        numbers: Mapping[str, float] | None = None,
        is_open: bool = False,
        varying: Iterable[str] = (),
        time: str = "t",
    ) -> None:
        self.builder = Builder()
        self.declared: dict[str, Value] = {name: self.builder.symbol(name) for name in names}
        self.declared.update((name, float(number)) for name, number in (numbers or {}).items())
        self.is_open, self.varying, self.time = is_open, frozenset(varying), time
        self.literals: dict[str, float] = {}
        self.bare_eulers = 0
        self.has_switches = False

    def symbol(self, text: str) -> Value:
        """Return what a declared name stands for."""
        name = normalise_name(text)
        if name not in self.declared:
            if not self.is_open:
                raise ProblemError(self._explain_undeclared(name))
            self.declared[name] = self.builder.symbol(name)
        return self.declared[name]

    def resolve(self, text: str) -> Value:
        """Return what a name stands for: a declaration comes before a built-in constant."""
        if text in self.declared:
            return self.declared[text]
        name = normalise_name(text)
        if name in self.declared or name not in CONSTANTS:
            return self.symbol(name)
        self.bare_eulers += name == "E"
        return CONSTANTS[name]

    def _explain_undeclared(self, name: str) -> str:
        if name in CALLABLE:
            return f"undeclared symbol {quote(name)}: it is a function. Write {name}(x), and its square {name}(x)^2."
        halves = ((name[:cut], name[cut:]) for cut in range(1, min(len(name), 40)))
        split = next((f"{a}*{b}" for a, b in halves if a in self.declared and b in self.declared), None)
        dotted = unicodedata.normalize("NFKC", f"{name[0]}\N{COMBINING DOT ABOVE}{name[1:]}")
        rates = (f"{name}_dot", f"{name}dot", f"d{name}", f"d{name}dt", f"d{name}_dt", dotted)
        if split:
            hint = f" Did you mean {split!r}?"
        elif name == "t":
            hint = " Time cannot appear here. Let the exosystem carry it, or give what depends on it as a signal."
        elif name == "e":
            hint = " Euler's number is E, and its powers are exp(x)."
        elif rate := next((rate for rate in rates if rate in self.varying), None):
            hint = f" If {rate} is meant as the derivative of {name}, write the state's own name, {name}, in its place."
        else:
            hint = suggest(name, [*self.declared, "pi"])
        known = f"Declared names: {list_names(self.declared)}." if self.declared else "Only numbers may stand here."
        return f"undeclared symbol {quote(name)}.{hint} {known}"
