# Cells: the parts into which the spatial search cuts one mode's parameters.
#
# A mode is w = v[:d] / v[d], with v on a face of a box. Face 0 has v[d] = 1 and |v[k]| <= R; on
# each of the other 2d faces one v[k] is +-R and 0 <= v[d] <= 1. Together they hold every w.
# A cell is `cell_size(d)` doubles: the lower ends of v, the upper ends, the range of faces (a cell
# has no ends until that is one face), and the radius of a ball about its centre that it lies in.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from swreg._core.dispatch cimport Reach


cdef extern from *:
    """
    #define SWREG_NO_RADIUS 1e100
    """
    const double NO_RADIUS "SWREG_NO_RADIUS"


cdef inline int cell_size(int d) noexcept nogil:
    return 2 * d + 5


cdef inline double* upper(double* cell, int d) noexcept nogil:
    return cell + d + 1


cdef inline double* faces(double* cell, int d) noexcept nogil:
    return cell + 2 * d + 2


cdef inline double* radius(double* cell, int d) noexcept nogil:
    return cell + 2 * d + 4


cdef inline bint has_face(double* cell, int d) noexcept nogil:
    return faces(cell, d)[1] - faces(cell, d)[0] == 1


cdef inline bint is_central(double* cell, int d) noexcept nogil:
    return cell[d] == 1


cdef inline void set_faces(double* cell, int d, double first, double end, double R) noexcept nogil:
    cdef int k, face = <int>first
    faces(cell, d)[0], faces(cell, d)[1], radius(cell, d)[0] = first, end, NO_RADIUS
    for k in range(d):
        cell[k], upper(cell, d)[k] = -R, R
    cell[d], upper(cell, d)[d] = 0, 1
    if has_face(cell, d) and face == 0:
        cell[d] = 1
    elif has_face(cell, d):
        k = (face - 1) // 2
        cell[k] = upper(cell, d)[k] = R if face % 2 else -R


cdef inline void halve(double* cell, int d, int k, bint top, double R) noexcept nogil:
    """Keep one half of the cell along coordinate k, or of its faces if it has several."""
    cdef double first = faces(cell, d)[0], end = faces(cell, d)[1], middle, quarter
    if not has_face(cell, d):
        middle = <int>(first + end) // 2
        set_faces(cell, d, middle if top else first, end if top else middle, R)
        return
    middle, quarter = (cell[k] + upper(cell, d)[k]) / 2, (upper(cell, d)[k] - cell[k]) / 4
    if top:
        cell[k] = middle
    else:
        upper(cell, d)[k] = middle
    # The half ball lies within this of the new centre: its rim is the furthest part.
    radius(cell, d)[0] = sqrt(radius(cell, d)[0] ** 2 + quarter * quarter) * (1 + 1e-9)


cdef inline bint can_halve(double* cell, int d, int k, double scale) noexcept nogil:
    """Whether coordinate k, of typical size `scale`, is still wider than round-off."""
    cdef double top = upper(cell, d)[k]
    return top - cell[k] > 8 * DBL_EPSILON * max(fabs(top), fabs(cell[k]), 1e-3 * scale)


cdef inline bint contains(double* outer, double* inner, int d) noexcept nogil:
    cdef int k
    if faces(inner, d)[0] < faces(outer, d)[0] or faces(inner, d)[1] > faces(outer, d)[1]:
        return False
    for k in range(d + 1):
        if inner[k] < outer[k] or upper(inner, d)[k] > upper(outer, d)[k]:
            return False
    return True


cdef inline void measure(
    double* cell, int d, Reach* reach, double* centre, double* low, double* high
) noexcept nogil:
    """The cell as the loops read it, its centre, and a box about the centre that holds it.
    The box is a point if the cell is unbounded; then no term of a bound depends on this mode."""
    cdef double* top = upper(cell, d)
    cdef double middle, size, pad, largest = 0
    cdef int k
    reach.low, reach.middle = 1 / top[d], 2 / (cell[d] + top[d])
    reach.high = 1 / cell[d] if cell[d] > 0 else INFINITY
    for k in range(d + 1):
        middle, size = (cell[k] + top[k]) / 2, max(fabs(cell[k]), fabs(top[k]))
        reach.normal[k] = middle if k == d else -middle
        reach.half[k] = (top[k] - cell[k]) / 2 + (d + 2) * DBL_EPSILON * size
        if k == d:
            break
        largest, centre[k] = max(largest, size), middle * reach.middle
        low[k] = high[k] = 0
        if cell[d] > 0:
            pad = 2 * DBL_EPSILON * size * reach.high
            low[k] = min(cell[k] * reach.low, cell[k] * reach.high) - centre[k] - pad
            high[k] = max(top[k] * reach.low, top[k] * reach.high) - centre[k] + pad
    reach.radius = radius(cell, d)[0] + (d + 2) * d * DBL_EPSILON * largest
