# The linearised equations on a torus with the Jacobian averaged over it: one banded system for each harmonic.
#
# Needs vectors.pxi, tape.pxi and grid.pxi.

cimport cython
from libc.math cimport INFINITY, fabs

cdef extern from * nogil:
    """
    FBI_INLINE fbi_v4 fbi_exceeds(fbi_v4 a, fbi_v4 b) { return (fbi_v4)(a > b); }
    FBI_INLINE fbi_v4 fbi_where(fbi_v4 mask, fbi_v4 a, fbi_v4 b) { return fbi_choose((fbi_mask4)mask, a, b); }
    """
    v4 exceeds "fbi_exceeds"(v4, v4)
    v4 lanes_where "fbi_where"(v4 mask, v4, v4)


cdef inline void harmonics_subtract(double* out, const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t e
    cdef v4 ar, ai, br, bi
    for e in range(0, count, 8):
        ar, ai, br, bi = load(a + e), load(a + e + 4), load(b + e), load(b + e + 4)
        store_pair(out + e, load(out + e) - ar * br + ai * bi, load(out + e + 4) - ar * bi - ai * br, False)


cdef inline void harmonics_multiply(double* out, const double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t e
    cdef v4 ar, ai, br, bi
    for e in range(0, count, 8):
        ar, ai, br, bi = load(a + e), load(a + e + 4), load(out + e), load(out + e + 4)
        store_pair(out + e, ar * br - ai * bi, ar * bi + ai * br, False)


cdef inline void harmonics_exchange(double* a, double* b, const double* masks, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t e
    cdef v4 mask, x, y
    for e in range(0, count, 4):
        mask, x, y = load(masks + e // 8 * 4), load(a + e), load(b + e)
        store(a + e, lanes_where(mask, y, x))
        store(b + e, lanes_where(mask, x, y))


cdef inline bint better_pivots(double* masks, const double* a, const double* pivot, Py_ssize_t count) noexcept nogil:
    """Mark the harmonics where `a` is much the larger. Returns whether there are any."""
    cdef Py_ssize_t e
    cdef v4 mask, found = splat(0)
    for e in range(0, count, 8):
        mask = exceeds(
            lanes_abs(load(a + e)) + lanes_abs(load(a + e + 4)),
            splat(4) * (lanes_abs(load(pivot + e)) + lanes_abs(load(pivot + e + 4))),
        )
        store(masks + e // 2, mask)
        found = lanes_where(mask, splat(1), found)
    return lane_sum(found) > 0


cdef inline bint harmonics_invert(double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t e
    cdef v4 factor
    for e in range(0, count, 8):
        factor = splat(1) / (load(a + e) * load(a + e) + load(a + e + 4) * load(a + e + 4))
        store_pair(a + e, load(a + e) * factor, -load(a + e + 4) * factor, False)
    return largest(a, count) < INFINITY


@cython.final
cdef class Averaged:
    """Factors and solves (i·κ + shift)·E − mean(J), where κ = k·Ω, with pivots chosen for each harmonic.

    The harmonics are taken in strips that fit the cache. A strip's factors skip the entries that stay zero.
    """

    cdef System system
    cdef Workspace memory
    cdef const double* weights
    cdef Py_ssize_t size, half, pitch, longest, nodes, strip, strip_doubles
    cdef double* storage
    # The current strip: its entries, its masks of exchanges, and which of each are in use.
    cdef double* entries
    cdef double* masks
    cdef char* used
    cdef char* exchanged
    cdef Py_ssize_t count

    def __init__(self, System system, Workspace memory):
        self.system, self.memory, self.size, self.half = system, memory, system.unknowns, system.bandwidth
        self.pitch = min(3 * self.half + 1, self.size)
        self.longest = min(512, max(32, round_up(8192 // (self.pitch * self.pitch), 8)))

    cdef Py_ssize_t plan(self, Py_ssize_t nodes) noexcept nogil:
        """Returns the numbers that `storage` must have room for."""
        cdef Py_ssize_t strips = (nodes + self.longest - 1) // self.longest
        self.nodes, self.strip = nodes, round_up((nodes + strips - 1) // strips, 8)
        self.strip_doubles = self.size * (self.pitch * self.strip + self.half * self.strip // 2)
        self.strip_doubles += round_up(self.size * (self.pitch + self.half), 64) // 8
        return strips * self.strip_doubles

    cdef bint enter(self, Py_ssize_t start) noexcept nogil:
        """Make the strip from `start` the current one, if there is one."""
        self.entries = self.storage + start // self.strip * self.strip_doubles
        self.masks = self.entries + self.size * self.pitch * self.strip
        self.used = <char*>(self.masks + self.size * self.half * self.strip // 2)
        self.exchanged = self.used + self.size * self.pitch
        self.count = min(self.strip, self.nodes - start)
        return self.count > 0

    cdef inline Py_ssize_t place(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return i * self.pitch + j - max(0, i - self.half)

    cdef inline double* entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Null if it is zero for every harmonic."""
        return self.entries + self.place(i, j) * self.strip if self.used[self.place(i, j)] else NULL

    cdef inline double* touch(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if not self.used[self.place(i, j)]:
            self.used[self.place(i, j)] = True
            clear(self.entry(i, j), self.count)
        return self.entry(i, j)

    cdef inline double* mask(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.masks + (j * self.half + i - j - 1) * (self.strip // 2)

    cdef void assemble(self, const double* means, const double* rates, double shift, double damping) noexcept nogil:
        cdef Py_ssize_t i, e, k, row
        cdef double* entry
        cdef v4 weight, offset
        memset(self.used, 0, self.size * (self.pitch + self.half))
        for i in range(self.size):
            row, weight = self.system.position[i], splat(self.weights[i])
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                if means[e] != 0:
                    entry = self.touch(row, self.system.position[self.system.columns[e]])
                    for k in range(0, self.count, 8):
                        store(entry + k, weight * splat(-means[e]))
            if i < self.system.states:
                entry = self.touch(row, row)
                for k in range(0, self.count, 8):
                    offset = lanes_where(exceeds(lanes_abs(load(rates + k)), splat(0)), splat(damping), splat(shift))
                    store_pair(entry + k, load(entry + k) + weight * offset, weight * load(rates + k), False)

    cdef bint eliminate(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i, c, bottom = min(self.size, j + self.half + 1), end = min(self.size, j + 2 * self.half + 1)
        cdef double* pivot = self.touch(j, j)
        for i in range(j + 1, bottom):
            if self.entry(i, j) != NULL and better_pivots(self.mask(i, j), self.entry(i, j), pivot, self.count):
                self.exchanged[j * self.half + i - j - 1] = True
                for c in range(j, end):
                    if self.entry(i, c) != NULL or self.entry(j, c) != NULL:
                        harmonics_exchange(self.touch(i, c), self.touch(j, c), self.mask(i, j), self.count)
        if not harmonics_invert(pivot, self.count):
            return False
        for i in range(j + 1, bottom):
            if self.entry(i, j) != NULL:
                harmonics_multiply(self.entry(i, j), pivot, self.count)
                for c in range(j + 1, end):
                    if self.entry(j, c) != NULL:
                        harmonics_subtract(self.touch(i, c), self.entry(i, j), self.entry(j, c), self.count)
        return True

    cdef int factor(self, const double* means, const double* rates, double shift, double damping) except -1 nogil:
        """Returns 0 if singular.

        `rates` has κ for each number of a spectrum. `shift` applies where κ = 0, and `damping` elsewhere.
        """
        cdef Py_ssize_t j, start = 0
        while self.enter(start):
            self.assemble(means, rates + start, shift, damping)
            for j in range(self.size):
                if not self.eliminate(j):
                    return 0
            self.memory.spend(4.0 * self.count * self.size * self.pitch * (self.half + 1))
            start += self.strip
        return 1

    cdef void solve(self, double* x, const int* order) noexcept nogil:
        """Overwrite the spectra x. `order` lists the unknowns as the band has them."""
        cdef Py_ssize_t i, j, start = 0
        cdef double* own
        while self.enter(start):
            for i in range(self.size):
                if self.weights[i] != 1:
                    rescale(x + i * self.nodes, self.weights[i], x + i * self.nodes, self.count)
            for j in range(self.size):
                own = x + order[j] * self.nodes
                for i in range(j + 1, min(self.size, j + self.half + 1)):
                    if self.exchanged[j * self.half + i - j - 1]:
                        harmonics_exchange(x + order[i] * self.nodes, own, self.mask(i, j), self.count)
                for i in range(j + 1, min(self.size, j + self.half + 1)):
                    if self.entry(i, j) != NULL:
                        harmonics_subtract(x + order[i] * self.nodes, self.entry(i, j), own, self.count)
            for j in range(self.size - 1, -1, -1):
                own = x + order[j] * self.nodes
                for i in range(j + 1, min(self.size, j + 2 * self.half + 1)):
                    if self.entry(j, i) != NULL:
                        harmonics_subtract(own, self.entry(j, i), x + order[i] * self.nodes, self.count)
                harmonics_multiply(own, self.entry(j, j), self.count)
            x, start = x + self.strip, start + self.strip
