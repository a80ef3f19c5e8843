"""The corrected patchy method on `solve_bvp` and on Fourier collocation, and true values to judge by."""

from .baseline import BvpBaseline, FourierBaseline
from .model import BaselineError
from .accuracy import error, truth

__all__ = ["BaselineError", "BvpBaseline", "FourierBaseline", "error", "truth"]
