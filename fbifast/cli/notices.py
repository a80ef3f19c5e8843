"""Passes a command's warnings to it, and leaves alone those of any other thread in the process."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import FBIWarning

Listener = Callable[[Warning | str], None]

# The pattern matches every message, and tells this filter from any of the caller's.
_PATTERN = "(?#fbifast command)"
_lock = threading.Lock()
_listeners: dict[int, list[Listener]] = {}
_show_as_before: Callable[..., None] = warnings.showwarning


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Give this thread's warnings to `listener`. Unlike `warnings.catch_warnings`, threads may overlap in it."""
    global _show_as_before
    thread = threading.get_ident()
    with _lock:
        if not _listeners:
            _show_as_before, warnings.showwarning = warnings.showwarning, _show
            warnings.filterwarnings("always", _PATTERN, FBIWarning)
        _listeners.setdefault(thread, []).append(listener)
    try:
        yield
    finally:
        with _lock:
            _listeners[thread].pop()
            if not _listeners[thread]:
                del _listeners[thread]
            if not _listeners:
                _uninstall()


def _show(message: Warning | str, *details: Any, **more: Any) -> None:
    if stack := _listeners.get(threading.get_ident()):
        stack[-1](message)
    else:
        _show_as_before(message, *details, **more)


def _uninstall() -> None:
    if warnings.showwarning is _show:
        warnings.showwarning = _show_as_before
    filters: Any = warnings.filters
    for entry in [entry for entry in filters if getattr(entry[1], "pattern", None) == _PATTERN]:
        with suppress(ValueError):
            filters.remove(entry)
