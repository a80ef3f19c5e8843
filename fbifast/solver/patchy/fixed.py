"""The paper's continuation: annuli of equal width, each the Taylor series of its inner orbit."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from ... import core
from ...kernel import meshes
from ..options import DEFAULT_ORDER, Options
from .adaptive import AdaptiveMarch
from .diagnosis import Drift, Stall, Trouble
from .disc import TABLE_ROUNDING, expand_disc
from .free import drift, other_zeros
from .preparation import Setup
from .refinement import Refinement, fails_to_close
from .stepping import SOLVED, Steppers

logger = logging.getLogger(__name__)

# Newton's correction, relative to the change across an annulus, above which it may have left the branch.
SURPRISE = 0.2
FEW_ANNULI = 8
LARGEST_GAP = 1e-9

_LONGEST = int(core.Stride.LONGEST)


class Scout:
    """Follows the branch adaptively, where the user's annuli are too wide to be sure of staying on it."""

    def __init__(self, setup: Setup, radius: float) -> None:
        self.march = AdaptiveMarch(setup, Options(radius, tol=1e-5))
        self.orbits = [next(iter(self.march))]

    def reach(self, radius: float) -> list[core.Orbit]:
        """The orbits on the way from the last one out to `radius`, ending with that one."""
        del self.orbits[:-1]
        while self.orbits[-1].radius < radius:
            self.orbits.append(self.march.next_orbit(self.orbits[-1], radius))
        return self.orbits


class FixedMarch:
    """Iterating gives the disc and then the orbit outside each annulus."""

    two_sided = False

    def __init__(self, setup: Setup, options: Options) -> None:
        self.radius, self.annuli, self.nodes = options.radius, options.annuli or 1, options.nodes
        patches = core.Patches.ONE_SIDED if self.annuli > FEW_ANNULI else core.Patches.WIDE_ONE_SIDED
        self.steppers = Steppers(setup, options.order or DEFAULT_ORDER, patches)
        self.mesh = Refinement(self.nodes or meshes.FIRST_NODES)
        self.steppers.require_memory(self.annuli, self.mesh.nodes)
        self.cautious = len(other_zeros(setup.linear, setup.linear.nearby_zeros)) > 0
        self._plain = not (self.cautious or setup.system.directions)
        self._reach = 0.0 if self.nodes else 1.0
        self.scout: Scout | None = None

    def __iter__(self) -> Iterator[core.Orbit]:
        inner = expand_disc(self.steppers.setup, self.steppers.order, self.radius / self.annuli, TABLE_ROUNDING).orbit
        yield inner
        radii = [self.radius * (index / self.annuli) for index in range(1, self.annuli + 1)]
        done = 0
        while done < self.annuli:
            ahead = radii[done : done + self._stride_length(done)]
            if not self.nodes:
                self.mesh.predict(ahead[-1])
            passed, attempt = self._stride(inner, ahead)
            yield from passed
            done, inner = done + len(passed), passed[-1] if passed else inner
            if len(passed) < len(ahead):
                inner = self._settle(inner, radii[done], attempt)
                yield inner
                done += 1
            elif done < self.annuli and not self.nodes:
                self._mesh_will_do(inner)

    def _stride_length(self, done: int) -> int:
        """A stride is short enough that an interrupt loses little, and that its mesh can be foreseen."""
        if not self._plain:
            return 1
        work = self.steppers.setup.system.unknowns * self.mesh.nodes * (self.steppers.order + 4)
        return min(_LONGEST, _LONGEST if self.nodes else 2 * done + 1, 1 + 50_000 // work)

    def _stride(self, inner: core.Orbit, radii: list[float]) -> tuple[list[core.Orbit], core.Orbit | None]:
        """Plain steps, for as long as nothing needs deciding, and an attempt at the one where something does."""
        if not self._plain:
            return [], None
        # Stopping a little short of the mesh's target leaves time to refine before a step is wasted.
        mesh_share = 0.0 if self.nodes else 0.7
        return self.steppers.stepper(self.mesh.nodes).stride(
            inner, radii, self.radius, self._reach, SURPRISE, LARGEST_GAP, mesh_share
        )

    def _scouted(self, radius: float) -> list[core.Orbit]:
        if self.scout is None:
            self.scout = Scout(self.steppers.setup, self.radius)
        return self.scout.reach(radius)

    def _settle(self, inner: core.Orbit, radius: float, orbit: core.Orbit | None) -> core.Orbit:
        """Accept `orbit`, an attempt at the one through `radius`, or try again with a guide or more nodes."""
        guides = self._scouted(radius) if self.cautious else []
        # The last orbit only bounds the domain and measures the last patch's error.
        order, reach = (self.steppers.order, self._reach) if radius < self.radius else (1, 0.0)
        while True:
            hint = guides[-1] if guides else None
            if orbit is None or orbit.status == core.Status.NEEDS_DIRECT:
                orbit = self.steppers.step(
                    inner, radius, nodes=self.mesh.nodes, accuracy=inner.accuracy(), reach=reach, order=order, hint=hint
                )
            if hint is None and (orbit.status != SOLVED or orbit.surprise > SURPRISE):
                logger.debug("radius %.9g: following the branch in smaller steps", radius)
                guides = self._scouted(radius)
            elif orbit.status != SOLVED:
                if self.nodes or not self.mesh.refine(1e6):
                    raise Stall(inner, Trouble.NODES if self.nodes else Trouble.MESH)
            elif fails_to_close(orbit, LARGEST_GAP):
                raise Stall(inner, Trouble.GAP)
            elif self.nodes or self._mesh_will_do(orbit):
                if reason := drift(self.steppers.setup.linear, orbit, LARGEST_GAP):
                    raise Drift(inner, reason)
                self._check_inside(inner, orbit, guides)
                return orbit
            orbit = None

    def _check_inside(self, inner: core.Orbit, orbit: core.Orbit, guides: list[core.Orbit]) -> None:
        """Add the patch's errors on the scout's orbits, which crowd wherever the solution changes quickly."""
        for guide in guides:
            if inner.radius < guide.radius < orbit.radius:
                probe = self.steppers.step(
                    inner, guide.radius, nodes=orbit.nodes, accuracy=inner.accuracy(), order=1, hint=guide
                )
                if probe.status == SOLVED:
                    for row in (core.Measure.SCALE, core.Measure.RADIAL):
                        orbit.measures[row] = np.maximum(orbit.measures[row], probe.measures[row])

    def _mesh_will_do(self, orbit: core.Orbit) -> bool:
        """Refines the mesh if not. The finest one has to do; the estimate shows what it leaves."""
        excess = self.mesh.excess(orbit, max(orbit.mesh_target(), 100 * abs(orbit.gap)))
        if excess > 1 and self.mesh.refine(excess):
            return False
        self.mesh.accept(orbit, excess)
        return True
