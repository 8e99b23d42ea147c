"""Residuals in twice the working precision (Ogita, Rump and Oishi's Dot2, 2005)."""

from libc.math cimport fabs, fma

import numpy as np

cdef enum:
    MOST_PARTS = 80  # of an exact sum; parts do not overlap, and doubles span 2098 bits

# Where the sum's low part was once this many times the result, its own round-off shows. That takes
# terms that cancel to 19 digits, as two far values can.
cdef double SWAMPED = 1e3


def residuals(
    const double[:, :] X, const double[:] y, const double[:, :] coef, const double[:] intercept
):
    """`y[:, None] - X @ coef.T - intercept`, right to the last digit despite cancellation."""
    if X.shape[0] != y.shape[0] or X.shape[1] != coef.shape[1]:
        raise ValueError("the shapes of X, y and coef do not match")
    if coef.shape[0] != intercept.shape[0]:
        raise ValueError("the shapes of coef and intercept do not match")
    result = np.empty((X.shape[0], coef.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, k
    cdef double high, low, term, largest
    with nogil:
        for i in range(X.shape[0]):
            for j in range(coef.shape[0]):
                high, low, largest = y[i], 0, 0
                accumulate(&high, &low, -intercept[j])
                for k in range(X.shape[1]):
                    term = X[i, k] * coef[j, k]
                    low -= fma(X[i, k], coef[j, k], -term)
                    accumulate(&high, &low, -term)
                    largest = max(largest, fabs(low))
                out[i, j] = high + low
                if largest > SWAMPED * fabs(out[i, j]):
                    out[i, j] = exact_residual(X[i], y[i], coef[j], intercept[j])
    return result


cdef double exact_residual(
    const double[:] x, double y, const double[:] coef, double intercept
) noexcept nogil:
    """Summed without error, as parts of increasing size (Shewchuk, 1997)."""
    cdef double parts[MOST_PARTS]
    cdef double term, total = 0
    cdef Py_ssize_t k
    parts[0] = y
    cdef int count = add_part(parts, 1, -intercept)
    for k in range(x.shape[0]):
        term = x[k] * coef[k]
        count = add_part(parts, add_part(parts, count, -term), -fma(x[k], coef[k], -term))
    for k in range(count):
        total += parts[k]
    return total


cdef inline int add_part(double* parts, int count, double term) noexcept nogil:
    """Returns the new number of parts."""
    cdef int k, kept = 0
    cdef double error
    for k in range(count):
        error = 0
        accumulate(&term, &error, parts[k])
        if error != 0 and kept + 1 < MOST_PARTS:
            parts[kept] = error
            kept += 1
    parts[kept] = term
    return kept + 1


cdef inline void accumulate(double* high, double* low, double term) noexcept nogil:
    cdef double rounded = high[0] + term
    cdef double taken = rounded - high[0]
    low[0] += (high[0] - (rounded - taken)) + (term - taken)
    high[0] = rounded
