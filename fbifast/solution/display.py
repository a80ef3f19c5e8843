"""How problems and solutions print, in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .names import counted, list_names
from .tables import MOST_ROWS, abridged, html_fields, html_table, text_table

if TYPE_CHECKING:
    from .patches import Patchwork
    from .problem import Problem

_HEADINGS = ("patch", "radius", "order", "nodes", "Newton steps", "estimate")
_MOST_COLUMNS = 100


def clip(text: str) -> str:
    """An expression on one line, cut short if it is long."""
    line = " ".join(text[: 4 * _MOST_COLUMNS].split())
    return line if len(line) <= _MOST_COLUMNS else f"{line[: _MOST_COLUMNS - 3]}..."


def problem_title(problem: Problem) -> str:
    inputs = f" and {counted(len(problem.inputs), 'input')}" if problem.inputs else ""
    return f"{type(problem).__name__} with {counted(len(problem.states), 'state')}{inputs}"


def _problem_fields(problem: Problem) -> list[tuple[str, str]]:
    def rates(system: Mapping[str, Any]) -> list[str]:
        return [f"{name}' = {text}" for name, text in zip(system["states"], system["dynamics"], strict=True)]

    texts = problem.to_dict()
    sections = {
        "dynamics": rates(texts),
        "inputs": [list_names(problem.inputs)] if problem.inputs else [],
        "errors": texts["errors"],
        "exosystem": rates(texts["exosystem"]),
        "parameters": [f"{name} = {value:.12g}" for name, value in problem.parameters.items()],
        "equilibrium": [f"{name} = {value:.12g}" for name, value in problem.equilibrium.items()],
    }
    rows = []
    for heading, lines in sections.items():
        if len(lines) > MOST_ROWS:
            lines = [*lines[: MOST_ROWS - 2], f"... {len(lines) - MOST_ROWS + 1} more", lines[-1]]
        rows += [("" if index else heading, clip(line)) for index, line in enumerate(lines)]
    return rows


def problem_text(problem: Problem) -> str:
    lines = (f"  {heading:<12} {line}" for heading, line in _problem_fields(problem))
    return "\n".join([problem_title(problem), *lines])


def problem_html(problem: Problem) -> str:
    return html_fields(_problem_fields(problem), problem_title(problem), code=True)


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
    rows = [
        (str(i), f"{p.radius:.7g}", str(p.order), str(p.nodes), str(p.newton_steps), f"{p.estimate:.1e}")
        for i, p in enumerate(patchwork.patches())
    ]
    return abridged(_HEADINGS, rows)


def solution_summary(problem: Problem, patchwork: Patchwork) -> str:
    return f"<{_headline(problem, patchwork)}>"


def solution_text(problem: Problem, patchwork: Patchwork) -> str:
    return text_table(_patch_rows(patchwork), _headline(problem, patchwork))


def solution_html(problem: Problem, patchwork: Patchwork) -> str:
    return html_table(_patch_rows(patchwork), _headline(problem, patchwork))
