"""Patches whose inputs have corners, as where a contact begins.

Smooth tables round a corner off, by an error that only halves with the mesh. The states are one derivative
smoother, so the inputs are found from them instead, by solving the plant's equations at each point.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import core
from ..checks.arrays import Array
from ..codegen.program import SERIES_STAGES
from ..model.model import ALL_STAGES, Model, ModelSource
from .archive import Archive
from .patches import Patchwork
from .representation import Evaluator

_MOST_STEPS = 10
_CHUNK_VALUES = 1 << 20


class Sharpener:
    """Finds the inputs that move the states as the tables say that they move.

    More rows hold an input than there are inputs. Newton's step for a motion at a very high `rate` weighs them as
    the errors' derivatives do, which leaves out the states whose own slopes have corners.
    """

    def __init__(self, model: Model, tables: Evaluator, rate: float, frequency: float) -> None:
        self._model, self._tables, self._moment = model, tables, 1e-3 / frequency
        program, self._states = model.program, len(model.states)
        self._is_state = np.arange(program.unknowns) < self._states
        self._inertia = rate * np.diag(self._is_state)

        def rows_with(unknowns: NDArray[np.bool_]) -> NDArray[np.bool_]:
            return np.bincount(program.rows, unknowns[program.columns], program.unknowns) > 0

        self._algebraic = rows_with(~self._is_state)
        with_inputs = rows_with(~self._is_state & (np.arange(program.unknowns) < model.shown))
        self._actuators = with_inputs & self._is_state
        self._behind_actuators = rows_with(self._actuators) & ~with_inputs

    def __call__(self, w: Array) -> Array:
        """The unknowns, (points, N), at w (points, 2)."""
        model, count, states = self._model, len(self._is_state), self._states
        unknowns, motion = self._tables(w, 0, count, False, core.Outside.EXTRAPOLATE), None
        for _ in range(_MOST_STEPS):
            slots = model.slots(unknowns.T, w.T, ALL_STAGES if motion is None else (*SERIES_STAGES, "jacobian"))
            jacobian = model.dense(slots[: len(model.program.columns)].T)
            motion = self._motion(w, slots, jacobian) if motion is None else motion
            residual = slots[model.program.layout.rows :][:count].T - motion
            step = self._respond(jacobian, np.where(self._algebraic, residual, 0.0))[:, states:]
            unknowns[:, states:] += step
            if not (np.abs(step) > 1e-10 * np.abs(unknowns[:, states:]).max(axis=0)).any():
                break
        return unknowns

    def _respond(self, jacobian: Array, forcing: Array) -> Array:
        return np.linalg.solve(self._inertia - jacobian, forcing[..., None])[..., 0].astype(float, copy=False)

    def _rates(self, w: Array) -> tuple[Array, Array]:
        """The tables' time derivatives, and the exosystem's."""
        field = self._model.slots(0.0, w.T, ("field",))[self._model.program.layout.field :][:2].T
        slopes = self._tables(w, 0, len(self._is_state), True, core.Outside.EXTRAPOLATE)
        return np.einsum("pij,pj->pi", slopes, field), field

    def _motion(self, w: Array, slots: Array, jacobian: Array) -> Array:
        """The states' rates, with zeros for the other unknowns.

        The rate of an actuator's state has a corner if a kink lies beyond it. It is found in the same way as the
        inputs, from the time derivative of the rows that it enters.
        """
        rates, field = self._rates(w)
        moved = np.concatenate([w + steps * self._moment * field for steps in (1, -1, 2, -2)])
        nearby = self._rates(moved)[0].reshape(4, *rates.shape)
        by_w = self._model.program.sensitivity(slots)[: len(self._is_state)]
        residual = np.einsum("pij,pj->pi", jacobian, rates) + np.einsum("ijp,pj->pi", by_w, field)
        residual -= self._is_state * (8 * (nearby[0] - nearby[1]) - (nearby[2] - nearby[3])) / (12 * self._moment)
        change = self._respond(jacobian, np.where(self._behind_actuators, residual, 0.0))
        return self._is_state * rates + np.where(self._actuators, change, 0.0)


@dataclass(frozen=True, eq=False)
class CorneredPatchwork(Patchwork):
    """`estimates` hold for `evaluator_for`. The tables alone, which `evaluator` reads, have `table_error`."""

    rate: float
    frequency: float
    table_error: float

    kind = "patches with corners"

    def evaluator_for(self, problem: ModelSource) -> Evaluator:
        tables, states = self.evaluator(), len(problem.states)

        def evaluate(w: ArrayLike, first: int, count: int, slopes: bool, outside: int) -> Array:
            values = tables(w, first, count, slopes, outside)
            if slopes or first + count <= states:
                return values
            model, flat, points = problem.model, values.reshape(-1, count), np.reshape(np.asarray(w, float), (-1, 2))
            known = np.flatnonzero(np.isfinite(flat).all(axis=1))
            sharpen = Sharpener(model, tables, self.rate, self.frequency)
            chunk = max(1, _CHUNK_VALUES // (model.program.all_slots + model.program.unknowns**2))
            for rows in (known[start : start + chunk] for start in range(0, len(known), chunk)):
                # Beyond the domain the inputs may have no effect, and the tables' values then stand.
                with contextlib.suppress(np.linalg.LinAlgError):
                    flat[rows] = sharpen(points[rows])[:, first : first + count]
            return values

        return evaluate

    def stored(self) -> dict[str, np.ndarray]:
        return super().stored() | {"corners": np.array([self.rate, self.frequency, self.table_error])}

    @classmethod
    def restore(cls, archive: Archive, unknowns: int, exogenous: int) -> Self:
        rate, frequency, table_error = archive.array("corners", "f", (3,)).tolist()
        archive.require(min(rate, frequency) > 0 and table_error >= 0, "its corners have a negative rate or error")
        patches = vars(Patchwork.restore(archive, unknowns, exogenous))
        return cls(**patches, rate=rate, frequency=frequency, table_error=table_error)
