"""Rewrites formulas in the time as formulas in the states of unit oscillators.

An oscillator's states are sin ωt and cos ωt. Its harmonics are polynomials in them, by the angle-sum rules, and
amplitudes, phases and offsets stay in the formula. So its start is (0, 1) whatever the parameters are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..checks.names import quote, unused_names
from ..codegen.lowering import Term, Value, terms_of
from ..errors import ProblemError
from ..language.expressions import as_text
from ..language.functions import CIRCULAR
from ..language.places import located
from ..language.scope import Scope
from ..language.symbolic import to_sympy
from ..language.tree_builder import apply_term, constant_of, names_in, rebuild

# Tones share an oscillator up to this harmonic, or further if they fill a quarter of the harmonics below.
# Beyond that a second oscillator costs less than the mesh would.
MOST_SHARED = 64

_TO_TAYLOR = (
    'write the exosystem yourself and use taylor: a ramp is Exosystem(states=["r", "slope"], dynamics=["slope", "0"]), '
    'and exp(a*t) is Exosystem(states=["r"], dynamics=["a*r"])'
)

# The sine and cosine of the time multiplied by a rate.
Tones = Callable[[Value], tuple[Value, Value]]


class Oscillators(NamedTuple):
    """An exosystem's texts, and the highest harmonic that the signals take of each oscillator, by its first state."""

    states: tuple[str, ...]
    dynamics: tuple[str, ...]
    definitions: dict[str, str]
    highest: dict[str, int]


class _Rewriter:
    """Splits each term as rate × t + rest, where no rest holds the time itself."""

    def __init__(self, scope: Scope, time: str, signals: Collection[str], tones: Tones) -> None:
        self._scope, self._build, self._time, self._signals, self._tones = scope, scope.builder, time, signals, tones
        self._parts: dict[Term, tuple[Value, Value]] = {}

    def rewrite(self, root: Value) -> Value:
        for term in terms_of([root]):
            if term.operation == "symbol" and term.label == self._time:
                self._parts[term] = 1.0, 0.0
            elif term.operation == "symbol" and term.label in self._signals:
                self._parts[term] = 0.0, term
            elif any(map(self._varies, term.arguments)):
                self._parts[term] = self._split(term)
        rate, rest = self._parts_of(root)
        if rate != 0:
            raise ProblemError(
                f"it grows without bound, like a ramp, and solve needs orbits that close. To track it, {_TO_TAYLOR}"
            )
        return rest

    def _varies(self, value: Value) -> bool:
        return type(value) is Term and value in self._parts

    def _parts_of(self, value: Value) -> tuple[Value, Value]:
        return self._parts[value] if self._varies(value) else (0.0, value)

    def _split(self, term: Term) -> tuple[Value, Value]:
        build, (rates, rests) = self._build, zip(*map(self._parts_of, term.arguments), strict=True)
        if all(rate == 0 for rate in rates):
            return 0.0, apply_term(build, term, list(rests))
        if term.operation == "add":
            return build.sum(rates), build.sum(rests)
        if term.operation == "mul" and sum(map(self._varies, term.arguments)) == 1:
            scaled = [rest if rate == 0 else rate for rate, rest in zip(rates, rests, strict=True)]
            return build.product(scaled), build.product(rests)
        if term.operation in CIRCULAR:
            return 0.0, self._circular(term.operation, rates[0], rests[0])
        raise ProblemError(self._explain(term, rates))

    def _circular(self, name: str, rate: Value, phase: Value) -> Value:
        build, (sin_wt, cos_wt) = self._build, self._tones(rate)
        sin_p, cos_p = build.call("sin", [phase]), build.call("cos", [phase])
        sine = build.sum([build.product([sin_wt, cos_p]), build.product([cos_wt, sin_p])])
        cosine = build.sum([build.product([cos_wt, cos_p]), build.product([-1.0, sin_wt, sin_p])])
        above = {"sin": sine, "tan": sine, "cos": cosine, "cot": cosine}.get(name, 1.0)
        below = {"tan": cosine, "sec": cosine, "cot": sine, "csc": sine}.get(name, 1.0)
        return build.product([above, build.power(below, -1.0)])

    def _explain(self, term: Term, rates: tuple[Value, ...]) -> str:
        shown, t = quote(text_of(term, self._scope)), self._time
        if term.operation in ("mod", "floor"):
            return (
                f"{shown} is not a sine or a cosine, and no oscillator makes its jumps. Give one period of samples, "
                "with period= and harmonics=, or use periodic_response"
            )
        growth = constant_of(rates[0]) if term.operation == "exp" else None
        if growth is not None and growth < 0:
            return (
                f"{shown} decays, and solve needs orbits that close. A transient does not change the steady state, "
                f"so leave it out. To track it all the same, {_TO_TAYLOR}"
            )
        if growth is not None:
            return f"{shown} grows without bound, and solve needs orbits that close. To track it, {_TO_TAYLOR}"
        return (
            f"in {shown} the time is not inside a sine or cosine of a linear function of {t}, such as sin(2*{t} + 1). "
            f"If the signal decays or settles, give what it settles to. If it grows, {_TO_TAYLOR}"
        )


def text_of(value: Value, scope: Scope) -> str:
    return as_text(to_sympy([value])[0], scope)


def _samples(rates: list[Value]) -> list[list[float]]:
    """Each rate at two unrelated values of every parameter, so that only ratios that always hold are seen."""
    names, random = sorted(names_in(rates)), np.random.default_rng(0)
    trials = [rebuild(rates, dict(zip(names, random.uniform(1, 2, len(names)).tolist(), strict=True))) for _ in "ab"]
    return [
        [math.nan if isinstance(value, ProblemError) else constant_of(value) or math.nan for value in values]
        for values in zip(*trials, strict=True)
    ]


def _harmonics(ratios: Collection[Fraction]) -> list[int]:
    """The smallest whole numbers in these ratios, of which one is 1."""
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * common) for ratio in ratios]


def _families(rates: list[Value]) -> list[dict[Value, int]]:
    """The rates in groups that are whole multiples of one frequency, slowest first, with those multiples."""
    samples = dict(zip(rates, _samples(rates), strict=True))
    families: list[dict[Value, Fraction]] = []
    for rate in sorted(rates, key=lambda rate: abs(np.nan_to_num(samples[rate][0]))):
        for family in families:
            quotients = [a / b for a, b in zip(samples[rate], samples[next(iter(family))], strict=True)]
            if not all(abs(quotient) < 1e6 for quotient in quotients):
                continue
            ratio = Fraction(quotients[0]).limit_denominator(MOST_SHARED)
            highest = max(map(abs, _harmonics([*family.values(), ratio])))
            if highest <= max(MOST_SHARED, 4 * len(family)) and np.allclose(quotients, float(ratio), 1e-14, 0):
                family[rate] = ratio
                break
        else:
            families.append({rate: Fraction(1)})
    signs = [-1 if samples[next(iter(family))][0] < 0 else 1 for family in families]
    return [
        {rate: sign * harmonic for rate, harmonic in zip(family, _harmonics(family.values()), strict=True)}
        for family, sign in zip(families, signs, strict=True)
    ]


def oscillators(formulas: Mapping[str, Value], scope: Scope, time: str) -> Oscillators:
    """The oscillators that make these signals; none if they are all constant."""
    build, rates = scope.builder, dict[Value, None]()
    placeholders = build.symbol("sin"), build.symbol("cos")

    def rewritten(tones: Tones) -> dict[str, Value]:
        rewriter, signals = _Rewriter(scope, time, formulas, tones), {}
        for name, formula in formulas.items():
            with located(f"signal {name}", "signals", name):
                signals[name] = rewriter.rewrite(formula)
        return signals

    rewritten(lambda rate: rates.setdefault(rate) or placeholders)
    families, taken, helpers = _families(list(rates)), list(scope.declared), dict[str, str]()

    def names(oscillator: int, harmonic: int) -> tuple[str, ...]:
        suffix = f"{oscillator + 1}_{harmonic}" if harmonic > 1 else f"{oscillator + 1}"
        pair = sine, cosine = unused_names((f"sin{suffix}", f"cos{suffix}"), taken)
        if harmonic > 1 and sine not in helpers:
            # Halving keeps the rounding small, where the expanded polynomial would lose half a bit per harmonic.
            (s, c), (s2, c2) = names(oscillator, harmonic // 2), names(oscillator, harmonic - harmonic // 2)
            helpers.update({sine: f"{s}*{c2} + {c}*{s2}", cosine: f"{c}*{c2} - {s}*{s2}"})
        return pair

    def tones(rate: Value) -> tuple[Value, Value]:
        oscillator, harmonic = next((i, family[rate]) for i, family in enumerate(families) if rate in family)
        sine, cosine = map(scope.symbol, names(oscillator, abs(harmonic)))
        return build.product([math.copysign(1.0, harmonic), sine]), cosine

    signals, states, dynamics, highest = rewritten(tones), list[str](), list[str](), {}
    for index, family in enumerate(families):
        (rate, harmonic), (sine, cosine) = next(iter(family.items())), names(index, 1)
        frequency = build.product([rate, build.power(float(harmonic), -1.0)])
        states += [sine, cosine]
        for sign, other in ((1.0, cosine), (-1.0, sine)):
            dynamics.append(text_of(build.product([sign, frequency, scope.symbol(other)]), scope))
        highest[sine] = max(map(abs, family.values()))
    definitions = {name: text_of(signal, scope) for name, signal in signals.items()}
    return Oscillators(tuple(states), tuple(dynamics), definitions | helpers, highest)
