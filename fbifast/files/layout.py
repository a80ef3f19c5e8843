"""Finds a CSV file's separator and header, and matches the header's names with the columns below it."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from ..checks.names import list_names, quote, suggest
from ..errors import ProblemError
from .numerals import is_number
from .rows import BRACKETED, is_comment, may_be_units, rows_of, trimmed

#: The layout is found from this many lines.
OPENING_LINES = 1000

# The comma follows the separators that leave it free to be a decimal mark.
_SEPARATORS = ";\t,| "
_ROWS_SEARCHED = 100
_UNIT = re.compile(rf"\s*(?:{BRACKETED})$")
_WORD_AND_UNITS = re.compile(rf"""(?:"[^"]*"|'[^']*'|(?:{BRACKETED}|\S)+)(?:\s+(?:{BRACKETED})(?!\S))*""")
_COMMENT_MARK = re.compile(r"^\s*[#%!;*/]+\s")


class Layout(NamedTuple):
    """Where a file's values are.

    Attributes:
        columns: The index of each name's column.
        fewest, most: How many cells a row may have.
        doubt: What the user should know about a choice that the file did not settle.
    """

    separator: str
    last_heading_line: int
    columns: Sequence[int]
    fewest: int
    most: int
    doubt: str = ""


class _Row(NamedTuple):
    """`cells` omits the empty ones at the end, and `size` counts them."""

    line: int
    cells: list[str]
    size: int


class _Reading(NamedTuple):
    """One way to split a header: into `size` headings, with the names at `columns`."""

    size: int
    columns: tuple[int, ...]


class _Header(NamedTuple):
    row: _Row
    readings: list[_Reading]


def find_layout(lines: Sequence[str], names: Sequence[str]) -> Layout:
    """The layout of a file that opens with `lines`, and has a column for each of `names`."""
    separators = _SEPARATORS
    if lines and (stated := re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE)):
        separators, lines = stated[1], ["", *lines[1:]]
    for separator in separators:
        if layout := _find_header(lines, separator, names):
            return layout
    return _find_bare_columns(lines, separators, names)


def _rows(lines: Sequence[str], separator: str) -> Iterator[_Row]:
    return (_Row(line, kept, len(cells)) for line, cells in rows_of(lines, separator) if (kept := trimmed(cells)))


def _opening_rows(lines: Sequence[str], separator: str) -> list[_Row]:
    """The first rows, as far as a separator that may be the wrong one can read them."""
    rows: list[_Row] = []
    with contextlib.suppress(ProblemError):
        rows.extend(islice(_rows(lines, separator), _ROWS_SEARCHED))
    return rows


def _find_header(lines: Sequence[str], separator: str, names: Sequence[str]) -> Layout | None:
    """The layout given by a row before the numbers that holds all of `names`."""
    rows = _opening_rows(lines, separator)
    headers: list[_Header] = []
    for row in rows:
        numeric = list(map(is_number, row.cells))
        if (len(numeric) > 1 and all(numeric)) or (headers and any(numeric) and not row.cells[0].startswith("#")):
            break
        splits = _splits(lines[row.line - 1], row.cells, separator)
        if found := [reading for headings in splits if (reading := _reading(headings, names, row.line))]:
            headers.append(_Header(row, found))
    if not headers:
        return None
    header, readings = headers[-1]
    below = [row for row in rows if row.line > header.line and any(map(is_number, row.cells))]
    data = [row for row in below if not is_comment(row.cells, separator, readings[0].columns)]
    if not data:
        return Layout(separator, header.line, readings[0].columns, 0, readings[0].size)
    header, readings = _choose(headers, {row.size for row in data})
    if separator == " ":
        return _match_spaced(header, readings, data)
    return _match_separated(header, readings, data, separator)


def _choose(headers: Sequence[_Header], sizes: set[int]) -> _Header:
    """A title above the header may hold the names too, and so may a comment above or below it."""
    if len(headers) == 1 or not headers[-1].row.cells[0].startswith("#"):
        return headers[-1]
    fitting = {one.columns: header for header in headers for one in header.readings if one.size in sizes}
    if len(fitting) != 1:
        first, last = headers[0].row.line, headers[-1].row.line
        raise ProblemError(f"line {first}: this line and line {last} both name the columns. Keep one of them.")
    return fitting.popitem()[1]


def _splits(line: str, cells: list[str], separator: str) -> list[list[str]]:
    """The ways to split a header into headings, with the likeliest first."""
    if separator != " ":
        # A unit may hold the separator, and tabs may be doubled to line the headings up.
        whole_units = re.findall(rf"(?:{BRACKETED}|[^\0])+", "\0".join(cells))
        return [cells, whole_units]
    line = _COMMENT_MARK.sub("", line).strip()
    splits = _WORD_AND_UNITS.findall(line), re.split(r"\s{2,}|\t", line)
    return [[heading.replace('"', "") for heading in headings] for headings in splits]


def _reading(headings: Sequence[str], names: Sequence[str], line: int) -> _Reading | None:
    found = [_columns_called(name, headings, names) for name in names]
    if not all(found):
        return None
    if repeated := [name for name, columns in zip(names, found, strict=True) if len(columns) > 1]:
        raise ProblemError(f"line {line}: several columns are called {repeated[0]}. Keep one.")
    return _Reading(len(headings), tuple(columns[0] for columns in found))


def _match_separated(header: _Row, readings: Sequence[_Reading], data: Sequence[_Row], separator: str) -> Layout:
    """A separator marks every empty cell, so a short row lacks its last ones, unless all the rows are short."""
    widest, plain = max(row.size for row in data), readings[0]
    chosen = plain if widest >= plain.size else next((one for one in readings if one.size == widest), plain)
    doubt = ""
    if widest < chosen.size and len(chosen.columns) <= max(chosen.columns) < widest:
        doubt = (
            f"line {header.line}: the header has {chosen.size} columns and the rows have {widest}, so its last "
            "columns were taken to be empty. If a heading holds the separator, put it in quotation marks."
        )
    return Layout(separator, header.line, chosen.columns, 0, chosen.size, doubt)


def _match_spaced(header: _Row, readings: Sequence[_Reading], data: Sequence[_Row]) -> Layout:
    """Spaces also part the words of a heading, and do not mark an empty cell. So the counts must agree."""
    sizes = {row.size for row in data}
    fitting = [reading for reading in readings if reading.size in sizes]
    size, columns = (fitting or readings)[0]
    # Two other words in a row, before a name, may be one heading.
    is_certain = all(after - before <= 2 for before, after in pairwise([-1, *sorted(columns)]))
    if fitting:
        is_certain = len({one.columns for one in fitting}) == 1 and (is_certain or min(sizes) >= size)
    elif size > max(sizes):
        # The spare words must be able to join up after the last name, or else the names must lead.
        is_certain = max(columns) < len(columns) or (is_certain and max(columns) + 1 < max(sizes))
    else:
        is_certain = True  # Each row is then refused for its extra cells.
    if not is_certain:
        raise ProblemError(
            f"line {header.line}: the header {quote(' '.join(header.cells))} and the rows cannot be matched up: it "
            f"has {size} words, and line {data[0].line} has {data[0].size} values. Give each column a heading of "
            "one word, or separate the columns with commas."
        )
    numeric = [index for row in data for index, cell in enumerate(row.cells[:size]) if is_number(cell)]
    doubt = ""
    if size > max(sizes) and not fitting and max(columns) >= len(columns):
        doubt = (
            f"line {header.line}: the header has {size} words and the rows have {max(sizes)} values, so its last "
            "words were taken to share a column. If an earlier column is empty, separate the columns with commas."
        )
    most = size if fitting else min(size, max(sizes))
    return Layout(" ", header.line, columns, 1 + max(numeric, default=0), most, doubt)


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


def _find_bare_columns(lines: Sequence[str], separators: str, names: Sequence[str]) -> Layout:
    """Return the layout of a file with no header. A row is a title only if it cannot be data or a header."""

    def share_of_numbers(separator: str) -> float:
        rows = [row.cells for row in _opening_rows(lines, separator) if len(row.cells) > 1]
        return max((sum(map(is_number, cells)) / len(cells) for cells in rows), default=0)

    separator = max(separators, key=share_of_numbers)
    wanted = " and ".join(names) if len(names) < 3 else list_names(names)
    for line, cells, _ in _rows(lines, separator):
        row = quote(lines[line - 1])
        missing = [name for name in names if not _columns_called(name, cells, names)]
        is_remark = cells[0].startswith("#") and (len(cells) > 1 or is_comment(cells, separator, [0]))
        if is_remark and len(missing) == len(names) and not any(map(is_number, cells[1:2])):
            continue
        is_mistyped = len(names) == len(cells[0].split()) == len(cells) == 1 and not may_be_units(cells)
        if re.match(r"[+-]?[.,]?[0-9]", cells[0]) or any(map(is_number, cells[1:])) or is_mistyped:
            if len(cells) > len(names):
                raise ProblemError(
                    f"line {line}: {row} has {len(cells)} columns and no header. Add one that names {wanted}. "
                    "Separate columns with semicolons if numbers have decimal commas."
                )
            return Layout(separator, line - 1, range(len(names)), 0, len(names))
        is_split = len(cells) > 1 and (separator != " " or len(cells) == len(names))
        if missing and (is_split or len(missing) < len(names)):
            hint = suggest(missing[0], [cell for cell in cells if cell not in names])
            raise ProblemError(
                f"line {line}: the header {row} has no column {missing[0]}.{hint} It must name {wanted}."
            )
    raise ProblemError(f"the file holds no points. It needs a column for {wanted}.")
