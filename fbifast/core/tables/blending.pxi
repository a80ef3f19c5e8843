# Two-point Hermite interpolation across a patch, written as weights on the Taylor terms of its two orbits.
#
# At t from one side, term i of that side's N gets (1 − t)^(K + 1) · Σ over j ≤ N − i of C(K + j, j)·t^j, where K
# is the other side's order. All weights lie in [0, 1], so the form is stable at any order.
#
# Needs numerics/vectors.

cdef enum:
    MOST_TERMS = 128

cdef struct Blend:
    double value[MOST_TERMS]
    # The derivatives with respect to t.
    double slope[MOST_TERMS]

# GROWTH[K][j] = C(K + j + 1, j + 1) / C(K + j, j)
cdef double[MOST_TERMS][MOST_TERMS] GROWTH


cdef void set_growth() noexcept:
    cdef int j, k
    for k in range(MOST_TERMS):
        for j in range(MOST_TERMS):
            GROWTH[k][j] = (k + j + 1.0) / (j + 1)


set_growth()


cdef inline double whole_power(double base, int exponent) noexcept nogil:
    cdef double result = 1
    while exponent:
        if exponent & 1:
            result *= base
        base *= base
        exponent >>= 1
    return result


cdef inline void blend_alone(Blend* blend, int order) noexcept nogil:
    cdef int i
    for i in range(order + 1):
        blend.value[i], blend.slope[i] = 1, 0


cdef inline void blend_with(Blend* blend, int order, int other_order, double t) noexcept nogil:
    cdef int j
    cdef double total = 0, term = whole_power(1 - t, other_order)
    for j in range(order + 1):
        total += term
        blend.value[order - j], blend.slope[order - j] = (1 - t) * total, -(other_order + j + 1) * term
        term *= t * GROWTH[other_order][j]


cdef inline void add_blended(
    double* out, const double* terms, Py_ssize_t pitch, int order, int other_order, double t, double tau
) noexcept nogil:
    """Add one side's part of four unknowns. The weights come in the order that Horner's rule needs them."""
    cdef int j
    cdef v4 total = splat(0), weight = splat(0), term = splat(1)
    for j in range(order + 1):
        weight = weight + term
        total = total * splat(tau) + weight * load(terms + (order - j) * pitch)
        term = term * (splat(t) * splat(GROWTH[other_order][j]))
    store(out, load(out) + splat(whole_power(1 - t, other_order + 1)) * total)


cdef struct RadialSeries:
    # Σ d_k·τ^k with τ = (r − `r`) / `v`. d_0 is `zeroth`, and any other d_k is at `rest` + k·`pitch`.
    const double* r
    const double* v
    const double* zeroth
    const double* rest
    Py_ssize_t pitch, unknowns, width
    int order
    # If set, the even terms are zero and are not read.
    bint odd


cdef void add_series(double* out, const RadialSeries* terms, const double* weights, const double* r) noexcept nogil:
    """Add the series on the curve r, with a weight on each term."""
    cdef Py_ssize_t i, j, k, at, width = terms.width
    cdef const double* term
    cdef v4 low, high, tau_low, tau_high
    cdef double[256] ratios
    cdef Py_ssize_t first, count
    for first in range(0, width, 256):
        count = min(256, width - first)
        for j in range(0, count, 4):
            store(ratios + j, (load(r + first + j) - load(terms.r + first + j)) / load(terms.v + first + j))
        for i in range(terms.unknowns):
            for j in range(0, count, 8):
                at, tau_low, tau_high = i * width + first + j, load(ratios + j), load(ratios + j + 4)
                low, high = splat(0), splat(0)
                for k in range(terms.order, -1, -1):
                    if terms.odd and k % 2 == 0:
                        low, high = low * tau_low, high * tau_high
                        continue
                    term = terms.rest + k * terms.pitch + at if k else terms.zeroth + at
                    low = low * tau_low + splat(weights[k]) * load(term)
                    high = high * tau_high + splat(weights[k]) * load(term + 4)
                store_both(out + at, load(out + at) + low, load(out + at + 4) + high)
