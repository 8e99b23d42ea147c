"""Incremental least squares. The inline routines that the searches use are in lstsq.pxd."""

import numpy as np


def least_squares(const double[:, ::1] X, const double[::1] y, const double[::1] weights):
    """Add the rows one by one; return a minimiser and the least weighted sum of squares."""
    cdef int d = <int>X.shape[1]
    cdef double[::1] factor = np.zeros(factor_size(d)), work = np.empty(d + 1)
    coef = np.empty(d)
    cdef double[::1] out = coef
    cdef double total = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(X.shape[0]):
            total += factor_add(&factor[0], d, &X[i, 0], y[i], weights[i], &work[0])
        factor_solve(&factor[0], d, &out[0])
    return coef, total


def running_bounds(const double[:, ::1] Z, const double[::1] weights):
    """Add rows (x, y), or take out those of negative weight; bound the least squares after each."""
    cdef int d = <int>Z.shape[1] - 1
    cdef double[::1] moments = np.zeros(moments_size(d)), work = np.empty((d + 1) * (d + 1))
    bounds = np.empty(Z.shape[0])
    cdef double[::1] out = bounds
    cdef Py_ssize_t i
    with nogil:
        for i in range(Z.shape[0]):
            moments_update(&moments[0], d, &Z[i, 0], weights[i])
            out[i] = moments_bound(&moments[0], d, &work[0])
    return bounds
