# The map between w and the unit discs and intervals on which expansions live, and evaluation through it.
#
# Needs vectors.pxi, expansion.pxi, and `Outside` and `PointOutside` of evaluation.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, fabs, sqrt

cdef enum:
    CHART_STEPS = 100
    STACK_DOUBLES = 4096


@cython.final
cdef class Coordinates:
    """y = matrix·(w − middle) holds a pair for each oscillator and then the constants. z is y, except that an
    oscillator with a chart has (y₀, y₁, Ω) = chart(z₀, z₁, constants). The domain is |pair| ≤ 1, |constant| ≤ 1.
    """

    cdef Workspace memory
    cdef object arrays
    cdef void** charts
    cdef Py_ssize_t size, oscillators, scratch
    cdef const double* middle
    cdef const double* matrix
    cdef const double* inverse
    cdef const double* frequencies

    def __init__(self, middle, matrix, inverse, frequencies, charts):
        cdef Py_ssize_t i, most = 0
        self.arrays = arrays = (
            as_doubles(middle), as_doubles(matrix), as_doubles(inverse), as_doubles(frequencies), tuple(charts)
        )
        self.middle, self.matrix, self.inverse = data(arrays[0]), data(arrays[1]), data(arrays[2])
        self.frequencies, self.size, self.oscillators = data(arrays[3]), len(middle), len(charts)
        self.memory = Workspace()
        self.charts = <void**>self.memory.doubles(self.oscillators)
        for i in range(self.oscillators):
            if charts[i] is not None:
                self.charts[i], most = <void*>charts[i], max(most, (<ProductSum?>charts[i]).scratch)
        self.scratch = self.size + most

    cdef void chart_at(self, double* out, Py_ssize_t i, const double* z, double* scratch) noexcept nogil:
        """(y₀, y₁, Ω) of oscillator i, in four numbers. `scratch` is left ready for the chart's slopes."""
        scratch[0], scratch[1] = z[2 * i], z[2 * i + 1]
        if self.charts[i] == NULL:
            out[0], out[1], out[2] = scratch[0], scratch[1], self.frequencies[i]
            return
        copy(scratch + 2, z + 2 * self.oscillators, self.size - 2 * self.oscillators)
        (<ProductSum>self.charts[i]).tabulate(scratch + self.size, scratch)
        (<ProductSum>self.charts[i]).add_up(out, scratch + self.size, 0, 1)

    cdef double circle(self, double* harmonics, Py_ssize_t i, const double* z, double* scratch) noexcept nogil:
        """The coefficients of cos kφ and sin kφ in y₀ and y₁, in fours, on the orbit through a real z. Returns Ω."""
        cdef Py_ssize_t t, a, entry
        cdef const double* factors = scratch + self.size
        cdef double weight
        cdef double[4] at
        self.chart_at(at, i, z, scratch)
        clear(harmonics, 4 * self.harmonic_count(i))
        if self.charts[i] == NULL:
            harmonics[8] = harmonics[13] = at[0]
            return at[2]
        cdef const Axis* axes = (<ProductSum>self.charts[i]).axes
        cdef const int* places = (<ProductSum>self.charts[i]).places
        for t in range((<ProductSum>self.charts[i]).terms):
            entry, weight = places[0] % axes.width, factors[axes.start + (places[0] & ~1)]
            for a in range(1, 1 + self.size - 2 * self.oscillators):
                weight *= factors[axes[a].start + places[a]]
            add_scaled(harmonics + 4 * entry, weight, (<ProductSum>self.charts[i]).coefficients + 4 * t, 4)
            places += 1 + self.size - 2 * self.oscillators
        return at[2]

    cdef inline Py_ssize_t harmonic_count(self, Py_ssize_t i) noexcept nogil:
        return 4 if self.charts[i] == NULL else (<ProductSum>self.charts[i]).axes.width

    cdef inline void chart_slope(
        self, double* out, Py_ssize_t i, Py_ssize_t along, double* scratch
    ) noexcept nogil:
        (<ProductSum>self.charts[i]).slope(out, scratch + self.size, scratch, along, 0, 1)

    cdef void invert_chart(self, double* z, double* slopes, Py_ssize_t i, double* scratch) noexcept nogil:
        """Replace a pair of y by that of z, and if wanted its rows of ∂y/∂w by those of ∂z/∂w.

        Damped Newton's iterates keep to the disc, where the chart holds; beyond the edge it is continued linearly.
        """
        cdef double[4] at, by_x, by_y, by_constant
        cdef double* pair = z + 2 * i
        cdef double y0 = pair[0], y1 = pair[1], x = 0, y = 0, dx = 0, dy = 0, det = 1, step = 0, part = 1, r
        cdef double miss, least = INFINITY
        cdef Py_ssize_t c, e, q = self.size
        pair[0], pair[1] = 0, 0
        for _ in range(CHART_STEPS):
            self.chart_at(at, i, z, scratch)
            miss = (y0 - at[0]) ** 2 + (y1 - at[1]) ** 2
            if miss < least:
                x, y, least, part = pair[0], pair[1], miss, min(1.0, 2 * part)
                self.chart_slope(by_x, i, 0, scratch)
                self.chart_slope(by_y, i, 1, scratch)
                det = by_x[0] * by_y[1] - by_x[1] * by_y[0]
                dx = (by_y[1] * (y0 - at[0]) - by_y[0] * (y1 - at[1])) / det
                dy = (by_x[0] * (y1 - at[1]) - by_x[1] * (y0 - at[0])) / det
                step = sqrt(dx * dx + dy * dy)
                if not step > (1e-9 if slopes == NULL else 1e-12):
                    break
            else:
                part /= 4
            pair[0], pair[1] = x + part * dx, y + part * dy
            r = max(1.0, sqrt(pair[0] ** 2 + pair[1] ** 2))
            pair[0], pair[1] = pair[0] / r, pair[1] / r
            if not fabs(pair[0] - x) + fabs(pair[1] - y) > 1e-4 * min(step, 1.0):
                pair[0], pair[1] = x, y
                self.chart_at(at, i, z, scratch)
                break
        pair[0], pair[1] = x + dx, y + dy
        r = sqrt(pair[0] ** 2 + pair[1] ** 2)
        if step > 1e-7 and r < 1 + 1e-2 * step:
            # No point of the disc was found to map to y, so it is outside.
            pair[0], pair[1] = pair[0] * (1 + step) / r, pair[1] * (1 + step) / r
        if slopes == NULL:
            return
        for c in range(q - 2 * self.oscillators):
            self.chart_slope(by_constant, i, 2 + c, scratch)
            for e in range(q):
                slopes[2 * i * q + e] -= by_constant[0] * slopes[(2 * self.oscillators + c) * q + e]
                slopes[(2 * i + 1) * q + e] -= by_constant[1] * slopes[(2 * self.oscillators + c) * q + e]
        for e in range(2 * i * q, (2 * i + 1) * q):
            x, y = slopes[e], slopes[q + e]
            slopes[e], slopes[q + e] = (by_y[1] * x - by_y[0] * y) / det, (by_x[0] * y - by_x[1] * x) / det

    cdef double locate(self, double* z, double* slopes, const double* w, double* scratch) noexcept nogil:
        """z at w, and ∂z/∂w unless `slopes` is null. Returns the largest |pair|² or constant²; NaN counts as ∞."""
        cdef Py_ssize_t i, e, q = self.size
        cdef double total, level = 0
        for i in range(q):
            total = 0
            for e in range(q):
                total += self.matrix[i * q + e] * (w[e] - self.middle[e])
            z[i] = total
            if not fabs(total) < 1e150:
                return INFINITY
        if slopes != NULL:
            copy(slopes, self.matrix, q * q)
        for i in range(2 * self.oscillators, q):
            level = max(level, z[i] * z[i])
        for i in range(self.oscillators):
            if self.charts[i] != NULL:
                self.invert_chart(z, slopes, i, scratch)
            total = z[2 * i] ** 2 + z[2 * i + 1] ** 2
            level = max(level, total) if total < INFINITY else INFINITY
        return level

    def from_points(self, w):
        """z at each row of w; NaN where w is not finite."""
        cdef cnp.ndarray given = as_doubles(w)
        cdef Py_ssize_t p, e, q = self.size
        cdef cnp.ndarray result = new_matrix(given.size // q, q)
        cdef Workspace memory = Workspace()
        cdef double* scratch = memory.doubles(self.scratch)
        for p in range(result.shape[0]):
            if self.locate(data(result) + p * q, NULL, data(given) + p * q, scratch) == INFINITY:
                for e in range(q):
                    data(result)[p * q + e] = NAN
        return result

    def to_points(self, z):
        """w and then each oscillator's frequency, at each row of z."""
        cdef cnp.ndarray given = as_doubles(z)
        cdef Py_ssize_t p, i, e, q = self.size
        cdef cnp.ndarray result = new_matrix(given.size // q, q + self.oscillators)
        cdef Workspace memory = Workspace()
        cdef double* y = memory.doubles(q + self.scratch)
        cdef double* out
        cdef double[4] at
        for p in range(result.shape[0]):
            out = data(result) + p * (q + self.oscillators)
            copy(y, data(given) + p * q, q)
            for i in range(self.oscillators):
                self.chart_at(at, i, data(given) + p * q, y + q)
                y[2 * i], y[2 * i + 1], out[q + i] = at[0], at[1], at[2]
            for i in range(q):
                out[i] = self.middle[i]
                for e in range(q):
                    out[i] += self.inverse[i * q + e] * y[e]
        return result


@cython.final
cdef class TorusAtlas:
    """Evaluates origin + expansion(z(w)), as `Atlas` does patches. Read-only, so threads may share it."""

    cdef Coordinates coordinates
    cdef ProductSum expansion
    cdef cnp.ndarray origin
    cdef double edge

    def __init__(self, Coordinates coordinates, ProductSum expansion, origin, double slack):
        self.coordinates, self.expansion, self.origin = coordinates, expansion, as_doubles(origin)
        self.edge = (1 + slack) ** 2

    cdef Py_ssize_t evaluate_points(self, double* out, const double* w, Py_ssize_t points, const double* origin,
                                    Py_ssize_t first, Py_ssize_t count, bint slopes, Outside outside,
                                    Workspace memory) except -2 nogil:
        """Returns the index of a refused point, or −1. Given no unknowns, writes 1 inside and 0 outside."""
        cdef double[STACK_DOUBLES] small
        cdef Py_ssize_t q = self.coordinates.size, low = first // 4, high = (first + count + 3) // 4
        cdef Py_ssize_t index, c, along, e, each = count * (q if slopes else 1)
        cdef Py_ssize_t size = 4 * (high - low) + q + q * q + max(self.coordinates.scratch, self.expansion.scratch)
        cdef double* sums = &small[0] if size <= STACK_DOUBLES else memory.doubles(size)
        cdef double* z = sums + 4 * (high - low)
        cdef double* by_w = z + q
        cdef double* factors = by_w + q * q
        cdef double level
        cdef bint inside
        for index in range(points):
            level = self.coordinates.locate(z, by_w if slopes else NULL, w + index * q, factors)
            inside = level <= self.edge or (outside == EXTRAPOLATE and level < INFINITY)
            memory.spend(100.0 * self.coordinates.scratch + 4.0 * self.expansion.terms * each)
            if count == 0:
                out[index] = inside
            elif inside and slopes:
                self.expansion.tabulate(factors, z)
                clear(out + index * each, each)
                for along in range(q):
                    self.expansion.slope(sums, factors, z, along, low, high)
                    for c in range(count):
                        for e in range(q):
                            out[index * each + c * q + e] += sums[first % 4 + c] * by_w[along * q + e]
            elif inside:
                self.expansion.tabulate(factors, z)
                self.expansion.add_up(sums, factors, low, high)
                for c in range(count):
                    out[index * each + c] = origin[first + c] + sums[first % 4 + c]
            elif outside == REFUSE:
                return index
            else:
                for c in range(each):
                    out[index * each + c] = NAN
        return -1

    def evaluate(self, w, Py_ssize_t first, Py_ssize_t count, bint slopes, int outside):
        """Unknowns first..first + count − 1 at w (..., q), as (..., count), or (..., count, q) for `slopes`.

        A count of zero gives (...), with 1 inside the domain and 0 outside.
        """
        cdef cnp.ndarray points = as_doubles(w)
        cdef int axes = points.ndim
        cdef cnp.npy_intp[66] shape
        if axes == 0 or points.shape[axes - 1] != self.coordinates.size:
            raise ValueError(f"it has shape {(<object>points).shape}")
        if not 0 <= first <= first + count <= cnp.PyArray_SIZE(self.origin):
            raise IndexError("no such unknowns")
        memcpy(shape, points.shape, axes * sizeof(cnp.npy_intp))
        shape[axes - 1], shape[axes] = count, self.coordinates.size
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(axes + slopes - (count == 0), shape, cnp.NPY_DOUBLE, 0)
        cdef Py_ssize_t refused, total = cnp.PyArray_SIZE(points) // self.coordinates.size
        cdef double* out = data(result)
        cdef const double* at = data(points)
        cdef const double* origin = data(self.origin)
        cdef Workspace memory = Workspace.__new__(Workspace)
        if total * self.expansion.terms * self.expansion.blocks < 50000:
            refused = self.evaluate_points(out, at, total, origin, first, count, slopes, <Outside>outside, memory)
        else:
            with nogil:
                refused = self.evaluate_points(out, at, total, origin, first, count, slopes, <Outside>outside, memory)
        if refused >= 0:
            raise PointOutside(refused)
        return result
