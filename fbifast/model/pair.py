"""Linear state feedback at the operating point: whether it can stabilise, and whether it does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks.arrays import Array, Complex
from ..checks.names import list_names
from ..errors import ProblemError
from .explicit import explicit_about
from .linearization import Linearization, format_complex

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Pair:
    """The pair (A, B) balanced, with the frequency as the unit of rate, so no test depends on units.

    Its states are the plant's differential coordinates, which are all of them unless it has algebraic equations.
    """

    a: Array
    b: Array
    state_units: Array
    input_units: Array
    frequency: float
    states: tuple[str, ...]

    @classmethod
    def of(cls, linear: Linearization) -> Pair:
        model, units, n = linear.model, linear.scaling[1], len(linear.model.states)
        if not model.hidden:
            a, b = np.hsplit(model.dense(linear.balanced_entries)[:n], [n])
            return cls(a, b, units[:n], units[n:], linear.frequency, model.states)
        plant = explicit_about(linear)
        slopes, state_units, input_units = plant.matrices_at(linear), units[plant.differential], units[n : model.shown]
        rows = linear.frequency * state_units[:, None]
        a, b = slopes.a * state_units / rows, slopes.b * input_units / rows
        return cls(a, b, state_units, input_units, linear.frequency, plant.names)

    def closed(self, gain: Array) -> Array:
        """A + BK, balanced, for a gain in the user's units."""
        return self.a + self.b @ (gain * self.state_units / self.input_units[:, None])

    def poles(self, gain: Array) -> Complex:
        """The eigenvalues of A + BK in the user's units. A real part that is only rounding is made zero."""
        from scipy.linalg import matrix_balance

        with np.errstate(all="ignore"):
            closed = self.closed(gain)
            if not np.isfinite(closed).all():
                raise ProblemError("the gain is so large that A + BK overflows")
            closed = matrix_balance(closed, separate=True)[0]
        poles = np.linalg.eigvals(closed).astype(complex)
        poles.real[np.abs(poles.real) <= _rounding(closed)] = 0
        return np.sort_complex(poles) * self.frequency

    def obstacle(self) -> str | None:
        """Why no gain stabilises the pair; None if one does."""
        if (found := hidden_mode(self.a, self.b, axis_only=False)) is None:
            return None
        return (
            f"the pair (A, B) is not stabilisable: no input reaches {self.describe(*found)}, and it does "
            "not decay by itself. Add damping or an input that acts on it"
        )

    def describe(self, mode: complex, vector: Complex) -> str:
        """What `hidden_mode` found, in words."""
        names = list_names(self.states[i] for i in np.flatnonzero(np.abs(vector) > 1e-6))
        return f"the mode {format_complex(mode * self.frequency)} (in {names})"


def _rounding(matrix: Array) -> float:
    return 16 * _EPSILON * float(np.abs(matrix).sum(axis=1).max())


def _all_forced(a: Array, b: Array) -> bool:
    """Whether the pattern alone makes v zero in vᵀ[A − λI, B] = 0, as in a chain that is driven at one end.

    The column of an input, or of a state whose v is zero already, forces the last entry left in it to zero.
    """
    pattern = np.hstack([a, b]) != 0
    usable, left = np.arange(pattern.shape[1]) >= len(a), pattern.sum(axis=0)
    while (ready := usable & (left == 1)).any():
        state = (pattern[:, ready.argmax()] & ~usable[: len(a)]).argmax()
        usable[state] = True
        left -= pattern[state]
    return bool(usable.all())


def hidden_mode(a: Array, b: Array, *, axis_only: bool) -> tuple[complex, Complex] | None:
    """The PBH test: a λ that does not decay and a v with vᵀ[A − λI, B] = 0, if there are any.

    A generic feedback leaves such modes in place and moves all others away from them, so their left
    eigenvectors are well defined even where A has repeated eigenvalues.
    """
    rightmost_disc = (np.abs(a).sum(axis=1) + 2 * np.minimum(np.diag(a), 0)).max()
    if rightmost_disc < -_rounding(a) - 1e-12 or _all_forced(a, b):
        return None
    generic = np.cos(1.0 + np.arange(b.size) ** 2.0).reshape(b.T.shape) / np.sqrt(max(b.size, 1))
    moved = a + (b / (np.abs(b).max(axis=0, initial=0) + 1e-300)) @ generic
    modes, vectors = np.linalg.eig(moved.T)
    slack = 1e-12 + _rounding(moved)
    vectors = (vectors / np.abs(vectors).max(axis=0)).T
    suspect = (np.abs(vectors @ b) <= 1e-6 * np.abs(b).sum(axis=0)).all(axis=1)
    both = np.hstack([a, b])
    magnitudes = np.abs(both)
    for index in sorted(np.flatnonzero(suspect), key=lambda i: (-modes[i].real, -modes[i].imag)):
        # Rounding splits a multiple mode widely, but hardly moves its mean.
        mode = complex(modes[suspect & (np.abs(modes - modes[index]) <= 1e-7 * (1 + abs(modes[index])))].mean())
        if mode.real < -slack or (axis_only and mode.real > slack):
            continue
        # A small entry of v is either rounding or a weak but real coupling. Only if it is rounding do the
        # terms of every column still cancel without it.
        trials = np.where(np.abs(vectors[index]) > [[1e-7], [1e-10], [1e-13], [0]], vectors[index], 0)
        residuals = trials.real @ both + 1j * (trials.imag @ both)
        sizes = np.abs(trials) @ magnitudes
        residuals[:, : len(a)] -= modes[index] * trials
        sizes[:, : len(a)] += (1 + abs(mode)) * np.abs(trials)
        if (np.abs(residuals) <= 1e-10 * sizes).all(axis=1).any():
            return (0j if abs(mode) <= slack else mode), vectors[index]
    return None
