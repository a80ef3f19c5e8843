"""Says in which part of a problem a mistake or a doubtful spelling lies."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ..checks.names import list_names
from ..errors import FBIWarning, ProblemError

_PACKAGE = __name__.rsplit(".", 2)[0]


@contextmanager
def located(description: str, section: str, key: str | None = None) -> Iterator[None]:
    """Start the message of a `ProblemError` with `description`, and record the part it concerns."""
    try:
        yield
    except ProblemError as error:
        raise error_in(section, key, f"{description}: {error}") from None


def error_in(section: str, key: str | None, message: str) -> ProblemError:
    """Return an error whose `location` lets a file reader find the line."""
    error = ProblemError(message)
    vars(error)["location"] = (section, key)
    return error


def warn_of_euler(places: Collection[str], source: str = "") -> None:
    """Warn the user's own line that an undeclared E stands in some `places`, if there are any."""
    if not places:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"{source}{list_names(dict.fromkeys(places))}: E is not declared, so it is read as Euler's number, 2.718. "
        "If it is a voltage, a modulus or the like, give its value in the parameters. If not, write exp(1).",
        FBIWarning,
        stacklevel=level,
    )
