# Evaluates a polynomial that is a list of terms.
#
# Needs numerics/vectors.pxi, bvp/tape.pxi and tables/evaluation.pxi.

from libc.math cimport INFINITY, NAN, fabs


@cython.final
cdef class Terms:
    """origin + Σ coefficients[t] · Π (w − centre)^exponents[t]. Read-only, so threads may share it."""

    cdef Workspace memory
    cdef object arrays
    cdef Py_ssize_t terms, variables, unknowns, powers
    cdef const double* origin
    cdef const double* centre
    cdef const double* coefficients
    # The factors of term t are starts[t]..starts[t + 1] − 1. Each is a variable × `powers` + its exponent.
    cdef int* starts
    cdef int* factors

    def __init__(self, origin, centre, exponents, coefficients):
        cdef Py_ssize_t t, v, count = 0
        # No exponent is above the union of their bits.
        cdef int bits = 0
        self.arrays = [as_doubles(origin), as_doubles(centre), as_doubles(coefficients)]
        exponents = as_ints(exponents)
        self.terms, self.variables, self.unknowns = len(exponents), len(centre), len(origin)
        if exponents.shape != (self.terms, self.variables) or coefficients.shape != (self.terms, self.unknowns):
            raise ValueError("the exponents and coefficients do not fit together")
        self.origin, self.centre, self.coefficients = data(self.arrays[0]), data(self.arrays[1]), data(self.arrays[2])
        cdef const int* exponent = <const int*>cnp.PyArray_DATA(exponents)
        for t in range(self.terms * self.variables):
            bits, count = bits | exponent[t], count + (exponent[t] != 0)
        if not 0 <= bits < 1024:
            raise ValueError("an exponent is out of range")
        self.memory, self.powers = Workspace(), bits + 1
        self.starts, self.factors, count = self.memory.ints(self.terms + 1), self.memory.ints(count), 0
        for t in range(self.terms):
            for v in range(self.variables):
                if exponent[t * self.variables + v]:
                    self.factors[count] = v * self.powers + exponent[t * self.variables + v]
                    count += 1
            self.starts[t + 1] = count

    cdef bint tabulate(self, double* table, const double* w) noexcept nogil:
        """The powers of w − centre. Returns whether w is finite."""
        cdef Py_ssize_t v, e
        for v in range(self.variables):
            if not fabs(w[v]) < INFINITY:
                return False
            table[v * self.powers] = 1
            for e in range(v * self.powers + 1, (v + 1) * self.powers):
                table[e] = table[e - 1] * (w[v] - self.centre[v])
        return True

    cdef void write_values(self, double* out, const double* table, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t t, f, c
        cdef double product
        clear(out, count)
        # The small terms of high degree come first.
        for t in range(self.terms - 1, -1, -1):
            product = 1
            for f in range(self.starts[t], self.starts[t + 1]):
                product *= table[self.factors[f]]
            for c in range(count):
                out[c] += product * self.coefficients[t * self.unknowns + first + c]
        for c in range(count):
            out[c] += self.origin[first + c]

    cdef void write_slopes(self, double* out, const double* table, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t t, f, other, c, v
        cdef double product
        clear(out, count * self.variables)
        for t in range(self.terms - 1, -1, -1):
            for f in range(self.starts[t], self.starts[t + 1]):
                v = self.factors[f] // self.powers
                product = self.factors[f] - v * self.powers
                for other in range(self.starts[t], self.starts[t + 1]):
                    product *= table[self.factors[other] - (other == f)]
                for c in range(count):
                    out[c * self.variables + v] += product * self.coefficients[t * self.unknowns + first + c]

    def evaluate(self, w, Py_ssize_t first, Py_ssize_t count, bint slopes, int outside):
        """As `Atlas.evaluate`, at w (..., q). The domain is every finite w."""
        cdef cnp.ndarray points = as_doubles(w)
        cdef int axes = points.ndim
        cdef cnp.npy_intp[66] shape
        if axes == 0 or points.shape[axes - 1] != self.variables:
            raise ValueError(f"it has shape {(<object>points).shape}")
        if not 0 <= first <= first + count <= self.unknowns:
            raise IndexError("no such unknowns")
        memcpy(shape, points.shape, axes * sizeof(cnp.npy_intp))
        shape[axes - 1], shape[axes] = count, self.variables
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(axes + slopes - (count == 0), shape, cnp.NPY_DOUBLE, 0)
        cdef Py_ssize_t index, c, refused = -1, total = cnp.PyArray_SIZE(points) // self.variables
        cdef Py_ssize_t each = count * (self.variables if slopes else 1)
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef double* table = memory.doubles(self.variables * self.powers)
        cdef double* out = data(result)
        cdef const double* at = data(points)
        cdef bint inside
        with nogil:
            for index in range(total):
                inside = self.tabulate(table, at + index * self.variables)
                if count == 0:
                    out[index] = inside
                elif inside and slopes:
                    self.write_slopes(out + index * each, table, first, count)
                elif inside:
                    self.write_values(out + index * each, table, first, count)
                elif outside == <int>REFUSE:
                    refused = index
                    break
                else:
                    for c in range(each):
                        out[index * each + c] = NAN
                memory.spend(self.terms * (4.0 + count))
        if refused >= 0:
            raise PointOutside(refused)
        return result
