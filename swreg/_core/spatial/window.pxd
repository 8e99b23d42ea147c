from swreg._core.linalg.quadratic cimport Quadratic
from swreg._core.regression.curve cimport Curve
from swreg._core.spatial.cells cimport Chart
from swreg._core.vector.dispatch cimport Facts, Loops, Points, Reach, Sums


cdef enum:
    WINDOW = 2048  # points examined at a time; their facts stay in the second-level cache


cdef enum:
    # What a level keeps for each mode: these numbers, then a centre, a gradient and a matrix.
    VALUE = 0
    ERROR = 1  # the round-off in the quadratic, anywhere in the cell
    EXTENT = 2  # of the widest cell in which points were folded
    HEAD = 3


cdef struct Level:
    # The points that are still open within some cells, and the exact cost of all the others.
    Points points
    double* folded
    double least  # a bound on the folded cost within the cells


cdef inline int folded_size(int d) noexcept nogil:
    return HEAD + 2 * d + d * d


cdef class Window:
    cdef object description
    cdef list memory
    cdef Curve curve
    cdef const Loops* loops
    cdef int n, d
    cdef bint vectorised

    cdef double* cells
    cdef const Level* level
    cdef Reach* reach
    cdef Chart* charts
    cdef double* centre
    cdef double* folded  # the level's, about the centres
    cdef Py_ssize_t count  # the points that are counted
    cdef double scale  # how many of the level's points each stands for
    cdef Sums sums

    cdef Points points  # in view
    cdef Py_ssize_t first, summed
    cdef Facts facts
    cdef Quadratic spare
    cdef double* blamed

    cdef void* take(self, Py_ssize_t size) except NULL
    cdef void enter(self, double* cells, const Level* level) noexcept nogil
    cdef double screen(self, double goal) noexcept nogil
    cdef void count_first(self, Py_ssize_t count, bint estimate) noexcept nogil
    cdef bint look(self, Py_ssize_t first) noexcept nogil
    cdef double weigh(self, const double* steps, double smoothing) noexcept nogil
    cdef double add_terms(self, int j, double* value, double* gradient) noexcept nogil
    cdef double round_off(self, int j, double value, double slopes, double curvature) noexcept nogil
    cdef void box(self, int j, Quadratic* q, int first) noexcept nogil
    cdef bint folds(self, Py_ssize_t i) noexcept nogil
    cdef Py_ssize_t settled(self) noexcept nogil
    cdef void fold(self, Level* into) noexcept nogil
    cdef const double* blame(self) noexcept nogil
