"""Coefficients: plain numbers, or formulas in the parameters that are evaluated once per problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

# A run-time exponent below 2**EXPONENT_BITS that is a whole number is applied by repeated multiplication.
EXPONENT_BITS = 6

FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}


def select(switch: Any, above: Any, at: Any, below: Any) -> Any:
    """The branch that the sign of `switch` chooses, or NaN if it has none."""
    return np.where(switch > 0, above, np.where(switch < 0, below, np.where(switch == 0, at, np.nan)))


def _is_whole(exponent: float) -> bool:
    return 0 <= exponent < 2**EXPONENT_BITS and exponent == math.floor(exponent)


_OPERATIONS: dict[str, Callable[..., float]] = {
    **FUNCTIONS,
    "add": np.add,
    "mul": np.multiply,
    "pow": np.power,
    "atan2": np.arctan2,
    "select": select,
    "floor": np.floor,
    "is_whole": _is_whole,
    "bit": lambda exponent, place: _is_whole(exponent) and int(exponent) >> int(place) & 1,
}


class Register(NamedTuple):
    """A value known only at run time: the parameters come first, then one register per formula."""

    place: int


Scalar = float | Register
Formula = tuple[str, tuple[Scalar, ...]]


def _apply(operation: str, arguments: Sequence[float]) -> float:
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[operation](*arguments))


class Scalars:
    """Collects formulas, folding whatever is known already."""

    def __init__(self, parameters: int) -> None:
        self._parameters = parameters
        self.formulas: dict[Formula, Register] = {}

    def apply(self, operation: str, *arguments: Scalar) -> Scalar:
        numbers = [argument for argument in arguments if isinstance(argument, float)]
        if len(numbers) == len(arguments):
            return _apply(operation, numbers)
        fresh = Register(self._parameters + len(self.formulas))
        return self.formulas.setdefault((operation, arguments), fresh)

    def add(self, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(a, float) and isinstance(b, float):
            return a + b
        return self.apply("add", a, b)

    def mul(self, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        return b if a == 1.0 else a if b == 1.0 else self.apply("mul", a, b)


def evaluate(formulas: Sequence[Formula], parameters: Sequence[float]) -> list[float]:
    """The value of every register."""
    registers = list(parameters)
    for operation, arguments in formulas:
        values = [a if isinstance(a, float) else registers[a.place] for a in arguments]
        registers.append(_apply(operation, values))
    return registers
