"""Reduces a problem linearised along one orbit to the zero dynamics dy/dθ = A(θ)·y."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..errors import ProblemError
from ..model.linearization import Linearization, linearize
from ..model.model import Model, once_per_model
from .periodic_matrices import Stack, adapted_basis, adjoint, in_basis, norm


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


@once_per_model
def _feedthrough_ranks(model: Model) -> list[int]:
    at_rest = model.dense(linearize(model).balanced_entries)[None]
    return _without_inputs(at_rest, len(model.states), None)[1]


class Samples(NamedTuple):
    """The Jacobian's non-zeros, (nodes, entries), and dt/dθ, (nodes,), round an orbit."""

    entries: Array
    pace: Array

    @property
    def period(self) -> float:
        return 2 * np.pi * float(self.pace.mean())


def zero_dynamics(linear: Linearization, samples: Samples) -> Stack:
    """A(θ) of the linearised zero dynamics, with one row for each transmission zero."""
    model, (rows, columns) = linear.model, linear.scaling
    states, system = len(model.states), model.dense(samples.entries)
    if model.program.unknowns == states:
        return system * samples.pace[:, None, None]
    system *= samples.pace[:, None, None] * rows[:, None] * columns
    return _without_inputs(system, states, _feedthrough_ranks(model))[0]
