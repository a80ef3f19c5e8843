"""Conserved quantities that are not linear in the states, such as the volume in conical tanks.

No condition on a mean holds such a quantity H at its value H₀. So the solvers get a model with −γ·(H − H₀)·∇H added
to its rates. There H − H₀ decays, which leaves a steady state no choice but H = H₀, where the added term vanishes.
H is sought as a combination of simple terms whose rates cancel at points spread widely round the operating point.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..checks.names import list_names
from ..codegen.derivatives import gradients
from ..codegen.graph import Form, Graph, constant
from ..codegen.reopening import reopen
from ..codegen.schedule import W, schedule
from ..errors import ProblemError
from .explicit import explicit_about
from .linearization import Linearization, linearize
from .model import Model, once_per_model
from .null_space import echelon

# The most states for which quantities are sought, and for which they may hold products of two states.
_MOST_STATES, _MOST_PAIRED = 40, 12


class _Term(NamedTuple):
    """The product of (x / size)^power over one or two states. A power of zero stands for the logarithm."""

    states: tuple[int, ...]
    power: float


class Held(NamedTuple):
    """The model for the solvers, and the `UniquenessWarning`'s sentence on what it holds."""

    model: Model
    warning: str


def _candidates(origin: Array) -> list[list[_Term]]:
    """Ever richer sets of terms. Each starts with the states themselves."""
    states = range(len(origin))
    pairs = [_Term(pair, 1.0) for pair in combinations(states, 2)] if len(origin) <= _MOST_PAIRED else []
    quadratic = [_Term((i,), power) for power in (1.0, 2.0) for i in states] + pairs
    quartic = quadratic + [_Term((i,), power) for power in (3.0, 4.0) for i in states]
    return [quadratic, quartic, quartic + [_Term((i,), p) for p in (0.0, 0.5, 1.5, 2.5) for i in states if origin[i]]]


def _slopes(terms: list[_Term], y: Array) -> Array:
    """The gradient of each term, (points, terms, n), at y = x / size (points, n)."""
    slopes = np.zeros((len(y), len(terms), y.shape[1]))
    for index, (states, power) in enumerate(terms):
        slopes[:, index, states] = y[:, states[::-1]] if states[1:] else (power or 1) * y[:, states] ** (power - 1)
    return slopes


def _samples(linear: Linearization, sizes: Array, count: int) -> tuple[Array, Array]:
    """y and y' at points so far apart that a mere approximation to a conserved quantity fails at some."""
    model, n = linear.model, len(sizes)
    point = np.append(linear.origin[: model.shown], linear.centre)
    units = np.append(linear.scaling[1][: model.shown], np.ones(len(linear.centre)))
    random = np.random.default_rng(0)
    moves = random.uniform(-1, 1, (count, len(point)))
    reach = np.resize([0.1, 1, 1, 10, 1000], count)[:, None]
    points = np.where(point != 0, point * (1 + np.minimum(5 * reach, 20)) ** moves, units * reach * moves)
    rates = explicit_about(linear).rates(*np.split(points, [n, model.shown], axis=1))
    usable = (np.abs(rates) < 1e100).all(axis=1) & rates.any(axis=1)
    return points[usable, :n] / sizes, rates[usable] / sizes


def _quantities(linear: Linearization, terms: list[_Term], sizes: Array, free: Array) -> Array:
    """The weights, (k, terms), of conserved quantities that the `free` directions of y change independently."""
    y, rates = _samples(linear, sizes, 5 * len(terms) + 40)
    if len(y) < 2 * len(terms):
        return np.empty((0, len(terms)))
    changes = np.einsum("ptn,pn->pt", _slopes(terms, y), rates)
    changes /= np.abs(changes).max(axis=1, keepdims=True)
    scales = np.linalg.norm(changes, axis=0)
    scales[scales == 0] = 1
    _, strengths, mixtures = np.linalg.svd(changes / scales, full_matrices=False)
    found = echelon(mixtures[strengths < 1e-12][:, ::-1], len(terms))[0][::-1, ::-1] / scales
    at_rest = _slopes(terms, linear.origin[None, : len(sizes)] / sizes)[0]
    chosen = np.empty((0, len(terms)))
    for weights in found:
        trial = np.vstack([chosen, weights / (np.abs(weights) @ np.abs(at_rest).sum(axis=1) + 1e-300)])
        if np.linalg.matrix_rank(trial @ at_rest @ free.T, 1e-7) == len(trial):
            chosen = trial
    # Orthonormal gradients make every quantity settle at the same rate.
    return np.linalg.solve(np.linalg.qr((chosen @ at_rest).T)[1].T, chosen) if len(chosen) else chosen


def _form(graph: Graph, term: _Term, y: list[Form]) -> Form:
    base = reduce(graph.mul, (y[i] for i in term.states))
    return graph.power(base, constant(term.power)) if term.power else graph.function("log", base)


def _holding(linear: Linearization, terms: list[_Term], quantities: Array, sizes: Array) -> Model:
    model, first = linear.model, W + len(linear.centre)
    graph, rows, field = reopen(model.program, model.constants)
    moving = [{first + i: 1 / size} for i, size in enumerate(sizes.tolist())]
    resting = [constant(value) for value in (linear.origin[: len(sizes)] / sizes).tolist()]
    for weights in quantities.tolist():
        now, at_rest = (
            graph.add(graph.scale(_form(graph, term, y), c) for term, c in zip(terms, weights, strict=True) if c)
            for y in (moving, resting)
        )
        excess = graph.append(graph.linear(graph.add([now, graph.scale(at_rest, -1.0)])))
        for variable, slope in gradients(graph, [excess])[0].items():
            pull = graph.mul({excess: float(-linear.frequency * sizes[variable - first] ** 2)}, slope)
            rows[variable - first] = graph.add([rows[variable - first], pull])
    guess = {**model.guess, **dict(zip(model.unknowns[: model.shown], linear.origin.tolist(), strict=False))}
    return replace(model, program=schedule(graph, rows, field), parameters={}, guess=guess)


@once_per_model
def hold_invariants(model: Model) -> Held | None:
    """The model with its conserved quantities held; None unless one that is not linear would fix a free direction."""
    n = len(model.states)
    if n > _MOST_STATES:
        return None
    # At zero, a constant that stands for a frequency would stop its oscillator.
    assumed = {name: 1.0 for i in model.constant_states if (name := model.exogenous[i]) not in model.guess}
    try:
        linear = linearize(model, assumed)
        if not linear.free or linear.free.conserved.all() or not explicit_about(linear).is_regular:
            return None
    except ProblemError:  # The solvers report this, or do not meet it.
        return None
    sizes = np.where(linear.origin[:n] != 0, linear.origin[:n], linear.scaling[1][:n])
    free = linear.free.right[:, :n] / sizes
    free /= np.abs(free).max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        tried = [(terms, _quantities(linear, terms, sizes, free)) for terms in _candidates(linear.origin[:n])]
    terms, quantities = max(tried, key=lambda trial: len(trial[1]))
    if len(quantities) <= linear.free.conserved.sum():
        return None
    involved = sorted({i for used in np.flatnonzero(quantities.any(axis=0)) for i in terms[used].states})
    held = "a conserved quantity" if len(quantities) == 1 else f"each of {len(quantities)} conserved quantities"
    return Held(
        _holding(linear, terms, quantities, sizes),
        f"the zero dynamics have a zero at s = 0, so the solution is not unique; in this one {held}, not linear in "
        f"{list_names(model.states[i] for i in involved)}, keeps its value at the operating point. equilibrium= "
        "chooses another",
    )
