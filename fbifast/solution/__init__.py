"""What users evaluate, and its files.

Other parts use `solution`, whose functions serve any kind of solution, and `domain`. The solvers make the
representations in `patches`, `corners`, `tori` and `polynomial`.
"""

from .reading import load
from .solution import Solution

__all__ = ["Solution", "load"]
