"""The reader of systems that depend on the time itself."""

import numpy as np
import pytest
import sympy
from sympy.physics.mechanics import dynamicsymbols

import fbifast as fb
from fbifast.language.forced import read_forced_model


def read(states, dynamics, time="t", parameters=None, **options):
    return read_forced_model(states, dynamics, time=time, parameters=parameters, **options)


def test_dynamic_symbols_and_their_derivatives_are_states_beside_the_time():
    t, (x, force) = dynamicsymbols._t, dynamicsymbols("x F")
    model = read([x, x.diff(t)], [x.diff(t), force - x], time=t, definitions={force: sympy.cos(2 * t)})
    assert model.states == ("x", "x_dot")
    np.testing.assert_allclose(model.evaluate(np.array([1.0, 2.0]), np.array([0.3]))[0], [2, np.cos(0.6) - 1])
    with pytest.raises(fb.ProblemError, match="function F has no definition"):
        read([x], [force - x])


def test_functions_of_another_time_are_states():
    tau = sympy.Symbol("tau")
    x = sympy.Function("x")(tau)
    assert read([x], [tau - x], time=tau).evaluate(np.array([1.0]), np.array([3.0]))[0] == [2]


def test_equal_equations_share_a_program_whatever_the_parameters():
    first, second = (read(["z"], ["f - J*z"], parameters={"J": "2*m", "m": m}, definitions={"f": "t"}) for m in (1, 3))
    assert first.program is second.program
    assert second.parameters == {"J": 6, "m": 3}


def test_arguments_that_change_between_calls_are_read_again():
    rates, mass = ["1"], np.array([[2.0]])
    point = np.zeros(1), np.zeros(1)
    assert read(["z"], rates, mass_matrix=mass).evaluate(*point)[0] == [0.5]
    rates[0], mass[0, 0] = 1, 4
    assert read(["z"], rates, mass_matrix=mass).evaluate(*point)[0] == [0.25]
    with pytest.raises(fb.ProblemError, match="not True"):
        read(["z"], [True], mass_matrix=mass)


def test_an_undeclared_e_is_warned_of_every_time():
    for _ in range(2):
        with pytest.warns(fb.FBIWarning, match="dynamics of v: E is not declared"):
            read(["v"], ["E*sin(t) - v"])
