# Least absolute deviations by a simplex method with long steps (Barrodale and Roberts, 1973).
#
# A vertex fits d rows exactly: its basis. Row k of `matrix` is the edge that changes the fit of
# basis row k by one and leaves the others' alone. Until a row is found for place k, `basis[k]` is
# -1 and the edge is free. Each step follows an edge to its lowest point, a weighted median.
#
# A residual that is exactly zero outside the basis is replaced by a random one far below
# round-off. That breaks the ties on which a simplex method cycles, and harms no bound, since the
# dual solution is valued on the true residuals.

from libc.math cimport copysign, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from swreg._core.regression.design cimport (
    SUM_ERROR,
    Design,
    dot,
    dot_of_sizes,
    find_change,
    find_gradient,
    find_gradient_and_mass,
    halted,
    larger,
    move,
    reserve,
    row_dot,
    smaller,
    uniform,
)


cdef inline double typical_residual(const Design* p) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(p.n):
        total += fabs(p.r[i])
    return total / p.n


cdef inline bint is_noise(const Design* p, double scale) noexcept nogil:
    """Whether residuals that began at this scale have shrunk to the round-off of their updates."""
    return typical_residual(p) <= 1e-14 * scale


cdef inline void take_signs(Design* p, double tiny) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(p.n):
        if p.r[i] == 0:
            p.r[i] = tiny * (uniform(p) - 0.5)
        p.u[i] = copysign(p.w[i], p.r[i])


cdef inline Py_ssize_t lowest_point(Design* p, double descent, double least) noexcept nogil:
    """The row at whose zero the cost, falling along z at the rate `descent`, stops falling.

    Rows whose change is under `least` times the largest are held still: it may be round-off, and
    they would make a singular basis. Returns -1 if the cost falls for ever.
    """
    cdef Py_ssize_t i, kept, count = 0, found = -1
    cdef double pivot, before, at, change, largest = 0
    cdef double* key = p.key
    cdef double* rise = p.v
    cdef int* index = p.index
    cdef bint left
    for i in range(p.n):
        largest = larger(largest, fabs(p.z[i]))
    least *= largest
    for i in range(p.n):
        change = p.z[i] if fabs(p.z[i]) > least else 0
        p.z[i] = change
        index[count] = <int>i
        count += p.u[i] * change > 0
    for i in range(count):
        key[i] = p.r[index[i]] / p.z[index[i]]
        rise[i] = 2 * p.u[index[i]] * p.z[index[i]]
    while count > 0:
        i = <Py_ssize_t>(uniform(p) * count)
        pivot, at = key[i], rise[i]
        kept = index[i]
        count -= 1
        key[i], rise[i], index[i] = key[count], rise[count], index[count]
        before = 0
        for i in range(count):
            before += rise[i] * (key[i] < pivot)
            at += rise[i] * (key[i] == pivot)
        left = before + at >= descent
        if left:
            found = kept
            if before < descent:
                break
        else:
            descent -= before + at
        kept = 0
        for i in range(count):
            key[kept], rise[kept], index[kept] = key[i], rise[i], index[i]
            kept += key[i] < pivot if left else key[i] > pivot
        count = kept
    return found


cdef inline void enter(Design* p, int k, Py_ssize_t i) noexcept nogil:
    """Put row i in place k of the basis."""
    cdef int j, c, d = p.d
    cdef double* edge = p.matrix + k * d
    cdef double along = 1 / row_dot(p, i, edge)
    for c in range(d):
        edge[c] *= along
    for j in range(d):
        if j != k:
            along = row_dot(p, i, p.matrix + j * d)
            for c in range(d):
                p.matrix[j * d + c] -= along * edge[c]
    p.basis[k] = <int>i


cdef inline void recall_basis(Design* p, double near) noexcept nogil:
    """Start the basis with rows that the warm start all but fits, and go to their vertex."""
    cdef Py_ssize_t i
    cdef int k, c, best, d = p.d, filled = 0, tries = 4 * p.d
    cdef double size, largest, rest
    memset(p.matrix, 0, <size_t>d * d * sizeof(double))
    for k in range(d):
        p.matrix[k * d + k], p.basis[k], p.step[k] = 1, -1, 0
    for i in range(p.n):
        if fabs(p.r[i]) > near:
            continue
        best, largest = -1, 0
        for c in range(d):
            largest += 1e-4 * fabs(p.X[c * p.n + i])  # a smaller pivot is not worth the risk
        for k in range(d):
            if p.basis[k] < 0:
                size = fabs(row_dot(p, i, p.matrix + k * d))
                if size > largest:
                    best, largest = k, size
        if best >= 0:
            enter(p, best, i)
            rest = p.r[i] - row_dot(p, i, p.step)
            for c in range(d):
                p.step[c] += rest * p.matrix[best * d + c]
            filled += 1
        tries -= 1
        if filled == d or tries == 0:
            break
    if filled:
        find_change(p, p.step)
        move(p, p.step, 1)


cdef inline bint simplex(Design* p, const double* pull) noexcept nogil:
    """Minimise the cost less `pull @ shift`, if given. False if it ends short of a vertex."""
    cdef int k, c, best, d = p.d
    cdef Py_ssize_t row, steps_left = 200 + 50 * <Py_ssize_t>d  # a net under round-off
    cdef double slope, descent, noise, score, best_score, best_descent = 0, sign = 1
    cdef double scale = typical_residual(p)
    cdef double* edge
    recall_basis(p, 1e-5 * scale)
    while True:
        if halted(p):
            return False
        take_signs(p, 1e-18 * scale)
        for k in range(d):
            if p.basis[k] >= 0:
                p.r[p.basis[k]] = p.u[p.basis[k]] = 0
        find_gradient_and_mass(p, False)
        if pull != NULL:
            for c in range(d):
                p.g[c] += pull[c]
                p.mass[c] += fabs(pull[c])
        best, best_score = -1, 0
        for k in range(d):
            edge = p.matrix + k * d
            slope = dot(p.g, edge, d)
            noise = 4 * SUM_ERROR * dot_of_sizes(p.mass, edge, d)
            descent = fabs(slope) - noise
            if p.basis[k] < 0:
                best, best_descent, sign = k, descent, copysign(1, slope)
                break
            descent -= p.w[p.basis[k]]
            if descent > 0:
                score = descent / sqrt(dot(edge, edge, d))
                if score > best_score:
                    best, best_score, best_descent, sign = k, score, descent, copysign(1, slope)
        if best < 0 or steps_left == 0:
            return True
        steps_left -= 1
        if steps_left % 8 == 0 and pull == NULL and is_noise(p, scale):
            return False
        for c in range(d):
            p.step[c] = sign * p.matrix[best * d + c]
        find_change(p, p.step)
        for k in range(d):
            if p.basis[k] >= 0 and k != best:
                p.z[p.basis[k]] = 0
        row = lowest_point(p, best_descent, 1e-9 if p.basis[best] < 0 else 1e-14)
        if row < 0:
            return pull == NULL and p.basis[best] >= 0
        move(p, p.step, p.r[row] / p.z[row])
        enter(p, best, row)


cdef inline double absolute_dual(Design* p, bint precise) noexcept nogil:
    """A lower bound from the signs in u and the basis, given the true residuals in r.

    If X.T @ u = 0 and |u| <= w, every model costs at least u @ r, which is the same for all of
    them. The basis rows' u are solved from the first condition, and all of u is shrunk to meet
    the second, whatever the error of that solution.
    """
    cdef int k, c, _attempt, d = p.d
    cdef Py_ssize_t row
    cdef double change, error, doubt = 0, excess = 1
    for k in range(d):
        p.u[p.basis[k]] = 0
    find_gradient_and_mass(p, precise)
    for _attempt in range(2):
        memcpy(p.work, p.g, d * sizeof(double))
        for k in range(d):
            row, change = p.basis[k], -dot(p.work, p.matrix + k * d, d)
            p.u[row] += change
            for c in range(d):
                p.g[c] += change * p.X[c * p.n + row]
                p.mass[c] += fabs(change * p.X[c * p.n + row])
    for c in range(d):
        p.work[c] = 2 * fabs(p.g[c]) + SUM_ERROR * p.mass[c]
    for k in range(d):
        row, error = p.basis[k], dot_of_sizes(p.work, p.matrix + k * d, d)
        excess = larger(excess, (fabs(p.u[row]) + error) / p.w[row])
        doubt += error * fabs(p.r[row])
    return (dot(p.u, p.r, p.n) - doubt) / excess


# Many rows (Portnoy and Koenker, 1997): only those near the fit can change sign, so the others
# fold into a linear term. The answer stands if none of them has changed sign after all.

cdef inline int solve_absolute(Design* p) except -1 nogil:
    """Minimise the cost. Returns whether there is a basis for `absolute_dual`."""
    # A fit to an eighth of the rows is off by about sqrt(8 d / n) standard deviations.
    cdef double band = 6 * sqrt(<double>p.n * p.d), scale = typical_residual(p)
    cdef Design part
    cdef int attempt = 0
    if scale == 0:  # nothing to gain, and no scale for breaking the ties
        take_signs(p, 0)
        return False
    if 4 * band > p.n:
        return simplex(p, NULL)
    memset(&part, 0, sizeof(Design))
    part.stopped = p.stopped
    try:
        while 2 * band < p.n:
            if solve_band(p, &part, band / p.n):
                return True
            if attempt == 0:
                approach_by_sample(p, &part)
            elif attempt > 1:
                band *= 2
            attempt += 1
            if is_noise(p, scale) or halted(p):
                return False
    finally:
        free(part.memory)
    return simplex(p, NULL)


cdef inline int copy_rows(const Design* p, Design* part, Py_ssize_t count) except -1 nogil:
    """Copy the rows that `p.index` lists."""
    cdef Py_ssize_t i
    cdef int c
    reserve(part, count, p.d)
    for i in range(count):
        part.w[i], part.r[i] = p.w[p.index[i]], p.r[p.index[i]]
        for c in range(p.d):
            part.X[c * count + i] = p.X[c * p.n + p.index[i]]
    return 0


cdef inline void descend_along(Design* p, const double* direction) noexcept nogil:
    cdef Py_ssize_t row
    cdef double descent
    take_signs(p, 0)
    find_change(p, direction)
    descent = dot(p.u, p.z, p.n)
    if descent > 0:
        row = lowest_point(p, descent, 0)
        if row >= 0:
            move(p, direction, p.r[row] / p.z[row])


cdef inline int approach_by_sample(Design* p, Design* part) except -1 nogil:
    cdef Py_ssize_t i, count = p.n // 8
    for i in range(count):
        p.index[i] = <int>(8 * i + <int>(8 * uniform(p)))
    copy_rows(p, part, count)
    solve_absolute(part)
    descend_along(p, part.shift)
    return 0


cdef inline double band_edge(Design* p, double share) noexcept nogil:
    """A value that about this share of the keys do not exceed: the 32nd least of a sample."""
    cdef double[32] least
    cdef double value
    cdef Py_ssize_t _draw
    cdef int k
    for k in range(32):
        least[k] = 1e300
    for _draw in range(<Py_ssize_t>(32 / share)):
        value = p.key[<Py_ssize_t>(uniform(p) * p.n)]
        k = 31
        while k > 0 and least[k - 1] > value:
            least[k] = least[k - 1]
            k -= 1
        least[k] = smaller(least[k], value)
    return least[31]


cdef inline int solve_band(Design* p, Design* part, double share) except -1 nogil:
    """Try with this share of the rows free to change sign. On failure, keep what was gained."""
    cdef Py_ssize_t i, n = p.n, count = 0
    cdef int c, d = p.d
    cdef double edge
    cdef bint crossed = False
    take_signs(p, 1e-18 * typical_residual(p))
    memset(p.key, 0, n * sizeof(double))
    for c in range(d):
        for i in range(n):
            p.key[i] += fabs(p.X[c * n + i])
    for i in range(n):
        p.key[i] = fabs(p.r[i]) / p.key[i]  # how far the model must move to change this sign
    edge = band_edge(p, share)
    for i in range(n):
        if p.key[i] <= edge:
            p.index[count], p.u[i] = <int>i, 0
            count += 1
    if count < d:
        return False
    copy_rows(p, part, count)
    find_gradient(p)
    if not simplex(part, p.g):
        return False
    find_change(p, part.shift)
    for i in range(n):
        crossed |= p.u[i] * (p.r[i] - p.z[i]) < 0
    if crossed:
        descend_along(p, part.shift)
        return False
    move(p, part.shift, 1)
    for i in range(count):
        p.u[p.index[i]] = part.u[i]
    for c in range(d):
        p.basis[c] = p.index[part.basis[c]]
    memcpy(p.matrix, part.matrix, <size_t>d * d * sizeof(double))
    return True
