"""Pictures of solutions and simulations, with matplotlib.

Each function draws on the axes `ax`, or on a new figure, and returns the axes. A component is a state or an
input, by name or by index. A polynomial has no edge, so it needs a `radius`; a planar solution is drawn whole
unless given a smaller one.

An exosystem of more than two states is drawn as a slice. `plane` names the two states that vary, by default those
of the first oscillator, or one state for a curve. `through` holds the others, by default at the operating point.
"""

from ..simulation.picture import tracking
from .maps import error, patches, residual, surface

__all__ = ["error", "patches", "residual", "surface", "tracking"]
