# What the equations do in time, before any solve: their switches, pulses and period. Needs crossings.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, fmod

cdef enum:
    # Times that are compared at once, each with the time one period later.
    PAIRS = POINTS // 2


@cython.final
cdef class Survey:
    """Covers two periods, so that it can compare them, and so that a solve may start at any phase."""

    cdef Evaluator evaluator
    cdef Listing listing
    cdef Bounds bounds
    # From each row's time on, the sides of the switches of time alone.
    cdef Timeline timetable
    cdef Timeline probes
    cdef double period, slack
    cdef double* allowances
    # The shortest stretch in which nothing can hide, and how many stretches cover one period.
    cdef readonly double finest, stretches
    # The row that changes most over one period, or −1, and by how much.
    cdef readonly Py_ssize_t changing_row
    cdef readonly double change
    # Whether any row was seen to vary in time, and whether time drives a function of the state through a wide range.
    cdef readonly bint is_forced, is_steep

    def __init__(self, Listing listing, constants, double period, double slack):
        """The equations may differ by `slack`, relatively, from one period to the next."""
        self.evaluator, self.listing = Evaluator(listing, constants), listing
        self.bounds, self.period, self.slack = Bounds(self.evaluator, period), period, slack
        self.timetable, self.probes = new_timeline(1 + listing.timed_switches), new_timeline(2)
        self.changing_row, self.allowances = -1, self.evaluator.memory.doubles(PAIRS * listing.unknowns)

    def run(self, state, Py_ssize_t most):
        """Survey with the unknowns held near `state`. False if there are more than `most` switchings."""
        cdef cnp.ndarray given = as_doubles(state)
        cdef Crossings crossings = Crossings(self.bounds, True, self.period)
        cdef Py_ssize_t i
        cdef double x
        if cnp.PyArray_SIZE(given) != self.listing.states:
            raise ValueError("the state does not fit the listing")
        for i in range(self.listing.unknowns):
            # Zero or equal states would hide a coefficient that varies in time.
            x = data(given)[i] if i < self.listing.states else 0
            x += (x if x else 1) * (0.01 + 0.001 * libm.cos(i))
            self.bounds.hold(VARIABLE_SLOTS + i, x)
            fill(self.evaluator.slot(VARIABLE_SLOTS + i), x, POINTS)
        if not self.list_switchings(crossings, 2 * most):
            return False
        self.finest = self.period
        for i in range(self.timetable.count):
            self.cover(i)
        self.compare(self.probes.rows, self.probes.count, self.probes.width, False)
        return True

    cdef int list_switchings(self, Crossings crossings, Py_ssize_t most) except -1 nogil:
        cdef Py_ssize_t k, found = 0
        cdef double t = 0, reach = self.period / 4, end
        cdef double* sides = self.evaluator.sides
        for k in range(self.listing.switches):
            sides[k] = NAN
        self.bounds.enclose(0, 0, crossings.count, 0)
        for k in range(self.listing.timed_switches):
            sides[k] = self.bounds.slots[self.listing.first + self.listing.switch_places[k]].middle
        copy(self.timetable.insert(0) + 1, sides, self.listing.timed_switches)
        while t < 2 * self.period and crossings.count:
            end = min(t + reach, 2 * self.period)
            if not crossings.search(t, end):
                t, reach = end, 2 * reach
                continue
            found += 1
            if found > most:
                return False
            t, sides[crossings.switch] = crossings.time, crossings.side
            end = self.timetable.row(self.timetable.count - 1)[0]
            if t > end:
                self.timetable.insert(self.timetable.count)[0] = t
                reach = max(1.3 * (t - end), reach / 4)
            copy(self.timetable.row(self.timetable.count - 1) + 1, sides, self.listing.timed_switches)
        return True

    cdef inline double next_switching(self, Py_ssize_t row) noexcept nogil:
        return self.timetable.row(row + 1)[0] if row + 1 < self.timetable.count else 2 * self.period

    cdef int probe(self, double t, double room) except -1 nogil:
        cdef double* row = self.probes.insert(self.probes.count)
        row[0], row[1] = t if t < self.period else t - self.period, room
        return 0

    cdef int cover(self, Py_ssize_t row) except -1 nogil:
        """Cut the time between two switchings into stretches in which nothing can hide, and probe each."""
        cdef double left = self.timetable.row(row)[0], end = self.next_switching(row), gap = self.slack * self.period
        cdef double width = self.period / 2, right, least
        cdef bint moving = self.listing.switches > self.listing.timed_switches
        if end - left < 4 * gap:
            return 0
        if self.listing.timed_switches:
            left, end = left + gap, end - gap
            self.probe(left, 0)
            self.probe(end, 0)
        copy(self.evaluator.sides, self.timetable.row(row) + 1, self.listing.timed_switches)
        while left < end:
            right = min(left + width, end)
            self.bounds.enclose(left, right, self.listing.timed if moving else self.listing.count, 0)
            self.evaluator.memory.spend(100.0 * self.listing.count)
            least = self.period * (1e-9 if self.stretches < 1e5 else 1e-5)
            if self.bounds.hidden > 1e-26 and width > least:
                width, self.is_steep = width / 2, self.is_steep or self.bounds.hidden_in_state > 1e-26
                continue
            self.finest, self.stretches = min(self.finest, width), self.stretches + 0.5
            self.probe(left + (right - left) * fmod(0.6180339887498949 * (self.probes.count + 1), 1), right - left)
            left, width = right, min(2 * width, self.period / 2)
        return 0

    cdef int compare(self, const double* rows, Py_ssize_t count, Py_ssize_t width, bint pieces) except -1 nogil:
        """Compare the rows one period apart: at probes, or inside pieces and on their states."""
        cdef Py_ssize_t batch, first, i, j
        cdef double t, change
        cdef const double* row
        cdef const double* rates
        cdef double* times = self.evaluator.slot(TIME_SLOT)
        cdef double[PAIRS] room
        cdef bint[PAIRS] enclosed
        for i in range(self.listing.switches):
            self.evaluator.sides[i] = NAN
        for batch in range((count + PAIRS - 1) // PAIRS):
            first = batch * PAIRS
            for j in range(PAIRS):
                row = rows + (first + j) % count * width
                room[j], enclosed[j] = row[1], False
                if first + j >= count and not pieces:
                    t, room[j] = self.period * fmod(0.7548776662466927 * (j + 1), 1), self.period
                else:
                    t = row[0] + (0.382 * row[1] if pieces else 0)
                times[j] = t
                times[PAIRS + j] = t if pieces and room[j] < 10 * self.slack * self.period else t + self.period
                for i in range(self.listing.unknowns if pieces else 0):
                    self.evaluator.slot(VARIABLE_SLOTS + i)[j] = piece_value(row, i, t)
                    self.evaluator.slot(VARIABLE_SLOTS + i)[PAIRS + j] = piece_value(row, i, t)
            self.evaluator.run(0, POINTS)
            self.evaluator.memory.spend(200.0 * self.listing.count)
            for i in range(self.listing.unknowns):
                rates = self.evaluator.slot(self.listing.rows[i])
                for j in range(PAIRS):
                    self.is_forced |= not pieces and rates[j] != rates[0] or self.timetable.count > 1
                    change = fabs(rates[PAIRS + j] - rates[j])
                    if change != change and fabs(rates[j]) < INFINITY and room[j] > 1e-4 * self.period:
                        change = INFINITY
                    if change > max(self.change, self.slack * fabs(rates[j])):
                        if not enclosed[j]:
                            self.enclose_point(j)
                            enclosed[j] = True
                        if change > self.allowances[j * self.listing.unknowns + i]:
                            self.changing_row, self.change = i, change
        return 0

    cdef void enclose_point(self, Py_ssize_t j) noexcept nogil:
        """Find how far each row may differ at one pair of times; any amount, if rounding picks a side there."""
        cdef Py_ssize_t i
        cdef double t = self.evaluator.slot(TIME_SLOT)[PAIRS + j], least = 1e-290
        cdef const Enclosure* g
        self.bounds.piece = NULL
        for i in range(self.listing.unknowns):
            self.bounds.hold(VARIABLE_SLOTS + i, self.evaluator.slot(VARIABLE_SLOTS + i)[j])
        self.bounds.enclose(t, t, self.listing.count, 0)
        for i in range(self.listing.timed_switches, self.listing.switches):
            g = self.bounds.slots + self.listing.switch_function(i)
            least = INFINITY if fabs(g.middle) < 10 * self.slack * g.size else least
        for i in range(self.listing.unknowns):
            g = self.bounds.slots + self.listing.rows[i]
            self.allowances[j * self.listing.unknowns + i] = max(least, self.slack * g.size)

    def probe_times(self):
        """Times at which every pulse and every side of each switch in time shows."""
        return self.probes.as_array()[:, 0]

    def fit_pieces(self, samples):
        """Equal pieces through samples at their Gauss points, (pieces, points, unknowns), with no switches."""
        cdef cnp.ndarray given = as_doubles(samples)
        cdef Py_ssize_t p, i, j, unknowns = self.listing.unknowns
        cdef double[POINTS] values, legendre
        cdef double* piece
        if self.listing.switches or given.ndim != 3 or given.shape[1] != POINTS or given.shape[2] != unknowns:
            raise ValueError("the samples do not fit the listing")
        cdef cnp.ndarray result = new_matrix(given.shape[0], self.listing.piece_sides())
        for p in range(given.shape[0]):
            piece = data(result) + p * result.shape[1]
            piece[PIECE_LENGTH] = piece[PIECE_REACH] = self.period / given.shape[0]
            piece[PIECE_START] = p * piece[PIECE_LENGTH]
            for i in range(unknowns):
                for j in range(POINTS):
                    values[j] = data(given)[(p * POINTS + j) * unknowns + i]
                transform_points(legendre, GAUSS.to_legendre, values)
                transform_points(piece + PIECE_POWERS + i * POINTS, GAUSS.to_powers, legendre)
        return result

    cdef cnp.ndarray checked_pieces(self, pieces):
        cdef cnp.ndarray table = as_doubles(pieces)
        cdef Py_ssize_t width = self.listing.piece_sides() + self.listing.switches
        if table.ndim != 2 or table.shape[0] < 1 or table.shape[1] != width:
            raise ValueError("the pieces do not fit the listing")
        return table

    cdef void sample(self, const double* piece, double begin, double length) noexcept nogil:
        """Put the Gauss points of a stretch, and a piece's values there, in the evaluator."""
        cdef Py_ssize_t i, j
        cdef double* times = self.evaluator.slot(TIME_SLOT)
        copy(self.evaluator.sides, piece + self.listing.piece_sides(), self.listing.switches)
        for j in range(POINTS):
            times[j] = begin + length * (GAUSS.point[j] + 1) / 2
            for i in range(self.listing.variables):
                self.evaluator.slot(VARIABLE_SLOTS + i)[j] = piece_value(piece, i, times[j])
        self.evaluator.run(0, POINTS)

    cdef bint may_hide(self, double begin, double end, double tolerance, int depth) noexcept nogil:
        cdef Py_ssize_t i
        cdef double middle = (begin + end) / 2
        self.bounds.enclose(begin, end, self.listing.count, self.bounds.piece[PIECE_LENGTH])
        if self.bounds.hidden == 0:
            return False
        self.evaluator.measure_sizes()
        for i in range(self.listing.unknowns):
            if self.bounds.slots[self.listing.rows[i]].doubt > tolerance * self.evaluator.sizes[self.listing.rows[i]]:
                return depth == 0 or (
                    self.may_hide(begin, middle, tolerance, depth - 1)
                    or self.may_hide(middle, end, tolerance, depth - 1)
                )
        return False

    def sees_everything(self, pieces, double tolerance):
        """Whether the Gauss points of a solution's pieces miss no more than `tolerance` of any row's size."""
        cdef cnp.ndarray table = self.checked_pieces(pieces)
        cdef Py_ssize_t p
        cdef const double* piece
        for p in range(table.shape[0]):
            self.bounds.piece = piece = data(table) + p * table.shape[1]
            self.sample(piece, piece[PIECE_START], piece[PIECE_LENGTH])
            if self.may_hide(piece[PIECE_START], piece[PIECE_START] + piece[PIECE_LENGTH], tolerance, 4):
                return False
        return True
