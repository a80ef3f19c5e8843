"""Each command on solutions of each kind: signals, oscillators with constants, constants alone, polynomials."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest
from command_line import read_table

import fbifast as fb
from fbifast.cli.report import Exit

SERVO = '[plant]\ninputs = ["u"]\nerrors = ["x - ({})"]\n[plant.dynamics]\nx = "v"\nv = "u - sin(x) - v + {}"\n'
FILES = {
    "tones": '[signals]\nr = "0.5 + sin(t) + 0.2*sin(sqrt(5)*t)"\n' + SERVO.format("r", 0),
    "windy": '[exosystem]\nw1 = "k*w2"\nw2 = "-k*w1"\nk = "0"\nwind = "0"\n' + SERVO.format("w1", "wind"),
    "level": '[exosystem]\nc = "0"\n' + SERVO.format("c", 0),
    "sampled": '[signals]\nr = { file = "r.csv", period = 4.0, harmonics = 2 }\n' + SERVO.format("r", 0),
}
DOMAINS = {"windy": "--radius w1=1 --ranges k=0.5:2 --ranges wind=-3:5", "level": "--range 'c=(-1, 2)'"}


@pytest.fixture
def solved(run):
    def solved(name):
        Path(f"{name}.toml").write_text(FILES[name])
        np.savetxt("r.csv", np.sin(np.pi * np.arange(16) / 8) ** 2 / 2)
        result = run(f"solve {name}.toml {DOMAINS.get(name, '')} -o {name}.npz")
        assert (result.code, result.err) == (0, "")
        return fb.load(f"{name}.npz")

    return solved


def test_a_reference_of_two_tones_needs_no_exosystem_and_no_radius(run, solved):
    solved("tones")
    header, values = read_table(run("simulate tones.npz --points 200 -o -").out)
    t, x, v, *w, u, _ = values[-20:].T
    assert header[:3] == ["t", "x", "v"]
    np.testing.assert_allclose(x, 0.5 + np.sin(t) + 0.2 * np.sin(np.sqrt(5) * t), atol=1e-6)

    assert run("export tones.npz -o tones.c").code == 0
    subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", "tones.c", "-o", "tones.so", "-lm"], check=True)
    state, signals, found = np.array([x[0], v[0]]), np.transpose(w)[0].copy(), np.zeros(1)
    assert ctypes.CDLL(str(Path("tones.so").resolve())).tones_control(state.ctypes, signals.ctypes, found.ctypes) == 0
    assert found[0] == pytest.approx(u[0], abs=1e-9)


@pytest.mark.parametrize("name", FILES)
def test_every_command_takes_every_kind(run, solved, name):
    solution = solved(name)
    assert run(f"check {name}.toml").code == 0
    info = run(f"info {name}.npz --json").json
    assert (info["version"], info["complete"], info["error_estimate"]) == (2, True, solution.error_estimate)
    assert run(f"simulate {name}.npz -o run.csv --points 20 --rtol 1e-8 --json").json["final_error"] < 1e-6
    assert run(f"simulate {name}.npz --dt 0.01 --json").json["final_error"] < 1e-3
    trajectory, values = read_table(Path("run.csv").read_text())[1], read_table(run(f"eval {name}.npz run.csv").out)[1]
    np.testing.assert_allclose(values[-1, -3:], trajectory[-1, [1, 2, -2]], atol=1e-6)
    assert run(f"plot {name}.npz --component u -o u.png").code == 0
    assert run(f"export {name}.npz --precision single --tol 1e-3 -o servo.c --json").json["precision"] == "single"
    assert "double" not in Path("servo.h").read_text().partition("#ifndef")[2]


def test_ranges_set_the_domain_and_slices_cross_it(run, solved):
    assert solved("windy").ranges == {"k": (0.5, 2), "wind": (-3, 5)}
    assert "wind from -3 to 5" in run("info windy.npz").out
    Path("far.csv").write_text("0 0 1 6\n")
    assert "point 1, (0, 0, 1, 6), is outside" in run("eval windy.npz far.csv").err
    assert run("plot windy.npz --kind map --plane w1,wind --through k=2 -o slice.png").code == 0
    assert "--ranges" in run("solve windy.toml --radius 1 -o windy.npz").err
    assert run("solve windy.toml --radius 1 --ranges k=1 -o windy.npz").code == Exit.BAD_INPUT


def test_a_polynomial_needs_a_start_and_a_radius(run):
    ramp = fb.Exosystem(["r", "slope", "c"], ["slope", "0", "0"])
    fb.taylor(fb.RegulatorProblem(["x"], ["u"], ["u - x^2 + c"], ["x - r"], ramp), degree=2).save("ramp.npz")
    assert run("info ramp.npz --json").json["radius"] is None
    assert run("simulate ramp.npz").code == Exit.USAGE
    assert run("simulate ramp.npz --w0 r=0.2,slope=0.01 --json").json["final_error"] < 1e-6
    assert [run(f"plot ramp.npz {radius} -o x.png").code for radius in ("", "--radius 1")] == [Exit.BAD_INPUT, 0]
    assert run("export ramp.npz -o ramp.c").code == 0


def test_check_passes_a_kink_at_the_operating_point_and_fails_a_ramp(run):
    Path("drag.toml").write_text('[exosystem]\nw1 = "w2"\nw2 = "-w1"\n' + SERVO.format("w1", "v*abs(v)"))
    Path("ramp.toml").write_text('[exosystem]\nw1 = "w2"\nw2 = "0"\n' + SERVO.format("w1", 0))
    assert (run("check drag.toml").code, run("check ramp.toml").code) == (0, Exit.BAD_INPUT)


def test_info_describes_a_file_of_the_first_format(run):
    result = run(f"info {Path(__file__).parents[1] / 'data' / 'format1_regulator.npz'}")
    assert result.code == 0 and "version 1" in result.out and "RegulatorProblem with 4 states" in result.out
