"""Reads the table [signals] of a problem file: formulas in the time, and samples in it or in CSV files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..checks.names import quote, suggest
from ..errors import ProblemError
from ..files.points import read_column
from ..language.expressions import read_mapping
from ..language.places import located

_FIT_KEYS = ("period", "harmonics")
_KEYS = ("file", "column", "samples", *_FIT_KEYS)
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|dat)", re.IGNORECASE)


def read_signals(table: Mapping[str, Any], parameters: Any, folder: Path) -> dict[str, Any]:
    """Return the arguments of `Exosystem.from_signals`.

    Beside the signals, the table may name the `time`, and give a `period` and `harmonics` for all that are sampled.
    """
    signals = read_mapping(table, "signals")
    arguments = {"parameters": parameters}
    clock = signals.get("time")
    if isinstance(clock, str) and clock.isidentifier() and clock not in read_mapping(parameters, "parameters"):
        arguments["time"] = signals.pop("time")
    sampled = {name: entry for name, item in signals.items() if (entry := _sampled(item)) is not None}
    shared = {key: signals.pop(key) for key in _FIT_KEYS if sampled and key in signals and key not in sampled}
    for name, own in sampled.items():
        entry = shared | own
        with located(f"signal {name}", "signals", name):
            signals[name] = _samples(name, entry, folder)
            if "period" not in entry:
                raise ProblemError('samples need their period, as in { file = "load.csv", period = 4.0 }')
        for key in entry.keys() & _FIT_KEYS:
            arguments.setdefault(key, {})[name] = entry[key]
    return {"signals": signals, **arguments}


def _sampled(item: Any) -> dict[str, Any] | None:
    """The table that a sampled signal has or stands for; `None` for a formula."""
    if isinstance(item, dict):
        return item
    is_file = isinstance(item, str) and _FILE_NAME.fullmatch(item.strip())
    return {"samples": item} if is_file or isinstance(item, list) else None


def _samples(name: str, entry: Mapping[str, Any], folder: Path) -> Any:
    for key in entry:
        if key not in _KEYS:
            hint = " Did you mean 'file'?" if key in ("csv", "path") else suggest(key, _KEYS)
            raise ProblemError(f"unknown key {quote(key)}.{hint} Known: {', '.join(_KEYS)}.")
    if ("file" in entry) == ("samples" in entry):
        raise ProblemError('give either file = "NAME.csv" or samples = [...]. A formula needs no table: r = "sin(t)".')
    source, column = entry.get("file", entry.get("samples")), entry.get("column", name)
    if isinstance(source, list) and "samples" in entry:
        return source
    if not (isinstance(source, str) and isinstance(column, str)):
        raise ProblemError(f"file and column must be names in quotes, not {quote(source)} and {quote(column)}")
    # A file that was written on Windows may be read anywhere.
    return read_column(folder / source.strip().replace("\\", "/"), column)
