"""The system that generates references and disturbances."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from .autonomous import AutonomousSystem
from .descriptions import required_parts
from .display import clip


class Exosystem(AutonomousSystem):
    """The system w' = s(w) that generates references and disturbances.

    Args:
        states: The names of w.
        dynamics: The expressions of s(w), one for each state. Any other name in them is a parameter.
        parameters: Default values, which a problem's own `parameters` override.

    Example:
        >>> Exosystem(states=["w1", "w2"], dynamics=["w2", "-w1 - a*w1^3"]).dynamics
        (w2, -a*w1**3 - w1)
    """

    def __init__(self, states: Any, dynamics: Any, *, parameters: Mapping[Any, Any] | None = None) -> None:
        super().__init__(states, dynamics, parameters=parameters)

    def model_fields(self) -> dict[str, Any]:
        """What a problem's `Model` takes from its exosystem, beside the equations."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """The entry "exosystem" of `Problem.to_dict`."""
        return {"states": list(self.states), "dynamics": list(self._texts)}

    @classmethod
    def from_dict(cls, data: Any, parameters: Mapping[Any, Any] | None = None) -> Self:
        """The exosystem that `to_dict` describes."""
        states, dynamics = required_parts(data, "an exosystem", "states", "dynamics")
        return cls(states, dynamics, parameters=parameters)

    def __getstate__(self) -> tuple[Any, ...]:
        return self.states, self._sources, self._parameters.written

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Exosystem.__init__(self, state[0], state[1], parameters=state[2])

    def __repr__(self) -> str:
        values = f", parameters={self._parameters.written}" if self.parameters else ""
        return f"Exosystem(states={list(self.states)}, dynamics={[clip(t) for t in self._texts]}{values})"
