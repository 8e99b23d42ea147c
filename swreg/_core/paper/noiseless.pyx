"""The search for modes that fit every point without error.

A mode is the set of normals v with z . v = 0 for the points z = (x, y) that it has taken. It is
kept as a basis: normal 0 has v[d] != 0 and is one model that fits those points, and the others have
v[d] = 0 and are the directions in which that model is still free. Each point taken uses up one of
them, so a mode has one basis for each rank from 0 to d, and to go back is to lower its rank.
"""

from libc.math cimport fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

from swreg._core.control.incumbent cimport now

import numpy as np

cdef enum:
    FITS = -1  # every model of the mode fits the point
    CLASHES = 0  # none does. A positive answer is a free direction that can make it fit


cdef class Modes:
    """The arithmetic of the search."""

    cdef Py_ssize_t n_points
    cdef int n_modes, d

    cdef int examine(self, int mode, int rank, Py_ssize_t point) noexcept nogil:
        return CLASHES

    cdef int take(self, int mode, int rank, Py_ssize_t point, int direction) except -1 nogil:
        """Write the basis of the next rank. Comes straight after `examine`, with its answer."""
        return 0


cdef class RoundedModes(Modes):
    """Floating point, where entry k of a point may be off by `error[point, k]`.

    A product z . v counts as zero when those errors can explain it, to first order: the error of
    z itself, and that of each point taken, times the coordinate of z on that point.
    """

    cdef const double[:, ::1] Z, error
    # By mode and rank. The d + 1 - rank normals come first; then, from the end backwards, the dual
    # vector of each point taken, whose product with z is the coordinate of z on that point.
    cdef double[:, :, :, ::1] vectors
    cdef double[:, :, :, ::1] slack  # how far from zero each point taken may be, for each normal
    cdef Py_ssize_t[:, ::1] taken
    cdef double[::1] products

    def __init__(self, const double[:, ::1] Z, const double[:, ::1] error, int n_modes):
        side = Z.shape[1]
        self.n_points, self.n_modes, self.d = Z.shape[0], n_modes, side - 1
        self.Z, self.error = Z, error
        self.vectors = np.tile(np.eye(side)[::-1], (n_modes, side, 1, 1))
        self.slack = np.zeros((n_modes, side, side, side))
        self.taken = np.zeros((n_modes, side), dtype=np.intp)
        self.products = np.zeros(side)

    cdef inline double product(self, Py_ssize_t point, const double* vector) noexcept nogil:
        cdef double total = 0
        cdef int c
        for c in range(self.d + 1):
            total += self.Z[point, c] * vector[c]
        return total

    cdef inline double doubt(self, Py_ssize_t point, const double* vector) noexcept nogil:
        cdef double total = 0
        cdef int c
        for c in range(self.d + 1):
            total += self.error[point, c] * fabs(vector[c])
        return total

    cdef int examine(self, int mode, int rank, Py_ssize_t point) noexcept nogil:
        cdef int k, j, d = self.d, answer = FITS
        cdef double doubt, size, clearest = 0
        for k in range(d + 1):
            self.products[k] = self.product(point, &self.vectors[mode, rank, k, 0])
        for k in range(d + 1 - rank):
            size = fabs(self.products[k])
            doubt = self.doubt(point, &self.vectors[mode, rank, k, 0])
            for j in range(rank):
                doubt += fabs(self.products[d - j]) * self.slack[mode, rank, k, j]
            if size > doubt and size > clearest * doubt:
                answer = k
                clearest = size / doubt if k else 0
        return answer

    cdef int take(self, int mode, int rank, Py_ssize_t point, int direction) except -1 nogil:
        cdef int k, c, j, source, d = self.d, last = d - rank
        cdef const double* pivot = &self.vectors[mode, rank, direction, 0]
        cdef double* vector
        cdef double ratio, inverse = 1 / self.products[direction]
        self.taken[mode, rank] = point
        for k in range(d + 1):
            vector = &self.vectors[mode, rank + 1, k, 0]
            if k == last:
                for c in range(d + 1):
                    vector[c] = pivot[c] * inverse
                continue
            source = last if k == direction else k
            ratio = self.products[source] * inverse
            for c in range(d + 1):
                vector[c] = self.vectors[mode, rank, source, c] - ratio * pivot[c]
            if k < last:
                for j in range(rank + 1):  # the second term is the elimination's own round-off
                    self.slack[mode, rank + 1, k, j] = (
                        self.doubt(self.taken[mode, j], vector)
                        + 2 * fabs(self.product(self.taken[mode, j], vector))
                    )
        return 0


class UnluckyPrimes(ArithmeticError):
    """Too many of the primes divide a pivot. Others will do."""


cdef class ExactModes(Modes):
    """Integers of any size, given as their residues modulo primes below 2**31.

    Up to factors that are earlier pivots, each product z . v is a minor of the data. The caller
    makes the product of all the primes but `spare` exceed every minor, so one that is zero modulo
    each is zero. A prime that divides a pivot can tell nothing from then on, and uses up a spare.
    """

    cdef const uint32_t[:, :, ::1] residues  # by prime, point and column
    cdef const uint64_t[::1] primes
    cdef int spare
    cdef uint32_t[:, :, :, :, ::1] normals  # by mode, rank and prime
    cdef uint64_t[:, ::1] products

    def __init__(
        self, const uint32_t[:, :, ::1] residues, const uint64_t[::1] primes, int spare, int n_modes
    ):
        count, side = residues.shape[0], residues.shape[2]
        self.n_points, self.n_modes, self.d = residues.shape[1], n_modes, side - 1
        self.residues, self.primes, self.spare = residues, primes, spare
        self.normals = np.tile(np.eye(side, dtype=np.uint32)[::-1], (n_modes, side, count, 1, 1))
        self.products = np.zeros((count, side), dtype=np.uint64)

    cdef int examine(self, int mode, int rank, Py_ssize_t point) noexcept nogil:
        cdef int k, c, answer = FITS
        cdef Py_ssize_t p
        cdef uint64_t total, prime
        cdef const uint32_t* z
        cdef const uint32_t* normal
        for p in range(self.primes.shape[0]):
            prime, z = self.primes[p], &self.residues[p, point, 0]
            for k in range(self.d + 1 - rank):
                normal = &self.normals[mode, rank, p, k, 0]
                total = 0
                for c in range(self.d + 1):
                    total += <uint64_t>z[c] * normal[c]
                    if total >> 63:
                        total %= prime
                self.products[p, k] = total % prime
                if self.products[p, k] and k > answer:
                    answer = k
        return answer

    cdef int take(self, int mode, int rank, Py_ssize_t point, int direction) except -1 nogil:
        cdef int k, c, source, lost = 0, side = self.d + 1, last = self.d - rank
        cdef Py_ssize_t p
        cdef uint64_t prime, keep, add
        cdef const uint32_t* pivot
        cdef const uint32_t* old
        cdef uint32_t* new
        for p in range(self.primes.shape[0]):
            prime, keep = self.primes[p], self.products[p, direction]
            pivot = &self.normals[mode, rank, p, direction, 0]
            if keep == 0:
                lost += 1
                memset(&self.normals[mode, rank + 1, p, 0, 0], 0, last * side * sizeof(uint32_t))
                continue
            for k in range(last):
                source = last if k == direction else k
                old = &self.normals[mode, rank, p, source, 0]
                new = &self.normals[mode, rank + 1, p, k, 0]
                if self.products[p, source] == 0:
                    memcpy(new, old, side * sizeof(uint32_t))
                    continue
                add = prime - self.products[p, source]
                for c in range(side):
                    new[c] = <uint32_t>((keep * old[c] + add * pivot[c]) % prime)
        if lost > self.spare:
            with gil:
                raise UnluckyPrimes
        return 0


cdef class Cover:
    """Takes the points in order, and skips each that a mode fits already.

    Any other point must raise the rank of some mode, so the search branches on which: at most
    n_modes * d times on the way to a leaf, however many points there are.
    """

    cdef readonly object labels  # complete once `run` has returned True
    cdef Modes modes
    cdef int[::1] chosen, ranks
    cdef Py_ssize_t[::1] branches  # the points that raised a rank
    cdef Py_ssize_t point, depth
    cdef int untried  # the first mode that has yet to try taking `point`; 0 for a new point

    def __init__(self, Modes modes):
        self.modes = modes
        self.labels = np.zeros(modes.n_points, dtype=np.intc)
        self.chosen = self.labels
        self.ranks = np.zeros(modes.n_modes, dtype=np.intc)
        self.branches = np.zeros(modes.n_modes * modes.d + 1, dtype=np.intp)

    def run(self, double seconds):
        """Go on for a while. True: every point is fitted. False: it cannot be. None: not done."""
        cdef double deadline = now() + seconds
        cdef int steps = 0, between_looks = 64 if self.modes.d < 16 else 1
        with nogil:
            while 0 <= self.point < self.modes.n_points:
                if (self.untried == 0 and self.skip()) or self.branch():
                    self.point += 1
                    self.untried = 0
                else:
                    self.retreat()
                steps = (steps + 1) % between_looks
                if steps == 0 and now() >= deadline:
                    break
        if 0 <= self.point < self.modes.n_points:
            return None
        return self.point > 0

    cdef bint skip(self) noexcept nogil:
        cdef int mode
        for mode in range(self.modes.n_modes):
            if self.modes.examine(mode, self.ranks[mode], self.point) == FITS:
                self.chosen[self.point] = mode
                return True
        return False

    cdef int branch(self) except -1 nogil:
        cdef int mode, direction
        for mode in range(self.untried, self.modes.n_modes):
            if mode > 0 and self.ranks[mode - 1] == 0:
                break  # empty modes are all alike
            if self.ranks[mode] == self.modes.d:
                continue
            direction = self.modes.examine(mode, self.ranks[mode], self.point)
            if direction > 0:
                self.modes.take(mode, self.ranks[mode], self.point, direction)
                self.ranks[mode] += 1
                self.chosen[self.point] = mode
                self.branches[self.depth] = self.point
                self.depth += 1
                return 1
        return 0

    cdef void retreat(self) noexcept nogil:
        if self.depth == 0:
            self.point = -1
            return
        self.depth -= 1
        self.point = self.branches[self.depth]
        self.ranks[self.chosen[self.point]] -= 1
        self.untried = self.chosen[self.point] + 1
