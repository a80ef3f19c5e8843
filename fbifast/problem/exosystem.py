"""The system that generates references and disturbances."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arrays import Array, by_name, named_vector, real_array
from ..checks.limits import positive_number
from ..errors import FBIWarning, ProblemError
from ..language.expressions import read_mapping, read_name, read_parameters, read_values
from .autonomous import AutonomousSystem
from .descriptions import required_parts
from .display import clip
from .flow import flow


@dataclass(frozen=True)
class _Signals:
    """What `from_signals` knows beside the equations. `Exosystem`'s properties describe the fields."""

    formulas: Mapping[str, str] = field(default_factory=dict)
    time: str = "t"
    start: tuple[float, ...] | None = None
    radius: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    fit_errors: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def read(cls, data: Mapping[str, Any], states: tuple[str, ...]) -> _Signals:
        if "signals" not in data:
            return cls()
        (start,) = required_parts(data, "an exosystem with signals", "start")
        radius, ranges = (by_name(key, read_mapping(data.get(key), key), states) for key in ("radius", "ranges"))
        return cls(
            {name: str(text) for name, text in read_mapping(data["signals"], "signals").items()},
            read_name(data.get("time", "t")),
            tuple(named_vector("start", start, states, np.zeros(len(states))).tolist()),
            {state: positive_number("radius", size) for state, size in radius.items()},
            {
                state: tuple(named_vector("ranges", ends, ("low", "high"), np.zeros(2)).tolist())
                for state, ends in ranges.items()
            },
            read_values(data.get("fit_errors"), "fit_errors"),
        )

    def written(self) -> dict[str, Any]:
        entries = {
            "signals": dict(self.formulas),
            "time": self.formulas and self.time,
            "start": list(self.start or ()),
            "radius": dict(self.radius),
            "ranges": {state: list(ends) for state, ends in self.ranges.items()},
            "fit_errors": dict(self.fit_errors),
        }
        return {key: entry for key, entry in entries.items() if entry}


class Exosystem(AutonomousSystem):
    """The system w' = s(w) that generates references and disturbances. `from_signals` makes one from formulas in t.

    Args:
        states: The names of w.
        dynamics: The expressions of s(w), one for each state. Any other name in them is a parameter.
        parameters: Default values, which a problem's own `parameters` override.

    Example:
        >>> Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1 - a*w1^3"]).dynamics
        (w2, -a*w1**3 - w1)
    """

    _signals = _Signals()

    def __init__(self, states: Any, dynamics: Any, *, parameters: Mapping[Any, Any] | None = None) -> None:
        super().__init__(states, dynamics, parameters=parameters)

    @classmethod
    def from_signals(
        cls,
        signals: Mapping[Any, Any],
        *,
        time: Any = "t",
        parameters: Mapping[Any, Any] | None = None,
        period: float | Mapping[Any, float] | None = None,
        harmonics: int | Mapping[Any, int | None] | None = None,
    ) -> Self:
        """Return the oscillators that make some signals, which a problem's equations may then use by name.

        Args:
            signals: For each name, an expression in sines and cosines of linear functions of the time, or the
                samples of one period at equal steps from t = 0, without the first one repeated at the end.
            time: The name of the time.
            parameters: Default values of other names in the expressions, which a problem's own override.
            period: The time that samples cover. This and `harmonics` may also be given for each signal by name.
            harmonics: The highest harmonic that is fitted to samples; by default 16, or all that they determine.

        Raises:
            ProblemError: A signal grows, decays, or is otherwise not made of tones.

        Example:
            >>> exo = Exosystem.from_signals({"r": "0.5 + 2*sin(3*t)"})
            >>> exo.states, exo.definitions["r"]
            (('sin1', 'cos1'), '1/2 + 2*sin1')
        """
        # Writing the formulas needs SymPy, which takes longer to import than most problems take to solve.
        from .signals import read_signals

        given, parameter_eulers = read_parameters(parameters)
        description, eulers, doubts = read_signals(signals, time, given, period, harmonics)
        for doubt in doubts:
            warnings.warn(doubt, FBIWarning, stacklevel=2)
        return cls.from_dict(description, given.written)._replace(_eulers=(*parameter_eulers, *eulers))

    @property
    def signals(self) -> Mapping[str, str]:
        """The formula in `time` of each signal of `from_signals`; for samples, the fitted series."""
        return MappingProxyType(self._signals.formulas)

    @property
    def time(self) -> str:
        return self._signals.time

    @property
    def fit_errors(self) -> Mapping[str, float]:
        """For each signal that was given as samples, the largest distance of the fit from one of them."""
        return MappingProxyType(self._signals.fit_errors)

    @property
    def start(self) -> Array | None:
        """w at t = 0, of shape (q,), if the exosystem was made from signals; otherwise None."""
        return None if self._signals.start is None else np.array(self._signals.start)

    def flow(self, t: ArrayLike, w0: Any = None) -> Array:
        """w at the times t (...), in any order and of either sign, of shape (..., q).

        Args:
            t: The times.
            w0: w at t = 0, as a list or by name; by default `start`. What a mapping omits is taken from `start`,
                or is zero.

        Example:
            >>> Exosystem(states=["r", "slope"], dynamics=["slope", "0"]).flow(2.0, [1, 3]).round(12)
            array([7., 3.])
        """
        times, start = real_array("t", t), self.start
        if w0 is not None:
            start = named_vector("w0", w0, self.states, np.zeros(len(self.states)) if start is None else start)
        if start is None:
            raise ProblemError("flow needs w0, the states at t = 0: only an exosystem made from signals has a start")
        return flow(self._model(), start, times.ravel()).reshape(*times.shape, len(start))

    def model_fields(self) -> dict[str, Any]:
        """What a problem's `Model` takes from its exosystem, beside the equations."""
        known = self._signals
        return {"start": known.start, "default_radius": dict(known.radius), "default_ranges": dict(known.ranges)}

    def to_dict(self) -> dict[str, Any]:
        """The entry "exosystem" of `Problem.to_dict`."""
        definitions = {"definitions": dict(self.definitions)} if self.definitions else {}
        return {"states": list(self.states), "dynamics": list(self._texts), **definitions, **self._signals.written()}

    @classmethod
    def from_dict(cls, data: Any, parameters: Mapping[Any, Any] | None = None) -> Self:
        """The exosystem that `to_dict` describes."""
        exosystem = object.__new__(cls)
        exosystem.__setstate__((*required_parts(data, "an exosystem", "states", "dynamics"), parameters, data))
        return exosystem

    def __getstate__(self) -> tuple[Any, ...]:
        return self.states, self._sources, self._parameters.written, self.to_dict()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # Pickles from before there were signals have three parts.
        (states, dynamics, parameters), data = state[:3], state[3] if len(state) > 3 else {}
        super().__init__(states, dynamics, parameters=parameters, definitions=data.get("definitions"))
        vars(self)["_signals"] = _Signals.read(data, self.states)

    def __repr__(self) -> str:
        values = f", parameters={self._parameters.written}" if self.parameters else ""
        if not self.signals:
            return f"Exosystem(states={list(self.states)}, dynamics={[clip(t) for t in self._texts]}{values})"
        signals = {name: clip(text) for name, text in self.signals.items()}
        fits = "".join(f"; the fit of {name} has an error of {error:.2g}" for name, error in self.fit_errors.items())
        return f"<Exosystem of the signals {signals}, with states={list(self.states)}{values}{fits}>"
