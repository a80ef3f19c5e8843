"""Patchy solutions of the Francis–Byrnes–Isidori equations, for nonlinear output regulation."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import core as _core  # noqa: F401 (fails early, and clearly, in an unbuilt checkout)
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
    UniquenessWarning,
)
from .patches import Patch
from .solution import Solution, load
from .solver import solve, taylor

if TYPE_CHECKING:
    from . import examples, iosystems, plot
    from .analysis import Analysis, analyze
    from .controller import Controller
    from .export import export_c
    from .extension import build_extension
    from .floquet import Floquet
    from .periodic import PeriodicResponse, periodic_response
    from .problem import CenterManifoldProblem, Exosystem, RegulatorProblem
    from .problem_file import read_problem
    from .simulation import Simulation, simulate
    from .sweeps import sweep

# Loaded on first use, since SymPy, SciPy and matplotlib are slow to import. Values are module names.
_LAZY = {
    "Analysis": "analysis",
    "CenterManifoldProblem": "problem",
    "Controller": "controller",
    "Exosystem": "problem",
    "Floquet": "floquet",
    "PeriodicResponse": "periodic",
    "RegulatorProblem": "problem",
    "Simulation": "simulation",
    "analyze": "analysis",
    "build_extension": "extension",
    "examples": "examples",
    "export_c": "export",
    "iosystems": "iosystems",
    "periodic_response": "periodic",
    "plot": "plot",
    "read_problem": "problem_file",
    "simulate": "simulation",
    "sweep": "sweeps",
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
    "Simulation",
    "SimulationError",
    "Solution",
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


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_LAZY[name]}", __name__)
    globals()[name] = module if name == _LAZY[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY})
