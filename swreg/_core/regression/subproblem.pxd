from swreg._core.regression.design cimport Design


cpdef enum Kind:
    SQUARED = 0
    ABSOLUTE = 1
    HUBER = 2
    CAUCHY = 3
    FOREIGN = 4


cdef class Subproblem:
    cdef const double[:, ::1] X
    cdef const double[::1] y, weights
    cdef int d, kind
    cdef double parameter
    cdef object foreign
    cdef dict solved
    cdef Design design
    cdef double[::1] factor, work, model  # `model` has the coefficients of the kept columns
    cdef double[::1] units  # by which those columns are divided, and `model` multiplied
    cdef int[::1] columns  # those that are independent on the rows at hand

    # `coef` holds a warm start on entry and a minimiser on return. No model has a total weighted
    # loss below `lower` on these rows. An object serves one thread at a time.
    cdef int solve(
        self, const int* rows, Py_ssize_t count, double* coef, double* lower
    ) except -1 nogil
    cdef object ask_foreign(self, const int* rows, Py_ssize_t count, const double* coef)
    cdef int call_foreign(
        self, const int* rows, Py_ssize_t count, double* coef, double* lower
    ) except -1
    cdef int find_rank(self, const int* rows, Py_ssize_t count) noexcept nogil
    cdef void drop_free_columns(self, double* coef) noexcept nogil
    cdef int gather(self, const int* rows, Py_ssize_t count, int rank) except -1 nogil
    cdef void find_residuals(self, const int* rows, bint precise) noexcept nogil
    cdef void apply_shift(self) noexcept nogil
    cdef int solve_convex(self, const int* rows, double* lower) except -1 nogil
