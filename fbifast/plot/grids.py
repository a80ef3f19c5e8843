"""Polar grids that fill a planar domain, and the errors of any solution on a grid."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array
from ..checks.limits import positive_number
from ..checks.names import list_names
from ..errors import ProblemError
from ..solution.solution import Solution, patchwork_of, representation_of, unknowns

Reference = Solution | Callable[[Array], ArrayLike]

ANGLES = 193
_RINGS = 96
# A one-sided patch is at its worst just inside its outer seam, so rings lie this close to the seams.
_SEAM = 1e-6


def outlines(solution: Solution, radius: float | None = None) -> Array:
    """The patch boundaries within `radius` and then the edge, as closed curves: (curves, ANGLES, 2)."""
    if radius is None and math.isinf(solution.radius):
        raise ProblemError("a polynomial has no edge, so give the radius out to which to draw it")
    radius = solution.radius if radius is None else positive_number("radius", radius)
    if radius > solution.radius * (1 + _SEAM):
        raise ProblemError(f"radius={radius:.9g} is past the solution's radius of {solution.radius:.9g}")
    radii = np.array([patch.radius for patch in solution.patches])
    curves = solution.boundaries(points=ANGLES)[radii <= radius * (1 + _SEAM)]
    if len(curves) and radii[len(curves) - 1] >= radius * (1 - _SEAM):
        return curves
    return np.concatenate([curves, _orbit(solution, radius)[None]])


def grid(solution: Solution, radius: float | None = None) -> Array:
    """Points w, (rings, ANGLES, 2), from the centre to the edge, with a ring on each side of each seam."""
    edges = outlines(solution, radius)
    centre = patchwork_of(solution).chart.centre
    offsets = edges[::-1][:: math.ceil(len(edges) / _RINGS)][::-1] - centre
    rings = []
    for inner, outer in zip([0 * offsets[0], *offsets[:-1]], offsets, strict=True):
        share = (outer[0, 0] - inner[0, 0]) / offsets[-1, 0, 0]
        fractions = np.linspace(_SEAM, 1 - _SEAM, 2 + round(_RINGS * share))
        rings.append(inner + fractions[:, None, None] * (outer - inner))
    return centre + np.concatenate(rings)


def difference(solution: Solution, reference: Reference, w: Array) -> Array:
    """The solution less the reference at points (points, q), in the states and any inputs that both have."""
    problem = solution.problem
    states, names = len(problem.states), problem.states + problem.inputs
    if isinstance(reference, Solution):
        theirs = reference.problem.states + reference.problem.inputs
        if theirs != names:
            raise ProblemError(
                f"the reference solves for {list_names(theirs)}, and the solution for {list_names(names)}"
            )
        values = unknowns(reference, w, outside="nan")
    elif callable(reference):
        values = np.asarray(reference(w), dtype=float)
        values = values[:, None] if values.shape == (len(w),) and states == 1 else values
        if values.shape not in ((len(w), states), (len(w), len(names))):
            raise ProblemError(
                f"the reference must map points of shape {w.shape} to {(len(w), states)}, with a column for "
                f"each state and optionally each input, not to {values.shape}"
            )
    else:
        raise ProblemError(f"the reference must be a solution or a function of w, not a {type(reference).__name__}")
    return unknowns(solution, w, outside="nan")[:, : values.shape[1]] - values


def relative_error(solution: Solution, reference: Reference, rings: Array) -> Array:
    """The largest error of any component at each point of a grid, in the measure of `tol`."""
    origin = representation_of(solution).origin
    gaps = np.array([difference(solution, reference, ring) for ring in rings])
    count = gaps.shape[-1]
    truth = unknowns(solution, rings, outside="nan")[..., :count] - gaps
    sizes = np.fmax.reduce(np.abs(truth - origin[:count]), axis=(0, 1), initial=0)
    # A constant component differs from equilibrium by rounding alone, which is no scale to measure against.
    varies = sizes > 1e-14 * np.maximum(np.abs(origin[:count]), sizes.max() / 10)
    return np.abs(gaps / np.where(varies, sizes, max(sizes.max(), np.abs(origin).max()) or 1)).max(axis=-1)


def _orbit(solution: Solution, radius: float) -> Array:
    """The exosystem's orbit through its equilibrium + (radius, 0), at the angles of `Solution.boundaries`."""
    from scipy.integrate import solve_ivp

    chart, model = patchwork_of(solution).chart, solution.problem.model
    unframe = np.reshape(chart.unframe, (2, 2))
    refusal = ProblemError(
        f"the exosystem has no closed, star-shaped orbit of radius {radius:.9g}; give a smaller radius"
    )

    def slope(turn: float, r: Array) -> Array:
        field = model.evaluate(chart.origin, chart.points(radius * r[0], np.array(turn)))[1]
        velocity = complex(*unframe @ field) * np.exp(-2j * np.pi * turn)
        if not (velocity.imag > 0 and 0 < r[0] < 1e6):
            raise refusal
        return 2 * np.pi * r * velocity.real / velocity.imag

    turns = np.linspace(0, 1, ANGLES)
    result = solve_ivp(slope, (0, 1), [1.0], t_eval=turns, rtol=1e-9, atol=1e-9, max_step=1 / 64)
    if not result.success or abs(result.y[0, -1] - 1) > 1e-4:
        raise refusal
    return chart.points(radius * result.y[0], turns)
