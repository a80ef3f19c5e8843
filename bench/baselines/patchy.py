"""The corrected patchy method, around a periodic solver that each baseline supplies."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..workloads import Array
from . import trigonometric
from .curves import Curves
from .model import Model


class PeriodicSolver(Protocol):
    """Arguments and results are samples at equally spaced angles."""

    def orbit(self, guess: Array, w: Array, tau: Array) -> Array:
        """The periodic solution of dz/dθ = τ P(z, w)."""

    def coefficient(self, i: int, forcing: Array) -> Array:
        """The periodic solution of dc/dθ = τ (∂P/∂z) c + forcing on the last orbit, for order i."""


@dataclass(frozen=True)
class Patches:
    """A baseline's solution. Points outside the computed patches are extrapolated from the nearest.

    `coefficients` has shape (patches, order + 1, unknowns, nodes); `seconds` is the time each patch took.
    """

    curves: Curves
    coefficients: Array
    states: int
    seconds: Array

    def state(self, w: ArrayLike) -> Array:
        """φ or π: (..., 2) -> (..., states)."""
        return self._unknowns(w)[..., : self.states]

    def input(self, w: ArrayLike) -> Array:
        """κ: (..., 2) -> (..., inputs)."""
        return self._unknowns(w)[..., self.states :]

    def _unknowns(self, w: ArrayLike) -> Array:
        w = np.asarray(w, dtype=float)
        w1, w2 = w.reshape(-1, 2).T
        basis = trigonometric.basis(np.arctan2(w2, w1), self.coefficients.shape[-1])
        sigma = np.hypot(w1, w2) - trigonometric.spectrum(self.curves.radius) @ basis
        patch = (sigma[1:] > 0).sum(axis=0)
        values = np.empty((len(w1), self.coefficients.shape[2]))
        for j in np.unique(patch):
            here = patch == j
            local = basis[:, here]
            rho = sigma[j, here] / (trigonometric.spectrum(self.curves.width[j]) @ local)
            terms = trigonometric.spectrum(self.coefficients[j]) @ local
            values[here] = np.polynomial.polynomial.polyval(rho, terms, tensor=False).T
        return values.reshape(*w.shape[:-1], values.shape[1])


def continue_outwards(
    model: Model, solver: PeriodicSolver, curves: Curves, order: int, guess: Callable[[Array], Array] | None
) -> Patches:
    """Build one patch on each curve. `guess` starts the first, unless that is the central disc."""
    count, nodes = curves.radius.shape
    coefficients = np.zeros((count, order + 1, model.size, nodes))
    powers = np.arange(order + 1.0)
    clock = [perf_counter()]
    for j, c in enumerate(coefficients):
        w, tau = curves.w[j], curves.tau[j]
        if j > 0:
            rho = (curves.radius[j] - curves.radius[j - 1]) / curves.width[j - 1]
            predicted = np.einsum("mk,knm->nm", np.vander(rho, order + 1, True), coefficients[j - 1])
        else:
            predicted = c[0] if guess is None else guess(w[0].T).T
        c[0] = solver.orbit(predicted, w[0], tau[0])
        for i, forcing in enumerate(model.inhomogeneities(c, w, tau), start=1):
            if curves.drift is not None and i > 1:
                # The correction: a curve of constant ρ > 0 is not an orbit.
                transport = np.einsum("knm,km->nm", c[1:i], powers[1:i, None] * curves.drift[j, i:1:-1])
                forcing[: model.states] -= transport[: model.states]
            c[i] = solver.coefficient(i, forcing)
        clock.append(perf_counter())
    return Patches(curves, coefficients, model.states, np.diff(clock))
