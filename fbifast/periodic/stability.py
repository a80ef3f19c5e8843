"""The Floquet multipliers of a periodic response."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import core
from ..checks import limits
from ..checks.arrays import Array, Complex
from ..errors import AccuracyWarning
from ..floquet.factors import MOST_EXACT, Factors, factor_logs
from ..floquet.modes import wrapped
from ..floquet.multipliers import converged_logs, format_multiplier, in_conjugate_pairs
from .forced_system import ForcedSystem
from .waveforms import Waveform

# A log-multiplier nearer to zero than this cannot be told from it. A multiple one is far more sensitive.
_NEUTRAL, _NEUTRAL_IF_DEFECTIVE = 1e-9, 1e-5


class Multipliers(NamedTuple):
    """Sorted log-multipliers; whether some fast ones are estimates; and why any that matter are in doubt."""

    logs: Complex
    estimated: bool
    doubt: str


def log_multipliers(system: ForcedSystem, waveform: Waveform) -> Multipliers:
    model, n = system.model, len(system.model.states)
    pieces, steps = waveform.pieces(system.survey), 2000 if n <= 10 else 400 if n <= MOST_EXACT else 24
    limits.require_memory(48.0 * n * n * (steps + len(pieces)), f"Floquet analysis of {n} states", "reduce the model")
    rows = core.variation_factors(system.survey, system.interpreted.derivatives, pieces, system.period / steps)
    matrices = rows[:, 2:].reshape(len(rows), 2, n, n).swapaxes(2, 3)
    slides = bool(waveform.sliding(len(system.terms)).any())
    factors = Factors(matrices[:, 0], rows[:, 0], rows[:, 1] == 0, None if model.hidden or slides else matrices[:, 1])
    logs, estimated, doubtful = factor_logs(factors, None if model.hidden else n)
    doubt = "the fastest modes were not resolved" * doubtful
    if (rows[:, 1] < 0).any():
        moment = system.moment(pieces[0, 0] + rows[: np.argmax(rows[:, 1] < 0), 0].sum())
        doubt = f"the equations jump or are singular at {moment}, in a way that is not written as a switch"
    finite = np.isfinite(logs)
    return Multipliers(np.append(in_conjugate_pairs(logs[finite]), logs[~finite]), estimated, doubt)


def count_neutral(system: ForcedSystem, waveform: Waveform, *, defective: bool) -> int:
    """How many multipliers are 1."""
    logs = log_multipliers(system, waveform).logs
    return int((np.abs(wrapped(logs[np.isfinite(logs)])) < (_NEUTRAL_IF_DEFECTIVE if defective else _NEUTRAL)).sum())


def _jacobians(system: ForcedSystem, waveform: Waveform) -> Iterator[Array]:
    """The linearised equations in the angle, on finer and finer uniform meshes."""
    model = system.model
    for doublings in range(4):
        nodes = (waveform.nodes << doublings) + 1
        times = np.linspace(0, system.period, nodes, endpoint=False)
        entries = model.jacobian_entries(waveform.at(times, waveform.unknowns), times[:, None])
        yield model.dense(entries) * (system.period / (2 * np.pi))


def refined_logs(system: ForcedSystem, waveform: Waveform, multipliers: Multipliers) -> Complex:
    """The logarithms for the user. On a uniform mesh stiff modes can be split off exactly; otherwise doubts warn."""
    if multipliers.estimated and waveform.uniform and not system.model.hidden and waveform.unknowns <= MOST_EXACT:
        return converged_logs(_jacobians(system, waveform))
    if multipliers.doubt:
        warnings.warn(f"the multipliers are uncertain: {multipliers.doubt}", AccuracyWarning, stacklevel=3)
    return multipliers.logs.copy()


def verdict(multipliers: Multipliers) -> str:
    """Whether the response is stable, in a few words."""
    growth = float(multipliers.logs.real.max(initial=-math.inf))
    if growth == -math.inf:
        return "stable (largest multiplier 0)"
    word = "neutrally stable" if abs(growth) < 100 * _NEUTRAL else "stable" if growth < 0 else "unstable"
    digits = 3 + int(-math.log10(abs(growth))) if 100 * _NEUTRAL <= abs(growth) < 0.01 else 3
    size = f"{math.exp(growth):.{digits}g}" if abs(growth) < 500 else format_multiplier(complex(growth))
    return f"{'probably ' * bool(multipliers.doubt)}{word} (largest multiplier {size})"
