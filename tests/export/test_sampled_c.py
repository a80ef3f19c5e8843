"""An exported sampled controller closes the loop as Python's does, and survives what a rig can do to it."""

import ctypes
import re
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rig import NOT_FINITE, OK, OUTSIDE, STRICT, InC, Plant, in_python, load

import fbifast as fb
from fbifast import cli
from fbifast.solution.solution import domain_of

SINGLE = {"precision": "single", "tol": 1e-5}
START = [1.0, 0, 0, 0, 1.2, 0]
CART = {"dt": 0.01, "Q": 4, "R": 1}


@cache
def cart():
    return fb.solve(fb.examples.cart_pendulum(), radius=2.0)


def arm(exosystem):
    return fb.RegulatorProblem(
        states=["q", "v"],
        inputs=["tau"],
        mass_matrix=[1, "2 + cos(q)"],
        dynamics=["v", "tau - sin(q) - v/5"],
        errors=["q - r"],
        exosystem=exosystem,
        definitions={} if exosystem.definitions else {"r": "a"},
    )


def two_tones():
    problem = arm(fb.Exosystem.from_signals({"r": "0.5 + sin(t)/2 + 0.2*sin(sqrt(5)*t)"}))
    measured = ["q", *problem.exosystem.states]
    controller = fb.SampledController(fb.solve(problem, tol=1e-6), dt=0.02, measured=measured, harmonics=1)
    return controller, [0, 0, *problem.exosystem.start]


def ramp():
    solution = fb.taylor(arm(fb.Exosystem(["a", "b"], ["b", "0"])), degree=5)
    return fb.SampledController(solution, dt=0.01, measured=["q - a", "atan(q)", "Max(b, -1)"], harmonics=0, Q=4), [
        0,
        0,
        0,
        0.05,
    ]


def pvtol():
    solution = fb.solve(fb.examples.pvtol(), radius=0.5)
    return fb.SampledController(solution, dt=0.01, scheduled=True), [*solution.state([0.3, 0]) + 0.01, 0.3, 0]


DESIGNS = {
    "plain": lambda: (fb.SampledController(cart(), **CART), START),
    "observer": lambda: (
        fb.SampledController(cart(), measured=["x1 - w1", "x3"], limits={"u": (-4.3, 4.3)}, **CART),
        START,
    ),
    "robust": lambda: (
        fb.SampledController(cart(), measured=["x1", "x3", "w1", "w2"], harmonics=5, limits={"u": (-4.3, 4.3)}, **CART),
        START,
    ),
    "pvtol": pvtol,
    "two_tones": two_tones,
    "ramp": ramp,
}


class Case:
    def __init__(self, name, folder):
        self.controller, self.start = DESIGNS[name]()
        self.folder, self.problem = folder, self.controller.solution.problem
        n = len(self.problem.states)
        self.guess = self.start[:n], 0.9 * np.array(self.start[n:])
        self.plant = self.other_plant()
        self.c = cache(self._export)

    def other_plant(self, **parameters):
        problem = self.problem.with_parameters(parameters)
        return Plant(problem, self.controller.measured, self.controller.dt, self.folder)

    def _export(self, precision):
        has_tol = precision == "single" and domain_of(self.controller.solution).bounded
        return InC(self.controller, self.folder / precision, **(SINGLE if has_tol else {"precision": precision}))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return cache(lambda name: Case(name, tmp_path_factory.mktemp(name)))


def faults(k, y):
    """Noise throughout, a dead sensor for a while, and two wild readings."""
    y += 1e-4 * np.sin(k * k + np.arange(len(y)))
    y[-1] = np.nan if 300 <= k < 310 else {0: np.nan, 400: np.inf, 450: 1e30}.get(k, y[-1])
    return y


@pytest.mark.parametrize(("precision", "accuracy"), [("double", 1e-9), ("single", 1e-3)])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_loop_runs_as_in_python_through_noise_and_faults(case, name, precision, accuracy):
    it = case(name)
    expected = it.plant.run(in_python(it.controller, *it.guess), it.start, 700, faults)
    found = it.plant.run(it.c(precision).start(*it.guess), it.start, 700, faults)
    assert set(found[2][[0, 305, 400, 450]]) == {NOT_FINITE}
    assert found[2][-1] == OK
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=accuracy * np.abs(theirs).max())


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_stray_estimate_gives_a_status_and_is_drawn_back_as_in_python(case, precision):
    it = case("robust")
    guess = [1.0, 0, 0, 2], [4.0, -3.0]
    expected = it.plant.run(in_python(it.controller, *guess), it.start, 300)
    z, u, statuses = it.plant.run(it.c(precision).start(*guess), it.start, 300)
    assert (statuses[0], statuses[-1]) == (OUTSIDE, OK)
    np.testing.assert_allclose(z, expected[0], atol=1e-3)
    assert 4.2999 < np.abs(u).max() <= 4.3


ANYTHING = st.floats(width=32) | st.floats(-3, 3, width=32)


@given(st.lists(st.lists(ANYTHING, min_size=4, max_size=4), min_size=3, max_size=20))
def test_no_reading_or_guess_gives_an_unsafe_input_or_poisons_the_state(case, rows):
    c = case("robust").c("single")
    step = c.start(rows[0], rows[1][:2])
    for y in [*rows[2:], *[[1.0, 0, 1.2, 0]] * 3]:
        u, status = step(y)
        assert abs(float(u[0])) <= 4.3
        assert status in (OK, OUTSIDE, NOT_FINITE)
    assert np.isfinite(c.state[:6]).all()


def repeat(plant, c, z, count, *, blind=False):
    return plant.library.repeat(c.library.it_step, c.state.ctypes, z.ctypes, ctypes.c_long(count), blind)


def duffing_energy(w):
    a = fb.examples.cart_pendulum().parameters["a"]
    return float(w[0]) ** 2 + float(w[1]) ** 2 + a * float(w[0]) ** 4 / 2


@pytest.mark.parametrize("blind", [False, True], ids=["measured", "coasting"])
def test_the_estimate_of_w_keeps_its_amplitude_for_a_million_steps_in_single_precision(case, blind):
    it = case("observer")
    c, z = it.c("single"), np.array(it.start)
    c.start(it.start[:4], it.start[4:])
    assert repeat(it.plant, c, z, 1_000_000, blind=blind) == (NOT_FINITE if blind else OK)
    assert duffing_energy(c.state[4:6]) == pytest.approx(duffing_energy(it.start[4:]), rel=2e-5 if blind else 2e-4)


def test_the_internal_model_cancels_a_wrong_length_in_single_precision(case):
    it = case("robust")
    c, plant, z = it.c("single"), it.other_plant(l=0.36), np.array(it.start)
    step = c.start(*it.guess)
    repeat(plant, c, z, 30_000)
    z = plant.run(step, z, 600)[0]
    assert np.abs(z[:, 0] - z[:, 4]).max() < 1e-6


def test_the_header_says_how_it_was_designed(case):
    header = case("observer").c("single").header
    for text in ("x1 - w1; x3", "u from -4.3 to 4.3", "Q = 4, R = 1", "#define IT_DT 0.01f", "IT_MEASUREMENTS 2"):
        assert text in header
    assert "void it_init(it_state *state, const float x[], const float w[]);" in header
    assert "int it_step(it_state *state, const float y[], float u[]);" in header


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
@pytest.mark.parametrize(("name", "precision"), [("robust", "single"), ("two_tones", "double"), ("plain", "double")])
def test_the_source_is_cpp_too(case, name, precision):
    source = case(name).c(precision).source
    subprocess.run(["c++", "-x", "c++", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", source], check=True)


BOARD = """
float encoder, command, stopped;
float read_encoder(void) { return encoder; }
void set_torque(float torque) { command = torque; }
void stop_motor(void) { stopped = 1; }
"""


def test_the_guides_firmware_loop_tracks_with_a_wrong_load_and_stops_when_the_encoder_dies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "guides" / "firmware.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"<!-- file: (\S+) -->\n```\w*\n(.*?)```", page, re.S):
        Path(name).write_text(text + BOARD * name.endswith(".c"), encoding="utf-8")
    for line in re.findall(r"^fbifast (.*)", page, re.M):
        assert cli.main(shlex.split(line)) == 0
    firmware = load(tmp_path / "loop.c", *STRICT, "arm.c")
    encoder, command, stopped = (ctypes.c_float.in_dll(firmware, name) for name in ("encoder", "command", "stopped"))

    def step(y):
        encoder.value = y[0]
        firmware.sample()
        return [command.value], stopped.value

    firmware.start()
    plant = Plant(fb.read_problem("arm.toml").with_parameters(m=0.65), ["angle"], 0.005, tmp_path)
    z, _, stops = plant.run(step, [-1.5, 0, 0, 1], 4020, lambda k, y: y if k < 4000 else y * np.nan)
    assert np.abs(z[3500:4000, 0] - 0.3 - 0.8 * z[3500:4000, 2]).max() < 1e-3
    assert np.flatnonzero(stops).tolist() == [4019]
