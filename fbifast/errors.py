"""The exceptions and warnings that fbifast raises."""

from __future__ import annotations

from typing import Any


class FBIError(Exception):
    """Base class of every error that fbifast raises on purpose."""


class ProblemError(FBIError, ValueError):
    """A problem, option or file is malformed, or lies outside the method's assumptions."""


class CompileError(FBIError):
    """The generated C could not be compiled or loaded."""


class OutsideDomainError(FBIError, ValueError):
    """A point lies outside the domain of a solution."""


class StartOutsideDomainError(ProblemError, OutsideDomainError):
    """A simulation was asked to start outside the domain. Catch it as either of its bases."""


class SimulationError(FBIError):
    """A simulation diverged, or left the solution's domain.

    Attributes:
        partial: The `Simulation` up to where it stopped.
    """

    def __init__(self, message: str, partial: Any) -> None:
        super().__init__(message)
        self.partial = partial

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.partial)


class ContinuationError(FBIError):
    """The solution could not be continued out to the radius asked for.

    Attributes:
        partial: The valid `Solution` up to `radius`; `None` if no part of it was finished.
        radius: Where the continuation stopped: a number, or with several oscillators a mapping by name.
        cause: One of "fold", "resonance", "separatrix", "not star-shaped", "not closed",
            "relative degree", "function domain", "switch", "drift", "resolution" and "no convergence".
    """

    def __init__(self, message: str, partial: Any = None, radius: Any = 0.0, cause: str = "no convergence") -> None:
        super().__init__(message)
        self.partial = partial
        self.radius = radius
        self.cause = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.partial, self.radius, self.cause)


class FBIWarning(UserWarning):
    """Base class of fbifast's warnings."""


class AccuracyWarning(FBIWarning):
    """A solution or an export is less accurate than was asked for, or Floquet multipliers are uncertain."""


class UniquenessWarning(FBIWarning):
    """The zero dynamics are not hyperbolic, so the solution is one of several. The message says which."""


class StabilityWarning(FBIWarning):
    """A closed loop is unstable along some of the orbits in its solution's domain, or could not be checked."""
