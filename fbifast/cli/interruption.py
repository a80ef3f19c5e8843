"""Treats a request to stop as Ctrl-C, and holds both back while a result is being saved."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

# From `kill` and `timeout`, a closed terminal, `ulimit -t`, an alarm, and batch schedulers before a time limit.
_REQUESTS = (signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU, signal.SIGALRM, signal.SIGUSR1, signal.SIGUSR2)


@contextmanager
def stopping_as_ctrl_c() -> Iterator[None]:
    """Raise `KeyboardInterrupt` at the first request. A repeat must not cut short the saving that follows."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt(signal.Signals(number).name)

    # A signal that is ignored, as under `nohup`, or that the calling program handles, stays so.
    with _handling((number for number in _REQUESTS if signal.getsignal(number) == signal.SIG_DFL), stop):
        yield


@contextmanager
def finishing() -> Iterator[None]:
    """Let a short, last step finish. The command is about to end, so a request to stop is already granted."""
    with _handling((number for number in (signal.SIGINT, *_REQUESTS) if callable(signal.getsignal(number))), _ignore):
        yield


def reason(interrupt: KeyboardInterrupt) -> str:
    return f"interrupted by {interrupt}" if interrupt.args else "interrupted"


def _ignore(number: int, frame: object) -> None:
    pass


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    # Python gives signals to the main thread alone.
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
