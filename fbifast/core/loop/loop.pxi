# Sampled closed loops.

include "routine.pxi"
include "law.pxi"
include "plant.pxi"
