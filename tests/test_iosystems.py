import sys

import control
import numpy as np
import pytest
from plants import CIRCLE, PAPER_START, cart_controller, plant

import fbifast as fb
from fbifast import iosystems

TIMES = np.linspace(0, 2, 21)


def assert_matches_simulate(ctrl, x0, w0, parameters=None):
    problem = ctrl.solution.problem
    run = fb.simulate(ctrl, x0=x0, w0=w0, t_end=2, t_eval=TIMES, parameters=parameters)
    outputs = [*run.names["x"], *run.names["u"], *run.names["error"]]
    parts = [iosystems.plant(problem), iosystems.exosystem(problem), iosystems.controller(ctrl)]
    loop = control.interconnect(parts, inputs=[], outputs=outputs)
    options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10}
    response = control.input_output_response(loop, TIMES, 0, [x0, w0], params=parameters, solve_ivp_kwargs=options)
    np.testing.assert_allclose(response.outputs.T, np.hstack([run.x, run.u, run.error]), atol=1e-7)


@pytest.mark.parametrize("parameters", [None, {"l": 0.4, "a": 0.2}])
def test_the_interconnected_cart_matches_simulate(parameters):
    assert_matches_simulate(cart_controller(), **PAPER_START, parameters=parameters)


def test_two_inputs_with_feedthrough_away_from_the_origin():
    problem = plant(
        ["u1 - x1", "u2 + x1"],
        ["x1 + u1 - log(w1)", "x2 - w2"],
        exosystem=fb.Exosystem(["w1", "w2"], ["w2", "3 - w1"]),
    )
    assert_matches_simulate(fb.Controller.lqr(fb.solve(problem, radius=1)), [0, 1], [3.5, 0])


def test_signals_are_named_and_the_plant_linearises():
    system = iosystems.plant(fb.examples.cart_pendulum(), name="cart")
    assert (system.name, system.input_labels) == ("cart", ["u", "w1", "w2"])
    assert system.output_labels == ["x1", "x2", "x3", "x4", "e"]
    np.testing.assert_allclose(system.linearize([0] * 4, [0] * 3).A[3], [0, 0, 30, 0], atol=1e-6)
    clash = fb.RegulatorProblem(["e"], ["u"], ["u"], ["e - w1"], CIRCLE)
    assert iosystems.plant(clash).output_labels == ["e", "e_"]


def test_a_state_space_model_is_made_to_track():
    system = control.ss(control.tf([-1, 3], [1, 1, -2]))
    problem = fb.RegulatorProblem.from_statespace(system, exosystem=CIRCLE, reference=["w1"])
    solution = fb.solve(problem, radius=2)
    # w1 = cos t and w2 = −sin t, so the steady input is the real part of exp(it) / G(i).
    inverse = 1 / system(1j)
    np.testing.assert_allclose(solution.input(np.eye(2))[:, 0], [inverse.real, inverse.imag], atol=1e-10)
    ctrl = fb.Controller.lqr(solution)
    run = fb.simulate(ctrl, x0=[1, 1], w0=[1, 0], t_end=30, t_eval=[25, 30])
    np.testing.assert_allclose(run.x @ system.C[0], np.cos(run.t), atol=1e-8)
    assert_matches_simulate(ctrl, [1, 1], [1, 0])


def test_without_python_control_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        iosystems.plant(fb.examples.pvtol())


def test_the_wrong_object_is_refused():
    for make in (iosystems.plant, iosystems.exosystem, iosystems.controller):
        with pytest.raises(fb.ProblemError, match="not Solution"):
            make(cart_controller().solution)


def test_parameters_may_be_arrays_and_formulas_follow_them():
    system = iosystems.plant(plant(["u - k*x1"], ["x1 - w1"], parameters={"m": 1, "k": "2*m"}))
    for mass in (np.array(3.0), np.array([3]), [3.0], np.float32(3)):
        assert system.dynamics(0, [1], [0, 0, 0], params={"m": mass}) == -6
    with pytest.raises(fb.ProblemError, match="m must be one number"):
        system.dynamics(0, [1], [0, 0, 0], params={"m": np.ones(2)})


def test_a_mass_matrix_with_an_algebraic_row_matches_simulate():
    problem = plant(["x2", "x3 - x1", "u - x3 - x3^3"], ["x1 - w1"], mass_matrix=[1, 2, 0])
    ctrl, times = fb.Controller.lqr(fb.solve(problem, radius=0.5)), [0, 0.2]
    loop = control.interconnect(
        [iosystems.plant(problem), iosystems.exosystem(problem), iosystems.controller(ctrl)],
        inputs=[],
        outputs=["x1", "x3"],
    )
    response = control.input_output_response(loop, times, 0, [[1, 0, 0], [0.3, 0]], solve_ivp_kwargs={"rtol": 1e-6})
    run = fb.simulate(ctrl, x0=[1, 0, 0], w0=[0.3, 0], t_end=0.2, t_eval=times)
    np.testing.assert_allclose(response.outputs.T, run.x[:, [0, 2]], atol=1e-5)


def test_a_sampled_loop_matches_simulate():
    solution = cart_controller().solution
    digital = fb.SampledController(
        solution, dt=0.1, Q=4, measured=["x1 - w1", "x3"], harmonics=1, limits={"u": (-5, 5)}
    )
    parts = [iosystems.plant(solution.problem, dt=0.1), iosystems.exosystem(solution.problem, dt=0.1)]
    loop = control.interconnect([*parts, iosystems.controller(digital)], inputs=[], outputs=["e", "u"])
    x0, w0 = PAPER_START.values()
    response = control.input_output_response(loop, TIMES, 0, [x0, w0, digital.initial_state(x0, w0).vector])
    run = fb.simulate(digital, **PAPER_START, t_end=2)
    np.testing.assert_allclose(response.outputs.T, np.hstack([run.error, run.u]), atol=1e-7)
