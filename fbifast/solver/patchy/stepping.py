"""One solve's access to the core: the disc, and steps on whichever mesh is asked for."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from . import core, meshes
from .centre import require_centre
from .errors import ProblemError
from .kernel import bind
from .limits import fits_in_memory, format_bytes, require_memory
from .linearization import Linearization, linearize
from .model import Array, Model
from .patches import Chart

logger = logging.getLogger(__name__)

SOLVED, _NEEDS_DIRECT = int(core.Status.SOLVED), int(core.Status.NEEDS_DIRECT)


@dataclass(frozen=True)
class Setup:
    """A model that has passed the method's assumptions, compiled. Shared by all solves of it."""

    linear: Linearization
    chart: Chart
    system: core.System
    frame: core.Frame


def prepare(model: Model) -> Setup:
    if "setup" not in model.derived:
        linear = linearize(model)
        linear.require_no_resonance()
        system, harmonic = bind(model, linear.origin), model.program.exosystem_is_linear
        if not harmonic:
            require_centre(linear, system)
        chart = Chart(linear.origin, linear.centre, linear.frame)
        frame = core.Frame(chart.centre, chart.frame.ravel(), chart.unframe, linear.frequency, harmonic)
        model.derived["setup"] = Setup(linear, chart, system, frame)
    return model.derived["setup"]


def disc_bytes(model: Model, order: int) -> float:
    """The disc's table and tape, at most."""
    nodes = core.disc_nodes(order)
    tape = 8.0 * nodes * model.program.layout.tape_rows(order)
    return tape + meshes.table_bytes(model.program.unknowns, 11 * nodes, order)


def solve_disc(setup: Setup, order: int, scale: float, *, unbounded: bool = False) -> tuple[core.Orbit, Array]:
    """The Taylor polynomial in powers of r / `scale`, and max |d_i| for each order and unknown.

    It serves out to r = `scale`, or everywhere if `unbounded`. The scale is reduced if the coefficients overflow.
    """
    for _ in range(30):
        disc, sizes = core.solve_disc(setup.system, setup.frame, order, scale, setup.linear.scaling[0], unbounded)
        if disc.status == SOLVED:
            return disc, sizes
        if disc.status == core.Status.SINGULAR:
            raise ProblemError("resonance: the linearisation is singular on a harmonic of the exosystem")
        scale, unbounded = scale * 10 ** (-min(100 / order, 8)), True
    raise ProblemError("the Taylor coefficients at the operating point are not finite: the problem is not analytic")


def natural_scale(setup: Setup) -> float:
    """A radius at which the solution's Taylor terms are all of about one size."""
    disc, sizes = solve_disc(setup, 6, 1.0)
    low, high = sizes[1:3].max(axis=0), sizes[5:].max(axis=0)
    both = (low > 0) & (high > 0)
    return disc.scale * float(np.median(low[both] / high[both]) ** 0.25) if both.any() else disc.scale


class Workshop:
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
    ) -> core.Orbit:
        """The orbit through `radius`, as `core.Stepper.step` finds it; its status tells whether that worked."""
        orbit = self.stepper(nodes).step(inner, radius, order or self.order, accuracy, reach, hint)
        if orbit.status == _NEEDS_DIRECT and fits_in_memory(self._plan(nodes, direct=True).bytes):
            logger.debug("GMRES stalled at radius %g; solving directly from here on", radius)
            self._direct, self._stepper = True, None
            return self.step(inner, radius, nodes=nodes, accuracy=accuracy, reach=reach, order=order, hint=hint)
        return orbit

    def require_memory(self, annuli: int, nodes: int) -> None:
        model = self.setup.linear.model
        tables = annuli * meshes.table_bytes(model.program.unknowns, nodes, self.order)
        require_memory(
            self._plan(nodes, direct=False).bytes + tables + disc_bytes(model, self.order),
            f"a solve of {model.program.unknowns} unknowns with {annuli} annuli, order {self.order} and {nodes} nodes",
        )
