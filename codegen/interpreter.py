"""Runs a program at order 0 with NumPy: values and first derivatives, with no compiler."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .program import Group, Program
from .scalars import FUNCTIONS

Array = NDArray[np.float64]

_BINARY = {"mul": np.multiply, "div": np.divide, "atan2": np.arctan2}


def _run_group(group: Group, constants: Array, slots: Array) -> Array:
    operation, targets, starts, operands, first = group
    if operation in ("linear", "size"):
        terms = constants[first : first + len(operands), None] * slots[operands]
        return np.add.reduceat(np.abs(terms) if operation == "size" else terms, starts[:-1])
    arity = starts[1]
    argument = slots[operands[::arity]]
    if operation in _BINARY:
        return _BINARY[operation](argument, slots[operands[1::arity]])
    if operation == "pow":
        return argument ** constants[first : first + len(targets), None]
    return FUNCTIONS[operation](argument)


def run(program: Program, constants: Array, stages: Iterable[str], x: Array | float, w: Array) -> Array:
    """Every slot, (slots, points), after `stages` at x (unknowns, points) and w (2, points).

    Outside a function's domain the result is NaN, without a warning.
    """
    layout = program.layout
    slots = np.empty((program.all_slots, w.shape[1]))
    slots[layout.one] = 1.0
    slots[layout.w : layout.w + 2] = w
    slots[layout.x : layout.x + program.unknowns] = x
    with np.errstate(all="ignore"):
        for stage in stages:
            for group in program.stages[stage]:
                slots[group.targets] = _run_group(group, constants, slots)
    return slots
