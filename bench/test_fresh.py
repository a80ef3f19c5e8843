"""Cold start, build time and peak memory, each in new processes."""

import pytest

import fbifast as fb

from . import fresh
from .baselines import error
from .baselines.settings import CASES, ROD_ORDER_10
from .results import Target


def least(*measurements, rounds=3):
    turns = [[fresh.in_new_process(*measurement) for measurement in measurements] for _ in range(rounds)]
    return map(min, zip(*turns, strict=True))


def test_first_solve(results, tmp_path):
    case, saved = CASES["pendulum_order_4"], str(tmp_path / "pendulum.npz")
    ours, symbolic, fourier = least((fresh.first_solve, saved), (fresh.symbolic_setup,), (fresh.first_fourier_solve,))
    assert error(case.workload, fb.load(saved).state, annuli=case.fbifast["annuli"]) <= case.target
    results.at_least(1, "Pendulum, empty cache: symbolic set-up at order 4 / fbifast's first solve", symbolic, ours)
    results.row(
        "cold",
        title="Pendulum, first solve with an empty cache",
        seconds={"fbifast": ours, "fourier": fourier},
    )


def test_code_generation_and_compile(results):
    large, small = least((fresh.rod_build, 1000), (fresh.rod_build, 100))
    results.at_most(12, "Rod, code generation and compile: n = 1000 / n = 100", large, small)


@pytest.mark.parametrize(("title", "shuffled"), [("Rod", False), ("Shuffled rod", True)])
def test_peak_memory(results, title, shuffled):
    peak = fresh.in_new_process(fresh.rod_peak_bytes, 1000, shuffled, ROD_ORDER_10)
    assert peak > 8 * 1000 * 20 * 11 * 24, "less than the solution's own tables"
    measure = f"{title}, 20 annuli, order 10, n = 1000: peak memory"
    results.targets.append(Target(measure, peak, "≤", 1e9, "whole process", unit="B"))
