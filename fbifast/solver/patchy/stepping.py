"""Steps from one orbit to the next, on whichever mesh is asked for."""

from __future__ import annotations

import logging

from ... import core
from ...checks.limits import fits_in_memory, format_bytes, require_memory
from ...kernel import meshes
from .disc import SOLVED, disc_bytes
from .preparation import Setup

logger = logging.getLogger(__name__)

__all__ = ["SOLVED", "Steppers"]

_NEEDS_DIRECT, _ONE_SIDED = int(core.Status.NEEDS_DIRECT), int(core.Patches.ONE_SIDED)
# A solve that is this small is over before its memory could be added up.
_SURELY_FITS = 5_000_000


class Steppers:
    """Keeps the workspace of the current mesh, and falls back on direct solves where GMRES stalls."""

    def __init__(self, setup: Setup, order: int, patches: core.Patches) -> None:
        self.setup, self.order, self.patches = setup, order, int(patches)
        self._direct = False
        self._stepper: core.Stepper | None = None

    def _plan(self, nodes: int, *, direct: bool) -> meshes.Plan:
        return meshes.plan(self.setup.system, self.setup.linear.model.program, nodes, self.order, direct=direct)

    def stepper(self, nodes: int) -> core.Stepper:
        if self._stepper is None or self._stepper.nodes != nodes:
            self._stepper = None
            setup, (iterations, size) = self.setup, self._plan(nodes, direct=self._direct)
            if not fits_in_memory(size):
                raise MemoryError(f"{nodes} nodes need {format_bytes(size)}")
            self._stepper = core.Stepper(setup.system, setup.frame, nodes, self.order, iterations, self.patches)
        return self._stepper

    def step(
        self,
        inner: core.Orbit,
        radius: float,
        *,
        nodes: int,
        accuracy: float,
        reach: float = 0.0,
        order: int | None = None,
        hint: core.Orbit | None = None,
        target: float = 0.0,
        spacing: float = 0.0,
    ) -> core.Orbit:
        """The orbit through `radius`, as `core.Stepper.step` finds it; its status tells whether that worked."""
        request = (inner, radius, order or self.order, accuracy, reach, hint, target, spacing)
        orbit = self.stepper(nodes).step(*request)
        if orbit.status == _NEEDS_DIRECT and fits_in_memory(self._plan(nodes, direct=True).bytes):
            logger.debug("GMRES stalled at radius %g; solving directly from here on", radius)
            self._direct, self._stepper = True, None
            return self.stepper(nodes).step(*request)
        return orbit

    def pilot(self, inner: core.Orbit, radius: float, nodes: int) -> core.Orbit | None:
        """The orbit through `radius` to a few digits, with its mesh error and no patch; None if that fails."""
        setup, (iterations, size) = self.setup, self._plan(nodes, direct=self._direct)
        if not fits_in_memory(size):
            return None
        stepper = core.Stepper(setup.system, setup.frame, nodes, self.order, iterations, _ONE_SIDED)
        orbit = stepper.step(inner, radius, 1, 1e-7, 0.0, None)
        return orbit if orbit.status == SOLVED else None

    def require_memory(self, annuli: int, nodes: int) -> None:
        model = self.setup.linear.model
        if (annuli + 10 * self.order) * self.order * nodes * model.program.all_slots < _SURELY_FITS:
            return
        tables = annuli * meshes.table_bytes(model.program.unknowns, nodes, self.order)
        require_memory(
            self._plan(nodes, direct=False).bytes + tables + disc_bytes(model, self.order),
            f"a solve of {model.program.unknowns} unknowns with {annuli} annuli, order {self.order} and {nodes} nodes",
        )
