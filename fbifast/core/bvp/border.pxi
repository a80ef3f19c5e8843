# Free directions: the periodic problem bordered by a slack and a condition on the mean for each.
#
# Needs numerics/vectors, numerics/stencils, numerics/banded, tape, folded.
#
# The bordered system is K·x + U·μ = b with C·x = g. What is factored is the regular K + A·Bᵀ, whose last term
# is the pins. So x is its solution plus the responses to A and U, in the amounts that undo the pins and meet
# the conditions. The mesh takes the sawtooth for a constant, which is therefore bordered in the same way.

cimport cython


@cython.final
cdef class Border:
    """Index j·modes + m stands for direction j in mode m. Pins come first among the responses and the conditions."""

    cdef System system
    cdef Mesh mesh
    cdef Band amounts
    cdef Py_ssize_t modes, count, length
    # For each mode: its shape, the weights of its mean, and the column and the row of a pin.
    cdef double* shapes
    cdef double* weights
    cdef double* pin_shapes
    cdef double* pin_weights
    cdef double* responses
    # The g of the next solve, and the μ of the last.
    cdef double* wanted
    cdef double* slacks
    cdef bint factored

    def __init__(self, System system, Mesh mesh, bint at_nodes):
        """A direct factorisation is pinned `at_nodes`, and the other one in whole modes."""
        cdef Workspace memory = mesh.memory
        cdef Py_ssize_t m, j, at, width = mesh.width
        self.system, self.mesh, self.modes = system, mesh, constant_modes(mesh)
        self.count, self.length = system.directions * self.modes, system.unknowns * width
        self.amounts = Band(memory, 2 * self.count, 2 * self.count)
        self.shapes, self.weights = memory.doubles(2 * width), memory.doubles(2 * width)
        self.pin_shapes, self.pin_weights = memory.doubles(2 * width), memory.doubles(2 * width)
        self.responses = memory.doubles(2 * self.count * self.length)
        self.wanted, self.slacks = memory.doubles(self.count), memory.doubles(system.directions)
        for m in range(self.modes):
            for j in range(mesh.nodes):
                at = m * width + j
                self.shapes[at] = -1 if j & 1 and (m or mesh.halved) else 1
                self.weights[at] = self.shapes[at] / mesh.nodes
                self.pin_shapes[at] = j == m if at_nodes else self.shapes[at]
                self.pin_weights[at] = mesh.nodes * (j == m) if at_nodes else self.weights[at]
            mesh.wrap(self.shapes + m * width)
            mesh.wrap(self.pin_shapes + m * width)
            if not at_nodes:
                mesh.average(self.pin_shapes + m * width)

    cdef void set_pace(self, const double* pace) noexcept nogil:
        """The mean is over time."""
        if not self.mesh.halved:
            rescale(self.weights, 1 / (self.mesh.nodes * self.mesh.mean(pace)), pace, self.mesh.width)
            clear(self.weights + self.mesh.nodes, self.mesh.width - self.mesh.nodes)
            self.factored = False

    cdef double* column(self, Py_ssize_t index, const double* pace) noexcept nogil:
        """Put a column of A or U in the place of its response, which is returned."""
        cdef Py_ssize_t m = index % self.modes, width = self.mesh.width
        cdef double* out = self.responses + index * self.length
        cdef double* row = out + self.system.slack_rows[index % self.count // self.modes] * width
        clear(out, self.length)
        if index < self.count:
            copy(row, self.pin_shapes + m * width, width)
        else:
            add_product(row, 1, self.shapes + m * width, pace, width)
            self.mesh.average(row)
        return out

    cdef double condition(self, Py_ssize_t index, const double* x) noexcept nogil:
        """A row of Bᵀ or of C, times x."""
        cdef Py_ssize_t i, j = index % self.count // self.modes, width = self.mesh.width
        cdef Py_ssize_t at = index % self.modes * width
        cdef const double* factors = self.system.conditions + j * self.system.unknowns
        cdef double total = 0
        if index < self.count:
            return self.system.pin_sizes[j] * dot(self.pin_weights + at, x + self.system.pin_columns[j] * width, width)
        for i in range(self.system.unknowns):
            if factors[i] != 0:
                total += factors[i] * dot(self.weights + at, x + i * width, width)
        return total

    cdef int factor(self) except -1 nogil:
        """Once the responses are known. Returns 0 if the bordered system is singular."""
        cdef Py_ssize_t row, column
        self.amounts.reset(2 * self.count)
        for row in range(2 * self.count):
            for column in range(2 * self.count):
                self.amounts.row(row)[column] = (
                    self.condition(row, self.responses + column * self.length) - (row == column < self.count)
                )
        self.factored = self.amounts.factor()
        return self.factored

    cdef void aim(self, const double* x) noexcept nogil:
        """Ask the next solve for a step that makes x meet the conditions. A null x meets them already."""
        cdef Py_ssize_t index
        for index in range(self.count):
            self.wanted[index] = 0 if x == NULL else -self.condition(self.count + index, x)

    cdef int complete(self, double* x, bint aimed) except -1 nogil:
        """Turn the pinned system's solution into the bordered one's, with g = 0 unless `aimed`."""
        cdef Py_ssize_t index
        cdef double* amounts = self.amounts.x
        if not self.factored:
            self.factor()
        clear(amounts, self.amounts.size + self.amounts.lower)
        for index in range(2 * self.count):
            amounts[index] = -self.condition(index, x)
            if aimed and index >= self.count:
                amounts[index] += self.wanted[index - self.count]
        self.amounts.solve()
        for index in range(2 * self.count):
            add_scaled(x, amounts[index], self.responses + index * self.length, self.length)
        for index in range(0 if self.mesh.halved else self.system.directions):
            self.slacks[index] = -amounts[self.count + index * self.modes]
        return 0
