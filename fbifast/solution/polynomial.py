"""A Taylor polynomial in any number of variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .. import core
from ..checks import limits
from ..checks.arrays import Array
from ..checks.names import counted
from .archive import ANY_SIZE, Archive
from .domain import Domain
from .representation import Evaluator, Representation


@dataclass(frozen=True, eq=False)
class Polynomial(Representation):
    """origin + Σ coefficients[t] · Π (w − centre)^exponents[t], with (terms, q) exponents and (terms, N) coefficients.

    The terms come in order of degree, and those whose coefficients all vanish are left out.
    """

    kind = "polynomial"

    _origin: Array
    _centre: Array
    degree: int
    exponents: NDArray[np.integer]
    coefficients: Array

    @property
    def origin(self) -> Array:
        return self._origin

    @property
    def centre(self) -> Array:
        return self._centre

    def evaluator(self) -> Evaluator:
        return core.Terms(
            self.origin, self.centre, self.exponents.astype(np.intc, copy=False), self.coefficients
        ).evaluate

    def headline(self, unknowns: str, domain: Domain) -> str:
        return (
            f"Taylor polynomial of degree {self.degree} for {unknowns}: "
            f"{counted(len(self.exponents), 'term')} in {counted(len(self.centre), 'variable')}"
        )

    def stored(self) -> dict[str, np.ndarray]:
        exponents = self.exponents.astype(np.int64)
        return {"origin": self.origin, "centre": self.centre, "exponents": exponents, "coefficients": self.coefficients}

    def stored_fields(self) -> dict[str, object]:
        return {"degree": self.degree}

    @classmethod
    def restore(cls, archive: Archive, unknowns: int, exogenous: int) -> Self:
        degree, exponents = archive.header.get("degree", 0), archive.array("exponents", "i", (ANY_SIZE, exogenous))
        archive.require(type(degree) is int and 1 <= degree <= limits.MAX_ORDER, "its header has no valid degree")
        archive.require(
            ((exponents >= 0) & (exponents <= degree)).all() and (exponents.sum(axis=1) <= degree).all(),
            "its exponents do not fit its degree",
        )
        origin, centre = archive.array("origin", "f", (unknowns,)), archive.array("centre", "f", (exogenous,))
        return cls(origin, centre, degree, exponents, archive.array("coefficients", "f", (len(exponents), unknowns)))
