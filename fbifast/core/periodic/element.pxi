# One step of the discontinuous Galerkin method, and its linearisation. Needs banded.pxi, blocks.pxi and survey.pxi.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

cpdef enum Outcome:
    FOUND
    # One step cannot be taken: a row is not finite; Newton's method fails; or a switch flips without end.
    LEFT_DOMAIN
    STEP_FAILED
    CHATTERS
    TOO_MANY_PIECES
    # The period's equations are singular, or Newton's method fails on them.
    NOT_ISOLATED
    NOT_CLOSED


cdef bint are_finite(const double* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if not fabs(x[i]) < INFINITY:
            return False
    return True


cdef double unitless_size(const double* matrix, Py_ssize_t n) noexcept nogil:
    """A size of a square matrix that does not depend on the states' units."""
    cdef Py_ssize_t i, j
    cdef double top = 0
    for i in range(n):
        for j in range(i + 1):
            top = max(top, fabs(matrix[i * n + j] * matrix[j * n + i]))
    return sqrt(top)


@cython.final
cdef class Derivatives:
    """The arrays of a `periodic.listing.ChainRule`, which describes them. Threads may share it."""

    cdef list arrays
    cdef Py_ssize_t count, link_count
    cdef const int* links
    cdef const int* row_starts
    cdef const int* columns
    cdef const int* entries
    # Without sliding and with it: the place of each variable in the band, and the band's half width.
    cdef const int* positions[2]
    cdef Py_ssize_t bandwidths[2]

    def __init__(self, rule):
        self.arrays, self.count, self.link_count = [], rule.derivatives, len(rule.links)
        self.links, self.row_starts = int_table(self.arrays, rule.links), int_table(self.arrays, rule.row_starts)
        self.columns, self.entries = int_table(self.arrays, rule.columns), int_table(self.arrays, rule.entries)
        for k in range(2):
            self.positions[k], self.bandwidths[k] = int_table(self.arrays, rule.positions[k]), rule.bandwidths[k]


@cython.final
cdef class Element:
    """Finds the polynomials on one stretch of time that continue from a given state, with the switches held.

    With G the rule's derivative, the values Z at the Gauss points, less the given state, solve G·Z = F·length/2.
    That is L-stable, has order 23 at the end of the stretch, and never evaluates F at a switch. The other rows
    are algebraic. A sliding switch adds its side as an unknown, and the row that keeps its function constant.
    """

    cdef Survey survey
    cdef Evaluator evaluator
    cdef Listing listing
    cdef Derivatives derivatives
    cdef Band band, free_band, sliding_band
    cdef Blocks blocks
    cdef bint in_blocks
    # The right-hand side of the linear equations, and then their solution.
    cdef double* x
    cdef double* pair
    cdef const int* position
    cdef Py_ssize_t active
    cdef double* piece
    cdef double* slopes
    cdef double* increments
    cdef double* rates
    # For each variable: its row's weight, its size, and the errors from rounding and from the polynomial's degree.
    cdef double* weights
    cdef double* scale
    cdef double* noise
    cdef double* tail
    # The constant that each variable's increments start from, and that each sliding function keeps.
    cdef double* base
    cdef double* level

    def __init__(self, Survey survey, Derivatives derivatives):
        cdef Workspace memory = survey.evaluator.memory
        cdef Py_ssize_t count = survey.listing.variables
        self.survey, self.evaluator, self.listing = survey, survey.evaluator, survey.listing
        self.derivatives = derivatives
        self.x = self.pair = memory.doubles(2 * POINTS)
        self.piece = memory.doubles(self.listing.piece_sides() + self.listing.switches)
        self.slopes, self.increments = memory.doubles(derivatives.count * POINTS), memory.doubles(count * POINTS)
        self.weights, self.scale, self.noise = memory.doubles(count), memory.doubles(count), memory.doubles(count)
        self.tail, self.base, self.level = memory.doubles(count), memory.doubles(count), memory.doubles(count)
        self.rates = memory.doubles(3 * count)
        fill(self.slopes, 1, POINTS)

    cdef inline bint is_held(self, Py_ssize_t variable) noexcept nogil:
        """Whether a variable is the side of a switch that does not slide."""
        cdef Py_ssize_t switch = variable - self.listing.unknowns + self.listing.timed_switches
        return variable >= self.listing.unknowns and self.evaluator.sides[switch] != SLIDING

    cdef inline double* unknown(self, Py_ssize_t variable) noexcept nogil:
        return self.x + (variable if self.in_blocks else self.position[variable]) * POINTS

    cdef int begin(self, double start, double length) except -1 nogil:
        cdef Py_ssize_t i
        cdef bint sliding = False
        self.piece[PIECE_START], self.piece[PIECE_LENGTH] = start, length
        copy(self.piece + self.listing.piece_sides(), self.evaluator.sides, self.listing.switches)
        for i in range(self.listing.unknowns, self.listing.variables):
            sliding |= not self.is_held(i)
        self.active = self.listing.variables if sliding else self.listing.unknowns
        self.position = self.derivatives.positions[sliding]
        self.in_blocks = self.active == self.listing.states and self.active <= 2
        if not self.in_blocks and (self.band is None or self.band.size != POINTS * self.active):
            with gil:
                self.choose_band(sliding)
        self.x = self.pair if self.in_blocks else self.band.x
        return 0

    cdef int choose_band(self, bint sliding) except -1:
        self.band = self.sliding_band if sliding else self.free_band
        if self.band is None:
            self.band = Band(
                self.evaluator.memory, POINTS * self.active, POINTS * max(1, self.derivatives.bandwidths[sliding])
            )
        self.free_band, self.sliding_band = (self.free_band, self.band) if sliding else (self.band, self.sliding_band)
        return 0

    cdef inline void back_solve(self) noexcept nogil:
        if self.in_blocks:
            solve_blocks(&self.blocks, self.active, self.x)
        else:
            self.band.solve()

    cdef void differentiate(self) noexcept nogil:
        """Carry the evaluator's partial derivatives through to the rows."""
        cdef Py_ssize_t k, j
        cdef const int* link
        cdef double* out
        cdef const double* partial
        cdef const double* slope
        clear(self.slopes + POINTS, (self.derivatives.count - 1) * POINTS)
        for k in range(self.derivatives.link_count):
            link = self.derivatives.links + 3 * k
            out, slope = self.slopes + link[0] * POINTS, self.slopes + link[2] * POINTS
            partial = self.evaluator.partials + link[1] * POINTS
            # An operand that is not picked may have no value.
            if partial[0] != 0 or largest(partial, POINTS) > 0:
                add_product(out, 1, partial, slope, POINTS)

    cdef int factor(self) except -1 nogil:
        """Factor the equations, linearised at the evaluator's values. Returns 0 if they are singular."""
        cdef Py_ssize_t i, k
        self.differentiate()
        self.evaluator.measure_sizes()
        if not self.in_blocks:
            return self.factor_in_band()
        clear(self.blocks.jacobian, 4 * POINTS)
        for i in range(self.active):
            self.weights[i] = 1
            if not self.evaluator.sizes[self.listing.rows[i]] < INFINITY:
                return 0
            for k in range(self.derivatives.row_starts[i], self.derivatives.row_starts[i + 1]):
                if self.derivatives.columns[k] < self.active:
                    rescale(
                        self.blocks.jacobian + (2 * i + self.derivatives.columns[k]) * POINTS,
                        self.piece[PIECE_LENGTH] / 2, self.slopes + self.derivatives.entries[k] * POINTS, POINTS,
                    )
        return factor_blocks(&self.blocks, self.active)

    cdef int factor_in_band(self) except -1 nogil:
        """Each row is weighted by the size of its terms, which makes the pivots independent of units."""
        cdef Py_ssize_t i, j, k, row, column
        cdef double half = self.piece[PIECE_LENGTH] / 2, top = 0, weight
        cdef const double* slope
        cdef double* entries
        for i in range(self.active):
            weight = half * self.evaluator.sizes[self.listing.rows[i]]
            if i < self.listing.states:
                weight += max(self.scale[i], self.evaluator.sizes[VARIABLE_SLOTS + i])
            self.weights[i] = 0 if self.is_held(i) else weight
            top = max(top, self.weights[i])
        if not top < INFINITY:
            return 0
        self.band.reset(POINTS * self.active)
        for i in range(self.active):
            weight = self.weights[i] = 1 / max(self.weights[i], 1e-40 * top) if top > 1e-250 else 1
            row = self.position[i] * POINTS
            for j in range(POINTS):
                entries = self.band.row(row + j) + row
                if i < self.listing.states:
                    rescale(entries, weight, GAUSS.derivative_rows + j * POINTS, POINTS)
                elif self.is_held(i):
                    entries[j] = 1
            for k in range(self.derivatives.row_starts[i], self.derivatives.row_starts[i + 1]):
                column, slope = self.derivatives.columns[k], self.slopes + self.derivatives.entries[k] * POINTS
                if not (self.is_held(i) or self.is_held(column)):
                    for j in range(POINTS):
                        self.band.row(row + j)[self.position[column] * POINTS + j] -= weight * half * slope[j]
        return self.band.factor()

    cdef void respond(self, double* out, bint to_doubts) noexcept nogil:
        """How far each variable moves if each row is off by its rounding, or by what its points may have missed."""
        cdef Py_ssize_t i, slot
        cdef double error
        for i in range(self.active):
            slot = self.listing.rows[i]
            error = self.survey.bounds.slots[slot].doubt if to_doubts else ROUNDOFF * self.evaluator.sizes[slot]
            error *= self.weights[i] * self.piece[PIECE_LENGTH] / 2
            fill(self.unknown(i), 0 if self.is_held(i) else error, POINTS)
        self.back_solve()
        for i in range(self.active):
            out[i] = largest(self.unknown(i), POINTS)
            out[i] += 0 if to_doubts else 2 * ROUNDOFF * self.evaluator.sizes[VARIABLE_SLOTS + i]

    cdef int start_from(
        self, double start, double length, const double* state, const double* guide, Py_ssize_t pieces
    ) except -1 nogil:
        """Begin a step from a state. The first iterate runs parallel to some pieces, if there are any."""
        cdef Py_ssize_t i, j, width = self.listing.piece_sides() + self.listing.switches
        cdef double* times = self.evaluator.slot(TIME_SLOT)
        cdef const double* piece = guide + width * row_at(guide, pieces, width, start + 1e-3 * length)
        for i in range(self.listing.states if pieces else 0):
            self.rates[i] = piece_value(piece, i, start)
        clear(self.increments, self.listing.variables * POINTS)
        for j in range(POINTS):
            times[j] = start + length * (GAUSS.point[j] + 1) / 2
            while pieces and piece < guide + (pieces - 1) * width and piece[width + PIECE_START] <= times[j]:
                piece += width
            for i in range(self.listing.states if pieces else 0):
                self.increments[i * POINTS + j] = piece_value(piece, i, times[j]) - self.rates[i]
        self.begin(start, length)
        copy(self.base, state, self.listing.states)
        if self.active > self.listing.unknowns:
            times[0], start = start, times[0]
            for i in range(self.active):
                self.evaluator.slot(VARIABLE_SLOTS + i)[0] = self.base[i]
            self.evaluator.run(0, 1)
            times[0] = start
            for i in range(self.listing.unknowns, self.active):
                self.level[i] = self.evaluator.slot(self.listing.rows[i])[0]
        return 0

    cdef void follow_tangent(self, const double* before) noexcept nogil:
        """Make the first iterate the tangent at the end of the piece before."""
        cdef Py_ssize_t i, j
        cdef double slope
        for i in range(self.listing.states):
            slope = 0
            for j in range(1, POINTS):
                slope += j * before[PIECE_POWERS + i * POINTS + j]
            slope *= self.piece[PIECE_LENGTH] / before[PIECE_LENGTH]
            for j in range(POINTS):
                self.increments[i * POINTS + j] = slope * (GAUSS.point[j] + 1)

    cdef bint set_residual(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double half = self.piece[PIECE_LENGTH] / 2
        cdef const double* rates
        cdef double* out
        for i in range(self.active):
            out, rates = self.unknown(i), self.evaluator.slot(self.listing.rows[i])
            if i < self.listing.states:
                transform_points(out, GAUSS.derivative, self.increments + i * POINTS)
            else:
                fill(out, half * self.level[i], POINTS)
            for j in range(0, POINTS, 4):
                store(out + j, splat(self.weights[i]) * (splat(half) * load(rates + j) - load(out + j)))
            if self.is_held(i):
                clear(out, POINTS)
        return largest(self.x, self.active * POINTS) < INFINITY

    cdef bint evaluate(self, Py_ssize_t begin) noexcept nogil:
        """The rows at the iterate. False if one is not finite."""
        cdef Py_ssize_t i
        for i in range(self.active):
            fill(self.evaluator.slot(VARIABLE_SLOTS + i), self.base[i], POINTS)
            add_scaled(self.evaluator.slot(VARIABLE_SLOTS + i), 1, self.increments + i * POINTS, POINTS)
        self.evaluator.run(begin, POINTS)
        for i in range(self.listing.unknowns):
            if largest(self.evaluator.slot(self.listing.rows[i]), POINTS) == INFINITY:
                return False
        return True

    cdef double correction(self, double accuracy) noexcept nogil:
        """Solve for Newton's step, and return its size in units of the goal."""
        cdef Py_ssize_t i
        cdef double size = 0, step, goal
        if not self.set_residual():
            return INFINITY
        self.back_solve()
        for i in range(self.active):
            step = largest(self.unknown(i), POINTS)
            if step == INFINITY:
                return INFINITY
            if i < self.listing.states:
                goal = max(max(self.scale[i], step), largest(self.evaluator.slot(VARIABLE_SLOTS + i), POINTS))
                size = max(size, step / (accuracy * goal + 4 * self.noise[i] + 1e-300))
            elif i >= self.listing.unknowns:
                size = max(size, step / (1e4 * accuracy + 40 * self.noise[i]))
        return size

    cdef int solve(self, double accuracy, bint linear, int limit) except -1 nogil:
        """Newton's method, which keeps its factors while they serve well. Returns an Outcome."""
        cdef Py_ssize_t i
        cdef int iteration
        cdef double size, before = INFINITY
        for iteration in range(limit):
            if not self.evaluate(self.listing.timed if iteration else 0):
                return LEFT_DOMAIN
            size = self.correction(accuracy) if iteration else INFINITY
            if not size <= max(1, 2e-3 * before) or size == INFINITY:
                if size > 2 * before and limit < 20 and iteration > 1:
                    break
                if not self.factor():
                    return STEP_FAILED
                self.respond(self.noise, False)
                size = self.correction(accuracy)
                if size == INFINITY:
                    return STEP_FAILED
            for i in range(self.active):
                add_scaled(self.increments + i * POINTS, 1, self.unknown(i), POINTS)
            if linear or size <= 1 or iteration and size * size <= before:
                self.finish()
                return FOUND
            before = size
        return STEP_FAILED

    cdef void finish(self) noexcept nogil:
        """Make the piece, and estimate its error."""
        cdef Py_ssize_t i
        cdef double[POINTS] legendre
        cdef double* powers
        for i in range(self.active):
            powers = self.piece + PIECE_POWERS + i * POINTS
            transform_points(legendre, GAUSS.to_legendre, self.increments + i * POINTS)
            transform_points(powers, GAUSS.to_powers, legendre)
            powers[0] += self.base[i]
            self.tail[i] = legendre_tail(legendre)
            if self.listing.unknowns == self.listing.states and i < self.listing.states:
                # A layer far thinner than the piece shows only as a jump at its start.
                self.tail[i] = max(self.tail[i], 0.5 * fabs(dot(GAUSS.left, self.increments + i * POINTS, POINTS)))

    cdef void propagate(self, const double* column) noexcept nogil:
        """Leave in `x` how the values at the points change with this change of the given state."""
        cdef Py_ssize_t i
        clear(self.x, self.active * POINTS)
        for i in range(self.listing.states):
            rescale(self.unknown(i), self.weights[i] * column[i], GAUSS.inflow, POINTS)
        self.back_solve()
