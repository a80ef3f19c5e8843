"""The plain data of a sampled controller, and what one step does with it. The core and C exports both follow this.

No model of the plant runs in a step: the observer predicts the deviation ξ = x − π(w) with small matrices. With
L, K, Φ, Γ, Z, M, N and G from the schedule at the estimate of w:

1. While w is outside the domain, it is drawn towards `middle` by 2⁻¹⁰, 2⁻⁹, … 1 of the way.
2. x = π(w) + ξ, except at the first sample, when x is the guess.
3. If the innovation v = y − measure(x, w) is within `gate`, (x, w) moves by L·v, or by `first`·v the first time. A
   move that would take w outside is left out. Otherwise the step coasts on its model.
4. (π, κ) = steady(w), and ξ = x − π.
5. Each oscillator's phase p becomes the direction of Z + 0.03·p·turn. So it locks to w, and runs on at the nominal
   rate when w is at rest. Each channel's carrier P is the product of the phases raised to its `orders`.
6. u = clip(κ + Kξ + Gζ), where ζ = P·c − Mξ. Taking Mξ off hides from the channels c whatever error the gain is
   about to remove by itself, so they learn only what the model gets wrong.
7. c gains P̄·N·error(y, u). After a fault or a clipped input it holds `leak`·P̄·ζ instead, and gets its P̄·Mξ back
   at the next good sample, so nothing winds up.
8. ξ = Φξ + Γ(u − κ), and w takes `substeps` Runge–Kutta steps, summed with compensation so that it does not drift.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import core
from ...checks.arrays import Array
from ...solution.solution import Solution, unknowns
from ..routine import Routine, flow
from ..schedule import Schedule


class Status(IntEnum):
    """What a step met. The numbers are those that the exported C returns."""

    OK = 0
    OUTSIDE = 1
    NOT_FINITE = 2


class Blocks(NamedTuple):
    """The matrices L, K, Φ, Γ, Z, M, N and G. A complex number takes two rows, or two columns of Z and G."""

    observer: Array
    gain: Array
    transition: Array
    drive: Array
    phasor: Array
    forward: Array
    intake: Array
    output: Array

    @classmethod
    def of(cls, columns: Array, places: Mapping[str, tuple[int, int, int]]) -> Blocks:
        """From a schedule's values (..., columns)."""
        return cls._make(
            columns[..., offset : offset + rows * width].reshape(*columns.shape[:-1], rows, width)
            for offset, rows, width in places.values()
        )

    def places(self) -> dict[str, tuple[int, int, int]]:
        """The offset, rows and columns of each, when they are laid side by side."""
        shapes = [block.shape[-2:] for block in self]
        offsets = np.cumsum([0, *(rows * width for rows, width in shapes)]).tolist()
        return {name: (offset, *shape) for name, offset, shape in zip(self._fields, offsets, shapes, strict=False)}


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """What a sampled controller carries from one sample to the next. It is immutable, and pickles."""

    vector: Array
    states: int
    exogenous: int

    @property
    def status(self) -> Status:
        """OK, which is 0; or what the last step had to work round."""
        return Status(int(self.vector[0]))

    @property
    def saturated(self) -> bool:
        """Whether the last step clipped an input."""
        return bool(self.vector[1])

    @property
    def x(self) -> Array:
        """The estimate of x at the last sample."""
        return self.vector[-self.states - self.exogenous : -self.exogenous].copy()

    @property
    def w(self) -> Array:
        """The estimate of w at the last sample."""
        return self.vector[-self.exogenous :].copy()

    def __repr__(self) -> str:
        return f"<State {self.status.name}{', saturated' * self.saturated}: x = {self.x}, w = {self.w}>"


@dataclass(frozen=True, eq=False)
class Law:
    """For n states, m inputs, q exosystem states, p sensors, d oscillators and h complex channels.

    Attributes:
        middle: A w that is well inside the domain.
        low, high: The limits of the inputs, infinite where there are none.
        gate: The largest innovation of each sensor that is believed.
        first: The observer's gain at the first good sample, (n + q, p).
        orders: The multiple of each oscillator's phase in each channel's, (h, d).
        turn: The cosine and sine of each oscillator's nominal angle in one sample, (d, 2).
        schedule, blocks: The columns of the `Blocks`, and the offset, rows and columns of each among them.
        correction: What sampling adds to π and to κ; see `steady`.
        field, measure, error: w ↦ s(w), (x, w) ↦ y, and (y, u) ↦ e, which has no outputs if h is 0.
    """

    solution: Solution
    dt: float
    substeps: int
    middle: Array
    low: Array
    high: Array
    gate: Array
    leak: float
    first: Array
    orders: NDArray[np.intp]
    turn: Array
    schedule: Schedule
    blocks: Mapping[str, tuple[int, int, int]]
    correction: Schedule
    field: Routine
    measure: Routine
    error: Routine

    @property
    def states(self) -> int:
        return len(self.first) - len(self.middle)

    def steady(self, w: Array) -> Array:
        """The state at a sample and the input to hold until the next, (..., n + m), while tracking at w (..., q)."""
        return mid_step_steady(self.solution, self.field, self.dt, w) + self.correction(w)

    def start(self, x: Array, w: Array) -> State:
        # The vector starts with the status, whether it saturated, the stage, and whether the channels hold ζ.
        phases = np.tile([1.0, 0.0], len(self.turn))
        vector = np.concatenate([[0, 0, 0, 1], x, w, np.zeros(len(w) + 2 * len(self.orders)), phases, x, w])
        return State(vector, len(x), len(w))

    def compiled(self) -> core.SampledLaw:
        varies = bool(self.schedule.coefficients[1:, : self.first.size].any())
        counts = self.states, len(self.low), len(self.middle), len(self.gate), len(self.turn), len(self.orders)
        routines = self.field.interpreter(), self.measure.interpreter(), self.error.interpreter()
        return core.SampledLaw(
            self.solution._evaluate,
            (*routines, self.schedule.compiled(), self.correction.compiled()),
            (*counts, self.substeps, varies),
            self.dt,
            self.leak,
            [offset for offset, _, _ in self.blocks.values()],
            self.orders,
            np.concatenate([self.middle, self.low, self.high, self.gate, self.first.ravel(), self.turn.ravel()]),
        )


def mid_step_steady(solution: Solution, field: Routine, dt: float, w: Array) -> Array:
    """π(w), and κ at the point that one Runge–Kutta step of dt/2 reaches from w."""
    later = flow(field, w.reshape(-1, w.shape[-1]), dt / 2, 1, 1)[:, 1].reshape(w.shape)
    both, n = unknowns(solution, w, outside="extrapolate"), len(solution.problem.states)
    both[..., n:] = unknowns(solution, later, outside="extrapolate")[..., n:]
    return both
