import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import PROGRAM, folder_contents, read_table, scalar_file
from hypothesis import given
from hypothesis import strategies as st

import fbifast as fb
from fbifast.cli.arguments import parse
from fbifast.cli.inputs import numbers
from fbifast.cli.report import Exit
from fbifast.display.progress import Progress

COMMANDS = ("check", "solve", "info", "eval", "simulate", "plot", "export", "build", "example", "cache")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_example_in_the_help_parses(run, command):
    code, out, _ = run(f"{command} --help")
    examples = out.partition("examples:\n")[2].splitlines()
    assert code == 0
    assert {parse(shlex.split(line)[1:]).command for line in examples} == {command}


def test_help_loads_no_slow_library():
    slow = {"sympy", "scipy", "matplotlib"}
    code = f"import sys, fbifast.cli; fbifast.cli.main(['-h']); print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).endswith("set()\n")


def test_version(run):
    assert run("--version") == (0, f"fbifast {fb.__version__}\n", "")


def test_check_reports_the_zeros(run):
    result = run("check cart.toml --set l=0.4 --json")
    assert result.code == 0
    np.testing.assert_allclose(sorted(result.json["analysis"]["zeros"]), [[-5, 0], [5, 0]], atol=1e-12)


@pytest.mark.parametrize(("rate", "second"), [("w1^2", "-w1"), ("w1 - θ", "-w1 - w2^3"), ("w1 - θ", "w1")])
def test_check_fails_where_solve_does(run, rate, second):
    scalar_file("bad.toml", rate, second)
    assert run("check bad.toml").code == run("solve bad.toml --radius 1 -o bad.npz").code == Exit.BAD_INPUT


def test_check_reports_without_a_compiler(run, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    scalar_file("new.toml", "w1 - 17*θ")
    code, out, err = run("check new.toml")
    assert code == Exit.MISSING_TOOL
    assert "-17" in out and "Install a C compiler" in err


def test_solve_saves_the_solution_for_the_parameters_set(run):
    assert run("solve lag.toml --radius 2 --annuli 3 --order 2 --nodes 32 --set k=2*3 -o lag.npz").code == 0
    solution = fb.load("lag.npz")
    assert [(patch.order, patch.nodes) for patch in solution.patches] == [(2, 32)] * 3
    assert solution.state([1.0, 0.5]) == pytest.approx(1.5)


def test_a_solution_that_ends_early_is_saved(run):
    scalar_file("fold.toml", "-θ + θ^2 + w1^2 + w2^2")
    result = run("solve fold.toml --radius 1 -o fold.npz --json")
    assert result.code == Exit.PARTIAL_SOLUTION
    assert (result.json["cause"], result.json["complete"]) == ("fold", False)
    assert 0.49 < fb.load("fold.npz").radius == result.json["radius"] < 0.5
    assert ".partial" not in result.err


def test_ctrl_c_saves_the_finished_patches(run, monkeypatch):
    def interrupt(self, radius):
        if radius > 0.45:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", interrupt)
    assert run("solve lag.toml --radius 1 --annuli 10 -o lag.npz").code == Exit.INTERRUPTED
    assert fb.load("lag.npz").radius == pytest.approx(0.5)


def test_with_no_patch_finished_the_old_file_stays(run):
    scalar_file("spiral.toml", "-θ + w1", second="-w1 + w2^21")
    before = folder_contents()
    assert run("solve spiral.toml --radius 1 --annuli 2 -o cart.npz").code == Exit.NO_SOLUTION
    assert folder_contents() == before


def test_a_warning_is_one_line_and_is_in_the_json(run):
    result = run("solve cart.toml --radius 1 --tol 1e-17 -o fine.npz --json")
    assert result.code == 0
    assert result.err.splitlines() == [f"fbifast: warning: {text}" for text in result.json["warnings"]]
    assert "--tol 1e-17" in result.err


def test_eval_keeps_every_bit(run, cart):
    out = run("eval cart.npz points.csv").out
    header, values = read_table(out)
    w = np.array([[0.7, 0.1], [0.3, -1]])
    assert header == ["w1", "w2", "x1", "x2", "x3", "x4", "u"]
    np.testing.assert_array_equal(values, np.hstack([w, cart.state(w), cart.input(w)]))
    assert run("eval cart.npz points.csv --json").json["rows"] == values.tolist()
    assert run("eval cart.npz points.csv -o values.csv").code == 0
    assert Path("values.csv").read_text() == out


def test_eval_outside_the_domain(run):
    Path("far.csv").write_text("0,0\n9,0\n")
    code, out, err = run("eval cart.npz far.csv")
    assert (code, out) == (Exit.OUTSIDE_DOMAIN, "")
    assert "point 2" in err and "--outside nan" in err
    assert run("eval cart.npz far.csv --outside nan --json").json["rows"][1] == [9, 0, *[None] * 5]


def test_simulate_repeats_the_papers_experiment(run):
    line = "simulate cart.npz --x0 -0.25,0,pi/12,0 --w0 1.2 0 --t-end 30 --Q 4 --R 1 --points 31"
    result = run(f"{line} -o run.csv --plot run.png --json")
    header, values = read_table(Path("run.csv").read_text())
    assert header == ["t", "x1", "x2", "x3", "x4", "w1", "w2", "u", "e"]
    np.testing.assert_allclose(result.json["gain"], [[2, 3.616, 32.69, 6.284]], rtol=2e-4)
    np.testing.assert_allclose(values[0, :7], [0, -0.25, 0, np.pi / 12, 0, 1.2, 0])
    assert abs(values[10, -1]) == pytest.approx(6e-6, rel=0.1)
    assert abs(values[20:, -1]).max() < 1e-8
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_settles_by_default_but_not_on_another_plant(run):
    assert run("simulate cart.npz --rtol 1e-8 --json").json["final_error"] < 1e-6
    other = run("simulate cart.npz --gain 2,3.6,33,6.3 --set l=0.4 --rtol 1e-5 --method lsoda --json")
    assert 1e-3 < other.json["final_error"] < 1


def test_a_run_that_diverges_keeps_its_trajectory(run):
    code, out, _ = run("simulate cart.npz --x0 x3=2 --rtol 1e-5 -o -")
    values = read_table(out)[1]
    assert code == Exit.SIMULATION_STOPPED
    assert values[0, 3] == 2 and len(values) > 5 and np.isfinite(values).all()


@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=5), st.sampled_from([",", ", ", " "]))
def test_vectors_parse_whatever_their_signs(values, separator):
    text = separator.join(map(repr, values))
    for words in (["--x0", *text.split()], ["--x0", text], [f"--x0=[{text}]"]):
        args = parse(["simulate", *words, "cart.npz"])
        assert (numbers("--x0", args.x0).tolist(), args.solution) == (values, "cart.npz")


@pytest.mark.parametrize("text", ["1,-2;3,4", "[[1, −2], [3, 2^2]]", "[1 -2; 3 4]"])
def test_matrices_parse_in_the_usual_notations(text):
    assert numbers("--Q", text).tolist() == [[1, -2], [3, 4]]


@pytest.mark.parametrize(
    "options", ["--component 2", "--kind map", "--kind patches", "--kind residual", "--reference cart.npz"]
)
def test_plot_writes_each_kind(run, options):
    assert run(f"plot cart.npz {options} -o picture.PNG").code == 0
    assert Path("picture.PNG").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_nothing_is_simulated_or_written(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, _, err = run("simulate cart.npz --plot run.png -o run.csv")
    assert (code, Path("run.csv").exists()) == (Exit.MISSING_TOOL, False)
    assert "pip install matplotlib" in err


def test_export_writes_what_the_library_does(run, cart):
    assert run("export cart.npz --Q 1,2,3,4 --R 2 --name demo -o new/cart.c").code == 0
    for path in fb.export_c(fb.Controller.lqr(cart, Q=[1, 2, 3, 4], R=2), "cart.c", name="demo"):
        assert Path("new", path).read_text() == path.read_text()


def test_build_needs_a_compiler(run, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert run("build lag.toml").code == Exit.MISSING_TOOL


def test_an_example_measures_the_error_of_the_papers_settings(run):
    egg = run("example egg-carton --json").json
    assert (egg["settings"]["annuli"], egg["settings"]["order"], egg["reference"]) == (10, 2, "closed form")
    assert egg["absolute_error"] == pytest.approx(2.9e-2, rel=0.05)
    assert "(the paper's)" in run("example egg_carton").out
    assert "(the paper's)" not in run("example egg_carton --order 3").out


def test_an_example_with_no_closed_form_is_measured_against_a_tighter_solution(run):
    result = run("example cart_pendulum --tol 1e-5 --json").json
    assert result["reference"] == "tighter solution"
    assert result["error_estimate"] / 100 < result["relative_error"] < 1e-5


def test_every_listed_example_writes_a_file_that_reads_back(run):
    for name in (row["name"] for row in run("example --json").json["examples"]):
        assert run(f"example {name} --write").code == 0
        assert fb.read_problem(f"{name}.toml") == fb.examples.EXAMPLES[name].problem()


def test_cache_shows_and_clears(run, monkeypatch):
    monkeypatch.setenv("FBIFAST_CACHE_DIR", "kernels")
    scalar_file("new.toml", "w1 - θ + atan(w2)^5")
    run("check new.toml")
    assert run("cache --json").json["entries"] == run("cache clear --json").json["removed"] == 1
    assert not list(Path("kernels").iterdir())


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", Exit.USAGE, "give a command"),
        ("slove cart.toml", Exit.USAGE, "Did you mean 'solve'"),
        ("check cart.toml --sett a=1", Exit.USAGE, "Did you mean '--set'"),
        ("solve cart.toml -o out.npz", Exit.USAGE, "--radius"),
        ("solve cart.toml --radius 1 --tol 1e-3 --annuli 3 -o out.npz", Exit.USAGE, "not allowed with"),
        ("solve cart.toml --radius -1e-3 -o out.npz", Exit.BAD_INPUT, "positive"),
        ("solve cart.toml --radius 1 -o cart.toml", Exit.CANNOT_WRITE, "reads that file"),
        ("solve cart.toml --radius 1 -o link", Exit.CANNOT_WRITE, "reads that file"),
        ("solve cart.toml --radius 1 -o .", Exit.CANNOT_WRITE, "is a folder"),
        ("solve cart.toml --radius 1 -o nowhere/out.npz", Exit.CANNOT_WRITE, "does not exist"),
        ("solve cart.toml --radius 1 -o cart.npz/out.npz", Exit.CANNOT_WRITE, "Not a directory"),
        ("check missing.toml", Exit.BAD_INPUT, "cannot read missing.toml"),
        ("check .", Exit.BAD_INPUT, "cannot read ."),
        ("check cart.npz", Exit.BAD_INPUT, "needs a TOML problem file"),
        ("check cart.toml --encoding latin-99", Exit.BAD_INPUT, "unknown encoding"),
        ("check cart.toml --set L=1", Exit.BAD_INPUT, "Did you mean 'l'"),
        ("check cart.toml --set l=0,5", Exit.BAD_INPUT, "decimal mark"),
        ("check cart.toml --set l=1 --set l=2", Exit.BAD_INPUT, "twice"),
        ("eval cart.toml points.csv", Exit.BAD_INPUT, "Solve a problem file first"),
        ("eval cart.npz points.csv -o points.csv", Exit.CANNOT_WRITE, "reads that file"),
        ("simulate cart.npz --x0 1,2", Exit.BAD_INPUT, "x1, x2, x3, x4"),
        ("simulate cart.npz --w0 1,,0", Exit.BAD_INPUT, "empty entry"),
        ("simulate cart.npz --w0 -9,0", Exit.OUTSIDE_DOMAIN, "outside"),
        ("simulate cart.npz --gain -2,-3.6,-33,-6.3", Exit.BAD_INPUT, "does not stabilise"),
        ("simulate cart.npz --gain 1 --Q 2", Exit.USAGE, "not both"),
        ("simulate cart.npz -o run.png --plot ./run.png", Exit.USAGE, "the same file"),
        ("plot cart.npz -o picture.txt", Exit.USAGE, ".png"),
        ("plot cart.npz --kind error -o picture.png", Exit.USAGE, "--reference"),
        ("plot cart.npz --component x9 -o picture.png", Exit.BAD_INPUT, "no component"),
        ("export cart.npz -o cart.npz/cart.c", Exit.CANNOT_WRITE, "cannot write"),
        ("build lag.toml --name 2x", Exit.BAD_INPUT, "--name '2x'"),
        ("example vulcano", Exit.BAD_INPUT, "Did you mean 'volcano'"),
        ("example volcano --write cart.toml", Exit.CANNOT_WRITE, "already exists"),
    ],
)
def test_a_mistake_is_explained_and_changes_no_file(run, line, code, message):
    os.symlink("cart.toml", "link")
    before = folder_contents()
    plain, scripted = run(line), run(f"{line} --json")
    assert (plain.code, plain.out) == (code, "")
    assert message in plain.err and "Traceback" not in plain.err
    assert (scripted.code, scripted.json["ok"], scripted.json["error"]["code"]) == (code, False, code)
    assert message in scripted.json["error"]["message"]
    assert folder_contents() == before


def test_the_output_is_checked_before_the_solve(run, monkeypatch):
    monkeypatch.setattr("fbifast.cli.solve.solve", pytest.fail)
    assert run("solve cart.toml --radius 1 -o nowhere/out.npz").code == Exit.CANNOT_WRITE


def test_a_closed_pipe_ends_quietly(run):
    Path("many.csv").write_text("0.1,0.2\n" * 5000)
    with subprocess.Popen(
        [*PROGRAM, "eval", "cart.npz", "many.csv"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"w1,w2")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", Exit.BROKEN_PIPE)


def test_greek_names_print_on_an_ascii_terminal(run):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"\u03b8 = 0" in subprocess.check_output([*PROGRAM, "check", "lag.toml"], env=environment)
