"""How solutions print, in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from .patches import Patchwork

if TYPE_CHECKING:
    from .problem import Problem

_HEADINGS = ("patch", "radius", "order", "nodes", "Newton steps", "estimate")
_MOST_ROWS = 12


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


def html_table(rows: Sequence[Sequence[str]], caption: str) -> str:
    """A table whose first row holds the headings."""
    tags = ["th"] + ["td"] * (len(rows) - 1)
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True))
    return f"<table><caption>{escape(caption)}</caption><tr>{'</tr><tr>'.join(lines)}</tr></table>"


def _headline(problem: Problem, patchwork: Patchwork) -> str:
    names = problem.states + problem.inputs
    unknowns = ", ".join(names) if len(names) <= 8 else f"{len(names)} unknowns"
    if not patchwork.estimates:
        return f"Taylor polynomial of degree {patchwork.series[0].order} for {unknowns}"
    return (
        f"Solution for {unknowns}: radius {patchwork.series[-1].radius:.7g}, {len(patchwork.estimates)} "
        f"{'two' if patchwork.two_sided else 'one'}-sided patch{'es' * (len(patchwork.estimates) > 1)}, "
        f"error estimate {max(patchwork.estimates):.1e}"
    )


def _patch_rows(patchwork: Patchwork) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = [
        (str(i), f"{p.radius:.7g}", str(p.order), str(p.nodes), str(p.newton_steps), f"{p.estimate:.1e}")
        for i, p in enumerate(patchwork.patches())
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2 + 1] = [("...",) * len(_HEADINGS)]
    return [_HEADINGS, *rows] if rows else []


def solution_summary(problem: Problem, patchwork: Patchwork) -> str:
    return f"<{_headline(problem, patchwork)}>"


def solution_text(problem: Problem, patchwork: Patchwork) -> str:
    return f"{_headline(problem, patchwork)}\n{text_table(_patch_rows(patchwork))}".rstrip()


def solution_html(problem: Problem, patchwork: Patchwork) -> str:
    headline, rows = _headline(problem, patchwork), _patch_rows(patchwork)
    return html_table(rows, headline) if rows else f"<p>{escape(headline)}</p>"
