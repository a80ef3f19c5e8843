# Damped Newton for the periodic problem E·Ω·x' = F(x, w) on one mesh.
#
# Needs numerics/vectors, numerics/stencils, tape, linear.

cimport cython
from libc.math cimport INFINITY, cos, fabs, sin

cpdef enum Status:
    SOLVED
    NOT_FINITE
    SINGULAR
    DIVERGED
    NEEDS_DIRECT
    NOT_TURNING
    CURVE_DIVERGED

cdef enum:
    NEWTON_LIMIT = 60

# An unknown is not resolved below this part of another's rounding, whatever their units.
cdef double NEGLIGIBLE = 1e-12
# A step errs by about its own relative size, and GMRES may add this part of that.
cdef double INEXACT = 0.1


cdef void add_correction(
    double* x, const double* step, Py_ssize_t unknowns, Py_ssize_t width, double least
) noexcept nogil:
    """x += step. An unknown left below `least` times its step is only rounding, and is set to zero: measured
    against its own size, it would never converge."""
    cdef Py_ssize_t i
    for i in range(unknowns):
        add_scaled(x + i * width, 1, step + i * width, width)
        if largest(x + i * width, width) < least * largest(step + i * width, width):
            clear(x + i * width, width)


@cython.final
cdef class Newton:
    """The caller puts w on the tape, Ω in the operator, and a guess at x − origin in `x`.

    `scale` comes in as the size of each unknown elsewhere in the domain, or zero. `noise` goes out as the
    error that rounding causes in each.
    """

    cdef System system
    cdef Mesh mesh
    cdef Tape tape
    cdef Operator operator
    cdef double* x
    cdef double* residual
    cdef double* step
    cdef double* next_step
    cdef double* slope
    cdef double* scale
    cdef double* noise
    # The size of each unknown when its noise and its row's weight were measured.
    cdef double* measured
    cdef int steps
    # How many factorisations one measure of rounding may serve, and how many it has.
    cdef int noise_life, noise_uses

    def __init__(self, Mesh mesh, Tape tape, int iteration_limit):
        cdef Workspace memory = mesh.memory
        self.system, self.mesh, self.tape = tape.system, mesh, tape
        self.operator = Operator(mesh, tape, iteration_limit)
        self.x, self.residual = memory.doubles(self.operator.length), memory.doubles(self.operator.length)
        self.step, self.next_step = memory.doubles(self.operator.length), memory.doubles(self.operator.length)
        self.slope, self.measured = memory.doubles(mesh.width), memory.doubles(self.system.unknowns)
        self.scale, self.noise = memory.doubles(self.system.unknowns), memory.doubles(self.system.unknowns)

    cdef const double* rows_at(self, const double* x) noexcept nogil:
        """F(origin + x), on the tape."""
        cdef Py_ssize_t i, j, width = self.mesh.width
        cdef double* unknowns = self.tape.row(self.tape.kernel.x, 0)
        for i in range(self.system.unknowns):
            for j in range(i * width, (i + 1) * width, 4):
                store(unknowns + j, load(x + j) + splat(self.system.origin[i]))
        self.tape.kernel.run_plant(&self.tape.raw, 0)
        return self.tape.row(self.tape.kernel.rows, 0)

    cdef bint evaluate(self) noexcept nogil:
        """The residual of the discrete equations at `x`. False if it is not finite."""
        self.operator.discretise(self.residual, self.rows_at(self.x), self.x)
        self.operator.aim(self.x)
        return largest(self.residual, self.operator.length) < INFINITY

    cdef bint evaluate_finely(self, const double* x, const double* rate) noexcept nogil:
        """residual = F − E·Ω·x', with a far better stencil than the solver's. False if it is not finite."""
        cdef Py_ssize_t i, width = self.mesh.width
        copy(self.residual, self.rows_at(x), self.operator.length)
        for i in range(self.system.states):
            self.mesh.differentiate_finely(self.slope, x + i * width)
            add_product(self.residual + i * width, -1, rate, self.slope, width)
        return largest(self.residual, self.operator.length) < INFINITY

    cdef int error_from_residual(self, const double* x, double shift, double relative) except -1 nogil:
        """Put in `step` the error of x, which lies `shift` cells off the nodes: what a Newton step would change.

        The operator takes a sawtooth for a constant, and would overstate its effect. So a resolved wave stands
        in for the residual's sawtooth, and the one in x counts as error in full. Returns a Status.
        """
        cdef Py_ssize_t i, width = self.mesh.width
        cdef double amplitude, unshift = 1.5 / cos(shift * TWO_PI / 2)
        for i in range(self.system.unknowns):
            amplitude = self.mesh.sawtooth(self.residual + i * width)
            self.mesh.add_sawtooth(self.residual + i * width, -amplitude)
            add_scaled(self.residual + i * width, amplitude, self.mesh.ripple, width)
        self.operator.discretise(self.residual, self.residual, NULL)
        if not self.operator.solve(self.step, self.residual, relative):
            return self.failure()
        for i in range(self.system.unknowns):
            self.mesh.add_sawtooth(self.step + i * width, unshift * self.mesh.sawtooth(x + i * width))
        return SOLVED

    cdef bint weigh_rows(self) noexcept nogil:
        """Weight each row by the size of its terms, which makes the choice of pivots independent of units."""
        cdef Py_ssize_t i, width = self.mesh.width
        cdef double* weights = self.operator.weights
        cdef const double* sizes = self.tape.row(self.tape.kernel.row_sizes, 0)
        cdef double top = 0
        self.tape.kernel.run_row_sizes(&self.tape.raw, 0)
        for i in range(self.system.unknowns):
            weights[i] = self.operator.pace[0] * largest(sizes + i * width, width)
            if i < self.system.states:
                weights[i] += largest(self.x + i * width, width)
            top = max(top, weights[i])
        for i in range(self.system.unknowns):
            weights[i] = 1 / max(weights[i], 1e-60 * top) if top > 1e-200 else 1
        return top < INFINITY

    cdef bint noise_still_serves(self, double accuracy) noexcept nogil:
        """Whether the last measure of rounding is recent, of unknowns of about this size, and so far below the goal
        that it cannot matter."""
        cdef Py_ssize_t i
        self.noise_uses += 1
        for i in range(self.system.unknowns):
            if not 0 < 100 * self.noise[i] < accuracy * self.scale[i] or self.scale[i] > 100 * self.measured[i]:
                self.noise_uses = self.noise_life
        if self.noise_uses >= self.noise_life:
            self.noise_uses = 0
        return self.noise_uses > 0

    cdef int measure_noise(self) except -1 nogil:
        """Solve once with a right-hand side like the rounding: white and smooth errors in F, and one in Ω."""
        cdef Py_ssize_t i, j, width = self.mesh.width
        cdef const double* sizes = self.tape.row(self.tape.kernel.row_sizes, 0)
        cdef double* probe = self.next_step
        cdef unsigned int bits = 12345
        cdef double bias, top = 0, steady = not self.mesh.halved
        for i in range(self.system.unknowns):
            bits = bits * 1664525U + 1013904223U
            bias = 0.4 * (bits >> 31) - 0.2
            for j in range(self.mesh.nodes):
                bits = bits * 1664525U + 1013904223U
                probe[i * width + j] = ROUNDOFF * sizes[i * width + j] * (
                    <int>bits * 2.0 ** -31 + bias * (steady + self.mesh.cosine[j])
                )
            self.mesh.wrap(probe + i * width)
        rescale(self.step, 4 * ROUNDOFF, self.x, self.operator.length)
        self.operator.discretise(probe, probe, self.step)
        self.operator.precondition(probe, probe)
        for i in range(self.system.unknowns):
            self.measured[i] = largest(self.x + i * width, width)
            self.noise[i] = largest(probe + i * width, width)
            self.noise[i] += 2 * ROUNDOFF * (fabs(self.system.origin[i]) + self.measured[i])
            top = max(top, self.noise[i])
        for i in range(self.system.unknowns):
            self.noise[i] = max(self.noise[i], NEGLIGIBLE * top)
        return 0

    cdef int respond_to_sizes(self, double* out) except -1 nogil:
        """The response to a slow forcing as large as the terms of each row."""
        cdef Py_ssize_t i, width = self.mesh.width
        cdef const double* sizes = self.tape.row(self.tape.kernel.row_sizes, 0)
        cdef double size
        for i in range(self.system.unknowns):
            size = largest(sizes + i * width, width)
            fill(out + i * width, 0 if self.mesh.halved else size, width)
            add_scaled(out + i * width, size * cos(i), self.mesh.cosine, width)
            add_scaled(out + i * width, size * sin(i), self.mesh.sine, width)
        self.operator.discretise(out, out, NULL)
        return self.operator.precondition(out, out)

    cdef void set_goal(self, double accuracy, const double* step) noexcept nogil:
        cdef Py_ssize_t i, width = self.mesh.width
        cdef double size
        for i in range(self.system.unknowns):
            size = max(self.scale[i], largest(self.x + i * width, width))
            if step != NULL:
                size = max(size, largest(step + i * width, width))
            self.operator.goal[i] = max(accuracy * size, 2 * self.noise[i])

    cdef inline Status failure(self) noexcept nogil:
        return NEEDS_DIRECT if self.operator.exhausted else SINGULAR

    cdef int restart(self, double accuracy) except -1 nogil:
        """Factor at the last point evaluated, and find the Newton step. Returns 0 on failure."""
        cdef bint measure = not self.noise_still_serves(accuracy)
        self.tape.kernel.run_jacobian(&self.tape.raw, 0)
        if (measure and not self.weigh_rows()) or not self.operator.factor():
            return 0
        if measure:
            self.measure_noise()
        self.set_goal(accuracy, NULL)
        self.operator.curvature = INEXACT * accuracy
        cdef bint solved = self.operator.solve(self.step, self.residual, 1e-5)
        self.operator.curvature = 0
        return solved

    cdef inline double leeway(self, double moved) noexcept nogil:
        """The relative error allowed in a step whose matrix is from a point that is `moved` away, in sizes."""
        return min(0.03, max(1e-5, INEXACT * moved)) if self.operator.iteration_limit else 1e-5

    cdef int solve(self, double accuracy, double least_damping) except -1 nogil:
        """Iterate until the step is below `accuracy` times each unknown's size, or below its noise.

        The factorisation is kept while the steps shrink quickly. A step is damped until the next one, with the
        same matrix, is shorter: a test that no scaling of the equations can change. Returns a Status; on
        success the operator is that of the solution.
        """
        cdef Py_ssize_t length = self.operator.length
        cdef double size, next_size, damping, moved = 0
        cdef bint fresh = True
        self.steps, self.operator.exhausted = 0, False
        if not self.evaluate():
            return NOT_FINITE
        if not self.restart(accuracy):
            return self.failure()
        while self.steps < NEWTON_LIMIT:
            self.steps += 1
            self.set_goal(accuracy, self.step)
            size, damping = self.operator.norm(self.step), 1
            if size == INFINITY:
                return SINGULAR
            add_correction(self.x, self.step, self.system.unknowns, self.mesh.width, 1e-12)
            if size <= 1:
                return self.settle(moved)
            if fresh and not self.operator.iteration_limit and size * size * accuracy < 1e-4:
                # What is left is of the order of this step squared, so there is no need to solve for it.
                return self.settle(size) if self.evaluate() else NOT_FINITE
            while True:
                next_size = INFINITY
                if self.evaluate():
                    if not self.operator.solve(self.next_step, self.residual, self.leeway((moved + size) * accuracy)):
                        return self.failure()
                    next_size = self.operator.norm(self.next_step)
                if next_size <= (1 - damping / 4) * size:
                    break
                if fresh and max(size, next_size) < 100:
                    # Rounding is somewhat larger than measured; the error check will see it.
                    return self.settle(moved)
                if not fresh:
                    add_scaled(self.x, -1, self.step, length)
                    self.evaluate()
                    damping = 0
                    break
                damping /= 2
                if damping < least_damping:
                    return NOT_FINITE if next_size == INFINITY else DIVERGED
                add_scaled(self.x, -damping, self.step, length)
            fresh = damping < 1 or next_size > max(1, 0.1 * size)
            if fresh:
                moved = 0
                if not self.restart(accuracy):
                    return self.failure()
            else:
                moved += size
                self.step, self.next_step = self.next_step, self.step
        return DIVERGED

    cdef int measure_slacks(self) except -1 nogil:
        """Leave in the border the slacks with which `x` solves the equations."""
        self.evaluate()
        return self.operator.precondition(self.next_step, self.residual, True)

    cdef int settle(self, double moved) except -1 nogil:
        """Bring the operator up to date after x has `moved` that many goals since it was factored."""
        if moved > 0:
            self.tape.kernel.run_jacobian(&self.tape.raw, 0)
            self.operator.staleness = INFINITY
        if moved > 1e5 and not self.operator.iteration_limit and not self.operator.factor():
            return self.failure()
        return SOLVED
