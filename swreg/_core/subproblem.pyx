"""The regression of one mode on a subset of the rows, with a lower bound on its cost."""

import numpy as np

from libc.math cimport fabs, fmax
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from swreg._core.lstsq cimport factor_add, factor_size, factor_solve


cdef class Subproblem:
    """Solves subsets of the rows of `X`, `y` and `weights` under one loss.

    For a loss of kind FOREIGN, `foreign(X, y, weights, start)` returns `(coef, lower)`.
    """

    def __init__(self, X, y, weights, int kind, double parameter, foreign=None):
        self.X = np.ascontiguousarray(X, dtype=np.float64)
        self.y = np.ascontiguousarray(y, dtype=np.float64)
        self.weights = np.ascontiguousarray(weights, dtype=np.float64)
        if not self.X.shape[0] == self.y.shape[0] == self.weights.shape[0]:
            raise ValueError("X, y and weights must have the same number of rows")
        self.d = <int>self.X.shape[1]
        self.kind = kind
        self.parameter = parameter
        self.foreign = foreign
        self.design.factor = <double*>malloc((self.d + 1) * (self.d + 1) * sizeof(double))
        if self.design.factor == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.design.factor)

    def fit(self, rows, start=None):
        """A minimiser for these rows, and a lower bound on their total weighted loss."""
        indices = np.asarray(rows)
        if indices.size and not 0 <= indices.min() <= indices.max() < self.X.shape[0]:
            raise IndexError("rows must be indices into X")
        coef = np.zeros(self.d) if start is None else np.array(start, dtype=np.float64)
        if coef.shape != (self.d,):
            raise ValueError(f"start must have shape ({self.d},), not {coef.shape}")
        cdef const int[::1] chosen = np.ascontiguousarray(indices, dtype=np.intc)
        cdef double[::1] out = coef
        cdef double lower = 0
        with nogil:
            self.solve(&chosen[0], chosen.shape[0], &out[0], &lower)
        return coef, lower

    cdef int solve(
        self, const int* rows, Py_ssize_t count, double* coef, double* lower
    ) except -1 nogil:
        cdef int d = self.d, c
        cdef Py_ssize_t i
        cdef double r, weight, total = 0
        cdef double* factor = self.design.factor
        lower[0] = 0
        if count == 0:
            return 0
        if self.kind == FOREIGN:
            with gil:
                return self.call_foreign(rows, count, coef, lower)
        for _ in range(1 if self.kind == SQUARED else 50):
            memset(factor, 0, factor_size(d) * sizeof(double))
            for i in range(count):
                r = self.y[rows[i]]
                for c in range(d):
                    r -= self.X[rows[i], c] * coef[c]
                weight = self.weights[rows[i]]
                if self.kind == CAUCHY:
                    weight /= self.parameter * self.parameter + r * r
                elif self.kind != SQUARED:
                    weight /= fmax(fabs(r), fmax(self.parameter, 1e-12))
                total += factor_add(
                    factor, d, &self.X[rows[i], 0], self.y[rows[i]], weight,
                    factor + factor_size(d),
                )
            factor_solve(factor, d, coef)
        if self.kind == SQUARED:
            lower[0] = total * (1 - 1e-12)
        return 0

    cdef int call_foreign(
        self, const int* rows, Py_ssize_t count, double* coef, double* lower
    ) except -1:
        cdef int d = self.d, c
        cdef Py_ssize_t i
        X, y, weights, start = np.empty((count, d)), np.empty(count), np.empty(count), np.empty(d)
        cdef double[:, ::1] X_out = X
        cdef double[::1] y_out = y, weights_out = weights, start_out = start
        for i in range(count):
            for c in range(d):
                X_out[i, c] = self.X[rows[i], c]
            y_out[i] = self.y[rows[i]]
            weights_out[i] = self.weights[rows[i]]
        for c in range(d):
            start_out[c] = coef[c]
        found, lower[0] = self.foreign(X, y, weights, start)
        for c in range(d):
            coef[c] = found[c]
        return 0
