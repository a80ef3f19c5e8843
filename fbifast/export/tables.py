"""Writes π and κ from a solution's own numbers, so that the C agrees with Python to rounding."""

from __future__ import annotations

import warnings

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..errors import AccuracyWarning
from ..solution.corners import CorneredPatchwork
from ..solution.patches import Patchwork
from ..solution.polynomial import Polynomial
from ..solution.solution import Solution, representation_of, unknowns
from ..solution.tori import Tori
from .c_text import Source
from .edges import SLACK
from .polynomials import Exponents, columns_of, products, with_constant
from .tori import write_tori

_LEAD = 5
_TAYLOR = "no bound: a Taylor polynomial of degree {}"


def write_tables(source: Source, solution: Solution) -> str:
    """Define `evaluate`, and describe its error. In single precision the solution must be a polynomial."""
    held, count = representation_of(solution), solution.problem.model.shown
    error = f"{solution.error_estimate:.1e} in pi and kappa (estimated, relative)"
    if isinstance(held, Tori):
        write_tori(source, held, count)
    elif isinstance(held, Polynomial):
        _write_powers(source, held.centre, *with_constant(held.exponents, held.coefficients, held.origin[:count]))
        error = _TAYLOR.format(held.degree)
    elif isinstance(held, Patchwork):
        if not solution.patches:
            error = _TAYLOR.format(held.series[0].order)
        if source.is_single:
            _write_powers(source, held.centre, *_powers_of(solution, held))
        else:
            _write_patches(source, held, count)
    if isinstance(held, CorneredPatchwork) and held.table_error > solution.error_estimate:
        error = f"{solution.error_estimate:.1e} in pi, and {held.table_error:.1e} in kappa (estimated, relative)"
        warnings.warn(
            f"κ has a corner where the solution crosses a kink, and the exported tables round it off: their error is "
            f"{held.table_error:.1e}, not the solution's {solution.error_estimate:.1e}",
            AccuracyWarning,
            stacklevel=4,
        )
    return error


def _write_patches(source: Source, patchwork: Patchwork, count: int) -> None:
    chart, tables = patchwork.chart, []
    for series in patchwork.series:
        # The core repeats rows and pads columns for speed, and users never see the last unknowns.
        terms = 2 + len(chart.origin) * np.arange(series.order + 1)[:, None] + np.arange(count)
        tables.append((series.order, series.table[_LEAD : _LEAD + series.nodes, [0, 1, *terms.flat]]))
    if len(tables) > 1 and not patchwork.two_sided:
        # One-sided patches use the outermost orbit only as the edge.
        tables[-1] = (-1, tables[-1][1][:, :1])
    source.reals("origin", chart.origin[:count])
    source.reals("centre", chart.centre)
    source.reals("unframe", chart.unframe)
    source.reals("spline_basis", core.spline_basis())
    for index, (_, table) in enumerate(tables):
        source.reals(f"table{index}", table)
    nearest = tables[-1][1][:, 0].min() if len(tables) > 1 else 1.0
    source.include(
        "patches.c.in",
        orbit_count=len(tables),
        two_sided=int(patchwork.two_sided),
        most_terms=1 + max(order for order, _ in tables),
        slack=float(patchwork.slack + SLACK * np.clip(patchwork.series[-1].radius / nearest, 1, 5)),
        orbits="\n".join(
            f"    {{table{index}, {len(table)}, {table.shape[1]}, {order}}},"
            for index, (order, table) in enumerate(tables)
        ),
    )


def _powers_of(solution: Solution, patchwork: Patchwork) -> tuple[Exponents, Array]:
    """A planar polynomial's terms in w − centre. Each degree is read off the table's columns for that order."""
    chart, (series,) = patchwork.chart, patchwork.series
    degree = series.order
    turns = np.arange(4 * degree + 4) / (4 * degree + 4)
    table = core.table_values(series.table, degree, len(chart.origin), turns)
    rays = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]) * table[:, 1:2] @ chart.frame.T
    reach, values = np.abs(rays).max(axis=0), unknowns(solution, chart.centre)
    exponents, coefficients = [np.zeros((1, 2), dtype=np.intp)], [values[None]]
    for order in range(1, degree + 1):
        exponents.append(np.column_stack([np.arange(order + 1), np.arange(order, -1, -1)]))
        first = 2 + order * len(chart.origin)
        part = table[:, first : first + len(values)]
        found = np.linalg.lstsq(products(rays / reach, exponents[-1], chebyshev=False).T, part)[0]
        found[np.abs(found) < 1e-12 * np.abs(table[:, 2:]).max()] = 0
        coefficients.append(found / (reach ** exponents[-1]).prod(axis=1)[:, None])
    return np.vstack(exponents), np.vstack(coefficients)


def _write_powers(source: Source, centre: Array, exponents: Exponents, coefficients: Array) -> None:
    pitch = 1 + exponents.max()
    source.reals("centre", centre)
    source.polynomials("steady", columns_of(exponents, coefficients), pitch)
    source.include("powers.c.in", pitch=pitch)
    source.include("expansion.c.in")
