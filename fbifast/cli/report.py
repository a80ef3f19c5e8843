"""What a command has to say, and how that is printed for a person or a script."""

from __future__ import annotations

import contextlib
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..checks.arrays import Array
from ..errors import CompileError, FBIError, OutsideDomainError
from .interruption import reason

_NUMBERS_PER_BATCH = 1 << 15


class Exit(IntEnum):
    SUCCESS = 0
    BAD_INPUT = 1
    USAGE = 2
    PARTIAL_SOLUTION = 3
    NO_SOLUTION = 4
    OUTSIDE_DOMAIN = 5
    SIMULATION_STOPPED = 6
    MISSING_TOOL = 7
    CANNOT_WRITE = 8
    INTERNAL_ERROR = 70
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class CommandError(Exception):
    """Why a command did not do all that was asked, with the exit code that says so."""

    def __init__(self, code: Exit, message: str) -> None:
        super().__init__(message)
        self.code = code


class Table(NamedTuple):
    """Rows of numbers, which may be made batch by batch as they are written."""

    columns: Sequence[str]
    batches: Iterable[Array]

    @classmethod
    def of(cls, columns: Sequence[str], values: Array) -> Table:
        rows = rows_per_batch(len(columns))
        return cls(columns, [values[first : first + rows] for first in range(0, len(values), rows)])

    @property
    def header(self) -> str:
        # The columns have the names of variables, which never need quoting.
        return ",".join(self.columns) + "\n"

    def write(self, file: TextIO) -> None:
        """As CSV. Each number has the fewest digits that read back to the same bits."""
        file.write(self.header)
        for batch in self.batches:
            file.write(_formatted(batch, ",".join(["%r"] * len(self.columns)) + "\n"))

    def write_json(self, file: TextIO) -> None:
        """The rows, as a list of lists."""
        file.write("[")
        for index, batch in enumerate(self.batches):
            text = _formatted(np.where(np.isfinite(batch), batch, np.nan), f", [{', '.join(['%r'] * batch.shape[1])}]")
            file.write(text.replace("nan", "null")[0 if index else 2 :])
        file.write("]")


def rows_per_batch(columns: int) -> int:
    return 1 + _NUMBERS_PER_BATCH // columns


def _formatted(batch: Array, row: str) -> str:
    return row * len(batch) % tuple(batch.ravel().tolist())


@dataclass
class Report:
    """A command's result. It may have both content and a failure, as a partial solution does.

    Attributes:
        text, data: The same facts, for a person and for `--json`.
        table: Values for standard output, which then take the place of `text`.
        printed: Whether the result is already on standard output.
    """

    text: str = ""
    data: dict[str, Any] = field(default_factory=dict)
    table: Table | None = None
    failure: CommandError | None = None
    printed: bool = False


def aligned(rows: Mapping[str, str]) -> str:
    """Each heading and its text, on lines of their own."""
    width = 2 + max(map(len, rows))
    return "\n".join(f"{heading:{width}}{text}" for heading, text in rows.items())


# The library's advice names Python's arguments.
_SHELL_WORDS: tuple[tuple[str, Any], ...] = (
    (r" \(the error's \.partial holds (?:[^()]|\([^()]*\))*\)", ""),
    (r"encoding='([\w-]+)'", r"--encoding \1"),
    (r"\bwith equilibrium=(?!\S)", "in an [equilibrium] table"),
    (r"(?<=\. )equilibrium=(?!\S)", "An [equilibrium] table"),
    (r"radius must map one state of each to its size", "--radius must name one state of each: NAME=R,NAME=R"),
    (r"\bequilibrium=(?![\w{\[])", "an [equilibrium] table"),
    (r"\b(radius|ranges|limits)=\{([^{}]*)\}", lambda found: f"--{found[1]} {_by_name(found[2])}"),
    (r"\b(radius|tol|annuli|order|nodes|dt)=(?=\d)", r"--\1 "),
    (r"\b(radius|ranges|tol|annuli|order|nodes|dt|noise|measured|limits|precision)=(?![\w'\"{\[(])", r"--\1"),
    (r"\bprecision=['\"](\w+)['\"]", r"--precision \1"),
    (r"Controller\.lqr\(solution, scheduled=True\)|\bscheduled=True", "--scheduled"),
    (r"(?:a gain with )?Controller\(solution, gain=K\)", "--gain"),
    (r"\bname=(?=')", "--name "),
    (r"^t_end\b", "--t-end"),
    (r"^harmonics=(?=\d+ (needs|can do))", "--harmonics "),
    (r"^(dt|seed|method)(?= must| is for)", r"--\1"),
    (r"^([xw])_guess\b", r"--\1-guess"),
    (r"solution\.state\(w0\)", "the steady state at w0, which `fbifast eval` gives"),
    (r', or make the controller with outside="extrapolate"', ""),
    (r"Controller\.lqr finds", "--Q and --R give"),
    (r"simulate a SampledController", "give --dt"),
    (r"Solve a RegulatorProblem, with", "Solve a problem whose [plant] has"),
)


def _by_name(items: str) -> str:
    """The inside of a Python mapping, such as "'k': (0.5, 2)", as an option takes it: "k=0.5:2"."""
    return re.sub(r"\(([^,()]*),([^,()]*)\)", r"\1:\2", re.sub(r"['\" ]", "", items).replace(":", "="))


def in_shell_words(message: str) -> str:
    for pattern, replacement in _SHELL_WORDS:
        message = re.sub(pattern, replacement, message)
    return message


def failure_of(error: BaseException) -> CommandError:
    match error:
        case CommandError():
            return error
        case KeyboardInterrupt():
            return CommandError(Exit.INTERRUPTED, reason(error))
        case OutsideDomainError():
            return CommandError(Exit.OUTSIDE_DOMAIN, str(error))
        case CompileError() | ImportError():
            return CommandError(Exit.MISSING_TOOL, str(error))
        case FBIError():
            return CommandError(Exit.BAD_INPUT, str(error))
        case MemoryError():
            return CommandError(Exit.BAD_INPUT, "out of memory; ask for fewer points, annuli or nodes")
        case BrokenPipeError():
            return CommandError(Exit.BROKEN_PIPE, "the reader of the output has gone")
        case OSError():
            # The readers raise ProblemError, so this comes from a write.
            name = error.filename2 or error.filename or "the output"
            return CommandError(Exit.CANNOT_WRITE, f"cannot write {name}: {error.strerror or error}")
    return CommandError(Exit.INTERNAL_ERROR, f"a fault in fbifast itself: {error!r}")


def tell(line: str) -> None:
    """Print on standard error, if anyone is there to read it."""
    with contextlib.suppress(OSError):
        if sys.stderr:
            print(line, file=sys.stderr)


def show(report: Report, warnings: Sequence[str], *, as_json: bool) -> None:
    failure = report.failure
    message = in_shell_words(str(failure))
    try:
        if sys.stdout is None:
            return
        if as_json and not report.printed:
            error = failure and {"kind": failure.code.name.lower(), "code": failure.code, "message": message}
            _print_json({"ok": not failure, **report.data, "warnings": warnings, "error": error}, report.table)
        elif report.table:
            report.table.write(sys.stdout)
        elif report.text:
            print(report.text)
        sys.stdout.flush()
    finally:
        if failure:
            tell(f"fbifast: error: {message}")


def _print_json(document: dict[str, Any], table: Table | None) -> None:
    if table is None:
        print(json.dumps(_strict(document), allow_nan=False))
        return
    opening = json.dumps(_strict(document | {"columns": table.columns}), allow_nan=False).removesuffix("}")
    sys.stdout.write(f'{opening}, "rows": ')
    table.write_json(sys.stdout)
    print("}")


def _strict(value: Any) -> Any:
    """`value` in JSON's own types, which have no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
