"""How often each error is differentiated before an input appears, and whether that holds nearby."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..model.linearization import Linearization, linearize
from ..model.model import Model
from ..model.zeros import is_regular
from .lie import Flow, TooLarge

if TYPE_CHECKING:
    from ..problem.problem import Problem


class RelativeDegree(NamedTuple):
    """The linearisation's relative degrees (None where no input ever appears), and the plant's verdict.

    `well_defined` is None if that could not be decided; unless it is True, `reason` says why.
    """

    degrees: tuple[int | None, ...]
    well_defined: bool | None
    reason: str = ""


def _first_response(linear: Linearization, error: int) -> tuple[int | None, Array]:
    """The first k at which the k-th derivative of an error holds an input, and the inputs' coefficients."""
    states, matrix = len(linear.model.states), linear.model.sparse(linear.balanced_entries).T.tocsr()
    magnitudes = abs(matrix)
    row = np.zeros(matrix.shape[0])
    row[states + error] = 1
    for degree in range(states + 1):
        row, sizes = matrix @ row, magnitudes @ np.abs(row)
        row[np.abs(row) <= 1e-11 * sizes] = 0
        if row[states:].any():
            return degree, row[states:]
        if not row.any():
            break
        # Entries are kept from underflowing: on a long chain the leading one is far the smallest.
        row /= np.abs(row).max()
        row = np.sign(row) * np.maximum(np.abs(row), 1e-250)
    return None, row[states:]


def _path_lengths(model: Model) -> Array:
    """For each error, the fewest integrators between it and an input in the equations as written."""
    from scipy.sparse.csgraph import dijkstra

    states, count = len(model.states), len(model.unknowns)
    graph = model.sparse(np.ones(len(model.program.columns)))
    return dijkstra(graph, indices=range(states, count), unweighted=True)[:, :states]


def _earliest_input(model: Model) -> Array:
    """For each error, the lowest derivative in which the equations' pattern lets an input appear."""
    states, program = len(model.states), model.program
    rows = program.rows
    driven = np.bincount(rows, program.columns >= states, program.unknowns) > 0
    lengths = _path_lengths(model)[:, driven[:states]].min(axis=1, initial=np.inf)
    return np.where(driven[states:], 0, lengths)


def _is_linear(linear: Linearization) -> bool:
    nearby = np.random.default_rng(0).uniform(0.1, 0.9, len(linear.origin) + 2)
    unknowns, w = linear.origin + linear.scaling[1] * nearby[2:], linear.centre + nearby[:2]
    return np.array_equal(linear.model.jacobian_entries(unknowns[None], w[None])[0], linear.entries)


def _early_input(flow: Flow, error: int, degree: int) -> int | None:
    """The first derivative of an error, below `degree`, that holds an input away from the operating point."""
    expression = flow.problem.errors[error]
    for order in range(degree):
        expression = flow.without_inputs(flow.rate(expression) if order else expression)
        if expression is None:
            return order
    return None


def relative_degree(problem: Problem) -> RelativeDegree:
    """Symbolic work is done only for an error whose degree the pattern of the equations does not explain."""
    linear = linearize(problem.model)
    degrees, responses = zip(*(_first_response(linear, i) for i in range(len(problem.errors))), strict=True)
    if None in degrees:
        reason = f"no input acts on error {degrees.index(None) + 1} at the operating point"
        return RelativeDegree(degrees, False, reason)
    if not is_regular(np.array(responses)):
        return RelativeDegree(degrees, False, "the decoupling matrix is singular at the operating point")
    doubtful = np.flatnonzero(_earliest_input(problem.model) < degrees)
    if len(doubtful) and not _is_linear(linear):
        flow = Flow(problem)
        try:
            for error in doubtful.tolist():
                if (order := _early_input(flow, error, degrees[error])) is not None:
                    where = f"derivative {order} of error {error + 1}" if order else f"error {error + 1} itself"
                    reason = f"away from the operating point an input already appears in {where}"
                    return RelativeDegree(degrees, False, reason)
        except (TooLarge, RecursionError):
            return RelativeDegree(degrees, None, "the symbolic derivatives are too large")
    return RelativeDegree(degrees, True)
