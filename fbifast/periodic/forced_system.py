"""The system z' = f(t, z) of `periodic_response`, and what a survey of its equations shows before any solve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

from .. import core
from ..checks import limits
from ..checks.arrays import Array
from ..codegen.program import Program
from ..errors import ProblemError
from ..model.model import Model
from .chain_rule import ChainRule, chain_rule
from .listing import Instructions, list_instructions

# Solving in pieces carries a dense sensitivity.
MOST_STATES_IN_PIECES = 1000


def most_pieces() -> int:
    return limits.MAX_NODES


@dataclass(frozen=True, eq=False)
class Interpreted:
    """A program in the forms that the core interprets. Models that differ only in numbers share it."""

    instructions: Instructions

    @cached_property
    def listing(self) -> core.Listing:
        return core.Listing(self.instructions)

    @cached_property
    def rule(self) -> ChainRule:
        return chain_rule(self.instructions)

    @cached_property
    def derivatives(self) -> core.Derivatives:
        return core.Derivatives(self.rule)


_interpreted: WeakKeyDictionary[Program, Interpreted] = WeakKeyDictionary()


class ForcedSystem:
    """A model with its period. It holds work space, so each solve has its own."""

    def __init__(self, model: Model, period: float, tol: float) -> None:
        program = model.program
        self.model, self.period, self.tol = model, period, tol
        self.interpreted = _interpreted.get(program) or _interpreted.setdefault(
            program, Interpreted(list_instructions(program, len(model.states)))
        )
        self.terms = self.interpreted.instructions.terms
        self.survey = core.Survey(self.interpreted.listing, model.constants, period, max(1e-13, 0.1 * min(tol, 1e-8)))

    def look_near(self, state: Array) -> None:
        """Find the switches and pulses in time, and check the period, with the states held near `state`."""
        if not self.survey.run(state, most_pieces()):
            raise ProblemError(
                f"the equations switch more than {most_pieces()} times in one period, which is the limit. "
                "Average the fastest switching, or shorten the period"
            )
        self.require_periodic()

    def require_periodic(self) -> None:
        if (row := self.survey.changing_row) >= 0:
            raise ProblemError(
                f"{self.model.row_name(row)} is not periodic in {self.model.exogenous[0]} with period "
                f"{self.period:.16g}: it changes by {self.survey.change:.2g} over one period. Give the forcing's "
                "period, or a multiple of it, to full precision"
            )

    def moment(self, time: float) -> str:
        """A time within the period, in words."""
        return f"{self.model.exogenous[0]} = {time % self.period:.7g}"
