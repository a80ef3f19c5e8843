"""The Taylor polynomial for an exosystem of any kind and size, degree by degree.

With the terms below degree k known, those of degree k satisfy E·∂X/∂w·S·w − J·X = R. Here R is degree k of F at
X = 0, less what the nonlinear terms of s make of the lower degrees.
"""

from __future__ import annotations

import numpy as np

from ... import core
from ...checks import limits
from ...checks.arrays import Array
from ...errors import ProblemError
from ...model.equilibrium import describe_point
from ...model.linearization import Linearization, linearize
from ...model.model import Model, once_per_model
from ...solution.polynomial import Polynomial
from .homological import Homological
from .monomials import Monomials, constant_monomial, count, products_size


class _Tape:
    """Every slot of the program as a polynomial in w − centre; with `bound`, a majorant of it."""

    def __init__(self, model: Model, at_rest: Array, *, bound: bool = False) -> None:
        self._program, self._bound, self._signs = model.program, bound, at_rest
        self._constants = np.abs(model.constants) if bound else model.constants
        self._values = [(np.abs(at_rest) if bound else at_rest)[:, None]]

    def _run(self, monomials: Monomials, *stages: str) -> None:
        groups, one = [group for stage in stages for group in self._program.stages[stage]], self._program.layout.one
        core.expand_groups(groups, self._constants, one, self._values, monomials.products, self._signs, self._bound)

    def _block(self, first: int, size: int) -> Array:
        return self._values[-1][first - self._program.layout.one :][:size]

    def begin(self, monomials: Monomials) -> tuple[Array, Array]:
        """The next degree of s, (q, monomials), and of F, (N, monomials), while the unknowns lack it."""
        layout, q = self._program.layout, self._program.exogenous
        self._values.append(np.zeros((len(self._signs), len(monomials))))
        if monomials.degree == 1:
            self._block(layout.w, q)[:] = np.eye(q)
        self._run(monomials, "field", "forcing", "plant")
        return self._block(layout.field, q), self._block(layout.rows, self._program.unknowns)

    def complete(self, monomials: Monomials, unknowns: Array) -> None:
        """Put in the unknowns' terms of the newest degree, (monomials, N)."""
        self._block(self._program.layout.x, self._program.unknowns)[:] = unknowns.T
        self._run(monomials, "plant")


def _transport(monomials: Monomials, terms: list[Array], fields: list[Array]) -> Array:
    """The newest degree of ∂X/∂w·s, from the terms of X below it and the nonlinear terms of s."""
    k, total = monomials.degree, np.zeros((len(monomials), terms[-1].shape[1]))
    for b in range(2, k + 1):
        own, lower = monomials.of_degree(k - b + 1), monomials.of_degree(k - b)
        places = monomials.products[b] if 2 * b <= k else monomials.products[k - b].T
        for variable in np.flatnonzero(fields[b].any(axis=1)):
            slope = (lower.exponents[:, variable, None] + 1) * terms[own.degree][own.raised[:, variable]]
            for index in np.flatnonzero(fields[b][variable]):
                total[places[index]] += fields[b][variable, index] * slope
    return total


def _require_no_drift(linear: Linearization, monomials: Monomials, slacks: Array, sizes: Array) -> None:
    """`sizes`, (N,), bounds the terms that were summed in each row."""
    free = linear.free
    if free is None or (np.abs(slacks).max(axis=0) <= 1e-9 * np.abs(free.left) @ sizes).all():
        return
    q = len(linear.centre)
    points = np.vstack([np.eye(q), np.linspace(1, 0.5, q)])
    rates = np.prod(points[:, None] ** monomials.exponents, axis=2) @ slacks
    shown = int(np.argmax(np.abs(rates).max(axis=1) >= 0.1 * np.abs(rates).max()))
    raise ProblemError(
        f"the zero at s = 0 is driven by terms of degree {monomials.degree} that do not oscillate, so no polynomial "
        f"keeps its free direction at rest: by those terms, at "
        f"{describe_point(linear.model.exogenous, linear.centre + points[shown])}, {free.drift(rates[shown])}"
    )


def _require_memory(model: Model, degree: int) -> None:
    """The tapes and the result, the tables of products, and the work of the highest degree."""
    layout, q, unknowns = model.program.layout, len(model.exogenous), model.program.unknowns
    top, terms = count(q, degree), count(q + 1, degree)
    size = terms * (16 * (layout.slots - layout.one) + 24 * unknowns + 12 * q) + top * (100 * unknowns + 40 * q)
    size += 8 * sum(products_size(q, k) for k in range(degree + 1))
    request = f"a polynomial of degree {degree} in {q} variables, with {min(terms, 10**300):.3g} terms,"
    limits.require_memory(float(min(size, 10**300)), request, "ask for a lower degree")


@once_per_model
def _start(model: Model) -> tuple[Homological, Array]:
    """The solver of each degree, and the series' slots at the operating point."""
    linear, layout = linearize(model), model.program.layout
    at_rest = model.slots(linear.origin[:, None], linear.centre[:, None])[layout.one : layout.slots, 0]
    return Homological(linear), at_rest.copy()


def expand(model: Model, degree: int) -> Polynomial:
    """The polynomial of a model that is analytic at its operating point."""
    linear, unknowns = linearize(model), model.program.unknowns
    _require_memory(model, degree)
    equation, at_rest = _start(model)
    tape, bounds = _Tape(model, at_rest), _Tape(model, at_rest, bound=True) if linear.free else None
    monomials, is_linear = constant_monomial(len(linear.centre)), model.program.exosystem_is_linear
    terms, fields, exponents = [np.zeros((1, len(equation.units)))], [np.empty(0)], []
    with np.errstate(all="ignore"):
        for k in range(1, degree + 1):
            monomials = monomials.above()
            field, rows = tape.begin(monomials)
            fields.append(field)
            sides = np.pad(rows.T, ((0, 0), (0, len(equation.units) - unknowns))) if bounds else rows.T.copy()
            if not is_linear:
                sides -= _transport(monomials, terms, fields) * equation.timed
            found, slacks = equation.solve(monomials, sides)
            if not np.isfinite(found).all():
                raise ProblemError(
                    f"the Taylor coefficients of degree {k} are not finite. Ask for a lower degree, or measure the "
                    "exosystem's states in smaller units"
                )
            if bounds:
                # A solve leaves rounding in every coefficient, in proportion to the largest.
                floor = 1e-4 * np.abs(found / equation.units).max() * equation.units[:unknowns]
                sizes = bounds.begin(monomials)[1].max(axis=1) + np.abs(sides[:, :unknowns]).max(axis=0)
                _require_no_drift(
                    linear, monomials, slacks, sizes + floor * linear.frequency * equation.timed[:unknowns]
                )
                bounds.complete(monomials, np.abs(found[:, :unknowns]) + floor)
            if k < degree:
                tape.complete(monomials, found[:, :unknowns])
            terms.append(found)
            exponents.append(monomials.exponents)
    coefficients = np.concatenate(terms[1:])[:, :unknowns]
    present = np.flatnonzero(np.abs(coefficients).dot(np.ones(unknowns)))
    powers = np.concatenate(exponents).take(present, axis=0)
    return Polynomial(linear.origin, linear.centre, degree, powers, coefficients.take(present, axis=0))
