# Finished orbits, read back on the working mesh.
#
# Needs numerics/stencils, numerics/splines, tables/blending, tables/evaluation.

cimport cython


@cython.final
cdef class Sample:
    """One table's columns as mesh functions, at the nodes moved on by a fraction of a cell."""

    cdef Mesh mesh
    cdef Py_ssize_t unknowns
    cdef int order
    cdef double* r
    cdef double* v
    cdef double* terms
    cdef double* four_nodes
    cdef Blend blend

    def __init__(self, Mesh mesh, Py_ssize_t unknowns, int order):
        cdef Py_ssize_t columns = table_columns(unknowns, order)
        self.mesh, self.unknowns = mesh, unknowns
        self.r, self.four_nodes = mesh.memory.doubles(columns * mesh.width), mesh.memory.doubles(4 * columns)
        self.v, self.terms = self.r + mesh.width, self.r + CURVE_COLUMNS * mesh.width

    cdef void read(self, const Table* table, double shift, int order) noexcept nogil:
        """Read the curve, and the coefficients up to `order`; none if that is −1."""
        cdef Py_ssize_t j, c, node, nodes = self.mesh.nodes, width = self.mesh.width
        cdef Py_ssize_t columns = table_columns(self.unknowns, order)
        cdef Weights weights
        self.order = order
        set_weights(&weights, shift)
        for j in range(0, width, 4):
            for c in range(4):
                node = j + c if j + c < nodes else j + c - nodes
                if table.nodes == nodes:
                    weights.cell = node
                else:
                    locate(&weights, table.nodes, (node + shift) / nodes, False)
                interpolate(self.four_nodes + c * columns, table, weights.cell, weights.value, columns)
            for c in range(0, columns, 4):
                transpose(self.four_nodes + c, columns, self.r + c * width + j, width)

    cdef void add_values(self, double* out, const double* r) noexcept nogil:
        """Add the series, weighted by `blend`, on the curve r."""
        cdef Py_ssize_t i, j, k, width = self.mesh.width, length = self.unknowns * width
        cdef v4 tau, total
        for j in range(0, width, 4):
            tau = (load(r + j) - load(self.r + j)) / load(self.v + j)
            for i in range(self.unknowns):
                total = splat(0)
                for k in range(self.order, -1, -1):
                    total = total * tau + splat(self.blend.value[k]) * load(self.terms + k * length + i * width + j)
                store(out + i * width + j, load(out + i * width + j) + total)

    cdef void add_slopes(self, double* out, const double* r, const double* other_r) noexcept nogil:
        """Add its r-derivative, where the blend's t runs from this orbit to the one at `other_r`."""
        cdef Py_ssize_t i, j, k, width = self.mesh.width, length = self.unknowns * width
        cdef v4 tau, term, total, by_tau, by_t, tau_rate, t_rate
        for j in range(0, width, 4):
            tau_rate, t_rate = splat(1) / load(self.v + j), splat(1) / (load(other_r + j) - load(self.r + j))
            tau = (load(r + j) - load(self.r + j)) * tau_rate
            for i in range(self.unknowns):
                total, by_tau, by_t = splat(0), splat(0), splat(0)
                for k in range(self.order, -1, -1):
                    term = load(self.terms + k * length + i * width + j)
                    by_tau = by_tau * tau + total
                    total = total * tau + splat(self.blend.value[k]) * term
                    by_t = by_t * tau + splat(self.blend.slope[k]) * term
                store(out + i * width + j, load(out + i * width + j) + by_tau * tau_rate + by_t * t_rate)
