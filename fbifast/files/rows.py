"""Splits the text of a CSV file into numbered rows, and tells data from comments and units."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from ..checks.names import DASHES, FULL_WIDTH, INVISIBLE
from ..errors import ProblemError
from .numerals import is_number

#: The line on which a row starts, and its cells.
Row = tuple[int, list[str]]

#: A pattern for a unit in brackets, which may hold one more pair.
BRACKETED = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}"

_TYPOGRAPHY = {**FULL_WIDTH, **INVISIBLE, **DASHES, **dict.fromkeys(map(ord, "“”„"), '"'), ord("’"): "'"}
# No text file holds this character. A row that takes it in has a quotation mark that was never closed.
_END = "\x01"
_NOT_A_UNIT = re.compile(
    r"(?i:\b(?:nan|inf|infinity|n[/.]?a|null|none|true|false|pi)\b)|[π∞#?=]|[.,]\d|^[+-]?\d(?![/0])"
)
_UNIT_SYMBOL = re.compile(
    r"[pnuµμmcdhkMG]?(?:m|s|g|A|V|W|N|J|K|Pa|Hz|rad|mol|bar|[lL]|T|F|H|C|S|Wb|Nm|Wh|Ah|Ω|[oO]hms?)"
    r"|h|d|min|rpm|rev|dB|ppm|psi|in|ft|lbf?|mph|pu|a|u|p"
    r"|(?i:(?:milli|centi|kilo)?(?:sec|second|volt|amp|ampere|metre|meter|deg|degree|radian|count|newton|unit)s?)"
)


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    """Each line, with plain signs in place of typeset ones."""

    def split(block: str) -> list[str]:
        if not block.isascii():
            block = unicodedata.normalize("NFC", re.sub(r"[^\S\n\t ]", " ", block.translate(_TYPOGRAPHY)))
        return block.removesuffix("\n").split("\n")

    return chain.from_iterable(map(split, blocks))


def rows_of(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank lines, with their cells as they stand."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells:
                if _END in cells[-1]:
                    break
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:  # The cell has outgrown the reader's limit.
        cells = []
    if cells != [_END]:
        raise ProblemError(f"line {line}: a quotation mark is never closed, or a cell is far too long")


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without the spaces round them, and without the empty ones at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def is_comment(cells: Sequence[str], separator: str, columns: Sequence[int]) -> bool:
    """A row that starts with "#" is still data if that is a label, or a spreadsheet's error value."""
    if not cells[0].startswith("#"):
        return False
    if separator == " " and not cells[0].strip("#"):
        return True
    if 0 in columns:
        # A spreadsheet shows ### for a number that is too wide for its column.
        return not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#NV" + "|#+" * (len(cells) > 1), cells[0])
    return not any(column < len(cells) and is_number(cells[column]) for column in columns)


def may_be_units(cells: Sequence[str]) -> bool:
    """Whether a row holds no number, nor anything like a mistyped or missing one."""
    if any(is_number(cell.strip("()[]")) and cell not in ("(1)", "[1]") for cell in cells):
        return False
    if all(is_number(cell.strip("()")) for cell in cells):  # Accountants write -1 as (1).
        return False
    return not any(_NOT_A_UNIT.search(cell) for cell in _unbracketed(cells) if cell.strip("="))


def are_known_units(cells: Sequence[str]) -> bool:
    """Whether every word of a row is in brackets, or is the symbol or name of a common unit."""
    words = re.findall(r"[^\W\d_²³¹]+", " ".join(_unbracketed(cells)))
    return all(map(_UNIT_SYMBOL.fullmatch, words))


def _unbracketed(cells: Sequence[str]) -> list[str]:
    return re.sub(BRACKETED, "", "\n".join(cells)).split()
