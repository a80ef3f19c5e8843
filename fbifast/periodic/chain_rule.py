"""The sparse derivatives of a listing's rows, as sums of products for the core to run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codegen.program import Indices
from ..kernel.binding import narrow_order
from .listing import OPERATIONS, VARIABLES, Instructions


class ChainRule(NamedTuple):
    """Derivatives of slots with respect to variables. Number 0 is that of a variable with respect to itself.

    Attributes:
        derivatives: How many there are.
        links: Rows (a, k, b), each of which adds to derivative a the partial of operand k times derivative b.
        row_starts, columns, entries: The rows' Jacobian in compressed form, with each entry's derivative.
        positions, bandwidths: An order of the unknowns that keeps its band narrow; then one of all the variables.
        is_linear: Whether the rows are linear in the unknowns.
    """

    derivatives: int
    links: Indices
    row_starts: Indices
    columns: Indices
    entries: Indices
    positions: tuple[Indices, ...]
    bandwidths: tuple[int, ...]
    is_linear: bool


def chain_rule(instructions: Instructions) -> ChainRule:
    variables, starts, operands = len(instructions.rows), instructions.starts.tolist(), instructions.operands.tolist()
    known: list[dict[int, int]] = [{}] * VARIABLES + [{variable: 0} for variable in range(variables)]
    links, count, linear = [], 1, variables == instructions.unknowns
    for i, code in enumerate(instructions.operations.tolist()):
        operation, gradient = OPERATIONS[code], {}
        # A side does not vary with its function, but only with its own variable.
        places = range(starts[i] + (operation in ("side", "floor")), starts[i + 1])
        for k in places:
            for variable, source in known[operands[k]].items():
                if variable not in gradient:
                    gradient[variable], count = count, count + 1
                links.append((gradient[variable], k, source))
        if gradient and operation not in ("linear", "pick"):
            varying = [bool(known[operands[k]]) for k in places]
            linear &= (operation == "mul" and not all(varying)) or (operation == "div" and not varying[1])
        known.append(gradient)
    gradients = [known[slot] for slot in instructions.rows.tolist()]
    rows = np.repeat(np.arange(variables), list(map(len, gradients)))
    columns = np.array([variable for gradient in gradients for variable in gradient], dtype=np.intc)
    orders = []
    for size in (instructions.unknowns, variables):
        kept = (rows < size) & (columns < size)
        orders.append(narrow_order(size, rows[kept], columns[kept]))
    return ChainRule(
        derivatives=count,
        links=np.array(links, dtype=np.intc),
        row_starts=np.cumsum([0, *map(len, gradients)], dtype=np.intc),
        columns=columns,
        entries=np.array([entry for gradient in gradients for entry in gradient.values()], dtype=np.intc),
        positions=tuple(position for position, _ in orders),
        bandwidths=tuple(width for _, width in orders),
        is_linear=linear,
    )
