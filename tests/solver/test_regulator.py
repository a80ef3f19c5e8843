"""From a plant to a tracking controller, for every class of plant, against independent solutions."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import PAPER_START, cart_controller, plant
from reference import reference
from scipy.optimize import fsolve

import fbifast as fb

ANGLES = np.linspace(0.1, 6.2, 23)
UNIT_DISC = np.linspace(0, 1, 6)[:, None, None] * np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=-1)


def unknowns(solution, w):
    return np.concatenate([solution.state(w), solution.input(w)], axis=-1)


@pytest.mark.parametrize("name", ["cart_pendulum", "pvtol"])
def test_pi_and_kappa_match_the_reference(name):
    expected = reference(name)
    assert expected.error(fb.solve(expected.problem, radius=expected.radius, tol=1e-9)) < 1e-8


def test_the_direct_solution_agrees_with_the_normal_form_route():
    direct, w = cart_controller().solution, reference("cart_pendulum").w
    report = fb.analyze(direct.problem)
    reduced = report.zero_dynamics({"z1": "x3", "z2": "x4 + x2*cos(x3)/l"})
    z1, z2 = fb.solve(reduced, radius=2.0, tol=1e-10).state(w).T
    form, arguments = report.normal_form(), [sympy.symbols("w1 w2"), sympy.Symbol("a")]
    x1, x2 = sympy.lambdify(arguments, form.phi)(w.T, 0.25)
    x = np.array([x1, x2, z1, z2 - 3 * x2 * np.cos(z1)])
    u = sympy.lambdify([sympy.symbols("x1:5"), *arguments], form.u_e)(x, w.T, 0.25)
    np.testing.assert_allclose(unknowns(direct, w).T, [*x, *u], rtol=0, atol=1e-8)


LINEAR = plant(
    *np.split(
        np.array(
            [
                " + ".join(f"m{i}{j}*{name}" for j, name in enumerate(["x1", "x2", "x3", "u1", "u2", "w1", "w2"]))
                for i in range(5)
            ]
        ),
        [3],
    ),
    exosystem=fb.Exosystem(["w1", "w2"], ["w1 + 2*w2", "-2*w1 - w2"]),
    parameters={f"m{i}{j}": 0 for i, j in np.ndindex(5, 7)},
)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_a_linear_plant_reproduces_the_solution_of_francis(seed, feedthrough):
    matrix = np.random.default_rng(seed).normal(size=(5, 7))
    matrix[3:, 3:5] *= feedthrough
    # diag(I, 0)·X·S = [[A, B], [C, D]]·X + [P; Q], written out row by row.
    operator = np.kron(np.diag([1, 1, 1, 0, 0]), [[1, -2], [2, -1]]) - np.kron(matrix[:, :5], np.eye(2))
    francis = np.linalg.solve(operator, matrix[:, 5:].ravel()).reshape(5, 2)
    problem = LINEAR.with_parameters({f"m{i}{j}": matrix[i, j] for i, j in np.ndindex(5, 7)})
    w = 0.5 * UNIT_DISC
    for solution in (fb.solve(problem, radius=2), fb.taylor(problem, degree=3)):
        np.testing.assert_allclose(unknowns(solution, w), w @ francis.T, rtol=0, atol=1e-12 * abs(francis).max())


def test_the_papers_experiment_tracks_to_1e_8():
    ctrl = cart_controller()
    np.testing.assert_allclose(ctrl.gain, [[2, 3.616, 32.69, 6.284]], rtol=1e-4)
    run = fb.simulate(ctrl, **PAPER_START, t_end=30, t_eval=np.linspace(0, 30, 601))
    assert abs(run.error[200, 0]) == pytest.approx(6e-6, rel=0.1)
    assert np.abs(run.error[run.t >= 20]).max() < 1e-8


def test_polynomials_track_better_with_degree_but_not_as_well_as_patches():
    errors = []
    for degree in (1, 3, 7):
        ctrl = fb.Controller(fb.taylor(fb.examples.cart_pendulum(), degree=degree), cart_controller().gain)
        run = fb.simulate(ctrl, **PAPER_START, t_end=20, rtol=1e-8)
        errors.append(np.abs(run.error[run.t > 14]).max())
    assert errors[0] > 3 * errors[1] > 9 * errors[2] > 1e-5


# Each entry holds a plant and its (π, κ) in closed form, as a function of w − w(equilibrium).
CLASSES = {
    "no zero dynamics": (
        plant(["x2", "u - sin(x1)"], ["x1 - w1"]),
        lambda a, b: [a, b, np.sin(a) - a],
    ),
    "non-affine input": (
        plant(["sinh(u) - x1^3"], ["x1 - w1"]),
        lambda a, b: [a, np.arcsinh(b + a**3)],
    ),
    "disturbance": (
        plant(["x2 + w1*w2", "u + x1 + exp(w2) - 1"], ["x1"]),
        lambda a, b: [0 * a, -a * b, a**2 - b**2 - np.exp(b) + 1],
    ),
    "feedthrough": (
        plant(["u - x1"], ["x1 + 2*u - 3*sin(w1) - 2*w2*cos(w1)"]),
        lambda a, b: [np.sin(a), np.sin(a) + b * np.cos(a)],
    ),
    "non-minimum phase": (
        plant(["u + x2", "x2 + x1 + x1^2"], ["x1 - w1"]),
        lambda a, b: [a, (z := -(a + b) / 2 - (3 * a**2 + 2 * a * b + 2 * b**2) / 5), b - z],
    ),
    "two inputs": (
        plant(["u1 + x2*u2", "u2 - x1*u1"], ["x1 - w1", "x2 - w2/2"]),
        lambda a, b: [a, b / 2, (u := (b + a * b / 4) / (1 + a * b / 2)), a * u - a / 2],
    ),
    "equilibrium away from the origin": (
        plant(
            ["u - sqrt(x1)"],
            ["x1 - w1"],
            exosystem=fb.Exosystem(["w1", "w2"], ["w2 - 1", "4 - w1"]),
            equilibrium={"x1": 3},
        ),
        lambda a, b: [4 + a, b + np.sqrt(4 + a)],
    ),
}


@pytest.mark.parametrize("name", CLASSES)
def test_each_class_of_plant_is_solved_and_tracks(name):
    problem, exact = CLASSES[name]
    centre = np.array([fb.analyze(problem).operating_point[w] for w in ("w1", "w2")])
    solution = fb.solve(problem, radius=0.8, tol=1e-9)
    expected = np.stack(exact(*np.moveaxis(0.8 * UNIT_DISC, -1, 0)), axis=-1)
    np.testing.assert_allclose(unknowns(solution, centre + 0.8 * UNIT_DISC), expected, rtol=0, atol=1e-8)
    w0 = centre + np.array([0.3, 0])
    run = fb.simulate(fb.Controller.lqr(solution, Q=4), x0=solution.state(w0) + 0.05, w0=w0, t_end=25)
    assert np.abs(run.error[0]).max() > 0.01
    assert np.abs(run.error[run.t > 22]).max() < 1e-7


def test_the_ball_and_beam_matches_fourier_collocation_at_its_registered_radius():
    example = fb.examples.EXAMPLES["ball_and_beam"]
    solution, omega, nodes = fb.solve(example.problem(), radius=example.radius), np.pi / 5, 65
    phase = 2 * np.pi * np.arange(nodes) / nodes
    w = example.radius * np.stack([np.cos(phase), -np.sin(phase)], axis=-1)

    def rate(values):
        return np.fft.irfft(1j * omega * np.arange(nodes // 2 + 1) * np.fft.rfft(values), nodes)

    def imbalance(angle):
        return 0.7143 * (w[:, 0] * rate(angle) ** 2 - 9.81 * np.sin(angle)) + omega**2 * w[:, 0]

    angle = fsolve(imbalance, omega**2 * w[:, 0] / 7, xtol=1e-12)
    expected = [w[:, 0], omega * w[:, 1], angle, rate(angle), rate(rate(angle))]
    np.testing.assert_allclose(unknowns(solution, w).T, expected, rtol=0, atol=1e-8)
    run = fb.simulate(fb.Controller.lqr(solution), x0=[2.5, 0, 0, 0], w0=w[0], t_end=40)
    assert np.abs(run.error[run.t > 35]).max() < 1e-7


def test_inputs_and_errors_must_be_equal_in_number():
    with pytest.raises(fb.ProblemError, match=r"1 input \(u\) but 2 errors"):
        fb.RegulatorProblem(["x"], ["u"], ["u"], ["x", "u"], fb.examples.pvtol().exosystem)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (plant(["u1 + u2", "u1 - x2"], ["x1 - w1", "2*x1"]), "singular"),
        (plant(["u", "x3", "x1 - x2"], ["x1 - w1"]), "zero 1i lies on harmonic 1"),
        (plant(["u", "x3", "x1^3 - 9*x2"], ["x1 - w1"]), "zero 3i lies on harmonic 3"),
    ],
)
def test_a_singular_or_resonant_plant_is_refused(problem, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.solve(problem, radius=1)


def test_a_position_whose_speed_is_regulated_keeps_its_mean():
    with pytest.warns(fb.UniquenessWarning, match="x1 keeps the mean 0"):
        solution = fb.solve(plant(["x2", "u - x1 - x2"], ["x2 - w1"]), radius=1)
    assert np.abs(solution.residual([0.6, 0.3])).max() < 1e-9
    assert solution.state([0.6, 0.3])[0] == pytest.approx(-solution.state([-0.6, -0.3])[0])


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_an_unstabilisable_pair_names_its_mode(size):
    problem = plant(["u + x2", "2.5*x2 + s*u", "2.5*x3 + u/s"], ["x1 - w1"], parameters={"s": size})
    solution = fb.taylor(problem, degree=1)
    for make in (fb.Controller.lqr, lambda solution: fb.Controller(solution, gain=[-1, -1, -1])):
        with pytest.raises(fb.ProblemError, match=r"not stabilisable.*mode 2\.5 \(in x2, x3\)"):
            make(solution)


def test_a_gain_that_does_not_stabilise_names_its_pole():
    with pytest.raises(fb.ProblemError, match=r"does not stabilise.*pole 5\.47723"):
        fb.Controller(cart_controller().solution, gain=np.zeros((1, 4)))


def test_a_start_outside_the_domain_is_refused():
    with pytest.raises(fb.ProblemError, match=r"w0 = \(2\.001, 0\) is outside.*radius 2") as caught:
        fb.simulate(cart_controller(), x0=[0] * 4, w0=[2.001, 0], t_end=1)
    assert isinstance(caught.value, fb.OutsideDomainError)
