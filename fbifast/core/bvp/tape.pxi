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
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_INT, cnp.NPY_ARRAY_IN_ARRAY)


@cython.final
cdef class System:
    """A kernel bound to its constants and sparsity. Read-only, so threads may share it.

    The first `states` rows are differential and the rest algebraic. `position` reorders the unknowns so that
    the Jacobian has `bandwidth` diagonals on each side. Unknowns are held as distances from `origin`.
    """

    cdef const fbi_kernel* kernel
    cdef object arrays
    cdef readonly int unknowns, states, bandwidth
    cdef const double* constants
    cdef const double* origin
    cdef const int* row_starts
    cdef const int* columns
    cdef const int* position

    def __init__(
        self, size_t address, constants, int states, row_starts, columns, position, int bandwidth, origin
    ):
        self.kernel = <const fbi_kernel*>address
        if self.kernel.abi != FBI_ABI:
            raise ValueError(f"the kernel has interface version {self.kernel.abi}, not {FBI_ABI}")
        self.unknowns, self.states, self.bandwidth = self.kernel.unknowns, states, bandwidth
        self.arrays = [
            as_doubles(constants), as_doubles(origin), as_ints(row_starts), as_ints(columns), as_ints(position)
        ]
        self.constants, self.origin = data(self.arrays[0]), data(self.arrays[1])
        self.row_starts = <const int*>cnp.PyArray_DATA(self.arrays[2])
        self.columns = <const int*>cnp.PyArray_DATA(self.arrays[3])
        self.position = <const int*>cnp.PyArray_DATA(self.arrays[4])


@cython.final
cdef class Tape:
    """Storage for every slot of a kernel, up to `order`, at `width` points."""

    cdef Workspace memory
    cdef System system
    cdef const fbi_kernel* kernel
    cdef fbi_tape raw
    cdef int order

    def __init__(self, System system, Py_ssize_t width, int order):
        self.memory, self.system, self.kernel, self.order = Workspace(), system, system.kernel, order
        self.raw.constants, self.raw.width = system.constants, round_up(width, 8)
        self.raw.order_stride = (self.kernel.slots - self.kernel.one) * self.raw.width
        self.raw.values = self.memory.doubles(self.kernel.slots * self.raw.width + order * self.raw.order_stride)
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
