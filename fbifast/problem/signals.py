"""Reads signals, as formulas in the time or as samples, into the description of an exosystem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..checks import limits
from ..checks.arrays import by_name
from ..checks.names import quote, unused_names
from ..errors import ProblemError
from ..language.declarations import check_distinct
from ..language.equations import read_equations
from ..language.expressions import is_sympy, read_formula, read_mapping, read_name, read_values
from ..language.parameters import Parameters
from ..language.places import error_in, located
from ..language.scope import Scope
from ..language.tokens import words_in
from ..model.model import Model
from .signal_samples import fit
from .signal_tones import Oscillators, oscillators

# The domain reaches this part beyond the signals; less where that would change them by more than `_MOST_CHANGE`
# of their amplitude, or make a harmonic that much larger.
_MARGIN, _MOST_CHANGE = 0.1, 0.3


class Signals(NamedTuple):
    """What `Exosystem.to_dict` gives, the places of an undeclared E, and sentences to warn with."""

    description: dict[str, Any]
    eulers: list[str]
    doubts: list[str]


def _are_samples(item: Any) -> bool:
    if is_sympy(item, "MatrixBase", "NDimArray"):
        return True
    return isinstance(item, Iterable) and not isinstance(item, str | bytes | Mapping) and getattr(item, "ndim", 1) > 0


def _period(given: Any, parameters: Parameters) -> float:
    if given is None:
        raise ProblemError("samples need period=, the time that they cover")
    return limits.positive_number("period", read_values({"period": given}, "period", given=parameters.values)["period"])


def _margins(made: Oscillators, names: list[str], parameters: Parameters, known: bool) -> dict[str, float]:
    """Each oscillator's margin. The signals are tried on the domain's edge if all parameters are `known`."""
    margins = np.array([min(_MARGIN, _MOST_CHANGE / harmonic) for harmonic in made.highest.values()])
    if known:
        rows = tuple(f"signal {index}" for index in range(len(names)))
        equations = read_equations(
            states=rows,
            exogenous=made.states,
            parameters=tuple(parameters.values),
            definitions={},
            signals=made.definitions,
            mass={},
            rates=names,
            exogenous_rates=made.dynamics,
        )
        model = Model(equations.lowered(parameters.values)[0], rows, (), made.states, parameters.values, {})
        # The quarter turns are met exactly, since that is where roots and poles usually lie.
        turns = np.random.default_rng(0).uniform(size=(1024, len(margins)))
        turns[:256] = np.floor(4 * turns[:256]) / 4
        phasors = np.exp(2j * np.pi * turns).round(15)
        circle = np.stack([phasors.imag, phasors.real], axis=-1)

        def values(radii: Any) -> Any:
            return model.evaluate(np.zeros((len(turns), len(names))), (circle * radii).reshape(len(turns), -1))[0]

        inner = values(1.0)
        for name in np.array(names)[~np.isfinite(inner).all(axis=0)].tolist():
            raise error_in("signals", name, f"signal {name}: it is not a finite real number at every time")
        allowed = _MOST_CHANGE * np.ptp(inner, axis=0) / 2
        for _ in range(6):
            with np.errstate(all="ignore"):
                if ((np.abs(values(1 + margins[:, None]) - inner) <= allowed) | (allowed < 1e-12 * abs(inner))).all():
                    break
            margins /= 2
    return dict(zip(made.highest, margins.tolist(), strict=True))


def read_signals(signals: Any, time: Any, parameters: Parameters, period: Any, harmonics: Any) -> Signals:
    with located("time", "time"):
        clock = read_name(time)
    items = read_mapping(signals, "signals", clock)
    if not items:
        raise error_in("signals", None, 'signals must hold at least one signal, such as {"r": "sin(t)"}')
    check_distinct({"signals": items, "parameters": parameters.values})
    if clock in items or clock in parameters.values:
        raise error_in("signals", clock, f"the name {quote(clock)} is the time's. Rename it, or the time with time=.")
    sampled = [name for name, item in items.items() if _are_samples(item)]
    if not sampled and (period is not None or harmonics is not None):
        raise error_in("signals", None, "period= and harmonics= are for samples, but every signal is a formula")
    periods, counts = (
        by_name(key, given, sampled) if isinstance(given, Mapping) else dict.fromkeys(sampled, given)
        for key, given in (("period", period), ("harmonics", harmonics))
    )

    scope = Scope([clock, *items, *parameters.values], is_open=True, time=clock)
    formulas, errors, eulers, doubts = {}, {}, [], []
    for name, item in items.items():
        with located(f"signal {name}", "signals", name):
            if name in sampled:
                if "pi" in scope.declared:
                    raise ProblemError("the series through samples needs the constant pi, so nothing else may be pi")
                item, errors[name], doubt = fit(item, _period(periods.get(name), parameters), counts.get(name), clock)
                doubts += [f"signal {name}: {doubt}"] * bool(doubt)
            before, formulas[name] = scope.bare_eulers, read_formula(item, scope)
            eulers += [f"signal {name}"] * (scope.bare_eulers > before and isinstance(item, str))
    known = scope.declared.keys() <= {clock, *items, *parameters.values}
    made = oscillators({name: formula.term for name, formula in formulas.items()}, scope, clock)
    description: dict[str, Any] = {"signals": {name: f.text for name, f in formulas.items()}, "time": clock}
    if errors:
        description["fit_errors"] = errors
    if made.states:
        radius = {state: 1 + margin for state, margin in _margins(made, list(items), parameters, known).items()}
        description |= {"states": made.states, "dynamics": made.dynamics, "definitions": made.definitions}
        return Signals(description | {"start": [0.0, 1.0] * len(radius), "radius": radius}, eulers, doubts)
    # An exosystem needs a state, so constant signals get one that changes them all in proportion.
    (change,) = unused_names(["change"], scope.declared)
    definitions = {
        name: text if items.keys() & words_in(text) else f"({text})*(1 + {change})"
        for name, text in made.definitions.items()
    }
    description |= {"states": [change], "dynamics": ["0"], "definitions": definitions}
    return Signals(description | {"start": [0.0], "ranges": {change: [-_MARGIN, _MARGIN]}}, eulers, doubts)
