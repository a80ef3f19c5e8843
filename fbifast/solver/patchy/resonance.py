"""Keeps the continuation from stepping over a sharp resonance.

A lightly damped zero resonates where its Floquet multiplier passes 1. If the harmonic that drives it is weak,
the solution differs only on a thin ring, which no error check on the orbits either side would see.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import core
from ...checks.arrays import Array, Complex
from ...errors import ProblemError
from ...floquet.modes import Modes, coupled_groups, find_modes, wrapped
from ...floquet.variational import Samples, zero_dynamics
from ...model.linearization import LIGHT_DAMPING
from ...model.zeros import dense_zeros
from ...solution.orbit_floquet import resolved_samples, sample
from ...solution.patches import Series
from .free import other_zeros
from .preparation import Setup

Indices = NDArray[np.intp]

# A log-multiplier may move by this part of its distances from resonance at a step's two ends, added together.
# One that passes through resonance moves by at least their sum.
LARGEST_MOVE = 0.7
# Faster modes are not watched: an analytic forcing has next to nothing at their harmonics.
HIGHEST_HARMONIC = 40
# A mode that grows or decays by more than this in the logarithm, per period, has no sharp resonance.
_DAMPED = 1.0
# Up to these numbers of unknowns the multipliers are exact, or are those of the mean Jacobian. In a still
# larger system the zeros are taken to stay where they are at the operating point.
_MOST_EXACT, _MOST_AVERAGED = 24, 120
_ROUNDING = 1e-9


class _Motion(NamedTuple):
    """An orbit's modes, and the derivatives of their logarithms with respect to the radius."""

    modes: Modes
    slopes: Complex


def _nearest_changes(logs: Complex, others: Complex) -> Complex:
    """The least change that turns each of `logs` into one of `others`, up to whole turns."""
    changes = wrapped(others - logs[:, None])
    return changes[np.arange(len(logs)), np.abs(changes).argmin(axis=1)]


def _stays_clear(here: _Motion, there: _Motion, width: float) -> bool:
    """Whether every mode at one end of a step is far from resonance, compared with how far it moves.

    The ends alone cannot show a whole turn, or a conjugate pair that changes places. The slopes do.
    """
    logs, rates = here.modes
    if not (len(logs) and len(there.slopes)):
        return True
    changes, drifts = _nearest_changes(logs, there.modes.logs), width * here.slopes
    sharp = (rates <= HIGHEST_HARMONIC) & (np.abs(logs.real) - np.abs(drifts.real) < _DAMPED)
    room = LARGEST_MOVE * (np.abs(wrapped(logs)) + np.abs(wrapped(logs + changes))) + _ROUNDING
    return bool((np.maximum(np.abs(changes), np.abs(drifts)) <= room)[sharp].all())


class ResonanceWatch:
    """Judges the steps of one continuation. Both ends of a step are always analysed by one method."""

    def __init__(self, setup: Setup) -> None:
        self._linear, self._chart, self._model = setup.linear, setup.chart, setup.linear.model
        zeros = setup.linear.nearby_zeros
        # The multipliers of free directions are 1 on every orbit, and are not watched.
        self._free = len(zeros) - len(other_zeros(setup.linear, zeros))
        self.idle = len(zeros) == self._free
        self._constraints = setup.system.unknowns - setup.system.states
        self._exact = self._constant = True
        self._samples: dict[core.Orbit, Samples] = {}
        self._known: dict[core.Orbit, _Motion] = {}

    def allows(self, inner: core.Orbit, outer: core.Orbit) -> bool:
        """Whether no multiplier passes 1, or close to it, between two orbits."""
        if self.idle:
            return True
        try:
            self._samples = {orbit: self._samples.get(orbit) or self._sample(orbit) for orbit in (inner, outer)}
            if all(map(self._is_near_rest, self._samples.values())):
                return True
            if self._constant and not all(map(self._is_constant, self._samples.values())):
                self._constant, self._known = False, {}
            self._known = {orbit: self._known.get(orbit) or self._motion(orbit) for orbit in (inner, outer)}
        except ProblemError:
            # Exact multipliers do not exist where the relative degree varies.
            if not self._exact:
                return False
            self._exact, self._known = False, {}
            return self.allows(inner, outer)
        first, second, width = self._known[inner], self._known[outer], outer.radius - inner.radius
        if inner.radius == 0:
            # The slopes vanish at the centre, so the change of period stands in for them.
            stretch = self._samples[outer].period / self._samples[inner].period - 1
            first = _Motion(first.modes, first.modes.rates.astype(complex) * (2j * np.pi * stretch / width))
        return _stays_clear(first, second, width) and _stays_clear(second, first, width)

    def is_resonant(self, orbit: core.Orbit) -> bool:
        """Whether an oscillating mode on an orbit of the last step has a multiplier all but at 1."""
        if orbit not in self._known:
            return False
        logs, rates = self._known[orbit].modes
        return bool(((np.abs(wrapped(logs)) < 1e-2) & (rates > 0.5)).any())

    @cached_property
    def _watched(self) -> Indices:
        """The unknowns whose linearised equations hold the zeros near the axis."""
        model, linear = self._model, self._linear
        count = len(linear.origin)
        if self._constraints or count > 10 * _MOST_AVERAGED:
            return np.arange(count)
        groups = coupled_groups(model.dense(np.ones(len(linear.entries))) > 0)
        if len(groups) == 1:
            return groups[0]
        matrix = model.dense(linear.balanced_entries)
        return np.concatenate(
            [
                group
                for group in groups
                if len(group) > _MOST_AVERAGED
                or np.abs(np.linalg.eigvals(matrix[group[:, None], group]).real).min() < 2 * LIGHT_DAMPING
            ]
        )

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        """The Jacobian's entries that join two watched unknowns, and their rows and columns among those."""
        program = self._model.program
        position = np.full(program.unknowns, -1)
        position[self._watched] = np.arange(len(self._watched))
        rows, columns = position[program.rows], position[program.columns]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        return kept, rows[kept], columns[kept]

    def _exact_modes(self, samples: Samples) -> Modes:
        if self._constraints:
            return find_modes(zero_dynamics(self._linear, samples))
        return find_modes(self._block(samples.entries * samples.pace[:, None]))

    def _block(self, entries: Array) -> Array:
        """The watched rows and columns of each Jacobian."""
        kept, rows, columns = self._pattern
        blocks = np.zeros((len(entries), len(self._watched), len(self._watched)))
        blocks[:, rows, columns] = entries[:, kept]
        return blocks

    def _averaged_modes(self, samples: Samples) -> Modes:
        rows, columns = (factors[self._watched] for factors in self._linear.scaling)
        mean = self._block((samples.pace @ samples.entries / len(samples.pace))[None])[0]
        zeros = dense_zeros(mean * rows[:, None] * columns, len(mean) - self._constraints)
        return self._resting_modes(samples) if zeros is None else Modes(2 * np.pi * zeros, np.abs(zeros))

    def _resting_modes(self, samples: Samples) -> Modes:
        logs = self._linear.nearby_zeros * samples.period
        return Modes(logs, np.abs(logs) / (2 * np.pi))

    def _is_constant(self, samples: Samples) -> bool:
        """Whether the watched equations are as at the operating point, so that only the period matters."""
        kept = self._pattern[0]
        at_rest = self._linear.entries[kept]
        return bool((np.abs(samples.entries[:, kept] - at_rest) <= 1e-14 * np.abs(at_rest)).all())

    def _method(self) -> Callable[[Samples], Modes]:
        if self._constant:
            return self._resting_modes
        if self._exact and len(self._watched) <= _MOST_EXACT:
            return self._exact_modes
        return self._averaged_modes if len(self._watched) <= _MOST_AVERAGED else self._resting_modes

    def _sample(self, orbit: core.Orbit) -> Samples:
        if orbit.radius == 0:
            return Samples(self._linear.entries[None], np.array([1 / self._linear.frequency]))
        return resolved_samples(self._model, self._chart, Series.of(orbit))

    @cached_property
    def _rest(self) -> tuple[Complex, Array, Array]:
        """The slow zeros, their log-multipliers' distances from resonance, and a weight for each entry.

        The weighted changes of the Jacobian's entries add up to a bound on its change in the eigenvectors'
        basis. No such bound is known for a regulator problem, or where eigenvectors are costly or dependent.
        """
        linear, watched, (kept, rows, columns) = self._linear, self._watched, self._pattern
        zeros, weights = linear.nearby_zeros, np.zeros(len(linear.entries))
        weights[kept] = 1e100
        if not self._constraints and len(watched) <= _MOST_AVERAGED:
            zeros, vectors = np.linalg.eig(self._block(linear.balanced_entries[None])[0])
            zeros, units = zeros * linear.frequency, linear.scaling[1][watched]
            if np.linalg.cond(vectors) < 1e10:
                left, right = np.linalg.norm(np.linalg.inv(vectors), axis=0), np.linalg.norm(vectors, axis=1)
                weights[kept] = (left / units)[rows] * (right * units)[columns]
        zeros = other_zeros(linear, zeros)
        zeros = zeros[np.abs(zeros) <= 2 * HIGHEST_HARMONIC * linear.frequency]
        distances = np.abs(wrapped(2 * np.pi / linear.frequency * zeros + 0j))
        return zeros, distances, weights

    def _is_near_rest(self, samples: Samples) -> bool:
        """Whether a cheap bound keeps every multiplier from having moved as far as resonance."""
        (zeros, distances, weights), period = self._rest, samples.period
        change = (np.abs(samples.entries - self._linear.entries) @ weights).max()
        moves = np.abs(zeros) * abs(period - 2 * np.pi / self._linear.frequency) + change * period
        return bool((moves < LARGEST_MOVE * distances).all())

    def _watched_modes(self, samples: Samples) -> Modes:
        logs, rates = self._method()(samples)
        kept = np.sort(np.argsort(np.abs(wrapped(logs)) + rates)[self._free :])
        return Modes(logs[kept], rates[kept])

    def _motion(self, orbit: core.Orbit) -> _Motion:
        samples = self._samples[orbit]
        modes = self._watched_modes(samples)
        # At the centre the slopes vanish, since the multipliers are even functions of the radius.
        if orbit.radius > 0 and len(modes.logs):
            # Near enough that no mode is mistaken for another, and far enough to stand out from rounding.
            offset = -max(1e-4 * orbit.scale, 1e-7 * orbit.radius)
            series = Series.of(orbit)
            beside = self._watched_modes(sample(self._model, self._chart, series, len(samples.pace), offset=offset))
            if len(beside.logs):
                return _Motion(modes, _nearest_changes(modes.logs, beside.logs) / offset)
        return _Motion(modes, np.zeros_like(modes.logs))
