"""Where a solution holds: the inside of an orbit of each oscillator, and an interval of each constant."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ..checks.arrays import Array
from ..errors import ProblemError

_RINGS, _ANGLES, _LINES = 49, 97, 81


def describe_domain(radius: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]) -> str:
    """Words such as "radius 2", or "radius w1 = 2, w3 = 0.5 with wind from -3 to 5"."""
    named = len(radius) > 1 or bool(ranges)
    sizes = ", ".join(f"{name} = " * named + f"{size:.7g}" for name, size in radius.items())
    spans = " and ".join(f"{name} from {low:.7g} to {high:.7g}" for name, (low, high) in ranges.items())
    return " with ".join(filter(None, [sizes and f"radius {sizes}", spans]))


def scattered(count: int, dimensions: int) -> Array:
    """Points of the unit cube, (count, dimensions), that are evenly spread however many are taken."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (max(dimensions, 1) + 1))
    return (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1


class Domain:
    """Every w, as for a polynomial.

    Attributes:
        names: The exosystem's q states.
        centre: Their values at the operating point, which is inside.
        radius: For each of the d oscillators, the state along which its size is measured, and that size.
        ranges: For each of the c constants, its interval.
    """

    bounded = False

    def __init__(self, names: tuple[str, ...], centre: Array) -> None:
        self.names, self.centre = names, centre
        self.radius: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float]] = {}

    @property
    def text(self) -> str:
        return describe_domain(self.radius, self.ranges) or "every w"

    def pull_in(self, w: Array) -> Array:
        """w (..., q), with each oscillator and constant that is outside moved straight back to its edge."""
        return w

    def require_bounded(self) -> BoundedDomain:
        if not isinstance(self, BoundedDomain):
            raise ProblemError("a polynomial has no edge and no orbits; use solve")
        return self


class BoundedDomain(Domain, ABC):
    """Places in it are given by *levels*: 0 to 1 from each oscillator's centre to its edge, then −1 to 1 across each
    constant's range.

    Attributes:
        planes: (d, 2, q). Each maps w − centre to a plane in which that oscillator turns anticlockwise.
        constant_rows: (c, q). Their products with w are the constants.
    """

    bounded = True
    planes: Array
    constant_rows: Array

    @abstractmethod
    def at(self, levels: Array, turns: Array) -> Array:
        """w, (..., q), at levels (..., d + c) and at parts (..., d) of a turn round each oscillator."""

    @abstractmethod
    def amplitudes(self, w: Array) -> Array:
        """The radius, (..., d), of each oscillator's orbit through w (..., q)."""

    @abstractmethod
    def frequencies(self, w: Array) -> Array:
        """The angular frequency, (..., d), of each oscillator's orbit through w (..., q)."""

    def points(self, count: int) -> Array:
        """w, (count, q), all over the domain. They crowd towards the edge and lie on it, as suits a polynomial fit."""
        d, c = len(self.radius), len(self.ranges)
        cube = scattered(count, 2 * d + c)
        outward = np.sin(np.pi / 2 * np.minimum(1.1 * cube[:, :d], 1))
        across = np.sin(np.pi * np.clip(1.1 * (cube[:, 2 * d :] - 0.5), -0.5, 0.5))
        return self.at(np.hstack([outward, across]), cube[:, d : 2 * d])

    def starts(self, count: int) -> tuple[Array, Array]:
        """w, (k, q), on about `count` orbits from the centre out to every corner, and their amplitudes, (k, d)."""
        d, c = len(self.radius), len(self.ranges)
        corners = np.array(list(itertools.product(*[(1.0, 0.0)] * d, *[(-1.0, 1.0)] * c)))
        rays = corners[corners[:, :d].any(axis=1)] if d else corners
        rest = self._rest_levels()
        steps = max(2, round(count / len(rays)))
        levels = rest + np.arange(1, steps + 1)[:, None, None] / steps * (rays - rest)
        w = self.at(levels, np.zeros((*levels.shape[:-1], d))).reshape(-1, len(self.names))
        return w, self.amplitudes(w)

    def describe_orbit(self, w: Array) -> str:
        """The orbit through one point, in words such as "radius 4.6" or "radius w1 = 2, w3 = 0.5 with wind = 3"."""
        named = len(self.radius) > 1 or bool(self.ranges)
        sizes = zip(self.radius, self.amplitudes(w), strict=True)
        radii = ", ".join(f"{name} = " * named + f"{size:.3g}" for name, size in sizes)
        values = zip(self.ranges, self.constant_rows @ w, strict=True)
        constants = ", ".join(f"{name} = {value:.4g}" for name, value in values)
        return " with ".join(filter(None, [radii and f"radius {radii}", constants]))

    def oscillator_of(self, axes: tuple[int, int]) -> int | None:
        """The oscillator that consists of just these two states, if there is one."""
        return next(
            (i for i, plane in enumerate(self.planes) if set(np.flatnonzero(plane.any(axis=0))) == {*axes}), None
        )

    def slice(self, axes: tuple[int, int], through: Array | None = None) -> Array:
        """A grid of w, (rows, columns, q), over two states, with the others as in `through` or at the centre.

        It is polar for the states of one oscillator. Otherwise it is a rectangle, parts of which may be outside.
        """
        through = self.centre if through is None else through
        d, oscillator = len(self.radius), self.oscillator_of(axes)
        if oscillator is None:
            reach = self.points(4096)
            lines = [np.linspace(reach[:, axis].min(), reach[:, axis].max(), _LINES) for axis in axes]
            plane = np.stack(np.meshgrid(*lines), axis=-1)
        else:
            levels, turns = np.tile(self._rest_levels(through), (_RINGS, _ANGLES, 1)), np.zeros((_RINGS, _ANGLES, d))
            levels[..., oscillator] = np.linspace(0, 1, _RINGS)[:, None]
            turns[..., oscillator] = np.linspace(0, 1, _ANGLES)
            plane = self.at(levels, turns)[..., list(axes)]
        grid = np.tile(np.asarray(through, dtype=float), (*plane.shape[:2], 1))
        grid[..., list(axes)] = plane
        return grid

    def _rest_levels(self, w: Array | None = None) -> Array:
        """The levels at which the oscillators rest and the constants are as at w, or at the centre."""
        low, high = np.reshape(list(self.ranges.values()), (-1, 2)).T
        values = self.constant_rows @ (self.centre if w is None else w)
        return np.append(np.zeros(len(self.radius)), (2 * values - low - high) / (high - low))
