# The central disc: the series on the orbit r = 0, which is the Huang–Rugh polynomial.
#
# Needs numerics/vectors, bvp/tape, bvp/newton, numerics/splines, tables/blending, curves, orbits, series.

from libc.math cimport INFINITY, pow, sin, tan

cdef enum:
    # A table this many times finer than the coefficients need interpolates even the last one to rounding.
    FULL_OVERSAMPLING = 10


cdef int expand_disc(
    Expansion series, int order, double scale, const double* weights, double* sizes
) except -1 nogil:
    """At r = 0 the Jacobian is constant, so the system averaged over θ is the exact one."""
    cdef Py_ssize_t i, n = series.unknowns, width = series.width
    cdef int k
    series.curve.expand_centre(order, scale)
    series.operator.set_rate(series.curve.rates)
    copy(series.operator.weights, weights, n)
    series.tape.kernel.run_forcing(&series.tape.raw, 0)
    series.newton.rows_at(series.newton.x)
    series.tape.kernel.run_jacobian(&series.tape.raw, 0)
    if not series.operator.factor():
        return SINGULAR
    clear(sizes, n)
    for k in range(1, order + 1):
        series.inhomogeneity(k)
        series.operator.harmonics.degree = k
        series.operator.precondition(series.coefficient(k), series.newton.residual)
        series.operator.correction(series.newton.step, series.coefficient(k), series.newton.residual)
        add_correction(series.coefficient(k), series.newton.step, n, width, 4)
        series.tape.kernel.run_plant(&series.tape.raw, k)
        for i in range(n):
            sizes[k * n + i] = largest(series.coefficient(k) + i * width, width)
            if not sizes[k * n + i] < 1e250:
                return NOT_FINITE
    return SOLVED


cdef int oversampling(const double* sizes, Py_ssize_t unknowns, int order, Py_ssize_t nodes) noexcept nogil:
    """The least factor at which splines interpolate the series to rounding, out to τ = 1."""
    cdef Py_ssize_t i
    cdef int k, factor
    cdef double top
    cdef double[MOST_TERMS] relative
    for k in range(order + 1):
        relative[k] = 0
    for i in range(unknowns):
        top = 1e-300
        for k in range(1, order + 1):
            # Compared with the terms so far, since the patch may turn out narrower than τ = 1.
            top = max(top, sizes[k * unknowns + i])
            relative[k] = max(relative[k], sizes[k * unknowns + i] / top)
    for factor in range(2, FULL_OVERSAMPLING):
        top = 0
        for k in range(1, order + 1):
            top += 2 * relative[k] * pow(k / <double>(factor * nodes - k), TAPS)
        if top < 1e-14:
            return factor
    return FULL_OVERSAMPLING


cdef int oversample(Expansion series, Table* fine) except -1 nogil:
    """Fill a finer table by trigonometric interpolation, which is exact for the disc's coefficients."""
    cdef Table coarse = fine[0]
    cdef Py_ssize_t j, m, c, nodes = series.mesh.nodes, pitch = fine.columns, factor = fine.nodes // nodes
    cdef double* cardinal = series.mesh.memory.doubles(2 * fine.nodes) + fine.nodes
    cdef double half_angle = TWO_PI / 2 / fine.nodes
    cdef const double* source
    cdef v4 even, odd
    coarse.nodes, coarse.rows = nodes, series.mesh.memory.doubles((nodes + TAPS) * pitch)
    series.tabulate(&coarse, fine.order)
    for j in range(1, fine.nodes // 2 + 1):
        cardinal[j] = sin(j % (2 * factor) * nodes * half_angle) / (nodes * tan(j * half_angle))
        cardinal[-j] = cardinal[fine.nodes - j] = cardinal[j - fine.nodes] = cardinal[j]
    for c in range(0, pitch, 4):
        source = coarse.rows + LEAD * pitch + c
        for j in range(fine.nodes):
            even, odd = splat(0), splat(0)
            if j % factor == 0:
                even = load(source + j // factor * pitch)
            else:
                for m in range(0, nodes, 2):
                    even = even + splat(cardinal[j - factor * m]) * load(source + m * pitch)
                    odd = odd + splat(cardinal[j - factor * (m + 1)]) * load(source + (m + 1) * pitch)
            store(fine.rows + (LEAD + j) * pitch + c, even + odd)
        series.mesh.memory.spend(4.0 * fine.nodes * nodes)
    fit_spline(fine)
    return 0


cpdef Py_ssize_t disc_nodes(int order) noexcept:
    """Coefficient k has harmonics up to k, which this mesh differentiates exactly."""
    return round_up(2 * order + 2, 8)


def solve_disc(System system, Frame frame, int order, double scale, row_weights, bint unbounded):
    """The polynomial in r / `scale` as an orbit, and max |d_i| for each order and unknown.

    Its table is good out to r = `scale`, or for every r if `unbounded`.
    """
    cdef Py_ssize_t factor = FULL_OVERSAMPLING, nodes = disc_nodes(order)
    cdef Expansion series = Expansion(system, frame, nodes, order, 1, True)
    cdef int status
    weights, sizes = as_doubles(row_weights), new_matrix(order + 1, system.unknowns)
    cdef const double* weights_data = data(weights)
    cdef double* sizes_data = data(sizes)
    with nogil:
        status = expand_disc(series, order, scale, weights_data, sizes_data)
        if not unbounded:
            factor = oversampling(sizes_data, system.unknowns, order, nodes) if status == SOLVED else 1
    cdef Orbit disc = new_orbit(system.unknowns, factor * nodes, order, 0, scale)
    disc.status = status
    if status == SOLVED and disc.table.size < 10000:
        oversample(series, &disc.raw)
    elif status == SOLVED:
        with nogil:
            oversample(series, &disc.raw)
    return disc, sizes


def disc_reach(sizes, double last_term):
    """The τ at which some unknown's last two terms reach `last_term` times the largest of its earlier ones."""
    sizes = as_doubles(sizes)
    cdef Py_ssize_t i, k, top = len(sizes) - 2, unknowns = sizes.shape[1]
    cdef const double* size = data(sizes)
    cdef double last, own, reach = INFINITY
    for i in range(unknowns):
        own, last = 0, max(size[top * unknowns + i], size[(top + 1) * unknowns + i])
        for k in range(1, top if last > 0 else 0):
            own = max(own, pow(last_term * size[k * unknowns + i] / last, 1 / (top + 0.5 - k)))
        if own > 0:
            reach = min(reach, own)
    return reach
