"""Shares the jobs of one solve between threads."""

from __future__ import annotations

import heapq
import itertools
import os
import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

from ... import core

_MOST_THREADS = 16


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """FBIFAST_THREADS; or else one per core, unless the caller is itself one of several threads, as in a sweep."""
    setting = os.environ.get("FBIFAST_THREADS", "").strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), 256)
    return min(usable_cores(), _MOST_THREADS) if threading.current_thread() is threading.main_thread() else 1


class Crew:
    """The calling thread and some helpers, each with a solver of its own. Leaving the `with` block ends the helpers.

    Jobs run side by side. What follows each runs alone, and may submit more.
    """

    def __init__(self, new_solver: Callable[[], core.TorusSolver], threads: int, tick: Callable[[], None]) -> None:
        self._new_solver, self.threads, self._tick = new_solver, threads, tick
        self._solvers, self._order = [new_solver()], itertools.count()
        self._helpers: list[threading.Thread] = []
        self._queue: list[tuple[Any, int, Callable[[core.TorusSolver], Any], Callable[[Any], None]]] = []
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._unfinished, self._closed = 0, False
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._close()
        for helper in self._helpers if error else ():
            if helper.is_alive():
                helper.join()

    def _close(self) -> None:
        with self._lock:
            self._closed = True
            self._changed.notify_all()
            for solver in self._solvers:
                solver.cancel()

    def submit(self, job: Callable[[core.TorusSolver], Any], then: Callable[[Any], None], priority: Any = ()) -> None:
        with self._lock:
            heapq.heappush(self._queue, (priority, next(self._order), job, then))
            self._unfinished += 1
            if self._helpers:
                self._changed.notify()

    def finish(self) -> None:
        """Work until no job is left. Raises what any job or its sequel raised."""
        try:
            self._work(self._solvers[0], leading=True)
        except InterruptedError:
            if self._error is None:
                raise
        if self._error is not None:
            raise self._error

    def _recruit(self) -> None:
        solver = self._new_solver()
        helper = threading.Thread(target=self._help, args=(solver,), name="fbifast torus", daemon=True)
        self._solvers.append(solver)
        self._helpers.append(helper)
        try:
            helper.start()
        except RuntimeError:  # The system allows no more threads.
            self.threads = len(self._solvers)

    def _help(self, solver: core.TorusSolver) -> None:
        try:
            self._work(solver, leading=False)
        except BaseException as error:
            with self._lock:
                self._error = self._error or error
                self._close()

    def _work(self, solver: core.TorusSolver, *, leading: bool) -> None:
        while True:
            with self._lock:
                while not self._queue and not self._closed and (self._unfinished or not leading):
                    self._changed.wait(0.1)
                if self._closed or not self._queue:
                    return
                _, _, job, then = heapq.heappop(self._queue)
            if leading and len(self._solvers) < min(self.threads, self._unfinished):
                self._recruit()
            result = job(solver)
            with self._lock:
                if not self._closed:
                    then(result)
                self._unfinished -= 1
                if not self._unfinished:
                    self._changed.notify_all()
            if leading:
                self._tick()
