import io
import signal
import subprocess
import sys

import numpy as np
import pytest
from simple import exosystem, manifold

import fbifast as fb
from fbifast.display import progress

LAG = manifold("-z + w1")


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("radius", value) for value in (0, -1, np.nan, np.inf, 1e200, "2", None, True, 1j)),
        *(("order", value) for value in (0, -2, 2.5, "3", True, 101)),
        *(("annuli", value) for value in (0, 1.5, 10**9)),
        *(("nodes", value) for value in (0, 7, 10**7)),
        *(("tol", value) for value in (0, -1e-8, np.nan, 1, "tight")),
    ],
)
def test_nonsensical_option_is_named(option, value):
    with pytest.raises(fb.ProblemError, match=option):
        fb.solve(LAG, **{"radius": 1, option: value})


def test_tol_and_annuli_exclude_each_other():
    with pytest.raises(fb.ProblemError, match="not both"):
        fb.solve(LAG, radius=1, tol=1e-6, annuli=4)


def test_bad_degree_or_problem_is_refused():
    with pytest.raises(fb.ProblemError, match="degree"):
        fb.taylor(LAG, degree=0)
    with pytest.raises(fb.ProblemError, match="not Exosystem"):
        fb.solve(exosystem(), radius=1)


def test_numpy_numbers_are_accepted():
    assert len(fb.solve(LAG, radius=np.float32(1), annuli=np.int64(3), order=np.int8(2)).patches) == 3


def test_request_past_the_memory_is_refused_with_its_size():
    with pytest.raises(fb.ProblemError, match=r"would need about [\d.]+ TB"):
        fb.solve(LAG, radius=1, annuli=100_000, order=100, nodes=65_536)


def test_request_past_a_limit_is_refused_with_its_size_before_compiling(monkeypatch):
    monkeypatch.setenv("CC", "/no/such/cc")
    with pytest.raises(fb.ProblemError, match="limit of 65536, and would need at least 224 GB"):
        fb.solve(manifold("-z + w1"), radius=1, nodes=10**9)


def test_polynomial_of_high_degree_survives_extreme_units():
    polynomial = fb.taylor(manifold("-z + 1/(1 - 1e9*w1) - 1e9*w2/(1 - 1e9*w1)^2 - 1"), degree=60)
    assert polynomial.state([5e-10, 1e-10])[0] == pytest.approx(1, rel=1e-11)


def test_solving_does_not_import_the_slow_libraries(tmp_path):
    script = "import sys, fbifast; print({'sympy', 'scipy', 'matplotlib', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"


@pytest.mark.usefixtures("interruptible")
def test_interrupt_keeps_the_finished_patches():
    fb.solve(LAG, radius=1)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            fb.solve(LAG, radius=1, annuli=100_000, order=8)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    partial = caught.value.partial
    assert 0 < partial.radius < 1
    assert partial.state([partial.radius, 0])[0] == pytest.approx(partial.radius / 2)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    fb.solve(LAG, radius=2)
    assert "of 2" in stream.getvalue() if terminal else stream.getvalue() == ""


def test_steps_are_logged(caplog):
    with caplog.at_level("DEBUG", "fbifast"):
        solution = fb.solve(LAG, radius=1)
    assert caplog.text.count("accepted") == len(solution.patches)
