# Functions of several phases, by their values on a grid or by their harmonics, and the transforms between.
#
# Needs vectors.pxi.
#
# Nodes and harmonics run 0, +1, −1, +2, … along every axis but the last, so that a spectrum on a small grid is a
# corner of that on a larger one. The last axis has blocks of eight: the values at four phases and at their
# negatives, or the real and then the imaginary parts of four harmonics k ≥ 0. The function is Σ Re(X·exp(ik·φ)).

from libc.math cimport cos, sin
from libc.stdlib cimport calloc, free

cdef enum:
    MOST_PHASES = 12


cdef struct Shape:
    # Every size is odd, except that the last is a multiple of eight.
    Py_ssize_t axes, nodes
    Py_ssize_t sizes[MOST_PHASES]


cdef struct Spectra:
    # One spectrum for each unknown.
    Shape shape
    double* values


cdef inline Py_ssize_t top_harmonic(const Shape* shape, Py_ssize_t axis) noexcept nogil:
    return (shape.sizes[axis] - 1) // 2


cdef void widen(Shape* shape, Py_ssize_t axis, Py_ssize_t harmonic) noexcept nogil:
    """Make room for a harmonic along one axis."""
    cdef Py_ssize_t size = 2 * harmonic + 1
    shape.sizes[axis] = max(shape.sizes[axis], round_up(size, 8) if axis == shape.axes - 1 else size)
    shape.nodes = 1
    for axis in range(shape.axes):
        # A count that would overflow is far past any limit.
        shape.nodes = min(shape.nodes * max(shape.sizes[axis], 1), 1LL << 48)


cdef void cover(Shape* shape, const Shape* other) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(shape.axes):
        widen(shape, axis, top_harmonic(other, axis))


cdef void add_corner(
    double* out, const Shape* to, double factor, const double* x, const Shape* of, Py_ssize_t count, Py_ssize_t axis
) noexcept nogil:
    """out += factor·x on the harmonics that both shapes have, for `count` slices that start at `axis`."""
    cdef Py_ssize_t i, out_pitch = 1, pitch = 1, shared = min(to.sizes[axis], of.sizes[axis])
    cdef bint alike = True
    for i in range(axis, to.axes):
        out_pitch, pitch = out_pitch * to.sizes[i], pitch * of.sizes[i]
        alike &= i == axis or to.sizes[i] == of.sizes[i]
    for i in range(count):
        if alike:
            add_scaled(out + i * out_pitch, factor, x + i * pitch, min(out_pitch, pitch))
        else:
            add_corner(out + i * out_pitch, to, factor, x + i * pitch, of, shared, axis + 1)


cdef inline void add_spectra(Spectra* out, double factor, const Spectra* x, Py_ssize_t count) noexcept nogil:
    add_corner(out.values, &out.shape, factor, x.values, &x.shape, count, 0)


cdef int reshape(Spectra* x, Shape shape, Py_ssize_t count, bint keep) except -1 nogil:
    """Give x a new shape, and either the harmonics that fit it or zeros."""
    cdef Spectra new
    new.shape, new.values = shape, <double*>calloc(count * shape.nodes, sizeof(double))
    if new.values == NULL:
        with gil:
            raise MemoryError(f"could not allocate {8e-9 * count * shape.nodes:.3g} GB")
    if keep:
        add_spectra(&new, 1, x, count)
    free(x.values)
    x[0] = new
    return 0


cdef void change_basis(Spectra* x, Py_ssize_t count, bint to_cosines) noexcept nogil:
    """Exchange the pairs exp(±ikφ) for cos kφ and sin kφ, or back, along every axis but the last."""
    cdef Py_ssize_t axis, line, k, e, pitch = x.shape.nodes
    cdef double* a
    cdef double* b
    cdef v4 ar, ai, br, bi, half = splat(0.5)
    for axis in range(x.shape.axes - 1):
        pitch //= x.shape.sizes[axis]
        for line in range(count * x.shape.nodes // (pitch * x.shape.sizes[axis])):
            for k in range(1, x.shape.sizes[axis], 2):
                for e in range(0, pitch, 8):
                    a = x.values + (line * x.shape.sizes[axis] + k) * pitch + e
                    b = a + pitch
                    ar, ai, br, bi = load(a), load(a + 4), load(b), load(b + 4)
                    if to_cosines:
                        ar, ai, br, bi = ar + br, ai + bi, bi - ai, ar - br
                    else:
                        ar, ai, br, bi = half * (ar + bi), half * (ai - br), half * (ar - bi), half * (ai + br)
                    store(a, ar)
                    store(a + 4, ai)
                    store(b, br)
                    store(b + 4, bi)


cdef struct Grid:
    Shape shape
    # Cosines and sines in the order that each axis's sums read them; the last axis has one for each direction.
    double* tables[MOST_PHASES + 1]
    double* folded


cdef inline double node_phase(const Shape* shape, Py_ssize_t axis, Py_ssize_t j) noexcept nogil:
    if axis < shape.axes - 1:
        return TWO_PI / shape.sizes[axis] * harmonic_at(shape, axis, j)
    return TWO_PI / shape.sizes[axis] * (harmonic_at(shape, axis, j) + 0.5) * (-1 if j & 4 else 1)


cdef inline Py_ssize_t harmonic_at(const Shape* shape, Py_ssize_t axis, Py_ssize_t j) noexcept nogil:
    if axis < shape.axes - 1:
        return (j + 1) // 2 if j & 1 else -(j // 2)
    return j // 8 * 4 + j % 4


cdef Py_ssize_t grid_doubles(const Shape* shape) noexcept nogil:
    cdef Py_ssize_t axis, total = 0
    for axis in range(shape.axes):
        total += round_up((shape.sizes[axis] + 8) * shape.sizes[axis] + 8, 8)
    return total


cdef void lay_out_grid(Grid* grid, const Shape* shape, double* memory) noexcept nogil:
    """`memory` has room for `grid_doubles` numbers."""
    cdef Py_ssize_t axis, n, j, k, half, angle, place, last = shape.axes - 1
    cdef double* circle
    cdef double weight
    grid.shape, grid.folded = shape[0], memory
    for axis in range(shape.axes):
        memory += 8 * shape.sizes[axis]
    circle = grid.folded
    for axis in range(shape.axes):
        n, half, grid.tables[axis] = shape.sizes[axis], shape.sizes[axis] // 2, memory
        memory += round_up(n * n, 8)
        # exp(iπj/n) for j < 2n, from the half that has the smaller rounding.
        for j in range(n + 1):
            circle[2 * j], circle[2 * j + 1] = cos(TWO_PI / 2 * j / n), sin(TWO_PI / 2 * j / n)
            circle[2 * (2 * n - j)], circle[2 * (2 * n - j) + 1] = circle[2 * j], -circle[2 * j + 1]
        grid.tables[axis + 1] = grid.tables[axis] + 2 * half * half
        for k in range(round_up(half, 2)):
            angle, weight = (k if axis == last else 2 * k + 2), (2.0 if k else 1.0) / shape.nodes
            for j in range(half):
                if axis == last:
                    place = (k // 4 * half + j) * 8 + k % 4
                    grid.tables[axis][place] = weight * circle[2 * angle]
                    grid.tables[axis][place + 4] = -weight * circle[2 * angle + 1]
                    place = (j // 4 * half + k) * 8 + j % 4
                    grid.tables[axis + 1][place] = circle[2 * angle]
                    grid.tables[axis + 1][place + 4] = -circle[2 * angle + 1]
                else:
                    place = (k // 2 * half + j) * 4 + k % 2
                    grid.tables[axis][place], grid.tables[axis][place + 2] = circle[2 * angle], circle[2 * angle + 1]
                angle += 2 * k if axis == last else 2 * k + 2
                angle -= 2 * n if angle >= 2 * n else 0


cdef inline void store_pair(double* out, v4 a, v4 b, bint unfold) noexcept nogil:
    store(out, a + b if unfold else a)
    store(out + 4, a - b if unfold else b)


cdef void transform_last(const Grid* grid, double* out, const double* x, bint forward) noexcept nogil:
    """The real transform along the last axis, four lines at a time. `out` may be `x`."""
    cdef Py_ssize_t n = grid.shape.sizes[grid.shape.axes - 1], lines = grid.shape.nodes // n, first, line, count, j, e
    cdef const double* table
    cdef const double* p
    cdef double* f = grid.folded
    cdef v4 a0, a1, a2, a3, b0, b1, b2, b3, c, s
    for first in range(0, lines, 4):
        count = min(4, lines - first)
        for line in range(4):
            p = x + (first + min(line, count - 1)) * n
            for e in range(0, n, 8):
                store_pair(f + 4 * e + 8 * line, load(p + e), load(p + e + 4), forward)
        table = grid.tables[grid.shape.axes - forward]
        for e in range(first * n, (first + 1) * n, 8):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
            for j in range(0, 4 * n, 32):
                for line in range(4):
                    p, c, s = f + j + line, load(table), load(table + 4)
                    a0, b0 = a0 + splat(p[0]) * c, b0 + splat(p[4]) * s
                    a1, b1 = a1 + splat(p[8]) * c, b1 + splat(p[12]) * s
                    a2, b2 = a2 + splat(p[16]) * c, b2 + splat(p[20]) * s
                    a3, b3 = a3 + splat(p[24]) * c, b3 + splat(p[28]) * s
                    table += 8
            store_pair(out + e, a0, b0, not forward)
            if count > 1:
                store_pair(out + e + n, a1, b1, not forward)
            if count > 2:
                store_pair(out + e + 2 * n, a2, b2, not forward)
            if count > 3:
                store_pair(out + e + 3 * n, a3, b3, not forward)


cdef inline void store_turned(double* ahead, double* behind, v4 ar, v4 ai, v4 br, v4 bi) noexcept nogil:
    """A − iB and A + iB."""
    store(ahead, ar + bi)
    store(ahead + 4, ai - br)
    store(behind, ar - bi)
    store(behind + 4, ai + br)


cdef void transform_axis(const Grid* grid, double* out, const double* x, Py_ssize_t axis, bint forward) noexcept nogil:
    """The complex transform along another axis, two pairs of harmonics at a time. `out` may be `x`."""
    cdef Py_ssize_t n = grid.shape.sizes[axis], half = n // 2, pitch = 1, line, e, j, k, start
    cdef const double* table
    cdef const double* p
    cdef double* f = grid.folded
    cdef double* o
    cdef v4 r, i, ar, ai, br, bi, cr, ci, dr, di
    for j in range(axis + 1, grid.shape.axes):
        pitch *= grid.shape.sizes[j]
    cdef Py_ssize_t ahead = 0 if forward else pitch, behind = pitch - ahead
    for line in range(grid.shape.nodes // (n * pitch)):
        for e in range(0, pitch, 8):
            start = line * n * pitch + e
            ar = r = load(x + start)
            ai = i = load(x + start + 4)
            for j in range(half):
                p = x + start + (2 * j + 1) * pitch
                br, bi, cr, ci = load(p), load(p + 4), load(p + pitch), load(p + pitch + 4)
                store_pair(f + 16 * j, br, cr, True)
                store_pair(f + 16 * j + 8, bi, ci, True)
                ar, ai = ar + (br + cr), ai + (bi + ci)
            store_pair(out + start, ar, ai, False)
            table = grid.tables[axis]
            for k in range(0, half, 2):
                ar, ai, cr, ci = r, i, r, i
                br = bi = dr = di = splat(0)
                for j in range(0, 16 * half, 16):
                    ar, ai = ar + splat(table[0]) * load(f + j), ai + splat(table[0]) * load(f + j + 8)
                    cr, ci = cr + splat(table[1]) * load(f + j), ci + splat(table[1]) * load(f + j + 8)
                    br, bi = br + splat(table[2]) * load(f + j + 4), bi + splat(table[2]) * load(f + j + 12)
                    dr, di = dr + splat(table[3]) * load(f + j + 4), di + splat(table[3]) * load(f + j + 12)
                    table += 4
                o = out + start + (2 * k + 1) * pitch
                store_turned(o + ahead, o + behind, ar, ai, br, bi)
                if k + 1 < half:
                    store_turned(o + 2 * pitch + ahead, o + 2 * pitch + behind, cr, ci, dr, di)


cdef void to_harmonics(const Grid* grid, double* out, const double* values) noexcept nogil:
    cdef Py_ssize_t axis
    transform_last(grid, out, values, True)
    for axis in range(grid.shape.axes - 1):
        transform_axis(grid, out, out, axis, True)


cdef void to_values(const Grid* grid, double* out, const double* spectrum) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(grid.shape.axes - 1):
        transform_axis(grid, out, spectrum, axis, False)
        spectrum = out
    transform_last(grid, out, spectrum, False)


cdef void outer_sum(double* out, const Shape* shape, double start, const double* lines) noexcept nogil:
    """out[j₀, j₁, …] = start + Σ line_axis[j_axis], where `lines` has those of all axes one after another."""
    cdef Py_ssize_t axis, j, e, pitch = shape.sizes[shape.axes - 1]
    for axis in range(shape.axes - 1):
        lines += shape.sizes[axis]
    copy(out, lines, pitch)
    for axis in range(shape.axes - 2, -1, -1):
        lines -= shape.sizes[axis]
        for j in range(shape.sizes[axis] - 1, -1, -1):
            for e in range(0, pitch, 4):
                store(out + j * pitch + e, load(out + e) + splat(lines[j]))
        pitch *= shape.sizes[axis]
    if start != 0:
        for e in range(0, pitch, 4):
            store(out + e, load(out + e) + splat(start))
