# Follows the orbits of one planar oscillator by Taylor series in time, many side by side.
#
# Needs vectors.pxi and tape.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, pow

cdef enum:
    TRACE_ORDER = 20
    TRACE_STEPS = 3000


@cython.final
cdef class Tracer:
    """Each row of `starts` is a w. Only its states `first` and `second` move, at about this `frequency`."""

    cdef Tape tape
    cdef cnp.ndarray starts
    cdef Py_ssize_t count, q
    cdef Py_ssize_t[2] pair
    cdef double* steps
    cdef double* times
    cdef double period

    def __init__(self, System system, starts, Py_ssize_t first, Py_ssize_t second, double frequency):
        self.starts, self.count, self.q = as_doubles(starts), len(starts), system.kernel.x - system.kernel.w
        if self.starts.size != self.count * self.q or not (0 <= first < self.q and 0 <= second < self.q):
            raise ValueError("the starts do not fit the exosystem")
        self.tape, self.pair, self.period = Tape(system, self.count, TRACE_ORDER), [first, second], TWO_PI / frequency
        self.steps, self.times = self.tape.memory.doubles(self.count), self.tape.memory.doubles(self.count)

    cdef inline double* series(self, Py_ssize_t state, Py_ssize_t order) noexcept nogil:
        return self.tape.row(self.tape.kernel.w + self.pair[state], order)

    cdef void restart(self) noexcept nogil:
        cdef Py_ssize_t i, p
        cdef const double* starts = <const double*>cnp.PyArray_DATA(self.starts)
        for p in range(self.tape.raw.width):
            for i in range(self.q):
                self.tape.row(self.tape.kernel.w + i, 0)[p] = starts[min(p, self.count - 1) * self.q + i]
        for p in range(self.count):
            self.steps[p], self.times[p] = self.period / 64, 0

    cdef int expand(self) except -1 nogil:
        """The series of each orbit, in time measured by its own last step."""
        cdef Py_ssize_t k, s, p
        for k in range(TRACE_ORDER):
            self.tape.kernel.run_field(&self.tape.raw, k)
            for s in range(2):
                for p in range(self.count):
                    self.series(s, k + 1)[p] = (
                        self.tape.row(self.tape.kernel.field + self.pair[s], k)[p] * self.steps[p] / (k + 1)
                    )
        return self.tape.memory.spend(4000.0 * self.count)

    cdef double reach(self, Py_ssize_t p) noexcept nogil:
        """How far a series holds to rounding, as a multiple of the last step."""
        cdef Py_ssize_t s
        cdef double size, last, worst = 1e-30
        for s in range(2):
            size = fabs(self.series(s, 1)[p]) + fabs(self.series(s, 2)[p]) + fabs(self.series(s, 3)[p])
            last = fabs(self.series(s, TRACE_ORDER - 1)[p]) + fabs(self.series(s, TRACE_ORDER)[p])
            if not last < INFINITY:
                return NAN
            worst = max(worst, last / size) if size > 0 else worst
        return min(4.0, pow(2e-17 / worst, 1.0 / TRACE_ORDER))

    cdef double value(self, Py_ssize_t state, Py_ssize_t p, double tau) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(TRACE_ORDER, -1, -1):
            total = total * tau + self.series(state, k)[p]
        return total

    cdef void advance(self, Py_ssize_t p, double tau) noexcept nogil:
        self.series(0, 0)[p], self.series(1, 0)[p] = self.value(0, p, tau), self.value(1, p, tau)
        self.steps[p] *= tau
        self.times[p] += self.steps[p]

    cdef double crossing(self, Py_ssize_t p, double level, double end) noexcept nogil:
        """Where the second state passes `level` within a step, by the secant rule kept inside a bracket."""
        cdef double a = 0, b = end, fa = self.value(1, p, 0) - level, fb = self.value(1, p, end) - level, c, fc
        for _ in range(40):
            if fb == 0 or fabs(b - a) < 4e-16 * end:
                break
            c = b - fb * (b - a) / (fb - fa)
            fc = self.value(1, p, c) - level
            a, fa = (b, fb) if (fc < 0) != (fb < 0) else (a, fa / 2)
            b, fb = c, fc
        return b

    def periods(self):
        """The time in which the second state returns to its value, moving the same way; NaN if it does not."""
        cdef cnp.ndarray result = new_matrix(1, self.count)
        cdef double* periods = data(result)
        cdef double* senses = self.tape.memory.doubles(self.count)
        cdef const double* levels = data(self.starts) + self.pair[1]
        cdef Py_ssize_t p, step = 0, left = self.count
        cdef double tau, level
        with nogil:
            self.restart()
            while left and step < TRACE_STEPS:
                self.expand()
                for p in range(self.count):
                    if step == 0:
                        periods[p], senses[p] = NAN, 1 if self.series(1, 1)[p] > 0 else -1
                    if senses[p] == 0:
                        continue
                    tau, level = self.reach(p), levels[p * self.q]
                    if not tau > 0:
                        senses[p], left = 0, left - 1
                    elif senses[p] * (self.value(1, p, 0) - level) < 0 <= senses[p] * (self.value(1, p, tau) - level):
                        periods[p] = self.times[p] + self.steps[p] * self.crossing(p, level, tau)
                        senses[p], left = 0, left - 1
                    else:
                        self.advance(p, tau)
                step += 1
        return result[0]

    def samples(self, periods, Py_ssize_t count):
        """Both states at the times j·period/count for j = 0..count, as (orbits, count + 1, 2)."""
        cdef cnp.ndarray given = as_doubles(periods)
        cdef cnp.ndarray result = new_matrix(self.count, 2 * count + 2)
        cdef double* out = data(result)
        cdef const double* spans = data(given)
        cdef int* taken = self.tape.memory.ints(self.count)
        cdef Py_ssize_t p, step = 0, left = self.count
        cdef double tau, due
        if given.size != self.count:
            raise ValueError("there must be one period for each orbit")
        result.fill(NAN)
        with nogil:
            self.restart()
            while left and step < TRACE_STEPS:
                self.expand()
                step, left = step + 1, 0
                for p in range(self.count):
                    tau = self.reach(p)
                    while taken[p] <= count:
                        due = (taken[p] * spans[p] / count - self.times[p]) / self.steps[p]
                        if not due <= tau:
                            self.advance(p, tau)
                            left += due > tau
                            break
                        out[2 * (p * (count + 1) + taken[p])] = self.value(0, p, due)
                        out[2 * (p * (count + 1) + taken[p]) + 1] = self.value(1, p, due)
                        taken[p] += 1
        return result.reshape(self.count, count + 1, 2)
