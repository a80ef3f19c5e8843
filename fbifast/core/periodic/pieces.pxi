# Piecewise polynomials of time, and the Gauss points that they are held at. Needs vectors.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport M_PI, ceil, cos, fabs, fmod
from libc.stdlib cimport free, realloc
from libc.string cimport memmove

cdef enum:
    # The Gauss points of one piece, and the coefficients of its polynomials.
    POINTS = 12
    # A piece is a row: its start, its length, the length that a tolerance of 1 would allow there, each variable's
    # powers of τ in [−1, 1], and then each switch's side.
    PIECE_START = 0
    PIECE_LENGTH = 1
    PIECE_REACH = 2
    PIECE_POWERS = 3

ctypedef struct GaussRule:
    double point[POINTS]
    double weight[POINTS]
    # Weights that extrapolate values at the points to τ = −1 and τ = 1.
    double left[POINTS]
    double right[POINTS]
    # Matrices by columns: values to Legendre coefficients, those to powers, and values to the derivative of
    # the discontinuous Galerkin method, which includes the jump from zero at τ = −1.
    double to_legendre[POINTS * POINTS]
    double to_powers[POINTS * POINTS]
    double derivative[POINTS * POINTS]
    # The same derivative by rows, its inverse, and the derivative of a constant one.
    double derivative_rows[POINTS * POINTS]
    double integral[POINTS * POINTS]
    double inflow[POINTS]

cdef GaussRule GAUSS


cdef double legendre_at(double* values, double x) noexcept nogil:
    """P_0(x) to P_POINTS(x). Returns the slope of the last."""
    cdef int k
    values[0], values[1] = 1, x
    for k in range(1, POINTS):
        values[k + 1] = ((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)
    return POINTS * (x * values[POINTS] - values[POINTS - 1]) / (x * x - 1)


cdef void make_gauss_rule() noexcept nogil:
    cdef int i, j, k
    cdef double x, entry
    cdef double[POINTS + 1] p
    cdef double[POINTS] slope
    cdef double* powers = GAUSS.to_powers
    for j in range(POINTS):
        x = -cos(M_PI * (j + 0.75) / (POINTS + 0.5))
        for k in range(6):
            slope[j] = legendre_at(p, x)
            x -= p[POINTS] / slope[j]
        GAUSS.point[j], GAUSS.weight[j] = x, 2 / ((1 - x * x) * slope[j] * slope[j])
        GAUSS.left[j], GAUSS.right[j] = 1 / (slope[j] * (-1 - x)), 1 / (slope[j] * (1 - x))
        for k in range(POINTS):
            GAUSS.to_legendre[j * POINTS + k] = (k + 0.5) * GAUSS.weight[j] * p[k]
    for i in range(POINTS):
        GAUSS.inflow[i] = GAUSS.left[i] / GAUSS.weight[i]
        for j in range(POINTS):
            x = GAUSS.point[i]
            entry = x / (1 - x * x) if i == j else slope[i] / (slope[j] * (x - GAUSS.point[j]))
            entry += GAUSS.inflow[i] * GAUSS.left[j]
            GAUSS.derivative[j * POINTS + i] = GAUSS.derivative_rows[i * POINTS + j] = entry
    powers[0] = powers[POINTS + 1] = 1
    for k in range(1, POINTS - 1):
        for i in range(k + 2):
            entry = (2 * k + 1) * powers[k * POINTS + i - 1] if i else 0
            powers[(k + 1) * POINTS + i] = (entry - k * powers[(k - 1) * POINTS + i]) / (k + 1)


make_gauss_rule()


cdef inline void transform_points(double* out, const double* matrix, const double* x) noexcept nogil:
    cdef int j
    cdef v4 a = splat(0), b = splat(0), c = splat(0)
    for j in range(POINTS):
        a = a + splat(x[j]) * load(matrix + j * POINTS)
        b = b + splat(x[j]) * load(matrix + j * POINTS + 4)
        c = c + splat(x[j]) * load(matrix + j * POINTS + 8)
    store(out, a)
    store(out + 4, b)
    store(out + 8, c)


cdef inline double legendre_tail(const double* c) noexcept nogil:
    """An estimate of the terms that a Legendre series leaves out, from how fast its last ones fall."""
    cdef double last = fabs(c[POINTS - 1]) + fabs(c[POINTS - 2]), before = fabs(c[POINTS - 3]) + fabs(c[POINTS - 4])
    return fabs(c[POINTS - 1]) + last * (4 * last / before if 4 * last < 3 * before else 3)


cdef inline double piece_value(const double* piece, Py_ssize_t variable, double t) noexcept nogil:
    """Just past its ends a piece is extrapolated, and further out it is constant."""
    cdef const double* c = piece + PIECE_POWERS + variable * POINTS
    cdef double x = max(-1.001, min(1.001, 2 * (t - piece[PIECE_START]) / piece[PIECE_LENGTH] - 1))
    cdef double even = 0, odd = 0
    cdef int k
    for k in range(POINTS - 2, -1, -2):
        even, odd = even * (x * x) + c[k], odd * (x * x) + c[k + 1]
    return even + x * odd


cdef Py_ssize_t row_at(const double* rows, Py_ssize_t count, Py_ssize_t width, double t) noexcept nogil:
    """The last of some rows whose first entry is at most t, or else the first."""
    cdef Py_ssize_t low = 0, middle
    while count - low > 1:
        middle = (low + count) // 2
        if rows[middle * width] <= t:
            low = middle
        else:
            count = middle
    return low


@cython.final
cdef class Timeline:
    """A growing table whose rows start with increasing times. Adding a row may move the others."""

    cdef double* rows
    cdef Py_ssize_t count, capacity, width

    cdef inline double* row(self, Py_ssize_t i) noexcept nogil:
        return self.rows + i * self.width

    cdef inline Py_ssize_t find(self, double t) noexcept nogil:
        return row_at(self.rows, self.count, self.width, t)

    cdef double* insert(self, Py_ssize_t place) except NULL nogil:
        """A new row of zeros."""
        cdef void* larger
        if self.count == self.capacity:
            self.capacity = 2 * self.capacity + (16 if self.width < 1000 else 1)
            larger = realloc(self.rows, self.capacity * self.width * sizeof(double))
            if larger == NULL:
                self.capacity = self.count
                with gil:
                    raise MemoryError()
            self.rows = <double*>larger
        memmove(self.row(place + 1), self.row(place), (self.count - place) * self.width * sizeof(double))
        self.count += 1
        clear(self.row(place), self.width)
        return self.row(place)

    cdef void take_rows(self, Timeline other) noexcept nogil:
        """Move another's rows here, and leave it this one's room."""
        self.rows, other.rows, self.capacity, other.capacity = other.rows, self.rows, other.capacity, self.capacity
        self.count, other.count = other.count, 0

    cdef cnp.ndarray as_array(self):
        cdef cnp.ndarray result = new_matrix(self.count, self.width)
        copy(data(result), self.rows, self.count * self.width)
        return result

    def __dealloc__(self):
        free(self.rows)


cdef Timeline new_timeline(Py_ssize_t width):
    cdef Timeline timeline = Timeline.__new__(Timeline)
    timeline.width = width
    return timeline


def gauss_points():
    """Where a piece is sampled, as parts of its length."""
    return [(GAUSS.point[j] + 1) / 2 for j in range(POINTS)]


def piece_values(pieces, Py_ssize_t count, double period, times):
    """The first `count` variables of a table of pieces that repeats, as (len(times), count)."""
    cdef cnp.ndarray table = as_doubles(pieces), at = as_doubles(times)
    cdef Py_ssize_t i, j
    cdef const double* piece
    cdef double t
    if table.ndim != 2 or table.shape[0] < 1 or table.shape[1] < PIECE_POWERS + count * POINTS:
        raise ValueError("the table does not hold these variables")
    cdef cnp.ndarray result = new_matrix(cnp.PyArray_SIZE(at), count)
    for j in range(result.shape[0]):
        t = fmod(data(at)[j], period)
        t += period * ceil((data(table)[PIECE_START] - t) / period)
        piece = data(table) + table.shape[1] * row_at(data(table), table.shape[0], table.shape[1], t)
        for i in range(count):
            data(result)[j * count + i] = piece_value(piece, i, t)
    return result
