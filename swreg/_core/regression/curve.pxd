# A loss as the kernels evaluate it. `swreg._problem.curve` builds the description in Python.

from libc.math cimport INFINITY, fabs, log1p
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from swreg._core.regression.subproblem cimport ABSOLUTE, CAUCHY, FOREIGN, HUBER, SQUARED


cdef struct Curve:
    int kind
    double parameter
    bint convex
    # For a foreign loss. Row k > 0 starts at the double whose leading bits are `first + k`, and
    # holds the loss there, then a line (offset, slope) that lies below a convex loss everywhere.
    const double* table
    int64_t first, rows
    int shift


cdef inline Curve read_curve(description) except *:
    """The table stays the description's, which the caller must keep."""
    cdef const double[:, ::1] table = description.table
    cdef Curve curve
    curve.kind = description.kind
    curve.parameter = description.parameter
    curve.convex = description.convex
    curve.table = &table[0, 0]
    curve.first = description.first
    curve.rows = table.shape[0]
    curve.shift = description.shift
    return curve


cdef inline const double* table_row(const Curve* curve, double size) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &size, sizeof(double))
    return curve.table + 3 * max(0, min(curve.rows - 1, (bits >> curve.shift) - curve.first))


cdef inline double loss_below(const Curve* curve, double residual) noexcept nogil:
    """The loss; for a foreign one, a value just below it."""
    cdef double size = fabs(residual), inner
    cdef const double* row
    if curve.kind == SQUARED:
        return size * size
    if curve.kind == ABSOLUTE:
        return size
    if curve.kind == HUBER:
        inner = min(size, curve.parameter)
        return inner * (size - inner / 2)
    if curve.kind == CAUCHY:
        inner = size / curve.parameter
        return log1p(inner * inner)
    row = table_row(curve, size)
    return row[1] + row[2] * size if curve.convex else row[0]


cdef inline double loss_above(const Curve* curve, double size) noexcept nogil:
    """The loss at size >= 0; for a foreign one, its value at the start of the next row."""
    if curve.kind != FOREIGN:
        return loss_below(curve, size)
    cdef const double* row = table_row(curve, size) + 3
    return row[0] if row < curve.table + 3 * curve.rows else INFINITY


cdef inline double loss_slope(const Curve* curve, double size) noexcept nogil:
    """The derivative of `loss_below` at size >= 0; only a guide if that is a staircase."""
    if curve.kind == SQUARED:
        return 2 * size
    if curve.kind == ABSOLUTE:
        return 1
    if curve.kind == HUBER:
        return min(size, curve.parameter)
    if curve.kind == CAUCHY:
        return 2 * size / (curve.parameter * curve.parameter + size * size)
    return table_row(curve, size)[2]
