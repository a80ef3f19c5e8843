"""Evaluation against a spline of the same error, and two threads against one."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import fbifast as fb

from . import workloads
from .baselines import truth
from .baselines.spline import DEGREES, coarsest_spline
from .contender import contender
from .timing import calls_per_turn, least_seconds, prepared

SOLUTIONS = {
    "Pendulum, 40 annuli, order 4": (workloads.pendulum(), {"annuli": 40, "order": 4}),
    "Pendulum, `tol=1e-8`": (workloads.pendulum(), {"tol": 1e-8}),
    "Egg carton, `tol=1e-4`": (workloads.egg_carton(), {"tol": 1e-4}),
}
SOLVES = {
    "pendulum, `tol=1e-8`": (workloads.pendulum(), {"tol": 1e-8}),
    "pendulum": (workloads.pendulum(), {"annuli": 40, "order": 4}),
    "rod, n = 30": (workloads.rod(30), {"annuli": 20, "order": 4}),
    "rod, n = 100": (workloads.rod(100), {"annuli": 20, "order": 10}),
}
SINGLE_POINTS = 1000


def random_points(solution, count):
    """Uniform over the domain, in no order."""
    extent = np.abs(solution.boundaries()[-1]).max(axis=0)
    w = np.random.default_rng(0).uniform(-extent, extent, (2 * count, 2))
    w = w[solution.contains(w)][:count]
    assert len(w) == count
    return w


def one_by_one(function, points):
    for point in points:
        function(point)


@pytest.mark.benchmark(group="a million points")
@pytest.mark.parametrize("title", SOLUTIONS)
def test_evaluation_against_a_spline(race, results, title):
    workload, settings = SOLUTIONS[title]
    ours = contender(workload)
    solution, reached = ours.solve(**settings), ours.error(**settings)
    # A polar grid covers a disc, which may stick out of the domain.
    reach = 1.001 * np.linalg.norm(solution.boundaries()[-1], axis=-1).max()
    source = workload.exact or fb.solve(ours.problem, radius=1.001 * reach, tol=1e-12).state
    w = random_points(solution, 1_000_000)
    fits = (coarsest_spline(source, reach, w[-20_000:], degree=degree, target=reached) for degree in DEGREES)
    errors = dict(filter(None, fits))
    trial = least_seconds({s: partial(s.state, w[:20_000]) for s in errors}, rounds=5)
    spline, points = min(trial, key=trial.get), list(w[:SINGLE_POINTS])
    scale = np.abs(truth(workload).state).max(axis=(0, 1))
    for each in errors:
        assert np.all(np.abs(each.state(w[:20_000]) - solution.state(w[:20_000])) <= 4 * reached * scale)
    assert np.array(spline.one_state(w[0])) == pytest.approx(spline.state(w[0]), abs=1e-13)

    many = race({"fbifast": partial(solution.state, w), "spline": partial(spline.state, w)}, rounds=3)
    singles = {"fbifast": solution.state} | {s: s.one_state for s in errors}
    one = least_seconds({name: partial(one_by_one, f, points) for name, f in singles.items()}, rounds=8)

    results.row(
        "splines",
        title=title,
        error=reached,
        degree=spline.degree,
        shape=spline.shape,
        spline_error=errors[spline],
    )
    results.at_least(3, f"{title}, a million points: spline / fbifast", many["spline"], many["fbifast"])
    quickest = min(one[s] for s in errors)
    results.at_least(
        3, f"{title}, one point: spline / fbifast", quickest / SINGLE_POINTS, one["fbifast"] / SINGLE_POINTS
    )


def on_threads(race, jobs, values):
    """Seconds for all the jobs on one thread and on two, whose `values` must agree bit for bit."""
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        sides = {
            name: lambda pool=pool: [future.result() for future in [pool.submit(job) for job in jobs]]
            for name, pool in (("two", two), ("one", one))
        }
        together, alone = ([values(outcome).tobytes() for outcome in side()] for side in sides.values())
        assert together == alone
        seconds = race(sides, rounds=10)
    return seconds["one"], seconds["two"]


@pytest.mark.benchmark(group="two threads")
@pytest.mark.parametrize("title", SOLVES)
def test_solves_on_two_threads(race, results, title):
    workload, settings = SOLVES[title]
    ours = contender(workload)
    assert ours.error(**settings) <= 1e-8
    job, w = prepared(ours, settings), truth(workload).w
    jobs = [job] * 2 * max(2, calls_per_turn(job, 0.15))
    one, two = on_threads(race, jobs, lambda solution: solution.state(w))
    results.at_least(1.8, f"Independent solves, {title}: one thread / two", one / len(jobs), two / len(jobs))


@pytest.mark.benchmark(group="two threads")
def test_points_on_two_threads(race, results):
    solution = contender(workloads.pendulum()).solve(annuli=40, order=4)
    jobs = [partial(solution.state, batch) for batch in np.split(random_points(solution, 2_000_000), 8)]
    results.at_least(1.7, "Two million points in 8 batches: one thread / two", *on_threads(race, jobs, np.asarray))
