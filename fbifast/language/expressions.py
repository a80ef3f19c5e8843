"""Checks the names, expressions and numbers that a user passes, whatever their Python type.

SymPy takes longer to import than most problems take to solve, so it is imported only to handle its own objects.
"""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..checks.names import normalise_name, quote
from ..codegen.lowering import Value
from ..errors import ProblemError
from .parameters import Parameters
from .parser import parse
from .places import error_in, located
from .scope import Scope
from .tree_builder import constant_of

if TYPE_CHECKING:
    import sympy

_DERIVATIVE = re.compile(
    r"[d∂](?P<order>\^?2|²)?\s*\(?(?P<over>\w+?)(?:\(t\))?\)?\s*/\s*[d∂]t(?:\^?2|²)?"
    r"|(?:d\s*/\s*dt|der|dot|diff|D)\s*[( ]\s*(?P<called>\w+)\s*(?:,\s*t\s*)?\)?"
    r"|(?P<primed>\w+)\s*(?P<primes>['’′″\"]+)(?:\(t\))?"
)


class Formula(NamedTuple):
    """An expression with the text it was parsed from.

    SymPy input is written as text and parsed too, so saving the text reproduces any expression exactly.
    """

    text: str
    term: Value

    @property
    def expression(self) -> sympy.Expr:
        """The same as a SymPy tree."""
        return expressions_of([self])[0]


def expressions_of(formulas: Sequence[Formula]) -> tuple[sympy.Expr, ...]:
    """Return the SymPy trees of formulas from one scope."""
    from .symbolic import to_sympy

    return to_sympy([formula.term for formula in formulas])


def is_sympy(item: Any, *classes: str) -> bool:
    """Whether `item` is an instance of one of SymPy's `classes`, or else of `Basic`."""
    if isinstance(item, str | float | int) or "sympy" not in sys.modules:
        return False
    import sympy

    return isinstance(item, tuple(getattr(sympy, name) for name in classes or ["Basic"]))


def read_list(items: Any, what: str) -> list[Any]:
    """Return the entries of a list, tuple, array or matrix with one row or column. A scalar is one entry."""
    if is_sympy(items, "MatrixExpr"):
        items = items.as_explicit()
    if isinstance(items, np.ndarray) or is_sympy(items, "MatrixBase", "NDimArray"):
        if sum(int(size) > 1 for size in items.shape) > 1:
            raise ProblemError(f"{what} must be one row or one column, but has the shape {items.shape}")
        return np.array(items.tolist(), dtype=object).ravel().tolist()
    if items is None or isinstance(items, Mapping | bytes) or (isinstance(items, Set) and not _is_keys(items)):
        raise ProblemError(f"{what} must be a list, in order, not {quote(items)}")
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def read_name(item: Any, time: str = "t") -> str:
    """Return the normalised name of a string, a SymPy symbol, or a SymPy function of time or its derivative."""
    name = str(item) if isinstance(item, str) else None
    if is_sympy(item):
        from .printing import symbol_name

        name = symbol_name(item, time)
    if name is None:
        raise ProblemError(f"a name must be a string or a SymPy symbol, not {quote(item)}")
    if name.isascii() and name.isidentifier():
        return name
    if rate := _DERIVATIVE.fullmatch(name.strip()):
        state = rate["over"] or rate["called"] or rate["primed"]
        if rate["order"] or rate["primes"] not in (None, "'", "’", "′"):
            raise ProblemError(
                f"{quote(name)} is a higher derivative. Give each derivative a state of its own: {state} with the "
                f"rate {state}_dot, and {state}_dot with the rate that you wrote."
            )
        raise ProblemError(
            f"{quote(name)} is a derivative. Write the state's own name, {quote(state)}: the expression that goes "
            "with it is its derivative."
        )
    return normalise_name(name)


def read_names(items: Any, section: str, time: str = "t") -> tuple[str, ...]:
    """Return a list of names, none of them repeated."""
    names: dict[str, None] = {}
    for item in read_list(items, section):
        try:
            name = read_name(item, time)
            if name in names:
                raise ProblemError(f"duplicate name {quote(name)}")
        except ProblemError as error:
            raise error_in(section, item if isinstance(item, str) else None, f"{section}: {error}") from None
        names[name] = None
    return tuple(names)


def read_mapping(items: Any, section: str, time: str = "t") -> dict[str, Any]:
    """Return a mapping with its names checked. `None` is an empty one."""
    if items is None:
        return {}
    if not isinstance(items, Mapping):
        raise error_in(section, None, f"{section} must map names to values, as a dict does, not {quote(items)}")
    return dict(zip(read_names(list(items), section, time), items.values(), strict=True))


def as_text(item: Any, scope: Scope) -> str:
    """Return a string, number or SymPy object as text in the names of `scope`."""
    if isinstance(item, str):
        return str(item)
    if is_sympy(item):
        from .printing import Printer

        return Printer(scope).write(item.as_expr() if item.is_Poly else item)
    return repr(_read_real(item)).removesuffix(".0")


def read_formula(item: Any, scope: Scope) -> Formula:
    """Return a string, number or SymPy object as a checked expression in the names of `scope`."""
    text = as_text(item, scope)
    return Formula(text, parse(text, scope))


def read_values(
    values: Any,
    section: str,
    *,
    declared: Iterable[str] = (),
    given: Mapping[str, float] | None = None,
    eulers: list[str] | None = None,
) -> dict[str, float]:
    """Return a mapping of names to numbers or constant expressions, which may use the `given` names.

    The mapping's own names and those `declared` hide the constants E and pi, as in any other expression. The
    places where a text has an undeclared E are added to `eulers`.
    """
    items = read_mapping(values, section)
    scope = Scope([*items, *declared], numbers=given)
    result = {}
    for name, item in items.items():
        before = scope.bare_eulers
        with located(place := f"{section}: value of {name}", section, name):
            result[name] = _read_constant(item, scope)
        if eulers is not None and scope.bare_eulers > before and isinstance(item, str):
            eulers.append(place)
    return result


def read_parameters(
    values: Any, others: Parameters | None = None, *, replacing: bool = False
) -> tuple[Parameters, list[str]]:
    """Return parameters, which may be formulas in one another, and the places where a text has an undeclared E.

    They may also use `others`. If `replacing`, they take the places of some of those; otherwise those are
    defaults, and come last.
    """
    items, base = read_mapping(values, "parameters"), others or Parameters({}, {})
    scope: Scope | None = None
    written: dict[str, float | str] = {}
    for name, item in items.items():
        with located(f"parameters: value of {name}", "parameters", name):
            if isinstance(item, str) or is_sympy(item):
                scope = scope or Scope([*items, *base.values])
                written[name] = as_text(item, scope)
            else:
                written[name] = _read_real(item)
    if replacing:
        parameters = base.changed(written)
    else:
        parameters = Parameters.parse(written | {n: item for n, item in base.written.items() if n not in written})
    return parameters, [f"parameters: value of {n}" for n in parameters.eulers if isinstance(items.get(n), str)]


def _read_constant(item: Any, scope: Scope) -> float:
    if not (isinstance(item, str) or is_sympy(item)):
        return _read_real(item)
    formula = read_formula(item, scope)
    value = constant_of(formula.term)
    if value is None:
        raise ProblemError(f"{quote(formula.text)} is not a constant. Give a value that uses no such name.")
    return value


def _read_real(item: Any) -> float:
    if isinstance(item, np.ndarray) and item.size == 1:
        item = item.item()
    if isinstance(item, bool) or not isinstance(item, numbers.Real | Decimal):
        raise ProblemError(f"expected a real number, a string or a SymPy expression, not {quote(item)}")
    try:
        value = float(item)
    except (OverflowError, ValueError):
        value = math.inf
    if not math.isfinite(value):
        raise ProblemError(f"{quote(item)} is not a finite number")
    return value


def _is_keys(items: Set[Any]) -> bool:
    """A dict's keys are a set, but an ordered one."""
    return isinstance(items, type({}.keys()))
