"""Reads mathematics from text, by recursive descent. No text reaches Python's or SymPy's evaluator.

sum     = product {("+" | "-") product}
product = signs power {("*" | "/") signs power}
power   = atom [superscript | ("^" | "**") signs power]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import sympy

from ..checks.names import DASHES, FULL_WIDTH, INVISIBLE, list_names, normalise_name, quote, suggest
from ..errors import ProblemError
from .tree_builder import FUNCTIONS, MINUS_ONE, Builder, Value, read_number, to_sympy

#: The most characters in one expression.
MAX_LENGTH = 4_000_000
#: The deepest nesting of parentheses, calls and exponents.
MAX_DEPTH = 100
#: The deepest nesting of cbrt. Each holds its argument twice, so the tree doubles with every level.
MAX_CUBE_ROOTS = 5

TOO_LONG = f"the expression is longer than the limit of {MAX_LENGTH} characters"
TOO_DEEP = f"the expression is nested deeper than the limit of {MAX_DEPTH} levels"

_CONSTANTS = {"pi": sympy.pi, "π": sympy.pi, "E": sympy.E}
_INVERSES = [name for name in FUNCTIONS if name.startswith("a")]
_ALIASES = {
    "ln": "log",
    **{f"arc{name[1:]}": name for name in _INVERSES},
    **{f"ar{name[1:]}": name for name in _INVERSES if name.endswith("h")},
}
_CALLABLE = (*FUNCTIONS, *_ALIASES, "sqrt", "cbrt", "log10", "log2")
_NOT_ANALYTIC = re.compile(
    "f?abs|sign|sgn|signum|copysign|piecewise|f?min|f?max|minimum|maximum|floor|ceil|ceiling|round|trunc|fix"
    "|frac|f?mod|rem|heaviside|step|diracdelta|sat|saturation|clip|clamp|relu|deadzone|where|if|ifelse"
    "|re|im|arg|conjugate|singularityfunction",
    re.IGNORECASE,
)

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWER = str.maketrans(_RAISED, "0123456789+-")
# Every multiplication sign becomes "×", not "*", so that two in a row are not read as a power.
_TYPOGRAPHY = {
    **FULL_WIDTH,
    **INVISIBLE,
    **DASHES,
    **dict.fromkeys(map(ord, "·⋅∙•∗✕⨯\u2062"), "×"),
    **dict.fromkeys(map(ord, "÷∕⁄"), "/"),
    ord("ˆ"): "^",
}
_LETTER = rf"[^\x00-\x40\[-^`{{-\x7f\s×√{_RAISED}]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_LETTER}(?:{_LETTER}|[0-9])*)"
    rf"|(?P<raised>[{_RAISED}]+)"
    r"|(?P<mark>\*\*|\S)"
)
_MARK_HINTS = {
    **dict.fromkeys("[]{}", "Group with ( and ) only; names take no index."),
    **dict.fromkeys("<>?", "A comparison is not analytic."),
    "=": "Give the right-hand side only.",
    "|": "The absolute value is not analytic.",
    "%": "The remainder is not analytic.",
    "√": "Write sqrt(...).",
    ".": "Write functions with no prefix, and operators with no dot.",
    "'": "Give each derivative a state of its own.",
}


class Scope:
    """The names that expressions may use.

    Args:
        names: Each stands for the plain SymPy symbol of that name.
        numbers: Further names, each of which stands for a number.
        is_open: Take any other name for a symbol too. An exosystem is read in this way before the
            problem that declares its parameters exists.
    """

    def __init__(
        self, names: Iterable[str] = (), *, numbers: Mapping[str, float] | None = None, is_open: bool = False
    ) -> None:
        self.declared: dict[str, Value] = {name: sympy.Symbol(name) for name in names}
        self.declared.update((name, Fraction(number)) for name, number in (numbers or {}).items())
        self.is_open = is_open
        self.builder = Builder()

    def symbol(self, text: str) -> Value:
        """Return what a declared name stands for."""
        name = normalise_name(text)
        if name not in self.declared:
            if not self.is_open:
                raise ProblemError(self._explain_undeclared(name))
            self.declared[name] = sympy.Symbol(name)
        return self.declared[name]

    def resolve(self, text: str) -> Value:
        """Return what a name stands for: a declaration comes before a built-in constant."""
        if text in self.declared:
            return self.declared[text]
        name = normalise_name(text)
        return _CONSTANTS[name] if name in _CONSTANTS and name not in self.declared else self.symbol(name)

    def _explain_undeclared(self, name: str) -> str:
        if name in _CALLABLE:
            return f"{name} is a function. Write {name}(x), and a power of it as {name}(x)^2."
        halves = ((name[:cut], name[cut:]) for cut in range(1, min(len(name), 40)))
        split = next((f"{a}*{b}" for a, b in halves if a in self.declared and b in self.declared), None)
        if split:
            hint = f" Did you mean {split!r}?"
        elif name == "t":
            hint = " Time cannot appear: let the exosystem's states carry it."
        elif name == "e":
            hint = " Euler's number is E, and its powers are exp(x)."
        else:
            hint = suggest(name, [*self.declared, "pi"])
        known = f"Declared names: {list_names(self.declared)}." if self.declared else "Only numbers may stand here."
        return f"undeclared symbol {quote(name)}.{hint} {known}"


def parse(text: str, scope: Scope) -> sympy.Expr:
    """Return the SymPy expression that `text` spells, or raise a `ProblemError` that shows the place."""
    if len(text) > MAX_LENGTH:
        raise ProblemError(TOO_LONG)
    try:
        return to_sympy(_Parser(text, scope).read())
    except RecursionError:
        raise ProblemError(TOO_DEEP) from None


def explain_unknown_function(name: str) -> str:
    """Say why the function `name` cannot be used."""
    if _NOT_ANALYTIC.fullmatch(name):
        return (
            f"the function {name} is not analytic, and the method needs Taylor series. Use a smooth "
            "stand-in, such as tanh(k*x) for sign(x) or sqrt(x^2 + c^2) for abs(x)."
        )
    hint = " Write a power as x^y." if name.lower() in ("pow", "power") else suggest(name, _CALLABLE)
    return f"unknown function {quote(name)}." + (
        hint or " Use sqrt, cbrt, exp, log, atan2, or a trigonometric or hyperbolic function or its inverse."
    )


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.text = text if text.isascii() else text.translate(_TYPOGRAPHY)
        self.scope = scope
        self.build = scope.builder
        self.matches = _TOKEN.finditer(self.text)
        self.depth = self.cube_roots = 0
        self.token = self.previous = _Token("end", "", 0)
        self.advance()

    def read(self) -> Value:
        if self.token.kind == "end":
            raise ProblemError("the expression is empty")
        value = self.sum()
        if self.token.kind != "end":
            self.refuse_token()
        return value

    def sum(self) -> Value:
        start = self.token
        terms = [self.product()]
        while self.token.text in ("+", "-"):
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else self.at(start, self.build.sum, terms)

    def product(self) -> Value:
        start = self.token
        factors = [*self.signs(), self.power()]
        while self.token.text in ("*", "×", "/"):
            operator = self.advance()
            factors += self.signs()
            factor = self.power()
            factors.append(self.at(operator, self.build.power, factor, MINUS_ONE) if operator.text == "/" else factor)
        return factors[0] if len(factors) == 1 else self.at(start, self.build.product, factors)

    def signs(self) -> list[Value]:
        negative = False
        while self.token.text in ("+", "-"):
            negative ^= self.advance().text == "-"
        return [MINUS_ONE] if negative else []

    def power(self) -> Value:
        base = self.atom()
        operator = self.token
        if operator.kind == "raised":
            digits = self.advance().text.translate(_LOWER)
            if not re.fullmatch(r"[+-]?[0-9]{1,9}", digits):
                self.fail(operator, f"cannot read the exponent {quote(operator.text)}. Write it with ^.")
            return self.at(operator, self.build.power, base, Fraction(digits))
        if operator.text not in ("^", "**"):
            return base
        self.descend()
        exponent = self.build.product([*self.signs(), self.power()])
        self.depth -= 1
        return self.at(operator, self.build.power, base, exponent)

    def atom(self) -> Value:
        token = self.token
        if token.kind == "number":
            return self.at(token, read_number, self.advance().text)
        if token.kind == "name":
            self.advance()
            return self.call(token) if self.token.text == "(" else self.at(token, self.scope.resolve, token.text)
        if token.text != "(":
            after = f" after {quote(self.previous.text)}" if self.previous.text else ""
            found = quote(token.text) if token.text else "the end"
            hint = _MARK_HINTS.get(token.text, "")
            self.fail(token, f"expected a number, a name or '('{after}, but found {found}. {hint}")
        self.descend()
        value = self.sum()
        self.close(token)
        return value

    def call(self, token: _Token) -> Value:
        name = self.at(token, normalise_name, token.text)
        if name in self.scope.declared or name in _CONSTANTS:
            rename = f" To call the function {name}, rename your own {name}." if name in _CALLABLE else ""
            self.fail(token, f"{quote(name)} is not a function here. To multiply, write {name}*(...).{rename}")
        if name not in _CALLABLE:
            self.fail(token, explain_unknown_function(name))
        name = _ALIASES.get(name, name)
        counts = {"atan2": (2,), "log": (1, 2)}.get(name, (1,))
        self.cube_roots += name == "cbrt"
        if self.cube_roots > MAX_CUBE_ROOTS:
            self.fail(token, f"cbrt is nested deeper than the limit of {MAX_CUBE_ROOTS} levels")
        opening = self.descend()
        arguments = [self.sum()]
        while self.token.text == ",":
            if self.at_decimal_comma() and (name != "atan2" or len(arguments) > 1):
                self.refuse_token()
            self.advance()
            arguments.append(self.sum())
        self.close(opening)
        self.cube_roots -= name == "cbrt"
        if len(arguments) not in counts:
            wanted = " or ".join(map(str, counts)) + (" argument" if counts == (1,) else " arguments")
            self.fail(token, f"{token.text} takes {wanted}, not {len(arguments)}")
        return self.at(token, self.apply, name, arguments)

    def apply(self, name: str, arguments: list[Value]) -> Value:
        build, x = self.build, arguments[0]
        if name == "sqrt":
            return build.power(x, Fraction(1, 2))
        if name == "cbrt":
            if (constant := build.constant(x)) is not None:
                return Fraction(math.cbrt(constant))
            # Unlike x^(1/3), this form is real for negative x.
            return build.product([x, build.power(build.power(x, Fraction(2)), Fraction(-1, 3))])
        if name in ("log10", "log2"):
            name, arguments = "log", [x, Fraction(name[3:])]
        if name == "log" and len(arguments) == 2:
            top, bottom = (build.call("log", [argument]) for argument in arguments)
            return build.product([top, build.power(bottom, MINUS_ONE)])
        return build.call(name, arguments)

    def advance(self) -> _Token:
        match = next(self.matches, None)
        self.previous = self.token
        self.token = (
            _Token(match.lastgroup or "", match[0], match.start()) if match else _Token("end", "", len(self.text))
        )
        return self.previous

    def descend(self) -> _Token:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.token, TOO_DEEP)
        return self.advance()

    def close(self, opening: _Token) -> None:
        if self.token.kind == "end":
            self.fail(opening, "this '(' is never closed")
        if self.token.text != ")":
            self.refuse_token()
        self.depth -= 1
        self.advance()

    def at_decimal_comma(self) -> bool:
        start = self.token.start
        return self.previous.kind == "number" and bool(re.fullmatch("[0-9],[0-9]", self.text[start - 1 : start + 2]))

    def refuse_token(self) -> NoReturn:
        """Explain a token that stands where an operator or the end should."""
        before, token = self.previous, self.token
        if self.at_decimal_comma():
            self.advance()
            left, right = before.text, self.token.text
            self.fail(
                token,
                f"{quote(f'{left},{right}')} looks like a decimal comma. Write {quote(f'{left}.{right}')}, "
                "or put a space after a comma that separates arguments.",
            )
        if token.text == ")":
            self.fail(token, "this ')' closes nothing")
        if before.kind == "name" and before.text in _CALLABLE and before.text not in self.scope.declared:
            self.fail(before, f"{before.text} is a function. Write {before.text}(x).")
        if token.kind == "raised" or token.text in ("^", "**"):
            self.fail(token, "a power of a power is ambiguous here. Add parentheses.")
        if token.kind in ("name", "number") or token.text == "(":
            if token.kind == "name":
                self.at(token, normalise_name, token.text)
            self.fail(token, f"an operator is missing. Did you mean {quote(f'{before.text}*{token.text}')}?")
        self.fail(token, f"unexpected {quote(token.text)}. {_MARK_HINTS.get(token.text, '')}")

    def at(self, token: _Token, step: Callable[..., Any], *arguments: Any) -> Any:
        """Run a step that knows no position, and blame `token` if it fails."""
        try:
            return step(*arguments)
        except ProblemError as error:
            self.fail(token, str(error))

    def fail(self, token: _Token, cause: str) -> NoReturn:
        first, last = max(token.start - 40, 0), token.start + 30
        lead = "..." if first else ""
        shown = "".join(c if c.isprintable() else " " for c in self.text[first:last])
        excerpt = lead + shown + ("..." if last < len(self.text) else "")
        pointer = " " * (len(lead) + token.start - first) + "^"
        raise ProblemError(f"{cause.rstrip()}\n    {excerpt}\n    {pointer} column {token.start + 1}") from None
