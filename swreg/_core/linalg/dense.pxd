# Small symmetric matrices, stored in full by rows; only the lower triangle is read.

cdef inline int factorise(const double* A, int d, double floor, double* L) noexcept nogil:
    """A = L D L'. The diagonal of `L` gets 1 / D, or 0 where a pivot is at most `floor`, which
    leaves that unknown out. Returns the number of pivots kept."""
    cdef int k, r, c, rank = 0
    cdef double entry, scaled
    for r in range(d):
        for c in range(r):
            entry = A[r * d + c]
            for k in range(c):
                entry -= L[r * d + k] * L[c * d + k]
            L[r * d + c] = entry
        entry = A[r * d + r]
        for c in range(r):
            scaled = L[r * d + c] * L[c * d + c]
            entry -= scaled * L[r * d + c]
            L[r * d + c] = scaled
        if entry > floor:
            L[r * d + r] = 1 / entry
            rank += 1
        else:
            L[r * d + r] = 0
    return rank


cdef inline void solve_factored(const double* L, int d, double* b) noexcept nogil:
    """Replace b by the solution of A x = b."""
    cdef int r, c
    cdef double entry
    for r in range(d):
        entry = b[r]
        for c in range(r):
            entry -= L[r * d + c] * b[c]
        b[r] = entry
    for r in range(d - 1, -1, -1):
        entry = b[r] * L[r * d + r]
        for c in range(r + 1, d):
            entry -= L[c * d + r] * b[c]
        b[r] = entry


cdef inline void invert_factored(const double* L, int d, double* inverse) noexcept nogil:
    """The whole of the inverse, by Takahashi's recurrence."""
    cdef int r, c, k
    cdef double entry
    for r in range(d - 1, -1, -1):
        for c in range(d - 1, r - 1, -1):
            entry = L[r * d + r] if c == r else 0
            for k in range(r + 1, d):
                entry -= L[k * d + r] * inverse[c * d + k]
            inverse[r * d + c] = entry
            inverse[c * d + r] = entry


cdef inline double dot(const double* a, const double* b, int d) noexcept nogil:
    cdef double result = 0
    cdef int k
    for k in range(d):
        result += a[k] * b[k]
    return result


cdef inline double trace(const double* A, int d) noexcept nogil:
    cdef double result = 0
    cdef int k
    for k in range(d):
        result += A[k * (d + 1)]
    return result
