# Equations as a list of instructions, and their values with each switch held on one side. Needs pieces.pxi.

cimport cython
cimport numpy as cnp
from libc cimport math as libm
from libc.math cimport INFINITY, fabs

# In the order of `OPERATIONS` in periodic/listing.py.
cdef enum:
    OP_LINEAR, OP_MUL, OP_DIV, OP_ATAN2, OP_PICK, OP_SIDE, OP_FLOOR
    OP_SIN, OP_COS, OP_TAN, OP_EXP, OP_SINH, OP_COSH, OP_TANH, OP_ATAN, OP_ASINH
    OP_ASIN, OP_ACOS, OP_ATANH, OP_ACOSH, OP_LOG, OP_SQRT, OP_POW

# Slot 0 holds one. The variables are the unknowns, then the side of each switch that depends on them.
cdef enum:
    TIME_SLOT = 1
    VARIABLE_SLOTS = 2

# A switch's side is a whole number, or this while the state slides along it, or NaN to follow its function.
cdef double SLIDING = 0.5


cdef const int* int_table(list keep, values) except NULL:
    keep.append(cnp.PyArray_FROM_OTF(values, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY))
    return <const int*>cnp.PyArray_DATA(keep[len(keep) - 1])


@cython.final
cdef class Listing:
    """The arrays of a `periodic.listing.Instructions`, which describes them. Threads may share it."""

    cdef list arrays
    cdef Py_ssize_t states, unknowns, variables, first, count, timed, switches, timed_switches
    cdef bint is_curved
    cdef const int* operations
    cdef const int* starts
    cdef const int* operands
    cdef const int* switch_of
    cdef const int* switch_places
    cdef const int* jumps
    cdef const int* rows
    cdef const int* sources
    cdef cnp.ndarray factors
    cdef Py_ssize_t constants

    def __init__(self, instructions):
        self.arrays = []
        self.states, self.unknowns, self.timed = instructions.states, instructions.unknowns, instructions.timed
        self.count, self.switches = len(instructions.operations), len(instructions.switch_places)
        self.timed_switches, self.is_curved = instructions.timed_switches, instructions.is_curved
        self.variables = self.unknowns + self.switches - self.timed_switches
        self.first = VARIABLE_SLOTS + self.variables
        self.operations = int_table(self.arrays, instructions.operations)
        self.starts = int_table(self.arrays, instructions.starts)
        self.operands = int_table(self.arrays, instructions.operands)
        self.switch_of = int_table(self.arrays, instructions.switch_of)
        self.switch_places = int_table(self.arrays, instructions.switch_places)
        self.jumps = int_table(self.arrays, instructions.jumps)
        self.rows = int_table(self.arrays, instructions.rows)
        self.sources, self.factors = int_table(self.arrays, instructions.sources), as_doubles(instructions.factors)
        self.constants = instructions.sources.max() + 1

    cdef inline Py_ssize_t switch_function(self, Py_ssize_t switch) noexcept nogil:
        return self.operands[self.starts[self.switch_places[switch]]]

    cdef inline Py_ssize_t switch_variable(self, Py_ssize_t switch) noexcept nogil:
        return self.unknowns + switch - self.timed_switches

    cdef inline Py_ssize_t piece_sides(self) noexcept nogil:
        """The column of a piece at which its sides start."""
        return PIECE_POWERS + self.variables * POINTS


cdef inline double natural_side(int operation, double g) noexcept nogil:
    return libm.floor(g) if operation == OP_FLOOR else 1 if g > 0 else -1 if g < 0 else 0


cdef double elementary(int operation, double a, double exponent, double* slope) noexcept nogil:
    """A function's value and slope. Roots and positive powers are zero below zero, where a held switch may
    take their argument."""
    cdef double value
    if operation == OP_SIN:
        value, slope[0] = libm.sin(a), libm.cos(a)
    elif operation == OP_COS:
        value, slope[0] = libm.cos(a), -libm.sin(a)
    elif operation == OP_TAN:
        value = libm.tan(a)
        slope[0] = 1 + value * value
    elif operation == OP_EXP:
        value = slope[0] = 0 if a < -700 else libm.exp(a)
    elif operation == OP_SINH:
        value, slope[0] = libm.sinh(a), libm.cosh(a)
    elif operation == OP_COSH:
        value, slope[0] = libm.cosh(a), libm.sinh(a)
    elif operation == OP_TANH:
        value = libm.tanh(a)
        slope[0] = 1 - value * value
    elif operation == OP_ATAN:
        value, slope[0] = libm.atan(a), 1 / (1 + a * a)
    elif operation == OP_ASINH:
        value, slope[0] = libm.asinh(a), 1 / libm.sqrt(1 + a * a)
    elif operation == OP_ASIN:
        value, slope[0] = libm.asin(a), 1 / libm.sqrt(1 - a * a)
    elif operation == OP_ACOS:
        value, slope[0] = libm.acos(a), -1 / libm.sqrt(1 - a * a)
    elif operation == OP_ATANH:
        value, slope[0] = libm.atanh(a), 1 / (1 - a * a)
    elif operation == OP_ACOSH:
        value, slope[0] = libm.acosh(a), 1 / libm.sqrt(a * a - 1)
    elif operation == OP_LOG:
        value, slope[0] = libm.log(a), 1 / a
    elif a <= 0 and (operation == OP_SQRT or exponent > 0 and exponent != libm.floor(exponent)):
        value = slope[0] = 0
    elif operation == OP_SQRT:
        value = libm.sqrt(a)
        slope[0] = 0.5 / value
    else:
        value = libm.pow(a, exponent)
        slope[0] = exponent * value / a if a != 0 else (0 if exponent > 0 else -INFINITY)
    return value


@cython.final
cdef class Evaluator:
    """Runs a listing at the points of one piece. The caller fills the time, the variables and `sides`."""

    cdef Workspace memory
    cdef Listing listing
    cdef double* coefficients
    cdef double* sides
    # At each point: every slot, and each instruction's derivative with respect to each operand.
    cdef double* values
    cdef double* partials
    # For each slot, a bound on its rounding error in units of the roundoff.
    cdef double* sizes

    def __init__(self, Listing listing, constants):
        cdef cnp.ndarray given = as_doubles(constants)
        cdef Py_ssize_t k, operands = listing.starts[listing.count], slots = listing.first + listing.count
        if cnp.PyArray_SIZE(given) < listing.constants:
            raise ValueError("the constants do not fit the listing")
        self.memory, self.listing = Workspace(), listing
        self.coefficients, self.sides = self.memory.doubles(operands), self.memory.doubles(listing.switches)
        self.values, self.partials = self.memory.doubles(slots * POINTS), self.memory.doubles(operands * POINTS)
        self.sizes = self.memory.doubles(slots)
        fill(self.values, 1, POINTS)
        for k in range(operands):
            self.coefficients[k] = data(listing.factors)[k]
            if listing.sources[k] >= 0:
                self.coefficients[k] *= data(given)[listing.sources[k]]
            fill(self.partials + k * POINTS, self.coefficients[k], POINTS)

    cdef inline double* slot(self, Py_ssize_t slot) noexcept nogil:
        return self.values + slot * POINTS

    cdef void run(self, Py_ssize_t begin, int points) noexcept nogil:
        """The instructions from `begin` on, at the first `points` points."""
        cdef Py_ssize_t i, k, start
        cdef int j, operation
        cdef double share, side
        cdef double* out
        cdef double* partial
        cdef const double* a
        cdef const double* b
        cdef const int* operands = self.listing.operands
        for i in range(begin, self.listing.count):
            operation, start = self.listing.operations[i], self.listing.starts[i]
            out, partial = self.slot(self.listing.first + i), self.partials + start * POINTS
            a = self.slot(operands[start])
            if operation == OP_LINEAR:
                rescale(out, self.coefficients[start], a, POINTS)
                for k in range(start + 1, self.listing.starts[i + 1]):
                    add_scaled(out, self.coefficients[k], self.slot(operands[k]), POINTS)
            elif i < self.listing.timed and (operation == OP_SIN or operation == OP_COS):
                # Nothing is differentiated with respect to time, and a slope of one still bounds the rounding.
                for j in range(points):
                    out[j] = libm.sin(a[j]) if operation == OP_SIN else libm.cos(a[j])
            elif operation > OP_FLOOR:
                for j in range(points):
                    out[j] = elementary(operation, a[j], self.coefficients[start], partial + j)
            elif operation >= OP_SIDE:
                side = self.sides[self.listing.switch_of[i]]
                for j in range(POINTS):
                    if side == SLIDING:
                        out[j] = self.slot(operands[start + 1])[j]
                    else:
                        out[j] = side if side == side else natural_side(operation, a[j])
                fill(partial + POINTS, side == SLIDING, POINTS)
            elif operation == OP_PICK:
                self.pick(i)
            else:
                b = self.slot(operands[start + 1])
                if operation == OP_MUL:
                    for j in range(0, POINTS, 4):
                        store(out + j, load(a + j) * load(b + j))
                    copy(partial, b, POINTS)
                    copy(partial + POINTS, a, POINTS)
                elif operation == OP_DIV:
                    for j in range(0, POINTS, 4):
                        store(out + j, load(a + j) / load(b + j))
                        store(partial + j, splat(1) / load(b + j))
                        store(partial + POINTS + j, -load(out + j) * load(partial + j))
                else:
                    for j in range(points):
                        out[j], share = libm.atan2(a[j], b[j]), 1 / (a[j] * a[j] + b[j] * b[j])
                        partial[j], partial[POINTS + j] = b[j] * share, -a[j] * share

    cdef void pick(self, Py_ssize_t i) noexcept nogil:
        """The operand above, at or below a switch, whatever the others are; or while it slides, a blend."""
        cdef Py_ssize_t j, k, start = self.listing.starts[i]
        cdef const int* operands = self.listing.operands + start
        cdef const double* side = self.slot(operands[0])
        cdef double* out = self.slot(self.listing.first + i)
        cdef double* partial = self.partials + start * POINTS
        cdef bint sliding = self.sides[self.listing.switch_of[i]] == SLIDING
        clear(partial, 4 * POINTS)
        for j in range(POINTS):
            if sliding:
                partial[j] = (self.slot(operands[1])[j] - self.slot(operands[3])[j]) / 2
                partial[POINTS + j], partial[3 * POINTS + j] = (1 + side[j]) / 2, (1 - side[j]) / 2
                out[j] = self.slot(operands[3])[j] + (1 + side[j]) * partial[j]
            else:
                k = 1 if side[j] > 0 else 3 if side[j] < 0 else 2
                out[j], partial[k * POINTS + j] = self.slot(operands[k])[j], 1

    cdef void measure_sizes(self) noexcept nogil:
        """Fill `sizes`, after a run at all the points."""
        cdef Py_ssize_t i, k
        cdef double size, factor
        for i in range(self.listing.first):
            self.sizes[i] = largest(self.slot(i), POINTS)
        for i in range(self.listing.count):
            size = largest(self.slot(self.listing.first + i), POINTS) if self.listing.operations[i] > OP_PICK else 0
            for k in range(self.listing.starts[i], self.listing.starts[i + 1]):
                if self.listing.operations[i] == OP_LINEAR:
                    factor = fabs(self.coefficients[k])
                else:
                    # An infinite slope, as of a root at zero, turns an error into about its square root.
                    factor = largest(self.partials + k * POINTS, POINTS)
                    factor = factor if factor < INFINITY else 1e8
                if factor > 0 and self.sizes[self.listing.operands[k]] > 0:
                    size += factor * self.sizes[self.listing.operands[k]]
            self.sizes[self.listing.first + i] = size
