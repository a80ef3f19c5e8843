"""Floquet multipliers of periodic linear systems, from plain arrays.

Other parts use `multipliers`, `modes`, `factors` and `variational`.
"""

from .multipliers import Floquet

__all__ = ["Floquet"]
