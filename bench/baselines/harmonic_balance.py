"""Harmonic balance in NumPy for the cart that follows two tones: Newton–GMRES on all tori at once.

The amplitudes lie on Chebyshev nodes, of which parity saves half. The preconditioner is the Jacobian at rest, inverted
once for each harmonic and shared by all tori. Only the pendulum's equation is nonlinear, so only it and the two
unknowns in it are transformed, and GMRES works on that one equation.
"""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

FREQUENCIES = (1.0, 5**0.5)
# The unknowns are x1, x2, x3, x4 and u, and the last row is the error.
AT_REST = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0], [0, 0, 30, 0, -3], [1, 0, 0, 0, 0]], float)
MASS = np.diag([1.0, 1, 1, 1, 0])


def _gmres(apply, b, reduction):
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
    return sum(size * weight * vector for weight, vector in zip(weights, basis, strict=False))


class TwoTones:
    """`rings` and `nodes` count the amplitudes and the phases of each tone."""

    def __init__(self, radii, *, rings, nodes, newton_tol):
        self.radii, self.rings = radii, rings
        self.levels = [np.cos(np.pi * np.arange(count) / (2 * count - 1)) for count in rings]
        self.harmonics = np.meshgrid(fft.fftfreq(nodes[0], 1 / nodes[0]), np.arange(nodes[1] // 2 + 1), indexing="ij")
        rates = FREQUENCIES[0] * self.harmonics[0] + FREQUENCIES[1] * self.harmonics[1]
        inverse = np.moveaxis(np.linalg.inv(1j * rates[..., None, None] * MASS - AT_REST), (2, 3), (0, 1))
        reference = np.zeros((*rings, *rates.shape), complex)
        reference[:, :, 1, 0] = reference[:, :, -1, 0] = radii[0] * self.levels[0][:, None] / 2
        reference[:, :, 0, 1] = radii[1] * self.levels[1] / 2
        linear, response = -inverse[:, 4, None, None] * reference, inverse[:, 3, None, None]

        def values(spectra):
            return fft.irfft2(spectra, nodes, norm="forward")

        def spectrum(function):
            return fft.rfft2(function, norm="forward")

        # The unknown is the spectrum of the pendulum's equation less its linear part, which does not move u.
        push, u = np.zeros_like(reference), values(linear[4])
        for _ in range(20):
            angle = values(linear[2] + response[2] * push)
            sine, cosine = np.sin(angle), np.cos(angle)
            residual = spectrum(30 * (sine - angle) + 3 * (1 - cosine) * u) - push
            size, slope = np.abs(residual).max(), 30 * (cosine - 1) + 3 * sine * u
            reduction = min(0.1, max(1e-2 * size, newton_tol / size))
            push += _gmres(lambda v, slope=slope: v - spectrum(slope * values(response[2] * v)), residual, reduction)
            if size * reduction <= newton_tol * (1 + 1e-9):
                break
        self.spectra = linear + response * push

    def evaluate(self, w):
        """The unknowns, (points, 5)."""
        factors = []
        for axis, z in enumerate([(w[:, 0] - 1j * w[:, 1]) / self.radii[0], (w[:, 2] - 1j * w[:, 3]) / self.radii[1]]):
            k, degree = self.harmonics[axis][(slice(None), 0) if axis == 0 else 0], 2 * self.rings[axis] - 1
            at, there = chebyshev.chebvander(abs(z), degree), chebyshev.chebvander(self.levels[axis], degree)
            radial = np.array([at[:, parity::2] @ np.linalg.inv(there[:, parity::2]) for parity in (0, 1)])
            waves = np.exp(1j * k[:, None] * np.angle(z)) * np.where((k > 0) & (axis == 1), 2, 1)[:, None]
            factors.append(radial[k.astype(int) % 2] * waves[..., None])
        return np.einsum("uijkl,kpi,lpj->pu", self.spectra, *factors, optimize=True).real
