"""The paper's continuation: annuli of equal width, each the Taylor series of its inner orbit."""

from __future__ import annotations

import logging
from collections.abc import Iterator

from . import core, meshes
from .adaptive import AdaptiveMarch
from .diagnosis import Stall
from .options import DEFAULT_ORDER, Options
from .refinement import Refinement, fails_to_close
from .workshop import Setup, Workshop, solve_disc

logger = logging.getLogger(__name__)

# Newton's correction, relative to the change across an annulus, above which it may have left the branch.
SURPRISE = 0.2
# The mesh error is held below this part of the radial error, but within a floor and a ceiling.
MESH_SHARE = 0.03
MESH_FLOOR, MESH_CEILING = 2e-14, 1e-5
FEW_ANNULI = 8

_SOLVED = int(core.Status.SOLVED)


class Scout:
    """Follows the branch adaptively, where the user's annuli are too wide to be sure of staying on it."""

    def __init__(self, setup: Setup, radius: float) -> None:
        self.march = AdaptiveMarch(setup, Options(radius, tol=1e-5))
        self.orbit = next(iter(self.march))

    def reach(self, radius: float) -> core.Orbit:
        while self.orbit.radius < radius:
            self.orbit = self.march.next_orbit(self.orbit, radius)
        return self.orbit


class FixedMarch:
    """Iterating gives the disc and then the orbit outside each annulus."""

    two_sided = False

    def __init__(self, setup: Setup, options: Options) -> None:
        self.radius, self.annuli, self.nodes = options.radius, options.annuli or 1, options.nodes
        patches = core.Patches.ONE_SIDED if self.annuli > FEW_ANNULI else core.Patches.WIDE_ONE_SIDED
        self.workshop = Workshop(setup, options.order or DEFAULT_ORDER, patches)
        self.mesh = Refinement(self.nodes or meshes.FIRST_NODES)
        self.workshop.require_memory(self.annuli, self.mesh.nodes)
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
            self._scout = Scout(self.workshop.setup, self.radius)
        return self._scout.reach(radius)

    def next_orbit(self, inner: core.Orbit, radius: float) -> core.Orbit:
        hint = self.scout(radius) if self.cautious else None
        accuracy = min(1e-10, max(1e-15, 1e-3 * self.radial_error))
        # The last orbit only bounds the domain and measures the last patch's error.
        order, reach = (self.workshop.order, 0.0 if self.nodes else 1.0) if radius < self.radius else (1, 0.0)
        if not self.nodes:
            self.mesh.predict(radius)
        while True:
            orbit = self.workshop.step(inner, radius, self.mesh.nodes, order, accuracy, reach, hint)
            if hint is None and (orbit.status != _SOLVED or orbit.surprise > SURPRISE):
                logger.debug("radius %.9g: following the branch in smaller steps", radius)
                hint = self.scout(radius)
            elif orbit.status != _SOLVED:
                if self.nodes or not self.mesh.refine(1e6):
                    raise Stall(inner, "nodes" if self.nodes else "mesh")
            elif orbit.gap and fails_to_close(orbit, 1e-9):
                raise Stall(inner, "gap")
            elif self.nodes or self._mesh_will_do(orbit):
                self.radial_error = max(self.radial_error, orbit.radial_error)
                return orbit

    def _mesh_will_do(self, orbit: core.Orbit) -> bool:
        """Refines the mesh if not. The finest one has to do; the estimate shows what it leaves."""
        target = MESH_SHARE * max(self.radial_error, orbit.radial_error)
        excess = self.mesh.excess(orbit, min(MESH_CEILING, max(MESH_FLOOR, target, 100 * abs(orbit.gap))))
        if excess > 1 and self.mesh.refine(excess):
            return False
        self.mesh.accept(orbit, excess)
        return True
