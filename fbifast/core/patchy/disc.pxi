# The central disc: the series on the orbit r = 0, which is the Huang–Rugh polynomial.
#
# Needs numerics/vectors, bvp/tape, bvp/newton, numerics/splines, tables/blending, tables/evaluation, curves,
# orbits, series.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, cos, hypot, pow

cdef enum:
    # A table this many times finer than the coefficients need interpolates even the last one to rounding.
    FULL_OVERSAMPLING = 10


@cython.final
cdef class Disc:
    """The polynomial in r / scale, of which only `orbit.status` is valid unless that is SOLVED.

    Attributes:
        sizes: For each order k and unknown, max |d_k|.
        slacks: For each order, those of the free directions.
    """

    cdef readonly Orbit orbit
    cdef readonly cnp.ndarray sizes, slacks
    # Beside each size, the amplitude of harmonic k.
    cdef cnp.ndarray tops
    cdef double* size
    cdef double* top
    cdef double* slack
    cdef Py_ssize_t unknowns, shown
    cdef int order

    def __init__(self, System system, Frame frame, int order, double scale, row_weights, double accuracy):
        """The table is within `accuracy` out to r = `scale`; if that is zero, within rounding for every r."""
        cdef Py_ssize_t factor = FULL_OVERSAMPLING, nodes = disc_nodes(order)
        cdef Expansion series = Expansion(system, frame, nodes, order, 1, True)
        cdef int status
        self.unknowns, self.shown, self.order = system.unknowns, system.shown, order
        self.sizes, self.tops = new_matrix(order + 1, self.unknowns), new_matrix(order + 1, self.unknowns)
        self.slacks = new_matrix(order + 1, system.directions)
        self.size, self.top, self.slack = data(self.sizes), data(self.tops), data(self.slacks)
        clear(self.size, self.sizes.size)
        clear(self.top, self.tops.size)
        clear(self.slack, self.slacks.size)
        row_weights = as_doubles(row_weights)
        copy(series.operator.weights, data(row_weights), self.unknowns)
        # A second solve for each order clears its rounding, which a costly system does only if that could matter.
        cdef bint refined = accuracy < 1e-12 or series.operator.factor_cost < 2 or system.directions
        # Handing the GIL over and getting it back takes longer than a small disc.
        if series.tape.raw.order_stride * order * order < 100000:
            status = self.expand(series, scale, refined)
        else:
            with nogil:
                status = self.expand(series, scale, refined)
        if status != SOLVED:
            factor = 1
        elif accuracy:
            factor = oversampling(self.size, self.top, self.unknowns, order, nodes, accuracy)
        self.orbit = new_orbit(system.unknowns, factor * nodes, order, 0, scale)
        self.orbit.status, self.orbit.shown, self.orbit.raw.odd = status, self.shown, series.mesh.halved
        if status == SOLVED and self.orbit.table.size < 10000:
            oversample(series, &self.orbit.raw)
        elif status == SOLVED:
            with nogil:
                oversample(series, &self.orbit.raw)

    cdef int expand(self, Expansion series, double scale, bint refined) except -1 nogil:
        """At r = 0 the Jacobian is constant, so the system averaged over θ is the exact one."""
        cdef Py_ssize_t directions = series.system.directions
        cdef int k
        cdef double* term
        series.curve.expand_centre(self.order, scale)
        series.operator.set_rate(series.curve.rates)
        series.tape.kernel.run_forcing(&series.tape.raw, 0)
        series.newton.rows_at(series.newton.x)
        series.tape.kernel.run_jacobian(&series.tape.raw, 0)
        if not series.operator.factor():
            return SINGULAR
        for k in range(1, self.order + 1):
            series.inhomogeneity(k)
            if series.mesh.halved and k % 2 == 0:
                continue
            term, series.operator.harmonics.degree = series.coefficient(k), k
            series.operator.precondition(term, series.newton.residual, True)
            if refined:
                series.operator.correction(series.newton.step, term, series.newton.residual)
                add_correction(term, series.newton.step, self.unknowns, series.width, 4)
            if series.operator.border is not None:
                copy(self.slack + k * directions, series.operator.border.slacks, directions)
            if not self.measure(series, k):
                return NOT_FINITE
            if k < self.order:
                series.finish_order(k)
        return SOLVED

    cdef bint measure(self, Expansion series, int k) noexcept nogil:
        cdef Py_ssize_t i, j, width = series.width, nodes = series.mesh.nodes
        cdef const double* term = series.coefficient(k)
        cdef double* cosine = series.curve.work
        cdef double* sine = cosine + width
        cdef unsigned int angle
        for j in range(width):
            angle = <unsigned int>(k * j) % <unsigned int>series.mesh.turn
            cosine[j], sine[j] = series.mesh.cosine[angle] * (j < nodes), series.mesh.sine[angle] * (j < nodes)
        for i in range(k * self.unknowns, (k + 1) * self.unknowns):
            self.size[i] = largest(term, width)
            if not self.size[i] < 1e250:
                return False
            self.top[i] = 2 * hypot(dot(term, cosine, width), dot(term, sine, width)) / nodes
            term += width
        return True

    def reach(self, double last_term):
        """The τ at which some unknown's last two terms reach `last_term` times the largest of its earlier ones."""
        cdef Py_ssize_t i, k, top = self.order - 1, unknowns = self.unknowns
        cdef double last, own, reach = INFINITY
        cdef double[MOST_TERMS] needed
        for k in range(1, top):
            needed[k] = INFINITY
        for i in range(self.shown):
            own, last = 0, max(self.size[top * unknowns + i], self.size[(top + 1) * unknowns + i])
            for k in range(1, top if last > 0 else 0):
                if last_term * self.size[k * unknowns + i] >= needed[k] * last:
                    # This unknown reaches at least as far as an earlier one, which saves the roots.
                    own = 0
                    break
                own = max(own, pow(last_term * self.size[k * unknowns + i] / last, 1 / (top + 0.5 - k)))
            if 0 < own < reach:
                reach = own
                for k in range(1, top):
                    needed[k] = pow(reach, top + 0.5 - k)
        return reach

    def harmonics(self, double tau):
        """For each k, the largest amplitude of harmonic k in term k at τ, relative to its unknown's largest term."""
        cdef Py_ssize_t i, k
        cdef double own
        cdef double[MOST_TERMS] powers, tops
        for k in range(self.order + 1):
            powers[k], tops[k] = powers[k - 1] * tau if k else 1, 0
        for i in range(self.shown):
            own = 1e-300
            for k in range(1, self.order + 1):
                own = max(own, powers[k] * self.size[k * self.unknowns + i])
            for k in range(1, self.order + 1):
                tops[k] = max(tops[k], powers[k] * self.top[k * self.unknowns + i] / own)
        return [tops[k] for k in range(self.order + 1)]


cdef int oversampling(
    const double* sizes, const double* tops, Py_ssize_t unknowns, int order, Py_ssize_t nodes, double accuracy
) noexcept nogil:
    """The least factor at which splines interpolate the series to `accuracy`, out to τ = 1."""
    cdef Py_ssize_t i
    cdef int k, factor
    cdef double top
    # The most that any order has of each harmonic.
    cdef double[MOST_TERMS] relative
    for k in range(order + 1):
        relative[k] = 0
    for i in range(unknowns):
        top = 1e-300
        for k in range(1, order + 1):
            # Compared with the terms so far, since the patch may turn out narrower than τ = 1.
            top = max(top, sizes[k * unknowns + i])
            relative[k] = max(relative[k], tops[k * unknowns + i] / top)
            relative[max(k - 2, 0)] = max(relative[max(k - 2, 0)], sizes[k * unknowns + i] / top)
    for factor in range(2, FULL_OVERSAMPLING):
        top = 0
        for k in range(1, order + 1):
            top += 2 * relative[k] * whole_power(k / <double>(factor * nodes - k), TAPS)
        if top < accuracy:
            return factor
    return FULL_OVERSAMPLING


cdef const double* cardinal_spline(Mesh mesh, Py_ssize_t fine) except NULL nogil:
    """The coefficients, on `fine` nodes and at −fine..fine, of the spline through the trigonometric polynomial that
    is one at the mesh's first node and zero at its others."""
    cdef double* cardinal = mesh.memory.doubles(3 * fine + 1) + fine
    cdef double* cosine = cardinal + fine + 1
    cdef Py_ssize_t j, k, angle
    cdef double gain
    for j in range(fine // 4 + 1):
        cosine[j] = cosine[(fine - j) % fine] = cos(j * (TWO_PI / fine))
        cosine[fine // 2 - j] = cosine[fine // 2 + j] = -cosine[j]
    for k in range(mesh.turn // 2):
        if mesh.halved and k % 2 == 0:
            continue
        gain, angle = BASIS[0][LEAD], 0
        for j in range(1, LEAD + 1):
            gain += 2 * BASIS[0][LEAD + j] * cosine[<unsigned int>(j * k) % <unsigned int>fine]
        gain = (2 if k else 1) / (gain * mesh.nodes)
        for j in range(fine // 2 + 1):
            cardinal[j] += gain * cosine[angle]
            angle += k
            angle -= fine if angle >= fine else 0
    for j in range(fine // 2 + 1):
        cardinal[-j] = cardinal[fine - j] = cardinal[j - fine] = cardinal[j]
    return cardinal


cdef int oversample(Expansion series, Table* fine) except -1 nogil:
    """Fill a finer table by trigonometric interpolation, which is exact for the disc's coefficients."""
    cdef Table coarse = fine[0]
    cdef Py_ssize_t j, m, c, block, depth, nodes = series.mesh.nodes, pitch = fine.columns
    cdef Py_ssize_t factor = fine.nodes // series.mesh.turn
    cdef const double* cardinal = cardinal_spline(series.mesh, fine.nodes)
    cdef const double* weights
    cdef double* out
    cdef v4 source, s0, s1, s2, s3
    coarse.nodes, coarse.rows = nodes, series.mesh.memory.blank((nodes + TAPS) * pitch)
    series.tabulate(&coarse, fine.order)
    for block in range((pitch + COLUMN_BLOCK - 1) // COLUMN_BLOCK):
        depth = 0 if series.mesh.halved and in_even_order(block, series.unknowns) else nodes
        for j in range(0, factor * nodes, 4):
            for c in range(block * COLUMN_BLOCK, min((block + 1) * COLUMN_BLOCK, pitch), 4):
                s0 = s1 = s2 = s3 = splat(0)
                for m in range(depth):
                    source, weights = load(coarse.rows + (LEAD + m) * pitch + c), cardinal + j - factor * m
                    s0, s1 = s0 + splat(weights[0]) * source, s1 + splat(weights[1]) * source
                    s2, s3 = s2 + splat(weights[2]) * source, s3 + splat(weights[3]) * source
                out = fine.rows + (LEAD + j) * pitch + c
                store(out, s0)
                store(out + pitch, s1)
                store(out + 2 * pitch, s2)
                store(out + 3 * pitch, s3)
        series.mesh.memory.spend(2.0 * fine.nodes * nodes * COLUMN_BLOCK)
    for j in range(factor * nodes):
        fine.rows[(LEAD + j) * pitch], fine.rows[(LEAD + j) * pitch + 1] = 0, series.curve.v[0]
    repeat_rows(fine, series.mesh.halved)
    return 0


cpdef Py_ssize_t disc_nodes(int order) noexcept:
    """Coefficient k has harmonics up to k, which this mesh differentiates exactly."""
    return round_up(2 * order + 2, 8)
