# The exosystem in polar form: its orbits r(θ), and its Taylor series across one.
#
# With w = centre + frame·r·(cos θ, sin θ), the linear part is a rotation, ṙ = R(θ, r) and θ̇ = Ω(θ, r).
#
# Needs numerics/vectors, numerics/stencils, bvp/tape, bvp/newton.

cimport cython
from libc.math cimport INFINITY, cos, fabs, sin

cdef enum:
    CURVE_LIMIT = 16


cdef void exponential(double* out, double factor, const double* x, Py_ssize_t count) noexcept nogil:
    """out = factor·exp(x), by a Taylor polynomial and squaring; several times quicker than the library's."""
    cdef Py_ssize_t j
    cdef int k, squarings = 0
    cdef double shrink = 1, size = min(largest(x, count), 1e3)
    cdef v4 y, total
    while size * shrink > 0.25:
        shrink, squarings = shrink / 2, squarings + 1
    for j in range(0, count, 4):
        y, total = splat(shrink) * load(x + j), splat(1)
        for k in range(12, 0, -1):
            total = splat(1) + splat(1.0 / k) * y * total
        for k in range(squarings):
            total = total * total
        store(out + j, splat(factor) * total)


@cython.final
cdef class Frame:
    """The exosystem's centre, and the matrix that turns its linear part into a rotation at `frequency`."""

    cdef double centre[2]
    cdef double matrix[4]
    cdef double inverse[4]
    cdef double frequency
    cdef bint linear

    def __init__(self, centre, matrix, inverse, double frequency, bint linear):
        self.centre, self.matrix, self.inverse = list(centre), list(matrix), list(inverse)
        self.frequency, self.linear = frequency, linear


@cython.final
cdef class Curve:
    """One closed curve r(θ), and series in τ along r(θ) + v(θ)·τ.

    On an orbit, v solves the variational equation, so the drift G = (R − Ω·(r' + v'τ)) / v across the curves
    of constant τ starts at τ². That is why every order shares one linear operator.
    """

    cdef Frame frame
    cdef Mesh mesh
    cdef Tape tape
    cdef double* r
    cdef double* v
    cdef double* cosine
    cdef double* sine
    cdef double* radial
    cdef double* turning
    cdef double* r_slope
    cdef double* v_slope
    cdef double* rates
    cdef double* drifts
    cdef double* work
    # How far the orbit misses its start after one turn, and how much of that rounding explains.
    cdef double gap, rounding
    # The fraction of a cell that `cosine` and `sine` have been moved on by.
    cdef double shift

    def __init__(self, Frame frame, Mesh mesh, Tape tape):
        cdef Py_ssize_t width = mesh.width
        self.frame, self.mesh, self.tape, self.shift = frame, mesh, tape, INFINITY
        self.r = mesh.memory.doubles((11 + 2 * (tape.order + 1)) * width)
        self.v, self.cosine, self.sine = self.r + width, self.r + 2 * width, self.r + 3 * width
        self.radial, self.turning = self.r + 4 * width, self.r + 5 * width
        self.r_slope, self.v_slope, self.work = self.r + 6 * width, self.r + 7 * width, self.r + 8 * width
        self.rates = self.r + 11 * width
        self.drifts = self.rates + (tape.order + 1) * width

    cdef void set_angles(self, double shift) noexcept nogil:
        """Move the nodes on by a fraction of a cell."""
        cdef Py_ssize_t j
        if shift == self.shift:
            return
        self.shift = shift
        cdef v4 c = splat(cos(shift * self.mesh.spacing)), s = splat(sin(shift * self.mesh.spacing))
        for j in range(0, self.mesh.width, 4):
            store(self.cosine + j, load(self.mesh.cosine + j) * c - load(self.mesh.sine + j) * s)
            store(self.sine + j, load(self.mesh.sine + j) * c + load(self.mesh.cosine + j) * s)

    cdef void field(self, int k) noexcept nogil:
        """Coefficient k of w on the tape, and of R and r·Ω in `radial` and `turning`."""
        cdef Py_ssize_t i, j, width = self.mesh.width
        cdef const double* size = self.v if k else self.r
        cdef const double* matrix = self.frame.matrix
        cdef const double* inverse = self.frame.inverse
        cdef double* w = self.tape.row(self.tape.kernel.w, k)
        cdef const double* s = self.tape.row(self.tape.kernel.field, k)
        cdef v4 a, b
        if k < 2:
            for i in range(2):
                for j in range(0, width, 4):
                    a = splat(matrix[2 * i]) * load(self.cosine + j) + splat(matrix[2 * i + 1]) * load(self.sine + j)
                    store(w + i * width + j, a * load(size + j) + splat(0 if k else self.frame.centre[i]))
        self.tape.kernel.run_field(&self.tape.raw, k)
        for j in range(0, width, 4):
            a = splat(inverse[0]) * load(s + j) + splat(inverse[1]) * load(s + width + j)
            b = splat(inverse[2]) * load(s + j) + splat(inverse[3]) * load(s + width + j)
            store(self.radial + j, a * load(self.cosine + j) + b * load(self.sine + j))
            store(self.turning + j, b * load(self.cosine + j) - a * load(self.sine + j))

    cdef void expand(self, int k) noexcept nogil:
        """Coefficient k of Ω and G, after all the lower ones. Orders 0 and 1 give r' and v'."""
        cdef Py_ssize_t j, width = self.mesh.width
        cdef double* rate = self.rates + k * width
        cdef v4 lower, radial
        self.field(k)
        if self.frame.linear:
            fill(rate, 0 if k else self.frame.frequency, width)
            return
        for j in range(0, width, 4):
            if k == 0:
                store(rate + j, load(self.turning + j) / load(self.r + j))
                store(self.r_slope + j, load(self.radial + j) / load(rate + j))
                continue
            lower = load(rate - width + j)
            store(rate + j, (load(self.turning + j) - load(self.v + j) * lower) / load(self.r + j))
            radial = load(self.radial + j) - load(rate + j) * load(self.r_slope + j)
            if k == 1:
                store(self.v_slope + j, radial / lower)
            else:
                store(self.drifts + k * width + j, (radial - lower * load(self.v_slope + j)) / load(self.v + j))

    cdef void expand_centre(self, int order, double scale) noexcept nogil:
        """The series about r = 0, where dividing r·Ω by r is a shift of one order."""
        cdef Py_ssize_t k, width = self.mesh.width
        self.set_angles(0)
        fill(self.r, 0, width)
        fill(self.v, scale, width)
        for k in range(order + 2):
            self.field(k)
            if k > 1:
                rescale(self.rates + (k - 1) * width, 1 / scale, self.turning, width)
                rescale(self.drifts + k * width, 1 / scale, self.radial, width)
        fill(self.rates, self.frame.frequency, width)

    cdef double measure_rounding(self) noexcept nogil:
        """The relative error in r' that rounding in s can cause. Needs order 0 on the tape."""
        cdef Py_ssize_t j, width = self.mesh.width
        cdef const double* sizes = self.tape.row(self.tape.kernel.field_sizes, 0)
        cdef const double* inverse = self.frame.inverse
        cdef double first = fabs(inverse[0]) + fabs(inverse[2]), second = fabs(inverse[1]) + fabs(inverse[3])
        self.tape.kernel.run_field_sizes(&self.tape.raw, 0)
        for j in range(width):
            self.work[j] = (first * sizes[j] + second * sizes[width + j]) / self.turning[j] * (
                1 + fabs(self.r_slope[j] / self.r[j])
            )
        return ROUNDOFF * largest(self.work, width)

    cdef Status close(self, double radius, double scale, double accuracy) noexcept nogil:
        """Turn the guess in `r` into the orbit with r(0) = radius, and find v with v(0) = scale.

        Newton's correction solves δ' = g_r·δ + (g − r') + μ·v with g = R/Ω, by an integrating factor. The
        unknown μ keeps δ periodic, and is zero exactly when the orbit closes.
        """
        cdef Py_ssize_t j, width = self.mesh.width
        cdef double* defect = self.work
        cdef double* source = self.work + width
        cdef double* integral = self.work + 2 * width
        cdef double mean, size = INFINITY, last = INFINITY
        cdef int iteration
        self.set_angles(0)
        fill(self.v, scale, width)
        if self.frame.linear:
            fill(self.r, radius, width)
            self.expand(0)
            return SOLVED
        for iteration in range(CURVE_LIMIT):
            self.expand(0)
            if largest(self.turning, width) == INFINITY:
                return NOT_FINITE
            if not (all_positive(self.rates, width) and all_positive(self.r, width)):
                return NOT_TURNING
            if iteration == 0:
                self.rounding = self.measure_rounding()
                accuracy = max(accuracy, 2 * self.rounding)
            elif size <= accuracy or 0.5 * last < size < 1e3 * self.rounding:
                # Corrections that stop shrinking at a tiny size are rounding.
                return SOLVED
            self.expand(1)
            for j in range(0, width, 4):
                store(source + j, load(self.v_slope + j) / load(self.v + j))
            self.mesh.integrate(integral, source)
            exponential(self.v, scale, integral, width)
            if iteration > 1 and size * size <= accuracy * min(last, 0.01):
                # At the last rate of convergence the curve is done; only v was behind.
                return SOLVED
            mean = self.mesh.integrate(defect, self.r_slope)
            for j in range(0, width, 4):
                store(defect + j, load(defect + j) + splat(radius) - load(self.r + j))
                store(source + j, (load(source + j) * load(defect + j) + splat(mean)) / load(self.v + j))
            self.gap = TWO_PI * scale * self.mesh.integrate(integral, source) / radius
            add_product(defect, 1, self.v, integral, width)
            add_scaled(self.r, 1, defect, width)
            for j in range(0, width, 4):
                store(defect + j, load(defect + j) / load(self.r + j))
            last, size = size, largest(defect, width)
            if not size < min(1, 2 * last):
                break
        return CURVE_DIVERGED
