"""Reads the numbers in a table's cells, with either decimal mark and with thousands separators."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..checks.names import quote
from ..errors import ProblemError

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[.,' ])[0-9]{3}(?:(?P=group)[0-9]{3})*(?:(?!(?P=group))[.,][0-9]+)?"
)
_DECIMAL_OR_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THREE_DECIMALS = {mark: re.compile(rf"[{mark}][0-9]{{3}}$", re.MULTILINE) for mark in ".,"}
# Among these characters, `float` accepts just what `_NUMBER` does.
_PLAIN = b"0123456789+-.,eEdD\n"
_FOR_FLOAT = str.maketrans(",dD", ".ee")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


class Numerals:
    """Reads one file's cells in batches. One such as 1,234 stands only if the file shows its mark to be decimal."""

    def __init__(self) -> None:
        self._certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def plain(self, cells: Sequence[str], line_of: Callable[[int], int]) -> NDArray[np.float64] | None:
        """The values, quickly; or `None` unless every cell is a finite number with no thousands separator."""
        text = "\n".join(cells)
        if text.encode(errors="replace").translate(None, _PLAIN):
            return None
        spelt = text.translate(_FOR_FLOAT).split("\n") if "," in text or "d" in text or "D" in text else cells
        try:
            values = np.fromiter(map(float, spelt), float, len(cells))
        except ValueError:
            return None
        if not np.isfinite(values).all():
            return None
        for mark in (mark for mark in ".," if mark in text):
            if mark not in self._certain and any(
                mark in cell and not _DECIMAL_OR_THOUSANDS.fullmatch(cell) for cell in cells
            ):
                self._certain.add(mark)
            if mark not in self._doubtful and _THREE_DECIMALS[mark].search(text):
                for index, cell in enumerate(cells):
                    if mark in cell and _DECIMAL_OR_THOUSANDS.fullmatch(cell):
                        self._doubtful[mark] = line_of(index), cell
                        break
        return values

    def read(self, cells: Sequence[str], line_of: Callable[[int], int]) -> NDArray[np.float64]:
        """The values of cells in any form. `line_of` gives the line of a cell from its index."""
        ungrouped = [self._ungrouped(cell, line_of(index)) for index, cell in enumerate(cells)]
        values = self.plain(ungrouped, line_of)
        if values is None:
            index = next(i for i, cell in enumerate(ungrouped) if np.isinf(float(cell.translate(_FOR_FLOAT))))
            raise ProblemError(f"line {line_of(index)}: {quote(cells[index])} is too large for double precision")
        return values

    def settle(self, separator: str) -> None:
        """Refuse a number whose mark the whole file has left in doubt."""
        decimal_marks = self._certain or {"," if separator == ";" and "," in self._doubtful else "."}
        for mark, (line, cell) in self._doubtful.items():
            if decimal_marks != {mark}:
                raise ProblemError(
                    f"line {line}: {quote(cell)} could be {cell.replace(mark, '.')} or {cell.replace(mark, '')}. "
                    "Write every number with a decimal point and no thousands separator."
                )

    def _ungrouped(self, cell: str, line: int) -> str:
        if _NUMBER.fullmatch(cell):
            return cell
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            raise ProblemError(f"line {line}: {quote(cell)} is not a number")
        self._certain.update({".": ",", ",": "."}.get(grouped["group"], ""))
        return cell.replace(grouped["group"], "")
