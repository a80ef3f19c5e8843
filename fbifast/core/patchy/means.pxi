# What keeps a free direction's mean at zero on every orbit, in a series across curves that are not orbits.
#
# Needs numerics/vectors, numerics/stencils, bvp/border, curves.
#
# The mean of g = C·x over each orbit is zero just if some y has the rate g along the flow. Order by order that is
# Ω_0·y_k' = g_k − T_k, with the same transport term T_k as in the series itself, so g_k must have the mean of T_k.

cimport cython


@cython.final
cdef class Means:
    cdef Border border
    cdef Curve curve
    cdef Mesh mesh
    cdef Py_ssize_t orders
    # y_k and y_k' for each direction and order. Until order k is solved, the place of y_k' holds −T_k.
    cdef double* integrals
    cdef double* slopes
    # The antiderivative on an exact mesh.
    cdef Stencil inverse

    def __init__(self, Border border, Curve curve, int order):
        cdef Mesh mesh = curve.mesh
        cdef Py_ssize_t m, k, size = border.system.directions * (order + 1) * mesh.width
        self.border, self.curve, self.mesh, self.orders = border, curve, mesh, order + 1
        self.integrals, self.slopes = mesh.memory.doubles(size), mesh.memory.doubles(size)
        self.inverse.weights, self.inverse.half, self.inverse.flip = mesh.memory.doubles(mesh.half + 1), mesh.half, 1
        for m in range(1, mesh.half + 1 if mesh.exact else 0):
            for k in range(1, mesh.half + 1):
                self.inverse.weights[m] -= 2 * mesh.sine[k * m % mesh.turn] / (k * mesh.turn)

    cdef void aim(self, int k) noexcept nogil:
        """Tell the border the means of order k."""
        cdef Py_ssize_t j, m, first, width = self.mesh.width
        cdef double* out
        for j in range(self.border.system.directions):
            first = j * self.orders * width
            out = self.slopes + first + k * width
            clear(out, width)
            for m in range(k):
                add_product(out, -1, self.curve.rates + (k - m) * width, self.slopes + first + m * width, width)
                if m:
                    add_product(
                        out, -m, self.curve.drifts + (k - m + 1) * width, self.integrals + first + m * width, width
                    )
            self.border.wanted[j * self.border.modes] = -dot(self.border.weights, out, width)

    cdef void record(self, int k, const double* coefficient) noexcept nogil:
        """Find y_k from the solved coefficient."""
        cdef Py_ssize_t i, j, at, unknowns = self.border.system.unknowns, width = self.mesh.width
        cdef double* out
        for j in range(self.border.system.directions):
            at = (j * self.orders + k) * width
            out = self.slopes + at
            if k == 0:
                clear(out, width)
            for i in range(unknowns):
                add_scaled(out, self.border.system.conditions[j * unknowns + i], coefficient + i * width, width)
            for i in range(0, width, 4):
                store(out + i, load(out + i) / load(self.curve.rates + i))
            if self.mesh.exact:
                self.mesh.apply(self.integrals + at, out, &self.inverse)
            else:
                self.mesh.integrate(self.integrals + at, out)
