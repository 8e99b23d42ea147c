# Whether a partial labeling can be improved, whichever models it ends up with.
#
# The places labelled so far cost their least squares plus |u|^2, where u is the models' step from
# their present fits in whitened coordinates. A labeling that is to beat the ceiling has |u|^2 under
# some `room`. If relabelling one stretch gains for every such step, the labeling is not optimal.

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memset

from swreg._core.linalg.dense cimport dot
from swreg._core.linalg.lstsq cimport factor_solve
from swreg._core.ordered.trellis cimport Trellis, cheapest_path


cdef struct Prefix:
    # A partial labeling, and scratch memory for the test.
    int n, d
    const double* columns  # d regressors and y, times the roots of the weights
    Py_ssize_t stride
    const double* prices
    const uint8_t* labels
    const double** fits  # per mode, a factor (lstsq.pxd) of its places
    Trellis trellis
    double* costs  # per place and mode
    uint8_t* better  # the best labels for the present fits
    double* model
    double* pull  # per mode: half the gradient of a relabelling's change, in u
    double* bend  # per mode: the curvature that it adds
    double* whitened


cdef inline Py_ssize_t prefix_doubles(Py_ssize_t places, int n, int d) noexcept nogil:
    return n * (places + 4 + 2 * d + d * d) + d + places // 8 + 1


cdef inline void lay_out_prefix(Prefix* p, Py_ssize_t places, double* memory) noexcept nogil:
    p.costs, p.model = memory, memory + p.n * (places + 4)
    p.pull = p.model + p.n * p.d
    p.bend = p.pull + p.n * p.d
    p.whitened = p.bend + p.n * p.d * p.d
    p.better = <uint8_t*>(p.whitened + p.d)


cdef inline bint is_dominated(
    Prefix* p, Py_ssize_t first, Py_ssize_t end, bint opens, double room, double round_off
) noexcept nogil:
    """Look for such a stretch from `first` to `end`. The last `dwell` places must share a mode.
    `opens` says that the labeling has no places before `first`.

    Two labelings can be spliced wherever they have agreed for `dwell` places. So that many are held
    at each end, and a stretch goes on until that many agree.
    """
    cdef Py_ssize_t t, last, stop, dwell = p.trellis.dwell
    if not price_places(p, first, end):
        return False
    hold(p, end - dwell, end)
    if not opens:
        hold(p, first, min(end, first + dwell))
    cheapest_path(
        &p.trellis, p.costs + first * p.n, p.prices + first, end - first, p.better + first
    )
    t = first
    while t < end:
        if p.better[t] == p.labels[t]:
            t += 1
            continue
        last, stop = t, t + 1
        while stop <= last + dwell and stop < end:
            last = stop if p.better[stop] != p.labels[stop] else last
            stop += 1
        if stop <= last + dwell:
            return False  # only after an overflow can the held places differ
        if always_gains(p, t, last + 1, t > first, room, round_off):
            return True
        t = stop
    return False


cdef inline bint price_places(Prefix* p, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    """Each place's cost at the present fits; a mode that they leave free may take no new place.
    Returns False if a fit is so ill-conditioned that round-off would decide the test."""
    cdef int j, k, rank, n = p.n, d = p.d
    cdef Py_ssize_t t
    cdef double pivot, least, most
    for j in range(n):
        rank, least, most = 0, INFINITY, 0
        for k in range(d):
            pivot = p.fits[j][k * (d + 2)]
            if pivot > 0:
                rank, least, most = rank + 1, min(least, pivot), max(most, pivot)
        if least < 1e-10 * most:
            return False
        factor_solve(p.fits[j], d, p.model + j * d)
        if rank == d:
            square_residuals(p, j, first, end)
            continue
        for t in range(first, end):
            p.costs[t * n + j] = residual(p, t, j) ** 2 if p.labels[t] == j else INFINITY
    return True


cdef inline void square_residuals(
    Prefix* p, int j, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Four places at a time, which the compiler turns into vectors. The columns are padded."""
    cdef Py_ssize_t t = first, stride = p.stride
    cdef int k, lane, n = p.n, d = p.d
    cdef const double* column
    cdef const double* coef = p.model + j * d
    cdef double* costs = p.costs + j
    cdef double r[4]
    while t < end:
        for lane in range(4):
            r[lane] = p.columns[d * stride + t + lane]
        for k in range(d):
            column = p.columns + k * stride + t
            for lane in range(4):
                r[lane] -= column[lane] * coef[k]
        for lane in range(4):
            costs[(t + lane) * n] = r[lane] * r[lane]
        t += 4


cdef inline double residual(const Prefix* p, Py_ssize_t t, int j) noexcept nogil:
    cdef int k
    cdef double r = p.columns[p.d * p.stride + t]
    for k in range(p.d):
        r -= p.columns[k * p.stride + t] * p.model[j * p.d + k]
    return r


cdef inline void hold(Prefix* p, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t t
    cdef int j
    for t in range(first, end):
        for j in range(p.n):
            if j != p.labels[t]:
                p.costs[t * p.n + j] = INFINITY


cdef inline bint always_gains(
    Prefix* p, Py_ssize_t first, Py_ssize_t end, bint joined, double room, double round_off
) noexcept nogil:
    """With g half the gradient of the change and H the curvature of the places that modes take on,
    the change is at most its value at the fits, plus 2 |g| sqrt(room) + |H| room. The places that
    modes give up only bend it down."""
    cdef int j, n = p.n, d = p.d
    cdef Py_ssize_t t
    cdef double before = 0, after = 0, bend = 0
    memset(p.pull, 0, n * (d + d * d) * sizeof(double))
    for t in range(first if joined else first + 1, end + 1):
        before += p.prices[t] if p.labels[t] != p.labels[t - 1] else 0
        after += p.prices[t] if p.better[t] != p.better[t - 1] else 0
    for t in range(first, end):
        if p.better[t] != p.labels[t]:
            before += p.costs[t * n + p.labels[t]]
            after += p.costs[t * n + p.better[t]]
            add_place(p, t, p.labels[t], False)
            add_place(p, t, p.better[t], True)
    for j in range(n):
        bend = max(bend, dot(p.bend + j * d * d, p.bend + j * d * d, d * d))
    after += 2 * sqrt(dot(p.pull, p.pull, n * d) * room) + sqrt(bend) * room
    return after * (1 + 1e-4) + round_off < before  # 1e-4 covers the whitening's own round-off


cdef inline void add_place(Prefix* p, Py_ssize_t t, int j, bint joins) noexcept nogil:
    cdef int k, c, d = p.d
    cdef const double* row
    cdef double* u = p.whitened
    cdef double r = residual(p, t, j) if joins else -residual(p, t, j)
    for k in range(d):
        u[k] = p.columns[k * p.stride + t]
    for k in range(d):
        row = p.fits[j] + k * (d + 1)
        for c in range(k + 1, d):
            u[c] -= u[k] * row[c]
        u[k] = u[k] / sqrt(row[k]) if row[k] > 0 else 0  # a mode's own places lie in its span
        p.pull[j * d + k] += r * u[k]
    for k in range(d if joins else 0):
        for c in range(d):
            p.bend[(j * d + k) * d + c] += u[k] * u[c]
