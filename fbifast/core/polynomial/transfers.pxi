# The sparse step of the back-substitution in which a degree's coefficients are found.
#
# Needs numerics/vectors.pxi.


def subtract_transfers(cnp.ndarray x, cnp.ndarray links, cnp.ndarray weights, cnp.ndarray timed):
    """x[target] −= weight · timed · x[source], for each row (source, target) of `links`.

    All four are contiguous. x and the weights are both real or both complex, and `timed` has an entry for each column.
    """
    cdef Py_ssize_t link, c, parts = cnp.PyArray_ITEMSIZE(x) // sizeof(double), columns = x.shape[1]
    cdef const Py_ssize_t* ends = <const Py_ssize_t*>cnp.PyArray_DATA(links)
    cdef const double* weight
    cdef const double* source
    cdef const double* mask = data(timed)
    cdef double* target
    for link in range(links.shape[0]):
        source, target = data(x) + ends[2 * link] * parts * columns, data(x) + ends[2 * link + 1] * parts * columns
        weight = data(weights) + link * parts
        if parts == 1:
            for c in range(columns):
                target[c] -= mask[c] * weight[0] * source[c]
        else:
            for c in range(columns):
                target[2 * c] -= mask[c] * (weight[0] * source[2 * c] - weight[1] * source[2 * c + 1])
                target[2 * c + 1] -= mask[c] * (weight[0] * source[2 * c + 1] + weight[1] * source[2 * c])
