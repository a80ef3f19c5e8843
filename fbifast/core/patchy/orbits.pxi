# What one step of the continuation produces: an orbit's table, and the evidence for its accuracy.
#
# Needs numerics/vectors, bvp/newton, numerics/splines, tables/blending, tables/evaluation.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs

cpdef enum Measure:
    # Rows of `Orbit.measures`, with one column per unknown.
    SCALE    # the largest distance from the origin on or inside this orbit
    NOISE    # the error that rounding causes on this orbit
    STILL    # the scale below which an unknown counts as constant
    ANGULAR  # the error that the mesh causes on this orbit
    AHEAD    # the same in its series, part of the way to the next orbit
    RADIAL   # the error of the patch inside this orbit
    FLOOR    # the part of RADIAL that a narrower patch would not remove
    WORST    # the largest RADIAL so far
    MEASURES

# An error within this factor of the measured noise is taken to be rounding.
cdef double NOISE_MARGIN = 4
# The curves r(θ) bound the domain, so they are resolved this well at any tolerance.
cdef double CURVE_TOLERANCE = 1e-8


@cython.final
cdef class Orbit:
    """The solution's series across one orbit of the exosystem; valid only if `status` is SOLVED.

    Attributes:
        scale: v(0), the radial distance at θ = 0 that τ = 1 stands for.
        terms: For each order, the largest |d_i| relative to its unknown's size.
        surprise: Newton's correction to the predictor, relative to the change since the inner orbit.
        gap, curve_error, curve_noise: How far r(θ) fails to close, its mesh error, and the rounding in both,
            all relative to r.
        slacks: For each free direction, the rate that had to be taken from its row to close the solution.
    """

    cdef Table raw
    cdef readonly cnp.ndarray table, measures, slacks
    cdef double term_sizes[MOST_TERMS]
    cdef readonly int status, order, newton_steps
    cdef readonly Py_ssize_t nodes
    cdef readonly double radius, scale, surprise, gap, curve_error, curve_noise
    cdef double* values
    cdef double* slack
    cdef Py_ssize_t unknowns, shown

    cdef inline double* measure(self, Measure which) noexcept nogil:
        return self.values + <int>which * self.unknowns

    @property
    def terms(self):
        return [1.0] + [self.term_sizes[k] for k in range(1, self.order + 1)]

    def excess(self, int which, double target, double leeway=1):
        return self.excess_of(which, target, leeway)

    cdef double excess_of(self, int which, double target, double leeway) noexcept nogil:
        """The largest ratio of an ANGULAR, AHEAD or RADIAL error to `target` × its unknown's size, or to `leeway`
        times its floor if that is larger."""
        cdef Py_ssize_t i
        cdef double error, allowed, worst = 0
        for i in range(self.shown):
            if which == RADIAL:
                error, allowed = self.measure(RADIAL)[i], self.measure(FLOOR)[i]
            else:
                error = self.measure(AHEAD if which == AHEAD else ANGULAR)[i]
                allowed = NOISE_MARGIN * self.measure(NOISE)[i]
            allowed = max(leeway * allowed, target * self.measure(SCALE)[i], 1e-290)
            worst = max(worst, error / allowed) if error < INFINITY else INFINITY
        return worst

    cdef bint is_within(self, double surprise, double gap, double mesh_target) noexcept nogil:
        """Whether the orbit is solved and inside these limits. A mesh target of zero stands for none."""
        if self.status != SOLVED or self.surprise > surprise or fabs(self.gap) > gap:
            return False
        return mesh_target == 0 or (
            max(self.excess_of(ANGULAR, mesh_target, 1), self.excess_of(AHEAD, mesh_target, 1)) <= 1
            and self.curve_error <= CURVE_TOLERANCE
        )

    cpdef double accuracy(self) noexcept nogil:
        """Where the iterations for the next one-sided patch stop: well below the radial error so far."""
        return min(1e-10, max(1e-15, 1e-3 * self.relative(WORST)))

    cpdef double mesh_target(self) noexcept nogil:
        """The mesh error that one-sided patches are held to: a part of the radial error, within bounds."""
        return min(1e-5, max(2e-14, 0.03 * self.relative(WORST)))

    @property
    def curve_excess(self):
        return self.curve_error / max(CURVE_TOLERANCE, 100 * self.curve_noise)

    cdef int shrink_table(self) except -1:
        """Drop the room for orders that were not needed."""
        if self.raw.columns < self.table.shape[1]:
            self.table.resize((self.table.shape[0], self.raw.columns), refcheck=False)
            self.raw.rows = data(self.table)
        return 0

    def relative_error(self, int which):
        if not 0 <= which < MEASURES:
            raise IndexError(which)
        return self.relative(<Measure>which)

    cdef double relative(self, Measure which) noexcept nogil:
        """The largest ratio of a measure to its unknown's size, leaving out unknowns that are constant."""
        cdef Py_ssize_t i
        cdef double worst = 0
        for i in range(self.shown):
            if self.varies(i):
                worst = max(worst, self.measure(which)[i] / self.measure(SCALE)[i])
        return worst

    cdef inline bint varies(self, Py_ssize_t i) noexcept nogil:
        return self.measure(SCALE)[i] > self.measure(STILL)[i]

    cdef (double, Py_ssize_t) estimate(self, Orbit inner, Orbit edge, double safety) noexcept:
        """The error of the patch inside this orbit, relative to the sizes out to `edge`, and whose it is."""
        cdef Py_ssize_t i, culprit = 0
        cdef double error, worst = 0
        for i in range(self.shown):
            error = max(self.measure(RADIAL)[i], self.measure(ANGULAR)[i], inner.measure(ANGULAR)[i])
            error = safety * error + self.measure(NOISE)[i]
            if edge.varies(i) and error > worst * edge.measure(SCALE)[i]:
                worst, culprit = error / edge.measure(SCALE)[i], i
        return worst, culprit

    cdef void inherit_stillness(self, Orbit inner) noexcept nogil:
        """An unknown that has varied is never constant again, and noise further in is no variation."""
        cdef Py_ssize_t i
        for i in range(self.unknowns):
            self.measure(STILL)[i] = 0 if inner.varies(i) else max(self.measure(STILL)[i], inner.measure(STILL)[i])

    cdef int record_sizes(self, Newton newton) except -1 nogil:
        """Set SCALE, NOISE and STILL.

        An unknown not much larger than its noise is either constant or drowned, as after many differentiations. It
        counts as constant only if it is also tiny beside what the terms that drive it could produce.
        """
        cdef Py_ssize_t i, width = newton.mesh.width
        cdef bint doubt = False
        cdef double natural, top = 0
        self.shown = newton.system.shown
        for i in range(self.unknowns):
            self.measure(SCALE)[i] = max(newton.scale[i], largest(newton.x + i * width, width))
            self.measure(NOISE)[i] = newton.noise[i]
            self.measure(STILL)[i] = max(1e4 * newton.noise[i], 1e-280)
            doubt |= self.measure(SCALE)[i] > 0 and not self.varies(i)
            top = max(top, newton.noise[i])
        if doubt:
            newton.respond_to_sizes(newton.step)
            for i in range(self.unknowns):
                natural = largest(newton.step + i * width, width) + fabs(newton.system.origin[i])
                natural = max(1e-6 * natural, 1e4 * NEGLIGIBLE * top, 1e-280)
                self.measure(STILL)[i] = min(self.measure(STILL)[i], natural)
        return 0


def patch_errors(orbits, double safety):
    """The error of each patch between `orbits`, relative to the sizes out to the last; and the unknown of each."""
    cdef Orbit outer, inner = orbits[0], edge = orbits[len(orbits) - 1]
    cdef list errors = [], culprits = []
    cdef (double, Py_ssize_t) found
    for outer in orbits[1:]:
        if inner is None or outer is None or edge is None or not outer.unknowns == inner.unknowns == edge.unknowns:
            raise ValueError("the orbits belong to different problems")
        found, inner = outer.estimate(inner, edge, safety), outer
        errors.append(found[0])
        culprits.append(found[1])
    return errors, culprits


cdef Orbit new_orbit(Py_ssize_t unknowns, Py_ssize_t nodes, int order, double radius, double scale):
    cdef Orbit orbit = Orbit.__new__(Orbit)
    orbit.unknowns, orbit.nodes, orbit.order, orbit.radius, orbit.scale = unknowns, nodes, order, radius, scale
    orbit.shown = unknowns
    orbit.table = new_matrix(nodes + TAPS - 1, table_columns(unknowns, order))
    orbit.measures = new_matrix(MEASURES, unknowns)
    orbit.values = data(orbit.measures)
    clear(orbit.values, MEASURES * unknowns)
    read_table(&orbit.raw, orbit.table, order, unknowns)
    return orbit
