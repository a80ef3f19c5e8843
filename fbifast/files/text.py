"""Reads text files of any length, in the encodings that editors and spreadsheets save."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from ..checks.names import quote
from ..errors import FBIWarning, ProblemError

T = TypeVar("T")
#: A path, or a binary stream such as standard input.
Source = str | os.PathLike[str] | IO[bytes]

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
_CONTROLS = tuple(map(chr, range(9)))
_BLOCK_BYTES = 1 << 18
#: A temporary file stays in memory up to this size.
SPOOL_BYTES = 1 << 22


def read_file(path: str | os.PathLike[str], interpret: Callable[[str], T], *, encoding: str | None = None) -> T:
    """Return `interpret(text)` for the whole text of a file, which is read as by `read_blocks`."""
    return read_blocks(path, lambda blocks: interpret("".join(blocks)), encoding=encoding)


def read_blocks(source: Source, interpret: Callable[[Iterator[str]], T], *, encoding: str | None = None) -> T:
    """Return `interpret(blocks)`, where each block of the text holds whole lines that end in "\\n".

    A legacy file does not say which code page it is in, so it is interpreted in each. That matters only
    if the results differ; then the likeliest is returned with a warning. Errors start with the path.
    """
    name = source_name(source)
    with contextlib.ExitStack() as stack:
        try:
            file = _seekable(source, stack)
        except (OSError, ValueError) as error:
            raise ProblemError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None
        try:
            if encoding := _marked_encoding(file.read(_BLOCK_BYTES), encoding):
                return interpret(_blocks(file, encoding, "strict"))
            try:
                # Often the only bytes that are not UTF-8 lie in comments. Elsewhere, their replacement is an error.
                return interpret(_blocks(file, "utf-8"))
            except ProblemError:
                if _is_utf8(file):
                    raise
            return _interpret_legacy(file, interpret, name)
        except ProblemError as error:
            separator = ", " if str(error).startswith("line ") else ": "
            raise ProblemError(f"{name}{separator}{error}") from None


def source_name(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, io.BufferedIOBase):
        return "standard input"
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"expected the path of a file, not {quote(source)}")
    return str(source)


def _seekable(source: Source, stack: contextlib.ExitStack) -> IO[bytes]:
    """The source as a file that can be read again from its start, as a pipe cannot."""
    file = stack.enter_context(open(source, "rb")) if isinstance(source, str | os.PathLike) else source  # noqa: SIM115
    if file.seekable() and not file.tell():
        return file
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(SPOOL_BYTES))  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _marked_encoding(start: bytes, given: str | None) -> str | None:
    """The encoding that the first bytes show, or else the one given."""
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if encoding is None and start.count(0) > len(start) // 8:
        # Digits and operators are ASCII, whose high byte in UTF-16 is zero.
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        io.TextIOWrapper(io.BytesIO(), "utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise ProblemError(f"unknown encoding {quote(encoding)}. Try 'utf-8' or 'cp1252'.") from None
    if encoding and codecs.lookup(encoding).name in ("utf-16", "utf-32") and not start.startswith(tuple(_MARKS)):
        return f"{codecs.lookup(encoding).name}-{'le' if start[:1] != bytes(1) else 'be'}"
    return encoding


def _decoded(file: IO[bytes], encoding: str, errors: str) -> Iterator[str]:
    decoder, position = codecs.getincrementaldecoder(encoding)(errors), 0
    try:
        # Each reader keeps its own place, so that two can take turns.
        while file.seek(position) >= 0 and (data := file.read(_BLOCK_BYTES)):
            position += len(data)
            yield decoder.decode(data)
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise ProblemError(f"the file is not valid {encoding} ({error}). Save it as UTF-8.") from None
    except OSError as error:
        raise ProblemError(f"the file cannot be read to its end: {error.strerror}") from None


def _is_utf8(file: IO[bytes]) -> bool:
    try:
        for _ in _decoded(file, "utf-8", "strict"):
            pass
    except ProblemError:
        return False
    return True


def _blocks(file: IO[bytes], encoding: str, errors: str = "replace") -> Iterator[str]:
    rest = ""
    for index, text in enumerate(_decoded(file, encoding, errors)):
        if any(control in text for control in _CONTROLS):
            raise ProblemError("this is not a text file. Save it as plain text, in UTF-8.")
        rest += text if index else text.lstrip("\ufeff")
        # A carriage return at the very end may yet be followed by its line feed.
        if end := 1 + max(rest.rfind("\n"), rest.rstrip("\r").rfind("\r")):
            yield _with_line_feeds(rest[:end])
            rest = rest[end:]
    # Some DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip("\x1a"):
        yield _with_line_feeds(rest)


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _interpret_legacy(file: IO[bytes], interpret: Callable[[Iterator[str]], T], name: str) -> T:
    pages = [_WESTERN, _GREEK, _CENTRAL_EUROPEAN, _CYRILLIC]
    # In formulas a lone θ is likelier than a lone è, but "lδnge" is less likely than "länge".
    if not any(not block.isascii() and _LATIN_BESIDE_GREEK.search(block) for block in _blocks(file, _GREEK)):
        pages[:2] = _GREEK, _WESTERN
    results: dict[str, Any] = {}
    errors = {}
    for page in pages:
        try:
            results[page] = interpret(_blocks(file, page))
        except ProblemError as error:
            errors[page] = str(error)
    if not results:
        raise ProblemError(
            f"{errors[_WESTERN]}\nThe file is not UTF-8 and was read as {_WESTERN}; give its encoding if not so."
        )
    page, result = next(iter(results.items()))
    if rival := next((other for other in results if results[other] != result), None):
        pairs = zip(_uncommented(file, page), _uncommented(file, rival), strict=True)
        lines = enumerate(pairs, 1)
        examples = (f" Line {n} reads {quote(a)}, but in {rival} {quote(b)}." for n, (a, b) in lines if a != b)
        warnings.warn(
            f"{name} is not UTF-8 and was read as {page}.{next(examples, '')} "
            f"Save it as UTF-8, or give its encoding: encoding={page!r}.",
            FBIWarning,
            stacklevel=5,
        )
    return result


def _uncommented(file: IO[bytes], page: str) -> Iterator[str]:
    for block in _blocks(file, page):
        yield from (line.partition("#")[0].strip() for line in block.removesuffix("\n").split("\n"))
