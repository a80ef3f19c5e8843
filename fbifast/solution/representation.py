"""What every kind of solution offers, so that nothing else asks which kind it holds."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array
from ..model.model import Model, ModelSource
from .archive import Archive
from .domain import Domain

# (w, first, count, slopes, outside) ↦ unknowns first..first + count − 1 at w (..., q), as (..., count), or their
# slopes as (..., count, q). A count of zero gives (...), with 1 inside the domain and 0 outside. `outside` is a
# `core.Outside`, and a refused point raises `core.PointOutside`.
Evaluator = Callable[[ArrayLike, int, int, bool, int], Array]


class Representation(ABC):
    """The plain arrays of a solution for all N unknowns of a model, the hidden ones last."""

    # Its name in solution files.
    kind: ClassVar[str]

    if TYPE_CHECKING:

        @property
        def origin(self) -> Array:
            """The unknowns at the operating point, (N,)."""

        @property
        def centre(self) -> Array:
            """The exosystem's states there, (q,)."""

    @property
    def error_estimate(self) -> float:
        return math.inf

    @abstractmethod
    def evaluator(self) -> Evaluator:
        """A compiled function that threads may share."""

    def evaluator_for(self, problem: ModelSource) -> Evaluator:
        """The one that a `Solution` uses, which may also draw on the problem's equations."""
        return self.evaluator()

    def domain(self, model: Model) -> Domain:
        """Where it holds; everywhere, unless a subclass says otherwise."""
        return Domain(model.exogenous, self.centre)

    def smooth_along(self, w: Array) -> Representation:
        """One that is smooth near the orbit through w, and agrees with this one at w."""
        return self

    @abstractmethod
    def headline(self, unknowns: str, domain: Domain) -> str:
        """One line that describes it, given the unknowns in words."""

    def table(self, domain: Domain) -> tuple[Sequence[str], list[Sequence[str]]]:
        """The headings and rows of its diagnostics."""
        return (), []

    @abstractmethod
    def stored(self) -> dict[str, np.ndarray]:
        """Its arrays in a solution file."""

    def stored_fields(self) -> dict[str, object]:
        """Its entries in that file's header."""
        return {}

    @classmethod
    @abstractmethod
    def restore(cls, archive: Archive, unknowns: int, exogenous: int) -> Self:
        """Read what was stored, for these numbers of unknowns and exogenous states, and check all of it."""
