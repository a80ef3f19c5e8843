"""A scheduled graph: plain data from which C is printed, and which NumPy can run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .scalars import Formula, evaluate

Indices = NDArray[np.intc]

# Stages that are evaluated to every order, and those evaluated to order 0 only.
SERIES_STAGES = ("field", "forcing", "plant")
POINT_STAGES = ("jacobian", "field_sizes", "row_sizes")


class Group(NamedTuple):
    """Nodes with one operation that do not depend on each other.

    Node i writes slot `targets[i]`. Its operands are `operands[starts[i]:starts[i + 1]]`: arguments, then
    slopes. The group's coefficients start at `first_constant`, one per operand of a sum or per power.
    """

    operation: str
    targets: Indices
    starts: Indices
    operands: Indices
    first_constant: int


class Switch(NamedTuple):
    """A term that is not smooth.

    Attributes:
        slot: Its switching function.
        kind: A "kink" is continuous where that changes sign, and a "jump" need not be. A "floor" jumps wherever
            that passes a whole number.
        term: Its name in messages.
        row: The first row that uses it; negative for the exosystem's.
        node: The slot of its own value.
    """

    slot: int
    kind: str
    term: str
    row: int
    node: int


class Layout(NamedTuple):
    """The first slot of each block of inputs and outputs; `kernel.h` describes them."""

    jacobian: int
    row_sizes: int
    field_sizes: int
    one: int
    w: int
    x: int
    field: int
    rows: int
    slots: int

    def tape_rows(self, order: int) -> int:
        """The numbers per node on the core's tape, for a series of this order."""
        return self.slots + (order + 1) * (self.slots - self.one)


@dataclass(frozen=True, eq=False)
class Program:
    """Computes the exosystem's field s(w), the rows F(x, w), and their derivatives.

    Attributes:
        stages: The groups of each stage in running order. "sensitivity" is never compiled: it writes the
            non-zeros of ∂F/∂w and ∂s/∂w from slot `layout.slots` on.
        sensitivity_places: Where those stand in the two matrices, stacked and flattened.
        row_starts, columns: The pattern of ∂F/∂x as compressed sparse rows.
        literals: The constants, with zero wherever `run_time` gives (position, register) instead.
        first_use: For the slot of each operation with a restricted domain, the first row that uses it; the
            exosystem's q rows count as −q to −1.
    """

    unknowns: int
    layout: Layout
    all_slots: int
    stages: dict[str, tuple[Group, ...]]
    row_starts: Indices
    columns: Indices
    literals: NDArray[np.float64]
    run_time: tuple[tuple[int, int], ...]
    formulas: tuple[Formula, ...]
    first_use: dict[int, int]
    sensitivity_places: Indices
    switches: tuple[Switch, ...]

    @property
    def exogenous(self) -> int:
        """q, the number of the exosystem's states."""
        return self.layout.x - self.layout.w

    def constants(self, parameters: Sequence[float]) -> NDArray[np.float64]:
        """The vector of coefficients that the kernel takes at run time."""
        constants = self.literals.copy()
        registers = evaluate(self.formulas, parameters)
        for position, register in self.run_time:
            constants[position] = registers[register]
        return constants

    def sensitivity(self, slots: NDArray[np.float64]) -> NDArray[np.float64]:
        """∂F/∂w above ∂s/∂w, (unknowns + q, q, ...), from the slots (slots, ...) that their stage has filled."""
        q, places = self.exogenous, self.sensitivity_places
        flat = np.zeros(((self.unknowns + q) * q, *slots.shape[1:]))
        flat[places] = slots[self.layout.slots :][: len(places)]
        return flat.reshape(self.unknowns + q, q, *slots.shape[1:])

    def depends_on_unknowns(self, slot: int) -> bool:
        """Whether a slot of the series' stages is computed from an unknown, and not from w alone."""
        return slot in self._moving_slots

    @cached_property
    def _moving_slots(self) -> frozenset[int]:
        targets = (slot for group in self.stages["plant"] for slot in group.targets.tolist())
        return frozenset([*range(self.layout.x, self.layout.x + self.unknowns), *targets])

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        """The row of each of the Jacobian's non-zeros, beside `columns`."""
        return np.repeat(np.arange(self.unknowns), np.diff(self.row_starts))

    @cached_property
    def has_branches(self) -> bool:
        return any(group.operation == "select" for stage in SERIES_STAGES for group in self.stages[stage])

    @property
    def exosystem_is_linear(self) -> bool:
        return all(group.operation == "linear" for group in self.stages["field"])
