"""The radial curves r(θ) of a polynomial exosystem, and its expansion about them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from ..workloads import Array
from . import trigonometric
from .model import BaselineError, product_term


@dataclass(frozen=True)
class Curves:
    """Axis 0 is the patch, and the last axis the angle.

    On a patch, the distance from the origin is radius(θ) + ρ width(θ). As width is the step times
    exp ∫g_1 dθ, ρ runs from 0 to about 1, and the coefficients of all powers of ρ share one operator.
    `w`, `tau` and `drift` are series in ρ, along axis 1, of the point, of dt/dθ and of dρ/dθ.
    A linear exosystem has one term in `tau`, and no drift.
    """

    radius: Array
    width: Array
    w: Array
    tau: Array
    drift: Array | None


class PolarExosystem:
    """r' and θ' as polynomials in r, which leaves no division by r on the central disc."""

    def __init__(self, exosystem: Sequence[sympy.Poly]) -> None:
        self._terms = [(row, a, b, float(value)) for row, s in enumerate(exosystem) for (a, b), value in s.terms()]
        self._degree = max(s.total_degree() for s in exosystem)

    def curves(self, starts: Array, step: float, order: int, nodes: int) -> Curves:
        """The curves through the points (start, 0), all found together."""
        theta = trigonometric.angles(nodes)
        direction = np.array([np.cos(theta), np.sin(theta)])
        rates = self._rates(*direction)
        radius, stretch = _radial_curves(rates, starts)
        width = step * stretch
        w = np.stack([radius, width], axis=1)[:, :, None] * direction
        count = 1 if self._degree == 1 else order + 1
        outward, turning = _shift(rates, radius, width, count)
        tau = np.zeros_like(turning)
        tau[0] = 1 / turning[0]
        for i in range(1, count):
            tau[i] = -tau[0] * product_term(turning, tau, i)
        if self._degree == 1:
            return Curves(radius, width, w, tau.swapaxes(0, 1), None)
        drift = np.zeros_like(tau)
        for i in range(2, count):
            drift[i] = product_term(outward, tau, i) / width
        return Curves(radius, width, w, tau.swapaxes(0, 1), drift.swapaxes(0, 1))

    def _rates(self, cos: Array, sin: Array) -> Array:
        """The coefficients of r' and θ', of shape (powers of r, 2, 1, angles)."""
        rates = np.zeros((self._degree + 1, 2, 1, len(cos)))
        for row, a, b, value in self._terms:
            term = value * cos**a * sin**b
            rates[a + b, 0] += term * (cos, sin)[row]
            rates[a + b - 1, 1] += term * (-sin, cos)[row]
        return rates


def _shift(rates: Array, radius: Array, width: Array | float, count: int) -> Array:
    """The first `count` coefficients in ρ of r' and θ' at radius + ρ width, by Horner's rule."""
    series = np.zeros((count, 2, *radius.shape))
    for degree, coefficient in enumerate(rates[::-1]):
        live = series[: degree + 1]
        raised = live[:-1] * width
        live *= radius
        live[1:] += raised
        live[0] += coefficient
    return series.swapaxes(0, 1)


def _radial_curves(rates: Array, starts: Array) -> tuple[Array, Array]:
    """Solve dr/dθ = g(θ, r) by Newton's method; return r and exp ∫g_1 dθ, the steps' integrating factor."""
    radius = np.repeat(starts[:, None], rates.shape[-1], axis=1)
    change = np.inf
    for _ in range(30):
        outward, turning = _shift(rates, radius, 1.0, 2)
        g = outward[0] / turning[0]
        stretch = np.exp(trigonometric.integral((outward[1] - g * turning[1]) / turning[0]))
        step = stretch * trigonometric.integral((g - trigonometric.derivative(radius)) / stretch)
        radius += step
        previous, change = change, np.abs(step).max()
        # A coarse grid stalls the iteration at its own truncation error.
        if change <= 1e-12 * starts[-1] or previous / 2 < change < 1e-6 * starts[-1]:
            return radius, stretch
    raise BaselineError(f"the radial curves did not converge on {rates.shape[-1]} nodes; use more")
