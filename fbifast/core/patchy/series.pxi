# The radial Taylor coefficients d_1, d_2, … on one curve, order by order.
#
# Needs numerics/vectors, numerics/stencils, bvp/tape, bvp/linear, bvp/newton, numerics/splines, tables/blending,
# tables/evaluation, curves, orbits.

cimport cython
from libc.math cimport INFINITY

cdef enum:
    # Up to this order, rounding in the sawtooth mode has too few orders to grow.
    LOW_ORDER = 4


@cython.final
cdef class Expansion:
    """The workspace of one mesh, up to one order. d_0 is Newton's `x`; the other coefficients are on the tape."""

    cdef System system
    cdef Mesh mesh
    cdef Tape tape
    cdef Curve curve
    cdef Newton newton
    cdef Operator operator
    cdef Py_ssize_t unknowns, width, length
    cdef double* slopes
    # What filtering has changed in the series at τ = reach.
    cdef double* filtered

    def __init__(self, System system, Frame frame, Py_ssize_t nodes, int order, int iteration_limit, bint exact):
        cdef Workspace memory = Workspace()
        if nodes < 8 or not 0 < order < MOST_TERMS - 2:
            raise ValueError("too few nodes, or an order out of range")
        self.system, self.mesh, self.tape = system, Mesh(memory, nodes, exact), Tape(system, nodes, order + 1)
        self.curve = Curve(frame, self.mesh, self.tape)
        self.newton = Newton(self.mesh, self.tape, iteration_limit)
        self.operator = self.newton.operator
        self.unknowns, self.width, self.length = system.unknowns, self.mesh.width, self.operator.length
        self.slopes = memory.doubles(1 if frame.linear else order * self.length)
        self.filtered = memory.doubles(self.length)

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

    cdef double term_size(self, Orbit orbit, int k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size, worst = 0
        for i in range(self.unknowns):
            size = largest(self.coefficient(k) + i * self.width, self.width)
            if size == INFINITY:
                return INFINITY
            if orbit.varies(i):
                worst = max(worst, size / orbit.measure(SCALE)[i])
        return worst

    cdef int solve_orders(self, Orbit orbit, double negligible, double reach) except -1 nogil:
        """All orders with one operator. Lowers the orbit's order after three negligible terms in a row."""
        cdef Py_ssize_t i, width = self.width
        cdef int k
        cdef double power = 1
        cdef double* sizes = orbit.term_sizes
        clear(self.filtered, self.length)
        for k in range(1, orbit.order + 1):
            self.curve.expand(k)
            self.inhomogeneity(k)
            if not self.operator.solve(self.coefficient(k), self.newton.residual, 1e-14):
                return self.newton.failure()
            power *= reach
            for i in range(self.unknowns if orbit.order > LOW_ORDER else 0):
                self.mesh.remove_sawtooth(self.coefficient(k) + i * width, self.filtered + i * width, power)
            sizes[k] = self.term_size(orbit, k)
            if sizes[k] == INFINITY:
                return NOT_FINITE
            if k > 3 and max(sizes[k], sizes[k - 1], sizes[k - 2]) < negligible:
                orbit.order = k
            if k == orbit.order:
                break
            self.tape.kernel.run_plant(&self.tape.raw, k)
            self.mesh.memory.spend(4.0 * k * self.tape.raw.order_stride)
        return SOLVED

    cdef void tabulate(self, Table* table, int order) noexcept nogil:
        """Write the nodal values of r, v and d_0..d_order."""
        cdef Py_ssize_t j, k, n = self.unknowns
        table.order, table.columns = order, table_columns(n, order)
        for j in range(1, table.nodes + TAPS):
            store(table.rows + j * table.columns - 4, splat(0))
        set_columns(table, 0, self.curve.r, CURVE_COLUMNS, self.width)
        for k in range(order + 1):
            set_columns(table, CURVE_COLUMNS + k * n, self.coefficient(k), n, self.width)
