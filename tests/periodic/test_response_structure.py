"""Mass matrices, free directions and multipliers of periodic responses."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from sympy.physics.mechanics import dynamicsymbols

import fbifast as fb

TURN = 2 * np.pi
TIMES = (np.arange(499) + 0.37) * TURN / 499
FORCINGS = pytest.mark.parametrize("forcing", ["sin(t)", "sign(sin(t))"])


def respond(states, *dynamics, **options):
    return fb.periodic_response(states=states.split(), dynamics=list(dynamics), period=TURN, **options)


@FORCINGS
def test_a_mass_matrix_gives_what_its_inverse_does(forcing):
    force = f"-x - v - 0.1*sign(v) + {forcing}" if "sign" in forcing else f"-x - v + {forcing}"
    options = {"definitions": {"inertia": "J + x^2"}, "parameters": {"m": 0.5, "J": "2*m"}}
    implicit = respond("x v", "v", force, mass_matrix=[1, "inertia"], **options)
    explicit = respond("x v", "v", f"({force})/inertia", **options)
    assert implicit(TIMES) == pytest.approx(explicit(TIMES), abs=2e-8)
    assert implicit.floquet().multipliers == pytest.approx(explicit.floquet().multipliers, abs=1e-7)


@FORCINGS
def test_an_algebraic_state_follows_its_equation_and_has_no_multiplier(forcing):
    circuit = respond("v i", "i - v", f"{forcing} - v - 2*i", mass_matrix=[3, 0])
    lag = respond("v", f"(({forcing} - v)/2 - v)/3")
    source = np.sign(np.sin(TIMES)) if "sign" in forcing else np.sin(TIMES)
    voltage = lag(TIMES)[:, 0]
    assert circuit(TIMES) == pytest.approx(np.column_stack([voltage, (source - voltage) / 2]), abs=1e-8)
    assert circuit.floquet().exponents == pytest.approx([-0.5])


def test_a_capacitor_between_two_nodes_lets_both_jump():
    nodes = respond("a b", "sign(sin(t)) - a", "-b", mass_matrix=[[1, -1], [-1, 1]])
    across = respond("v", "(sign(sin(t)) - v)/2")(TIMES)[:, 0]
    assert nodes(TIMES)[:, 1] == pytest.approx((np.sign(np.sin(TIMES)) - across) / 2, abs=1e-8)
    assert nodes.floquet().exponents == pytest.approx([-0.5])


def test_an_ideal_diode_may_switch_on_an_algebraic_state():
    implicit = respond("v d", "10*max(d, 0) - v/5", "sin(t) - v - d", mass_matrix=[1, 0])
    explicit = respond("v", "10*max(sin(t) - v, 0) - v/5")
    assert implicit(TIMES)[:, :1] == pytest.approx(explicit(TIMES), abs=1e-8)
    assert implicit.floquet().exponents == pytest.approx(explicit.floquet().exponents, rel=1e-6)


def test_many_states_with_a_mass_matrix_meet_their_closed_form():
    masses = np.arange(1.0, 11)
    response = respond(
        " ".join(f"z{i}" for i in range(10)),
        *(f"cos(t) - (2 + cos(t))*z{i} + cos(t)*z{i}" for i in range(10)),
        mass_matrix=[f"{m} + z{i} - z{i}*(sin(t)^2 + cos(t)^2)" for i, m in enumerate(masses)],
    )
    assert response(TIMES) == pytest.approx((np.exp(1j * TIMES)[:, None] / (2 + 1j * masses)).real, abs=1e-8)
    assert response.floquet().exponents == pytest.approx(-2 / masses[::-1], rel=1e-6)


def test_dynamicsymbols_and_sympy_switches_are_taken():
    z, t = dynamicsymbols("z"), dynamicsymbols._t
    rate = sympy.Piecewise((1, sympy.sin(t) > 0), (-1, True)) - z
    response = fb.periodic_response(states=[z], dynamics=[rate], period=TURN)
    assert response(np.pi) == pytest.approx([np.tanh(np.pi / 2)], abs=1e-8)


@FORCINGS
def test_a_conserved_total_keeps_its_value_in_the_guess(forcing):
    flow = f"(2 + {forcing})*a^2 - b"
    with pytest.warns(fb.UniquenessWarning, match=r"conserved quantity a \+ 0.5\*b keeps its value 2"):
        response = respond("a b", f"-({flow})", f"2*({flow})", guess=[1, 2])
    reduced = respond("a", f"-(2 + {forcing})*a^2 + 4 - 2*a", guess=1)(TIMES)[:, 0]
    assert response(TIMES) == pytest.approx(np.column_stack([reduced, 4 - 2 * reduced]), abs=3e-8)
    assert response.floquet().multipliers[0] == pytest.approx(1) and "neutrally stable" in repr(response)


@pytest.mark.parametrize(
    ("dynamics", "position"),
    [
        (["v", "-v + cos(t)"], lambda t: (np.sin(t) - np.cos(t)) / 2),
        (["cos(t)", "1 - v"], np.sin),
        (["v", "cos(t + 1)"], lambda t: -np.cos(t + 1)),
        (["sign(sin(t))", "1 - v"], lambda t: np.pi / 2 - np.abs(t - np.pi)),
    ],
)
def test_a_free_integrator_keeps_its_mean_in_the_guess(dynamics, position):
    with pytest.warns(fb.UniquenessWarning, match="x keeps the mean 3"):
        response = respond("x v", *dynamics, guess=[3, 1])
    assert response(TIMES)[:, 0] == pytest.approx(3 + position(TIMES), abs=3e-8)


@pytest.mark.parametrize(
    ("dynamics", "message"),
    [
        (["v", "-2*v + 1 + cos(t)"], "x must drift, at 0.5 per"),
        (["v", "0.25 + cos(t)"], "v must drift, at 0.25 per"),
        (["v - x^3*(2 + sin(t)) + 0.1", "x^3*(2 + sin(t)) - v"], r"x \+ v must drift, at 0.1 per"),
        (["where(mod(t, 2*pi) < 1e-3*pi, 1, 0)", "-v"], "x must drift, at 0.0005 per"),
    ],
)
def test_a_drifting_state_is_named_with_its_rate(dynamics, message):
    with pytest.raises(fb.ProblemError, match=message):
        respond("x v", *dynamics, guess=1)


def test_a_state_that_is_free_only_in_a_dead_zone_is_not_said_to_drift():
    response = respond("x", "0.1 + cos(t) - (x - clip(x, -3, 3))")
    assert np.maximum(response(TIMES) - 3, 0).mean() == pytest.approx(0.1, abs=1e-4)


def test_a_state_that_acts_only_through_a_jump_is_not_said_to_drift():
    response = respond("x", "0.5 + 2*cos(t) - heaviside(x - 40)")
    assert np.mean(response(TIMES) > 40) == pytest.approx(0.5, abs=0.01)


def test_a_switched_resonance_is_refused():
    with pytest.raises(fb.ProblemError, match="multiplier of 1"):
        respond("x v", "v", "-x + sign(sin(t))")


def test_the_zero_solution_has_the_multipliers_of_meissners_equation():
    response = respond("x v", "v", "-(25 + 9*sign(sin(t)))*x - 0.1*v")
    first, second = (expm(np.pi * np.array([[0, 1], [-k, -0.1]])) for k in (34, 16))
    assert not response(TIMES).any()
    expected = np.sort_complex(np.linalg.eigvals(second @ first))
    assert np.sort_complex(response.floquet().multipliers) == pytest.approx(expected, abs=1e-8)


def test_a_pulse_that_multiplies_a_zero_state_counts_in_its_multiplier():
    response = respond("z", "(-1 + 2e4*exp(-(1e4*sin((t - 2)/2))^2))*z")
    assert response.floquet().log_multipliers == pytest.approx([4 * np.sqrt(np.pi) - TURN], rel=1e-6)
    assert "unstable" in repr(response)


@FORCINGS
def test_stiff_modes_keep_their_exponents(forcing):
    response = respond("x y z", f"{forcing} - x*(1 + cos(t)/2)", "x - 1e5*(2 + sin(t))*y", "y - 1e3*(3 + cos(t))*z")
    assert response.floquet().exponents == pytest.approx([-1, -3e3, -2e5], rel=1e-6)


def test_a_jump_of_the_state_that_is_not_a_switch_makes_the_multipliers_uncertain():
    response = respond("x y", "cos(t) - x + 0.01*atan2(y, x)", "sin(t) - y")
    with pytest.warns(fb.AccuracyWarning, match="not written as a switch"):
        response.floquet()
    assert "probably stable" in repr(response)


def test_a_response_stored_without_its_equations_says_how_to_get_its_multipliers():
    old = object.__new__(fb.PeriodicResponse)
    state = respond("z", "cos(t) - z").__getstate__()
    vars(old).update({name: state[name] for name in state.keys() - {"_model", "_uniform"}})
    assert old(0.0) == pytest.approx([0.5]) and "stability not checked" in repr(old)
    with pytest.raises(fb.ProblemError, match="as the guess"):
        old.floquet()
    assert respond("z", "cos(t) - z", guess=old).floquet().exponents == pytest.approx([-1])
