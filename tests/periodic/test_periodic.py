import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_bvp

import fbifast as fb
from fbifast.checks import limits

TURN = 2 * np.pi
TIMES = np.linspace(0, 1, 1009)
DUFFING = {"states": ["x", "v"], "dynamics": ["v", "-v/10 - x - x^3 + F*cos(k*t)"]}


def scalar(rate, **options):
    return fb.periodic_response(**{"states": ["z"], "dynamics": [rate], "period": TURN, "guess": 0, **options})


def relative_error(response, exact):
    values = np.reshape(exact(TIMES * response.period), (-1, len(TIMES))).T
    return (np.abs(response(TIMES * response.period) - values).max(axis=0) / np.abs(values).max(axis=0)).max()


@given(
    st.sampled_from([-1e6, -1e3, -1.0, -1e-3, 0.5, 200.0]),
    st.floats(-2, 3),
    st.floats(-6, 6),
    st.integers(1, 50),
)
def test_a_linear_lag_at_any_rate_frequency_and_size(rate, log_frequency, log_size, harmonic):
    frequency, size = 10**log_frequency, 10**log_size
    a, k = rate * frequency, harmonic * frequency
    response = scalar("a*z + b*cos(k*t)", period=TURN / frequency, parameters={"a": a, "b": size, "k": k})
    assert relative_error(response, lambda t: (size * np.exp(1j * k * t) / (1j * k - a)).real) <= 1e-8


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("gap", [2.0, 1.05, 1.002])
@pytest.mark.parametrize("rate", [-1, 30, -1e5])
def test_the_tolerance_holds_and_the_estimate_bounds_the_error(tol, gap, rate):
    exact = "(c - 1)/(c + cos(t))"
    dynamics = f"{exact}*sin(t)/(c + cos(t)) + a*(z + z^3 - {exact} - ({exact})^3)"
    response = scalar(dynamics, parameters={"a": rate, "c": gap}, tol=tol)
    error = relative_error(response, lambda t: (gap - 1) / (gap + np.cos(t)))
    assert error <= response.error_estimate <= tol
    assert response.error_estimate <= 100 * error + 1e-12


@pytest.mark.parametrize("size", [1e-9, 1e-30, 1e12])
def test_the_size_of_the_guess_does_not_limit_the_accuracy(size):
    response = scalar("-z + b*cos(t)", parameters={"b": size}, guess=1, tol=1e-12)
    error = relative_error(response, lambda t: size * (np.cos(t) + np.sin(t)) / 2)
    assert error <= response.error_estimate <= 1e-12


def test_a_pulse_between_the_first_nodes_is_not_missed():
    pulse = "exp(-2e5*sin((t - 1.105)/2)^2)"
    response = scalar(f"-z + 1 + {pulse}", guess=1)
    area = np.sqrt(np.pi / 5e4)
    assert response(2.105)[0] - 1 == pytest.approx(area / np.e / (1 - np.exp(-TURN)), rel=1e-4)


def test_the_guess_picks_each_of_duffings_three_branches():
    k, amplitudes = 1.6, []

    def rate(t, y):
        return np.array([y[1], -y[1] / 10 - y[0] - y[0] ** 3 + 0.4 * np.cos(k * t)])

    for size, lag in [(0.27, 3.0), (1.3, 2.6), (1.5, 0.65)]:

        def guess(t, size=size, lag=lag):
            return size * np.array([np.cos(k * t - lag), -k * np.sin(k * t - lag)])

        response = fb.periodic_response(**DUFFING, period=TURN / k, guess=guess, parameters={"F": 0.4, "k": k})
        mesh = np.linspace(0, TURN / k, 100)
        other = solve_bvp(rate, lambda a, b: a - b, mesh, guess(mesh), tol=1e-9, max_nodes=10**5)
        assert other.success and relative_error(response, other.sol) < 1e-8
        amplitudes.append(response(mesh)[:, 0].max())
    assert np.diff(amplitudes).min() > 0.1


def test_every_form_of_guess_reaches_the_same_branch():
    problem = {**DUFFING, "period": TURN / 1.6, "parameters": {"F": 0.4, "k": 1.6}}

    def upper(t):
        return 1.5 * np.array([np.cos(1.6 * t - 0.65), -1.6 * np.sin(1.6 * t - 0.65)])

    first = fb.periodic_response(**problem, guess=upper)
    open_ended, closed = (upper(np.linspace(0, TURN / 1.6, 16, endpoint=end)).T for end in (False, True))
    for guess in (first, open_ended, closed.tolist()):
        assert fb.periodic_response(**problem, guess=guess)(TIMES) == pytest.approx(first(TIMES), abs=1e-7)
    assert np.abs(fb.periodic_response(**problem, guess=[0, 0])(TIMES)).max() < 0.5


def test_a_large_sparse_system_matches_its_manufactured_solution():
    n = 300
    z = ["0", *(f"z{i}" for i in range(n)), "0"]
    exact = ["0", *(f"sin(t + {i}/50)" for i in range(n)), "0"]
    dynamics = [
        f"cos(t + {i}/50) + 900*({z[i]} - 2*{z[i + 1]} + {z[i + 2]}"
        f" - {exact[i]} + 2*{exact[i + 1]} - {exact[i + 2]})"
        f" - {z[i + 1]}^3 + {exact[i + 1]}^3"
        for i in range(n)
    ]
    response = fb.periodic_response(states=z[1:-1], dynamics=dynamics, period=TURN, guess=0.5)
    assert relative_error(response, lambda t: np.sin(t + np.arange(n)[:, None] / 50)) <= 1e-8


def test_other_numbers_are_neither_parsed_nor_compiled_again(monkeypatch):
    scalar("-a*z + b*sin(t)", parameters={"a": 1, "b": 1})
    for name in (
        "fbifast.language.forced.read_equations",
        "fbifast.periodic.forced_system.list_instructions",
        "fbifast.kernel.cache.load_library",
    ):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("did the work again"))
    assert scalar("-a*z + b*sin(t)", parameters={"b": 5, "a": 2})(0.0) == pytest.approx([-1.0])


def test_the_response_takes_any_times_and_pickles():
    s, y = sympy.symbols("s y")
    response = fb.periodic_response(states=[y], dynamics=[sympy.cos(s) - y], time=s, period=2 * TURN, guess=[0])
    times = np.array([[-1e3, -1e-300, 0], [TURN, 7.5, 1e5]])
    assert response(times)[..., 0] == pytest.approx((np.cos(times) + np.sin(times)) / 2, abs=1e-8)
    assert response(1).shape == (1,) and response([]).shape == (0, 1)
    assert (pickle.loads(pickle.dumps(response))(times) == response(times)).all()
    assert response.newton_steps >= 1 and f"{response.nodes} nodes" in repr(response)
    with pytest.raises(fb.ProblemError, match="finite real"):
        response(np.nan)


def test_rounding_that_prevents_the_tolerance_is_reported():
    with pytest.warns(fb.AccuracyWarning, match="out of reach"):
        response = scalar("-z + cos(t)", tol=1e-17)
    assert relative_error(response, lambda t: (np.cos(t) + np.sin(t)) / 2) <= response.error_estimate < 1e-13


@pytest.mark.parametrize(
    ("rate", "guess", "value"),
    [
        ("1 - z^2", 3, 1),
        ("-z - z^3", 1, 0),
        ("-(2 + cos(t))*z", 1, 0),
        ("-z", 0, 0),
        ("sin(t)^2 + cos(t)^2 - 1 - z", 0, 0),
    ],
)
def test_a_constant_solution_is_found(rate, guess, value):
    assert scalar(rate, guess=guess)(TIMES) == pytest.approx(value, abs=1e-10)


@pytest.mark.parametrize(
    ("rate", "period"),
    [("-z + t", TURN), ("-z + cos(t)", 6.2832), ("-z + cos(t)", np.pi), ("1 - z*(2 + sin(1.5*t))", TURN)],
)
def test_a_forcing_of_another_period_is_refused(rate, period):
    with pytest.raises(fb.ProblemError, match="equation for z is not periodic in t"):
        scalar(rate, period=period)


@pytest.mark.parametrize(
    ("dynamics", "guess"),
    [
        (["y + x*(1 - x^2 - y^2)", "-x + y*(1 - x^2 - y^2)"], lambda t: [np.cos(t), -np.sin(t)]),
        (["y + x*(1 - x^2 - y^2)", "-x + y*(1 - x^2 - y^2)"], lambda t: [1.1 * np.cos(t), -np.sin(t)]),
        (["y", "-x"], lambda t: [np.cos(t), -np.sin(t)]),
        (["y", "-x"], 0),
        (["y", "-x + cos(t)"], 0),
        (["y", "-x + cos(2*t)"], 0),
        (["y", "-25*x + cos(5*t)"], 0),
    ],
)
def test_a_solution_that_is_not_isolated_is_refused(dynamics, guess):
    with pytest.raises(fb.ProblemError, match="isolated"):
        fb.periodic_response(states=["x", "y"], dynamics=dynamics, period=TURN, guess=guess)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": ["1 + z^2 + cos(t)/2"], "guess": 1}, "Newton's method failed"),
        ({"dynamics": ["cos(t) - log(z)"], "guess": -1}, "leaves its domain"),
        ({"dynamics": ["-z + q"]}, "dynamics of z: .*q"),
        ({"dynamics": ["-z + abs(t)"]}, "not periodic"),
        ({"dynamics": ["-z", "z"]}, "differ in length"),
        ({"dynamics": [{}]}, "expected a real number"),
        ({"states": [], "dynamics": []}, "from 1 to"),
        ({"time": "z"}, "more than one role"),
        ({"parameters": {"z": 1}}, "more than one role"),
        ({"period": 0}, "period must be"),
        ({"tol": 2}, "tol"),
        ({"guess": [np.inf]}, "finite real"),
        ({"guess": [None]}, "finite real"),
        ({"guess": [1j]}, "finite real"),
        ({"guess": []}, "shape"),
        ({"guess": np.zeros((1, 9))}, "time first"),
        ({"guess": lambda t: [t, t]}, "one value for each"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fb.ProblemError, match=message):
        scalar("-z + cos(t)", **options)


def test_a_forcing_too_sharp_for_any_mesh_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 16)
    with pytest.raises(fb.ProblemError, match="varies too sharply"):
        scalar("-z + tanh(3000*sin(t))")
