"""Says why a search in pieces found nothing, naming only what was seen or tested."""

from __future__ import annotations

from typing import NamedTuple

from .. import core
from .forced_system import ForcedSystem, most_pieces
from .stability import count_neutral
from .waveforms import Waveform

Outcome = core.Outcome
_ADVICE = "Try another guess, or change a parameter in small steps and pass each result on"


class Failure(NamedTuple):
    """How Newton's method ended, where its march stood, and its last whole sweep.

    Attributes:
        time: Where the march failed; or if it did not, where it last had to force a step, or −1.
        switch, switchings: The switch of the state that flipped last in the sweep, or −1; and how many flipped.
    """

    outcome: int
    time: float
    switch: int
    switchings: int
    error: float
    waveform: Waveform | None

    @property
    def is_singular(self) -> bool:
        return self.outcome == Outcome.NOT_ISOLATED


def _not_isolated(system: ForcedSystem) -> str:
    cause = "That is so at an undamped resonance, in a dead zone, and where a nonlinear quantity is conserved"
    if not system.survey.is_forced:
        cause = "The system is autonomous, so only its equilibria can be isolated"
    return f"no isolated periodic solution was found: the last orbit tried has a Floquet multiplier of 1. {cause}"


def explain(system: ForcedSystem, failure: Failure | None) -> str:
    assert failure is not None
    outcome, moment = failure.outcome, system.moment(failure.time)
    if outcome == Outcome.CHATTERS:
        return (
            f"the solution chatters on {system.terms[failure.switch]} at {moment}: it switches ever faster, and "
            "neither crosses nor slides. Smooth the switch, as with tanh, or add what damps the chatter"
        )
    if outcome == Outcome.TOO_MANY_PIECES:
        busy = failure.switchings > most_pieces() / 20
        cause = f"keeps switching on {system.terms[failure.switch]}" if busy else "varies too sharply"
        return f"the limit of {most_pieces()} pieces is reached at {moment}: the solution {cause}"
    if outcome == Outcome.LEFT_DOMAIN:
        return (
            f"Newton's method failed: a function leaves its domain or overflows at {moment}. Give a guess well "
            "inside the domain"
        )
    if outcome == Outcome.STEP_FAILED:
        return f"Newton's method failed: from this guess no step, however short, can be taken at {moment}. {_ADVICE}"
    if failure.is_singular and failure.waveform and (stuck := failure.waveform.stuck_on(len(system.terms))) is not None:
        return (
            f"no isolated periodic solution was found: the state sticks on {system.terms[stuck]} from "
            f"{system.moment(failure.waveform.table[0, 0])} for the whole period, and nothing fixes where. Force it "
            "harder, or smooth the switch"
        )
    if failure.waveform and count_neutral(system, failure.waveform, defective=failure.is_singular):
        return _not_isolated(system)
    if failure.time >= 0 and not failure.is_singular:
        return (
            f"Newton's method failed: no step, however short, resolves the equations at {moment}. Look there for a "
            "pole, or for a state that grows without bound"
        )
    if outcome == Outcome.FOUND:
        return f"Newton's method failed: no mesh brings the error below {failure.error:.1e}"
    return f"Newton's method failed: it does not converge from this guess. {_ADVICE}"
