"""How problems print, in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..checks.names import counted, list_names
from ..display.tables import MOST_ROWS, html_fields
from ..model.model import ModelSource

_MOST_COLUMNS = 100


def clip(text: str) -> str:
    """An expression on one line, cut short if it is long."""
    line = " ".join(text[: 4 * _MOST_COLUMNS].split())
    return line if len(line) <= _MOST_COLUMNS else f"{line[: _MOST_COLUMNS - 3]}..."


def problem_title(problem: ModelSource) -> str:
    inputs = f" and {counted(len(problem.inputs), 'input')}" if problem.inputs else ""
    return f"{type(problem).__name__} with {counted(len(problem.states), 'state')}{inputs}"


def _problem_fields(problem: ModelSource) -> list[tuple[str, str]]:
    def rates(system: Mapping[str, Any]) -> list[str]:
        return [f"{name}' = {text}" for name, text in zip(system["states"], system["dynamics"], strict=True)]

    texts = problem.to_dict()
    sections = {
        "dynamics": rates(texts),
        "inputs": [list_names(problem.inputs)] if problem.inputs else [],
        "errors": texts["errors"],
        "exosystem": rates(texts["exosystem"]),
        "parameters": [f"{name} = {value:.12g}" for name, value in texts["parameters"].items()],
        "equilibrium": [f"{name} = {value:.12g}" for name, value in texts["equilibrium"].items()],
    }
    rows = []
    for heading, lines in sections.items():
        if len(lines) > MOST_ROWS:
            lines = [*lines[: MOST_ROWS - 2], f"... {len(lines) - MOST_ROWS + 1} more", lines[-1]]
        rows += [("" if index else heading, clip(line)) for index, line in enumerate(lines)]
    return rows


def problem_text(problem: ModelSource) -> str:
    lines = (f"  {heading:<12} {line}" for heading, line in _problem_fields(problem))
    return "\n".join([problem_title(problem), *lines])


def problem_html(problem: ModelSource) -> str:
    return html_fields(_problem_fields(problem), problem_title(problem), code=True)
