"""TOML as people type it: mends what is not quite valid, finds the line of a key, and writes keys and values."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from ..checks.names import INVISIBLE, make_name, quote
from ..errors import ProblemError

_DOUBLE, _SINGLE = '"“”„‟«»″＂', "'‘’‚‛"
_PLAIN = rf"[^\n#=\[\]{{}},{_DOUBLE}{_SINGLE}]"
_FENCE = re.compile(r"^ *```\w* *$", re.MULTILINE)
_PIECE = re.compile(
    r'(?P<kept>"""(?:\\[\s\S]|[^\\])*?"""|' + r"'''[\s\S]*?'''|\#.*|^[ \t]*\[[A-Za-z_. \t]+\])"
    r"|^[ \t]*(?P<primed>\w+ ?['’′\"″]+(?:\(t\))?)(?=[ \t]*=)"
    rf"|[{_DOUBLE}](?P<double>(?:\\.|[^\n\\{_DOUBLE}])*+)[{_DOUBLE}]"
    rf"|[{_SINGLE}](?P<single>[^\n{_SINGLE}]*+)[{_SINGLE}]"
    rf"|(?<==)(?P<value>(?:[<>]=|{_PLAIN}|,)++)(?=\#|$)"
    rf"|(?P<key>{_PLAIN}++)(?==)"
    rf"|(?P<entry>{_PLAIN}++)",
    re.MULTILINE,
)


def load(text: str) -> tuple[str, dict[str, Any]]:
    """Parse TOML. If it is not valid, first mend what word processors and hurried typing do to it."""
    try:
        try:
            return text, tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            plain = re.sub(r"[^\S\n]", " ", text.translate(INVISIBLE))
            mended = _PIECE.sub(_mend, _FENCE.sub("", plain))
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
    if piece.lastgroup == "primed":
        return write_value(bare)
    if piece.lastgroup == "key":
        return ".".join(write_key(part.strip()) if part.strip() else "" for part in bare.split("."))
    try:
        tomllib.loads(f"value = {bare}")
    except ValueError:
        return piece[0] if bare == "." else write_value(bare)
    return piece[0]


def error_at(text: str, place: tuple[str, ...], message: str) -> ProblemError:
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


def write_key(name: str) -> str:
    """Return a key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else write_value(name)


def write_value(value: Any) -> str:
    """Return a string, number, list or mapping. A matrix has a line for each row."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{write_key(key)} = {write_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {write_value(row)},\n" for row in value) + "]"
    # JSON's strings, finite numbers and lists are all valid TOML.
    return json.dumps(value, ensure_ascii=False)
