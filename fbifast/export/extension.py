"""Compiles one problem and the whole solver into one importable file."""

from __future__ import annotations

import ast
import json
import keyword
import os
import shlex
import shutil
import sys
import sysconfig
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib import invalidate_caches, metadata, util
from pathlib import Path

import numpy as np

from .. import codegen, core
from ..checks.names import quote
from ..codegen.emit import emit
from ..errors import CompileError, ProblemError
from ..files.atomic import holding, replacing
from ..kernel import cache
from ..kernel.compiler import FLAGS, Compiler, complaint, find_compiler
from ..kernel.flags import CORE_FLAGS, MACROS, VARIANTS, run_tool
from ..kernel.loading import load_kernel
from ..problem.problem import Problem, require_problem
from .standalone import freeze

_PACKAGE, _CODEGEN = Path(__file__).parents[1], Path(codegen.__file__).parent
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
    tools = _Tools(find_compiler(), _include_folders())
    target = Path(folder, name + sysconfig.get_config_var("EXT_SUFFIX"))
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target, disposable=holding(_MARK)) as temporary, tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(_build(problem, name, tools, Path(scratch)), temporary)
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
    return [_PACKAGE / "core", _CODEGEN / "templates", np.get_include(), python, platform_specific]


@dataclass(frozen=True)
class _Tools:
    compiler: Compiler
    include_folders: Sequence[str | Path]

    def compile(self, source: Path, output: Path, *flags: str) -> Path:
        """An object file, from C or from Cython. A Cython module is named as `output` is."""
        if source.suffix == ".pyx":
            module, code = output.stem, output.with_suffix(".c")
            _run([sys.executable, "-P", "-m", "cython", "--module-name", module, str(source), "-o", str(code)], code)
            source = code
        includes = [f"-I{folder}" for folder in self.include_folders]
        _run([*self.compiler.safe, *_FLAGS, *includes, *flags, "-c", str(source), "-o", str(output)], output)
        return output

    def core(self, variant: str, scratch: Path) -> Path:
        """The object file of one build of the core. It is the same for every problem, so it is cached."""
        flags = (*CORE_FLAGS, *VARIANTS[variant])
        files = [*sorted((_PACKAGE / "core").rglob("*")), _CODEGEN / "templates" / "kernel.h"]
        sources = [file.read_bytes() for file in files if file.suffix in (".pyx", ".pxi", ".pxd", ".h")]
        versions = (sys.version, sysconfig.get_config_var("EXT_SUFFIX"), np.__version__, metadata.version("Cython"))

        def make(output: Path) -> None:
            self.compile(_PACKAGE / "core" / f"{variant}.pyx", output, *flags)

        identity = (variant, sources, versions, self.compiler, self.compiler.safe, _FLAGS, flags)
        return cache.load_library(
            identity, f"_fbifast_core.{variant}.o", make, lambda file: shutil.copyfile(file, scratch / f"{variant}.o")
        )


def _build(problem: Problem, name: str, tools: _Tools, scratch: Path) -> Path:
    """Compile and check the kernel first, so that a broken compiler shows at once, and then the rest in parallel."""
    program = problem.model.program
    (kernel := scratch / "kernel.c").write_text(emit(program), encoding="utf-8")
    (payload := scratch / "payload.c").write_text(_payload(problem), encoding="utf-8")
    jobs = [partial(tools.core, variant, scratch) for variant in VARIANTS]
    for variant, flags in VARIANTS.items():
        if not flags or core.System.__module__.endswith(variant):  # This CPU can run it.
            load_kernel(program, flags)
        symbol = f"-Dfbi_kernel_table=fbi_kernel{variant}"
        jobs.append(partial(tools.compile, kernel, scratch / f"kernel{variant}.o", *_KERNEL_FLAGS, *flags, symbol))
    jobs.append(partial(tools.compile, payload, scratch / "payload.o"))
    (module := scratch / "module").mkdir()
    marks = [f"-DFBI_WITH{variant.upper()}" for variant in VARIANTS]
    template = _PACKAGE / "export" / "templates" / "extension.pyx"
    jobs.append(partial(tools.compile, template, module / f"{name}.o", "-O0", *marks))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(lambda job: job(), jobs))
    library = scratch / "extension.so"
    _run([*tools.compiler.safe, *_LINK_FLAGS, *map(str, objects), "-o", str(library), "-lm"], library)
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
        "cores": [f"core.{variant}" for variant in VARIANTS],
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
