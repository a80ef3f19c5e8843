# The periodic mesh in θ, with its finite differences and quadrature.
#
# Needs vectors.

cimport cython
from libc.math cimport cos, sin, tan

cdef enum:
    # Half-widths. The solver's stencil is compact: P·x' = Q·x has order 16 on nine nodes, where an explicit
    # one needs seventeen, errs 10⁴ times more, and makes the band twice as wide.
    HALF_COMPACT = 4
    # Explicit stencils: one for known terms, and a far better one that checks the solver's.
    HALF_EXPLICIT = 16
    HALF_FINE = 32
    HALF_CELL = 16
    HALF_FILTER = 24

cdef double[HALF_CELL] CELL_WEIGHTS
cdef double[HALF_FILTER + 1] FILTER_WEIGHTS


cdef void explicit_weights(double* weights, int half, double spacing) noexcept nogil:
    """The w of x' ≈ Σ w[m]·(x[j + m] − x[j − m]), of order 2·half."""
    cdef int m
    # Rounding in the weights acts like an error in the frequency, which a resonance amplifies.
    cdef long double ratio = -1
    for m in range(1, half + 1):
        ratio = -ratio * (half - m + 1) / (half + m)
        weights[m] = ratio / m / spacing


cdef void compact_weights(double* averages, double* differences, double spacing) noexcept nogil:
    """The Padé scheme: with h the half-width and H the harmonic numbers, P[m] ∝ C(2h, h + m)² and
    Q[m] = 2·P[m]·(H[h + m] − H[h − m]) / spacing."""
    cdef int m, h = HALF_COMPACT
    cdef double binomial = 70, harmonic = 0
    for m in range(h + 1):
        averages[m] = binomial * binomial / 12870
        differences[m] = 2 * averages[m] * harmonic / spacing
        if m < h:
            binomial *= (h - m) / (h + m + 1.0)
            harmonic += 1.0 / (h + m + 1) + 1.0 / (h - m)


cdef int set_cell_weights() except -1:
    """The w of ∫ over one unit cell ≈ Σ w[m]·(x[j − m] + x[j + 1 + m]), from exact integer arithmetic."""
    points = range(1 - HALF_CELL, HALF_CELL + 1)
    common = 1
    for power in range(1, len(points) + 1):
        common *= power
    for m in range(HALF_CELL):
        lagrange, denominator = [1], common
        for point in points:
            if point != m + 1:
                lagrange = [low - point * high for low, high in zip([0] + lagrange, lagrange + [0])]
                denominator *= m + 1 - point
        CELL_WEIGHTS[m] = sum([c * (common // (p + 1)) for p, c in enumerate(lagrange)]) / denominator
    return 0


cdef int set_filter_weights() except -1:
    """A maximally flat low-pass filter. With s = sin²(κ/2) at κ radians per node, its gain is the chance of
    fewer than 22 successes in 24 trials of probability s: 1 − O(κ^44) near zero, and O((π − κ)^6) near π."""
    from math import comb

    total = [0] * (2 * HALF_FILTER + 1)
    for successes in range(22):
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
    the last vector. An `exact` mesh has an even number of nodes, P = 1, and a Q that spans all the nodes, which
    differentiates trigonometric polynomials without error.
    """

    cdef Workspace memory
    cdef Py_ssize_t nodes, width
    cdef int half
    cdef bint exact
    cdef double spacing
    cdef double* cosine
    cdef double* sine
    # The cosine of about the highest harmonic that the stencil differentiates well.
    cdef double* ripple
    cdef double* differences
    cdef double* unrolled
    cdef double averages[HALF_COMPACT + 1]
    cdef double explicit_stencil[HALF_EXPLICIT + 1]
    cdef double fine_stencil[HALF_FINE + 1]

    def __init__(self, Workspace memory, Py_ssize_t nodes, bint exact):
        cdef Py_ssize_t j, halo = round_up(max(nodes // 2 if exact else 0, HALF_FINE), 8)
        self.memory, self.exact = memory, exact
        self.nodes, self.width, self.spacing = nodes, round_up(nodes, 8), TWO_PI / nodes
        self.half = nodes // 2 - 1 if exact else HALF_COMPACT
        self.cosine, self.sine = memory.doubles(self.width), memory.doubles(self.width)
        self.differences = memory.doubles(self.half + 1)
        self.unrolled = memory.doubles(self.width + 2 * halo) + halo
        for j in range(nodes // 2 + 1):
            self.cosine[j], self.sine[j] = cos(j * self.spacing), sin(j * self.spacing)
        for j in range(nodes // 2 + 1, nodes):
            self.cosine[j], self.sine[j] = self.cosine[nodes - j], -self.sine[nodes - j]
        self.ripple = memory.doubles(self.width)
        for j in range(self.width):
            self.ripple[j] = self.cosine[<unsigned int>(3 * nodes // 8 * j) % <unsigned int>nodes]
        self.wrap(self.cosine)
        self.wrap(self.sine)
        if exact:
            self.averages[0] = 1
            for j in range(1, self.half + 1):
                self.differences[j] = (0.5 if j & 1 else -0.5) / tan(j * self.spacing / 2)
        else:
            compact_weights(self.averages, self.differences, self.spacing)
            explicit_weights(self.explicit_stencil, HALF_EXPLICIT, self.spacing)
            explicit_weights(self.fine_stencil, HALF_FINE, self.spacing)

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

    cdef inline double* unroll(self, const double* x, Py_ssize_t halo) noexcept nogil:
        """x continued periodically for `halo` nodes past both ends."""
        cdef Py_ssize_t j, nodes = self.nodes
        cdef double* out = self.unrolled
        for j in range(0, self.width, 4):
            store(out + j, load(x + j))
        for j in range(0, halo, 4):
            store(out + self.width + j, load(out + self.width - nodes + j))
            store(out - 4 - j, load(out + nodes - 4 - j))
        return out

    cdef inline void apply_odd(self, double* out, const double* x, const double* weights, int half) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        x = self.unroll(x, half)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(half, 0, -1):
                weight = splat(weights[m])
                low = low + weight * (load(x + j + m) - load(x + j - m))
                high = high + weight * (load(x + j + 4 + m) - load(x + j + 4 - m))
            store(out + j, low)
            store(out + j + 4, high)

    cdef inline void apply_even(self, double* out, const double* x, const double* weights, int half) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        x = self.unroll(x, half)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(half, 0, -1):
                weight = splat(weights[m])
                low = low + weight * (load(x + j + m) + load(x + j - m))
                high = high + weight * (load(x + j + 4 + m) + load(x + j + 4 - m))
            store(out + j, low + splat(weights[0]) * load(x + j))
            store(out + j + 4, high + splat(weights[0]) * load(x + j + 4))

    cdef void average(self, double* x) noexcept nogil:
        """x = P·x."""
        if not self.exact:
            self.apply_even(x, x, self.averages, HALF_COMPACT)

    cdef void difference(self, double* out, const double* x) noexcept nogil:
        """out = Q·x."""
        if self.exact:
            self.apply_odd(out, x, self.differences, self.half)
        else:
            self.apply_odd(out, x, self.differences, HALF_COMPACT)

    cdef void differentiate(self, double* out, const double* x) noexcept nogil:
        if self.exact:
            self.difference(out, x)
        else:
            self.apply_odd(out, x, self.explicit_stencil, HALF_EXPLICIT)

    cdef void differentiate_finely(self, double* out, const double* x) noexcept nogil:
        self.apply_odd(out, x, self.fine_stencil, HALF_FINE)

    cdef void remove_sawtooth(self, double* x, double* removed, double factor) noexcept nogil:
        """Central differences take a sawtooth for a constant, which can resonate where no true wave does.
        Left in, its rounding would grow from each order of a series to the next. Adds `factor` times the
        change to `removed`."""
        cdef Py_ssize_t j
        self.apply_even(x, x, FILTER_WEIGHTS, HALF_FILTER)
        for j in range(0, self.width, 4):
            store(removed + j, load(removed + j) + splat(factor) * (load(x + j) - load(self.unrolled + j)))

    cdef double sawtooth(self, const double* x) noexcept nogil:
        """The amplitude of (−1)^j in x; zero on an odd mesh, which has no such mode."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(0, 0 if self.nodes & 1 else self.nodes, 2):
            total += x[j] - x[j + 1]
        return total / self.nodes

    cdef inline void add_sawtooth(self, double* x, double amplitude) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(0, self.width, 4):
            store(x + j, load(x + j) + gather(amplitude, -amplitude, amplitude, -amplitude))

    cdef (double, double) symbols(self, Py_ssize_t harmonic) noexcept nogil:
        """The p and q for which P and Q multiply exp(ikθ) by p and i·q."""
        cdef Py_ssize_t m, angle = 0
        cdef double p = self.averages[0], q = 0
        for m in range(1, self.half + 1):
            angle += harmonic
            angle -= self.nodes if angle >= self.nodes else 0
            q += 2 * self.differences[m] * self.sine[angle]
            if not self.exact:
                p += 2 * self.averages[m] * self.cosine[angle]
        return p, q

    cdef double integrate(self, double* out, const double* x) noexcept nogil:
        """out = ∫ from 0 of (x − its mean), which is periodic. Returns the mean."""
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        cdef double cell, total = 0, mean = self.mean(x)
        x = self.unroll(x, HALF_CELL)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(HALF_CELL - 1, -1, -1):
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
