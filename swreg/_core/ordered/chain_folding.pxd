# A new level for a chain: labels that are not possible get barriers, and places whose cost is one
# quadratic throughout the cells are folded.

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy, memset

from swreg._core.linalg.quadratic cimport symmetrise
from swreg._core.ordered.chain_domain cimport (
    BARRIERS, LENGTH, PLACE, PRICE, WEIGHT, ChainDomain, column, has_bounds,
)
from swreg._core.ordered.excursions cimport Excursions
from swreg._core.regression.subproblem cimport ABSOLUTE, HUBER, SQUARED
from swreg._core.spatial.cells cimport cell_size
from swreg._core.spatial.levels cimport Folded, Level, recentre
from swreg._core.vector.dispatch cimport BATCH, Points


cdef inline bint folds(const ChainDomain* domain, const Excursions* e, Py_ssize_t t) noexcept nogil:
    cdef int j, choices = 0, own = e.reference[t], kind = domain.curve.kind
    for j in range(e.n):
        choices += e.possible[t * e.n + j]
    if choices > 1:
        return False
    if column(&domain.level.points, WEIGHT)[t] == 0:
        return True
    if not has_bounds(domain, own):
        return False
    if kind == HUBER and domain.spans[own].high[t] < domain.curve.parameter:
        return True
    # The absolute loss has the parameter 0.
    return kind == SQUARED or (
        kind in (ABSOLUTE, HUBER) and domain.spans[own].low[t] > domain.curve.parameter
    )


cdef inline Py_ssize_t count_kept(const ChainDomain* domain, const Excursions* e) noexcept nogil:
    """The places that `fold` would leave."""
    cdef Py_ssize_t t, blanks = 0, kept = 0
    for t in range(e.count):
        blanks = next_blanks(domain, e, t, blanks)
        kept += blanks <= e.dwell
    return kept


cdef inline Py_ssize_t next_blanks(
    const ChainDomain* domain, const Excursions* e, Py_ssize_t t, Py_ssize_t blanks
) noexcept nogil:
    """How many places in a row, up to t, fold into one mode. The first `dwell` of them stay as
    blanks: they carry the mode, and settle it as the whole stretch does."""
    if not folds(domain, e, t):
        return 0
    return blanks + 1 if blanks and e.reference[t] == e.reference[t - 1] else 1


cdef inline void fold(const ChainDomain* domain, const Excursions* e, Level* into) noexcept nogil:
    """Make `into`, which has room for `count_kept` places, a level for the domain's cells."""
    cdef const Points* old = &domain.level.points
    cdef Points* new = &into.points
    cdef int j, k, n = domain.n, d = domain.d
    cdef Py_ssize_t t, blanks = 0, kept = 0
    memcpy(into.cells, domain.cells, n * cell_size(d) * sizeof(double))
    for j in range(n):
        recentre(domain.folded + j, domain.charts[j].centre, d, into.folded + j)
    for t in range(e.count):
        blanks = next_blanks(domain, e, t, blanks)
        if blanks and column(old, WEIGHT)[t] > 0:
            fold_place(domain, t, e.reference[t], into.folded + e.reference[t])
        if blanks > e.dwell:
            continue
        for k in range(d + <int>PRICE):
            new.z[k * new.stride + kept] = 0 if blanks else old.z[k * old.stride + t]
        column(new, PRICE)[kept], column(new, PLACE)[kept] = e.prices[t], column(old, PLACE)[t]
        for j in range(n):
            column(new, BARRIERS + j)[kept] = 0 if e.possible[t * n + j] else INFINITY
        kept += 1
    new.count = kept
    for k in range(d + <int>BARRIERS + n):
        memset(new.z + k * new.stride + kept, 0, (BATCH - 1 - (kept - 1) % BATCH) * sizeof(double))
    for j in range(n):
        symmetrise(into.folded[j].matrix, d)
        if into.folded[j].error > domain.folded[j].error:
            into.folded[j].extent = max(into.folded[j].extent, domain.charts[j].extent)


cdef inline void fold_place(
    const ChainDomain* domain, Py_ssize_t t, int j, Folded* folded
) noexcept nogil:
    """Add to the lower triangle only."""
    cdef const Points* points = &domain.level.points
    cdef int k, c, d = domain.d
    cdef double weight = column(points, WEIGHT)[t], r = domain.spans[j].residual[t]
    cdef double delta = domain.curve.parameter, value, slope, bend = 0, x
    if domain.curve.kind == ABSOLUTE:
        value, slope = weight * fabs(r), copysign(weight, r)
    elif domain.curve.kind == HUBER and fabs(r) > delta:
        value, slope = weight * delta * (fabs(r) - delta / 2), copysign(weight * delta, r)
    else:
        bend = weight if domain.curve.kind == SQUARED else weight / 2
        value, slope = bend * r * r, 2 * bend * r
    folded.value += value
    for k in range(d):
        x = points.z[k * points.stride + t]
        folded.gradient[k] -= slope * x
        for c in range(k + 1):
            folded.matrix[k * d + c] += bend * x * points.z[c * points.stride + t]
    x = column(points, LENGTH)[t]
    folded.error += domain.round_off * (
        value + fabs(slope) * x * domain.moves[j] + bend * (x * domain.charts[j].extent) ** 2
    )
