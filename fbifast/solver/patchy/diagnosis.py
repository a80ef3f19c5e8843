"""Says why a solution ends."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...kernel import meshes
from ...model.equilibrium import describe_point, exosystem_equations, find_root
from ...solution.patches import Series
from .preparation import Setup

# A singularity is taken to be the cause if it lies within this part of the radius beyond the last orbit.
NEAR = 0.05


class Trouble(Enum):
    """What kept a step from being taken."""

    WIDTH = "the patch is too wide"
    MESH = "the mesh is too coarse"
    NODES = "Newton's method fails on the user's mesh"
    NEWTON = "Newton's method fails"
    NOT_FINITE = "a value is not finite"
    GAP = "the orbit does not close"
    RESONANCE = "a multiplier passes close to 1"
    ANNULI = "there are too many annuli"
    MEMORY = "the memory has run out"


class Stall(Exception):
    """No step could be taken from `orbit`; the last one tried met `trouble`."""

    def __init__(self, orbit: core.Orbit, trouble: Trouble) -> None:
        super().__init__(trouble)
        self.orbit, self.trouble = orbit, trouble


class Cause(NamedTuple):
    name: str
    text: str


class _Edge:
    """The last orbit, and the same points moved a little inwards, from which trends are extrapolated."""

    def __init__(self, setup: Setup, orbit: core.Orbit) -> None:
        self.setup, self.model, self.orbit = setup, setup.linear.model, orbit
        self.turns, self.back = np.arange(orbit.nodes) / orbit.nodes, 1e-3 * orbit.scale
        series, chart = Series.of(orbit), setup.chart
        self.r, self.x = series.on_orbit(chart, self.turns)
        self.inner_r, self.inner_x = series.on_orbit(chart, self.turns, offset=-self.back)
        self.w, self.inner_w = chart.points(self.r, self.turns), chart.points(self.inner_r, self.turns)

    def distance_to_zero(self, now: Array, before: Array) -> Array:
        """How far out, as a part of the radius, each value would reach zero at its present rate."""
        with np.errstate(all="ignore"):
            distance = now / (before - now) * self.back / self.orbit.radius
        return np.where(distance >= 0, distance, np.inf)

    def rate(self, r: Array, x: Array, w: Array) -> Array:
        """θ̇ at each point."""
        return self.setup.chart.turning(self.model.evaluate(x, w)[1], self.turns) / r


def _exosystem(edge: _Edge) -> Cause | None:
    chart, model = edge.setup.chart, edge.model
    if edge.r.max() > 30 * edge.r.min() and edge.distance_to_zero(1 / edge.r, 1 / edge.inner_r).min() < NEAR:
        return Cause("not closed", "the exosystem's orbits run off to infinity, so they stop closing")
    rate = edge.rate(edge.r, edge.x, edge.w)
    if edge.distance_to_zero(rate, edge.rate(edge.inner_r, edge.inner_x, edge.inner_w)).min() > 4 * NEAR:
        return None
    slowest = int(rate.argmin())
    rest, found = find_root(lambda w: exosystem_equations(model, w), edge.w[slowest])
    if found and np.linalg.norm(np.linalg.solve(chart.frame, rest - edge.w[slowest])) < 0.3 * edge.r[slowest]:
        return Cause(
            "separatrix",
            f"the orbits reach the exosystem's separatrix, through its equilibrium "
            f"{describe_point(model.exogenous, rest)}; beyond it they no longer circle the centre",
        )
    return Cause(
        "not star-shaped",
        f"the exosystem's orbits stop being star-shaped near {describe_point(model.exogenous, edge.w[slowest])}: "
        "a ray from the centre would meet one twice. Other coordinates for the exosystem may reach further",
    )


# For each operation, a quantity that is zero at the edge of its domain, from its value and operands.
_MARGINS: dict[str, Callable[..., Array]] = {
    "div": lambda value, a, b: b,
    "tan": lambda value, a, _: np.cos(a),
    "acosh": lambda value, a, _: a - 1,
    "atan2": lambda value, y, x: np.minimum(np.pi - np.abs(value), 1) * np.hypot(x, y),
    **dict.fromkeys(("sqrt", "log", "pow"), lambda value, a, _: a),
    **dict.fromkeys(("asin", "acos", "atanh"), lambda value, a, _: 1 - np.abs(a)),
}
_WORDS = {"div": "a denominator", "pow": "the base of a fractional power"}


def _function_domain(edge: _Edge, near: float) -> Cause | None:
    program = edge.model.program
    every = max(1, len(edge.w) * program.all_slots // 20_000_000)
    now, before = (
        edge.model.slots(x[::every].T, w[::every].T) for x, w in ((edge.x, edge.w), (edge.inner_x, edge.inner_w))
    )
    candidates = []
    for group in (group for stage in program.stages.values() for group in stage if group.operation in _MARGINS):
        for target, start in zip(group.targets.tolist(), group.starts.tolist(), strict=False):
            if target in program.first_use:
                slots = [target, *group.operands[start : start + 2]]
                margins = (_MARGINS[group.operation](*values[slots]) for values in (now, before))
                distances = edge.distance_to_zero(*margins)
                # The slope of a function divides by what vanishes with it; the function is the better answer.
                distance = distances.min() * (4 if group.operation == "div" else 1)
                candidates.append((distance, group.operation, program.first_use[target], int(distances.argmin())))
    if not candidates or min(candidates)[0] > near:
        return None
    _, operation, row, node = min(candidates)
    return Cause(
        "function domain",
        f"a function leaves its domain: {_WORDS.get(operation, f'the argument of {operation}')} in "
        f"{edge.model.row_name(row)} reaches the edge of its domain near "
        f"{describe_point(edge.model.exogenous, edge.w[node * every])}",
    )


def _decoupling(edge: _Edge, x: Array, w: Array) -> Array:
    """The determinant of the first Markov parameters that are non-zero at the operating point."""
    linear, states = edge.setup.linear, len(edge.model.states)
    rows, columns = linear.scaling
    matrices = [linear.entries, *edge.model.jacobian_entries(x, w)]
    determinants = []
    degrees: dict[int, int] = {}
    for entries in matrices:
        matrix, gains = edge.model.sparse(entries / linear.frequency), []
        for error in range(states, len(rows)):
            row = matrix[[error]].toarray()[0]
            for degree in range(degrees.get(error, states)):
                balanced = np.abs(row * columns)
                if error not in degrees and balanced[states:].max() > 1e-10 * balanced.max():
                    degrees[error] = degree
                    break
                row = np.concatenate([row[:states], np.zeros(len(rows) - states)]) @ matrix
            degrees.setdefault(error, states)
            gains.append(row[states:])
        determinants.append(np.linalg.det(np.array(gains)))
    with np.errstate(all="ignore"):
        return np.array(determinants[1:]) / determinants[0]


def _relative_degree(edge: _Edge) -> Cause | None:
    if not edge.model.inputs:
        return None
    # The gain is least where the solution changes fastest.
    change = np.abs(edge.x - edge.inner_x)
    nodes = np.unique((change / (change.max(axis=0) + 1e-300)).argmax(axis=0)[-32:])
    gain = _decoupling(edge, edge.x[nodes], edge.w[nodes])
    distances = edge.distance_to_zero(gain, _decoupling(edge, edge.inner_x[nodes], edge.inner_w[nodes]))
    lost = (distances < NEAR) & (np.abs(gain) < 0.2)
    if not lost.any():
        return None
    return Cause(
        "relative degree",
        f"the plant loses its relative degree near {describe_point(edge.model.exogenous, edge.w[nodes[lost.argmax()]])}"
        ": the inputs stop acting on the errors there",
    )


def _branch_end(orbit: core.Orbit) -> Cause | None:
    """Fit the last terms to (R − r)^α: a fold has α = 1/2, and a resonance α = −1."""
    terms, k = orbit.terms, orbit.order
    if k < 4 or min(terms[-3:]) <= 0:
        return None
    upper, lower = k * terms[k] / terms[k - 1], (k - 1) * terms[k - 1] / terms[k - 2]
    if upper <= lower or orbit.scale / (upper - lower) > NEAR * orbit.radius:
        return None
    exponent = k - 1 - upper / (upper - lower)
    if exponent > 0:
        return Cause("fold", "the solution has a fold: it turns back, and no periodic steady state continues it beyond")
    return Cause("resonance", "a resonance: a Floquet multiplier reaches 1, and the solution grows without bound")


_PLAIN = {
    Trouble.GAP: Cause("not closed", "the exosystem's orbits stop closing: it is not a centre beyond this radius"),
    Trouble.RESONANCE: Cause(
        "resonance",
        "a resonance: a Floquet multiplier reaches 1, as a zero meets a harmonic of the orbit's frequency",
    ),
    Trouble.ANNULI: Cause("resolution", "the limit on the number of annuli was reached; use a higher order"),
    Trouble.MEMORY: Cause("resolution", "the next patch does not fit in memory; ask for a looser tolerance"),
    Trouble.NODES: Cause("resolution", "Newton's method fails on the mesh given; use more nodes, or leave nodes= out"),
}


def explain(setup: Setup, stall: Stall) -> Cause:
    if stall.trouble in _PLAIN:
        return _PLAIN[stall.trouble]
    if stall.orbit.radius > 0:
        edge = _Edge(setup, stall.orbit)
        # Where the mesh was not the limit, the steps have closed in on the singularity.
        sharp = stall.orbit.nodes > meshes.MOST_NODES / 8
        near = NEAR if sharp else NEAR / 200
        cause = _exosystem(edge) or _relative_degree(edge) or _function_domain(edge, near)
        if cause is None and not (sharp and stall.trouble is Trouble.MESH):
            cause = _branch_end(stall.orbit)
        if cause:
            return cause
    if stall.trouble is Trouble.MESH:
        return Cause(
            "resolution",
            f"the solution varies too sharply along the orbits for {meshes.MOST_NODES} nodes, as it does next to "
            "a singularity; a looser tol or more nodes= may reach further",
        )
    if stall.trouble is Trouble.NOT_FINITE:
        return Cause("function domain", "a function leaves its domain or overflows")
    return Cause("no convergence", "Newton's method or the error check fails however narrow the step")
