from numpy.typing import ArrayLike

from . import Orbit, System

class PeriodicSolver:
    def __init__(self, system: System, period: float, nodes: int, iteration_limit: int) -> None: ...
    def solve(self, guess: ArrayLike, accuracy: float) -> Orbit: ...
