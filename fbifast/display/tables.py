"""Rows of text as tables, for a terminal and for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

MOST_ROWS = 12


def abridged(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> list[Sequence[str]]:
    """The headings and the rows, less the middle of a long table. With no rows there are no headings."""
    shown = list(rows)
    if len(shown) > MOST_ROWS:
        shown[MOST_ROWS // 2 : -MOST_ROWS // 2 + 1] = [("...",) * len(headings)]
    return [headings, *shown] if shown else []


def text_table(rows: Sequence[Sequence[str]], caption: str) -> str:
    """Right-aligned columns under a caption."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join([caption, *lines])


def html_table(rows: Sequence[Sequence[str]], caption: str) -> str:
    """A table whose first row holds the headings; with no rows, the caption alone."""
    if not rows:
        return f"<p>{escape(caption)}</p>"
    tags = ["th"] + ["td"] * (len(rows) - 1)
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True))
    return f"<table><caption>{escape(caption)}</caption><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def html_fields(fields: Iterable[tuple[str, str]], caption: str, *, code: bool = False) -> str:
    """A table with a heading and a text in each row. `code` sets the texts in a fixed-width font."""
    left, cell = 'style="text-align:left"', "<code>{}</code>" if code else "{}"
    rows = "".join(
        f"<tr><th {left}>{escape(heading)}</th><td {left}>{cell.format(escape(text))}</td></tr>"
        for heading, text in fields
    )
    return f"<table><caption>{escape(caption)}</caption>{rows}</table>"
