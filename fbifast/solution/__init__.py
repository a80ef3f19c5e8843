"""What users evaluate, and its files.

Other parts use `solution`, `patches`, `grids` and `orbit_floquet`.
"""

from .reading import load
from .solution import Solution

__all__ = ["Solution", "load"]
