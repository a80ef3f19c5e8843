"""Feedback laws built on a solution: their gains, their stability along orbits, and sampled laws.

Other parts use `controller`, `region`, `held_plant`, `routine`, `schedule` and `sampled`.
"""

from .controller import Controller
from .sampled.controller import SampledController

__all__ = ["Controller", "SampledController"]
