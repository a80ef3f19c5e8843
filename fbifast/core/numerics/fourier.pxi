# The discrete Fourier transform of real functions on a mesh, eight at a time.
#
# Needs vectors, stencils.

cimport cython
from libc.math cimport INFINITY


@cython.final
cdef class Fourier:
    """A self-sorting mixed-radix transform. One element is four real parts and then four imaginary parts.

    Two real rows share each complex lane. Each is first scaled to size one, or the rounding of a large row
    would swamp a small one. A spectrum is `harmonics` real parts followed by as many imaginary parts. On a
    halved mesh it holds the odd harmonics alone.
    """

    cdef Mesh mesh
    cdef Py_ssize_t harmonics, highest
    # Operations per node in the last transform.
    cdef double cost
    cdef double* signal
    cdef double* spare
    cdef double* tail

    def __init__(self, Mesh mesh):
        self.mesh, self.highest = mesh, (mesh.nodes - mesh.halved) // 2
        self.harmonics = round_up(self.highest + 1, 4)
        self.signal, self.spare = mesh.memory.doubles(8 * mesh.width + 64), mesh.memory.doubles(8 * mesh.width + 64)
        self.tail = mesh.memory.doubles(8 * max(mesh.width, 2 * self.harmonics))

    cdef inline void emit(self, double* out, v4 real, v4 imaginary, Py_ssize_t twiddle) noexcept nogil:
        cdef v4 c = splat(self.mesh.cosine[twiddle]), s = splat(self.mesh.sine[twiddle])
        store(out, real * c + imaginary * s)
        store(out + 4, imaginary * c - real * s)

    cdef inline void radix_four(self, double* y, const double* x, Py_ssize_t gap, Py_ssize_t stride,
                                Py_ssize_t twiddle) noexcept nogil:
        cdef v4 ar = load(x) + load(x + 2 * gap), ai = load(x + 4) + load(x + 2 * gap + 4)
        cdef v4 br = load(x) - load(x + 2 * gap), bi = load(x + 4) - load(x + 2 * gap + 4)
        cdef v4 cr = load(x + gap) + load(x + 3 * gap), ci = load(x + gap + 4) + load(x + 3 * gap + 4)
        cdef v4 dr = load(x + gap) - load(x + 3 * gap), di = load(x + gap + 4) - load(x + 3 * gap + 4)
        store(y, ar + cr)
        store(y + 4, ai + ci)
        self.emit(y + stride, br + di, bi - dr, twiddle)
        self.emit(y + 2 * stride, ar - cr, ai - ci, 2 * twiddle)
        self.emit(y + 3 * stride, br - di, bi + dr, 3 * twiddle)

    cdef inline void radix_five(self, double* y, const double* x, Py_ssize_t gap, Py_ssize_t stride,
                                Py_ssize_t twiddle) noexcept nogil:
        cdef Py_ssize_t part, fifth = self.mesh.turn // 5
        cdef v4 c1 = splat(self.mesh.cosine[fifth]), c2 = splat(self.mesh.cosine[2 * fifth])
        cdef v4 s1 = splat(self.mesh.sine[fifth]), s2 = splat(self.mesh.sine[2 * fifth])
        cdef v4[2] a1, a2, b1, b2
        cdef v4 outer, inner
        for part in range(2):
            outer, inner = load(x + gap) + load(x + 4 * gap), load(x + 2 * gap) + load(x + 3 * gap)
            store(y + 4 * part, load(x) + outer + inner)
            a1[part], a2[part] = load(x) + c1 * outer + c2 * inner, load(x) + c2 * outer + c1 * inner
            outer, inner = load(x + gap) - load(x + 4 * gap), load(x + 2 * gap) - load(x + 3 * gap)
            b1[part], b2[part] = s1 * outer + s2 * inner, s2 * outer - s1 * inner
            x += 4
        self.emit(y + stride, a1[0] + b1[1], a1[1] - b1[0], twiddle)
        self.emit(y + 2 * stride, a2[0] + b2[1], a2[1] - b2[0], 2 * twiddle)
        self.emit(y + 3 * stride, a2[0] - b2[1], a2[1] + b2[0], 3 * twiddle)
        self.emit(y + 4 * stride, a1[0] - b1[1], a1[1] + b1[0], 4 * twiddle)

    cdef inline void radix_odd(self, double* y, const double* x, Py_ssize_t gap, Py_ssize_t stride,
                               Py_ssize_t twiddle, Py_ssize_t radix) noexcept nogil:
        cdef Py_ssize_t k, m, angle, unit = gap // 8 << self.mesh.halved, turn = self.mesh.turn
        cdef v4 ar, ai, br, bi, c, s
        cdef const double* ahead
        cdef const double* behind
        for k in range(radix // 2 + 1):
            ar, ai, br, bi, angle = load(x), load(x + 4), splat(0), splat(0), 0
            for m in range(1, radix // 2 + 1):
                angle += k * unit
                angle -= turn if angle >= turn else 0
                c, s = splat(self.mesh.cosine[angle]), splat(self.mesh.sine[angle])
                ahead, behind = x + m * gap, x + (radix - m) * gap
                ar, ai = ar + c * (load(ahead) + load(behind)), ai + c * (load(ahead + 4) + load(behind + 4))
                br, bi = br + s * (load(ahead) - load(behind)), bi + s * (load(ahead + 4) - load(behind + 4))
            self.emit(y + k * stride, ar + bi, ai - br, k * twiddle)
            if k:
                self.emit(y + (radix - k) * stride, ar - bi, ai + br, (radix - k) * twiddle)

    cdef void transform(self) noexcept nogil:
        """Replace `signal` by its sums against exp(−ikθ)."""
        cdef Py_ssize_t p, q, radix, gap, twiddle, length = self.mesh.nodes, stride = 1
        cdef double* x
        cdef double* y
        self.cost = 0
        while length > 1:
            radix = 4 if length % 4 == 0 else 2
            while length % radix:
                radix += 1
            length //= radix
            self.cost += 2 * radix
            gap = 8 * length * stride
            for p in range(length):
                twiddle = p * stride << self.mesh.halved
                for q in range(stride):
                    x, y = self.signal + 8 * (q + stride * p), self.spare + 8 * (q + stride * radix * p)
                    if radix == 4:
                        self.radix_four(y, x, gap, 8 * stride, twiddle)
                    elif radix == 2:
                        self.emit(y, load(x) + load(x + gap), load(x + 4) + load(x + gap + 4), 0)
                        self.emit(y + 8 * stride, load(x) - load(x + gap), load(x + 4) - load(x + gap + 4), twiddle)
                    elif radix == 3:
                        self.radix_odd(y, x, gap, 8 * stride, twiddle, 3)
                    elif radix == 5:
                        self.radix_five(y, x, gap, 8 * stride, twiddle)
                    else:
                        self.radix_odd(y, x, gap, 8 * stride, twiddle, radix)
            stride *= radix
            self.signal, self.spare = self.spare, self.signal

    cdef inline void shift_down(self) noexcept nogil:
        """On a halved mesh, multiply by exp(−iθ), which makes the odd harmonics even."""
        cdef Py_ssize_t j
        for j in range(self.mesh.nodes if self.mesh.halved else 0):
            self.emit(self.signal + 8 * j, load(self.signal + 8 * j), load(self.signal + 8 * j + 4), j)

    cdef inline void read_rows(self, double* out, const double* rows, Py_ssize_t count, Py_ssize_t length,
                               double* sizes) noexcept nogil:
        """Interleave up to eight rows, each scaled to size one."""
        cdef Py_ssize_t j
        cdef double[8] inverse
        if count < 8:
            clear(self.tail, 8 * length)
            copy(self.tail, rows, count * length)
            rows = self.tail
        for j in range(8):
            sizes[j] = largest(rows + j * length, length)
            inverse[j] = 1 / sizes[j] if 1e-300 < sizes[j] < INFINITY else 0
        for j in range(0, length, 4):
            transpose(rows + j, length, out + 8 * j, 8)
            transpose(rows + 4 * length + j, length, out + 8 * j + 4, 8)
        for j in range(0, 8 * length, 8):
            store(out + j, load(out + j) * load(inverse))
            store(out + j + 4, load(out + j + 4) * load(inverse + 4))

    cdef inline void write_rows(self, double* rows, const double* x, Py_ssize_t count,
                                Py_ssize_t length) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* out = rows if count >= 8 else self.tail
        for j in range(0, length, 4):
            transpose(x + 8 * j, 8, out + j, length)
            transpose(x + 8 * j + 4, 8, out + 4 * length + j, length)
        if count < 8:
            copy(rows, out, count * length)

    cdef void analyse(self, double* spectra, const double* rows, Py_ssize_t count) noexcept nogil:
        """The Fourier coefficients, up to half the turn, of `count` mesh functions."""
        cdef Py_ssize_t first, k, opposite, nodes = self.mesh.nodes, harmonics = self.harmonics
        cdef double[8] sizes
        cdef const double* z
        cdef const double* mirror
        cdef double* out
        cdef v4 low, high
        for first in range(0, count, 8):
            self.read_rows(self.signal, rows + first * self.mesh.width, count - first, self.mesh.width, sizes)
            self.shift_down()
            self.transform()
            low, high = load(sizes) * splat(0.5 / nodes), load(sizes + 4) * splat(0.5 / nodes)
            for k in range(harmonics):
                opposite = nodes - self.mesh.halved - min(k, self.highest)
                z, mirror = self.signal + 8 * min(k, self.highest), self.signal + 8 * (opposite * (opposite < nodes))
                out = self.spare + 8 * k
                store(out, low * (load(z) + load(mirror)))
                store(out + 4, high * (load(z + 4) + load(mirror + 4)))
                store(out + 8 * harmonics, low * (load(z + 4) - load(mirror + 4)))
                store(out + 8 * harmonics + 4, high * (load(mirror) - load(z)))
            self.write_rows(spectra + 2 * harmonics * first, self.spare, count - first, 2 * harmonics)

    cdef void synthesise(self, double* rows, const double* spectra, Py_ssize_t count) noexcept nogil:
        """The inverse of `analyse`: the forward transform of the mirrored spectrum."""
        cdef Py_ssize_t first, j, k, opposite, nodes = self.mesh.nodes, harmonics = self.harmonics
        cdef double[8] sizes
        cdef const double* real
        cdef const double* imaginary
        cdef double* out
        for first in range(0, count, 8):
            self.read_rows(self.spare, spectra + 2 * harmonics * first, count - first, 2 * harmonics, sizes)
            for k in range(self.highest + 1):
                real, imaginary = self.spare + 8 * k, self.spare + 8 * (harmonics + k)
                out, opposite = self.signal + 8 * k, nodes - self.mesh.halved - k
                if opposite == nodes or opposite == k:
                    copy(out, real, 8)
                    continue
                store(out, load(real) + load(imaginary + 4))
                store(out + 4, load(real + 4) - load(imaginary))
                out = self.signal + 8 * opposite
                store(out, load(real) - load(imaginary + 4))
                store(out + 4, load(real + 4) + load(imaginary))
            self.transform()
            self.shift_down()
            for j in range(0, 8 * nodes, 8):
                store(self.signal + j, load(self.signal + j) * load(sizes))
                store(self.signal + j + 4, load(self.signal + j + 4) * load(sizes + 4))
            for j in range(8 * nodes, 8 * self.mesh.width):
                self.signal[j] = self.mesh.flip * self.signal[j - 8 * nodes]
            self.write_rows(rows + first * self.mesh.width, self.signal, count - first, self.mesh.width)
