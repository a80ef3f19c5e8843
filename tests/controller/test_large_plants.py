"""Low-rank gains and sparse checks, against their dense counterparts."""

import _thread
import threading
import time

import numpy as np
import pytest
from plants import plant
from scipy.linalg import solve_continuous_are

import fbifast as fb
from fbifast.controller import large_plants
from fbifast.controller.continuous_check import dense_exponents
from fbifast.controller.region import Region
from fbifast.controller.riccati import optimal_gain


def rod(count, reaction="12*{0} - {0}^3"):
    x = ["u", *(f"x{i + 1}" for i in range(count)), "0"]
    rows = [
        f"{(count + 1) ** 2}*({x[i]} - 2*{x[i + 1]} + {x[i + 2]}) + {reaction.format(x[i + 1])}" for i in range(count)
    ]
    return plant(rows, ["x2 - w1"])


@pytest.mark.parametrize("inputs", [1, 2])
def test_the_low_rank_gain_of_an_unstable_rod_is_the_optimal_one(inputs):
    count = 120
    a = (count + 1) ** 2 * (np.eye(count, k=1) + 1.01 * np.eye(count, k=-1) - 2.01 * np.eye(count)) + 15 * np.eye(count)
    b, q = count**2 * np.eye(count)[:, [0, 70][:inputs]], np.diag(np.linspace(1, 3, count))
    expected = -b.T @ solve_continuous_are(a, b, q, np.eye(inputs))
    for design in (large_plants.low_rank_gain, optimal_gain):
        np.testing.assert_allclose(design(a, b, q), expected, atol=1e-6 * np.abs(expected).max())


def test_the_sparse_check_agrees_with_the_dense_one():
    solution = fb.solve(rod(32, "8*{0}^3"), radius=0.7, tol=1e-5)
    ctrl = fb.Controller(solution, np.zeros(32))
    dense = dense_exponents(Region(solution), ctrl.schedule, np.ones((1, 1))).item()
    assert dense > 0.95 * ctrl.poles[-1].real
    assert ctrl.largest_exponent == pytest.approx(dense, rel=2e-2)


def test_a_plant_past_the_limit_is_refused_before_any_work(monkeypatch):
    solution = fb.taylor(rod(61), degree=1)
    with pytest.raises(fb.ProblemError, match="61 states are past the limit of 60 for a scheduled gain"):
        fb.Controller.lqr(solution, scheduled=True)
    monkeypatch.setattr("fbifast.controller.controller.MOST_STATES", 50)
    monkeypatch.setattr("fbifast.controller.controller.Region", None)
    with pytest.raises(fb.ProblemError, match="past the limit of 50"):
        fb.Controller.lqr(solution)


def test_a_call_that_never_looks_for_ctrl_c_is_left_behind(interruptible):
    release = threading.Event()

    def deaf():
        time.sleep(0.05)
        _thread.interrupt_main()
        release.wait(30)
        return "finished"

    with pytest.raises(KeyboardInterrupt):
        large_plants.heeding_interrupts(deaf)
    release.set()
    with pytest.raises(ZeroDivisionError):
        large_plants.heeding_interrupts(lambda: 1 / 0)
