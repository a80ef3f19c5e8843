"""A solution's multipliers with hidden rates, algebraic equations and zeros at s = 0."""

import numpy as np
import pytest

import fbifast as fb

CIRCLE = fb.Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1"])


def logs(kind=fb.CenterManifoldProblem, **equations):
    return fb.solve(kind(exosystem=CIRCLE, **equations), radius=0.5).floquet().log_multipliers


def test_a_mass_matrix_gives_the_multipliers_of_its_inverse():
    implicit = logs(states=["x", "v"], dynamics=["v", "-x - 0.3*v + w1"], mass_matrix=[1, "2 + x^2"])
    assert implicit == pytest.approx(logs(states=["x", "v"], dynamics=["v", "(-x - 0.3*v + w1)/(2 + x^2)"]), abs=1e-7)


def test_an_algebraic_equation_takes_a_multiplier_away():
    found = logs(
        fb.RegulatorProblem,
        states=["x", "v", "z", "y"],
        inputs=["u"],
        errors=["x - w1"],
        dynamics=["v", "u + z", "y", "x - y - z*(1 + x^2)"],
        mass_matrix=[1, "2 + x^2", 2, 0],
    )
    assert found == pytest.approx([-np.pi * (1 + 0.5**2 / 2)])
    assert logs(states=["y"], dynamics=["y + y^3/4 - w1"], mass_matrix=[0]).shape == (0,)


def test_a_free_integrator_has_a_multiplier_of_one():
    with pytest.warns(fb.UniquenessWarning):
        found = logs(states=["x", "v"], dynamics=["v", "-v + w1"])
    assert found == pytest.approx([0, -2 * np.pi], abs=1e-8)
