# The periodic response of z' = f(t, z). docs/internals/switches.md describes the method in pieces.

# Smooth equations, on a uniform mesh
include "uniform.pxi"

# The equations as the core interprets them, at points and over intervals
include "pieces.pxi"
include "listing.pxi"
include "intervals.pxi"
include "crossings.pxi"
include "survey.pxi"

# Any equations, in pieces
include "blocks.pxi"
include "element.pxi"
include "saltation.pxi"
include "march.pxi"
include "shooting.pxi"
include "variation.pxi"
