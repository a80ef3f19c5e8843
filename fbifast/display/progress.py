"""A progress bar for long solves, where a person is watching."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

DELAY_SECONDS = 1.0


def _someone_is_watching() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def _new_bar(label: str, done: float, total: float) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:  # A built extension may run without it.
        return None

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's monitor is a thread that outlives the bar, and makes a later fork unsafe.

    # tqdm's own lock comes from multiprocessing, and making it fixes the start method for good.
    Bar.set_lock(threading.RLock())
    layout = label + " {n:.5g} of {total:.5g} |{bar}| {percentage:3.0f}%, {remaining} left"
    return Bar(total=total, initial=done, bar_format=layout, leave=False, miniters=0)


class Progress:
    """Appears once a solve has run for a second, on a terminal or in a notebook. Quick solves never load it."""

    def __init__(self, total: float, label: str = "radius") -> None:
        self._total, self._label = total, label
        self._due = time.monotonic() + DELAY_SECONDS
        self._bar: Any = None

    def update(self, done: float) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            if _someone_is_watching():
                self._bar = _new_bar(self._label, done, self._total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
