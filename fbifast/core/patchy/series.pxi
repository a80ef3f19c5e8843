# The radial Taylor coefficients d_1, d_2, … on one curve, order by order.
#
# Needs numerics/vectors, numerics/stencils, bvp/tape, bvp/linear, bvp/newton, numerics/splines, tables/blending,
# tables/evaluation, curves, orbits, means.

cimport cython
from libc.math cimport INFINITY

cdef enum:
    # Up to this order, rounding in the sawtooth mode has too few orders to grow.
    LOW_ORDER = 4


cpdef bint is_halved(System system, Py_ssize_t nodes) noexcept:
    """Whether half of a mesh will do."""
    return system.odd and nodes % 2 == 0


@cython.final
cdef class Expansion:
    """The workspace of one mesh, up to one order. d_0 is Newton's `x`; the other coefficients are on the tape."""

    cdef System system
    cdef Mesh mesh
    cdef Tape tape
    cdef Curve curve
    cdef Newton newton
    cdef Operator operator
    # None unless free directions have means that the curves of the series distort.
    cdef Means means
    cdef RadialSeries terms
    cdef Py_ssize_t unknowns, width, length
    cdef double* slopes
    # What filtering has changed in the series at τ = reach.
    cdef double* filtered

    def __init__(self, System system, Frame frame, Py_ssize_t nodes, int order, int iteration_limit, bint exact):
        cdef Workspace memory = Workspace()
        if nodes < 8 or not 0 < order < MOST_TERMS - 2:
            raise ValueError("too few nodes, or an order out of range")
        self.system, self.mesh = system, Mesh(memory, nodes, exact, is_halved(system, nodes))
        self.tape = Tape(system, self.mesh.nodes, order + 1, False)
        self.curve = Curve(frame, self.mesh, self.tape)
        self.newton = Newton(self.mesh, self.tape, iteration_limit)
        self.operator = self.newton.operator
        self.unknowns, self.width, self.length = system.unknowns, self.mesh.width, self.operator.length
        self.slopes = memory.blank(1 if frame.linear else order * self.length)
        self.filtered = memory.doubles(self.length)
        self.terms = RadialSeries(
            self.curve.r, self.curve.v, self.newton.x, self.tape.row(self.tape.kernel.x, 0), self.tape.raw.order_stride,
            self.unknowns, self.width, 0, False
        )
        if system.directions and not (frame.linear or self.mesh.halved):
            self.means = Means(self.operator.border, self.curve, order)

    cdef inline double* coefficient(self, int k) noexcept nogil:
        return self.tape.row(self.tape.kernel.x, k) if k else self.newton.x

    cdef void subtract_transport(self, double* out, int k) noexcept nogil:
        """out −= Σ Ω_j·d'_(k−j) + Σ m·d_m·G_(k−m+1). The second sum is the term that the paper leaves out."""
        cdef Py_ssize_t i, j, m, at, width = self.width, length = self.length
        cdef Py_ssize_t next_order = self.tape.raw.order_stride
        cdef const double* rates = self.curve.rates + k * width
        cdef const double* drifts = self.curve.drifts + (k + 1) * width
        cdef const double* terms = self.tape.row(self.tape.kernel.x, 0)
        cdef double* slopes = self.slopes
        cdef v4 turning, drift, order
        for i in range(self.system.states):
            self.mesh.differentiate(slopes + (k - 1) * length + i * width, self.coefficient(k - 1) + i * width)
            for j in range(0, width, 4):
                at = i * width + j
                turning, drift, order = load(rates + j) * load(slopes + at), splat(0), splat(0)
                for m in range(1, k):
                    order = order + splat(1)
                    turning = turning + load(rates - m * width + j) * load(slopes + m * length + at)
                    drift = drift + order * load(drifts - m * width + j) * load(terms + m * next_order + at)
                store(out + at, load(out + at) - turning - drift)

    cdef void inhomogeneity(self, int k) noexcept nogil:
        """Put in Newton's `residual` all of the equation of order k that does not involve d_k."""
        cdef double* rows = self.tape.row(self.tape.kernel.rows, k)
        self.tape.kernel.run_forcing(&self.tape.raw, k)
        clear(self.coefficient(k), self.length)
        self.tape.kernel.run_plant(&self.tape.raw, k)
        if not self.curve.frame.linear:
            self.subtract_transport(rows, k)
        self.operator.discretise(self.newton.residual, rows, NULL)
        self.operator.aim(NULL)
        if self.means is not None:
            self.means.aim(k)

    cdef void finish_order(self, int k) noexcept nogil:
        """Bring what the higher orders need up to date with d_k."""
        if k:
            self.tape.kernel.run_plant(&self.tape.raw, k)
        if self.means is not None:
            self.means.record(k, self.coefficient(k))

    cdef double term_size(self, Orbit orbit, int k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size, worst = 0
        for i in range(self.unknowns):
            size = largest(self.coefficient(k) + i * self.width, self.width)
            if size == INFINITY:
                return INFINITY
            if i < orbit.shown and orbit.varies(i):
                worst = max(worst, size / orbit.measure(SCALE)[i])
        return worst

    cdef int solve_order(self, Orbit orbit, int k, double power) except -1 nogil:
        """d_k, after all the lower ones and with the same operator. `power` is its weight in `filtered`."""
        cdef Py_ssize_t i, width = self.width
        if k == 1:
            clear(self.filtered, self.length)
        self.finish_order(k - 1)
        self.curve.expand(k)
        self.inhomogeneity(k)
        if not self.operator.solve(self.coefficient(k), self.newton.residual, 1e-14):
            return self.newton.failure()
        for i in range(self.unknowns if orbit.order > LOW_ORDER else 0):
            self.mesh.remove_sawtooth(self.coefficient(k) + i * width, self.filtered + i * width, power)
        orbit.term_sizes[k], self.terms.order = self.term_size(orbit, k), k
        self.mesh.memory.spend(4.0 * k * self.tape.raw.order_stride)
        return SOLVED if orbit.term_sizes[k] < INFINITY else NOT_FINITE

    cdef void tabulate(self, Table* table, int order) noexcept nogil:
        """Write the nodal values of r, v and d_0..d_order."""
        cdef Py_ssize_t j, k, n = self.unknowns
        table.order, table.columns = order, table_columns(n, order)
        for j in range(LEAD + 1, LEAD + 1 + self.mesh.nodes):
            store(table.rows + j * table.columns - 4, splat(0))
        set_columns(table, 0, self.curve.r, CURVE_COLUMNS, self.width)
        for k in range(order + 1):
            set_columns(table, CURVE_COLUMNS + k * n, self.coefficient(k), n, self.width)
