"""What is measured: its slopes, what it shows directly, and how the errors follow from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks.arrays import Array, named_vector, real_array
from ...checks.names import list_names, quote
from ...errors import ProblemError
from ...model.model import ALL_STAGES, Model
from ..region import Region
from ..routine import Routine, RoutineWriter, rows_routine
from ..transitions import Stack

_RANK = 1e-9


def read_noise(noise: Any, names: Sequence[str]) -> Array:
    """Standard deviations from one number, a list, or a mapping in which a missing sensor has none."""
    if not isinstance(noise, Mapping) and real_array("noise", noise).ndim == 0:
        noise = np.full(len(names), noise)
    if isinstance(noise, Mapping):
        spellings = {name.replace(" ", ""): name for name in names}
        noise = {spellings.get(str(key).replace(" ", ""), key): value for key, value in noise.items()}
    deviations = named_vector("noise", noise, names, np.zeros(len(names)))
    if deviations.min() < 0:
        raise ProblemError(f"noise holds standard deviations, so none can be negative, but one is {deviations.min():g}")
    return deviations


def _clean(weights: Stack) -> Array:
    """Weights in balanced units, without those that are only rounding."""
    return np.where(np.abs(weights) > 1e-11 * np.abs(weights).max(axis=-1, keepdims=True, initial=0), weights, 0.0)


def _tidy(weights: Array) -> Array:
    return np.where(np.abs(weights - weights.round()) <= 1e-12 * np.abs(weights), weights.round(), weights)


@dataclass(frozen=True, eq=False)
class Sensors:
    """p expressions in v = (x, w), which are the first rows of `model`."""

    region: Region
    texts: tuple[str, ...]
    model: Model

    @classmethod
    def read(cls, region: Region, measured: Any) -> Sensors:
        plant = region.model
        items = plant.states + plant.exogenous if measured is None else measured
        texts, model = region.solution.problem._output_model(items, "measured")
        if not len(texts):
            raise ProblemError(
                "measured is empty; name at least one expression in the states of the plant and exosystem"
            )
        program = model.program
        for row, column in zip(program.rows, program.columns, strict=True):
            if row < len(texts) and column >= len(plant.states):
                raise ProblemError(
                    f"measured[{row}]: {quote(texts[row])} depends on the input {model.unknowns[column]}, which is "
                    "computed from it. Measure expressions in the states of the plant and exosystem"
                )
        sensors = cls(region, tuple(texts), model)
        if not (finite := np.isfinite(sensors.at_rest).all(axis=1) & np.isfinite(sensors.routine(region.origin))).all():
            row = int(finite.argmin())
            raise ProblemError(
                f"measured[{row}]: {quote(texts[row])} or its slope is not finite at the operating point"
            )
        return sensors

    @cached_property
    def routine(self) -> Routine:
        return rows_routine(self.model, len(self.texts))

    @cached_property
    def units(self) -> Array:
        """The size of each of v."""
        return np.delete(self.region.units, slice(len(self.model.states), self.region.model.shown))

    def _slopes(self, v: Array) -> Array:
        model, n, p = self.model, len(self.model.states), len(self.texts)
        flat = v.reshape(-1, v.shape[-1])
        unknowns = np.pad(flat[:, :n], ((0, 0), (0, model.program.unknowns - n)))
        slots = model.slots(unknowns.T, flat[:, n:].T, ALL_STAGES)
        by_x = model.dense(slots[: model.program.layout.row_sizes].T)[:, :p, :n]
        by_w = np.moveaxis(model.program.sensitivity(slots)[:p], -1, 0)
        return np.concatenate([by_x, by_w], axis=-1).reshape(*v.shape[:-1], p, -1)

    def slopes(self, w: Array) -> Array:
        """∂y/∂v, (..., p, n + q), at the steady state for each w."""
        return self._slopes(np.concatenate([self.region.steady(w)[0], w], axis=-1))

    @cached_property
    def at_rest(self) -> Array:
        return self._slopes(self.region.origin)

    @cached_property
    def _trials(self) -> Array:
        """Values of v near the steady state and off it, on which identities are tested."""
        w = self.region.domain.points(20 + 3 * len(self.texts))
        steady = np.hstack([self.region.steady(w)[0], w])
        return steady + 0.05 * self.units * np.random.default_rng(0).uniform(-1, 1, steady.shape)

    @cached_property
    def sizes(self) -> Array:
        """How far each reading moves when v moves by its size."""
        sizes = np.nan_to_num(np.abs(self._slopes(self._trials))).mean(axis=0) @ self.units
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _linear(self) -> NDArray[np.bool_]:
        return (self._slopes(self._trials) == self.at_rest).all(axis=(0, 2))

    @property
    def are_linear(self) -> bool:
        return bool(self._linear.all())

    @cached_property
    def _inverse(self) -> Array:
        """The least change in v that explains a change in the readings that are linear, (n + q, p)."""
        balanced = self.at_rest * self._linear[:, None] * self.units / self.sizes[:, None]
        return _tidy(_clean(np.linalg.pinv(balanced, _RANK)) * self.units[:, None] / self.sizes)

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """The states of w that linear sensors give outright, along with every state that drives them."""
        n, q = len(self.model.states), len(self.region.centre)
        recovered = (self._inverse @ self.at_rest - np.eye(n + q)) * self.units / self.units[:, None]
        known = np.abs(recovered[n:]).max(axis=1) < 1e-7
        w = self._trials[:, n:]
        nudged = self.region.field(w[:, None] + np.diag(1e-3 * self.units[n:]))
        drives = (nudged != self.region.field(w)[:, None]).any(axis=0)
        for _ in range(q):
            known &= ~drives[~known].any(axis=0)
        return known

    @property
    def reading_of_known(self) -> Array:
        """The change in each of the `known` states for a change in the readings."""
        return self._inverse[len(self.model.states) :][self.known]

    def error_routine(self) -> Routine:
        """(y, u) ↦ e, as e = h(v(y), u) + E·(y − y(v(y))), where v(y) inverts the linear sensors.

        Raises:
            ProblemError: An error does not follow from the readings in that way.
        """
        region, n, p = self.region, len(self.model.states), len(self.texts)
        m, trials = len(region.model.inputs), self._trials
        nudges = 0.05 * region.units[n : n + m] * np.random.default_rng(1).uniform(-1, 1, (len(trials), m))
        u = region.steady(trials[:, n:])[1] + nudges
        readings, at_origin = self.routine(trials), self.routine(region.origin)
        seen = region.origin + (readings - at_origin) @ self._inverse.T

        def errors(v: Array) -> Array:
            unknowns = np.hstack([v[:, :n], u, np.zeros((len(v), len(region.model.hidden)))])
            return region.model.evaluate(unknowns, v[:, n:])[0][:, n : n + m]

        # An error that is itself a sum of readings needs no h, and then has no rounding but theirs.
        true, writer = errors(trials), RoutineWriter(p + m)
        sizes = np.nanmax(np.abs(true), axis=0) + 1e-300
        inputs = np.hstack([readings, u, np.ones((len(u), 1))])
        direct, is_sum = _explain(inputs, true, np.concatenate([self.sizes, region.units[n : n + m], [1.0]]), sizes)
        extra, follows = _explain(readings - self.routine(seen), true - errors(seen), self.sizes, sizes)
        if not (is_sum | follows).all():
            raise self._unknown_error(int((is_sum | follows).argmin()))
        offsets = region.origin - self._inverse @ at_origin
        v = [writer.combine(row, range(p), offset) for row, offset in zip(self._inverse, offsets, strict=True)]
        plain = writer.call(region.model, [*v[:n], *range(p, p + m)], v[n:])[0][n:]
        again = writer.call(self.model, v[:n], v[n:])[0][:p]
        return writer.finish(
            writer.combine(direct[i, :-1], range(p + m), direct[i, -1])
            if is_sum[i]
            else writer.combine([1, *extra[i], *-extra[i]], [plain[i], *range(p), *again])
            for i in range(m)
        )

    def _unknown_error(self, index: int) -> ProblemError:
        region, model = self.region, self.region.model
        slopes = np.append(region.at_rest.c[index] @ region.plant.projection, region.at_rest.q[index]) * self.units
        balanced = self.at_rest * self.units / self.sizes[:, None]
        unseen = np.abs(slopes - slopes @ np.linalg.pinv(balanced, _RANK) @ balanced) > 1e-7 * np.abs(slopes).max()
        names = list_names(name for name, hidden in zip(model.states + model.exogenous, unseen, strict=True) if hidden)
        cause = (
            f"they do not fix {names}"
            if unseen.any()
            else "it is neither a sum of them nor a function of the linear ones"
        )
        text = region.solution.problem.to_dict()["errors"][index]
        return ProblemError(
            f"an internal model needs the error {model.error_names[index]} = {quote(text)} at each sample, and it "
            f"cannot be had from the measurements {list_names(self.texts)}: {cause}. Add the error itself to "
            "measured, or leave out harmonics"
        )


def _explain(inputs: Array, outputs: Array, input_sizes: Array, output_sizes: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The weights with which each column of `outputs` is a sum of those of `inputs`, and whether it is."""
    usable = np.isfinite(np.hstack([inputs, outputs])).all(axis=1)
    left, right = inputs[usable] / input_sizes, outputs[usable] / output_sizes
    left[np.abs(left) < 1e-12] = 0
    weights = np.linalg.lstsq(left, right, rcond=_RANK)[0].T
    weights[np.abs(weights) < 1e-11] = 0
    fits = (np.abs(left @ weights.T - right) < 1e-9).all(axis=0) & (usable.sum() > inputs.shape[1] + 4)
    return _tidy(weights * output_sizes[:, None] / input_sizes), fits
