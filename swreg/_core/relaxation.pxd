from swreg._core.curve cimport Curve
from swreg._core.dispatch cimport Facts, Loops, Points, Reach, Sums
from swreg._core.quadratic cimport Quadratic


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


cdef class Relaxation:
    cdef object description, memory
    cdef Curve curve
    cdef const Loops* loops
    cdef int n, d
    cdef bint vectorised
    cdef Reach* reach
    cdef Quadratic* modes
    cdef Quadratic joint, newton
    cdef Facts facts
    cdef double* centre
    cdef double* start
    cdef double* steps
    cdef double* guide
    cdef double* block
    cdef double* blamed
    cdef double* cells
    cdef const Level* level
    cdef Points window
    cdef Py_ssize_t window_from, count
    cdef double scale, error, joint_bound, shift
    cdef Sums sums
    cdef readonly double estimate
    cdef double centre_cost

    cdef void enter(self, double* cells, const Level* level) noexcept nogil
    cdef double screen(self, double goal) noexcept nogil
    cdef double bound(self, Py_ssize_t count, double goal) noexcept nogil
    cdef double contract(self, double bound, double goal) noexcept nogil
    cdef Py_ssize_t settled(self) noexcept nogil
    cdef void fold(self, Level* into) noexcept nogil
    cdef const double* blame(self) noexcept nogil
    cdef void look(self, Py_ssize_t start, Sums* sums) noexcept nogil
    cdef double extent(self, int j) noexcept nogil
    cdef void reset(self) noexcept nogil
    cdef void weigh(self, const double* steps, double smoothing, double* out) noexcept nogil
    cdef double gather(self, const double* steps, double smoothing) noexcept nogil
    cdef double minimise(self, double goal) noexcept nogil
    cdef void newton_steps(self) noexcept nogil
    cdef double couple(self, double goal) noexcept nogil
    cdef double round_off(self, int j, double value, double slopes, double curvature) noexcept nogil
    cdef bint folds(self, Py_ssize_t i) noexcept nogil

cdef double* knobs() noexcept nogil
