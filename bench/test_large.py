"""How `solve(tol=…)` grows on the largest problems."""

import pytest

from . import fresh, workloads
from .contender import contender
from .results import Target
from .timing import prepared

GROWTH = {
    "Rod": (workloads.rod, (10, 100, 1000, 10_000), 1e-8, 12),
    "Plate": (workloads.plate, (20, 63), 1e-6, 20),
}


@pytest.mark.benchmark(group="scaling")
@pytest.mark.parametrize("title", GROWTH)
def test_ten_times_the_states(race, results, title):
    make, sizes, tol, limit = GROWTH[title]
    solvers = {len(ours.problem.states): ours for ours in (contender(make(size)) for size in sizes)}
    assert max(ours.error(tol=tol) for ours in solvers.values()) <= tol

    seconds = race({n: prepared(ours, {"tol": tol}) for n, ours in solvers.items()}, rounds=6)

    small, large = list(seconds)[-2:]
    results.row("growth", title=title, tol=tol, states=list(seconds), seconds=list(seconds.values()))
    results.at_most(limit, f"{title}, `tol`: {large} states / {small}", seconds[large], seconds[small])


def test_peak_memory_of_ten_thousand_states(results):
    peak = fresh.in_new_process(fresh.rod_peak_bytes, 10_000, False, {"tol": 1e-8})
    assert peak > 8 * 10_000 * 24 * 10, "less than the solution's own tables"
    results.targets.append(Target("Rod, 10000 states, `tol`: peak memory", peak, "≤", 6e8, "whole process", unit="B"))
