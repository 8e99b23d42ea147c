"""Least-squares factors (lstsq.pxd) of stretches of a chain."""

from swreg._core.linalg.lstsq cimport factor_add, factor_size

import numpy as np


def factorise_stretches(
    const double[:, ::1] X, const double[::1] y, const double[::1] weights,
    const Py_ssize_t[::1] edges,
):
    """For the rows between each edge and the next: their least sum of squares, and d rows (x, y)
    of weight 1 that cost, under any model, what those rows cost above that."""
    cdef int d = <int>X.shape[1]
    cdef Py_ssize_t s, i, count = edges.shape[0] - 1
    floors, rows = np.zeros(count), np.zeros((count, d, d + 1))
    cdef double[::1] floor = floors, work = np.empty(d + 1)
    cdef double[:, ::1] factor = rows.reshape(count, factor_size(d))
    with nogil:
        for s in range(count):
            for i in range(edges[s], edges[s + 1]):
                floor[s] += factor_add(&factor[s, 0], d, &X[i, 0], y[i], weights[i], &work[0])
    diagonal = np.arange(d)
    pivots = rows[:, diagonal, diagonal]
    rows[:, diagonal, diagonal] = 1
    return floors, rows * np.sqrt(pivots)[:, :, None]
