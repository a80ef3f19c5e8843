import json
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipj

import fbifast as fb

TIMES = np.linspace(-3, 40, 57)
from_signals = fb.Exosystem.from_signals


def tracking(exo, signal="r", **options):
    return fb.RegulatorProblem(["x"], ["u"], ["u - x"], [f"x - {signal}"], exo, **options)


def played(problem, times=TIMES):
    """The signal that a problem of `tracking` sees."""
    return -problem.model.evaluate(np.zeros((len(times), 2)), problem.exosystem.flow(times))[0][:, 1]


FORMULAS = {
    "0.5 + 2*sin(t) + 0.3*cos(sqrt(5)*t + 1)": (4, lambda t: 0.5 + 2 * np.sin(t) + 0.3 * np.cos(5**0.5 * t + 1)),
    "exp(sin(2*t))": (2, lambda t: np.exp(np.sin(2 * t))),
    "sin(0.2*t) - cos(0.3*(1 - t))": (2, lambda t: np.sin(0.2 * t) - np.cos(0.3 * (1 - t))),
    "sin(-t) + sin(61*t)/9": (2, lambda t: np.sin(61 * t) / 9 - np.sin(t)),
    "sin(t) + sin(1.001*t)": (4, lambda t: np.sin(t) + np.sin(1.001 * t)),
    "sin(10*pi*t)*cos(12*pi*t)^2": (2, lambda t: np.sin(10 * np.pi * t) * np.cos(12 * np.pi * t) ** 2),
    "cos(3*t + 0.4*sin(t))": (2, lambda t: np.cos(3 * t + 0.4 * np.sin(t))),
    "max(sin(t), 0) + where(cos(t) > 0.3, 1, 2)": (2, lambda t: np.maximum(np.sin(t), 0) + 2 - (np.cos(t) > 0.3)),
    "atan(tan(t/2 + 1)^2/(1 + sec(t/2 + 1)^2))": (2, lambda t: np.arctan(1 - 2 / (2 + np.tan(t / 2 + 1) ** 2))),
    "2.5": (1, lambda t: 2.5 + 0 * t),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_flow_plays_the_formula_with_one_oscillator_for_commensurate_tones(formula):
    states, exact = FORMULAS[formula]
    exo = from_signals({"r": formula})
    assert len(exo.states) == states
    np.testing.assert_array_equal(exo.flow(0), exo.start)
    np.testing.assert_allclose(played(tracking(exo)), exact(TIMES), atol=2e-12)


def test_parameters_move_amplitude_phase_and_frequency_and_share_only_what_always_agrees():
    exo = from_signals({"r": "A*sin(k*s + p) + cos(2*k*s) + d", "d": "sin(s)"}, time="s", parameters={"k": 1, "A": 1})
    assert len(exo.states) == 4
    problem = tracking(exo, parameters={"p": 0}).with_parameters(A=3, k=0.7, p=2)
    exact = 3 * np.sin(0.7 * TIMES + 2) + np.cos(1.4 * TIMES) + np.sin(TIMES)
    np.testing.assert_allclose(played(problem), exact, atol=1e-13)


def test_sympy_expressions_are_taken_and_names_that_are_in_use_are_avoided():
    t = sympy.Symbol("t")
    exo = from_signals({"sin1": sympy.cos(2 * t) + sympy.sin(t)})
    np.testing.assert_allclose(played(tracking(exo, "sin1")), np.cos(2 * TIMES) + np.sin(TIMES), atol=1e-13)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), harmonics=st.integers(1, 40), spare=st.integers(1, 30))
def test_samples_of_a_series_give_that_series_between_them(seed, harmonics, spare):
    weights = np.random.default_rng(seed).normal(size=(harmonics + 1, 2)) @ [1, 1j]

    def exact(t):
        return (np.exp(2j * np.pi / 4.0 * np.outer(t, np.arange(harmonics + 1))) @ weights).real

    samples = exact(np.linspace(0, 4, 2 * harmonics + spare, endpoint=False))
    exo = from_signals({"r": samples}, period=4.0, harmonics=harmonics)
    assert len(exo.states) == 2
    assert exo.fit_errors["r"] < 1e-12
    np.testing.assert_allclose(played(tracking(exo)), exact(TIMES), atol=1e-10)


def test_each_sampled_signal_may_have_its_own_period():
    samples = np.sin(np.arange(8) * np.pi / 4)
    exo = from_signals({"r": samples, "d": samples}, period={"r": 2, "d": 3}, harmonics={"r": 1})
    assert len(exo.states) == 2
    np.testing.assert_allclose(played(tracking(exo, "d")), np.sin(2 * np.pi * TIMES / 3), atol=1e-12)


def test_fit_reports_its_error_and_warns_if_it_is_poor_or_the_end_repeats_the_start():
    t = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    exo = from_signals({"r": np.sin(t) + 0.03 * np.cos(5 * t)}, period="2*pi", harmonics=4)
    assert exo.fit_errors["r"] == pytest.approx(0.03)
    assert "error of 0.03" in repr(exo)
    with pytest.warns(fb.FBIWarning, match="signal r: .*misses a sample by"):
        from_signals({"r": np.sign(np.sin(t + 0.01))}, period=1, harmonics=3)
    with pytest.warns(fb.FBIWarning, match="repeats the first"):
        from_signals({"r": np.sin(np.linspace(0, 2 * np.pi, 200))}, period=1)


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        ({"r": "1 + 2*t"}, {}, "signal r: it grows.*taylor"),
        ({"r": "exp(t/10)*sin(t)"}, {}, "grows.*taylor"),
        ({"r": "1 - exp(-t)"}, {}, "decays.*leave it out"),
        ({"r": "t*sin(t)"}, {}, "not inside a sine.*grows"),
        ({"r": "sin(t^2)"}, {}, "not inside a sine"),
        ({"r": "sin(d*t)", "d": "cos(t)"}, {}, "not inside a sine"),
        ({"r": "mod(t, 2)"}, {}, "samples"),
        ({"r": "log(sin(t))"}, {}, "not a finite real number at every time"),
        ({"r": "tan(t)"}, {}, "not a finite real number at every time"),
        ({"r": "sin(t) + r"}, {}, "r.* r"),
        ({"t": "1"}, {}, "is the time's"),
        ({}, {}, "at least one"),
        (["sin(t)"], {}, "must map names"),
        ({"r": [1, 2, 3]}, {}, "need period="),
        ({"r": [1, 2, 3]}, {"period": -1}, "period must be a positive"),
        ({"r": [1, 2, 3, 4]}, {"period": 1, "harmonics": 2}, "at least 5 samples"),
        ({"r": [1, np.nan, 3]}, {"period": 1}, "signal r: the samples must be finite"),
        ({"r": np.ones((3, 3))}, {"period": 1}, "shape"),
        ({"r": "sin(t)"}, {"period": 1}, "for samples"),
    ],
)
def test_what_no_oscillator_makes_is_refused_with_advice(signals, options, message):
    with pytest.raises(fb.ProblemError, match=message):
        from_signals(signals, **options)


def test_default_domain_has_a_margin_that_stays_where_the_signal_is_defined():
    def radius(formula):
        return tracking(from_signals({"r": formula})).model.default_radius["sin1"]

    assert radius("3 + sin(t)") == pytest.approx(1.1)
    assert 1 < radius("log(1.02 + sin(t))") < 1.02
    assert 1 < radius("sin(t) + 1e-3*sin(50*t)") ** 50 < 1.4


def test_signals_survive_pickles_and_descriptions():
    samples = np.cos(np.arange(9) * 2 * np.pi / 9) ** 5 + 1
    exo = from_signals({"r": "a*sin(t) + d", "d": samples}, period=3, harmonics=3, parameters={"a": 2})
    problem = tracking(exo)
    assert problem.to_dict()["format"] == 2
    described = type(problem).from_dict(json.loads(json.dumps(problem.to_dict())))
    for twin in (described, pickle.loads(pickle.dumps(problem)), tracking(pickle.loads(pickle.dumps(exo)))):
        assert twin.to_dict() == problem.to_dict()
        np.testing.assert_array_equal(played(twin), played(problem))
    assert from_signals(exo.signals, parameters=exo.parameters) == exo


def test_flow_of_a_nonlinear_exosystem_at_times_in_any_order():
    duffing, t = fb.Exosystem(["w1", "w2"], ["w2", "-w1 - w1^3"]), np.array([[7.0, -2.5], [0.0, 7.0], [30.0, 1.0]])
    w = duffing.flow(t, {"w1": 1})
    assert w.shape == (3, 2, 2)
    np.testing.assert_allclose(w[..., 0], ellipj(2**0.5 * t, 0.25)[1], atol=1e-11)


@pytest.mark.parametrize(
    ("dynamics", "exact"),
    [
        (["b", "c", "0"], lambda t: [1 + 2 * t + 1.5 * t**2, 2 + 3 * t, 3 + 0 * t]),
        (["1", "-b", "0"], lambda t: [1 + t, 2 * np.exp(-t), 3 + 0 * t]),
        (
            ["c*b", "-c*a", "0"],
            lambda t: [np.cos(3 * t) + 2 * np.sin(3 * t), 2 * np.cos(3 * t) - np.sin(3 * t), 3 + 0 * t],
        ),
    ],
)
def test_flow_of_a_linear_exosystem_is_exact_at_long_times(dynamics, exact):
    t = np.array([0.5, 20, 1e5])
    np.testing.assert_allclose(fb.Exosystem(["a", "b", "c"], dynamics).flow(t, [1, 2, 3]).T, exact(t), rtol=1e-9)


def test_flow_says_when_it_has_no_start_or_does_not_stay_finite():
    exo = fb.Exosystem(["w"], ["w^2"])
    assert exo.start is None
    assert exo.flow([], [1]).shape == (0, 1)
    with pytest.raises(fb.ProblemError, match="needs w0"):
        exo.flow(1)
    with pytest.raises(fb.ProblemError, match="cannot be followed to t = 2"):
        exo.flow([0.5, 2, 3], [1])
