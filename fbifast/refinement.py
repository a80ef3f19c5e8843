"""Chooses each orbit's angular mesh."""

from __future__ import annotations

import math

from . import core, meshes

# An error this many times the rounding floor may still be rounding, which is measured only roughly.
MOST_LEEWAY = 2000.0
_ANGULAR, _AHEAD = int(core.Measure.ANGULAR), int(core.Measure.AHEAD)


def fails_to_close(orbit: core.Orbit, tolerance: float) -> bool:
    """Whether the orbit misses its start by more than the mesh and rounding explain."""
    return abs(orbit.gap) > max(tolerance, 100 * orbit.curve_noise, 1000 * orbit.curve_error)


class Refinement:
    """Follows the mesh that the orbits need as they grow, so that few have to be solved twice."""

    def __init__(self, least: int) -> None:
        self.least = self.nodes = least
        self.most = max(least, meshes.MOST_NODES)
        # The nodes that the last accepted orbit needed, and how fast that grows with the radius.
        self._needed = self._growth = self._radius = 0.0
        # Grows where refining fails to reduce an error near the rounding floor.
        self._leeway = 1.0
        self._missed = (0.0, math.inf)

    def predict(self, radius: float) -> None:
        """Set `nodes` for the orbit through `radius`."""
        expected = min(2 * self._needed, self._needed + self._growth * (radius - self._radius))
        self.nodes = min(self.most, max(self.least, meshes.next_mesh(1.02 * expected)))

    def _error_excess(self, orbit: core.Orbit, target: float) -> float:
        return max(orbit.excess(_ANGULAR, target, self._leeway), orbit.excess(_AHEAD, target, self._leeway))

    def excess(self, orbit: core.Orbit, target: float) -> float:
        """By what factor the orbit's mesh error misses `target`, or the rounding floor if that is higher."""
        excess = self._error_excess(orbit, target)
        radius, before = self._missed
        if radius == orbit.radius and before > 1 and excess > max(1, 0.5 * before):
            leeway = 3 * self._leeway * self._error_excess(orbit, 0.0)
            if leeway < MOST_LEEWAY:
                self._leeway, excess = leeway, 1 / 3
        self._missed = (orbit.radius, excess)
        return max(excess, orbit.curve_excess)

    def refine(self, excess: float) -> bool:
        """Move to a finer mesh, if there is one."""
        if self.nodes >= self.most:
            return False
        wanted = min(4 * self.nodes, 1.05 * meshes.nodes_for(self.nodes, excess))
        self.nodes = min(self.most, meshes.next_mesh(wanted))
        return True

    def accept(self, orbit: core.Orbit, excess: float) -> None:
        needed = meshes.nodes_for(orbit.nodes, excess)
        if self._error_excess(orbit, 0.0) <= 10 and orbit.curve_excess < 0.1:
            # An error near rounding says only that the mesh is fine enough, and more nodes add rounding.
            needed, self._growth = min(needed, 0.9 * orbit.nodes), 0.0
        else:
            self._growth = max(0.0, needed - (self._needed or 0.6 * needed)) / (orbit.radius - self._radius)
        self._needed, self._radius = needed, orbit.radius
