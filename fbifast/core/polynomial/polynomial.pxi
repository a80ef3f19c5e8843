# Taylor polynomials for any exosystem.

include "homogeneous.pxi"
include "transfers.pxi"
include "terms.pxi"
