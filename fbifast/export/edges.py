"""A bounded domain as a refitted export sees it: coordinates that fill a box, and a test of being inside."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks.arrays import Array
from ..errors import ProblemError
from ..solution.domain import BoundedDomain
from .c_text import Source
from .fitting import Target, fit
from .polynomials import Column, Reals

# The part of the radius past the edge that every export accepts, so that a w rounded to a float is not refused.
SLACK = 1e-5
_WIDEST_SLACK = 0.01
_PROBES = 4000


def spread(cube: Array) -> Array:
    """From [0, 1] onto [−1, 1], crowding towards the ends and often on them, as suits a polynomial fit."""
    return np.sin(np.pi * np.clip(1.15 * (cube - 0.5), -0.5, 0.5))


def place(domain: BoundedDomain, cube: Array) -> Array:
    """w, (points, q), for points of the unit cube, (points, q)."""
    d = len(domain.radius)
    levels = np.hstack([np.sqrt(spread(0.5 + cube[:, :d] / 2)), spread(cube[:, 2 * d :])])
    return domain.at(levels, cube[:, d : 2 * d])


@dataclass(frozen=True)
class Box:
    """z = frame·(w − centre), which is a pair for each oscillator and then the constants, all within [−1, 1]."""

    centre: Reals
    frame: Reals

    @classmethod
    def around(cls, domain: BoundedDomain, dtype: type) -> Box:
        rows = np.vstack([*domain.planes, domain.constant_rows])
        y = (domain.points(_PROBES) - domain.centre) @ rows.T
        middle, width = (y.max(axis=0) + y.min(axis=0)) / 2, np.ptp(y, axis=0)
        # About its own centre, an odd or even solution needs half the terms.
        planar = np.arange(len(rows)) < 2 * len(domain.radius)
        middle[planar & (np.abs(middle) < 0.05 * width)] = 0
        centre = domain.centre + np.linalg.solve(rows, middle)
        return cls(centre.astype(dtype), (rows / np.abs(y - middle).max(axis=0)[:, None]).astype(dtype))

    def __call__(self, w: Reals) -> Reals:
        """z, in the precision of w and rounded at each step as in C."""
        offsets = (w - self.centre).T
        return np.add.reduce(self.frame.T[:, None] * offsets[:, :, None], axis=0)


def write_coordinates(source: Source, centre: Reals, frame: Reals, oscillators: int) -> None:
    """Define `find_coordinates(w, z)`."""
    source.reals("centre", centre)
    source.reals("frame", frame)
    source.include("coordinates.c.in", oscillators=oscillators)


def write_edge(source: Source, domain: BoundedDomain, box: Box) -> None:
    """Define `is_inside(z)`. It errs outwards: the slack grows by the errors of its own fit and rounding."""
    d = len(domain.radius)
    edges = [_fit_edge(domain, box, index) for index in range(d)]
    columns = tuple(column for own, _, _ in edges for column in own)
    nearest = min((radius for _, radius, _ in edges), default=1.0)
    # What the rounding of w and of its coordinates can move z by.
    blur = 2 * np.finfo(box.frame.dtype).eps * (1 + (np.abs(box.frame) @ np.abs(box.centre)).max())
    slack = (SLACK * (1.1 if nearest > 0.9 else 1.5) + blur / nearest) + max((error for *_, error in edges), default=0)
    if not slack < _WIDEST_SLACK:
        advice = '; try precision="double"' if source.is_single else ""
        raise ProblemError(f"the edge of the domain can be placed only to {slack:.1g} of its radius{advice}")
    pitch = 1 + max([1, *(column.exponents.max(initial=0) for column in columns)])
    nothing = Column(np.zeros((0, 1), dtype=np.intp), np.zeros(0))
    source.include("chebyshev.c.in")
    source.polynomials("edge", columns or (nothing,), pitch)
    source.include(
        "edge.c.in",
        pitch=pitch,
        constant_limit=float(1 + 2 * SLACK + blur),
        surely_inside=float((0.95 * nearest) ** 2),
        square_limit=float((1 + slack) ** 2),
    )


def _fit_edge(domain: BoundedDomain, box: Box, index: int) -> tuple[list[Column], float, float]:
    """One oscillator's columns of `edge`, its least radius in z, and the relative error of the edge that they give."""
    d, c, dtype = len(domain.radius), len(domain.ranges), box.frame.dtype

    def orbit(cube: Array) -> tuple[Reals, Reals, Reals]:
        """The constants, the centre, and the edge as seen from it."""
        turns = np.tile(cube[:, :1], d)
        ends = (np.hstack([np.full((len(cube), d), level), spread(cube[:, 1:])]) for level in (0.0, 1.0))
        inner, outer = (box(domain.at(levels, turns)) for levels in ends)
        pair = slice(2 * index, 2 * index + 2)
        return inner[:, 2 * d :], inner[:, pair], outer[:, pair] - inner[:, pair]

    def centres(cube: Array) -> tuple[Reals, Array]:
        constants, centre, _ = orbit(cube)
        return np.hstack([np.zeros_like(centre), constants]).astype(dtype), centre.astype(float)

    def distances(cube: Array) -> tuple[Reals, Array]:
        constants, _, ray = orbit(cube)
        r = np.linalg.norm(ray, axis=1, keepdims=True)
        return np.hstack([ray / r, constants]).astype(dtype), r**-2

    radii = np.linalg.norm(orbit(np.random.default_rng(0).uniform(size=(_PROBES, 1 + c)))[2], axis=1)
    free = (np.inf,) * c
    middle = fit(Target(centres, 1 + c, np.full(2, radii.min()), (0, 0, *free)), SLACK / 4)
    # The square of the sine is a polynomial in the cosine.
    size = fit(Target(distances, 1 + c, radii.max(keepdims=True) ** -2, (np.inf, 1, *free)), SLACK)
    columns = [*middle.polynomials.columns, *size.polynomials.columns]
    return columns, float(radii.min()), float(2 * middle.errors.sum() + 0.6 * size.errors[0])
