"""Cuts text into tokens, and shows the place of a mistake."""

from __future__ import annotations

import re
from functools import cached_property
from typing import NoReturn

from ..checks.names import DASHES, FULL_WIDTH, INVISIBLE, normalise_name, quote
from ..errors import ProblemError

RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
# Every multiplication sign becomes "×", not "*", so that two in a row are not read as a power.
_TYPOGRAPHY = {
    **FULL_WIDTH,
    **INVISIBLE,
    **DASHES,
    **dict.fromkeys(map(ord, "·⋅∙•∗✕⨯\u2062"), "×"),
    **dict.fromkeys(map(ord, "÷∕⁄"), "/"),
    **dict.fromkeys(map(ord, "≤⩽≦"), "<="),
    **dict.fromkeys(map(ord, "≥⩾≧"), ">="),
    ord("≠"): "!=",
    ord("ˆ"): "^",
}
_LETTER = rf"[^\x00-\x40\[-^`{{-\x7f\s×√{RAISED}]"
_NAME = re.compile(rf"{_LETTER}(?:{_LETTER}|[0-9])*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|[{RAISED}]+|\*\*|[<>=!]=|&&|\|\||\S")

is_name, is_number = _NAME.match, _NUMBER.match


def _tidy(text: str) -> str:
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def words_in(text: str) -> list[str]:
    """Return whatever `text` may use as a name, without parsing it."""
    words = []
    for token in filter(is_name, _TOKEN.findall(_tidy(text))):
        try:
            words.append(normalise_name(token))
        except ProblemError:
            continue
    return words


class Tokens:
    """A cursor over the tokens of a text. The last token is empty."""

    def __init__(self, text: str) -> None:
        self.text = _tidy(text)
        self.tokens: list[str] = [*_TOKEN.findall(self.text), ""]
        self.place = 0

    @cached_property
    def starts(self) -> list[int]:
        """The column of each token. Only messages need them."""
        return [*(match.start() for match in _TOKEN.finditer(self.text)), len(self.text)]

    def source(self, first: int) -> str:
        """The text from token `first` up to the cursor, short enough for a message."""
        start, end = self.starts[first], self.starts[self.place]
        text = " ".join(self.text[start : min(end, start + 200)].split())
        return text if len(text) <= 80 else f"{text[:77]}..."

    def is_decimal_comma(self, place: int) -> bool:
        """Whether the token at `place` is a comma between a number and a digit."""
        if self.tokens[place] != "," or not is_number(self.tokens[place - 1]):
            return False
        start = self.starts[place]
        return bool(re.fullmatch("[0-9],[0-9]", self.text[start - 1 : start + 2]))

    def refuse_decimal_comma(self, place: int) -> NoReturn:
        left, right = self.tokens[place - 1], self.tokens[place + 1]
        self.fail(
            place,
            f"{quote(f'{left},{right}')} looks like a decimal comma. Write {quote(f'{left}.{right}')}, "
            "or put a space after a comma that separates arguments.",
        )

    def fail(self, place: int, cause: str) -> NoReturn:
        start = self.starts[place]
        first, last = max(start - 40, 0), start + 30
        lead = "..." if first else ""
        shown = "".join(c if c.isprintable() else " " for c in self.text[first:last])
        excerpt = lead + shown + ("..." if last < len(self.text) else "")
        pointer = " " * (len(lead) + start - first) + "^"
        raise ProblemError(f"{cause.rstrip()}\n    {excerpt}\n    {pointer} column {start + 1}") from None
