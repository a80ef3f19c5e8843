"""Continuation to a tolerance: two-sided patches whose width, order and mesh follow the solution."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

from ... import core
from ...checks.limits import MAX_ANNULI
from ...kernel import meshes
from ...kernel.meshes import SAFETY
from ..options import DEFAULT_TOL, Options
from .diagnosis import Drift, Stall, Trouble
from .disc import TABLE_ROUNDING, expand_disc
from .free import drift
from .preparation import Setup
from .refinement import Refinement, fails_to_close, nodes_for_spectrum
from .resonance import ResonanceWatch
from .stepping import SOLVED, Steppers

logger = logging.getLogger(__name__)

# The checks lie no further apart than this part of the domain, so that a narrow feature cannot hide between them.
SPACING = 0.1
# Multipliers are followed from orbit to orbit, so where they are watched no patch is wider than this part.
WIDEST_WATCHED = 1 / 3
# Programs compare a plant's zero dynamics on two orbits, with `floquet(patch=)`. So a regulator problem always has
# an inner one below this many unknowns, where that costs little.
FEW_UNKNOWNS = 20
# The solution is taken to end where patches must be narrower than this part of their radius.
NARROWEST = 1e-6
# The predictor's last term, relative to the solution, up to which Newton stays on the same branch.
LARGEST_TERM = 0.05
# A patch leans on each of its series for about this part of its width.
REACH = 0.3
# A series needs about this many times the nodes of its orbit to reach that far.
ROOM_AHEAD = 1.3
# The part of the target that is left to the mesh.
MESH_SHARE = 0.16
# The solution is taken to end once this many steps have been too sharp for the finest mesh.
MESH_FAILURES = 4

_ANGULAR, _RADIAL, _NOISE = int(core.Measure.ANGULAR), int(core.Measure.RADIAL), int(core.Measure.NOISE)


def order_for(tol: float, unknowns: int) -> int:
    """A patch has twice this order, which keeps its width near the series' radius of convergence."""
    if tol >= 1e-6 and unknowns >= 100:
        # The disc's mesh is then a third smaller, and its odd harmonics are a single factorisation.
        return 7
    return min(14, max(9, round(3 - math.log10(tol))))


def _series_width(orbit: core.Orbit, last_term: float, negligible: float) -> float:
    """How far the orbit's series can be trusted: by the size of its last terms, and by their decay."""
    terms, order = orbit.terms, orbit.order
    last = max(terms[-2:])
    if last <= negligible or order < 2:
        return math.inf
    width = (last_term / last) ** (1 / (order - 0.5))
    if order > 5:
        width = min(width, 0.6 * max(max(terms[-6:-2]) / last, 1e-4) ** 0.25)
    return orbit.scale * width


class AdaptiveMarch:
    """Iterating gives the disc and then each accepted orbit, out to `radius`."""

    two_sided = True

    def __init__(self, setup: Setup, options: Options) -> None:
        self.radius, self.tol = options.radius, options.tol or DEFAULT_TOL
        self.steppers = Steppers(
            setup, options.order or order_for(self.tol, setup.system.unknowns), core.Patches.TWO_SIDED
        )
        self.mesh = Refinement(options.nodes or meshes.FIRST_NODES)
        self.steppers.require_memory(3, self.mesh.nodes)
        self.watch = ResonanceWatch(setup)
        self.target = min(max(self.tol, 1e-16), 1e-3) / (1.15 * SAFETY)
        # Two-sided interpolation squares the size of the last term at half the width.
        self.last_term = min(LARGEST_TERM, math.sqrt(self.target) * 2.0**self.steppers.order)
        widest = 1 / 2 if setup.linear.model.inputs and setup.system.unknowns < FEW_UNKNOWNS else 1
        self.width = self._widest = self.radius * (widest if self.watch.idle else WIDEST_WATCHED)
        self._mesh_failures = 0
        self._drift: str | None = None
        self._disc: core.Disc | None = None

    def __iter__(self) -> Iterator[core.Orbit]:
        disc = expand_disc(
            self.steppers.setup, self.steppers.order, self.width, max(0.02 * self.target, TABLE_ROUNDING)
        )
        self._disc, orbit = disc, disc.orbit
        self.width = min(self.width, orbit.scale * disc.reach(self.last_term))
        yield orbit
        for _ in range(MAX_ANNULI):
            orbit = self.next_orbit(orbit, self.radius)
            yield orbit
            if orbit.radius == self.radius:
                return
        raise Stall(orbit, Trouble.ANNULI)

    def next_orbit(self, inner: core.Orbit, limit: float) -> core.Orbit:
        """The next orbit, at `limit` or short of it. A step that fails is tried again, narrower."""
        trouble: Trouble | None = None
        narrowest = NARROWEST * (inner.radius or 1e-6 * self.width)
        while self.width > narrowest:
            remaining = limit - inner.radius
            steps = math.ceil(remaining / self.width - 0.05)
            radius = limit if steps <= 1 else inner.radius + remaining / steps
            width = radius - inner.radius
            orbit, trouble, excess = self._attempt(inner, radius)
            logger.debug("radius %.9g, %d nodes: %s", radius, orbit.nodes, trouble.value if trouble else "accepted")
            if not trouble:
                if radius < self.radius:
                    self._plan_next(inner, orbit, excess)
                return orbit
            self.width = width * (self._stretch(inner, orbit, excess, 0.25, 0.8) if trouble is Trouble.WIDTH else 0.4)
            self._mesh_failures += trouble is Trouble.MESH and orbit.nodes == self.mesh.most
            if self._mesh_failures == MESH_FAILURES or (trouble is Trouble.RESONANCE and width < 100 * narrowest):
                break
        if trouble is Trouble.GAP and self._drift:
            raise Drift(inner, self._drift)
        raise Stall(inner, trouble or Trouble.WIDTH)

    def _attempt(self, inner: core.Orbit, radius: float) -> tuple[core.Orbit, Trouble | None, float]:
        """An orbit on a fine enough mesh, what is wrong with it if anything, and its patch's excess error."""
        hint = self._choose_mesh(inner, radius)
        predicted, aim = self.mesh.nodes, self.target
        reach = REACH if radius < self.radius else -REACH
        while True:
            orbit = self.steppers.step(
                inner,
                radius,
                nodes=self.mesh.nodes,
                accuracy=0.03 * self.target,
                reach=reach,
                hint=hint,
                target=0.7 * aim,
                spacing=0.0 if self.steppers.setup.gentle else SPACING * self.radius,
            )
            hint = None
            if orbit.status != SOLVED:
                # Where even a narrow step fails, a coarse mesh may be to blame.
                narrow = radius - inner.radius < 1e-3 * radius
                if narrow and self.mesh.nodes == predicted and self.mesh.refine(1e3):
                    continue
                return orbit, Trouble.NOT_FINITE if orbit.status == core.Status.NOT_FINITE else Trouble.NEWTON, math.inf
            if fails_to_close(orbit, 0.01 * self.target):
                return orbit, Trouble.GAP, math.inf
            excess = orbit.excess(_RADIAL, self.target)
            # The outermost series serves its own patch alone, so its mesh is at fault only as far as that is.
            most_ahead = math.inf if reach > 0 else 4 * excess if excess > 1 else 0.0
            mesh_excess = self.mesh.excess(orbit, self._mesh_target(inner, radius), most_ahead)
            if (
                reach < 0
                and 100 > excess > 1 >= mesh_excess
                and orbit.order < self.steppers.order
                and aim == self.target
            ):
                # The series was cut too short, which is cheaper to mend than a narrower patch.
                hint, aim = orbit, 0.1 * self.target / excess
                continue
            if excess > (1 if mesh_excess <= 1 else 1000 * mesh_excess):
                return orbit, Trouble.WIDTH, excess
            if mesh_excess <= 1:
                break
            if self.mesh.nodes >= max(256, 4 * predicted) or not self.mesh.refine(mesh_excess):
                return orbit, Trouble.MESH, excess
        if reason := drift(self.steppers.setup.linear, orbit, 0.1 * self.target):
            # The first one met is on the widest orbit, where the rate stands out best.
            self._drift = self._drift or reason
            return orbit, Trouble.GAP, math.inf
        if not self.watch.allows(inner, orbit):
            return orbit, Trouble.RESONANCE, excess
        if radius < self.radius:
            self.mesh.accept(orbit, mesh_excess)
        return orbit, None, excess

    def _mesh_target(self, inner: core.Orbit, radius: float) -> float:
        """A patch bears the mesh errors of both its orbits. The disc has none, and no patch follows the edge."""
        return MESH_SHARE * self.target * (2 if inner.radius == 0 and radius == self.radius else 1)

    def _choose_mesh(self, inner: core.Orbit, radius: float) -> core.Orbit | None:
        """Set the mesh for a first attempt at an orbit. Returns a rough solution on it, if one was needed."""
        if inner.radius or self._disc is None:
            self.mesh.predict(radius)
            return None
        target = self._mesh_target(inner, radius)
        room = 1 if radius == self.radius else ROOM_AHEAD
        nodes = nodes_for_spectrum(self._disc.harmonics(radius / inner.scale), target)
        pilot = None
        if not self.steppers.setup.harmonic:
            # The disc knows the harmonics on circles only, and the shape of the orbit adds more.
            pilot = self.steppers.pilot(inner, radius, meshes.next_mesh(max(nodes, meshes.FIRST_NODES)))
        if pilot:
            # The curve's error falls more slowly with the nodes than the solution's.
            for_curve = pilot.nodes * pilot.curve_excess ** (1 / 9)
            nodes = min(
                max(1.05 * meshes.nodes_for(pilot.nodes, pilot.excess(_ANGULAR, target)), for_curve), 4 * pilot.nodes
            )
        self.mesh.expect(room * nodes)
        self.mesh.predict(radius)
        return pilot if pilot and pilot.relative_error(_ANGULAR) < 1e-3 else None

    @staticmethod
    def _stretch(inner: core.Orbit, orbit: core.Orbit, excess: float, least: float, most: float) -> float:
        """The change of width that would bring a patch's error comfortably inside its target."""
        return min(most, max(least, (0.1 / max(excess, 1e-30)) ** (1 / (inner.order + orbit.order + 2))))

    def _plan_next(self, inner: core.Orbit, orbit: core.Orbit, excess: float) -> None:
        # An error near the mesh's says nothing about the width.
        masked = orbit.excess(_RADIAL, 0.0) <= 1
        stretch = 2.0 if masked else self._stretch(inner, orbit, excess, 0.5, 2.0)
        self.width = min(
            max(stretch * orbit.scale, self.width if orbit.scale < 0.5 * self.width else 0),
            _series_width(orbit, self.last_term, max(self.target, 1e3 * orbit.relative_error(_NOISE))),
            self._widest,
        )
