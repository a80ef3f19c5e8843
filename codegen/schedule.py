"""Orders a graph into a program: stages, slots, and groups that become one loop each."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .derivatives import gradients, sizes
from .graph import Form, Graph
from .program import POINT_STAGES, SERIES_STAGES, Group, Indices, Layout, Program, Switch
from .scalars import Register, Scalar

# Input nodes follow the constant one: the exosystem's states, then the unknowns.
W = 1
RESTRICTED = frozenset({"div", "pow", "sqrt", "log", "tan", "asin", "acos", "acosh", "atanh", "atan2"})


def _indices(values: Iterable[int]) -> Indices:
    return np.fromiter(values, dtype=np.intc)


def _claim(graph: Graph, outputs: Iterable[int], taken: set[int]) -> list[int]:
    """Take the nodes that the outputs need and that no earlier stage computes."""
    claimed, pending = [], list(outputs)
    while pending:
        index = pending.pop()
        if index not in taken:
            taken.add(index)
            claimed.append(index)
            pending += graph.nodes[index].arguments + graph.slopes.get(index, ())
    return sorted(claimed)


def _groups(graph: Graph, stage: list[int], slot: dict[int, int], constants: list[Scalar]) -> tuple[Group, ...]:
    """Group a stage's nodes by depth and operation, so that code size does not grow with the states."""
    depth: dict[int, int] = {}
    members: dict[tuple[int, str], list[int]] = {}
    for index in stage:
        node = graph.nodes[index]
        depth[index] = 1 + max(depth.get(argument, 0) for argument in node.arguments)
        members.setdefault((depth[index], node.operation), []).append(index)
    groups = []
    for (_, operation), indices in sorted(members.items()):
        operands = [graph.nodes[i].arguments + graph.slopes.get(i, ()) for i in indices]
        groups.append(
            Group(
                operation,
                targets=_indices(slot[i] for i in indices),
                starts=np.cumsum([0, *map(len, operands)], dtype=np.intc),
                operands=_indices(slot[operand] for some in operands for operand in some),
                first_constant=len(constants),
            )
        )
        constants += [value for i in indices for value in graph.nodes[i].coefficients]
    return tuple(groups)


def schedule(graph: Graph, row_forms: list[Form], field_forms: list[Form]) -> Program:
    """The program for as many rows as the graph has unknowns, and one entry of the field for each w."""

    def outputs(forms: Iterable[Form]) -> list[int]:
        return [graph.append(graph.linear(form)) for form in forms]

    q = len(field_forms)
    first_unknown = W + q
    inputs = list(range(first_unknown + len(row_forms)))
    field, rows = outputs(field_forms), outputs(row_forms)
    derivatives = gradients(graph, rows + field)
    pattern = [sorted(v for v in gradient if v >= first_unknown) for gradient in derivatives[:-q]]
    jacobian = outputs(derivatives[row][v] for row, variables in enumerate(pattern) for v in variables)
    driven = [(row, v) for row, gradient in enumerate(derivatives) for v in gradient if v < first_unknown]
    sensitivity = outputs(derivatives[row][v] for row, v in driven)
    field_sizes, row_sizes = sizes(graph, field), sizes(graph, rows)

    taken = set(inputs)
    claims = [_claim(graph, [output], taken) for output in field + rows]
    # What depends on w alone is evaluated once per order, and the rest before and after each solve.
    moving = {*inputs[first_unknown:], *rows}
    plant = sorted(index for claim in claims[q:] for index in claim)
    for index in plant:
        if not moving.isdisjoint(graph.nodes[index].arguments):
            moving.add(index)
    field_stage = sorted(index for claim in claims[:q] for index in claim)
    stages = {
        "field": field_stage,
        "forcing": [index for index in plant if index not in moving],
        "plant": [index for index in plant if index in moving],
        # The core runs the field's sizes apart from the plant's stages, so each recomputes what they share.
        "field_sizes": _claim(graph, field_sizes, {*inputs, *field_stage}),
        "jacobian": _claim(graph, jacobian, taken),
        "row_sizes": _claim(graph, row_sizes, taken),
        "sensitivity": _claim(graph, sensitivity, taken),
    }

    point = dict.fromkeys(jacobian + row_sizes + field_sizes + [i for s in POINT_STAGES for i in stages[s]])
    series = dict.fromkeys(inputs + field + rows + [i for s in SERIES_STAGES for i in stages[s]])
    uncompiled = dict.fromkeys(sensitivity + stages["sensitivity"])
    slot = {index: place for place, index in enumerate([*point, *series, *uncompiled])}
    constants: list[Scalar] = []
    groups = {name: _groups(graph, stage, slot, constants) for name, stage in stages.items()}
    firsts = (row_sizes[0], field_sizes[0], 0, W, first_unknown, field[0], rows[0])
    return Program(
        unknowns=len(rows),
        layout=Layout._make([0, *(slot[index] for index in firsts), len(point) + len(series)]),
        all_slots=len(slot),
        stages=groups,
        row_starts=np.cumsum([0, *map(len, pattern)], dtype=np.intc),
        columns=_indices(v - first_unknown for variables in pattern for v in variables),
        literals=np.array([value if isinstance(value, float) else 0.0 for value in constants]),
        run_time=tuple((i, value.place) for i, value in enumerate(constants) if isinstance(value, Register)),
        formulas=tuple(graph.scalars.formulas),
        first_use={
            slot[index]: row - q
            for row, claim in enumerate(claims)
            for index in claim
            if graph.nodes[index].operation in RESTRICTED
        },
        sensitivity_places=_indices(row * q + v - W for row, v in driven),
        switches=tuple(
            Switch(slot[graph.nodes[index].arguments[0]], *graph.labels[index], row - q, slot[index])
            for row, claim in enumerate(claims)
            for index in claim
            if index in graph.labels
        ),
    )
