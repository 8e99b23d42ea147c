from swreg._core.linalg.quadratic cimport Quadratic
from swreg._core.spatial.window cimport Window


cdef class Relaxation:
    cdef Window window
    cdef int n, d

    # Each set of tangents gives one quadratic per mode: number `attempt * n + mode`.
    cdef Quadratic* modes
    cdef int attempts
    cdef double* best  # each mode's best bound
    cdef double* guide  # each mode's smoothed curvature
    cdef double* places  # where each mode's tangents touch, in its chart
    cdef double* steps  # the same, as steps from the centres
    cdef Quadratic joint, newton
    cdef double* block
    cdef bint coupled

    cdef double centre_cost  # at least the cost of the centres, if all points were counted
    cdef double error  # the round-off that has been taken off the bound

    cdef double bound(self, Py_ssize_t count, bint estimate, double goal) noexcept nogil
    cdef double contract(self, double goal) noexcept nogil
    cdef double separate(self) noexcept nogil
    cdef double gather(self, const double* steps, double smoothing) noexcept nogil
    cdef void find_guide(self, int j) noexcept nogil
    cdef double minimise(self, double goal) noexcept nogil
    cdef double move_tangents(self, double goal) noexcept nogil
    cdef void newton_step(self, int j) noexcept nogil
    cdef void gather_joint(self) noexcept nogil
    cdef double minimise_joint(self, double goal) noexcept nogil
