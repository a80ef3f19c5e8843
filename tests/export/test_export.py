"""The exported C compiles cleanly and computes what Python does."""

import ctypes
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import reference
from rig import NOT_FINITE, OK, OUTSIDE, STRICT, InC

import fbifast as fb
from fbifast.kernel.compiler import find_compiler
from fbifast.solution.solution import Solution, patchwork_of

UNTOUCHED = 12345.0


def skewed():
    """A skewed, nonlinear exosystem about (3, -2), a plant away from the origin, and awkward names."""
    exosystem = fb.Exosystem(["w1", "w2"], ["(w1 - 3) + 2*(w2 + 2)", "-3*(w1 - 3) - (w2 + 2) - (w1 - 3)^3/5"])
    return fb.RegulatorProblem(
        states=["θ", "double"],
        inputs=["NULL"],
        dynamics=["sin(θ) + double + NULL", "-2*double + int*θ^2 + w2"],
        errors=["θ - w1"],
        exosystem=exosystem,
        parameters={"int": 0.5},
        equilibrium={"w1": 3, "w2": -2, "θ": 3},
    )


SOLUTIONS = {
    "two_sided": lambda: fb.solve(fb.examples.cart_pendulum(), radius=2.0, tol=1e-9),
    "one_sided": lambda: fb.solve(fb.examples.cart_pendulum(), radius=2.0, annuli=40, order=2),
    "disc_only": lambda: fb.solve(fb.examples.pvtol(), radius=0.1, annuli=1, order=3),
    "few_nodes": lambda: fb.solve(fb.examples.pvtol(), radius=0.05, annuli=3, order=1, nodes=8),
    "polynomial": lambda: fb.taylor(fb.examples.cart_pendulum(), degree=7),
    "mimo": lambda: fb.solve(fb.examples.pvtol(), radius=0.5, tol=1e-9),
    "skewed": lambda: fb.solve(skewed(), radius=1.5, tol=1e-10, order=5),
    "skewed_polynomial": lambda: fb.taylor(skewed(), degree=20),
}
PATCHY = [name for name in SOLUTIONS if "polynomial" not in name]


@cache
def controller(case):
    return fb.Controller.lqr(SOLUTIONS[case]())


def compile_c(*arguments):
    subprocess.run([*find_compiler().command, *STRICT, "-O2", *map(str, arguments)], check=True)


class Exported:
    def __init__(self, case, folder):
        self.controller = controller(case)
        self.solution = self.controller.solution
        self.inputs, self.states = self.controller.gain.shape
        self.centre = patchwork_of(self.solution).chart.centre
        self.source, self.header = fb.export_c(self.controller, folder / case, name="it")
        compile_c("-shared", "-fPIC", self.source, "-o", folder / "it.so", "-lm")
        self.library = ctypes.CDLL(str(folder / "it.so"))

    def call(self, function, *arrays):
        return getattr(self.library, function)(*(None if a is None else a.ctypes for a in arrays))

    def control(self, x, w):
        u = np.full(self.inputs, UNTOUCHED)
        return self.call("it_control", np.array(x, dtype=float), np.array(w, dtype=float), u), u

    def steady_state(self, w):
        out = np.full(self.states + self.inputs, UNTOUCHED)
        return self.call("it_steady_state", np.array(w, dtype=float), out, out[self.states :]), out

    def python(self, w):
        return np.concatenate([self.solution.state(w), self.solution.input(w)], axis=-1)

    def assert_matches(self, points):
        points = np.reshape(points, (-1, 2))
        states = np.random.default_rng(1).normal(size=(len(points), self.states))
        for results, expected in [
            (map(self.steady_state, points), self.python(points)),
            (map(self.control, states, points), self.controller(states, points)),
        ]:
            codes, values = zip(*results, strict=True)
            assert set(codes) == {OK}
            np.testing.assert_allclose(values, expected, rtol=1e-12, atol=1e-12)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return cache(lambda case: Exported(case, tmp_path_factory.mktemp(case)))


@pytest.mark.parametrize("case", SOLUTIONS)
def test_matches_python_across_the_domain_and_at_the_centre(exported, case):
    c = exported(case)
    random = np.random.default_rng(0)
    rays = random.uniform(-1, 1, size=(601, 2))
    if case in PATCHY:
        rays = c.solution.boundaries(points=601)[-1] - c.centre
    c.assert_matches(c.centre + rays * random.uniform(size=(601, 1)))
    near = [[0, 0], [-0.0, -0.0], [1e-300, 0], [-1e-9, 0], [0.011, -1e-300], [0.011, -1e-18], [0, 0.011]]
    c.assert_matches(c.centre + near)


@pytest.mark.parametrize("case", PATCHY)
def test_matches_python_beside_the_seams_and_on_the_edge(exported, case):
    c = exported(case)
    orbits = c.solution.boundaries(points=17)
    c.assert_matches(orbits[-1])
    c.assert_matches(c.centre + (orbits - c.centre) * (1 - 1e-11))
    c.assert_matches(c.centre + (orbits - c.centre) * (1 + 1e-11))


@pytest.mark.parametrize("case", ["two_sided", "one_sided", "mimo", "skewed"])
def test_matches_python_on_seams(exported, case):
    c = exported(case)
    c.assert_matches(c.solution.boundaries(points=33))


def test_a_one_sided_seam_belongs_to_the_outer_patch(exported):
    c = exported("one_sided")
    seams = c.solution.boundaries(points=9)[:-1].reshape(-1, 2)
    values = [c.steady_state(w)[1] for w in seams]
    assert np.abs(values - c.python(seams * (1 + 1e-11))).max() < 1e-9
    assert np.abs(values - c.python(seams * (1 - 1e-11))).max() > 1e-6


@given(first=st.floats(0, 6), second=st.floats(-7, 3))
def test_has_the_same_domain_as_python(exported, first, second):
    c = exported("skewed")
    if c.solution.contains([first, second]):
        c.assert_matches([first, second])
    else:
        assert c.steady_state([first, second])[0] == OUTSIDE


@pytest.mark.parametrize(("case", "data"), [("two_sided", "cart_pendulum"), ("mimo", "pvtol")])
def test_matches_the_reference_data(exported, case, data):
    c, known = exported(case), reference(data)
    assert np.abs([c.steady_state(w)[1] for w in known.w] - known.values).max() < 1e-8


@pytest.mark.parametrize("case", PATCHY)
def test_outside_the_domain_gives_a_code_and_no_output(exported, case):
    c = exported(case)
    beyond = c.centre + (c.solution.boundaries(points=9)[-1] - c.centre) * 1.0001
    for w in [*beyond, [1e100, 0], [-1e308, 1e308]]:
        for code, out in (c.steady_state(w), c.control(np.zeros(c.states), w)):
            assert code == OUTSIDE
            assert (out == UNTOUCHED).all()


@pytest.mark.parametrize("case", ["two_sided", "polynomial"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_gives_a_code_and_no_output(exported, case, bad):
    c = exported(case)
    for code, out in [
        c.steady_state([bad, 0]),
        c.control(np.zeros(4), [0, bad]),
        c.control([0, 0, 0, bad], [0.1, 0]),
    ]:
        assert code == NOT_FINITE
        assert (out == UNTOUCHED).all()


def test_overflow_gives_a_code_and_no_output(exported):
    c = exported("polynomial")
    for code, out in [c.steady_state([1e100, 1e100]), c.control([0, 0, 1e308, 0], [0, 0])]:
        assert code == NOT_FINITE
        assert (out == UNTOUCHED).all()


def test_either_part_of_the_steady_state_may_be_left_out(exported):
    c, w, pi, kappa = exported("mimo"), np.array([0.1, 0.2]), np.zeros(6), np.zeros(2)
    assert c.call("it_steady_state", w, pi, None) == c.call("it_steady_state", w, None, kappa) == OK
    np.testing.assert_allclose([*pi, *kappa], c.python(w), rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", ["two_sided", "one_sided"])
def test_the_header_states_the_size_of_the_tables(exported, case):
    c = exported(case)
    stated = int(re.search(r"IT_TABLE_BYTES (\d+)", c.header.read_text())[1])
    assert stated == 8 * sum(map(int, re.findall(r"const double \w+\[(\d+)\]", c.source.read_text())))
    assert stated < sum(series.table.nbytes for series in patchwork_of(c.solution).series)


@pytest.mark.skipif(not shutil.which("nm"), reason="needs nm")
def test_has_no_writable_data_and_calls_only_mathematics(exported, tmp_path):
    compile_c("-c", "-fno-pic", "-fno-stack-protector", exported("mimo").source, "-o", tmp_path / "it.o")
    listing = subprocess.run(["nm", "-P", tmp_path / "it.o"], capture_output=True, text=True, check=True)
    kinds = {line.split()[0].lstrip("_"): line.split()[1] for line in listing.stdout.splitlines()}
    assert {name for name, kind in kinds.items() if kind == "T"} == {"it_control", "it_steady_state"}
    assert {name for name, kind in kinds.items() if kind == "U"} <= {"atan2", "sqrt", "memset", "memcpy"}
    assert not set(kinds.values()) & set("bBdDC")


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_two_controllers_link_into_one_cpp_program(tmp_path):
    for case, stem in [("polynomial", "cart"), ("disc_only", "2 aéro-plane")]:
        source, _ = fb.export_c(controller(case), tmp_path / stem)
        compile_c("-c", source, "-o", tmp_path / f"{case}.o")
    (tmp_path / "main.cpp").write_text(
        """
        #include <stdio.h>
        #include "cart.h"
        #include "cart.h"
        #include "2 aéro-plane.h"
        int main() {
            double x[CONTROLLER_2_AERO_PLANE_STATES] = {0}, w[2] = {0.05, 0.02}, u[CART_INPUTS + 2];
            if (cart_control(x, w, u) != CART_OK || controller_2_aero_plane_control(x, w, u + 1)) return 1;
            printf("%.17g %.17g %.17g", u[0], u[1], u[2]);
        }
        """,
        encoding="utf-8",
    )
    command = ["c++", "-Wall", "-Wextra", "-Werror", "main.cpp", "polynomial.o", "disc_only.o", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    w = [0.05, 0.02]
    expected = [*controller("polynomial")(np.zeros(4), w), *controller("disc_only")(np.zeros(6), w)]
    np.testing.assert_allclose([float(word) for word in printed.split()], expected, rtol=0, atol=1e-12)


def test_users_names_appear_only_in_the_headers_comment(exported):
    c = exported("skewed")
    comment, code = c.header.read_text(encoding="utf-8").split("*/", 1)
    assert "θ, double" in comment
    assert "NULL" in comment
    assert not re.search("θ|NULL", code + c.source.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("path", "stem", "prefix"),
    [
        ("cart", "cart", "cart"),
        ("cart.c", "cart", "cart"),
        ("out/new/cart.h", "out/new/cart", "cart"),
        ("cart.v2", "cart.v2", "cart_v2"),
        ("台車.c", "台車", "controller"),
    ],
)
def test_paths_and_default_names(tmp_path, path, stem, prefix):
    source, header = fb.export_c(controller("disc_only"), tmp_path / path)
    assert (source, header) == (tmp_path / f"{stem}.c", tmp_path / f"{stem}.h")
    assert f"int {prefix}_control(" in header.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("path", "name", "message"),
    [
        ("cart", "2cart", "C identifier"),
        ("cart", "a(); int b", "C identifier"),
        ("cart", "", "C identifier"),
        ("out/", None, "names no file"),
        ('a"b', None, "cannot #include"),
        ("a\nb", "cart", "cannot #include"),
        ("math.c", None, "math.h"),
    ],
)
def test_bad_paths_and_names_write_nothing(tmp_path, path, name, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.export_c(controller("disc_only"), f"{tmp_path}/{path}", name=name)
    assert not list(tmp_path.iterdir())


def test_a_solution_is_not_a_controller(tmp_path):
    with pytest.raises(fb.ProblemError, match=r"Controller\.lqr"):
        fb.export_c(controller("disc_only").solution, tmp_path / "cart")


def test_the_amplitude_that_was_designed_for_is_inside_when_w_is_rounded_to_floats(exported):
    c, angles = exported("mimo"), np.linspace(0, 7, 500, dtype=np.float32)
    rounded = np.float32(0.5) * np.column_stack([np.cos(angles), np.sin(angles)])
    assert not c.solution.contains(rounded).all()
    for w in [*rounded, *c.solution.boundaries(points=50)[-1] * (1 + 1e-5)]:
        code, values = c.steady_state(w)
        assert code == OK
        np.testing.assert_allclose(values[:6], c.solution.state(w, outside="extrapolate"), rtol=0, atol=1e-12)


@pytest.mark.parametrize("nodes", [1, 2, 4])
def test_a_table_of_a_few_nodes_is_read_within_its_bounds(nodes, tmp_path):
    full = controller("disc_only")
    patchwork = patchwork_of(full.solution)
    series = [one._replace(table=one.table[np.arange(nodes + 11) % nodes]) for one in patchwork.series]
    few = Solution(full.solution.problem, replace(patchwork, series=tuple(series)))
    stand_in = fb.Controller.__new__(fb.Controller)
    stand_in.__setstate__((few, *full.__getstate__()[1:]))
    w = 0.05 * np.random.default_rng(0).uniform(-1, 1, (100, 2))
    np.testing.assert_allclose(InC(stand_in, tmp_path).steady_state(w)[1][:, :6], few.state(w), rtol=0, atol=1e-12)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize("case", ["two_sided", "one_sided", "polynomial"])
def test_the_source_compiles_as_cpp(exported, case):
    command = ["c++", "-x", "c++", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only", exported(case).source]
    subprocess.run(command, check=True)


@pytest.mark.parametrize(
    ("weights", "text"),
    [({}, "Q = 1, R = 1"), ({"Q": {"x1": 100}, "R": 0.5}, "Q = diag(100, 1, 1, 1), R = 0.5"), (None, "gain was given")],
)
def test_the_header_states_the_design(weights, text, tmp_path):
    solution = controller("two_sided").solution
    chosen = fb.Controller.lqr(solution, **weights or {})
    if weights is None:
        chosen = fb.Controller(solution, chosen.gain)
    header = re.sub(r"\n \*\s+", " ", fb.export_c(chosen, tmp_path / "it")[1].read_text(encoding="utf-8"))
    gain, poles, exponent = re.search(r"K = \[(.*)\] poles (.*) largest_exponent +(\S+):", header).groups()
    assert text in header
    assert [float(word) for word in gain.split(",")] == pytest.approx(chosen.gain[0], rel=1e-8)
    poles = [complex(word) for word in poles.replace(" ", "").replace("i", "j").split(",")]
    assert poles == pytest.approx(chosen.poles, rel=1e-5)
    assert float(exponent) == pytest.approx(chosen.largest_exponent, rel=1e-5)


def test_files_written_by_hand_are_kept_and_earlier_exports_are_not(tmp_path):
    by_hand = {"main.c": "/* Calls the code that is Generated by fbifast 0.1 */", "main.h": "int main(void);"}
    for name, text in by_hand.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(fb.FBIWarning, match=r"main\.[ch]\.bak"):
        fb.export_c(controller("disc_only"), tmp_path / "main.c")
    fb.export_c(controller("polynomial"), tmp_path / "main.c")
    (tmp_path / "main.h").write_text("/* The controller u = kappa(w) + K (x - pi(w)). Generated by fbifast 0.1.0.\n")
    fb.export_c(controller("disc_only"), tmp_path / "main.c")
    assert {path.stem: path.read_text() for path in tmp_path.glob("*.bak*")} == by_hand
