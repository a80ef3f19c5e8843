"""What both kinds of controller tell of themselves."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array, Complex
from ..solution.solution import Outside, Solution, unknowns
from .lqr import Weights
from .schedule import Schedule
from .stability import Stability


class Feedback(ABC):
    """A solution, and a gain that brings the plant to it."""

    _solution: Solution
    _gain: Array
    _poles: Complex
    _weights: Weights | None
    _scheduled: bool
    _schedule: Schedule
    _outside: Outside = "raise"

    @property
    def solution(self) -> Solution:
        return self._solution

    @property
    def gain(self) -> Array:
        """K at the operating point, of shape (m, n); read-only."""
        return self._gain

    @property
    def poles(self) -> Complex:
        """The eigenvalues of A + BK there, by increasing real part; if sampled, log(z) / dt for those of Φ + ΓK."""
        return self._poles

    @property
    def weights(self) -> Weights | None:
        """The matrices Q and R of the design; None for a gain that was given."""
        return self._weights

    @property
    def scheduled(self) -> bool:
        """Whether the gain was designed along each orbit."""
        return self._scheduled

    @property
    @abstractmethod
    def stability(self) -> Stability:
        """What the check along orbits found; it prints as a sentence."""

    @property
    def largest_exponent(self) -> float:
        """The closed loop's largest growth rate on any orbit of the domain: negative is stable, NaN unchecked."""
        return self.stability.exponent

    def gain_at(self, w: ArrayLike) -> Array:
        """K(w), of shape (..., m, n), at w (..., q)."""
        known = ~np.isnan(unknowns(self._solution, w, outside=self._outside)[..., :1])
        gains = np.where(known, self._schedule(np.asarray(w, dtype=float)), np.nan)
        return gains.reshape(known.shape[:-1] + self._gain.shape)

    def _make_read_only(self) -> None:
        for array in (self._gain, self._poles, *(self._weights or ())):
            array.flags.writeable = False
