"""Finds out whether a problem is odd, in which case half of each orbit gives the other half."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array
from ...codegen.program import SERIES_STAGES, Group
from ...model.linearization import Linearization

# What is known of a slot when x and w change sign. Zero is both, and most slots of most problems are neither.
_EVEN, _ODD = 1, 2
_PRODUCT = np.array([[0, 0, 0, 3], [0, 1, 2, 3], [0, 2, 1, 3], [3, 3, 3, 3]], dtype=np.int8)
_ODD_FUNCTIONS = frozenset({"sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh"})
_EVEN_FUNCTIONS = frozenset({"cos", "cosh"})


def _parities(group: Group, known: NDArray[np.int8], constants: Array) -> NDArray[np.int8]:
    operands, starts = known[group.operands], group.starts[:-1]
    first = operands[starts]
    if group.operation == "linear":
        absent = constants[group.first_constant :][: len(operands)] == 0
        return np.bitwise_and.reduceat(np.where(absent, _EVEN | _ODD, operands), starts)
    if group.operation in ("mul", "div"):
        return _PRODUCT[first, operands[starts + 1]]
    if group.operation in _ODD_FUNCTIONS:
        return first
    if group.operation in _EVEN_FUNCTIONS:
        return np.minimum(first, _EVEN)
    if group.operation == "select":
        return (operands[starts + 1] & operands[starts + 2] & operands[starts + 3]) * (first & _EVEN)
    if group.operation == "atan2":
        return first & operands[starts + 1] & _EVEN
    return first & _EVEN


def is_odd(linear: Linearization) -> bool:
    """Whether the way that they are written shows F(−x, −w) = −F(x, w) and s(−w) = −s(w).

    No test on samples would do: it could miss a narrow feature on one side.
    """
    if linear.origin.any() or linear.centre.any():
        return False
    program, layout = linear.model.program, linear.model.program.layout
    known = np.zeros(layout.slots, dtype=np.int8)
    known[layout.one], known[layout.w : layout.x + program.unknowns] = _EVEN, _ODD
    for stage in SERIES_STAGES:
        for group in program.stages[stage]:
            known[group.targets] = _parities(group, known, linear.model.constants)
    return bool((known[layout.field : layout.rows + program.unknowns] & _ODD).all())
