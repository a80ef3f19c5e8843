"""Runs a program at order 0 with NumPy: values and first derivatives, with no compiler."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .program import SERIES_STAGES, Group, Program
from .scalars import FUNCTIONS, select

Array = NDArray[np.float64]

_BINARY = {"mul": np.multiply, "div": np.divide, "atan2": np.arctan2}


def run_group(group: Group, constants: Array, slots: Array) -> Array:
    """The values of a group's nodes, (nodes, points)."""
    operation, targets, starts, operands, first = group
    if operation in ("linear", "size"):
        terms = constants[first : first + len(operands), None] * slots.take(operands, axis=0)
        return np.add.reduceat(np.abs(terms) if operation == "size" else terms, starts[:-1])
    arity = starts[1]
    argument = slots.take(operands[::arity], axis=0)
    if operation in _BINARY:
        return _BINARY[operation](argument, slots.take(operands[1::arity], axis=0))
    if operation == "select":
        return select(argument, *(slots[operands[branch::arity]] for branch in (1, 2, 3)))
    if operation == "floor":
        return np.floor(argument)
    if operation == "pow":
        return argument ** constants[first : first + len(targets), None]
    return FUNCTIONS[operation](argument)


def run(program: Program, constants: Array, stages: Iterable[str], x: Array | float, w: Array) -> Array:
    """Every slot, (slots, points), after `stages` at x (unknowns, points) and w (q, points).

    Outside a function's domain the result is NaN, without a warning.
    """
    layout = program.layout
    slots = np.empty((program.all_slots, w.shape[1]))
    slots[layout.one] = 1.0
    slots[layout.w : layout.x] = w
    slots[layout.x : layout.x + program.unknowns] = x
    with np.errstate(all="ignore"):
        for stage in stages:
            for group in program.stages[stage]:
                slots[group.targets] = run_group(group, constants, slots)
    return slots


def in_use(program: Program, slots: Array) -> NDArray[np.bool_]:
    """Which slots, (slots, ...), of the series' stages s and F are computed from, on the branches that are taken."""
    layout, used = program.layout, np.zeros(slots.shape, dtype=bool)
    used[layout.field : layout.rows + program.unknowns] = True
    for stage in reversed(SERIES_STAGES):
        for operation, targets, starts, operands, _ in reversed(program.stages[stage]):
            wanted = np.repeat(used[targets], np.diff(starts), axis=0)
            if operation == "select":
                switch = slots[operands[::4]]
                for branch, taken in enumerate((switch > 0, switch == 0, switch < 0), 1):
                    wanted[branch::4] &= taken
            np.logical_or.at(used, operands, wanted)
    return used
