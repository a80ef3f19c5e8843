import numpy as np
import pytest
from simple import exosystem, manifold, regulator

import fbifast as fb
from fbifast.codegen.reopening import reopen
from fbifast.codegen.schedule import schedule
from fbifast.model.invariants import hold_invariants
from fbifast.model.model import Model

EXCHANGE = ("y - z + w1", "z - y - w1")
AT = {"z": 1.5, "y": 1.5}
# Each problem, and what it conserves.
CONSERVING = {
    "wedges": (manifold(*EXCHANGE, mass_matrix=["z", "2*y"], equilibrium=AT), lambda z, y: [z**2 + 2 * y**2]),
    "cones": (manifold("(y - z + w1)/z^2", "z - y - w1", equilibrium=AT), lambda z, y: [z**3 + 3 * y]),
    "bowl": (
        manifold(*EXCHANGE, mass_matrix=["sqrt(z)", "1/y"], equilibrium=AT),
        lambda z, y: [z**1.5 + 1.5 * np.log(y)],
    ),
    "rotation": (manifold("w1*y", "-w1*z", equilibrium={"z": 2}), lambda z, y: [z**2 + y**2]),
    "beside a total": (
        manifold("y - z + w1", "(z - y - w1)/y", "z - y - w1", equilibrium={**AT, "v": 1}),
        lambda z, y, v: [2 * z + y**2, z + v],
    ),
    "pumped": (
        regulator("u", "-u", error="x - 1 - w1", mass_matrix=[1, "y"], equilibrium={"x": 1, "y": 2}),
        lambda x, y: [2 * x + y**2],
    ),
    "two tones": (
        manifold(
            "y - z + w1 + w3",
            "z - y - w1 - w3",
            exo=fb.Exosystem(["w1", "w2", "w3", "w4"], ["w2", "-w1", "pi*w4", "-pi*w3"]),
            mass_matrix=["z", "y"],
            equilibrium=AT,
        ),
        lambda z, y: [z**2 + y**2],
    ),
}


@pytest.mark.parametrize("method", ["taylor", "solve"])
@pytest.mark.parametrize("name", CONSERVING)
def test_conserved_quantity_keeps_its_value_and_the_equations_hold(name, method):
    problem, conserved = CONSERVING[name]
    names = problem.exosystem.states
    with pytest.warns(fb.UniquenessWarning) as caught:
        if method == "taylor":
            solution = fb.taylor(problem, degree=16)
        else:
            solution = fb.solve(problem, radius=dict.fromkeys(names[::2], 0.3), tol=1e-10)
    assert "not linear in" in str(caught[0].message)
    assert solution.problem is problem
    w = np.random.default_rng(0).uniform(-0.15, 0.15, (20, len(names)))
    at_rest = conserved(*[problem.equilibrium.get(state, 0) for state in problem.states])
    np.testing.assert_allclose(np.transpose(conserved(*solution.state(w).T)), [at_rest] * 20, rtol=1e-9)
    assert np.abs(solution.residual(w)).max() < 1e-8
    assert "not linear in" in fb.analyze(problem).notes[0]


@pytest.mark.parametrize(
    "problem",
    [
        manifold(*EXCHANGE),
        manifold("y", "w1 - y - y^3"),
        manifold(*EXCHANGE, mass_matrix=["exp(z/1000)", 1]),
        manifold("(y - z + w1)/z", "(z - y - w1)/y + 1e-8*w1^2", equilibrium=AT),
    ],
    ids=["linear total", "free angle", "no simple formula", "nearly conserved"],
)
def test_nothing_is_held_unless_it_is_conserved_exactly(problem):
    assert hold_invariants(problem.model) is None


def test_reopened_program_computes_the_same():
    rates = ("atan2(z, y) + y^p/(3 + cos(w1))", "max(z - 1, 0)^1.5 + tanh(p*y)", "where(v > z, log(v - z), v^2.5)")
    model = manifold(*rates, exo=exosystem("w2", "-sin(w1)"), parameters={"p": 3}).model
    again = Model(schedule(*reopen(model.program, model.constants)), model.states, (), model.exogenous, {}, {})
    x, w = np.hsplit(np.random.default_rng(0).uniform(0.1, 2, (30, 5)), [3])
    np.testing.assert_allclose(np.hstack(again.evaluate(x, w)), np.hstack(model.evaluate(x, w)), rtol=1e-14)
    np.testing.assert_allclose(*(m.dense(m.jacobian_entries(x, w)) for m in (again, model)), rtol=1e-13)
    assert {s.term for s in again.program.switches} == {s.term for s in model.program.switches}
