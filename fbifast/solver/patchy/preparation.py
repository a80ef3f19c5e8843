"""Checks a model against the patchy method's assumptions, and binds it to the core."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from ... import core
from ...codegen.program import SERIES_STAGES
from ...errors import UniquenessWarning
from ...kernel.binding import bind
from ...kernel.meshes import order_elimination
from ...model.linearization import Linearization, linearize
from ...model.model import Model, once_per_model
from ...solution.patches import Chart
from .free import pin_free_directions
from .return_map import require_centre
from .symmetry import is_odd


@dataclass(frozen=True)
class Setup:
    """A model that has passed the method's assumptions, compiled. Shared by all solves of it.

    Attributes:
        harmonic: Whether the exosystem is linear.
        gentle: Whether the equations are polynomials of so low a degree that they have no narrow features.
    """

    linear: Linearization
    chart: Chart
    system: core.System
    frame: core.Frame
    harmonic: bool
    gentle: bool


@once_per_model
def prepare(model: Model) -> Setup:
    linear = linearize(model)
    linear.require_no_resonance()
    system, harmonic = bind(model, linear.origin), model.program.exosystem_is_linear
    if not harmonic:
        require_centre(linear, system)
    system.declare(model.shown, is_odd(linear))
    order_elimination(system, model.program)
    pin_free_directions(linear, system)
    chart = Chart(linear.origin, linear.centre, linear.frame)
    frame = core.Frame(chart.centre, chart.frame.ravel(), chart.unframe, linear.frequency, harmonic)
    operations = [group.operation for stage in SERIES_STAGES for group in model.program.stages[stage]]
    gentle = set(operations) <= {"linear", "mul"} and operations.count("mul") <= 4
    return Setup(linear, chart, system, frame, harmonic, gentle)


def warn_unless_unique(setup: Setup, *, stacklevel: int) -> None:
    for sentence in setup.linear.ambiguities:
        warnings.warn(sentence, UniquenessWarning, stacklevel=stacklevel + 1)
