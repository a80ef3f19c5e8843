"""Runs a small model at one point on Python floats, where NumPy's cost per call would outweigh the work."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks.arrays import Array
from ..codegen.program import SERIES_STAGES
from .model import Model

_BINARY = {"mul": operator.mul, "div": operator.truediv, "atan2": math.atan2, "pow": math.pow}
# NumPy runs a whole group of nodes in the time that Python takes for this many operands.
_OPERANDS_PER_GROUP = 40
_FETCH = -1

Step = tuple[Callable[..., float] | None, int, int, int | None, float]


def _chooser(above: int, at: int, below: int) -> Callable[[float], int]:
    """The slot of the branch that is taken. `int` raises for NaN."""
    return lambda switch: above if switch > 0 else below if switch < 0 else at + int(switch)


def _steps(model: Model) -> tuple[list[Step], list[float]]:
    """The program as steps (function, target, first, second, weight), and the slots that they start from.

    A step with no function adds weight·first to its target, or with `_FETCH` copies the slot whose number
    `first` holds.
    """
    slots = [0.0] * model.program.layout.slots
    slots[model.program.layout.one] = 1.0
    steps: list[Step] = []
    for stage in SERIES_STAGES:
        for operation, targets, starts, operands, first in model.program.stages[stage]:
            for node, target in enumerate(targets.tolist()):
                own = operands[starts[node] : starts[node + 1]].tolist()
                if operation == "linear":
                    weights = model.constants[first + starts[node] :][: len(own)].tolist()
                    steps += [(None, target, slot, None, c) for slot, c in zip(own, weights, strict=True)]
                elif operation == "pow":
                    steps.append((math.pow, target, own[0], len(slots), 0.0))
                    slots.append(float(model.constants[first + node]))
                elif operation == "select":
                    # The first step finds the slot of the branch, and the second fetches it.
                    steps += [(_chooser(*own[1:]), target, own[0], None, 0.0), (None, target, target, _FETCH, 0.0)]
                elif operation in _BINARY:
                    steps.append((_BINARY[operation], target, own[0], own[1], 0.0))
                else:
                    steps.append((getattr(math, operation), target, own[0], None, 0.0))
    return steps, slots


def rate_function(model: Model) -> Callable[[Array, Array], Array]:
    """(unknowns, w) ↦ (f, s) at one point, as `Model.evaluate` gives them."""
    layout, count = model.program.layout, model.program.unknowns
    wanted = [*range(layout.rows, layout.rows + len(model.states)), *range(layout.field, layout.rows)]
    indices, pick = np.array(wanted), operator.itemgetter(*wanted)

    def with_numpy(unknowns: Array, w: Array) -> Array:
        return model.slots(unknowns[:, None], w[:, None])[indices, 0]

    groups = [group for stage in SERIES_STAGES for group in model.program.stages[stage]]
    if sum(len(group.operands) for group in groups) > _OPERANDS_PER_GROUP * len(groups):
        return with_numpy
    steps, blank = _steps(model)

    def with_floats(unknowns: Array, w: Array) -> Array:
        slots: list[Any] = blank.copy()
        slots[layout.w : layout.x] = w.tolist()
        slots[layout.x : layout.x + count] = unknowns.tolist()
        try:
            for function, target, first, second, weight in steps:
                if function is None:
                    slots[target] = slots[target] + weight * slots[first] if second is None else slots[slots[first]]
                elif second is None:
                    slots[target] = function(slots[first])
                else:
                    slots[target] = function(slots[first], slots[second])
        except (ArithmeticError, ValueError):  # Python raises where NumPy gives NaN or infinity.
            return with_numpy(unknowns, w)
        return np.array(pick(slots))

    return with_floats
