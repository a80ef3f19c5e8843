"""Floquet multipliers of the zero dynamics along one orbit.

A periodic matrix is held as its values at an odd number of equally spaced angles, (nodes, rows, columns). The
linearised equations are first reduced to dy/dθ = A(θ)·y, then split into blocks whose rates lie far apart,
and only then integrated. Multipliers exist as logarithms alone, so nothing overflows. SciPy is not used,
since the solver calls this module too.
"""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import core, limits
from .codegen.program import SERIES_STAGES
from .display import html_table, text_table
from .errors import AccuracyWarning, ProblemError
from .linearization import Linearization, format_complex, linearize
from .model import Array, Model
from .patches import Chart, Series
from .zeros import Complex

# Real or complex matrices, stacked along the first axis.
Stack = NDArray[Any]

_MESHES = (25, 45, 75, 135, 225, 405, 675, 1215, 2025, 3645, 6075, 10935, 18225)
# The unresolved part of a coefficient changes the multipliers at second order only.
_TAIL = 1e-6
# Gauss collocation of order 12 errs by about 3e-11 on a step whose length times the fastest rate is 1.5.
_STAGES, _STEP = 6, 1.5
# Below these, in units of the orbit's frequency, splitting costs more than it saves, or does not converge.
_STIFF, _LEAST_GAP = 20.0, 8.0
_MOST_STEPS = 500_000
_MOST_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Floquet:
    """The Floquet multipliers of the zero dynamics along one orbit, from the largest to the smallest.

    Attributes:
        radius: Where the orbit crosses the positive w₁ direction.
        period: The time that it takes.
        log_multipliers: Complex logarithms, with imaginary parts in (−π, π]. They never overflow.
    """

    radius: float
    period: float
    log_multipliers: Complex

    @property
    def exponents(self) -> Complex:
        """`log_multipliers / period`. The real parts are mean growth rates."""
        return self.log_multipliers / self.period

    @property
    def multipliers(self) -> Complex:
        """The multipliers. A modulus beyond the range of floats saturates at 1.8e308, or becomes zero."""
        logs = self.log_multipliers
        with np.errstate(under="ignore"):
            moduli = np.exp(np.minimum(logs.real, math.log(np.finfo(float).max) - 1e-12))
            return moduli * np.where(logs.imag == np.pi, -1, np.exp(1j * logs.imag))

    def _headline(self) -> str:
        count = len(self.log_multipliers)
        return (
            f"{count or 'No'} Floquet multiplier{'s' * (count != 1)} on the orbit of radius "
            f"{self.radius:.7g} and period {self.period:.7g}"
        )

    def _rows(self) -> list[Sequence[str]]:
        rows: list[Sequence[str]] = [
            (_format_multiplier(log), format_complex(log / self.period)) for log in self.log_multipliers.tolist()
        ]
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2 + 1] = [("...", "...")]
        return [("multiplier", "exponent"), *rows] if rows else []

    def __repr__(self) -> str:
        return f"{self._headline()}\n{text_table(self._rows())}".rstrip()

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._headline()) if self._rows() else f"<p>{self._headline()}</p>"


def _format_multiplier(log: complex) -> str:
    if abs(log.real) < 500:
        return format_complex(cmath.exp(log))
    power = f"exp({log.real:.6g})"
    return {0: power, np.pi: f"-{power}"}.get(log.imag, f"exp({log.real:.6g} {log.imag:+.6g}i)")


# Periodic matrices


def _derivative(a: Stack) -> Stack:
    harmonics = np.fft.fftfreq(len(a), 1 / len(a))[:, None, None]
    slope = np.fft.ifft(1j * harmonics * np.fft.fft(a - a[0], axis=0), axis=0)
    return slope if np.iscomplexobj(a) else slope.real


def _interpolate(a: Stack, angles: Array) -> Stack:
    nodes = len(a)
    weights = np.fft.irfft(np.exp(-1j * angles[:, None] * np.arange(nodes // 2 + 1)), nodes)
    return (weights @ a.reshape(nodes, -1)).reshape(-1, *a.shape[1:])


def _adjoint(a: Stack) -> Stack:
    return a.conj().swapaxes(-1, -2)


def _norm(a: Stack) -> float:
    return float(np.abs(a).sum(axis=-1).max(initial=0))


def _basis(projectors: Stack, rank: int) -> Stack:
    """A smooth periodic basis of the projectors' range. It is complex if the range is a Möbius band."""
    start = np.linalg.svd(projectors[0])[0][:, :rank]
    projected = projectors @ start
    if np.linalg.norm(projected - start, axis=(1, 2)).max() < 0.5:
        return projected
    bases = [start]
    for projector in np.roll(projectors, -1, axis=0):
        left, _, right = np.linalg.svd(projector @ bases[-1], full_matrices=False)
        bases.append(left @ right)
    # The transported basis comes back turned; undo that turn evenly along the way.
    turn, axes = np.linalg.eig(_adjoint(start) @ bases.pop())
    shares = np.arange(len(bases))[:, None, None] / len(bases)
    undo = (axes * (turn + 0j) ** -shares) @ np.linalg.inv(axes)
    return np.array(bases) @ (undo.real if np.abs(undo.imag).max() < 1e-12 else undo)


def _adapted_basis(projectors: Stack, rank: int) -> Stack:
    """Bases of the projectors' range and then of their kernel, side by side."""
    size = projectors.shape[1]
    return np.concatenate([_basis(projectors, rank), _basis(np.eye(size) - projectors, size - rank)], axis=2)


def _in_basis(a: Stack, basis: Stack) -> Stack:
    return np.linalg.solve(basis, a @ basis - _derivative(basis))


# From the linearised regulator equations to the zero dynamics


def _without_inputs(system: Stack, states: int, ranks: Sequence[int] | None) -> tuple[Stack, list[int]]:
    """A(θ) on the motions that keep the errors at zero, and the rank of the feedthrough at each stage.

    Errors that no input reaches directly hold some states at zero, and the rates of those states become the
    next errors. `ranks` imposes the structure found at the operating point, where rounding is the only noise.
    """
    a, b = system[:, :states, :states], system[:, :states, states:]
    c, d = system[:, states:, :states], system[:, states:, states:]
    inputs, found = d.shape[1], list[int]()
    tolerance = 1e-13 * system.shape[1] * np.abs(system).max()
    while True:
        left, strengths, _ = np.linalg.svd(d)
        rank = int((strengths[0] > tolerance).sum()) if ranks is None else ranks[len(found)]
        found.append(rank)
        if rank == inputs:
            return a - b @ np.linalg.solve(d, c), found
        if strengths[:, rank].max() > max(tolerance, 1e-4 * min(_norm(b), _norm(c)) + 1e-4 * _norm(d)):
            raise ProblemError(
                "the plant's relative degree along this orbit differs from that at the operating point, so "
                "its zero dynamics are singular and have no Floquet multipliers"
            )
        rows = _adapted_basis(left[..., :rank] @ _adjoint(left[..., :rank]), rank)
        c, d = np.linalg.solve(rows, c), np.linalg.solve(rows, d)
        held = inputs - rank
        across = np.linalg.svd(c[:, rank:], full_matrices=False)[2]
        basis = _adapted_basis(_adjoint(across) @ across, held)
        a, b = _in_basis(a, basis)[..., held:], np.linalg.solve(basis, b)
        c = np.concatenate([c[:, :rank] @ basis[..., held:], a[:, :held]], axis=1)
        d = np.concatenate([d[:, :rank], b[:, :held]], axis=1)
        a, b = a[:, held:], b[:, held:]


class Samples(NamedTuple):
    """The Jacobian's non-zeros, (nodes, entries), and dt/dθ, (nodes,), round an orbit."""

    entries: Array
    pace: Array

    @property
    def period(self) -> float:
        return 2 * np.pi * float(self.pace.mean())


def sample(model: Model, chart: Chart, series: Series, nodes: int, *, offset: float = 0.0) -> Samples:
    """Sample the series' orbit, or to first order the one at radius + `offset`."""
    count, turns = len(chart.origin), np.arange(nodes) / nodes
    columns = core.table_values(series.table, series.order, count, turns)
    r, unknowns = columns[:, 0], chart.origin + columns[:, 2 : 2 + count]
    if offset:
        tau = offset / columns[0, 1]
        r, unknowns = r + tau * columns[:, 1], unknowns + tau * columns[:, 2 + count : 2 + 2 * count]
    slots = model.slots(unknowns.T, chart.points(r, turns).T, (*SERIES_STAGES, "jacobian"))
    entries, field = slots[: len(model.program.columns)].T, model.program.layout.field
    velocity = np.reshape(chart.unframe, (2, 2)) @ slots[field : field + 2]
    turning = velocity[1] * np.cos(2 * np.pi * turns) - velocity[0] * np.sin(2 * np.pi * turns)
    if not (np.isfinite(entries).all() and (turning > 0).all()):
        raise ProblemError(
            f"the equations cannot be linearised all along the orbit of radius {series.radius:.7g}; solve on "
            "a finer mesh, or take a patch further in"
        )
    return Samples(entries, r / turning)


def resolved_samples(model: Model, chart: Chart, series: Series) -> Samples:
    """Samples on the coarsest mesh that resolves them, or resolves all that the series holds."""
    for nodes in _MESHES[:-1]:
        samples = sample(model, chart, series, nodes)
        values = np.column_stack(samples)
        tails = np.abs(np.fft.rfft(values, axis=0)[3 * nodes // 8 :]).max(axis=0) / nodes
        if (tails <= _TAIL * np.abs(values).max(axis=0)).all() or nodes > max(2 * series.nodes, 200):
            break
    return samples


def zero_dynamics(linear: Linearization, samples: Samples) -> Stack:
    """A(θ) of the linearised zero dynamics, with one row for each transmission zero."""
    model, (rows, columns) = linear.model, linear.scaling
    states, system = len(model.states), model.dense(samples.entries)
    if not model.inputs:
        return system * samples.pace[:, None, None]
    if "feedthrough ranks" not in model.derived:
        at_rest = model.dense(linear.balanced_entries)[None]
        model.derived["feedthrough ranks"] = _without_inputs(at_rest, states, None)[1]
    system *= samples.pace[:, None, None] * rows[:, None] * columns
    return _without_inputs(system, states, model.derived["feedthrough ranks"])[0]


# Splitting


def coupled_groups(pattern: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """The sets of states that all drive one another. The multipliers are those of the sets, each alone."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    leaders = (reach & reach.T).argmax(axis=1)
    return [np.flatnonzero(leaders == leader) for leader in sorted(set(leaders.tolist()))]


def _balanced(a: Stack) -> Stack:
    """Rescale the states of one coupled group until each row is about as large as its column."""
    sizes, scales = np.abs(a).max(axis=0), np.ones(a.shape[1])
    np.fill_diagonal(sizes, 0)
    for _ in range(200):
        scaled = sizes * scales / scales[:, None]
        ratios = scaled.sum(axis=1) / scaled.sum(axis=0)
        if np.abs(np.log2(ratios)).max() < 1:
            break
        scales *= ratios**0.25
    scales[:] = 2.0 ** np.round(np.log2(scales))
    return a * (scales / scales[:, None])


def _left_projectors(a: Stack) -> Stack:
    """The projectors on the eigenvalues with negative real parts, by Newton's iteration for the sign."""
    for _ in range(100):
        inverse = np.linalg.inv(a)
        ratio = np.sqrt(np.linalg.norm(inverse, axis=(1, 2)) / np.linalg.norm(a, axis=(1, 2)))[:, None, None]
        a, before = (ratio * a + inverse / ratio) / 2, a
        if _norm(a - before) < 1e-7 * _norm(a):
            break
    return (np.eye(a.shape[1]) - a) / 2


def _split(a: Stack, rates: Complex) -> tuple[Stack, Stack] | None:
    """Two uncoupled blocks, across a wide gap that the frozen eigenvalues `rates` leave at every angle.

    Changing to the frozen invariant subspaces leaves a coupling only through their motion, so each repetition
    shrinks the coupling by about the gap. Returns None if it does not become negligible.
    """
    size = a.shape[1]
    ordered = np.sort([rates.real, rates.imag], axis=2)
    gaps = np.diff(ordered, axis=2).min(axis=1)
    # Cuts near the middle keep the recursion shallow.
    merit = gaps * (gaps >= _LEAST_GAP) * np.minimum(np.arange(1, size), np.arange(size - 1, 0, -1))
    imaginary, below = divmod(int(merit.argmax()), size - 1)
    gap, rank = gaps[imaginary, below], below + 1
    if gap < _LEAST_GAP:
        return None
    middle = ordered[imaginary, :, below : below + 2].mean(axis=1)[:, None, None] * np.eye(size)
    rounding, error = 1e-14 * _norm(a), math.inf
    for _ in range(40):
        projectors = _left_projectors((-1j * a if imaginary else a) - middle)
        if not (np.abs(np.trace(projectors, axis1=1, axis2=2) - rank) < 0.01).all():
            return None
        a = _in_basis(a, _adapted_basis(projectors, rank))
        coupling = _norm(a[:, :rank, rank:]) * _norm(a[:, rank:, :rank])
        # Oscillations can resonate across any gap, which makes their coupling count at first order.
        error, before = math.sqrt(coupling) if imaginary else coupling / gap, error
        if error < 1e-10 + rounding:
            return a[:, :rank, :rank], a[:, rank:, rank:]
        if error > 0.7 * before:
            break
    return None


# Integration


@cache
def _gauss_rule() -> tuple[Array, Array, Array]:
    """The nodes, weights and Butcher matrix of Gauss collocation on [0, 1]."""
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(_STAGES)
    lagrange = np.linalg.inv(legendre.legvander(points, _STAGES - 1))
    return (points + 1) / 2, weights / 2, legendre.legval(points, legendre.legint(lagrange, lbnd=-1)).T / 2


def _step_matrices(a: Stack, starts: Array, length: float) -> Stack:
    points, weights, butcher = _gauss_rule()
    size, wide = a.shape[1], _STAGES * a.shape[1]
    stages = length * _interpolate(a, (starts[:, None] + length * points).ravel())
    coupling = stages.reshape(-1, _STAGES, size, 1, size) * butcher[:, None, :, None]
    slopes = np.linalg.solve(np.eye(wide) - coupling.reshape(-1, wide, wide), stages.reshape(-1, wide, size))
    return np.eye(size) + (weights @ slopes.reshape(-1, _STAGES, size * size)).reshape(-1, size, size)


def _merged(factors: Stack) -> Stack:
    """Multiply neighbouring factors while the products lose few digits of their weakest direction."""
    while len(factors) > 1 and _norm(factors) * _norm(np.linalg.inv(factors)) < 300 * factors.shape[1]:
        paired = len(factors) & ~1
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    return factors


def _monodromy_factors(a: Stack, fastest: float) -> Stack:
    steps = math.ceil(2 * np.pi * fastest / _STEP + len(a) / 4)
    if steps > _MOST_STEPS:
        raise ProblemError(
            f"the Floquet multipliers would need {steps} steps, past the limit of {_MOST_STEPS}: coupled "
            f"modes {fastest:.2g} times as fast as the orbit do not stay apart along it"
        )
    limits.require_memory(a[0].nbytes * steps, f"Floquet analysis in {steps} steps")
    starts = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    batch = max(4, 1_000_000 // (_STAGES**2 * a[0].size + _STAGES * len(a)))
    parts = [_step_matrices(a, starts[i : i + batch], 2 * np.pi / steps) for i in range(0, steps, batch)]
    return _merged(np.concatenate([_merged(part) for part in parts]))


def _product_logs(factors: Stack) -> Complex:
    """The logarithms of the eigenvalues of factors[-1]···factors[0], each to its own relative accuracy.

    The product itself shows only its largest eigenvalues. Orthogonal iteration, started from their vectors,
    makes all the factors block triangular, and each diagonal block is then a smaller problem of this kind.
    """
    size = factors.shape[1]
    if size == 1:
        return np.log(factors[:, 0] + 0j).sum(axis=0)
    product, growth = np.eye(size), 0.0
    for factor in factors:
        product = factor @ product
        largest = np.abs(product).max()
        product, growth = product / largest, growth + math.log(largest)
    values, vectors = np.linalg.eig(product)
    if np.abs(values).min() < 1e-5:
        basis = np.linalg.qr(vectors[:, np.argsort(-np.abs(values))])[0]
        for _ in range(8):
            start, triangles = basis, []
            for factor in factors:
                basis, triangle = np.linalg.qr(factor @ basis)
                triangles.append(triangle)
            closing = _adjoint(start) @ basis
            if cuts := [k for k in range(1, size) if np.abs(closing[k:, :k]).max() < 1e-11]:
                blocks = np.array([*triangles[:-1], closing @ triangles[-1]])
                return np.concatenate([_product_logs(blocks[:, i:j, i:j]) for i, j in pairwise([0, *cuts, size])])
    return np.log(values + 0j) + growth


class Modes(NamedTuple):
    """Log-multipliers, and for each a rough lower bound on its rate in units of the orbit's frequency."""

    logs: Complex
    rates: Array


def _block_modes(a: Stack) -> Iterator[Modes]:
    size = a.shape[1]
    if size == 1 or _norm(a - a[0]) <= 1e-15 * _norm(a):
        rates = np.linalg.eigvals(a.mean(axis=0)).astype(complex)
        yield Modes(2 * np.pi * rates, np.abs(rates))
        return
    # The mean rate commutes with the rest, so it is integrated exactly however large it is.
    mean = np.trace(a, axis1=1, axis2=2) / size
    centred = a - mean[:, None, None] * np.eye(size)
    fastest = _norm(centred)
    slowest = np.abs(mean).mean() - fastest
    if fastest > _STIFF:
        rates = np.linalg.eigvals(a).astype(complex)
        fastest, slowest = np.abs(rates - mean[:, None]).max(), np.abs(rates).min(axis=1).mean()
        if fastest > _STIFF and (blocks := _split(a, rates)):
            for block in blocks:
                yield from _block_modes(block)
            return
    logs = _product_logs(_monodromy_factors(centred, fastest))
    yield Modes(logs + 2 * np.pi * mean.mean(), np.full(size, slowest))


def find_modes(a: Stack) -> Modes:
    """The modes of dy/dθ = A(θ)·y over one turn, in no order, with their phases up to whole turns."""
    found: list[Modes] = []
    for group in coupled_groups((a != 0).any(axis=0)):
        block = a[:, group[:, None], group]
        found += _block_modes(_balanced(block) if len(group) > 1 else block)
    return Modes(*map(np.concatenate, zip(*found, strict=True)))


def wrapped(logs: Complex) -> Complex:
    """The logarithms of the same numbers that have imaginary parts in [−π, π]."""
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))


def _in_conjugate_pairs(logs: Complex) -> Complex:
    """Restore the symmetry of a real system, which complex bases keep only to rounding, and sort."""
    left, result = wrapped(logs), []
    while len(left):
        misses = wrapped(left.conj() - left[0])
        partner = int(np.abs(misses).argmin())
        log = complex(left[0] + misses[partner] / 2)
        phase = abs(math.remainder(log.imag, 2 * np.pi))
        if partner == 0 or min(phase, np.pi - phase) < 1e-12:
            result += [complex(log.real, np.pi * round(phase / np.pi))] * (2 if partner else 1)
        else:
            result += [complex(log.real, phase), complex(log.real, -phase)]
        left = np.delete(left, [0, partner])
    return np.array(sorted(result, key=lambda log: (-log.real, abs(log.imag), -log.imag)))


def _disagreement(first: Complex, second: Complex) -> float:
    distances = np.abs(wrapped(first[:, None] - second)) / np.maximum(1, 1e-2 * np.abs(second))
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def floquet(model: Model, chart: Chart, series: Series) -> Floquet:
    """The multipliers along the series' orbit, on finer and finer meshes until two agree."""
    linear, samples = linearize(model), resolved_samples(model, chart, series)
    coarsest = _MESHES.index(len(samples.pace))
    if model.inputs and not len(linear.zeros):
        finer = sample(model, chart, series, _MESHES[coarsest + 1])
        return Floquet(series.radius, finer.period, np.empty(0, dtype=complex))
    logs, change = None, math.inf
    for nodes in _MESHES[coarsest : coarsest + 6]:
        count = len(chart.origin)
        limits.require_memory(100.0 * nodes * count**2, f"Floquet analysis of {count} unknowns")
        samples = sample(model, chart, series, nodes)
        logs, before = find_modes(zero_dynamics(linear, samples)).logs, logs
        if before is not None:
            change, earlier = _disagreement(before, logs), change
            # Past some point the orbit's own error, or a multiple multiplier's sensitivity, sets the limit.
            if change < 1e-8 or 0.3 * earlier < change < 1e-5:
                break
    assert logs is not None
    if change > 1e-4:
        warnings.warn(
            f"the log-multipliers are uncertain by about {change:.1e}: they are ill-conditioned, or the "
            "orbit is too coarsely resolved; a smaller tol may help",
            AccuracyWarning,
            stacklevel=3,
        )
    return Floquet(series.radius, samples.period, _in_conjugate_pairs(logs))
