import ctypes
import os
import pwd
import shlex
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import pytest
from simple import manifold

import fbifast as fb
from fbifast.kernel import cache, compiler, loading

SCRIPT = """
import fbifast as fb
exo = fb.Exosystem(states=["w1", "w2"], dynamics=["-w2", "w1"])
problem = fb.CenterManifoldProblem(states=["z"], dynamics=["-z + w1"], exosystem=exo)
print(round(fb.solve(problem, radius=1).state([1, 0])[0], 9))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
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
    monkeypatch.setattr(compiler, "FLAGS", (*compiler.FLAGS, "-O1"))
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


def cancelling():
    """Reassociation folds away the rounding inside the kernel's cosine."""
    exosystem = fb.Exosystem(["w1", "w2"], ["w2", "-w1"])
    problem = fb.CenterManifoldProblem(states=["z"], dynamics=["-z + cos(w1) - 1 + w2"], exosystem=exosystem)
    return fb.solve(problem, radius=0.7).state([0.5, 0])[0]


def keeps_subnormals():
    return (np.array([sys.float_info.min]) / 4).view(np.int64)[0] != 0


def use_script(folder, monkeypatch, line):
    """Set CC to a script that runs `line`, in which $REAL is the compiler."""
    script = folder.parent / "cc"
    script.write_text(f"#!/bin/sh\nREAL='{shlex.join(compiler.find_compiler().command)}'\n{line}\n")
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))


@pytest.mark.parametrize("hidden_in_a_script", [False, True])
@pytest.mark.parametrize(
    "options",
    ["-ffast-math -fvisibility=hidden", "-Ofast", "-funsafe-math-optimizations -fsingle-precision-constant"],
)
def test_unsafe_options_change_neither_the_kernel_nor_the_process(folder, monkeypatch, options, hidden_in_a_script):
    if hidden_in_a_script:
        use_script(folder, monkeypatch, f'exec $REAL {options} "$@"')
    else:
        monkeypatch.setenv("CC", f"{shlex.join(compiler.find_compiler().command)} {options}")
    assert cancelling() == pytest.approx(0.17624709, abs=1e-8)
    assert keeps_subnormals()
    assert b"set_fast_math" not in cache.entries()[0].read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-ffast-math", "IEEE"),
        ("-ffast-math -U__FAST_MATH__ -U__ASSOCIATIVE_MATH__ -U__FINITE_MATH_ONLY__", "wrong kernel"),
    ],
)
def test_a_compiler_that_cannot_be_overruled_is_refused_and_nothing_is_cached(folder, monkeypatch, options, message):
    use_script(folder, monkeypatch, f'exec $REAL "$@" {options}')
    with pytest.raises(fb.CompileError, match=message):
        cancelling()
    assert cache.entries() == []
    assert keeps_subnormals()


@pytest.mark.parametrize("option", ["-march=x86-64", "-mcpu=cortex-a72"])
def test_a_cpu_that_cc_names_is_not_overruled(option):
    assert "-march=native" in compiler.Compiler(("cc",), "").kernel_commands(None)[0]
    (command,) = compiler.Compiler(("cc", option), "").kernel_commands(None)
    assert option in command
    assert "-march=native" not in command


def test_intels_default_mode_is_overruled():
    command = compiler.Compiler(("icx", "-fp-model=fast"), "Intel(R) oneAPI DPC++/C++ Compiler 2024.0").safe
    assert [word for word in command if "fp-model" in word] == ["-fp-model=precise"]


def test_a_user_with_no_home_gets_a_private_temporary_cache(folder, monkeypatch):
    for variable in ("FBIFAST_CACHE_DIR", "HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    assert value(lag()) == pytest.approx(0.5)
    (private,) = folder.parent.iterdir()
    assert cache.cache_folder() == private
    assert private.stat().st_mode & 0o077 == 0
    assert len(cache.entries()) == 1


def give_away(path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(path, 12345, -1)


@pytest.mark.parametrize("level", range(4), ids=["file", "entry", "folder", "parent"])
@pytest.mark.parametrize("expose", [give_away, lambda path: path.chmod(0o777)], ids=["foreign", "writable"])
def test_what_another_user_could_have_written_is_not_loaded(folder, monkeypatch, level, expose):
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(folder / "inner"))

    def load(text):
        return cache.load_library("key", "kernel.so", lambda path: path.write_text(text), lambda path: path.read_text())

    assert load("planted") == load("unused") == "planted"
    (file,) = cache.entries()
    expose([file, *file.parents][level])
    for text in ("ours", "unused"):
        with pytest.warns(fb.FBIWarning, match="another user|other users"):
            assert load(text) == "ours"


def test_a_permissive_umask_still_gives_a_cache_that_is_trusted(folder, wrapper, monkeypatch):
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(folder / "inner"))
    old = os.umask(0)
    try:
        assert value(lag()) == value(lag())
    finally:
        os.umask(old)
    assert wrapper() == 1


def test_the_loser_of_a_race_leaves_the_winners_library_in_place(folder, monkeypatch):
    program, build, winner = lag().model.program, compiler.Compiler.build, []

    def lose(*arguments):
        monkeypatch.setattr(compiler.Compiler, "build", build)
        loading.load_kernel(program)
        winner.extend(path.stat().st_ino for path in cache.entries())
        build(*arguments)

    monkeypatch.setattr(compiler.Compiler, "build", lose)
    assert ctypes.c_int.from_address(loading.load_kernel(program)).value > 0
    assert [path.stat().st_ino for path in cache.entries()] == winner != []
