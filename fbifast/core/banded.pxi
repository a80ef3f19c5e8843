# Banded LU with partial pivoting, four columns at a time.

cimport cython
from libc.math cimport INFINITY, fabs

# Fill-in decays exponentially along the band. Dropping it below these sizes keeps every product out of the
# subnormal range, where arithmetic is many times slower.
cdef double LEAST_MULTIPLIER = 1e-100
cdef double LEAST_ENTRY = 1e-200

cdef enum:
    AHEAD_OF_STREAM = 512


@cython.final
cdef class Band:
    """A matrix with `half` diagonals on each side, stored by rows in blocks of four.

    The rows of one block start at the same column, so that all row operations are on aligned vectors. The
    factors are packed as two streams in the order that a solve reads them, because a large solve waits on
    memory: L in `multipliers`, and U over the rows already eliminated.
    """

    cdef Workspace memory
    cdef Py_ssize_t size, half, lower, pitch, height
    cdef double* entries
    cdef double* multipliers
    cdef double* upper_end
    cdef double* panel
    cdef int* pivots
    cdef int* ends

    def __init__(self, Workspace memory, Py_ssize_t size, Py_ssize_t half):
        self.memory = memory
        self.size, self.half, self.lower = round_up(size, 4), half, round_up(half, 4)
        self.pitch, self.height = 3 * self.lower + 4, self.lower + 4
        # The spare block in front keeps the packed U from overtaking the rows that it is copied from.
        self.entries = memory.doubles((self.size + 4) * self.pitch) + 4 * self.pitch
        self.multipliers = memory.doubles(self.size * self.height)
        self.pivots, self.ends = memory.ints(self.size), memory.ints(self.size // 4)

    cdef inline double* row(self, Py_ssize_t i) noexcept nogil:
        """Row i, to be indexed by column."""
        return self.entries + i * self.pitch + self.lower - (i & ~3)

    cdef void reset(self, Py_ssize_t used) noexcept nogil:
        """Zero the first `used` rows, and pad them with the identity."""
        cdef Py_ssize_t i
        clear(self.entries, self.size * self.pitch)
        for i in range(used, self.size):
            self.row(i)[i] = 1

    cdef inline bint factor_panel(self, Py_ssize_t first, Py_ssize_t rows) noexcept nogil:
        """Factor the four columns from `first`, which `panel` holds one after another."""
        cdef Py_ssize_t c, d, i, best, height = self.height
        cdef double top, inverse
        cdef double* column
        cdef double* other
        cdef v4 lanes
        for c in range(4):
            column = self.panel + c * height
            lanes = splat(0)
            for i in range(4, rows, 4):
                lanes = lanes_max(lanes, lanes_abs(load(column + i)))
            top = greatest(lanes)
            for i in range(c, 4):
                top = max(top, fabs(column[i]))
            if not 0 < top < INFINITY:
                return False
            best = c
            while fabs(column[best]) < top:
                best += 1
            self.pivots[first + c] = best
            inverse = 1 / column[best]
            for d in range(4):
                other = self.panel + d * height
                other[c], other[best] = other[best], other[c]
            column[c] = inverse
            for i in range(c + 1, 4):
                column[i] *= inverse
            for i in range(4, rows, 4):
                store(column + i, flush(load(column + i) * splat(inverse), LEAST_MULTIPLIER))
            for d in range(c + 1, 4):
                other = self.panel + d * height
                for i in range(c + 1, 4):
                    other[i] -= other[c] * column[i]
                add_scaled(other + 4, -other[c], column + 4, rows - 4)
        return True

    cdef inline void finish_pivot_rows(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Swap the pivot rows into place, and turn them into four rows of U."""
        cdef Py_ssize_t c, j, pitch = self.pitch, height = self.height
        cdef double* u = self.row(first)
        cdef double* other
        cdef double* low = self.panel
        cdef v4 u0, u1, u2, u3
        for c in range(4):
            if self.pivots[first + c] != c:
                other = self.row(first + self.pivots[first + c])
                for j in range(first + 4, end, 4):
                    u0 = load(other + j)
                    store(other + j, load(u + c * pitch + j))
                    store(u + c * pitch + j, u0)
        cdef v4 l10 = splat(low[1]), l20 = splat(low[2]), l30 = splat(low[3])
        cdef v4 l21 = splat(low[height + 2]), l31 = splat(low[height + 3]), l32 = splat(low[2 * height + 3])
        for j in range(first + 4, end, 4):
            u0 = load(u + j)
            u1 = load(u + pitch + j) - l10 * u0
            u2 = load(u + 2 * pitch + j) - l20 * u0 - l21 * u1
            u3 = load(u + 3 * pitch + j) - l30 * u0 - l31 * u1 - l32 * u2
            store(u + j, flush(u0, LEAST_ENTRY))
            store(u + pitch + j, flush(u1, LEAST_ENTRY))
            store(u + 2 * pitch + j, flush(u2, LEAST_ENTRY))
            store(u + 3 * pitch + j, flush(u3, LEAST_ENTRY))

    cdef inline void update_rows(self, Py_ssize_t first, Py_ssize_t rows, Py_ssize_t end) noexcept nogil:
        """Subtract the panel's rank-four product from the rows below it, two rows at a time."""
        cdef Py_ssize_t i, j, pitch = self.pitch, height = self.height
        cdef double* u = self.row(first)
        cdef double* a
        cdef double* low
        cdef v4 a0, a1, a2, a3, b0, b1, b2, b3, u0, u1, u2, u3
        for i in range(4, rows, 2):
            a, low = self.row(first + i), self.panel + i
            a0, a1, a2, a3 = splat(low[0]), splat(low[height]), splat(low[2 * height]), splat(low[3 * height])
            low += 1
            b0, b1, b2, b3 = splat(low[0]), splat(low[height]), splat(low[2 * height]), splat(low[3 * height])
            for j in range(first + 4, end, 4):
                u0, u1, u2, u3 = load(u + j), load(u + pitch + j), load(u + 2 * pitch + j), load(u + 3 * pitch + j)
                store(a + j, load(a + j) - a0 * u0 - a1 * u1 - a2 * u2 - a3 * u3)
                store(a + pitch + j, load(a + pitch + j) - b0 * u0 - b1 * u1 - b2 * u2 - b3 * u3)

    cdef inline void pack_upper(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Append the block's diagonal part, by columns, and then its rows of U, four entries of each in turn."""
        cdef Py_ssize_t j, c
        cdef const double* u = self.row(first)
        cdef double* out = self.upper_end
        for c in range(4):
            store(out + 4 * c, load(self.panel + c * self.height))
        for j in range(first + 4, end, 4):
            out += 16
            for c in range(4):
                store(out + 4 * c, load(u + c * self.pitch + j))
        self.upper_end = out + 16

    cdef int factor(self) except -1 nogil:
        """Factor in place. Returns 0 for a singular matrix."""
        cdef Py_ssize_t first, rows, i, c, end = 0
        self.upper_end = self.entries - 4 * self.pitch
        for first in range(0, self.size, 4):
            rows, self.panel = min(self.height, self.size - first), self.multipliers + first * self.height
            for i in range(0, rows, 4):
                transpose(self.row(first + i) + first, self.pitch, self.panel + i, self.height)
            if not self.factor_panel(first, rows):
                return 0
            for c in range(4):
                end = max(end, (first + self.pivots[first + c] + self.half + 4) & ~3)
            end = min(end, self.size)
            self.ends[first // 4] = end
            self.finish_pivot_rows(first, end)
            self.update_rows(first, rows, end)
            self.pack_upper(first, end)
            self.memory.spend(4.0 * rows * (end - first))
        return 1

    cdef void solve(self, double* x) noexcept nogil:
        """Overwrite x, of length `size`, with the solution."""
        cdef Py_ssize_t first, c, i, height = self.height
        cdef double x0, x1, x2, x3
        cdef double* y
        cdef const double* a
        cdef v4 s0, s1, s2, s3, lanes
        for first in range(0, self.size, 4):
            y, a = x + first, self.multipliers + first * height
            for c in range(4):
                i = self.pivots[first + c]
                y[c], y[i] = y[i], y[c]
            x0 = y[0]
            x1 = y[1] - a[1] * x0
            x2 = y[2] - a[2] * x0 - a[height + 2] * x1
            x3 = y[3] - a[3] * x0 - a[height + 3] * x1 - a[2 * height + 3] * x2
            y[1], y[2], y[3] = x1, x2, x3
            s0, s1, s2, s3 = splat(x0), splat(x1), splat(x2), splat(x3)
            for i in range(4, min(height, self.size - first), 4):
                lanes = load(y + i) - s0 * load(a + i) - s1 * load(a + height + i)
                store(y + i, lanes - s2 * load(a + 2 * height + i) - s3 * load(a + 3 * height + i))
                prefetch(a + 4 * i + AHEAD_OF_STREAM)
        a = self.upper_end
        for first in range(self.size - 4, -1, -4):
            s0, s1, s2, s3 = splat(0), splat(0), splat(0), splat(0)
            # The newest unknowns come last, so that the rest need not wait for them.
            for i in range(self.ends[first // 4] - 4, first, -4):
                a, lanes = a - 16, load(x + i)
                s0, s1 = s0 + lanes * load(a), s1 + lanes * load(a + 4)
                s2, s3 = s2 + lanes * load(a + 8), s3 + lanes * load(a + 12)
                prefetch(a - AHEAD_OF_STREAM)
            y, a = x + first, a - 16
            x3 = (y[3] - lane_sum(s3)) * a[15]
            x2 = (y[2] - lane_sum(s2) - a[14] * x3) * a[10]
            x1 = (y[1] - lane_sum(s1) - a[13] * x3 - a[9] * x2) * a[5]
            x0 = (y[0] - lane_sum(s0) - a[12] * x3 - a[8] * x2 - a[4] * x1) * a[0]
            store(y, gather(x0, x1, x2, x3))


def solve_banded(matrix, Py_ssize_t half, rhs):
    """The solution for the central band of a square matrix, or None if that is singular."""
    cdef Py_ssize_t i, j, size = len(rhs)
    cdef Workspace memory = Workspace()
    cdef Band band = Band(memory, size, half)
    cdef double* x = memory.doubles(band.size)
    band.reset(size)
    for i in range(size):
        x[i] = rhs[i]
        for j in range(max(0, i - half), min(size, i + half + 1)):
            band.row(i)[j] = matrix[i, j]
    if not band.factor():
        return None
    band.solve(x)
    return [x[i] for i in range(size)]
