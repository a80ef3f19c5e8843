# A compiled kernel, and the tape of Taylor coefficients that it works on.
#
# Needs numerics/vectors.

cimport cython
cimport numpy as cnp

cdef extern from "kernel.h" nogil:
    int FBI_ABI

    ctypedef struct fbi_tape:
        double* values
        const double* constants
        Py_ssize_t width, order_stride

    ctypedef void (*fbi_stage)(const fbi_tape*, int) noexcept nogil

    ctypedef struct fbi_kernel:
        int abi, unknowns, jacobian, row_sizes, field_sizes, one, w, x, field, rows, slots
        fbi_stage run_field, run_forcing, run_plant, run_jacobian, run_field_sizes, run_row_sizes


cdef inline cnp.ndarray as_ints(values):
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


@cython.final
cdef class System:
    """A kernel bound to its constants and sparsity. Read-only once it is set up, so threads may share it.

    The first `states` rows are differential and the rest algebraic. `position` reorders the unknowns so that
    the Jacobian has `bandwidth` diagonals on each side. Unknowns are held as distances from `origin`.

    Attributes:
        shown: How many unknowns, from the first, a tolerance is about.
        odd: Whether F and s change sign with x and w, so that the solution does too.
        factor_entries, factor_work: The entries and the multiplications of a sparse LU that takes the rows in
            the order of `elimination`, if no pivot leaves the diagonal.
        directions: How many are free. Direction j adds a slack to row `slack_rows[j]`, and holds the mean of
            row j of `conditions` times x at zero. An entry of size `pin_sizes[j]` in that row, at the column
            `pin_columns[j]`, makes the Jacobian regular.
    """

    cdef const fbi_kernel* kernel
    cdef object arrays
    cdef readonly int unknowns, states, bandwidth, shown, directions
    cdef readonly bint odd
    cdef readonly double factor_entries, factor_work
    cdef const double* constants
    cdef const double* origin
    cdef const int* row_starts
    cdef const int* columns
    cdef const int* position
    cdef const int* elimination
    cdef const int* slack_rows
    cdef const int* pin_columns
    cdef const double* pin_sizes
    cdef const double* conditions

    def __init__(
        self, size_t address, constants, int states, row_starts, columns, position, int bandwidth, origin
    ):
        self.kernel = <const fbi_kernel*>address
        if self.kernel.abi != FBI_ABI:
            raise ValueError(f"the kernel has interface version {self.kernel.abi}, not {FBI_ABI}")
        self.unknowns, self.states, self.bandwidth = self.kernel.unknowns, states, bandwidth
        self.arrays, self.shown = [], self.unknowns
        self.constants, self.origin = self.keep_doubles(constants), self.keep_doubles(origin)
        self.row_starts, self.columns = self.keep_ints(row_starts), self.keep_ints(columns)
        self.position = self.keep_ints(position)
        self.eliminate_by(
            as_ints(position).argsort(),
            self.unknowns * min(2.0 * bandwidth + 1, self.unknowns),
            self.unknowns * min(<double>bandwidth * bandwidth, self.unknowns / 3.0 * self.unknowns),
        )

    cdef const double* keep_doubles(self, values) except NULL:
        self.arrays.append(values := as_doubles(values))
        return data(values)

    cdef const int* keep_ints(self, values) except NULL:
        self.arrays.append(values := as_ints(values))
        return <const int*>cnp.PyArray_DATA(values)

    def eliminate_by(self, order, double entries, double work):
        self.elimination, self.factor_entries, self.factor_work = self.keep_ints(order), entries, work

    def declare(self, int shown, bint odd):
        self.shown, self.odd = shown, odd

    def set_free(self, slack_rows, pin_columns, pin_sizes, conditions):
        cdef int j
        self.slack_rows, self.pin_columns = self.keep_ints(slack_rows), self.keep_ints(pin_columns)
        self.pin_sizes, self.conditions = self.keep_doubles(pin_sizes), self.keep_doubles(conditions)
        self.directions = len(slack_rows)
        for j in range(self.directions):
            self.bandwidth = max(
                self.bandwidth, abs(self.position[self.slack_rows[j]] - self.position[self.pin_columns[j]])
            )


@cython.final
cdef class Tape:
    """Storage for every slot of a kernel, up to `order`, at `width` points."""

    cdef Workspace memory
    cdef System system
    cdef const fbi_kernel* kernel
    cdef fbi_tape raw
    cdef int order

    def __init__(self, System system, Py_ssize_t width, int order, bint zeroed=True):
        """Unless `zeroed`, only the constant one and w start from zero."""
        cdef Py_ssize_t k, size
        self.memory, self.system, self.kernel, self.order = Workspace(), system, system.kernel, order
        self.raw.constants, self.raw.width = system.constants, round_up(width, 8)
        self.raw.order_stride = (self.kernel.slots - self.kernel.one) * self.raw.width
        size = self.kernel.slots * self.raw.width + order * self.raw.order_stride
        self.raw.values = self.memory.doubles(size) if zeroed else self.memory.blank(size)
        for k in range(order + 1):
            clear(self.row(self.kernel.one, k), (self.kernel.x - self.kernel.one) * self.raw.width)
        fill(self.row(self.kernel.one, 0), 1, self.raw.width)

    cdef inline double* row(self, Py_ssize_t slot, Py_ssize_t order) noexcept nogil:
        return self.raw.values + slot * self.raw.width + order * self.raw.order_stride

    def coefficient(self, int order, inputs):
        """Coefficient `order` of (s, F), given that of (w, x). Call it for orders 0, 1, 2, … in turn.

        Both have shape (q + unknowns, points), with the points a multiple of eight.
        """
        cdef cnp.ndarray given = as_doubles(inputs)
        cdef cnp.ndarray result = new_matrix(self.kernel.x - self.kernel.w + self.kernel.unknowns, self.raw.width)
        if (<object>given).shape != (<object>result).shape or not 0 <= order <= self.order:
            raise ValueError("the inputs do not fit the tape")
        copy(self.row(self.kernel.w, order), data(given), given.size)
        self.kernel.run_field(&self.raw, order)
        self.kernel.run_forcing(&self.raw, order)
        self.kernel.run_plant(&self.raw, order)
        copy(data(result), self.row(self.kernel.field, order), given.size)
        return result
