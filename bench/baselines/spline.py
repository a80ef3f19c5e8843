"""Evaluation by SciPy's `RectBivariateSpline` on a polar grid."""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RectBivariateSpline

from ..workloads import Array

# Lower degrees need such fine grids that the search for knots makes them slower.
DEGREES = (3, 4, 5)
_GROWTH = 1.15
_MOST_POINTS = 300_000


class PolarSpline:
    """One spline for each component of `function`, on a grid of `shape` (radii, angles) out to `reach`."""

    def __init__(self, function: Callable[[Array], Array], reach: float, degree: int, shape: tuple[int, int]) -> None:
        self.degree, self.shape = degree, shape
        # The splines are not periodic, so the grid overlaps itself to keep their ends out of use.
        theta = 2 * np.pi * np.arange(-degree, shape[1] + degree + 1) / shape[1] - np.pi
        r = np.linspace(0, reach, shape[0])
        values = function(r[:, None, None] * np.stack([np.cos(theta), np.sin(theta)], axis=-1))
        self._splines = [RectBivariateSpline(r, theta, v, kx=degree, ky=degree) for v in np.moveaxis(values, 2, 0)]

    def state(self, w: Array) -> Array:
        """(..., 2) -> (..., n)."""
        w1, w2 = w[..., 0], w[..., 1]
        r, theta = np.sqrt(w1 * w1 + w2 * w2), np.arctan2(w2, w1)
        return np.stack([spline(r, theta, grid=False) for spline in self._splines], axis=-1)

    def one_state(self, w: Array) -> list[Array]:
        """The components at one point, with no array arithmetic."""
        w1, w2 = w.tolist()
        r, theta = math.hypot(w1, w2), math.atan2(w2, w1)
        return [spline(r, theta, grid=False) for spline in self._splines]


def coarsest_spline(
    function: Callable[[Array], Array], reach: float, points: Array, *, degree: int, target: float
) -> tuple[PolarSpline, float] | None:
    """Refine whichever direction helps more until the error at `points` is within `target`; None if too fine."""
    exact = function(points)
    scale = np.abs(exact).max(axis=0)
    radii, angles = 12, 24
    while radii * angles < _MOST_POINTS:
        shapes = (math.ceil(_GROWTH * radii), angles), (radii, math.ceil(_GROWTH * angles))
        splines = [PolarSpline(function, reach, degree, shape) for shape in shapes]
        errors = [float((np.abs(spline.state(points) - exact) / scale).max()) for spline in splines]
        better = int(np.argmin(errors))
        if errors[better] <= target:
            return splines[better], errors[better]
        radii, angles = shapes[better]
    return None
