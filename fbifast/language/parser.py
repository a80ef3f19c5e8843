"""Reads mathematics from text, by recursive descent. No text reaches Python's or SymPy's evaluator.

sum        = product {("+" | "-") product}
product    = signs power {("*" | "/") signs power}
power      = atom [superscript | ("^" | "**") signs power]
atom       = number | name | name "(" sum {"," sum} ")" | "where" "(" condition "," sum "," sum ")" | "(" sum ")"
condition  = all {("or" | "|") all}
all        = comparison {("and" | "&") comparison}
comparison = "(" condition ")" | sum ("<" | "<=" | ">" | ">=") sum {("<" | "<=" | ">" | ">=") sum}
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

from ..checks.names import list_names, normalise_name, quote
from ..codegen.lowering import Value
from ..errors import ProblemError
from .arithmetic import read_number
from .functions import ALIASES, ARGUMENTS, CALLABLE, SWITCHING, explain_unknown_function
from .scope import CONSTANTS, Scope
from .tokens import RAISED, Tokens, is_name, is_number
from .tree_builder import E, constant_of, names_in

#: The most characters in one expression.
MAX_LENGTH = 4_000_000
#: The deepest nesting of parentheses, calls and exponents.
MAX_DEPTH = 100
#: The deepest nesting of cbrt. Each holds its argument twice, so a SymPy tree doubles with every level.
MAX_CUBE_ROOTS = 5

TOO_LONG = f"the expression is longer than the limit of {MAX_LENGTH} characters"
TOO_DEEP = f"the expression is nested deeper than the limit of {MAX_DEPTH} levels"

_LOWER = str.maketrans(RAISED, "0123456789+-")
_SIGNS = {"+": 1.0, "-": -1.0}
_AFTER_FACTOR = frozenset({*"+-*/),", ""})
_COMPARISONS = ("<", "<=", ">", ">=")
_AND, _OR = ("and", "&", "&&"), ("or", "|", "||")
_MARK_HINTS = {
    **dict.fromkeys("[]{}", "Group with ( and ) only; names take no index."),
    **dict.fromkeys((*_COMPARISONS, "?"), "A comparison is the first argument of where: where(x > 0, a, b)."),
    **dict.fromkeys(("==", "!="), "Compare with <, <=, > or >=: equality holds only for an instant."),
    "=": "Give the right-hand side only.",
    "|": "Write abs(x).",
    "%": "Write mod(a, b).",
    "√": "Write sqrt(...).",
    ".": "Write functions with no prefix, and operators with no dot.",
    "'": "Give each derivative a state of its own.",
}
_EQUATION = re.compile(r"\s*[\w/'′()\s]+=(?!=)")


def parse(text: str, scope: Scope) -> Value:
    """Return the expression that `text` spells, or raise a `ProblemError` that shows the place."""
    if len(text) > MAX_LENGTH:
        raise ProblemError(TOO_LONG)
    parser = _Parser(text, scope)
    try:
        return parser.read()
    except RecursionError:
        raise ProblemError(TOO_DEEP) from None
    except ProblemError:
        if _EQUATION.match(text[:80]) and "=" in parser.tokens:
            parser.fail(parser.tokens.index("="), f"unexpected '='. {_MARK_HINTS['=']}")
        raise


class _Comparison(NamedTuple):
    """`larger` > `smaller` if `holds`, and otherwise its opposite."""

    larger: Value
    smaller: Value
    holds: bool


class _Junction(NamedTuple):
    parts: list[_Comparison | _Junction]
    needs_all: bool


class _Parser(Tokens):
    def __init__(self, text: str, scope: Scope) -> None:
        super().__init__(text)
        self.scope, self.build = scope, scope.builder
        self.depth = self.cube_roots = 0

    def read(self) -> Value:
        if len(self.tokens) == 1:
            raise ProblemError("the expression is empty")
        value = self.sum()
        if self.tokens[self.place]:
            self.refuse_token()
        return value

    def sum(self) -> Value:
        start = self.place
        terms = [self.product()]
        while self.tokens[self.place] in _SIGNS:
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else self.at(start, self.build.sum, terms)

    def product(self) -> Value:
        start, tokens = self.place, self.tokens
        sign = self.sign() if tokens[start] in _SIGNS else 1.0
        factors = [self.power()]
        while tokens[operator := self.place] in ("*", "×", "/"):
            self.place += 1
            if tokens[operator + 1] in _SIGNS:
                sign *= self.sign()
            factor = self.power()
            factors.append(self.at(operator, self.build.power, factor, -1.0) if tokens[operator] == "/" else factor)
        first = factors[0]
        try:
            if len(factors) == 1:
                return first if sign > 0 else self.build.scaled(sign, first)
            if len(factors) == 2 and type(first) is float:
                return self.build.scaled(sign * first, factors[1])
            return self.build.product([sign, *factors])
        except ProblemError as error:
            self.fail(start, str(error))

    def sign(self) -> float:
        sign = 1.0
        while (token := self.tokens[self.place]) in _SIGNS:
            sign *= _SIGNS[token]
            self.place += 1
        return sign

    def power(self) -> Value:
        place = self.place
        base = self.scope.declared.get(self.tokens[place]) or self.scope.literals.get(self.tokens[place])
        if base is not None and self.tokens[place + 1] in _AFTER_FACTOR:
            self.place += 1
            return base
        eulers = self.scope.bare_eulers
        base = self.atom()
        token = self.tokens[operator := self.place]
        if token not in ("^", "**") and not (token and token[0] in RAISED):
            return base
        if base is E:
            self.scope.bare_eulers = eulers
        if token[0] in RAISED:
            digits = token.translate(_LOWER)
            if not re.fullmatch(r"[+-]?[0-9]{1,9}", digits):
                self.fail(operator, f"cannot read the exponent {quote(token)}. Write it with ^.")
            self.place += 1
            return self.at(operator, self.build.power, base, float(digits))
        self.descend()
        sign, exponent = self.sign(), self.power()
        self.depth -= 1
        return self.at(operator, self.build.power, base, exponent if sign > 0 else self.build.scaled(sign, exponent))

    def atom(self) -> Value:
        token = self.tokens[place := self.place]
        if token != "(":
            self.place += 1
            if is_number(token):
                return self.scope.literals.setdefault(token, self.at(place, read_number, token))
            if is_name(token):
                return self.call(place) if self.tokens[place + 1] == "(" else self.at(place, self.scope.resolve, token)
            after = f" after {quote(self.tokens[place - 1])}" if place else ""
            found = quote(token) if token else "the end"
            self.fail(
                place, f"expected a number, a name or '('{after}, but found {found}. {_MARK_HINTS.get(token, '')}"
            )
        self.descend()
        value = self.sum()
        self.close(place)
        return value

    def call(self, place: int) -> Value:
        written = self.tokens[place]
        name = written if written in CALLABLE else self.at(place, normalise_name, written)
        if name in self.scope.declared or name in CONSTANTS:
            rename = f" To call the function {name}, rename your own {name}." if name in CALLABLE else ""
            self.fail(place, f"{quote(name)} is not a function here. To multiply, write {name}*(...).{rename}")
        if name not in CALLABLE:
            self.fail(place, explain_unknown_function(name))
        name = ALIASES.get(name, name)
        self.cube_roots += name == "cbrt"
        if self.cube_roots > MAX_CUBE_ROOTS:
            self.fail(place, f"cbrt is nested deeper than the limit of {MAX_CUBE_ROOTS} levels")
        self.descend()
        arguments: list[Any] = [self.junction(needs_all=False) if name == "where" else self.sum()]
        commas = []
        while self.tokens[self.place] == ",":
            commas.append(self.place)
            self.place += 1
            arguments.append(self.sum())
        self.close(place + 1)
        self.cube_roots -= name == "cbrt"
        least, most = ARGUMENTS.get(name, (1, 1))
        # A comma between digits separates arguments only if the call would otherwise have too few.
        for comma in filter(self.is_decimal_comma, commas if len(arguments) > least else ()):
            self.refuse_decimal_comma(comma)
        if not least <= len(arguments) <= most:
            wanted = str(least) if least == most else f"{least} or {'more' if most > least + 1 else most}"
            self.fail(place, f"{written} takes {wanted} argument{'s' * (most > 1)}, not {len(arguments)}")
        if name in SWITCHING:
            return self.at(place, self.switch, name, arguments, self.source(place))
        return self.at(place, self.analytic, name, arguments)

    def analytic(self, name: str, arguments: list[Value]) -> Value:
        build, x = self.build, arguments[0]
        if name == "sqrt":
            return build.power(x, 0.5)
        if name == "cbrt":
            if (constant := constant_of(x)) is not None:
                return math.cbrt(constant)
            # Unlike x^(1/3), this form is real for negative x.
            return build.product([x, build.power(build.power(x, 2.0), Fraction(-1, 3))])
        if name in ("log10", "log2"):
            name, arguments = "log", [x, float(name[3:])]
        if name == "log" and len(arguments) == 2:
            top, bottom = (build.call("log", [argument]) for argument in arguments)
            return build.product([top, build.power(bottom, -1.0)])
        return build.call(name, arguments)

    def switch(self, name: str, arguments: list[Any], label: str) -> Value:
        self.scope.has_switches = True
        if name == "where":
            return self.choose(arguments[0], arguments[1], arguments[2], label)
        if name == "clip":
            x, low, high = arguments
            least, most = constant_of(low), constant_of(high)
            if least is not None and most is not None and least > most:
                raise ProblemError(f"clip(x, low, high) has low = {least:g} above high = {most:g}")
            return self.build.call("min", [self.build.call("max", [x, low], label), high], label)
        if name in ("mod", "floor") and (moving := names_in(arguments) & self.scope.varying):
            raise ProblemError(
                f"{name} may depend only on the parameters and on the time of periodic_response, but here it "
                f"depends on {list_names(sorted(moving))}"
            )
        return self.build.call(name, arguments, label)

    def choose(self, condition: _Comparison | _Junction, a: Value, b: Value, label: str) -> Value:
        if isinstance(condition, _Comparison):
            larger, smaller, holds = condition
            return self.build.where(larger, smaller, a if holds else b, b if holds else a, label)
        for part in reversed(condition.parts):
            chosen = self.choose(part, a, b, label)
            a, b = (chosen, b) if condition.needs_all else (a, chosen)
        return chosen

    def junction(self, *, needs_all: bool) -> _Junction:
        parts: list[_Comparison | _Junction] = []
        while True:
            parts.append(self.comparison() if needs_all else self.junction(needs_all=True))
            if self.tokens[self.place] not in (_AND if needs_all else _OR):
                return _Junction(parts, needs_all)
            self.place += 1

    def comparison(self) -> _Junction:
        if self.opens_condition(opening := self.place):
            self.descend()
            inner = self.junction(needs_all=False)
            self.close(opening)
            return inner
        parts: list[_Comparison | _Junction] = []
        left = self.sum()
        while (operator := self.tokens[self.place]) in _COMPARISONS:
            self.place += 1
            right = self.sum()
            pair = (left, right) if operator in (">", "<=") else (right, left)
            parts.append(_Comparison(*pair, holds=operator in ("<", ">")))
            left = right
        if not parts:
            if operator not in (",", ")", *_AND, *_OR):
                self.refuse_token()
            self.fail(self.place, "where needs a comparison with <, <=, > or >= here, as in where(x > 0, a, b)")
        return _Junction(parts, needs_all=True)

    def opens_condition(self, place: int) -> bool:
        """Whether a parenthesis opens here that holds a comparison, other than in a call of `where`."""
        calls: list[bool] = []
        while (token := self.tokens[place]) == "(" or (calls and token):
            if token == "(":
                calls.append(bool(calls) and (calls[-1] or self.tokens[place - 1] == "where"))
            elif token == ")":
                calls.pop()
                if not calls:
                    break
            elif token in _COMPARISONS and not calls[-1]:
                return True
            place += 1
        return False

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(self.place, TOO_DEEP)
        self.place += 1

    def close(self, opening: int) -> None:
        if not self.tokens[self.place]:
            self.fail(opening, "this '(' is never closed")
        if self.tokens[self.place] != ")":
            self.refuse_token()
        self.depth -= 1
        self.place += 1

    def refuse_token(self) -> NoReturn:
        """Explain a token that stands where an operator or the end should."""
        place = self.place
        before, token = self.tokens[place - 1 : place + 1]
        if self.is_decimal_comma(place):
            self.refuse_decimal_comma(place)
        if not token:
            self.fail(place, "the expression ends too soon")
        if token == ")":
            self.fail(place, "this ')' closes nothing")
        if before in CALLABLE and before not in self.scope.declared:
            self.fail(place - 1, f"{before} is a function. Write {before}(x).")
        if token[0] in RAISED or token in ("^", "**"):
            self.fail(place, "a power of a power is ambiguous here. Add parentheses.")
        if token == "if" and token not in self.scope.declared:
            self.fail(place, "write a choice as where(condition, a, b).")
        if is_name(token) or is_number(token) or token == "(":
            if is_name(token):
                self.at(place, normalise_name, token)
            self.fail(place, f"an operator is missing. Did you mean {quote(f'{before}*{token}')}?")
        self.fail(place, f"unexpected {quote(token)}. {_MARK_HINTS.get(token, '')}")

    def at(self, place: int, step: Callable[..., Any], *arguments: Any) -> Any:
        """Run a step that knows no position, and blame the token at `place` if it fails."""
        try:
            return step(*arguments)
        except ProblemError as error:
            self.fail(place, str(error))
