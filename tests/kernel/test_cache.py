import os
import shlex
import signal
import subprocess
import sys
import time

import pytest
from simple import manifold

import fbifast as fb
from fbifast.kernel import cache, compiler

SCRIPT = """
import fbifast as fb
exo = fb.Exosystem(states=["w1", "w2"], dynamics=["-w2", "w1"])
problem = fb.CenterManifoldProblem(states=["z"], dynamics=["-z + w1"], exosystem=exo)
print(round(fb.solve(problem, radius=1).state([1, 0])[0], 9))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache"


@pytest.fixture
def wrapper(tmp_path, monkeypatch):
    """Sets CC to a script that logs each compilation, and then hangs if a file named `hang` exists."""
    script, log = tmp_path / "my cc", tmp_path / "log"
    script.write_text(
        f'#!/bin/sh\ncase "$*" in *.c*) echo >> "{log}"; [ -e "{tmp_path}/hang" ] && sleep 60;; esac\n'
        f'exec {shlex.join(compiler.find_compiler().command)} "$@"\n'
    )
    script.chmod(0o755)
    log.touch()
    monkeypatch.setenv("CC", str(script))
    return lambda: len(log.read_text())


def lag(**parameters):
    return manifold("-k*z + w1", parameters={"k": 1, **parameters})


def value(problem):
    return fb.solve(problem, radius=1).state([1, 0])[0]


def start():
    return subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True, start_new_session=True)


def test_cc_is_honoured_and_runs_once_for_any_parameters(folder, wrapper):
    assert value(lag()) == pytest.approx(0.5)
    assert value(lag().with_parameters(k=2)) == pytest.approx(0.4)
    assert wrapper() == len(cache.entries()) == 1


def test_key_covers_source_compiler_flags_and_cpu(folder, monkeypatch):
    value(lag())
    value(manifold("-z + w1^2"))
    monkeypatch.setenv("CC", shlex.join([*compiler.find_compiler().command, "-DOTHER"]))
    value(lag())
    monkeypatch.setattr(cache, "FLAGS", ("-O1",))
    value(lag())
    monkeypatch.setattr(cache, "cpu_identity", lambda: "another CPU")
    value(lag())
    assert len(cache.entries()) == 5


def test_concurrent_processes_share_an_empty_cache(folder):
    assert [process.communicate()[0] for process in [start() for _ in range(4)]] == ["0.5\n"] * 4
    assert len(cache.entries()) == len(list(folder.iterdir())) == 1


def test_killed_build_leaves_nothing_in_the_way(folder, wrapper):
    (folder.parent / "hang").touch()
    process = start()
    while not wrapper() and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    (folder.parent / "hang").unlink()
    assert cache.entries() == []
    assert start().communicate()[0] == "0.5\n"


@pytest.mark.parametrize("kept", [0, 5000])
def test_truncated_entry_is_rebuilt(folder, kept):
    start().communicate()
    (entry,) = cache.entries()
    os.truncate(entry, kept)
    assert start().communicate()[0] == "0.5\n"
    assert cache.entries()[0].stat().st_size > 5000


def test_unwritable_cache_falls_back_on_a_temporary_folder(folder):
    # Permissions do not stop root, but a file in the folder's place does.
    folder.touch()
    assert value(lag()) == pytest.approx(0.5)


def test_clearing_removes_only_kernels(folder):
    value(lag())
    (folder / "notes.so").touch()
    assert cache.clear() == 1
    assert [path.name for path in folder.iterdir()] == ["notes.so"]


@pytest.mark.parametrize(("variable", "setting"), [("CC", "/no/such/cc"), ("CC", "false"), ("PATH", "")])
def test_missing_or_broken_compiler_says_what_to_install(folder, monkeypatch, variable, setting):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, setting)
    with pytest.raises(fb.CompileError, match="Install a C compiler"):
        value(lag())
