"""Finds the oscillators and constants that an exosystem consists of."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..checks.arrays import Array, Complex
from ..checks.names import list_names
from ..errors import ProblemError
from .equilibrium import describe_point, exosystem_equations, find_centre
from .linearization import Linearization, format_complex
from .model import Model, once_per_model

# Eigenvalues closer than this, relative to the largest, count as one.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Oscillator:
    """A planar centre, or one mode of a linear exosystem.

    Attributes:
        states: The indices of the states that it moves; two, unless it is one of several coupled linear modes.
        frequency: That of its small orbits.
        plane: (q,). The product with w − centre turns anticlockwise round zero, on circles if it is linear.
        linear: Whether its equations are linear in all of w. If not, `constants` are the states that enter them.
    """

    states: tuple[int, ...]
    frequency: float
    plane: Complex
    linear: bool
    constants: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Structure:
    """An exosystem about its equilibrium `centre`.

    Attributes:
        means: (q, q). Row i takes w − centre to the mean of state i, less the centre's, as the linear part has it.
        constants: States whose means can stand for the constants. In a linear exosystem these need not be
            states with a rate of zero.
    """

    centre: Array
    oscillators: tuple[Oscillator, ...]
    constants: tuple[int, ...]
    means: Array


def _refusal(found: str) -> ProblemError:
    return ProblemError(
        f"solve needs an exosystem of oscillators (planar centres) and constants, but {found}. For a polynomial about "
        "the operating point, use taylor, which takes any exosystem"
    )


def _dependence(model: Model) -> list[tuple[frozenset[int], bool]]:
    """For each of the exosystem's equations, the states that it names, and whether it is linear in them."""
    layout, q = model.program.layout, len(model.exogenous)
    nothing: tuple[frozenset[int], bool] = frozenset(), True
    known = {layout.w + i: (frozenset([i]), True) for i in range(q)}
    for operation, targets, starts, operands, first in model.program.stages["field"]:
        for node, target in enumerate(targets.tolist()):
            places = range(starts[node], starts[node + 1])
            parts = [
                known.get(operands[i], nothing) for i in places if operation != "linear" or model.constants[first + i]
            ]
            states = frozenset().union(*(named for named, _ in parts))
            known[target] = states, not states or (operation == "linear" and all(linear for _, linear in parts))
    return [known.get(layout.field + i, nothing) for i in range(q)]


@once_per_model
def _groups(model: Model) -> list[tuple[list[int], bool, list[int]]]:
    """Each set of moving states that are coupled, whether their equations are linear, and the constants in those."""
    rows, steady = _dependence(model), set(model.constant_states)
    groups: list[set[int]] = []
    for i in sorted(set(range(len(rows))) - steady):
        coupled = ({i} | rows[i][0]) - steady
        groups = [*(g for g in groups if not g & coupled), coupled.union(*(g for g in groups if g & coupled))]
    return [
        (group, all(rows[i][1] for i in group), sorted(steady & set().union(*(rows[i][0] for i in group))))
        for group in sorted(map(sorted, groups))
    ]


def _balancing(matrix: Array) -> Array:
    """Units for the states in which each row of a matrix is about as large as its column."""
    sizes, units = np.abs(matrix - np.diag(np.diag(matrix))), np.ones(len(matrix))
    for i in list(range(len(matrix))) * 8:
        row, column = sizes[i] @ units / units[i], sizes[:, i] @ (units[i] / units)
        if row > 0 and column > 0:
            units[i] *= 2.0 ** round(np.log2(row / column) / 2)
    return units


def _left_vectors(matrix: Array, value: complex, count: int) -> Complex | None:
    """`count` left eigenvectors, each zero where the others have their pivots; None if there are fewer."""
    basis, strengths, _ = np.linalg.svd(matrix - value * np.eye(len(matrix)))
    if strengths[-count] > 1e-11 * np.abs(matrix).max():
        return None
    vectors = basis[:, -count:].T.conj().astype(complex)
    for i, vector in enumerate(vectors):
        pivot = int((np.abs(vector) > 0.3 * np.abs(vector).max()).argmax())
        vector /= vector[pivot]
        vectors -= np.outer(np.where(np.arange(count) == i, 0, vectors[:, pivot]), vector)
    return vectors


def _modes(names: str, matrix: Array, place: str) -> list[tuple[float, Complex]]:
    """The frequency and left eigenvector of each mode of a linear part, with zero for a constant."""
    (a, b), (c, d) = matrix if len(matrix) == 2 else np.zeros((2, 2))
    if -b * c - a * a > 1e-8 * abs(b * c) and a + d == 0:
        rate = np.sqrt(-b * c - a * a)
        return [(float(rate), np.array([1, b / (1j * rate - d)]))]
    units = _balancing(matrix)
    balanced = matrix * units / units[:, None]
    values, size = np.linalg.eigvals(balanced).astype(complex), np.abs(balanced).max()
    modes, found = (
        [],
        f"the linear part of {names}{place} has the eigenvalues {list_names(map(format_complex, values))}",
    )
    defective = f"{found} with too few eigenvectors, so they grow like a power of the time and are not a centre"
    # Rounding splits a defective eigenvalue, by up to a root of itself.
    if np.abs(values.real).max() > 1e-4 * size:
        raise _refusal(f"{found}, so they grow or decay and are not a centre")
    rates = np.sort(values.imag)
    for cluster in np.split(rates, np.flatnonzero(np.diff(rates) > _SAME * size) + 1):
        rate = float(cluster.mean()) if abs(cluster.mean()) > _SAME * size else 0.0
        vectors = _left_vectors(balanced, 1j * rate if rate else 0.0, len(cluster))
        if vectors is None and len(cluster) == 1:
            raise _refusal(f"{found}, so they grow or decay and are not a centre")
        if vectors is None:
            raise _refusal(defective)
        modes += [(rate, vector) for vector in vectors]
    if np.linalg.cond(np.array([vector for _, vector in modes])) > 1e6:
        raise _refusal(defective)
    return [(rate, vector / units) for rate, vector in modes if rate >= 0]


def _parts(model: Model, w: Array, group: list[int], linear: bool, entering: list[int]) -> list[Oscillator]:
    """The modes at w of some coupled states. One with a frequency of zero is a constant."""
    names, (rates, sizes, rotation) = model.exogenous, exosystem_equations(model, w)
    listed, drive, parts = list_names(names[i] for i in group), rotation[np.ix_(group, entering)], []
    place = f" at {describe_point(tuple(names[i] for i in entering), w[entering])}" * bool(entering and not linear)
    if not np.isfinite(rotation[group]).all():
        raise _refusal(f"the equations for {listed} have no finite slope at their equilibrium{place}")
    for rate, vector in _modes(listed, rotation[np.ix_(group, group)], place):
        plane = np.zeros(len(w), dtype=complex)
        plane[group] = vector
        if rate:
            plane[entering] = vector @ drive / (1j * rate) * linear
        elif not linear:
            raise _refusal(f"the linear part of {listed} has the eigenvalue 0{place}, so they are not a centre")
        elif np.any(
            np.abs(vector @ np.c_[drive, rates[group]]) > 1e-10 * np.abs(vector) @ np.abs(np.c_[drive, sizes[group]])
        ):
            raise _refusal(f"a constant rate drives {listed}, as in a ramp, which is not a centre")
        parts.append(Oscillator(tuple(group), rate, plane, linear, () if linear else tuple(entering)))
    return parts


def independent_rows(rows: Array, preferred: Sequence[int]) -> list[int]:
    """As many of the `preferred` rows as are independent, taken in that order."""
    chosen: list[int] = []
    for i in preferred:
        trial = rows[[*chosen, i]]
        if rows[i].any() and np.linalg.matrix_rank(trial / np.abs(trial).max(axis=1, keepdims=True), 1e-9) > len(
            chosen
        ):
            chosen.append(i)
    return chosen


def structure_of(model: Model, constants: Mapping[str, float] | None = None) -> Structure:
    """The exosystem's parts, with these values of its constant states. Needs no compiler.

    Whether a nonlinear oscillator's orbits really close is not tested here.

    Raises:
        ProblemError: It has another kind of part, which the message describes.
    """
    names, steady, q = model.exogenous, list(model.constant_states), len(model.exogenous)
    for group, linear, _ in _groups(model):
        if not linear and len(group) != 2:
            kind = "are coupled by nonlinear equations" if group[1:] else "obeys a nonlinear equation of first order"
            raise _refusal(f"{list_names(names[i] for i in group)} {kind}")
    values = {**model.guess, **(constants or {})}
    guess = np.array([values.get(name, 0.0) for name in names], dtype=float)
    # Linear parts are the same everywhere. They go first, since a ramp has no equilibrium to find.
    parts = {tuple(group[0]): _parts(model, guess, *group) for group in _groups(model) if group[1]}
    centre = find_centre(model, constants or {}).point
    parts |= {tuple(group[0]): _parts(model, centre, *group) for group in _groups(model) if not group[1]}
    modes = [mode for group in sorted(parts) for mode in parts[group]]
    oscillators = [mode for mode in modes if mode.frequency]
    rows = [*np.eye(q)[steady], *(mode.plane.real for mode in modes if not mode.frequency)]
    count = len(rows)
    rows += [part for oscillator in oscillators for part in (oscillator.plane.real, oscillator.plane.imag)]
    inverse = np.linalg.inv(rows)
    shares = np.abs(inverse) * np.abs(rows).max(axis=1)
    inverse[shares < 1e-12 * shares.max(axis=1, keepdims=True)] = 0
    means = inverse[:, :count] @ np.reshape(rows[:count], (count, q))
    means[steady] = np.eye(q)[steady]
    chosen = independent_rows(means, [*steady, *(i for i in range(q) if i not in steady)]) if count else []
    return Structure(centre, tuple(oscillators), tuple(sorted(chosen)), means)


def combinations(count: int, most: int = 50_000) -> np.ndarray:
    """Whole vectors k ≠ 0 of `count` entries, lowest orders first, up to order 40 or about `most` of them."""
    top = max(1, min(40, int((most ** (1 / max(count, 1)) - 1) / 2)))
    every = np.indices((2 * top + 1,) * count).reshape(count, (2 * top + 1) ** count).T - top
    return every[np.argsort(np.abs(every).sum(axis=1), kind="stable")][1:]


def describe_combination(weights: Sequence[int], frequencies: Sequence[float], names: Sequence[str]) -> str:
    """Words such as "2*ω(w1) - ω(w3) = 2*1 - 1.5 = 0.5", where each name stands for an oscillator."""
    terms = sorted((term for term in zip(weights, frequencies, names, strict=True) if term[0]), key=lambda t: t[0] < 0)

    def added(texts: Sequence[str]) -> str:
        signed = (
            f"{'+-'[int(k < 0)]} {f'{abs(k)}*' * int(abs(k) > 1)}{text}"
            for (k, _, _), text in zip(terms, texts, strict=True)
        )
        return " ".join(signed).removeprefix("+ ")

    sides = added([f"ω({name})" for _, _, name in terms]), added([f"{rate:.6g}" for _, rate, _ in terms])
    return " = ".join(dict.fromkeys([*sides, f"{np.dot(weights, frequencies):.6g}"]))


def find_resonance(linear: Linearization, frequencies: Sequence[float], names: Sequence[str]) -> str | None:
    """In words, a zero other than s = 0 that lies on a combination of the oscillators' frequencies, if any does."""
    rates = [zero.imag for zero in linear.imaginary_zeros if zero.imag > 1e-5 * linear.frequency]
    if not (rates and len(frequencies)):
        return None
    weights = combinations(len(frequencies))
    sums = weights @ np.asarray(frequencies)
    for index in np.flatnonzero(np.any([np.abs(sums - rate) < 1e-5 * rate for rate in rates], axis=0)):
        if linear.is_zero(1j * sums[index]):
            kind = "transmission zero" if linear.model.inputs else "eigenvalue"
            return (
                f"the {kind} {format_complex(1j * sums[index])} lies on a combination of the exosystem's frequencies, "
                f"{describe_combination(weights[index], frequencies, names)} rad/s"
            )
    return None
