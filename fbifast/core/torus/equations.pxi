# The equations on one torus, i·κ·E·X = F̂(x, w) with κ = k·Ω for each harmonic k, and their linearisation.
#
# Needs vectors.pxi, tape.pxi, coordinates.pxi, grid.pxi and averaged.pxi.
#
# The linearisation is K − V. K has the mean Jacobian and is solved exactly; V has the entries that vary over the
# torus, less their means, and needs transforms of only the rows and columns that have such entries.
#
# Where a zero at s = 0 leaves directions free, the harmonics with κ = 0 get the slacks μ = conditions·X in the
# rows `slack_rows`. A solution with no drift has μ = 0, and so meets the conditions.
#
# A zero on the imaginary axis may lie right on a harmonic that nothing drives. With such `undamped` zeros, harmonics
# that are only rounding are sieved out before K can amplify them.

cimport cython
from libc.math cimport INFINITY, cos, fabs, sin, sqrt
from libc.stdlib cimport free, malloc

cdef enum:
    TORUS_RESTART = 40
    # The kernel sees about this many numbers at a time, so that its tape stays in the cache.
    TAPE_DOUBLES = 8192


cdef inline double spectrum_size(const double* x, Py_ssize_t nodes) noexcept nogil:
    """Between one and two times a smooth function's largest value."""
    return 2 * sqrt(dot(x, x, nodes))


cdef inline void sum_harmonics(double* out, const double* harmonics, Py_ssize_t count, double phase) noexcept nogil:
    """Four trigonometric sums at one phase, by Horner's rule in exp(iφ)."""
    cdef Py_ssize_t e
    cdef v4 c = splat(cos(phase)), s = splat(sin(phase)), real = splat(0), imaginary = splat(0)
    for e in range(4 * count - 8, -1, -8):
        real, imaginary = (
            real * c - imaginary * s + load(harmonics + e), real * s + imaginary * c - load(harmonics + e + 4)
        )
    store(out, real)


@cython.final
cdef class TorusEquations:
    """Vectors are spectra of all unknowns, measured from the system's origin. Each thread needs its own."""

    cdef System system
    cdef Coordinates coordinates
    cdef Workspace memory
    cdef Averaged averaged
    cdef object arrays
    cdef Grid grid
    cdef fbi_tape tape
    cdef Py_ssize_t size, entries, nodes, capacity, slacks
    cdef bint cancelled
    # One allocation holds all that depends on the grid.
    cdef double* arena
    cdef double* w
    cdef double* rates
    cdef double* values
    cdef double* varying
    cdef double* line
    cdef double* vectors
    # For each entry of the Jacobian, its mean, and its row of `varying` or −1.
    cdef double* means
    cdef int* stored
    # For each unknown: whether V reads it, its largest value, and the largest size of its row's terms.
    cdef int* is_read
    cdef double* peaks
    cdef double* term_sizes
    cdef int* order
    cdef double* scratch
    cdef double* harmonics
    cdef const double* conditions
    cdef const int* slack_rows
    cdef double* responses
    cdef double shift
    cdef bint undamped

    def __init__(
        self, System system, Coordinates coordinates, weights, conditions, slack_rows, double shift, bint undamped
    ):
        cdef Py_ssize_t i, size = system.unknowns
        cdef Workspace memory = Workspace()
        self.system, self.coordinates, self.memory, self.size = system, coordinates, memory, size
        self.arrays = arrays = as_doubles(weights), as_doubles(conditions), as_ints(slack_rows)
        self.averaged, self.entries = Averaged(system, memory), system.row_starts[size]
        self.averaged.weights, self.conditions, self.slack_rows = data(arrays[0]), data(arrays[1]), int_data(arrays[2])
        self.slacks, self.shift, self.undamped = len(slack_rows), shift, undamped
        self.means, self.stored = memory.doubles(self.entries), memory.ints(self.entries)
        self.is_read, self.order = memory.ints(size), memory.ints(size)
        self.peaks, self.term_sizes = memory.doubles(size), memory.doubles(size)
        self.responses = memory.doubles(self.slacks * (round_up(size, 4) + 1))
        self.scratch = memory.doubles(coordinates.size + coordinates.scratch)
        self.harmonics = memory.doubles(4 * coordinates.scratch + 16)
        for i in range(size):
            self.order[system.position[i]] = i

    def __dealloc__(self):
        free(self.arena)

    cdef int lay_out(self, const Shape* shape) except -1 nogil:
        """Move to another grid. What is never written takes no real memory."""
        cdef Py_ssize_t i, nodes = shape.nodes, slots = self.system.kernel.slots, total = 8
        cdef Py_ssize_t pieces = 1 + (nodes - 1) // max(64, TAPE_DOUBLES // slots)
        self.nodes, self.tape.width = nodes, round_up((nodes + pieces - 1) // pieces, 8)
        cdef Py_ssize_t[9] sizes = [
            grid_doubles(shape), slots * self.tape.width, self.coordinates.size * nodes, nodes,
            self.size * nodes, 3 * nodes + 64 * shape.axes, self.averaged.plan(nodes), self.entries * nodes,
            (TORUS_RESTART + 3) * self.size * nodes,
        ]
        cdef double* starts[9]
        for i in range(9):
            total += sizes[i]
        if total > self.capacity:
            free(self.arena)
            self.arena, self.capacity = <double*>malloc(total * sizeof(double)), total
            if self.arena == NULL:
                self.capacity = 0
                with gil:
                    raise MemoryError(f"could not allocate {8e-9 * total:.3g} GB")
        starts[0] = <double*>((<size_t>self.arena + 63) & ~(<size_t>63))
        for i in range(8):
            starts[i + 1] = starts[i] + sizes[i]
        self.tape.values, self.w, self.rates, self.values = starts[1], starts[2], starts[3], starts[4]
        self.line, self.averaged.storage, self.varying, self.vectors = starts[5], starts[6], starts[7], starts[8]
        lay_out_grid(&self.grid, shape, starts[0])
        self.tape.constants = self.system.constants
        clear(self.tape.values, sizes[1])
        fill(self.slot(self.system.kernel.one), 1, self.tape.width)
        return 0

    cdef inline double* slot(self, Py_ssize_t slot) noexcept nogil:
        return self.tape.values + slot * self.tape.width

    cdef void place(self, const double* levels) noexcept nogil:
        """Move to the torus with these amplitudes and constants: fill in w at the nodes, and κ."""
        cdef const Shape* shape = &self.grid.shape
        cdef Py_ssize_t axis, i, j, e, count = 0, total = 0
        cdef Py_ssize_t q = self.coordinates.size, d = self.coordinates.oscillators
        cdef const double* inverse = self.coordinates.inverse
        cdef double[4] at
        cdef double start, top, rate = 0
        cdef double* z = self.scratch
        cdef double* first = self.line + self.nodes + 16 * shape.axes
        cdef double* second = first + self.nodes + 16 * shape.axes
        copy(z + 2 * d, levels + d, q - 2 * d)
        for axis in range(shape.axes):
            if d:
                z[2 * axis], z[2 * axis + 1], count = levels[axis], 0, self.coordinates.harmonic_count(axis)
                rate = self.coordinates.circle(self.harmonics, axis, z, z + q)
            for j in range(shape.sizes[axis]):
                sum_harmonics(at, self.harmonics, count, node_phase(shape, axis, j))
                first[total + j], second[total + j] = at[0], at[1]
                self.line[total + j] = harmonic_at(shape, axis, j) * rate
            total += shape.sizes[axis]
        outer_sum(self.rates, shape, 0, self.line)
        top = 1e-12 * largest(self.rates, self.nodes)
        for j in range(0, self.nodes if self.slacks else 0, 4):
            store(self.rates + j, flush(load(self.rates + j), top))
        for i in range(q):
            start, total = self.coordinates.middle[i], 0
            for e in range(2 * d, q):
                start += inverse[i * q + e] * z[e]
            for axis in range(shape.axes):
                e = i * q + 2 * axis
                for j in range(total, total + shape.sizes[axis]):
                    self.line[j] = inverse[e] * first[j] + inverse[e + 1] * second[j] if d else 0
                total += shape.sizes[axis]
            outer_sum(self.w + i * self.nodes, shape, start, self.line)

    cdef int spend(self, double operations) except -1 nogil:
        if self.cancelled:
            with gil:
                raise InterruptedError
        return self.memory.spend(operations)

    cdef inline void to_tape(self, Py_ssize_t slot, const double* x, double offset, Py_ssize_t count) noexcept nogil:
        """A short last piece is padded with its own first nodes."""
        cdef Py_ssize_t j
        for j in range(0, self.tape.width, 4):
            store(self.slot(slot) + j, load(x + (j if j < count else 0)) + splat(offset))

    cdef void keep_jacobian(self, Py_ssize_t start, Py_ssize_t count, int* rows_used) noexcept nogil:
        """Store the piece on the tape, but only for entries that have been seen to vary."""
        cdef Py_ssize_t e, j
        cdef const double* entry
        cdef v4 change
        for e in range(self.entries):
            entry = self.slot(self.system.kernel.jacobian + e)
            if start == 0:
                self.means[e], self.stored[e] = entry[0], -1
            if self.stored[e] < 0:
                change = splat(0)
                for j in range(0, count, 4):
                    change = change + lanes_abs(load(entry + j) - splat(self.means[e]))
                if lane_sum(change) == 0:
                    continue
                self.stored[e], rows_used[0] = rows_used[0], rows_used[0] + 1
                fill(self.varying + self.stored[e] * self.nodes, self.means[e], start)
            copy(self.varying + self.stored[e] * self.nodes + start, entry, count)

    cdef bint split_jacobian(self) noexcept nogil:
        """Take the means out of the entries that vary. False if one is not finite."""
        cdef Py_ssize_t e, j
        cdef double* entry
        cdef v4 total
        memset(self.is_read, 0, self.size * sizeof(int))
        for e in range(self.entries):
            if self.stored[e] >= 0:
                entry, total = self.varying + self.stored[e] * self.nodes, splat(0)
                for j in range(0, self.nodes, 4):
                    total = total + load(entry + j)
                self.means[e], self.is_read[self.system.columns[e]] = lane_sum(total) / self.nodes, True
                if not fabs(self.means[e]) < INFINITY:
                    return False
                for j in range(0, self.nodes, 4):
                    store(entry + j, load(entry + j) - splat(self.means[e]))
        return True

    cdef int evaluate(self, double* residual, const double* x, bint with_sizes) except -1 nogil:
        """residual = F̂ − i·κ·E·X − μ, and the Jacobian. Returns 0 if they are not finite."""
        cdef const fbi_kernel* kernel = self.system.kernel
        cdef Py_ssize_t i, j, count, start = 0, nodes = self.nodes
        cdef int rows_used = 0
        cdef double* row
        for i in range(self.size):
            to_values(&self.grid, self.values + i * nodes, x + i * nodes)
            self.peaks[i] = largest(self.values + i * nodes, nodes)
            self.term_sizes[i] = 0 if with_sizes else self.term_sizes[i]
        while start < nodes:
            count = min(self.tape.width, nodes - start)
            for i in range(self.coordinates.size):
                self.to_tape(kernel.w + i, self.w + i * nodes + start, 0, count)
            for i in range(self.size):
                self.to_tape(kernel.x + i, self.values + i * nodes + start, self.system.origin[i], count)
            kernel.run_field(&self.tape, 0)
            kernel.run_forcing(&self.tape, 0)
            kernel.run_plant(&self.tape, 0)
            kernel.run_jacobian(&self.tape, 0)
            if with_sizes:
                kernel.run_row_sizes(&self.tape, 0)
            for i in range(self.size):
                copy(residual + i * nodes + start, self.slot(kernel.rows + i), count)
                if with_sizes:
                    self.term_sizes[i] = max(self.term_sizes[i], largest(self.slot(kernel.row_sizes + i), count))
            self.keep_jacobian(start, count, &rows_used)
            self.spend(count * (8.0 * kernel.slots + 200 * self.size))
            start += count
        for i in range(self.size):
            row = residual + i * nodes
            to_harmonics(&self.grid, row, row)
            for j in range(0, nodes if i < self.system.states else 0, 8):
                store(row + j, load(row + j) + load(self.rates + j) * load(x + i * nodes + j + 4))
                store(row + j + 4, load(row + j + 4) - load(self.rates + j) * load(x + i * nodes + j))
            self.sieve(row, self.term_sizes[i])
        for j in range(nodes if self.slacks else 0):
            for i in range(self.slacks if self.rates[j] == 0 else 0):
                residual[self.slack_rows[i] * nodes + j] -= self.slack(i, x + j, nodes)
        return largest(residual, self.size * nodes) < INFINITY and self.split_jacobian()

    cdef inline void sieve(self, double* row, double size) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(0, self.nodes if self.undamped and size < INFINITY else 0, 4):
            store(row + j, flush(load(row + j), 16 * ROUNDOFF * size))

    cdef double slack(self, Py_ssize_t which, const double* x, Py_ssize_t pitch) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += self.conditions[which * self.size + i] * x[i * pitch]
        return total

    cdef int factor(self) except -1 nogil:
        """Returns 0 if K is singular. Each slack is a change of rank one to a band that a small shift keeps regular."""
        cdef Py_ssize_t i, j, pitch = round_up(self.size, 4)
        cdef double* response
        cdef double damping = 1e-15 * largest(self.rates, self.nodes) if self.undamped else 0
        if not self.averaged.factor(self.means, self.rates, self.shift, damping):
            return 0
        for j in range(self.slacks):
            clear(self.values, self.size * self.nodes)
            self.values[self.slack_rows[j] * self.nodes], response = 1, self.responses + j * pitch
            self.solve_with(self.values, j)
            for i in range(self.size):
                response[i] = self.values[i * self.nodes]
            rescale(response, 1 / (1 + self.slack(j, response, 1)), response, pitch)
        return 1

    cdef void solve_with(self, double* x, Py_ssize_t slacks) noexcept nogil:
        cdef Py_ssize_t i, j, p
        cdef double amount
        self.averaged.solve(x, self.order)
        for p in range(self.nodes if slacks else 0):
            for j in range(slacks if self.rates[p] == 0 else 0):
                amount = self.slack(j, x + p, self.nodes)
                for i in range(self.size):
                    x[i * self.nodes + p] -= amount * self.responses[j * round_up(self.size, 4) + i]

    cdef inline void precondition(self, double* x) noexcept nogil:
        self.solve_with(x, self.slacks)

    cdef int iterate(self, double* out, const double* x, const double* units) except -1 nogil:
        """out = K⁻¹·V·x, where x has each unknown in its own unit and `out` in the user's."""
        cdef Py_ssize_t i, j, e, column, nodes = self.nodes
        cdef bint varies
        cdef double size
        for i in range(self.size):
            if self.is_read[i]:
                to_values(&self.grid, self.values + i * nodes, x + i * nodes)
        clear(out, self.size * nodes)
        for i in range(self.size):
            varies = False
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                if self.stored[e] >= 0:
                    varies, column = True, self.system.columns[e]
                    add_product(
                        out + i * nodes, units[column], self.varying + self.stored[e] * nodes,
                        self.values + column * nodes, nodes,
                    )
            if varies:
                size = largest(out + i * nodes, nodes) if self.undamped else 0
                to_harmonics(&self.grid, out + i * nodes, out + i * nodes)
                self.sieve(out + i * nodes, size)
            for j in range(nodes if self.slacks and i < self.system.states else 0):
                if self.rates[j] == 0:
                    out[i * nodes + j] += self.shift * units[i] * x[i * nodes + j]
        self.precondition(out)
        return self.spend(nodes * (self.size * (200.0 + 8 * self.averaged.pitch)))
