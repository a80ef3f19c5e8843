"""Reading equations, from what the user typed to a program: many short ones, and a few that share much."""

import numpy as np
import pytest
import sympy
from sympy.core.cache import clear_cache
from sympy.physics.mechanics import dynamicsymbols
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

import fbifast as fb
from fbifast import problem as present

from . import workloads
from .baselines import first_release

EQUATIONS, LINKS = 10_000, 5


def test_ten_thousand_equations(race, results, tmp_path):
    earlier = first_release.problem_module(tmp_path)
    if earlier is None:
        pytest.skip("the first release is not in this checkout's history")
    data = workloads.rod(EQUATIONS).problem().to_dict()
    models = {}

    def reader(module):
        def read():
            models[module] = module.Problem.from_dict(data).model

        return read

    sides = {"fbifast": reader(present), "release": reader(earlier)}
    seconds = race(sides, rounds=2, calls=dict.fromkeys(sides, 1))
    point = np.cos(np.arange(EQUATIONS)), np.array([0.3, 0.1])
    np.testing.assert_allclose(*(model.evaluate(*point)[0] for model in models.values()), rtol=1e-12)
    measure = "Reading 10,000 equations: first release / fbifast"
    results.at_least(3, measure, seconds["release"], seconds["fbifast"])


def derive():
    clear_cache()
    return n_link_pendulum_on_cart(LINKS)


@pytest.mark.parametrize("form", ["mass matrix", "solved for the rates"])
def test_a_cart_with_five_links(form, race, results, tmp_path):
    method = derive()
    rates = method.rhs()
    parts = {
        "inputs": [dynamicsymbols("F")],
        "errors": ["q0 - w1"],
        "exosystem": fb.Exosystem(["w1", "w2"], ["w2", "-w1"]),
        "parameters": {"g": 9.81, **dict.fromkeys(sympy.symbols(f"m:{LINKS + 1} l:{LINKS}"), 0.5)},
    }

    def read():
        if form == "mass matrix":
            return fb.RegulatorProblem.from_mechanics(method, **parts)
        return fb.RegulatorProblem(states=[*method.q, *method.u], dynamics=rates, **parts)

    fb.solve(read(), radius=0.1, tol=1e-6).save(path := tmp_path / "links.npz")
    assert fb.load(path).problem == read()
    sides = {"read": lambda: read().model, "load": lambda: fb.load(path), "derive": derive}
    seconds = race(sides, rounds=3, slow=["derive"])
    title = f"Five links from Kane's method, {form}: SymPy's derivation"
    results.at_least(1, f"{title} / reading", seconds["derive"], seconds["read"])
    results.at_least(10, f"{title} / loading a solution", seconds["derive"], seconds["load"])
