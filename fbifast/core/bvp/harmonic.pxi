# The periodic system with its Jacobian averaged over θ, which splits into one sparse system per harmonic.
#
# Needs numerics/vectors, numerics/stencils, numerics/spectra, tape, sparse.

cimport cython
from libc.math cimport fabs


@cython.final
cdef class Harmonics:
    """Solves (i·(q_k/p_k)·E − mean(J/Ω)) x_k = b_k for every harmonic k, and keeps what the mean leaves out.

    Free directions are pinned in the harmonics whose q_k is zero.
    """

    cdef System system
    cdef Mesh mesh
    cdef HarmonicGroups spectra
    cdef SparseLU lu
    # Four to a group. Only the first is used, unless the group's harmonics could not share their pivots.
    cdef Factors* factors
    cdef double* frequencies
    cdef double* inverse_averages
    cdef double* means
    cdef double* units
    cdef double* averaging
    cdef double* spare
    cdef int* split
    # The ripple J/Ω − mean, as compressed rows of the entries that have any.
    cdef double* ripple
    cdef int* ripple_starts
    cdef int* ripple_columns
    # If positive, solutions are homogeneous polynomials of this degree: other harmonics are only rounding.
    cdef int degree

    def __init__(self, System system, Mesh mesh):
        cdef Workspace memory = mesh.memory
        cdef Py_ssize_t lane, lanes, size = system.unknowns, entries = system.row_starts[size]
        cdef double p, q
        self.system, self.mesh = system, mesh
        self.spectra, self.lu = HarmonicGroups(mesh, size), SparseLU(system, memory)
        lanes = 4 * self.spectra.groups
        self.factors, self.split = <Factors*>memory.doubles(lanes * sizeof(Factors) // 8), memory.ints(lanes)
        self.frequencies, self.inverse_averages = memory.doubles(lanes), memory.doubles(lanes)
        self.means, self.units = memory.doubles(entries), memory.doubles(size)
        self.averaging, self.spare = memory.doubles(mesh.width), memory.blank(8 * size)
        self.ripple = memory.blank(0 if mesh.exact else entries * mesh.width)
        self.ripple_starts, self.ripple_columns = memory.ints(size + 1), memory.ints(entries)
        for lane in range(lanes):
            p, q = mesh.symbols(self.spectra.harmonics[lane])
            self.frequencies[lane], self.inverse_averages[lane] = q / p, 1 / p

    cdef void average(self, const double* pace, const double* jacobian, const double* weights) noexcept nogil:
        """Set the means, and the unit of each unknown that makes its largest weighted entry one."""
        cdef Py_ssize_t i, e, column, width = self.mesh.width
        cdef const double* entry
        cdef double first, change
        cdef v4 total
        fill(self.averaging, 1.0 / self.mesh.nodes, width)
        clear(self.averaging + self.mesh.nodes, width - self.mesh.nodes)
        for i in range(self.system.unknowns):
            self.units[i] = weights[i] if i < self.system.states else 1e-300
        for i in range(self.system.unknowns):
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                # Summing the changes from the first node leaves a constant entry with no ripple.
                entry, total = jacobian + e * width, splat(0)
                first = pace[0] * entry[0]
                for column in range(0, width, 4):
                    total = total + (load(pace + column) * load(entry + column) - splat(first)) * load(
                        self.averaging + column
                    )
                column, self.means[e] = self.system.columns[e], first + lane_sum(total)
                change = weights[i] * fabs(self.means[e])
                self.units[column] = max(self.units[column], change)
        for i in range(self.system.unknowns):
            self.units[i] = 1 / self.units[i]

    cdef int factor(self, const double* pace, const double* jacobian, const double* weights) except -1 nogil:
        """Returns 0 if the averaged system is singular."""
        cdef Py_ssize_t g, lane
        cdef double[4] pinned
        cdef const double* frequencies
        self.average(pace, jacobian, weights)
        for g in range(self.spectra.groups):
            frequencies = self.frequencies + 4 * g
            for lane in range(4):
                pinned[lane] = 2 * self.spectra.harmonics[4 * g + lane] % self.mesh.turn == 0
            self.split[g] = not self.lu.factor(
                self.factors + 4 * g, self.means, load(frequencies), load(pinned), self.units
            )
            for lane in range(4 if self.split[g] else 0):
                if not self.lu.factor(
                    self.factors + 4 * g + lane, self.means, splat(frequencies[lane]), splat(pinned[lane]), self.units
                ):
                    return 0
        return 1

    cdef Py_ssize_t set_ripple(self, const double* pace, const double* jacobian) noexcept nogil:
        """Returns how many entries differ from the means that were factored."""
        cdef Py_ssize_t i, j, e, count = 0, width = self.mesh.width
        cdef double* out
        for i in range(self.system.unknowns):
            for e in range(self.system.row_starts[i], self.system.row_starts[i + 1]):
                out = self.ripple + count * width
                for j in range(0, width, 4):
                    store(out + j, load(pace + j) * load(jacobian + e * width + j) - splat(self.means[e]))
                if largest(out, width) > 1.01 * ROUNDOFF * fabs(self.means[e]):
                    self.ripple_columns[count] = self.system.columns[e]
                    count += 1
            self.ripple_starts[i + 1] = count
        return count

    cdef int solve_group(self, Py_ssize_t g) except -1 nogil:
        cdef Py_ssize_t i, lane, length = 8 * self.system.unknowns
        cdef double* x = self.spectra.group(g)
        if not self.split[g]:
            return self.lu.solve(self.factors + 4 * g, x)
        for lane in range(4):
            copy(self.spare, x, length)
            self.lu.solve(self.factors + 4 * g + lane, self.spare)
            for i in range(lane, length, 4):
                x[i] = self.spare[i]
        return 0

    cdef inline void scale_group(self, Py_ssize_t g, v4 factors, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* x = self.spectra.group(g)
        for i in range(0, 8 * rows, 4):
            store(x + i, factors * load(x + i))

    cdef inline v4 kept(self, Py_ssize_t g) noexcept nogil:
        """One in each lane of a group that a polynomial of this degree has."""
        cdef const int* k = self.spectra.harmonics + 4 * g
        cdef double[4] lanes
        cdef int lane
        for lane in range(4):
            lanes[lane] = not self.degree or (k[lane] <= self.degree and (self.degree - k[lane]) % 2 == 0)
        return load(lanes)

    cdef int solve(self, double* x, const double* b, bint averaged) except -1 nogil:
        """x may be b. If `averaged`, its differential rows have been multiplied by P."""
        cdef Py_ssize_t g
        for g in range(self.spectra.groups):
            self.spectra.wanted[g] = lane_sum(self.kept(g)) > 0
        self.spectra.analyse(b)
        for g in range(self.spectra.groups):
            if self.spectra.wanted[g]:
                if self.degree:
                    self.scale_group(g, self.kept(g), self.system.unknowns)
                elif averaged:
                    self.scale_group(g, load(self.inverse_averages + 4 * g), self.system.states)
                self.solve_group(g)
        self.spectra.synthesise(x)
        return self.mesh.memory.spend(100.0 * self.system.unknowns * self.mesh.width)
