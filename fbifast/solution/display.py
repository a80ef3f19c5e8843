"""How solutions print, in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Sequence

from ..display.tables import abridged, html_table, text_table
from ..model.model import ModelSource
from .patches import Patchwork

_HEADINGS = ("patch", "radius", "order", "nodes", "Newton steps", "estimate")


def _headline(problem: ModelSource, patchwork: Patchwork) -> str:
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
    rows = [
        (str(i), f"{p.radius:.7g}", str(p.order), str(p.nodes), str(p.newton_steps), f"{p.estimate:.1e}")
        for i, p in enumerate(patchwork.patches())
    ]
    return abridged(_HEADINGS, rows)


def solution_summary(problem: ModelSource, patchwork: Patchwork) -> str:
    return f"<{_headline(problem, patchwork)}>"


def solution_text(problem: ModelSource, patchwork: Patchwork) -> str:
    return text_table(_patch_rows(patchwork), _headline(problem, patchwork))


def solution_html(problem: ModelSource, patchwork: Patchwork) -> str:
    return html_table(_patch_rows(patchwork), _headline(problem, patchwork))
