"""Patchy solutions of the Francis–Byrnes–Isidori equations, for nonlinear output regulation."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import core as _core  # noqa: F401 (fails early, and clearly, in an unbuilt checkout)
from ._pickles import forward_moved_classes as _forward_moved_classes
from ._version import __version__
from .errors import (
    AccuracyWarning,
    CompileError,
    ContinuationError,
    FBIError,
    FBIWarning,
    OutsideDomainError,
    ProblemError,
    SimulationError,
    StabilityWarning,
    UniquenessWarning,
)
from .solution.patches import Patch
from .solution.reading import load
from .solution.solution import Solution
from .solver.dispatch import solve
from .solver.series.taylor import taylor

if TYPE_CHECKING:
    from . import examples, iosystems, plot
    from .analysis.report import Analysis, analyze
    from .controller import SampledController
    from .controller.controller import Controller
    from .export.c_source import export_c
    from .export.extension import build_extension
    from .floquet.multipliers import Floquet
    from .periodic.response import PeriodicResponse, periodic_response
    from .problem.exosystem import Exosystem
    from .problem.problem import CenterManifoldProblem, RegulatorProblem
    from .problem.toml_file import read_problem
    from .simulation.simulation import Simulation, simulate
    from .solver.sweeps import sweep

# Loaded on first use, since SymPy, SciPy and matplotlib are slow to import. Values are module names.
_LAZY = {
    "Analysis": "analysis",
    "CenterManifoldProblem": "problem",
    "Controller": "controller",
    "Exosystem": "problem",
    "Floquet": "floquet",
    "PeriodicResponse": "periodic",
    "RegulatorProblem": "problem",
    "SampledController": "controller",
    "Simulation": "simulation",
    "analyze": "analysis",
    "build_extension": "export.extension",
    "examples": "examples",
    "export_c": "export",
    "iosystems": "iosystems",
    "periodic_response": "periodic",
    "plot": "plot",
    "read_problem": "problem.toml_file",
    "simulate": "simulation",
    "sweep": "solver.sweeps",
}

__all__ = [
    "AccuracyWarning",
    "Analysis",
    "CenterManifoldProblem",
    "CompileError",
    "ContinuationError",
    "Controller",
    "Exosystem",
    "FBIError",
    "FBIWarning",
    "Floquet",
    "OutsideDomainError",
    "Patch",
    "PeriodicResponse",
    "ProblemError",
    "RegulatorProblem",
    "SampledController",
    "Simulation",
    "SimulationError",
    "Solution",
    "StabilityWarning",
    "UniquenessWarning",
    "__version__",
    "analyze",
    "build_extension",
    "examples",
    "export_c",
    "iosystems",
    "load",
    "periodic_response",
    "plot",
    "read_problem",
    "simulate",
    "solve",
    "sweep",
    "taylor",
]

_forward_moved_classes({"normal_form": "analysis.normal_form", "relative_degree": "analysis.relative_degree"})


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_LAZY[name]}", __name__)
    globals()[name] = module if name == _LAZY[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY})
