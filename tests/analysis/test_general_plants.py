import json

import numpy as np
import pytest
import sympy
from simple import exosystem, manifold, regulator

import fbifast as fb

CART = ["x2", "u", "x4", "30*sin(x3) - 3*cos(x3)*u"]


def cart(*rates, dynamics=CART, error="x1 - w1", **options):
    driver = fb.Exosystem([f"w{i + 1}" for i in range(len(rates))], rates)
    return fb.RegulatorProblem(["x1", "x2", "x3", "x4"], ["u"], dynamics, [error], driver, **options)


def test_each_oscillator_has_its_frequency():
    report = fb.analyze(cart("2*w2", "-2*w1", "w4/2", "-w3/2 - w3^3", "0"))
    assert report.frequencies == pytest.approx((2, 0.5))
    assert (report.problems, report.relative_degree) == ((), (2,))
    assert json.loads(json.dumps(report.to_dict()))["frequencies"] == pytest.approx([2, 0.5])
    assert "2, 0.5 rad/s" in str(report)


def test_unknown_frequency_is_assumed_aloud_unless_it_is_guessed():
    report = fb.analyze(cart("w3*w2", "-w3*w1", "0", "0"))
    assert (report.problems, report.operating_point["w3"], report.operating_point["w4"]) == ((), 1, 0)
    assert "w3 = 1" in report.notes[0]
    assert str(report.normal_form().phi[1]) == "w2*w3"
    guessed = fb.analyze(cart("w3*w2", "-w3*w1", "0", equilibrium={"w3": 4}))
    assert (guessed.frequency, guessed.notes) == (pytest.approx(4), ())


def test_exosystem_that_only_taylor_takes_is_a_problem_and_the_plant_is_still_analysed():
    report = fb.analyze(cart("w2", "0"))
    assert "taylor" in report.problems[0]
    assert report.frequency is None
    np.testing.assert_allclose(report.zeros, [-(30**0.5), 30**0.5])


def test_resonance_with_two_tones_names_the_combination():
    driver = fb.Exosystem(["w1", "w2", "w3", "w4"], ["w2", "-w1", "sqrt(5)*w4", "-sqrt(5)*w3"])
    report = fb.analyze(manifold("y", "-(sqrt(5) + 2)^2*z + w1", exo=driver))
    assert "2*ω(w1) + ω(w3)" in report.problems[0]
    assert "combination" in str(report)


def test_zero_at_the_origin_is_a_note_and_no_problem():
    report = fb.analyze(regulator("y", "u - x - y", error="y - w1"))
    assert (report.problems, report.resonant_harmonic, report.hyperbolic) == ((), None, False)
    assert "x keeps the mean 0" in report.notes[0]


def test_mass_matrix_changes_nothing_that_is_reported():
    mass = [[2, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, "3*cos(x3)", 0, 1]]
    implicit = fb.analyze(cart("w2", "-w1", dynamics=["2*x2", "u", "x4", "30*sin(x3)"], mass_matrix=mass))
    plain = fb.analyze(cart("w2", "-w1"))
    np.testing.assert_allclose(implicit.zeros, plain.zeros)
    assert implicit.to_dict() == plain.to_dict() | {"zeros": implicit.to_dict()["zeros"]}
    reduced = [report.zero_dynamics({"a": "x3", "b": "x4 + 3*x2*cos(x3)"}).dynamics for report in (implicit, plain)]
    assert [sympy.simplify(a - b) for a, b in zip(*reduced, strict=True)] == [0, 0]


def test_input_that_the_mass_matrix_lets_through_away_from_rest_spoils_the_relative_degree():
    report = fb.analyze(regulator("y", "u", error="x - w1", mass_matrix=[[1, "y"], [0, 1]]))
    assert (report.relative_degree, report.relative_degree_defined) == ((2,), False)


def test_algebraic_equations_count_no_integrators():
    report = fb.analyze(regulator("v - x", "x - 2*y", "u - v - v^3", error="x + y - w1", mass_matrix=[1, 1, 0]))
    assert (report.relative_degree, report.relative_degree_defined, report.stabilizable) == ((1,), True, True)
    np.testing.assert_allclose(report.zeros, [-3])
    assert list(report.operating_point) == ["x", "y", "v", "u", "w1", "w2"]
    with pytest.raises(fb.ProblemError, match="algebraic"):
        report.normal_form()
    beyond = fb.analyze(regulator("y + u", "x - w1", error="y", mass_matrix=[1, 0]))
    assert (beyond.relative_degree, len(beyond.zeros)) == (None, 0)
    assert "index is above one" in beyond.problems[0]


def test_relative_degree_is_that_of_the_branch_at_the_operating_point():
    assert fb.analyze(regulator("y + max(x - 0.01, 0)*u", "u + sin(x)", error="x - w1")).relative_degree_defined
    report = fb.analyze(regulator("y + max(x, 0)*u", "u", error="x - w1"))
    assert report.relative_degree_defined is False
    assert "max(x, 0) switches at the operating point" in report.notes[0]


def test_normal_form_keeps_every_branch():
    report = fb.analyze(regulator("y", "u - y*abs(y) - max(x - 1, 0)", error="x - w1", exo=exosystem("w2", "-w1")))
    assert report.normal_form().u_e[0].subs({"x": 3, "y": -2, "w1": 0.5}) == pytest.approx(-2.5)
    with pytest.raises(fb.ProblemError, match="not affine in u"):
        fb.analyze(regulator("clip(u, -1, 1)", error="x - w1")).normal_form()
