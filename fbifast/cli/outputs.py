"""Checks where a command will write before it starts work, and writes tables and pictures safely."""

from __future__ import annotations

import contextlib
import os
import stat
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files.atomic import holding, nothing, replacing
from .report import CommandError, Exit, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STANDARD_OUTPUT = "-"
# Each picture is signed in its metadata, so that a later one knows that it may replace it.
_SIGNATURE = "Drawn by the fbifast command"
_PICTURE_FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"metadata": {"Software": _SIGNATURE}},
    ".pdf": {"metadata": {"Creator": _SIGNATURE}},
    ".svg": {"metadata": {"Creator": _SIGNATURE}},
    ".jpg": {"pil_kwargs": {"comment": _SIGNATURE}},
    ".jpeg": {"pil_kwargs": {"comment": _SIGNATURE}},
}


def require_writable(path: str | Path, *, inputs: Sequence[str] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of `inputs` under any name."""
    if reason := _obstacle(os.fspath(path), inputs):
        raise CommandError(Exit.CANNOT_WRITE, f"cannot write {path or repr(path)}: {reason}")


def same_file(first: str, second: str) -> bool:
    with contextlib.suppress(OSError):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def _obstacle(path: str, inputs: Sequence[str]) -> str | None:
    if path in ("", STANDARD_OUTPUT):
        return "this output needs the name of a file"
    if os.path.isdir(path) or path.endswith(os.sep):
        return "it is a folder. Give the name of a file"
    if any(same_file(path, other) for other in inputs):
        return "this command reads that file. Choose another name"
    folder = os.path.dirname(os.path.realpath(path))
    try:
        with contextlib.suppress(FileNotFoundError):
            mode = os.stat(path).st_mode
            if not os.access(path, os.W_OK):
                return "it is read-only"
            if not stat.S_ISREG(mode):
                return None
        tempfile.TemporaryFile(dir=folder).close()
    except FileNotFoundError:
        return f"the folder {folder} does not exist"
    except OSError as error:
        return error.strerror
    return None


def write_table(table: Table, path: str, *, whole: bool = True) -> None:
    """`whole` is false for part of a result, which may replace no other."""
    disposable = partial(_is_earlier_table, table) if whole else nothing
    with replacing(path, disposable=disposable) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table.write(file)


def _is_earlier_table(table: Table, old: Path) -> bool:
    """Whether `old` has the same header, and below it nothing but numbers as `Table.write` spells them."""
    with old.open("rb") as file:
        if file.read(len(header := table.header.encode())) != header:
            return False
        first = file.readline(32 * len(table.columns)).decode().split(",")
        if first != [""] and any(repr(float(cell)) != cell.removesuffix("\n") for cell in first):
            return False
        return not any(
            block.translate(None, b"0123456789+-.,einfa\n") for block in iter(partial(file.read, 1 << 20), b"")
        )


def new_figure(path: str, *, inputs: Sequence[str], size: tuple[float, float] = (6.4, 4.8)) -> Figure:
    """A figure that `write_figure` can write to `path`. It has no window, so it needs no display."""
    from ..display.figures import load_pyplot

    require_writable(path, inputs=inputs)
    if Path(path).suffix.lower() not in _PICTURE_FORMATS:
        raise CommandError(Exit.USAGE, f"a picture's name must end in {', '.join(_PICTURE_FORMATS)}, not {path}")
    return load_pyplot().Figure(figsize=size, layout="constrained")


def write_figure(figure: Figure, path: str, *, whole: bool = True) -> None:
    suffix = Path(path).suffix.lower()
    with replacing(path, disposable=holding(_SIGNATURE.encode()) if whole else nothing) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=150, **_PICTURE_FORMATS[suffix])
