# Several oscillators and constants. docs/internals/torus.md describes the method.

# A solution, and its evaluation
include "expansion.pxi"
include "coordinates.pxi"

# The equations on one torus, and Newton's method for them
include "grid.pxi"
include "averaged.pxi"
include "equations.pxi"
include "balance.pxi"

# From tori to an expansion
include "surplus.pxi"
include "zernike.pxi"

# The orbits of a nonlinear oscillator
include "tracing.pxi"
