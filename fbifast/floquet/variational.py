"""Linearises a problem along one orbit, and reduces it to the zero dynamics dy/dθ = A(θ)·y."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .codegen.program import SERIES_STAGES
from .errors import ProblemError
from .linearization import Linearization
from .model import Array, Model
from .patches import Chart, Series
from .periodic_matrices import Stack, adapted_basis, adjoint, in_basis, norm

MESHES = (25, 45, 75, 135, 225, 405, 675, 1215, 2025, 3645, 6075, 10935, 18225)
# The unresolved part of a coefficient changes the multipliers at second order only.
_TAIL = 1e-6


def _without_inputs(system: Stack, states: int, ranks: Sequence[int] | None) -> tuple[Stack, list[int]]:
    """A(θ) on the motions that keep the errors at zero, and the rank of the feedthrough at each stage.

    Errors that no input reaches directly hold some states at zero, and the rates of those states become the
    next errors. `ranks` imposes the structure found at the operating point, where rounding is the only noise.
    """
    a, b = system[:, :states, :states], system[:, :states, states:]
    c, d = system[:, states:, :states], system[:, states:, states:]
    inputs, found = d.shape[1], list[int]()
    tolerance = 1e-13 * system.shape[1] * np.abs(system).max()
    while True:
        left, strengths, _ = np.linalg.svd(d)
        rank = int((strengths[0] > tolerance).sum()) if ranks is None else ranks[len(found)]
        found.append(rank)
        if rank == inputs:
            return a - b @ np.linalg.solve(d, c), found
        if strengths[:, rank].max() > max(tolerance, 1e-4 * min(norm(b), norm(c)) + 1e-4 * norm(d)):
            raise ProblemError(
                "the plant's relative degree along this orbit differs from that at the operating point, so "
                "its zero dynamics are singular and have no Floquet multipliers"
            )
        rows = adapted_basis(left[..., :rank] @ adjoint(left[..., :rank]), rank)
        c, d = np.linalg.solve(rows, c), np.linalg.solve(rows, d)
        held = inputs - rank
        across = np.linalg.svd(c[:, rank:], full_matrices=False)[2]
        basis = adapted_basis(adjoint(across) @ across, held)
        a, b = in_basis(a, basis)[..., held:], np.linalg.solve(basis, b)
        c = np.concatenate([c[:, :rank] @ basis[..., held:], a[:, :held]], axis=1)
        d = np.concatenate([d[:, :rank], b[:, :held]], axis=1)
        a, b = a[:, held:], b[:, held:]


class Samples(NamedTuple):
    """The Jacobian's non-zeros, (nodes, entries), and dt/dθ, (nodes,), round an orbit."""

    entries: Array
    pace: Array

    @property
    def period(self) -> float:
        return 2 * np.pi * float(self.pace.mean())


def sample(model: Model, chart: Chart, series: Series, nodes: int, *, offset: float = 0.0) -> Samples:
    """Sample the series' orbit, or to first order the one at radius + `offset`."""
    turns = np.arange(nodes) / nodes
    r, unknowns = series.on_orbit(chart, turns, offset=offset)
    slots = model.slots(unknowns.T, chart.points(r, turns).T, (*SERIES_STAGES, "jacobian"))
    entries, field = slots[: len(model.program.columns)].T, model.program.layout.field
    turning = chart.turning(slots[field : field + 2].T, turns)
    if not (np.isfinite(entries).all() and (turning > 0).all()):
        raise ProblemError(
            f"the equations cannot be linearised all along the orbit of radius {series.radius:.7g}; solve on "
            "a finer mesh, or take a patch further in"
        )
    return Samples(entries, r / turning)


def resolved_samples(model: Model, chart: Chart, series: Series) -> Samples:
    """Samples on the coarsest mesh that resolves them, or resolves all that the series holds."""
    for nodes in MESHES[:-1]:
        samples = sample(model, chart, series, nodes)
        values = np.column_stack(samples)
        tails = np.abs(np.fft.rfft(values, axis=0)[3 * nodes // 8 :]).max(axis=0) / nodes
        if (tails <= _TAIL * np.abs(values).max(axis=0)).all() or nodes > max(2 * series.nodes, 200):
            break
    return samples


def zero_dynamics(linear: Linearization, samples: Samples) -> Stack:
    """A(θ) of the linearised zero dynamics, with one row for each transmission zero."""
    model, (rows, columns) = linear.model, linear.scaling
    states, system = len(model.states), model.dense(samples.entries)
    if not model.inputs:
        return system * samples.pace[:, None, None]
    if "feedthrough ranks" not in model.derived:
        at_rest = model.dense(linear.balanced_entries)[None]
        model.derived["feedthrough ranks"] = _without_inputs(at_rest, states, None)[1]
    system *= samples.pace[:, None, None] * rows[:, None] * columns
    return _without_inputs(system, states, model.derived["feedthrough ranks"])[0]
