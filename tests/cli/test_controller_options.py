from pathlib import Path

import numpy as np
import pytest
from command_line import read_table
from scipy.linalg import solve_continuous_are

import fbifast as fb
from fbifast.cli.report import Exit
from fbifast.problem.toml_file import problem_to_toml

CART = "simulate cart.npz --Q 4 --w0 1.2,0"


@pytest.mark.parametrize("weights", ["--Q x1=100,x3=5", "--Q x3=5 --Q x1=10^2", "--Q x1=100 x3=5"])
def test_weights_go_by_name(run, weights):
    a, b = np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 30, 0]]), np.array([[0], [1], [0], [-3]])
    expected = -b.T @ solve_continuous_are(a, b, np.diag([100, 1, 5, 1]), 2) / 2
    np.testing.assert_allclose(run(f"export cart.npz {weights} --R u=2 -o cart.c --json").json["gain"], expected)


@pytest.mark.parametrize("line", ["export cart.npz -o cart.c", "simulate cart.npz --t-end 1"])
def test_the_design_is_printed(run, cart, line):
    controller, out = fb.Controller.lqr(cart), run(line).out
    assert "Q = 1, R = 1" in out and f"{controller.gain[0, 2]:.6g}" in out
    assert f"largest exponent  {controller.largest_exponent:.4g}" in out
    assert "Q = diag(1, 1, 7, 1)" in run(f"{line} --Q x3=7").out


def test_the_summary_sees_between_the_reported_times(run):
    line = "simulate cart.npz --x0 x3=0.2 --w0 0,0 --t-end 20 --rtol 1e-7"
    errors = abs(read_table(run(f"{line} --points 4001 -o -").out)[1][:, -1])
    few = run(f"{line} --points 3 --json").json
    assert few["largest_error"] == pytest.approx(errors.max(), rel=0.01) and few["points"] == 3
    assert few["largest_error"] > 100 * errors[::2000].max()


def test_an_unstable_domain_is_reported_and_scheduling_cures_it(run):
    run("solve cart.toml --radius 5 --tol 1e-4 -o wide.npz")
    constant = run("export wide.npz --Q 4 -o wide.c --json").json
    assert constant["largest_exponent"] > 0 and "--scheduled" in constant["warnings"][0]
    scheduled = run("simulate wide.npz --Q 4 --scheduled --t-end 0.1 --json").json
    assert scheduled["largest_exponent"] < 0 and not scheduled["warnings"]


def test_an_internal_model_removes_the_error_of_a_wrong_plant(run, cart):
    line = f"{CART} --dt 0.01 --measured x1,x3 --measured 'w1, w2' --t-end 250 --json"
    Path("long.toml").write_text(problem_to_toml(cart.problem.with_parameters(l=0.36)))
    without = run(f"{line} --set l=0.36").json
    assert without["measured"] == ["x1", "x3", "w1", "w2"] and without["final_error"] > 1e-3
    assert run(f"{line} --plant long.toml --harmonics 5").json["final_error"] < 1e-6


def test_an_observer_starts_from_the_guess(run):
    line = f"{CART} --dt 0.01 --measured 'x1 - w1, x3' --t-end 150 --json"
    guessed = run(f"{line} --w-guess 1.08,0").json
    assert guessed["largest_input"] != run(f"{line} --t-end 10").json["largest_input"]
    assert guessed["final_error"] < 2e-4


@pytest.mark.parametrize("limits", ["u=-3:4", "-3,4", "'u=(-3, 4)'", "u=-3..2*2"])
def test_limits_clip_the_input(run, limits):
    result = run(f"simulate cart.npz --dt 0.01 --w0 0,0 --x0 x3=0.2 --limits {limits} --t-end 5 --json").json
    assert (result["limits"], result["largest_input"]) == ({"u": [-3, 4]}, [4]) and result["saturated"] > 0


@pytest.mark.parametrize("noise", ["1e-3 --dt 0.01", "x1=1e-3,x3=1e-4"])
def test_noise_follows_its_seed(run, noise):
    first, again, other = (run(f"{CART} --noise {noise} --seed {seed} --t-end 1 -o -") for seed in (1, 1, 2))
    assert first.code == 0 and first == again != other


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--harmonics 3", Exit.USAGE, "give --dt too"),
        ("--w-guess 1,0", Exit.USAGE, "--w-guess is for a sampled"),
        ("--gain 2,3.6,33,6.3 --dt 0.01", Exit.USAGE, "take no --gain"),
        ("--dt 5", Exit.BAD_INPUT, "too long"),
        ("--dt 0.01 --limits u=20", Exit.BAD_INPUT, "NAME=LOW:HIGH"),
        ("--dt 0.01 --limits v=-1:1", Exit.BAD_INPUT, "unknown name 'v'"),
        ("--dt 0.01 --measured x3", Exit.BAD_INPUT, "detect"),
        ("--Q x9=1", Exit.BAD_INPUT, "unknown name 'x9'"),
        ("--Q x1=1 --Q x1=2", Exit.BAD_INPUT, "twice"),
    ],
)
def test_a_bad_design_is_explained(run, options, code, message):
    result = run(f"simulate cart.npz {options}")
    assert result.code == code and message in result.err
