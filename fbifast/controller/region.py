"""A solution's plant at its operating point and along orbits across its domain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..errors import ProblemError
from ..model.explicit import ExplicitPlant, Matrices, explicit, explicit_about
from ..model.linearization import linearize
from ..model.model import Model
from ..model.pair import Pair
from ..solution.domain import BoundedDomain, scattered
from ..solution.solution import Solution, domain_of, representation_of, unknowns
from .neighbourhood import Neighbourhood
from .routine import Routine, field_routine, flow

_MOST_RAYS = 12
# An orbit of several oscillators takes more than two laps only while its steps stay under the first number.
_USUAL_STEPS, _MOST_STEPS = 300, 1024
# The part of a turn by which an orbit of several oscillators may miss its start and still count as closed.
_MISS = 0.06


@dataclass(frozen=True, eq=False)
class Orbits:
    """Orbits of the exosystem, each followed in N equal steps until it is back at its start, or nearly so.

    Attributes:
        w: The ends and the middles of the steps, (orbits, 2N + 1, q).
        steps: Their length on each orbit.
        frequencies: Those of the oscillators, (orbits, d).
    """

    w: Array
    steps: Array
    frequencies: Array

    @property
    def nodes(self) -> Array:
        """The ends of the steps, (orbits, N + 1, q)."""
        return self.w[:, ::2]

    @property
    def durations(self) -> Array:
        return self.steps * (self.w.shape[1] // 2)

    def some(self, chosen: NDArray[np.intp]) -> Orbits:
        return Orbits(self.w[chosen], self.steps[chosen], self.frequencies[chosen])

    @property
    def sound(self) -> slice:
        """The nodes that are too far from the ends to feel that an orbit does not quite close."""
        count = self.w.shape[1] // 2
        return slice(count // 4, count - count // 4) if self.frequencies.shape[1] > 1 else slice(count)


class Region:
    """What designs and checks need to know of a solution. Places in it are given by the domain's levels."""

    def __init__(self, solution: Any) -> None:
        if not isinstance(solution, Solution):
            kind = type(solution).__name__
            raise ProblemError(f"a controller needs a solution from solve, taylor or load, not a {kind}")
        model, held = solution.problem.model, representation_of(solution)
        if not model.inputs:
            raise ProblemError(
                "this is the solution of a centre-manifold problem, which has no inputs to control. Solve a "
                "RegulatorProblem, with inputs and errors"
            )
        self.solution, self.model, self.centre = solution, model, held.centre
        if domain_of(solution).ranges:
            # The operating point is at the middle of the constants' ranges, wherever the problem's guess is.
            point = dict(zip(model.unknowns + model.exogenous, [*held.origin, *held.centre], strict=True))
            model = replace(model, guess=point)
        self.linear = linearize(model)
        self.plant = explicit_about(self.linear)

    @cached_property
    def origin(self) -> Array:
        """(x, w) at the operating point."""
        return np.append(self.linear.origin[: len(self.model.states)], self.centre)

    def view_of(self, model: Model) -> ExplicitPlant:
        """The explicit view of a plant with the same states and inputs, near the same constants."""
        if not model.hidden:
            return explicit(model)
        if model is self.model:
            return self.plant
        return explicit_about(linearize(replace(model, guess=self.linear.model.guess)))

    @cached_property
    def pair(self) -> Pair:
        return Pair.of(self.linear)

    @cached_property
    def at_rest(self) -> Matrices:
        return self.plant.matrices_at(self.linear)

    @cached_property
    def field(self) -> Routine:
        return field_routine(self.model)

    @cached_property
    def domain(self) -> BoundedDomain | Neighbourhood:
        domain = domain_of(self.solution)
        return domain if isinstance(domain, BoundedDomain) else Neighbourhood(self.solution, self.linear, self.field)

    @property
    def text(self) -> str:
        return self.domain.text if isinstance(self.domain, Neighbourhood) else f"over the domain of {self.domain.text}"

    @property
    def oscillators(self) -> int:
        return len(self.domain.planes)

    @property
    def moves(self) -> bool:
        """Whether w has orbits to follow. If not, it is held still at each point."""
        return self.domain.recurrent if isinstance(self.domain, Neighbourhood) else self.oscillators > 0

    @cached_property
    def rays(self) -> Array:
        """The levels of corners of the domain, (rays, d + c), with those of largest amplitude first."""
        d, c = self.oscillators, len(self.domain.constant_rows)
        corners = np.array(list(islice(product(*[(1.0, 0.0)] * d, *[(1.0, -1.0)] * c), 4 * _MOST_RAYS)))
        if d + c > 5:
            corners[1:] = np.where(scattered(len(corners) - 1, d + c) < 0.5, [0.0] * d + [-1.0] * c, 1.0)
        corners = corners[corners.any(axis=1)]
        return corners[np.argsort(-corners[:, :d].sum(axis=1), kind="stable")][:_MOST_RAYS]

    def frequencies(self, w: Array) -> Array:
        """Those of the oscillators, (k, d), on the orbits through w (k, q)."""
        if isinstance(self.domain, Neighbourhood) or len(self.centre) != 2 or not self.oscillators:
            return self.domain.frequencies(w)
        # One oscillator alone is timed in the core, which is far quicker than the domain's own way.
        periods = np.full(len(w), 2 * np.pi / self.linear.frequency)
        plane, moving = (
            [1, 1j] @ self.domain.planes[0],
            np.abs(w - self.centre).max(axis=1) > 1e-7 * self.units[-2:].min(),
        )
        for _ in range(40 * moving.any()):
            path = (flow(self.field, w[moving], periods[moving] / 64, 64, 8) - self.centre) @ plane
            turned = np.angle(path[:, 1:] * path[:, :-1].conj()).sum(axis=1) / (2 * np.pi)
            pace = (self.field(w[moving]) @ plane / path[:, 0]).imag * periods[moving] / (2 * np.pi)
            factors = np.where(np.abs(turned - 1) < 0.02, 1 + (1 - turned) / pace, turned**-0.7)
            periods[moving] *= np.clip(np.nan_to_num(factors, nan=0.5), 0.5, 2)
            if np.abs(turned - 1).max() < 1e-5:
                break
        else:
            return self.domain.frequencies(w) if moving.any() else 2 * np.pi / periods[:, None]
        return 2 * np.pi / periods[:, None]

    @cached_property
    def _extreme_frequencies(self) -> Array:
        return self.frequencies(self.starts(np.vstack([0 * self.rays[:1], self.rays])))

    @property
    def fastest(self) -> float:
        """The highest frequency of any oscillator, or 0."""
        return float(self._extreme_frequencies.max(initial=0))

    @property
    def slowest(self) -> float:
        """The lowest frequency of any oscillator, or the unit of rate."""
        return float(self._extreme_frequencies.min()) if self.oscillators else self.linear.frequency

    def coverage(self, levels: Array) -> Array:
        """Points all over the curve or the torus at each of the levels, (k, points, q)."""
        d = self.oscillators
        if d < 2:
            return self.orbits(levels, 100).w
        return self.domain.at(
            np.repeat(levels[:, None], 1500, axis=1), np.tile(scattered(1500, d), (len(levels), 1, 1))
        )

    def spread(self, count: int) -> Array:
        """The levels of orbits that fill the domain, crowded towards its edge as suits a polynomial fit."""
        d, axes = self.oscillators, self.rays.shape[1]
        cube = np.linspace(1, 0, count)[:, None] if axes == 1 else np.minimum(1.05 * scattered(count, axes), 1)
        levels = np.sin(np.pi / 2 * np.hstack([cube[:, :d], 2 * cube[:, d:] - 1]))
        return levels if axes == 1 else np.vstack([self.rays, levels])

    def starts(self, levels: Array) -> Array:
        """A point on each orbit. Their phases differ, since commensurate tones have many orbits at each level."""
        d, axes = self.oscillators, levels.shape[1]
        turns = scattered(len(levels), axes + d)[:, axes:]
        return self.domain.at(levels, 0 * turns if d == 1 and self.moves else turns)

    def orbits(self, levels: Array, per_turn: int) -> Orbits:
        """The orbits at these levels, with `per_turn` steps to each turn of the fastest oscillator."""
        starts = self.starts(levels)
        frequencies = self.frequencies(starts)
        if not self.moves:
            return Orbits(
                np.repeat(starts[:, None], 3, axis=1), np.full(len(starts), 1 / self.linear.frequency), frequencies
            )
        slowest, fastest = frequencies.min(axis=1), frequencies.max(axis=1)
        durations = 2 * np.pi / slowest
        if self.oscillators > 1:
            laps = np.arange(2, max(3, 1 + int(_USUAL_STEPS / per_turn * (slowest / fastest).min())))
            turns = laps[:, None, None] * frequencies / slowest[:, None]
            misses = np.maximum(np.abs(turns - turns.round()).max(axis=2), _MISS)
            durations = durations * laps[misses.argmin(axis=0)]
        durations = np.minimum(durations, 2 * np.pi / fastest * _MOST_STEPS / per_turn)
        count = int(np.ceil((durations * fastest).max() * per_turn / (2 * np.pi) - 1e-6))
        return Orbits(flow(self.field, starts, durations / (2 * count), 2 * count, 8), durations / count, frequencies)

    def steady(self, w: Array) -> tuple[Array, Array]:
        """π and κ at w (..., q), which may be a little outside."""
        both, n = unknowns(self.solution, w, outside="extrapolate"), len(self.model.states)
        return both[..., :n], both[..., n:]

    def slopes(self, w: Array) -> Matrices:
        """The plant linearised at its steady state for each w."""
        return self.plant.matrices(*self.steady(w), w)

    @cached_property
    def units(self) -> Array:
        """A size for each of (x, u, w): its amplitude over the domain, or if that is small, one in proportion."""
        w = self.domain.points(64)
        shown = np.abs(np.hstack(self.steady(w)) - self.linear.origin[: self.model.shown]).max(axis=0)
        balanced = self.linear.scaling[1][: self.model.shown]
        typical = (
            float(np.median((shown / balanced)[shown > 1e-6 * balanced * (shown / balanced).max()]))
            if shown.any()
            else 1.0
        )
        swing = np.abs(w - self.centre).max(axis=0)
        return np.append(np.maximum(shown, 0.1 * typical * balanced), np.where(swing > 0, swing, 1.0))
