"""Reads text files in the encodings that editors and spreadsheets save."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..checks.names import quote
from ..errors import FBIWarning, ProblemError

T = TypeVar("T")

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN, _GREEK, _CENTRAL_EUROPEAN, _CYRILLIC = "cp1252", "cp1253", "cp1250", "cp1251"
_LATIN_BESIDE_GREEK = re.compile("[A-Za-z][ά-ώ]|[Α-ώ][A-Za-z]{2}")


def read_file(path: str | os.PathLike[str], interpret: Callable[[str], T], *, encoding: str | None = None) -> T:
    """Return `interpret(text)` for the text of a file, with every line ending in "\\n".

    A legacy file does not say which code page it is in, so it is interpreted in each. That matters only
    if the results differ; then the likeliest is returned with a warning. Errors start with the path.
    """
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"expected the path of a file, not {quote(path)}")
    try:
        data = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        text = _decode(data, encoding)
        return _interpret_legacy(data, interpret, path) if text is None else interpret(_tidy(text))
    except ProblemError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise ProblemError(f"{path}{separator}{error}") from None


def _decode(data: bytes, encoding: str | None) -> str | None:
    """Return the text, or `None` for a file in an unknown code page."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and data.count(0) > len(data) // 8:
        # Digits and operators are ASCII, whose high byte in UTF-16 is zero.
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ProblemError(f"unknown encoding {quote(encoding)}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding is None:
            return None
        raise ProblemError(f"the file is not valid {encoding} ({error}). Save it as UTF-8.") from None


def _tidy(text: str) -> str:
    if re.search("[\x00-\x08]", text):
        raise ProblemError("this is not a text file. Save it as plain text, in UTF-8.")
    # Some DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _interpret_legacy(data: bytes, interpret: Callable[[str], T], path: str | os.PathLike[str]) -> T:
    # Often the only bytes that are not UTF-8 lie in comments. Elsewhere, their replacement is an error.
    with contextlib.suppress(ProblemError):
        return interpret(_tidy(data.decode("utf-8", errors="replace")))
    pages = (_WESTERN, _GREEK, _CENTRAL_EUROPEAN, _CYRILLIC)
    texts = {page: _tidy(data.decode(page, errors="replace")) for page in pages}
    # In formulas a lone θ is likelier than a lone è, but "lδnge" is less likely than "länge".
    if not _LATIN_BESIDE_GREEK.search(texts[_GREEK]):
        texts = {_GREEK: texts[_GREEK], **texts}
    results: dict[str, Any] = {}
    for page, text in texts.items():
        with contextlib.suppress(ProblemError):
            results[page] = interpret(text)
    if not results:
        try:
            return interpret(texts[_WESTERN])
        except ProblemError as error:
            raise ProblemError(
                f"{error}\nThe file is not UTF-8 and was read as {_WESTERN}; give its encoding if not so."
            ) from None
    page, result = next(iter(results.items()))
    rival = next((name for name, other in results.items() if not np.array_equal(other, result)), None)
    if rival:
        pairs = zip(texts[page].split("\n"), texts[rival].split("\n"), strict=True)
        lines = ((n, a.partition("#")[0].strip(), b.partition("#")[0].strip()) for n, (a, b) in enumerate(pairs, 1))
        examples = (f" Line {n} reads {quote(a)}, but in {rival} {quote(b)}." for n, a, b in lines if a != b)
        warnings.warn(
            f"{path} is not UTF-8 and was read as {page}.{next(examples, '')} "
            f"Save it as UTF-8, or give its encoding: encoding={page!r}.",
            FBIWarning,
            stacklevel=4,
        )
    return result
