# Evaluating a solution from its orbits' tables.
#
# A table's columns are r(θ), v(θ), and then d_i(θ) for i = 0..order, one column per unknown. Near that orbit
# the solution is origin + Σ d_i τ^i with τ = (r − r(θ)) / v(θ).

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, atan2, sqrt

cdef enum:
    CURVE_COLUMNS = 2
    MOST_TERMS = 128

cpdef enum Outside:
    REFUSE
    GIVE_NAN
    EXTRAPOLATE

# A point on a seam belongs to the outer patch, whichever way its radius was rounded.
cdef double SEAM = 1 - 1e-12

cdef double[MOST_TERMS] RECIPROCAL
for _index in range(1, MOST_TERMS):
    RECIPROCAL[_index] = 1.0 / _index


cdef struct Side:
    # One orbit's part in a patch, at one angle: its columns, their θ-derivatives, and each order's blend.
    const Table* table
    double* columns
    double* slopes
    double blend[MOST_TERMS]
    double blend_slope[MOST_TERMS]


cdef inline void blend_alone(Side* side) noexcept nogil:
    cdef int i
    for i in range(side.table.order + 1):
        side.blend[i], side.blend_slope[i] = 1, 0


cdef inline void blend_with(Side* side, int other_order, double t, bint slopes) noexcept nogil:
    """Two-point Hermite interpolation, as weights on this side's Taylor terms, at t from this side.

    Term i of N gets (1 − t)^(K + 1) · Σ over j ≤ N − i of C(K + j, j)·t^j, where K is the other side's order.
    All weights lie in [0, 1], so the form is stable at any order.
    """
    cdef int j, order = side.table.order, bits = other_order
    cdef double total = 0, term = 1, power = 1 - t
    while bits:
        if bits & 1:
            term *= power
        power *= power
        bits >>= 1
    for j in range(order + 1):
        total += term
        side.blend[order - j] = (1 - t) * total
        if slopes:
            side.blend_slope[order - j] = -(other_order + j + 1) * term
        term *= t * (other_order + j + 1) * RECIPROCAL[j + 1]


cdef inline void add_terms(
    double* out, const double* terms, Py_ssize_t unknowns, Py_ssize_t count, const double* factors, int order
) noexcept nogil:
    """out += Σ factors[i]·d_i. Both arrays may be overrun by up to three numbers, and have room for that."""
    cdef Py_ssize_t c, i
    cdef v4 total
    for c in range(0, count, 4):
        total = splat(0)
        for i in range(order, -1, -1):
            total = total + splat(factors[i]) * load(terms + i * unknowns + c)
        store(out + c, load(out + c) + total)


cdef inline void add_value(
    double* out, const Side* side, const double* columns, double r, Py_ssize_t unknowns, Py_ssize_t count
) noexcept nogil:
    cdef double[MOST_TERMS] factors
    cdef int i
    cdef double power = 1, tau = (r - side.columns[0]) / side.columns[1]
    for i in range(side.table.order + 1):
        factors[i] = side.blend[i] * power
        power *= tau
    add_terms(out, columns + CURVE_COLUMNS, unknowns, count, factors, side.table.order)


cdef inline void add_rate(
    double* out, const Side* side, const double* columns, double r, Py_ssize_t unknowns, Py_ssize_t count,
    double tau_rate, double t_rate
) noexcept nogil:
    """Add the rate of change of this side's part, given those of τ and t."""
    cdef double[MOST_TERMS] factors
    cdef int i
    cdef double lower = 0, power = 1, tau = (r - side.columns[0]) / side.columns[1]
    for i in range(side.table.order + 1):
        factors[i] = side.blend[i] * i * lower * tau_rate + side.blend_slope[i] * power * t_rate
        lower, power = power, power * tau
    add_terms(out, columns + CURVE_COLUMNS, unknowns, count, factors, side.table.order)


cdef int read_table(Table* table, cnp.ndarray rows, int order, Py_ssize_t unknowns) except -1:
    if not (
        rows.ndim == 2 and cnp.PyArray_TYPE(rows) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(rows)
        and rows.shape[0] >= TAPS and 0 <= order < MOST_TERMS - 1
        and rows.shape[1] == table_columns(unknowns, order)
    ):
        raise ValueError("a table does not have the shape that its order calls for")
    table.rows, table.order = data(rows), order
    table.nodes, table.columns = rows.shape[0] - TAPS + 1, rows.shape[1]
    return 0


cpdef Py_ssize_t table_columns(Py_ssize_t unknowns, int order) noexcept nogil:
    return round_up(CURVE_COLUMNS + (order + 1) * unknowns, 4)


class PointOutside(Exception):
    """Its argument is the flat index of the first point outside the domain."""


@cython.final
cdef class Atlas:
    """Evaluates patches. Read-only, so threads may share it.

    Patch j lies between orbits j and j + 1. It blends both if `two_sided`, and otherwise is the inner one's
    series. A single table is a polynomial with no edge. The edge counts as inside up to a relative `slack`.
    """

    cdef Workspace memory
    cdef object arrays
    cdef Table* tables
    cdef Py_ssize_t orbits, unknowns, columns
    cdef const double* origin
    cdef double centre[2]
    cdef double unframe[4]
    cdef double slack
    cdef bint two_sided

    def __init__(self, tables, orders, origin, centre, unframe, double slack, bint two_sided):
        cdef Py_ssize_t j
        self.memory, self.arrays = Workspace(), (tuple(tables), as_doubles(origin))
        self.orbits, self.unknowns, self.origin = len(tables), len(origin), data(self.arrays[1])
        self.tables = <Table*>self.memory.doubles(self.orbits * sizeof(Table) // 8 + 1)
        self.slack, self.two_sided = slack, two_sided
        self.centre, self.unframe = list(centre), list(unframe)
        for j in range(self.orbits):
            read_table(self.tables + j, tables[j], orders[j], self.unknowns)
            self.columns = max(self.columns, self.tables[j].columns + 4)

    cdef inline Py_ssize_t guess_patch(self, double turn, double r) noexcept nogil:
        """Bisect on the nearest spline coefficient, which is close to r(θ)."""
        cdef Py_ssize_t half, low = 0, count = self.orbits - 1
        cdef const Table* table
        while count > 1:
            half = count // 2
            table = self.tables + low + half
            low += half * (table.rows[<Py_ssize_t>(turn * table.nodes + LEAD + 0.5) * table.columns] <= r)
            count -= half
        return low

    cdef inline void read_side(self, Side* side, const Table* table, const Weights* weights, bint whole,
                               bint slopes) noexcept nogil:
        side.table = table
        interpolate(side.columns, table, weights.cell, weights.value, table.columns if whole else 4)
        if slopes and whole:
            interpolate(side.slopes, table, weights.cell, weights.slope, table.columns)

    cdef inline bint find_patch(self, Side* inner, Side* outer, double turn, double r, bint whole,
                                bint slopes) noexcept nogil:
        """Read the orbits on either side of the point, or the last two. Returns whether it is inside."""
        cdef Weights weights
        cdef Py_ssize_t direction = 0, j = self.guess_patch(turn, r)
        cdef const Table* table
        while True:
            table = self.tables + j
            locate(&weights, table.nodes, turn, slopes)
            self.read_side(inner, table, &weights, whole, slopes)
            if self.orbits == 1:
                return True
            if r < inner.columns[0] * SEAM and j > 0 and direction <= 0:
                j, direction = j - 1, -1
                continue
            if table[1].nodes != table.nodes:
                locate(&weights, table[1].nodes, turn, slopes)
            self.read_side(outer, table + 1, &weights, whole and self.two_sided, slopes)
            if j == self.orbits - 2:
                return r <= outer.columns[0] * (1 + self.slack)
            if r < outer.columns[0] * SEAM or direction < 0:
                return True
            j, direction = j + 1, 1

    cdef inline void add_side(self, double* sums, Side* side, double r, Py_ssize_t first, Py_ssize_t count,
                              bint slopes, double t_by_r, double t_by_angle) noexcept nogil:
        """Add to the values in `sums`, or to the r-derivatives and, `columns` later, the θ-derivatives."""
        cdef const double* columns = side.columns + first
        cdef double v = side.columns[1], tau_by_angle
        if not slopes:
            add_value(sums, side, columns, r, self.unknowns, count)
            return
        tau_by_angle = -(side.slopes[0] + (r - side.columns[0]) / v * side.slopes[1]) / v
        add_rate(sums, side, columns, r, self.unknowns, count, 1 / v, t_by_r)
        add_rate(sums + self.columns, side, columns, r, self.unknowns, count, tau_by_angle, t_by_angle)
        add_value(sums + self.columns, side, side.slopes + first, r, self.unknowns, count)

    cdef inline bint evaluate_point(self, double* out, const double* w, Py_ssize_t first, Py_ssize_t count,
                                    bint slopes, bint extrapolate, Side* sides, double* sums) noexcept nogil:
        """Write `count` values or rows of the Jacobian. Returns False, writing nothing, outside the domain."""
        cdef Side* inner = sides
        cdef Side* outer = sides + 1
        cdef Py_ssize_t c
        cdef double t, t_by_angle = 0, inverse_gap, along, across
        cdef double a = self.unframe[0] * (w[0] - self.centre[0]) + self.unframe[1] * (w[1] - self.centre[1])
        cdef double b = self.unframe[2] * (w[0] - self.centre[0]) + self.unframe[3] * (w[1] - self.centre[1])
        cdef double r = sqrt(a * a + b * b)
        if not r < INFINITY:
            return False
        if slopes and r < 1e-140:
            # The polar formula for the Jacobian has a limit at the centre.
            a, b, r = 1e-140, 0, 1e-140
        cdef double turn = atan2(b, a) * (1 / TWO_PI)
        turn += turn < 0
        if not (self.find_patch(inner, outer, turn, r, count > 0, slopes) or extrapolate):
            return False
        if count == 0:
            return True
        for c in range(0, count, 4):
            store(sums + c, splat(0))
            store(sums + self.columns + c, splat(0))
        if self.two_sided and r < outer.columns[0]:
            inverse_gap = 1 / (outer.columns[0] - inner.columns[0])
            t = (r - inner.columns[0]) * inverse_gap
            if slopes:
                t_by_angle = -((1 - t) * inner.slopes[0] + t * outer.slopes[0]) * inverse_gap
            blend_with(inner, outer.table.order, t, slopes)
            blend_with(outer, inner.table.order, 1 - t, slopes)
            self.add_side(sums, inner, r, first, count, slopes, inverse_gap, t_by_angle)
            self.add_side(sums, outer, r, first, count, slopes, -inverse_gap, -t_by_angle)
        else:
            inner = outer if self.two_sided else inner
            blend_alone(inner)
            self.add_side(sums, inner, r, first, count, slopes, 0, 0)
        for c in range(count):
            if slopes:
                along = (a * sums[c] - b * (sums[self.columns + c] / r)) / r
                across = (b * sums[c] + a * (sums[self.columns + c] / r)) / r
                out[2 * c] = along * self.unframe[0] + across * self.unframe[2]
                out[2 * c + 1] = along * self.unframe[1] + across * self.unframe[3]
            else:
                out[c] = self.origin[first + c] + sums[c]
        return True

    cdef Py_ssize_t evaluate_points(self, double* out, const double* w, Py_ssize_t points, Py_ssize_t first,
                                    Py_ssize_t count, bint slopes, Outside outside,
                                    Workspace memory) except -2 nogil:
        """Returns the index of a refused point, or −1. With no unknowns asked for, writes 1 inside, 0 outside."""
        cdef Side[2] sides
        cdef double[6 * 128] small
        cdef double* scratch = &small[0] if self.columns <= 128 else memory.doubles(6 * self.columns)
        cdef Py_ssize_t p, c, each = count * (1 + slopes)
        cdef bint inside
        if self.columns <= 128:
            clear(small, 6 * self.columns)
        for c in range(2):
            sides[c].columns, sides[c].slopes = scratch + (2 + c) * self.columns, scratch + (4 + c) * self.columns
        for p in range(points):
            # Two calls with a constant flag give two specialised loops.
            if slopes:
                inside = self.evaluate_point(
                    out + p * each, w + 2 * p, first, count, True, outside == EXTRAPOLATE, sides, scratch
                )
            else:
                inside = self.evaluate_point(
                    out + p * each, w + 2 * p, first, count, False, outside == EXTRAPOLATE, sides, scratch
                )
            if count == 0:
                out[p] = inside
            elif not inside:
                if outside == REFUSE:
                    return p
                for c in range(each):
                    out[p * each + c] = NAN
            memory.spend(100 + 8 * self.columns)
        return -1

    def evaluate(self, w, Py_ssize_t first, Py_ssize_t count, bint slopes, int outside):
        """Unknowns first..first + count − 1 at w (..., 2), as (..., count), or (..., count, 2) for `slopes`.

        A count of zero gives (...), with 1 inside the domain and 0 outside.
        """
        cdef cnp.ndarray points = as_doubles(w)
        cdef int axes = points.ndim
        cdef cnp.npy_intp[66] shape
        if axes == 0 or points.shape[axes - 1] != 2:
            raise ValueError(f"it has shape {(<object>points).shape}")
        if not 0 <= first <= first + count <= self.unknowns:
            raise IndexError("no such unknowns")
        memcpy(shape, points.shape, axes * sizeof(cnp.npy_intp))
        shape[axes - 1], shape[axes] = count, 2
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(axes + slopes - (count == 0), shape, cnp.NPY_DOUBLE, 0)
        cdef Py_ssize_t refused, total = cnp.PyArray_SIZE(points) // 2
        cdef double* out = data(result)
        cdef const double* at = data(points)
        cdef Workspace memory = Workspace.__new__(Workspace)
        if total * self.columns < 2000:
            refused = self.evaluate_points(out, at, total, first, count, slopes, <Outside>outside, memory)
        else:
            with nogil:
                refused = self.evaluate_points(out, at, total, first, count, slopes, <Outside>outside, memory)
        if refused >= 0:
            raise PointOutside(refused)
        return result


def table_values(rows, int order, Py_ssize_t unknowns, turns):
    """A table's columns at the angles 2π·turns, as (len(turns), columns)."""
    cdef Table table
    cdef Weights weights
    cdef Py_ssize_t j
    cdef cnp.ndarray at = as_doubles(turns % 1.0)
    read_table(&table, rows, order, unknowns)
    if not all([0 <= data(at)[j] <= 1 for j in range(at.size)]):
        raise ValueError("the angles are not finite")
    cdef cnp.ndarray result = new_matrix(at.size, table.columns)
    for j in range(result.shape[0]):
        locate(&weights, table.nodes, data(at)[j], False)
        interpolate(data(result) + j * table.columns, &table, weights.cell, weights.value, table.columns)
    return result
