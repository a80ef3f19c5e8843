# The linearised equations along a solution in pieces, as factors of its monodromy. Needs saltation.pxi.

cimport cython
cimport numpy as cnp
from libc.math cimport fabs


cdef bint propagate_identity(Element element, double* factor, bint jumps_count) noexcept nogil:
    """Fill a step's factor by columns, and say whether the step resolves every mode."""
    cdef Py_ssize_t i, c, n = element.listing.states
    cdef double[POINTS] legendre
    cdef double error
    cdef bint resolved = True
    for c in range(n):
        factor[c * n + c] = 1
        element.propagate(factor + c * n)
        for i in range(n):
            factor[c * n + i] = dot(GAUSS.right, element.unknown(i), POINTS)
        # The diagonal alone is free of the states' units.
        transform_points(legendre, GAUSS.to_legendre, element.unknown(c))
        error = max(legendre_tail(legendre), jumps_count * fabs(dot(GAUSS.left, element.unknown(c), POINTS) - 1))
        resolved &= error <= 3e-7 * max(1, largest(element.unknown(c), POINTS))
    return resolved


cdef void mean_jacobian(Element element, double* out) noexcept nogil:
    cdef Py_ssize_t i, k, n = element.listing.states
    for i in range(n):
        for k in range(element.derivatives.row_starts[i], element.derivatives.row_starts[i + 1]):
            if element.derivatives.columns[k] < n:
                out[element.derivatives.columns[k] * n + i] = 0.5 * dot(
                    GAUSS.weight, element.slopes + element.derivatives.entries[k] * POINTS, POINTS
                )


cdef double* add_factor(Timeline factors, double length, double quality) except NULL nogil:
    cdef double* row = factors.insert(factors.count)
    row[0], row[1] = length, quality
    return row + 2


cdef double* add_identity(Timeline factors, Py_ssize_t n, double quality) except NULL nogil:
    cdef double* factor = add_factor(factors, 0, quality)
    cdef Py_ssize_t i
    for i in range(n):
        factor[i * n + i] = 1
    return factor


cdef double least_length(Element element, const double* jacobian, double shortest) noexcept nogil:
    """How far it pays to shorten a step that leaves a mode unresolved."""
    cdef double rate = unitless_size(jacobian, element.listing.states)
    if rate * shortest > 20:
        return min(8 * shortest, element.survey.period / 24)
    # What is not stiff is near a singular slope, which only a few steps need to approach.
    if element.active == element.listing.states and rate * element.piece[PIECE_LENGTH] < 1:
        return 1e-13 * element.survey.period
    return shortest


cdef int vary_piece(
    Survey survey, Element element, Timeline factors, const double* piece, double end, double shortest
) except -1 nogil:
    cdef Py_ssize_t n = element.listing.states
    cdef double t = piece[PIECE_START], h = end - t, quality
    cdef double* factor
    survey.bounds.piece = piece
    while t < end:
        h = end - t if t + 1.1 * h > end else h
        survey.sample(piece, t, h)
        survey.bounds.enclose(t, t + h, element.listing.count, 0)
        survey.evaluator.memory.spend(1e3 * element.listing.count + 1e3 * n * n)
        if survey.bounds.hidden > 1e-12 and h > 1e-11 * survey.period:
            h /= 3
            continue
        element.begin(t, h)
        factor = add_factor(factors, h, 0)
        quality = <int>propagate_identity(element, factor, element.active == n) if element.factor() else -1
        if quality < 0 and h <= shortest:
            t = end if h == end - t else t + h
            factors.count -= 1
            add_identity(factors, n, -1)
            continue
        mean_jacobian(element, factor + n * n)
        if quality < 1 and h > least_length(element, factor + n * n, shortest):
            factors.count, h = factors.count - 1, h / 2
            continue
        factors.row(factors.count - 1)[1] = -1 if survey.bounds.hidden_in_state > 1e-3 else quality
        t, h = end if h == end - t else t + h, h * (1.5 if quality == 1 else 2)
    return 0


def variation_factors(Survey survey, Derivatives derivatives, pieces, double shortest):
    """One row for each factor, in order of time: its length, its quality, the factor, and the mean Jacobian.

    The matrices are by columns. A saltation matrix has length 0. The quality is 1 for a step that resolves
    every mode, 0 for one that would need to be shorter than `shortest`, and −1 for one that holds a singularity.
    """
    cdef cnp.ndarray table = survey.checked_pieces(pieces)
    cdef Element element = Element(survey, derivatives)
    cdef Py_ssize_t p, i, n = survey.listing.states, count = table.shape[0], width = table.shape[1]
    cdef Timeline factors = new_timeline(2 + 2 * n * n)
    cdef const double* first = data(table)
    cdef const double* piece
    cdef double end
    with nogil:
        for p in range(count):
            for i in range(n):
                element.scale[i] = max(element.scale[i], fabs(first[p * width + PIECE_POWERS + i * POINTS]))
        for p in range(count):
            piece = first + p * width
            end = piece[width + PIECE_START] if p + 1 < count else first[PIECE_START] + survey.period
            vary_piece(survey, element, factors, piece, end, shortest)
            if not apply_saltation(element, add_identity(factors, n, 1), piece, end, first + (p + 1) % count * width):
                factors.count -= 1
    return factors.as_array()
