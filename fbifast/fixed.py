"""The paper's continuation: annuli of equal width, each the Taylor series of its inner orbit."""

from __future__ import annotations

import logging
from collections.abc import Iterator

from . import core, meshes
from .adaptive import AdaptiveMarch
from .diagnosis import Stall
from .refinement import Refinement, fails_to_close
from .workshop import Setup, Workshop, solve_disc

logger = logging.getLogger(__name__)

# Newton's correction, relative to the change across an annulus, above which it may have left the branch.
SURPRISE = 0.2
# The mesh error is held below this part of the radial error, and below a ceiling.
MESH_SHARE = 0.03
MESH_CEILING = 1e-5


class Scout:
    """Follows the branch adaptively, where the user's annuli are too wide to be sure of staying on it."""

    def __init__(self, setup: Setup, radius: float, order: int) -> None:
        self.march = AdaptiveMarch(setup, radius, 1e-5, order=order)
        self.orbit = next(iter(self.march))

    def reach(self, radius: float) -> core.Orbit:
        while self.orbit.radius < radius:
            self.orbit = self.march.next_orbit(self.orbit, radius)
        return self.orbit


class FixedMarch:
    """Iterating gives the disc and then the orbit outside each annulus."""

    two_sided = False

    def __init__(self, setup: Setup, radius: float, annuli: int, order: int, nodes: int | None) -> None:
        self.radius, self.annuli, self.nodes = radius, annuli, nodes
        self.workshop = Workshop(setup, radius, order)
        self.mesh = Refinement(nodes or meshes.FIRST_NODES)
        self.workshop.require_memory(annuli, self.mesh.nodes)
        self.cautious = len(setup.linear.nearby_zeros) > 0
        self.radial_error = 0.0
        self._scout: Scout | None = None

    def __iter__(self) -> Iterator[core.Orbit]:
        orbit, _ = solve_disc(self.workshop.setup, self.workshop.order, self.radius / self.annuli)
        yield orbit
        for index in range(1, self.annuli + 1):
            orbit = self.next_orbit(orbit, self.radius * (index / self.annuli))
            yield orbit

    def scout(self, radius: float) -> core.Orbit:
        if self._scout is None:
            self._scout = Scout(self.workshop.setup, self.radius, 8)
        return self._scout.reach(radius)

    def next_orbit(self, inner: core.Orbit, radius: float) -> core.Orbit:
        hint = self.scout(radius) if self.cautious else None
        accuracy = min(1e-10, max(1e-15, 1e-3 * self.radial_error))
        if self.nodes is None:
            self.mesh.predict(radius)
        while True:
            orbit = self.workshop.step(inner, radius, self.mesh.nodes, accuracy, two_sided=False, hint=hint)
            solved = orbit.status == core.Status.SOLVED
            if hint is None and (not solved or orbit.surprise > SURPRISE):
                logger.debug("radius %.9g: following the branch in smaller steps", radius)
                hint = self.scout(radius)
                continue
            excess = self._mesh_excess(orbit) if solved else 1e6
            if solved and excess <= 1:
                break
            if self.nodes or not self.mesh.refine(excess):
                raise Stall(inner, "nodes" if self.nodes else "mesh")
        if fails_to_close(orbit, 1e-9):
            raise Stall(inner, "gap")
        self.radial_error = max(self.radial_error, orbit.relative(core.Measure.RADIAL))
        self.mesh.accept(orbit, excess)
        return orbit

    def _mesh_excess(self, orbit: core.Orbit) -> float:
        if self.nodes:
            return 0.0
        radial_error = max(self.radial_error, orbit.relative(core.Measure.RADIAL))
        return self.mesh.excess(orbit, min(MESH_CEILING, MESH_SHARE * radial_error))
