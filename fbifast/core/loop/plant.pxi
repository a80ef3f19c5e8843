# A plant and its exosystem, integrated over one sample under a held input. Needs vectors.pxi, routine.pxi, law.pxi.

cimport cython
cimport numpy as cnp
from libc cimport math

cdef enum:
    FINEST_LEVEL = 40
    COLUMNS = 6
    # After this many steps in one sample a switch is taken to chatter, and is followed at a fixed step.
    PATIENCE = 1000
    CHATTER_LEVEL = 9
    MOST_STEPS = 2000000

# Dormand and Prince's pair of orders 5 and 4: six rows of its matrix, and then the weights of its error.
cdef double[49] DORMAND_PRINCE = [
    1. / 5, 0, 0, 0, 0, 0, 0,
    3. / 40, 9. / 40, 0, 0, 0, 0, 0,
    44. / 45, -56. / 15, 32. / 9, 0, 0, 0, 0,
    19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729, 0, 0, 0,
    9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656, 0, 0,
    35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84, 0,
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
]


cdef void invert_in_place(double* a, int size, int* pivots) noexcept nogil:
    """Gauss–Jordan elimination with row exchanges. A singular matrix gives entries that are not finite."""
    cdef int i, j, k
    cdef double factor
    for k in range(size):
        pivots[k] = k
        for i in range(k + 1, size):
            if math.fabs(a[i * size + k]) > math.fabs(a[pivots[k] * size + k]):
                pivots[k] = i
        factor, a[pivots[k] * size + k] = 1 / a[pivots[k] * size + k], a[k * size + k]
        a[k * size + k] = factor
        for j in range(size):
            if j != k:
                a[pivots[k] * size + j], a[k * size + j] = a[k * size + j], a[pivots[k] * size + j] * factor
        for i in range(size):
            if i != k and a[i * size + k] != 0:
                factor, a[i * size + k] = a[i * size + k], 0
                for j in range(size):
                    a[i * size + j] -= factor * a[k * size + j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            a[i * size + k], a[i * size + pivots[k]] = a[i * size + pivots[k]], a[i * size + k]


@cython.final
cdef class HeldPlant:
    """Integrates y = (x, w) with steps of dt / 2^level, for one thread at a time.

    `equations` takes (x, w, u, hidden rates) to (x', w', errors, residuals). The residuals are made zero by moving
    its inputs along the columns of `freedom`. A stiff plant takes linearly implicit Euler steps, extrapolated.
    """

    cdef Workspace memory
    cdef Interpreter equations
    cdef int size, m, hidden, first_level
    cdef bint stiff, switches, fresh
    cdef double rtol, factored_for
    cdef double* atol
    cdef double* origin
    cdef double* freedom
    cdef double* rows
    cdef double* probe
    cdef double* newton
    cdef double* shift
    cdef double* stages
    cdef double* trial
    cdef double* jacobian
    cdef double* inverses[FINEST_LEVEL + 1]
    cdef bint factored[FINEST_LEVEL + 1]
    cdef int* pivots

    def __init__(self, Interpreter equations, int m, freedom, origin, double rtol, atol, bint stiff, bint switches):
        cdef Workspace memory = Workspace()
        self.memory, self.equations, self.size, self.m = memory, equations, len(origin), m
        self.hidden, self.rtol, self.stiff, self.switches = equations.inputs - self.size - m, rtol, stiff, switches
        self.atol, self.origin = own_doubles(memory, atol), own_doubles(memory, origin)
        self.freedom, self.pivots = own_doubles(memory, freedom), memory.ints(self.size)
        self.rows, self.probe = memory.doubles(equations.outputs), memory.doubles(2 * equations.outputs)
        self.newton, self.shift = memory.doubles(self.hidden * self.hidden), memory.doubles(self.hidden)
        self.stages, self.trial = memory.doubles((COLUMNS + 2) * self.size), memory.doubles(self.size)
        self.jacobian = memory.doubles(self.size * self.size if stiff else 0)

    cdef void settle(self) noexcept:
        """Newton's method on the residuals, with an inverse Jacobian that is kept while it serves."""
        cdef int i, j, iteration, k = self.hidden, count = self.equations.inputs, first = self.size + self.m
        cdef double* inputs = self.equations.registers
        cdef double size, before = math.INFINITY
        cdef bint stale = False, renewed = False
        for iteration in range(40):
            if stale or not self.fresh:
                copy(self.probe + count, inputs, count)
                for j in range(k):
                    for i in range(count):
                        inputs[i] += 1e-7 * self.freedom[i * k + j]
                    self.equations.run(self.probe)
                    copy(inputs, self.probe + count, count)
                    for i in range(k):
                        self.newton[i * k + j] = (self.rows[first + i] - self.probe[first + i]) / 1e-7
                invert_in_place(self.newton, k, self.pivots)
                self.fresh = renewed = True
            clear(self.shift, k)
            add_matvec(self.shift, self.newton, self.rows + first, k, k)
            if not all_finite(self.shift, k):
                break
            add_matvec(inputs, self.freedom, self.shift, count, k)
            self.equations.run(self.rows)
            size = 0
            for i in range(k):
                size = max(size, math.fabs(self.shift[i]))
            if size < 1e-12 or (renewed and 0.5 * before < size < 1e-7):
                return
            stale, before = size > 0.01 * before, size
        self.fresh, self.rows[0] = False, math.NAN
        clear(inputs + first, k)

    cdef void rates(self, double* out, double* y) noexcept:
        """y', with the errors left in `rows`. Algebraic states in y are made consistent."""
        cdef int i
        for i in range(self.size):
            self.equations.registers[i] = y[i]
        self.equations.run(self.rows)
        if self.hidden:
            self.settle()
            copy(y, self.equations.registers, self.size)
        for i in range(self.size):
            out[i] = self.rows[i]

    cdef double excess(self, const double* error, const double* y) noexcept:
        cdef int i
        cdef double worst = 0, ratio
        for i in range(self.size):
            ratio = math.fabs(error[i]) / (self.atol[i] + self.rtol * math.fabs(y[i] - self.origin[i]))
            if not ratio < math.INFINITY:
                return math.INFINITY
            worst = max(worst, ratio)
        return worst

    cdef double explicit_step(self, const double* y, double h) noexcept:
        """Step to `trial`, given y' in `stages`, and return the error in units of the tolerance."""
        cdef int i, j, stage, size = self.size
        cdef double total
        cdef double* error = self.stages + 7 * size
        for stage in range(7):
            for i in range(size):
                total = 0
                for j in range(stage + 1):
                    total += DORMAND_PRINCE[7 * stage + j] * self.stages[j * size + i]
                if stage < 6:
                    self.trial[i] = y[i] + h * total
                else:
                    error[i] = h * total
            if stage < 6:
                self.rates(self.stages + (stage + 1) * size, self.trial)
        return self.excess(error, y)

    cdef void linearise(self, const double* y) noexcept:
        cdef int i, j, size = self.size
        cdef double nudge
        for j in range(size):
            copy(self.trial, y, size)
            nudge = 1e-7 * (math.fabs(y[j]) + self.atol[j] / self.rtol)
            self.trial[j] += nudge
            self.rates(self.stages + size, self.trial)
            for i in range(size):
                self.jacobian[i * size + j] = (self.stages[size + i] - self.stages[i]) / nudge
        memset(self.factored, 0, sizeof(self.factored))

    cdef double implicit_step(self, const double* y, double h, int level) except -1:
        """As `explicit_step`. Column c takes c + 2 Euler steps; their order holds for any Jacobian, however old."""
        cdef int i, c, k, size = self.size
        cdef double* slope = self.stages + size
        cdef double* table = slope + size
        cdef double* inverse
        if self.inverses[level] == NULL:
            self.inverses[level] = self.memory.doubles(COLUMNS * size * size)
        for c in range(COLUMNS):
            inverse = self.inverses[level] + c * size * size
            if not self.factored[level]:
                for i in range(size * size):
                    inverse[i] = (i % (size + 1) == 0) * (c + 2) / h - self.jacobian[i]
                invert_in_place(inverse, size, self.pivots)
            copy(self.trial, y, size)
            for k in range(c + 2):
                if k:
                    self.rates(slope, self.trial)
                add_matvec(self.trial, inverse, slope if k else self.stages, size, size)
            for i in range(size):
                table[c * size + i] = self.trial[i] - y[i]
                for k in range(c - 1, -1, -1):
                    slope[i] = (table[(k + 1) * size + i] - table[k * size + i]) * (k + 2) / (c - k)
                    table[k * size + i] = table[(k + 1) * size + i] + slope[i]
                self.trial[i] = y[i] + table[i]
        self.factored[level] = True
        self.rates(table, self.trial)
        return self.excess(slope, y) if all_finite(table, size) else math.INFINITY

    cdef int hold(self, double* y, const double* u, double dt, double* errors) except -1:
        """Put the errors at y in `errors`, and move y on by dt. Returns 0 if the integration fails."""
        cdef int steps, calm = 0, level = self.first_level, size = self.size
        cdef long long done = 0, length
        cdef double excess, h
        cdef bint linearised = False
        copy(self.equations.registers + size, u, self.m)
        self.rates(self.stages, y)
        copy(errors, self.rows + size, self.m)
        if not all_finite(self.rows, size + self.m):
            return 0
        if dt == 0:
            return 1
        if self.stiff and dt != self.factored_for:
            self.linearise(y)
            self.factored_for, linearised = dt, True
        for steps in range(MOST_STEPS):
            length = (<long long>1) << (FINEST_LEVEL - level)
            h = dt / ((<long long>1) << level)
            excess = self.implicit_step(y, h, level) if self.stiff else self.explicit_step(y, h)
            if self.switches and steps > PATIENCE and level >= CHATTER_LEVEL and excess < math.INFINITY:
                excess, calm = 0 if level > CHATTER_LEVEL else 1, 0
            if excess > 1:
                if level == FINEST_LEVEL:
                    return 0
                if self.stiff and not linearised:
                    self.linearise(y)
                else:
                    level += 1
                linearised, calm = True, 0
                continue
            copy(y, self.trial, size)
            copy(self.stages, self.stages + (2 if self.stiff else 6) * size, size)
            if not done:
                self.first_level = level - (level > 0 and excess < 0.02)
            done += length
            if done >> FINEST_LEVEL:
                return 1
            # An error that does not shrink with the step, as a stale Jacobian's, must not keep the steps short.
            linearised, calm = False, calm + 1
            if (excess < 0.02 or calm > 4) and not done & (2 * length - 1):
                level, calm = level - 1, 0
            self.memory.spend(1e3 * size)
        return 0

    def slopes(self, points):
        """Rows (y, y', errors) at each of the rows (y, u), with y made consistent."""
        cdef int size = self.size, m = self.m
        cdef cnp.ndarray given = as_rows(points, size + m)
        cdef cnp.ndarray result = new_matrix(len(given), 2 * size + m)
        cdef Py_ssize_t j
        cdef double* row
        for j in range(len(given)):
            row = data(result) + j * (2 * size + m)
            copy(row, data(given) + j * (size + m), size + m)
            copy(self.equations.registers + size, row + size, m)
            self.rates(row + size, row)
            copy(row + 2 * size, self.rows + size, m)
        return result

    def advance(self, starts):
        """Rows (y, u, errors) a time on from each of the rows (y, u, time); NaN where the integration fails."""
        cdef int size = self.size, m = self.m
        cdef cnp.ndarray given = as_rows(starts, size + m + 1)
        cdef cnp.ndarray result = new_matrix(len(given), size + 2 * m)
        cdef Py_ssize_t j
        cdef double* row
        for j in range(len(given)):
            row = data(result) + j * (size + 2 * m)
            copy(row, data(given) + j * (size + m + 1), size + m + 1)
            if not (self.hold(row, row + size, row[size + m], row + size + m)
                    and self.hold(row, row + size, 0, row + size + m)):
                row[0] = math.NAN
        return result

    def run(self, SampledLaw law, Interpreter sensors, cnp.ndarray y, cnp.ndarray state, noise, bounds):
        """Close the loop for one sample for each row of `noise`, moving the rows `y` and `state` on in place.

        Returns a row (y, u, errors, estimates of y, status, saturated) for each sample; fewer if the integration
        fails or y strays from its origin by more than `bounds`.
        """
        cdef int i, size = self.size, m = self.m, width = 2 * (size + m + 1)
        cdef cnp.ndarray given = as_rows(noise, law.p), reach = as_rows(bounds, size)
        cdef cnp.ndarray result = new_matrix(len(given), width), readings = new_matrix(1, law.p)
        cdef double* now = data(as_rows(y, size))
        cdef double* memory = data(as_rows(state, law.size))
        cdef double* row
        cdef Py_ssize_t j
        for j in range(len(given)):
            row = data(result) + j * width
            sensors.run_on(data(readings), now, size, NULL)
            for i in range(law.p):
                data(readings)[i] += data(given)[j * law.p + i]
            law.advance(memory, data(readings), row + size)
            copy(row + size + 2 * m, memory + law.size - size, size)
            copy(row + width - 2, memory, 2)
            if self.hidden:
                self.hold(now, row + size, 0, row + size + m)
            copy(row, now, size)
            if not self.hold(now, row + size, law.dt, row + size + m):
                return result[:j + 1], False
            for i in range(size):
                if math.fabs(now[i] - self.origin[i]) > data(reach)[i]:
                    return result[:j + 1], False
        return result, True
