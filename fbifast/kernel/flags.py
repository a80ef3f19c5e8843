"""The core's compiler options, and the floating-point rules that hold for kernels and built extensions too.

The solver relies on NaN, on the order of its sums and on subnormal numbers, so every build goes through
`safe_command`. setup.py runs this file before the package exists, so it imports only the standard library.
"""

from __future__ import annotations

import platform
import re
import subprocess
from collections.abc import Sequence

CORE_FLAGS = ("-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-Wno-psabi")
MACROS = {"NPY_NO_DEPRECATED_API": "NPY_1_7_API_VERSION"}

# The builds of the core, and what each adds to CORE_FLAGS. The core chooses among them at import.
VARIANTS: dict[str, tuple[str, ...]] = {"_generic": ()}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["_avx2"] = ("-mavx2", "-mfma")

# These are taken out, since some have no opposite. A linker that is given one may add start-up code, which
# changes the arithmetic of the whole process that loads the library.
_UNSAFE = re.compile(
    r"""--?f?fast(-math)? | -f(unsafe-math-optimizations | associative-math | reciprocal-math | finite-math-only
    | single-precision-constant | cx-limited-range | approx-func | no-signed-zeros | no-honor-(nans|infinities)
    | denormal-fp-math=.* | f?p-model=(fast|aggressive).*) | -m(pc32 | pc64 | daz-ftz | fpmath=.*387.*)
    | -ftz | .*crt(fastmath|prec32|prec64)\.o""",
    re.VERBOSE,
)
# By a word of the compiler's --version: what undoes its defaults, and the options inside a wrapper script.
_OVERRIDES = {
    "Intel": ("-fp-model=precise", "-no-ftz"),
    "NVIDIA": ("-Kieee", "-Mnoflushz", "-Mnodaz"),
    "clang": ("-fno-fast-math",),
    "Free Software Foundation": (
        "-fno-fast-math",
        "-fno-unsafe-math-optimizations",
        "-fno-cx-limited-range",
        "-fno-single-precision-constant",
    ),
}


def safe_command(words: Sequence[str], version: str | None = None) -> list[str]:
    """A command that compiles or links, changed to keep IEEE arithmetic. Put further options after it.

    `version` is what the compiler prints for --version, if that is known already.
    """
    kept = ["-O3" if word == "-Ofast" else word for word in words if not _UNSAFE.fullmatch(word)]
    if version is None:
        try:
            version = run_tool([*kept, "--version"]).stdout
        except OSError:  # The build itself reports a compiler that does not run.
            version = ""
    overrides = next((options for mark, options in _OVERRIDES.items() if mark in version), ())
    # Only a later level undoes a wrapper's -Ofast.
    level = [word for word in kept if re.fullmatch(r"-O\w?", word)][-1:] or ["-O2"]
    return [*kept, *level, *overrides]


def run_tool(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Run a build tool with no input. All that it prints is in `stdout`."""
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
