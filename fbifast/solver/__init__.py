"""Solves the FBI equations: over a domain, as a polynomial, or for many parameter values.

Other parts use the functions below, `dispatch`, `options` and `sweeps`.
"""

from .dispatch import solve
from .series.taylor import taylor

__all__ = ["solve", "taylor"]
