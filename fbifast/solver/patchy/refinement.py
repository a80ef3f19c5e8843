"""Chooses each orbit's angular mesh."""

from __future__ import annotations

import math

from ... import core
from ...kernel import meshes

# An error up to this many times the rounding floor may still be rounding, which is measured only roughly.
MOST_LEEWAY = 2000.0


def fails_to_close(orbit: core.Orbit, tolerance: float) -> bool:
    """Whether the orbit misses its start by more than the mesh and rounding explain."""
    return abs(orbit.gap) > max(tolerance, 100 * orbit.curve_noise, 1000 * orbit.curve_error)


def nodes_for_spectrum(amplitudes: list[float], target: float) -> float:
    """The mesh whose splines are within `target` of harmonics with these amplitudes, which go on decaying."""
    last = len(amplitudes) - 1
    high, low = max(amplitudes[-2:]), max(amplitudes[-6:-4], default=0.0)
    decay = min((high / low) ** 0.25, 0.7) if low > 0 else 0.0
    spectrum = [*enumerate(amplitudes), *((last + more, high * decay**more) for more in (2, 4, 8, 16))]
    # A spline on M nodes errs by 2·(k / (M − k))^12 on harmonic k. The stencil adds a little.
    return 1.08 * max([k * (1 + (2 * size / target) ** (1 / 12)) for k, size in spectrum if size > target], default=0)


class Gauge:
    """Compares one kind of error with its target, or with the rounding floor if that is higher.

    If a retry fails to halve an error near the floor, the floor was measured too low, and is raised.
    """

    def __init__(self, kind: core.Measure) -> None:
        self._kind = int(kind)
        self._leeway = 1.0
        self._before = 0.0

    def over_floor(self, orbit: core.Orbit) -> float:
        return orbit.excess(self._kind, 0.0, self._leeway)

    def excess(self, orbit: core.Orbit, target: float) -> float:
        excess = orbit.excess(self._kind, target, self._leeway)
        if self._before > 1 and excess > max(1, 0.5 * self._before):
            leeway = 2 * self._leeway * self.over_floor(orbit)
            if leeway < MOST_LEEWAY:
                self._leeway, excess = leeway, 0.5
        self._before = excess
        return excess

    def forget(self) -> None:
        """The next orbit is no retry of the last."""
        self._before = 0.0

    def relax(self) -> None:
        """Lower the floor again by degrees, so that it does not excuse real errors further out."""
        self._leeway = max(1.0, 0.6 * self._leeway)


class Refinement:
    """Follows the mesh that the orbits need as they grow, so that few have to be solved twice."""

    def __init__(self, least: int) -> None:
        self.least = self.nodes = least
        self.most = max(least, meshes.MOST_NODES)
        # The nodes that the last accepted orbit needed, and how fast that grows with the radius.
        self._needed = self._growth = self._radius = self._first = 0.0
        self._on_orbit, self._ahead = Gauge(core.Measure.ANGULAR), Gauge(core.Measure.AHEAD)

    def expect(self, nodes: float) -> None:
        """Start from an estimate of what the first orbit needs."""
        self._first = nodes

    def predict(self, radius: float) -> None:
        """Set `nodes` for a first attempt at the orbit through `radius`."""
        expected = min(2 * self._needed, self._needed + self._growth * (radius - self._radius)) or self._first
        self.nodes = min(self.most, max(self.least, meshes.next_mesh(1.02 * expected)))
        self._on_orbit.forget()
        self._ahead.forget()

    def excess(self, orbit: core.Orbit, target: float, most_ahead: float = math.inf) -> float:
        """By what factor the orbit's mesh misses `target`. Its series counts for no more than `most_ahead`."""
        ahead = min(self._ahead.excess(orbit, target), most_ahead)
        return max(self._on_orbit.excess(orbit, target), ahead, orbit.curve_excess)

    def refine(self, excess: float) -> bool:
        """Move to a finer mesh, if there is one."""
        if self.nodes >= self.most:
            return False
        wanted = min(4 * self.nodes, 1.05 * meshes.nodes_for(self.nodes, excess))
        self.nodes = min(self.most, meshes.next_mesh(wanted))
        return True

    def accept(self, orbit: core.Orbit, excess: float) -> None:
        needed = meshes.nodes_for(orbit.nodes, excess)
        if orbit.curve_excess < 0.1 and max(self._on_orbit.over_floor(orbit), self._ahead.over_floor(orbit)) <= 10:
            # An error near rounding says only that the mesh is fine enough, and more nodes add rounding.
            needed, self._growth = min(needed, 0.9 * orbit.nodes), 0.0
        else:
            self._growth = max(0.0, needed - (self._needed or 0.6 * needed)) / (orbit.radius - self._radius)
        self._needed, self._radius = needed, orbit.radius
        self._on_orbit.relax()
        self._ahead.relax()
