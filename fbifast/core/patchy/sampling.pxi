# Finished orbits, read back on the working mesh.
#
# Needs numerics/vectors, numerics/stencils, numerics/splines, tables/blending, tables/evaluation.

cimport cython


@cython.final
cdef class Sample:
    """One table's columns as mesh functions, at the nodes moved on by a fraction of a cell."""

    cdef Mesh mesh
    cdef RadialSeries series
    cdef double* r
    cdef double* v
    cdef double* terms
    cdef Weights* weights
    cdef Blend blend

    def __init__(self, Mesh mesh, Py_ssize_t unknowns, int order):
        self.mesh, self.r = mesh, mesh.memory.blank(table_columns(unknowns, order) * mesh.width)
        self.v, self.terms = self.r + mesh.width, self.r + CURVE_COLUMNS * mesh.width
        self.weights = <Weights*>mesh.memory.blank(mesh.width * sizeof(Weights) // 8)
        self.series = RadialSeries(
            self.r, self.v, self.terms, self.terms, unknowns * mesh.width, unknowns, mesh.width, 0, False
        )

    cdef void read(self, const Table* table, double shift, int order) noexcept nogil:
        """Read the curve, and the coefficients up to `order`; none if that is −1."""
        cdef Py_ssize_t j, c, node, block, first, count, turn = self.mesh.turn, width = self.mesh.width
        cdef Py_ssize_t columns = table_columns(self.series.unknowns, order)
        cdef bint same = table.nodes == turn
        cdef double[4 * COLUMN_BLOCK] four_nodes
        cdef Table part = table[0]
        self.series.order, self.series.odd = order, table.odd
        set_weights(self.weights, shift)
        for j in range(width):
            node = j if j < turn else j - turn
            if same:
                self.weights[j].cell = node
            else:
                locate(self.weights + j, table.nodes, (node + shift) / turn, False)
        for block in range((columns + COLUMN_BLOCK - 1) // COLUMN_BLOCK):
            if table.odd and in_even_order(block, self.series.unknowns):
                continue
            first = block * COLUMN_BLOCK
            part.rows, count = table.rows + first, min(COLUMN_BLOCK, columns - first)
            for j in range(0, width, 4):
                for c in range(j, j + 4):
                    interpolate(
                        four_nodes + (c - j) * count, &part, self.weights[c].cell, self.weights[0 if same else c].value,
                        count
                    )
                for c in range(0, count, 4):
                    transpose(four_nodes + c, count, self.r + (first + c) * width + j, width)

    cdef void take(self, const RadialSeries* series) noexcept nogil:
        """What reading its table at the nodes would give."""
        cdef int k
        cdef const double* term
        self.series.order, self.series.odd = series.order, False
        copy(self.r, series.r, CURVE_COLUMNS * series.width)
        for k in range(series.order + 1):
            term = series.rest + k * series.pitch if k else series.zeroth
            copy(self.terms + k * self.series.pitch, term, self.series.pitch)

    cdef inline void add_values(self, double* out, const double* r) noexcept nogil:
        """Add the series, weighted by `blend`, on the curve r."""
        add_series(out, &self.series, self.blend.value, r)

    cdef void add_slopes(self, double* out, const double* r, const double* other_r) noexcept nogil:
        """Add its r-derivative, where the blend's t runs from this orbit to the one at `other_r`."""
        cdef Py_ssize_t i, j, k, width = self.mesh.width, length = self.series.pitch
        cdef v4 tau, term, total, by_tau, by_t, tau_rate, t_rate
        for j in range(0, width, 4):
            tau_rate, t_rate = splat(1) / load(self.v + j), splat(1) / (load(other_r + j) - load(self.r + j))
            tau = (load(r + j) - load(self.r + j)) * tau_rate
            for i in range(self.series.unknowns):
                total, by_tau, by_t = splat(0), splat(0), splat(0)
                for k in range(self.series.order, -1, -1):
                    term = splat(0) if self.series.odd and k % 2 == 0 else load(self.terms + k * length + i * width + j)
                    by_tau = by_tau * tau + total
                    total = total * tau + splat(self.blend.value[k]) * term
                    by_t = by_t * tau + splat(self.blend.slope[k]) * term
                store(out + i * width + j, load(out + i * width + j) + by_tau * tau_rate + by_t * t_rate)
