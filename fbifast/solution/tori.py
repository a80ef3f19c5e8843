"""A solution for several oscillators and constants, as one expansion over their discs and intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..model.model import Model
from .archive import Archive
from .domain import BoundedDomain, Domain
from .expansion import Expansion
from .representation import Evaluator, Representation


@dataclass(frozen=True, eq=False)
class Coordinates:
    """y = matrix·(w − middle) has a pair for each of d oscillators, and then c constants.

    The coordinates z are y, except that an oscillator with a chart has (y₀, y₁, frequency) = chart(z₀, z₁, constants).
    Each pair of z turns steadily on a circle, and the domain is where no pair or constant exceeds 1 in size.

    Attributes:
        frequencies: (d,), those of the oscillators with no chart.
        states: (d + c,), the index of the state that names each oscillator and constant.
        radii, ranges: (d,) and (c, 2), the domain as the user gave it.
    """

    middle: Array
    matrix: Array
    frequencies: Array
    charts: tuple[Expansion | None, ...]
    states: tuple[int, ...]
    radii: Array
    ranges: Array

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "compiled"}

    @cached_property
    def compiled(self) -> core.Coordinates:
        charts = [chart.compiled if chart else None for chart in self.charts]
        inverse = np.linalg.inv(self.matrix).astype(float)
        return core.Coordinates(self.middle, self.matrix, inverse, self.frequencies, charts)

    def locate(self, w: Array) -> Array:
        """z, (..., q), at w."""
        return self.compiled.from_points(w).reshape(np.shape(w))

    def points(self, z: Array) -> tuple[Array, Array]:
        """w, (..., q), and the frequencies, (..., d), at z."""
        both = self.compiled.to_points(z).reshape(*z.shape[:-1], len(self.middle) + len(self.radii))
        return both[..., : len(self.middle)], both[..., len(self.middle) :]

    def levels(self, z: Array) -> Array:
        """The size of each pair of z, and then its constants: (..., d + c)."""
        end = 2 * len(self.radii)
        return np.concatenate([np.hypot(z[..., 0:end:2], z[..., 1:end:2]), z[..., end:]], axis=-1)

    def on_torus(self, levels: Array, turns: Array) -> Array:
        """z at levels (..., d + c) and phases 2π·turns (..., d)."""
        d = len(self.radii)
        pairs = np.ascontiguousarray(levels[..., :d] * np.exp(2j * np.pi * turns))
        return np.concatenate(
            [pairs.view(float), np.broadcast_to(levels[..., d:], (*pairs.shape[:-1], len(self.ranges)))], -1
        )


class TorusDomain(BoundedDomain):
    def __init__(self, names: tuple[str, ...], centre: Array, coordinates: Coordinates) -> None:
        super().__init__(names, centre)
        self._coordinates, d = coordinates, len(coordinates.radii)
        named = [names[i] for i in coordinates.states]
        self.radius = dict(zip(named[:d], coordinates.radii.tolist(), strict=True))
        self.ranges = {
            name: (low, high) for name, (low, high) in zip(named[d:], coordinates.ranges.tolist(), strict=True)
        }
        self.planes = coordinates.matrix[: 2 * d].reshape(d, 2, len(names)) * coordinates.radii[:, None, None]
        self.constant_rows = coordinates.matrix[2 * d :] * np.diff(coordinates.ranges) / 2

    def at(self, levels: Array, turns: Array) -> Array:
        return self._coordinates.points(self._coordinates.on_torus(levels, turns))[0]

    def _inside(self, z: Array) -> Array:
        sizes = np.maximum(np.abs(self._coordinates.levels(z)), 1)
        return z / np.repeat(sizes, [2] * len(self.radius) + [1] * len(self.ranges), axis=-1)

    def pull_in(self, w: Array) -> Array:
        coordinates, end = self._coordinates, 2 * len(self.radius)
        y = (w - coordinates.middle) @ coordinates.matrix.T
        # The constants go first, since a chart holds only within their ranges.
        y[..., end:] -= np.clip(y[..., end:], -1, 1)
        w = w - y[..., end:] @ np.linalg.inv(coordinates.matrix).T[end:]
        z = coordinates.locate(w)
        inside = self._inside(z)
        return np.where((inside == z).all(axis=-1, keepdims=True), w, coordinates.points(inside)[0])

    def frequencies(self, w: Array) -> Array:
        return self._coordinates.points(self._inside(self._coordinates.locate(w)))[1]

    def amplitudes(self, w: Array) -> Array:
        coordinates = self._coordinates
        z = coordinates.locate(w)
        sizes = coordinates.levels(z)[..., : len(self.radius)]
        z[..., : 2 * len(self.radius)] = 0
        centres = coordinates.points(z)[0]
        for i in (i for i, chart in enumerate(coordinates.charts) if chart):
            # Bracket the distance along the named state, in radii, at which the level is the same; then interpolate.
            step = coordinates.radii[i] * np.eye(len(self.names))[coordinates.states[i]]
            wanted, low, width = np.minimum(sizes[..., i], 1), np.zeros(sizes.shape[:-1]), 1.0

            def level(distance: Array, i: int = i, step: Array = step) -> Array:
                return coordinates.levels(coordinates.locate(centres + distance[..., None] * step))[..., i]

            for _ in range(18):
                width /= 2
                low = low + width * (level(low + width) <= wanted)
            below, above = level(low), level(low + width)
            sizes[..., i] = (low + width * (wanted - below) / (above - below)) * np.maximum(sizes[..., i], 1)
        return sizes * coordinates.radii


@dataclass(frozen=True, eq=False)
class Tori(Representation):
    """The unknowns are origin + expansion(z), in the `coordinates` z.

    Attributes:
        slack: The relative distance past the edge that still counts as inside.
        estimate: The error, in the measure of `tol`.
        count: The number of tori that were solved.
    """

    origin: Array
    centre: Array
    coordinates: Coordinates
    expansion: Expansion
    slack: float
    estimate: float
    count: int

    kind = "tori"

    @property
    def error_estimate(self) -> float:
        return self.estimate

    def evaluator(self) -> Evaluator:
        return core.TorusAtlas(self.coordinates.compiled, self.expansion.compiled, self.origin, self.slack).evaluate

    def domain(self, model: Model) -> TorusDomain:
        return TorusDomain(model.exogenous, self.centre, self.coordinates)

    def headline(self, unknowns: str, domain: Domain) -> str:
        return (
            f"Solution for {unknowns}: {domain.text}, {len(self.expansion.terms)} terms from {self.count} "
            f"{'tori' if domain.radius else 'equilibria'}, error estimate {self.estimate:.1e}"
        )

    def table(self, domain: Domain) -> tuple[Sequence[str], list[Sequence[str]]]:
        tops, bounded = self.expansion.terms.max(axis=0, initial=0).tolist(), domain.require_bounded()
        rates = bounded.frequencies(self.centre)
        discs = self.expansion.terms[:, : 2 * len(rates)]
        degrees = (discs[:, ::2] // 2 + 2 * discs[:, 1::2]).max(axis=0, initial=0)
        rows: list[Sequence[str]] = [
            (name, f"radius {size:.7g}", f"{rates[i]:.7g}", str(tops[2 * i] // 2), str(degrees[i]))
            for i, (name, size) in enumerate(domain.radius.items())
        ]
        starts = np.append(0, np.flatnonzero(self.expansion.gains == 0) + 1)
        for (name, (low, high)), steps in zip(
            domain.ranges.items(), self.expansion.terms.T[2 * len(rates) :], strict=True
        ):
            pieces = starts[np.searchsorted(starts, steps, side="right") - 1]
            count = f" on {len(set(pieces.tolist()))} pieces" * bool(pieces.any())
            rows.append((name, f"{low:.7g} to {high:.7g}", "", "", f"{(steps - pieces).max(initial=0)}{count}"))
        return ("state", "domain", "frequency at rest", "harmonics", "degree"), rows

    def stored(self) -> dict[str, np.ndarray]:
        coordinates = self.coordinates
        arrays = {key: getattr(coordinates, key) for key in ("middle", "matrix", "frequencies", "radii", "ranges")}
        for i, chart in enumerate(coordinates.charts):
            arrays |= chart.stored(f"chart{i}_") if chart else {}
        return {
            "origin": self.origin,
            "centre": self.centre,
            "states": np.array(coordinates.states, dtype=np.int64),
            "charted": np.array([chart is not None for chart in coordinates.charts], dtype=np.int64),
            "slack": np.array(self.slack, dtype=np.float64),
            "estimate": np.array(self.estimate, dtype=np.float64),
            "count": np.array(self.count, dtype=np.int64),
            **arrays,
            **self.expansion.stored(""),
        }

    @classmethod
    def restore(cls, archive: Archive, unknowns: int, exogenous: int) -> Self:
        origin, q = archive.array("origin", "f", (unknowns,)), exogenous
        charted = archive.array("charted", "i", (range(q // 2 + 1),))
        d, c = len(charted), q - 2 * len(charted)
        shapes = {"middle": (q,), "matrix": (q, q), "frequencies": (d,), "radii": (d,), "ranges": (c, 2)}
        arrays = {key: archive.array(key, "f", shape) for key, shape in shapes.items()}
        states = tuple(archive.array("states", "i", (d + c,)).tolist())
        named = len(set(states[:d])) == d and len(set(states[d:])) == c and set(states) <= set(range(q))
        archive.require(named, "its oscillators and constants are not named by distinct states")
        archive.require((arrays["radii"] > 0).all() and (np.diff(arrays["ranges"]) > 0).all(), "its domain is empty")
        archive.require(np.linalg.slogdet(arrays["matrix"])[0], "its matrix cannot be inverted")
        charts = tuple(Expansion.restore(archive, f"chart{i}_", 1, c, 3) if charted[i] else None for i in range(d))
        slack, estimate = (float(archive.array(key, "f", ())) for key in ("slack", "estimate"))
        count = int(archive.array("count", "i", ()))
        archive.require(min(slack, estimate, count) >= 0, "a slack, count or estimate is negative")
        coordinates, expansion = (
            Coordinates(charts=charts, states=states, **arrays),
            Expansion.restore(archive, "", d, c, unknowns),
        )
        return cls(origin, archive.array("centre", "f", (q,)), coordinates, expansion, slack, estimate, count)
