"""Timing that a noisy machine disturbs little: the sides take turns, and each keeps its best turn."""

from collections.abc import Callable, Mapping
from functools import partial
from math import ceil
from time import perf_counter
from typing import Any

Side = Callable[[], object]

# A turn repeats a quick call for this long. The best single call would catch lulls that a slow rival cannot.
TURN_SECONDS = 0.05


def prepared(solver: Any, settings: Mapping[str, Any]) -> Side:
    """One warm solve."""
    return partial(solver.solve, **settings)


def mean_seconds(side: Side, calls: int = 1) -> float:
    start = perf_counter()
    for _ in range(calls):
        side()
    return (perf_counter() - start) / calls


def calls_per_turn(side: Side, turn: float = TURN_SECONDS) -> int:
    """Calls the side once to find out."""
    return max(1, ceil(turn / mean_seconds(side)))


def least_seconds(sides: Mapping[str, Side], *, rounds: int, turn: float = TURN_SECONDS) -> dict[str, float]:
    """The time of one call of each side, in its best turn."""
    calls = {name: calls_per_turn(side, turn) for name, side in sides.items()}
    turns = [{name: mean_seconds(side, calls[name]) for name, side in sides.items()} for _ in range(rounds)]
    return {name: min(seconds[name] for seconds in turns) for name in sides}
