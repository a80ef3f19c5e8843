# The equations of a step with one or two states, by inverting blocks of 12 × 12. Needs pieces.pxi.
#
# Only the diagonal blocks are full, so this costs a fraction of a banded factorisation.

from libc.math cimport INFINITY, fabs

ctypedef struct Blocks:
    # By columns: the inverse of the first state's block, and of the Schur complement of that block.
    double first[POINTS * POINTS]
    double second[POINTS * POINTS]
    # The Jacobian times half the step's length, at each point, row by row.
    double jacobian[4 * POINTS]


cdef bint invert_block(double* a) noexcept nogil:
    """In place, by Gauss–Jordan elimination with partial pivoting. False if it is singular."""
    cdef int i, k, best
    cdef int[POINTS] swaps
    cdef double pivot, entry
    cdef v4 x, y, z, factor
    cdef double* row
    for k in range(POINTS):
        best, pivot = k, fabs(a[k * POINTS + k])
        for i in range(k + 1, POINTS):
            if fabs(a[i * POINTS + k]) > 4 * pivot:
                best, pivot = i, fabs(a[i * POINTS + k])
        if not 0 < pivot < INFINITY:
            return False
        swaps[k], row = best, a + best * POINTS
        pivot = 1 / row[k]
        factor = splat(pivot)
        x, y, z = factor * load(row), factor * load(row + 4), factor * load(row + 8)
        if best != k:
            copy(row, a + k * POINTS, POINTS)
        for i in range(POINTS):
            row = a + i * POINTS
            entry = row[k]
            factor = splat(entry)
            store(row, load(row) - factor * x)
            store(row + 4, load(row + 4) - factor * y)
            store(row + 8, load(row + 8) - factor * z)
            row[k] = -entry * pivot
        row = a + k * POINTS
        store(row, x)
        store(row + 4, y)
        store(row + 8, z)
        row[k] = pivot
    for k in range(POINTS - 1, -1, -1):
        for i in range(POINTS if swaps[k] != k else 0):
            row = a + i * POINTS
            row[k], row[swaps[k]] = row[swaps[k]], row[k]
    return True


cdef bint factor_blocks(Blocks* blocks, Py_ssize_t states) noexcept nogil:
    cdef int i, j
    cdef const double* jacobian = blocks.jacobian
    if largest(jacobian, POINTS) == 0:
        copy(blocks.first, GAUSS.integral, POINTS * POINTS)
    else:
        copy(blocks.first, GAUSS.derivative, POINTS * POINTS)
        for j in range(POINTS):
            blocks.first[j * POINTS + j] -= jacobian[j]
        if not invert_block(blocks.first):
            return False
    if states == 1:
        return True
    copy(blocks.second, GAUSS.derivative, POINTS * POINTS)
    for j in range(POINTS):
        i = j * POINTS
        add_product(blocks.second + i, -jacobian[POINTS + j], jacobian + 2 * POINTS, blocks.first + i, POINTS)
        blocks.second[i + j] -= jacobian[3 * POINTS + j]
    return invert_block(blocks.second)


cdef void solve_blocks(const Blocks* blocks, Py_ssize_t states, double* x) noexcept nogil:
    cdef double[POINTS] alone
    if states == 2:
        transform_points(alone, blocks.first, x)
        add_product(x + POINTS, 1, blocks.jacobian + 2 * POINTS, alone, POINTS)
        transform_points(x + POINTS, blocks.second, x + POINTS)
        add_product(x, 1, blocks.jacobian + POINTS, x + POINTS, POINTS)
    transform_points(x, blocks.first, x)


copy(GAUSS.integral, GAUSS.derivative, POINTS * POINTS)
invert_block(GAUSS.integral)
