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


class Progress:
    """Appears once a solve has run for a second, on a terminal or in a notebook. Quick solves never load it."""

    def __init__(self, radius: float) -> None:
        self._radius = radius
        self._due = time.monotonic() + DELAY_SECONDS
        self._bar: Any = None

    def update(self, radius: float) -> None:
        if self._bar is not None:
            self._bar.update(radius - self._bar.n)
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            if _someone_is_watching():
                try:
                    from tqdm import tqdm
                except ImportError:  # A built extension may run without it.
                    return
                layout = "radius {n:.4g} of {total:.4g} |{bar}| {percentage:3.0f}%, {remaining} left"
                self._bar = tqdm(total=self._radius, initial=radius, bar_format=layout, leave=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
