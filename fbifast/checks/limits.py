"""The largest requests that fbifast accepts, and the checks on numeric options."""

from __future__ import annotations

import math
import numbers
import operator
from typing import Any

from ..errors import ProblemError
from .memory import available_memory

MAX_STATES = 100_000
MAX_ORDER = 100
MIN_NODES = 8
MAX_NODES = 65_536
MAX_ANNULI = 100_000

# Asking the system takes longer than a small solve, and so little memory is nearly always there.
_ALWAYS_FITS = 1 << 26


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise ProblemError(f"{name} must be a positive, finite number, not {value!r}")


def tolerance(value: Any) -> float:
    """`value` as a relative tolerance."""
    if positive_number("tol", value) >= 1:
        raise ProblemError(f"tol is a relative error, so it must be below 1, not {value!r}")
    return float(value)


def out_of_reach(tol: float, reached: float) -> str:
    """What an `AccuracyWarning` says of a tolerance that was missed."""
    return f"rounding puts tol={tol:g} out of reach; the accuracy reached is {reached:.1e}"


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int in [low, high]."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < low:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise ProblemError(f"{name} must be a whole number {span}, not {value!r}")
    if number > high:
        raise ProblemError(f"{name}={number} is past the limit of {high}")
    return number


def format_bytes(size: float) -> str:
    """A size in the largest decimal unit that keeps it above 1."""
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 1000:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:.3g} TB"


def fits_in_memory(size: float) -> bool:
    """Whether `size` more bytes can be allocated."""
    return size < _ALWAYS_FITS or size < available_memory()


def require_memory(size: float, request: str, advice: str = "ask for fewer annuli or nodes, or a lower order") -> None:
    """Refuse `request` if its `size` in bytes does not fit."""
    if not fits_in_memory(size):
        raise ProblemError(
            f"{request} would need about {format_bytes(size)} of memory, and "
            f"{format_bytes(available_memory())} is available; {advice}"
        )
