"""Straight-line code for a few outputs of a model: what the core interprets, and what a C export prints."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..codegen.program import SERIES_STAGES
from ..model.model import Model

_CODES = {name: code for code, name in enumerate(core.routine_operations())}
_ARITY = {"mul": 2, "div": 2, "atan2": 2, "select": 4}


class Step(NamedTuple):
    """One assignment to the register `target`, from the registers `operands` = (a, b, ...) and a constant c.

    "constant" is c, "scale" is c·a, "add" is b + c·a, and "pow" is a^c. "select" is its second, third or fourth
    operand as a is positive, zero or negative, and NaN if a is. Any other operation is the function of that name.
    """

    operation: str
    target: int
    operands: tuple[int, ...]
    constant: float = 0.0


@dataclass(frozen=True)
class Routine:
    """Steps on `registers` numbers. The first `inputs` of them are given, and those at `outputs` are the result."""

    inputs: int
    registers: int
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    def interpreter(self) -> core.Interpreter:
        table = [(_CODES[step.operation], step.target, *step.operands, 0, 0, 0, 0)[:6] for step in self.steps]
        constants = [step.constant for step in self.steps]
        return core.Interpreter(self.inputs, self.registers, table, constants, self.outputs)

    def __call__(self, points: Array) -> Array:
        """The outputs, (..., outputs), at (..., inputs)."""
        values = self.interpreter().evaluate(points.reshape(-1, self.inputs))
        return values.reshape(*points.shape[:-1], len(self.outputs))


class RoutineWriter:
    """Gathers steps. Registers 0 to `inputs` − 1 are the inputs, and each step has a new one."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self._steps: list[Step] = []

    def _add(self, operation: str, operands: Iterable[int], constant: float = 0.0) -> int:
        target = self.inputs + len(self._steps)
        self._steps.append(Step(operation, target, tuple(operands), constant))
        return target

    def combine(self, weights: Iterable[float], registers: Iterable[int], offset: float = 0.0) -> int:
        """The register that holds offset + Σ weight·register."""
        terms = [(float(weight), register) for weight, register in zip(weights, registers, strict=True) if weight]
        terms.sort(key=lambda term: term[0] != 1)
        if offset or not terms:
            total = self._add("constant", (), float(offset))
        else:
            weight, total = terms.pop(0)
            total = total if weight == 1 else self._add("scale", (total,), weight)
        for weight, register in terms:
            total = self._add("add", (register, total), weight)
        return total

    def call(self, model: Model, unknowns: Sequence[int], w: Sequence[int]) -> tuple[list[int], list[int]]:
        """The registers of a model's rows and of its field, given those of w and of its first unknowns."""
        layout, count, constants = model.program.layout, model.program.unknowns, model.constants.tolist()
        given = [*w, *unknowns, *[self.combine((), ())] * (count - len(unknowns))]
        place = {layout.one: self.combine((), (), 1.0), **dict(enumerate(given, layout.w))}
        for stage in SERIES_STAGES:
            for operation, targets, starts, operands, first in model.program.stages[stage]:
                for node, target in enumerate(targets.tolist()):
                    own = operands[starts[node] : starts[node + 1]].tolist()
                    if operation == "linear":
                        terms = dict(zip(own, constants[first + starts[node] : first + starts[node + 1]], strict=True))
                        offset = terms.pop(layout.one, 0.0)
                        place[target] = self.combine(terms.values(), map(place.__getitem__, terms), offset)
                    else:
                        arguments = [place[slot] for slot in own[: _ARITY.get(operation, 1)]]
                        exponent = constants[first + node] if operation == "pow" else 0.0
                        place[target] = self._add(operation, arguments, exponent)
        return [place[layout.rows + i] for i in range(count)], [place[layout.field + i] for i in range(len(w))]

    def finish(self, outputs: Iterable[int]) -> Routine:
        """The routine with only the steps that these registers need."""
        outputs = tuple(outputs)
        needed = set(outputs)
        for step in reversed(self._steps):
            if step.target in needed:
                needed.update(step.operands)
        number = {register: register for register in range(self.inputs)}
        steps = []
        for operation, target, operands, constant in self._steps:
            if target in needed:
                number[target] = len(number)
                steps.append(Step(operation, number[target], tuple(number[i] for i in operands), constant))
        return Routine(self.inputs, len(number), tuple(steps), tuple(number[i] for i in outputs))


def field_routine(model: Model) -> Routine:
    """w ↦ s(w)."""
    writer = RoutineWriter(len(model.exogenous))
    return writer.finish(writer.call(model, (), range(writer.inputs))[1])


def rows_routine(model: Model, count: int) -> Routine:
    """(x, w) ↦ the first rows of a model, which do not depend on its other unknowns."""
    n = len(model.states)
    writer = RoutineWriter(n + len(model.exogenous))
    return writer.finish(writer.call(model, range(n), range(n, writer.inputs))[0][:count])


def plant_routine(model: Model) -> Routine:
    """(x, w, u, hidden rates) ↦ (x', w', errors, the residuals of the hidden rows)."""
    n, q = len(model.states), len(model.exogenous)
    writer = RoutineWriter(model.program.unknowns + q)
    rows, field = writer.call(model, [*range(n), *range(n + q, writer.inputs)], range(n, n + q))
    return writer.finish(rows[:n] + field + rows[n:])


def flow(field: Routine, starts: Array, steps: Array | float, count: int, substeps: int) -> Array:
    """w after 0 to `count` steps from each of `starts` (k, q), as (k, count + 1, q). Each has its own step."""
    rows = np.column_stack([starts, np.broadcast_to(steps, len(starts))])
    later = field.interpreter().flow(rows, count, substeps).reshape(len(starts), count, field.inputs)
    return np.concatenate([starts[:, None], later], axis=1)
