"""What a built extension holds beside compiled code: its problem, and the Python of the solver."""

from __future__ import annotations

import ast
import json
import zlib
from collections.abc import Iterator
from importlib import util
from pathlib import Path

from .. import codegen
from ..kernel.flags import VARIANTS
from ..problem.problem import Problem
from .standalone import freeze

PACKAGE, CODEGEN = Path(__file__).parents[1], Path(codegen.__file__).parent


def payload_source(problem: Problem) -> str:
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
    base = CODEGEN.joinpath(*parts[1:]) if parts[0] == "codegen" else PACKAGE.joinpath(*parts)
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
