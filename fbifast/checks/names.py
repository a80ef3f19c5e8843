"""The names of states, inputs and parameters: one spelling for each, and how messages show them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from ..errors import ProblemError

#: A `str.translate` table that drops the characters which paste along with text but do not show.
INVISIBLE: dict[int, str] = dict.fromkeys(
    [0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0x2061, *range(0x2066, 0x206A), 0xFEFF], ""
)
#: A `str.translate` table from the dashes that are typeset for a minus sign to "-".
DASHES: dict[int, str] = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0x2796, 0xFE63, 0xFF0D], "-")
#: A `str.translate` table from the full-width forms of East Asian keyboards to ASCII.
FULL_WIDTH: dict[int, str] = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}

_GREEK_LETTER = re.compile(r"GREEK (?:SMALL|CAPITAL) LETTER (\w+)$")


def normalise_name(text: str) -> str:
    """Return the one spelling of a name, under which the micro sign is μ and w₁ is w1."""
    name = text.translate(INVISIBLE).strip()
    if not name.isascii():
        # NFKC would turn x² into the name x2.
        if any(unicodedata.decomposition(letter).startswith("<super>") for letter in name):
            raise ProblemError(f"{quote(text)} is not a name: it holds a superscript. Write a power with ^.")
        name = unicodedata.normalize("NFKC", name)
    if not name.isidentifier():
        raise ProblemError(
            f"{quote(text)} is not a valid name. Use letters, digits and underscores, with no digit first, "
            f"for example {quote(make_name(text))}."
        )
    return name


def make_name(label: str) -> str:
    """Return a valid name that resembles `label`: "x[0]" gives "x_0"."""
    name = "".join(c if f"_{c}".isidentifier() else " " for c in unicodedata.normalize("NFKC", label))
    name = re.sub(r"_* +_*", "_", name.strip())
    return name if name.isidentifier() else f"x{name}"


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest of `known`, or "" if none is close."""
    by_spelling = {_spell_out(name): name for name in known}
    close = difflib.get_close_matches(_spell_out(word[:80]), by_spelling, n=1)
    return f" Did you mean {by_spelling[close[0]]!r}?" if close else ""


def quote(value: object) -> str:
    """Return the `repr` of a value, cut to a length that suits a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # An integer of thousands of digits, or a very deep tree.
        return f"a very large {type(value).__name__}"
    return text if len(text) <= 60 else f"{text[:45]}...{text[-10:]}"


def list_names(names: Iterable[str]) -> str:
    """Join names with commas, leaving out the middle of a long list."""
    shown = list(names)
    if len(shown) > 12:
        shown = [*shown[:8], "...", *shown[-3:]]
    return ", ".join(shown) or "none"


def counted(count: int, noun: str) -> str:
    """Return "1 state" or "2 states"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def require_parameter(name: str, parameters: Collection[str]) -> None:
    """Refuse a name that is not one of a problem's parameters."""
    if name not in parameters:
        raise ProblemError(
            f"unknown parameter {quote(name)}.{suggest(name, parameters)} "
            f"The problem's parameters: {list_names(parameters)}."
        )


def unused_names(names: Iterable[str], taken: Iterable[str]) -> tuple[str, ...]:
    """`names`, all with as many underscores added as keep them apart from those `taken`."""
    chosen, used = tuple(names), set(taken)
    while used.intersection(chosen):
        chosen = tuple(f"{name}_" for name in chosen)
    return chosen


def _spell_out(name: str) -> str:
    """Fold case and write Greek letters as words, so that θ is close to theta."""
    letters = ((c, None if c.isascii() else _GREEK_LETTER.match(unicodedata.name(c, ""))) for c in name)
    return "".join(greek[1] if greek else c for c, greek in letters).casefold()
