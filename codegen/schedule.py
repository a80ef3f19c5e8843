"""Orders a graph into a program: stages, slots, and groups that become one loop each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, chain

import numpy as np

from .derivatives import gradients, reach, sizes
from .graph import Form, Graph
from .program import POINT_STAGES, SERIES_STAGES, Group, Indices, Layout, Program, Switch
from .scalars import Register, Scalar

# Input nodes follow the constant one: the exosystem's states, then the unknowns.
W = 1
RESTRICTED = frozenset({"div", "pow", "sqrt", "log", "tan", "asin", "acos", "acosh", "atanh", "atan2"})


def _indices(values: Iterable[int]) -> Indices:
    return np.fromiter(values, dtype=np.intc)


def _groups(
    graph: Graph, operands: list[tuple[int, ...]], stage: list[int], slots: Indices, constants: list[Scalar]
) -> tuple[Group, ...]:
    """Group a stage's nodes by depth and operation, so that code size does not grow with the states."""
    nodes, depth = graph.nodes, [0] * len(graph.nodes)
    members: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
    for index in stage:
        operation, arguments, _ = nodes[index]
        deepest = 0
        for argument in arguments:
            if depth[argument] > deepest:
                deepest = depth[argument]
        depth[index] = deepest + 1
        members[deepest, operation].append(index)
    groups = []
    for (_, operation), indices in sorted(members.items()):
        own = list(map(operands.__getitem__, indices))
        groups.append(
            Group(
                operation,
                targets=slots[indices],
                starts=_indices(accumulate(map(len, own), initial=0)),
                operands=slots[_indices(chain.from_iterable(own))],
                first_constant=len(constants),
            )
        )
        constants += chain.from_iterable([nodes[index].coefficients for index in indices])
    return tuple(groups)


def _first_rows(graph: Graph, operands: list[tuple[int, ...]], outputs: list[int]) -> list[tuple[int, int]]:
    """(node, the first of `outputs` that needs it) for each switch and each operation with a restricted domain."""
    marked = {index for index, node in enumerate(graph.nodes) if node.operation in RESTRICTED} | graph.labels.keys()
    taken: set[int] = set()
    claims = (reach(operands, [output], taken) for output in (outputs if marked else ()))
    return [(index, row) for row, claim in enumerate(claims) for index in claim if index in marked]


def schedule(graph: Graph, row_forms: list[Form], field_forms: list[Form]) -> Program:
    """The program for as many rows as the graph has unknowns, and one entry of the field for each w."""

    def outputs(forms: Iterable[Form]) -> list[int]:
        first = len(graph.nodes)
        graph.nodes += map(graph.linear, forms)
        return list(range(first, len(graph.nodes)))

    q = len(field_forms)
    first_unknown = W + q
    inputs = list(range(first_unknown + len(row_forms)))
    field, rows = outputs(field_forms), outputs(row_forms)
    derivatives = gradients(graph, rows + field)
    pattern = [sorted([v for v in gradient if v >= first_unknown]) for gradient in derivatives[:-q]]
    jacobian = outputs(derivatives[row][v] for row, variables in enumerate(pattern) for v in variables)
    driven = [(row, v) for row, gradient in enumerate(derivatives) for v in gradient if v < first_unknown]
    sensitivity = outputs(derivatives[row][v] for row, v in driven)
    field_sizes, row_sizes = sizes(graph, field), sizes(graph, rows)

    operands = [node.arguments for node in graph.nodes]
    for index, slopes in graph.slopes.items():
        operands[index] += slopes
    taken = set(inputs)
    field_stage, plant = reach(operands, field, taken), reach(operands, rows, taken)
    # What depends on w alone is evaluated once per order, and the rest before and after each solve.
    moving = {*inputs[first_unknown:], *rows}
    for index in plant:
        if not moving.isdisjoint(graph.nodes[index].arguments):
            moving.add(index)
    stages = {
        "field": field_stage,
        "forcing": [index for index in plant if index not in moving],
        "plant": [index for index in plant if index in moving],
        # The core runs the field's sizes apart from the plant's stages, so each recomputes what they share.
        "field_sizes": reach(operands, field_sizes, {*inputs, *field_stage}),
        "jacobian": reach(operands, jacobian, taken),
        "row_sizes": reach(operands, row_sizes, taken),
        "sensitivity": reach(operands, sensitivity, taken),
    }

    # A node that two stages compute has one slot, in the block that the core keeps for the longest.
    series = dict.fromkeys(inputs + field + rows + [i for s in SERIES_STAGES for i in stages[s]])
    own = [i for s in POINT_STAGES for i in stages[s] if i not in series]
    point = dict.fromkeys(jacobian + row_sizes + field_sizes + own)
    uncompiled = dict.fromkeys(sensitivity + [i for i in stages["sensitivity"] if i not in point])
    order = [*point, *series, *uncompiled]
    slots = np.zeros(len(operands), dtype=np.intc)
    slots[order] = np.arange(len(order))
    slot, first_rows = slots.tolist(), _first_rows(graph, operands, field + rows)
    constants: list[Scalar] = []
    groups = {name: _groups(graph, operands, stage, slots, constants) for name, stage in stages.items()}
    run_time = [(i, value.place) for i, value in enumerate(constants) if type(value) is Register]
    for position, _ in run_time:
        constants[position] = 0.0
    firsts = (row_sizes[0], field_sizes[0], 0, W, first_unknown, field[0], rows[0])
    return Program(
        unknowns=len(rows),
        layout=Layout._make([0, *(slot[index] for index in firsts), len(point) + len(series)]),
        all_slots=len(order),
        stages=groups,
        row_starts=np.cumsum([0, *map(len, pattern)], dtype=np.intc),
        columns=_indices(v - first_unknown for variables in pattern for v in variables),
        literals=np.array(constants, dtype=np.float64),
        run_time=tuple(run_time),
        formulas=tuple(graph.scalars.formulas),
        first_use={slot[index]: row - q for index, row in first_rows if graph.nodes[index].operation in RESTRICTED},
        sensitivity_places=_indices(row * q + v - W for row, v in driven),
        switches=tuple(
            Switch(slot[graph.nodes[index].arguments[0]], *graph.labels[index], row - q, slot[index])
            for index, row in first_rows
            if index in graph.labels
        ),
    )
