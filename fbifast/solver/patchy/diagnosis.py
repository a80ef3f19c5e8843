"""Says why a solution ends. A trend on the last orbit suggests a cause, and a test beyond it must confirm that."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...codegen.interpreter import in_use
from ...errors import ProblemError
from ...floquet.modes import find_modes, wrapped
from ...floquet.variational import zero_dynamics
from ...kernel import meshes
from ...model.equilibrium import describe_point, exosystem_equations
from ...model.model import Model
from ...model.roots import find_root
from ...solution.orbit_floquet import resolved_samples
from ...solution.patches import Series
from .edge import Edge, Fate
from .preparation import Setup

# A singularity is taken to be the cause if it lies within this part of the radius beyond the last orbit.
NEAR = 0.05
_MOST_FOR_MULTIPLIERS = 120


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


class Drift(Stall):
    """On the next orbit a state does not come back, for this `reason`."""

    def __init__(self, orbit: core.Orbit, reason: str) -> None:
        super().__init__(orbit, Trouble.NEWTON)
        self.reason = reason


class Cause(NamedTuple):
    name: str
    text: str


def _saddle_near(edge: Edge, node: int) -> Array | None:
    rest, found = find_root(lambda w: exosystem_equations(edge.model, w), edge.w[node])
    close = np.linalg.norm(np.linalg.solve(edge.setup.chart.frame, rest - edge.w[node])) < 0.3 * edge.r[node]
    return rest if found and close else None


def _exosystem(edge: Edge) -> Cause | None:
    rate = edge.rate(edge.r, edge.x, edge.w)
    growing = edge.r.max() > 30 * edge.r.min() and edge.distance_to_zero(1 / edge.r, 1 / edge.inner_r).min() < NEAR
    slowing = edge.distance_to_zero(rate, edge.rate(edge.inner_r, edge.inner_x, edge.inner_w)).min() <= 4 * NEAR
    if not (growing or slowing):
        return None
    slowest = int(rate.argmin())
    for distance in (NEAR / 25, NEAR / 5, NEAR, 4 * NEAR):
        fate = edge.fate(distance)
        if fate in (Fate.ESCAPES, Fate.STRAYS) and (rest := _saddle_near(edge, slowest)) is not None:
            return Cause(
                "separatrix",
                f"the orbits reach the exosystem's separatrix, through its equilibrium "
                f"{describe_point(edge.model.exogenous, rest)}; beyond it they no longer circle the centre",
            )
        if fate is Fate.ESCAPES:
            return Cause("not closed", "the exosystem's orbits run off to infinity, so they stop closing")
        if fate is Fate.STRAYS:
            return Cause("not closed", "the exosystem's orbits stop closing: beyond this one they do not go round")
        if fate is Fate.BENDS_BACK:
            return Cause(
                "not star-shaped",
                f"the exosystem's orbits stop being star-shaped near {edge.place(slowest)}: a ray from the centre "
                "would meet one twice. Other coordinates for the exosystem may reach further",
            )
    return None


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


def _function_domain(edge: Edge, near: float) -> Cause | None:
    model, program = edge.model, edge.model.program
    every = max(1, len(edge.w) * program.all_slots // 20_000_000)
    now, before = (model.slots(x[::every].T, w[::every].T) for x, w in ((edge.x, edge.w), (edge.inner_x, edge.inner_w)))
    live, candidates = in_use(program, now), []
    for group in (group for stage in program.stages.values() for group in stage if group.operation in _MARGINS):
        for target, start in zip(group.targets.tolist(), group.starts.tolist(), strict=False):
            if target in program.first_use:
                slots = [target, *group.operands[start : start + 2].tolist()]
                margins = (_MARGINS[group.operation](*values[slots]) for values in (now, before))
                distances = np.where(live[target], edge.distance_to_zero(*margins), np.inf)
                # The slope of a function divides by what vanishes with it; the function is the better answer.
                distance = distances.min() * (4 if group.operation == "div" else 1)
                candidates.append((distance, group.operation, slots, int(distances.argmin()) * every))
    for distance, operation, slots, node in sorted(candidates)[:8]:
        margin = partial(_margin, model, operation, slots)
        if distance <= near and edge.vanishes(margin, node, 8 * distance, 1e-13):
            return Cause(
                "function domain",
                f"a function leaves its domain: {_WORDS.get(operation, f'the argument of {operation}')} in "
                f"{model.row_name(program.first_use[slots[0]])} reaches the edge of its domain near {edge.place(node)}",
            )
    return None


def _margin(model: Model, operation: str, slots: list[int], x: Array, w: Array) -> Array:
    return _MARGINS[operation](*model.slots(x.T, w.T)[slots])


def _decoupling(edge: Edge, x: Array, w: Array) -> Array:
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


def _relative_degree(edge: Edge) -> Cause | None:
    if not edge.model.inputs:
        return None
    # The gain is least where the solution changes fastest.
    change = np.abs(edge.x - edge.inner_x)
    nodes = np.unique((change / (change.max(axis=0) + 1e-300)).argmax(axis=0)[-32:])
    gain = _decoupling(edge, edge.x[nodes], edge.w[nodes])
    distances = edge.distance_to_zero(gain, _decoupling(edge, edge.inner_x[nodes], edge.inner_w[nodes]))
    for node in nodes[(distances < NEAR) & (np.abs(gain) < 0.2)].tolist():
        if edge.vanishes(partial(_decoupling, edge), node, 4 * NEAR, 1e-6):
            return Cause(
                "relative degree",
                f"the plant loses its relative degree near {edge.place(node)}: the inputs stop acting on the errors "
                "there",
            )
    return None


def _has_multiplier_near_one(edge: Edge) -> bool:
    if edge.model.program.unknowns > _MOST_FOR_MULTIPLIERS:
        return False
    try:
        samples = resolved_samples(edge.model, edge.setup.chart, Series.of(edge.orbit))
        matrices = zero_dynamics(edge.setup.linear, samples)
        logs = find_modes(matrices).logs if matrices.size else np.empty(0, dtype=complex)
    except (ProblemError, np.linalg.LinAlgError):
        return False
    return bool((np.abs(wrapped(logs)) < 0.1).any())


def _branch_end(edge: Edge) -> Cause | None:
    """Fit the last terms to (R − r)^α: a fold has α = 1/2, and a resonance α = −1."""
    orbit = edge.orbit
    terms, k = orbit.terms, orbit.order
    if k < 4 or min(terms[-3:]) <= 0:
        return None
    upper, lower = k * terms[k] / terms[k - 1], (k - 1) * terms[k - 1] / terms[k - 2]
    if upper <= lower or orbit.scale / (upper - lower) > NEAR * orbit.radius:
        return None
    exponent = k - 1 - upper / (upper - lower)
    if abs(exponent - 0.5) < 0.15 or (0 < exponent < 1 and _has_multiplier_near_one(edge)):
        return Cause("fold", "the solution has a fold: it turns back, and no periodic steady state continues it beyond")
    if exponent <= 0 and _has_multiplier_near_one(edge):
        return Cause("resonance", "a resonance: a Floquet multiplier reaches 1, and the solution grows without bound")
    return Cause(
        "no convergence",
        f"every step fails, and the terms of the solution's radial series grow like those of (R − r)^{exponent:.2g} "
        "for an R just beyond",
    )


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
    if isinstance(stall, Drift):
        return Cause("drift", f"no periodic steady state continues it, since {stall.reason}")
    if stall.trouble in _PLAIN:
        return _PLAIN[stall.trouble]
    if stall.orbit.radius > 0:
        edge = Edge(setup, stall.orbit)
        # Where the mesh was not the limit, the steps have closed in on the singularity.
        sharp = stall.orbit.nodes > meshes.MOST_NODES / 8
        near = NEAR if sharp else NEAR / 200
        cause = _exosystem(edge) or _relative_degree(edge) or _function_domain(edge, near)
        if cause is None and not (sharp and stall.trouble is Trouble.MESH):
            cause = _branch_end(edge)
        if cause:
            return cause
    if stall.trouble is Trouble.MESH:
        return Cause(
            "resolution",
            f"the mesh ran out: the orbits or the solution on them vary too sharply for {stall.orbit.nodes} nodes "
            "and the finer meshes that were tried; a looser tol or more nodes= may reach further",
        )
    if stall.trouble is Trouble.NOT_FINITE:
        return Cause("no convergence", "the equations give a value that is not finite, however narrow the step")
    return Cause("no convergence", "Newton's method or the error check fails however narrow the step")
