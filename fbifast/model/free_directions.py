"""What a zero at s = 0 leaves undetermined, and the conditions that fix it.

Each such direction gets one condition on the mean over an orbit, and one slack μ that is added to a state's
equation: x' = F − μ. If a slack is not zero to rounding, something drifts and no solution is periodic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..checks.names import list_names
from .model import ALL_STAGES, Model
from .null_space import echelon, null_vectors

_SHOWN_TERMS = 6


def combination(weights: Array, names: tuple[str, ...]) -> str:
    """A sum such as a + 2*b."""
    present = np.flatnonzero(weights[: len(names)])
    terms = [
        f"{'-' if weights[i] < 0 else '+'} {abs(weights[i]):.6g}*{names[i]}".replace(" 1*", " ")
        for i in present[:_SHOWN_TERMS]
    ]
    return " ".join(terms).removeprefix("+ ") + " + …" * (len(present) > _SHOWN_TERMS)


@dataclass(frozen=True, eq=False)
class FreeDirections:
    """The k null vectors of the Jacobian of N unknowns at the operating point, in the user's units.

    Attributes:
        right, left: The null vectors, (k, N).
        rows: The state rows that take the slacks, (k,). `left[:, rows]` is the identity.
        conditions: (k, N), zero beyond the states. Their products with the mean of unknowns − origin vanish.
        conserved: Whether each condition is a quantity that the equations conserve, (k,).
        values: What each condition measures at the operating point, (k,).
    """

    states: tuple[str, ...]
    right: Array
    left: Array
    rows: NDArray[np.intp]
    conditions: Array
    conserved: NDArray[np.bool_]
    values: Array

    def warning(self) -> str:
        """What was fixed, for the `UniquenessWarning`."""
        fixed = [
            f"the conserved quantity {name} keeps its value {value:.6g}"
            if conserved
            else f"{name} keeps the mean {value:.6g} over each orbit"
            for name, conserved, value in zip(
                (combination(row, self.states) for row in self.conditions), self.conserved, self.values, strict=True
            )
        ]
        return (
            f"the zero dynamics have a zero at s = 0, so the solution is not unique; in this one {list_names(fixed)}, "
            "as at the operating point. equilibrium= chooses another"
        )

    def drift(self, slacks: Array) -> str:
        """What must drift, and how fast, if the slacks (k,) are not zero."""
        n = len(self.states)
        pairing = self.left[:, :n] @ self.right[:, :n].T
        if _rank(pairing, np.abs(self.left[:, :n]) @ np.abs(self.right[:, :n]).T) < len(pairing):
            # In a chain of integrators it is a momentum that grows steadily.
            largest = int(np.abs(slacks).argmax())
            return f"{combination(self.left[largest], self.states)} must drift, at {slacks[largest]:.6g} per unit time"
        rates = np.linalg.solve(pairing, slacks) @ self.right[:, :n]
        first, *others = np.flatnonzero(np.abs(rates) >= 1e-6 * np.abs(rates).max())
        rest = f" (and {list_names(f'{self.states[i]} at {rates[i]:.6g}' for i in others)})" * bool(others)
        return f"{self.states[first]} must drift, at {rates[first]:.6g} per unit time{rest}"


def _rank(products: Array, sizes: Array) -> int:
    """The rank of a matrix of sums, whose terms have these sizes."""
    clean = np.where(np.abs(products) > 1e-9 * sizes, products, 0.0)
    for axis in (1, 0):
        clean = clean / (np.abs(clean).max(axis=axis, keepdims=True, initial=0) + 1e-300)
    return int((np.linalg.svd(clean, compute_uv=False) > 1e-9).sum()) if clean.size else 0


def _cancel(vectors: Array, matrix: Any) -> bool:
    clean = np.where(np.abs(vectors) > 1e-9 * np.abs(vectors).max(), vectors, 0.0)
    return bool((np.abs(clean @ matrix) <= 1e-8 * (np.abs(clean) @ abs(matrix))).all())


def _conserved(model: Model, origin: Array, centre: Array, units: Array, left: Array) -> Array:
    """The combinations of `left`, as rows of weights, whose products with F vanish all round the operating point."""
    count, layout = len(origin), model.program.layout
    distances = np.resize([0.3, 0.1, 1e-2, 1e-3], 4 * len(left) + 12)
    moves = np.random.default_rng(0).uniform(-1, 1, (count + len(centre), len(distances))) * distances
    point, units = np.append(origin, centre), np.append(units, np.ones(len(centre)))
    points = point[:, None] + np.where(point != 0, point, units)[:, None] * moves
    slots = model.slots(points[:count], points[count:], ALL_STAGES[:-1])
    usable = np.isfinite(slots[layout.rows :][:count] + slots[layout.row_sizes :][:count]).all(axis=0)
    if usable.sum() <= len(left):
        return np.empty((0, len(left)))
    sizes = (np.abs(left) @ slots[layout.row_sizes :][:count, usable]).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    mixtures, strengths, _ = np.linalg.svd(left @ slots[layout.rows :][:count, usable] / sizes, full_matrices=False)
    null = mixtures.T[strengths < 1e-10]
    return echelon(null, len(left))[0] / sizes.T


def find_free_directions(
    model: Model, origin: Array, centre: Array, balanced: Array, scaling: tuple[Array, Array], seen: bool
) -> FreeDirections | None:
    """The directions of a Jacobian with `balanced` entries, whose pencil is regular; None if it has none.

    A long chain can be singular to rounding with no zero near s = 0. So unless one has been `seen` there, the null
    vectors on one side must cancel term by term, which a vector that merely dies away along the chain does not.
    """
    n, (row_units, units) = len(model.states), scaling
    matrix = model.matrix(balanced)
    left, right = null_vectors(matrix)
    if not (len(left) and (seen or _cancel(left, matrix) or _cancel(right, matrix.T))):
        return None
    (left, rows), (right, columns) = echelon(left, n), echelon(right, n)
    left, right = left * row_units / row_units[rows, None], right * units / units[columns, None]

    # Totals come first. One that no free direction changes, such as the momentum of a free body, fixes nothing.
    totals = _conserved(model, origin, centre, units, left) @ left
    chosen, conserved = np.empty((0, n)), []
    for index, candidate in enumerate(np.vstack([totals, right])[:, :n]):
        trial = np.vstack([chosen, candidate / candidate[np.flatnonzero(candidate)[0]]])
        if len(trial) <= len(right) and _rank(trial @ right[:, :n].T, np.abs(trial) @ np.abs(right[:, :n]).T) == len(
            trial
        ):
            chosen = trial
            conserved.append(index < len(totals))
    conditions = np.pad(chosen, ((0, 0), (0, len(origin) - n)))
    return FreeDirections(model.states, right, left, rows, conditions, np.array(conserved), conditions @ origin + 0.0)
