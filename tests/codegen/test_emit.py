import ast
import platform
import re
import subprocess
from pathlib import Path

import pytest
from simple import exosystem, manifold

import fbifast as fb
import fbifast.codegen
from fbifast.codegen.emit import emit
from fbifast.kernel.compiler import FLAGS, HOST_FLAGS, find_compiler


def rod(n):
    z = ["w1", *(f"z{i}" for i in range(n)), "0"]
    rows = [f"{z[i - 1]} - 3*{z[i]} + {z[i + 1]} - {z[i]}^3" for i in range(1, n + 1)]
    return fb.CenterManifoldProblem(states=z[1:-1], dynamics=rows, exosystem=exosystem())


def test_generated_code_holds_no_name_or_value_of_the_user():
    def source(name, value):
        return emit(manifold(f"-{name}*z + w1", parameters={name: value}).model.program)

    assert source("double", 1) == source("stiffness", 7.5)


def test_number_of_loops_does_not_grow_with_the_states():
    assert emit(rod(5).model.program).count("for (") == emit(rod(200).model.program).count("for (")


def compile_to_assembly(folder, *flags):
    (folder / "kernel.c").write_text(emit(manifold("-z^3 + sin(w1)/(2 + z)").model.program))
    command = [*find_compiler().command, *FLAGS[:2], *flags, "-S", "-o", "-", folder / "kernel.c"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_generated_code_compiles_without_warnings(tmp_path):
    assert "fbi_kernel_table" in compile_to_assembly(tmp_path, "-Wall", "-Werror")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("recurrence", ["fbi_linear", "fbi_mul", "fbi_div", "fbi_chain"])
def test_recurrences_compile_to_vector_instructions(tmp_path, recurrence):
    assembly = compile_to_assembly(tmp_path, *HOST_FLAGS)
    body = re.search(rf"^_?{recurrence}[\w.]*:.*?\.cfi_endproc", assembly, re.M | re.S).group()
    assert re.search(r"(mul|madd\d+)pd", body)
    assert not re.search(r"madd\d+sd", body)


def test_codegen_imports_nothing_from_the_rest_of_the_package():
    for path in Path(fbifast.codegen.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level <= 1
                assert not (node.module or "").startswith("fbifast")
