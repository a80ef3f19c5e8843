# The linearised periodic problem as one banded matrix.
#
# Needs numerics/vectors, numerics/stencils, tape, numerics/banded.

cimport cython


cdef Py_ssize_t half_band_by_node(System system) noexcept:
    # The band is stored in blocks of four. Where those hold whole nodes, it need not reach past the last one.
    return 2 * HALF_COMPACT * system.unknowns + (system.bandwidth if 4 % system.unknowns else 0)


cpdef Py_ssize_t direct_half_band(System system, Py_ssize_t nodes) noexcept:
    return min(half_band_by_node(system), nodes * system.bandwidth + 2 * HALF_COMPACT)


cdef inline int constant_modes(Mesh mesh) noexcept nogil:
    """How many of the constant and the sawtooth the mesh has. Its derivative takes both for constants."""
    return (not mesh.halved) + mesh.has_sawtooth


@cython.final
cdef class Folded:
    """Nodes are taken in the order 0, M−1, 1, M−2, …, which brings the cyclic corners inside the band.

    The unknowns go node by node, or state by state if that is narrower, as in a long chain of states. Free
    directions are pinned at the first nodes.
    """

    cdef System system
    cdef Mesh mesh
    cdef Band band
    cdef int* offsets
    cdef int* places

    def __init__(self, System system, Mesh mesh):
        cdef Py_ssize_t j, node, half = direct_half_band(system, mesh.nodes)
        cdef bint by_node = half == half_band_by_node(system)
        self.system, self.mesh = system, mesh
        self.band = Band(mesh.memory, system.unknowns * mesh.nodes, half)
        # Unknown i at node j has the index offsets[i] + places[j].
        self.offsets = mesh.memory.ints(system.unknowns)
        self.places = mesh.memory.ints(mesh.nodes + 2 * HALF_COMPACT) + HALF_COMPACT
        for j in range(system.unknowns):
            self.offsets[j] = system.position[j] * (1 if by_node else mesh.nodes)
        for j in range(-HALF_COMPACT, mesh.nodes + HALF_COMPACT):
            node = (j + mesh.nodes) % mesh.nodes
            self.places[j] = min(2 * node, 2 * (mesh.nodes - node) - 1) * (system.unknowns if by_node else 1)

    cdef void add_derivatives(self, Py_ssize_t i, Py_ssize_t column, double* values) noexcept nogil:
        """Add P·diag(values), or diag(values) in an algebraic row, to one block of the matrix."""
        cdef Py_ssize_t j, m, offset = self.offsets[i]
        cdef const int* places = self.places
        cdef double* row
        cdef double[HALF_COMPACT + 1] averages = self.mesh.averages
        # On a halved mesh the unknowns beyond either end have changed sign.
        self.mesh.wrap(values)
        values = self.mesh.unroll(values, HALF_COMPACT, self.mesh.flip)
        for j in range(self.mesh.nodes):
            row = self.band.row(offset + places[j]) + self.offsets[column]
            if i >= self.system.states:
                row[places[j]] += values[j]
                continue
            row[places[j]] += averages[0] * values[j]
            for m in range(1, HALF_COMPACT + 1):
                row[places[j + m]] += averages[m] * values[j + m]
                row[places[j - m]] += averages[m] * values[j - m]

    cdef int factor(self, const double* pace, const double* jacobian, const double* weights) except -1 nogil:
        cdef Py_ssize_t i, j, m, e, width = self.mesh.width
        cdef const int* places = self.places
        cdef double* values = self.mesh.unrolled
        cdef double* row
        cdef double[HALF_COMPACT + 1] differences
        self.band.reset(self.system.unknowns * self.mesh.nodes)
        for i in range(self.system.unknowns):
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                for j in range(0, width, 4):
                    store(values + j, splat(-weights[i]) * load(pace + j) * load(jacobian + e * width + j))
                self.add_derivatives(i, self.system.columns[e], values)
            if i >= self.system.states:
                continue
            for m in range(1, HALF_COMPACT + 1):
                differences[m] = weights[i] * self.mesh.differences[m]
            for j in range(self.mesh.nodes):
                row = self.band.row(self.offsets[i] + places[j]) + self.offsets[i]
                for m in range(1, HALF_COMPACT + 1):
                    row[places[j + m]] += differences[m] * (1 if j + m < self.mesh.nodes else self.mesh.flip)
                    row[places[j - m]] -= differences[m] * (1 if j >= m else self.mesh.flip)
        for j in range(self.system.directions):
            i = self.system.slack_rows[j]
            for m in range(constant_modes(self.mesh)):
                row = self.band.row(self.offsets[i] + places[m]) + self.offsets[self.system.pin_columns[j]]
                row[places[m]] += weights[i] * self.system.pin_sizes[j] * self.mesh.nodes
        return self.band.factor()

    cdef void solve(self, double* x, const double* b, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, j, nodes = self.mesh.nodes, width = self.mesh.width
        cdef double* placed
        clear(self.band.x + self.band.size - 4, 4 + self.band.lower)
        for i in range(self.system.unknowns):
            placed = self.band.x + self.offsets[i]
            for j in range(nodes):
                placed[self.places[j]] = weights[i] * b[i * width + j]
        self.band.solve()
        for i in range(self.system.unknowns):
            placed = self.band.x + self.offsets[i]
            for j in range(nodes):
                x[i * width + j] = placed[self.places[j]]
            self.mesh.wrap(x + i * width)
