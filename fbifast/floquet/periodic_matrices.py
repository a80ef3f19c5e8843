"""Calculus and changes of basis for matrices that are periodic in an angle.

Such a matrix is held as its values at an odd number of equally spaced angles, (nodes, rows, columns).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array

# Real or complex matrices, stacked along the first axis.
Stack = NDArray[Any]


def _derivative(a: Stack) -> Stack:
    harmonics = np.fft.fftfreq(len(a), 1 / len(a))[:, None, None]
    slope = np.fft.ifft(1j * harmonics * np.fft.fft(a - a[0], axis=0), axis=0)
    return slope if np.iscomplexobj(a) else slope.real


def interpolate(a: Stack, angles: Array) -> Stack:
    """The trigonometric interpolant at any angles."""
    nodes = len(a)
    weights = np.fft.irfft(np.exp(-1j * angles[:, None] * np.arange(nodes // 2 + 1)), nodes)
    return (weights @ a.reshape(nodes, -1)).reshape(-1, *a.shape[1:])


def adjoint(a: Stack) -> Stack:
    return a.conj().swapaxes(-1, -2)


def norm(a: Stack) -> float:
    """The largest row sum at any angle."""
    return float(np.abs(a).sum(axis=-1).max(initial=0))


def _basis(projectors: Stack, rank: int) -> Stack:
    """A smooth periodic basis of the projectors' range. It is complex if the range is a Möbius band."""
    start = np.linalg.svd(projectors[0])[0][:, :rank]
    projected = projectors @ start
    if np.linalg.norm(projected - start, axis=(1, 2)).max() < 0.5:
        return projected
    bases = [start]
    for projector in np.roll(projectors, -1, axis=0):
        left, _, right = np.linalg.svd(projector @ bases[-1], full_matrices=False)
        bases.append(left @ right)
    # The transported basis comes back turned; undo that turn evenly along the way.
    turn, axes = np.linalg.eig(adjoint(start) @ bases.pop())
    shares = np.arange(len(bases))[:, None, None] / len(bases)
    undo = (axes * (turn + 0j) ** -shares) @ np.linalg.inv(axes)
    return np.array(bases) @ (undo.real if np.abs(undo.imag).max() < 1e-12 else undo)


def adapted_basis(projectors: Stack, rank: int) -> Stack:
    """Bases of the projectors' range and then of their kernel, side by side."""
    size = projectors.shape[1]
    return np.concatenate([_basis(projectors, rank), _basis(np.eye(size) - projectors, size - rank)], axis=2)


def in_basis(a: Stack, basis: Stack) -> Stack:
    """The matrix of dy/dθ = A·y for the coordinates of y in a moving basis P: P⁻¹·(A·P − dP/dθ)."""
    return np.linalg.solve(basis, a @ basis - _derivative(basis))
