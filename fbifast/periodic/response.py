"""The periodic solver on its own: the response of z' = f(t, z) that has a given period."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from ..checks import limits
from ..checks.arrays import Array
from ..checks.names import list_names
from ..errors import AccuracyWarning, ProblemError
from ..floquet.multipliers import Floquet
from ..language.forced import read_forced_model
from ..model.model import Model
from .forced_system import ForcedSystem
from .guesses import Guess, finite_array, read_guess, varying_guess
from .search import find_response
from .stability import Multipliers, log_multipliers, refined_logs, verdict
from .waveforms import Waveform

# Printing a larger response leaves its multipliers to `floquet`.
_MOST_STATES_JUDGED = 400


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicResponse:
    """A periodic solution. Called with times of shape (...), it gives states of shape (..., n).

    It is plain arrays: it needs no compiler, pickles, and may be shared between threads. Printed, it says whether
    it is stable.

    Attributes:
        states: The names of z.
        period: The period.
        nodes: The number of mesh points in one period.
        error_estimate: The largest error of any state, relative to that state's largest magnitude.
        newton_steps: The steps taken on all the meshes that were tried.
    """

    states: tuple[str, ...]
    period: float
    nodes: int
    error_estimate: float
    newton_steps: int
    _table: Array = field(kw_only=True)
    # A pickle may lack these two, and is then a uniform table without its equations.
    _uniform: bool = field(default=True, kw_only=True)
    _model: Model | None = field(default=None, kw_only=True)

    @property
    def _waveform(self) -> Waveform:
        unknowns = self._model.program.unknowns if self._model else len(self.states)
        return Waveform(self._table, self._uniform, unknowns, self.period)

    def __call__(self, t: ArrayLike) -> Array:
        times = finite_array(t, "t")
        return self._waveform.at(times.ravel(), len(self.states)).reshape(*times.shape, len(self.states))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _system(self) -> ForcedSystem:
        if self._model is None:
            raise ProblemError(
                "this response was stored without its equations. Pass it to periodic_response as the guess, and "
                "call floquet() on the result"
            )
        return ForcedSystem(self._model, self.period, self.error_estimate)

    @cached_property
    def _multipliers(self) -> Multipliers:
        return log_multipliers(self._system(), self._waveform)

    def floquet(self) -> Floquet:
        """The Floquet multipliers, with the effect of every switch. The response is stable if all are inside 1.

        There is one for each state that a mass matrix leaves differential. Sliding on a switch makes one of them 0.

        Warns:
            AccuracyWarning: Some multipliers are only estimates.
        """
        return Floquet(math.nan, self.period, refined_logs(self._system(), self._waveform, self._multipliers))

    def __repr__(self) -> str:
        judged = self._model is not None and len(self.states) <= _MOST_STATES_JUDGED
        return (
            f"<PeriodicResponse of {list_names(self.states)}: period {self.period:.7g}, {self.nodes} nodes, error "
            f"estimate {self.error_estimate:.1e}, {verdict(self._multipliers) if judged else 'stability not checked'}>"
        )


def _earlier_guess(earlier: PeriodicResponse, count: int) -> Guess:
    if len(earlier.states) != count:
        raise ProblemError(f"guess is a response of {len(earlier.states)} states, not {count}")
    return varying_guess(lambda turns: earlier(turns * earlier.period), earlier.nodes)


def periodic_response(
    *,
    states: Any,
    dynamics: Any,
    period: float,
    guess: Any = None,
    time: Any = "t",
    parameters: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
    mass_matrix: Any = None,
    tol: float = 1e-8,
) -> PeriodicResponse:
    """A solution of M z' = f(t, z) with z(t + period) = z(t). Where there are several, `guess` picks one.

    It may be stable or not, and f may hold pulses, kinks and jumps in t and in z. Calls that differ only in
    numbers share one parsed system.

    Args:
        states: The names of z.
        dynamics: The expressions of f, one for each state; they must have the period given.
        period: The period of the solution: that of f, or a multiple of it for a subharmonic.
        guess: A constant, (n,) or one number for all states; samples at equal steps over one period from
            t = 0, (times, n); a function from one time to the n states; or an earlier result. With none, or
            zero, the search starts at zero and widens.
        time: The name of t.
        parameters: A number, or an expression in other parameters, for each other name that is used.
        definitions: Named expressions, in any order.
        mass_matrix: M, as a matrix or as its diagonal. A row of zeros is an algebraic equation.
        tol: The error allowed in each state at any time, relative to that state's largest magnitude.

    Raises:
        ProblemError: The input is malformed, f does not have this period, a state must drift, the solution is
            not isolated, or none was found.
        CompileError: The system's kernel could not be compiled.

    Warns:
        AccuracyWarning: `tol` is out of reach.
        UniquenessWarning: A conserved quantity or a free integrator was held at its mean in the guess.

    Example:
        >>> import math
        >>> import fbifast as fb
        >>> lag = fb.periodic_response(states=["z"], dynamics=["-z + cos(t)"], period=2 * math.pi)
        >>> lag(0.0).round(9)
        array([0.5])
    """
    period, tol = limits.positive_number("period", period), limits.tolerance(tol)
    model = read_forced_model(
        states, dynamics, time=time, parameters=parameters, definitions=definitions, mass_matrix=mass_matrix
    )
    count = len(model.states)
    start = _earlier_guess(guess, count) if isinstance(guess, PeriodicResponse) else read_guess(guess, count, period)
    (waveform, estimate, notes), steps = find_response(ForcedSystem(model, period, tol), start)
    if estimate > tol:
        warnings.warn(limits.out_of_reach(tol, estimate), AccuracyWarning, stacklevel=2)
    for category, text in notes:
        warnings.warn(text, category, stacklevel=2)
    return PeriodicResponse(
        model.states,
        period,
        waveform.nodes,
        estimate,
        steps,
        _table=waveform.table,
        _uniform=waveform.uniform,
        _model=model,
    )
