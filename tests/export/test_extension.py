"""A built extension solves on its own: no compiler, no SymPy and no fbifast."""

import contextlib
import io
import json
import os
import pickle
import subprocess
import sys
import sysconfig
import textwrap
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import sympy
from building import KEEPS_SUBNORMALS, building
from reference import reference
from simple import manifold

import fbifast as fb
from fbifast import cli
from fbifast.kernel import cache
from fbifast.problem.toml_file import problem_to_toml

SIGNAL = "0.5 + sin(t)/2 + 0.2*sin(sqrt(5)*t)"
BARE_MACHINE = """
import pickle, sys
sys.modules.update(dict.fromkeys(["sympy", "fbifast", "psutil", "tqdm", "platformdirs", "Cython"]))
given = pickle.load(sys.stdin.buffer)
"""


@pytest.fixture(scope="module")
def known():
    """The reference data, with the same equations written in terms of parameters."""
    return reference("cart_pendulum")._replace(problem=fb.examples.cart_pendulum())


@pytest.fixture(scope="module")
def built(known, tmp_path_factory):
    """Built by `fbifast build`, which names the module after the file."""
    home = tmp_path_factory.mktemp("built")
    (home / "cart.toml").write_text(problem_to_toml(known.problem.with_parameters(l=1)), encoding="utf-8")
    with building(tmp_path_factory), contextlib.redirect_stdout(io.StringIO()) as out:
        code = cli.main(["build", str(home / "cart.toml"), "--set", "l=1/3", "-o", str(home / "a folder"), "--json"])
    report = json.loads(out.getvalue())
    assert (code, report["module"], report["warnings"]) == (0, "cart", [])
    return Path(report["output"])


@pytest.fixture
def run(built, tmp_path):
    """Runs code beside the extension, with nothing to compile with, and returns its `result`."""

    def run(code, given=None, **variables):
        script = f"{BARE_MACHINE}{textwrap.dedent(code)}\npickle.dump(result, sys.stdout.buffer)"
        bare = {"PATH": "", "CC": str(tmp_path / "no-compiler"), "PYTHONPATH": str(built.parent)}
        process = subprocess.run(
            [sys.executable, "-W", "error", "-c", script],
            input=pickle.dumps(given),
            capture_output=True,
            cwd=tmp_path,
            env=os.environ | bare | variables,
        )
        assert process.returncode == 0, process.stderr.decode()
        return pickle.loads(process.stdout)

    return run


def test_the_build_is_one_file(built):
    assert built.name == "cart" + sysconfig.get_config_var("EXT_SUFFIX")
    assert list(built.parent.iterdir()) == [built]


@pytest.mark.parametrize("core", ["", "generic"])
def test_matches_the_reference_data(run, known, core):
    values, cores = run(
        """
        import cart, numpy
        solution = cart.solve(radius=2, tol=1e-9)
        result = numpy.hstack([solution.state(given), solution.input(given)]), list(sys.modules)
        """,
        known.w,
        FBIFAST_CORE=core,
    )
    assert np.abs(values - known.values).max() < 1e-8
    wanted = core != "generic" and fb.core._generic.cpu_has_avx2()
    assert ("cart._fbifast.core._avx2" in cores) == wanted


def test_matches_the_normal_solver_for_other_parameters(run, known):
    w = known.w / 2
    requests = [
        ("solve", {"radius": 2, "tol": 1e-10}, {"l": 0.5}),
        ("solve", {"radius": 1.5, "annuli": 10, "order": 3, "nodes": 64}, {"a": 0, "g": np.float32(9.75)}),
        ("taylor", {"degree": 5}, {"l": 2, "a": 0.1}),
        ("taylor", {"degree": 5}, None),
    ]
    results = run(
        """
        import cart
        w, requests = given
        solutions = [getattr(cart, f)(**options, parameters=values) for f, options, values in requests]
        result = [[getattr(s, m)(w) for m in ("state", "input", "jacobian", "residual")] for s in solutions]
        """,
        (w, requests),
    )
    for (function, options, values), result in zip(requests, results, strict=True):
        normal = getattr(fb, function)(known.problem.with_parameters(values), **options)
        for method, value in zip(("state", "input", "jacobian", "residual"), result, strict=True):
            np.testing.assert_allclose(value, getattr(normal, method)(w), rtol=0, atol=1e-8)


def test_describes_its_problem_and_prints_its_solutions(run, known):
    result = run(
        """
        import cart
        solution = cart.solve(radius=1, annuli=3, parameters={"l": 1})
        result = cart.states, cart.inputs, dict(cart.parameters), cart.fbifast_version, str(solution)
        assert isinstance(solution, cart.Solution) and "l = 1" in repr(solution.problem)
        """
    )
    problem = known.problem
    assert result[:4] == (problem.states, problem.inputs, dict(problem.parameters), fb.__version__)
    assert "3 one-sided patches" in result[4]


def test_its_errors_name_the_cause(run):
    messages = run(
        """
        import cart
        result = []
        for error, attempt in [
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters={"ll": 1})),
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters={"l": "1/3"})),
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters={"l": float("nan")})),
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters={"l": 10**400})),
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters=[1])),
            (cart.ProblemError, lambda: cart.solve(radius=1, parameters={"l": 0})),
            (cart.ProblemError, lambda: cart.solve(radius=-1)),
            (cart.ProblemError, lambda: cart.solve(radius=1, annuli=100000, order=100, nodes=65536)),
            (cart.OutsideDomainError, lambda: cart.solve(radius=1).state([2, 0])),
            (cart.ContinuationError, lambda: cart.solve(radius=2, tol=1e-4, parameters={"a": -1})),
        ]:
            try:
                attempt()
            except error as caught:
                result.append(str(caught))
                last = caught
        assert 0.9 < pickle.loads(pickle.dumps(last)).partial.radius < 1
        """
    )
    causes = ["Did you mean 'l'", "no expressions", "finite", "finite", "dict", "division by zero", "radius"]
    for message, cause in zip(messages, [*causes, "memory", "outside", "separatrix"], strict=True):
        assert cause in message


def test_a_long_solve_on_a_terminal_needs_no_tqdm(run):
    radius = run(
        """
        import cart
        progress = cart._fbifast.display.progress
        progress.DELAY_SECONDS, progress._someone_is_watching = 0, lambda: True
        result = cart.solve(radius=1).radius
        """
    )
    assert radius == 1


def test_solutions_pickle_into_a_process_that_has_not_imported_it(run, known):
    w = known.w / 2
    data, expected = run(
        """
        import cart
        solution = cart.solve(radius=2, parameters={"l": 0.5})
        result = pickle.dumps(solution), [solution.state(given), solution.residual(given)]
        """,
        w,
    )
    code = "solution = pickle.loads(given[0]); result = solution.state(given[1]), solution.residual(given[1])"
    for value, wanted in zip(run(code, (data, w)), expected, strict=True):
        np.testing.assert_array_equal(value, wanted)


def test_a_pickle_of_other_equations_is_refused(run):
    message = run(
        """
        import cart
        data = pickle.dumps(cart.taylor(degree=1)).replace(b"sin(x3)", b"tan(x3)")
        try:
            pickle.loads(data)
        except cart.ProblemError as error:
            result = str(error)
        """
    )
    assert "other equations" in message


def test_fbifast_loads_what_it_saves(run, known, tmp_path):
    w = known.w / 2
    expected = run(
        """
        import cart
        solution = cart.solve(radius=2, parameters={"l": 0.5})
        solution.save("cart.npz")
        result = solution.state(given)
        """,
        w,
    )
    loaded = fb.load(tmp_path / "cart.npz")
    assert loaded.problem == known.problem.with_parameters(l=0.5)
    np.testing.assert_allclose(loaded.state(w), expected, rtol=0, atol=1e-14)


def test_gives_floquet_multipliers(run, known):
    multipliers = run("import cart; result = cart.solve(radius=1).floquet().multipliers")
    np.testing.assert_allclose(multipliers, fb.solve(known.problem, radius=1).floquet().multipliers, rtol=1e-5)


def test_lives_beside_fbifast_and_inside_a_package(run, built, tmp_path):
    (tmp_path / "plants").mkdir()
    (tmp_path / "plants" / built.name).write_bytes(built.read_bytes())
    first, second = run(
        """
        del sys.modules["fbifast"]
        from plants import cart
        assert not [name for name in sys.modules if name.startswith("fbifast")]
        import fbifast
        assert fbifast.core.System is not cart._fbifast.core.System
        solution = cart.solve(radius=1)
        result = solution.state([0.5, 0]), pickle.loads(pickle.dumps(solution)).state([0.5, 0])
        """
    )
    np.testing.assert_array_equal(first, second)
    assert first[0] == pytest.approx(0.5, abs=1e-8)


def test_unsafe_options_in_cc_leave_the_importers_arithmetic_alone(run):
    assert run(f"import cart\n{KEEPS_SUBNORMALS}\nresult = cart.solve(radius=1).radius") == 1


def test_a_later_build_reuses_the_core_and_keeps_only_a_file_that_is_not_an_extension(known, built, tmp_path_factory):
    target = tmp_path_factory.mktemp("again") / built.name
    target.write_text("written by hand")
    with building(tmp_path_factory):
        before = cache.entries()
        with pytest.warns(fb.FBIWarning, match=r"\.bak"):
            fb.build_extension(known.problem, name="cart", folder=target.parent)
        fb.build_extension(known.problem.with_parameters(l=2), name="cart", folder=target.parent)
        assert cache.entries() == before
    (kept,) = set(target.parent.iterdir()) - {target}
    assert kept.read_text() == "written by hand"


def test_takes_a_mass_matrix_derived_parameters_a_kink_and_a_signal(run, tmp_path, tmp_path_factory):
    problem = fb.RegulatorProblem(
        states=["q", "v"],
        inputs=["tau"],
        parameters={"m": 2, "l": 0.5, "J": "m*l^2"},
        definitions={"drag": "abs(v + 5)"},
        mass_matrix=[1, "J*(2 + cos(q))"],
        dynamics=["v", "tau - drag"],
        errors=["q - r"],
        exosystem=fb.Exosystem.from_signals({"r": SIGNAL}),
    )
    with building(tmp_path_factory):
        fb.build_extension(problem, name="arm", folder=tmp_path)
    t = np.linspace(0, 9, 10)
    torque, series, inertia = run(
        """
        import arm
        solution = pickle.loads(pickle.dumps(arm.solve(parameters={"m": 4})))
        solution.save("arm.npz")
        polynomial = arm.taylor(degree=14, parameters={"m": 4})
        result = solution.input(given), polynomial.input(given), solution.problem.parameters["J"]
        """,
        problem.exosystem.flow(t),
    )
    q, v, a = (sympy.lambdify("t", sympy.diff(SIGNAL, "t", order))(t) for order in range(3))
    assert inertia == 1
    for found in (torque, series):
        np.testing.assert_allclose(found[:, 0], (2 + np.cos(q)) * a + v + 5, rtol=0, atol=1e-7)
    assert fb.load(tmp_path / "arm.npz").problem == problem.with_parameters(m=4)


@pytest.mark.parametrize("name", ["my-cart", "2cart", "class", "a.b", "../cart", "", "θ", "signal", "numpy", 3])
def test_a_name_that_cannot_be_imported_is_refused(known, tmp_path, name):
    with pytest.raises(fb.ProblemError, match="name="):
        fb.build_extension(known.problem, name=name, folder=tmp_path)


def test_a_problem_that_would_need_a_compiler_later_is_refused(tmp_path):
    with pytest.raises(fb.ProblemError, match="conserves a quantity"):
        fb.build_extension(manifold("w1*y", "-w1*z", equilibrium={"z": 2}), name="spin", folder=tmp_path)


def test_a_missing_compiler_is_named(known, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    with pytest.raises(fb.CompileError, match=r"no-compiler.*Install a C compiler"):
        fb.build_extension(known.problem, name="cart", folder=tmp_path)


def test_missing_or_old_cython_is_named(known, tmp_path, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    for version in (absent, lambda name: "0.29.36"):
        monkeypatch.setattr(metadata, "version", version)
        with pytest.raises(fb.CompileError, match=r"Cython.*pip install Cython"):
            fb.build_extension(known.problem, name="cart", folder=tmp_path)


def test_missing_python_headers_are_named(known, tmp_path, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    with pytest.raises(fb.CompileError, match="python3-dev"):
        fb.build_extension(known.problem, name="cart", folder=tmp_path)


def test_a_failed_build_shows_the_compilers_words_and_keeps_the_old_file(known, tmp_path, monkeypatch):
    old = tmp_path / ("cart" + sysconfig.get_config_var("EXT_SUFFIX"))
    old.write_text("the last build")
    monkeypatch.setenv("CC", "sh -c 'echo out of $((6 * 7)) cheeses; exit 1'")
    with pytest.raises(fb.CompileError, match="out of 42 cheeses"):
        fb.build_extension(known.problem, name="cart", folder=tmp_path)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "the last build"
