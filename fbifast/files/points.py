"""Reads columns of numbers from CSV files, as people, instruments and spreadsheets write them."""

from __future__ import annotations

import hashlib
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from ..checks.names import quote
from ..errors import FBIWarning, ProblemError
from .layout import OPENING_LINES, Layout, find_layout
from .numerals import Numerals
from .rows import Row, are_known_units, is_comment, lines_of, may_be_units, rows_of, trimmed
from .text import SPOOL_BYTES, Source, read_blocks, source_name

_CELLS_PER_BATCH = 1 << 13


class Points:
    """Rows of numbers in a temporary file, so that any number of them take little memory."""

    def __init__(self, columns: int) -> None:
        self.columns, self.count = columns, 0
        self.doubts: list[str] = []
        self._file = tempfile.SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        self._digest = hashlib.sha256()
        weakref.finalize(self, self._file.close)

    def append(self, values: NDArray[np.float64]) -> None:
        self._file.write(data := values.tobytes())
        self._digest.update(data)
        self.count += values.size // self.columns

    def batches(self, rows: int) -> Iterator[NDArray[np.float64]]:
        """The points in order, in arrays of shape (at most `rows`, columns)."""
        for first in range(0, self.count, rows):
            self._file.seek(8 * self.columns * first)
            yield np.frombuffer(bytearray(self._file.read(8 * self.columns * rows))).reshape(-1, self.columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Points) and self._digest.digest() == other._digest.digest()


def scan_points(source: Source, names: Sequence[str], *, encoding: str | None = None) -> Points:
    """Read and check the columns called `names` of a whole CSV file.

    A file with no header must have just those columns, in that order.

    Raises:
        ProblemError: A value is missing, malformed or ambiguous. The message gives the line.
    """
    points = read_blocks(source, lambda blocks: _scan(lines_of(blocks), names), encoding=encoding)
    for doubt in points.doubts:
        warnings.warn(f"{source_name(source)}, {doubt}", FBIWarning, stacklevel=3)
    return points


def read_points(source: Source, names: Sequence[str], *, encoding: str | None = None) -> NDArray[np.float64]:
    """What `scan_points` finds, as one array of shape (points, len(names))."""
    points = scan_points(source, names, encoding=encoding)
    return next(points.batches(points.count))


def read_column(source: Source, name: str, *, encoding: str | None = None) -> NDArray[np.float64]:
    """The column headed `name`, or the file's only column whatever its heading, with shape (samples,)."""
    return read_points(source, [name], encoding=encoding)[:, 0]


def _scan(lines: Iterator[str], names: Sequence[str]) -> Points:
    opening = list(islice(lines, OPENING_LINES))
    layout = find_layout(opening, names)
    points, numerals = Points(len(names)), Numerals()
    points.doubts += filter(None, [layout.doubt])
    # Blank lines stand in for the headings, and keep the numbering.
    body: Iterator[str] = chain([""] * layout.last_heading_line, opening[layout.last_heading_line :], lines)
    if layout.most == 1:
        body = _noting_a_gap(body, layout.last_heading_line, points.doubts)
    rows = _after_units(rows_of(body, layout.separator), layout, points.doubts)
    while batch := list(islice(rows, 1 + _CELLS_PER_BATCH // layout.most)):
        values = _plain_values(batch, layout, numerals)
        points.append(_any_values(batch, layout, names, numerals) if values is None else values)
    if not points.count:
        raise ProblemError("the file holds no points")
    numerals.settle(layout.separator)
    return points


def _noting_a_gap(lines: Iterable[str], heading_lines: int, doubts: list[str]) -> Iterator[str]:
    """In a single column an empty row may be a missing sample, which would shift all that follow."""
    gap, is_noted = 0, False
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t",;'):
            gap = gap or number * (number > heading_lines)
        elif gap and not is_noted:
            doubts.append(f"line {gap} is empty, and was skipped. If a value is missing there, fill it in")
            is_noted = True
        yield line


def _after_units(rows: Iterator[Row], layout: Layout, doubts: list[str]) -> Iterator[Row]:
    """The rows from the first that holds data."""
    for line, row in rows:
        if not (cells := trimmed(row)) or is_comment(cells, layout.separator, layout.columns):
            continue
        if not may_be_units(cells):
            return chain([(line, row)], rows)
        if not are_known_units(cells):
            doubts.append(f"line {line}: {_shown(cells, layout)} holds no number, and was skipped as a row of units")
    return rows


def _plain_values(batch: Sequence[Row], layout: Layout, numerals: Numerals) -> NDArray[np.float64] | None:
    """The values of a batch in which no row needs a closer look, as is usual; or else `None`."""
    columns, rows = layout.columns, [row for _, row in batch]
    sizes = set(map(len, rows))
    if min(sizes) < max(layout.fewest, max(columns) + 1):
        return None
    if max(sizes) > layout.most and any(any(row[layout.most :]) for row in rows):
        return None
    if layout.separator == " " and any(row[0].startswith("#") for row in rows):
        return None
    cells = [row[column].strip() for row in rows for column in columns]
    return numerals.plain(cells, lambda index: batch[index // len(columns)][0])


def _any_values(batch: Iterable[Row], layout: Layout, names: Sequence[str], numerals: Numerals) -> NDArray[np.float64]:
    lines, found = [], []
    for line, row in batch:
        if not (cells := trimmed(row)) or is_comment(cells, layout.separator, layout.columns):
            continue
        if len(cells) > layout.most:
            hint = " Separate columns with semicolons if numbers have decimal commas." * (layout.separator == ",")
            raise ProblemError(
                f"line {line}: {_shown(cells, layout)} has {len(cells)} columns, not {layout.most}.{hint}"
            )
        for name, column in zip(names, layout.columns, strict=True):
            if column >= len(cells) or not cells[column]:
                raise ProblemError(f"line {line}: {_shown(cells, layout)} has no value for {name}")
            found.append(cells[column])
        if len(row) < layout.fewest:
            raise ProblemError(
                f"line {line}: {_shown(cells, layout)} and the header cannot be matched up: it has {len(row)} "
                f"columns, not {layout.fewest}, and spaces do not show which is empty. Separate them with commas."
            )
        lines.append(line)
    return numerals.read(found, lambda index: lines[index // len(names)])


def _shown(cells: Sequence[str], layout: Layout) -> str:
    return quote(layout.separator.join(cells))
