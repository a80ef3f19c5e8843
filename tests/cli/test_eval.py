import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from command_line import PROGRAM, read_table

from fbifast.cli.report import Exit


@pytest.mark.parametrize(("words", "encoding"), [([], "utf-8"), (["-"], "utf-16")])
def test_points_come_from_a_pipe(run, words, encoding):
    points = Path("points.csv").read_text().encode(encoding)
    out = subprocess.check_output([*PROGRAM, "eval", "cart.npz", *words], input=points)
    assert out.decode() == run("eval cart.npz points.csv").out


def test_a_terminal_is_not_waited_for(run, monkeypatch):
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    assert run("eval cart.npz").code == Exit.USAGE


@pytest.mark.parametrize("line", ["cart.npz --outside nan points.csv", "cart.npz --outside nan -- points.csv"])
def test_the_points_may_follow_an_option(run, line):
    assert run(f"eval {line}") == run("eval cart.npz points.csv")


def test_batches_join_up_and_a_late_fault_prints_nothing(run, cart, monkeypatch):
    monkeypatch.setattr("fbifast.cli.report._NUMBERS_PER_BATCH", 20)
    w = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    np.savetxt("many.csv", w)
    expected = np.hstack([w, cart.state(w), cart.input(w)])
    np.testing.assert_array_equal(read_table(run("eval cart.npz many.csv").out)[1], expected)
    np.testing.assert_array_equal(run("eval cart.npz many.csv --json").json["rows"], expected)
    good = Path("many.csv").read_text()
    for last, message in (("9 0", "point 51, (9, 0),"), ("1 x", "line 51")):
        Path("many.csv").write_text(good + last)
        _, out, err = run("eval cart.npz many.csv")
        assert out == "" and message in err


def test_memory_does_not_grow_with_the_file(run, monkeypatch):
    for name in ("cli.report._NUMBERS_PER_BATCH", "files.text._BLOCK_BYTES", "files.points._CELLS_PER_BATCH"):
        monkeypatch.setattr(f"fbifast.{name}", 1000)
    monkeypatch.setattr("fbifast.files.points.SPOOL_BYTES", 1000)
    run("solve lag.toml --radius 1 -o lag.npz")
    peaks = []
    for rows in (2000, 2000, 30_000):
        Path("many.csv").write_text("0.5,0.25\n" * rows)
        tracemalloc.start()
        assert run(f"eval lag.npz many.csv -o {len(peaks)}.csv").code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 8 * 30_000
