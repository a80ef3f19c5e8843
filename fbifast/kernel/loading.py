"""Compiles a program's kernel, checks it against the interpreter, and loads it."""

from __future__ import annotations

import ctypes
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..codegen.emit import emit
from ..codegen.interpreter import run_group
from ..codegen.program import POINT_STAGES, SERIES_STAGES, Program
from ..errors import CompileError
from . import cache
from .compiler import find_compiler

_POINTS = 16
# Far above the differences between two libraries' functions, and far below those of single precision.
_AGREEMENT = 1e-11
_STAGES = SERIES_STAGES + POINT_STAGES
_RUNNER = (
    "void fbi_run_stages(double *values, const double *constants, ptrdiff_t width) {\n"
    "    const fbi_tape tape = {values, constants, width, 0};\n"
    + "".join(f"    fbi_kernel_table.run_{stage}(&tape, 0);\n" for stage in _STAGES)
    + "}\n"
)


def load_kernel(program: Program, cpu_flags: Sequence[str] | None = None) -> int:
    """The address of the kernel's table. It is compiled for this machine's CPU unless `cpu_flags` are given."""
    compiler = find_compiler()
    # The pragma outranks -fvisibility, wherever that stands in the command.
    source = f"#pragma GCC visibility push(default)\n{emit(program)}{_RUNNER}"

    def make(library: Path) -> None:
        library.with_suffix(".c").write_text(source, encoding="utf-8")
        compiler.build(library.with_suffix(".c"), library, cpu_flags)
        if fault := _disagreement(program, _open(library)):
            raise CompileError(
                f"`{shlex.join(compiler.command)}` made a wrong kernel: {fault}. Set CC to another compiler, or "
                "take away its options"
            )

    library = cache.load_library((source, compiler, compiler.kernel_commands(cpu_flags)), "kernel.so", make, _open)
    # ctypes never unloads a library, so the address stays valid.
    return ctypes.addressof(ctypes.c_int.in_dll(library, "fbi_kernel_table"))


def _open(path: Path) -> ctypes.CDLL:
    """Load a library, and undo whatever its start-up code does to the process's arithmetic."""
    process, environment = ctypes.CDLL(None), ctypes.create_string_buffer(256)
    saved = hasattr(process, "fegetenv") and process.fegetenv(environment) == 0
    try:
        return ctypes.CDLL(str(path))
    finally:
        if saved:
            process.fesetenv(environment)


def _disagreement(program: Program, library: ctypes.CDLL) -> str | None:
    """How the library's values differ from the interpreter's; `None` if they agree.

    Each operation is compared on the library's own operands, so no rounding builds up and the test can be tight
    for any equations. Constants are run-time inputs, so any will do.
    """
    if not (hasattr(library, "fbi_kernel_table") and hasattr(library, "fbi_run_stages")):
        return "it does not export its functions"
    layout, random = program.layout, np.random.default_rng(0)
    constants = random.uniform(0.3, 0.9, len(program.literals))
    slots = np.zeros((layout.slots, _POINTS))
    slots[layout.one] = 1.0
    # Half the points are positive, so that roots and logarithms are defined there.
    lowest = np.resize([0.1, -1.0], _POINTS)
    inputs = slots[layout.w : layout.x + program.unknowns]
    inputs[:] = random.uniform(lowest, 1.0, inputs.shape) * np.geomspace(0.05, 4, _POINTS)
    library.fbi_run_stages(slots.ctypes, constants.ctypes, ctypes.c_ssize_t(_POINTS))
    with np.errstate(all="ignore"):
        for group in (group for stage in _STAGES for group in program.stages[stage]):
            found, expected = slots[group.targets], run_group(group, constants, slots)
            if group.operation == "linear":
                size = run_group(group._replace(operation="size"), constants, slots)
            else:
                size = np.abs(expected) + (1e-3 if group.operation in ("sin", "cos") else 0)
            wrong = np.isfinite(size) & ~(np.abs(found - expected) <= _AGREEMENT * size + 1e-300)
            if wrong.any():
                return f"its {group.operation} gives {found[wrong][0]:.17g} in place of {expected[wrong][0]:.17g}"
    return None
