"""Finds the C compiler and runs it."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..errors import CompileError
from .flags import run_tool, safe_command

FLAGS = ("-O2", "-fPIC", "-shared", "-fno-math-errno")
HOST_FLAGS = ("-march=native",)
_ADVICE = (
    "Install a C compiler (Debian or Ubuntu: `apt install build-essential`; Fedora: `dnf install gcc`; "
    "macOS: `xcode-select --install`), or set CC to one."
)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str

    @property
    def safe(self) -> list[str]:
        """The command, made to keep IEEE arithmetic."""
        return safe_command(self.command, self.version)

    def kernel_commands(self, cpu_flags: Sequence[str] | None) -> list[list[str]]:
        """The commands to try in turn.

        Unless `cpu_flags` or CC name a CPU, the first is for this machine's, which a compiler may not know.
        """
        plain = [*self.safe, *FLAGS, *(cpu_flags or ())]
        if cpu_flags is not None or any(word.startswith(("-march=", "-mcpu=")) for word in self.command):
            return [plain]
        return [[*plain, *HOST_FLAGS], plain]

    def build(self, source: Path, library: Path, cpu_flags: Sequence[str] | None) -> None:
        """Compile a kernel."""
        for command in self.kernel_commands(cpu_flags):
            result = _run([*command, str(source), "-o", str(library), "-lm"])
            if result.returncode == 0 and library.is_file():
                return
        output = complaint(result, "library")
        raise CompileError(f"`{shlex.join(self.command)}` could not compile the kernel:\n{output}\n{_ADVICE}")


def complaint(result: subprocess.CompletedProcess[str], product: str) -> str:
    """Why a tool did not make `product`: the end of its output, or else its exit status."""
    return result.stdout.strip()[-2000:] or f"exit status {result.returncode}, and no {product}"


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return run_tool(command)
    except OSError as error:
        raise CompileError(f"the C compiler `{command[0]}` does not run: {error}. {_ADVICE}") from error


@cache
def _identify(command: tuple[str, ...], modified: int) -> Compiler:
    return Compiler(command, f"{_run([*command, '--version']).stdout}{modified}")


def find_compiler() -> Compiler:
    """The compiler that CC names, or else the first of cc, gcc and clang on the PATH."""
    setting = os.environ.get("CC", "").strip()
    try:
        words = [setting] if os.path.isfile(setting) else shlex.split(setting)
    except ValueError as error:
        raise CompileError(f"CC={setting!r} is not a valid command: {error}") from error
    for name in words[:1] or ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return _identify((path, *words[1:]), os.stat(path).st_mtime_ns)
    missing = f"the C compiler `{words[0]}` that CC names was not found" if words else "no C compiler was found"
    raise CompileError(f"{missing}. {_ADVICE}")


@cache
def cpu_identity() -> str:
    """Text that differs between CPUs that cannot run each other's code."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            first = file.read(8192).split("\n\n")[0].splitlines()
        details = [line for line in first if line.startswith(("model", "flags", "Features", "CPU ", "isa"))]
    except OSError:
        details = [platform.processor(), platform.node()]
    return "\n".join([platform.system(), platform.machine(), *platform.libc_ver(), *details])
