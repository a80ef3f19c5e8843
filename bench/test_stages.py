"""The profile of a few typical solves."""

from . import workloads
from .baselines.settings import CASES, ROD_ORDER_10
from .contender import contender
from .stages import cprofile_shares, perf_shares
from .timing import prepared

SOLVES = {
    "Pendulum, order 4": (workloads.pendulum(), CASES["pendulum_order_4"].fbifast),
    "Pendulum, `tol=1e-8`": (workloads.pendulum(), {"tol": 1e-8}),
    "Rod, n = 100": (workloads.rod(100), CASES["rod_100"].fbifast),
    "Rod, n = 1000, order 10": (workloads.rod(1000), ROD_ORDER_10),
    "Chain": (workloads.chain(10), CASES["chain_10"].fbifast),
    "Dense": (workloads.dense(50), CASES["dense_50"].fbifast),
}


def warm(workload, settings):
    solve = prepared(contender(workload), settings)
    solve()
    return solve


def test_profile(results):
    solves = {title: warm(*solve) for title, solve in SOLVES.items()}
    tool, profiles = "perf", {title: perf_shares(solve) for title, solve in solves.items()}
    if not all(profiles.values()):
        tool, profiles = "cProfile", {title: cprofile_shares(solve) for title, solve in solves.items()}
    assert profiles["Dense"]["Python"] < 0.5, "the core's time was not recognised"
    for title, shares in profiles.items():
        results.row("profile", title=title, tool=tool, shares=shares)


def test_the_coarse_profile_finds_the_core():
    assert cprofile_shares(warm(*SOLVES["Rod, n = 100"]))["Core: annuli"] > 0.5
