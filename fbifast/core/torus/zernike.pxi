# Turns the surpluses of tori into the Zernike coefficients that matter.
#
# Needs vectors.pxi, grid.pxi and surplus.pxi.

cimport cython
cimport numpy as cnp
from libc.stdlib cimport free, realloc


@cython.final
cdef class ZernikeTerms:
    """The terms of tori that share their constants, and fill part of a box of amplitudes with sides `box`.

    `places` has each torus's flat place in that box. `projection[j, i, k]` is the coefficient of harmonic k's j-th
    Zernike function in the i-th Newton polynomial. A term is kept if it exceeds `least` in some unknown.
    """

    cdef Workspace memory
    cdef object arrays
    cdef void** tori
    cdef Shape shape
    cdef Py_ssize_t count, size, cells, degrees, harmonics, found, room
    cdef const int* places
    cdef const int* box
    cdef const double* projection
    cdef const double* least
    # For each term: its entry and radial degree on each axis, its size in units of `least`, and its coefficients.
    cdef double* terms

    def __init__(self, list tori, places, box, cnp.ndarray projection, least):
        cdef Py_ssize_t i
        self.memory, self.count, self.size = Workspace(), len(tori), len(least)
        self.arrays = arrays = as_ints(places), as_ints(box), as_doubles(projection), as_doubles(least), tori
        self.places, self.box = int_data(arrays[0]), int_data(arrays[1])
        self.projection, self.least, self.tori = data(arrays[2]), data(arrays[3]), torus_pointers(self.memory, tori)
        self.degrees, self.harmonics, self.cells = projection.shape[1], projection.shape[2], 1
        self.shape = (<Torus>tori[0]).spectra.shape
        for i in range(self.count):
            cover(&self.shape, &(<Torus>self.tori[i]).spectra.shape)
        for i in range(self.shape.axes):
            self.cells *= self.box[i]

    def __dealloc__(self):
        free(self.terms)

    cdef inline double block_size(self, const double* block) noexcept nogil:
        """The largest of one cell's numbers, in units of `least`."""
        cdef Py_ssize_t i
        cdef v4 size, top = splat(0)
        for i in range(self.size):
            size = lanes_max(lanes_abs(load(block + 8 * i)), lanes_abs(load(block + 8 * i + 4)))
            top = lanes_max(top, size / splat(self.least[i]))
        return greatest(top)

    cdef bint collect(self, double* cells, const Py_ssize_t* at) noexcept nogil:
        """Copy one block of eight numbers of every unknown and torus. Returns whether any may matter."""
        cdef Py_ssize_t t, i, axis, place
        cdef const Spectra* x
        cdef double* cell
        cdef double total = 0
        clear(cells, 8 * self.size * self.cells)
        for t in range(self.count):
            x, place, cell = &(<Torus>self.tori[t]).spectra, 0, cells + 8 * self.size * self.places[t]
            for axis in range(self.shape.axes):
                if at[axis] >= x.shape.sizes[axis]:
                    break
                place = place * x.shape.sizes[axis] + at[axis]
            else:
                for i in range(self.size):
                    copy(cell + 8 * i, x.values + i * x.shape.nodes + place, 8)
                total += self.block_size(cell) if total <= 1 else 0
        return total > 1

    cdef void project(self, double* out, const double* cells, Py_ssize_t axis, Py_ssize_t k) noexcept nogil:
        """Change the basis along one amplitude. Along the last, a block has the four harmonics from k on."""
        cdef Py_ssize_t line, i, j, e, n = self.box[axis], pitch = 8 * self.size
        cdef const double* row
        cdef const double* p
        cdef v4 a, b, factor
        for i in range(axis + 1, self.shape.axes):
            pitch *= self.box[i]
        for line in range(8 * self.size * self.cells // (n * pitch)):
            for j in range(n):
                row = self.projection + j * self.degrees * self.harmonics + k
                for e in range(0, pitch, 8):
                    a, b, p = splat(0), splat(0), cells + line * n * pitch + e
                    for i in range(n):
                        factor = load(row + i * self.harmonics) if axis == self.shape.axes - 1 else splat(
                            row[i * self.harmonics]
                        )
                        a, b = a + factor * load(p + i * pitch), b + factor * load(p + i * pitch + 4)
                    store_pair(out + (line * n + j) * pitch + e, a, b, False)

    cdef int keep(self, const double* block, Py_ssize_t cell, const Py_ssize_t* at) except -1 nogil:
        cdef Py_ssize_t lane, i, axis, rest, last = self.shape.axes - 1, width = 2 * self.shape.axes + 1 + self.size
        cdef double[8] sizes
        cdef double* term
        cdef v4 real = splat(0), imaginary = splat(0)
        for i in range(self.size):
            real = lanes_max(real, lanes_abs(load(block + 8 * i)) * splat(1 / self.least[i]))
            imaginary = lanes_max(imaginary, lanes_abs(load(block + 8 * i + 4)) * splat(1 / self.least[i]))
        if not greatest(lanes_max(real, imaginary)) > 1:
            return 0
        store_pair(sizes, real, imaginary, False)
        if self.found + 8 > self.room:
            self.room = 2 * self.room + 256
            term = <double*>realloc(self.terms, self.room * width * sizeof(double))
            if term == NULL:
                with gil:
                    raise MemoryError("could not allocate the solution's coefficients")
            self.terms = term
        for lane in range(8):
            if sizes[lane] > 1:
                term, rest, self.found = self.terms + self.found * width, cell, self.found + 1
                for axis in range(last, -1, -1):
                    term[2 * axis] = at[axis] + (min(at[axis], 1) if axis < last else 2 * (lane & 3) + lane // 4)
                    term[2 * axis + 1], rest = rest % self.box[axis], rest // self.box[axis]
                term[2 * last + 2] = sizes[lane]
                for i in range(self.size):
                    term[2 * last + 3 + i] = block[8 * i + lane] * (1 if lane < 4 else -1)
        return 0

    def part(self, Py_ssize_t which, Py_ssize_t parts):
        """The terms, one to a row, from one of `parts` interleaved shares of the harmonics. Call it once."""
        cdef Py_ssize_t block, axis, cell, rest, last = self.shape.axes - 1
        cdef Py_ssize_t[MOST_PHASES] at
        cdef double* cells
        cdef double* spare
        with nogil:
            cells = self.memory.doubles(16 * self.size * self.cells)
            spare = cells + 8 * self.size * self.cells
            for block in range(self.shape.nodes // 8):
                rest = 8 * block
                if rest // self.shape.sizes[last] % parts != which:
                    continue
                for axis in range(last, -1, -1):
                    at[axis], rest = rest % self.shape.sizes[axis], rest // self.shape.sizes[axis]
                if not self.collect(cells, at):
                    continue
                for axis in range(last + 1):
                    self.project(spare, cells, axis, at[axis] // 2 if axis == last else (at[axis] + 1) // 2)
                    cells, spare = spare, cells
                for cell in range(self.cells):
                    self.keep(cells + 8 * self.size * cell, cell, at)
                self.memory.spend(200.0 * self.size * self.cells)
        cdef cnp.ndarray result = new_matrix(self.found, 2 * last + 3 + self.size)
        if self.found:
            copy(data(result), self.terms, cnp.PyArray_SIZE(result))
        return result
