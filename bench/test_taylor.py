"""`taylor` for a quadrotor that follows four chains of six integrators."""

from functools import cache, partial
from math import comb

import numpy as np
import pytest

import fbifast as fb
from fbifast.model.linearization import linearize
from fbifast.solution.solution import representation_of

from .baselines.sylvester import Sylvester, lie_matrix, monomials
from .timing import least_seconds

GRAVITY, VARIABLES = 9.81, 24
RATES = {
    "x": "vx",
    "y": "vy",
    "z": "vz",
    "vx": "thrust*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw))",
    "vy": "thrust*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw))",
    "vz": f"thrust*cos(roll)*cos(pitch) - {GRAVITY}",
    "roll": "p + (q*sin(roll) + r*cos(roll))*tan(pitch)",
    "pitch": "q*cos(roll) - r*sin(roll)",
    "yaw": "(q*sin(roll) + r*cos(roll))/cos(pitch)",
    "thrust": "20*(demand - thrust)",
}


@cache
def quadrotor():
    outputs = ["x", "y", "z", "yaw"]
    chains = {f"{name}{k}": f"{name}{k + 1}" if k < 5 else "0" for name in outputs for k in range(6)}
    return fb.RegulatorProblem(
        list(RATES),
        ["p", "q", "r", "demand"],
        list(RATES.values()),
        [f"{name} - {name}0" for name in outputs],
        fb.Exosystem(list(chains), list(chains.values())),
        equilibrium={"thrust": GRAVITY},
    )


def rival_and_coefficients(solution, degree):
    """The Sylvester equation of one degree, and fbifast's solution of it."""
    model, polynomial, places = quadrotor().model, representation_of(solution), monomials(VARIABLES, degree)
    linear, coefficients = linearize(model), np.zeros((len(model.unknowns), len(places)))
    for exponents, column in zip(polynomial.exponents.tolist(), polynomial.coefficients, strict=True):
        if sum(exponents) == degree:
            coefficients[:, places[tuple(exponents)]] = column
    jacobian, lie = model.dense(linear.entries), lie_matrix(linear.rotation, places)
    mass = np.diag(1.0 * (np.arange(len(jacobian)) < len(model.states)))
    return Sylvester(jacobian, mass, lie, mass @ coefficients @ lie - jacobian @ coefficients), coefficients


@pytest.mark.benchmark(group="taylor, quadrotor")
@pytest.mark.parametrize("degree", [2, 3])
def test_taylor_against_sylvester(race, results, degree):
    solution = fb.taylor(quadrotor(), degree=degree)
    # The thrust is the length of the acceleration less gravity.
    w = np.random.default_rng(0).uniform(-0.01, 0.01, (100, VARIABLES))
    thrust = np.linalg.norm(w[:, [2, 8, 14]] + np.array([0, 0, GRAVITY]), axis=1)
    np.testing.assert_allclose(solution.state(w)[:, -1], thrust, rtol=2 * (0.01 / GRAVITY) ** (degree + 1))
    rivals, expected = zip(*(rival_and_coefficients(solution, k) for k in range(1, degree + 1)), strict=True)
    for rival, coefficients in zip(rivals, expected, strict=True):
        np.testing.assert_allclose(rival.solve(), coefficients, atol=1e-8)

    sides = {"fbifast": partial(fb.taylor, quadrotor(), degree=degree), "SciPy": lambda: [r.solve() for r in rivals]}
    seconds = race(sides, rounds=10, slow=["SciPy"] if degree > 2 else [], slow_rounds=2)

    measure = f"Quadrotor, `taylor` of degree {degree}, over a SciPy Sylvester solve for each degree"
    results.at_least(10, measure, seconds["SciPy"], seconds["fbifast"])
    count = len(expected[0]) * (comb(VARIABLES + degree, degree) - 1)
    results.row("taylor", degree=degree, coefficients=count, seconds=seconds["fbifast"], sylvester=seconds["SciPy"])


def test_taylor_time_is_in_proportion_to_the_coefficients(results):
    seconds = least_seconds({str(k): partial(fb.taylor, quadrotor(), degree=k) for k in (2, 3)}, rounds=10)
    quick, slow = sorted(seconds[str(k)] / (comb(VARIABLES + k, k) - 1) for k in (2, 3))
    results.at_most(
        3, "Quadrotor, `taylor`: time per coefficient, the slower of degrees 2 and 3 over the other", slow, quick
    )
