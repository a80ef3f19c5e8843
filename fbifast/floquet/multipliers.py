"""The Floquet multipliers of one orbit."""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..checks.arrays import Complex
from ..display.tables import abridged, html_table, text_table
from ..errors import AccuracyWarning
from ..model.linearization import format_complex
from .modes import find_modes, wrapped
from .periodic_matrices import Stack


@dataclass(frozen=True, eq=False, repr=False)
class Floquet:
    """The Floquet multipliers of an orbit's zero dynamics, or of a periodic response, from the largest down.

    Attributes:
        radius: Where the orbit crosses the positive w₁ direction; NaN for a periodic response.
        period: The time that it takes.
        log_multipliers: Complex logarithms, with imaginary parts in (−π, π]. They never overflow. That of a
            multiplier of zero, which sliding on a switch gives, is −inf.
    """

    radius: float
    period: float
    log_multipliers: Complex

    @property
    def exponents(self) -> Complex:
        """`log_multipliers / period`. The real parts are mean growth rates."""
        return self.log_multipliers.real / self.period + 1j * (self.log_multipliers.imag / self.period)

    @property
    def multipliers(self) -> Complex:
        """The multipliers. A modulus beyond the range of floats saturates at 1.8e308, or becomes zero."""
        logs = self.log_multipliers
        with np.errstate(under="ignore"):
            moduli = np.exp(np.minimum(logs.real, math.log(np.finfo(float).max) - 1e-12))
            return moduli * np.where(logs.imag == np.pi, -1, np.exp(1j * logs.imag))

    def _headline(self) -> str:
        count = len(self.log_multipliers)
        radius = "" if math.isnan(self.radius) else f"radius {self.radius:.7g} and "
        return (
            f"{count or 'No'} Floquet multiplier{'s' * (count != 1)} on the orbit of {radius}period {self.period:.7g}"
        )

    def _rows(self) -> list[Sequence[str]]:
        pairs = zip(self.log_multipliers.tolist(), self.exponents.tolist(), strict=True)
        rows = [
            ("0", "-inf") if log.real == -math.inf else (format_multiplier(log), format_complex(rate))
            for log, rate in pairs
        ]
        return abridged(("multiplier", "exponent"), rows)

    def __repr__(self) -> str:
        return text_table(self._rows(), self._headline())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._headline())


def format_multiplier(log: complex) -> str:
    if abs(log.real) < 500:
        return format_complex(cmath.exp(log))
    power = f"exp({log.real:.6g})"
    return {0: power, np.pi: f"-{power}"}.get(log.imag, f"exp({log.real:.6g} {log.imag:+.6g}i)")


def in_conjugate_pairs(logs: Complex) -> Complex:
    """Restore the symmetry of a real system, which complex bases keep only to rounding, and sort."""
    left, result = wrapped(logs), []
    while len(left):
        misses = wrapped(left.conj() - left[0])
        partner = int(np.abs(misses).argmin())
        log = complex(left[0] + misses[partner] / 2)
        phase = abs(math.remainder(log.imag, 2 * np.pi))
        if partner == 0 or min(phase, np.pi - phase) < 1e-12:
            result += [complex(log.real, np.pi * round(phase / np.pi))] * (2 if partner else 1)
        else:
            result += [complex(log.real, phase), complex(log.real, -phase)]
        left = np.delete(left, [0, partner])
    return np.array(sorted(result, key=lambda log: (-log.real, abs(log.imag), -log.imag)), dtype=complex)


def _disagreement(first: Complex, second: Complex) -> float:
    distances = np.abs(wrapped(first[:, None] - second)) / np.maximum(1, 1e-2 * np.abs(second))
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max())) if distances.size else 0.0


def converged_logs(refinements: Iterable[Stack]) -> Complex:
    """The sorted log-multipliers of dy/dθ = A(θ)·y, from A on finer and finer meshes until two agree."""
    logs, change = None, math.inf
    for matrices in refinements:
        logs, before = find_modes(matrices).logs, logs
        if before is not None:
            change, earlier = _disagreement(before, logs), change
            # Past some point the orbit's own error, or a multiple multiplier's sensitivity, sets the limit.
            if change < 1e-8 or 0.3 * earlier < change < 1e-5:
                break
    assert logs is not None
    if change > 1e-4:
        warnings.warn(
            f"the log-multipliers are uncertain by about {change:.1e}: they are ill-conditioned, or the "
            "orbit is too coarsely resolved; a smaller tol may help",
            AccuracyWarning,
            stacklevel=4,
        )
    return in_conjugate_pairs(logs)
