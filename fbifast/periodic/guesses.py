"""The forms that the guess at a periodic response may take."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..checks.arrays import Array, real_array
from ..checks.names import quote
from ..errors import ProblemError


class Guess(NamedTuple):
    """States over one period.

    Attributes:
        at: A function from (points,) parts of the period to (points, n) states.
        first: The states at t = 0.
        is_constant: Whether they are the same at all times.
        nodes: The mesh that a solution of this shape is known to need, or 0.
    """

    at: Callable[[Array], Array]
    first: Array
    is_constant: bool = False
    nodes: int = 0

    def samples(self) -> Array:
        """The states at equal steps, (times, n), close enough to be joined by straight lines."""
        count = min(max(128, 2 * self.nodes), 4096) // 8 * 8
        return self.first[None] if self.is_constant else self.at(np.arange(count) / count)


def finite_array(value: Any, name: str) -> Array:
    if type(value) is np.ndarray and value.dtype == float and math.isfinite(np.vdot(value, value)):
        return value
    try:
        return real_array(name, value)
    except ProblemError:
        raise ProblemError(f"{name} must be finite real numbers, not {quote(value)}") from None


def constant_guess(state: Array) -> Guess:
    return Guess(lambda turns: np.tile(state, (len(turns), 1)), state, is_constant=True)


def varying_guess(at: Callable[[Array], Array], nodes: int = 0) -> Guess:
    return Guess(at, at(np.zeros(1))[0], nodes=nodes)


def read_guess(guess: Any, count: int, period: float) -> Guess:
    """None, a constant, samples at equal steps, or a function of one time."""

    def vector(value: Any, name: str) -> Array:
        array = finite_array(value, name)
        if array.shape not in ((), (count,), (count, 1)):
            raise ProblemError(f"{name} must hold one value for each of {count} states, not {array.shape}")
        return np.broadcast_to(array.ravel(), count)

    if guess is None or (type(guess) in (int, float) and guess == 0):
        return constant_guess(np.zeros(count))
    if callable(guess):
        return varying_guess(lambda turns: np.array([vector(guess(t), "guess(t)") for t in (turns * period).tolist()]))
    samples = finite_array(guess, "guess")
    if samples.ndim == 1 and count == 1:
        samples = samples[:, None]
    elif samples.ndim < 2:
        samples = vector(samples, "guess")[None]
    if samples.shape[1:] != (count,) or not len(samples):
        raise ProblemError(
            f"guess has shape {samples.shape}, but samples must have shape (times, {count}), with time first"
        )
    if (samples == samples[0]).all():
        return constant_guess(samples[0])
    if len(samples) > 2 and (np.abs(samples[-1] - samples[0]) <= 1e-9 * np.ptp(samples, axis=0)).all():
        samples = samples[:-1]

    def between_samples(turns: Array) -> Array:
        cells, parts = np.divmod(turns * len(samples), 1)
        before = cells.astype(int)
        return samples[before] + parts[:, None] * (samples[(before + 1) % len(samples)] - samples[before])

    return varying_guess(between_samples)
