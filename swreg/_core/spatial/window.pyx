"""What one node of the spatial search says about its points, a window of them at a time."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from swreg._core.linalg.dense cimport dot, trace
from swreg._core.linalg.quadratic cimport (
    lay_out, quadratic_doubles, restart, shear, sweep, symmetrise,
)
from swreg._core.regression.curve cimport read_curve
from swreg._core.regression.subproblem cimport ABSOLUTE, CAUCHY, HUBER, SQUARED
from swreg._core.spatial cimport scalar
from swreg._core.spatial.cells cimport cell_size, measure
from swreg._core.vector.dispatch cimport BATCH, SAMPLE, Terms, active_loops

import numpy as np

cdef double ROUND_OFF = 32 * DBL_EPSILON  # of a window's sum, as a part of its terms' sizes


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + BATCH - 1) // BATCH * BATCH


cdef class Window:
    """`enter` a node first; the other methods then speak of that node. One per thread."""

    def __init__(self, int n, int d, description):
        self.description, self.curve = description, read_curve(description)
        self.loops, self.n, self.d, self.memory = active_loops(), n, d, []
        self.vectorised = self.curve.kind in (SQUARED, ABSOLUTE, HUBER)
        cdef Py_ssize_t j, columns = sizeof(Facts) // sizeof(double*)
        cdef Py_ssize_t stride = WINDOW + BATCH  # not a power of two, to spread over the cache
        cdef double* facts = <double*>self.take(columns * stride * sizeof(double))
        for j in range(columns):
            (<double**>&self.facts)[j] = facts + j * stride
        self.reach = <Reach*>self.take(n * sizeof(Reach))
        self.charts = <Chart*>self.take(n * sizeof(Chart))
        self.centre = <double*>self.take(n * d * sizeof(double))
        for j in range(n):
            self.charts[j].centre = self.centre + j * d
        self.folded = <double*>self.take(n * folded_size(d) * sizeof(double))
        self.blamed = <double*>self.take(n * (d + 1) * sizeof(double))
        lay_out(&self.spare, d, <double*>self.take(quadratic_doubles(d) * sizeof(double)))

    cdef void* take(self, Py_ssize_t size) except NULL:
        """Zeroed bytes that live as long as this object, and start on a cache line."""
        cdef unsigned char[::1] block = np.zeros(size + 63, dtype=np.uint8)
        self.memory.append(block)
        return &block[(64 - <size_t>&block[0] % 64) % 64]

    cdef void enter(self, double* cells, const Level* level) noexcept nogil:
        cdef int j
        self.cells, self.level = cells, level
        for j in range(self.n):
            measure(cells + j * cell_size(self.d), self.d, self.reach + j, self.charts + j)

    cdef double screen(self, double goal) noexcept nogil:
        """The cheapest bound: no point costs less than the loss of its smallest possible residual.
        It stops as soon as it has reached the goal, or plainly will not."""
        cdef Py_ssize_t done = 0, end, count = padded(self.level.points.count)
        cdef double found = 0, needed = goal - self.level.least
        while self.vectorised and done < count and found < needed:
            end = min(count, done + min(max(done, 32), 1024))
            found += self.loops.screen(
                &self.level.points, done, end, self.reach, self.n, self.curve.kind,
                self.curve.parameter,
            )
            done = end
            if done >= 64 and found * count < needed * done * (1 - 4 / sqrt(done)):
                break
        return self.level.least + found

    cdef void count_first(self, Py_ssize_t count, bint estimate) noexcept nogil:
        """Get ready for passes over the level's first `count` points: all, or whole batches.
        For an `estimate`, they stand for all the points."""
        cdef int j, size = folded_size(self.d)
        self.count, self.first, self.summed = count, -1, 0
        self.scale = <double>self.level.points.count / count if estimate else 1
        memset(&self.sums, 0, sizeof(Sums))
        for j in range(self.n):
            recentre(
                self.level.folded + j * size, self.charts[j].centre, self.d, self.folded + j * size
            )

    cdef bint look(self, Py_ssize_t first) noexcept nogil:
        """Bring the window that starts at `first` into view. Returns whether it was not already.
        The first pass over the points also makes `sums`."""
        cdef Sums again
        cdef Sums* sums = &self.sums if first == self.summed else &again
        if first == self.first:
            return False
        memset(&again, 0, sizeof(Sums))
        self.points, self.first = self.level.points, first
        self.points.z += first
        self.points.count = padded(min(WINDOW, self.count - first))
        self.summed = max(self.summed, first + WINDOW)
        self.loops.survey(&self.points, self.reach, self.n, &self.facts)
        if self.vectorised:
            self.loops.chords(
                &self.points, self.curve.kind, self.curve.parameter, &self.facts, sums
            )
        else:
            scalar.chords(&self.points, &self.curve, &self.facts, sums)
        return True

    cdef double weigh(self, const double* steps, double smoothing) noexcept nogil:
        """The terms of the points in view; see `tangents` in loops.h."""
        if not self.vectorised:
            return scalar.tangents(&self.points, steps, &self.curve, &self.facts)
        return self.loops.tangents(
            &self.points, self.n, steps, smoothing, self.curve.kind, self.curve.parameter,
            &self.facts,
        )

    cdef double add_terms(self, int j, double* value, double* gradient) noexcept nogil:
        """Add mode j's terms to a quadratic whose matrix follows its gradient. Returns the most
        that round-off can have added."""
        cdef double* matrix = gradient + self.d
        cdef double before = trace(matrix, self.d)
        cdef double sums[2]
        cdef Terms terms = Terms(self.facts.value, self.facts.slope, NULL)
        if self.curve.kind in (SQUARED, HUBER, CAUCHY):
            terms.curvature = self.facts.curvature
        sums[0] = sums[1] = 0
        self.loops.moments(&self.points, self.facts.mode, j, &terms, gradient, matrix, sums)
        value[0] += sums[0]
        return self.round_off(j, sums[0], sums[1], trace(matrix, self.d) - before)

    cdef double round_off(
        self, int j, double value, double slopes, double curvature
    ) noexcept nogil:
        """The error, anywhere in mode j's cell, of a quadratic with terms of these total sizes."""
        cdef double extent = self.charts[j].extent
        cdef const double* centre = self.charts[j].centre
        cdef double moved = extent + sqrt(dot(centre, centre, self.d)) / 4
        return ROUND_OFF * (fabs(value) + slopes * moved + curvature * extent * extent)

    cdef void box(self, int j, Quadratic* q, int first) noexcept nogil:
        """Put q's unknowns from `first` on, which are mode j's, into the chart of its cell."""
        cdef const Chart* chart = self.charts + j
        cdef int k
        for k in range(self.d):
            q.low[first + k], q.high[first + k] = chart.low[k], chart.high[k]
        shear(q.gradient, q.matrix, q.size, first, self.d, chart.axis, chart.ray)

    cdef inline bint folds(self, Py_ssize_t i) noexcept nogil:
        """Whether the term of a point in view is exact throughout the node."""
        cdef bint decided = self.facts.trust[i] == 1
        if self.curve.kind == SQUARED:
            return decided
        if self.curve.kind == ABSOLUTE:
            return decided & (self.facts.low[i] > 0)
        return decided & (self.curve.kind == HUBER) & (
            (self.facts.high[i] < self.curve.parameter) | (self.facts.low[i] > self.curve.parameter)
        )

    cdef Py_ssize_t settled(self) noexcept nogil:
        """About how many of the level's points `fold` would take away."""
        cdef Py_ssize_t i, count = min(self.count, SAMPLE), found = 0
        if self.curve.kind == SQUARED:
            return self.level.points.count - <Py_ssize_t>(self.scale * self.sums.open)
        if not self.vectorised or count == 0:
            return 0
        if self.count - self.first < count:
            self.look(0)
        for i in range(count):
            found += self.folds(i)
        return <Py_ssize_t>(<double>found / count * self.level.points.count)

    cdef void fold(self, Level* into) noexcept nogil:
        """Copy the open points to `into`, which has room for all, and add up the others' cost."""
        cdef int j, k, d = self.d
        cdef Py_ssize_t i, first = 0, kept, found = 0
        cdef int keep[WINDOW]
        cdef double error
        cdef double* folded
        cdef double* target
        cdef const double* source
        cdef Quadratic* q = &self.spare
        cdef bint goes
        memcpy(into.folded, self.folded, self.n * folded_size(d) * sizeof(double))
        while first < self.count:
            self.look(first)
            kept = 0
            for i in range(min(WINDOW, self.count - first)):
                goes = self.folds(i)
                keep[kept], self.facts.trust[i] = <int>i, goes
                kept += not goes
            for k in range(d + 3):
                source = self.points.z + k * self.points.stride
                target = into.points.z + k * into.points.stride + found
                for i in range(kept):
                    target[i] = source[keep[i]]
            self.weigh(NULL, 1)
            for j in range(self.n):
                folded = into.folded + j * folded_size(d)
                error = self.add_terms(j, folded + VALUE, folded + HEAD + d)
                folded[ERROR] += error
                if error > 0:
                    folded[EXTENT] = max(folded[EXTENT], self.charts[j].extent)
            found += kept
            first += WINDOW
        self.first = -1
        into.points.count, into.least = found, 0
        for k in range(d + 3):
            target = into.points.z + k * into.points.stride
            memset(target + found, 0, (padded(found) - found) * sizeof(double))
        for j in range(self.n):
            folded = into.folded + j * folded_size(d)
            symmetrise(folded + HEAD + 2 * d, d)
            q.value = folded[VALUE] - folded[ERROR]
            memcpy(q.gradient, folded + HEAD + d, (d + d * d) * sizeof(double))
            self.box(j, q, 0)
            restart(q)
            sweep(q)
            sweep(q)
            into.least += max(q.bound, 0)

    cdef const double* blame(self) noexcept nogil:
        """For each mode and coordinate, how much of the gap its width is to blame for."""
        memset(self.blamed, 0, self.n * (self.d + 1) * sizeof(double))
        if self.count > 0:
            if (self.first < 0 or self.points.count < min(self.count, SAMPLE)) and self.look(0):
                self.weigh(NULL, 1)
            self.loops.blame(&self.points, self.n, &self.facts, self.blamed)
        return self.blamed


cdef void recentre(const double* source, const double* centre, int d, double* moved) noexcept nogil:
    """The same quadratic, written about another centre."""
    cdef int k, c
    cdef double pull
    cdef const double* old = source + HEAD
    memcpy(moved, source, folded_size(d) * sizeof(double))
    for k in range(d):
        pull = 0
        for c in range(d):
            pull += old[2 * d + k * d + c] * (centre[c] - old[c])
        moved[VALUE] += (centre[k] - old[k]) * (old[d + k] + pull)
        moved[HEAD + k] = centre[k]
        moved[HEAD + d + k] += 2 * pull
