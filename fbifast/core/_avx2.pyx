# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""The solver core, for CPUs with AVX2 and FMA."""

include "core.pxi"
