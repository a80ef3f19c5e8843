"""Odd problems, which are solved on half of each orbit."""

import numpy as np
import pytest
from simple import DUFFING, exosystem, manifold, polar_grid

import fbifast as fb
from fbifast.kernel import meshes
from fbifast.model.linearization import linearize
from fbifast.solver.patchy import preparation
from fbifast.solver.patchy.symmetry import is_odd

ROWS = ("y - z^3 + w1*cos(w2)", "-4*sin(z) - y*(1 + z^2) + tanh(w2)/(2 + w1*w2)")


@pytest.mark.parametrize(
    ("problem", "odd"),
    [
        (manifold(*ROWS, exo=DUFFING), True),
        (manifold("-z*exp(z*w1) + w1*sqrt(1 + w2^2)"), True),
        (manifold("-z + k*z^2 + w1", parameters={"k": 0}), True),
        (manifold("-z + k*z^2 + w1", parameters={"k": 1e-30}), False),
        (manifold("-z + w1*exp(-2000*(w1 - 0.9)^2)"), False),
        (manifold("-z + w1 + max(w1 - 5, 0)"), False),
        (manifold("-z + w1*atan2(w1, 2 + w2^2)"), False),
        (manifold("-z + w1", exo=exosystem("w2", "-w1 + w1^2")), False),
        (manifold("z - z^3 + w1", equilibrium={"z": 1}), False),
    ],
)
def test_only_a_problem_that_is_odd_everywhere_counts(problem, odd):
    assert is_odd(linearize(problem.model)) == odd


@pytest.mark.parametrize("iterations", [0, 300])
@pytest.mark.parametrize("nodes", [8, 22, 36, 64, 150, 200])
def test_half_an_orbit_gives_what_the_whole_does(nodes, iterations, monkeypatch):
    monkeypatch.setattr(meshes, "plan", lambda *_, direct: meshes.Plan(iterations, 0))
    options, w = {"radius": 1.0, "annuli": 10, "order": 4, "nodes": nodes}, polar_grid(np.linspace(0, 0.95, 12), 37)
    halved = fb.solve(manifold(*ROWS, exo=DUFFING), **options)
    monkeypatch.setattr(preparation, "is_odd", lambda _: False)
    whole = fb.solve(manifold(*ROWS, exo=DUFFING), **options)
    assert np.abs(halved.state(w) - whole.state(w)).max() < 1e-9
    assert np.abs(halved.state(w) + halved.state(-w)).max() < 1e-14
