"""Turns a program back into a graph, so that terms can be added to its rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from . import nonsmooth
from .graph import Form, Graph, Label, constant
from .program import SERIES_STAGES, Program
from .schedule import W


def reopen(program: Program, constants: NDArray[np.float64]) -> tuple[Graph, list[Form], list[Form]]:
    """A graph with these `constants` in place of the parameters, and its forms of the rows and of the field."""
    layout, variables = program.layout, program.exogenous + program.unknowns
    graph, numbers = Graph(variables, 0), constants.tolist()
    labels = {switch.node: Label(switch.kind, switch.term) for switch in program.switches}
    forms: dict[int, Form] = {layout.w + i: {W + i: 1.0} for i in range(variables)}
    forms[layout.one] = constant(1.0)
    for operation, targets, starts, operands, first in (g for stage in SERIES_STAGES for g in program.stages[stage]):
        for node, target in enumerate(targets.tolist()):
            # A function's slope follows its argument, and may not have been met yet.
            parts = [forms.get(slot, {}) for slot in operands[starts[node] : starts[node + 1]].tolist()]
            match operation:
                case "linear":
                    form = graph.add(map(graph.scale, parts, numbers[first + starts[node] : first + starts[node + 1]]))
                case "mul" | "div" | "atan2":
                    form = getattr(graph, operation)(*parts[:2])
                case "pow":
                    form = graph.power(parts[0], constant(numbers[first + node]))
                case "select":
                    form = graph.select(parts[0], parts[1], parts[2], parts[3], labels.get(target))
                case "floor":
                    form = nonsmooth.floor(graph, parts[0], labels[target].term)
                case _:
                    form = graph.function(operation, parts[0])
            forms[target] = form
    outputs = [forms[slot] for slot in range(layout.field, layout.field + variables)]
    return graph, outputs[program.exogenous :], outputs[: program.exogenous]
