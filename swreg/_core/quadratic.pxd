# Lower bounds on a convex quadratic over a box about the origin. They hold wherever the iteration
# has got to, so nothing depends on its convergence.

from libc.math cimport fabs, sqrt

from swreg._core.dense cimport dot, factorise, invert_factored, trace


cdef struct Quadratic:
    # value + gradient . e + e' matrix e, for low <= e <= high
    int size
    double value
    double* gradient
    double* matrix
    double* low
    double* high
    double* step  # the present guess at the minimiser
    double* slope  # the gradient there
    double height  # the value there
    double bound
    # Where `curved`, the function is at least base + (e - focus)' matrix (e - focus) on the box.
    bint curved
    double base
    double* focus
    double* inverse
    double* factor


cdef inline Py_ssize_t quadratic_doubles(int size) noexcept nogil:
    return 6 * size + 3 * size * size


cdef inline double* lay_out(Quadratic* q, int size, double* memory) noexcept nogil:
    """Returns the memory that is left."""
    q.size = size
    q.gradient, q.matrix = memory, memory + size
    memory += size + size * size
    q.low, q.high, q.step = memory, memory + size, memory + 2 * size
    q.slope, q.focus = memory + 3 * size, memory + 4 * size
    q.inverse, q.factor = memory + 5 * size, memory + 5 * size + size * size
    return q.factor + size * size


cdef inline void symmetrise(double* matrix, int size) noexcept nogil:
    cdef int r, c
    for r in range(size):
        for c in range(r):
            matrix[c * size + r] = matrix[r * size + c]


cdef inline void restart(Quadratic* q) noexcept nogil:
    cdef int k
    for k in range(q.size):
        q.step[k], q.slope[k] = 0, q.gradient[k]
    q.curved = False


cdef inline void sweep(Quadratic* q) noexcept nogil:
    """One round of coordinate descent. A convex function lies above its tangent plane at the
    step, and the plane is least at a corner: that is the bound."""
    cdef int k, c, size = q.size
    cdef double move, there, drop = 0, rise = 0
    cdef const double* row
    for k in range(size):
        row = q.matrix + k * size
        there = q.step[k] - q.slope[k] * (0.5 / max(row[k], 1e-200))
        there = min(max(there, q.low[k]), q.high[k])
        move, q.step[k] = 2 * (there - q.step[k]), there
        for c in range(size):
            q.slope[c] += move * row[c]
    for k in range(size):
        rise += q.step[k] * (q.gradient[k] + q.slope[k])
        drop += min(q.slope[k] * (q.low[k] - q.step[k]), q.slope[k] * (q.high[k] - q.step[k]))
    q.height = q.value + rise / 2
    q.bound = q.height + drop


cdef inline bint presses(const Quadratic* q, int k) noexcept nogil:
    """Whether the step is at an end of coordinate k, from which the function only rises."""
    return q.step[k] == (q.low[k] if q.slope[k] > 0 else q.high[k])


cdef inline void sharpen(Quadratic* q) noexcept nogil:
    """Complete the square, leaving out the slopes that press: they add nothing negative.
    Only a well-conditioned matrix is inverted, and 1e-6 covers what the inverse is off by."""
    cdef int k, size = q.size
    cdef double* free = q.factor
    cdef double fall = 0, move
    if factorise(q.matrix, size, 1e-6 * trace(q.matrix, size) + 1e-200, q.factor) < size:
        return
    invert_factored(q.factor, size, q.inverse)
    if trace(q.inverse, size) * trace(q.matrix, size) > 1e7:
        return
    for k in range(size):
        free[k] = 0 if presses(q, k) else q.slope[k]
    for k in range(size):
        move = dot(q.inverse + k * size, free, size) / 2
        q.focus[k] = q.step[k] - move
        fall += move * free[k] / 2
    q.curved, q.base = True, q.height - fall * (1 + 1e-6)
    q.bound = max(q.bound, q.base)


cdef inline void narrow(
    const Quadratic* q, int k, double ceiling, double* low, double* high
) noexcept nogil:
    """The range of coordinate k outside which the function is at least `ceiling`."""
    cdef double room = ceiling - q.height, span, lean, offset, pull = fabs(q.slope[k])
    cdef int c
    low[0], high[0] = q.low[k], q.high[k]
    if not q.curved:
        # The tangent plane rises by `pull` per unit away from its lowest corner.
        room = (ceiling - q.bound) * (1 + 1e-6)
        span = room / pull if room < pull * (high[0] - low[0]) else high[0] - low[0]
    else:
        # With t the distance from a pressed end: pull t + (t - offset)^2 / inverse[k, k] <= room.
        c = k * (q.size + 1)
        room = (ceiling - q.base) * q.inverse[c] * (1 + 1e-6)
        span = sqrt(room) + 1e-6 * fabs(q.focus[k] - q.step[k])
        low[0], high[0] = max(low[0], q.focus[k] - span), min(high[0], q.focus[k] + span)
        if not presses(q, k):
            return
        offset = q.focus[k] - q.step[k] if q.slope[k] > 0 else q.step[k] - q.focus[k]
        lean = pull * q.inverse[c] * (1 - 1e-6) / 2
        span = offset - lean + sqrt(max(0, lean * (lean - 2 * offset) + room))
        span = max(span, 0) + 1e-7 * (lean + fabs(offset))
    if q.slope[k] > 0:
        high[0] = min(high[0], q.low[k] + span)
    else:
        low[0] = max(low[0], q.high[k] - span)
