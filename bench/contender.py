"""fbifast on a workload, with the baselines' interface, and a search for its quickest fixed settings."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

import fbifast as fb

from .baselines import error
from .baselines.tuning import Trial
from .timing import least_seconds, prepared
from .workloads import Workload

_ANNULI = (1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 40)
_ORDERS = (*range(1, 24), *range(24, 40, 2), *range(40, 101, 4))
_NODES = range(8, 260, 4)
# Two-sided patches have no worst place that is known beforehand, so many orbits are sampled.
_ORBITS_SAMPLED = 20
# Beyond this many states, finding the true orbits takes so long that only the standard few are used.
_LARGE = 1000


class Fbifast:
    """`solve` takes the options of `fb.solve`, or `degree` for the polynomial."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.problem = workload.problem()
        self.error = cache(self._error)

    def solve(self, **settings: Any) -> fb.Solution:
        if "degree" in settings:
            return fb.taylor(self.problem, **settings)
        return fb.solve(self.problem, radius=self.workload.radius, **settings)

    def _error(self, **settings: Any) -> float:
        """The measured error of states and inputs, infinite if the solve stops short."""
        try:
            solution = self.solve(**settings)
        except fb.ContinuationError:
            return np.inf
        return error(
            self.workload,
            lambda w: solution.state(w, outside="extrapolate"),
            input=lambda w: solution.input(w, outside="extrapolate"),
            annuli=settings.get("annuli", _ORBITS_SAMPLED if len(self.problem.states) <= _LARGE else 1),
        )

    def search(self, target: float, *, annuli: Iterable[int] = _ANNULI, orders: Iterable[int] = _ORDERS) -> list[Trial]:
        """Fixed settings with an error within `target`, quickest first."""
        found = [settings for count in annuli for settings in self._frugal(target, count, tuple(orders))]
        sides = {str(settings): prepared(self, settings) for settings in found}
        seconds = least_seconds(sides, rounds=5, turn=0)
        trials = [Trial(settings, self.error(**settings), seconds[str(settings)]) for settings in found]
        return sorted((trial for trial in trials if trial.error <= target), key=lambda trial: trial.seconds)

    def _frugal(self, target: float, annuli: int, orders: tuple[int, ...]) -> Iterator[dict[str, int]]:
        """The two lowest orders that will do, each on the automatic mesh and on the coarsest that will do."""
        enough = (order for order in orders if self.error(annuli=annuli, order=order) <= target)
        for _, order in zip(range(2), enough, strict=False):
            radial = {"annuli": annuli, "order": order}
            first = bisect_left(_NODES, True, key=lambda n: self.error(**radial, nodes=n) <= target)
            yield radial
            yield from ({**radial, "nodes": nodes} for nodes in _NODES[first : first + 2])


@cache
def contender(workload: Workload) -> Fbifast:
    """One instance for each workload, so that its problem is parsed and compiled once."""
    return Fbifast(workload)
