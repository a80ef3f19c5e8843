"""[signals], [definitions] and mass matrices in problem files."""

import numpy as np
import pytest
from plants import CIRCLE

import fbifast as fb
from fbifast.problem.toml_file import problem_to_toml

PLANT = """
[plant]
inputs = ["u"]
errors = ["x - r"]
[plant.dynamics]
x = "u - x^3"
"""
PHASES = np.arange(32) * (2 * np.pi / 32)
SAMPLES = 1 + np.sin(PHASES) - 0.25 * np.cos(3 * PHASES)
TIMES = np.array([0.0, 0.37, 2.9])


@pytest.fixture
def read(tmp_path):
    (tmp_path / "load.csv").write_text("r\n" + "\n".join(map(repr, SAMPLES.tolist())))
    rows = (f"{i};{value!r}".replace(".", ",") for i, value in enumerate(SAMPLES.tolist()))
    (tmp_path / "log.csv").write_text("step;force (N)\n" + "\n".join(rows))

    def read(text):
        (path := tmp_path / "model.toml").write_text(text, encoding="utf-8")
        return fb.read_problem(path)

    return read


def reference(problem):
    return -problem.model.evaluate(np.zeros((len(TIMES), 2)), problem.exosystem.flow(TIMES))[0][:, 1]


def test_formulas_need_no_exosystem(read):
    problem = read('[signals]\nr = "0.5 + sin(t) + 0.2*sin(sqrt(5)*t)"' + PLANT)
    np.testing.assert_allclose(reference(problem), 0.5 + np.sin(TIMES) + 0.2 * np.sin(5**0.5 * TIMES), atol=1e-10)
    assert read(problem_to_toml(problem)).to_dict() == problem.to_dict()


def test_signals_follow_the_parameters_and_may_rename_the_time(read):
    problem = read('[parameters]\nt = 2\nom = "3*t"\n[signals]\ntime = "s"\nr = t*cos(om*s)' + PLANT)
    problem = problem.with_parameters(t=0.5)
    np.testing.assert_allclose(reference(problem), 0.5 * np.cos(1.5 * TIMES), atol=1e-10)
    assert read(problem_to_toml(problem)) == problem


@pytest.mark.parametrize(
    "lines",
    [
        'r = { file = "load.csv", period = 4.0, harmonics = 8 }',
        'r = { samples = "load.csv", period = "2*2" }',
        'r = { file = "log.csv", column = "force", period = 4 }',
        f"r = {{ samples = {SAMPLES.tolist()}, period = 4 }}",
        "r = { file = load.csv, period = 4 }",
        'period = 4\nharmonics = 3\nr = "load.csv"',
        '[signals.r]\nfile = "load.csv"\nperiod = 4\n[signals.d]\nfile = "load.csv"\nperiod = 2\nharmonics = 4',
    ],
)
def test_samples_are_fitted_and_written_as_their_series(read, lines):
    problem = read(f"[signals]\n{lines}{PLANT}")
    phases = TIMES * np.pi / 2
    np.testing.assert_allclose(reference(problem), 1 + np.sin(phases) - 0.25 * np.cos(3 * phases), atol=1e-10)
    assert "r (fitted to within" in repr(problem)
    assert read(problem_to_toml(problem)) == problem


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('r = "t"', "line 2: signal r: it grows"),
        ('r = "A*sin(t)"', "line 2: signal r: undeclared symbol 'A'"),
        ('r = "sin(t)"\nx = "cos(t)"', "line 3: .*both a state and a signal"),
        ('r = "load.csv"', "line 2: signal r: samples need their period"),
        ('r = { file = "absent.csv", period = 1 }', "line 2: signal r: cannot read .*absent.csv"),
        ('r = { file = "load.csv", period = 0 }', "line 2: signal r: period"),
        ('r = { file = "load.csv", periode = 1 }', "line 2: .*Did you mean 'period'"),
        ('r = { file = "log.csv", period = 1 }', r"line 2: signal r: .*log\.csv"),
        ("r = { period = 1 }", "line 2: .*either file"),
        ('r = "sin(t)"\n[exosystem]\nw = "0"', r"line 1: .*either them or \[exosystem\]"),
    ],
)
def test_a_bad_signal_is_placed_and_explained(read, lines, message):
    with pytest.raises(fb.ProblemError, match=message):
        read(f"[signals]\n{lines}{PLANT}")


CIRCUIT = """\
[parameters]
C = 2
[definitions]
diode = where(v >= 0, max(v, w1), 0)
[exosystem]
w1 = w2
w2 = -w1
[plant]
{}
[plant.dynamics]
v = i - diode
i = w1 - v - i
"""


@pytest.mark.parametrize(
    "lines",
    [
        'mass_matrix = ["C", 0]',
        "mass_matrix = [\n[C, 0],\n[0, 0],\n]",
        "[plant.mass_matrix]\nv = C\ni = 0",
        '[plant.mass_matrix]\nv = { v = "C" }\ni = [0, 0]',
    ],
)
def test_a_file_takes_definitions_and_a_mass_matrix(read, lines):
    assert read(CIRCUIT.format(lines)) == fb.CenterManifoldProblem(
        ["v", "i"],
        ["i - where(v >= 0, max(v, w1), 0)", "w1 - v - i"],
        CIRCLE,
        parameters={"C": 2},
        mass_matrix=["C", 0],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CIRCUIT.format("mass_matrix = [1]"), "line 9: mass_matrix has 1 value"),
        (CIRCUIT.format("[plant.mass_matrix]\nv = 1\ni = L"), "line 11: .*undeclared symbol 'L'"),
        (CIRCUIT.format("mass = [1, 0]"), "line 9: .*Did you mean 'mass_matrix'"),
        (CIRCUIT.format("") + "mass_matrix = [1, 0]", r"line 13: mass_matrix belongs under \[plant\]"),
        (CIRCUIT.format("").replace("max(v", "max(diode"), "line 4: .*diode -> diode"),
    ],
)
def test_a_bad_definition_or_matrix_is_placed(read, text, message):
    with pytest.raises(fb.ProblemError, match=message):
        read(text)
