"""Tests that the exosystem's orbits close near its equilibrium."""

from __future__ import annotations

import numpy as np

from . import core
from .errors import ProblemError
from .linearization import Linearization

# The return map is expanded to this order, in which its coefficients have harmonics up to 3·(ORDER − 1).
ORDER = 11
NODES = 64


def require_centre(linear: Linearization, system: core.System) -> None:
    """Expand the orbit through r(0) = ρ as Σ u_k(θ)·ρ^k. It closes only if every u_k' has mean zero.

    A spiral of higher order than ORDER is met later, as orbits that stop closing.
    """
    angles = np.arange(NODES) * (2 * np.pi / NODES)
    outward = np.array([np.cos(angles), np.sin(angles)])
    forward = np.array([-outward[1], outward[0]])
    direction, unframe = linear.frame @ outward, np.linalg.inv(linear.frame) / linear.frequency
    harmonics = np.arange(NODES // 2 + 1)
    antiderivative = np.where(harmonics % (NODES // 2) > 0, -1j / np.maximum(harmonics, 1), 0)

    tape = core.Tape(system, NODES, ORDER)
    inputs = np.zeros((2 + system.unknowns, NODES))
    inputs[:2], inputs[2:] = linear.centre[:, None], linear.origin[:, None]
    tape.coefficient(0, inputs)
    inputs[2:] = 0
    # With R = ṙ and Q = r·θ̇, the slope g = dr/dθ satisfies g·Q = R·r.
    u, g, radial, turning = np.zeros((4, ORDER + 1, NODES))
    u[1], growth = 1, 0.0
    inputs[:2] = direction
    turning[1] = (forward * (unframe @ tape.coefficient(1, inputs)[:2])).sum(axis=0)
    for k in range(2, ORDER + 1):
        inputs[:2] = 0
        velocity = unframe @ tape.coefficient(k, inputs)[:2]
        radial[k] = (outward * velocity).sum(axis=0)
        g[k] = (radial[2 : k + 1] * u[k - 1 : 0 : -1]).sum(axis=0) - (g[2:k] * turning[k - 1 : 1 : -1]).sum(
            axis=0
        )
        growth = max(growth, float(np.abs(velocity).max()) ** (1 / (k - 1)))
        spectrum = np.fft.rfft(g[k])
        drift = 2 * np.pi * spectrum[0].real / NODES
        if abs(drift) > 1e-10 * (2 * growth) ** (k - 1) * np.abs(linear.frame[0]).sum():
            raise ProblemError(
                f"the exosystem is not a centre: its orbits spiral {'outwards' if drift > 0 else 'inwards'}, by "
                f"about {abs(drift):.3g}·r^{k} per turn at radius r, so they do not close. Remove its nonlinear "
                "damping"
            )
        integral = np.fft.irfft(spectrum * antiderivative, NODES)
        u[k] = integral - integral[0]
        inputs[:2] = direction * u[k]
        turning[k] = (forward * (unframe @ tape.coefficient(k, inputs)[:2])).sum(axis=0)
