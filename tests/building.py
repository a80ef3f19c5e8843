"""One compiler and one cache for every test that builds the core, so that extensions share its object files."""

import fcntl
import os
import shlex
from contextlib import contextmanager

import pytest

from fbifast.kernel.compiler import find_compiler

KEEPS_SUBNORMALS = "import sys; assert (sys.float_info.min / 4).hex() != (0.0).hex(), 'subnormals are flushed'"


@contextmanager
def building(tmp_path_factory):
    """Set CC to a compiler with unsafe defaults, which is quick because it does not optimise."""
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    with open(shared / "building.lock", "w") as lock, pytest.MonkeyPatch.context() as patch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (script := shared / "cc").exists():
            real = shlex.join(find_compiler().command)
            script.write_text(f'#!/bin/sh\nexec {real} -ffast-math -fsingle-precision-constant "$@" -O0\n')
            script.chmod(0o755)
        patch.setenv("CC", shlex.join([str(script), "-funsafe-math-optimizations", "-fvisibility=hidden"]))
        patch.setenv("FBIFAST_CACHE_DIR", str(shared / "building"))
        yield
