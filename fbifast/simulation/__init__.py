"""Runs a controller on a plant. Other parts use `simulation`, `result` and `picture`."""

from .result import Simulation
from .simulation import simulate

__all__ = ["Simulation", "simulate"]
