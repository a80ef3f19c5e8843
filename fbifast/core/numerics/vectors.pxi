# Workspaces and vector primitives. Every length passed here is a multiple of four.
#
# Needs no other file.

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc

cnp.import_array()

cdef extern from "simd.h" nogil:
    # Declared as double so that Cython passes arithmetic through; never mix one with a scalar.
    ctypedef double v4 "fbi_v4"
    v4 load "fbi_load"(const double*)
    void store "fbi_store"(double*, v4)
    void prefetch "fbi_prefetch"(const double*)
    v4 splat "fbi_splat"(double)
    v4 gather "fbi_gather"(double, double, double, double)
    v4 lanes_abs "fbi_abs"(v4)
    v4 lanes_max "fbi_max"(v4, v4)
    v4 flush "fbi_flush"(v4, double least)
    double lane_sum "fbi_sum"(v4)
    double greatest "fbi_greatest"(v4)
    void transpose "fbi_transpose"(const double*, long in_pitch, double*, long out_pitch)

cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #define fbi_use_huge_pages(start, size) madvise((void *)((size_t)(start) & ~(size_t)4095), size, MADV_HUGEPAGE)
    #else
    #define fbi_use_huge_pages(start, size) 0
    #endif
    """
    int use_huge_pages "fbi_use_huge_pages"(void*, size_t)

cdef extern from "<string.h>" nogil:
    void* memcpy(void*, const void*, size_t)
    void* memset(void*, int, size_t)

cdef enum:
    SHARED_BLOCK = 2048

cdef double ROUNDOFF = 2.0 ** -53
cdef double TWO_PI = 6.283185307179586


@cython.final
cdef class Workspace:
    """Owns aligned blocks of memory, and answers Ctrl-C during long work."""

    cdef void* newest
    cdef double* spare
    cdef Py_ssize_t spare_count
    cdef double work

    cdef double* doubles(self, Py_ssize_t count) except NULL nogil:
        """Zeros. Small requests are cut from a shared block."""
        count = round_up(count + 1, 8)
        if count > SHARED_BLOCK // 2:
            return self.new_block(count, True)
        if count > self.spare_count:
            self.spare, self.spare_count = self.new_block(SHARED_BLOCK, True), SHARED_BLOCK
        self.spare_count -= count
        return self.spare + self.spare_count

    cdef double* blank(self, Py_ssize_t count) except NULL nogil:
        """Room that must be written before it is read. What is never written costs next to nothing."""
        return self.new_block(count, False)

    cdef double* new_block(self, Py_ssize_t count, bint zeroed=True) except NULL nogil:
        cdef void** block = <void**>(calloc(count + 16, 8) if zeroed else malloc(8 * (count + 16)))
        if block == NULL:
            with gil:
                raise MemoryError(f"could not allocate {8e-9 * count:.3g} GB")
        if count > 500000:
            use_huge_pages(block, count * sizeof(double))
        block[0] = self.newest
        self.newest = block
        return <double*>((<size_t>block + 64) & ~(<size_t>63))

    cdef int* ints(self, Py_ssize_t count) except NULL nogil:
        return <int*>self.doubles(count // 2 + 1)

    cdef inline int spend(self, double operations) except -1 nogil:
        """Count work done. Taking the GIL only now and then keeps threads from queueing for it."""
        self.work += operations
        if self.work > 2e8:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    def __dealloc__(self):
        cdef void* older
        while self.newest != NULL:
            older = (<void**>self.newest)[0]
            free(self.newest)
            self.newest = older


cdef inline Py_ssize_t round_up(Py_ssize_t count, Py_ssize_t multiple) noexcept nogil:
    return (count + multiple - 1) // multiple * multiple


cdef inline double* data(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef inline cnp.ndarray as_doubles(values):
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)


cdef inline cnp.ndarray new_matrix(Py_ssize_t rows, Py_ssize_t columns):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline void copy(double* out, const double* x, Py_ssize_t count) noexcept nogil:
    memcpy(out, x, count * sizeof(double))


cdef inline void clear(double* out, Py_ssize_t count) noexcept nogil:
    memset(out, 0, count * sizeof(double))


cdef inline void fill(double* out, double value, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, count, 4):
        store(out + j, splat(value))


cdef inline void rescale(double* out, double factor, const double* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, count, 4):
        store(out + j, splat(factor) * load(x + j))


cdef inline void add_scaled(double* out, double factor, const double* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, count, 4):
        store(out + j, load(out + j) + splat(factor) * load(x + j))


cdef inline void add_product(
    double* out, double factor, const double* x, const double* y, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(0, count, 4):
        store(out + j, load(out + j) + splat(factor) * load(x + j) * load(y + j))


cdef inline void multiply_block(
    double* out, Py_ssize_t out_pitch, const double* a, Py_ssize_t a_pitch, const double* b, Py_ssize_t b_pitch,
    Py_ssize_t depth
) noexcept nogil:
    """Four rows and eight columns of the matrix product a·b."""
    cdef Py_ssize_t m
    cdef v4 low, high, factor
    cdef v4 l0 = splat(0), l1 = l0, l2 = l0, l3 = l0, h0 = l0, h1 = l0, h2 = l0, h3 = l0
    for m in range(depth):
        low, high = load(b + m * b_pitch), load(b + m * b_pitch + 4)
        factor = splat(a[m])
        l0, h0 = l0 + factor * low, h0 + factor * high
        factor = splat(a[a_pitch + m])
        l1, h1 = l1 + factor * low, h1 + factor * high
        factor = splat(a[2 * a_pitch + m])
        l2, h2 = l2 + factor * low, h2 + factor * high
        factor = splat(a[3 * a_pitch + m])
        l3, h3 = l3 + factor * low, h3 + factor * high
    store_both(out, l0, h0)
    store_both(out + out_pitch, l1, h1)
    store_both(out + 2 * out_pitch, l2, h2)
    store_both(out + 3 * out_pitch, l3, h3)


cdef inline void store_both(double* out, v4 low, v4 high) noexcept nogil:
    store(out, low)
    store(out + 4, high)


cdef inline double dot(const double* x, const double* y, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    cdef v4 even = splat(0), odd = splat(0)
    for j in range(0, count - 4, 8):
        even = even + load(x + j) * load(y + j)
        odd = odd + load(x + j + 4) * load(y + j + 4)
    if count & 4:
        even = even + load(x + count - 4) * load(y + count - 4)
    return lane_sum(even + odd)


cdef inline double subtract_and_dot(
    double* out, double factor, const double* x, const double* y, Py_ssize_t count
) noexcept nogil:
    """out −= factor·x, and then out·y. y may be `out`, and the count is a multiple of eight."""
    cdef Py_ssize_t j
    cdef v4 low, high, even = splat(0), odd = splat(0)
    for j in range(0, count, 8):
        low, high = load(out + j) - splat(factor) * load(x + j), load(out + j + 4) - splat(factor) * load(x + j + 4)
        store_both(out + j, low, high)
        even, odd = even + low * load(y + j), odd + high * load(y + j + 4)
    return lane_sum(even + odd)


cdef inline double largest(const double* x, Py_ssize_t count) noexcept nogil:
    """max |x|, and infinity if any entry is NaN."""
    cdef Py_ssize_t j
    cdef v4 size, top = splat(0), total = splat(0)
    for j in range(0, count, 4):
        size = lanes_abs(load(x + j))
        top = lanes_max(top, size)
        total = total + size
    return greatest(top) if lane_sum(total) < INFINITY else INFINITY


cdef inline bint all_positive(const double* x, Py_ssize_t count) noexcept nogil:
    """Meaningful for finite x."""
    cdef Py_ssize_t j
    cdef v4 top = splat(-1)
    for j in range(0, count, 4):
        top = lanes_max(top, -load(x + j))
    return greatest(top) < 0
