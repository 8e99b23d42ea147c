# Local descent for the Cauchy loss: Newton's steps where they provably help, reweighted least
# squares, which always does, elsewhere.

from swreg._core.regression.design cimport (
    Design,
    dot,
    factor_carefully,
    factor_quickly,
    find_change,
    find_gradient,
    halted,
    move,
    newton_step,
)


cdef inline void solve_cauchy(Design* p, double scale) noexcept nogil:
    cdef Py_ssize_t i, n = p.n
    cdef int _step
    cdef double damping, decrement, size, inverse = 1 / scale
    cdef bint newton
    # Reweighting can crawl. Where steps are dear, the caller is better off with a rough answer.
    for _step in range(100 if n < 30000 else 20):
        for i in range(n):
            damping = 1 / (1 + (p.r[i] * inverse) * (p.r[i] * inverse))
            p.v[i] = p.w[i] * damping
            p.u[i] = p.v[i] * p.r[i]
            p.key[i] = p.v[i] * (2 * damping - 1)  # the second derivative
        size = dot(p.u, p.r, n)
        find_gradient(p)
        newton = factor_quickly(p, p.key)
        if newton:
            decrement = newton_step(p)
            find_change(p, p.step)
            newton = decrement <= 1e-12 * size or step_helps(p, scale)
        if not newton:
            if not factor_quickly(p, p.v):
                factor_carefully(p, p.v)
            decrement = newton_step(p)
            find_change(p, p.step)
        move(p, p.step, 1)
        # A Newton step squares the error that is left.
        if not decrement > (1e-8 if newton else 1e-14) * size or halted(p):
            return


cdef inline bint step_helps(Design* p, double scale) noexcept nogil:
    """Whether the move z surely lowers the cost, by log(1 + t) <= t - t**2 / 2 + t**3 / 3."""
    cdef Py_ssize_t i
    cdef double t
    for i in range(p.n):
        t = p.z[i] * (p.z[i] - 2 * p.r[i]) / (scale * scale + p.r[i] * p.r[i])
        p.key[i] = t * (1 - t * (0.5 - t * (1.0 / 3)))
    return dot(p.w, p.key, p.n) < 0
