# Sparse sums of products: a Zernike function of each oscillator, and a Newton polynomial of each constant.
#
# Needs vectors.pxi.

cimport cython
cimport numpy as cnp

cdef enum:
    TERM_CHUNK = 256


cdef struct Axis:
    # An oscillator's table has `rows` radial degrees of `width` numbers: Re and Im for harmonics 0, 1, 2, …
    # A constant's is one row. `start` is its place among the factors.
    Py_ssize_t start, rows, width
    # Three numbers for each of an oscillator's entries: T_j = (a·x + b)·T_{j−1} − c·T_{j−2} with x = 2|z|² − 1.
    double* recurrence


cdef void jacobi_recurrence(Axis* axis) noexcept nogil:
    cdef Py_ssize_t j, e, width = axis.width
    cdef double k, s, below
    cdef double* row
    for j in range(1, axis.rows):
        row = axis.recurrence + 3 * j * width
        for e in range(width):
            k = e // 2
            s = 2 * j + k
            if j == 1:
                row[e], row[width + e] = s / 2, -k / 2
            else:
                below = 2 * j * (j + k) * (s - 2)
                row[e], row[width + e] = (s - 1) * s * (s - 2) / below, -(s - 1) * k * k / below
                row[2 * width + e] = 2 * (j - 1) * (j + k - 1) * s / below


cdef void zernike_rows(
    double* table, const Axis* axis, double x, const double* values, double x_slope
) noexcept nogil:
    """Fill a table from its first row. Given the table of `values`, it is their slope along one coordinate."""
    cdef Py_ssize_t j, e, width = axis.width
    cdef const double* a
    cdef double* row
    cdef v4 entry
    for j in range(1, axis.rows):
        a, row = axis.recurrence + 3 * j * width, table + j * width
        for e in range(0, width, 4):
            entry = (load(a + e) * splat(x) + load(a + width + e)) * load(row - width + e)
            if j > 1:
                entry = entry - load(a + 2 * width + e) * load(row - 2 * width + e)
            if values != NULL:
                entry = entry + splat(x_slope) * load(a + e) * load(values + (j - 1) * width + e)
            store(row + e, entry)


cdef inline const int* int_data(cnp.ndarray array) noexcept:
    return <const int*>cnp.PyArray_DATA(array)


@cython.final
cdef class ProductSum:
    """Evaluates Σ coefficients[t]·factors[pairs[t, 0]]·factors[pairs[t, 1]]. Read-only, so threads may share it.

    The factors are the number 1, each axis's table, and then `products` of two earlier factors. `places` has each
    term's entry in each table, `sizes` each table's rows and width, and `coefficients` is (blocks, terms, 4).
    The caller vouches for all of them.
    """

    cdef Workspace memory
    cdef object arrays
    cdef Axis* axes
    cdef Py_ssize_t oscillators, axis_count, coordinates, terms, blocks, product_count, tables, scratch
    cdef const int* places
    cdef const int* products
    cdef const int* pairs
    cdef const double* coefficients
    cdef const double* nodes
    cdef const double* gains
    cdef const double* ends

    def __init__(self, Py_ssize_t oscillators, sizes, places, products, pairs, coefficients, nodes, gains, ends):
        cdef Py_ssize_t a
        cdef Axis* axis
        self.memory, self.oscillators, self.axis_count = Workspace(), oscillators, len(sizes)
        self.arrays = arrays = (
            as_ints(places), as_ints(products), as_ints(pairs), as_doubles(coefficients), as_doubles(nodes),
            as_doubles(gains), as_ints(sizes), as_doubles(ends),
        )
        self.places, self.products, self.pairs = int_data(arrays[0]), int_data(arrays[1]), int_data(arrays[2])
        self.coefficients, self.nodes, self.gains = data(arrays[3]), data(arrays[4]), data(arrays[5])
        self.ends = data(arrays[7])
        self.coordinates, self.terms, self.blocks = self.axis_count + oscillators, len(pairs), len(coefficients)
        self.axes, self.tables = <Axis*>self.memory.doubles(4 * self.axis_count), 1
        for a in range(self.axis_count):
            axis = self.axes + a
            axis.start, axis.rows, axis.width = self.tables, int_data(arrays[6])[2 * a], int_data(arrays[6])[2 * a + 1]
            self.tables += axis.rows * axis.width
            if a < oscillators:
                axis.recurrence = self.memory.doubles(3 * axis.rows * axis.width)
                jacobi_recurrence(axis)
        self.product_count = len(products)
        self.scratch = 2 * self.tables + self.product_count

    cdef void tabulate(self, double* factors, const double* z) noexcept nogil:
        cdef Py_ssize_t a, e
        cdef double x, y
        cdef double* table
        factors[0] = 1
        for a in range(self.axis_count):
            table = factors + self.axes[a].start
            table[0] = 1
            if a < self.oscillators:
                x, y, table[1] = z[2 * a], z[2 * a + 1], 0
                for e in range(2, self.axes[a].width, 2):
                    table[e], table[e + 1] = table[e - 2] * x - table[e - 1] * y, table[e - 2] * y + table[e - 1] * x
                zernike_rows(table, self.axes + a, 2 * (x * x + y * y) - 1, NULL, 0)
            else:
                y = z[self.oscillators + a]
                for e in range(self.axes[a].width - 1):
                    if self.gains[e] != 0:
                        table[e + 1] = table[e] * ((y - self.nodes[e]) * self.gains[e])
                    else:
                        table[e + 1] = self.nodes[e] <= y < self.ends[e]

    cdef void add_up(self, double* out, double* factors, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Blocks first..last − 1 of the sum, once the tables are in `factors`."""
        cdef double[TERM_CHUNK] weights
        cdef Py_ssize_t t, block, count, start = 0
        cdef const int* pair = self.products
        cdef const double* c
        cdef v4 s0, s1, s2, s3
        for t in range(self.product_count):
            factors[self.tables + t] = factors[pair[2 * t]] * factors[pair[2 * t + 1]]
        clear(out, 4 * (last - first))
        while start < self.terms:
            count, pair = min(<Py_ssize_t>TERM_CHUNK, self.terms - start), self.pairs + 2 * start
            for t in range(count):
                weights[t] = factors[pair[2 * t]] * factors[pair[2 * t + 1]]
            for block in range(first, last):
                c = self.coefficients + 4 * (block * self.terms + start)
                s0, s1, s2, s3 = load(out + 4 * (block - first)), splat(0), splat(0), splat(0)
                for t in range(0, count - 3, 4):
                    s0 = s0 + splat(weights[t]) * load(c + 4 * t)
                    s1 = s1 + splat(weights[t + 1]) * load(c + 4 * t + 4)
                    s2 = s2 + splat(weights[t + 2]) * load(c + 4 * t + 8)
                    s3 = s3 + splat(weights[t + 3]) * load(c + 4 * t + 12)
                for t in range(count & ~3, count):
                    s0 = s0 + splat(weights[t]) * load(c + 4 * t)
                store(out + 4 * (block - first), (s0 + s1) + (s2 + s3))
            start += count

    cdef void slope(
        self, double* out, double* factors, const double* z, Py_ssize_t along, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """As `add_up`, for the derivative along one coordinate. `factors` has room for `scratch` numbers."""
        cdef bint turning = along < 2 * self.oscillators
        cdef const Axis* axis = self.axes + (along // 2 if turning else along - self.oscillators)
        cdef double* table = factors + axis.start
        cdef double* values = factors + self.tables + self.product_count
        cdef Py_ssize_t e
        copy(values, table, axis.rows * axis.width)
        table[0] = 0
        if turning:
            for e in range(2, axis.width, 2):
                table[e] = (e // 2) * (-values[e - 1] if along & 1 else values[e - 2])
                table[e + 1] = (e // 2) * (values[e - 2] if along & 1 else values[e - 1])
            zernike_rows(table, axis, 2 * (z[along] ** 2 + z[along ^ 1] ** 2) - 1, values, 4 * z[along])
        else:
            for e in range(axis.width - 1):
                table[e + 1] = (table[e] * (z[along] - self.nodes[e]) + values[e]) * self.gains[e]
        self.add_up(out, factors, first, last)
        copy(table, values, axis.rows * axis.width)
