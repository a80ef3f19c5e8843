import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest
from command_line import folder_contents, scalar_file

import fbifast as fb
from fbifast.cli.notices import listening
from fbifast.cli.report import Exit
from fbifast.display.progress import Progress

SHORT_RUN = "simulate cart.npz --t-end 1 --rtol 1e-5"


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("eval cart.npz points.csv -o", "model.toml"),
        ("solve lag.toml --radius 1 -o", "notes.npz"),
        ("example egg_carton -o", "notes.npz"),
        ("export cart.npz -o", "main.c"),
        (f"{SHORT_RUN} -o", "measured.csv"),
        *(("plot cart.npz --plane w1 -o", f"photo.{suffix}") for suffix in ("png", "pdf", "svg", "jpg")),
    ],
)
def test_other_work_is_kept_and_an_earlier_output_is_not(run, line, name):
    Path(name).write_text("my own work")
    first = run(f"{line} {name}")
    assert first.code == 0 and f"kept as {name}.bak" in first.err
    assert Path(f"{name}.bak").read_text() == "my own work"
    Path("points.csv").write_text("0.5,0.5\n")
    fb.solve(fb.examples.cart_pendulum(), radius=1.0).save("cart.npz")
    files = set(folder_contents())
    assert run(f"{line} {name}").err == "" and set(folder_contents()) == files


@pytest.mark.parametrize("edit", [lambda text: text + "# checked\n", lambda text: text.replace("0.7,", "0.70,")])
def test_a_table_that_was_edited_is_kept(run, edit):
    edited = edit(run("eval cart.npz points.csv").out)
    Path("values.csv").write_text(edited)
    assert run("eval cart.npz points.csv -o values.csv").code == 0
    assert Path("values.csv.bak").read_text() == edited


def test_part_of_a_solution_does_not_destroy_a_whole_one(run):
    scalar_file("fold.toml", "-θ + θ^2 + w1^2 + w2^2")
    whole = Path("cart.npz").read_bytes()
    result = run("solve fold.toml --radius 1 -o cart.npz")
    assert result.code == Exit.PARTIAL_SOLUTION and "cart.npz.bak" in result.err
    assert Path("cart.npz.bak").read_bytes() == whole
    assert (run("info cart.npz --json").json["complete"], run("info cart.npz.bak --json").json["complete"]) == (
        False,
        True,
    )


def test_part_of_a_run_does_not_destroy_a_whole_one(run):
    run(f"{SHORT_RUN} -o run.csv --plot run.png")
    before = folder_contents()
    assert run(f"{SHORT_RUN} --t-end 30 --x0 x3=2 -o run.csv --plot run.png").code == Exit.SIMULATION_STOPPED
    assert [Path(f"{name}.bak").read_bytes() == before[Path(name)] for name in ("run.csv", "run.png")] == [True] * 2


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU])
def test_a_request_to_stop_saves_the_finished_patches_even_if_repeated(run, monkeypatch, number):
    monkeypatch.setattr(Progress, "update", lambda self, radius: radius > 0.45 and signal.raise_signal(number))
    monkeypatch.setattr(os, "fsync", lambda file: signal.raise_signal(number))
    before = set(folder_contents())
    result = run("solve lag.toml --radius 1 --annuli 10 -o lag.npz")
    assert result.code == Exit.INTERRUPTED and number.name in result.err
    assert fb.load("lag.npz").radius == pytest.approx(0.5)
    assert set(folder_contents()) == before | {Path("lag.npz")}
    assert signal.getsignal(number) == signal.SIG_DFL


def test_sigterm_during_a_write_leaves_no_temporary_file_and_nohup_is_respected(run):
    code = (
        "import os, signal, sys; from fbifast.cli import main; signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "os.fsync = lambda file: [os.kill(os.getpid(), number) for number in (signal.SIGHUP, signal.SIGTERM)]\n"
        "sys.exit(main('eval cart.npz points.csv -o values.csv'.split()))"
    )
    before = folder_contents()
    result = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (Exit.INTERRUPTED, "fbifast: error: interrupted by SIGTERM\n")
    assert folder_contents() == before


def test_commands_that_overlap_on_threads_keep_their_own_warnings_and_leave_no_filter():
    before, heard = (list(warnings.filters), warnings.showwarning), {"first": [], "second": []}
    entered, released = threading.Event(), threading.Event()

    def second():
        with listening(heard["second"].append):
            entered.set()
            released.wait()
            warnings.warn("second", fb.FBIWarning, stacklevel=1)

    with listening(heard["first"].append):
        (thread := threading.Thread(target=second)).start()
        entered.wait()
        warnings.warn("first", fb.FBIWarning, stacklevel=1)
    released.set()
    thread.join()
    assert {name: list(map(str, found)) for name, found in heard.items()} == {"first": ["first"], "second": ["second"]}
    assert (warnings.filters, warnings.showwarning) == before
