"""The log-multipliers of dy/dθ = A(θ)·y, however stiff it is.

A is split into blocks whose rates lie far apart, and only then integrated. Multipliers exist as logarithms
alone, so nothing overflows. SciPy is not used, since `solve` calls this module and must start quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array, Complex
from .monodromy import monodromy_factors, product_logs
from .periodic_matrices import Stack, adapted_basis, in_basis, norm

# Below these, in units of the orbit's frequency, splitting costs more than it saves, or does not converge.
_STIFF, _LEAST_GAP = 20.0, 8.0


class Modes(NamedTuple):
    """Log-multipliers, and for each a rough lower bound on its rate in units of the orbit's frequency."""

    logs: Complex
    rates: Array


def coupled_groups(pattern: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """The sets of states that all drive one another. The multipliers are those of the sets, each alone."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    leaders = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(leaders == leader) for leader in sorted(set(leaders.tolist()))]


def _balanced(a: Stack) -> Stack:
    """Rescale the states of one coupled group until each row is about as large as its column."""
    sizes, scales = np.abs(a).max(axis=0), np.ones(a.shape[1])
    np.fill_diagonal(sizes, 0)
    for _ in range(200):
        scaled = sizes * scales / scales[:, None]
        ratios = scaled.sum(axis=1) / scaled.sum(axis=0)
        if np.abs(np.log2(ratios)).max() < 1:
            break
        scales *= ratios**0.25
    scales[:] = 2.0 ** np.round(np.log2(scales))
    return a * (scales / scales[:, None])


def _left_projectors(a: Stack) -> Stack:
    """The projectors on the eigenvalues with negative real parts, by Newton's iteration for the sign."""
    for _ in range(100):
        inverse = np.linalg.inv(a)
        ratio = np.sqrt(np.linalg.norm(inverse, axis=(1, 2)) / np.linalg.norm(a, axis=(1, 2)))[:, None, None]
        a, before = (ratio * a + inverse / ratio) / 2, a
        if norm(a - before) < 1e-7 * norm(a):
            break
    return (np.eye(a.shape[1]) - a) / 2


def _split(a: Stack, rates: Complex) -> tuple[Stack, Stack] | None:
    """Two uncoupled blocks, across a wide gap that the frozen eigenvalues `rates` leave at every angle.

    Changing to the frozen invariant subspaces leaves a coupling only through their motion, so each repetition
    shrinks the coupling by about the gap. Returns None if it does not become negligible.
    """
    size = a.shape[1]
    ordered = np.sort([rates.real, rates.imag], axis=2)
    gaps = np.diff(ordered, axis=2).min(axis=1)
    # Cuts near the middle keep the recursion shallow.
    merit = gaps * (gaps >= _LEAST_GAP) * np.minimum(np.arange(1, size), np.arange(size - 1, 0, -1))
    imaginary, below = divmod(int(merit.argmax()), size - 1)
    gap, rank = gaps[imaginary, below], below + 1
    if gap < _LEAST_GAP:
        return None
    middle = ordered[imaginary, :, below : below + 2].mean(axis=1)[:, None, None] * np.eye(size)
    rounding, error = 1e-14 * norm(a), math.inf
    for _ in range(40):
        projectors = _left_projectors((-1j * a if imaginary else a) - middle)
        if not (np.abs(np.trace(projectors, axis1=1, axis2=2) - rank) < 0.01).all():
            return None
        a = in_basis(a, adapted_basis(projectors, rank))
        coupling = norm(a[:, :rank, rank:]) * norm(a[:, rank:, :rank])
        # Oscillations can resonate across any gap, which makes their coupling count at first order.
        error, before = math.sqrt(coupling) if imaginary else coupling / gap, error
        if error < 1e-10 + rounding:
            return a[:, :rank, :rank], a[:, rank:, rank:]
        if error > 0.7 * before:
            break
    return None


def _block_modes(a: Stack) -> Iterator[Modes]:
    size = a.shape[1]
    if size == 1 or norm(a - a[0]) <= 1e-15 * norm(a):
        rates = np.linalg.eigvals(a.mean(axis=0)).astype(complex)
        yield Modes(2 * np.pi * rates, np.abs(rates))
        return
    # The mean rate commutes with the rest, so it is integrated exactly however large it is.
    mean = np.trace(a, axis1=1, axis2=2) / size
    centred = a - mean[:, None, None] * np.eye(size)
    fastest = norm(centred)
    slowest = np.abs(mean).mean() - fastest
    if fastest > _STIFF:
        rates = np.linalg.eigvals(a).astype(complex)
        fastest, slowest = np.abs(rates - mean[:, None]).max(), np.abs(rates).min(axis=1).mean()
        if fastest > _STIFF and (blocks := _split(a, rates)):
            for block in blocks:
                yield from _block_modes(block)
            return
    logs = product_logs(monodromy_factors(centred, fastest))
    yield Modes(logs + 2 * np.pi * mean.mean(), np.full(size, slowest))


def find_modes(a: Stack) -> Modes:
    """The modes of dy/dθ = A(θ)·y over one turn, in no order, with their phases up to whole turns."""
    found = [Modes(np.empty(0, dtype=complex), np.empty(0))]
    for group in coupled_groups((a != 0).any(axis=0)) if a.shape[1] else ():
        block = a[:, group[:, None], group]
        found += _block_modes(_balanced(block) if len(group) > 1 else block)
    return Modes(*map(np.concatenate, zip(*found, strict=True)))


def wrapped(logs: Complex) -> Complex:
    """The logarithms of the same numbers that have imaginary parts in [−π, π]."""
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))
