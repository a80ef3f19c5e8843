"""The numerical face of a problem: a program, its parameter values, and no SymPy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..checks.names import unused_names
from ..codegen import interpreter
from ..codegen.program import POINT_STAGES, SERIES_STAGES, Program
from ..errors import ProblemError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


Result = TypeVar("Result")

ALL_STAGES = (*SERIES_STAGES, *POINT_STAGES, "sensitivity")
# Matrices up to this size are held dense.
DENSE_LIMIT = 300
# Batches are evaluated in chunks of about this many intermediate values.
_CHUNK_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Model:
    """Evaluates F = (f, h) and s with NumPy. The N unknowns are the states, the inputs, then the hidden rates.

    Attributes:
        guess: The user's guess at the operating point.
        hidden: The states whose rates a are unknowns, because of a mass matrix. The row of such a state is
            x' = a, and its own equation, 0 = M·a − f, follows the errors.
        start, default_radius, default_ranges: For an exosystem made from signals, w at t = 0 and a domain that
            holds them.
    """

    program: Program
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    exogenous: tuple[str, ...]
    parameters: Mapping[str, float]
    guess: Mapping[str, float]
    hidden: tuple[str, ...] = ()
    start: tuple[float, ...] | None = None
    default_radius: Mapping[str, float] = field(default_factory=dict)
    default_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.states + self.inputs + tuple(f"{state}'" for state in self.hidden)

    @property
    def shown(self) -> int:
        """n + m: the unknowns that users see."""
        return len(self.states) + len(self.inputs)

    @cached_property
    def hidden_states(self) -> NDArray[np.intp]:
        """The index of each of `hidden` among the states."""
        places = {state: index for index, state in enumerate(self.states)}
        return np.array([places[state] for state in self.hidden], dtype=np.intp)

    @cached_property
    def constant_states(self) -> tuple[int, ...]:
        """The indices of the exosystem's states whose rates are written as zero, or have only zero coefficients."""
        layout, moving = self.program.layout, set(range(len(self.exogenous)))
        for operation, targets, starts, _, first in self.program.stages["field"]:
            if operation == "linear":
                sizes = np.add.reduceat(np.abs(self.constants[first : first + starts[-1]]), starts[:-1])
                moving -= set((targets[sizes == 0] - layout.field).tolist())
        return tuple(index for index in range(len(self.exogenous)) if index not in moving)

    @cached_property
    def constants(self) -> Array:
        constants = self.program.constants(list(self.parameters.values()))
        # A coefficient on a branch that is never taken may be anything; one that counts is met at the operating point.
        if not np.isfinite(constants).all() and not self.program.has_branches:
            values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
            raise ProblemError(
                f"a coefficient of the equations is not a finite real number{' with ' * bool(values)}{values}; "
                "look for a division by zero, an overflow, or a root or logarithm of a negative number"
            )
        return constants

    @property
    def error_names(self) -> tuple[str, ...]:
        """e for one error and e1, e2, … for several, with underscores added if the problem uses such a name."""
        count = len(self.inputs)
        names = ("e",) if count == 1 else tuple(f"e{i + 1}" for i in range(count))
        return unused_names(names, self.unknowns + self.exogenous)

    def row_name(self, row: int) -> str:
        """A row of F in words; −q to −1 are the exosystem's."""
        if row >= self.shown:
            return f"the equation for {self.hidden[row - self.shown]}"
        if row >= len(self.states):
            return f"error {row - len(self.states) + 1}"
        return f"the equation for {self.exogenous[row] if row < 0 else self.states[row]}"

    def slots(self, unknowns: Array | float, w: Array, stages: tuple[str, ...] = SERIES_STAGES) -> Array:
        """Every intermediate value, (slots, points), at unknowns (N, points) and w (q, points)."""
        return interpreter.run(self.program, self.constants, stages, unknowns, w)

    def evaluate(self, unknowns: Array, w: Array) -> tuple[Array, Array]:
        """F, (..., N), and s, (..., q), at unknowns (..., N) and w (..., q) of one batch shape."""
        layout, count, q = self.program.layout, self.program.unknowns, self.program.exogenous
        flat_unknowns, flat_w = unknowns.reshape(-1, count), w.reshape(-1, q)
        both = np.empty((len(flat_w), q + count))
        chunk = max(1, _CHUNK_VALUES // (self.program.all_slots + len(self.constants)))
        for start in range(0, len(both), chunk):
            part = slice(start, start + chunk)
            both[part] = self.slots(flat_unknowns[part].T, flat_w[part].T)[layout.field : layout.rows + count].T
        return both[:, q:].reshape(unknowns.shape), both[:, :q].reshape(w.shape)

    def jacobian_entries(self, unknowns: Array, w: Array) -> Array:
        """The non-zeros of ∂F/∂unknowns, (points, entries), at unknowns (points, N) and w (points, q)."""
        slots = self.slots(unknowns.T, w.T, (*SERIES_STAGES, "jacobian"))
        return slots[: len(self.program.columns)].T

    def sparse(self, entries: Array) -> csr_array:
        """One row of `jacobian_entries` as a matrix."""
        from scipy.sparse import csr_array

        program = self.program
        return csr_array((entries, program.columns, program.row_starts), shape=(program.unknowns,) * 2, copy=True)

    def dense(self, entries: Array) -> Array:
        """`jacobian_entries` as matrices, (..., N, N)."""
        program = self.program
        matrices = np.zeros((*entries.shape[:-1], program.unknowns, program.unknowns))
        matrices[..., program.rows, program.columns] = entries
        return matrices

    def matrix(self, entries: Array) -> Any:
        """One row of `jacobian_entries` as a matrix that is dense if it is small, and otherwise sparse."""
        return self.dense(entries) if self.program.unknowns <= DENSE_LIMIT else self.sparse(entries)


class ModelSource(Protocol):
    """What solvers and solutions use of a problem. A built extension has one that needs no SymPy."""

    @property
    def states(self) -> tuple[str, ...]: ...

    @property
    def inputs(self) -> tuple[str, ...]: ...

    @property
    def model(self) -> Model: ...

    def to_dict(self) -> dict[str, Any]: ...


def once_per_model(derive: Callable[[Model], Result]) -> Callable[[Model], Result]:
    """Keep a function's result on the model, for as long as the model lives."""
    key = f"{derive.__module__}.{derive.__name__}"

    @wraps(derive)
    def kept(model: Model) -> Result:
        results = vars(model)
        return results[key] if key in results else results.setdefault(key, derive(model))

    return kept
