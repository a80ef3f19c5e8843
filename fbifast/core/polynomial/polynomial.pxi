# Taylor polynomials for any exosystem.

include "homogeneous.pxi"
include "terms.pxi"
