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


cdef struct Stencil:
    # Σ weights[m]·(x[j + m] ± x[j − m]) over m = 1..half, and weights[0]·x[j] if the sign is plus.
    double* weights
    int half
    # The factor by which x repeats after the mesh's last node.
    double flip


@cython.final
cdef class Mesh:
    """`turn` equal steps round the circle, of which the first `nodes` are held.

    That is all of them, unless the mesh is `halved`: then the unknowns change sign after half a turn, and
    `flip` is −1. A function on the mesh is `width` numbers: its nodal values, and as many of the following ones
    as fill the last vector. An `exact` mesh has an even number of nodes, P = 1, and a Q that spans all the
    nodes, which differentiates trigonometric polynomials without error.
    """

    cdef Workspace memory
    cdef Py_ssize_t turn, nodes, width
    cdef int half
    cdef bint exact, halved, has_sawtooth
    cdef double spacing, flip
    # Over the whole turn, and at least `width` long.
    cdef double* cosine
    cdef double* sine
    # The cosine of about the highest harmonic that the stencil differentiates well.
    cdef double* ripple
    cdef double* differences
    cdef double* unrolled
    cdef double averages[HALF_COMPACT + 1]
    cdef Stencil explicit, fine, fine_for_curves, low_pass

    def __init__(self, Workspace memory, Py_ssize_t turn, bint exact, bint halved=False):
        cdef Py_ssize_t j, halo = round_up(max(turn // 2 if exact else 0, HALF_FINE), 8)
        cdef double[HALF_FINE + 1] weights
        self.memory, self.exact, self.halved, self.flip = memory, exact, halved, -1 if halved else 1
        self.turn, self.nodes, self.spacing = turn, turn // 2 if halved else turn, TWO_PI / turn
        self.width, self.half = round_up(self.nodes, 8), turn // 2 - 1 if exact else HALF_COMPACT
        self.has_sawtooth = self.nodes % 2 == halved
        self.cosine, self.sine = memory.doubles(turn + 8), memory.doubles(turn + 8)
        self.differences, self.ripple = memory.doubles(self.half + 1), memory.doubles(self.width)
        self.unrolled = memory.doubles(self.width + 2 * halo) + halo
        for j in range(turn + 8):
            if j >= turn:
                self.cosine[j], self.sine[j] = self.cosine[j - turn], self.sine[j - turn]
            elif 2 * j > turn:
                self.cosine[j], self.sine[j] = self.cosine[turn - j], -self.sine[turn - j]
            elif 4 * j > turn and turn % 2 == 0:
                self.cosine[j], self.sine[j] = -self.cosine[turn // 2 - j], self.sine[turn // 2 - j]
            else:
                self.cosine[j], self.sine[j] = cos(j * self.spacing), sin(j * self.spacing)
        for j in range(self.width):
            self.ripple[j] = self.cosine[<unsigned int>((3 * turn // 8 | halved) * j) % <unsigned int>turn]
        if exact:
            self.averages[0] = 1
            for j in range(1, self.half + 1):
                self.differences[j] = (0.5 if j & 1 else -0.5) / tan(j * self.spacing / 2)
            self.fit(&self.explicit, self.differences, self.half, -1, self.flip)
            return
        compact_weights(self.averages, self.differences, self.spacing)
        explicit_weights(weights, HALF_EXPLICIT, self.spacing)
        self.fit(&self.explicit, weights, HALF_EXPLICIT, -1, self.flip)
        explicit_weights(weights, HALF_FINE, self.spacing)
        self.fit(&self.fine, weights, HALF_FINE, -1, self.flip)
        self.fit(&self.fine_for_curves, weights, HALF_FINE, -1, 1)
        self.fit(&self.low_pass, FILTER_WEIGHTS, HALF_FILTER, 1, self.flip)

    cdef int fit(self, Stencil* stencil, const double* weights, int half, double sign, double flip) except -1:
        """Add up the taps that fall on one node, which on a coarse mesh are most of them."""
        cdef int m, place = 0, nodes = self.nodes
        cdef double factor = 1
        stencil.half, stencil.flip = min(half, nodes // 2), flip
        stencil.weights = self.memory.doubles(stencil.half + 1)
        stencil.weights[0] = weights[0] if sign > 0 else 0
        for m in range(1, half + 1):
            place += 1
            if place == nodes:
                place, factor = 0, factor * flip
                stencil.weights[0] += (1 + sign) * factor * weights[m]
            elif 2 * place <= nodes:
                stencil.weights[place] += factor * weights[m]
            else:
                stencil.weights[nodes - place] += sign * flip * factor * weights[m]
        return 0

    cdef inline void wrap(self, double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.nodes, self.width):
            x[j] = self.flip * x[j - self.nodes]

    cdef inline double mean(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j, whole = self.nodes & ~3
        cdef v4 lanes = splat(0)
        for j in range(0, whole, 4):
            lanes = lanes + load(x + j)
        cdef double total = lane_sum(lanes)
        for j in range(whole, self.nodes):
            total += x[j]
        return total / self.nodes

    cdef inline double* unroll(self, const double* x, Py_ssize_t halo, double flip) noexcept nogil:
        """x continued for `halo` nodes past both ends."""
        cdef Py_ssize_t j, nodes = self.nodes, width = self.width
        cdef double* out = self.unrolled
        for j in range(0, width, 4):
            store(out + j, load(x + j))
        for j in range(0, halo, 4):
            store(out + width + j, splat(flip) * load(out + width - nodes + j))
            store(out - 4 - j, splat(flip) * load(out + nodes - 4 - j))
        return out

    cdef inline void apply_odd(self, double* out, const double* x, const double* weights, int half,
                               double flip) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        x = self.unroll(x, half, flip)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(half, 0, -1):
                weight = splat(weights[m])
                low = low + weight * (load(x + j + m) - load(x + j - m))
                high = high + weight * (load(x + j + 4 + m) - load(x + j + 4 - m))
            store_both(out + j, low, high)

    cdef inline void apply_even(self, double* out, const double* x, const double* weights, int half) noexcept nogil:
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        x = self.unroll(x, half, self.flip)
        for j in range(0, self.width, 8):
            low, high = splat(0), splat(0)
            for m in range(half, 0, -1):
                weight = splat(weights[m])
                low = low + weight * (load(x + j + m) + load(x + j - m))
                high = high + weight * (load(x + j + 4 + m) + load(x + j + 4 - m))
            store_both(out + j, low + splat(weights[0]) * load(x + j), high + splat(weights[0]) * load(x + j + 4))

    cdef void apply(self, double* out, const double* x, const Stencil* derivative) noexcept nogil:
        self.apply_odd(out, x, derivative.weights, derivative.half, derivative.flip)

    cdef void average(self, double* x) noexcept nogil:
        """x = P·x."""
        if not self.exact:
            self.apply_even(x, x, self.averages, HALF_COMPACT)

    cdef void difference(self, double* out, const double* x) noexcept nogil:
        """out = Q·x."""
        if self.exact:
            self.differentiate(out, x)
        else:
            self.apply_odd(out, x, self.differences, HALF_COMPACT, self.flip)

    cdef inline void differentiate(self, double* out, const double* x) noexcept nogil:
        self.apply(out, x, &self.explicit)

    cdef inline void differentiate_finely(self, double* out, const double* x) noexcept nogil:
        self.apply(out, x, &self.fine)

    cdef void remove_sawtooth(self, double* x, double* removed, double factor) noexcept nogil:
        """Central differences take a sawtooth for a constant, which can resonate where no true wave does.
        Left in, its rounding would grow from each order of a series to the next. Adds `factor` times the
        change to `removed`."""
        cdef Py_ssize_t j
        self.apply_even(x, x, self.low_pass.weights, self.low_pass.half)
        for j in range(0, self.width, 4):
            store(removed + j, load(removed + j) + splat(factor) * (load(x + j) - load(self.unrolled + j)))

    cdef double sawtooth(self, const double* x) noexcept nogil:
        """The amplitude of (−1)^j in x; zero on a mesh that has no such mode."""
        cdef Py_ssize_t j
        cdef double total = 0
        if not self.has_sawtooth:
            return 0
        for j in range(0, self.nodes - 1, 2):
            total += x[j] - x[j + 1]
        return (total + x[self.nodes - 1] * (self.nodes & 1)) / self.nodes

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
            angle -= self.turn if angle >= self.turn else 0
            q += 2 * self.differences[m] * self.sine[angle]
            if not self.exact:
                p += 2 * self.averages[m] * self.cosine[angle]
        return p, q

    cdef double integrate(self, double* out, const double* x) noexcept nogil:
        """out = ∫ from 0 of (x − its mean), which is periodic. Returns the mean. On a halved mesh, x is one
        that repeats with no change of sign, as a curve does."""
        cdef Py_ssize_t j, m
        cdef v4 low, high, weight
        cdef double cell, total = 0, mean = self.mean(x)
        x = self.unroll(x, HALF_CELL, 1)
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
        for j in range(self.nodes, self.width):
            out[j] = out[j - self.nodes]
        return mean
