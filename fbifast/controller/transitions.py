"""Linear systems and Riccati equations carried across steps of time, for whole stacks of matrices at once.

A Riccati step is the map P ↦ Q + AᵀP(I + GP)⁻¹A, held as (A, G, Q) along the third axis from the end. Two in a
row make another, and none of the three grows with stiffness as the Hamiltonian's exponential does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array

# A stack of real or complex matrices.
Stack = NDArray[Any]
Compose = Callable[[Stack, Stack], Stack]


def _norms(matrices: Array) -> Array:
    return np.abs(matrices).sum(axis=-1).max(axis=-1, initial=0)


def _halvings(matrices: Array) -> int:
    return max(0, int(np.frexp(np.nan_to_num(_norms(matrices), posinf=0.0).max(initial=0))[1]) + 2)


def _small_increment(matrices: Array) -> Array:
    """exp(M) − I to about 1e-13, for |M| ≤ 1/4."""
    identity, square = np.eye(matrices.shape[-1]), matrices @ matrices
    cube = square @ matrices
    tail = identity / 720 + matrices / 5040 + square / 40320 + cube / 362880
    return matrices + square / 2 + cube @ (identity / 6 + matrices / 24 + square / 120 + cube @ tail)


def exponential(matrices: Array) -> Array:
    """exp(M). It squares exp(M/2ˢ) − I, so slow modes keep their digits beside fast ones."""
    halvings = _halvings(matrices)
    increment = _small_increment(matrices / 2.0**halvings)
    for _ in range(halvings):
        increment = 2 * increment + increment @ increment
    return np.eye(matrices.shape[-1]) + increment


def magnus_halves(matrices: Array, steps: Array) -> Array:
    """Exponents, (orbits, 2N, ...), whose exponentials in turn carry y' = M(t)·y along each orbit to fourth order.

    `matrices` holds M at the 2N + 1 ends and middles of N steps, and `steps` their length on each orbit.
    """
    start, middle, end = matrices[:, :-1:2], 4 * matrices[:, 1::2], matrices[:, 2::2]
    halves = np.stack([3 * start + middle - end, 3 * end + middle - start], axis=2)
    return halves.reshape(len(matrices), -1, *matrices.shape[2:]) * (steps / 12)[:, None, None, None]


def then(first: Array, second: Array) -> Array:
    """The transition matrix of one step and then another."""
    return second @ first


def powers(steps: Stack, counts: NDArray[np.intp], compose: Compose, nothing: Array) -> Stack:
    """Each step repeated as often as `counts` says; `nothing` is the step that takes no time."""
    shared, least = None, int(counts.min())
    # The counts are nearly alike, so what they share is done without picking steps out.
    extra, square = counts - least, steps
    while least:
        if least % 2:
            shared = square if shared is None else compose(shared, square)
        if least := least // 2:
            square = compose(square, square)
    result = np.array(np.broadcast_to(nothing, steps.shape) if shared is None else shared, dtype=steps.dtype, order="C")
    while extra.any():
        odd = extra % 2 == 1
        result[odd] = compose(result[odd], steps[odd])
        if (extra := extra // 2).any():
            steps = compose(steps, steps)
    return result


def _paired(steps: Array, compose: Compose) -> Array:
    even = steps.shape[1] & ~1
    return np.concatenate([compose(steps[:, :even:2], steps[:, 1:even:2]), steps[:, even:]], axis=1)


def in_turn(steps: Array, compose: Compose) -> Array:
    """The single step that each orbit's steps, (orbits, N, ...), make together."""
    while steps.shape[1] > 1:
        steps = _paired(steps, compose)
    return steps[:, 0]


def log_growth(transitions: Array) -> Array:
    """The logarithm of the spectral radius of each orbit's product; NaN where a factor is not finite."""
    logs = np.zeros(len(transitions))
    while True:
        sizes = np.maximum(np.abs(transitions).max(axis=(2, 3)), 1e-300)
        logs += np.log(sizes).sum(axis=1)
        transitions = transitions / sizes[..., None, None]
        if transitions.shape[1] == 1:
            radii = np.abs(np.linalg.eigvals(np.nan_to_num(transitions[:, 0]))).max(axis=1)
            return np.where(np.isfinite(logs), logs + np.log(np.maximum(radii, 1e-300)), np.nan)
        transitions = _paired(transitions, then)


def riccati_step(a: Stack, g: Stack, q: Stack) -> Array:
    return np.stack(np.broadcast_arrays(a, g, q), axis=-3)


def riccati_then(first: Array, second: Array) -> Array:
    """The Riccati step across one interval and then the next."""
    (a1, g1, q1), (a2, g2, q2) = np.moveaxis(first, -3, 0), np.moveaxis(second, -3, 0)
    size = a1.shape[-1]
    both = np.linalg.solve(np.eye(size) + g1 @ q2, np.concatenate([a1, g1], axis=-1))
    moved = a2 @ both
    g, q = g2 + moved[..., size:] @ a2.mT, q1 + a1.mT @ (q2 @ both[..., :size])
    return riccati_step(moved[..., :size], (g + g.mT) / 2, (q + q.mT) / 2)


def hamiltonian(a: Array, g: Array, q: Array) -> Array:
    a, g, q = np.broadcast_arrays(a, g, q)
    return np.block([[a, -g], [-q, -a.mT]])


def riccati_flow(hamiltonians: Array) -> Array:
    """The Riccati steps across which −P' = AᵀP + PA − PGP + Q, from their Hamiltonians times their lengths."""
    size, halvings = hamiltonians.shape[-1] // 2, _halvings(hamiltonians)
    flow = _small_increment(hamiltonians / 2.0**halvings)
    inverse = np.linalg.inv(np.eye(size) + flow[..., size:, size:])
    steps = riccati_step(inverse.mT, -flow[..., :size, size:] @ inverse, -inverse @ flow[..., size:, :size])
    for _ in range(halvings):
        steps = riccati_then(steps, steps)
    return steps


def steady_cost(step: Array) -> Array:
    """The P that a Riccati step reaches when it is repeated for ever."""
    for _ in range(100):
        step, before = riccati_then(step, step), step[..., 2, :, :]
        roots = np.sqrt(np.abs(np.diagonal(before, axis1=-2, axis2=-1)))
        change = np.abs(step[..., 2, :, :] - before)
        if not (change > 1e-13 * roots[..., None] * roots[..., None, :]).any():
            break
    return step[..., 2, :, :]


def periodic_costs(steps: Array) -> Array:
    """P at the start and after each of an orbit's Riccati steps, (orbits, N + 1, n, n), when they repeat for ever."""
    costs = [steady_cost(in_turn(steps, riccati_then))]
    identity = np.eye(steps.shape[-1])
    for a, g, q in np.moveaxis(steps, (1, 2), (0, 1))[::-1]:
        cost = q + a.mT @ costs[-1] @ np.linalg.solve(identity + g @ costs[-1], a)
        costs.append((cost + cost.mT) / 2)
    return np.stack(costs[::-1], axis=1)
