# Banded LU with partial pivoting, four columns at a time.
#
# Needs vectors.

cimport cython
from libc.math cimport INFINITY, fabs

cdef extern from "simd.h" nogil:
    v4 pivot_keys "fbi_pivot_keys"(v4, long first_row)
    long pivot_row "fbi_pivot_row"(v4 keys)

# Fill-in decays exponentially along the band. Dropping it below these sizes keeps every product out of the
# subnormal range, where arithmetic is many times slower.
cdef double LEAST_MULTIPLIER = 1e-100
cdef double LEAST_ENTRY = 1e-200

cdef enum:
    AHEAD_OF_STREAM = 512

# A function that takes a `Width` is compiled once for each of these. The size of the tag is the band's lower
# width, so small bands get loops of constant length; one byte stands for any width.
ctypedef struct AnyWidth:
    char tag[1]
ctypedef struct Width8:
    char tag[8]
ctypedef struct Width16:
    char tag[16]
ctypedef struct Width28:
    char tag[28]
ctypedef fused Width:
    AnyWidth
    Width8
    Width16
    Width28


cdef inline Py_ssize_t panel_height(const Width* width, Py_ssize_t lower) noexcept nogil:
    return 4 + (lower if sizeof(Width) == 1 else sizeof(Width))


cdef inline bint factor_panel(const Width* width, Py_ssize_t lower, double* panel, int* pivots) noexcept nogil:
    """Factor four columns, held one after another. The diagonal is left inverted."""
    cdef Py_ssize_t c, d, i, best, height = panel_height(width, lower)
    cdef double pivot
    cdef double* column
    cdef double* other
    cdef v4 keys, below, head, diagonal, inverse, factor
    for c in range(4):
        column = panel + c * height
        keys = pivot_keys(load(column) * gather(c <= 0, c <= 1, c <= 2, 1), 0)
        for i in range(4, height, 4):
            keys = lanes_max(keys, pivot_keys(load(column + i), i))
        best = pivot_row(keys)
        pivot = column[best]
        if best < c or not 0 < fabs(pivot) < INFINITY:
            return False
        pivots[c], inverse = best, splat(1 / pivot)
        for d in range(4):
            other = panel + d * height
            other[c], other[best] = other[best], other[c]
        below = gather(0, c < 1, c < 2, c < 3)
        head = load(column) * inverse * below
        diagonal = inverse * gather(c == 0, c == 1, c == 2, c == 3)
        store(column, load(column) * gather(c > 0, c > 1, c > 2, 0) + diagonal + head)
        for i in range(4, height, 4):
            store(column + i, flush(load(column + i) * inverse, LEAST_MULTIPLIER))
        for d in range(c + 1, 4):
            other = panel + d * height
            factor = splat(other[c])
            store(other, load(other) - factor * head)
            for i in range(4, height, 4):
                store(other + i, load(other + i) - factor * load(column + i))
    return True


cdef inline void update_block(
    const Width* width, Py_ssize_t lower, double* u, const double* panel, const int* pivots, Py_ssize_t count,
    double* packed
) noexcept nogil:
    """Finish the four rows of U from `u`, `count` entries right of the diagonal block, and update those below.

    The finished rows go to `packed`, four entries of each in turn.
    """
    cdef Py_ssize_t c, i, j, height = panel_height(width, lower), pitch = 3 * height - 8
    cdef double* a
    cdef const double* low = panel
    cdef v4 a0, a1, a2, a3, b0, b1, b2, b3, u0, u1, u2, u3
    for c in range(4):
        a = u + pivots[c] * pitch - (pivots[c] & ~3)
        for j in range(0, count, 4):
            u0 = load(a + j)
            store(a + j, load(u + c * pitch + j))
            store(u + c * pitch + j, u0)
    a1, a2, a3 = splat(low[1]), splat(low[2]), splat(low[3])
    b1, b2, b3 = splat(low[height + 2]), splat(low[height + 3]), splat(low[2 * height + 3])
    for j in range(0, count, 4):
        u0 = load(u + j)
        u1 = load(u + pitch + j) - a1 * u0
        u2 = load(u + 2 * pitch + j) - a2 * u0 - b1 * u1
        u3 = load(u + 3 * pitch + j) - a3 * u0 - b2 * u1 - b3 * u2
        store(packed + 4 * j, flush(u0, LEAST_ENTRY))
        store(packed + 4 * j + 4, flush(u1, LEAST_ENTRY))
        store(packed + 4 * j + 8, flush(u2, LEAST_ENTRY))
        store(packed + 4 * j + 12, flush(u3, LEAST_ENTRY))
    for i in range(4, height, 2):
        a, low = u + i * pitch - (i & ~3), panel + i
        a0, a1, a2, a3 = splat(low[0]), splat(low[height]), splat(low[2 * height]), splat(low[3 * height])
        low += 1
        b0, b1, b2, b3 = splat(low[0]), splat(low[height]), splat(low[2 * height]), splat(low[3 * height])
        for j in range(0, count, 4):
            u0, u1 = load(packed + 4 * j), load(packed + 4 * j + 4)
            u2, u3 = load(packed + 4 * j + 8), load(packed + 4 * j + 12)
            store(a + j, load(a + j) - a0 * u0 - a1 * u1 - a2 * u2 - a3 * u3)
            store(a + pitch + j, load(a + pitch + j) - b0 * u0 - b1 * u1 - b2 * u2 - b3 * u3)


cdef int factor_band(const Width* width, Band band) except -1 nogil:
    cdef Py_ssize_t first, i, c, end = 0, height = panel_height(width, band.lower), pitch = 3 * height - 8
    cdef double* packed = band.entries - 4 * pitch
    cdef double* panel
    cdef double* diagonal
    cdef int* pivots
    for first in range(0, band.size, 4):
        diagonal, panel, pivots = band.row(first) + first, band.multipliers + first * height, band.pivots + first
        for i in range(0, height, 4):
            transpose(diagonal + i * (pitch - 1), pitch, panel + i, height)
        if not factor_panel(width, band.lower, panel, pivots):
            return 0
        for c in range(4):
            end = max(end, (first + pivots[c] + band.half + 4) & ~3)
            store(packed + 4 * c, load(panel + c * height))
        end = min(end, band.size)
        band.ends[first // 4] = end
        update_block(width, band.lower, diagonal + 4, panel, pivots, end - first - 4, packed + 16)
        packed += 4 * (end - first)
        band.memory.spend(4.0 * height * (end - first))
    band.upper_end = packed
    return 1


cdef void substitute_forward(const Width* width, Band band, double* x) noexcept nogil:
    cdef Py_ssize_t first, c, i, height = panel_height(width, band.lower)
    cdef const double* a = band.multipliers
    cdef const int* pivots = band.pivots
    cdef double x0, x1, x2, x3
    cdef v4 lanes
    for first in range(0, band.size, 4):
        for c in range(4):
            i = pivots[first + c]
            x[c], x[i] = x[i], x[c]
        x0 = x[0]
        x1 = x[1] - a[1] * x0
        x2 = x[2] - a[2] * x0 - a[height + 2] * x1
        x3 = x[3] - a[3] * x0 - a[height + 3] * x1 - a[2 * height + 3] * x2
        x[1], x[2], x[3] = x1, x2, x3
        for i in range(4, height, 4):
            lanes = load(x + i) - splat(x0) * load(a + i) - splat(x1) * load(a + height + i)
            store(x + i, lanes - splat(x2) * load(a + 2 * height + i) - splat(x3) * load(a + 3 * height + i))
            if sizeof(Width) == 1:
                prefetch(a + 4 * i + AHEAD_OF_STREAM)
        x, a = x + 4, a + 4 * height


@cython.final
cdef class Band:
    """A matrix with `half` diagonals on each side, stored by rows in blocks of four.

    The rows of one block start at the same column, so that all row operations are on aligned vectors. The
    factors are packed as two streams in the order that a solve reads them, because a large solve waits on
    memory: L in `multipliers`, and U over the rows already eliminated. Zero rows past the end keep every block
    of L the same height.
    """

    cdef Workspace memory
    cdef Py_ssize_t size, half, lower, pitch
    cdef double* entries
    cdef double* multipliers
    cdef double* upper_end
    # The right-hand side, which `solve` overwrites.
    cdef double* x
    cdef int* pivots
    cdef int* ends

    def __init__(self, Workspace memory, Py_ssize_t size, Py_ssize_t half):
        self.memory = memory
        self.size, self.half, self.lower = round_up(size, 4), half, round_up(half, 4)
        self.pitch = 3 * self.lower + 4
        # The spare block in front keeps the packed U from overtaking the rows that it comes from.
        self.entries = memory.doubles((4 + self.size + self.lower) * self.pitch) + 4 * self.pitch
        self.multipliers = memory.doubles(self.size * (self.lower + 4))
        self.x = memory.doubles(self.size + self.lower)
        self.pivots, self.ends = memory.ints(self.size), memory.ints(self.size // 4)

    cdef inline double* row(self, Py_ssize_t i) noexcept nogil:
        """Row i, to be indexed by column."""
        return self.entries + i * self.pitch + self.lower - (i & ~3)

    cdef void reset(self, Py_ssize_t used) noexcept nogil:
        """Zero the first `used` rows, and pad them with the identity."""
        cdef Py_ssize_t i
        clear(self.entries, (self.size + self.lower) * self.pitch)
        for i in range(used, self.size):
            self.row(i)[i] = 1

    cdef int factor(self) except -1 nogil:
        """Factor in place. Returns 0 for a singular matrix."""
        if self.lower == 8:
            return factor_band(<Width8*>NULL, self)
        if self.lower == 16:
            return factor_band(<Width16*>NULL, self)
        if self.lower == 28:
            return factor_band(<Width28*>NULL, self)
        return factor_band(<AnyWidth*>NULL, self)

    cdef void solve(self) noexcept nogil:
        cdef Py_ssize_t first, i
        cdef double x0, x1, x2, x3
        cdef double* y
        cdef const double* a = self.upper_end
        cdef v4 s0, s1, s2, s3, lanes
        if self.lower == 8:
            substitute_forward(<Width8*>NULL, self, self.x)
        elif self.lower == 16:
            substitute_forward(<Width16*>NULL, self, self.x)
        elif self.lower == 28:
            substitute_forward(<Width28*>NULL, self, self.x)
        else:
            substitute_forward(<AnyWidth*>NULL, self, self.x)
        for first in range(self.size - 4, -1, -4):
            s0, s1, s2, s3 = splat(0), splat(0), splat(0), splat(0)
            # The newest unknowns come last, so that the rest need not wait for them.
            for i in range(self.ends[first // 4] - 4, first, -4):
                a, lanes = a - 16, load(self.x + i)
                s0, s1 = s0 + lanes * load(a), s1 + lanes * load(a + 4)
                s2, s3 = s2 + lanes * load(a + 8), s3 + lanes * load(a + 12)
                prefetch(a - AHEAD_OF_STREAM)
            y, a = self.x + first, a - 16
            x3 = (y[3] - lane_sum(s3)) * a[15]
            x2 = (y[2] - lane_sum(s2) - a[14] * x3) * a[10]
            x1 = (y[1] - lane_sum(s1) - a[13] * x3 - a[9] * x2) * a[5]
            x0 = (y[0] - lane_sum(s0) - a[12] * x3 - a[8] * x2 - a[4] * x1) * a[0]
            store(y, gather(x0, x1, x2, x3))


def solve_banded(matrix, Py_ssize_t half, rhs):
    """The solution for the central band of a square matrix, or None if that is singular."""
    cdef Py_ssize_t i, j, size = len(rhs)
    cdef Band band = Band(Workspace(), size, half)
    band.reset(size)
    for i in range(size):
        band.x[i] = rhs[i]
        for j in range(max(0, i - half), min(size, i + half + 1)):
            band.row(i)[j] = matrix[i, j]
    if not band.factor():
        return None
    band.solve()
    return [band.x[i] for i in range(size)]
