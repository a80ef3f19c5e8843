"""How often each error is differentiated before an input appears, and whether that holds nearby."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..model.explicit import explicit_about
from ..model.linearization import Linearization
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


def _system_matrices(linear: Linearization) -> tuple[Any, Any]:
    """[[A, B], [C, D]] of the explicit plant, balanced and sparse, and its pattern near the operating point."""
    from scipy.sparse import csr_array

    model = linear.model
    if not model.hidden:
        return model.sparse(linear.balanced_entries), model.sparse(np.ones(len(linear.entries)))
    plant, (rows, columns) = explicit_about(linear), linear.scaling
    kept = np.append(plant.differential, np.arange(len(model.states), model.shown))

    def reduced(entries: Array) -> Array:
        slopes = plant.matrices_at(replace(linear, entries=entries))
        matrix = np.block([[slopes.a, slopes.b], [slopes.c, slopes.d]]) * np.outer(rows[kept], columns[kept])
        return np.where(
            np.abs(matrix) < 1e-13 * np.abs(matrix).max(axis=1, keepdims=True), 0, matrix / linear.frequency
        )

    # Entries of no special value stand for every point and every branch, but only a regular matrix stays as it is.
    generic = [np.random.default_rng(0).uniform(1, 2, len(linear.entries))] * plant.is_regular
    matrix = reduced(linear.entries)
    pattern = reduce(np.logical_or, map(reduced, [*linear.entries_nearby(), *generic]), matrix != 0)
    return csr_array(matrix), csr_array(pattern.astype(float))


def _first_response(system: Any, states: int, error: int) -> tuple[int | None, Array]:
    """The first k at which the k-th derivative of an error holds an input, and the inputs' coefficients."""
    matrix = system.T.tocsr()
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


def _earliest_input(pattern: Any, states: int) -> Array:
    """For each error, the lowest derivative in which the equations' pattern lets an input appear."""
    from scipy.sparse.csgraph import dijkstra

    driven = pattern[:, states:].sum(axis=1) > 0
    integrators = dijkstra(pattern, indices=range(states, len(driven)), unweighted=True)[:, :states]
    return np.where(driven[states:], 0, integrators[:, driven[:states]].min(axis=1, initial=np.inf))


def _is_linear(linear: Linearization) -> bool:
    nearby = linear.entries_nearby()
    return len(nearby) > 0 and bool((nearby == linear.entries).all())


def _early_input(flow: Flow, error: int, degree: int) -> int | None:
    """The first derivative of an error, below `degree`, that holds an input away from the operating point."""
    expression = flow.errors[error]
    for order in range(degree):
        expression = flow.without_inputs(flow.rate(expression) if order else expression)
        if expression is None:
            return order
    return None


def relative_degree(problem: Problem, linear: Linearization) -> RelativeDegree:
    """Symbolic work is done only for an error whose degree the pattern of the equations does not explain.

    Raises:
        ProblemError: The plant's algebraic equations have an index above one.
    """
    (system, pattern), inputs = _system_matrices(linear), len(problem.inputs)
    states = system.shape[0] - inputs
    degrees, responses = zip(*(_first_response(system, states, i) for i in range(inputs)), strict=True)
    if None in degrees:
        reason = f"no input acts on error {degrees.index(None) + 1} at the operating point"
        return RelativeDegree(degrees, False, reason)
    if not is_regular(np.array(responses)):
        return RelativeDegree(degrees, False, "the decoupling matrix is singular at the operating point")
    doubtful = np.flatnonzero(_earliest_input(pattern, states) < degrees)
    if len(doubtful) and not _is_linear(linear):
        try:
            flow = Flow(problem, linear, local=True)
            for error in doubtful.tolist():
                if (order := _early_input(flow, error, degrees[error])) is not None:
                    where = f"derivative {order} of error {error + 1}" if order else f"error {error + 1} itself"
                    reason = f"away from the operating point an input already appears in {where}"
                    return RelativeDegree(degrees, False, reason)
        except (TooLarge, RecursionError):
            return RelativeDegree(degrees, None, "the symbolic derivatives are out of reach")
    return RelativeDegree(degrees, True)
