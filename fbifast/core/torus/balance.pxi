# Harmonic balance on one torus: Newton–GMRES, on a grid that grows until the last harmonics are negligible.
#
# Needs vectors.pxi, grid.pxi, averaged.pxi and equations.pxi.

cimport cython
from libc.math cimport INFINITY, fabs, hypot, log, sqrt
from libc.stdlib cimport free

cpdef enum Ending:
    CONVERGED
    OUT_OF_DOMAIN
    NO_INVERSE
    NO_CONTRACTION
    STAGNATED
    TOO_SHARP

cdef enum:
    BALANCE_STEPS = 60
    KRYLOV_STEPS = 600
    MOST_HARMONICS = 1024

# The last harmonics of a resolved spectrum are at most this many goals.
cdef double RESOLVED = 3


@cython.final
cdef class Balance:
    """The caller puts a guess in `x`, and in `scale` and `noise` what is known of each unknown's size and rounding."""

    cdef TorusEquations equations
    cdef Spectra x
    cdef Py_ssize_t size, most_nodes, most_harmonics, steps, iterations
    # The units in which the linearisation at the operating point is balanced.
    cdef const double* balanced
    cdef double* scale
    cdef double* noise
    cdef double* sizes
    cdef double* goal
    cdef double* units
    cdef double* moves
    cdef double* earlier
    # For each axis, the size of each harmonic in goals.
    cdef double* envelope
    # The grid that was wanted last.
    cdef Shape wanted

    def __init__(self, TorusEquations equations):
        cdef Py_ssize_t size = equations.size
        self.equations, self.size, self.scale = equations, size, equations.memory.doubles(7 * size)
        self.noise, self.sizes, self.goal = self.scale + size, self.scale + 2 * size, self.scale + 3 * size
        self.units, self.moves, self.earlier = self.scale + 4 * size, self.scale + 5 * size, self.scale + 6 * size
        self.envelope = equations.memory.doubles(max(1, equations.coordinates.oscillators) * MOST_HARMONICS)

    def __dealloc__(self):
        free(self.x.values)

    cdef void keep_driven(self, double* probe, const double* residual) noexcept nogil:
        """Clear the harmonics that have been sieved out of every unknown, and have no rounding."""
        cdef Py_ssize_t i, j, nodes = self.x.shape.nodes
        cdef v4 present
        for j in range(0, nodes, 4):
            present = splat(0)
            for i in range(self.size):
                present = present + lanes_abs(load(residual + i * nodes + j))
                present = present + lanes_abs(load(self.x.values + i * nodes + j))
            present = exceeds(present, splat(0))
            for i in range(self.size):
                store(probe + i * nodes + j, lanes_where(present, load(probe + i * nodes + j), splat(0)))

    cdef void measure_noise(self, double* probe, const double* residual) noexcept nogil:
        """Solve once for errors like the rounding in F: white, and a little that is smooth."""
        cdef Py_ssize_t i, j, nodes = self.x.shape.nodes
        cdef unsigned int bits = 12345
        cdef double size, top = 0
        cdef double* white = self.equations.line
        for j in range(nodes + 8):
            bits = bits * 1664525U + 1013904223U
            white[j] = <int>bits * 2.0 ** -31
        for i in range(self.size):
            bits = bits * 1664525U + 1013904223U
            size = ROUNDOFF * self.equations.term_sizes[i] * (1 if bits >> 31 else -1)
            rescale(probe + i * nodes, size / sqrt(<double>nodes), white + (bits >> 20) % 8, nodes)
            probe[i * nodes] += 0.2 * size
            probe[i * nodes + 1] += 0.2 * size
        if self.equations.undamped:
            self.keep_driven(probe, residual)
        self.equations.precondition(probe)
        for i in range(self.size):
            size = fabs(self.equations.system.origin[i]) + self.equations.peaks[i]
            self.noise[i] = max(self.noise[i], spectrum_size(probe + i * nodes, nodes) + 2 * ROUNDOFF * size)
            top = max(top, self.noise[i])
        for i in range(self.size):
            self.noise[i] = max(self.noise[i], 1e-12 * top, 1e-140)

    cdef bint noise_matters(self, double accuracy) noexcept nogil:
        """False if the rounding on earlier tori is far below the goals."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if not 0 < 1e3 * self.noise[i] < accuracy * self.scale[i]:
                return True
        return self.equations.undamped

    cdef double set_goals(self, double accuracy, const double* step) noexcept nogil:
        """The error allowed in each unknown once the step is taken. Returns the step's size in those goals."""
        cdef Py_ssize_t i, nodes = self.x.shape.nodes
        cdef double worst = 0
        for i in range(self.size):
            self.moves[i] = spectrum_size(step + i * nodes, nodes)
            if not self.moves[i] < INFINITY:
                return INFINITY
            self.sizes[i] = max(self.scale[i], self.equations.peaks[i], self.moves[i] / 2)
            self.goal[i] = max(accuracy * self.sizes[i], 2 * self.noise[i])
            worst = max(worst, self.moves[i] / self.goal[i])
        return worst

    cdef void convert(self, double* out, const double* x, bint to_units) noexcept nogil:
        cdef Py_ssize_t i, nodes = self.x.shape.nodes
        for i in range(self.size):
            rescale(out + i * nodes, 1 / self.units[i] if to_units else self.units[i], x + i * nodes, nodes)

    cdef bint wakes_an_unknown(self, const double* response, double size) noexcept nogil:
        """Enlarge the unit of each unknown that V moves by far more than the right-hand side does."""
        cdef Py_ssize_t i, nodes = self.x.shape.nodes
        cdef double moved
        cdef bint found = False
        for i in range(self.size):
            moved = spectrum_size(response + i * nodes, nodes)
            if 1e3 * self.units[i] < moved < INFINITY:
                self.units[i], found = min(1.0, size) * moved, True
        return found

    cdef int krylov(self, double* step, const double* b, double relative) except -1 nogil:
        """Solve (1 − K⁻¹V)·step = b by GMRES, to each unknown's goal or a `relative` error. Returns 0 on failure."""
        cdef double[TORUS_RESTART][TORUS_RESTART + 1] triangle
        cdef double[TORUS_RESTART + 1] left, cosines, sines
        cdef Py_ssize_t i, j, k, length = self.size * self.x.shape.nodes, spent = 0
        cdef double* basis = self.equations.vectors + 2 * length
        cdef double* newest
        cdef double* column
        cdef double size, radius, target = 0, before = INFINITY
        for i in range(self.size):
            self.units[i] = max(self.goal[i], relative * self.moves[i])
        clear(step, length)
        while True:
            self.convert(basis, b, True)
            if spent:
                self.convert(basis + length, step, True)
                add_scaled(basis, -1, basis + length, length)
                self.equations.iterate(basis + 2 * length, basis + length, self.units)
                self.convert(basis + length, basis + 2 * length, True)
                add_scaled(basis, 1, basis + length, length)
            size = left[0] = sqrt(dot(basis, basis, length))
            # Even a step far below its goal gets two digits: near a fold it is much larger than it looks.
            target = target if spent else min(0.25, 0.02 * size)
            if size <= target:
                return 1
            if not size < 0.7 * before or spent > KRYLOV_STEPS:
                return 0
            k, newest, before = 0, basis, size
            while k < TORUS_RESTART and fabs(left[k]) > target:
                rescale(newest, 1 / size, newest, length)
                self.equations.iterate(newest + length, newest, self.units)
                newest, column = newest + length, triangle[k]
                self.iterations += 1
                if spent + k == 0 and self.wakes_an_unknown(newest, relative * size):
                    break
                self.convert(newest, newest, True)
                for i in range(k + 1):
                    column[i] = -dot(newest, basis + i * length, length)
                    add_scaled(newest, column[i], basis + i * length, length)
                size = sqrt(dot(newest, newest, length))
                column[k] += 1
                for i in range(k):
                    column[i], column[i + 1] = (
                        cosines[i] * column[i] + sines[i] * column[i + 1],
                        cosines[i] * column[i + 1] - sines[i] * column[i],
                    )
                radius = hypot(column[k], size)
                cosines[k], sines[k], column[k] = column[k] / radius, -size / radius, radius
                left[k + 1], left[k] = -sines[k] * left[k], cosines[k] * left[k]
                k += 1
            if k == 0:
                spent, target, before = 1, 0.25, INFINITY
                continue
            spent += k
            clear(newest, length)
            for i in range(k - 1, -1, -1):
                for j in range(i + 1, k):
                    left[i] -= triangle[j][i] * left[j]
                left[i] /= triangle[i][i]
                add_scaled(newest, left[i], basis + i * length, length)
            self.convert(newest, newest, False)
            add_scaled(step, 1, newest, length)
            if fabs(left[k]) <= target:
                return 1

    cdef void measure_envelope(self) noexcept nogil:
        cdef const Shape* shape = &self.x.shape
        cdef Py_ssize_t axis, i, j, line, k, pitch = shape.nodes
        cdef double* top = self.equations.line
        cdef double* envelope
        cdef v4 factor
        clear(top, shape.nodes)
        for i in range(self.size):
            factor = splat(2 / self.goal[i])
            for j in range(0, shape.nodes, 4):
                store(top + j, lanes_max(load(top + j), lanes_abs(factor * load(self.x.values + i * shape.nodes + j))))
        for axis in range(shape.axes):
            envelope, pitch = self.envelope + axis * MOST_HARMONICS, pitch // shape.sizes[axis]
            clear(envelope, top_harmonic(shape, axis) + 1)
            for line in range(0, shape.nodes // pitch // shape.sizes[axis]):
                for j in range(0, shape.sizes[axis] if pitch > 1 else 0):
                    k = (line * shape.sizes[axis] + j) * pitch
                    envelope[(j + 1) // 2] += dot(top + k, top + k, pitch)
                for j in range(0, shape.sizes[axis] if pitch == 1 else 0, 4):
                    factor, k = load(top + line * shape.sizes[axis] + j), j // 8 * 4
                    store(envelope + k, load(envelope + k) + factor * factor)
            for k in range(top_harmonic(shape, axis) + 1):
                envelope[k] = sqrt(envelope[k])

    cdef bint wants_more_harmonics(self, double unsettled) noexcept nogil:
        """Whether a tail stands out from its goal and from Newton's error. If so, `wanted` is the grid to try."""
        cdef Py_ssize_t axis, top, middle
        cdef const double* envelope
        cdef double tail, decay
        cdef bint found = False
        self.measure_envelope()
        self.wanted = self.x.shape
        for axis in range(self.equations.coordinates.oscillators):
            envelope, top = self.envelope + axis * MOST_HARMONICS, top_harmonic(&self.x.shape, axis)
            tail, middle = max(envelope[top], 0.3 * envelope[top - 1]), top // 2
            if tail > RESOLVED:
                found |= tail > unsettled
                decay = log(max(envelope[middle], envelope[middle + 1]) / max(envelope[top], envelope[top - 1]))
                decay = max(decay / (top - middle - 1), 1e-3) if decay > 0 else 1e-3
                widen(&self.wanted, axis, top + 1 + <Py_ssize_t>min(log(tail / RESOLVED) / decay, 1.5 * top + 3))
        return found

    cdef bint may_have(self, Shape* shape, const Shape* now) noexcept nogil:
        """Cut a grid down to the most harmonics allowed. Returns whether it then fits, and is larger than `now`."""
        cdef Py_ssize_t axis
        cdef Shape asked = shape[0]
        shape[0] = now[0]
        for axis in range(shape.axes):
            widen(shape, axis, min(top_harmonic(&asked, axis), self.most_harmonics))
        return now.nodes < shape.nodes <= self.most_nodes

    cdef bint contracts(self) noexcept nogil:
        """Whether the step is half the last one, relative to each unknown's size or in balanced units.

        The first measure alone would refuse an unknown that only the second step moves.
        """
        cdef Py_ssize_t i
        cdef double now = 0, before = 0, balanced_now = 0, balanced_before = 0
        for i in range(self.size):
            now, before = max(now, self.moves[i] / self.goal[i]), max(before, self.earlier[i] / self.goal[i])
            balanced_now = max(balanced_now, self.moves[i] / self.balanced[i])
            balanced_before = max(balanced_before, self.earlier[i] / self.balanced[i])
        return now <= 0.5 * before or balanced_now <= 0.4 * balanced_before

    cdef bint is_rounding(self) noexcept nogil:
        """Whether the step may be rounding that is somewhat larger than measured. If so it counts as such."""
        cdef Py_ssize_t i
        for i in range(self.size):
            if self.moves[i] > max(self.goal[i], 300 * self.noise[i]):
                return False
        for i in range(self.size):
            if self.moves[i] > self.goal[i]:
                self.noise[i], self.goal[i] = self.moves[i], 2 * self.moves[i]
        return True

    cdef int solve(self, const double* levels, double accuracy) except -1 nogil:
        """Returns an Ending. A step that does not contract ends the attempt, since it may leave the branch."""
        cdef Py_ssize_t turn, length = 0
        cdef double size = INFINITY, relative, unsettled
        cdef double* residual = NULL
        cdef bint fresh = True, measure
        for turn in range(BALANCE_STEPS):
            if fresh:
                self.equations.lay_out(&self.x.shape)
                self.equations.place(levels)
                length, residual = self.size * self.x.shape.nodes, self.equations.vectors
            self.steps += 1
            measure = turn == 2 or ((fresh or size * accuracy > 0.1) and self.noise_matters(accuracy))
            if not self.equations.evaluate(residual, self.x.values, measure):
                return OUT_OF_DOMAIN
            if not self.equations.factor():
                return NO_INVERSE
            if measure:
                self.measure_noise(residual + length, residual)
            self.equations.precondition(residual)
            size = self.set_goals(accuracy, residual)
            if size == INFINITY:
                return NO_INVERSE
            relative = min(0.02, 3 * size * accuracy)
            if not self.krylov(residual + length, residual, relative):
                return STAGNATED
            unsettled = size * relative if size * relative > 1 else 0
            size = self.set_goals(accuracy, residual + length)
            if size > 1 and not fresh and not self.contracts():
                if size == INFINITY or not self.is_rounding():
                    return NO_CONTRACTION
                size, unsettled = 1, 0
            add_scaled(self.x.values, 1, residual + length, length)
            copy(self.earlier, self.moves, self.size)
            # What is left of the error is of the order of the step squared.
            unsettled = max(unsettled, 30 * size * size * accuracy) if size > 1 else 0
            fresh = size * accuracy < 0.3 and self.wants_more_harmonics(unsettled / 10)
            if fresh:
                if not self.may_have(&self.wanted, &self.x.shape):
                    return TOO_SHARP
                reshape(&self.x, self.wanted, self.size, True)
            elif unsettled <= 1:
                return CONVERGED
        return NO_CONTRACTION
