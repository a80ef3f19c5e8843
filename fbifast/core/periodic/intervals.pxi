# Interval arithmetic on a listing, along a stretch of time. Needs listing.pxi.

cimport cython
from libc cimport math as libm
from libc.math cimport INFINITY, M_PI, NAN, fabs

ctypedef struct Span:
    double low, high

ctypedef struct Enclosure:
    # The slot's values, NaN if it has none, and its derivative in time.
    Span value, rate
    double middle
    # At most its rounding error, in units of the roundoff.
    double size
    # Roughly how many radians or factors of e it passes through.
    double activity
    # How much of its variation the Gauss points may have missed.
    double doubt

# The Gauss points of a piece cannot all miss what a slot does if its activity is below this.
cdef double VISIBLE_ACTIVITY = 12


cdef inline Span span(double a, double b) noexcept nogil:
    cdef Span result
    result.low = a if a <= b else b if b < a else -INFINITY
    result.high = b if a <= b else a if b < a else INFINITY
    return result


cdef inline double span_top(Span a) noexcept nogil:
    return max(-a.low, a.high)


cdef inline double span_floor(Span a) noexcept nogil:
    """The least magnitude."""
    return max(0, max(a.low, -a.high))


cdef inline double bounded_product(double a, double b) noexcept nogil:
    return 0 if a == 0 or b == 0 else a * b


cdef inline Span span_sum(Span a, Span b) noexcept nogil:
    return span(a.low + b.low, a.high + b.high)


cdef inline Span span_times(double factor, Span a) noexcept nogil:
    return span(bounded_product(factor, a.low), bounded_product(factor, a.high))


cdef Span span_product(Span a, Span b) noexcept nogil:
    cdef Span first = span_times(a.low, b), second = span_times(a.high, b)
    return span(min(first.low, second.low), max(first.high, second.high))


cdef inline Span span_square(Span a) noexcept nogil:
    return span(span_floor(a) * span_floor(a), span_top(a) * span_top(a))


cdef inline Span span_inverse(Span a) noexcept nogil:
    return span(1 / a.low, 1 / a.high) if span_floor(a) > 0 else span(-INFINITY, INFINITY)


cdef inline double relative_activity(const Enclosure* a) noexcept nogil:
    cdef double width = a.value.high - a.value.low, top = span_top(a.value)
    return max(a.activity, width / top if width < top else 1 if width > 0 else 0)


cdef inline double ratio_activity(Span slope) noexcept nogil:
    """The activity of a function whose slope covers this range."""
    cdef double least = span_floor(slope), most = span_top(slope)
    if most <= 2 * least:
        return (most - least) / least if least > 0 else 0
    return 1.5 * libm.log(most / least) if least > 0 and most < INFINITY else INFINITY


cdef void add_operand(Enclosure* out, const Enclosure* a, Span partial) noexcept nogil:
    """The chain rule, for all but the value."""
    out.rate = span_sum(out.rate, span_product(partial, a.rate))
    out.size += bounded_product(span_floor(partial), a.size)
    out.doubt += bounded_product(span_top(partial), a.doubt)


cdef void add_term(Enclosure* out, double factor, const Enclosure* a) noexcept nogil:
    if factor != 0:
        out.value = span_sum(out.value, span(factor * a.value.low, factor * a.value.high))
        out.rate = span_sum(out.rate, span(factor * a.rate.low, factor * a.rate.high))
        out.middle += factor * a.middle
        out.size += fabs(factor) * a.size
        out.doubt += fabs(factor) * a.doubt
        out.activity = max(out.activity, a.activity)


cdef void enclose_function(Enclosure* out, int operation, const Enclosure* a, double exponent) noexcept nogil:
    """A function and its slope have their extremes at the ends, at zero, or at multiples of a right angle."""
    cdef double low = a.value.low, high = a.value.high, value, slope, other, turn
    cdef Span slopes
    cdef int k
    out.middle = elementary(operation, a.middle, exponent, &slope)
    out.value, slopes = span(out.middle, out.middle), span(slope, slope)
    if operation >= OP_ASIN and not (operation == OP_POW and exponent == libm.floor(exponent)):
        low = max(low, -1 if operation <= OP_ATANH else 1 if operation == OP_ACOSH else 0)
        high = min(high, 1) if operation <= OP_ATANH else high
    if low > high and out.middle != out.middle:
        out.value.low = NAN
        return
    if operation <= OP_TAN and not high - low < 2 * M_PI:
        out.value = slopes = span(-INFINITY, INFINITY) if operation == OP_TAN else span(-1, 1)
    elif low < high:
        value = elementary(operation, low, exponent, &slope)
        out.value = span(value, elementary(operation, high, exponent, &other))
        slopes = span(slope, other)
        if operation >= OP_SQRT and low == 0 and (operation == OP_SQRT or 0 < exponent < 1):
            slopes = span(0, INFINITY)
        turn = libm.ceil(low / (M_PI / 2)) if operation <= OP_TAN else 0
        for k in range(4 if operation <= OP_TAN else 0 if operation == OP_EXP else 1):
            if not low < (turn + k) * (M_PI / 2) < high:
                continue
            value = elementary(operation, (libm.fmod(turn, 4) + k) * (M_PI / 2), exponent, &slope)
            out.value = span(min(out.value.low, value), max(out.value.high, value))
            slopes = span(min(slopes.low, slope), max(slopes.high, slope))
            if fabs(value) > 1e14:
                out.value = slopes = span(-INFINITY, INFINITY)
    add_operand(out, a, slopes)
    out.size += span_floor(out.value)
    if operation <= OP_TANH and operation != OP_TAN:
        out.activity = max(a.activity, high - low)
    else:
        out.activity = max(a.activity, ratio_activity(slopes))


cdef void enclose_pair(Enclosure* out, int operation, const Enclosure* a, const Enclosure* b) noexcept nogil:
    cdef Span inverse, corners
    if operation == OP_MUL:
        out.middle = a.middle * b.middle
        out.value = span_square(a.value) if a == b else span_product(a.value, b.value)
        add_operand(out, a, b.value)
        add_operand(out, b, a.value)
        out.activity = relative_activity(a) + relative_activity(b)
    elif operation == OP_DIV:
        inverse = span_inverse(b.value)
        out.middle, out.value = a.middle / b.middle, span_product(a.value, inverse)
        add_operand(out, a, inverse)
        add_operand(out, b, span_times(-1, span_product(out.value, inverse)))
        out.activity = a.activity + max(b.activity, 2 * ratio_activity(inverse))
    else:
        inverse = span_inverse(span_sum(span_square(a.value), span_square(b.value)))
        out.middle = libm.atan2(a.middle, b.middle)
        if a.value.low <= 0 <= a.value.high and b.value.low <= 0 and a.value.low < a.value.high:
            out.value, inverse = span(-M_PI, M_PI), span(-INFINITY, INFINITY)
        else:
            out.value = span(libm.atan2(a.value.low, b.value.low), libm.atan2(a.value.high, b.value.high))
            corners = span(libm.atan2(a.value.low, b.value.high), libm.atan2(a.value.high, b.value.low))
            out.value = span(min(out.value.low, corners.low), max(out.value.high, corners.high))
        add_operand(out, a, span_product(b.value, inverse))
        add_operand(out, b, span_times(-1, span_product(a.value, inverse)))
        out.activity = max(max(a.activity, b.activity), ratio_activity(inverse))


cdef void enclose_powers(
    Enclosure* out, const double* powers, double centre, double radius, double pace
) noexcept nogil:
    """A polynomial within `radius` of τ = `centre`, where dτ/dt is `pace`."""
    cdef double[POINTS] c
    cdef double swing = 0, bend = 0
    cdef int j, k
    copy(c, powers, POINTS)
    for k in range(0 if centre == 0 else POINTS - 1 if radius > 0 else 2):
        for j in range(POINTS - 2, k - 1, -1):
            c[j] += centre * c[j + 1]
    for k in range(POINTS - 1, 1, -1):
        swing, bend = (swing + fabs(c[k])) * radius, (bend + k * fabs(c[k])) * radius
    swing = (swing + fabs(c[1])) * radius
    out.middle, out.value = c[0], span(c[0] - swing, c[0] + swing)
    out.rate = span(pace * (c[1] - bend), pace * (c[1] + bend))


@cython.final
cdef class Bounds:
    """Encloses every slot over a stretch of time, with the switches held as the evaluator holds them.

    The variables follow `piece`; without one, they stay as the caller set them. The caller also sets the sizes
    of the time and the variables.
    """

    cdef Evaluator evaluator
    cdef Listing listing
    cdef Enclosure* slots
    cdef const double* piece
    # The widest range of any slot that the points may have missed; and of those that depend on the state.
    cdef double hidden, hidden_in_state

    def __init__(self, Evaluator evaluator, double period):
        self.evaluator, self.listing = evaluator, evaluator.listing
        self.slots = <Enclosure*>evaluator.memory.doubles(
            (self.listing.first + self.listing.count) * (sizeof(Enclosure) // sizeof(double))
        )
        self.hold(0, 1)
        self.slots[TIME_SLOT].rate, self.slots[TIME_SLOT].size = span(1, 1), period

    cdef void hold(self, Py_ssize_t slot, double value) noexcept nogil:
        self.slots[slot].value, self.slots[slot].rate = span(value, value), span(0, 0)
        self.slots[slot].middle, self.slots[slot].size = value, fabs(value)

    cdef void enclose(self, double begin, double end, Py_ssize_t count, double sampled) noexcept nogil:
        """The first `count` instructions from one time to another.

        If the evaluator holds samples of a stretch that includes this one, `sampled` is its length; otherwise 0.
        """
        cdef Py_ssize_t i
        cdef double radius = (end - begin) / 2, middle = begin + radius, pace, reach, width
        cdef double visible = VISIBLE_ACTIVITY * (2 * radius / sampled if sampled > 0 else 1)
        cdef Enclosure* out
        self.slots[TIME_SLOT].value, self.slots[TIME_SLOT].middle = span(begin, end), middle
        self.hidden = self.hidden_in_state = 0
        if self.piece != NULL and count > self.listing.timed:
            pace = 2 / self.piece[PIECE_LENGTH]
            for i in range(self.listing.variables):
                if i < self.listing.states or i < self.listing.unknowns and count == self.listing.count or (
                    i >= self.listing.unknowns
                    and self.evaluator.sides[i - self.listing.unknowns + self.listing.timed_switches] == SLIDING
                ):
                    enclose_powers(
                        self.slots + VARIABLE_SLOTS + i, self.piece + PIECE_POWERS + i * POINTS,
                        (middle - self.piece[PIECE_START]) * pace - 1, radius * pace, pace,
                    )
        for i in range(count):
            out = self.slots + self.listing.first + i
            self.apply(out, i)
            if radius == 0 or out.value.low != out.value.low:
                continue
            # The mean value theorem undoes most of the overestimate that repeated variables cause.
            reach = radius * span_top(out.rate)
            if reach < INFINITY and fabs(out.middle) < INFINITY:
                out.value = span(max(out.value.low, out.middle - reach), min(out.value.high, out.middle + reach))
            width = out.value.high - out.value.low if out.value.low < out.value.high else 0
            if out.activity > visible:
                out.activity = 0
                if not (sampled > 0 and self.was_seen(i)):
                    out.doubt = width
                    if not width <= 1e-13 * span_floor(out.value):
                        self.hidden = max(self.hidden, width)
                        self.hidden_in_state = max(self.hidden_in_state, width if i >= self.listing.timed else 0)
            out.doubt = min(out.doubt, width)

    cdef bint was_seen(self, Py_ssize_t i) noexcept nogil:
        """Whether the samples of a product cover a good part of its enclosure, for long products overstate activity.

        That would not do for a function: two steps that are both seen may differ by a pulse that is not.
        """
        cdef const double* samples = self.evaluator.slot(self.listing.first + i)
        cdef Span value = self.slots[self.listing.first + i].value
        cdef double low = samples[0], high = samples[0]
        cdef int j
        if self.listing.operations[i] != OP_MUL and self.listing.operations[i] != OP_DIV:
            return False
        for j in range(1, POINTS):
            low, high = min(low, samples[j]), max(high, samples[j])
        return value.low >= 2 * low - high and value.high <= 2 * high - low

    cdef bint takes_negative_root(self) noexcept nogil:
        """Whether a row's samples use a root of a number that is negative by more than its uncertainty.

        It follows an enclosure of the same stretch, and marks the slots concerned in the evaluator's sizes.
        """
        cdef Py_ssize_t i, j, k, argument, first = self.listing.first
        cdef bint found = False
        cdef double* sizes = self.evaluator.sizes
        cdef double allowed
        for i in range(self.listing.count):
            if self.listing.operations[i] >= OP_SQRT:
                argument = self.listing.operands[self.listing.starts[i]]
                allowed = 1e-12 * sizes[argument] + 1e-14 * self.slots[argument].size
                for j in range(POINTS):
                    if self.evaluator.slot(argument)[j] < -allowed and self.evaluator.slot(first + i)[j] == 0:
                        sizes[first + i], found = -1, True
            for k in range(self.listing.starts[i], self.listing.starts[i + 1] if found else 0):
                if sizes[self.listing.operands[k]] < 0 and largest(self.evaluator.partials + k * POINTS, POINTS) > 0:
                    sizes[first + i] = -1
        for i in range(self.listing.unknowns if found else 0):
            if sizes[self.listing.rows[i]] < 0:
                return True
        return False

    cdef void apply(self, Enclosure* out, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k, start = self.listing.starts[i], stop = self.listing.starts[i + 1]
        cdef int operation = self.listing.operations[i]
        cdef const int* operands = self.listing.operands
        cdef const double* coefficients = self.evaluator.coefficients
        cdef const Enclosure* a = self.slots + operands[start]
        cdef double side = self.evaluator.sides[self.listing.switch_of[i]]
        cdef Enclosure gap
        memset(out, 0, sizeof(Enclosure))
        if operation == OP_SIDE or operation == OP_FLOOR:
            if side == SLIDING:
                out[0] = self.slots[operands[start + 1]]
            else:
                out.middle = side if side == side else natural_side(operation, a.middle)
                out.value = span(out.middle, out.middle)
            return
        if operation == OP_PICK and side != SLIDING:
            out[0] = self.slots[operands[start + (1 if a.middle > 0 else 3 if a.middle < 0 else 2)]]
            return
        if operation == OP_PICK:
            memset(&gap, 0, sizeof(Enclosure))
            add_term(&gap, 0.5, self.slots + operands[start + 1])
            add_term(&gap, -0.5, self.slots + operands[start + 3])
            enclose_pair(out, OP_MUL, a, &gap)
            add_term(out, 0.5, self.slots + operands[start + 1])
            add_term(out, 0.5, self.slots + operands[start + 3])
            return
        for k in range(start, stop):
            if self.slots[operands[k]].value.low != self.slots[operands[k]].value.low:
                out.value.low = out.middle = NAN
                return
        if operation == OP_LINEAR:
            for k in range(start, stop):
                add_term(out, coefficients[k], self.slots + operands[k])
        elif operation <= OP_ATAN2:
            enclose_pair(out, operation, a, self.slots + operands[start + 1])
        else:
            enclose_function(out, operation, a, coefficients[start])
