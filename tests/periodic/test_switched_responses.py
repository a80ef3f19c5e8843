"""Pulses, switches and sliding, against closed forms and integration with located events."""

import json
import math
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import fbifast as fb
from fbifast.periodic import forced_system

TURN = 2 * np.pi
TURNS = (np.arange(997) + 0.37) / 997
REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "forced.json").read_text())


def respond(states, *dynamics, period=TURN, **options):
    return fb.periodic_response(states=states.split(), dynamics=list(dynamics), period=period, **options)


def distance(values, exact):
    exact = np.reshape(exact, np.shape(values))
    return (np.abs(values - exact).max(axis=0) / np.abs(exact).max(axis=0)).max()


def lag_of_a_pulse(t, rate, start, width, period):
    """The periodic z' = rate·(u − z), where u is 1 for `width` from `start`, and otherwise 0."""
    since = (t - start) % period
    peak = np.expm1(-rate * width) / np.expm1(-rate * period)
    first, rise = peak * np.exp(-rate * (period - width)), -np.expm1(-rate * since)
    return np.where(since < width, first + (1 - first) * rise, peak * np.exp(-rate * np.abs(since - width)))


def integrated(rates, switch, start, cuts):
    """Times and states of z' = rates(t, z, side), restarted at each cut and wherever switch(t, z) changes sign."""
    times, states, z = [], [], np.array(start)
    for t, end in pairwise(cuts):
        side = np.sign(switch(t + 1e-13 * (end - t), z))
        while t < end:

            def event(t, z, side):
                return switch(min(t, end * (1 - 1e-14)), z)  # noqa: B023

            event.terminal, event.direction = True, -side
            options = {"rtol": 1e-13, "atol": 1e-14, "max_step": cuts[-1] / 40}
            run = solve_ivp(rates, (t, end), z, "DOP853", events=event, args=(side,), **options)
            times, states = [*times, *run.t], [*states, *run.y.T]
            t, z, side = run.t[-1], run.y[:, -1], -side
    return np.array(times), np.array(states)


@pytest.mark.parametrize("guess", [None, 0])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_cases_meet_the_tolerance_from_cold(name, guess):
    case = REFERENCE[name]
    response = fb.periodic_response(**{key: case[key] for key in ("states", "dynamics", "period")}, guess=guess)
    assert distance(response(case["times"]), case["values"]) <= max(response.error_estimate, 1e-9) <= 1e-8
    assert abs(response.floquet().multipliers[0]) == pytest.approx(case["largest_multiplier"], rel=3e-3, abs=1e-7)
    assert ", stable" in repr(response)


@settings(max_examples=40)
@given(st.floats(-5, -0.1), st.floats(0, 1), st.floats(-4, 4), st.floats(-9, 7), st.floats(-12, 12), st.integers(4, 9))
def test_pulse_width_modulation_at_any_duty_rate_and_scale(log_duty, phase, log_rate, log_period, log_size, digits):
    period, size, tol = 10**log_period, 10**log_size, 10.0**-digits
    rate, start, width = 10**log_rate / period, phase * period, 10**log_duty * period
    parameters = {"a": rate, "b": size, "s": start, "d": width, "T": period}
    response = respond("z", "a*(b*where(mod(t - s, T) < d, 1, 0) - z)", period=period, parameters=parameters, tol=tol)
    t = np.append(TURNS * period, start + width * np.array([0.3, 0.999]))
    error = distance(response(t)[:, 0], size * lag_of_a_pulse(t, rate, start, width, period))
    assert error <= response.error_estimate + 3e-16 / 10**log_duty and response.error_estimate <= tol
    assert response.floquet().log_multipliers == pytest.approx([-rate * period])


@settings(max_examples=25)
@given(st.floats(2, 6), st.floats(0.01, 0.49), st.floats(0.51, 0.99))
def test_two_pulses_of_any_width_are_found_anywhere(log_sharpness, first, second):
    k = 10**log_sharpness
    rate = "1 + k*exp(-(k*sin(pi*(t - a)))^2) + 2*k*(1 - tanh(k*sin(pi*(t - b)))^2) - z"
    response = respond("z", rate, period=1, parameters={"k": k, "a": first, "b": second})

    def effect(shape, centre):
        area = quad(lambda u: shape(k * math.sin(math.pi * u / k)) * math.exp(u / k), -9, 9, epsrel=1e-12)[0]
        return area * math.exp(-((t - centre) % 1)) / -math.expm1(-1)

    t = (first + second) / 2 if second - first > 0.5 else ((first + second + 1) / 2) % 1
    exact = 1 + effect(lambda s: math.exp(-s * s), first) + effect(lambda s: 2 / math.cosh(s) ** 2, second)
    assert response(t)[0] == pytest.approx(exact, rel=2e-8)


def test_a_pulse_between_two_steep_steps_is_found_beside_a_large_forcing():
    pulse = "tanh(1e6*sin(t - 1)) - tanh(1e6*sin(t - 1.001))"
    steep, square = (respond("z", f"100*cos(t) + {p} - z") for p in (pulse, pulse.replace("tanh", "sign")))
    assert distance(steep(TURNS * TURN), square(TURNS * TURN)) <= 2e-8
    assert square(2.0)[0] - 50 * (math.cos(2) + math.sin(2)) > 5e-4


def test_a_pulse_in_the_state_is_found():
    response = respond("x y", "-sin(t) + cos(t) - x", "1 + 1e5*exp(-(1e5*x)^2) - y")
    kicks = np.exp(-((1 - np.array([0.25, 0.75]) * TURN) % TURN)).sum() * np.sqrt(np.pi) / -np.expm1(-TURN)
    assert response(1.0)[1] == pytest.approx(1 + kicks, rel=1e-8)


@pytest.mark.parametrize(
    ("hidden", "written"),
    [
        ("cos(t)*(cos(t)^2)^(-1/2)", "sign(cos(t))"),
        ("cos(t)/sqrt(1 - sin(t)^2)", "sign(cos(t))"),
        ("abs(sin(t))/sin(t)", "sign(sin(t))"),
        ("atan(tan(t/2))", "mod(t + pi, 2*pi)/2 - pi/2"),
        ("atan2(sin(t - 1), cos(t - 1))", "mod(t - 1 + pi, 2*pi) - pi"),
        ("acos(cos(t))", "abs(mod(t + pi, 2*pi) - pi)"),
        ("sqrt(1 + cos(2*t))", "sqrt(2)*abs(cos(t))"),
        ("sign(max(sin(t), 0))", "heaviside(sin(t))"),
        ("where(mod(floor(2*t/pi), 4) >= 2, 1, 0)", "heaviside(-sin(t))"),
        ("2*cos(t) - 0.3*z/sqrt(z^2)", "2*cos(t) - 0.3*sign(z)"),
    ],
)
def test_a_hidden_switch_gives_what_a_written_one_does(hidden, written):
    first, second = (respond("z", f"{forcing} - z", tol=tol) for forcing, tol in ((hidden, 1e-8), (written, 1e-12)))
    assert distance(first(TURNS * TURN), second(TURNS * TURN)) <= first.error_estimate + 1e-12 <= 1e-8
    assert first.floquet().log_multipliers == pytest.approx(second.floquet().log_multipliers, abs=1e-6)


def oscillator(force):
    return lambda t, z, side: [z[1], force(t, *z, side)]


SWITCHED = {
    "friction": (
        ("v", "-x - 0.1*v - 0.2*sign(v) + sin(0.8*t)"),
        oscillator(lambda t, x, v, s: -x - 0.1 * v - 0.2 * s + math.sin(0.8 * t)),
        lambda t, z: z[1],
        TURN / 0.8,
    ),
    "hard stop": (
        ("v", "-x - 0.3*v - 1e4*max(x - 0.5, 0) + 0.5*cos(0.9*t)"),
        oscillator(lambda t, x, v, s: -x - 0.3 * v - 1e4 * (x - 0.5) * (s > 0) + 0.5 * math.cos(0.9 * t)),
        lambda t, z: z[0] - 0.5,
        TURN / 0.9,
    ),
    "Hertz contact": (
        ("v", "-x - 0.3*v - 1e3*max(x - 0.5, 0)^1.5 + 0.5*cos(0.9*t)"),
        oscillator(lambda t, x, v, s: -x - 0.3 * v - 1e3 * max(x - 0.5, 0) ** 1.5 + 0.5 * math.cos(0.9 * t)),
        lambda t, z: z[0] - 0.5,
        TURN / 0.9,
    ),
    "backlash": (
        ("v", "-0.1*v - 5*(x - clip(x, -1, 1)) + 0.1 + 0.5*cos(t)"),
        oscillator(lambda t, x, v, s: -0.1 * v - 5 * (x - np.sign(x)) * (s > 0) + 0.1 + 0.5 * math.cos(t)),
        lambda t, z: z[0] ** 2 - 1,
        TURN,
    ),
    "unstable converter": (
        ("(30*where(8.4*(v - 11.3) < 3.8 + 4.4*mod(t/4e-4, 1), 1, 0) - v)/0.02", "(x - v/22)/47e-6"),
        lambda t, z, s: [(30 * (s > 0) - z[1]) / 0.02, (z[0] - z[1] / 22) / 47e-6],
        lambda t, z: 3.8 + 4.4 * t / 4e-4 - 8.4 * (z[1] - 11.3),
        4e-4,
    ),
}


@pytest.mark.parametrize("name", SWITCHED)
def test_switches_of_the_state_and_their_multipliers_agree_with_integration(name):
    dynamics, rates, switch, period = SWITCHED[name]
    response = respond("x v", *dynamics, period=period)
    times, states = integrated(rates, switch, response(0.0), [0, period])
    assert distance(response(times), states) <= 1e-8
    ends = [
        [integrated(rates, switch, response(0.0) + sign * move, [0, period])[1][-1] for move in 1e-6 * np.eye(2)]
        for sign in (1, -1)
    ]
    multipliers = np.linalg.eigvals(np.subtract(*ends) / 2e-6)
    assert np.sort_complex(response.floquet().multipliers) == pytest.approx(np.sort_complex(multipliers), abs=2e-5)
    assert ("unstable" in repr(response)) == (np.abs(multipliers).max() > 1)


def test_a_relay_slides_until_the_forcing_frees_it():
    response = respond("z", "-sign(z) + 1.2*sin(t)")
    release = math.asin(1 / 1.2)

    def free(t):
        return 1.2 * (math.cos(release) - np.cos(t)) - (t - release)

    t = TURNS * np.pi
    exact = np.where((t > release) & (t < brentq(free, 2, np.pi)), free(t), 0)
    assert (
        distance(response(np.append(t, t + np.pi))[:, 0], np.append(exact, -exact)) <= response.error_estimate <= 1e-8
    )
    assert response.floquet().multipliers == [0] and "-inf" in repr(response.floquet())
    assert "stable (largest multiplier 0)" in repr(response)


def test_sliding_mode_control_keeps_the_dynamics_on_its_surface():
    response, t = respond("x v", "v", "-3*sign(x + v - sin(t))"), TURNS * TURN
    assert distance(response(t), np.column_stack([np.sin(t) - np.cos(t), np.cos(t) + np.sin(t)]) / 2) <= 1e-8
    assert response.floquet().multipliers == pytest.approx([np.exp(-TURN), 0])


def test_a_sliding_state_is_released_when_its_surface_jumps():
    t = TURNS * np.pi
    assert distance(respond("z", "-3*sign(z - sign(sin(t)))")(t)[:, 0], np.minimum(3 * t - 1, 1)) <= 1e-8


def test_stick_and_slip_is_the_limit_of_steep_friction():
    rough, steep = (
        respond("x v", "v", f"-x - 0.1*v - 0.5*{law} + cos(0.3*t)", period=TURN / 0.3)
        for law in ("sign(v)", "tanh(1e7*v)")
    )
    t = TURNS * rough.period
    assert distance(rough(t), steep(t)) < 1e-4 and 0.1 < np.mean(np.abs(rough(t)[:, 1]) < 1e-9) < 0.5
    assert rough.floquet().multipliers == pytest.approx(steep.floquet().multipliers, abs=1e-4)


def test_a_tank_may_run_empty():
    response = respond("h", "heaviside(sin(t)) - sqrt(h)")
    root, t = math.sqrt(response(np.pi)[0]), np.linspace(0, np.pi, 50)
    assert -2 * (root + math.log(1 - root)) == pytest.approx(np.pi, rel=1e-7)
    assert response(np.pi + t)[:, 0] == pytest.approx(np.maximum(root - t / 2, 0) ** 2, abs=1e-8)


@pytest.mark.parametrize("rate", [3, 200])
def test_an_unstable_response_to_a_square_wave(rate):
    response, t = respond("z", "a*(z - heaviside(sin(t)))", parameters={"a": rate}), TURNS * TURN
    assert distance(response(t)[:, 0], lag_of_a_pulse(-t, rate, np.pi, np.pi, TURN)) <= response.error_estimate <= 1e-8
    assert response.floquet().exponents == pytest.approx([rate]) and "unstable" in repr(response)


def test_an_upright_pendulum_is_found_from_zero_and_keeps_its_small_multiplier():
    response = respond("x v", "v", "100*sin(x) - 0.1*v + 10*sign(sin(t))")
    assert response(np.pi / 2)[0] == pytest.approx(-math.asin(0.1), abs=1e-6)
    exponents = response.floquet().exponents.real
    assert exponents.sum() == pytest.approx(-0.1) and exponents[0] == pytest.approx(9.93, abs=0.02)


def test_a_diode_that_overflows_at_the_guess_balances_its_charge():
    current = "1e-14*(exp((abs(325*cos(100*pi*t)) - v)/0.052) - 1)"
    response = respond("v", f"({current} - v/100)/1e-3", period=0.01)
    # The multiplier's logarithm is minus the mean conductance, which the charge that passes gives exactly.
    charge = response(TURNS * 0.01).mean() / 100 * 0.01
    assert response.floquet().log_multipliers == pytest.approx([-(charge / 0.052 + 1e-4) / 1e-3], rel=1e-6)


@pytest.mark.parametrize("force", ["-x^3 - 0.05*v + 7.5*cos(t)", "-x - x^3 + 0.1*v + 9*cos(t)", "-x - x^3 + cos(t)/2"])
def test_a_cold_start_finds_an_orbit_in_chaos_with_negative_damping_and_at_resonance(force):
    response = respond("x v", "v", force)
    rate = sympy.lambdify(sympy.symbols("t x v s"), force.replace("^", "**"), "math")
    times, states = integrated(oscillator(rate), lambda t, z: 1, response(0.0), [0, TURN])
    assert distance(response(times), states) <= 1e-8 * max(1, abs(response.floquet().multipliers[0]))


def test_a_branch_that_ends_at_a_fold_is_left_with_a_warning():
    def duffing(k, guess):
        return respond("x v", "v", "-v/10 - x - x^3 + 0.4*cos(k*t)", period=TURN / k, parameters={"k": k}, guess=guess)

    lower = duffing(1.45, None)
    with pytest.warns(fb.FBIWarning, match="another branch"):
        for k in np.linspace(1.45, 1.3, 31):
            lower = duffing(k, lower)
    assert np.abs(lower(TURNS * lower.period)[:, 0]).max() > 1


def test_a_switched_rod_matches_its_matrix_exponentials():
    n = 45
    z = ["heaviside(sin(t))", *(f"z{i}" for i in range(n)), "0"]
    response = respond(" ".join(z[1:-1]), *(f"200*({z[i]} - 2*{z[i + 1]} + {z[i + 2]})" for i in range(n)))
    matrix = 200 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    warmest = np.linalg.solve(np.eye(n) + expm(np.pi * matrix), np.linspace(1, 0, n + 2)[1:-1])
    assert response(np.pi + 0.1) == pytest.approx(expm(0.1 * matrix) @ warmest, rel=1e-7)
    assert response.floquet().exponents.real == pytest.approx(np.linalg.eigvalsh(matrix)[::-1])


def test_a_pulse_is_found_in_a_system_too_large_for_pieces(monkeypatch):
    monkeypatch.setattr("fbifast.periodic.search.MOST_STATES_IN_PIECES", 0)
    response = respond("z", "1 + 300*exp(-(300*sin((t - 1.1)/2))^2) - z")
    assert response(2.1)[0] - 1 == pytest.approx(2 * np.sqrt(np.pi) / np.e / -np.expm1(-TURN), rel=1e-4)
    with pytest.raises(fb.ProblemError, match=r"here sign\(sin\(t\)\), may have at most 0 states"):
        respond("z", "sign(sin(t)) - z")


def test_a_response_in_pieces_pickles_and_serves_as_a_guess():
    options = {"states": ["x", "v"], "dynamics": SWITCHED["friction"][0], "period": TURN / 0.8}
    response, t = fb.periodic_response(**options), np.array([-1e3, -1e-300, 0, 7.5, 1e5])
    copy = pickle.loads(pickle.dumps(response))
    assert (copy(t) == response(t)).all() and (copy.floquet().multipliers == response.floquet().multipliers).all()
    again = fb.periodic_response(**options, guess=copy)
    assert again(t) == pytest.approx(response(t), abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "period"),
    [
        ("where(mod(t, 1.00001) < 0.3, 1, 0) - z", 1),
        ("1 + 1e4*exp(-(1e4*sin(pi*(t - 31)/48))^2) - z", 24),
        ("1 + 1e4*exp(-(1e4*(t - 7))^2) - z", 24),
        ("where(t < 1, 1, 0) - z", 5),
        ("10 - z + where(z > 5, cos(1.5*t), 0)", TURN),
    ],
)
def test_a_switch_or_pulse_of_another_period_is_refused(rate, period):
    with pytest.raises(fb.ProblemError, match="not periodic in t"):
        respond("z", rate, period=period)


def test_friction_that_never_slips_is_refused_with_its_switch():
    with pytest.raises(fb.ProblemError, match=r"sticks on sign\(v\) from t = 0 for the whole period"):
        respond("x v", "v", "-x - 0.1*v - 2*sign(v) + cos(t)")


def test_a_pole_is_refused_with_its_time():
    with pytest.raises(fb.ProblemError, match=r"at t = (1\.57079|4\.71238)"):
        respond("z", "1/cos(t) - z", guess=1)


def test_endless_switching_is_refused_with_the_switch_and_the_time():
    with pytest.raises(fb.ProblemError, match=r"chatters on sign\(x - 0.3\*cos\(t\)\) at t = "):
        respond("x v", "v", "-sign(x - 0.3*cos(t)) - v", guess=[1, 0])


def test_a_root_of_a_negative_number_is_not_hidden_by_a_switch():
    with pytest.raises(fb.ProblemError, match="leaves its domain"):
        respond("z", "sqrt(abs(sin(t)) - 0.5) - z")


def test_the_limit_on_switchings_is_named(monkeypatch):
    monkeypatch.setattr(forced_system.limits, "MAX_NODES", 100)
    with pytest.raises(fb.ProblemError, match="switch more than 100 times"):
        respond("z", "sign(sin(200*t)) - z")
