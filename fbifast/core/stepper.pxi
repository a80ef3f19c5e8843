# One step of the patchy method: the next orbit, the solution on it, its radial series, and their errors.

cimport cython
from libc.math cimport INFINITY, fabs, sin

# The errors are measured between the nodes. These fractions of a cell are far from any simple ratio, so that
# no harmonic that the mesh aliases is aliased the same way again.
cdef double[3] SHIFTS = [0.447, 0.382, 0.586]

cpdef enum Patches:
    ONE_SIDED
    # A wide annulus can hide an error that has vanished again at its edge, so it is checked inside too.
    WIDE_ONE_SIDED
    TWO_SIDED

cdef enum:
    # The disc's table has this many times the nodes that its coefficients need.
    OVERSAMPLING = 8
    # Up to this order, rounding in the sawtooth mode has too few orders to grow.
    LOW_ORDER = 4


@cython.final
cdef class Stepper:
    """Works on one mesh, up to one order. Not to be shared between threads."""

    cdef System system
    cdef Mesh mesh
    cdef Tape tape
    cdef Curve curve
    cdef Newton newton
    cdef Operator operator
    cdef Py_ssize_t unknowns, width, length
    cdef double* slopes
    cdef double* predicted
    cdef double* across
    cdef double* sums
    cdef double terms[MOST_TERMS]
    cdef Side sides[2]
    cdef readonly Py_ssize_t nodes
    cdef readonly int order

    def __init__(self, System system, Frame frame, Py_ssize_t nodes, int order, int iteration_limit,
                 bint exact=False):
        cdef Workspace memory = Workspace()
        if nodes < (7 if exact else 8) or not 0 < order < MOST_TERMS - 2:
            raise ValueError("too few nodes, or an order out of range")
        self.system, self.nodes, self.order = system, nodes, order
        self.mesh = Mesh(memory, nodes, exact)
        self.tape = Tape(system, nodes, order + 1)
        self.curve = Curve(frame, self.mesh, self.tape)
        self.newton = Newton(self.mesh, self.tape, iteration_limit)
        self.operator = self.newton.operator
        self.unknowns, self.width, self.length = system.unknowns, self.mesh.width, self.operator.length
        self.slopes = memory.doubles(1 if frame.linear else order * self.length)
        self.predicted, self.across = memory.doubles(self.length), memory.doubles(self.length)
        self.sums = memory.doubles(2 * self.unknowns + 8)
        self.sides[0].columns = memory.doubles(table_columns(self.unknowns, order) + 4)
        self.sides[1].columns = memory.doubles(table_columns(self.unknowns, order) + 4)

    cdef inline double* coefficient(self, int k) noexcept nogil:
        return self.tape.row(self.tape.kernel.x, k) if k else self.newton.x

    cdef void inhomogeneity(self, double* out, int k) noexcept nogil:
        """out = F_k − Σ Ω_j·d'_(k−j) − Σ m·d_m·G_(k−m+1): all of order k that does not involve d_k."""
        cdef Py_ssize_t i, j, m, at, width = self.width
        cdef const double* rates = self.curve.rates
        cdef const double* drifts = self.curve.drifts
        cdef v4 total, drift
        self.tape.kernel.run_forcing(&self.tape.raw, k)
        clear(self.coefficient(k), self.length)
        self.tape.kernel.run_plant(&self.tape.raw, k)
        copy(out, self.tape.row(self.tape.kernel.rows, k), self.length)
        if self.curve.frame.linear:
            return
        for i in range(self.system.states):
            at = i * width
            self.mesh.differentiate(self.slopes + (k - 1) * self.length + at, self.coefficient(k - 1) + at)
            for j in range(0, width, 4):
                total, drift = load(rates + k * width + j) * load(self.slopes + at + j), splat(0)
                for m in range(1, k):
                    total = total + load(rates + (k - m) * width + j) * load(self.slopes + m * self.length + at + j)
                    drift = drift + splat(m) * load(drifts + (k - m + 1) * width + j) * load(
                        self.tape.row(self.tape.kernel.x, m) + at + j
                    )
                store(out + at + j, load(out + at + j) - total - drift)

    cdef double term_size(self, Orbit orbit, int k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size, worst = 0
        for i in range(self.unknowns):
            size = largest(self.coefficient(k) + i * self.width, self.width)
            if size == INFINITY:
                return INFINITY
            if orbit.varies(i):
                worst = max(worst, size / orbit.measure(SCALE)[i])
        return worst

    cdef int solve_orders(self, Orbit orbit, double negligible, double reach) except -1 nogil:
        """d_1, d_2, … in turn, all with one operator. Stops early after three negligible terms.

        Leaves in `across` what filtering has changed in the series at τ = reach.
        """
        cdef Py_ssize_t i
        cdef int k
        cdef double power = 1
        clear(self.across, self.length)
        for k in range(1, orbit.order + 1):
            self.curve.expand(k)
            self.inhomogeneity(self.newton.residual, k)
            self.operator.discretise(self.newton.residual, self.newton.residual, NULL)
            if not self.operator.solve(self.coefficient(k), self.newton.residual, 1e-14):
                return self.newton.failure()
            power *= reach
            for i in range(self.unknowns if orbit.order > LOW_ORDER else 0):
                self.mesh.remove_sawtooth(self.coefficient(k) + i * self.width, self.across + i * self.width, power)
            self.terms[k] = self.term_size(orbit, k)
            if self.terms[k] == INFINITY:
                return NOT_FINITE
            if k > 3 and max(self.terms[k], self.terms[k - 1], self.terms[k - 2]) < negligible:
                orbit.order = k
            if k == orbit.order:
                break
            self.tape.kernel.run_plant(&self.tape.raw, k)
            self.mesh.memory.spend(4.0 * k * self.tape.raw.order_stride)
        return SOLVED

    cdef void tabulate(self, Table* table, int order) noexcept nogil:
        cdef int k
        table.order, table.columns = order, table_columns(self.unknowns, order)
        clear_spare_columns(table)
        set_columns(table, 0, self.curve.r, CURVE_COLUMNS, self.width)
        for k in range(order + 1):
            set_columns(table, CURVE_COLUMNS + k * self.unknowns, self.coefficient(k), self.unknowns, self.width)

    cdef inline void read_node(self, Side* side, Weights* weights, Py_ssize_t j, double shift,
                               Py_ssize_t count) noexcept nogil:
        """Interpolate a table at this mesh's node j + shift. Call it for j = 0, 1, 2, … in turn."""
        if side.table.nodes != self.nodes:
            locate(weights, side.table.nodes, (j + shift) / self.nodes, False)
        else:
            weights.cell = j
            if j == 0:
                set_weights(weights, shift)
        interpolate(side.columns, side.table, weights.cell, weights.value, count)

    cdef inline void write_node(self, double* out, const double* values, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i, at
        for i in range(self.unknowns):
            out[i * self.width + j] = values[i]
        # A mesh of fewer than eight nodes is never sampled, so one copy fills the last vector.
        at = j + self.nodes
        if at < self.width:
            for i in range(self.unknowns):
                out[i * self.width + at] = values[i]

    cdef void predict_curve(self, Orbit inner, double radius) noexcept nogil:
        cdef Weights weights
        cdef Py_ssize_t j
        cdef Side* side = self.sides
        side.table = &inner.raw
        for j in range(self.nodes):
            self.read_node(side, &weights, j, 0, CURVE_COLUMNS)
            self.curve.r[j] = side.columns[0] + side.columns[1] * (radius - inner.radius) / inner.scale
        self.mesh.wrap(self.curve.r)

    cdef bint predict(self, double* out, Orbit source, double* start) noexcept nogil:
        """The series of `source` on the current curve, and its d_0 in `start`. False if the curves cross."""
        cdef Weights weights
        cdef Py_ssize_t j
        cdef Side* side = self.sides
        cdef bint nested = True
        side.table = &source.raw
        blend_alone(side)
        for j in range(self.nodes):
            self.read_node(side, &weights, j, 0, side.table.columns)
            nested &= self.curve.r[j] > side.columns[0]
            fill(self.sums, 0, round_up(self.unknowns, 4))
            add_value(self.sums, side, side.columns, self.curve.r[j], self.unknowns, self.unknowns)
            self.write_node(out, self.sums, j)
            self.write_node(start, side.columns + CURVE_COLUMNS, j)
        return nested

    cdef void read_values(self, double* out, Orbit source) noexcept nogil:
        cdef Weights weights
        cdef Py_ssize_t j
        self.sides[0].table = &source.raw
        for j in range(self.nodes):
            self.read_node(self.sides, &weights, j, 0, CURVE_COLUMNS + self.unknowns)
            self.write_node(out, self.sides[0].columns + CURVE_COLUMNS, j)

    cdef void sample_patch(self, Orbit inner, Orbit outer, double t, double shift, bint two_sided) noexcept nogil:
        """The patch and its r-derivative on the curve at t between the orbits, as a user would get them."""
        cdef Weights[2] weights
        cdef Py_ssize_t j, s, n = self.unknowns, padded = round_up(n, 4)
        cdef Side* sides = self.sides
        cdef Side* side
        cdef double r, gap
        sides[0].table, sides[1].table = &inner.raw, &outer.raw
        if two_sided:
            blend_with(sides, outer.order, t, True)
            blend_with(sides + 1, inner.order, 1 - t, True)
        else:
            blend_alone(sides)
        for j in range(self.nodes):
            for s in range(2):
                self.read_node(sides + s, weights + s, j, shift, sides[s].table.columns)
            gap = sides[1].columns[0] - sides[0].columns[0]
            r = self.curve.r[j] = sides[0].columns[0] + t * gap
            fill(self.sums, 0, 2 * padded)
            for s in range(1 + two_sided):
                side = sides + s
                add_value(self.sums, side, side.columns, r, n, n)
                if not self.curve.frame.linear:
                    add_rate(self.sums + padded, side, side.columns, r, n, n, 1 / side.columns[1], (1 - 2 * s) / gap)
            self.write_node(self.predicted, self.sums, j)
            self.write_node(self.across, self.sums + padded, j)
        self.mesh.wrap(self.curve.r)

    cdef void sample_orbit(self, Orbit orbit, double shift) noexcept nogil:
        """The same on the orbit itself."""
        cdef Weights weights
        cdef Py_ssize_t j, n = self.unknowns
        cdef Side* side = self.sides
        side.table = &orbit.raw
        for j in range(self.nodes):
            self.read_node(side, &weights, j, shift, CURVE_COLUMNS + 2 * n)
            self.curve.r[j] = side.columns[0]
            rescale(self.sums, 1 / side.columns[1], side.columns + CURVE_COLUMNS + n, round_up(n, 4))
            self.write_node(self.predicted, side.columns + CURVE_COLUMNS, j)
            self.write_node(self.across, self.sums, j)
        self.mesh.wrap(self.curve.r)

    cdef bint sample_residual(self, double shift) noexcept nogil:
        """The residual of the PDE on the sampled curve, with a finer stencil than the solver's.

        Leaves R − Ω·r', which is zero on an orbit, in `curve.radial`. False if the residual is not finite.
        """
        cdef Py_ssize_t i, width = self.width
        self.curve.set_angles(shift)
        self.curve.expand(0)
        self.tape.kernel.run_forcing(&self.tape.raw, 0)
        if not self.newton.evaluate_finely(self.predicted, self.curve.rates):
            return False
        if not self.curve.frame.linear:
            self.mesh.differentiate_finely(self.curve.work, self.curve.r)
            add_product(self.curve.radial, -1, self.curve.rates, self.curve.work, width)
            for i in range(self.system.states):
                add_product(self.newton.residual + i * width, -1, self.curve.radial, self.across + i * width, width)
        return True

    cdef int record_error(self, double* errors, double factor, int status) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.unknowns if status == SOLVED else 0):
            errors[i] = max(errors[i], factor * largest(self.newton.step + i * self.width, self.width))
        return status

    cdef int check_ahead(self, Orbit orbit, double reach) except -1 nogil:
        """What the stencil and the filter do to the series at τ = reach, in the patch still to come."""
        cdef Py_ssize_t i, width = self.width
        cdef int k
        cdef double power = 1
        cdef double* slope = self.newton.slope
        cdef double* row
        copy(self.predicted, self.newton.x, self.length)
        clear(self.newton.residual, self.length)
        for k in range(1, orbit.order + 1):
            power *= reach
            add_scaled(self.predicted, power, self.coefficient(k), self.length)
        for i in range(self.system.states):
            row = self.newton.residual + i * width
            self.mesh.differentiate_finely(row, self.predicted + i * width)
            self.mesh.average(row)
            self.mesh.difference(slope, self.predicted + i * width)
            add_scaled(row, -1, slope, width)
        for i in range(self.unknowns):
            orbit.measure(AHEAD)[i] = largest(self.across + i * width, width)
        if not self.operator.solve(self.newton.step, self.newton.residual, 0.1):
            return self.newton.failure()
        return self.record_error(orbit.measure(AHEAD), 1, SOLVED)

    cdef int check_orbit(self, Orbit orbit) except -1 nogil:
        """The errors that the mesh causes on the orbit itself, and in its curve."""
        cdef Py_ssize_t j, width = self.width
        cdef double mean
        cdef double* slope = self.newton.slope
        self.sample_orbit(orbit, SHIFTS[0])
        if not self.sample_residual(SHIFTS[0]):
            return NOT_FINITE
        if not self.curve.frame.linear:
            for j in range(width):
                slope[j] = self.curve.radial[j] / (self.curve.rates[j] * self.curve.v[j])
            mean = self.mesh.integrate(self.curve.work, slope) * orbit.scale / orbit.radius
            for j in range(width):
                slope[j] = self.curve.work[j] * self.curve.v[j] / self.curve.r[j]
            # What the gap does not explain of the mean is the harmonic that the mesh takes for a constant.
            orbit.curve_error = largest(slope, width) + 2 * fabs(mean - orbit.gap / TWO_PI) / self.nodes
        return self.record_error(orbit.measure(ANGULAR), 1, self.newton.error_from_residual(0.1))

    cdef int check_inside(self, Orbit inner, Orbit orbit, double t, double shift, double factor,
                          bint two_sided) except -1 nogil:
        """The patch's error on the curve at t between its orbits, times `factor`.

        The operator can change a lot across a patch, so the one on that curve is used, and the orbit's
        factorisation only preconditions it.
        """
        cdef Py_ssize_t i
        cdef double size, least = max(1e-14, 0.01 * orbit.relative(RADIAL))
        cdef double* scale = orbit.measure(SCALE)
        self.sample_patch(inner, orbit, t, shift, two_sided)
        if not self.sample_residual(shift):
            return NOT_FINITE
        self.operator.set_rate(self.curve.rates)
        self.tape.kernel.run_jacobian(&self.tape.raw, 0)
        self.operator.staleness = 1
        for i in range(self.unknowns):
            self.operator.goal[i] = max(least * scale[i], 2 * self.newton.noise[i])
        cdef int status = self.record_error(orbit.measure(RADIAL), factor, self.newton.error_from_residual(0.15))
        if status == SOLVED:
            add_scaled(self.predicted, 1, self.newton.step, self.length)
            for i in range(self.unknowns):
                size = largest(self.predicted + i * self.width, self.width)
                scale[i] = max(scale[i], size - largest(self.newton.step + i * self.width, self.width) / 2)
        return status

    cdef int check_patch(self, Orbit inner, Orbit orbit) except -1 nogil:
        """The error of the two-sided patch, on each side of its peak; at one radius it can vanish by chance."""
        cdef int s, status = SOLVED, left = inner.order + 1, right = orbit.order + 1
        cdef double t, factor, peak = left / <double>(left + right)
        for s in range(2):
            t = peak + (0.17 - 0.34 * s) * min(peak, 1 - peak)
            factor = (peak / t) ** left * ((1 - peak) / (1 - t)) ** right
            if status == SOLVED:
                status = self.check_inside(inner, orbit, t, SHIFTS[1 + s], factor, True)
        return status

    cdef void compare_with_predictor(self, Orbit inner, Orbit orbit, bint record) noexcept nogil:
        """Newton's correction to the predictor is the error of a one-sided patch at its outer edge."""
        cdef Py_ssize_t i, width = self.width
        cdef double correction, corrected = 0, changed = 0
        cdef double* scale = orbit.measure(SCALE)
        add_scaled(self.predicted, -1, self.newton.x, self.length)
        add_scaled(self.across, -1, self.newton.x, self.length)
        for i in range(self.unknowns):
            correction = largest(self.predicted + i * width, width)
            if record:
                orbit.measure(RADIAL)[i] = correction
            if orbit.varies(i):
                corrected = max(corrected, correction / scale[i])
                changed = max(changed, largest(self.across + i * width, width) / scale[i])
        orbit.surprise = corrected / max(changed, 1e-6)

    cdef int advance(self, Orbit inner, Orbit orbit, Orbit hint, double accuracy, double reach,
                     Patches patches) except -1 nogil:
        cdef int status
        if not self.curve.frame.linear:
            self.predict_curve(hint, orbit.radius)
        status = self.curve.close(orbit.radius, orbit.scale, accuracy)
        if status != SOLVED:
            return status
        orbit.gap, orbit.curve_noise = self.curve.gap, self.curve.rounding

        if not self.predict(self.predicted, inner, self.across):
            return CURVE_DIVERGED
        if hint.radius == inner.radius:
            copy(self.newton.x, self.predicted, self.length)
        else:
            self.read_values(self.newton.x, hint)
        self.operator.set_rate(self.curve.rates)
        copy(self.newton.scale, inner.measure(SCALE), self.unknowns)
        self.tape.kernel.run_forcing(&self.tape.raw, 0)
        status = self.newton.solve(accuracy, 0.2)
        orbit.newton_steps = self.newton.steps
        if status != SOLVED:
            return status
        orbit.record_sizes(self.newton)
        self.compare_with_predictor(inner, orbit, patches != TWO_SIDED)

        status = self.solve_orders(orbit, accuracy if patches == TWO_SIDED else 0, reach)
        if status != SOLVED:
            return status
        self.tabulate(&orbit.raw, orbit.order)
        fit_spline(&orbit.raw)
        return self.check(inner, orbit, reach, patches)

    cdef int check(self, Orbit inner, Orbit orbit, double reach, Patches patches) except -1 nogil:
        cdef Py_ssize_t i
        cdef int status = self.check_ahead(orbit, reach) if reach != 0 else SOLVED
        if status == SOLVED:
            status = self.check_orbit(orbit)
        if status == SOLVED and patches == TWO_SIDED:
            status = self.check_patch(inner, orbit)
        if status == SOLVED and patches == WIDE_ONE_SIDED:
            if self.check_inside(inner, orbit, 0.46, SHIFTS[1], 1, False) != SOLVED:
                for i in range(self.unknowns):
                    orbit.measure(RADIAL)[i] = max(orbit.measure(RADIAL)[i], orbit.measure(SCALE)[i])
        for i in range(self.unknowns):
            orbit.measure(FLOOR)[i] = 2 * NOISE_MARGIN * max(inner.measure(NOISE)[i], self.newton.noise[i])
            orbit.measure(FLOOR)[i] += 3 * (inner.measure(ANGULAR)[i] + orbit.measure(ANGULAR)[i])
        return status

    def step(self, Orbit inner not None, double radius, int order, double accuracy, double reach, int patches,
             Orbit hint):
        """The orbit through `radius`, from the series of `inner`, or from `hint`: that orbit solved otherwise.

        Unless `reach` is zero, the mesh error is also measured that many times this step's width further on.
        """
        if hint is None:
            hint = inner
        if not 0 < order <= self.order or inner.order > self.order:
            raise ValueError("the order is past this stepper's")
        cdef Orbit orbit = new_orbit(self.unknowns, self.nodes, order, radius, radius - inner.radius)
        with nogil:
            orbit.status = self.advance(inner, orbit, hint, accuracy, reach, <Patches>patches)
        if orbit.status == SOLVED:
            orbit.terms = [1.0] + [self.terms[k] for k in range(1, orbit.order + 1)]
            if orbit.order < order:
                used = orbit.table.shape[0] * orbit.raw.columns
                orbit.table = orbit.table.ravel()[:used].reshape(-1, orbit.raw.columns).copy()
                orbit.raw.rows = data(orbit.table)
        return orbit

    cdef int expand_disc(self, Orbit disc, const double* weights, double* sizes) except -1 nogil:
        """At r = 0 the Jacobian is constant, so the averaged system is the exact one."""
        cdef Py_ssize_t i
        cdef int k
        self.curve.expand_centre(disc.order, disc.scale)
        self.operator.set_rate(self.curve.rates)
        copy(self.operator.weights, weights, self.unknowns)
        self.tape.kernel.run_forcing(&self.tape.raw, 0)
        self.newton.rows_at(self.newton.x)
        self.tape.kernel.run_jacobian(&self.tape.raw, 0)
        if not self.operator.factor():
            return SINGULAR
        for k in range(1, disc.order + 1):
            self.inhomogeneity(self.newton.residual, k)
            self.operator.discretise(self.newton.residual, self.newton.residual, NULL)
            self.operator.harmonics.degree = k
            self.operator.precondition(self.coefficient(k), self.newton.residual)
            self.operator.correction(self.newton.step, self.coefficient(k), self.newton.residual)
            add_correction(self.coefficient(k), self.newton.step, self.unknowns, self.width, 4)
            self.tape.kernel.run_plant(&self.tape.raw, k)
            for i in range(self.unknowns):
                sizes[k * self.unknowns + i] = largest(self.coefficient(k) + i * self.width, self.width)
                if sizes[k * self.unknowns + i] == INFINITY:
                    return NOT_FINITE
        return SOLVED

    cdef int oversample(self, Table* fine) except -1 nogil:
        """Fill a finer table by trigonometric interpolation, which is exact for the disc's coefficients."""
        cdef Table coarse = fine[0]
        cdef Py_ssize_t j, m, at, c, pitch = fine.columns
        cdef double* dirichlet = self.mesh.memory.doubles(2 * fine.nodes) + fine.nodes
        cdef double half_angle
        cdef v4 even, odd
        cdef const double* source
        coarse.nodes = self.nodes
        coarse.rows = self.mesh.memory.doubles((self.nodes + TAPS) * pitch)
        self.tabulate(&coarse, fine.order)
        dirichlet[0] = 1
        for j in range(1, fine.nodes // 2 + 1):
            half_angle = TWO_PI / 2 / fine.nodes
            dirichlet[j] = sin(j % (2 * OVERSAMPLING) * self.nodes * half_angle) / (self.nodes * sin(j * half_angle))
            dirichlet[-j] = dirichlet[fine.nodes - j] = dirichlet[j - fine.nodes] = dirichlet[j]
        for c in range(0, pitch, 4):
            source = coarse.rows + LEAD * pitch + c
            for j in range(fine.nodes):
                even, odd = splat(dirichlet[j]) * load(source), splat(0)
                for m in range(1, self.nodes, 2):
                    at = j - OVERSAMPLING * m
                    odd = odd + splat(dirichlet[at]) * load(source + m * pitch)
                    even = even + splat(dirichlet[at - OVERSAMPLING]) * load(source + (m + 1) * pitch)
                store(fine.rows + (LEAD + j) * pitch + c, even + odd)
            self.mesh.memory.spend(4.0 * fine.nodes * self.nodes)
        fit_spline(fine)
        return 0


def solve_disc(System system, Frame frame, int order, double scale, row_weights):
    """The Taylor polynomial as the orbit r = 0, and max |d_i| for each order and unknown."""
    # Coefficient i has harmonics up to i, and the products that lead to it up to i + 2.
    cdef Stepper stepper = Stepper(system, frame, 2 * order + 5, order, 1, True)
    cdef Orbit disc = new_orbit(system.unknowns, OVERSAMPLING * stepper.nodes, order, 0, scale)
    weights, sizes = as_doubles(row_weights), new_matrix(order + 1, system.unknowns)
    cdef const double* weights_data = data(weights)
    cdef double* sizes_data = data(sizes)
    with nogil:
        clear(sizes_data, (order + 1) * system.unknowns)
        disc.status = stepper.expand_disc(disc, weights_data, sizes_data)
        if disc.status == SOLVED:
            stepper.oversample(&disc.raw)
    return disc, sizes
