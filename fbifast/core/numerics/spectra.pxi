# The spectra of many mesh functions, four harmonics at a time.
#
# Needs vectors, stencils, fourier.

cimport cython

cdef enum:
    # Up to this many nodes in half a turn, a matrix product is quicker than the fast transform.
    MOST_BY_MATRIX = 64


@cython.final
cdef class HarmonicGroups:
    """Group g holds, for each function in turn, the real and then the imaginary parts of four harmonics.

    On a coarse mesh the first `odd_groups` hold the odd harmonics, which come from the difference of the two
    halves of the turn, and the others the even ones, which come from their sum. Groups that are not `wanted` are
    neither read nor written.
    """

    cdef Mesh mesh
    cdef Fourier fourier
    cdef Py_ssize_t count, groups, odd_groups, half, half_width
    cdef double* values
    # Four to a group. Spare lanes repeat the last harmonic, and are not `real`.
    cdef int* harmonics
    cdef int* real
    cdef int* wanted
    cdef double* analysis
    cdef double* synthesis
    cdef double* buffer

    def __init__(self, Mesh mesh, Py_ssize_t count):
        cdef Workspace memory = mesh.memory
        cdef Py_ssize_t lane, k, half = mesh.turn // 2
        self.mesh, self.count, self.half, self.half_width = mesh, count, half, round_up(half, 8)
        if mesh.turn % 2 or half > MOST_BY_MATRIX:
            self.fourier = Fourier(mesh)
            self.groups = self.fourier.harmonics // 4
            self.odd_groups = self.groups if mesh.halved else 0
        else:
            self.odd_groups = ((half + 1) // 2 + 3) // 4
            self.groups = self.odd_groups + (0 if mesh.halved else (half // 2 + 4) // 4)
        self.values = memory.doubles(8 * self.groups * round_up(count, 4))
        self.harmonics = memory.ints(9 * self.groups)
        self.real, self.wanted = self.harmonics + 4 * self.groups, self.harmonics + 8 * self.groups
        self.buffer = memory.doubles(64 * self.groups + 16 * self.half_width)
        for lane in range(4 * self.groups):
            if lane < 4 * self.odd_groups:
                k = 2 * lane + 1
            else:
                k = lane if self.fourier is not None else 2 * (lane - 4 * self.odd_groups)
            self.harmonics[lane], self.real[lane] = k if k <= half else self.harmonics[lane - 1], k <= half
            self.wanted[lane // 4] = True
        if self.fourier is None:
            self.set_matrices()

    cdef int set_matrices(self) except -1:
        cdef Py_ssize_t lane, j, k, angle, width = self.half_width
        cdef double weight
        self.analysis = self.mesh.memory.doubles(8 * self.groups * width)
        self.synthesis = self.mesh.memory.doubles(8 * self.groups * width)
        for lane in range(4 * self.groups):
            k, angle = self.harmonics[lane], 0
            weight = 1 if k == 0 or k == self.half else 2
            for j in range(width if self.real[lane] else 0):
                self.analysis[(lane // 4 * width + j) * 8 + lane % 4] = self.mesh.cosine[angle] / self.mesh.nodes
                self.analysis[(lane // 4 * width + j) * 8 + lane % 4 + 4] = -self.mesh.sine[angle] / self.mesh.nodes
                self.synthesis[(lane // 4 * 8 + lane % 4) * width + j] = weight * self.mesh.cosine[angle]
                self.synthesis[(lane // 4 * 8 + lane % 4 + 4) * width + j] = -weight * self.mesh.sine[angle]
                angle += k
                angle -= self.mesh.turn if angle >= self.mesh.turn else 0
        return 0

    cdef inline double* group(self, Py_ssize_t g) noexcept nogil:
        return self.values + 8 * g * ((self.count + 3) & ~3)

    cdef void analyse(self, const double* rows) noexcept nogil:
        cdef Py_ssize_t first, i, j, g, pitch, width = self.mesh.width, half = self.half, span = self.half_width
        cdef const double* row
        cdef const double* block
        if self.fourier is not None:
            self.analyse_fast(rows)
            return
        for first in range(0, self.count, 4):
            block, pitch = rows + first * width, width
            if not self.mesh.halved or first + 4 > self.count:
                for i in range(min(4, self.count - first)):
                    row = block + i * width
                    if self.mesh.halved:
                        copy(self.buffer + i * span, row, span)
                        continue
                    for j in range(0, half, 4):
                        store(self.buffer + i * span + j, load(row + j) - load(row + half + j))
                        store(self.buffer + (4 + i) * span + j, load(row + j) + load(row + half + j))
                block, pitch = self.buffer, span
            for g in range(self.groups):
                if self.wanted[g]:
                    row = block + 4 * span * (g >= self.odd_groups)
                    multiply_block(self.group(g) + 8 * first, 8, row, pitch, self.analysis + 8 * g * span, 8, half)

    cdef inline void synthesise_half(self, double* out, Py_ssize_t first, Py_ssize_t low,
                                     Py_ssize_t high) noexcept nogil:
        """Four functions over half a turn, from the groups low..high − 1."""
        cdef Py_ssize_t g, i, j, span = self.half_width, pitch = 8 * self.groups
        cdef const double* source
        while high > low and not self.wanted[high - 1]:
            high -= 1
        for g in range(low, high):
            source = self.group(g) + 8 * first
            for i in range(4):
                store_both(self.buffer + i * pitch + 8 * (g - low), load(source + 8 * i), load(source + 8 * i + 4))
        for j in range(0, span, 8):
            source = self.synthesis + 8 * low * span + j
            multiply_block(out + j, span, self.buffer, pitch, source, span, 8 * (high - low))

    cdef void synthesise(self, double* rows) noexcept nogil:
        """Among groups of one parity, those that are wanted must come first."""
        cdef Py_ssize_t first, i, j, width = self.mesh.width, half = self.half, span = self.half_width
        cdef double* odd = self.buffer + 32 * self.groups
        cdef double* even = odd + 4 * span
        cdef double* row
        if self.fourier is not None:
            self.synthesise_fast(rows)
            return
        for first in range(0, self.count, 4):
            if self.mesh.halved and first + 4 <= self.count:
                self.synthesise_half(rows + first * width, first, 0, self.groups)
                continue
            self.synthesise_half(odd, first, 0, self.odd_groups)
            if self.mesh.halved:
                copy(rows + first * width, odd, (self.count - first) * width)
                continue
            self.synthesise_half(even, first, self.odd_groups, self.groups)
            for i in range(min(4, self.count - first)):
                # The last vector of each half may overrun it.
                row = rows + (first + i) * width
                for j in range(0, half, 4):
                    store(row + j, load(even + i * span + j) + load(odd + i * span + j))
                for j in range(0, half, 4):
                    store(row + half + j, load(even + i * span + j) - load(odd + i * span + j))
                self.mesh.wrap(row)

    cdef void analyse_fast(self, const double* rows) noexcept nogil:
        cdef Py_ssize_t first, i, g, count, harmonics = 4 * self.groups
        cdef const double* source
        for first in range(0, self.count, 8):
            count = min(8, self.count - first)
            self.fourier.analyse(self.buffer, rows + first * self.mesh.width, count)
            for g in range(self.groups):
                for i in range(count):
                    source = self.buffer + 2 * harmonics * i + 4 * g
                    store_both(self.group(g) + 8 * (first + i), load(source), load(source + harmonics))

    cdef void synthesise_fast(self, double* rows) noexcept nogil:
        cdef Py_ssize_t first, i, g, count, harmonics = 4 * self.groups
        cdef const double* source
        cdef double* out
        for first in range(0, self.count, 8):
            count = min(8, self.count - first)
            for g in range(self.groups):
                for i in range(count):
                    out, source = self.buffer + 2 * harmonics * i + 4 * g, self.group(g) + 8 * (first + i)
                    store(out, load(source) if self.wanted[g] else splat(0))
                    store(out + harmonics, load(source + 4) if self.wanted[g] else splat(0))
            self.fourier.synthesise(rows + first * self.mesh.width, self.buffer, count)
