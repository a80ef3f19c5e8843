"""Finds where a combination of the frequencies passes a lightly damped zero.

If little drives that harmonic, the solution differs only on a thin sheet of tori, which no node would meet.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array, Complex
from ...model.linearization import LIGHT_DAMPING, format_complex
from ...model.oscillators import combinations, describe_combination
from ...model.zeros import dense_zeros
from ...solution.domain import scattered
from ...solution.tori import Coordinates, Tori
from .preparation import Setup

# In a larger system the zeros are taken to stay where they are at the operating point.
_MOST_TRACKED = 60
_STATIONS = 9


class Passage(NamedTuple):
    """At `levels`, which is `reach` of the way from the operating point to a corner, k·frequencies passes `zero`."""

    levels: Array
    reach: float
    k: np.ndarray
    frequencies: Array
    zero: complex

    def describe(self, names: list[str]) -> str:
        combination = describe_combination(self.k.tolist(), self.frequencies.tolist(), names)
        return f"the frequency {combination} rad/s passes the zero {format_complex(self.zero)}"


class _Spectrum:
    """The frequencies on tori of `coordinates`, and the zeros of the mean Jacobian on the nearest that `tori` has."""

    def __init__(self, setup: Setup, coordinates: Coordinates, tori: Tori | None) -> None:
        self.linear, self.coordinates = setup.linear, coordinates
        self.tori = tori if len(setup.linear.origin) <= _MOST_TRACKED else None
        self.turns = scattered(64, len(coordinates.radii))

    def at(self, levels: Array) -> tuple[Array, Complex]:
        linear, model = self.linear, self.linear.model
        w, frequencies = self.coordinates.points(self.coordinates.on_torus(levels, self.turns))
        if self.tori is None:
            return frequencies[0], linear.nearby_zeros
        w = self.tori.domain(model).pull_in(w) if self.tori.coordinates is not self.coordinates else w
        unknowns = self.tori.evaluator()(w, 0, len(linear.origin), False, core.Outside.EXTRAPOLATE)
        rows, columns = linear.scaling
        mean = model.dense(model.jacobian_entries(unknowns, w).mean(axis=0)) * rows[:, None] * columns
        zeros = dense_zeros(mean / linear.frequency, len(model.states)) if np.isfinite(mean).all() else None
        return frequencies[0], linear.nearby_zeros if zeros is None or not len(zeros) else zeros * linear.frequency


def passages(
    setup: Setup, coordinates: Coordinates, tori: Tori | None, ends: Array, harmonics: Array, most: int
) -> list[Passage]:
    """The `most` of lowest order on the ways to the levels `ends`, among combinations with up to `harmonics`."""
    linear, d = setup.linear, len(coordinates.radii)
    watched = linear.nearby_zeros[linear.nearby_zeros.imag >= 0]
    if not (d and len(watched)):
        return []
    spectrum, weights = _Spectrum(setup, coordinates, tori), combinations(d)
    weights = weights[(np.abs(weights) <= harmonics).all(axis=1)]
    rest, parts = coordinates.levels(coordinates.locate(linear.centre)), np.linspace(0, 1, _STATIONS)

    def station(end: Array, part: float, near: Complex) -> tuple[Array, Complex]:
        frequencies, zeros = spectrum.at(rest + part * (end - rest))
        return frequencies, zeros[np.abs(zeros - near[:, None]).argmin(axis=1)]

    brackets = []
    for end in ends:
        zeros, before = watched, np.zeros((len(weights), len(watched)))
        for step, part in enumerate(parts):
            frequencies, zeros = station(end, part, zeros)
            detuning = (weights @ frequencies)[:, None] - zeros.imag
            detuning[np.abs(detuning) < 1e-9 * linear.frequency] = 0
            sharp = np.abs(zeros.real) <= LIGHT_DAMPING * linear.frequency
            for k, zero in np.argwhere((detuning * before <= 0) & (before != 0) & sharp):
                brackets.append((k, parts[step - 1], part, before[k, zero], detuning[k, zero], end, zeros[[zero]]))
            before = detuning
    found = []
    for k, low, high, below, above, end, zero in sorted(brackets, key=lambda bracket: bracket[:2])[:most]:
        for _ in range(12):
            part = low + (high - low) * below / (below - above)
            frequencies, zero = station(end, part, zero)
            miss = weights[k] @ frequencies - zero[0].imag
            if abs(miss) < 1e-8 * linear.frequency:
                break
            low, high, below, above = (
                (part, high, miss, above / 2) if miss * below > 0 else (low, part, below / 2, miss)
            )
        # Just short of it, so that the torus there can be solved even if there is no damping.
        found.append(Passage(rest + part * (1 - 1e-5) * (end - rest), float(part), weights[k], frequencies, zero[0]))
    return found
