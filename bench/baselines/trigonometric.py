"""Calculus on functions of period 2π, sampled at equally spaced angles along the last axis."""

import numpy as np
from scipy import fft

from ..workloads import Array


def angles(nodes: int) -> Array:
    """The sample angles, from 0."""
    return np.arange(nodes) * (2 * np.pi / nodes)


def spectrum(values: Array) -> Array:
    """Real Fourier coefficients, such that `spectrum(values) @ basis(θ, nodes)` interpolates `values`."""
    nodes = values.shape[-1]
    modes = fft.rfft(np.ascontiguousarray(values), norm="forward")
    modes[..., 1 : (nodes + 1) // 2] *= 2
    return modes.view(float)


def basis(theta: Array, nodes: int) -> Array:
    """The rows cos kθ and −sin kθ in turn, for k = 0 … nodes // 2."""
    return np.vander(np.exp(-1j * theta), nodes // 2 + 1, increasing=True).view(float).T


def derivative(values: Array) -> Array:
    """The derivative at the sample angles."""
    modes = fft.rfft(values)
    return fft.irfft(modes * (1j * np.arange(modes.shape[-1])), values.shape[-1])


def integral(values: Array) -> Array:
    """The integral from 0 of `values` less their mean."""
    modes = fft.rfft(values)
    modes[..., 0] = 0
    modes[..., 1:] /= 1j * np.arange(1, modes.shape[-1])
    primitive = fft.irfft(modes, values.shape[-1])
    return primitive - primitive[..., :1]
