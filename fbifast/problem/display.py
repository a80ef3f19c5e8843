"""How problems print, in a terminal and in a notebook."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..checks.names import counted, list_names
from ..display.tables import MOST_ROWS, html_fields
from ..language.mass_matrix import read_rows
from ..language.parameters import Parameters
from ..model.model import ModelSource

_MOST_COLUMNS = 100


def clip(text: str) -> str:
    """An expression on one line, cut short if it is long."""
    line = " ".join(text[: 4 * _MOST_COLUMNS].split())
    return line if len(line) <= _MOST_COLUMNS else f"{line[: _MOST_COLUMNS - 3]}..."


def problem_title(problem: ModelSource) -> str:
    inputs = f" and {counted(len(problem.inputs), 'input')}" if problem.inputs else ""
    return f"{type(problem).__name__} with {counted(len(problem.states), 'state')}{inputs}"


def _equation_lines(system: Mapping[str, Any]) -> list[str]:
    states = system["states"]
    rows = read_rows(system.get("mass_matrix"), states)
    lines = []
    for i, rate in enumerate(system["dynamics"]):
        entries = {states[j]: text for j, text in rows.get(i, {i: "1"}).items() if text != "0"}
        terms = (f"{_factor(text)}{name}'" for name, text in entries.items())
        lines.append(f"{' + '.join(terms) or 0} = {rate}")
    return lines


def _signal_lines(exosystem: Mapping[str, Any]) -> list[str]:
    fits = exosystem.get("fit_errors", {})
    return [
        f"{name} (fitted to within {fits[name]:.2g}) = {text}" if name in fits else f"{name} = {text}"
        for name, text in exosystem.get("signals", {}).items()
    ]


def _factor(text: str) -> str:
    return "" if text == "1" else f"{text}*" if re.fullmatch(r"[\w.*^/]+", text) else f"({text})*"


def _problem_fields(problem: ModelSource) -> list[tuple[str, str]]:
    texts = problem.to_dict()
    values = Parameters.parse(texts["parameters"]).values
    sections = {
        "dynamics": _equation_lines(texts),
        "inputs": [list_names(problem.inputs)] if problem.inputs else [],
        "errors": texts["errors"],
        "definitions": [f"{name} = {text}" for name, text in texts.get("definitions", {}).items()],
        "signals": _signal_lines(texts["exosystem"]),
        "exosystem": _equation_lines(texts["exosystem"]),
        "parameters": [
            f"{name} = {f'{item} = ' * isinstance(item, str)}{values[name]:.12g}"
            for name, item in texts["parameters"].items()
        ],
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
