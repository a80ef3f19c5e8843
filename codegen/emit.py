"""Prints a program as C."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from functools import cache
from importlib import resources
from string import Template

from .program import POINT_STAGES, SERIES_STAGES, Group, Program


@cache
def template(name: str) -> str:
    """The text of one of the C files in `templates/`."""
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _table(name: str, values: Iterable[int]) -> str:
    numbers = list(map(str, values))
    lines = [", ".join(numbers[i : i + 16]) for i in range(0, len(numbers), 16)]
    return f"static const int {name}[] = {{" + ",\n    ".join(lines) + "};"


def _loop(group: Group) -> str:
    """One recurrence applied to each node of a group."""
    operation, targets, starts, operands, first = group
    lines = [_table("out", targets.tolist()), _table("in", operands.tolist())]
    if operation in ("linear", "size"):
        lines.append(_table("start", starts.tolist()))
        call = f"{operation}(t, k, out[i], in + start[i], t->constants + {first} + start[i], start[i + 1] - start[i])"
    elif operation in ("mul", "div", "atan2", "select", "floor"):
        call = f"{operation}(t, k, out[i], in + {starts[1]} * i)"
    elif operation in ("sin", "cos"):
        call = f"wave(t, k, out[i], in + 2 * i, {int(operation == 'cos')})"
    elif operation == "pow":
        call = f"pow(t, k, out[i], in + 2 * i, t->constants[{first} + i])"
    else:
        call = f"function(t, k, out[i], in + 2 * i, {operation})"
    lines.append(f"for (int i = 0; i < {len(targets)}; i++) fbi_{call};")
    return "{\n" + textwrap.indent("\n".join(lines), "    ") + "\n}"


def emit(program: Program) -> str:
    """A self-contained C file that defines `fbi_kernel_table`. It holds no text of the user's."""
    stages = {
        name: textwrap.indent("\n".join(map(_loop, program.stages[name])), "    ")
        for name in SERIES_STAGES + POINT_STAGES
    }
    return Template(template("kernel.c.in")).substitute(
        stages,
        header=template("kernel.h"),
        recurrences=template("recurrences.h"),
        unknowns=program.unknowns,
        layout=", ".join(map(str, program.layout)),
    )
