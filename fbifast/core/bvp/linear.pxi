# The linearised periodic problem E·Ω·x' − J·x = b, solved directly or by GMRES.
#
# Its discrete form is L·x = P·b/Ω with L = Q − P·J/Ω. In algebraic rows P is one and Q is zero.
#
# Needs numerics/vectors, numerics/stencils, tape, folded, harmonic, border.

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

cdef enum:
    RESTART = 30

# The part of GMRES's iterations that a fresh factorisation is taken to save.
cdef double FRESH_SAVING = 0.15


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
    # None unless there are free directions, in which case L and K stand for the bordered systems.
    cdef Border border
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
    cdef double* inverse_units
    # ‖1 − K⁻¹L‖ of a direct factorisation: zero when fresh, and infinite until measured. With GMRES, zero when
    # the ripple is up to date. Whoever changes the Jacobian or the rate must raise it.
    cdef double staleness
    # What a factorisation costs, and what has been spent since the last one, in iterations of GMRES.
    cdef double factor_cost, spent
    cdef bint rippled
    # For a Newton step of one goal, the part of it that the next step will correct anyway.
    cdef double curvature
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
            self.basis = memory.blank((min(RESTART, iteration_limit) + 1) * self.length)
            self.units, self.inverse_units = memory.doubles(self.system.unknowns), memory.doubles(self.system.unknowns)
            self.factor_cost = self.system.factor_work / (self.system.factor_entries + 10.0 * self.system.unknowns)
            self.spent = INFINITY
        else:
            self.folded = Folded(self.system, mesh)
        if self.system.directions and constant_modes(mesh):
            self.border = Border(self.system, mesh, not iteration_limit)

    cdef int factor(self) except -1 nogil:
        """Returns 0 on failure; `exhausted` then tells whether a direct solve might succeed.

        A costly preconditioner is kept until a new one would have paid for itself.
        """
        cdef Py_ssize_t index
        cdef double* response
        cdef bint regular
        self.staleness = 1 if self.iteration_limit else 0
        if not self.iteration_limit:
            regular = self.folded.factor(self.pace, self.jacobian, self.weights)
        elif self.border is None and self.factor_cost > 2 and FRESH_SAVING * self.spent < self.factor_cost:
            return 1
        else:
            regular = self.harmonics.factor(self.pace, self.jacobian, self.weights)
        if regular and self.border is not None:
            for index in range(2 * self.border.count):
                response = self.border.column(index, self.pace)
                self.substitute(response, response, True)
            regular = self.border.factor()
        self.exhausted, self.spent = self.iteration_limit and not regular, 0 if regular else INFINITY
        return regular

    cdef int substitute(self, double* x, const double* b, bint averaged) except -1 nogil:
        if self.iteration_limit:
            return self.harmonics.solve(x, b, averaged)
        self.folded.solve(x, b, self.weights)
        return self.mesh.memory.spend(4.0 * self.length * self.folded.band.pitch)

    cdef int precondition(self, double* x, const double* b, bint aimed=False) except -1 nogil:
        """x = K⁻¹b. If `aimed`, it has the means that the border wants."""
        self.substitute(x, b, True)
        return 0 if self.border is None else self.border.complete(x, aimed)

    cdef void set_rate(self, const double* rate) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(0, self.mesh.width, 4):
            store(self.pace + j, splat(1) / load(rate + j))
        if self.border is not None:
            self.border.set_pace(self.pace)

    cdef inline void aim(self, const double* x) noexcept nogil:
        """Have the next solves give a step that brings the free means of x to zero. A null x stands for zero."""
        if self.border is not None:
            self.border.aim(x)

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
        cdef bint fresh = self.spent == 0
        self.precondition(x, b, True)
        if self.iteration_limit:
            if self.gmres(x, b, relative):
                return 1
            if fresh or not self.exhausted:
                return 0
            self.spent = INFINITY
            return self.factor() and self.solve(x, b, relative)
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
        self.precondition(x, b, True)
        return 1

    cdef double to_units(self, double* out, const double* x) noexcept nogil:
        """Returns the result's length."""
        cdef Py_ssize_t i, j, width = self.mesh.width
        cdef v4 factor, low, high, even = splat(0), odd = splat(0)
        for i in range(self.system.unknowns):
            factor = splat(self.inverse_units[i])
            for j in range(i * width, (i + 1) * width, 8):
                low, high = factor * load(x + j), factor * load(x + j + 4)
                even, odd = even + low * low, odd + high * high
                store_both(out + j, low, high)
        return sqrt(lane_sum(even + odd))

    cdef void add_from_units(self, double* out, const double* x) noexcept nogil:
        cdef Py_ssize_t i, width = self.mesh.width
        for i in range(self.system.unknowns):
            add_scaled(out + i * width, self.units[i], x + i * width, width)

    cdef double respond_to_ripple(self, double* out, const double* x) except -1 nogil:
        """out = (1 − K⁻¹L)·x in units, and its length. L differs from K by the ripple alone."""
        cdef Py_ssize_t i, j, e, column, width = self.mesh.width
        cdef const int* starts = self.harmonics.ripple_starts
        cdef const double* a
        cdef const double* b
        cdef v4 low, high, unit
        for i in range(self.system.unknowns):
            for j in range(0, width, 8):
                low, high = splat(0), splat(0)
                for e in range(starts[i], starts[i + 1]):
                    column = self.harmonics.ripple_columns[e]
                    a, b = self.harmonics.ripple + e * width + j, x + column * width + j
                    unit = splat(self.units[column])
                    low, high = low + load(a) * (unit * load(b)), high + load(a + 4) * (unit * load(b + 4))
                store_both(out + i * width + j, low, high)
        self.substitute(out, out, False)
        if self.border is not None:
            self.border.complete(out, False)
        self.spent += 1
        return self.to_units(out, out)

    cdef int gmres(self, double* x, const double* b, double relative) except -1 nogil:
        """Improve x = K⁻¹b by restarted GMRES on K⁻¹L, in units of each unknown's goal."""
        cdef Py_ssize_t i
        cdef int taken, left = self.iteration_limit
        cdef double size, target, top = 0
        if self.staleness != 0:
            self.rippled, self.staleness = self.harmonics.set_ripple(self.pace, self.jacobian) > 0, 0
        for i in range(self.system.unknowns):
            size = largest(x + i * self.mesh.width, self.mesh.width)
            self.units[i] = max(self.goal[i], 1e-15 * size, 1e-280)
            self.inverse_units[i] = 1 / self.units[i]
            top = max(top, size * self.inverse_units[i])
        size = self.to_units(self.defect, x)
        if not size < INFINITY:
            return 0
        if size == 0 or not self.rippled:
            return 1
        # The error is taken to be spread as x is. Even a vector far below its goal gets a few digits: its size
        # steers the next step.
        target = size * max(relative, min(max(0.4 / top, self.curvature * top), 0.03))
        size = self.respond_to_ripple(self.basis, self.defect)
        while size < INFINITY and left > 0:
            taken = self.gmres_cycle(x, size, min(left, RESTART), target)
            if taken == 0:
                return 1
            left -= taken
            self.correction(self.basis, x, b)
            size = self.to_units(self.basis, self.basis)
        self.exhausted = True
        return 0

    cdef int gmres_cycle(self, double* x, double size, int steps, double target) except -1 nogil:
        """Add the best Krylov correction to x, whose residual of this `size` is the first vector of the basis.
        Returns 0 on convergence, and otherwise the steps spent."""
        cdef double[RESTART][RESTART + 1] triangle
        cdef double[RESTART + 1] residual, cosines, sines
        cdef double* column
        cdef double* newest = self.basis
        cdef Py_ssize_t length = self.length
        cdef int i, j, k = 0
        cdef double radius
        if size <= target:
            self.add_from_units(x, newest)
            return 0
        residual[0] = size
        while k < steps and fabs(residual[k]) > target:
            rescale(newest, 1 / size, newest, length)
            newest += length
            self.respond_to_ripple(newest, newest - length)
            column = triangle[k]
            # Each pass takes out one vector and measures the next, or at last what is left.
            size = dot(newest, self.basis, length)
            for i in range(k + 1):
                column[i] = (i == k) - size
                size = subtract_and_dot(newest, size, self.basis + i * length, self.basis + (i + 1) * length, length)
            size = sqrt(size)
            for i in range(k):
                column[i], column[i + 1] = (
                    cosines[i] * column[i] + sines[i] * column[i + 1],
                    cosines[i] * column[i + 1] - sines[i] * column[i],
                )
            radius = hypot(column[k], size)
            cosines[k], sines[k], column[k] = column[k] / radius, -size / radius, radius
            residual[k + 1] = -sines[k] * residual[k]
            residual[k] *= cosines[k]
            k += 1
        clear(self.defect, length)
        for i in range(k - 1, -1, -1):
            for j in range(i + 1, k):
                residual[i] -= triangle[j][i] * residual[j]
            residual[i] /= triangle[i][i]
            add_scaled(self.defect, residual[i], self.basis + i * length, length)
        self.add_from_units(x, self.defect)
        return 0 if fabs(residual[k]) <= target else steps
