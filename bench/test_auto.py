"""`solve(tol=…)` on the whole disc against AUTO-07p on some of its orbits, at equal measured error."""

import pytest

from .baselines import auto
from .baselines.settings import AUTO
from .contender import contender
from .timing import calls_per_turn, mean_seconds, prepared

TOL = 1e-8
TARGETS = {"Pendulum": 8, "Rod, 20 states": 100}


@pytest.mark.skipif(not auto.is_installed(), reason="needs Debian's auto-07p and gfortran")
@pytest.mark.parametrize("title", AUTO)
def test_against_auto(results, tmp_path, title):
    workload, *runs = AUTO[title]
    ours, rival = contender(workload), auto.Auto(workload, tmp_path)
    errors = [rival.error(rival.solve(**constants)) for constants in runs]
    assert max(ours.error(tol=TOL), *errors) <= TOL
    solve = prepared(ours, {"tol": TOL})
    calls = calls_per_turn(solve)

    turns = [[mean_seconds(solve, calls), *(rival.solve(**constants).seconds for constants in runs)] for _ in range(8)]

    quick, ten, outermost = map(min, zip(*turns, strict=True))
    results.row("auto", title=title, fbifast=quick, ten=ten, outermost=outermost)
    results.at_least(TARGETS[title], f"{title}, `tol`: AUTO-07p through ten orbits / fbifast", ten, quick)
