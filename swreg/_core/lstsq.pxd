# Incremental weighted least squares by square-root-free Givens rotations (Gentleman, 1973).
#
# A factor for d unknowns is `factor_size(d)` doubles, all zero when it is empty, so that saving
# and restoring one is a memcpy. Row k starts at k * (d + 1). Its entry k is the squared pivot,
# and its entries k+1..d are a row of the unit triangular factor, the right-hand side last.
# A pivot of zero means that the rows so far leave that unknown free.

cdef extern from *:
    """
    /* A row that leaves the span of the earlier ones by under 1e-13 of its length lies in it:
       exact dependence shows as a few hundred units of round-off at most. This is the square. */
    #define SWREG_DEPENDENT 1e-26
    """
    const double DEPENDENT "SWREG_DEPENDENT"


cdef inline Py_ssize_t factor_size(int d) noexcept nogil:
    return <Py_ssize_t>d * (d + 1)


cdef inline double factor_add(
    double* factor, int d, const double* x, double y, double weight, double* work
) noexcept nogil:
    """Add a row and return the rise in the least sum of squares. `work` holds d + 1 doubles."""
    cdef int k, c
    cdef double lead, pivot, inverse, keep, take, entry, negligible = 0
    cdef double* row
    for k in range(d):
        work[k] = x[k]
        negligible += x[k] * x[k]
    work[d] = y
    negligible *= weight * DEPENDENT
    for k in range(d):
        row = factor + k * (d + 1)
        lead = work[k]
        pivot = row[k] + weight * lead * lead
        if row[k] == 0:
            if pivot <= negligible:
                continue
            row[k] = pivot
            inverse = 1 / lead
            for c in range(k + 1, d + 1):
                row[c] = work[c] * inverse
            return 0
        inverse = 1 / pivot
        keep = row[k] * inverse
        take = weight * lead * inverse
        weight *= keep
        row[k] = pivot
        for c in range(k + 1, d + 1):
            entry = work[c]
            work[c] = entry - lead * row[c]
            row[c] = keep * row[c] + take * entry
    return weight * work[d] * work[d]


cdef inline void factor_solve(const double* factor, int d, double* coef) noexcept nogil:
    """A minimiser of the rows added so far; free unknowns are set to zero."""
    cdef int k, c
    cdef const double* row
    for k in range(d - 1, -1, -1):
        row = factor + k * (d + 1)
        coef[k] = row[d]
        for c in range(k + 1, d):
            coef[k] -= row[c] * coef[c]
