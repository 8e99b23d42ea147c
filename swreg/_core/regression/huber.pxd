# Huber regression by Newton's method with exact line searches (Madsen and Nielsen, 1990).
#
# The cost is piecewise quadratic, so a full step on which no row changes piece ends at the
# minimum. The Hessian is that of the inliers, the rows within `delta`, whose weights are in `v`.
# With an infinite `delta` this is least squares.

from libc.math cimport INFINITY, copysign, fabs, sqrt

from swreg._core.regression.design cimport (
    SUM_ERROR,
    Design,
    dot,
    dot_of_sizes,
    factor_carefully,
    factor_quickly,
    find_change,
    find_gradient,
    find_gradient_and_mass,
    halted,
    larger,
    move,
    newton_step,
    null_direction,
    smaller,
    uniform,
)


cdef inline double clip(double value, double delta) noexcept nogil:
    return smaller(larger(value, -delta), delta)


cdef inline int piece(double value, double delta) noexcept nogil:
    return <int>(value > delta) - <int>(value < -delta)


cdef inline double huber_cost(Design* p, double delta) noexcept nogil:
    cdef Py_ssize_t i
    cdef double slope
    for i in range(p.n):
        slope = clip(p.r[i], delta)
        p.z[i] = slope * (p.r[i] - slope / 2)
    return dot(p.w, p.z, p.n)


cdef inline void take_slopes(Design* p, double delta) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(p.n):
        p.u[i] = p.w[i] * clip(p.r[i], delta)


cdef inline double line_minimum(Design* p, double delta, double guess) noexcept nogil:
    """The length of the best move along z, found by bisecting at the rows' changes of piece."""
    cdef Py_ssize_t i, j, kept, count = p.n
    cdef double low = 0, high = 1e150, trial = guess, descent, r, z
    # Rows that keep their piece from low to high make the cost fall by level - curvature * t.
    cdef double level = 0, curvature = 0
    cdef int side
    for i in range(count):
        p.index[i] = <int>i
    while count > 0:
        if low < trial < high:
            descent = level - curvature * trial
            for j in range(count):
                i = p.index[j]
                descent += p.w[i] * p.z[i] * clip(p.r[i] - trial * p.z[i], delta)
            if descent > 0:
                low = trial
            else:
                high = trial
            kept = 0
            for j in range(count):
                i = p.index[j]
                r, z = p.r[i] - low * p.z[i], p.z[i]
                side = piece(r, delta)
                if side != piece(p.r[i] - high * z, delta):
                    p.index[kept] = <int>i
                    kept += 1
                else:
                    level += p.w[i] * z * (p.r[i] if side == 0 else side * delta)
                    curvature += p.w[i] * z * z * (side == 0)
            count = kept
            if count == 0:
                break
        j = <Py_ssize_t>(uniform(p) * count)
        i = p.index[j]
        r, z = p.r[i], p.z[i]
        trial = (r - delta) / z
        if not low < trial < high:
            trial = (r + delta) / z
        if not low < trial < high:  # it changes piece only at an end of the interval
            side = piece(r - (low + high) / 2 * z, delta)
            level += p.w[i] * z * (r if side == 0 else side * delta)
            curvature += p.w[i] * z * z * (side == 0)
            count -= 1
            p.index[j] = p.index[count]
    return smaller(larger(level / curvature, low), high) if curvature > 0 else low


cdef inline bint gain_inlier(Design* p, double delta, int free_column) noexcept nogil:
    """Descend in a direction that the inliers leave free, up to a new inlier. False if none."""
    cdef Py_ssize_t i, nearest = -1, n = p.n
    cdef int c
    cdef double size, distance, least = INFINITY
    null_direction(p.matrix, p.d, free_column, p.step)
    find_change(p, p.step)
    for i in range(n):
        size = 0
        for c in range(p.d):
            size += fabs(p.X[c * n + i]) * (1 + fabs(p.step[c]))
        if p.v[i] > 0 or fabs(p.z[i]) < 1e-14 * size:
            p.z[i] = 0
    if dot(p.u, p.z, n) < 0:
        for c in range(p.d):
            p.step[c] = -p.step[c]
        for i in range(n):
            p.z[i] = -p.z[i]
    move(p, p.step, line_minimum(p, delta, 0))
    # The lowest stretch may be flat, or narrower than round-off: go on to the nearest row.
    for i in range(n):
        distance = fabs(p.r[i]) - delta
        if p.z[i] != 0 and distance < least * fabs(p.z[i]):
            nearest, least = i, distance / fabs(p.z[i])
    if nearest < 0:
        return False
    if least > 0:
        move(p, p.step, copysign(least, p.r[nearest]) * copysign(1, p.z[nearest]))
    p.r[nearest] = clip(p.r[nearest], delta)
    return True


cdef inline bint solve_huber(Design* p, double delta, Py_ssize_t steps, bint* ended) noexcept nogil:
    """Take at most so many steps. Returns whether the factor is fit for `huber_dual`."""
    cdef Py_ssize_t i, n = p.n
    cdef int free_column
    cdef double inliers, decrement, drift, after, inside
    cdef bint full
    ended[0] = False
    while True:
        if halted(p):
            return False
        for i in range(n):  # a comparison here would compile to a branch, and mispredict
            p.key[i] = 0.5 + copysign(0.5, delta - fabs(p.r[i]))
            p.v[i] = p.w[i] * p.key[i]
        inliers = dot(p.key, p.key, n)
        free_column = -1
        if inliers < p.d or 16 * inliers < n or not factor_quickly(p, p.v):
            free_column = factor_carefully(p, p.v)
        take_slopes(p, delta)
        if steps == 0:
            return free_column < 0
        steps -= 1
        if free_column >= 0:
            if not gain_inlier(p, delta, free_column):
                return False
            continue
        find_gradient(p)
        decrement = newton_step(p)
        find_change(p, p.step)
        drift = 0
        if delta < INFINITY:
            for i in range(n):  # how far each slope departs from the quadratic model
                after, inside = p.r[i] - p.z[i], p.v[i] / p.w[i]
                p.key[i] = clip(after, delta) - inside * after - (1 - inside) * clip(p.r[i], delta)
            drift = sqrt(dot(p.key, p.key, n))
        if drift <= 1e-13 * delta or not decrement > 0:
            move(p, p.step, 1)
            take_slopes(p, delta)
            ended[0] = True
            return True
        # A full step gains decrement / 2 in the model, and the truth is within this sum of it.
        for i in range(n):
            p.key[i] *= p.w[i]
        full = dot_of_sizes(p.key, p.z, n) < decrement / 8
        move(p, p.step, 1 if full else line_minimum(p, delta, 1))


cdef inline double huber_dual(Design* p, double delta, bint precise) noexcept nogil:
    """A lower bound from u and the inliers' factor H, given the true residuals in r.

    If X.T @ u = 0 and |u| <= delta * w, every model costs at least D(u) = sum(u r - u**2 / 2w).
    Taking v * (X @ inv(H) @ g) from u meets the first condition. With e**2 = g @ inv(H) @ g, that
    moves an inlier's u / w by at most e / sqrt(w), and D by at most e * |r - u / w| + e**2 / 2 in
    the norm of v. Shrinking u then meets the second, and D, being concave, shrinks no faster.
    """
    cdef Py_ssize_t i
    cdef int k, c, d = p.d
    cdef double slope, e, squared = 0, steepest = 0, lightest = INFINITY, value
    cdef const double* row
    find_gradient_and_mass(p, precise)
    for k in range(d):
        p.work[k] = SUM_ERROR * p.mass[k]
    for k in range(d):  # the share of g's round-off in e
        row = p.matrix + k * (d + 1)
        squared += p.work[k] * p.work[k] / row[k]
        for c in range(k + 1, d):
            p.work[c] += fabs(row[c]) * p.work[k]
    e = 1.01 * sqrt(newton_step(p)) + sqrt(squared)
    for i in range(p.n):
        slope = p.u[i] / p.w[i]
        p.z[i] = p.r[i] - slope / 2
        p.key[i] = (p.r[i] - slope) * (p.r[i] - slope)
    value = dot(p.u, p.z, p.n) - e * sqrt(dot(p.v, p.key, p.n)) - e * e / 2
    if delta == INFINITY:
        return value
    for i in range(p.n):
        steepest = larger(steepest, fabs(p.u[i] / p.w[i]) * (p.v[i] / p.w[i]))
        lightest = smaller(lightest, p.w[i])
    return value / larger(1, (steepest + e / sqrt(lightest)) / delta)
