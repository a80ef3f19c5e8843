# The periodic mesh in θ, with its central differences and quadrature.

cimport cython
from libc.math cimport cos, sin

cdef enum:
    # Half-widths. The solver's stencil has order 16; the one that checks it has order 32.
    HALF_STENCIL = 8
    HALF_WIDE = 16
    HALF_FILTER = 24

cdef double[HALF_WIDE] CELL_WEIGHTS
cdef double[HALF_FILTER + 1] FILTER_WEIGHTS


cdef void central_weights(double* weights, int half, double spacing) noexcept nogil:
    """The w of x' ≈ Σ w[m − 1]·(x[j + m] − x[j − m]), of order 2·half."""
    cdef int m
    cdef double ratio = -1
    for m in range(1, half + 1):
        ratio *= -(half - m + 1.0) / (half + m)
        weights[m - 1] = ratio / (m * spacing)


cdef int set_cell_weights() except -1:
    """The w of ∫ over one unit cell ≈ Σ w[m]·(x[j − m] + x[j + 1 + m]), from exact integer arithmetic."""
    points = range(1 - HALF_WIDE, HALF_WIDE + 1)
    common = 1
    for power in range(1, len(points) + 1):
        common *= power
    for m in range(HALF_WIDE):
        lagrange, denominator = [1], common
        for point in points:
            if point != m + 1:
                lagrange = [low - point * high for low, high in zip([0] + lagrange, lagrange + [0])]
                denominator *= m + 1 - point
        CELL_WEIGHTS[m] = sum([c * (common // (p + 1)) for p, c in enumerate(lagrange)]) / denominator
    return 0


cdef int set_filter_weights() except -1:
    """A maximally flat low-pass filter. With s = sin²(κ/2) at κ radians per node, its gain is the chance of
    fewer than 20 successes in 24 trials of probability s: 1 − O(κ^40) near zero, and O((π − κ)^10) near π."""
    from math import comb

    total = [0] * (2 * HALF_FILTER + 1)
    for successes in range(20):
        taps = [comb(HALF_FILTER, successes)]
        for trial in range(HALF_FILTER):
            side = -1 if trial < successes else 1
            taps = [side * a + 2 * b + side * c for a, b, c in zip(taps + [0, 0], [0] + taps + [0], [0, 0] + taps)]
        total = [a + b for a, b in zip(total, taps)]
    for m in range(HALF_FILTER + 1):
        FILTER_WEIGHTS[m] = total[HALF_FILTER + m] / 4.0 ** HALF_FILTER
    return 0


set_cell_weights()
set_filter_weights()


@cython.final
cdef class Mesh:
    """`nodes` equal steps round the circle.

    A function on the mesh is `width` numbers: its nodal values, then as many of the first ones again as fill
    the last vector. An `exact` mesh has an odd number of nodes and the stencil that spans them all, which
    differentiates trigonometric polynomials without error.
    """

    cdef Workspace memory
    cdef Py_ssize_t nodes, width
    cdef int half, halo
    cdef double spacing
    cdef double* cosine
    cdef double* sine
    cdef double* weights
    cdef double* wide_weights
    cdef double* unrolled

    def __init__(self, Workspace memory, Py_ssize_t nodes, bint exact):
        cdef Py_ssize_t j
        self.memory = memory
        self.nodes, self.width, self.spacing = nodes, round_up(nodes, 8), TWO_PI / nodes
        self.half = nodes // 2 if exact else HALF_STENCIL
        self.halo = round_up(max(self.half, HALF_FILTER), 8)
        self.cosine, self.sine = memory.doubles(self.width), memory.doubles(self.width)
        self.weights, self.wide_weights = memory.doubles(self.half), memory.doubles(HALF_WIDE)
        self.unrolled = memory.doubles(self.width + 2 * self.halo) + self.halo
        for j in range(nodes):
            self.cosine[j], self.sine[j] = cos(j * self.spacing), sin(j * self.spacing)
        self.wrap(self.cosine)
        self.wrap(self.sine)
        central_weights(self.wide_weights, HALF_WIDE, self.spacing)
        if exact:
            for j in range(self.half):
                self.weights[j] = (-0.5 if j & 1 else 0.5) / sin((j + 1) * self.spacing / 2)
        else:
            central_weights(self.weights, self.half, self.spacing)

    cdef inline void wrap(self, double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.nodes, self.width):
            x[j] = x[j - self.nodes]

    cdef inline double mean(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j, whole = self.nodes & ~3
        cdef v4 lanes = splat(0)
        for j in range(0, whole, 4):
            lanes = lanes + load(x + j)
        cdef double total = lane_sum(lanes)
        for j in range(whole, self.nodes):
            total += x[j]
        return total / self.nodes

    cdef inline double* unroll(self, const double* x) noexcept nogil:
        """x continued periodically past both ends."""
        cdef Py_ssize_t j, nodes = self.nodes
        cdef double* out = self.unrolled
        if nodes == self.width and nodes >= self.halo:
            for j in range(0, self.halo, 4):
                store(out - 4 - j, load(x + nodes - 4 - j))
                store(out + nodes + j, load(x + j))
            for j in range(0, nodes, 4):
                store(out + j, load(x + j))
            return out
        copy(out, x, nodes)
        for j in range(nodes, self.width + self.halo):
            out[j] = out[j - nodes]
        for j in range(1, self.halo + 1):
            out[-j] = out[nodes - j]
        return out

    cdef inline void apply_stencil(
        self, double* out, const double* x, const double* weights, int half
    ) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        x = self.unroll(x)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(half, 0, -1):
                weight = splat(weights[m - 1])
                low = low + weight * (load(x + j + m) - load(x + j - m))
                high = high + weight * (load(x + j + 4 + m) - load(x + j + 4 - m))
            store(out + j, low)
            store(out + j + 4, high)

    cdef void differentiate(self, double* out, const double* x) noexcept nogil:
        if self.half == HALF_STENCIL:
            # A constant width lets the compiler unroll the usual case.
            self.apply_stencil(out, x, self.weights, HALF_STENCIL)
        else:
            self.apply_stencil(out, x, self.weights, self.half)

    cdef void differentiate_finely(self, double* out, const double* x) noexcept nogil:
        self.apply_stencil(out, x, self.wide_weights, HALF_WIDE)

    cdef void remove_sawtooth(self, double* x, double* removed, double factor) noexcept nogil:
        """Central differences take a sawtooth for a slow wave, which can resonate where no true wave does.
        Left in, its rounding would grow from each order of a series to the next. Adds `factor` times
        the change to `removed`."""
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        cdef const double* around = self.unroll(x)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(HALF_FILTER, 0, -1):
                weight = splat(FILTER_WEIGHTS[m])
                low = low + weight * (load(around + j + m) + load(around + j - m))
                high = high + weight * (load(around + j + 4 + m) + load(around + j + 4 - m))
            store(x + j, low + splat(FILTER_WEIGHTS[0]) * load(around + j))
            store(x + j + 4, high + splat(FILTER_WEIGHTS[0]) * load(around + j + 4))
        for j in range(0, self.width, 4):
            store(removed + j, load(removed + j) + splat(factor) * (load(x + j) - load(around + j)))

    cdef double symbol(self, Py_ssize_t harmonic) noexcept nogil:
        """The d for which the stencil maps exp(ikθ) to i·d·exp(ikθ)."""
        cdef int m
        cdef double total = 0
        for m in range(self.half, 0, -1):
            total += 2 * self.weights[m - 1] * self.sine[m * harmonic % self.nodes]
        return total

    cdef double integrate(self, double* out, const double* x) noexcept nogil:
        """out = ∫ from 0 of (x − its mean), which is periodic. Returns the mean."""
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        cdef double cell, total = 0, mean = self.mean(x)
        x = self.unroll(x)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(HALF_WIDE - 1, -1, -1):
                weight = splat(CELL_WEIGHTS[m])
                low = low + weight * (load(x + j - m) + load(x + j + 1 + m))
                high = high + weight * (load(x + j + 4 - m) + load(x + j + 5 + m))
            store(out + j, splat(self.spacing) * (low - splat(mean)))
            store(out + j + 4, splat(self.spacing) * (high - splat(mean)))
        for j in range(self.nodes):
            cell = out[j]
            out[j] = total
            total += cell
        self.wrap(out)
        return mean
