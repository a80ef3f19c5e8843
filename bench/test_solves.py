"""Warm solves against both baselines, and `tol` against the best fixed setting, at equal measured error."""

import pytest

from . import workloads
from .baselines import BvpBaseline, FourierBaseline
from .baselines.settings import CASES, PENDULUM_BY_ERROR, UNTUNED
from .baselines.tuning import measure_error
from .contender import contender
from .results import METHODS
from .timing import least_seconds, prepared

TARGETS = {
    "pendulum_order_4": {"bvp": 300, "fourier": 10},
    "pendulum": {"bvp": 300},
    "egg_carton": {"bvp": 300},
    "volcano": {"bvp": 300},
    "rod_100": {"bvp": 300},
    "dense_50": {"bvp": 30},
}
UNTUNED_TARGETS = {
    "chain": {"fourier": 10, "gmres": 10},
    "dense": {"fourier": 10, "gmres": 10},
    "rod_100": {"fourier": 4, "gmres": 4},
    "rod_1000": {"fourier": 4, "gmres": 4},
    "plate_63": {"gmres": 4},
}
EXAMPLES = {
    "Pendulum": workloads.pendulum(),
    "Egg carton": workloads.egg_carton(),
    "Volcano": workloads.volcano(),
}
# Errors below the first are rounding. The second serves if no fixed setting gets that far.
ERROR_FLOORS = (1e-13, 1e-12)


def contest(race, results, table, case, targets):
    ours = contender(case.workload)
    sides, errors = {"fbifast": prepared(ours, case.fbifast)}, {"fbifast": ours.error(**case.fbifast)}
    settings = {"fbifast": case.fbifast}
    for method in case.rivals:
        baseline, arguments = case.prepare(method)
        sides[method], errors[method] = prepared(baseline, arguments), measure_error(baseline, arguments)
        settings[method] = {key: value for key, value in getattr(case, method).items() if key != "patches"}
    assert max(errors.values()) <= case.target, errors

    seconds = race(sides, rounds=6, slow=["bvp"], slow_rounds=1) if case.workload.matrices else race(sides, rounds=10)

    timed = len(case.bvp["patches"]) if case.bvp and "patches" in case.bvp else None
    if timed:
        seconds["bvp"] *= case.bvp["annuli"] / timed
    results.row(
        table, title=case.title, bound=case.target, seconds=seconds, errors=errors, settings=settings, timed=timed
    )
    for method, limit in targets.items():
        rival = METHODS[method] + (" (extrapolated)" if timed and method == "bvp" else "")
        title = case.title + ", `tol`" * ("tol" in case.fbifast)
        results.at_least(limit, f"{title}: {rival} / fbifast", seconds[method], seconds["fbifast"])


@pytest.mark.benchmark(group="tol against the rivals")
@pytest.mark.parametrize("name", UNTUNED)
def test_tol_against_each_rival_at_its_best(race, results, name):
    contest(race, results, "untuned", UNTUNED[name], UNTUNED_TARGETS.get(name, {}))


@pytest.mark.benchmark(group="warm solve")
@pytest.mark.parametrize("name", CASES)
def test_fixed_settings_against_the_baselines(race, results, name):
    contest(race, results, "solves", CASES[name], TARGETS.get(name, {}))


@pytest.mark.benchmark(group="tol mode")
@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("title", EXAMPLES)
def test_tol_against_the_best_fixed_setting(race, results, title, tol):
    ours = contender(EXAMPLES[title])
    reached = ours.error(tol=tol)
    assert reached <= tol
    # The error that `tol` reaches moves with the solver, so its rival is found afresh.
    finalists = next(filter(None, (ours.search(max(reached, floor)) for floor in ERROR_FLOORS)))[:3]
    fixed = {str(trial.settings): prepared(ours, trial.settings) for trial in finalists}

    seconds = race({"tol": prepared(ours, {"tol": tol}), **fixed}, rounds=8)

    best = min(finalists, key=lambda trial: seconds[str(trial.settings)])
    results.row("tol", title=title, tol=tol, error=reached, settings=best.settings, fixed_error=best.error)
    measure = f"{title}: `tol={tol:.0e}` / best fixed setting".replace("e-0", "e-")
    results.at_most(2, measure, seconds["tol"], seconds[str(best.settings)])


def test_work_against_precision(results):
    workload = workloads.pendulum()
    ours, fourier, bvp = contender(workload), FourierBaseline(workload), BvpBaseline(workload)
    points = [("taylor", ours, {"degree": degree}, None) for degree in (1, 3, 5, 7, 11, 21, 31)]
    for bound, case in PENDULUM_BY_ERROR.items():
        points += [
            ("tol", ours, {"tol": bound}, bound),
            ("fixed", ours, ours.search(bound)[0].settings, bound),
            ("fourier", fourier, case["fourier"], bound),
            ("bvp", bvp, case["bvp"], bound),
        ]
    errors = [ours.error(**s) if solver is ours else measure_error(solver, s) for _, solver, s, _ in points]
    for (method, _, _, bound), reached in zip(points, errors, strict=True):
        assert bound is None or reached <= bound, method

    seconds = least_seconds({str(i): prepared(*point[1:3]) for i, point in enumerate(points)}, rounds=5)

    for (method, _, settings, _), reached, time in zip(points, errors, seconds.values(), strict=True):
        results.row("precision", method=method, settings=settings, error=reached, seconds=time)
