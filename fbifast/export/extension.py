"""Compiles one problem and the whole solver into one importable file."""

from __future__ import annotations

import ast
import json
import keyword
import os
import platform
import shlex
import shutil
import sys
import sysconfig
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import invalidate_caches, metadata, util
from pathlib import Path

import numpy as np

from .. import codegen
from ..checks.names import quote
from ..codegen.emit import emit
from ..errors import CompileError, ProblemError
from ..files.atomic import replacing
from ..kernel.compiler import complaint, find_compiler, run_tool
from ..problem.problem import Problem, require_problem
from .standalone import freeze

_PACKAGE, _CODEGEN = Path(__file__).parents[1], Path(codegen.__file__).parent
_OLDEST_CYTHON = (3, 1)
_TAKEN_NAMES = ("cython", "fbifast", "numpy", "psutil", "scipy", "sympy", "tqdm")
# Nothing here relaxes IEEE semantics: the solver relies on NaN checks.
_FLAGS = ("-O2", "-g0", "-fno-math-errno", "-fno-wrapv", "-Wno-psabi", "-fPIC", "-fvisibility=hidden")
# As in setup.py. With -O2 the core compiles sooner, but evaluates solutions more slowly.
_CORE_OPTIMISATION = "-O3"
_MACROS = ("-DNDEBUG", "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION")
_LINK_FLAGS = ("-bundle", "-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-shared",)
# As in the installed package, the core chooses among these at import.
_VARIANTS: dict[str, tuple[str, ...]] = {"_generic": ()}
if platform.machine().lower() in ("x86_64", "amd64"):
    _VARIANTS["_avx2"] = ("-mavx2", "-mfma")


def build_extension(problem: Problem, *, name: str, folder: str | os.PathLike[str] = ".") -> Path:
    """Compile a problem and the solver into one extension module, and return the path of its file.

    The module has `solve` and `taylor`, which take `parameters=`. It needs NumPy and SciPy, but no compiler,
    SymPy or fbifast. It runs on any CPU of this architecture, with this system and minor version of Python.

    Args:
        problem: A `CenterManifoldProblem` or a `RegulatorProblem`. Its parameter values become the defaults.
        name: The name to import.
        folder: Where to put the file.

    Raises:
        ProblemError: `name` cannot be imported.
        CompileError: Cython, Python's headers or a C compiler is missing, or the build failed.

    Example:
        >>> build_extension(fb.examples.cart_pendulum(), name="cart")  # doctest: +SKIP
        >>> import cart  # doctest: +SKIP
        >>> solution = cart.solve(radius=2.0, parameters={"l": 0.5})  # doctest: +SKIP
    """
    require_problem(problem)
    _check_name(name)
    _require_cython()
    compiler = [*find_compiler().command, *_FLAGS, *_MACROS, *(f"-I{path}" for path in _include_folders())]
    target = Path(folder, name + sysconfig.get_config_var("EXT_SUFFIX"))
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as temporary, tempfile.TemporaryDirectory(prefix="fbifast-") as scratch:
        shutil.copyfile(_build(problem, name, compiler, Path(scratch)), temporary)
    invalidate_caches()
    return target


def _check_name(name: str) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
        raise ProblemError(
            f"name={quote(name)} cannot be imported; use ASCII letters, digits and underscores, "
            "with no digit first, and no Python keyword"
        )
    if name in sys.stdlib_module_names | {*_TAKEN_NAMES, *_VARIANTS}:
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
    return [_PACKAGE / "core", _CODEGEN / "templates", np.get_include(), python, platform_specific]


def _build(problem: Problem, name: str, compiler: Sequence[str], scratch: Path) -> Path:
    """Compile one quick part, so that a broken compiler shows at once, and then the rest in parallel."""

    def compile_c(source: Path, stem: str, *flags: str) -> Path:
        _run([*compiler, *flags, "-c", str(source), "-o", str(output := scratch / f"{stem}.o")], output)
        return output

    def compile_cython(source: Path, module: str, *flags: str) -> Path:
        output = scratch / f"{source.stem}.c"
        _run(
            [sys.executable, "-P", "-m", "cython", "--module-name", module, str(source), "-o", str(output)],
            output,
        )
        return compile_c(output, source.stem, *flags)

    (kernel := scratch / "kernel.c").write_text(emit(problem.model.program), encoding="utf-8")
    (payload := scratch / "payload.c").write_text(_payload(problem), encoding="utf-8")
    objects = [compile_c(payload, "payload")]
    jobs = []
    for variant, flags in _VARIANTS.items():
        source, module = _PACKAGE / "core" / f"{variant}.pyx", f"{name}._fbifast.core.{variant}"
        jobs.append(partial(compile_cython, source, module, _CORE_OPTIMISATION, *flags))
    for variant, flags in _VARIANTS.items():
        symbol = f"-Dfbi_kernel_table=fbi_kernel{variant}"
        jobs.append(partial(compile_c, kernel, f"kernel{variant}", symbol, *flags))
    marks = [f"-DFBI_WITH{variant.upper()}" for variant in _VARIANTS]
    jobs.append(partial(compile_cython, _PACKAGE / "export" / "templates" / "extension.pyx", name, "-O0", *marks))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects += pool.map(lambda job: job(), jobs)
    library = scratch / "extension.so"
    _run([*compiler, *_LINK_FLAGS, *map(str, objects), "-o", str(library), "-lm"], library)
    return library


def _run(command: list[str], output: Path) -> None:
    result = run_tool(command)
    if result.returncode or not output.is_file():
        report = complaint(result, output.name)
        raise CompileError(
            f"the extension could not be built. This step failed:\n{shlex.join(command)}\n{report}\n"
            "The build needs GCC or Clang; CC chooses the compiler."
        )


def _payload(problem: Problem) -> str:
    """C for the problem and the Python layer, as compressed JSON. No text of the user's becomes code."""
    files = _embedded_files()
    # A package that is not imported by name is left empty, since its public classes may need SymPy.
    packages = {".".join(module.split(".")[:depth]) for module in files for depth in range(module.count(".") + 1)}
    packages |= {module for module, file in files.items() if file.name == "__init__.py"}
    sources = {module: util.decode_source(file.read_bytes()) for module, file in files.items()}
    contents = {
        "problem": freeze(problem),
        "sources": dict.fromkeys(sorted(packages), "") | sources,
        "packages": sorted(packages),
        "cores": [f"core.{variant}" for variant in _VARIANTS],
    }
    data = zlib.compress(json.dumps(contents).encode(), 9)
    lines = (",".join(map(str, data[i : i + 32])) for i in range(0, len(data), 32))
    return (
        "#include <stddef.h>\nconst unsigned char fbi_payload[] = {\n"
        + ",\n".join(lines)
        + "\n};\nconst size_t fbi_payload_size = sizeof fbi_payload;\n"
    )


def _embedded_files() -> dict[str, Path]:
    """`standalone` and all that it may import, by names relative to fbifast."""
    files: dict[str, Path] = {}
    waiting, seen = {"export.standalone"}, {""}
    while waiting:
        seen.add(module := waiting.pop())
        if file := _source_file(module):
            files[module] = file
            package = module if file.name == "__init__.py" else module.rpartition(".")[0]
            imports = _imports(ast.parse(file.read_bytes()), f"fbifast.{package}".rstrip("."))
            waiting |= {name.removeprefix("fbifast.") for name in imports if name.startswith("fbifast.")} - seen
    return dict(sorted(files.items()))


def _source_file(module: str) -> Path | None:
    parts = module.split(".")
    # In a checkout, codegen lies beside the package.
    base = _CODEGEN.joinpath(*parts[1:]) if parts[0] == "codegen" else _PACKAGE.joinpath(*parts)
    return next((file for file in (base / "__init__.py", base.with_suffix(".py")) if file.is_file()), None)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """The full name of all that might be a module which `node` imports at run time, in functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = util.resolve_name("." * node.level + (node.module or ""), package)
        yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)
