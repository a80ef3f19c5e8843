# The periodic system with its Jacobian averaged over θ, which splits into one banded system per harmonic.
#
# Needs numerics/vectors, numerics/stencils, tape, numerics/fourier.

cimport cython
from libc.math cimport INFINITY, fabs


cdef inline void subtract_complex(
    double* out, const double* a, const double* b, Py_ssize_t count
) noexcept nogil:
    """out −= a·b, for complex vectors stored as `count` real parts and then `count` imaginary parts."""
    cdef Py_ssize_t k
    cdef v4 ar, ai, br, bi
    for k in range(0, count, 4):
        ar, ai, br, bi = load(a + k), load(a + count + k), load(b + k), load(b + count + k)
        store(out + k, load(out + k) - ar * br + ai * bi)
        store(out + count + k, load(out + count + k) - ar * bi - ai * br)


cdef inline void multiply_complex(double* out, const double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef v4 ar, ai, br, bi
    for k in range(0, count, 4):
        ar, ai, br, bi = load(a + k), load(a + count + k), load(out + k), load(out + count + k)
        store(out + k, ar * br - ai * bi)
        store(out + count + k, ar * bi + ai * br)


@cython.final
cdef class Harmonics:
    """Solves (i·q_k·E − p_k·mean(J/Ω)) x_k = b_k for all harmonics k side by side, each with its own pivots."""

    cdef System system
    cdef Mesh mesh
    cdef Fourier fourier
    cdef Py_ssize_t size, half, pitch, count
    cdef double* entries
    cdef double* averages
    cdef double* differences
    cdef double* averaging
    cdef double* rows
    cdef double* spectra
    cdef int* pivots
    cdef int* swapped
    cdef int* ends
    # If positive, solutions are homogeneous polynomials of this degree: other harmonics are only rounding.
    cdef int degree

    def __init__(self, System system, Mesh mesh):
        cdef Workspace memory = mesh.memory
        cdef Py_ssize_t k
        self.system, self.mesh, self.fourier = system, mesh, Fourier(mesh)
        self.size, self.half, self.count = system.unknowns, system.bandwidth, self.fourier.harmonics
        self.pitch = min(3 * self.half + 1, self.size)
        self.entries = memory.doubles(self.size * self.pitch * 2 * self.count)
        self.averages, self.differences = memory.doubles(self.count), memory.doubles(self.count)
        self.averaging = memory.doubles(mesh.width)
        self.rows, self.spectra = memory.doubles(self.size * mesh.width), memory.doubles(self.size * 2 * self.count)
        self.pivots = memory.ints(self.size * self.count)
        self.swapped, self.ends = memory.ints(self.size), memory.ints(self.size)
        for k in range(self.count):
            self.averages[k], self.differences[k] = mesh.symbols(min(k, mesh.nodes // 2))

    cdef inline double* entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.entries + (i * self.pitch + j - max(0, i - self.half)) * 2 * self.count

    cdef void assemble(self, const double* pace, const double* jacobian, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, e, row, width = self.mesh.width
        cdef const int* position = self.system.position
        cdef double* entry
        cdef double mean
        rescale(self.averaging, 1.0 / self.mesh.nodes, pace, width)
        clear(self.averaging + self.mesh.nodes, width - self.mesh.nodes)
        clear(self.entries, self.size * self.pitch * 2 * self.count)
        for i in range(self.size):
            row = position[i]
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                entry = self.entry(row, position[self.system.columns[e]])
                mean = weights[i] * dot(jacobian + e * width, self.averaging, width)
                if i < self.system.states:
                    rescale(entry, -mean, self.averages, self.count)
                else:
                    fill(entry, -mean, self.count)
            if i < self.system.states:
                rescale(self.entry(row, row) + self.count, weights[i], self.differences, self.count)

    cdef bint choose_pivots(self, Py_ssize_t j, Py_ssize_t bottom) noexcept nogil:
        """Swap each harmonic's largest entry of column j onto the diagonal, and invert it."""
        cdef Py_ssize_t i, k, c, best, count = self.count
        cdef double top, size, real, imaginary
        cdef double* a
        cdef double* b
        self.ends[j] = min(self.size, max(self.ends[j - 1] if j else 0, j + self.half + 1))
        self.swapped[j] = False
        for k in range(count):
            top, best = 0, j
            for i in range(j, bottom):
                size = fabs(self.entry(i, j)[k]) + fabs(self.entry(i, j)[count + k])
                if size > top:
                    # A pivot within a factor of four is stable enough, and makes swaps rare.
                    top, best = 4 * size if i == j else size, i
            if not 0 < top < INFINITY:
                return False
            self.pivots[j * count + k] = best
            if best != j:
                self.swapped[j] = True
                self.ends[j] = min(self.size, max(self.ends[j], best + self.half + 1))
                a, b = self.entry(j, j) + k, self.entry(best, j) + k
                for c in range(2 * (self.ends[j] - j)):
                    a[c * count], b[c * count] = b[c * count], a[c * count]
            a = self.entry(j, j) + k
            real, imaginary = a[0] / top, a[count] / top
            size = 1 / (top * (real * real + imaginary * imaginary))
            a[0], a[count] = real * size, -imaginary * size
        return True

    cdef int factor(self, const double* pace, const double* jacobian, const double* weights) except -1 nogil:
        """Returns 0 if the averaged system is singular."""
        cdef Py_ssize_t i, j, c, bottom, count = self.count
        self.assemble(pace, jacobian, weights)
        for j in range(self.size):
            bottom = min(self.size, j + self.half + 1)
            if not self.choose_pivots(j, bottom):
                return 0
            for i in range(j + 1, bottom):
                multiply_complex(self.entry(i, j), self.entry(j, j), count)
                for c in range(j + 1, self.ends[j]):
                    subtract_complex(self.entry(i, c), self.entry(i, j), self.entry(j, c), count)
            self.mesh.memory.spend(20.0 * count * (bottom - j) * (self.ends[j] - j))
        return 1

    cdef void substitute(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, count = self.count
        cdef double* x
        cdef double* other
        for j in range(self.size):
            x = self.spectra + 2 * count * j
            if self.swapped[j]:
                for k in range(count):
                    other = self.spectra + 2 * count * self.pivots[j * count + k]
                    x[k], other[k] = other[k], x[k]
                    x[count + k], other[count + k] = other[count + k], x[count + k]
            for i in range(j + 1, min(self.size, j + self.half + 1)):
                subtract_complex(self.spectra + 2 * count * i, self.entry(i, j), x, count)
        for j in range(self.size - 1, -1, -1):
            x = self.spectra + 2 * count * j
            for i in range(j + 1, self.ends[j]):
                subtract_complex(x, self.entry(j, i), self.spectra + 2 * count * i, count)
            multiply_complex(x, self.entry(j, j), count)

    cdef void solve(self, double* x, const double* b, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, j, width = self.mesh.width
        for i in range(self.size):
            rescale(self.rows + self.system.position[i] * width, weights[i], b + i * width, width)
        self.fourier.analyse(self.spectra, self.rows, self.size)
        self.substitute()
        if self.degree:
            for j in range(self.count):
                if j > self.degree or (self.degree - j) & 1:
                    for i in range(2 * self.size):
                        self.spectra[i * self.count + j] = 0
        self.fourier.synthesise(self.rows, self.spectra, self.size)
        for i in range(self.size):
            copy(x + i * width, self.rows + self.system.position[i] * width, width)
