# Solves one torus from what the earlier ones predict, and keeps the difference.
#
# Needs vectors.pxi, coordinates.pxi, grid.pxi, equations.pxi and balance.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free

cdef enum:
    PATH_STEPS = 200

# A path from the operating point is followed to this accuracy, and ends where its steps must be shorter than this.
cdef double PATH_ACCURACY = 1e-4, SHORTEST_STEP = 2e-5


@cython.final
cdef class Torus:
    """The solution at some amplitudes and constants, and once that is settled, what it adds to its prediction.

    The spectra are in cosines and sines. In a surplus, the harmonics that are odd in an oscillator's phase are
    divided by its amplitude, which leaves a function of that amplitude's square.
    """

    cdef Spectra spectra
    # Each unknown's size and rounding here and on the ancestors, and the size of its surplus.
    cdef readonly cnp.ndarray measures
    # The largest value of each slack; and for each step from the operating point, its end, ‖x‖ and ‖Δx‖.
    cdef readonly cnp.ndarray slacks, path
    cdef readonly cnp.ndarray levels
    cdef cnp.ndarray envelope
    cdef Shape solved
    cdef readonly int ending
    cdef readonly Py_ssize_t steps, iterations, nodes

    def __dealloc__(self):
        free(self.spectra.values)

    @property
    def harmonics(self):
        return [top_harmonic(&self.spectra.shape, axis) for axis in range(self.spectra.shape.axes)]

    def excess(self, double tolerance, Py_ssize_t count):
        """The largest surplus of the first `count` unknowns, in parts of `tolerance` or of rounding."""
        cdef const double* m = data(self.measures)
        cdef Py_ssize_t i, size = self.measures.shape[1]
        cdef double worst = 0
        for i in range(count):
            worst = max(worst, m[2 * size + i] / max(tolerance * m[i], 20 * m[size + i]))
        return worst


cdef void scale_odd(Spectra* x, Py_ssize_t count, const double* levels, Py_ssize_t axes, bint divide) noexcept nogil:
    cdef Py_ssize_t axis, line, j, size, pitch = x.shape.nodes
    cdef double factor
    cdef double* row
    for axis in range(axes):
        size, factor = x.shape.sizes[axis], 1 / levels[axis] if divide else levels[axis]
        pitch //= size
        if pitch == 1:
            for j in range(0, count * x.shape.nodes, 4):
                store(x.values + j, load(x.values + j) * gather(1, factor, 1, factor))
            continue
        for line in range(count * x.shape.nodes // (size * pitch)):
            for j in range(1, size, 4):
                row = x.values + (line * size + j) * pitch
                rescale(row, factor, row, 2 * pitch)


cdef void** torus_pointers(Workspace memory, list tori) except NULL:
    cdef Py_ssize_t i
    cdef void** pointers = <void**>memory.new_block(len(tori))
    for i in range(len(tori)):
        pointers[i] = <void*><Torus?>tori[i]
    return pointers


@cython.final
cdef class TorusSolver:
    """One thread's workspace. A result depends only on the arguments, and not on what was solved before.

    `rest` has the levels of the operating point. Every grid has at least `least` harmonics along each axis.
    """

    cdef TorusEquations equations
    cdef Balance balance
    cdef object arrays
    cdef Py_ssize_t size, oscillators, axes
    cdef Shape smallest
    cdef Spectra guess, last, change
    cdef const double* rest
    cdef double* along
    cdef double accuracy

    def __init__(
        self, TorusEquations equations, balanced, rest, double accuracy, Py_ssize_t least, Py_ssize_t most_harmonics,
        Py_ssize_t most_nodes,
    ):
        cdef Py_ssize_t axis
        self.equations, self.balance, self.size = equations, Balance(equations), equations.size
        self.arrays = as_doubles(balanced), as_doubles(rest)
        self.balance.balanced, self.rest, self.accuracy = data(self.arrays[0]), data(self.arrays[1]), accuracy
        self.balance.most_harmonics = min(most_harmonics, MOST_HARMONICS - 1)
        self.balance.most_nodes, self.oscillators = most_nodes, equations.coordinates.oscillators
        self.axes, self.along = len(rest), equations.memory.doubles(len(rest))
        if self.oscillators > MOST_PHASES:
            raise ValueError("there are too many oscillators")
        # With constants alone there is one phase, which stands still.
        self.smallest.axes = max(1, self.oscillators)
        for axis in range(self.smallest.axes):
            widen(&self.smallest, axis, min(max(least, 3), self.balance.most_harmonics))

    def __dealloc__(self):
        free(self.guess.values)
        free(self.last.values)
        free(self.change.values)

    def cancel(self):
        """Make the thread that uses this solver raise InterruptedError."""
        self.equations.cancelled = True

    cdef int predict(self, const double* levels, void** tori, const double* weights, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        cdef Shape shape = self.smallest
        for i in range(count):
            cover(&shape, &(<Torus>tori[i]).spectra.shape)
        reshape(&self.guess, shape, self.size, False)
        for i in range(count):
            add_spectra(&self.guess, weights[i], &(<Torus>tori[i]).spectra, self.size)
        scale_odd(&self.guess, self.size, levels, self.oscillators, False)
        return self.equations.spend(2.0 * count * self.size * shape.nodes)

    cdef int sample(self, const double* levels, ProductSum expansion, double* factors) except -1 nogil:
        """Put an expansion's spectra on one torus in `guess`."""
        cdef Py_ssize_t a, t, i, entry, place, d = self.oscillators
        cdef Shape shape = self.smallest
        cdef double* z = self.equations.scratch
        cdef double weight
        for a in range(d):
            z[2 * a], z[2 * a + 1] = levels[a], 0
            widen(&shape, a, expansion.axes[a].width // 2 - 1)
        copy(z + 2 * d, levels + d, self.axes - d)
        expansion.tabulate(factors, z)
        reshape(&self.guess, shape, self.size, False)
        for t in range(expansion.terms):
            weight, place = 1, 0
            for a in range(self.axes):
                entry = expansion.places[t * self.axes + a]
                weight *= factors[expansion.axes[a].start + (entry & ~1 if a < d else entry)]
                if a < d:
                    entry = <unsigned int>entry % <unsigned int>expansion.axes[a].width
                    place *= shape.sizes[a]
                    place += max(entry - 1, 0) if a < d - 1 else (entry & ~7) + (entry & 7) // 2 + 4 * (entry & 1)
                    weight *= -1 if a == d - 1 and entry & 1 else 1
            for i in range(self.size):
                self.guess.values[i * shape.nodes + place] += (
                    weight * expansion.coefficients[4 * (i // 4 * expansion.terms + t) + i % 4]
                )
        return 0

    cdef void inherit(self, double* measures, void** tori, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef const double* theirs
        for i in range(count):
            theirs = <const double*>cnp.PyArray_DATA((<Torus>tori[i]).measures)
            for e in range(2 * self.size):
                measures[e] = max(measures[e], theirs[e])

    cdef Shape expected_shape(self, const double* levels, void** tori, Py_ssize_t count) noexcept nogil:
        """Harmonic k shrinks like the k-th power of the amplitude from its size on the outermost tori."""
        cdef Py_ssize_t i, k, axis, d = self.oscillators
        cdef Shape shape = self.smallest
        cdef const double* theirs
        cdef double power
        for i in range(count):
            theirs, power = <const double*>cnp.PyArray_DATA((<Torus>tori[i]).levels), 1
            for axis in range(d):
                power *= theirs[axis]
            theirs = <const double*>cnp.PyArray_DATA((<Torus>tori[i]).envelope)
            for axis in range(d if power == 1 else 0):
                power = 1
                for k in range(top_harmonic(&(<Torus>tori[i]).solved, axis)):
                    if theirs[k] * power > RESOLVED:
                        widen(&shape, axis, k + 1 + (0.3 * theirs[k] * power > RESOLVED))
                    power *= levels[axis]
                theirs += top_harmonic(&(<Torus>tori[i]).solved, axis) + 1
        return shape

    cdef double balanced_size(self, const Spectra* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size = 0
        for i in range(self.size):
            size = max(size, spectrum_size(x.values + i * x.shape.nodes, x.shape.nodes) / self.balance.balanced[i])
        return size

    cdef int attempt(self, const double* levels, const double* known, double accuracy) except -1 nogil:
        copy(self.balance.scale, known, 2 * self.size)
        return self.balance.solve(levels, accuracy)

    cdef int follow(self, const double* levels, const double* known, double* path, Py_ssize_t* steps) except -1 nogil:
        """Continue the solution along the straight line from the operating point. Returns an Ending."""
        cdef Py_ssize_t a
        cdef double done = 0, step = 1, before = 1, goal, beyond = 1
        cdef int ending, failure = NO_CONTRACTION
        cdef bint retried = False
        cdef Spectra* x = &self.balance.x
        reshape(&self.last, self.smallest, self.size, False)
        reshape(&self.change, self.smallest, self.size, False)
        while step >= SHORTEST_STEP * max(done, 1e-3) and steps[0] < PATH_STEPS:
            goal = min(1.0, done + step)
            for a in range(self.axes):
                self.along[a] = levels[a] + (1 - goal) * (self.rest[a] - levels[a])
            reshape(x, self.last.shape, self.size, False)
            add_spectra(x, 1, &self.last, self.size)
            add_spectra(x, (goal - done) / before, &self.change, self.size)
            ending = self.attempt(self.along, known, self.accuracy if goal == 1 else max(self.accuracy, PATH_ACCURACY))
            if ending == CONVERGED and goal == 1:
                return ending
            if ending == TOO_SHARP:
                # Close to the edge of a function's domain, the grid gives out before the steps do.
                return OUT_OF_DOMAIN if failure == OUT_OF_DOMAIN and beyond < 1.05 * done else ending
            if ending != CONVERGED:
                step, retried, failure, beyond = (goal - done) / 2, True, ending, goal
                continue
            reshape(&self.change, x.shape, self.size, False)
            add_spectra(&self.change, 1, x, self.size)
            add_spectra(&self.change, -1, &self.last, self.size)
            self.last, x[0] = x[0], self.last
            path[0], path[1], path[2] = goal, self.balanced_size(&self.last), self.balanced_size(&self.change)
            path, steps[0] = path + 3, steps[0] + 1
            before, done, step, retried = goal - done, goal, step if retried else 2 * step, False
        return failure

    cdef int take_surplus(self, Spectra* x, double* sizes, const double* levels, bint exactly) except -1 nogil:
        """Subtract `guess`, and measure what is left: by its largest value, or by a bound that is quicker."""
        cdef Py_ssize_t i, nodes
        cdef Shape shape = x.shape
        cover(&shape, &self.guess.shape)
        if shape.nodes > x.shape.nodes:
            reshape(x, shape, self.size, True)
        add_spectra(x, -1, &self.guess, self.size)
        nodes = shape.nodes
        if exactly:
            change_basis(x, self.size, False)
            self.equations.lay_out(&shape)
        for i in range(self.size):
            if exactly:
                to_values(&self.equations.grid, self.equations.values, x.values + i * nodes)
            sizes[i] = largest(self.equations.values, nodes) if exactly else spectrum_size(x.values + i * nodes, nodes)
        scale_odd(x, self.size, levels, self.oscillators, True)
        return 0

    cdef void record(self, double* measures, double* slacks) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double slack
        cdef Spectra* x = &self.balance.x
        for i in range(self.size):
            measures[i] = max(measures[i], self.equations.peaks[i])
            measures[self.size + i] = self.balance.noise[i]
        for j in range(x.shape.nodes if self.equations.slacks else 0):
            for i in range(self.equations.slacks if self.equations.rates[j] == 0 else 0):
                slack = self.equations.slack(i, x.values + j, x.shape.nodes)
                slacks[i] = slack if fabs(slack) > fabs(slacks[i]) else slacks[i]
        change_basis(x, self.size, True)

    def solve(self, levels, scale, list ancestors, weights, ProductSum expansion, bint trusted, Py_ssize_t margin):
        """The torus at `levels`, less its prediction: `expansion`, or else the weighted surpluses of `ancestors`.

        Newton starts from a `trusted` prediction, and otherwise follows a path from the operating point. The grid
        has `margin` more harmonics than expected. With no prediction at all, `settle` takes the surplus later.
        `scale` is empty, or has the size that each unknown is known to reach elsewhere.
        """
        cdef Torus torus = Torus.__new__(Torus)
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef void** tori = torus_pointers(memory, ancestors)
        cdef cnp.ndarray given = as_doubles(weights)
        cdef Py_ssize_t axis, length = 0, count = len(ancestors)
        cdef bint checking = expansion is not None
        cdef Shape shape
        torus.levels, torus.measures = as_doubles(levels), new_matrix(3, self.size)
        torus.slacks = new_matrix(1, self.equations.slacks)
        cdef double* at = data(torus.levels)
        cdef double* measures = data(torus.measures)
        cdef double* slacks = data(torus.slacks)
        cdef double[3 * PATH_STEPS] path
        cdef Py_ssize_t path_steps = 0
        cdef const double* factors = data(given)
        cdef cnp.ndarray known = as_doubles(scale)
        self.balance.steps = self.balance.iterations = 0
        clear(measures, 3 * self.size)
        copy(measures, data(known), min(self.size, cnp.PyArray_SIZE(known)))
        with nogil:
            clear(slacks, self.equations.slacks)
            self.inherit(measures, tori, count)
            if checking:
                self.sample(at, expansion, memory.doubles(expansion.scratch))
            elif count:
                self.predict(at, tori, factors, count)
            torus.ending = NO_CONTRACTION
            if trusted:
                shape = self.expected_shape(at, tori, count)
                for axis in range(self.oscillators):
                    widen(&shape, axis, min(top_harmonic(&shape, axis) + margin, self.balance.most_harmonics))
                reshape(&self.balance.x, shape, self.size, False)
                add_spectra(&self.balance.x, 1, &self.guess, self.size)
                change_basis(&self.balance.x, self.size, False)
                torus.ending = self.attempt(at, measures, self.accuracy)
            if torus.ending != CONVERGED and torus.ending != TOO_SHARP:
                torus.ending = self.follow(at, measures, path, &path_steps)
            if torus.ending == CONVERGED:
                self.record(measures, slacks)
                torus.spectra, torus.solved, self.balance.x.values = self.balance.x, self.balance.x.shape, NULL
                if count:
                    self.take_surplus(&torus.spectra, measures + 2 * self.size, at, checking)
        torus.path = new_matrix(path_steps, 3)
        copy(data(torus.path), path, 3 * path_steps)
        torus.steps, torus.iterations = self.balance.steps, self.balance.iterations
        torus.nodes = self.balance.wanted.nodes if torus.ending == TOO_SHARP else torus.solved.nodes
        for axis in range(torus.solved.axes):
            length += torus.solved.sizes[axis]
        torus.envelope, length = new_matrix(1, length), 0
        for axis in range(torus.solved.axes):
            count = top_harmonic(&torus.solved, axis) + 1
            copy(data(torus.envelope) + length, self.balance.envelope + axis * MOST_HARMONICS, count)
            length += count
        return torus

    def settle(self, Torus torus, list ancestors, weights):
        """Take the surplus of a torus that was solved without its ancestors."""
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef void** tori = torus_pointers(memory, ancestors)
        cdef cnp.ndarray given = as_doubles(weights)
        self.inherit(data(torus.measures), tori, len(ancestors))
        self.predict(data(torus.levels), tori, data(given), len(ancestors))
        self.take_surplus(&torus.spectra, data(torus.measures) + 2 * self.size, data(torus.levels), False)
