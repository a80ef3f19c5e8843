"""A program's rows as a list of instructions, for the core to interpret at points and over intervals.

Unlike a kernel, a listing has an instruction for the side of each switch, which the core can hold.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..codegen.program import SERIES_STAGES, Indices, Program

# In the order of the core's enumeration.
OPERATIONS = (
    *("linear", "mul", "div", "atan2", "pick", "side", "floor"),
    *("sin", "cos", "tan", "exp", "sinh", "cosh", "tanh", "atan", "asinh"),
    *("asin", "acos", "atanh", "acosh", "log", "sqrt", "pow"),
)
_ARITY = {"mul": 2, "div": 2, "atan2": 2, "select": 4}
ONE, TIME, VARIABLES = 0, 1, 2
# A coefficient is a factor times one of the program's constants, or alone if the place is −1.
_Coefficient = tuple[float, int]
_UNIT = (1.0, -1)


class Instructions(NamedTuple):
    """Slots hold one, the time, the variables, and then each instruction's result.

    The variables are the unknowns, then the side of each switch of the state. Instructions and switches of the
    time alone come first. "pick" takes a side, and the values above, at and below it.

    Attributes:
        timed, timed_switches: How many instructions and switches depend on the time alone.
        starts: Where each instruction's `operands` start.
        factors, sources: Each operand's coefficient is its factor times this constant of the program, if any.
        switch_of: The switch that each "side", "floor" and "pick" belongs to.
        switch_places, jumps, terms: Each switch's instruction, whether a row may jump there, and its name.
        rows: The slot of each row, and then of the function of each switch of the state.
        is_curved: Whether any instruction could hide a pulse between samples.
    """

    states: int
    unknowns: int
    timed: int
    timed_switches: int
    operations: Indices
    starts: Indices
    operands: Indices
    factors: Array
    sources: Indices
    switch_of: Indices
    switch_places: Indices
    jumps: Indices
    terms: tuple[str, ...]
    rows: Indices
    is_curved: bool


class _Node(NamedTuple):
    operation: str
    arguments: tuple[int, ...] = ()
    coefficients: tuple[_Coefficient, ...] = ()


def _program_nodes(program: Program) -> Iterator[tuple[int, _Node]]:
    """Each slot of the series' stages with what computes it, in running order, without the slopes."""
    literals, varying = program.literals.tolist(), {place for place, _ in program.run_time}

    def coefficient(place: int) -> _Coefficient:
        return (1.0, place) if place in varying else (literals[place], -1)

    for stage in SERIES_STAGES:
        for operation, targets, starts, operands, first in program.stages[stage]:
            bounds, slots = starts.tolist(), operands.tolist()
            for i, target in enumerate(targets.tolist()):
                start = bounds[i]
                stop = bounds[i + 1] if operation == "linear" else start + _ARITY.get(operation, 1)
                places = range(start, stop) if operation == "linear" else [i] * (operation == "pow")
                yield target, _Node(operation, tuple(slots[start:stop]), tuple(coefficient(first + k) for k in places))


class _Builder:
    """Shares equal switches, and uncovers those that are written as the root of a square."""

    def __init__(self, unknowns: int) -> None:
        self.nodes = [_Node("input")] * (VARIABLES + unknowns)
        self.moving = [False, False] + [True] * unknowns
        self.terms: dict[int, str] = {}
        self.jumps: set[int] = set()
        self._sides: dict[object, tuple[int, float]] = {}
        # The argument of each |g|, and the denominator of each 1/|g|.
        self._magnitudes: dict[int, int] = {}
        self._reciprocals: dict[int, int] = {}

    def add(self, operation: str, arguments: Sequence[int], coefficients: Sequence[_Coefficient] = ()) -> int:
        self.nodes.append(_Node(operation, tuple(arguments), tuple(coefficients)))
        self.moving.append(any([self.moving[argument] for argument in arguments]))
        return len(self.nodes) - 1

    def times(self, factor: float, node: int) -> int:
        return self.add("linear", [node], [(factor, -1)])

    def select(self, function: int, above: int, at: int, below: int, term: str, *, jumps: bool) -> int:
        """Functions that are multiples of one another share a side, so that they switch and slide as one."""
        operation, arguments, coefficients = self.nodes[function]
        terms = sorted(zip(arguments, coefficients, strict=True)) if operation == "linear" else [(function, _UNIT)]
        lead = next((factor for _, (factor, source) in terms if source < 0 and factor), 1.0)
        key = tuple((node, factor / lead, source) for node, (factor, source) in terms)
        if key not in self._sides:
            self._sides[key] = self.add("side", [function]), lead
        side, first_lead = self._sides[key]
        if side not in self.terms or (jumps and side not in self.jumps):
            self.terms[side] = term
        if jumps:
            self.jumps.add(side)
        return self.add("pick", [side, above, at, below] if lead * first_lead > 0 else [side, below, at, above])

    def magnitude(self, node: int, term: str) -> int:
        result = self.select(node, node, self.times(0.0, ONE), self.times(-1.0, node), term, jumps=False)
        self._magnitudes[result] = node
        return result

    def quotient(self, above: int, below: int) -> int:
        """g/|g| and |g|/g are the sign of g, which has a value at zero and can slide."""
        for product, other in ((above, below), (below, above)):
            operation, factors, _ = self.nodes[product]
            pairs = [(product, ONE), *([factors, factors[::-1]] if operation == "mul" else [])]
            for factor, rest in pairs:
                function = factor if self._magnitudes.get(other) == factor else other
                if self._magnitudes.get(other) == factor or self._magnitudes.get(factor) == other:
                    term = self.terms[self.nodes[other if function == factor else factor].arguments[0]]
                    sign = self.select(function, ONE, self.times(0.0, ONE), self.times(-1.0, ONE), term, jumps=True)
                    return self.add("mul" if product == above else "div", [sign, rest])
        result = self.add("div", [above, below])
        if above == ONE and below in self._magnitudes:
            self._reciprocals[result] = below
        return result

    def translate(self, node: _Node, kind: str, term: str) -> int:
        operation, arguments, coefficients = node
        if operation == "select":
            function, above, at, below = arguments
            if kind == "kink" and above == function and self._is_negative(below, function):
                return self.magnitude(function, term)
            return self.select(function, above, at, below, term, jumps=kind == "jump")
        if operation == "div":
            return self.quotient(*arguments)
        if operation == "mul":
            for this, other in (arguments, arguments[::-1]):
                if other in self._reciprocals:
                    return self.quotient(this, self._reciprocals[other])
        if operation in ("sqrt", "pow") and (squared := self._squared(arguments[0])):
            root = self.magnitude(squared, "the root of a square")
            factor, source = coefficients[0] if coefficients else (0.5, -1)
            if source < 0 and abs(factor) == 0.5:
                return root if factor > 0 else self.quotient(ONE, root)
            return self.add("pow", [root], [(2 * factor, source)])
        result = self.add(*node)
        if operation == "floor":
            self.terms[result] = term
        return result

    def _squared(self, node: int) -> int | None:
        """g, if the node is g·g; or is 1 − sin² or 1 − cos², which lose all their digits near zero."""
        operation, arguments, coefficients = self.nodes[node]
        if operation == "mul" and arguments[0] == arguments[1]:
            return arguments[0]
        if operation == "linear" and arguments[0] == ONE and coefficients == (_UNIT, (-1.0, -1)):
            wave = self.nodes[self._squared(arguments[1]) or ONE]
            if wave.operation in ("sin", "cos"):
                return self.add("cos" if wave.operation == "sin" else "sin", wave.arguments)
        return None

    def _is_negative(self, node: int, of: int) -> bool:
        other = self.nodes[of] if self.nodes[of].operation == "linear" else _Node("linear", (of,), (_UNIT,))
        negated = tuple((-factor, source) for factor, source in other.coefficients)
        return self.nodes[node] == other._replace(coefficients=negated)


def _needed(nodes: Sequence[_Node], outputs: Sequence[int]) -> set[int]:
    needed = set(outputs)
    for index in range(len(nodes) - 1, 0, -1):
        if index in needed:
            needed.update(nodes[index].arguments)
    return needed


def list_instructions(program: Program, states: int) -> Instructions:
    """The listing of a program whose one exogenous variable is the time."""
    layout, builder = program.layout, _Builder(program.unknowns)
    known = {layout.one: ONE, layout.w: TIME, **{layout.x + i: VARIABLES + i for i in range(program.unknowns)}}
    labels = {switch.node: switch for switch in program.switches}
    for slot, node in _program_nodes(program):
        label = labels.get(slot)
        node = node._replace(arguments=tuple([known[argument] for argument in node.arguments]))
        known[slot] = builder.translate(node, label.kind if label else "", label.term if label else "a switch")
    nodes, moving = builder.nodes, builder.moving
    rows = [known[layout.rows + i] for i in range(program.unknowns)]
    used = sorted(index for index in _needed(nodes, rows) if nodes[index].operation != "input")
    switching = _needed(nodes, [index for index in used if index in builder.terms])
    order = sorted(used, key=lambda index: (moving[index], index not in switching))
    switches = [index for index in order if index in builder.terms]
    own = {index: VARIABLES + program.unknowns + k for k, index in enumerate(i for i in switches if moving[i])}
    first = VARIABLES + program.unknowns + len(own)
    slots = {index: index for index in range(first - len(own))} | {index: first + i for i, index in enumerate(order)}
    number = {index: k for k, index in enumerate(switches)}
    operands = [[slots[a] for a in nodes[i].arguments] + [own.get(i, ONE)] * (i in number) for i in order]
    coefficients = [
        c for i, some in zip(order, operands, strict=True) for c in nodes[i].coefficients or [_UNIT] * len(some)
    ]

    def table(values: Sequence[int]) -> Indices:
        return np.array(values, dtype=np.intc)

    return Instructions(
        states=states,
        unknowns=program.unknowns,
        timed=sum(not moving[index] for index in order),
        timed_switches=len(switches) - len(own),
        operations=table([OPERATIONS.index(nodes[index].operation) for index in order]),
        starts=np.cumsum([0, *map(len, operands)], dtype=np.intc),
        operands=table([slot for some in operands for slot in some]),
        factors=np.array([factor for factor, _ in coefficients]),
        sources=table([source for _, source in coefficients]),
        switch_of=table([number.get(index, number.get(nodes[index].arguments[0], 0)) for index in order]),
        switch_places=table([slots[index] - first for index in switches]),
        jumps=table([index in builder.jumps for index in switches]),
        terms=tuple(builder.terms[index] for index in switches),
        rows=table([slots[index] for index in rows + [nodes[index].arguments[0] for index in own]]),
        is_curved=any(nodes[index].operation not in ("linear", "pick", "side", "floor") for index in order),
    )
