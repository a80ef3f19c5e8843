# The linearised periodic problem E·Ω·x' − J·x = b, solved directly or by GMRES.
#
# Its discrete form is L·x = P·b/Ω with L = Q − P·J/Ω. In algebraic rows P is one and Q is zero.
#
# Needs numerics/vectors, numerics/stencils, tape, folded, harmonic.

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

cdef enum:
    RESTART = 30


@cython.final
cdef class Operator:
    """L at the Jacobian now on the tape, and a factorisation K ≈ L that may be older.

    Vectors hold one mesh function per unknown. Their size is measured against `goal`, the error allowed in
    each unknown, so that nothing depends on units.
    """

    cdef System system
    cdef Mesh mesh
    cdef Folded folded
    cdef Harmonics harmonics
    cdef Py_ssize_t length
    cdef const double* jacobian
    # 1/Ω
    cdef double* pace
    cdef double* scratch
    cdef double* weights
    cdef double* goal
    cdef double* defect
    cdef double* basis
    cdef double* units
    # ‖1 − K⁻¹L‖ of a direct factorisation: zero when fresh, and infinite until measured.
    cdef double staleness
    cdef int iteration_limit
    cdef bint exhausted

    def __init__(self, Mesh mesh, Tape tape, int iteration_limit):
        """With no iterations allowed the solves are direct."""
        cdef Workspace memory = mesh.memory
        self.system, self.mesh, self.iteration_limit = tape.system, mesh, iteration_limit
        self.length, self.jacobian = self.system.unknowns * mesh.width, tape.row(tape.kernel.jacobian, 0)
        self.pace, self.scratch = memory.doubles(mesh.width), memory.doubles(mesh.width)
        self.defect = memory.doubles(self.length)
        self.weights, self.goal = memory.doubles(self.system.unknowns), memory.doubles(self.system.unknowns)
        if iteration_limit:
            self.harmonics = Harmonics(self.system, mesh)
            self.basis = memory.doubles((min(RESTART, iteration_limit) + 1) * self.length)
            self.units = memory.doubles(self.system.unknowns)
        else:
            self.folded = Folded(self.system, mesh)

    cdef int factor(self) except -1 nogil:
        """Returns 0 on failure; `exhausted` then tells whether a direct solve might succeed."""
        self.staleness = 0
        if not self.iteration_limit:
            return self.folded.factor(self.pace, self.jacobian, self.weights)
        self.exhausted = not self.harmonics.factor(self.pace, self.jacobian, self.weights)
        return not self.exhausted

    cdef int precondition(self, double* x, const double* b) except -1 nogil:
        if self.iteration_limit:
            self.harmonics.solve(x, b, self.weights)
            return self.mesh.memory.spend(self.length * (100 + 10 * self.harmonics.pitch + self.harmonics.fourier.cost))
        self.folded.solve(x, b, self.weights)
        return self.mesh.memory.spend(4.0 * self.length * self.folded.band.pitch)

    cdef void set_rate(self, const double* rate) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(0, self.mesh.width, 4):
            store(self.pace + j, splat(1) / load(rate + j))

    cdef inline void discretise_row(self, double* out, const double* b, const double* x, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j, width = self.mesh.width
        for j in range(0, width, 4):
            store(out + j, load(b + j) * load(self.pace + j))
        if i < self.system.states:
            self.mesh.average(out)
            if x != NULL:
                self.mesh.difference(self.scratch, x + i * width)
                add_scaled(out, -1, self.scratch, width)

    cdef void discretise(self, double* out, const double* b, const double* x) noexcept nogil:
        """out = P·b/Ω − Q·x, the discrete form of b − E·Ω·x'. A null x stands for zero."""
        cdef Py_ssize_t i, width = self.mesh.width
        for i in range(self.system.unknowns):
            self.discretise_row(out + i * width, b + i * width, x, i)

    cdef void apply_negated(self, double* out, const double* x) noexcept nogil:
        """out = −L·x."""
        cdef Py_ssize_t i, j, e, width = self.mesh.width
        cdef const double* a
        cdef const double* b
        cdef double* row
        cdef v4 low, high
        for i in range(self.system.unknowns):
            row = out + i * width
            for j in range(0, width, 8):
                low, high = splat(0), splat(0)
                for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                    a, b = self.jacobian + e * width + j, x + self.system.columns[e] * width + j
                    low, high = low + load(a) * load(b), high + load(a + 4) * load(b + 4)
                store(row + j, low)
                store(row + j + 4, high)
            self.discretise_row(row, row, x, i)

    cdef double norm(self, const double* x) noexcept nogil:
        """The largest ratio of an unknown to its goal. Unknowns that have no goal yet do not count."""
        cdef Py_ssize_t i
        cdef double size, worst = 0
        for i in range(self.system.unknowns):
            size = largest(x + i * self.mesh.width, self.mesh.width)
            if size == INFINITY:
                return INFINITY
            if self.goal[i] > 0 and size > worst * self.goal[i]:
                worst = size / self.goal[i]
        return worst

    cdef int correction(self, double* out, const double* x, const double* b) except -1 nogil:
        """out = K⁻¹(b − L x)."""
        self.apply_negated(out, x)
        add_scaled(out, 1, b, self.length)
        return self.precondition(out, out)

    cdef int solve(self, double* x, const double* b, double relative) except -1 nogil:
        """Solve L·x = b to within the goal, or to a `relative` error if that is larger. Returns 0 on failure."""
        cdef double size, step
        self.precondition(x, b)
        if self.iteration_limit:
            return self.gmres(x, b, relative)
        if self.staleness == 0:
            return 1
        size = self.norm(x)
        if size == 0 or self.staleness * size <= max(1, relative * size):
            return 1
        self.correction(self.defect, x, b)
        add_scaled(x, 1, self.defect, self.length)
        step = self.norm(self.defect)
        self.staleness = 2 * step / size
        if self.staleness * step <= max(1, relative * size):
            return 1
        if not self.factor():
            return 0
        self.precondition(x, b)
        return 1

    cdef void convert(self, double* out, const double* x, bint to_goals) noexcept nogil:
        cdef Py_ssize_t i, width = self.mesh.width
        for i in range(self.system.unknowns):
            rescale(out + i * width, 1 / self.units[i] if to_goals else self.units[i], x + i * width, width)

    cdef int gmres(self, double* x, const double* b, double relative) except -1 nogil:
        """Improve x = K⁻¹b by restarted GMRES on K⁻¹L, in units of each unknown's goal."""
        cdef Py_ssize_t i
        cdef int taken, left = self.iteration_limit
        cdef double size, target
        for i in range(self.system.unknowns):
            size = largest(x + i * self.mesh.width, self.mesh.width)
            self.units[i] = max(self.goal[i], 1e-15 * size, 1e-280)
        self.convert(self.basis, x, True)
        size = sqrt(dot(self.basis, self.basis, self.length))
        if not size < INFINITY:
            return 0
        # Even a vector far below its goal gets a few digits: its size steers the next step.
        target = min(max(0.3 * sqrt(<double>self.mesh.width), relative * size), 0.03 * size)
        while left > 0:
            self.correction(self.basis, x, b)
            self.convert(self.basis, self.basis, True)
            taken = self.gmres_cycle(x, min(left, RESTART), target)
            if taken == 0:
                return 1
            left -= taken
        self.exhausted = True
        return 0

    cdef int gmres_cycle(self, double* x, int steps, double target) except -1 nogil:
        """Add the best Krylov correction to x. Returns 0 on convergence, and otherwise the steps spent."""
        cdef double[RESTART][RESTART + 1] triangle
        cdef double[RESTART + 1] residual, cosines, sines
        cdef double* column
        cdef double* newest = self.basis
        cdef Py_ssize_t length = self.length
        cdef int i, j, k = 0
        cdef double radius, size = sqrt(dot(newest, newest, length))
        residual[0] = size
        while k < steps and fabs(residual[k]) > target:
            rescale(newest, 1 / size, newest, length)
            self.convert(self.defect, newest, False)
            newest += length
            self.apply_negated(newest, self.defect)
            self.precondition(newest, newest)
            self.convert(newest, newest, True)
            column = triangle[k]
            for i in range(k + 1):
                column[i] = dot(newest, self.basis + i * length, length)
                add_scaled(newest, -column[i], self.basis + i * length, length)
            size = sqrt(dot(newest, newest, length))
            for i in range(k):
                column[i], column[i + 1] = (
                    cosines[i] * column[i] + sines[i] * column[i + 1],
                    cosines[i] * column[i + 1] - sines[i] * column[i],
                )
            radius = hypot(column[k], size)
            cosines[k], sines[k], column[k] = column[k] / radius, size / radius, radius
            residual[k + 1] = -sines[k] * residual[k]
            residual[k] *= cosines[k]
            k += 1
        clear(self.defect, length)
        for i in range(k - 1, -1, -1):
            for j in range(i + 1, k):
                residual[i] -= triangle[j][i] * residual[j]
            residual[i] /= triangle[i][i]
            add_scaled(self.defect, -residual[i], self.basis + i * length, length)
        self.convert(self.defect, self.defect, False)
        add_scaled(x, 1, self.defect, length)
        return 0 if fabs(residual[k]) <= target else steps
