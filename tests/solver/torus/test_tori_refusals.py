"""What `solve` says, and keeps, when an exosystem of several parts cannot be solved as asked."""

import pickle
import threading
import time

import numpy as np
import pytest
from manufactured_tori import CASES, TUNABLE, TWO_TONES, plant

import fbifast as fb
from fbifast.solution.solution import domain_of, is_partial
from fbifast.solver.torus import continuation

RADIUS = {"w1": 1.0, "w3": 0.5}
OFFSET = {"w1": "w2", "w2": "-w1", "c": "0"}


def stopped(problem, **domain):
    with pytest.raises(fb.ContinuationError) as stop:
        fb.solve(problem, **domain)
    return stop.value


@pytest.mark.parametrize(
    ("rates", "found"),
    [
        ({"w1": "w2", "w2": "0"}, "a constant rate drives w1"),
        ({"w1": "1", "w2": "w3", "w3": "-w2"}, "a constant rate drives w1"),
        ({"w1": "w2", "w2": "w3", "w3": "0"}, "too few eigenvectors"),
        ({"w1": "w2", "w2": "-w1 + w3", "w3": "w4", "w4": "-w3"}, "too few eigenvectors"),
        ({"w1": "w2", "w2": "-w1", "w3": "-w3"}, "w3 has the eigenvalues -1"),
        ({"w1": "w2", "w2": "-w1 - 1e-6*w2", "c": "0"}, "grow or decay"),
        ({"w1": "w2*w3", "w2": "-w1*w3", "w3": "w1*w2"}, "w1, w2, w3 are coupled by nonlinear"),
        ({"w1": "w2", "w2": "-w1 - w2^3", "c": "0"}, "spirals inwards"),
    ],
)
def test_another_kind_of_exosystem_is_described_and_sent_to_taylor(rates, found):
    with pytest.raises(fb.ProblemError, match=f"{found}.*taylor"):
        fb.solve(plant({"z": "-z + w1"}, rates), radius=1, ranges={"c": (0, 1)} if "c" in rates else None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 1}, "2 oscillators .w1, w2 at 1 rad/s; w3, w4 at 2.23607 rad/s., so radius must map"),
        ({"radius": None}, "it names none of w1, w2"),
        ({"radius": {"w1": 1}}, "it names none of w3, w4"),
        ({"radius": {"w1": 1, "w2": 1, "w3": 1}}, "it names 2 of w1, w2"),
        ({"radius": RADIUS | {"c": 1}}, "c is constant"),
        ({"radius": RADIUS | {"w9": 1}}, "unknown name 'w9'"),
        ({"radius": {"w1": 1, "w3": 0}}, "radius.'w3'. must be a positive"),
        ({"ranges": None}, "c has none: give ranges"),
        ({"ranges": {"c": (0, 1), "w2": (0, 1)}}, "w2 is not one. The constants are c"),
        ({"ranges": {"c": (1, 0)}}, "low < high"),
        ({"ranges": {"c": 1}}, "must be a pair"),
        ({"ranges": {"c": (0, np.inf)}}, "finite"),
        ({"ranges": [(0, 1)]}, "ranges must map"),
        ({"annuli": 3}, "give only tol"),
    ],
)
def test_a_domain_that_does_not_fit_the_exosystem_is_refused(options, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.solve(
            plant({"z": "-z + w1"}, TWO_TONES | {"c": "0"}), **{"radius": RADIUS, "ranges": {"c": (0, 1)}} | options
        )


def test_a_request_that_cannot_fit_in_memory_is_refused():
    rates = {f"{p}{i}": rate for i in range(14) for p, rate in (("a", f"{i + 1}*b{i}"), ("b", f"-{i + 1}*a{i}"))}
    with pytest.raises(fb.ProblemError, match=r"14 oscillators.*TB of memory"):
        fb.solve(plant({"z": "-z + a0"}, rates), radius={f"a{i}": 1 for i in range(14)})


def test_a_resonance_names_its_combination():
    with pytest.raises(fb.ProblemError, match=r"resonance.* ω\(w3\) - 2\*ω\(w1\) = 2.23607 - 2\*1 = 0.236068 rad/s"):
        fb.solve(plant({"x": "v", "v": "-(sqrt(5) - 2)^2*x + w1^2*w3"}), radius=RADIUS)


@pytest.mark.parametrize("drive", [1, 1e-8])
def test_a_resonance_inside_a_range_ends_the_solution_however_weakly_it_is_driven(drive):
    problem = plant({"x": "v", "v": f"-9*x + w1 + {drive}*w1^2"}, TUNABLE)
    with pytest.warns(fb.UniquenessWarning):
        error = stopped(problem, radius=1, ranges={"k": (0.55, 1.95)}, tol=1e-6)
    assert error.cause == "resonance" and "2*ω(w1) = 2*1.5 = 3 rad/s" in str(error)
    assert 1.45 < error.partial.ranges["k"][1] < 1.5


@pytest.mark.parametrize(
    ("rate", "driver"), [("w3^2", TWO_TONES), ("w1^2*w3", TWO_TONES | {"w3": "2*w4", "w4": "-2*w3"})]
)
def test_a_drift_is_named_with_its_rate(rate, driver):
    with pytest.warns(fb.UniquenessWarning), pytest.raises(fb.ProblemError, match=r"x must drift, at 0.125 per"):
        fb.solve(plant({"x": rate}, driver), radius=RADIUS)


def test_a_fold_keeps_the_part_before_it():
    error = stopped(plant({"z": "-z + z^2 + w1^2 + w2^2 + 4*(w3^2 + w4^2)"}), radius=RADIUS)
    partial = pickle.loads(pickle.dumps(error)).partial
    assert error.cause == "fold" and "near radius w1 = 0.3535" in str(error)
    assert error.radius == partial.radius and 0.33 < partial.radius["w1"] < 0.3536 and is_partial(partial)
    w = domain_of(partial).points(500)
    np.testing.assert_allclose(partial.state(w)[:, 0], 0.5 - np.sqrt(0.25 - w**2 @ [1, 1, 4, 4]), atol=5e-9)


@pytest.mark.parametrize(
    ("rate", "driver", "cause", "words", "end"),
    [
        ("-z + sqrt(2 + w1 + c)", OFFSET, "function domain", "leaves its domain", 1.5),
        ("-z + w1 + heaviside(w1 + c - 2)", OFFSET, "switch", "the jump of heaviside", 1.5),
        ("-z + min(w1 + c, 2)", OFFSET, "switch", "the kink of min", 1.5),
        ("-z + min(w1 + c, 3.999)", OFFSET, "switch", "the kink of min", 3),
        ("-z + w1 + c", OFFSET | {"w2": "-w1 + w1^3/4"}, "separatrix", "w1 = -?2, w2 = 0", 2),
    ],
)
def test_the_end_of_a_solution_is_named_and_nearly_reached(rate, driver, cause, words, end):
    with pytest.raises(fb.ContinuationError, match=words) as stop:
        fb.solve(plant({"z": rate}, driver), radius=3, ranges={"c": (-1, 1)})
    assert stop.value.cause == cause and 0.85 * end < stop.value.partial.radius < end
    assert stop.value.partial.error_estimate <= 1e-8


def test_a_jump_at_the_operating_point_leaves_nothing():
    error = stopped(plant({"z": "-z + sign(w1) + c"}, OFFSET), radius=1, ranges={"c": (-1, 1)})
    assert error.cause == "switch" and error.partial is None


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_keeps_a_smaller_domain_and_ends_the_threads(monkeypatch):
    case, seen = CASES["commensurate"], []

    def interrupt(self, done):
        seen.append(done)
        if len(seen) == 3:
            raise KeyboardInterrupt

    monkeypatch.setenv("FBIFAST_THREADS", "3")
    monkeypatch.setattr(continuation.Progress, "update", interrupt)
    monkeypatch.setattr(continuation, "_SECONDS_AFTER_INTERRUPT", 60)
    with pytest.raises(KeyboardInterrupt) as stop:
        case.solve(1e-8)
    partial = stop.value.partial
    assert partial.radius == {"w2": 0.5, "w3": 0.4} and is_partial(partial)
    np.testing.assert_allclose(partial.state(case.points / 2), case.exact(case.points / 2), atol=3e-9)
    deadline = time.monotonic() + 30
    while any(thread.name == "fbifast torus" for thread in threading.enumerate()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
