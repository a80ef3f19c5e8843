# The linearised periodic problem L x = b, with L = E·Ω·D − J, solved directly or by GMRES.

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

cdef enum:
    RESTART = 30


@cython.final
cdef class Folded:
    """L as one banded matrix.

    Node by node, in the order 0, M−1, 1, M−2, …, the cyclic corners fall inside the band. State by state, the
    band is M times the Jacobian's. The narrower of the two is used.
    """

    cdef System system
    cdef Mesh mesh
    cdef Band band
    cdef Py_ssize_t state_stride
    cdef int* places
    cdef double* x

    def __init__(self, System system, Mesh mesh):
        cdef Py_ssize_t j, node, half = direct_half_band(system, mesh.nodes)
        cdef bint by_node = half == 2 * HALF_STENCIL * system.unknowns
        self.system, self.mesh = system, mesh
        self.band = Band(mesh.memory, system.unknowns * mesh.nodes, half)
        self.x = mesh.memory.doubles(self.band.size)
        self.state_stride = 1 if by_node else mesh.nodes
        self.places = mesh.memory.ints(mesh.nodes + 2 * HALF_STENCIL) + HALF_STENCIL
        for j in range(-HALF_STENCIL, mesh.nodes + HALF_STENCIL):
            node = (j + mesh.nodes) % mesh.nodes
            self.places[j] = min(2 * node, 2 * (mesh.nodes - node) - 1) * system.unknowns if by_node else node

    cdef inline Py_ssize_t offset(self, Py_ssize_t unknown) noexcept nogil:
        return self.system.position[unknown] * self.state_stride

    cdef int factor(self, const double* rate, const double* jacobian, const double* weights) except -1 nogil:
        cdef Py_ssize_t i, j, m, e, offset, width = self.mesh.width
        cdef const int* places = self.places
        cdef const double* stencil = self.mesh.weights
        cdef double* row
        cdef double speed
        self.band.reset(self.system.unknowns * self.mesh.nodes)
        for j in range(self.mesh.nodes):
            for i in range(self.system.unknowns):
                offset = self.offset(i)
                row = self.band.row(offset + places[j])
                if i < self.system.states:
                    speed = weights[i] * rate[j]
                    for m in range(HALF_STENCIL):
                        row[offset + places[j + m + 1]] += speed * stencil[m]
                        row[offset + places[j - m - 1]] -= speed * stencil[m]
                for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                    row[self.offset(self.system.columns[e]) + places[j]] -= weights[i] * jacobian[e * width + j]
        return self.band.factor()

    cdef void solve(self, double* x, const double* b, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, j, nodes = self.mesh.nodes, width = self.mesh.width
        cdef double* placed
        clear(self.x + self.band.size - 4, 4)
        for i in range(self.system.unknowns):
            placed = self.x + self.offset(i)
            for j in range(nodes):
                placed[self.places[j]] = weights[i] * b[i * width + j]
        self.band.solve(self.x)
        for i in range(self.system.unknowns):
            placed = self.x + self.offset(i)
            for j in range(nodes):
                x[i * width + j] = placed[self.places[j]]
            self.mesh.wrap(x + i * width)


cpdef Py_ssize_t direct_half_band(System system, Py_ssize_t nodes) noexcept:
    return min(2 * HALF_STENCIL * system.unknowns, nodes * max(1, system.bandwidth))


@cython.final
cdef class Operator:
    """L at the Jacobian now on the tape, and a factorisation P ≈ L that may be older.

    Vectors hold one mesh function per unknown. Their size is measured against `goal`, the error allowed in
    each unknown, so that nothing depends on units.
    """

    cdef System system
    cdef Mesh mesh
    cdef Folded folded
    cdef Harmonics harmonics
    cdef Py_ssize_t length
    cdef const double* jacobian
    cdef double* rate
    cdef double* weights
    cdef double* goal
    cdef double* defect
    cdef double* basis
    cdef double* units
    # ‖1 − P⁻¹L‖ of a direct factorisation: zero when fresh, and infinite until measured.
    cdef double staleness
    cdef int iteration_limit
    cdef bint exhausted

    def __init__(self, Mesh mesh, Tape tape, int iteration_limit):
        """With no iterations allowed the solves are direct."""
        cdef Workspace memory = mesh.memory
        self.system, self.mesh, self.iteration_limit = tape.system, mesh, iteration_limit
        self.length, self.jacobian = self.system.unknowns * mesh.width, tape.row(tape.kernel.jacobian, 0)
        self.rate, self.defect = memory.doubles(mesh.width), memory.doubles(self.length)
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
            return self.folded.factor(self.rate, self.jacobian, self.weights)
        self.exhausted = not self.harmonics.factor(self.rate, self.jacobian, self.weights)
        return not self.exhausted

    cdef int precondition(self, double* x, const double* b) except -1 nogil:
        if self.iteration_limit:
            self.harmonics.solve(x, b, self.weights)
            return self.mesh.memory.spend(self.length * (100.0 + 10 * self.harmonics.pitch))
        self.folded.solve(x, b, self.weights)
        return self.mesh.memory.spend(4.0 * self.length * self.folded.band.pitch)

    cdef void apply(self, double* out, const double* x) noexcept nogil:
        cdef Py_ssize_t i, j, e, width = self.mesh.width
        cdef const double* a
        cdef const double* b
        cdef double* row
        cdef v4 low, high
        for i in range(self.system.unknowns):
            row = out + i * width
            if i < self.system.states:
                self.mesh.differentiate(row, x + i * width)
            else:
                clear(row, width)
            for j in range(0, width, 8):
                low, high = load(row + j) * load(self.rate + j), load(row + j + 4) * load(self.rate + j + 4)
                for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                    a, b = self.jacobian + e * width + j, x + self.system.columns[e] * width + j
                    low, high = low - load(a) * load(b), high - load(a + 4) * load(b + 4)
                store(row + j, low)
                store(row + j + 4, high)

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
        """out = P⁻¹(b − L x)."""
        cdef Py_ssize_t j
        self.apply(out, x)
        for j in range(0, self.length, 4):
            store(out + j, load(b + j) - load(out + j))
        return self.precondition(out, out)

    cdef int solve(self, double* x, const double* b, double relative) except -1 nogil:
        """Solve to within the goal, or to a `relative` error if that is larger. Returns 0 on failure."""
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
        """Improve x = P⁻¹b by restarted GMRES on P⁻¹L, in units of each unknown's goal."""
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
            self.apply(newest, self.defect)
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
            add_scaled(self.defect, residual[i], self.basis + i * length, length)
        self.convert(self.defect, self.defect, False)
        add_scaled(x, 1, self.defect, length)
        return 0 if fabs(residual[k]) <= target else steps
