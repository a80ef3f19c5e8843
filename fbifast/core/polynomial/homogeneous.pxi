# Runs a program on polynomials in several variables, one homogeneous degree at a time.
#
# Euler's operator Σ w ∂/∂w multiplies degree k by k and obeys the chain rule, so the kernels' recurrences for a
# series in one variable hold as they stand, with products of homogeneous polynomials for products of numbers.
#
# Needs numerics/vectors.pxi and bvp/tape.pxi.

cdef enum Recurrence:
    SUM_OF_TERMS, PRODUCT, QUOTIENT, CHAIN_RULE, BRANCH, STAIRCASE


cdef struct Degree:
    Py_ssize_t size    # the number of monomials
    double* values     # a row of coefficients for each slot
    const int* places  # for a degree a ≤ k / 2: the place in degree k of each product with degree k − a


cdef void add_homogeneous_product(
    double* out, const Degree* degrees, int k, int a, double factor, Py_ssize_t left, Py_ssize_t right
) noexcept nogil:
    """Add `factor` times the product of degree a of one slot and degree k − a of another."""
    if 2 * a > k:
        a, left, right = k - a, right, left
    cdef Py_ssize_t i, j, few = degrees[a].size, many = degrees[k - a].size
    cdef const double* x = degrees[a].values + left * few
    cdef const double* y = degrees[k - a].values + right * many
    cdef const int* places
    cdef double weight
    # Most slots depend on few variables, so many coefficients are zero.
    for i in range(few):
        if x[i] != 0:
            weight, places = factor * x[i], degrees[a].places + i * many
            for j in range(many):
                out[places[j]] += weight * y[j]


cdef void expand_node(
    const Degree* degrees, int k, Recurrence recurrence, Py_ssize_t target, const int* operands, int count,
    const double* constants, const double* signs, bint bound,
) noexcept nogil:
    cdef Py_ssize_t j, size = degrees[k].size
    cdef double* top = degrees[k].values
    cdef double* out = top + target * size
    cdef double weight
    cdef int i, a
    clear(out, size)
    if recurrence == SUM_OF_TERMS:
        for i in range(count):
            for j in range(size):
                out[j] += constants[i] * top[operands[i] * size + j]
    elif recurrence == PRODUCT:
        for a in range(k + 1):
            add_homogeneous_product(out, degrees, k, a, 1, operands[0], operands[1])
    elif recurrence == QUOTIENT:
        weight = 1 / degrees[0].values[operands[1]]
        for j in range(size):
            out[j] = weight * top[operands[0] * size + j]
        for a in range(1, k + 1):
            add_homogeneous_product(out, degrees, k, a, weight if bound else -weight, operands[1], target)
    elif recurrence == CHAIN_RULE:
        for i in range(count // 2):
            for a in range(1, k + 1):
                add_homogeneous_product(out, degrees, k, a, a / <double>k, operands[i], operands[count // 2 + i])
    elif recurrence == BRANCH:
        weight = signs[operands[0]]
        copy(out, top + operands[1 if weight > 0 else 3 if weight < 0 else 2] * size, size)


def expand_groups(groups, constants, Py_ssize_t one, list values, list places, signs, bint bound):
    """Fill the last of `values` for the groups' targets.

    `values[a]` is (slots − one, monomials of degree a), and `places[a]` is (monomials of degree a, those of degree
    k − a). `signs` chooses the branches, from slot `one` on. With `bound`, a quotient adds what it would subtract,
    so that absolute values give a majorant.
    """
    cdef int a, k = len(values) - 1
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef Degree* degrees = <Degree*>memory.doubles(4 * (k + 1))
    cdef Py_ssize_t node, nodes, first
    cdef Recurrence recurrence
    cdef double work = 0
    cdef const int* target
    cdef const int* start
    cdef const int* operand
    cdef const double* coefficients = data(constants)
    cdef const double* branches = data(signs) - one
    for a in range(k + 1):
        degrees[a].size = (<cnp.ndarray>values[a]).shape[1]
        degrees[a].values = data(values[a]) - one * degrees[a].size
        if 2 * a <= k:
            degrees[a].places = <const int*>cnp.PyArray_DATA(places[a])
            work += 2 * cnp.PyArray_SIZE(places[a])
    for operation, targets, starts, operands, first in groups:
        recurrence = (
            SUM_OF_TERMS if operation == "linear" else PRODUCT if operation == "mul" else
            QUOTIENT if operation == "div" else BRANCH if operation == "select" else
            STAIRCASE if operation == "floor" else CHAIN_RULE
        )
        targets, starts, operands = as_ints(targets), as_ints(starts), as_ints(operands)
        target, start = <const int*>cnp.PyArray_DATA(targets), <const int*>cnp.PyArray_DATA(starts)
        operand, nodes = <const int*>cnp.PyArray_DATA(operands), len(targets)
        with nogil:
            for node in range(nodes):
                expand_node(
                    degrees, k, recurrence, target[node], operand + start[node], start[node + 1] - start[node],
                    coefficients + first + start[node], branches, bound,
                )
                memory.spend(work)
