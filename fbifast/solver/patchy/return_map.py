"""Tests that the exosystem's orbits close near its equilibrium."""

from __future__ import annotations

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...errors import ProblemError
from ...model.linearization import Linearization

# The return map is expanded to this order, in which its coefficients have harmonics up to 3·(ORDER − 1).
ORDER = 11
NODES = 64


def _return_map(linear: Linearization, system: core.System) -> Array:
    """The coefficient of ρ^k in r(2π) − ρ on the orbit from r(0) = ρ, or zero where rounding explains it.

    That orbit is Σ u_k(θ)·ρ^k, and each u_k' follows from the lower ones.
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
    u[1], growth, drifts = 1, 0.0, np.zeros(ORDER + 1)
    inputs[:2] = direction
    turning[1] = (forward * (unframe @ tape.coefficient(1, inputs)[:2])).sum(axis=0)
    for k in range(2, ORDER + 1):
        inputs[:2] = 0
        velocity = unframe @ tape.coefficient(k, inputs)[:2]
        radial[k] = (outward * velocity).sum(axis=0)
        g[k] = (radial[2 : k + 1] * u[k - 1 : 0 : -1]).sum(axis=0) - (g[2:k] * turning[k - 1 : 1 : -1]).sum(axis=0)
        growth = max(growth, float(np.abs(velocity).max()) ** (1 / (k - 1)))
        spectrum = np.fft.rfft(g[k])
        drift = 2 * np.pi * spectrum[0].real / NODES
        if abs(drift) > 1e-10 * (2 * growth) ** (k - 1) * np.abs(linear.frame[0]).sum():
            drifts[k] = drift
        integral = np.fft.irfft(spectrum * antiderivative, NODES)
        u[k] = integral - integral[0]
        inputs[:2] = direction * u[k]
        turning[k] = (forward * (unframe @ tape.coefficient(k, inputs)[:2])).sum(axis=0)
    return drifts


def require_centre(linear: Linearization, system: core.System) -> None:
    """Refuse an exosystem that spirals from the start.

    A spiral of high order, or one that is negligible until its higher terms take over, is met later as orbits
    that stop closing.
    """
    with np.errstate(all="ignore"):
        drifts = _return_map(linear, system)
    for k in np.flatnonzero(drifts[:-2])[:1]:
        following = abs(drifts[k + 2] / drifts[k]) ** ((k - 1) / 2)
        if abs(drifts[k]) > 1e-12 * following:
            raise ProblemError(
                f"the exosystem is not a centre: its orbits spiral {'outwards' if drifts[k] > 0 else 'inwards'}, "
                f"by about {abs(drifts[k]):.3g}·r^{k} per turn at radius r, so they do not close. Remove its "
                "nonlinear damping"
            )
