"""Coordinates in which every oscillator turns steadily on circles.

A linear oscillator needs only a linear map. Any other gets a chart w(z), fitted to traced orbits. |z|² is an orbit's
area as a part of the outermost one's, and arg z grows with time from where the first harmonic of the named state
peaks. Both choices keep w a smooth function of z through the centre.
"""

from __future__ import annotations

import itertools

import numpy as np

from ... import core
from ...checks.arrays import Array
from ...checks.names import list_names
from ...errors import ProblemError
from ...model.equilibrium import describe_point
from ...model.model import ALL_STAGES
from ...solution.expansion import MOST_HARMONICS, MOST_RADIAL_DEGREES, Expansion
from ...solution.tori import Coordinates
from .nodes import MOST_DEGREES, amplitude_nodes, constant_nodes, projection
from .obstacle import Obstacle
from .preparation import Extent, Setup

# A chart is fitted almost to rounding, whatever the tolerance, since a regulator differentiates it.
_ACCURACY = 3e-14
_LARGEST_GAP = 1e-10
_MOST_SAMPLES = 4_000_000


class _Orbits:
    """The orbits of one nonlinear oscillator, as complex y."""

    def __init__(self, setup: Setup, extent: Extent, index: int) -> None:
        self.setup, self.extent, self.oscillator = setup, extent, setup.structure.oscillators[index]
        self.named, self.radius = extent.states[index], extent.radii[index]
        self.pair = [self.named, *(i for i in self.oscillator.states if i != self.named)]
        self.plane, self.centre = extent.planes[index][self.pair], setup.linear.centre
        constants = extent.states[len(extent.radii) :]
        self.axes = [constants.index(i) for i in self.oscillator.constants]
        self.names = list_names(setup.model.exogenous[i] for i in self.oscillator.states)

    def where(self, w: Array) -> str:
        states = list(self.oscillator.constants)
        return f" at {describe_point(tuple(self.setup.model.exogenous[i] for i in states), w[states])}" * bool(states)

    def centres(self, levels: Array) -> Array:
        """The equilibria, (points, q), at these levels of its constants, followed from the operating point."""
        model, pair, states = self.setup.model, self.pair, list(self.oscillator.constants)
        w = np.tile(self.centre, (len(levels), 1))
        if not states:
            return w
        low, high = self.extent.ranges[self.axes].T
        change, field = (low + high + levels * (high - low)) / 2 - self.centre[states], model.program.layout.field

        def equations() -> tuple[Array, Array, Array]:
            slots = model.slots(0.0, w.T, ALL_STAGES)
            slopes = model.program.sensitivity(slots)[-len(self.centre) :][pair][:, pair]
            return slots[field:][pair], slopes, slots[model.program.layout.field_sizes :][pair]

        sense = np.sign((self.plane[1] / self.plane[0]).imag)
        for parts in (1, 8, 64):
            w[:] = self.centre
            for part in range(1, parts + 1):
                w[:, states] = self.centre[states] + change * part / parts
                last: Array | float = np.inf
                for _ in range(12):
                    (f, g), ((a, b), (c, d)), sizes = equations()
                    settled = (np.abs([f, g]) <= 1e-15 * sizes).all(axis=0)
                    step = np.where(settled, 0, np.array([d * f - b * g, a * g - c * f]) / (a * d - b * c)).T
                    size = np.abs(step @ self.plane)
                    if settled.all() or not (size <= 0.5 * last + 1e-15).all():
                        break
                    w[:, pair], last = w[:, pair] - step, size
                good = (settled | (size < 1e-14)) & (a * d - b * c > 0) & (c * sense > 0)
                if not good.all():
                    break
            else:
                return w
        raise Obstacle(
            "not closed", f"{self.names} have no centre that turns the same way{self.where(w[good.argmin()])}"
        )

    def trace(self, centres: Array, distances: Array, count: int) -> tuple[np.ndarray, Array, Array]:
        """Orbits from `distances` (orbits, points), in radii: y at `count` equal times, frequencies and gaps."""
        starts = np.repeat(centres[None], len(distances), axis=0)
        starts[..., self.named] += self.radius * distances
        first, second = self.pair
        tracer = core.Tracer(
            self.setup.system, starts.reshape(-1, len(self.centre)), first, second, self.oscillator.frequency
        )
        periods = tracer.periods()
        y = ((tracer.samples(periods, count) - self.centre[self.pair]) @ self.plane).reshape(*distances.shape, -1)
        return y[..., :-1], 2 * np.pi / periods.reshape(distances.shape), (y[..., -1] - y[..., 0]).real / distances

    def offsets(self, centres: Array) -> np.ndarray:
        return (centres[:, self.pair] - self.centre[self.pair]) @ self.plane

    def rounding(self, centres: Array) -> float:
        """How many times more rounding y has than if the centres were at zero."""
        return 1 + float((np.abs(centres[:, self.pair]) @ np.abs(self.plane)).max())

    def require_closed(self, centres: Array) -> None:
        """Test orbits from the edge inwards. The innermost fault says the most."""
        distances = np.array([1 / 16, 1 / 4, 1 / 2, 3 / 4, 1])[:, None] * np.ones(len(centres))
        y, _, gaps = self.trace(centres, distances, 256)
        y -= self.offsets(centres)[:, None]
        turns = np.angle(np.roll(y, -1, axis=-1) / y)
        circles = np.abs(turns.sum(axis=-1) - 2 * np.pi) < 1
        spirals = circles & (np.abs(gaps) > _LARGEST_GAP * self.rounding(centres) / distances)
        for ring, point in np.argwhere(~circles | spirals | (turns < -1e-9).any(axis=-1))[:1]:
            orbit = f"the orbit of {self.names} of radius {self.radius * distances[ring, point]:.6g}"
            orbit += self.where(centres[point])
            if not circles[ring, point]:
                raise Obstacle("not closed", f"{orbit} does not go round the centre")
            if not spirals[ring, point]:
                raise Obstacle("not star-shaped", f"{orbit} is not star-shaped: a ray from the centre meets it twice")
            gap = gaps[ring, point]
            fault = f"{orbit} spirals {'outwards' if gap > 0 else 'inwards'}, by {abs(gap):.3g} of that radius per turn"
            if ring < 2 and spirals[ring].all():
                raise ProblemError(
                    f"the exosystem is not a centre: {fault}. Remove its nonlinear damping, or use taylor, which "
                    "takes any exosystem"
                )
            raise Obstacle("not closed", fault)

    def spectra(self, centres: Array, rings: int, count: int) -> tuple[Array, np.ndarray]:
        """|z|, (rings, points), near the amplitude nodes; and there the harmonics of y₀, y₁ and the frequency."""
        wanted = np.array(amplitude_nodes().levels[:rings])[:, None]
        distances, harmonics = wanted * np.ones(len(centres)), np.fft.fftfreq(count, 1 / count)
        for _ in range(12):
            y, frequencies, _ = self.trace(centres, distances, count)
            areas = np.abs(np.fft.fft(y)) ** 2 @ harmonics
            levels = np.sqrt(areas / areas[0])
            if not np.abs(levels - wanted).max() > 0.3 / rings**2:
                break
            for point, order in enumerate(np.argsort(levels, axis=0).T):
                reached, tried = (np.append(0, values[order, point]) for values in (levels, distances))
                distances[:, point] = np.interp(wanted[:, 0], reached, tried)
        spectra = np.fft.rfft([y.real, y.imag, frequencies[..., None] + 0 * y.real])[..., :-1] * (2 / count)
        named = spectra[0, ..., 1] - spectra[1, ..., 1] * (self.plane[1].real / self.plane[1].imag)
        spectra *= np.exp(-1j * np.angle(named)[..., None] * np.arange(count // 2))
        spectra[..., 0] /= 2
        spectra[2, ..., 1:] = 0
        return levels, np.moveaxis(spectra, 0, -1)


def _surpluses(levels: Array, spectra: np.ndarray, degrees: list[int]) -> np.ndarray:
    """The coefficients of Newton polynomials, (rings, *degrees, harmonics, 3), that interpolate the spectra."""
    rings, points, harmonics, _ = spectra.shape
    spectra[:, :, 1::2] /= levels[..., None, None]
    basis = amplitude_nodes().polynomials(levels.T**2, rings)
    solved = np.linalg.solve(basis, spectra.swapaxes(0, 1).reshape(points, rings, -1))
    result = solved.swapaxes(0, 1).reshape(rings, *degrees, harmonics, 3)
    for axis, count in enumerate(degrees, 1):
        inverse = np.linalg.inv(constant_nodes().basis[:count, :count])
        result = np.moveaxis(np.tensordot(inverse, result, (1, axis)), 0, axis)
    return result


def _enough(sizes: Array, limit: float, most: int) -> int:
    """How many terms a sequence needs for its last two to be below `limit`, at the rate at which it falls."""
    count, tail = len(sizes), sizes[-2:].max()
    if tail <= limit:
        return count
    decay = np.log(sizes[max(count // 2 - 2, 0) :].max() / tail) / max(count - count // 2, 1)
    return min(most, count + 1 + int(min(np.log(tail / limit) / max(decay, 1e-3), 2 * count)))


def _chart(orbits: _Orbits, constants: int) -> tuple[Expansion, float]:
    """The chart, and its relative error."""
    nodes, counts = constant_nodes(), [4, *[4] * len(orbits.axes), 16]
    ends = [MOST_RADIAL_DEGREES, *[MOST_DEGREES] * len(orbits.axes), MOST_HARMONICS // 2]
    for attempt in itertools.count():
        rings, *degrees, harmonics = counts
        centres = orbits.centres(np.array(list(itertools.product(*(nodes.points[:count] for count in degrees)))))
        if not attempt:
            orbits.require_closed(centres)
        levels, spectra = orbits.spectra(centres, rings, 2 * harmonics)
        if not np.isfinite(spectra).all():
            raise Obstacle("not closed", f"an orbit of {orbits.names} does not go round the centre")
        units = np.array([1, 1, np.abs(spectra[..., 2]).max()])
        surpluses = _surpluses(levels, spectra, degrees)
        sizes, rounding = np.abs(surpluses / units).max(axis=-1), orbits.rounding(centres)
        profiles = [np.moveaxis(sizes, axis, 0).reshape(count, -1).max(axis=1) for axis, count in enumerate(counts)]
        error = max(profile[-2:].max() for profile in profiles)
        # Rounding grows with the number of steps that an orbit takes, and with its sensitivity.
        limit = _ACCURACY * rounding * max(1, harmonics / 32) ** 2
        wanted = [_enough(profile, limit, most) for profile, most in zip(profiles, ends, strict=True)]
        if wanted == counts or np.prod(wanted, dtype=float) > _MOST_SAMPLES:
            break
        counts = wanted
    if error > max(limit, 1e-10):
        raise Obstacle("resolution", f"the orbits of {orbits.names} change too sharply to be charted")
    zernike = np.einsum("jik,i...kc->kj...c", projection(rings, harmonics)[:rings, :rings, :harmonics], surpluses)
    parts = np.stack([zernike.real, -zernike.imag], axis=1).reshape(2 * harmonics, rings, *degrees, 3)
    parts[np.abs(parts) < max(2e-15 * rounding, 0.1 * error) * units] = 0
    found = np.argwhere(parts.any(axis=-1))
    terms = np.zeros((len(found), 2 + constants), dtype=np.int64)
    terms[:, [0, 1, *(2 + axis for axis in orbits.axes)]] = found
    top = max(degrees, default=0)
    return Expansion(1, terms, parts[tuple(found.T)], nodes.points[:top], nodes.gains[:top], np.zeros(top)), float(
        error
    )


def coordinates_of(setup: Setup, extent: Extent) -> tuple[Coordinates, float]:
    """The coordinates of a domain, and the largest relative error of their charts."""
    oscillators, centre, d = setup.structure.oscillators, setup.linear.centre, len(extent.radii)
    low, high = extent.ranges.T
    turning = np.stack([extent.planes.real, extent.planes.imag], axis=1).reshape(2 * d, len(centre))
    matrix = np.vstack([turning, setup.structure.means[list(extent.states[d:])] * (2 / (high - low))[:, None]])
    middle = centre - np.linalg.solve(matrix, np.append(np.zeros(d), extent.rest_levels))
    with np.errstate(all="ignore"):
        fits = [
            (None, 0.0) if one.linear else _chart(_Orbits(setup, extent, i), len(low))
            for i, one in enumerate(oscillators)
        ]
    charts, frequencies = tuple(chart for chart, _ in fits), np.array([one.frequency for one in oscillators])
    coordinates = Coordinates(middle, matrix, frequencies, charts, extent.states, extent.radii, extent.ranges)
    return coordinates, max((error for _, error in fits), default=0.0)
