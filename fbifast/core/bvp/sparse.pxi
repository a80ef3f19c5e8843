# Sparse LU of i·ω·E − A for four frequencies ω side by side.
#
# Needs numerics/vectors, numerics/banded, tape.
#
# A number here is four real parts and then four imaginary parts. Rows are eliminated in the system's order, each
# by the finished rows before it, and the four matrices share their choice of pivot columns.

cimport cython
from libc.math cimport INFINITY

# The diagonal serves as a pivot down to this part of its row's largest entry, which keeps the fill as planned.
cdef double DIAGONAL_PIVOT = 0.1
# Below this, the frequencies have no pivot in common.
cdef double LEAST_SHARED_PIVOT = 1e-4
# A response can decay along a chain of states. Dropping it here keeps it out of the slow subnormal range.
cdef double LEAST_RESPONSE = 1e-290


cdef struct Triangle:
    # Row s has the entries starts[s]..starts[s + 1] − 1.
    Py_ssize_t* starts
    int* indices
    double* values
    Py_ssize_t room


cdef struct Factors:
    # The lower rows index earlier rows, and end with their inverted pivot, whose index is its column. The upper
    # rows index columns, and are divided by their pivot.
    Triangle lower, upper


cdef inline void subtract_row(
    double* out, const double* start, const Triangle* triangle, Py_ssize_t first, Py_ssize_t last, const double* x
) noexcept nogil:
    """out = start − Σ entry·x[index]."""
    cdef Py_ssize_t e
    cdef const double* a
    cdef const double* b
    cdef v4 real = load(start), imaginary = load(start + 4), real_rest = splat(0), imaginary_rest = splat(0)
    for e in range(first, last):
        a, b = triangle.values + 8 * e, x + 8 * triangle.indices[e]
        real, real_rest = real - load(a) * load(b), real_rest + load(a + 4) * load(b + 4)
        imaginary, imaginary_rest = imaginary - load(a) * load(b + 4), imaginary_rest + load(a + 4) * load(b)
    store_both(out, flush(real + real_rest, LEAST_RESPONSE), flush(imaginary - imaginary_rest, LEAST_RESPONSE))


cdef inline void multiply_lanes(double* out, const double* a, const double* b) noexcept nogil:
    store_both(out, load(a) * load(b) - load(a + 4) * load(b + 4), load(a) * load(b + 4) + load(a + 4) * load(b))


@cython.final
cdef class SparseLU:
    """The working storage for any number of factorisations of one system. A `Factors` starts as zeros."""

    cdef System system
    cdef Workspace memory
    # The row being eliminated, by column; in a solve, the result of the forward substitution.
    cdef double* row
    # For each column, the step that pivots on it or −1, and the last step whose row has it.
    cdef int* steps
    cdef int* seen
    # The row's columns: a heap of the steps that eliminate some, and a list of the others.
    cdef int* heap
    cdef int* candidates
    cdef int waiting, count

    def __init__(self, System system, Workspace memory):
        cdef Py_ssize_t size = system.unknowns
        self.system, self.memory, self.row = system, memory, memory.blank(8 * size)
        self.steps = memory.ints(4 * size + 1)
        self.seen, self.candidates, self.heap = self.steps + size, self.steps + 2 * size, self.steps + 3 * size

    cdef int reserve(self, Triangle* triangle, Py_ssize_t used, Py_ssize_t more) except -1 nogil:
        cdef Triangle old = triangle[0]
        if old.starts == NULL:
            triangle.starts = <Py_ssize_t*>self.memory.doubles(self.system.unknowns + 1)
        triangle.room = max(2 * (used + more), <Py_ssize_t>(0.55 * self.system.factor_entries) + self.system.unknowns)
        triangle.values = self.memory.blank(8 * triangle.room + triangle.room // 2 + 1)
        triangle.indices = <int*>(triangle.values + 8 * triangle.room)
        if used:
            copy(triangle.values, old.values, 8 * used)
            memcpy(triangle.indices, old.indices, used * sizeof(int))
        return 0

    cdef inline double* entry(self, int column, int step) noexcept nogil:
        """The row's entry in a column, which starts from zero."""
        cdef int place, earlier
        if self.seen[column] != step:
            self.seen[column], earlier = step, self.steps[column]
            store_both(self.row + 8 * column, splat(0), splat(0))
            if earlier < 0:
                self.candidates[self.count] = column
                self.count += 1
            else:
                self.waiting += 1
                place = self.waiting
                while place > 1 and self.heap[place >> 1] > earlier:
                    self.heap[place] = self.heap[place >> 1]
                    place >>= 1
                self.heap[place] = earlier
        return self.row + 8 * column

    cdef inline int earliest(self) noexcept nogil:
        """Take the first step off the heap."""
        cdef int first = self.heap[1], last = self.heap[self.waiting], child = 2
        self.waiting -= 1
        while child <= self.waiting:
            child += child < self.waiting and self.heap[child + 1] < self.heap[child]
            if self.heap[child] >= last:
                break
            self.heap[child >> 1] = self.heap[child]
            child *= 2
        self.heap[child >> 1] = last
        return first

    cdef inline void subtract(self, v4 real, v4 imaginary, const Triangle* upper, int earlier, int step) noexcept nogil:
        """Take a multiple of an earlier step's upper row from the row."""
        cdef const int* column = upper.indices + upper.starts[earlier]
        cdef const int* end = upper.indices + upper.starts[earlier + 1]
        cdef const double* other = upper.values + 8 * upper.starts[earlier]
        cdef const int* seen = self.seen
        cdef double* row = self.row
        cdef double* entry
        while column < end:
            entry = row + 8 * <Py_ssize_t>column[0] if seen[column[0]] == step else self.entry(column[0], step)
            store_both(
                entry,
                load(entry) - real * load(other) + imaginary * load(other + 4),
                load(entry + 4) - real * load(other + 4) - imaginary * load(other),
            )
            column, other = column + 1, other + 8

    cdef inline v4 size(self, int column, const double* units) noexcept nogil:
        cdef const double* entry = self.row + 8 * column
        return (lanes_abs(load(entry)) + lanes_abs(load(entry + 4))) * splat(units[column])

    cdef inline int choose_pivot(self, int diagonal, int step, const double* units) noexcept nogil:
        """The column that is largest in the lane where it is least; −1 if none will do."""
        cdef int c, best = -1
        cdef double share, most = LEAST_SHARED_PIVOT
        cdef v4 top = splat(0), total = splat(0)
        for c in range(self.count):
            top = lanes_max(top, self.size(self.candidates[c], units))
            total = total + self.size(self.candidates[c], units)
        if not (lane_sum(total) < INFINITY and greatest(-top) < 0):
            return -1
        if self.seen[diagonal] == step and self.steps[diagonal] < 0:
            if greatest(splat(DIAGONAL_PIVOT) * top - self.size(diagonal, units)) <= 0:
                return diagonal
        for c in range(self.count):
            share = -greatest(-self.size(self.candidates[c], units) / top)
            if share > most:
                best, most = self.candidates[c], share
        return best

    cdef int factor(self, Factors* factors, const double* entries, v4 frequencies, v4 pinned,
                    const double* units) except -1 nogil:
        """A has `entries` in the Jacobian's pattern, and `units` are the sizes of the unknowns. The system's pins
        are added, times `pinned`. Returns 0 if a matrix is singular, or if the four need different pivots."""
        cdef Triangle* lower = &factors.lower
        cdef Triangle* upper = &factors.upper
        cdef Py_ssize_t e, below = 0, above = 0, work
        cdef int step, i, earlier, pivot
        cdef double* entry
        cdef const double* other
        cdef v4 real, imaginary, size
        memset(self.steps, -1, 2 * self.system.unknowns * sizeof(int))
        for step in range(self.system.unknowns):
            i, self.waiting, self.count, work = self.system.elimination[step], 0, 0, 20
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                store(self.entry(self.system.columns[e], step), splat(-entries[e]))
            if i < self.system.states:
                store(self.entry(i, step) + 4, frequencies)
            for e in range(self.system.directions):
                if self.system.slack_rows[e] == i:
                    entry = self.entry(self.system.pin_columns[e], step)
                    store(entry, load(entry) + pinned * splat(self.system.pin_sizes[e]))
            while True:
                if below == lower.room:
                    self.reserve(lower, below, 1)
                if not self.waiting:
                    break
                earlier = self.earliest()
                entry = self.row + 8 * lower.indices[lower.starts[earlier + 1] - 1]
                real, imaginary = flush(load(entry), LEAST_ENTRY), flush(load(entry + 4), LEAST_ENTRY)
                store_both(lower.values + 8 * below, real, imaginary)
                lower.indices[below] = earlier
                below += 1
                self.subtract(real, imaginary, upper, earlier, step)
                work += upper.starts[earlier + 1] - upper.starts[earlier]
            pivot = self.choose_pivot(i, step, units)
            if pivot < 0:
                return 0
            real, imaginary = load(self.row + 8 * pivot), load(self.row + 8 * pivot + 4)
            size = splat(1) / (lanes_abs(real) + lanes_abs(imaginary))
            real, imaginary = real * size, imaginary * size
            size = size / (real * real + imaginary * imaginary)
            other = lower.values + 8 * below
            store_both(lower.values + 8 * below, real * size, -imaginary * size)
            lower.indices[below], self.steps[pivot] = pivot, step
            below += 1
            if above + self.count > upper.room:
                self.reserve(upper, above, self.count)
            for e in range(self.count):
                if self.candidates[e] != pivot:
                    entry, upper.indices[above] = upper.values + 8 * above, self.candidates[e]
                    multiply_lanes(entry, other, self.row + 8 * self.candidates[e])
                    store_both(entry, flush(load(entry), LEAST_MULTIPLIER), flush(load(entry + 4), LEAST_MULTIPLIER))
                    above += 1
            lower.starts[step + 1], upper.starts[step + 1] = below, above
            self.memory.spend(40.0 * work)
        return 1

    cdef int solve(self, const Factors* factors, double* x) except -1 nogil:
        """Replace the right-hand side, one number for each row, by the solution."""
        cdef Triangle lower = factors.lower, upper = factors.upper
        cdef const int* elimination = self.system.elimination
        cdef Py_ssize_t step, last, size = self.system.unknowns
        cdef double* y = self.row
        cdef double[8] rest
        for step in range(size):
            last = lower.starts[step + 1] - 1
            subtract_row(rest, x + 8 * elimination[step], &lower, lower.starts[step], last, y)
            multiply_lanes(y + 8 * step, rest, lower.values + 8 * last)
        for step in range(size - 1, -1, -1):
            last = lower.indices[lower.starts[step + 1] - 1]
            subtract_row(x + 8 * last, y + 8 * step, &upper, upper.starts[step], upper.starts[step + 1], x)
        return self.memory.spend(30.0 * (lower.starts[size] + upper.starts[size]))
