# Periodic B-splines of degree 11 through the nodal values: smooth in θ, local, and more accurate than the
# finite differences that produced the values.
#
# Needs vectors.

from libc.math cimport fabs

cdef enum:
    TAPS = 12
    # Row i of a table belongs to node i − LEAD, so that a point in cell j reads rows j..j + TAPS − 1.
    LEAD = 5
    POLES = 5
    # The first columns of a table hold its curve.
    CURVE_COLUMNS = 2
    # A wide table is worked on this many columns at a time, which stay in the cache from one node to the next.
    COLUMN_BLOCK = 256

# BASIS[p][i] is the coefficient of u^p in the weight of row i, at u in [0, 1] across the cell.
cdef double[TAPS][TAPS] BASIS
cdef double[POLES] POLE


cdef int set_spline_constants() except -1:
    from math import comb, factorial

    def numerator(power, tap):
        reach = 11 - tap
        return comb(11, power) * sum(
            [(-1 if k % 2 else 1) * comb(12, k) * pow(reach - k, 11 - power) for k in range(reach + 1)]
        )

    for power in range(TAPS):
        for tap in range(TAPS):
            BASIS[power][tap] = numerator(power, tap) / factorial(11)
    # The poles of the inverse filter are the roots in (−1, 0) of the weights at a node.
    cdef int i, index
    cdef long double z, value, slope
    cdef list at_node = [numerator(0, tap) for tap in range(TAPS - 1)]
    for index, start in enumerate([-0.66, -0.27, -0.09, -0.017, -0.0005]):
        z = start
        for _ in range(8):
            value, slope = 0, 0
            for i in range(TAPS - 1):
                slope = slope * z + value
                value = value * z + <double>at_node[i]
            z -= value / slope
        POLE[index] = z
    return 0


set_spline_constants()


def spline_basis():
    """BASIS as nested lists, for code that evaluates the tables elsewhere."""
    return BASIS


cdef struct Table:
    # nodes + TAPS − 1 rows of `columns` spline coefficients.
    double* rows
    Py_ssize_t nodes, columns
    int order
    # Whether the even orders are known to be zero.
    bint odd


cdef struct Weights:
    Py_ssize_t cell
    double value[TAPS]
    double slope[TAPS]


cdef inline bint in_even_order(Py_ssize_t block, Py_ssize_t unknowns) noexcept nogil:
    """Whether a block of columns lies within one even order."""
    cdef Py_ssize_t first = block * COLUMN_BLOCK - CURVE_COLUMNS, order = (first + COLUMN_BLOCK - 1) // unknowns
    return first >= order * unknowns and order % 2 == 0


cdef inline void set_weights(Weights* weights, double u) noexcept nogil:
    """Horner's rule in u², even and odd powers apart, to halve the chain of dependent operations."""
    cdef int p, i
    cdef v4 even, odd, square = splat(u * u)
    for i in range(0, TAPS, 4):
        even, odd = load(&BASIS[TAPS - 2][i]), load(&BASIS[TAPS - 1][i])
        for p in range(TAPS - 4, -1, -2):
            even, odd = even * square + load(&BASIS[p][i]), odd * square + load(&BASIS[p + 1][i])
        store(weights.value + i, even + splat(u) * odd)


cdef inline void locate(Weights* weights, Py_ssize_t nodes, double turn, bint slopes) noexcept nogil:
    """The weights at θ = 2π·turn, for turn in [0, 1]."""
    cdef int p, i
    cdef v4 total
    weights.cell = min(<Py_ssize_t>(turn * nodes), nodes - 1)
    cdef double u = turn * nodes - weights.cell
    set_weights(weights, u)
    if slopes:
        for i in range(0, TAPS, 4):
            total = splat(0)
            for p in range(TAPS - 1, 0, -1):
                total = total * splat(u) + splat(p) * load(&BASIS[p][i])
            store(weights.slope + i, total * splat(nodes / TWO_PI))


cdef inline void interpolate(
    double* out, const Table* table, Py_ssize_t cell, const double* weights, Py_ssize_t count
) noexcept nogil:
    """The first `count` columns, rounded up to a whole vector."""
    cdef Py_ssize_t c, i, pitch = table.columns
    cdef const double* rows = table.rows + cell * pitch
    cdef v4 even, odd
    for c in range(0, count, 4):
        even, odd = splat(0), splat(0)
        for i in range(0, TAPS, 2):
            even = even + splat(weights[i]) * load(rows + i * pitch + c)
            odd = odd + splat(weights[i + 1]) * load(rows + (i + 1) * pitch + c)
        store(out + c, even + odd)


cdef inline void recursive_filter(
    double* first, Py_ssize_t pitch, Py_ssize_t nodes, Py_ssize_t count, double pole, const double* flips
) noexcept nogil:
    """y[j] = (1 − pole)·x[j] + pole·y[j − 1], in place, down `count` ≤ 12 columns that repeat times `flips`."""
    cdef Py_ssize_t j, c
    cdef double power = 1
    cdef double* row
    cdef v4[3] state = [splat(0), splat(0), splat(0)]
    cdef v4 z = splat(pole), gain = splat(1 - pole)
    for j in range(nodes - 1, -1, -1):
        for c in range(count // 4):
            state[c] = state[c] + splat(power) * load(first + j * pitch + 4 * c)
        power *= pole
        if fabs(power) < 1e-18:
            break
    for c in range(count // 4):
        state[c] = state[c] * (gain / (load(flips + 4 * c) - splat(power)))
    for j in range(nodes):
        row = first + j * pitch
        for c in range(count // 4):
            state[c] = gain * load(row + 4 * c) + z * state[c]
            store(row + 4 * c, state[c])


cdef inline void filter_columns(
    double* first, Py_ssize_t pitch, Py_ssize_t nodes, Py_ssize_t count, const double* flips
) noexcept nogil:
    cdef int p
    for p in range(POLES):
        recursive_filter(first, pitch, nodes, count, POLE[p], flips)
        recursive_filter(first + (nodes - 1) * pitch, -pitch, nodes, count, POLE[p], flips)


cdef void fit_spline(const Table* table, bint halved=False) noexcept nogil:
    """Turn the nodal values from row LEAD on into the coefficients of their interpolant.

    If `halved`, half a turn is given. The curve's columns repeat in the other half, and the rest change sign.
    """
    cdef Py_ssize_t c, j, nodes = table.nodes >> halved, pitch = table.columns
    cdef double* first = table.rows + LEAD * pitch
    cdef double[12] flips
    for c in range(0, pitch, 12):
        for j in range(12):
            flips[j] = -1 if halved and c + j >= CURVE_COLUMNS else 1
        # Constant counts keep the filter's state in registers.
        if pitch - c >= 12:
            filter_columns(first + c, pitch, nodes, 12, flips)
        elif pitch - c == 8:
            filter_columns(first + c, pitch, nodes, 8, flips)
        else:
            filter_columns(first + c, pitch, nodes, 4, flips)
    repeat_rows(table, halved)


cdef void repeat_rows(const Table* table, bint halved) noexcept nogil:
    """Fill in the second half of a `halved` table, and the margins."""
    cdef Py_ssize_t j, nodes = table.nodes, pitch = table.columns
    cdef double* first = table.rows + LEAD * pitch
    for j in range(nodes // 2 if halved else 0):
        rescale(first + (nodes // 2 + j) * pitch, -1, first + j * pitch, pitch)
        copy(first + (nodes // 2 + j) * pitch, first + j * pitch, CURVE_COLUMNS)
    for j in range(1, LEAD + 1):
        copy(first - j * pitch, first + (nodes - j) * pitch, pitch)
    for j in range(nodes, nodes + TAPS - 1 - LEAD):
        copy(first + j * pitch, first + (j - nodes) * pitch, pitch)


cdef void set_columns(
    const Table* table, Py_ssize_t column, const double* functions, Py_ssize_t count, Py_ssize_t width
) noexcept nogil:
    """Copy `count` mesh functions into the table's nodal rows."""
    cdef Py_ssize_t i, j, pitch = table.columns, whole = count & ~3, nodes = min(table.nodes, width)
    cdef double* first = table.rows + LEAD * pitch + column
    for i in range(0, whole, 4):
        # Up to three rows past the last node are written too, which the table's margin allows.
        for j in range(0, nodes, 4):
            transpose(functions + i * width + j, width, first + j * pitch + i, pitch)
    for i in range(whole, count):
        for j in range(nodes):
            first[j * pitch + i] = functions[i * width + j]
