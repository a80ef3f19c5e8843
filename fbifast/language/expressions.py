"""Checks the names, expressions and numbers that a user passes, whatever their Python type."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..checks.names import normalise_name, quote
from ..errors import ProblemError
from .parser import Scope, parse
from .printing import symbol_name, write


class Formula(NamedTuple):
    """An expression with the text it was parsed from.

    SymPy input is written as text and parsed too, so saving the text reproduces any expression exactly.
    """

    text: str
    expression: sympy.Expr


@contextmanager
def located(description: str, section: str, key: str | None = None) -> Iterator[None]:
    """Start the message of a `ProblemError` with `description`, and record the part it concerns."""
    try:
        yield
    except ProblemError as error:
        raise error_in(section, key, f"{description}: {error}") from None


def error_in(section: str, key: str | None, message: str) -> ProblemError:
    """Return an error whose `location` lets a file reader find the line."""
    error = ProblemError(message)
    vars(error)["location"] = (section, key)
    return error


def read_list(items: Any, what: str) -> list[Any]:
    """Return the entries of a list, tuple, array or matrix with one row or column. A scalar is one entry."""
    if isinstance(items, sympy.MatrixExpr):
        items = items.as_explicit()
    if isinstance(items, np.ndarray | sympy.MatrixBase | sympy.NDimArray):
        if sum(int(size) > 1 for size in items.shape) > 1:
            raise ProblemError(f"{what} must be one row or one column, but has the shape {items.shape}")
        return np.array(items.tolist(), dtype=object).ravel().tolist()
    if items is None or isinstance(items, Mapping | bytes) or (isinstance(items, Set) and not _is_keys(items)):
        raise ProblemError(f"{what} must be a list, in order, not {quote(items)}")
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def read_name(item: Any) -> str:
    """Return the normalised name of a string or SymPy symbol."""
    name = str(item) if isinstance(item, str) else symbol_name(item)
    if name is None:
        raise ProblemError(f"a name must be a string or a SymPy symbol, not {quote(item)}")
    return normalise_name(name)


def read_names(items: Any, section: str) -> tuple[str, ...]:
    """Return a list of names, none of them repeated."""
    names: dict[str, None] = {}
    for item in read_list(items, section):
        with located(section, section, item if isinstance(item, str) else None):
            name = read_name(item)
            if name in names:
                raise ProblemError(f"duplicate name {quote(name)}")
        names[name] = None
    return tuple(names)


def read_formula(item: Any, scope: Scope) -> Formula:
    """Return a string, number or SymPy object as a checked expression in the names of `scope`."""
    if isinstance(item, str):
        text = str(item)
    elif isinstance(item, sympy.Poly):
        text = write(item.as_expr(), scope)
    elif isinstance(item, sympy.Basic):
        text = write(item, scope)
    else:
        text = repr(_read_real(item)).removesuffix(".0")
    return Formula(text, parse(text, scope))


def read_values(
    values: Any, section: str, *, declared: Iterable[str] = (), given: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Return a mapping of names to numbers or constant expressions, which may use the `given` names.

    The mapping's own names and those `declared` hide the constants E and pi, as in any other expression.
    """
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise error_in(section, None, f"{section} must map names to values, as a dict does, not {quote(values)}")
    names = read_names(list(values), section)
    scope = Scope([*names, *declared], numbers=given)
    result = {}
    for name, item in zip(names, values.values(), strict=True):
        with located(f"{section}: value of {name}", section, name):
            result[name] = _read_constant(item, scope)
    return result


def _read_constant(item: Any, scope: Scope) -> float:
    if not isinstance(item, str | sympy.Basic):
        return _read_real(item)
    formula = read_formula(item, scope)
    value = scope.builder.constant(formula.expression)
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
