# `chords` and `tangents` of loops.h for the losses that have no vector form: Cauchy's and tables.

from libc.math cimport fabs, sqrt

from swreg._core.regression.curve cimport Curve, loss_below, loss_slope
from swreg._core.regression.subproblem cimport CAUCHY
from swreg._core.vector.dispatch cimport UNBOUNDED, Facts, Points, Sums


cdef inline void chords(const Points* p, const Curve* curve, Facts* f, Sums* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double weight, low, trust, size
    for i in range(p.count):
        weight = p.z[(p.d + 1) * p.stride + i]
        low, size = loss_below(curve, f.low[i]), fabs(f.residual[i])
        trust = f.high[i] < min(f.rival_low[i], UNBOUNDED)
        if trust == 0:
            sums.open += weight > 0
            size = min(size, fabs(f.rival_residual[i]))
            if f.high[i] < UNBOUNDED:
                trust = max(loss_below(curve, f.high[i]) - low, 1e-300)
                trust = min(max((loss_below(curve, f.rival_low[i]) - low) / trust, 0), 1 - 1e-15)
        f.trust[i] = trust
        sums.least += weight * low
        sums.fixed += weight * (1 - trust) * low
        size = loss_below(curve, size)
        sums.centre += weight * size
        f.gap[i] = weight * (1 - trust) * (size - low)


cdef inline double tangents(
    const Points* p, const double* steps, const Curve* curve, Facts* f
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int k, d = p.d
    cdef double weight, there, size, loss, slope, value, bend, floor, span, moved = 0
    for i in range(p.count):
        weight, there = p.z[(d + 1) * p.stride + i] * f.trust[i], f.residual[i]
        f.value[i] = f.slope[i] = f.curvature[i] = f.guide[i] = 0
        if weight == 0:
            continue
        for k in range(d if steps != NULL else 0):
            there -= steps[<int>f.mode[i] * d + k] * p.z[k * p.stride + i]
        size = fabs(there)
        value = loss = loss_below(curve, size)
        slope, bend = loss_slope(curve, size), 0
        moved += weight * value
        f.guide[i] = weight * slope / (2 * max(size, 1e-150))
        if curve.kind == CAUCHY:
            # Taylor's formula, with the least second derivative that the residual can meet.
            bend, span = cauchy_bend(f.low[i], f.high[i], curve.parameter), f.high[i] - size
            value += min(bend, 0) * span * span
        if not curve.convex:
            # The loss increases with the size, so it is at least its value at the low end.
            floor = loss_below(curve, f.low[i])
            if curve.kind != CAUCHY or value < floor:
                value, slope, bend = floor, 0, 0
            f.gap[i] += weight * (loss - value)
        slope = slope if there > 0 else -slope
        f.value[i] = weight * (value + slope * (f.residual[i] - there))
        f.slope[i], f.curvature[i] = weight * slope, weight * max(bend, 0)
    return moved


cdef inline double cauchy_bend(double low, double high, double scale) noexcept nogil:
    """Half the least second derivative of Cauchy's loss for sizes from `low` to `high`. It falls
    until sqrt(3) scales, and rises from there."""
    cdef double t = min(min(max(sqrt(3) * scale, low), high) / scale, 1e50)
    return (1 - t * t) / ((1 + t * t) * (1 + t * t) * scale * scale)
