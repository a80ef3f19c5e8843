"""The growth rate of a closed loop's small deviations along the orbits of a domain."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks.arrays import Array
from ..errors import StabilityWarning
from .region import Region

# The floating-point operations that a survey may take, about a second.
_WORK = 1e10


class Survey(NamedTuple):
    """The largest value on any orbit, and the levels at which the value first passes zero, if it does."""

    largest: float
    crossing: Array | None


def survey(region: Region, measure: Callable[[Array], Array], cost: float = 0.0) -> Survey:
    """Apply `measure`, from levels (k, d + c) to values (k,), from the centre out to each corner of the domain.

    `cost` is its floating-point operations for one orbit.
    """
    rays = region.rays
    count = int(np.clip(min(24, _WORK / max(cost, 1.0)) / len(rays), 4 if len(rays) == 1 else 3, None))
    batch = max(1, int(0.1 * _WORK / max(cost, 1.0)))

    def values(levels: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([measure(levels[i : i + batch]) for i in range(0, len(levels), batch)])

    fractions = np.arange(1, count + 1) / count
    found = values(np.vstack([0 * rays[:1], (fractions[:, None, None] * rays).reshape(-1, rays.shape[1])]))
    if not (found > 0).any():
        return Survey(float(found.max()), None)
    largest, first = float(np.nanmax(found)), int((found > 0).argmax())
    if not first:
        return Survey(largest, 0 * rays[0])
    step, ray = divmod(first - 1, len(rays))
    low, high = step / count, fractions[step]
    for _ in range(3 if batch > 3 else 1):
        trials = np.linspace(low, high, 6)
        beyond = 1 + int(np.append(values(trials[1:-1, None] * rays[ray]) > 0, True).argmax())
        low, high = trials[beyond - 1 : beyond + 1]
    return Survey(largest, (low + high) / 2 * rays[ray])


def describe_levels(region: Region, levels: Array) -> str:
    return region.domain.describe_orbit(region.starts(levels[None])[0])


@dataclass(frozen=True)
class Stability:
    """The outcome of a check, which prints as a sentence or two.

    Attributes:
        exponent: The largest growth rate on any orbit; NaN if the check was not made.
        sound: Whether it was made, and found every orbit stable.
    """

    exponent: float
    text: str
    sound: bool

    @classmethod
    def not_checked(cls, reason: str) -> Stability:
        text = f"the check of the closed loop's stability along orbits was not made: {reason}"
        return cls(
            math.nan, f"{text}. It is stable at the operating point; simulate it at the largest amplitude", False
        )

    @classmethod
    def of(cls, region: Region, found: Survey, advise: Callable[[Array], str], loop: str = "closed loop") -> Stability:
        """`advise` says what to try, given the levels at which stability is lost."""
        if found.crossing is not None:
            text = (
                f"the {loop} is unstable from {describe_levels(region, found.crossing)} outwards: its largest "
                f"exponent {region.text} is {found.largest:+.3g}. {advise(found.crossing)}"
            )
            return cls(found.largest, text, False)
        if math.isnan(found.largest):
            return cls.not_checked("the plant's derivatives are not finite on some of them")
        return cls(
            found.largest, f"the {loop} is stable {region.text}: its largest exponent is {found.largest:.3g}", True
        )

    def warn(self, stacklevel: int) -> None:
        if not self.sound:
            warnings.warn(self.text, StabilityWarning, stacklevel=stacklevel + 1)

    def __str__(self) -> str:
        return self.text
