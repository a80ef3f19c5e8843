# Closes the march into a periodic orbit, by Newton's method on multiple shooting. Needs march.pxi.

cimport cython
cimport numpy as cnp
from libc cimport math as libm
from libc.math cimport INFINITY, fabs

# After its time, a segment's row holds these vectors, then its sensitivity and that matrix's envelope.
cdef enum:
    SEGMENT_STATE, SEGMENT_BASE, SEGMENT_TAKEN, SEGMENT_DEFECT, SEGMENT_ROUNDING
    SEGMENT_STEP, SEGMENT_NOISE, SEGMENT_MATRICES

# The error allowed in each step of a sweep that is still far from closing.
cdef double LOOSE_TOLERANCE = 1e-4


cdef void triangulate(double* matrix, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t width) noexcept nogil:
    """Make the first columns upper triangular by Givens rotations."""
    cdef Py_ssize_t i, j, k
    cdef double c, s, norm
    cdef double* top
    cdef double* low
    for k in range(columns):
        top = matrix + k * width
        for i in range(k + 1, rows):
            low = matrix + i * width
            if low[k] != 0:
                norm = libm.hypot(top[k], low[k])
                c, s = top[k] / norm, low[k] / norm
                for j in range(k, width):
                    top[j], low[j] = c * top[j] + s * low[j], c * low[j] - s * top[j]


cdef void back_substitute(double* x, const double* matrix, Py_ssize_t size, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] -= matrix[i * width + j] * x[j]
        x[i] /= matrix[i * width + i]


@cython.final
cdef class Shooting:
    """A segment ends wherever its sensitivity grows large, so a stable orbit has one, and an unstable one many.

    With free directions, the orbit may jump along them as the period ends, and as many conditions hold its mean.
    """

    cdef readonly March march
    cdef Timeline segments, eliminated
    cdef cnp.ndarray guess, free
    cdef Py_ssize_t n, free_count, first_pieces
    cdef double period
    # Whether the march's pieces cover a period.
    cdef bint is_whole
    cdef double* stacked
    cdef double* closing
    cdef double* solution
    cdef double* units
    # For each state, the largest over the orbit: Newton's step, the defect, and the response to rounding.
    cdef double* step
    cdef double* defect
    cdef double* noise
    cdef double* reference
    cdef double* drift
    cdef readonly double error, noise_level, least_pivot
    cdef readonly Py_ssize_t sweeps, steps

    def __init__(self, March march, free):
        """Each row of `free` holds a direction, the weights of a condition, and the value that it keeps."""
        cdef Workspace memory = march.survey.evaluator.memory
        cdef Py_ssize_t n = march.listing.states
        self.march, self.n, self.period, self.free = march, n, march.survey.period, as_doubles(free)
        self.free_count = cnp.PyArray_SIZE(self.free) // (2 * n + 1)
        self.segments = new_timeline(1 + SEGMENT_MATRICES * n + 2 * n * n)
        self.eliminated = new_timeline(n * (3 * n + self.free_count + 2))
        self.stacked = memory.doubles(2 * self.eliminated.width)
        self.closing = memory.doubles((n + self.free_count) * (n + self.free_count + 2))
        self.solution = memory.doubles(n + self.free_count)
        self.units, self.drift = memory.doubles(n), memory.doubles(n)
        self.step, self.defect = memory.doubles(n), memory.doubles(n)
        self.noise, self.reference = memory.doubles(n), memory.doubles(n)

    cdef inline double* vector(self, Py_ssize_t segment, int which) noexcept nogil:
        return self.segments.row(segment) + 1 + which * self.n

    def start(self, guess, Py_ssize_t segments, double phase):
        """Begin at the time `phase`, from states (times, n) at equal steps over one period from t = 0."""
        cdef Py_ssize_t i
        self.guess = as_doubles(guess)
        if self.guess.ndim != 2 or self.guess.shape[0] < 1 or self.guess.shape[1] != self.n or segments < 1:
            raise ValueError("the guess does not fit the equations")
        self.segments.count = self.march.guide.count = self.march.pieces.count = 0
        self.march.follows_guide = self.is_whole = False
        for i in range(segments):
            self.add_segment(i, phase + i * self.period / segments, True)
        for i in range(self.n):
            # The states' sizes are not known yet. This only spares the first sweep from resolving underflow.
            self.march.element.scale[i] = 1e-6

    cdef int add_segment(self, Py_ssize_t place, double t, bint guessed) except -1 nogil:
        cdef Py_ssize_t i, count = self.guess.shape[0], cell = <Py_ssize_t>(t / self.period * count)
        cdef double part = t / self.period * count - cell
        cdef const double* before = <double*>self.guess.data + cell % count * self.n
        cdef const double* after = <double*>self.guess.data + (cell + 1) % count * self.n
        self.segments.insert(place)[0] = t
        copy(self.vector(place, SEGMENT_STATE), self.march.state, self.n)
        for i in range(self.n if guessed else 0):
            self.vector(place, SEGMENT_STATE)[i] = before[i] + part * (after[i] - before[i])
        copy(self.vector(place, SEGMENT_BASE), self.vector(place, SEGMENT_STATE), self.n)
        return 0

    cdef int sweep(self, double tolerance, double most_growth) except -1 nogil:
        """March through every segment, and find how far each ends from the start of the next."""
        cdef Py_ssize_t i, j = 0
        cdef double end
        cdef int outcome
        self.sweeps, self.is_whole = self.sweeps + 1, False
        self.march.begin_sweep(tolerance, self.sweeps & 1)
        clear(self.defect, self.n)
        while j < self.segments.count:
            end = self.segments.row(j + 1)[0] if j + 1 < self.segments.count else self.segments.rows[0] + self.period
            self.march.begin_segment(
                self.segments.row(j)[0], self.vector(j, SEGMENT_STATE), self.vector(j, SEGMENT_MATRICES)
            )
            outcome = self.march.advance(end, most_growth)
            if outcome != FOUND:
                return outcome
            if self.march.time < end:
                if self.segments.count * self.segments.width > 2e7:
                    return TOO_MANY_PIECES
                self.add_segment(j + 1, self.march.time, self.march.guide.count == 0)
            for i in range(self.n):
                end = self.march.state[i] - self.vector((j + 1) % self.segments.count, SEGMENT_STATE)[i]
                self.vector(j, SEGMENT_DEFECT)[i], self.defect[i] = end, max(self.defect[i], fabs(end))
            copy(self.vector(j, SEGMENT_ROUNDING), self.march.rounding, self.n)
            j += 1
        self.is_whole, self.first_pieces = True, self.first_pieces or self.march.pieces.count
        return FOUND if self.march.pieces.count else LEFT_DOMAIN

    cdef void keep_sweep(self) noexcept nogil:
        """Let the last sweep guide and scale the next."""
        self.march.guide.take_rows(self.march.pieces)
        copy(self.reference, self.march.reached, self.n)
        self.is_whole = False

    cdef void choose_units(self) noexcept nogil:
        """Each state's size, but no less than a part of what the others can do to it."""
        cdef Py_ssize_t i, j, c, n = self.n
        cdef double top = 0, effect
        for i in range(n):
            self.units[i] = self.march.reached[i]
            for j in range(self.segments.count):
                for c in range(n):
                    effect = fabs(self.vector(j, SEGMENT_MATRICES)[c * n + i]) * self.march.reached[c]
                    self.units[i] = max(self.units[i], 1e-3 * effect * (c != i))
            top = max(top, self.units[i])
        for i in range(n):
            self.units[i] = self.units[i] if self.units[i] > 1e-250 else top if top > 1e-250 else 1

    cdef void stack(self, double* rows, Py_ssize_t j, double share) noexcept nogil:
        """Segment j's equations, with columns for its own step, the first's, the next's, the jumps, and two sides."""
        cdef Py_ssize_t i, c, n = self.n, width = 3 * n + self.free_count + 2
        cdef const double* sensitivity = self.vector(j, SEGMENT_MATRICES)
        cdef double* row
        clear(rows, n * width)
        for i in range(n):
            row = rows + i * width
            for c in range(n):
                row[c + n * (j == 0)] = share * sensitivity[c * n + i] * self.units[c] / self.units[i]
            row[i + 2 * n * (j > 0)] = -1
            for c in range(self.free_count if j == self.segments.count - 1 else 0):
                row[3 * n + c] = -self.free_row(c)[i] / self.units[i] * self.free_unit(c)
            row[width - 2] = -self.vector(j, SEGMENT_DEFECT)[i] / self.units[i]
            row[width - 1] = -self.vector(j, SEGMENT_ROUNDING)[i] / self.units[i]

    cdef inline const double* free_row(self, Py_ssize_t k) noexcept nogil:
        return <double*>self.free.data + k * (2 * self.n + 1)

    cdef double free_unit(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t i
        cdef double top = 0
        for i in range(self.n):
            top = max(top, fabs(self.free_row(k)[i]) / self.units[i])
        return 1 / top

    cdef int condense(self, double share) except -1 nogil:
        """Eliminate every segment's step but the first's. Returns 0 if what is left is singular."""
        cdef Py_ssize_t i, j, c, n = self.n, width = 3 * n + self.free_count + 2, size = n + self.free_count
        cdef double top
        cdef double* row
        cdef const double* weights
        self.choose_units()
        self.stack(self.stacked, 0, share)
        self.eliminated.count = 0
        for j in range(1, self.segments.count):
            self.stack(self.stacked + n * width, j, share)
            triangulate(self.stacked, 2 * n, n, width)
            copy(self.eliminated.insert(j - 1), self.stacked, n * width)
            copy(self.stacked, self.stacked + n * width, n * width)
            for i in range(n):
                copy(self.stacked + i * width, self.stacked + i * width + 2 * n, n)
                clear(self.stacked + i * width + 2 * n, n)
            self.march.survey.evaluator.memory.spend(10.0 * n * n * n)
        clear(self.closing, size * (size + 2))
        for i in range(n):
            for c in range(n):
                self.closing[i * (size + 2) + c] = self.stacked[i * width + c] + self.stacked[i * width + n + c]
            copy(self.closing + i * (size + 2) + n, self.stacked + i * width + 3 * n, self.free_count + 2)
        for j in range(self.free_count):
            row, weights, top = self.closing + (n + j) * (size + 2), self.free_row(j) + n, 0
            for c in range(n):
                top = max(top, fabs(weights[c]) * self.units[c])
            row[size] = weights[n] / top
            for c in range(n):
                row[c] = weights[c] * self.units[c] / top
                row[size] -= weights[c] * self.march.integral[c] / self.period / top
        triangulate(self.closing, size, size, size + 2)
        self.least_pivot = INFINITY
        for i in range(size):
            self.least_pivot = min(self.least_pivot, fabs(self.closing[i * (size + 3)]))
        return self.least_pivot > 1e-12 and are_finite(self.closing, size * (size + 2))

    cdef void expand(self, int side, double* largest_change) noexcept nogil:
        """Solve for one right-hand side, and find how far that moves each state anywhere on the orbit."""
        cdef Py_ssize_t i, j, c, n = self.n, width = 3 * n + self.free_count + 2, size = n + self.free_count
        cdef double* x
        cdef const double* row
        cdef double total
        for i in range(size):
            self.solution[i] = self.closing[i * (size + 2) + size + side]
        back_substitute(self.solution, self.closing, size, size + 2)
        copy(self.vector(0, SEGMENT_STEP + side), self.solution, n)
        for j in range(self.segments.count - 1, 0, -1):
            x = self.vector(j, SEGMENT_STEP + side)
            for i in range(n):
                row = self.eliminated.row(j - 1) + i * width
                x[i] = row[width - 2 + side]
                for c in range(size):
                    x[i] -= row[n + c + n * (c >= n)] * self.solution[c]
                for c in range(n):
                    x[i] -= row[2 * n + c] * self.vector((j + 1) % self.segments.count, SEGMENT_STEP + side)[c]
            back_substitute(x, self.eliminated.row(j - 1), n, width)
        clear(largest_change, n)
        for j in range(self.segments.count):
            x = self.vector(j, SEGMENT_STEP + side)
            for i in range(n):
                x[i] *= self.units[i]
            for i in range(n):
                total = self.vector(j, SEGMENT_ROUNDING)[i] * side
                for c in range(n):
                    total += self.vector(j, SEGMENT_MATRICES)[(n + c) * n + i] * fabs(x[c])
                largest_change[i] = max(largest_change[i], total)

    cdef int correct(self, double share) except -1 nogil:
        """Find Newton's step, with `share` of the sensitivity. Returns 0 if there is none."""
        cdef Py_ssize_t i, c
        if not self.condense(share):
            return False
        self.expand(1, self.noise)
        self.expand(0, self.step)
        clear(self.drift, self.n)
        for c in range(self.free_count):
            for i in range(self.n):
                self.drift[i] += self.free_row(c)[i] * self.free_unit(c) * self.solution[self.n + c]
        return are_finite(self.step, self.n)

    cdef double relative(self, const double* errors, const double* sizes) noexcept nogil:
        """The largest relative error, among the states that are more than rounding."""
        cdef Py_ssize_t i
        cdef double top = 0
        for i in range(self.n):
            if not self.is_rounding(i, max(sizes[i], errors[i])):
                top = max(top, errors[i] / max(sizes[i], errors[i]))
        return top

    cdef inline bint is_rounding(self, Py_ssize_t i, double size) noexcept nogil:
        """Rounding near a pole is as large as the state, but that does not make the state zero."""
        return size <= 1e-280 or size <= 100 * self.noise[i] and self.march.forced_at < 0

    cdef double against_reference(self, const double* errors) noexcept nogil:
        cdef Py_ssize_t i
        cdef double top = 0
        for i in range(self.n):
            if self.reference[i] > 0:
                top = max(top, errors[i] / self.reference[i])
        return top

    cdef void move(self, double damping) noexcept nogil:
        """A state left far below its step is only rounding, and would never converge against its own size."""
        cdef Py_ssize_t i, j
        cdef double x, taken
        for j in range(self.segments.count):
            for i in range(self.n):
                taken = damping * self.vector(j, SEGMENT_TAKEN)[i]
                x = self.vector(j, SEGMENT_BASE)[i] + taken
                self.vector(j, SEGMENT_STATE)[i] = x if fabs(x) > 1e-11 * fabs(taken) else 0
        copy(self.march.element.scale, self.reference, self.n)

    cdef void take_step(self) noexcept nogil:
        """Make the last sweep the base from which `move` goes."""
        cdef Py_ssize_t i, j
        cdef double most
        self.steps += 1
        self.keep_sweep()
        for j in range(self.segments.count):
            copy(self.vector(j, SEGMENT_BASE), self.vector(j, SEGMENT_STATE), self.n)
            copy(self.vector(j, SEGMENT_TAKEN), self.vector(j, SEGMENT_STEP), self.n)
        for i in range(self.n):
            most = INFINITY if self.march.linear else 10 * self.reference[i]
            self.reference[i] = max(self.reference[i], min(self.step[i], most))

    cdef int search_line(self, double tolerance, double size) except -1 nogil:
        """Damp Newton's step until the defect or the next step is smaller. Returns an Outcome."""
        cdef double damping = 1, defect = self.against_reference(self.defect), step = self.against_reference(self.step)
        cdef int outcome
        while damping > 0.01:
            self.move(damping)
            outcome = self.sweep(tolerance, 1e3)
            if outcome == TOO_MANY_PIECES and (damping < 1 or size < 1e-3 or self.march.linear):
                return outcome
            if outcome == FOUND and not self.correct(1):
                if self.is_closed():
                    return NOT_ISOLATED
            elif outcome == FOUND:
                if size < 1e-4 or self.march.linear or self.against_reference(self.defect) < max(
                    (1 - damping / 8) * defect, tolerance
                ) or self.against_reference(self.step) < (1 - damping / 4) * step:
                    return FOUND
            damping *= 0.4
        self.move(0)
        return NOT_CLOSED

    cdef int iterate(self, double tol, int limit) except -1 nogil:
        """Newton's method, on sweeps that tighten as it converges.

        Each sweep starts from the solution on the last mesh, so its own Newton step measures the error of both.
        """
        cdef double tight = max(1e-15, min(tol, LOOSE_TOLERANCE) / 4), loose = LOOSE_TOLERANCE
        cdef double tolerance = 1e-5 if self.march.linear else loose, size, before = 1
        cdef int _, stalls = 0
        cdef int outcome = self.sweep(tolerance, 1e3 if self.march.guide.count or self.march.linear else 5)
        if outcome != FOUND:
            return outcome
        if not self.correct(1):
            return NOT_ISOLATED
        for _ in range(limit):
            size = self.relative(self.step, self.march.reached)
            self.noise_level = self.relative(self.noise, self.march.reached)
            self.error = 2 * (self.relative(self.march.worst, self.march.reached) + size + self.noise_level)
            if tolerance <= tight and _:
                if self.error <= tol:
                    return FOUND
                if size < 1e-3 and (size > 0.3 * before or size < 0.1 * self.error) and self.is_well_scaled():
                    stalls, tight = stalls + 1, max(1e-15, tight / 10)
                    if stalls > 4 or stalls > 1 and self.error < 10 * self.noise_level:
                        return FOUND
            elif size > 0.5 * before and self.relative(self.defect, self.march.reached) < 10 * tolerance:
                loose = max(tight, tolerance / 100)
            if self.forgets_start() or size < 1e-4 or size < 0.1 and size * size * size < tol * before * before:
                tolerance = tight
            else:
                tolerance = max(tight, min(loose, 1e-6 if size < 0.03 else 1))
            before, self.march.follows_guide = size, self.march.linear or size < 0.05
            self.take_step()
            outcome = self.search_line(tolerance, size)
            if outcome != FOUND:
                return outcome
        return NOT_CLOSED

    cdef bint forgets_start(self) noexcept nogil:
        """Whether one step of Newton's method is likely to be enough, however long it is."""
        return self.march.linear or (
            self.segments.count == 1 and unitless_size(self.vector(0, SEGMENT_MATRICES), self.n) < 1e-8
            and self.steps == 0
        )

    cdef bint is_closed(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.defect[i] > 1e-9 * self.march.reached[i] + 100 * self.march.rounding[i]:
                return False
        return self.is_whole

    def closes(self):
        """Whether the last sweep is itself a periodic solution."""
        return self.is_closed()

    cdef bint is_well_scaled(self) noexcept nogil:
        """Whether the sizes that the last sweep assumed were near those that it found."""
        cdef Py_ssize_t i
        for i in range(self.n):
            if self.march.element.scale[i] > 2 * self.march.reached[i] > 200 * self.noise[i]:
                return False
        return True

    def solve(self, double tol, int limit):
        """At most `limit` steps of Newton's method. Returns an Outcome."""
        cdef int outcome
        with nogil:
            outcome = self.iterate(tol, limit)
        return outcome

    def relax(self, int periods, double share):
        """Let transients die: over one period each time if `share` is 0, and 1/(1 − share) for slow modes."""
        cdef int _, outcome = FOUND
        with nogil:
            self.segments.count = 1
            for _ in range(periods):
                outcome = self.sweep(LOOSE_TOLERANCE, INFINITY)
                # Transients that grow would take ever more steps.
                if outcome == FOUND and self.march.pieces.count > 10 * self.first_pieces + 200:
                    outcome = NOT_CLOSED
                if outcome != FOUND or not self.correct(share):
                    break
                self.take_step()
                self.move(1)
        return outcome

    def pieces(self):
        """The pieces of the last sweep that was completed."""
        return (self.march.pieces if self.is_whole else self.march.guide).as_array()

    def first_state(self):
        return [[self.vector(0, SEGMENT_STATE)[i] for i in range(self.n)]]

    def drifts(self):
        """How far each state jumps as the period ends, and its size."""
        return [self.drift[i] for i in range(self.n)], [self.march.reached[i] for i in range(self.n)]

    def has_still_state(self):
        """Whether any state is constant, or is no more than rounding."""
        cdef Py_ssize_t i
        cdef double size
        for i in range(self.n):
            size = self.march.reached[i]
            if self.is_rounding(i, size) or fabs(self.march.integral[i]) > (1 - 1e-12) * size * self.period:
                return True
        return False

    def compare_periods(self):
        """Have the survey compare the equations one period apart, along the last sweep."""
        self.march.survey.compare(self.march.pieces.rows, self.march.pieces.count, self.march.pieces.width, True)
