# The core is one translation unit, so that the compiler can inline across its files. Each folder has one job,
# and each file names the earlier ones that it needs.

# Numerics that know nothing of the problem
include "numerics/vectors.pxi"
include "numerics/stencils.pxi"
include "numerics/banded.pxi"
include "numerics/fourier.pxi"
include "numerics/spectra.pxi"
include "numerics/splines.pxi"

# The periodic boundary-value problem on one mesh
include "bvp/tape.pxi"
include "bvp/folded.pxi"
include "bvp/sparse.pxi"
include "bvp/harmonic.pxi"
include "bvp/border.pxi"
include "bvp/linear.pxi"
include "bvp/newton.pxi"

# A solution's tables, and their evaluation
include "tables/blending.pxi"
include "tables/evaluation.pxi"

# One step of the patchy method
include "patchy/curves.pxi"
include "patchy/orbits.pxi"
include "patchy/means.pxi"
include "patchy/series.pxi"
include "patchy/disc.pxi"
include "patchy/sampling.pxi"
include "patchy/checks.pxi"
include "patchy/stepper.pxi"

# The periodic response of a forced system
include "periodic/periodic.pxi"

# Several oscillators and constants
include "torus/torus.pxi"

# Taylor polynomials for any exosystem
include "polynomial/polynomial.pxi"

# Sampled closed loops
include "loop/loop.pxi"
