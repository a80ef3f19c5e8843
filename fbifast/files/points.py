"""Reads points of the exosystem's plane from CSV files, as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import csv
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks.names import DASHES, FULL_WIDTH, INVISIBLE, quote, suggest
from ..errors import ProblemError
from .text import read_file

# The comma follows the separators that leave it free to be a decimal mark.
_SEPARATORS = ";\t,| "
_ROWS_SEARCHED = 100
_TYPOGRAPHY = {**FULL_WIDTH, **INVISIBLE, **DASHES, **dict.fromkeys(map(ord, "“”„"), '"'), ord("’"): "'"}
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[.,' ])[0-9]{3}(?:(?P=group)[0-9]{3})*(?:(?!(?P=group))[.,][0-9]+)?"
)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Layout(NamedTuple):
    separator: str
    last_heading_line: int
    columns: Sequence[int]
    width: int


def read_points(
    path: str | os.PathLike[str], names: Sequence[str], *, encoding: str | None = None
) -> NDArray[np.float64]:
    """Return the columns called `names` of a CSV file, with shape (points, 2).

    A file with no header must have just those two columns, in that order.

    Raises:
        ProblemError: A value is missing, malformed or ambiguous. The message gives the line.
    """
    return read_file(path, lambda text: _points_from_csv(text, names), encoding=encoding)


def _points_from_csv(text: str, names: Sequence[str]) -> NDArray[np.float64]:
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub(r"[^\S\n\t]", " ", text.translate(_TYPOGRAPHY)))
    lines = text.split("\n")
    separators = _SEPARATORS
    if stated := re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE):
        separators, lines[0] = stated[1], ""
    layout = _find_header(lines, separators, names) or _find_bare_columns(lines, separators, names)
    cells: list[tuple[int, str]] = []
    for line, row in _rows(lines, layout.separator):
        if line <= layout.last_heading_line or _is_comment(row, layout):
            continue
        if not cells and all(_UNIT.fullmatch(cell) and not _is_number(cell[1:-1]) for cell in row if cell):
            continue
        if len(row) > layout.width:
            hint = " Separate columns with semicolons if numbers have decimal commas." * (layout.separator == ",")
            raise ProblemError(
                f"line {line}: {quote(lines[line - 1])} has {len(row)} columns, not {layout.width}.{hint}"
            )
        for name, column in zip(names, layout.columns, strict=True):
            if column >= len(row) or not row[column]:
                raise ProblemError(f"line {line}: {quote(lines[line - 1])} has no value for {name}")
            cells.append((line, row[column]))
    if not cells:
        raise ProblemError("the file holds no points")
    return np.array(_read_numbers(cells, layout.separator)).reshape(-1, len(names))


def _rows(lines: Sequence[str], separator: str) -> Iterator[_Row]:
    """Yield the rows that are not empty, less their empty last cells."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A row that reaches the extra last line has a quote that was never closed.
    reader = csv.reader([*lines, ""], delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                if reader.line_num > len(lines):
                    raise csv.Error("a quotation mark is never closed")
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ProblemError(f"line {line}: {error}") from None


def _is_comment(cells: Sequence[str], layout: _Layout) -> bool:
    """A row that starts with "#" is still data if that is a label, or a spreadsheet's error value."""
    if not cells[0].startswith("#"):
        return False
    if 0 in layout.columns:
        return not re.fullmatch(r"#+|#[A-Z/0]+[!?]|#N/A|#NV", cells[0]) or len(cells) == 1
    return not any(column < len(cells) and _is_number(cells[column]) for column in layout.columns)


def _find_header(lines: Sequence[str], separators: str, names: Sequence[str]) -> _Layout | None:
    """Return the layout given by a row that holds all of `names` and comes before the numbers."""
    for separator in separators:
        for line, cells in _opening_rows(lines, separator):
            if len(cells) > 1 and all(map(_is_number, cells)):
                break
            headings = cells[1:] if cells[0] == "#" and separator == " " else cells
            found = [_columns_called(name, headings, names) for name in names]
            if all(found):
                if repeated := [name for name, columns in zip(names, found, strict=True) if len(columns) > 1]:
                    raise ProblemError(f"line {line}: several columns are called {repeated[0]}. Keep one.")
                return _Layout(separator, line, [columns[0] for columns in found], len(headings))
    return None


def _opening_rows(lines: Sequence[str], separator: str) -> Iterator[_Row]:
    """Yield the first rows, as far as a separator that may be the wrong one can read them."""
    with contextlib.suppress(ProblemError):
        yield from islice(_rows(lines, separator), _ROWS_SEARCHED)


def _columns_called(name: str, cells: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the columns whose heading is `name`: exactly, or else in another case or with a unit."""
    headings = [unicodedata.normalize("NFKC", cell).lstrip("#% ").strip("'") for cell in cells]
    return [i for i, heading in enumerate(headings) if heading == name] or [
        i
        for i, heading in enumerate(headings)
        if (bare := _UNIT.sub("", heading)) == name
        or (bare not in names and _fold(bare) == _fold(name) and [*map(_fold, names)].count(_fold(name)) == 1)
    ]


def _fold(heading: str) -> str:
    return re.sub("[ _]", "", heading).casefold()


def _find_bare_columns(lines: Sequence[str], separators: str, names: Sequence[str]) -> _Layout:
    """Return the layout of a file with no header. A row is a title only if it cannot be data or a header."""

    def share_of_numbers(separator: str) -> float:
        rows = [row.cells for row in _opening_rows(lines, separator) if len(row.cells) > 1]
        return max((sum(map(_is_number, cells)) / len(cells) for cells in rows), default=0)

    separator = max(separators, key=share_of_numbers)
    both = " and ".join(names)
    for line, cells in _rows(lines, separator):
        row = quote(lines[line - 1])
        missing = [name for name in names if not _columns_called(name, cells, names)]
        if cells[0].startswith("#") and len(missing) == len(names) and not any(map(_is_number, cells[1:2])):
            continue
        if re.match(r"[+-]?[.,]?[0-9]", cells[0]) or any(map(_is_number, cells[1:])):
            if len(cells) > len(names):
                raise ProblemError(
                    f"line {line}: {row} has {len(cells)} columns and no header. Add one that names {both}. "
                    "Separate columns with semicolons if numbers have decimal commas."
                )
            return _Layout(separator, line - 1, range(len(names)), len(names))
        is_split = len(cells) == len(names) if separator == " " else len(cells) > 1
        if missing and (is_split or len(missing) < len(names)):
            hint = suggest(missing[0], [cell for cell in cells if cell not in names])
            raise ProblemError(f"line {line}: the header {row} has no column {missing[0]}.{hint} It must name {both}.")
    raise ProblemError(f"the file holds no points. It needs the columns {both}.")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _read_numbers(cells: Sequence[tuple[int, str]], separator: str) -> list[float]:
    """Return the values. One such as 1,234 is read only if the file shows its mark to be decimal."""
    values = []
    certain: set[str] = set()
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        plain = cell
        if not _NUMBER.fullmatch(cell):
            grouped = _GROUPED.fullmatch(cell)
            if not grouped:
                raise ProblemError(f"line {line}: {quote(cell)} is not a number")
            plain = cell.replace(grouped["group"], "")
            certain.update({".": ",", ",": "."}.get(grouped["group"], ""))
        mark = "," if "," in plain else "." if "." in plain else ""
        if _DECIMAL_OR_THOUSANDS.fullmatch(cell):
            doubtful.setdefault(mark, (line, cell))
        else:
            certain.update(mark)
        value = float(plain.lower().replace(",", ".").replace("d", "e"))
        if not math.isfinite(value):
            raise ProblemError(f"line {line}: {quote(cell)} is too large for double precision")
        values.append(value)
    decimal_marks = certain or {"," if separator == ";" and "," in doubtful else "."}
    for mark, (line, cell) in doubtful.items():
        if decimal_marks != {mark}:
            raise ProblemError(
                f"line {line}: {quote(cell)} could be {cell.replace(mark, '.')} or {cell.replace(mark, '')}. "
                "Write every number with a decimal point and no thousands separator."
            )
    return values
