# `chords` and `tangents` of loops.h for the losses that have no vector form: Cauchy's and tables.

from libc.math cimport fabs, sqrt

from swreg._core.regression.curve cimport Curve, loss_below, loss_slope
from swreg._core.regression.subproblem cimport CAUCHY
from swreg._core.vector.dispatch cimport UNBOUNDED, Chords, Points, Ranges, Sums, Terms


cdef inline Sums scalar_chords(
    const Points* p, const Curve* curve, const Ranges* r, const Chords* chords
) noexcept nogil:
    cdef Sums sums = Sums(0, 0, 0, 0)
    cdef Py_ssize_t i
    cdef double weight, low, slope, size, rise
    for i in range(p.count):
        weight = p.z[(p.d + 1) * p.stride + i]
        low, size = loss_below(curve, r.low[i]), fabs(r.residual[i])
        slope = r.high[i] < min(r.rival_low[i], UNBOUNDED)
        if slope == 0:
            sums.open += weight > 0
            size = min(size, fabs(r.rival_residual[i]))
            if r.high[i] < UNBOUNDED:
                rise = max(loss_below(curve, r.high[i]) - low, 1e-300)
                slope = min(max((loss_below(curve, r.rival_low[i]) - low) / rise, 0), 1 - 1e-15)
        chords.slope[i] = slope
        sums.least += weight * low
        sums.fixed += weight * (1 - slope) * low
        size = loss_below(curve, size)
        sums.centre += weight * size
        chords.gap[i] = weight * (1 - slope) * (size - low)
    return sums


cdef inline double scalar_tangents(
    const Points* p, const double* steps, const Curve* curve, const Ranges* r,
    const double* shares, const Terms* terms, double* gap,
) noexcept nogil:
    """A loss that is not convex has terms that do not touch it. What they miss is added to `gap`,
    unless that is NULL."""
    cdef Py_ssize_t i
    cdef int k, d = p.d
    cdef double weight, there, size, loss, slope, value, bend, floor, span, moved = 0
    for i in range(p.count):
        weight, there = p.z[(d + 1) * p.stride + i] * shares[i], r.residual[i]
        terms.value[i] = terms.slope[i] = terms.curvature[i] = terms.smoothed[i] = 0
        if weight == 0:
            continue
        for k in range(d if steps != NULL else 0):
            there -= steps[<int>r.mode[i] * d + k] * p.z[k * p.stride + i]
        size = fabs(there)
        value = loss = loss_below(curve, size)
        slope, bend = loss_slope(curve, size), 0
        moved += weight * value
        terms.smoothed[i] = weight * slope / (2 * max(size, 1e-150))
        if curve.kind == CAUCHY:
            # Taylor's formula, with the least second derivative that the residual can meet.
            bend, span = cauchy_bend(r.low[i], r.high[i], curve.parameter), r.high[i] - size
            value += min(bend, 0) * span * span
        if not curve.convex:
            # The loss increases with the size, so it is at least its value at the low end.
            floor = loss_below(curve, r.low[i])
            if curve.kind != CAUCHY or value < floor:
                value, slope, bend = floor, 0, 0
            if gap != NULL:
                gap[i] += weight * (loss - value)
        slope = slope if there > 0 else -slope
        terms.value[i] = weight * (value + slope * (r.residual[i] - there))
        terms.slope[i], terms.curvature[i] = weight * slope, weight * max(bend, 0)
    return moved


cdef inline double cauchy_bend(double low, double high, double scale) noexcept nogil:
    """Half the least second derivative of Cauchy's loss for sizes from `low` to `high`. It falls
    until sqrt(3) scales, and rises from there."""
    cdef double t = min(min(max(sqrt(3) * scale, low), high) / scale, 1e50)
    return (1 - t * t) / ((1 + t * t) * (1 + t * t) * scale * scale)
