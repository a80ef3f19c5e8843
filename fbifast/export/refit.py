"""Writes π and κ as the smallest polynomials that meet a tolerance, or says why none does."""

from __future__ import annotations

import warnings

import numpy as np

from ..checks.arrays import Array
from ..errors import AccuracyWarning, ProblemError
from ..solution.corners import CorneredPatchwork
from ..solution.solution import Solution, domain_of, representation_of, unknowns
from .c_text import Source
from .edges import Box, place, write_coordinates, write_edge
from .fitting import Fit, Target, fit
from .polynomials import Reals


def default_tol(solution: Solution) -> float:
    """What single precision aims at when no tolerance is given: no more than the solution itself is good for."""
    return float(f"{np.clip(2 * solution.error_estimate, 1e-5, 0.01):.0e}")


def write_refit(source: Source, solution: Solution, tol: float) -> str:
    """Define `evaluate`, and describe its error."""
    domain, estimate = domain_of(solution).require_bounded(), solution.error_estimate
    box, names = Box.around(domain, source.dtype), solution.problem.states + solution.problem.inputs

    def at(cube: Array) -> tuple[Reals, Array]:
        w = place(domain, cube).astype(source.dtype)
        return box(w), unknowns(solution, w.astype(float), outside="extrapolate")

    values = unknowns(solution, domain.points(4000), outside="extrapolate")
    sizes, scales = np.abs(values).max(axis=0), _scales(values, representation_of(solution).origin[: len(names)])
    # Not even the nearest number of this precision would do.
    floors = np.finfo(source.dtype).eps * sizes / scales
    if tol < floors.max():
        raise ProblemError(_too_coarse(source, tol, floors, names, sizes, scales))
    # The solution's own error has a share, so that the sum of the two meets the tolerance if it can.
    budget = max(tol - min(estimate, tol / 2), min(tol, 4 * floors.max()))
    result = fit(Target(at, len(domain.names), scales), budget)
    if not result.errors.max() <= tol:
        raise ProblemError(_out_of_reach(source, tol, solution, result, names))
    if estimate > 2 * tol:
        warnings.warn(
            f"the export follows the solution to tol={tol:g}, but the solution's own error is {estimate:.1e}; solve "
            "with a smaller tol",
            AccuracyWarning,
            stacklevel=4,
        )
    columns = result.polynomials.columns
    pitch = 1 + max(1, *(column.exponents.max(initial=0) for column in columns))
    write_coordinates(source, box.centre, box.frame, len(domain.radius))
    write_edge(source, domain, box)
    source.polynomials("steady", columns, pitch)
    source.include("fit.c.in", pitch=pitch)
    source.include("expansion.c.in")
    return (
        f"{result.errors.max():.1e} from the solution (measured in this file's arithmetic, with tol={tol:g} and "
        f"{result.polynomials.terms} coefficients), whose own is {estimate:.1e} (estimated); relative, in pi and kappa"
    )


def _scales(values: Array, origin: Array) -> Array:
    """How far each unknown gets from the operating point. One that stays there is measured by its own size."""
    swings = np.abs(values - origin).max(axis=0)
    still = swings <= 1e-10 * np.maximum(np.abs(origin), swings.max())
    return np.where(still, np.where(np.abs(origin) > 1e-10 * swings.max(), np.abs(origin), swings.max() or 1.0), swings)


def _advice(source: Source, reachable: float) -> str:
    return f"Ask for tol={1.5 * reachable:.0e} or more" + ', or for precision="double"' * source.is_single


def _too_coarse(source: Source, tol: float, floors: Array, names: tuple[str, ...], sizes: Array, scales: Array) -> str:
    worst = int(floors.argmax())
    return (
        f"{'single' if source.is_single else 'double'} precision cannot give tol={tol:g}: {names[worst]} reaches "
        f"{sizes[worst]:.3g} and moves by {scales[worst]:.3g}, so one rounding of it is {floors[worst]:.1e} of that. "
        + _advice(source, 4 * floors[worst])
    )


def _out_of_reach(source: Source, tol: float, solution: Solution, result: Fit, names: tuple[str, ...]) -> str:
    worst = int(result.errors.argmax())
    error, rounding = result.errors[worst], result.rounding[worst]
    if rounding > error / 4:
        return (
            f"single precision cannot give tol={tol:g}: rounding leaves an error of {error:.1e} in {names[worst]}. "
            + _advice(source, 1.3 * error)
        )
    rough = ""
    if isinstance(representation_of(solution), CorneredPatchwork):
        rough = " κ has a corner where the solution crosses a kink, which a smooth term would remove."
    elif solution.error_estimate > tol / 2:
        rough = f" The solution's own error is {solution.error_estimate:.1e}: solve with a smaller tol."
    return (
        f"no polynomial was found that meets tol={tol:g}; the best has an error of "
        f"{error:.1e} in {names[worst]}.{rough} Ask for a larger tol, solve on a smaller domain, or export the "
        "solution's own tables by leaving out tol and precision"
    )
