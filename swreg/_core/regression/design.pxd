# The working copy of a subproblem, and the sums over it that all the solvers need.
#
# It holds the chosen rows, by columns, and only the columns that are independent on those rows.
# A solver never sees `y`: it starts from the residuals `r`, keeps them up to date, and adds its
# moves to `shift`. So its precision follows the size of the residuals and not that of the data.

from libc.math cimport fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from swreg._core.linalg.lstsq cimport factor_add, factor_size

cdef extern from *:
    """
    #define SWREG_UNIT 1.1102230246251565e-16  /* 2**-53, the relative error of one rounding */
    /* The allowance for a pairwise sum of products, relative to the sum of their sizes. */
    #define SWREG_SUM_ERROR (4 * SWREG_UNIT)
    """
    const double UNIT "SWREG_UNIT"
    const double SUM_ERROR "SWREG_SUM_ERROR"


ctypedef volatile bint Flag


cdef struct Design:
    Py_ssize_t n
    int d
    char* memory
    size_t capacity
    unsigned int random
    Flag* stopped  # or null
    double* X  # column c starts at c * n
    # One per row:
    double* w  # weights
    double* r  # residuals
    double* u  # the dual solution: weight times the slope of the loss
    double* z  # the change of the fitted values along a direction
    double* key  # scratch
    double* v  # scratch
    int* index  # scratch
    # One per column:
    double* shift  # the sum of the moves so far
    double* step
    double* g  # X.T @ u
    double* mass  # |X|.T @ |u|, the scale of g's round-off
    double* work  # scratch, d + 1 long
    int* basis
    double* matrix  # a factor as in lstsq.pxd, or the inverse of the basis


cdef inline int reserve(Design* p, Py_ssize_t n, int d) except -1 nogil:
    """Lay the arrays out for n rows and d columns. A new Design must be all zero."""
    cdef size_t doubles = <size_t>n * (d + 6) + <size_t>(d + 5) * (d + 1)
    cdef size_t size = doubles * sizeof(double) + (n + d) * sizeof(int)
    if size > p.capacity:
        free(p.memory)
        p.capacity = size + size // 8
        p.memory = <char*>malloc(p.capacity)
        if p.memory == NULL:
            p.capacity = 0
            with gil:
                raise MemoryError(f"no memory for a regression on {n} rows")
    p.n, p.d, p.random = n, d, 1
    p.shift = <double*>p.memory
    p.step = p.shift + d
    p.g = p.step + d
    p.mass = p.g + d
    p.work = p.mass + d
    p.matrix = p.work + d + 1
    p.X = p.matrix + factor_size(d)
    p.w = p.X + n * d
    p.r = p.w + n
    p.u = p.r + n
    p.z = p.u + n
    p.key = p.z + n
    p.v = p.key + n
    p.index = <int*>(p.v + n)
    p.basis = p.index + n
    memset(p.shift, 0, d * sizeof(double))
    return 0


cdef inline bint halted(const Design* p) noexcept nogil:
    """Whether to give up. A solver that does so reports no dual solution, hence no bound."""
    return p.stopped != NULL and p.stopped[0]


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b  # unlike fmax, one instruction


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double uniform(Design* p) noexcept nogil:
    """A pseudo-random number strictly between 0 and 1, by a 32-bit xorshift."""
    p.random ^= p.random << 13
    p.random ^= p.random >> 17
    p.random ^= p.random << 5
    return p.random * (1 / 4294967296.0)


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Summed pairwise, so that the error hardly grows with n."""
    if n > 128:
        return dot(a, b, n >> 1) + dot(a + (n >> 1), b + (n >> 1), n - (n >> 1))
    return short_dot(a, b, n, False)


cdef inline double dot_of_sizes(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    if n > 128:
        return (
            dot_of_sizes(a, b, n >> 1) + dot_of_sizes(a + (n >> 1), b + (n >> 1), n - (n >> 1))
        )
    return short_dot(a, b, n, True)


cdef inline double short_dot(
    const double* a, const double* b, Py_ssize_t n, bint sizes
) noexcept nogil:
    cdef double[4] lanes = [0, 0, 0, 0]
    cdef double term, rest = 0
    cdef Py_ssize_t i, _block, lane
    for _block in range(n >> 2):
        for lane in range(4):
            term = a[lane] * b[lane]
            lanes[lane] += fabs(term) if sizes else term
        a += 4
        b += 4
    for i in range(n & 3):
        rest += fabs(a[i] * b[i]) if sizes else a[i] * b[i]
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + rest


cdef inline void add_product(double a, double b, double* high, double* low) noexcept nogil:
    """Add a * b to high + low in twice the precision (Dekker's product, Knuth's sum)."""
    cdef double a_big = 134217729.0 * a, b_big = 134217729.0 * b
    cdef double a1 = a_big - (a_big - a), b1 = b_big - (b_big - b)
    cdef double a2 = a - a1, b2 = b - b1, product = a * b
    cdef double total = high[0] + product, taken = total - high[0]
    low[0] += (((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2) + (
        (high[0] - (total - taken)) + (product - taken)
    )
    high[0] = total


cdef inline double row_dot(const Design* p, Py_ssize_t i, const double* vector) noexcept nogil:
    cdef double total = 0
    cdef int c
    for c in range(p.d):
        total += p.X[c * p.n + i] * vector[c]
    return total


cdef inline void find_change(Design* p, const double* direction) noexcept nogil:
    """z = X @ direction."""
    cdef Py_ssize_t i, n = p.n
    cdef int c
    cdef double* z = p.z
    cdef const double* column = p.X
    cdef double along = direction[0]
    for i in range(n):
        z[i] = along * column[i]
    for c in range(1, p.d):
        column, along = p.X + c * n, direction[c]
        for i in range(n):
            z[i] += along * column[i]


cdef inline void move(Design* p, const double* direction, double length) noexcept nogil:
    """Move along a direction whose change is in z."""
    cdef Py_ssize_t i
    cdef int c
    for i in range(p.n):
        p.r[i] -= length * p.z[i]
    for c in range(p.d):
        p.shift[c] += length * direction[c]


cdef inline void find_gradient(Design* p) noexcept nogil:
    cdef int c
    for c in range(p.d):
        p.g[c] = dot(p.X + c * p.n, p.u, p.n)


cdef inline void find_gradient_and_mass(Design* p, bint precise) noexcept nogil:
    """Set g and mass so that the error of g is within SUM_ERROR * mass."""
    cdef Py_ssize_t i
    cdef int c
    cdef double high, low
    cdef const double* column
    for c in range(p.d):
        column = p.X + c * p.n
        p.mass[c] = dot_of_sizes(column, p.u, p.n)
        if precise:
            high = low = 0
            for i in range(p.n):
                add_product(column[i], p.u[i], &high, &low)
            p.g[c] = high + low
            p.mass[c] = fabs(p.g[c]) + p.n * UNIT * p.mass[c]
        else:
            p.g[c] = dot(column, p.u, p.n)


cdef inline bint factor_quickly(Design* p, const double* weights) noexcept nogil:
    """Factor X.T @ diag(weights) @ X by Cholesky. False unless it is safely positive definite."""
    cdef Py_ssize_t i, n = p.n
    cdef int j, k, c, d = p.d
    cdef double diagonal, scaled
    cdef double* row
    cdef const double* above
    for k in range(d):
        row = p.matrix + k * (d + 1)
        for i in range(n):
            p.z[i] = weights[i] * p.X[k * n + i]
        for c in range(k, d):
            row[c] = dot(p.z, p.X + c * n, n)
        diagonal = row[k]
        for j in range(k):
            above = p.matrix + j * (d + 1)
            scaled = above[j] * above[k]
            for c in range(k, d):
                row[c] -= scaled * above[c]
        if not row[k] > 1e-5 * fabs(diagonal):  # beyond this, squaring costs too many digits
            return False
        scaled = 1 / row[k]
        for c in range(k + 1, d):
            row[c] *= scaled
    return True


cdef inline int factor_carefully(Design* p, const double* weights) noexcept nogil:
    """The same by rotations, for weights >= 0. Returns the first free column, or -1."""
    cdef Py_ssize_t i
    cdef int c, d = p.d
    memset(p.matrix, 0, factor_size(d) * sizeof(double))
    for i in range(p.n):
        if weights[i] > 0:
            for c in range(d):
                p.work[c] = p.X[c * p.n + i]
            factor_add(p.matrix, d, p.work, 0, weights[i], p.work)
    for c in range(d):
        if p.matrix[c * (d + 2)] == 0:
            return c
    return -1


cdef inline double newton_step(Design* p) noexcept nogil:
    """Solve for `step` with the factor and g, leaving free unknowns at 0. Returns g @ step."""
    cdef int k, c, d = p.d
    cdef double lead, decrement = 0
    cdef const double* row
    for k in range(d):
        p.step[k] = p.g[k]
    for k in range(d):
        row, lead = p.matrix + k * (d + 1), p.step[k]
        for c in range(k + 1, d):
            p.step[c] -= row[c] * lead
        p.step[k] = lead / row[k] if row[k] > 0 else 0
        decrement += lead * p.step[k]
    back_substitute(p.matrix, d, p.step)
    return decrement


cdef inline void back_substitute(const double* factor, int d, double* vector) noexcept nogil:
    cdef int k, c
    for k in range(d - 2, -1, -1):
        for c in range(k + 1, d):
            vector[k] -= factor[k * (d + 1) + c] * vector[c]


cdef inline void null_direction(
    const double* factor, int d, int free_column, double* direction
) noexcept nogil:
    """A direction, 1 in the free column, that changes the fit of none of the factor's rows."""
    memset(direction, 0, d * sizeof(double))
    direction[free_column] = 1
    back_substitute(factor, d, direction)
