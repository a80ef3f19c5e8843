# The periodic solver on its own: z' = f(t, z), with the time in the kernel's first exogenous slot.
#
# Needs numerics/vectors, numerics/stencils, bvp/tape, bvp/newton, numerics/splines, tables/evaluation,
# patchy/orbits, patchy/checks.

cimport cython
cimport numpy as cnp


@cython.final
cdef class PeriodicSolver:
    """Solves on one mesh. The result is an orbit of order 0, whose curve columns are unused."""

    cdef Mesh mesh
    cdef Tape tape
    cdef Newton newton
    cdef double period
    cdef double* rate

    def __init__(self, System system, double period, Py_ssize_t nodes, int iteration_limit):
        if nodes < 8 or nodes % 8:
            raise ValueError("the nodes must be a multiple of eight")
        self.mesh, self.tape, self.period = Mesh(Workspace(), nodes, False), Tape(system, nodes, 0), period
        self.newton = Newton(self.mesh, self.tape, iteration_limit)
        self.rate = self.mesh.memory.doubles(nodes)
        fill(self.rate, TWO_PI / period, nodes)
        self.newton.operator.set_rate(self.rate)

    cdef void set_times(self, double shift) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* times = self.tape.row(self.tape.kernel.w, 0)
        for j in range(self.mesh.nodes):
            times[j] = (j + shift) * self.period / self.mesh.nodes
        self.tape.kernel.run_field(&self.tape.raw, 0)
        self.tape.kernel.run_forcing(&self.tape.raw, 0)

    cdef int run(self, Orbit orbit, double accuracy, double least_damping) except -1 nogil:
        cdef Py_ssize_t i, j, nodes = self.mesh.nodes
        cdef Weights weights
        cdef double* columns = self.mesh.memory.doubles(orbit.raw.columns)
        cdef double* x = self.newton.x
        self.set_times(0)
        cdef int status = self.newton.solve(accuracy, least_damping)
        orbit.newton_steps = self.newton.steps
        if status != SOLVED:
            return status
        orbit.record_sizes(self.newton)
        clear(orbit.raw.rows, (nodes + TAPS - 1) * orbit.raw.columns)
        set_columns(&orbit.raw, CURVE_COLUMNS, x, orbit.unknowns, nodes)
        fit_spline(&orbit.raw)

        set_weights(&weights, SHIFTS[0])
        for j in range(nodes):
            interpolate(columns, &orbit.raw, j, weights.value, orbit.raw.columns)
            for i in range(orbit.unknowns):
                x[i * nodes + j] = columns[CURVE_COLUMNS + i]
        self.set_times(SHIFTS[0])
        if not self.newton.evaluate_finely(x, self.rate):
            return NOT_FINITE
        status = self.newton.error_from_residual(x, SHIFTS[0], 0.1)
        for i in range(orbit.unknowns):
            orbit.measure(ANGULAR)[i] = largest(self.newton.step + i * nodes, nodes)
        return status

    def solve(self, guess, double accuracy, double least_damping):
        """Newton's method from `guess`, of shape (unknowns, nodes)."""
        cdef cnp.ndarray start = as_doubles(guess)
        cdef Orbit orbit = new_orbit(self.tape.system.unknowns, self.mesh.nodes, 0, 0, 1)
        if start.size != self.newton.operator.length:
            raise ValueError("the guess does not fit the mesh")
        copy(self.newton.x, data(start), self.newton.operator.length)
        with nogil:
            orbit.status = self.run(orbit, accuracy, least_damping)
        return orbit
