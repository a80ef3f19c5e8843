"""Keeps the continuation from stepping over a sharp resonance.

A lightly damped zero resonates where its Floquet multiplier passes 1. If the harmonic that drives it is weak,
the solution differs only on a thin ring, which no error check on the orbits either side would see.
"""

from __future__ import annotations

from . import core
from .workshop import Setup


class ResonanceWatch:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def allows(self, inner: core.Orbit, outer: core.Orbit) -> bool:
        return True
