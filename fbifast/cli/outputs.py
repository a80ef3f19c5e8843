"""Checks where a command will write before it starts work, and writes tables and pictures atomically."""

from __future__ import annotations

import contextlib
import os
import stat
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..files.atomic import replacing
from .report import CommandError, Exit, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STANDARD_OUTPUT = "-"
_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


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


def write_table(table: Table, path: str) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        table.write(file)


def new_figure(path: str, *, inputs: Sequence[str], size: tuple[float, float] = (6.4, 4.8)) -> Figure:
    """A figure that `write_figure` can write to `path`. It has no window, so it needs no display."""
    from ..display.figures import load_pyplot

    require_writable(path, inputs=inputs)
    if Path(path).suffix.lower() not in _PICTURE_FORMATS:
        raise CommandError(Exit.USAGE, f"a picture's name must end in {', '.join(_PICTURE_FORMATS)}, not {path}")
    return load_pyplot().Figure(figsize=size, layout="constrained")


def write_figure(figure: Figure, path: str) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=150)
