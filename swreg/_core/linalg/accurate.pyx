"""Residuals in twice the working precision (Ogita, Rump and Oishi's Dot2, 2005)."""

from libc.math cimport fma

import numpy as np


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
    cdef double high, low, term
    with nogil:
        for i in range(X.shape[0]):
            for j in range(coef.shape[0]):
                high, low = y[i], 0
                accumulate(&high, &low, -intercept[j])
                for k in range(X.shape[1]):
                    term = X[i, k] * coef[j, k]
                    low -= fma(X[i, k], coef[j, k], -term)
                    accumulate(&high, &low, -term)
                out[i, j] = high + low
    return result


cdef inline void accumulate(double* high, double* low, double term) noexcept nogil:
    cdef double rounded = high[0] + term
    cdef double taken = rounded - high[0]
    low[0] += (high[0] - (rounded - taken)) + (term - taken)
    high[0] = rounded
