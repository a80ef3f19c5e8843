# Evaluating a solution from its orbits' tables.
#
# A table's columns are r(θ), v(θ), and then d_i(θ) for i = 0..order, one column per unknown. Near that orbit
# the solution is origin + Σ d_i τ^i with τ = (r − r(θ)) / v(θ).
#
# Needs numerics/vectors, numerics/splines, blending.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN

cdef extern from "simd.h" nogil:
    void to_polar "fbi_polar"(double* r, double* turn, const double* a, const double* b)

cdef enum:
    # Points go through each stage this many at a time, so that the processor can overlap them.
    CHUNK = 32

cpdef enum Outside:
    REFUSE
    GIVE_NAN
    EXTRAPOLATE

# A point on a seam belongs to the outer patch, whichever way its radius was rounded.
cdef double SEAM = 1 - 1e-12
# The polar formula for the Jacobian has a limit at the centre, which is taken at this radius.
cdef double NEAR_CENTRE = 1e-140


cdef struct Side:
    # One orbit's columns at one angle, and their θ-derivatives.
    const Table* table
    double* columns
    double* slopes


cdef struct Chunk:
    # Points as r·(cos θ, sin θ) = (a, b), with θ = 2π·turn, and a guess at the patch of each.
    double a[CHUNK]
    double b[CHUNK]
    double r[CHUNK]
    double turn[CHUNK]
    Py_ssize_t patch[CHUNK]


cdef inline void add_terms(
    double* out, const double* terms, Py_ssize_t pitch, Py_ssize_t count, const double* factors, int order
) noexcept nogil:
    """out += Σ factors[i]·d_i. Both arrays may be overrun by up to three numbers, and have room for that."""
    cdef Py_ssize_t c, i
    cdef v4 total
    for c in range(0, count, 4):
        total = splat(0)
        for i in range(order, -1, -1):
            total = total + splat(factors[i]) * load(terms + i * pitch + c)
        store(out + c, load(out + c) + total)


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

    cdef inline void place(self, Chunk* chunk, const double* w, Py_ssize_t points, bint slopes) noexcept nogil:
        cdef Py_ssize_t p, half, count = self.orbits - 1
        cdef const Table* table
        cdef double x, y
        for p in range(round_up(points, 4)):
            x, y = w[2 * min(p, points - 1)] - self.centre[0], w[2 * min(p, points - 1) + 1] - self.centre[1]
            x, y = self.unframe[0] * x + self.unframe[1] * y, self.unframe[2] * x + self.unframe[3] * y
            if slopes and x * x + y * y < NEAR_CENTRE * NEAR_CENTRE:
                x, y = NEAR_CENTRE, 0
            chunk.a[p], chunk.b[p], chunk.patch[p] = x, y, 0
        for p in range(0, points, 4):
            to_polar(chunk.r + p, chunk.turn + p, chunk.a + p, chunk.b + p)
        # Bisect on the nearest spline coefficient, which is close to r(θ).
        while count > 1:
            half = count // 2
            for p in range(points):
                table = self.tables + chunk.patch[p] + half
                x = table.rows[<Py_ssize_t>(chunk.turn[p] * table.nodes + (LEAD + 0.5)) * table.columns]
                chunk.patch[p] += half * (x <= chunk.r[p])
            count -= half

    cdef inline void read_side(self, Side* side, const Table* table, const Weights* weights, bint whole,
                               bint slopes) noexcept nogil:
        side.table = table
        interpolate(side.columns, table, weights.cell, weights.value, table.columns if whole else 4)
        if slopes and whole:
            interpolate(side.slopes, table, weights.cell, weights.slope, table.columns)

    cdef inline bint find_patch(self, Side* inner, Side* outer, Py_ssize_t j, double turn, double r,
                                bint whole, bint slopes) noexcept nogil:
        """Read the orbits on either side of the point, or the last two. Returns whether it is inside."""
        cdef Weights weights
        cdef Py_ssize_t direction = 0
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

    cdef inline void write_values(self, double* out, Side* sides, double r, Py_ssize_t first, Py_ssize_t count,
                                  double* sums) noexcept nogil:
        cdef Py_ssize_t c, i, s, n = self.unknowns
        cdef double[2] t, tau
        cdef const double* terms
        cdef v4 total
        if self.two_sided and r < sides[1].columns[0]:
            t[0] = (r - sides[0].columns[0]) / (sides[1].columns[0] - sides[0].columns[0])
            t[1] = 1 - t[0]
            for s in range(2):
                tau[s] = (r - sides[s].columns[0]) / sides[s].columns[1]
            for c in range(0, count, 4):
                store(sums + c, splat(0))
                for s in range(2):
                    terms = sides[s].columns + CURVE_COLUMNS + first + c
                    add_blended(sums + c, terms, n, sides[s].table.order, sides[1 - s].table.order, t[s], tau[s])
        else:
            sides += self.two_sided
            tau[0] = (r - sides.columns[0]) / sides.columns[1]
            for c in range(0, count, 4):
                total, terms = splat(0), sides.columns + CURVE_COLUMNS + first + c
                for i in range(sides.table.order, -1, -1):
                    total = total * splat(tau[0]) + load(terms + i * n)
                store(sums + c, total)
        for c in range(count):
            out[c] = self.origin[first + c] + sums[c]

    cdef void add_slopes(self, double* sums, Side* side, const Blend* blend, double r, Py_ssize_t first,
                         Py_ssize_t count, double t_by_r, double t_by_angle) noexcept nogil:
        """Add one side's r-derivatives to `sums`, and its θ-derivatives `columns` further on."""
        cdef double[MOST_TERMS] by_r, by_angle, plain
        cdef int i, order = side.table.order
        cdef double by_tau, lower = 0, power = 1, tau_by_r = 1 / side.columns[1]
        cdef double tau = (r - side.columns[0]) * tau_by_r
        cdef double tau_by_angle = -(side.slopes[0] + tau * side.slopes[1]) * tau_by_r
        for i in range(order + 1):
            plain[i], by_tau = blend.value[i] * power, blend.value[i] * i * lower
            by_r[i] = by_tau * tau_by_r + blend.slope[i] * power * t_by_r
            by_angle[i] = by_tau * tau_by_angle + blend.slope[i] * power * t_by_angle
            lower, power = power, power * tau
        first += CURVE_COLUMNS
        add_terms(sums, side.columns + first, self.unknowns, count, by_r, order)
        add_terms(sums + self.columns, side.columns + first, self.unknowns, count, by_angle, order)
        add_terms(sums + self.columns, side.slopes + first, self.unknowns, count, plain, order)

    cdef void write_jacobian(self, double* out, Side* sides, const Chunk* chunk, Py_ssize_t p, Py_ssize_t first,
                             Py_ssize_t count, double* sums) noexcept nogil:
        cdef Py_ssize_t c
        cdef Blend blend
        cdef Side* outer = sides + 1
        cdef double t, t_by_r, t_by_angle, along, across, r = chunk.r[p]
        cdef double cosine = chunk.a[p] / r, sine = chunk.b[p] / r
        fill(sums, 0, round_up(count, 4))
        fill(sums + self.columns, 0, round_up(count, 4))
        if self.two_sided and r < outer.columns[0]:
            t_by_r = 1 / (outer.columns[0] - sides.columns[0])
            t = (r - sides.columns[0]) * t_by_r
            t_by_angle = -((1 - t) * sides.slopes[0] + t * outer.slopes[0]) * t_by_r
            blend_with(&blend, sides.table.order, outer.table.order, t)
            self.add_slopes(sums, sides, &blend, r, first, count, t_by_r, t_by_angle)
            blend_with(&blend, outer.table.order, sides.table.order, 1 - t)
            self.add_slopes(sums, outer, &blend, r, first, count, -t_by_r, -t_by_angle)
        else:
            sides += self.two_sided
            blend_alone(&blend, sides.table.order)
            self.add_slopes(sums, sides, &blend, r, first, count, 0, 0)
        for c in range(count):
            along = cosine * sums[c] - sine * (sums[self.columns + c] / r)
            across = sine * sums[c] + cosine * (sums[self.columns + c] / r)
            out[2 * c] = along * self.unframe[0] + across * self.unframe[2]
            out[2 * c + 1] = along * self.unframe[1] + across * self.unframe[3]

    cdef Py_ssize_t evaluate_points(self, double* out, const double* w, Py_ssize_t points, Py_ssize_t first,
                                    Py_ssize_t count, bint slopes, Outside outside,
                                    Workspace memory) except -2 nogil:
        """Returns the index of a refused point, or −1. Given no unknowns, writes 1 inside and 0 outside."""
        cdef Side[2] sides
        cdef Chunk chunk
        cdef double[6 * 128 + 4] small
        cdef double* sums = <double*>((<size_t>&small[0] + 31) & ~(<size_t>31))
        cdef Py_ssize_t index, p, c, each = count * (1 + slopes)
        cdef bint inside
        if self.columns <= 128:
            clear(sums, 6 * self.columns)
        else:
            sums = memory.doubles(6 * self.columns)
        for c in range(2):
            sides[c].columns, sides[c].slopes = sums + (2 + c) * self.columns, sums + (4 + c) * self.columns
        for index in range(points):
            p = index % CHUNK
            if p == 0:
                self.place(&chunk, w + 2 * index, min(CHUNK, points - index), slopes)
                memory.spend(CHUNK * (100 + 8 * self.columns))
            inside = chunk.r[p] < INFINITY and (
                self.find_patch(sides, sides + 1, chunk.patch[p], chunk.turn[p], chunk.r[p], count > 0, slopes)
                or outside == EXTRAPOLATE
            )
            if count == 0:
                out[index] = inside
            elif inside and slopes:
                self.write_jacobian(out + index * each, sides, &chunk, p, first, count, sums)
            elif inside:
                self.write_values(out + index * each, sides, chunk.r[p], first, count, sums)
            elif outside == REFUSE:
                return index
            else:
                for c in range(each):
                    out[index * each + c] = NAN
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
