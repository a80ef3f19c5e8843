"""What the baselines need to know about a problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from ..workloads import Array


class BaselineError(RuntimeError):
    """A baseline did not converge at the settings that it was given."""


class Model(ABC):
    """The right-hand side P(z, w) and its exosystem, vectorised over a last axis of angles.

    z has `size` entries: `states` states, then the inputs. Rows of P past the states are algebraic.
    `rows` and `columns` locate the entries of ∂P/∂z that can be nonzero.
    """

    size: int
    states: int
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    exosystem: Sequence[sympy.Poly]

    @abstractmethod
    def field(self, z: Array, w: Array) -> Array:
        """P, of shape (size, angles)."""

    @abstractmethod
    def jacobian(self, z: Array, w: Array) -> Array:
        """The entries of ∂P/∂z, of shape (len(rows), angles)."""

    @abstractmethod
    def inhomogeneities(self, c: Array, w: Array, tau: Array) -> Iterator[Array]:
        """Yield F_1, F_2, …: the ρ^i coefficient of τ(ρ) P(Σ c_k ρ^k, w_0 + w_1 ρ) with c_i = 0.

        The first axis of each argument is the power of ρ; `tau` has one term if the exosystem is linear.
        `c` starts as zero past c_0, and the caller fills in c_i before it asks for F_{i+1}.
        """


def product_term(a: Array, b: Array, i: int) -> Array:
    """Coefficient i of the product of two series. `a` may be shorter than that."""
    if len(a) == 1:
        return a[0] * b[i]
    return np.einsum("k...,k...->...", a[: i + 1], b[i::-1])
