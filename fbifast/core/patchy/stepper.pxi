# One step of the patchy method: the next orbit, the solution on it, its radial series, and their errors.
#
# Needs numerics/vectors, bvp/tape, bvp/newton, numerics/splines, tables/blending, curves, orbits, series, sampling,
# checks.

cimport cython
cimport numpy as cnp
from cpython.ref cimport PyObject

cpdef enum Patches:
    ONE_SIDED
    # A wide annulus can hide an error that has vanished again at its edge, so it is checked inside too.
    WIDE_ONE_SIDED
    TWO_SIDED

cpdef enum Stride:
    LONGEST = 64

cdef enum:
    # The outermost series, which also extrapolates, is never cut shorter than this.
    LEAST_LAST_ORDER = 3
    # A step with fewer coefficients than this takes less time than handing the GIL over and getting it back.
    BRIEF = 200

# The part of the target that the outermost series may leave to its first missing term.
cdef double LAST_TERM_SHARE = 0.4


@cython.final
cdef class Stepper:
    """Works on one mesh, up to one order. Not to be shared between threads."""

    cdef Expansion series
    cdef Curve curve
    cdef Newton newton
    cdef Checks checks
    cdef Sample last, hinted
    cdef double* predicted
    cdef Patches patches
    # The error allowed in a two-sided patch, and the radial spacing of its checks; zero if not given.
    cdef double target, spacing
    # Within a stride, `last` is taken straight from the step before.
    cdef bint taken
    cdef readonly Py_ssize_t nodes
    cdef readonly int order

    def __init__(self, System system, Frame frame, Py_ssize_t nodes, int order, int iteration_limit, int patches):
        self.nodes, self.order, self.patches = nodes, order, <Patches>patches
        self.series = Expansion(system, frame, nodes, order, iteration_limit, False)
        self.curve, self.newton, self.checks = self.series.curve, self.series.newton, Checks(self.series, order)
        self.newton.noise_life = 8 if patches == ONE_SIDED else 1
        # The checks come after the predictor has served, so they share its memory.
        self.last, self.hinted, self.predicted = self.checks.inner, self.checks.outer, self.checks.values

    cdef int advance(self, Orbit inner, Orbit orbit, Orbit hint, double accuracy, double reach,
                     bint more) except -1 nogil:
        """The paper's step, in its order. With `more`, the next one will start from this orbit."""
        if not self.taken:
            self.last.read(&inner.raw, 0, inner.order)
        if hint is not None:
            self.hinted.read(&hint.raw, 0, 0)
        # Under a tolerance, an unknown that is constant is held to rounding, and so must the curve be.
        cdef int status = self.find_curve(inner, orbit, hint is not None, accuracy * (self.patches != TWO_SIDED))
        if status == SOLVED:
            status = self.find_values(inner, orbit, hint is not None, accuracy)
        if status == SOLVED:
            status = self.find_series(inner, orbit, accuracy, reach)
        if status == SOLVED:
            self.series.tabulate(&orbit.raw, orbit.order)
            fit_spline(&orbit.raw, self.series.mesh.halved)
            self.taken = more and self.patches == ONE_SIDED
            if self.taken:
                self.last.take(&self.series.terms)
            status = self.check(inner, orbit, reach)
        return status

    cdef int find_curve(self, Orbit inner, Orbit orbit, bint hinted, double accuracy) noexcept nogil:
        cdef Py_ssize_t j, width = self.series.width
        copy(self.curve.r, self.hinted.r if hinted else self.last.r, width)
        if not hinted:
            add_scaled(self.curve.r, orbit.scale / inner.scale, self.last.v, width)
        cdef int status = self.curve.close(orbit.radius, orbit.scale, accuracy)
        orbit.gap, orbit.curve_noise = self.curve.gap, self.curve.rounding
        for j in range(width if status == SOLVED else 0):
            if not self.curve.r[j] > self.last.r[j]:
                return CURVE_DIVERGED
        return status

    cdef int find_values(self, Orbit inner, Orbit orbit, bint hinted, double accuracy) except -1 nogil:
        clear(self.predicted, self.series.length)
        blend_alone(&self.last.blend, inner.order)
        self.last.add_values(self.predicted, self.curve.r)
        copy(self.newton.x, self.hinted.terms if hinted else self.predicted, self.series.length)
        copy(self.newton.scale, inner.measure(SCALE), self.series.unknowns)
        self.newton.operator.set_rate(self.curve.rates)
        self.series.tape.kernel.run_forcing(&self.series.tape.raw, 0)
        cdef int status = self.newton.solve(accuracy, 0.2)
        orbit.newton_steps = self.newton.steps
        if status == SOLVED:
            orbit.record_sizes(self.newton)
            orbit.inherit_stillness(inner)
            self.compare_with_predictor(orbit)
        if status == SOLVED and self.newton.operator.border is not None:
            self.newton.measure_slacks()
            copy(orbit.slack, self.newton.operator.border.slacks, self.series.system.directions)
        return status

    cdef int find_series(self, Orbit inner, Orbit orbit, double accuracy, double reach) except -1 nogil:
        """A two-sided series ends after three negligible terms, and the outermost once its patch is good enough."""
        cdef Py_ssize_t i
        cdef int k, status
        cdef bint outermost = reach < 0 and self.target > 0
        cdef double power = 1, error = 0, before
        cdef const double* sizes = orbit.term_sizes
        cdef double* goal = self.newton.operator.goal
        for k in range(1, orbit.order + 1):
            power *= reach
            for i in range(self.series.unknowns if outermost else 0):
                # Each term weighs less in the patch than the one before.
                goal[i] *= 2.5
            status = self.series.solve_order(orbit, k, power)
            if status != SOLVED or k == orbit.order:
                return status
            if self.patches == TWO_SIDED and k > 3 and max(sizes[k], sizes[k - 1], sizes[k - 2]) < accuracy:
                break
            if outermost and k >= LEAST_LAST_ORDER - 1:
                before, error = error, self.last_change(inner, orbit, k)
                if k >= LEAST_LAST_ORDER and error * min(1, max(error / before, 0.05)) <= LAST_TERM_SHARE * self.target:
                    break
        orbit.order = k
        return SOLVED

    cdef double last_change(self, Orbit inner, Orbit orbit, int k) noexcept nogil:
        """The most that term k changes the patch by: about the relative error of a patch without it."""
        cdef Py_ssize_t i, width = self.series.width
        cdef double worst = 0, t = (inner.order + 1.0) / (inner.order + 1 + k)
        cdef double* r = self.series.curve.work
        cdef Blend within, without
        rescale(r, 1 - t, self.last.r, width)
        add_scaled(r, t, self.curve.r, width)
        clear(self.predicted, self.series.length)
        blend_with(&within, inner.order, k, t)
        blend_with(&without, inner.order, k - 1, t)
        for i in range(inner.order + 1):
            within.value[i] -= without.value[i]
        add_series(self.predicted, &self.last.series, within.value, r)
        blend_with(&within, k, inner.order, 1 - t)
        blend_with(&without, k - 1, inner.order, 1 - t)
        for i in range(k):
            within.value[i] -= without.value[i]
        add_series(self.predicted, &self.series.terms, within.value, r)
        for i in range(orbit.shown):
            if orbit.varies(i):
                worst = max(worst, largest(self.predicted + i * width, width) / orbit.measure(SCALE)[i])
            elif largest(self.predicted + i * width, width) > NOISE_MARGIN * orbit.measure(NOISE)[i]:
                return 1
        return max(worst, 1e-300)

    cdef void compare_with_predictor(self, Orbit orbit) noexcept nogil:
        """Newton's correction to the predictor is the error of a one-sided patch at its outer edge."""
        cdef Py_ssize_t i, width = self.series.width
        cdef double correction, corrected = 0, changed = 0
        cdef double* scale = orbit.measure(SCALE)
        cdef double* change = self.checks.slopes
        add_scaled(self.predicted, -1, self.newton.x, self.series.length)
        copy(change, self.newton.x, self.series.length)
        add_scaled(change, -1, self.last.terms, 0 if self.last.series.odd else self.series.length)
        for i in range(self.series.unknowns):
            correction = largest(self.predicted + i * width, width)
            if self.patches != TWO_SIDED:
                orbit.measure(RADIAL)[i] = correction
            if i < orbit.shown and orbit.varies(i):
                corrected = max(corrected, correction / scale[i])
                changed = max(changed, largest(change + i * width, width) / scale[i])
        orbit.surprise = corrected / max(changed, 1e-6)

    cdef int check(self, Orbit inner, Orbit orbit, double reach) except -1 nogil:
        cdef Py_ssize_t i
        # No patch lies ahead of the outermost orbit, so its series' mesh matters only if the last patch fails.
        cdef bint outermost = reach < 0 and self.target > 0
        cdef int status = self.checks.ahead(orbit, reach) if reach != 0 and not outermost else SOLVED
        if status == SOLVED:
            status = self.checks.on_orbit(orbit)
        if status == SOLVED and self.patches == TWO_SIDED:
            status = self.checks.two_sided_patch(inner, orbit, self.target, self.spacing)
        if status == SOLVED and outermost and orbit.excess_of(RADIAL, self.target, 1) > 1:
            status = self.checks.ahead(orbit, reach)
        if status == SOLVED and self.patches == WIDE_ONE_SIDED:
            status = self.checks.one_sided_patch(inner, orbit)
        for i in range(self.series.unknowns):
            orbit.measure(FLOOR)[i] = 2 * NOISE_MARGIN * max(inner.measure(NOISE)[i], self.newton.noise[i])
            orbit.measure(FLOOR)[i] += 3 * (inner.measure(ANGULAR)[i] + orbit.measure(ANGULAR)[i])
            orbit.measure(WORST)[i] = max(inner.measure(WORST)[i], orbit.measure(RADIAL)[i])
        return status

    cdef Orbit blank(self, Orbit inner, double radius, int order):
        if not 0 < order <= self.order or inner.order > self.order:
            raise ValueError("the order is past this stepper's")
        cdef Orbit orbit = new_orbit(self.series.unknowns, self.nodes, order, radius, radius - inner.radius)
        if self.newton.operator.border is not None:
            orbit.slacks = new_matrix(1, self.series.system.directions)[0]
            orbit.slack = data(orbit.slacks)
        return orbit

    def step(self, Orbit inner not None, double radius, int order, double accuracy, double reach, Orbit hint,
             double target=0, double spacing=0):
        """The orbit through `radius`, from the series of `inner`, or from `hint`: that orbit solved otherwise.

        Unless `reach` is zero, the mesh error is also measured that many times this step's width further on. A
        two-sided patch is checked at least every `spacing`. With a `target` for its error, a negative reach marks
        the outermost orbit, whose series goes no further than that needs.
        """
        self.target, self.spacing, self.taken = target, spacing, False
        cdef Orbit orbit = self.blank(inner, radius, order)
        if self.series.length * order < BRIEF:
            orbit.status = self.advance(inner, orbit, hint, accuracy, reach, False)
        else:
            with nogil:
                orbit.status = self.advance(inner, orbit, hint, accuracy, reach, False)
        orbit.shrink_table()
        return orbit

    def stride(self, Orbit inner not None, radii, double edge, double reach, double surprise, double gap,
               double mesh_share):
        """Several one-sided steps in one release of the GIL, which lets threads run side by side.

        Returns the orbits that are within the three limits, and the first that is not, or None. The last limit is
        a share of the mesh's target, or zero for none. The orbit through `edge` only bounds the domain.
        """
        cdef PyObject* chain[<int>LONGEST + 1]
        cdef list orbits = [inner]
        cdef double radius
        for radius in radii[:<int>LONGEST]:
            orbits.append(self.blank(orbits[len(orbits) - 1], radius, self.order if radius < edge else 1))
        cdef Py_ssize_t done, count = len(orbits) - 1
        for done in range(count + 1):
            chain[done] = <PyObject*>orbits[done]
        self.target, self.taken, done = 0, False, 0
        with nogil:
            while done < count and self.follow(
                <Orbit>chain[done], <Orbit>chain[done + 1], edge, reach, surprise, gap, mesh_share
            ):
                done += 1
        return orbits[1:done + 1], orbits[done + 1] if done < count else None

    cdef int follow(self, Orbit inner, Orbit orbit, double edge, double reach, double surprise, double gap,
                    double mesh_share) except -1 nogil:
        orbit.status = self.advance(inner, orbit, None, inner.accuracy(), reach * (orbit.radius < edge), True)
        return orbit.is_within(surprise, gap, mesh_share * orbit.mesh_target())
