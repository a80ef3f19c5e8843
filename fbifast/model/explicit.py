"""A plant with a mass matrix as the explicit system z' = g(z, u, w), which controllers and simulation need.

The hidden rows G = M·a − f are linear in the hidden rates a. If M is singular, x moves along M's null vectors to
meet the algebraic equations, and z = T·x is what stays free. The index is one if G is regular in those moves and
the rates of z together.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..checks.names import list_names
from ..errors import ProblemError
from .linearization import Linearization, linearize
from .model import ALL_STAGES, Model, once_per_model
from .null_space import echelon, null_vectors
from .zeros import is_regular

_STILL_SOLVED = "solve and taylor take it, but controllers and simulation need a regular mass matrix or index one"


class Matrices(NamedTuple):
    """The slopes of z' (a, b, p), of the errors (c, d, q) and of x, each with respect to z, u and w."""

    a: Array
    b: Array
    p: Array
    c: Array
    d: Array
    q: Array
    x_z: Array
    x_u: Array
    x_w: Array


def _solve(matrices: Array, sides: Array) -> Array:
    """Solutions for a batch of matrices; NaN for those that are singular."""
    try:
        return np.linalg.solve(matrices, sides).astype(float, copy=False)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(sides, np.nan)
        return np.array([_solve(matrix, side) for matrix, side in zip(matrices, sides, strict=True)])


@dataclass(frozen=True, eq=False)
class ExplicitPlant:
    """Every method takes x (..., n), u (..., m) and w (..., q), and gives NaN where the equations have no solution.

    Attributes:
        differential: The r states that z stands for. Unless the mass matrix mixes them with others, it is those.
        moves: The null vectors of the mass matrix, (n − r, n): the identity in the columns of the other states.
    """

    model: Model
    differential: NDArray[np.intp]
    moves: Array

    @property
    def is_regular(self) -> bool:
        """Whether there is no algebraic equation, so that z is x."""
        return not len(self.moves)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.model.states[i] for i in self.differential)

    @cached_property
    def projection(self) -> Array:
        """T, (r, n)."""
        n = len(self.model.states)
        matrix = np.eye(n)[self.differential]
        matrix[:, np.setdiff1d(np.arange(n), self.differential)] = 0.0 - self.moves[:, self.differential].T
        return matrix

    @cached_property
    def _rate_columns(self) -> NDArray[np.intp]:
        """The hidden unknowns that are rates of z."""
        return self.model.shown + np.flatnonzero(np.isin(self.model.hidden_states, self.differential))

    def _inner(self, jacobian: Array) -> Array:
        """Slopes with respect to what the hidden rows determine: the moves, then the hidden rates of z."""
        moved = jacobian[..., : len(self.model.states)] @ self.moves.T
        return np.concatenate([moved, jacobian[..., self._rate_columns]], axis=-1)

    def _settled(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        """Unknowns (points, N) at which the hidden rows vanish, and w (points, q). The moves have no rates yet."""
        model, layout = self.model, self.model.program.layout
        batch = np.broadcast_shapes(x.shape[:-1], u.shape[:-1], w.shape[:-1])
        x, u, w = (np.broadcast_to(v, (*batch, v.shape[-1])).reshape(int(np.prod(batch)), -1) for v in (x, u, w))
        unknowns = np.hstack([x, u, np.zeros((len(x), len(model.hidden)))])
        if not model.hidden:
            return unknowns, w
        hidden = slice(model.shown, model.program.unknowns)
        previous, step, last = unknowns.copy(), np.zeros_like(unknowns), np.full(len(x), np.inf)
        for _ in range(100):
            slots = model.slots(unknowns.T, w.T, ALL_STAGES[:-1])
            rows, sizes = slots[layout.rows :][hidden].T, slots[layout.row_sizes :][hidden].T
            inner = self._inner(model.dense(slots[: layout.row_sizes].T)[:, hidden])
            change = _solve(inner, -rows[..., None])[..., 0]
            if self.is_regular:
                unknowns[:, hidden] = change
                return unknowns, w
            solved = (np.abs(rows) <= 1e-14 * sizes).all(axis=1) | (rows == 0).all(axis=1)
            length = np.abs(change[:, : len(self.moves)]).max(axis=1)
            solved |= (last <= 1e-13 * np.abs(unknowns[:, : x.shape[1]] @ self.moves.T).max(axis=1)) & (length <= last)
            if solved.all():
                return unknowns, w
            # A step that leaves the domain, or after which Newton's next is far longer, is halved.
            ahead = ~solved & (length <= 2 * last + 1e-13 * np.abs(unknowns).max(axis=1))
            step[~ahead] /= 2
            previous[ahead], last[ahead] = unknowns[ahead], length[ahead]
            step[ahead, : x.shape[1]] = change[ahead, : len(self.moves)] @ self.moves
            step[np.ix_(ahead, self._rate_columns)] = change[ahead, len(self.moves) :]
            unknowns[~solved] = (previous + step)[~solved]
        unknowns[~solved] = np.nan
        return unknowns, w

    def _matrices(self, jacobian: Array, forcing: Array) -> Matrices:
        """The reduced slopes, from ∂F/∂unknowns (..., N, N) and ∂F/∂w (..., N, q)."""
        n, shown, r = len(self.model.states), self.model.shown, len(self.differential)
        given = np.concatenate([jacobian[..., self.differential], jacobian[..., n:shown], forcing], axis=-1)
        x = np.zeros((*given.shape[:-2], n, given.shape[-1]))
        x[..., self.differential, np.arange(r)] = 1
        if self.model.hidden:
            inner = self._inner(jacobian)
            response = _solve(inner[..., shown:, :], -given[..., shown:, :])
            given = given + inner @ response
            x += self.moves.T @ response[..., : len(self.moves), :]
        rates = given[..., :n, :] if self.is_regular else self.projection @ given[..., :n, :]
        blocks = (rates, given[..., n:shown, :], x)
        return Matrices(*(part for block in blocks for part in np.split(block, [r, r + shown - n], axis=-1)))

    def _slopes(self, unknowns: Array, w: Array) -> Matrices:
        program, slots = self.model.program, self.model.slots(unknowns.T, w.T, ALL_STAGES)
        forcing = np.moveaxis(program.sensitivity(slots)[: program.unknowns], -1, 0)
        return self._matrices(self.model.dense(slots[: program.layout.row_sizes].T), forcing)

    def consistent(self, x: Array, u: Array, w: Array) -> Array:
        """x with the algebraic equations solved and z kept, (..., n)."""
        if self.is_regular:
            return x
        return self._settled(x, u, w)[0][:, : x.shape[-1]].reshape(_batch(x, u, w) + x.shape[-1:])

    def unknowns(self, x: Array, u: Array, w: Array) -> Array:
        """The consistent x, then u, then the hidden rates while u is held, (..., N)."""
        (unknowns, flat_w), model = self._settled(x, u, w), self.model
        if not self.is_regular:
            (rows, field), slopes = model.evaluate(unknowns, flat_w), self._slopes(unknowns, flat_w)
            z_rates = rows[:, : len(model.states)] @ self.projection.T
            rates = (slopes.x_z @ z_rates[..., None] + slopes.x_w @ field[..., None])[..., 0]
            unknowns[:, model.shown :] = rates[:, model.hidden_states]
        return unknowns.reshape(_batch(x, u, w) + unknowns.shape[-1:])

    def rates(self, x: Array, u: Array, w: Array) -> Array:
        """x' at the consistent x while u is held, (..., n)."""
        unknowns = self.unknowns(x, u, w)
        return self.model.evaluate(unknowns, np.broadcast_to(w, (*unknowns.shape[:-1], w.shape[-1])))[0][
            ..., : x.shape[-1]
        ]

    def matrices(self, x: Array, u: Array, w: Array) -> Matrices:
        """The slopes at the consistent x, each (..., rows, columns)."""
        batch = _batch(x, u, w)
        return Matrices(*(part.reshape(batch + part.shape[1:]) for part in self._slopes(*self._settled(x, u, w))))

    def matrices_at(self, linear: Linearization) -> Matrices:
        """The slopes at a linearisation's operating point."""
        return self._matrices(self.model.dense(linear.entries), linear.forcing)

    @cached_property
    def at_rest(self) -> Matrices:
        return self.matrices_at(linearize(self.model))


def _batch(*arrays: Array) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape[:-1] for array in arrays))


def explicit_about(linear: Linearization) -> ExplicitPlant:
    """The explicit view near a linearisation's operating point.

    Raises:
        ProblemError: The equations are not of index one or less there.
    """
    model, n = linear.model, len(linear.model.states)
    if not model.hidden:
        return ExplicitPlant(model, np.arange(n), np.empty((0, n)))
    hidden = slice(model.shown, None)
    mass = model.matrix(linear.entries)[hidden, hidden]
    dense = isinstance(mass, np.ndarray)

    def largest(matrix: Array, axis: int) -> Array:
        sizes = abs(matrix).max(axis=axis) if dense else abs(matrix).max(axis=axis).toarray().ravel()
        return np.where(sizes > 0, sizes, 1.0)

    row_sizes = largest(mass, 1)[:, None]
    column_sizes = largest(mass / row_sizes, 0)
    left, right = null_vectors(mass / row_sizes / column_sizes)
    # Of states that the mass matrix mixes, the first ones stay.
    right, pivots = echelon(right[:, ::-1], len(model.hidden))
    right, pivots = right[::-1, ::-1], len(model.hidden) - 1 - pivots[::-1]
    left, right = left / row_sizes.T, right / column_sizes * column_sizes[pivots, None]
    moves = np.zeros((len(right), n))
    moves[:, model.hidden_states] = right
    plant = ExplicitPlant(model, np.setdiff1d(np.arange(n), model.hidden_states[pivots]), moves)
    if not plant.is_regular:
        _require_index_one(plant, linear, left, right)
    return plant


def _require_index_one(plant: ExplicitPlant, linear: Linearization, left: Array, right: Array) -> None:
    model, hidden = plant.model, slice(plant.model.shown, None)
    for entries in linear.entries_nearby():
        mass = model.dense(entries)[hidden, hidden]
        for vectors, matrix in ((left, mass), (right, mass.T)):
            if (np.abs(vectors @ matrix) > 1e-9 * np.abs(vectors) @ np.abs(matrix)).any():
                raise ProblemError(
                    "the mass matrix is singular at the operating point, and its rank or its null vectors change "
                    f"nearby: {_STILL_SOLVED}. Write each algebraic equation as a row of zeros, and give each "
                    "algebraic state a column of zeros"
                )
    if not is_regular(plant._inner(model.dense(linear.entries))[hidden]):
        others = [name for name in model.states if name not in plant.names]
        raise ProblemError(
            f"the algebraic equations do not determine {list_names(others)} at the operating point, so the plant's "
            f"index is above one: {_STILL_SOLVED}. Differentiate the constraints until they do"
        )


@once_per_model
def explicit(model: Model) -> ExplicitPlant:
    """The explicit view near the model's operating point; see `explicit_about`."""
    if not model.hidden:
        return ExplicitPlant(model, np.arange(len(model.states)), np.empty((0, len(model.states))))
    return explicit_about(linearize(model))
