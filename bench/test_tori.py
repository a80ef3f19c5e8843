"""`solve` for several oscillators and constants."""

import json
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

import fbifast as fb
from fbifast.solution.solution import domain_of, unknowns

from .baselines.harmonic_balance import TwoTones
from .results import Target
from .timing import least_seconds

CASES = json.loads((Path(__file__).parents[1] / "tests" / "data" / "signals.json").read_text())


@cache
def solver(name):
    case = CASES[name]
    parts = {key: case[key] for key in ("states", "inputs", "dynamics", "errors")}
    problem = fb.RegulatorProblem(**parts, exosystem=fb.Exosystem(**case["exosystem"]))
    return partial(fb.solve, problem, radius=case["radius"], ranges=case.get("ranges"))


def relative_error(values, exact):
    return (np.abs(values - exact) / np.abs(exact).max(axis=0)).max()


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    monkeypatch.setenv("FBIFAST_THREADS", "1")


@pytest.mark.parametrize("name", CASES)
def test_the_true_error_is_within_tol(results, name):
    exact, ratios = np.array(CASES[name]["values"]), []
    for tol in 10.0 ** -np.arange(4, 10):
        solve = partial(solver(name), tol=tol)
        error = relative_error(unknowns(solve(), CASES[name]["w"]), exact)
        results.row("tori", case=name, tol=tol, error=error, seconds=least_seconds({name: solve}, rounds=1)[name])
        ratios.append(error / tol)
    assert max(ratios) <= 1
    results.targets.append(Target(f"`{name}`: true error over `tol`", max(ratios), "≤", 1, "worst from 1e-4 to 1e-9"))


def coarsest_rival(error, w, exact, reduced):
    """The settings from which no one can be lowered without exceeding `error`."""
    radii = tuple(CASES["cart_two_tones"]["radius"].values())

    def rival(sizes):
        return partial(
            TwoTones, radii, rings=sizes[:2], nodes=sizes[2:4], newton_tol=10.0 ** -sizes[4], reduced=reduced
        )

    sizes = [8, 8, 28, 28, 12]
    assert relative_error(rival(sizes)().evaluate(w), exact) <= error
    for which, step in [(4, 1), (0, 1), (1, 1), (2, 2), (3, 2)] * 6:
        trial = [size - step * (i == which) for i, size in enumerate(sizes)]
        sizes = trial if relative_error(rival(trial)().evaluate(w), exact) <= error else sizes
    return rival(sizes)


@pytest.mark.benchmark(group="cart, two tones")
def test_two_tones_against_harmonic_balance(race, results):
    solve = partial(solver("cart_two_tones"), tol=1e-8)
    finest = solver("cart_two_tones")(tol=1e-11)
    w = domain_of(finest).points(300)
    exact = unknowns(finest, w)
    error = relative_error(unknowns(solve(), w), exact)
    rivals = {name: coarsest_rival(error, w, exact, name == "reduced") for name in ("general", "reduced")}
    seconds = race({"fbifast": solve, **rivals}, rounds=10)
    measure = "`cart_two_tones` at 1e-8, over harmonic balance in NumPy"
    results.at_least(15, measure, seconds["general"], seconds["fbifast"])
    results.at_least(15, f"{measure} that is reduced by hand to one equation", seconds["reduced"], seconds["fbifast"])


def test_two_tones_are_small_and_quick_to_evaluate(results, tmp_path):
    solution, planar = solver("cart_two_tones")(tol=1e-8), fb.solve(fb.examples.cart_pendulum(), radius=2.5)
    solution.save(tmp_path / "cart.npz")
    size = (tmp_path / "cart.npz").stat().st_size
    results.targets.append(Target("`cart_two_tones` at 1e-8: the file", size, "≤", 500e3, "with its problem", "B"))
    w = np.array([1.0, 0.5, 0.2, 0.3])
    seconds = least_seconds({"tori": partial(solution.state, w), "planar": partial(planar.state, w[:2])}, rounds=5)
    results.at_most(20, "`cart_two_tones` at 1e-8: one point, over a planar one", seconds["tori"], seconds["planar"])


@pytest.mark.parametrize("name", ["cart_two_tones", "cart_frequency_and_wind"])
def test_two_threads(results, monkeypatch, name):
    def solve(threads):
        monkeypatch.setenv("FBIFAST_THREADS", threads)
        return solver(name)(tol=1e-8)

    np.testing.assert_array_equal(*(unknowns(solve(threads), CASES[name]["w"]) for threads in "12"))
    seconds = least_seconds({threads: partial(solve, threads) for threads in "12"}, rounds=8)
    results.at_least(1.6, f"`{name}` at 1e-8: two threads", seconds["1"], seconds["2"])


def rod(n):
    """The rod of `workloads`, with two tones at its end."""
    z = ["(w1 + w3)", *(f"z{i}" for i in range(n)), "0"]
    rates = [f"{(n + 1) ** 2 / 10}*({a} - 2*{b} + {c}) - {b} - {b}^3" for a, b, c in zip(z, z[1:], z[2:], strict=False)]
    problem = fb.CenterManifoldProblem(z[1:-1], rates, fb.Exosystem(**CASES["cart_two_tones"]["exosystem"]))
    return partial(fb.solve, problem, radius={"w1": 0.7, "w3": 0.3}, tol=1e-6)


def test_ten_times_the_states(results):
    sides = {"small": rod(30), "large": rod(300)}
    assert all(solve().error_estimate <= 1e-6 for solve in sides.values())
    seconds = least_seconds(sides, rounds=3)
    results.at_most(15, "Rod driven by two tones, n = 300 over n = 30", seconds["large"], seconds["small"])
