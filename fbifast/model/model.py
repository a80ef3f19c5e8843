"""The numerical face of a problem: a program, its parameter values, and no SymPy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from ..checks.arrays import Array
from ..checks.names import unused_names
from ..codegen import interpreter
from ..codegen.program import SERIES_STAGES, Program
from ..errors import ProblemError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


Result = TypeVar("Result")

# Batches are evaluated in chunks of about this many intermediate values.
_CHUNK_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Model:
    """Evaluates F = (f, h) and s with NumPy. The unknowns are the states followed by the inputs."""

    program: Program
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    exogenous: tuple[str, ...]
    parameters: Mapping[str, float]
    guess: Mapping[str, float]

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.states + self.inputs

    @cached_property
    def constants(self) -> Array:
        constants = self.program.constants(list(self.parameters.values()))
        if not np.isfinite(constants).all():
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
        """A row of F in words; −2 and −1 are the exosystem's."""
        if row >= len(self.states):
            return f"error {row - len(self.states) + 1}"
        return f"the equation for {self.exogenous[row] if row < 0 else self.states[row]}"

    def slots(self, unknowns: Array | float, w: Array, stages: tuple[str, ...] = SERIES_STAGES) -> Array:
        """Every intermediate value, (slots, points), at unknowns (n + m, points) and w (2, points)."""
        return interpreter.run(self.program, self.constants, stages, unknowns, w)

    def evaluate(self, unknowns: Array, w: Array) -> tuple[Array, Array]:
        """F, (..., n + m), and s, (..., 2), at unknowns (..., n + m) and w (..., 2) of one batch shape."""
        layout, count = self.program.layout, self.program.unknowns
        flat_unknowns, flat_w = unknowns.reshape(-1, count), w.reshape(-1, 2)
        both = np.empty((len(flat_w), 2 + count))
        chunk = max(1, _CHUNK_VALUES // (self.program.all_slots + len(self.constants)))
        for start in range(0, len(both), chunk):
            part = slice(start, start + chunk)
            both[part] = self.slots(flat_unknowns[part].T, flat_w[part].T)[layout.field : layout.rows + count].T
        return both[:, 2:].reshape(unknowns.shape), both[:, :2].reshape(w.shape)

    def jacobian_entries(self, unknowns: Array, w: Array) -> Array:
        """The non-zeros of ∂F/∂unknowns, (points, entries), at unknowns (points, n + m) and w (points, 2)."""
        slots = self.slots(unknowns.T, w.T, (*SERIES_STAGES, "jacobian"))
        return slots[: len(self.program.columns)].T

    def sparse(self, entries: Array) -> csr_array:
        """One row of `jacobian_entries` as a matrix."""
        from scipy.sparse import csr_array

        program = self.program
        return csr_array((entries, program.columns, program.row_starts), shape=(program.unknowns,) * 2, copy=True)

    def dense(self, entries: Array) -> Array:
        """`jacobian_entries` as matrices, (..., n + m, n + m)."""
        program = self.program
        matrices = np.zeros((*entries.shape[:-1], program.unknowns, program.unknowns))
        matrices[..., program.rows, program.columns] = entries
        return matrices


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
