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
    UniquenessWarning,
)
from .patches import Patch
from .solution import Solution, load
from .solver import solve, taylor

if TYPE_CHECKING:
    from . import examples
    from .problem import CenterManifoldProblem, Exosystem, RegulatorProblem
    from .problem_file import read_problem

# Loaded on first use, since SymPy, SciPy and matplotlib are slow to import. Values are module names.
_LAZY = {
    "CenterManifoldProblem": "problem",
    "Exosystem": "problem",
    "RegulatorProblem": "problem",
    "examples": "examples",
    "read_problem": "problem_file",
}

__all__ = [
    "AccuracyWarning",
    "CenterManifoldProblem",
    "CompileError",
    "ContinuationError",
    "Exosystem",
    "FBIError",
    "FBIWarning",
    "OutsideDomainError",
    "Patch",
    "ProblemError",
    "RegulatorProblem",
    "Solution",
    "UniquenessWarning",
    "__version__",
    "examples",
    "load",
    "read_problem",
    "solve",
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
