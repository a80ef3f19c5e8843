"""The corrected patchy method on `solve_bvp` and on Fourier collocation, and true values to judge by."""

from .accuracy import error, truth
from .baseline import BvpBaseline, FourierBaseline
from .model import BaselineError

__all__ = ["BaselineError", "BvpBaseline", "FourierBaseline", "error", "truth"]
