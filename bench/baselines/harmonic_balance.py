"""Harmonic balance in NumPy for the cart that follows two tones: Newton–GMRES on all tori at once.

The amplitudes lie on Chebyshev nodes, of which parity saves half. The preconditioner is the Jacobian at rest, inverted
once for each harmonic and shared by all tori. The general method transforms every unknown and equation. The `reduced`
one has the cart's linear equations eliminated by hand, which leaves one scalar equation.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

Array = np.ndarray
# A residual, and the product with its Jacobian.
Linearised = tuple[Array, Callable[[Array], Array]]

FREQUENCIES = (1.0, 5**0.5)
# The unknowns are x1, x2, x3, x4 and u, and the last row is the error.
AT_REST = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0], [0, 0, 30, 0, -3], [1, 0, 0, 0, 0]], float)
MASS = np.diag([1.0, 1, 1, 1, 0])


def _gmres(apply: Callable[[Array], Array], b: Array, reduction: float) -> Array:
    basis, hessenberg = [b / (size := np.linalg.norm(b))], np.zeros((31, 30))
    for k in range(30):
        new = apply(basis[k])
        for i, old in enumerate(basis):
            hessenberg[i, k] = np.vdot(old, new).real
            new -= hessenberg[i, k] * old
        hessenberg[k + 1, k] = np.linalg.norm(new)
        weights, miss, *_ = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0])
        if not len(miss) or miss[0] < reduction**2:
            break
        basis.append(new / hessenberg[k + 1, k])
    return sum((size * weight * vector for weight, vector in zip(weights, basis, strict=False)), np.zeros(()))


class TwoTones:
    """`rings` and `nodes` count the amplitudes and the phases of each tone."""

    def __init__(
        self, radii: Sequence[float], *, rings: Sequence[int], nodes: Sequence[int], newton_tol: float, reduced: bool
    ) -> None:
        self.radii, self.rings = radii, rings
        self.levels = [np.cos(np.pi * np.arange(count) / (2 * count - 1)) for count in rings]
        self.harmonics = np.meshgrid(fft.fftfreq(nodes[0], 1 / nodes[0]), np.arange(nodes[1] // 2 + 1), indexing="ij")
        rates = FREQUENCIES[0] * self.harmonics[0] + FREQUENCIES[1] * self.harmonics[1]
        inverse = np.moveaxis(np.linalg.inv(1j * rates[..., None, None] * MASS - AT_REST), (2, 3), (0, 1))
        reference = np.zeros((*rings, *rates.shape), complex)
        reference[:, :, 1, 0] = reference[:, :, -1, 0] = radii[0] * self.levels[0][:, None] / 2
        reference[:, :, 0, 1] = radii[1] * self.levels[1] / 2
        linear, response = -inverse[:, 4, None, None] * reference, inverse[:, 3, None, None]

        def values(spectra: Array) -> Array:
            return fft.irfft2(spectra, nodes, norm="forward")

        def spectrum(function: Array) -> Array:
            return fft.rfft2(function, norm="forward")

        def settle(x: Array, linearise: Callable[[Array], Linearised]) -> Array:
            for _ in range(20):
                residual, apply = linearise(x)
                size = np.abs(residual).max()
                reduction = min(0.1, max(1e-2 * size, newton_tol / size))
                x = x + _gmres(apply, residual, reduction)
                if size * reduction <= newton_tol * (1 + 1e-9):
                    break
            return x

        def pendulum_alone(push: Array) -> Linearised:
            """The unknown is the pendulum's equation less its linear part, which does not move u."""
            angle = values(linear[2] + response[2] * push)
            sine, cosine = np.sin(angle), np.cos(angle)
            slope = 30 * (cosine - 1) + 3 * sine * u
            residual = spectrum(30 * (sine - angle) + 3 * (1 - cosine) * u) - push
            return residual, lambda v: v - spectrum(slope * values(response[2] * v))

        def precondition(rows: Array, x: Array) -> Array:
            rows[:4] -= 1j * rates * x[:4]
            return np.einsum("ijkl,jabkl->iabkl", inverse, rows)

        def every_unknown(x: Array) -> Linearised:
            x1, x2, x3, x4, u = values(x)
            sine, cosine = np.sin(x3), np.cos(x3)
            rows, slope = spectrum(np.array([x2, u, x4, 30 * sine - 3 * cosine * u, x1])), 30 * cosine + 3 * sine * u
            rows[4] -= reference

            def apply(v: Array) -> Array:
                v1, v2, v3, v4, by_u = values(v)
                return -precondition(spectrum(np.array([v2, by_u, v4, slope * v3 - 3 * cosine * by_u, v1])), v)

            return precondition(rows, x), apply

        if reduced:
            u = values(linear[4])
            self.spectra = linear + response * settle(np.zeros_like(reference), pendulum_alone)
        else:
            self.spectra = settle(linear, every_unknown)

    def evaluate(self, w: Array) -> Array:
        """The unknowns, (points, 5)."""
        factors = []
        for axis, z in enumerate([(w[:, 0] - 1j * w[:, 1]) / self.radii[0], (w[:, 2] - 1j * w[:, 3]) / self.radii[1]]):
            k, degree = self.harmonics[axis][(slice(None), 0) if axis == 0 else 0], 2 * self.rings[axis] - 1
            at, there = chebyshev.chebvander(abs(z), degree), chebyshev.chebvander(self.levels[axis], degree)
            radial = np.array([at[:, parity::2] @ np.linalg.inv(there[:, parity::2]) for parity in (0, 1)])
            waves = np.exp(1j * k[:, None] * np.angle(z)) * np.where((k > 0) & (axis == 1), 2, 1)[:, None]
            factors.append(radial[k.astype(int) % 2] * waves[..., None])
        return np.einsum("uijkl,kpi,lpj->pu", self.spectra, *factors, optimize=True).real
