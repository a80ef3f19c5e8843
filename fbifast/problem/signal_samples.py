"""Fits one period of samples with a Fourier series, written as a formula in the time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..checks import limits
from ..checks.arrays import Array, Complex, real_array
from ..errors import ProblemError

MAX_HARMONICS = 256
DEFAULT_HARMONICS = 16
# A fit that misses by more than this part of the signal's amplitude gets a warning.
_POOR = 0.1


class Fit(NamedTuple):
    """The series, its largest distance from a sample, and what the user should be warned of, if anything."""

    text: str
    error: float
    doubt: str | None


def _series(samples: Array, harmonics: int) -> tuple[Complex, float]:
    """c_k in Re Σ c_k·exp(ikωt), without those that are rounding, and the largest miss."""
    spectrum = np.fft.rfft(samples)[: harmonics + 1] / len(samples)
    for part in (spectrum.real, spectrum.imag):
        part[np.abs(part) <= 1e-14 * np.abs(samples).max()] = 0
    error = float(np.abs(np.fft.irfft(spectrum, len(samples)) * len(samples) - samples).max())
    return np.append(spectrum[:1], 2 * spectrum[1:]), error


def _doubt(samples: Array, harmonics: int, error: float) -> str | None:
    amplitude = np.ptp(samples) / 2
    repeats = abs(samples[0] - samples[-1]) <= 1e-9 * amplitude and error > 1e-9 * amplitude
    if repeats and len(samples) > 2 * harmonics + 2 and _series(samples[:-1], harmonics)[1] < 0.01 * error:
        return (
            f"the fit misses by {error:.2g}, and would be a hundred times closer without the last sample, which "
            "repeats the first. One period ends a step before the signal starts again"
        )
    if error > _POOR * amplitude + 1e-12 * np.abs(samples).max():
        return (
            f"the fit up to harmonic {harmonics} misses a sample by {error:.2g}, {error / amplitude:.0%} of the "
            "amplitude. Raise harmonics=, or check that the samples cover exactly one period"
        )
    return None


def fit(values: Any, period: float, harmonics: Any, time: str) -> Fit:
    """The least-squares series through samples at t = 0, period / N, …"""
    samples = real_array("the samples", values)
    if samples.squeeze().ndim != 1 or samples.size < 3:
        raise ProblemError(f"the samples must be a list of at least 3 numbers, but have the shape {samples.shape}")
    samples, most = samples.ravel(), (samples.size - 1) // 2
    if np.abs(samples).max() > 1e300 / len(samples):
        raise ProblemError("the samples are too large to add up; give them in larger units")
    count = (
        min(most, DEFAULT_HARMONICS)
        if harmonics is None
        else limits.whole_number("harmonics", harmonics, 1, MAX_HARMONICS)
    )
    if count > most:
        raise ProblemError(f"harmonics={count} needs at least {2 * count + 1} samples, but there are {len(samples)}")
    coefficients, error = _series(samples, count)
    terms = [repr(float(coefficients[0].real))]
    for k, coefficient in enumerate(coefficients.tolist()[1:], 1):
        for name, weight in (("cos", coefficient.real), ("sin", -coefficient.imag)):
            if weight:
                terms.append(f"{'-' if weight < 0 else '+'} {abs(weight)!r}*{name}({2 * k}*pi*{time}/{period!r})")
    return Fit(" ".join(terms), error, _doubt(samples, count, error))
