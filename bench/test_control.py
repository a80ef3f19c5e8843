"""Sampled runs beside a NumPy loop, the default method for stiff loops, and gains for large plants."""

from functools import partial

import numpy as np
import pytest

import fbifast as fb

from .baselines.sampled_loop import run_cart
from .timing import least_seconds, mean_seconds

CIRCLE = fb.Exosystem(["w1", "w2"], ["w2", "-w1"])
SAMPLES = 20_001


def test_sampled_run(results):
    solution = fb.solve(fb.examples.cart_pendulum(), radius=2.0, tol=1e-9)
    digital = fb.SampledController(solution, dt=0.01, Q=4, R=1, measured=["x1 - w1", "x3"], harmonics=5)
    start = np.array([-0.25, 0, 0.26, 0, 1.2, 0])
    ours = partial(fb.simulate, digital, x0=start[:4], w0=start[4:], t_end=0.01 * (SAMPLES - 1))
    run = ours()
    np.testing.assert_allclose(np.hstack([run.x, run.w])[:1000], run_cart(digital, start, 1000), atol=1e-7)
    seconds = least_seconds({"ours": ours, "loop": partial(run_cart, digital, start, SAMPLES)}, rounds=2)
    results.at_least(20, "A sampled run of the cart, over a NumPy loop", seconds["loop"], seconds["ours"])


def test_stiff_default(results):
    dynamics = ["v", "i - sin(x)", "1e5*(u - i)"]
    problem = fb.RegulatorProblem(["x", "v", "i"], ["u"], dynamics, ["x - w1"], CIRCLE)
    run = partial(fb.simulate, fb.Controller.lqr(fb.solve(problem, radius=1.2)), w0=[1, 0], t_end=10)
    seconds = least_seconds(
        {str(name): partial(run, method=name) for name in (None, "LSODA", "BDF", "Radau")}, rounds=2
    )
    default = seconds.pop("None")
    results.at_most(1.2, "A stiff continuous run by default, over the quickest method", default, min(seconds.values()))


@pytest.mark.parametrize("count", [200, 500, 2000])
def test_gain_for_a_rod(results, count):
    x = ["u", *(f"x{i}" for i in range(count)), "0"]
    rows = [f"{count**2}*({x[i]} - 2*{x[i + 1]} + {x[i + 2]}) - {x[i + 1]}^3" for i in range(count)]
    solution = fb.solve(fb.RegulatorProblem(x[1:-1], ["u"], rows, ["x1 - w1"], CIRCLE), radius=0.5, tol=1e-4)
    made = []
    results.row("lqr", states=count, seconds=mean_seconds(lambda: made.append(fb.Controller.lqr(solution))))
    assert made[0].largest_exponent < 0
