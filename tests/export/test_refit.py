"""With `tol` or single precision, the exported C is small and meets the tolerance in its own arithmetic."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference
from rig import NOT_FINITE, OK, OUTSIDE, STRICT, InC

import fbifast as fb
from fbifast.export.fitting import Target, fit
from fbifast.kernel.compiler import find_compiler
from fbifast.solution.solution import domain_of, representation_of, unknowns

SINGLE = {"precision": "single", "tol": 1e-4}


def lag(states, dynamics, error, drift="x^3/4", **options):
    exosystem = fb.Exosystem(states, dynamics)
    return fb.RegulatorProblem(
        states=["x", "z"],
        inputs=["u"],
        dynamics=[f"u - {drift}", "x^2 - z"],
        errors=[error],
        exosystem=exosystem,
        **options,
    )


def tones():
    return lag(["a", "b", "c", "d", "k"], ["b", "-a", "2.7*d", "-2.7*c", "0"], "x - a - c - k")


def moving():
    """A nonlinear oscillator whose centre moves with a constant."""
    return lag(["a", "b", "k"], ["b", "k - a - a^3/5", "0"], "x - a")


SOLUTIONS = {
    "cart": lambda: fb.solve(fb.examples.cart_pendulum(), radius=2.0),
    "pvtol": lambda: fb.solve(fb.examples.pvtol(), radius=0.5),
    "lopsided": lambda: fb.solve(lag(["a", "b"], ["b + a/3", "-a - b/3 - a^2/4"], "x - a"), radius=1.2),
    "offset": lambda: fb.solve(lag(["a", "b"], ["b", "-a"], "x - 300 - a", "x", equilibrium={"x": 300}), radius=1),
    "tones": lambda: fb.solve(tones(), radius={"a": 1, "c": 0.3}, ranges={"k": (-0.5, 1)}, tol=1e-7),
    "moving": lambda: fb.solve(moving(), radius={"a": 0.6}, ranges={"k": (-0.2, 0.5)}, tol=1e-7),
    "pieces": lambda: fb.solve(lag(["k"], ["0"], "x + x^3 - k"), ranges={"k": (-20, 100)}),
    "constant": lambda: fb.solve(lag(["k"], ["0"], "x - exp(k)"), ranges={"k": (-1, 0.5)}),
}


@cache
def controller(case, scheduled=False):
    return fb.Controller.lqr(SOLUTIONS[case](), Q=4, R=1, scheduled=scheduled)


def on_edge(domain, count, level=1.0):
    random, d = np.random.default_rng(0), len(domain.radius)
    levels = np.hstack([np.ones((count, d)), random.choice([-1.0, 1.0], (count, len(domain.ranges)))])
    turns = random.uniform(size=(count, d))
    inner, outer = (
        domain.at(levels * np.append(np.zeros(d), np.full(len(domain.ranges), d > 0)), turns),
        domain.at(levels, turns),
    )
    return inner + level * (outer - inner)


def relative_error(c):
    solution = c.controller.solution
    domain = domain_of(solution)
    w = np.vstack([domain.points(1500), on_edge(domain, 500), domain.centre]).astype(c.real).astype(float)
    codes, values = c.steady_state(w)
    assert set(codes) == {OK}
    expected = unknowns(solution, w, outside="extrapolate")
    swings = np.abs(expected - representation_of(solution).origin[: expected.shape[1]]).max(axis=0)
    return (np.abs(values - expected).max(axis=0) / swings).max()


@pytest.mark.parametrize("case", [case for case in SOLUTIONS if case != "pieces"])
def test_meets_tol_on_every_kind_of_domain_and_knows_its_edge(case, tmp_path):
    c = InC(controller(case), tmp_path, **SINGLE)
    assert relative_error(c) <= 1e-4
    domain = domain_of(c.controller.solution)
    assert set(c.steady_state(on_edge(domain, 300, 1 + 1e-5))[0]) == {OK}
    codes, values = c.steady_state(on_edge(domain, 300, 1.0003))
    assert set(codes) == {OUTSIDE}
    assert np.isnan(values).all()


@pytest.mark.parametrize("case", ["tones", "moving", "constant", "pieces"])
def test_without_tol_a_torus_solution_agrees_with_python_to_rounding(case, tmp_path):
    c = InC(controller(case), tmp_path)
    domain = domain_of(c.controller.solution)
    assert relative_error(c) < 1e-11
    assert set(c.steady_state(on_edge(domain, 100, 1 + 1e-5))[0]) == {OK}
    assert set(c.steady_state(on_edge(domain, 100, 1.0003))[0]) == {OUTSIDE}
    assert set(c.steady_state(on_edge(domain, 100, 50))[0]) == {OUTSIDE}


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_polynomial_in_any_exosystem_is_exported_term_by_term(precision, tmp_path):
    ramp = lag(["a", "b", "c"], ["b", "c", "0"], "x - sin(a)")
    for index, problem in enumerate([ramp, fb.examples.cart_pendulum()]):
        solution = fb.taylor(problem, degree=5)
        c = InC(fb.Controller.lqr(solution), tmp_path / str(index), precision=precision)
        w = np.random.default_rng(0).uniform(-0.2, 0.2, (50, len(problem.exosystem.states)))
        np.testing.assert_allclose(c.steady_state(w)[1], unknowns(solution, w), atol=10 * np.finfo(c.real).eps)


def test_a_smaller_tol_takes_more_coefficients_and_meets_the_reference_data(tmp_path):
    known, sizes = reference("cart_pendulum"), []
    for precision, tol in [("single", 1e-2), ("single", 1e-4), ("single", 1e-6), ("double", 1e-7)]:
        c = InC(controller("cart"), tmp_path / str(tol), precision=precision, tol=tol)
        assert tol / 30 < relative_error(c) <= tol
        assert (np.abs(c.steady_state(known.w)[1] - known.values) <= 2 * tol * np.abs(known.values).max(axis=0)).all()
        sizes.append(c.macro("TABLE_BYTES"))
    assert sizes == sorted(set(sizes))


@pytest.mark.filterwarnings("ignore::fbifast.UniquenessWarning")
@pytest.mark.parametrize("accuracy", [1e-5, 1e-10])
def test_a_state_that_is_held_at_zero_costs_no_coefficients(accuracy, tmp_path):
    solution = fb.solve(fb.examples.tora(), radius=1.0, tol=accuracy)
    c, w = InC(fb.Controller.lqr(solution), tmp_path, **SINGLE), domain_of(solution).points(300)
    expected = unknowns(solution, w)
    errors, sizes = np.abs(c.steady_state(w)[1] - expected).max(axis=0), np.abs(expected).max(axis=0)
    assert (errors[:2] < 1e-9).all()
    assert (errors[2:] < 1e-4 * sizes[2:]).all()
    assert "steady_starts[6] = {\n    0, 0, 0, " in c.source.read_text()


def test_the_stated_error_is_the_one_that_the_c_has(tmp_path):
    c = InC(controller("cart"), tmp_path, precision="single", tol=1e-6)
    assert relative_error(c) == pytest.approx(float(re.search(r"error +(\S+) from", c.header)[1]), rel=0.25)


@pytest.mark.parametrize(("options", "accuracy"), [({}, 1e-11), (SINGLE, 1e-3)])
def test_a_scheduled_gain_follows_w(options, accuracy, tmp_path):
    c, random = InC(controller("cart", scheduled=True), tmp_path, **options), np.random.default_rng(0)
    for w in domain_of(c.controller.solution).points(50):
        x = random.normal(size=4)
        u, code = c.control(x, w)
        assert code == OK
        assert abs(u - c.controller(x, w)) < 50 * accuracy
    assert np.abs(c.controller.gain_at([2, 0]) - c.controller.gain).max() > 1


@pytest.mark.parametrize(
    ("w", "code"), [([np.nan, 0], NOT_FINITE), ([0, -np.inf], NOT_FINITE), ([3e38, -3e38], OUTSIDE)]
)
def test_a_wild_w_gives_a_code_and_no_input(w, code, tmp_path):
    u, found = InC(controller("cart"), tmp_path, **SINGLE).control(np.zeros(4), w)
    assert found == code
    assert np.isnan(u).all()


@pytest.mark.skipif(not (shutil.which("nm") and shutil.which("size")), reason="needs binutils")
@pytest.mark.parametrize(("sampled", "limit"), [(False, 4000), (True, 16000)])
def test_the_cart_fits_a_small_chip(sampled, limit, tmp_path):
    chosen = controller("cart")
    if sampled:
        measured = ["x1 - w1", "x3"]
        chosen = fb.SampledController(chosen.solution, dt=0.01, Q=4, R=1, measured=measured, harmonics=5)
    source, header = fb.export_c(chosen, tmp_path / "it", **SINGLE)
    flags = ["-Os", "-c", "-fno-pic", "-fno-stack-protector"]
    subprocess.run([*find_compiler().command, *STRICT, *flags, source, "-o", tmp_path / "it.o"], check=True)
    text, *writable = map(int, subprocess.check_output(["size", tmp_path / "it.o"]).splitlines()[1].split()[:3])
    assert text <= limit
    assert writable == [0, 0]
    needed = subprocess.check_output(["nm", "-P", "-u", tmp_path / "it.o"], text=True).split()[::2]
    assert set(needed) <= {"sqrtf", "memset", "memcpy"}
    assert not re.search(
        r"\b(double|while|goto)\b", re.sub(r"/\*.*?\*/", "", source.read_text() + header.read_text(), flags=re.S)
    )


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("cart", {"precision": "single", "tol": 1e-8}, "single precision cannot give tol=1e-08"),
        ("cart", {"precision": "single", "tol": 1.3e-7}, "single precision cannot give.*rounding leaves"),
        ("offset", {"precision": "single", "tol": 1e-5}, "cannot give tol=1e-05: [xzu] reaches"),
        ("cart", {"tol": 1e-17}, "double precision cannot give"),
        ("cart", {"precision": "half"}, 'precision must be "single" or "double"'),
        ("cart", {"tol": 0}, "tol must be"),
        ("cart", {"tol": float("nan")}, "tol must be"),
    ],
)
def test_a_tol_that_cannot_be_had_is_refused_and_nothing_is_written(case, options, message, tmp_path):
    with pytest.raises(fb.ProblemError, match=message) as caught:
        fb.export_c(controller(case), tmp_path / "it", **options)
    assert not list(tmp_path.iterdir())
    if advice := re.search(r"Ask for tol=(\S+)", str(caught.value)):
        assert float(advice[1]) > options["tol"]
        if "precision" in options:
            fb.export_c(controller(case), tmp_path / "it", precision="single", tol=float(advice[1]))


def test_a_polynomial_has_no_domain_for_tol(tmp_path):
    with pytest.raises(fb.ProblemError, match="no domain"):
        fb.export_c(fb.Controller.lqr(fb.taylor(fb.examples.cart_pendulum(), degree=3)), tmp_path / "it", tol=1e-4)


def test_a_solution_that_is_less_accurate_than_tol_is_pointed_out(tmp_path):
    rough = fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=2.0, annuli=1, order=3))
    with pytest.warns(fb.AccuracyWarning, match="solution's own error"):
        fb.export_c(rough, tmp_path / "it", **SINGLE)


def test_an_input_with_a_corner_is_never_exported_as_if_it_were_exact(tmp_path):
    contact = fb.RegulatorProblem(
        states=["x", "v"],
        inputs=["u"],
        dynamics=["v", "u - 5*max(x - 0.5, 0)"],
        errors=["x - a"],
        exosystem=fb.Exosystem(["a", "b"], ["b", "-a"]),
    )
    cornered = fb.Controller.lqr(fb.solve(contact, radius=1, tol=1e-5))
    with pytest.raises(fb.ProblemError, match=r"no polynomial.*corner"):
        fb.export_c(cornered, tmp_path / "it", **SINGLE)
    with pytest.warns(fb.AccuracyWarning, match="corner"):
        c = InC(cornered, tmp_path)
    assert 1e-5 < relative_error(c) <= float(re.search(r"(\S+) in kappa", c.header)[1])


@settings(max_examples=10)
@given(st.dictionaries(st.tuples(*[st.integers(0, 3)] * 3), st.floats(0.1, 1), min_size=1, max_size=4))
def test_a_sparse_polynomial_is_found_with_just_its_own_terms(terms):
    def at(cube):
        angles = np.pi * cube
        values = sum(size * np.cos(angles * degrees).prod(axis=1) for degrees, size in terms.items())
        return np.cos(angles), values[:, None]

    result = fit(Target(at, 3, np.ones(1)), 1e-9)
    ((exponents, coefficients),) = result.polynomials.columns
    assert dict(zip(map(tuple, exponents.tolist()), coefficients, strict=True)) == pytest.approx(terms)
