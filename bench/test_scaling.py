"""How the time grows with the states, the order and the nodes."""

import pytest

from . import workloads
from .baselines.settings import ROD_ORDER_10
from .contender import contender
from .timing import prepared

PROBLEMS = {
    "Pendulum, 40 annuli": (workloads.pendulum(), 40, 96),
    "Rod, n = 100": (workloads.rod(100), 20, 40),
}


@pytest.mark.benchmark(group="scaling")
def test_states(race, results):
    sides = {}
    for n in (100, 1000):
        for method, shuffled in (("fbifast", False), ("shuffled", True)):
            ours = contender(workloads.rod(n, shuffled=shuffled))
            assert ours.error(**ROD_ORDER_10) <= 1e-10
            sides[f"{method} {n}"] = prepared(ours, ROD_ORDER_10)

    seconds = race(sides, rounds=4)

    for method, title in (("fbifast", "Rod"), ("shuffled", "Shuffled rod")):
        measure = f"{title}, 20 annuli, order 10: n = 1000 / n = 100"
        results.at_most(15, measure, seconds[f"{method} 1000"], seconds[f"{method} 100"])


def sweep(race, results, title, option, values, **fixed):
    workload, annuli, _ = PROBLEMS[title]
    ours = contender(workload)
    settings = {value: {"annuli": annuli, option: value, **fixed} for value in values}
    assert max(ours.error(**each) for each in settings.values()) <= 1e-8
    seconds = race({value: prepared(ours, each) for value, each in settings.items()}, rounds=6)
    results.row(option, title=title, values=list(seconds), seconds=list(seconds.values()))
    return seconds


@pytest.mark.benchmark(group="scaling")
@pytest.mark.parametrize("title", PROBLEMS)
def test_order(race, results, title):
    nodes = PROBLEMS[title][2]
    seconds = sweep(race, results, title, "order", (5, 10, 20, 40), nodes=nodes)
    results.at_most(4, f"{title}, {nodes} nodes: order 20 / order 10", seconds[20], seconds[10])


@pytest.mark.benchmark(group="scaling")
@pytest.mark.parametrize("title", PROBLEMS)
def test_nodes(race, results, title):
    few = PROBLEMS[title][2]
    seconds = sweep(race, results, title, "nodes", (few, 2 * few, 4 * few, 10 * few), order=4)
    results.at_most(12, f"{title}, order 4: {10 * few} nodes / {few} nodes", seconds[10 * few], seconds[few])
