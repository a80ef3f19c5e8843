"""Where a Taylor polynomial can be trusted, which stands in for the domain that it does not have."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..checks.arrays import Array
from ..model.linearization import Linearization
from ..solution.domain import scattered
from ..solution.solution import Solution, unknowns
from .routine import Routine, flow

# The share of the linear terms' size that the polynomial may leave unbalanced.
_RESIDUAL = 0.01
_TURNS, _STEPS = 8, 16


class Neighbourhood:
    """The exosystem's linear modes out to `size`, with the levels and turns of a `BoundedDomain`.

    Directions that do not oscillate take the place of constants.

    Attributes:
        recurrent: Whether the exosystem's orbits stay near, as those of a ramp do not.
    """

    def __init__(self, solution: Solution, linear: Linearization, field: Routine) -> None:
        from scipy.linalg import eig, null_space

        self.centre, self._field = linear.centre, field
        values, left, right = eig(linear.rotation, left=True)
        overlaps = (left.conj() * right).sum(axis=0)
        turning = (values.imag > 0.5 * linear.frequency) & (np.abs(values.real) < 1e-9 * values.imag)
        chosen = [i for i in np.argsort(values.imag) if turning[i] and abs(overlaps[i]) > 1e-6]
        peaks = right[np.abs(right[:, chosen]).argmax(axis=0), chosen]
        self._modes = (right[:, chosen] / peaks).T
        rows = (left[:, chosen].conj() * peaks / overlaps[chosen]).T
        self.planes = np.stack([rows.real, rows.imag], axis=1)
        self.constant_rows = null_space(self.planes.reshape(-1, len(values))).T if chosen else np.eye(len(values))
        self._rates = values.imag[chosen]
        self.size = self._trusted_size(solution, linear)
        orbits = self._orbits(self.points(16))
        reach = np.abs(orbits - self.centre).max(axis=2)
        early, late = reach[:, : 2 * _STEPS].max(axis=1), reach[:, -2 * _STEPS :].max(axis=1)
        self.recurrent = bool(chosen) and bool((np.abs(late - early) < 0.2 * early).all())

    def _trusted_size(self, solution: Solution, linear: Linearization) -> float:
        model = linear.model
        if model.start is not None:
            return 1.25 * float(np.abs(model.start - self.centre).max()) or 1.0
        sizes, self.size = 2.0 ** np.arange(-45, 45, 2 / 3), 1.0
        moves = sizes[:, None, None] * (self.points(8) - self.centre)
        with np.errstate(all="ignore"):
            good = _is_trusted(solution, linear, moves)
        # The smallest sizes may fail through rounding alone, so the longest run of good ones counts.
        firsts, ends = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2).T
        end = ends[(ends - firsts).argmax()] if len(ends) else 1
        return float(sizes[end - 1]) if end < len(sizes) else 1.0

    def _orbits(self, w: Array) -> Array:
        slowest, fastest = (self._rates[0], self._rates[-1]) if len(self._rates) else (1.0, 1.0)
        ratio = min(int(np.ceil(fastest / slowest)), 16)
        return flow(self._field, w, 2 * np.pi / (_STEPS * fastest), _STEPS * _TURNS * ratio, 4)

    def at(self, levels: Array, turns: Array) -> Array:
        d = len(self._modes)
        swings = (levels[..., :d] * np.exp(2j * np.pi * turns)) @ self._modes
        return self.centre + self.size * (swings.real + levels[..., d:] @ self.constant_rows)

    def points(self, count: int) -> Array:
        d, c = len(self._modes), len(self.constant_rows)
        cube = scattered(count, 2 * d + c)
        return self.at(np.hstack([np.sqrt(cube[:, :d]), 2 * cube[:, 2 * d :] - 1]), cube[:, d : 2 * d])

    def frequencies(self, w: Array) -> Array:
        """The mean rate at which each oscillator turns, (k, d), on the orbits through w (k, q)."""
        if not self.recurrent:
            return np.tile(self._rates, (len(w), 1))
        turned = (self._orbits(w) - self.centre) @ (self.planes[:, 0] + 1j * self.planes[:, 1]).T
        window = np.hanning(turned.shape[1] - 1) ** 2
        rates = window @ np.angle(turned[:, 1:] * turned[:, :-1].conj()) / window.sum()
        moving = np.abs(turned).min(axis=1) > 1e-3 * self.size
        return np.where(moving, rates * _STEPS * self._rates[-1] / (2 * np.pi), self._rates)

    def describe_orbit(self, w: Array) -> str:
        return f"a distance of {np.abs(w - self.centre).max():.3g} from the exosystem's rest"

    @property
    def text(self) -> str:
        held = "" if self.recurrent else ", with w held still"
        return f"out to about {self.size:.3g} from the exosystem's rest, where the polynomial is trusted{held}"


def _is_trusted(solution: Solution, linear: Linearization, moves: Array) -> NDArray[np.bool_]:
    """For each size of moves in w, (sizes, points, q): whether the residual is small and the plant still alike.

    The second test ends the neighbourhood of a polynomial that happens to be exact.
    """
    model, (weights, units) = linear.model, linear.scaling
    w, slopes = linear.centre + moves, abs(model.sparse(linear.entries))
    # A state with a hidden rate has its own equation in a later row.
    rows = np.arange(model.shown)
    rows[model.hidden_states] = model.shown + np.arange(len(model.hidden))
    values = np.tile(linear.origin, (*w.shape[:2], 1))
    values[..., : model.shown] = unknowns(solution, w)
    terms = np.abs(values - linear.origin).max(axis=1) @ slopes.T + np.abs(moves).max(axis=1) @ np.abs(linear.forcing).T
    misses = (np.abs(solution.residual(w)) * weights[rows]).max(axis=(1, 2))
    entries = model.jacobian_entries(values.reshape(-1, len(units)), w.reshape(-1, w.shape[-1]))
    changes = np.abs(entries - linear.entries).reshape(*w.shape[:2], -1).max(axis=1) * units[model.program.columns]
    allowed = (slopes @ units + linear.frequency / weights)[model.program.rows]
    return (misses <= _RESIDUAL * (terms * weights)[:, rows].max(axis=1)) & (changes <= allowed).all(axis=1)
