# Measures the errors of a finished step.
#
# The tables are read between the nodes, as a user would read them, and put into the PDE with a far better
# stencil than the solver's. One Newton step on that residual is the error.
#
# Needs numerics/vectors, numerics/stencils, bvp/newton, tables/blending, curves, orbits, series, sampling.

cimport cython
from libc.math cimport fabs

# These fractions of a cell are far from any simple ratio, so that no harmonic that the mesh aliases is aliased
# the same way again.
cdef double[3] SHIFTS = [0.447, 0.382, 0.586]
# A patch this many times wider than the spacing of its checks gets guard curves between them.
cdef double GUARDED_WIDTH = 3


@cython.final
cdef class Checks:
    """Each method returns a Status, and overwrites order 0 of the tape."""

    cdef Expansion series
    cdef Mesh mesh
    cdef Curve curve
    cdef Newton newton
    cdef Sample inner, outer
    cdef double* values
    cdef double* slopes
    # The largest residual of each row on the curves whose error has been found.
    cdef double* residuals

    def __init__(self, Expansion series, int order):
        self.series, self.mesh, self.curve, self.newton = series, series.mesh, series.curve, series.newton
        self.inner, self.outer = Sample(self.mesh, series.unknowns, order), Sample(self.mesh, series.unknowns, order)
        self.values, self.slopes = self.mesh.memory.blank(series.length), self.mesh.memory.blank(series.length)
        self.residuals = self.mesh.memory.doubles(series.unknowns)

    cdef bint residual(self, const double* values, double shift) noexcept nogil:
        """The PDE's residual on the current curve, given the r-derivatives in `slopes`. False if not finite.

        Leaves R − Ω·r', which is zero on an orbit, in the curve's `radial`.
        """
        cdef Py_ssize_t i, width = self.mesh.width
        self.curve.set_angles(shift)
        self.curve.expand(0)
        self.series.tape.kernel.run_forcing(&self.series.tape.raw, 0)
        if not self.newton.evaluate_finely(values, self.curve.rates):
            return False
        if not self.curve.frame.linear:
            self.mesh.apply(self.curve.work, self.curve.r, &self.mesh.fine_for_curves)
            add_product(self.curve.radial, -1, self.curve.rates, self.curve.work, width)
            for i in range(self.series.system.states):
                add_product(self.newton.residual + i * width, -1, self.curve.radial, self.slopes + i * width, width)
        return True

    cdef void record(self, double* errors, double factor, const double* error) noexcept nogil:
        cdef Py_ssize_t i, width = self.mesh.width
        for i in range(self.series.unknowns):
            errors[i] = max(errors[i], factor * largest(error + i * width, width))

    cdef int ahead(self, Orbit orbit, double reach) except -1 nogil:
        """What the stencil and the filter do to the series at τ = reach, in the patch still to come."""
        cdef Py_ssize_t i, width = self.mesh.width, length = self.series.length
        cdef int k
        cdef double power = 1
        cdef double* row
        copy(self.values, self.newton.x, length)
        clear(self.newton.residual, length)
        for k in range(1, orbit.order + 1):
            power *= reach
            add_scaled(self.values, power, self.series.coefficient(k), length)
        for i in range(self.series.system.states):
            row = self.newton.residual + i * width
            self.mesh.differentiate_finely(row, self.values + i * width)
            self.mesh.average(row)
            self.mesh.difference(self.newton.slope, self.values + i * width)
            add_scaled(row, -1, self.newton.slope, width)
        self.newton.operator.aim(NULL)
        if not self.newton.operator.solve(self.newton.step, self.newton.residual, 0.1):
            return self.newton.failure()
        self.record(orbit.measure(AHEAD), 1, self.newton.step)
        self.record(orbit.measure(AHEAD), 1, self.series.filtered)
        return SOLVED

    cdef double curve_error(self, Orbit orbit) noexcept nogil:
        """Integrate the defect that `residual` left, along v."""
        cdef Py_ssize_t j, width = self.mesh.width
        cdef double* defect = self.newton.slope
        cdef const double* v = self.outer.v
        for j in range(0, width, 4):
            store(defect + j, load(self.curve.radial + j) / (load(self.curve.rates + j) * load(v + j)))
        cdef double mean = self.mesh.integrate(self.curve.work, defect) * orbit.scale / orbit.radius
        for j in range(0, width, 4):
            store(defect + j, load(self.curve.work + j) * load(v + j) / load(self.curve.r + j))
        # What the gap does not explain of the mean is the harmonic that the mesh takes for a constant.
        return largest(defect, width) + 2 * fabs(mean - orbit.gap / TWO_PI) / self.mesh.turn

    cdef int on_orbit(self, Orbit orbit) except -1 nogil:
        """The errors that the mesh causes on the orbit itself, and in its curve."""
        cdef Py_ssize_t i, j, width = self.mesh.width
        cdef const double* first = self.outer.terms + self.series.length
        cdef bint curved = not self.curve.frame.linear
        self.outer.read(&orbit.raw, SHIFTS[0], curved)
        copy(self.curve.r, self.outer.r, width)
        for i in range(self.series.unknowns if curved else 0):
            for j in range(0, width, 4):
                store(self.slopes + i * width + j, load(first + i * width + j) / load(self.outer.v + j))
        if not self.residual(self.outer.terms, SHIFTS[0]):
            return NOT_FINITE
        if curved:
            orbit.curve_error = self.curve_error(orbit)
        if self.newton.operator.border is not None:
            self.newton.operator.set_rate(self.curve.rates)
            self.newton.operator.aim(self.outer.terms)
        cdef int status = self.newton.error_from_residual(self.outer.terms, SHIFTS[0], 0.1)
        self.record(orbit.measure(ANGULAR), 1, self.newton.step)
        return status

    cdef bint patch_residual(self, Orbit inner, Orbit outer, double t, bint two_sided) noexcept nogil:
        """Put the patch's values on the curve at t between the orbits into the PDE. Both have been read."""
        cdef Py_ssize_t width = self.mesh.width
        cdef double* r = self.curve.r
        rescale(r, 1 - t, self.inner.r, width)
        add_scaled(r, t, self.outer.r, width)
        if two_sided:
            blend_with(&self.inner.blend, inner.order, outer.order, t)
            blend_with(&self.outer.blend, outer.order, inner.order, 1 - t)
        else:
            blend_alone(&self.inner.blend, inner.order)
        clear(self.values, self.series.length)
        self.inner.add_values(self.values, r)
        self.outer.add_values(self.values, r)
        if not self.curve.frame.linear:
            clear(self.slopes, self.series.length)
            self.inner.add_slopes(self.slopes, r, self.outer.r)
            self.outer.add_slopes(self.slopes, r, self.inner.r)
        return self.residual(self.values, SHIFTS[1])

    cdef int inside(self, Orbit inner, Orbit orbit, double t, double factor, bint two_sided) except -1 nogil:
        """The patch's error on the curve at t between its orbits, times `factor`.

        The operator can change a lot across a patch, so the one on that curve is used, and the orbit's
        factorisation only preconditions it.
        """
        cdef Py_ssize_t i, width = self.mesh.width
        cdef double size, least = max(1e-14, 0.01 * orbit.relative(RADIAL))
        cdef double* scale = orbit.measure(SCALE)
        if not self.patch_residual(inner, orbit, t, two_sided):
            return NOT_FINITE
        self.record(self.residuals, factor, self.newton.residual)
        self.newton.operator.set_rate(self.curve.rates)
        # Only on an orbit is it known what the free means should be.
        self.newton.operator.aim(self.values if self.curve.frame.linear else NULL)
        self.series.tape.kernel.run_jacobian(&self.series.tape.raw, 0)
        self.newton.operator.staleness = 1
        for i in range(self.series.unknowns):
            self.newton.operator.goal[i] = max(least * scale[i], 2 * self.newton.noise[i])
        cdef int status = self.newton.error_from_residual(self.values, SHIFTS[1], 0.1)
        if status == SOLVED:
            self.record(orbit.measure(RADIAL), factor, self.newton.step)
            add_scaled(self.values, 1, self.newton.step, self.series.length)
            for i in range(self.series.unknowns):
                size = largest(self.values + i * width, width) - largest(self.newton.step + i * width, width) / 2
                scale[i] = max(scale[i], size)
        return status

    cdef int two_sided_patch(self, Orbit inner, Orbit orbit, double target, double spacing) except -1 nogil:
        """The error on each side of its peak; at one radius it can vanish by chance."""
        cdef int s, status = SOLVED, left = inner.order + 1, right = orbit.order + 1
        cdef double t, factor, peak = left / <double>(left + right)
        self.inner.read(&inner.raw, SHIFTS[1], inner.order)
        self.outer.read(&orbit.raw, SHIFTS[1], orbit.order)
        clear(self.residuals, self.series.unknowns)
        for s in range(2):
            t = peak + (0.17 - 0.34 * s) * min(peak, 1 - peak)
            factor = whole_power(peak / t, left) * whole_power((1 - peak) / (1 - t), right)
            if status == SOLVED:
                status = self.inside(inner, orbit, t, factor, True)
        if status == SOLVED and orbit.scale > GUARDED_WIDTH * spacing > 0:
            return self.guard(inner, orbit, peak, target, spacing / orbit.scale)
        return status

    cdef int guard(self, Orbit inner, Orbit orbit, double peak, double target, double spacing) except -1 nogil:
        """Look for a narrow feature of the equations that the series at both ends know nothing of.

        The error on a curve is found only if some row's residual there is enough to exceed the target.
        """
        cdef Py_ssize_t i, width = self.mesh.width
        cdef int j, status, gaps = <int>(1 / spacing + 0.99)
        cdef double t, room
        for j in range(1, gaps):
            t, room = j / <double>gaps, max(1, 0.5 / max(orbit.excess_of(RADIAL, target, 1), 1e-6))
            if fabs(t - peak) < 0.17 * min(peak, 1 - peak) + 0.1 * spacing:
                continue
            if not self.patch_residual(inner, orbit, t, True):
                return NOT_FINITE
            for i in range(self.series.unknowns):
                if largest(self.newton.residual + i * width, width) > 2 * room * self.residuals[i]:
                    status = self.inside(inner, orbit, t, 1, True)
                    if status != SOLVED:
                        return status
                    break
        return SOLVED

    cdef int one_sided_patch(self, Orbit inner, Orbit orbit) except -1 nogil:
        """A patch that cannot even be put into the equations is taken to be wholly wrong."""
        cdef Py_ssize_t i
        self.inner.read(&inner.raw, SHIFTS[1], inner.order)
        self.outer.read(&orbit.raw, SHIFTS[1], -1)
        if self.inside(inner, orbit, 0.46, 1, False) != SOLVED:
            for i in range(self.series.unknowns):
                orbit.measure(RADIAL)[i] = max(orbit.measure(RADIAL)[i], orbit.measure(SCALE)[i])
        return SOLVED
