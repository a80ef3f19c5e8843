"""Arithmetic on the constants of an expression, which refuses what is not a finite real double.

Numbers stay exact until they enter a term, so they are rounded once. A number is a float wherever a float
equals it, since floats are much quicker, and otherwise a `Fraction`.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

from ..errors import ProblemError

Number = float | Fraction

OUT_OF_RANGE = "a constant is outside the limits of double precision (about 1e-323 to 1e308 in size)"
_EXACT_BITS = 4096


def read_number(digits: str) -> float:
    """Return the double nearest to an unsigned decimal literal."""
    value = float(digits)
    return in_range(value) if value or digits.lower().partition("e")[0].strip("0.") else 0.0


def in_range(nonzero: float) -> float:
    """Refuse a result that has overflowed or underflowed."""
    if nonzero == 0 or not math.isfinite(nonzero):
        raise ProblemError(OUT_OF_RANGE)
    return nonzero


def plus(a: Number, b: Number) -> Number:
    """Return the exact sum."""
    return _settled(Fraction(a) + Fraction(b)) if a and b else a or b


def times(a: Number, b: Number) -> Number:
    """Return the exact product."""
    if not (a and b):
        return 0.0
    if a == 1 or a == -1:
        return b if a > 0 else -b
    return _exact_product(a, b)


# The rows of a large model repeat a few coefficients.
@lru_cache(maxsize=256)
def _exact_product(a: Number, b: Number) -> Number:
    return _settled(Fraction(a) * Fraction(b))


@lru_cache(maxsize=256)
def whole_power(base: Number, exponent: float) -> Number | None:
    """Return the exact power, or `None` if it would be too long."""
    fraction = Fraction(base)
    return _settled(fraction ** int(exponent)) if _bits(fraction) * abs(exponent) <= _EXACT_BITS else None


def real_power(base: float, exponent: float) -> float:
    """Return the rounded power."""
    if base == 0:
        if exponent < 0:
            raise ProblemError("division by zero")
        return 0.0
    if base < 0 and not exponent.is_integer():
        raise ProblemError(f"{base:g} to the power {exponent:g} is complex, not a real number")
    try:
        return in_range(base**exponent)
    except OverflowError:
        raise ProblemError(OUT_OF_RANGE) from None


def is_short(number: Fraction) -> bool:
    """Whether a fraction stays exact in a term."""
    return number.denominator <= 10**9 and abs(number.numerator) <= 2**53


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()


def _settled(number: Fraction) -> Number:
    """Check the range of a folded number, and round it before it grows long enough to be slow."""
    if not number:
        return 0.0
    try:
        rounded = in_range(float(number))
    except OverflowError:
        raise ProblemError(OUT_OF_RANGE) from None
    return rounded if rounded.as_integer_ratio() == number.as_integer_ratio() or _bits(number) > _EXACT_BITS else number
