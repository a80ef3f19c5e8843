# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""The solver core, for any CPU."""

include "core.pxi"

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define FBI_HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define FBI_HAS_AVX2 0
    #endif
    """
    bint FBI_HAS_AVX2


def cpu_has_avx2():
    return FBI_HAS_AVX2
