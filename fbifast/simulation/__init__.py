"""Runs a controller on a plant."""

from .simulation import Simulation, simulate

__all__ = ["Simulation", "simulate"]
