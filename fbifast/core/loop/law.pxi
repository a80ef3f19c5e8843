# One step of a sampled controller, as `fbifast.controller.law` states it. Needs vectors.pxi, routine.pxi, Outside.

cimport cython
cimport numpy as cnp
from libc cimport math

cdef enum:
    LAW_OK, LAW_OUTSIDE, LAW_NOT_FINITE

# The scalars at the start of a state, and the blocks of the schedule.
cdef enum:
    AT_STATUS, AT_SATURATED, AT_STAGE, AT_HELD, AT_ARRAYS

cdef enum:
    OF_OBSERVER, OF_GAIN, OF_TRANSITION, OF_DRIVE, OF_PHASOR, OF_FORWARD, OF_INTAKE, OF_OUTPUT

cdef double EDGE_MARGIN = 1e-5
cdef double PHASE_INERTIA = 0.03


cdef inline void turn_by(double* out, const double* z, double real, double imaginary) noexcept nogil:
    out[0], out[1] = z[0] * real - z[1] * imaginary, z[0] * imaginary + z[1] * real


@cython.final
cdef class SampledLaw:
    """A `Law` with working storage, so for one thread at a time.

    A state is one vector: the scalars, x, w, the carry of w, the channels, the phases, and then the estimates of
    x and w at the last sample.
    """

    cdef Workspace memory
    cdef object solution, shown, zero, states_count, inputs_count, give_nan, extrapolate
    cdef cnp.ndarray point
    cdef Interpreter field, measure, error
    cdef ChebyshevSum schedule, correction
    cdef int n, m, q, p, d, h, substeps
    cdef readonly int size
    cdef bint scheduled_observer
    cdef double dt, leak
    cdef int* blocks
    cdef int* orders
    cdef double* middle
    cdef double* bounds
    cdef double* gate
    cdef double* first
    cdef double* turn
    cdef double* matrices
    cdef double* target
    cdef double* trial
    cdef double* innovation
    cdef double* change
    cdef double* xi
    cdef double* channel

    def __init__(self, solution, parts, sizes, double dt, double leak, blocks, orders, arrays):
        cdef Workspace memory = Workspace()
        self.memory, self.solution, self.dt, self.leak = memory, solution, dt, leak
        self.field, self.measure, self.error, self.schedule, self.correction = parts
        self.n, self.m, self.q, self.p, self.d, self.h, self.substeps, self.scheduled_observer = sizes
        self.zero, self.states_count, self.inputs_count, self.shown = 0, self.n, self.m, self.n + self.m
        self.give_nan, self.extrapolate = <int>GIVE_NAN, <int>EXTRAPOLATE
        self.size = AT_ARRAYS + 2 * self.n + 3 * self.q + 2 * self.h + 2 * self.d
        self.point = new_matrix(1, self.q).ravel()
        self.blocks, self.orders = own_ints(memory, blocks), own_ints(memory, orders)
        self.middle = own_doubles(memory, arrays)
        self.bounds = self.middle + self.q
        self.gate = self.bounds + 2 * self.m
        self.first = self.gate + self.p
        self.turn = self.first + (self.n + self.q) * self.p
        self.matrices, self.target = memory.doubles(self.schedule.columns), memory.doubles(self.n + self.m)
        self.trial, self.innovation = memory.doubles(self.q), memory.doubles(self.p)
        self.change, self.xi = memory.doubles(self.q + self.n + self.m), memory.doubles(self.n)
        self.channel = memory.doubles(8 * self.h)
        self.schedule.add_to(self.matrices, self.middle)

    cdef int look_up(self, const double* w, bint anywhere) except -1:
        """Put π(w) and the sampling's corrections in `target`, and return 1; or return 0 if w is outside."""
        cdef int i
        cdef cnp.ndarray values
        if not all_finite(w, self.q):
            return 0
        copy(data(self.point), w, self.q)
        values = as_doubles(self.solution(self.point, self.zero, self.states_count, False, self.give_nan))
        if math.isnan(data(values)[0]):
            for i in range(self.q):
                data(self.point)[i] = self.middle[i] + (w[i] - self.middle[i]) / (1 + EDGE_MARGIN)
            values = as_doubles(self.solution(self.point, self.zero, self.states_count, False, self.give_nan))
            if math.isnan(data(values)[0]) and not anywhere:
                return 0
            copy(data(self.point), w, self.q)
            values = as_doubles(self.solution(self.point, self.zero, self.states_count, False, self.extrapolate))
        copy(self.target, data(values), self.n)
        clear(self.target + self.n, self.m)
        self.correction.add_to(self.target, w)
        return 1

    cdef int add_held_input(self, const double* w) except -1:
        """Add κ, half a sample on from w, to `target`."""
        cdef int i
        cdef cnp.ndarray values
        self.field.increment(self.change, w, self.dt / 2)
        for i in range(self.q):
            data(self.point)[i] = w[i] + self.change[i]
        values = as_doubles(self.solution(self.point, self.states_count, self.inputs_count, False, self.extrapolate))
        for i in range(self.m):
            self.target[self.n + i] += data(values)[i]
        return 0

    cdef void update_matrices(self, const double* w) noexcept:
        if self.schedule.terms > 1:
            clear(self.matrices, self.schedule.columns)
            self.schedule.add_to(self.matrices, w)

    cdef inline const double* block(self, int which) noexcept:
        return self.matrices + self.blocks[which]

    cdef int estimate(self, double* state, const double* y) except -1:
        """Turn the state's x and w into their estimates at this sample, and return the status."""
        cdef int i, k, n = self.n, q = self.q, status = LAW_OK
        cdef double* x = state + AT_ARRAYS
        cdef double* w = x + n
        cdef const double* gain = self.first
        for k in range(12):
            if self.look_up(w, k == 11):
                break
            status = LAW_OUTSIDE
            for i in range(q):
                w[i] = self.middle[i] + ((w[i] - self.middle[i]) * (1 - (1 << k) / 1024.0) if k < 10 else 0)
                w[q + i] = 0
        if state[AT_STAGE]:
            for i in range(n):
                x[i] += self.target[i]
        if not all_finite(x, n):
            copy(x, self.target, n)
        self.measure.run_on(self.innovation, x, n, w)
        for i in range(self.p):
            self.innovation[i] = y[i] - self.innovation[i]
            if not math.fabs(self.innovation[i]) <= self.gate[i]:
                state[AT_STAGE] = max(state[AT_STAGE], 1)
                return LAW_NOT_FINITE
        if state[AT_STAGE] == 2:
            if self.scheduled_observer:
                self.update_matrices(w)
            gain = self.block(OF_OBSERVER)
        state[AT_STAGE] = 2
        add_matvec(x, gain, self.innovation, n, self.p)
        copy(self.trial, w, q)
        add_matvec(self.trial, gain + n * self.p, self.innovation, q, self.p)
        if not self.look_up(self.trial, False):
            return LAW_OUTSIDE
        copy(w, self.trial, q)
        return status

    cdef void resonate(self, double* phases, const double* channels, bint held) noexcept:
        """Advance the phases, and fill `channel` with each channel's P, then f, then ζ."""
        cdef int i, j, k, order, h = self.h
        cdef double[2] t
        cdef double size
        cdef double* carrier
        for j in range(0, 2 * self.d, 2):
            turn_by(t, phases + j, PHASE_INERTIA * self.turn[j], PHASE_INERTIA * self.turn[j + 1])
            t[0] += self.block(OF_PHASOR)[j]
            t[1] += self.block(OF_PHASOR)[j + 1]
            size = math.sqrt(t[0] * t[0] + t[1] * t[1])
            if size > 1e-6:
                phases[j], phases[j + 1] = t[0] / size, t[1] / size
        clear(self.channel + 2 * h, 2 * h)
        add_matvec(self.channel + 2 * h, self.block(OF_FORWARD), self.xi, 2 * h, self.n)
        for i in range(h):
            carrier = self.channel + 2 * i
            carrier[0], carrier[1] = 1, 0
            for j in range(self.d):
                order = self.orders[i * self.d + j]
                for k in range(abs(order)):
                    turn_by(carrier, carrier, phases[2 * j], phases[2 * j + 1] if order > 0 else -phases[2 * j + 1])
            turn_by(carrier + 4 * h, channels + 2 * i, carrier[0], carrier[1])
            if not held:
                carrier[4 * h] -= carrier[2 * h]
                carrier[4 * h + 1] -= carrier[2 * h + 1]

    cdef void learn(self, double* state, double* channels, const double* y, const double* u) noexcept:
        """Feed the error to the internal model; or, if the loop is open, let what it holds leak away."""
        cdef int i, h = self.h
        cdef double[2] t
        cdef double* f = self.channel + 2 * h
        self.error.run_on(self.change, y, self.p, u)
        if state[AT_STATUS] or state[AT_SATURATED] or not all_finite(self.change, self.m):
            for i in range(0, 2 * h, 2):
                turn_by(channels + i, f + 2 * h + i, self.leak * self.channel[i], -self.leak * self.channel[i + 1])
            state[AT_HELD] = 1
            return
        if not state[AT_HELD]:
            clear(f, 2 * h)
        add_matvec(f, self.block(OF_INTAKE), self.change, 2 * h, self.m)
        for i in range(0, 2 * h, 2):
            turn_by(t, f + i, self.channel[i], -self.channel[i + 1])
            channels[i] += t[0]
            channels[i + 1] += t[1]
        state[AT_HELD] = 0

    cdef int advance(self, double* state, const double* y, double* u) except -1:
        cdef int i, k, n = self.n, m = self.m, q = self.q, h = self.h
        cdef double* x = state + AT_ARRAYS
        cdef double* w = x + n
        cdef double* channels = w + 2 * q
        cdef double moved
        state[AT_STATUS], state[AT_SATURATED] = self.estimate(state, y), 0
        copy(state + self.size - n - q, x, n + q)
        self.add_held_input(w)
        self.update_matrices(w)
        for i in range(n):
            self.xi[i] = x[i] - self.target[i]
        self.resonate(channels + 2 * h, channels, state[AT_HELD] != 0)
        copy(u, self.target + n, m)
        add_matvec(u, self.block(OF_GAIN), self.xi, m, n)
        add_matvec(u, self.block(OF_OUTPUT), self.channel + 4 * h, m, 2 * h)
        if not all_finite(u, m):
            clear(self.xi, n)
            clear(self.channel + 2 * h, 4 * h)
            copy(u, self.target + n, m)
            state[AT_STATUS] = LAW_NOT_FINITE
        for i in range(m):
            if u[i] < self.bounds[i] or u[i] > self.bounds[m + i]:
                u[i], state[AT_SATURATED] = self.bounds[i if u[i] < self.bounds[i] else m + i], 1
        if h:
            self.learn(state, channels, y, u)
        for i in range(m):
            self.change[i] = u[i] - self.target[n + i]
        clear(x, n)
        add_matvec(x, self.block(OF_TRANSITION), self.xi, n, n)
        add_matvec(x, self.block(OF_DRIVE), self.change, n, m)
        for k in range(self.substeps):
            self.field.increment(self.change, w, self.dt / self.substeps)
            for i in range(q):
                self.change[i] += w[q + i]
                moved = w[i] + self.change[i]
                w[i], w[q + i] = moved, self.change[i] - (moved - w[i])
        return 0

    def step(self, state, y):
        """One row that holds the next state and then u, from one row each of a state and of measurements."""
        cdef cnp.ndarray result = new_matrix(1, self.size + self.m)
        copy(data(result), data(as_rows(state, self.size)), self.size)
        self.advance(data(result), data(as_rows(y, self.p)), data(result) + self.size)
        return result
