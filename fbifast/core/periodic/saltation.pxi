# How a switch of the state changes a disturbance, by moving in time. Needs element.pxi.

from libc.math cimport INFINITY, fabs


cdef void rates_at(Element element, double* out, const double* piece, double t, const double* state) noexcept nogil:
    """F at one end of a piece, with `state` if that is not NULL. Where it has no value, F just inside."""
    cdef Py_ssize_t i, n = element.listing.states
    cdef double value
    cdef int _
    copy(element.evaluator.sides, piece + element.listing.piece_sides(), element.listing.switches)
    for _ in range(2):
        fill(element.evaluator.slot(TIME_SLOT), t, POINTS)
        for i in range(element.listing.variables):
            value = state[i] if i < n and state != NULL else piece_value(piece, i, t)
            fill(element.evaluator.slot(VARIABLE_SLOTS + i), value, POINTS)
        element.evaluator.run(0, 1)
        for i in range(n):
            out[i] = element.evaluator.slot(element.listing.rows[i])[0]
        if are_finite(out, n):
            return
        t, state = t + 1e-9 * (2 * (piece[PIECE_START] - t) + piece[PIECE_LENGTH]), NULL
    clear(out, n)


cdef Py_ssize_t dividing_switch(Survey survey, const double* before, double end, const double* after) noexcept nogil:
    """The switch of the state whose function reached it between two pieces, or −1. Leaves its enclosure there."""
    cdef Py_ssize_t k, cause = -1, sides = survey.listing.piece_sides()
    cdef double distance, nearest = 1e-3 * survey.period
    cdef const Enclosure* g = NULL
    for k in range(survey.listing.switches):
        if before[sides + k] == after[sides + k] or before[sides + k] == SLIDING:
            continue
        if k < survey.listing.timed_switches:
            return -1
        if g == NULL:
            copy(survey.evaluator.sides, before + sides, survey.listing.switches)
            survey.bounds.piece = before
            survey.bounds.enclose(end, end, survey.listing.count, 0)
        g = survey.bounds.slots + survey.listing.switch_function(k)
        distance = g.middle
        if survey.listing.operations[survey.listing.switch_places[k]] == OP_FLOOR:
            distance -= max(before[sides + k], after[sides + k])
        if fabs(distance) < nearest * fabs(g.rate.low):
            cause, nearest = k, fabs(distance / g.rate.low)
    return cause


cdef bint apply_saltation(
    Element element, double* columns, const double* before, double end, const double* after
) noexcept nogil:
    """If a switch of the state divides two pieces, multiply a sensitivity by its saltation matrix.

    A change δx moves the switch by δt = −∇g·δx / ġ, and so becomes δx + (F⁻ − F⁺)·δt.
    """
    cdef Py_ssize_t i, k, c, row, n = element.listing.states
    cdef Py_ssize_t cause = dividing_switch(element.survey, before, end, after)
    cdef const int* variables = element.derivatives.columns
    cdef double* rates = element.rates
    cdef double* joint
    cdef double rate, delay
    if cause >= 0:
        rate = element.survey.bounds.slots[element.listing.switch_function(cause)].rate.low
        for i in range(n):
            rates[2 * n + i] = piece_value(before, i, end)
        # With algebraic rows the state itself may jump.
        joint = rates + 2 * n if element.listing.unknowns == n else NULL
        rates_at(element, rates + n, after, after[PIECE_START], joint)
        rates_at(element, rates, before, end, NULL)
        element.differentiate()
        row = element.listing.switch_variable(cause)
        for c in range(n):
            delay = 0
            for k in range(element.derivatives.row_starts[row], element.derivatives.row_starts[row + 1]):
                if variables[k] < n:
                    delay -= element.slopes[element.derivatives.entries[k] * POINTS] * columns[c * n + variables[k]]
            for i in range(n if fabs(delay / rate) < INFINITY else 0):
                columns[c * n + i] += (rates[i] - rates[n + i]) * delay / rate
    copy(element.evaluator.sides, after + element.listing.piece_sides(), element.listing.switches)
    return cause >= 0
