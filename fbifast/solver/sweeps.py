"""Solves one problem for many parameter values, on any executor."""

from __future__ import annotations

import json
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from ..checks.limits import out_of_reach
from ..checks.names import quote
from ..errors import AccuracyWarning, ProblemError
from ..problem.problem import Problem
from ..solution.representation import Representation
from ..solution.solution import Solution, representation_of
from .dispatch import solve
from .options import Request, check_options
from .torus.crew import usable_cores

# If this many fresh worker processes die in a row, the fault is not in the values.
_MOST_DEATHS = 3
_unpacking = threading.Lock()


class _Shipment:
    """A problem on its way to the workers. Each process parses it once, however often it arrives."""

    def __init__(self, problem: Problem, *, remote: bool = False) -> None:
        self.problem, self.remote = problem, remote

    @cached_property
    def _text(self) -> str:
        return json.dumps(self.problem.to_dict())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._text,)


@lru_cache(maxsize=8)
def _parse(text: str) -> Problem:
    return Problem.from_dict(json.loads(text))


def _unpack(text: str) -> _Shipment:
    with _unpacking:
        return _Shipment(_parse(text), remote=True)


class _Outcome(NamedTuple):
    """A solution without its problem, which the caller has and need not parse again."""

    representation: Representation
    remote: bool


def _solve_one(shipment: _Shipment, parameters: dict[str, float], options: Request) -> _Outcome:
    solution = solve(shipment.problem.with_parameters(parameters), **options._asdict())
    return _Outcome(representation_of(solution), shipment.remote)


def _variants(problem: Problem, values: Any) -> list[Problem | ProblemError]:
    """The problem at each set of values, or what is wrong with that set."""
    expected = 'values must be a list of mappings from parameter names to values, such as [{"a": 1}, {"a": 2}]'
    if isinstance(values, Mapping | str | bytes) or not isinstance(values, Iterable):
        raise ProblemError(f"{expected}, not {quote(values)}")
    values = list(values)
    mappings = [entry for entry in values if isinstance(entry, Mapping)]
    if values and not mappings:
        raise ProblemError(f"{expected}, but its first entry is {quote(values[0])}")
    if mappings:
        # A name that is wrong in every entry is raised here.
        problem.with_parameters({name: 1 for name in mappings[0] if all(name in other for other in mappings)})

    def variant(entry: Any) -> Problem | ProblemError:
        if not isinstance(entry, Mapping):
            return ProblemError(f"{expected}, but this entry is {quote(entry)}")
        try:
            return problem.with_parameters(entry)
        except ProblemError as error:
            return error

    return [variant(entry) for entry in values]


def _failed(error: Exception) -> Future[_Outcome]:
    future: Future[_Outcome] = Future()
    future.set_exception(error)
    return future


def _failure(future: Future[_Outcome]) -> BaseException | None:
    """Wait for a task, and return what ended it if it did not succeed."""
    try:
        return future.exception()
    except CancelledError as error:
        return error


class _Sweep:
    """The tasks of one call, by position in the list of values."""

    def __init__(self, problem: Problem, variants: Sequence[Problem | ProblemError], options: Request) -> None:
        self.shipment, self.variants, self.options = _Shipment(problem), variants, options
        self.futures: dict[int, Future[_Outcome]] = {}

    def submit(self, executor: Executor, index: int) -> None:
        variant = self.variants[index]
        if isinstance(variant, ProblemError):
            self.futures[index] = _failed(variant)
            return
        try:
            self.futures[index] = executor.submit(_solve_one, self.shipment, dict(variant.parameters), self.options)
        except BrokenExecutor as error:
            self.futures[index] = _failed(error)

    def run(self, executor: Executor) -> None:
        for index in range(len(self.variants)):
            self.submit(executor, index)
        lost = [index for index, future in self.futures.items() if isinstance(_failure(future), BrokenProcessPool)]
        if lost:
            self.rerun(lost, getattr(executor, "_mp_context", None))

    def rerun(self, lost: list[int], context: Any) -> None:
        """A dead worker fails all unfinished tasks of a process pool. Run singly, only the culprit does."""
        deaths = 0
        while lost and deaths < _MOST_DEATHS:
            pool = ProcessPoolExecutor(1, mp_context=context)
            try:
                while lost:
                    index = lost.pop(0)
                    self.submit(pool, index)
                    if isinstance(_failure(self.futures[index]), BrokenProcessPool):
                        deaths += 1
                        break
                    deaths = 0
            finally:
                pool.shutdown(wait=False, cancel_futures=True)

    def cancel(self) -> None:
        for future in self.futures.values():
            if not future.done():
                future.cancel()

    def result(self, index: int) -> Any:
        """A finished task's solution or exception."""
        future, variant = self.futures[index], self.variants[index]
        if isinstance(variant, ProblemError):
            return variant
        return _failure(future) or Solution(variant, future.result().representation)

    def finished(self) -> list[Any]:
        """The results so far, with None for the rest."""
        done = {index for index, future in self.futures.items() if future.done() and not future.cancelled()}
        return [self.result(index) if index in done else None for index in range(len(self.variants))]

    def repeat_remote_warnings(self) -> None:
        """Another process warns on its own terminal, where the caller may never look."""
        tol = self.options.tol
        for index, future in self.futures.items():
            if tol and not _failure(future) and future.result().remote:
                reached = future.result().representation.error_estimate
                if reached > tol:
                    warnings.warn(f"values[{index}]: {out_of_reach(tol, reached)}", AccuracyWarning, stacklevel=3)


def sweep(
    problem: Problem,
    values: Iterable[Mapping[Any, Any]],
    *,
    executor: Executor | None = None,
    radius: float | Mapping[Any, float] | None = None,
    ranges: Mapping[Any, tuple[float, float]] | None = None,
    tol: float | None = None,
    annuli: int | None = None,
    order: int | None = None,
    nodes: int | None = None,
) -> list[Solution | Exception]:
    """Solve `problem` once for each set of parameter values.

    Args:
        problem: A `CenterManifoldProblem` or a `RegulatorProblem`.
        values: Mappings from parameter names to values. What one omits keeps the problem's value.
        executor: Any `concurrent.futures` executor, which is left open. The default is one thread per core.
        radius, ranges, tol, annuli, order, nodes: As for `solve`.

    Returns:
        For each entry of `values`, in order, its `Solution` or the exception that prevented one.

    Raises:
        ProblemError: An option is malformed, or every entry has the same unknown name.
        KeyboardInterrupt: On Ctrl-C; `.partial` holds the list so far, with None for what is unfinished.

    Example:
        >>> import fbifast as fb
        >>> exo = fb.Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])
        >>> lag = fb.CenterManifoldProblem(["z"], ["-k*z + w1"], exo, parameters={"k": 1})
        >>> [type(result).__name__ for result in fb.sweep(lag, [{"k": 2}, {"k": None}], radius=1.0)]
        ['Solution', 'ProblemError']
    """
    if executor is not None and hasattr(executor, "get_executor"):
        # A dask client has `submit` too, but its futures follow another protocol.
        executor = executor.get_executor()
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ProblemError(f"executor must be a concurrent.futures executor, not {quote(executor)}")
    options = check_options(problem, radius, tol, annuli, order, nodes, ranges)
    tasks = _Sweep(problem, _variants(problem, values), options)
    workers = ThreadPoolExecutor(usable_cores(), "fbifast") if executor is None else executor
    try:
        tasks.run(workers)
    except KeyboardInterrupt as interrupt:
        tasks.cancel()
        interrupt.partial = tasks.finished()  # type: ignore[attr-defined]
        interrupt.add_note("The finished results are in this exception's .partial: sys.last_value.partial")
        raise
    finally:
        tasks.cancel()
        if executor is None:
            workers.shutdown(wait=False)
    tasks.repeat_remote_warnings()
    return [tasks.result(index) for index in range(len(tasks.variants))]
