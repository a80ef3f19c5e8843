"""Compiles one problem and the whole solver into one importable file."""

from __future__ import annotations

import contextlib
import keyword
import os
import re
import shlex
import shutil
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import invalidate_caches, metadata
from pathlib import Path

import numpy as np

from .. import core
from ..checks.names import quote
from ..codegen.emit import emit
from ..core.translation import DIRECTIVES, variant_source
from ..errors import CompileError, ProblemError
from ..files.atomic import holding, replacing
from ..kernel import cache
from ..kernel.compiler import FLAGS, Compiler, complaint, find_compiler
from ..kernel.flags import CORE_FLAGS, MACROS, VARIANTS, run_tool
from ..kernel.loading import load_kernel
from ..model.invariants import hold_invariants
from ..problem.problem import Problem, require_problem
from .payload import CODEGEN, PACKAGE, payload_source

_CORE = PACKAGE / "core" / "_generic.pyx"
_OLDEST_CYTHON = (3, 1)
# From the docstring of every module that was built here.
_MARK = b"Solves one problem of fbifast's"
_TAKEN_NAMES = ("cython", "fbifast", "numpy", "psutil", "scipy", "sympy", "tqdm")
_FLAGS = ("-g0", "-fPIC", "-fvisibility=hidden", "-DNDEBUG", *(f"-D{name}={text}" for name, text in MACROS.items()))
_KERNEL_FLAGS = tuple(flag for flag in FLAGS if flag != "-shared")
_LINK_FLAGS = ("-bundle", "-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-shared",)


def build_extension(problem: Problem, *, name: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Compile a problem and the solver into one extension module, and return the path of its file.

    The module has `solve` and `taylor`, which take `parameters=`. It needs NumPy and SciPy, but no compiler,
    SymPy or fbifast. It runs on any CPU of this architecture, with this system and minor version of Python.

    Args:
        problem: A `CenterManifoldProblem` or a `RegulatorProblem`. Its parameter values become the defaults.
        name: The name to import.
        folder: Where to put the file.

    Raises:
        ProblemError: `name` cannot be imported, or the plant conserves a quantity that is not linear.
        CompileError: Cython, Python's headers or a C compiler is missing, or the build failed.

    Example:
        >>> build_extension(fb.examples.cart_pendulum(), name="cart")  # doctest: +SKIP
        >>> import cart  # doctest: +SKIP
        >>> solution = cart.solve(radius=2.0, parameters={"l": 0.5})  # doctest: +SKIP
    """
    require_problem(problem)
    _check_name(name)
    if hold_invariants(problem.model):
        raise ProblemError(
            "this plant conserves a quantity that is not linear in the states. Holding it takes a new kernel for each "
            "set of parameters, which an extension cannot compile. Use fb.solve, or eliminate a state by that quantity"
        )
    _require_cython()
    compiler, include_folders = find_compiler(), _include_folders()
    target = Path(folder, name + sysconfig.get_config_var("EXT_SUFFIX"))
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target, disposable=holding(_MARK)) as temporary, tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(_build(problem, name, _Workspace(compiler, include_folders, Path(scratch))), temporary)
    invalidate_caches()
    return target


def _check_name(name: str) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
        raise ProblemError(
            f"name={quote(name)} cannot be imported; use ASCII letters, digits and underscores, "
            "with no digit first, and no Python keyword"
        )
    if name in sys.stdlib_module_names | {*_TAKEN_NAMES, *VARIANTS}:
        raise ProblemError(f"name={name!r} is the name of another module; try '{name}_solver'")


def _require_cython() -> None:
    advice = "Install it with `pip install Cython`."
    try:
        version = metadata.version("Cython")
    except metadata.PackageNotFoundError:
        raise CompileError(f"building an extension needs Cython. {advice}") from None
    if tuple(map(int, version.split(".")[:2])) < _OLDEST_CYTHON:
        oldest = ".".join(map(str, _OLDEST_CYTHON))
        raise CompileError(f"building an extension needs Cython {oldest} or later, not {version}. {advice}")


def _include_folders() -> list[str | Path]:
    python = sysconfig.get_path("include")
    if not Path(python, "Python.h").is_file():
        raise CompileError(
            f"building an extension needs Python's headers, and Python.h is not in {python}. Install them "
            "(Debian or Ubuntu: `apt install python3-dev`; Fedora: `dnf install python3-devel`)."
        )
    platform_specific = sysconfig.get_path("platinclude")
    return [PACKAGE / "core", CODEGEN / "templates", np.get_include(), python, platform_specific]


class _Workspace:
    """Makes the object files of one build in a scratch folder."""

    def __init__(self, compiler: Compiler, include_folders: Sequence[str | Path], folder: Path) -> None:
        self._compiler, self._folder = compiler, folder
        self._includes = [f"-I{path}" for path in include_folders]
        self._translating = threading.Lock()

    def translate(self, source: Path, module: str, *options: str) -> str:
        """The C that Cython makes of a file. It runs once for each file."""
        code = self._folder / f"{source.stem}.cython.c"
        with self._translating if source == _CORE else contextlib.nullcontext():
            if not code.exists():
                cython = [sys.executable, "-P", "-m", "cython", *options, "--module-name", module]
                _run([*cython, str(source), "-o", str(code)], code)
        return code.read_text(encoding="utf-8")

    def compile(self, stem: str, code: str, *flags: str) -> Path:
        source, output = self._folder / f"{stem}.c", self._folder / f"{stem}.o"
        source.write_text(code, encoding="utf-8")
        _run([*self._compiler.safe, *_FLAGS, *self._includes, *flags, "-c", str(source), "-o", str(output)], output)
        return output

    def core(self, variant: str) -> Path:
        """One build of the core. It is the same for every problem, so it is cached."""
        flags = (*CORE_FLAGS, *VARIANTS[variant])
        files = [*sorted(_CORE.parent.rglob("*")), CODEGEN / "templates" / "kernel.h"]
        sources = [file.read_bytes() for file in files if file.suffix in (".py", ".pyx", ".pxi", ".pxd", ".h")]
        versions = (sys.version, sysconfig.get_config_var("EXT_SUFFIX"), np.__version__, metadata.version("Cython"))

        def make(output: Path) -> None:
            directives = [f"-X{name}={value}" for name, value in DIRECTIVES.items()]
            code = variant_source(self.translate(_CORE, "fbi_core._generic", *directives), variant)
            # The variants are linked into one file, so Cython's few global names must differ between them.
            code = re.sub(r"\b__pyx_\w*?fbi_core", rf"\g<0>{variant}", code)
            shutil.move(self.compile(variant, code, *flags), output)

        identity = (variant, sources, versions, self._compiler, self._compiler.safe, _FLAGS, flags)
        copy = self._folder / f"core{variant}.o"
        return cache.load_library(identity, "core.o", make, lambda file: shutil.copyfile(file, copy))

    def link(self, objects: Iterable[Path]) -> Path:
        library = self._folder / "extension.so"
        _run([*self._compiler.safe, *_LINK_FLAGS, *map(str, objects), "-o", str(library), "-lm"], library)
        return library


def _build(problem: Problem, name: str, workspace: _Workspace) -> Path:
    """Compile and check the kernel first, so that a broken compiler shows at once, and then the rest in parallel."""
    program, template = problem.model.program, PACKAGE / "export" / "templates" / "extension.pyx"
    marks = [f"-DFBI_WITH{variant.upper()}" for variant in VARIANTS]
    jobs: list[Callable[[], Path]] = [
        lambda: workspace.compile("module", workspace.translate(template, name), "-O0", *marks),
        partial(workspace.compile, "payload", payload_source(problem)),
    ]
    for variant, flags in VARIANTS.items():
        if not flags or core.cpu_has_avx2():
            load_kernel(program, flags)
        symbol = f"-Dfbi_kernel_table=fbi_kernel{variant}"
        jobs.append(partial(workspace.compile, f"kernel{variant}", emit(program), *_KERNEL_FLAGS, *flags, symbol))
    with ThreadPoolExecutor(len(VARIANTS) + 1) as pool:
        cores = [partial(workspace.core, variant) for variant in VARIANTS]
        return workspace.link(pool.map(lambda job: job(), cores + jobs))


def _run(command: list[str], output: Path) -> None:
    result = run_tool(command)
    if result.returncode or not output.is_file():
        report = complaint(result, output.name)
        raise CompileError(
            f"the extension could not be built. This step failed:\n{shlex.join(command)}\n{report}\n"
            "The build needs GCC or Clang; CC chooses the compiler."
        )
