"""Linearises a solution along one of its orbits, and finds the Floquet multipliers there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..checks import limits
from ..codegen.program import SERIES_STAGES
from ..errors import ProblemError
from ..floquet.multipliers import Floquet, converged_logs
from ..floquet.periodic_matrices import Stack
from ..floquet.variational import Samples, zero_dynamics
from ..model.linearization import linearize
from ..model.model import Model
from .patches import Chart, Series

MESHES = (25, 45, 75, 135, 225, 405, 675, 1215, 2025, 3645, 6075, 10935, 18225)
# The unresolved part of a coefficient changes the multipliers at second order only.
_TAIL = 1e-6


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


def orbit_floquet(model: Model, chart: Chart, series: Series) -> Floquet:
    """The multipliers of the zero dynamics along the series' orbit."""
    linear, samples = linearize(model), resolved_samples(model, chart, series)
    coarsest, count = MESHES.index(len(samples.pace)), len(chart.origin)
    if model.inputs and not len(linear.zeros):
        finer = sample(model, chart, series, MESHES[coarsest + 1])
        return Floquet(series.radius, finer.period, np.empty(0, dtype=complex))

    def refinements() -> Iterator[Stack]:
        nonlocal samples
        for nodes in MESHES[coarsest : coarsest + 6]:
            limits.require_memory(100.0 * nodes * count**2, f"Floquet analysis of {count} unknowns")
            samples = sample(model, chart, series, nodes)
            yield zero_dynamics(linear, samples)

    logs = converged_logs(refinements())
    return Floquet(series.radius, samples.period, logs)
