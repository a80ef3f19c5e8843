# The first time at which a switch leaves the side that it is held on. Needs intervals.pxi.

cimport cython
from libc.math cimport INFINITY, fabs

cdef enum:
    # Enclosures after which a search suspects terms that cancel, which intervals cannot see.
    RIGOROUS_ENCLOSURES = 2000


@cython.final
cdef class Crossings:
    """Searches the switches of time alone, or those of the state. A find is `switch`, `time` and the new `side`.

    A function may stray past its switch by `leeway` times its own uncertainty.
    """

    cdef Bounds bounds
    cdef Listing listing
    cdef double* sides
    cdef int* suspects
    cdef Py_ssize_t first, last, count, switch
    cdef double time, side, level, leeway, resolution

    def __init__(self, Bounds bounds, bint timed, double period):
        self.bounds, self.listing, self.sides = bounds, bounds.listing, bounds.evaluator.sides
        self.first = 0 if timed else self.listing.timed_switches
        self.last = self.listing.timed_switches if timed else self.listing.switches
        self.count = self.listing.switch_places[self.last - 1] + 1 if self.last > self.first else 0
        self.suspects = bounds.evaluator.memory.ints(self.last)
        self.leeway, self.resolution = 1, 8 * ROUNDOFF * period

    cdef inline const Enclosure* watched(self, Py_ssize_t k) noexcept nogil:
        """A switch's function; or while it slides, its side."""
        if self.sides[k] == SLIDING:
            return self.bounds.slots + VARIABLE_SLOTS + self.listing.switch_variable(k)
        return self.bounds.slots + self.listing.switch_function(k)

    cdef inline int operation(self, Py_ssize_t k) noexcept nogil:
        return self.listing.operations[self.listing.switch_places[k]]

    cdef Span allowed(self, Py_ssize_t k) noexcept nogil:
        cdef double side = self.sides[k]
        if self.operation(k) == OP_FLOOR:
            return span(side, side + 1)
        return span(-1, 1) if side == SLIDING else span(-INFINITY if side < 0 else 0, INFINITY if side > 0 else 0)

    cdef inline double margin(self, Py_ssize_t k) noexcept nogil:
        return 8 * ROUNDOFF * self.leeway * self.watched(k).size if self.watched(k).size < INFINITY else 0

    cdef double excess_at(self, Py_ssize_t k, double t) noexcept nogil:
        """How far the function is past its switch; negative inside."""
        cdef Span allowed = self.allowed(k)
        self.bounds.enclose(t, t, self.listing.switch_places[k] + 1, 0)
        return max(allowed.low - self.watched(k).middle, self.watched(k).middle - allowed.high)

    cdef void note(self, Py_ssize_t k, double t, double value) noexcept nogil:
        self.switch, self.time, self.side = k, t, natural_side(self.operation(k), value)

    cdef int search(self, double begin, double end) except -1 nogil:
        """Bisect until each function is clear of its switch or monotone. Returns whether one crosses."""
        cdef Py_ssize_t k, i, suspects, enclosures = 0
        cdef double left = begin, right, width = end - begin
        cdef const Enclosure* g
        cdef Span allowed
        cdef bint decided
        while left < end and self.count:
            right = end if left + 1.01 * width > end else left + width
            self.bounds.enclose(left, right, self.count, 0)
            self.bounds.evaluator.memory.spend(100.0 * self.count)
            enclosures, suspects, decided = enclosures + 1, 0, True
            for k in range(self.first, self.last):
                g, allowed = self.watched(k), self.allowed(k)
                if g.value.low != g.value.low:
                    continue
                if span_top(g.rate) == 0 and self.sides[k] != SLIDING and self.constant_is_misplaced(k):
                    if suspects:
                        decided = right - left <= self.resolution
                        break
                    self.note(k, left, g.middle)
                    return True
                if allowed.low - g.value.low <= self.margin(k) and g.value.high - allowed.high <= self.margin(k):
                    continue
                if g.rate.low < 0 < g.rate.high and right - left > self.resolution:
                    decided = enclosures > RIGOROUS_ENCLOSURES and self.looks_simple(k, left, right)
                    if not decided:
                        break
                self.suspects[suspects], suspects = k, suspects + 1
            if not decided:
                width = (right - left) / 2
                continue
            self.switch, self.time = -1, right
            for i in range(suspects):
                self.locate(self.suspects[i], begin, left)
                if self.time <= left:
                    break
            if self.switch >= 0:
                return True
            left, width = right, 2 * width
        return False

    cdef bint constant_is_misplaced(self, Py_ssize_t k) noexcept nogil:
        """A constant function has the side that its value gives, even on the switch itself."""
        cdef double g = self.watched(k).middle
        if g != g or natural_side(self.operation(k), g) == self.sides[k]:
            return False
        return k < self.listing.timed_switches or g == 0 and self.leeway == 1 and self.listing.jumps[k]

    cdef bint looks_simple(self, Py_ssize_t k, double left, double right) noexcept nogil:
        """Whether three values of a quiet function show it monotone, or clear of its switch."""
        cdef double a, b, c, bend
        if self.watched(k).activity > 2.5 or self.watched(k).doubt > 0:
            return False
        a, b, c = self.excess_at(k, left), self.excess_at(k, (left + right) / 2), self.excess_at(k, right)
        bend = fabs(a - 2 * b + c) - 4 * self.margin(k)
        self.bounds.enclose(left, right, self.count, 0)
        return fabs(c - a) >= 4 * bend or max(max(a, b), c) < -bend

    cdef void locate(self, Py_ssize_t k, double begin, double left) noexcept nogil:
        """Note where a monotone function crosses, if it does so before `time`."""
        cdef double right = self.time, t = left, level, direction, gap, step, before = self.excess_at(k, left)
        cdef Span allowed = self.allowed(k)
        cdef const Enclosure* g = self.watched(k)
        cdef int _
        if before > self.margin(k):
            self.note(k, left, g.middle)
            return
        cdef double first = g.middle, margin = self.margin(k)
        if not self.excess_at(k, right) > self.margin(k):
            return
        direction = 1 if g.middle > allowed.high else -1
        level = allowed.high if direction > 0 else allowed.low
        if direction * (first - level) >= -margin:
            # A function that has not left its switch since the search began was on the wrong side from the start.
            if left > begin and min(self.excess_at(k, begin), self.excess_at(k, (begin + left) / 2)) >= -margin:
                t = begin
        else:
            t = left + (right - left) * (level - first) / (g.middle - first)
            for _ in range(200):
                if not left < t < right:
                    t = (left + right) / 2
                self.excess_at(k, t)
                gap = g.middle - level
                left, right = (left, t) if direction * gap > 0 else (t, right)
                step = gap / g.rate.low
                if gap == 0 or right - left <= 2 * ROUNDOFF * right:
                    break
                if fabs(step) <= 2 * ROUNDOFF * t and fabs(gap) <= self.margin(k):
                    break
                # Newton's method creeps along an exponential, so every third of its steps is a bisection.
                t = left if _ > 4 and _ % 3 == 0 else t - step
        self.note(k, t, level + direction / 2)
        self.level = level

    cdef double root_near(self, Py_ssize_t k, double level, double t) noexcept nogil:
        cdef int _
        for _ in range(2):
            self.excess_at(k, t)
            t -= (self.watched(k).middle - level) / self.watched(k).rate.low
        return t

    cdef void settle(self, Py_ssize_t first, double t) noexcept nogil:
        """From `first` on, move each switch to the side that its function is clearly on."""
        cdef Py_ssize_t k
        cdef double side
        for k in range(first, self.last):
            side = self.sides[k]
            self.sides[k] = 0 if side == SLIDING else side
            if self.excess_at(k, t) > self.margin(k):
                side = natural_side(self.operation(k), self.watched(k).middle)
            self.sides[k] = side
