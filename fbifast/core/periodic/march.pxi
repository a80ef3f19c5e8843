# Steps through time, with a piece between each switching and the next. Needs saltation.pxi.

cimport cython
from libc cimport math as libm
from libc.math cimport INFINITY, fabs, pow

cdef enum:
    # In one sweep: the steps that may be taken at the least length whatever their error, and the switchings
    # that may follow one another with next to no time between.
    MOST_FORCED_STEPS = 100
    MOST_RAPID_SWITCHINGS = 200

# A switching within this part of a piece from its end is reached by the piece's own polynomials.
cdef double NEAR_END = 2e-4


@cython.final
cdef class March:
    """Carries a state and its sensitivity forwards, choosing each step's length and each switch's side."""

    cdef Element element
    cdef Survey survey
    cdef Listing listing
    cdef Bounds bounds
    cdef Crossings crossings
    # The pieces of this sweep, and of the one before.
    cdef Timeline pieces, guide
    cdef double* sides
    cdef double* state
    cdef double* flipped_at
    cdef double* response
    cdef double* last_tail
    # By columns: the derivative of the state with respect to the segment's first, and its largest magnitudes.
    cdef double* sensitivity
    cdef double* envelope
    # Over the sweep, for each state: its largest magnitude and error, its integral, and the rounding summed.
    cdef double* reached
    cdef double* worst
    cdef double* integral
    cdef double* rounding
    cdef double tolerance, length, caution, least, gap
    cdef Py_ssize_t most_pieces, forced, rapid
    cdef bint linear, follows_guide, is_smooth_here
    # The length that the tolerance allows where a piece's reach is 1.
    cdef double unit_length
    # Where this step ends, and the switch that flips there, or −1, with its level and its next side.
    cdef Py_ssize_t aim
    cdef double end, aim_level, aim_side
    # Where the march is; and where it last needed next to the shortest step, and the switch of the state that
    # flipped last, or −1.
    cdef readonly double time, forced_at
    cdef readonly Py_ssize_t switch, switchings, attempts

    def __init__(self, Survey survey, Derivatives derivatives, bint linear, Py_ssize_t most_pieces):
        cdef Workspace memory = survey.evaluator.memory
        cdef Py_ssize_t n = survey.listing.states, width = survey.listing.piece_sides() + survey.listing.switches
        self.element, self.survey, self.listing = Element(survey, derivatives), survey, survey.listing
        self.bounds, self.crossings = survey.bounds, Crossings(survey.bounds, False, survey.period)
        self.pieces, self.guide, self.sides = new_timeline(width), new_timeline(width), survey.evaluator.sides
        self.linear, self.most_pieces, self.least = linear, most_pieces, 2.0 ** -45 * survey.period
        self.state, self.flipped_at = memory.doubles(n), memory.doubles(self.listing.switches)
        self.response, self.last_tail = memory.doubles(self.listing.variables), memory.doubles(self.listing.variables)
        self.reached, self.worst = memory.doubles(n), memory.doubles(n)
        self.integral, self.rounding = memory.doubles(n), memory.doubles(n)

    cdef void begin_sweep(self, double tolerance, bint cautious) noexcept nogil:
        cdef Py_ssize_t k, n = self.listing.states
        self.tolerance, self.caution, self.length = tolerance, 0.7 if cautious else 0.8, self.survey.period / 2
        self.unit_length = pow(tolerance, 1.0 / (POINTS - 1))
        if self.guide.count:
            self.length = self.survey.period if self.follows_guide else 1.3 * self.guide.row(0)[PIECE_LENGTH]
        self.pieces.count = self.forced = self.rapid = self.switchings = 0
        self.switch, self.gap, self.forced_at = -1, 0, -1
        clear(self.reached, n)
        clear(self.worst, n)
        clear(self.integral, n)
        clear(self.last_tail, self.listing.variables)
        for k in range(self.listing.switches):
            self.flipped_at[k] = -1

    cdef void begin_segment(self, double t, const double* state, double* sensitivity) noexcept nogil:
        """The envelope is kept just after the sensitivity."""
        cdef Py_ssize_t i, n = self.listing.states
        self.time, self.sensitivity, self.envelope = t, sensitivity, sensitivity + n * n
        copy(self.state, state, n)
        clear(self.rounding, n)
        clear(self.sensitivity, 2 * n * n)
        for i in range(n):
            self.sensitivity[i * n + i] = 1
        for i in range(self.listing.timed_switches, self.listing.switches):
            self.sides[i] = 1

    cdef void settle(self, Py_ssize_t first) noexcept nogil:
        """Correct the sides of switches whose functions may have jumped."""
        cdef Py_ssize_t i
        if first < self.listing.switches:
            self.bounds.piece = NULL
            for i in range(self.listing.states):
                self.bounds.hold(VARIABLE_SLOTS + i, self.state[i])
                self.set_uncertainty(i, 2 * self.last_tail[i])
            self.crossings.settle(first, self.time)

    cdef inline void set_uncertainty(self, Py_ssize_t i, double error) noexcept nogil:
        cdef double size = self.element.scale[i] if i < self.listing.unknowns else 1
        self.bounds.slots[VARIABLE_SLOTS + i].size = size + error / (8 * ROUNDOFF)

    cdef int advance(self, double end, double most_growth) except -1 nogil:
        """March to `end`, or until the sensitivity has grown too much. Returns an Outcome."""
        cdef Py_ssize_t row, current = -1
        cdef double horizon
        cdef int outcome
        while end - self.time > self.crossings.resolution:
            row = self.survey.timetable.find(self.time + self.crossings.resolution)
            horizon = min(end, self.survey.next_switching(row))
            if row != current:
                copy(self.sides, self.survey.timetable.row(row) + 1, self.listing.timed_switches)
                self.settle(self.listing.timed_switches)
            outcome = self.step(horizon, row != current)
            current = row
            if outcome != FOUND:
                return outcome
            if self.pieces.count >= self.most_pieces:
                return TOO_MANY_PIECES
            if unitless_size(self.sensitivity, self.listing.states) > most_growth:
                if end - self.time > 1e-9 * self.survey.period:
                    return FOUND
        self.time = end
        return FOUND

    cdef double first_length(self, double room, bint fresh) noexcept nogil:
        """Leave no sliver before a horizon; and let no two sweeps in a row share a mesh, so that they test it."""
        cdef double h = min(self.length, room)
        cdef Py_ssize_t p = self.guide.find(self.time + 1e-3 * h)
        cdef const double* piece
        # Slow down before whatever the last sweep found hard.
        while self.follows_guide and p < self.guide.count and self.guide.row(p)[PIECE_START] < self.time + h:
            piece, p = self.guide.row(p), p + 1
            h = min(h, max(piece[PIECE_START] - self.time, self.caution * self.unit_length * piece[PIECE_REACH]))
        if room <= 1.1 * h:
            return 0.6 * room if fresh and self.caution < 0.75 and room > 1e3 * self.least else room
        return min(max(h, self.least), 0.5 * room)

    cdef int step(self, double horizon, bint fresh) except -1 nogil:
        """Take one step, as long as the error and the first switching allow. Returns an Outcome."""
        cdef double t = self.time, h = self.first_length(horizon - t, fresh), excess = 0, growth = 1e3, factor
        cdef Py_ssize_t flips = 0, rejections = 0
        cdef bint solved = False, forced
        cdef int outcome
        self.crossings.leeway, self.aim = 1, -1
        while True:
            forced, self.is_smooth_here = h <= self.least, not fresh and rejections < 2
            outcome, solved, factor = self.attempt(h, solved, forced), False, 0.25
            excess = self.excess() if outcome == FOUND else 0
            if outcome != FOUND:
                if flips and self.sides[self.switch] == SLIDING:
                    # The switch cannot hold the state, so it was only grazed.
                    self.sides[self.switch], self.crossings.leeway = 1, 4 * self.crossings.leeway
                elif forced:
                    return self.leap(horizon, outcome)
            elif excess > 1 and not forced:
                factor = max(0.1, min(0.5 if rejections else 1, self.caution * pow(excess, -1.0 / (POINTS - 1))))
                solved = excess * self.tolerance < 1e-2
            elif self.may_miss_something(t, h) and not forced:
                factor, solved, growth = 1.0 / 3, True, 2
            else:
                self.find_end(h, horizon)
                if self.aim >= 0 and self.end - t <= self.crossings.resolution:
                    flips, self.aim = flips + 1, -1
                    if not self.flip_at_start(flips):
                        return CHATTERS
                    continue
                if self.aim >= 0 and self.end - t < (1 - NEAR_END) * h:
                    h, solved = self.end - t, True
                    continue
                if not self.takes_negative_root(t, h):
                    break
                if forced:
                    return self.leap(horizon, LEFT_DOMAIN)
            rejections, self.aim = rejections + 1, -1
            self.length = h = h * factor
        if forced and (excess > 1 or rejections > 0):
            self.forced += 1
        if h < 1e-11 * self.survey.period and self.aim < 0 and self.end < horizon:
            self.forced_at = t
        factor = min(growth, pow(excess + 1e-40, -1.0 / (POINTS - 1)))
        self.element.piece[PIECE_REACH] = max(h * factor, self.length if factor > 2 else 0) / self.unit_length
        self.accept(self.end)
        factor = min(1.5 if rejections else 4, self.caution * factor)
        self.length = max(max(self.least, h * factor), self.length if factor > 1.4 else 0)
        if self.aim >= 0:
            self.rapid = self.rapid + 1 if h < 1e-7 * self.survey.period else 0
            self.flip(self.aim, self.aim_side)
        if self.forced > MOST_FORCED_STEPS:
            return STEP_FAILED
        return CHATTERS if self.rapid > MOST_RAPID_SWITCHINGS else FOUND

    cdef int find_end(self, double h, double horizon) except -1 nogil:
        """Set `end` to the first switching in the piece, or to the one aimed at if that is just past it."""
        cdef double root
        self.end = horizon if h == horizon - self.time else self.time + h
        if self.crossings.search(self.time, self.end):
            self.end, self.aim = self.crossings.time, self.crossings.switch
            self.aim_level, self.aim_side = self.crossings.level, self.crossings.side
        elif self.aim >= 0:
            root = self.crossings.root_near(self.aim, self.aim_level, self.end)
            if fabs(root - self.end) <= NEAR_END * h and root <= horizon:
                self.end = root
            else:
                self.aim = -1
        return 0

    cdef int attempt(self, double h, bint again, bint forced) except -1 nogil:
        """Solve one step, starting from the last attempt if `again`, or else from the sweep before."""
        cdef bint guided = not (self.linear or forced)
        self.attempts += 1
        self.element.start_from(
            self.time, h, self.state, self.element.piece if again else self.guide.rows,
            guided * (1 if again else self.guide.count),
        )
        if guided and not again and not self.guide.count and self.pieces.count and self.is_smooth_here:
            self.element.follow_tangent(self.pieces.row(self.pieces.count - 1))
        cdef int outcome = self.element.solve(1e-4 * self.tolerance, self.linear, 1000 if forced else 10)
        if outcome != FOUND and guided and self.guide.count and not again and h < 1e-4 * self.survey.period:
            self.element.start_from(self.time, h, self.state, NULL, 0)
            outcome = self.element.solve(1e-4 * self.tolerance, False, 10)
        return outcome

    cdef inline double magnitude(self, Py_ssize_t i) noexcept nogil:
        return max(self.element.scale[i], fabs(self.state[i]) + largest(self.element.increments + i * POINTS, POINTS))

    cdef double excess(self) noexcept nogil:
        """The step's error in units of what is allowed. A sliding side only has to time its own release."""
        cdef Py_ssize_t i
        cdef double top = 0, allowed
        for i in range(self.element.active):
            if i < self.listing.states:
                allowed = self.tolerance * self.magnitude(i)
            elif i < self.listing.unknowns or self.element.is_held(i):
                continue
            else:
                allowed = 1e-2 * libm.sqrt(self.tolerance) * (1 + largest(self.element.increments + i * POINTS, POINTS))
            top = max(top, (self.element.tail[i] - 30 * self.element.noise[i]) / (allowed + 1e-290))
            self.set_uncertainty(i, 2 * max(self.element.tail[i], self.last_tail[i]) + self.element.noise[i])
        return top

    cdef bint may_miss_something(self, double t, double h) noexcept nogil:
        """Whether a pulse that matters could lie between the Gauss points."""
        cdef Py_ssize_t i
        self.bounds.piece = self.element.piece
        if not self.listing.is_curved:
            return False
        self.bounds.enclose(t, t + h, self.listing.count, h)
        if self.bounds.hidden == 0:
            return False
        self.element.respond(self.response, True)
        for i in range(self.listing.states):
            if not self.response[i] <= 1e-2 * self.tolerance * self.magnitude(i) + self.element.noise[i] + 1e-290:
                return True
        return False

    cdef bint takes_negative_root(self, double t, double h) noexcept nogil:
        """A state at rest on the edge of a root's domain, like an empty tank, may be past it by its error."""
        cdef Py_ssize_t i
        if not self.bounds.takes_negative_root():
            return False
        for i in range(self.listing.states):
            self.set_uncertainty(i, self.tolerance * self.element.scale[i])
        self.bounds.enclose(t, t + h, self.listing.count, h)
        self.element.evaluator.measure_sizes()
        return self.bounds.takes_negative_root()

    cdef void flip(self, Py_ssize_t k, double side) noexcept nogil:
        self.sides[k], self.flipped_at[k], self.switch = side, self.time, k
        self.switchings += 1
        self.settle(k + 1)

    cdef bint flip_at_start(self, Py_ssize_t flips) noexcept nogil:
        """A jump that sends the state back from both sides slides. False if no choice of sides is consistent."""
        cdef Py_ssize_t k = self.crossings.switch, usual = 3 * (self.listing.switches - self.listing.timed_switches)
        cdef bint returns = self.flipped_at[k] == self.time and self.sides[k] * self.crossings.side == -1
        self.flip(k, SLIDING if returns and self.listing.jumps[k] else self.crossings.side)
        if flips > usual:
            self.crossings.leeway *= 3
        return flips < usual + 24 and self.crossings.leeway < 1e9

    cdef int leap(self, double horizon, int outcome) noexcept nogil:
        """Pass over an instant at which rounding leaves the rows without a value, and count that as an error."""
        cdef Py_ssize_t i
        cdef const double* last = self.pieces.row(self.pieces.count - 1)
        cdef double gap = min(horizon - self.time, max(4 * self.least, self.gap)), error
        if outcome != LEFT_DOMAIN or self.gap > 1e-6 * self.survey.period:
            return outcome
        for i in range(self.listing.states if self.pieces.count else 0):
            error = self.state[i] - piece_value(last, i, last[PIECE_START])
            self.worst[i] += gap * fabs(error) / last[PIECE_LENGTH]
        self.time, self.gap, self.length = self.time + gap, self.gap + max(gap, self.least), self.least
        return FOUND

    cdef int accept(self, double end) except -1 nogil:
        cdef Py_ssize_t i, c, n = self.listing.states
        cdef double h = self.element.piece[PIECE_LENGTH], size, noise, change
        cdef double* piece = self.pieces.insert(self.pieces.count)
        cdef const double* before = piece - self.pieces.width
        cdef const double* increments
        copy(piece, self.element.piece, self.pieces.width)
        if self.pieces.count > 1 and self.listing.switches > self.listing.timed_switches:
            apply_saltation(self.element, self.sensitivity, before, self.time, piece)
        for c in range(n):
            self.element.propagate(self.sensitivity + c * n)
            for i in range(n):
                self.sensitivity[c * n + i] = dot(GAUSS.right, self.element.unknown(i), POINTS)
                self.envelope[c * n + i] = max(self.envelope[c * n + i], largest(self.element.unknown(i), POINTS))
        for i in range(n):
            increments = self.element.increments + i * POINTS
            size, change = 0, dot(GAUSS.right, increments, POINTS)
            for c in range(POINTS):
                size = max(size, fabs(self.state[i] + increments[c]))
            self.reached[i], self.element.scale[i] = max(self.reached[i], size), max(self.element.scale[i], size)
            self.worst[i] = max(self.worst[i], self.element.tail[i])
            self.integral[i] += h * (self.state[i] + dot(GAUSS.weight, increments, POINTS) / 2)
            # The time at which a piece ends is rounded too.
            noise = self.element.noise[i] + 2 * ROUNDOFF * end * fabs(change) / max(h, 1e3 * self.least)
            self.rounding[i] = libm.hypot(self.rounding[i], noise)
            if end != self.time + h:
                change += piece_value(piece, i, end) - piece_value(piece, i, self.time + h)
            self.state[i] += change
        copy(self.last_tail, self.element.tail, self.element.active)
        self.element.evaluator.memory.spend(1e3 * self.listing.count + 1e3 * n * n)
        self.time, self.gap = end, self.gap if h < 1e-6 * self.survey.period else 0
        return 0
