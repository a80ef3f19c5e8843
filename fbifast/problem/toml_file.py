"""Reads and writes problems as TOML files."""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ..checks.names import INVISIBLE, make_name, quote, suggest
from ..errors import ProblemError
from ..files.text import read_file
from .problem import Problem

_TABLES = ("parameters", "exosystem", "plant", "equilibrium")
_PLANT_KEYS = ("inputs", "errors", "dynamics")
#: Where each part of a problem stands in a file.
_PLACES = {
    "states": ("plant", "dynamics"),
    "dynamics": ("plant", "dynamics"),
    "inputs": ("plant", "inputs"),
    "errors": ("plant", "errors"),
}

_DOUBLE, _SINGLE = '"“”„‟«»″＂', "'‘’‚‛"
_PLAIN = rf"[^\n#=\[\]{{}},{_DOUBLE}{_SINGLE}]"
_PIECE = re.compile(
    r'(?P<kept>"""(?:\\[\s\S]|[^\\])*?"""|' + r"'''[\s\S]*?'''|\#.*|^[ \t]*\[[A-Za-z. \t]+\])"
    rf"|[{_DOUBLE}](?P<double>(?:\\.|[^\n\\{_DOUBLE}])*+)[{_DOUBLE}]"
    rf"|[{_SINGLE}](?P<single>[^\n{_SINGLE}]*+)[{_SINGLE}]"
    rf"|(?<==)(?P<value>(?:{_PLAIN}|,)++)(?=\#|$)"
    rf"|(?P<key>{_PLAIN}++)(?==)"
    rf"|(?P<entry>{_PLAIN}++)",
    re.MULTILINE,
)


def read_problem(path: str | os.PathLike[str], *, encoding: str | None = None) -> Problem:
    """Read a TOML problem file.

    Args:
        path: The file.
        encoding: Its encoding. By default UTF-8, UTF-16 and Windows code pages are recognised.

    Returns:
        A `RegulatorProblem`, or a `CenterManifoldProblem` if the file has no inputs and errors.

    Raises:
        ProblemError: The file cannot be read or is malformed. The message gives the line.
    """
    return read_file(path, _problem_from_toml, encoding=encoding)


def problem_to_toml(problem: Problem) -> str:
    """Return the text of a file from which `read_problem` reads an equal problem. Save it as UTF-8."""
    data = problem.to_dict()
    tables = {
        "parameters": data["parameters"],
        "exosystem": dict(zip(data["exosystem"]["states"], data["exosystem"]["dynamics"], strict=True)),
        "plant": {key: data[key] for key in ("inputs", "errors") if data[key]},
        "plant.dynamics": dict(zip(data["states"], data["dynamics"], strict=True)),
        "equilibrium": data["equilibrium"],
    }
    return "\n".join(
        f"[{name}]\n" + "".join(f"{_key(key)} = {_literal(value)}\n" for key, value in table.items())
        for name, table in tables.items()
        if table
    )


def _problem_from_toml(text: str) -> Problem:
    text, document = _load(text)
    _check_keys(document, (), _TABLES, text)
    plant = _table(document, ("plant",), text)
    _check_keys(plant, ("plant",), _PLANT_KEYS, text)
    exosystem = _table(document, ("exosystem",), text)
    dynamics = _table(plant, ("plant", "dynamics"), text)
    for name, table in (("exosystem", exosystem), ("plant.dynamics", dynamics)):
        if not table:
            raise ProblemError(f'[{name}] is missing or empty. It needs lines of state = "derivative".')
    if isinstance(exosystem.get("states"), list):
        cause = 'write one line for each state, such as w1 = "w2", and no list of states'
        raise _error_at(text, ("exosystem", "states"), cause)
    data = {
        "states": list(dynamics),
        "dynamics": list(dynamics.values()),
        "inputs": plant.get("inputs", ()),
        "errors": plant.get("errors", ()),
        "exosystem": {"states": list(exosystem), "dynamics": list(exosystem.values())},
        "parameters": document.get("parameters"),
        "equilibrium": document.get("equilibrium"),
    }
    try:
        return Problem.from_dict(data)
    except ProblemError as error:
        if "location" not in vars(error):
            raise
        section, key = vars(error)["location"]
        raise _error_at(text, (*_PLACES.get(section, (section,)), *([key] if key else [])), str(error)) from None


def _load(text: str) -> tuple[str, dict[str, Any]]:
    """Parse TOML. If it is not valid, first mend what word processors and hurried typing do to it."""
    try:
        try:
            return text, tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            mended = _PIECE.sub(_mend, re.sub(r"[^\S\n]", " ", text.translate(INVISIBLE)))
            return mended, tomllib.loads(mended)
    except (ValueError, RecursionError) as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if not place:
            raise ProblemError(f"not valid TOML: {error}") from None
        line = text.split("\n")[int(place[2]) - 1].strip()
        cause = "this key is given twice" if "overwrite" in place[1] else place[1]
        raise ProblemError(
            f'line {place[2]}: not valid TOML ({cause}) in {quote(line)}. Write name = "value".'
        ) from None


def _mend(piece: re.Match[str]) -> str:
    """Straighten quotes, and quote the keys and values that TOML would not take bare. Lines stay in place."""
    bare = piece[0].strip()
    if piece.lastgroup == "kept" or not bare:
        return piece[0]
    if piece.lastgroup == "double":
        return f'"{piece["double"]}"'
    if piece.lastgroup == "single":
        return f"'{piece['single']}'"
    if piece.lastgroup == "key":
        return ".".join(_key(part.strip()) if part.strip() else "" for part in bare.split("."))
    try:
        tomllib.loads(f"value = {bare}")
    except ValueError:
        return piece[0] if bare == "." else _literal(bare)
    return piece[0]


def _table(parent: Mapping[str, Any], place: tuple[str, ...], text: str) -> dict[str, Any]:
    table = parent.get(place[-1], {})
    if not isinstance(table, dict):
        name = ".".join(place)
        raise _error_at(text, place, f'{name} must be a table: [{name}], then lines of name = "value"')
    return table


def _check_keys(table: Mapping[str, Any], place: tuple[str, ...], known: Sequence[str], text: str) -> None:
    for key in table:
        if key in known:
            continue
        if not place and key in _PLANT_KEYS:
            hint = " Did you mean [plant.dynamics]?" if key == "dynamics" else " It belongs under [plant]."
        else:
            hint = suggest(key, known) or (" The states' equations belong under [plant.dynamics]." if place else "")
        where = f"in [{place[0]}]" if place else "at the top level"
        raise _error_at(text, (*place, key), f"unknown key {quote(key)} {where}.{hint} Known: {', '.join(known)}.")


def _error_at(text: str, place: tuple[str, ...], message: str) -> ProblemError:
    """Return an error on the line that defines `place`, or else the nearest table that holds it."""
    wanted = tuple(map(make_name, place))
    table: tuple[str, ...] = ()
    best, found = 0, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]]*)\]", line):
            keys = table = tuple(map(make_name, header[1].split(".")))
        elif entry := re.match(r"([^=#]*)=", line):
            keys = (*table, *map(make_name, entry[1].split(".")))
        else:
            continue
        shared = min(len(keys), len(wanted))
        if keys[:shared] == wanted[:shared] and shared > best:
            best, found = shared, number
    return ProblemError(f"line {found}: {message}" if found else message)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _literal(name)


def _literal(value: str | float | list[str]) -> str:
    # JSON's strings, finite numbers and lists are all valid TOML.
    return json.dumps(value, ensure_ascii=False)
