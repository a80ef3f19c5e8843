# Straight-line code at one point, so that a closed loop needs no compiler. Needs vectors.pxi.

cimport cython
cimport numpy as cnp
from libc cimport math

cdef enum:
    DO_CONSTANT, DO_SCALE, DO_ADD, DO_MUL, DO_DIV, DO_ATAN2, DO_POW, DO_SELECT, DO_FUNCTION
    STEP_WIDTH = 6

ctypedef double (*RealFunction)(double) noexcept nogil

cdef RealFunction[16] REAL_FUNCTIONS = [
    math.sin, math.cos, math.tan, math.exp, math.log, math.sqrt, math.asin, math.acos,
    math.atan, math.sinh, math.cosh, math.tanh, math.asinh, math.acosh, math.atanh, math.floor,
]


def routine_operations():
    """The name of each operation, at the index that is its code."""
    return (
        "constant scale add mul div atan2 pow select "
        "sin cos tan exp log sqrt asin acos atan sinh cosh tanh asinh acosh atanh floor"
    ).split()


cdef double* own_doubles(Workspace memory, values) except NULL:
    cdef cnp.ndarray given = as_doubles(values)
    cdef double* out = memory.doubles(cnp.PyArray_SIZE(given))
    copy(out, data(given), cnp.PyArray_SIZE(given))
    return out


cdef int* own_ints(Workspace memory, values) except NULL:
    cdef cnp.ndarray given = as_doubles(values)
    cdef int* out = memory.ints(cnp.PyArray_SIZE(given))
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(given)):
        out[i] = <int>data(given)[i]
    return out


cdef cnp.ndarray as_rows(values, Py_ssize_t columns):
    cdef cnp.ndarray given = as_doubles(values)
    if cnp.PyArray_NDIM(given) != 2 or cnp.PyArray_DIM(given, 1) != columns:
        raise ValueError("the rows have the wrong length")
    return given


cdef void add_matvec(double* out, const double* matrix, const double* x, int rows, int columns) noexcept nogil:
    cdef int i, j
    cdef double total
    for i in range(rows):
        total = out[i]
        for j in range(columns):
            total += matrix[i * columns + j] * x[j]
        out[i] = total


cdef bint all_finite(const double* x, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        if not math.fabs(x[i]) < math.INFINITY:
            return False
    return True


@cython.final
cdef class Interpreter:
    """Runs steps (operation, target, four operands) on registers, of which the first are the inputs."""

    cdef Workspace memory
    cdef int inputs, outputs, count
    cdef int* steps
    cdef int* results
    cdef double* constants
    cdef double* registers
    cdef double* stages

    def __init__(self, int inputs, int registers, steps, constants, results):
        self.memory, self.inputs, self.outputs, self.count = Workspace(), inputs, len(results), len(constants)
        self.steps, self.results = own_ints(self.memory, steps), own_ints(self.memory, results)
        self.constants, self.registers = own_doubles(self.memory, constants), self.memory.doubles(registers)
        self.stages = self.memory.doubles(inputs + self.outputs)

    cdef void run(self, double* out) noexcept nogil:
        """The caller has filled the input registers."""
        cdef double* r = self.registers
        cdef const int* step = self.steps
        cdef int i, operation
        cdef double a
        for i in range(self.count):
            operation, a = step[0], r[step[2]]
            if operation == DO_ADD:
                a = r[step[3]] + self.constants[i] * a
            elif operation == DO_MUL:
                a *= r[step[3]]
            elif operation == DO_SCALE:
                a *= self.constants[i]
            elif operation == DO_CONSTANT:
                a = self.constants[i]
            elif operation == DO_DIV:
                a /= r[step[3]]
            elif operation == DO_ATAN2:
                a = math.atan2(a, r[step[3]])
            elif operation == DO_POW:
                a = math.pow(a, self.constants[i])
            elif operation == DO_SELECT:
                a = r[step[3]] if a > 0 else r[step[4]] if a == 0 else r[step[5]] if a < 0 else a
            else:
                a = REAL_FUNCTIONS[operation - DO_FUNCTION](a)
            r[step[1]] = a
            step += STEP_WIDTH
        for i in range(self.outputs):
            out[i] = r[self.results[i]]

    cdef void run_on(self, double* out, const double* first, int count, const double* second) noexcept nogil:
        """Run on `count` inputs from `first`, and the rest from `second`."""
        cdef int i
        for i in range(self.inputs):
            self.registers[i] = first[i] if i < count else second[i - count]
        self.run(out)

    cdef void increment(self, double* out, const double* w, double h) noexcept nogil:
        """For a vector field: how far the classical Runge–Kutta step of length h moves w."""
        cdef int i, stage
        for i in range(self.inputs):
            self.registers[i], out[i] = w[i], 0
        for stage in range(4):
            self.run(self.stages)
            for i in range(self.inputs):
                out[i] += (h / 3 if 0 < stage < 3 else h / 6) * self.stages[i]
                self.registers[i] = w[i] + (h if stage == 2 else h / 2) * self.stages[i]

    def evaluate(self, points):
        """The outputs, (points, outputs), at (points, inputs)."""
        cdef cnp.ndarray given = as_rows(points, self.inputs)
        cdef cnp.ndarray result = new_matrix(len(given), self.outputs)
        cdef Py_ssize_t j
        for j in range(len(given)):
            self.run_on(data(result) + j * self.outputs, data(given) + j * self.inputs, self.inputs, NULL)
        return result

    def flow(self, starts, int count, int substeps):
        """For a vector field and rows (w, h): w after 1 to `count` steps of length h, (rows·count, inputs)."""
        cdef int i, k, substep, q = self.inputs
        cdef cnp.ndarray given = as_rows(starts, q + 1)
        cdef cnp.ndarray result = new_matrix(len(given) * count, q)
        cdef double* w = data(result)
        cdef double* start
        cdef Py_ssize_t j
        for j in range(len(given)):
            start = data(given) + j * (q + 1)
            for k in range(count):
                copy(w, w - q if k else start, q)
                for substep in range(substeps):
                    self.increment(self.stages + q, w, start[q] / substeps)
                    for i in range(q):
                        w[i] += self.stages[q + i]
                w += q
        return result


@cython.final
cdef class ChebyshevSum:
    """Sums of products of Chebyshev polynomials on a box, beyond which they keep their values on its faces.

    The non-zero coefficients are listed term by term: those of term t are `starts[t]` to `starts[t + 1]`.
    """

    cdef Workspace memory
    cdef int axes, terms, columns, degree
    cdef int* exponents
    cdef int* starts
    cdef int* places
    cdef double* box
    cdef double* values
    cdef double* powers

    def __init__(self, centre, half_widths, exponents, int degree, starts, places, values, int columns):
        self.memory, self.axes, self.terms = Workspace(), len(centre), len(exponents)
        self.columns, self.degree = columns, degree
        self.exponents, self.box = own_ints(self.memory, exponents), own_doubles(self.memory, (centre, half_widths))
        self.starts, self.places = own_ints(self.memory, starts), own_ints(self.memory, places)
        self.values, self.powers = own_doubles(self.memory, values), self.memory.doubles(self.axes * (degree + 2))

    cdef void add_to(self, double* out, const double* w) noexcept nogil:
        cdef int i, k, term, pitch = self.degree + 2
        cdef double product
        cdef double* powers
        for i in range(self.axes):
            powers, product = self.powers + i * pitch, (w[i] - self.box[i]) / self.box[self.axes + i]
            powers[0], powers[1] = 1, 1 if product > 1 else -1 if product < -1 else product
            for k in range(2, self.degree + 1):
                powers[k] = 2 * powers[1] * powers[k - 1] - powers[k - 2]
        for term in range(self.terms):
            product = 1
            for i in range(self.axes):
                product *= self.powers[i * pitch + self.exponents[term * self.axes + i]]
            for k in range(self.starts[term], self.starts[term + 1]):
                out[self.places[k]] += self.values[k] * product

    def evaluate(self, points):
        """The sums, (points, columns), at (points, axes)."""
        cdef cnp.ndarray given = as_rows(points, self.axes)
        cdef cnp.ndarray result = new_matrix(len(given), self.columns)
        cdef Py_ssize_t j
        clear(data(result), len(given) * self.columns)
        for j in range(len(given)):
            self.add_to(data(result) + j * self.columns, data(given) + j * self.axes)
        return result
