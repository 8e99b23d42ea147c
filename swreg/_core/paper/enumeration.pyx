"""Walks over the labelings of the paper's Theorem 3: a sweep for two modes, a tree for any.

Both drop labelings only on a lower bound: the least cost of some of the points under their labels,
which more points cannot lower. Whatever is left goes to the incumbent.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from swreg._core.control.incumbent cimport IncumbentHandle, now, time_is_up
from swreg._core.linalg.lstsq cimport (
    factor_add, factor_size, moments_bound, moments_size, moments_update,
)
from swreg._core.regression.subproblem cimport Subproblem

import numpy as np

cdef enum:
    UNDECIDED = -1
    QUICK_STEPS = 256  # steps of some tens of nanoseconds between two looks at the clock


cdef class Costs:
    """The least cost of one mode's points. `subproblem` is None for the squared loss."""

    cdef int d
    cdef bint squared
    cdef const double[:, ::1] Z
    cdef const double[::1] weights
    cdef Subproblem subproblem
    cdef double[:, ::1] starts
    cdef double[::1] factor, work
    cdef int[::1] rows

    def __init__(self, X, y, weights, int n_modes, Subproblem subproblem):
        self.d = X.shape[1]
        self.squared = subproblem is None
        self.Z = np.ascontiguousarray(np.column_stack([X, y]))
        self.weights = weights
        self.subproblem = subproblem
        self.starts = np.zeros((n_modes, self.d))
        self.factor = np.empty(factor_size(self.d))
        self.work = np.empty((self.d + 1) * (self.d + 1))
        self.rows = np.empty(len(y), dtype=np.intc)

    cdef inline double rise(self, double* factor, Py_ssize_t i) noexcept nogil:
        return factor_add(
            factor, self.d, &self.Z[i, 0], self.Z[i, self.d], self.weights[i], &self.work[0]
        )

    cdef int least(
        self, const int* labels, Py_ssize_t count, int mode, double* cost
    ) except -1 nogil:
        """Bound afresh the cost of those among the first `count` points that have `mode`."""
        cdef Py_ssize_t i, size = 0
        for i in range(count):
            if labels[i] == mode:
                self.rows[size] = <int>i
                size += 1
        cost[0] = 0
        if self.squared:
            memset(&self.factor[0], 0, factor_size(self.d) * sizeof(double))
            for i in range(size):
                cost[0] += self.rise(&self.factor[0], self.rows[i])
        elif size > 0:
            self.subproblem.solve(&self.rows[0], size, &self.starts[mode, 0], cost)
        return 0


cdef class Sweep:
    """Two modes: each pattern of a pencil in (x, y), times each pattern of x, never stored.

    Under the squared loss a step to the next sector is one update and one downdate. Where that
    bound falls short, and under other losses, a run of sectors is bounded at once from the points
    that keep their label all along it; the run grows when that succeeds and shrinks when it fails.
    """

    cdef public int64_t labelings, fits
    cdef Costs costs
    cdef const uint64_t[:, ::1] sides
    cdef int[::1] labels
    cdef double[:, ::1] moments
    cdef const uint8_t[::1] start
    cdef const int[::1] order, breaks, axis
    cdef const uint8_t[:, ::1] variants

    def __init__(self, Costs costs, const uint64_t[:, ::1] sides):
        self.costs = costs
        self.sides = sides
        self.labels = np.empty(costs.Z.shape[0], dtype=np.intc)
        self.moments = np.empty((2, moments_size(costs.d)))

    def run(self, pencil, int64_t[::1] position, IncumbentHandle incumbent, double seconds):
        """Go on from `position`, (pattern of x, sector, variant), and move it. True at the end."""
        self.start, self.order, self.breaks, self.axis, self.variants = pencil
        cdef double deadline = now() + seconds
        with nogil:
            while position[0] < self.sides.shape[0]:
                self.label(position[0], position[1])
                if not self.turn(&position[0], incumbent, deadline):
                    break
                position[0] += 1
                position[1] = 0
                if time_is_up(incumbent, deadline):
                    break
        return position[0] == self.sides.shape[0]

    cdef inline int side(self, Py_ssize_t pattern, Py_ssize_t i) noexcept nogil:
        return <int>(self.sides[pattern, i >> 6] >> (i & 63) & 1)

    cdef inline void update(self, Py_ssize_t i, double sign) noexcept nogil:
        moments_update(
            &self.moments[self.labels[i], 0], self.costs.d, &self.costs.Z[i, 0],
            sign * self.costs.weights[i],
        )

    cdef void label(self, Py_ssize_t pattern, Py_ssize_t sector) noexcept nogil:
        """Set the labels of a sector, and fresh moments, so that drift lasts one turn at most."""
        cdef Py_ssize_t i, k
        memset(&self.moments[0, 0], 0, 2 * self.moments.shape[1] * sizeof(double))
        for k in range(self.axis.shape[0]):
            self.labels[self.axis[k]] = UNDECIDED
        for k in range(self.order.shape[0]):
            i = self.order[k]
            self.labels[i] = self.start[i] ^ self.side(pattern, i) ^ (k < self.breaks[sector])
            if self.costs.squared:
                self.update(i, 1)

    cdef int turn(
        self, int64_t* position, IncumbentHandle incumbent, double deadline
    ) except -1 nogil:
        """Pass through the sectors that are left; 0 if time ran out first."""
        cdef Py_ssize_t i, k, sector, step, sectors = self.breaks.shape[0] - 1
        # Setting the labels took a pass over the points, which a short slice must still repay.
        cdef Py_ssize_t stride = 1, quick = -(self.order.shape[0] // 4)
        while position[1] < sectors:
            sector, step = position[1], 1
            if self.costs.squared and self.moments_exclude(incumbent.cutoff):
                quick += 1
            else:
                quick = QUICK_STEPS
                step = min(stride, sectors - sector)
                if position[2] == 0 and self.run_excluded(sector, step, incumbent.cutoff):
                    stride = step + step // 2 + 1
                elif step > 1:
                    stride, step = step // 2, 0
                elif not self.tilt(position, incumbent, deadline):
                    return 0
            for k in range(self.breaks[sector], self.breaks[sector + step]):
                i = self.order[k]
                if self.costs.squared:
                    self.update(i, -1)
                self.labels[i] ^= 1
                if self.costs.squared:
                    self.update(i, 1)
            self.labelings += step * self.variants.shape[0]
            position[1] += step
            position[2] = 0
            if quick >= QUICK_STEPS:
                quick = 0
                if time_is_up(incumbent, deadline):
                    break
        return position[1] == sectors

    cdef inline bint moments_exclude(self, double cutoff) noexcept nogil:
        cdef double* work = &self.costs.work[0]
        cdef double bound = moments_bound(&self.moments[0, 0], self.costs.d, work)
        if bound >= cutoff:
            return True
        return bound + moments_bound(&self.moments[1, 0], self.costs.d, work) >= cutoff

    cdef int excluded(self, double cutoff) except -1 nogil:
        """Whether the points that have a label already cost the cutoff."""
        cdef double cost, total = 0
        cdef int mode
        for mode in range(2):
            self.costs.least(&self.labels[0], self.labels.shape[0], mode, &cost)
            self.fits += 1
            total += cost
            if total >= cutoff:
                return 1
        return 0

    cdef int run_excluded(self, Py_ssize_t sector, Py_ssize_t step, double cutoff) except -1 nogil:
        """Bound `step` sectors at once, hiding the points that change label among them."""
        cdef Py_ssize_t k
        cdef int answer
        for k in range(self.breaks[sector], self.breaks[sector + step - 1]):
            self.labels[self.order[k]] ^= 2
        answer = self.excluded(cutoff)
        for k in range(self.breaks[sector], self.breaks[sector + step - 1]):
            self.labels[self.order[k]] ^= 2
        return answer

    cdef int tilt(
        self, int64_t* position, IncumbentHandle incumbent, double deadline
    ) except -1 nogil:
        """Complete the sector's labeling with each variant of the axis; 0 if time ran out first."""
        cdef Py_ssize_t i, k
        while position[2] < self.variants.shape[0]:
            for k in range(self.axis.shape[0]):
                i = self.axis[k]
                self.labels[i] = self.variants[position[2], k] ^ self.side(position[0], i)
            if not self.excluded(incumbent.cutoff):
                incumbent.report_labels(&self.labels[0], self.labels.shape[0])
            position[2] += 1
            if time_is_up(incumbent, deadline):
                break
        for k in range(self.axis.shape[0]):
            self.labels[self.axis[k]] = UNDECIDED
        return position[2] == self.variants.shape[0]


cdef class Tree:
    """Any number of modes: the labelings in which some product classifier parts each two modes.

    Points get their labels in order, and modes their numbers in order of first use, so a labeling
    comes once up to renaming. Each pair of modes keeps as witnesses the classifiers that still
    part it in the first row of `table` that has any: earlier rows cannot come back further down.

    `table` has 64 classifiers to a row and a word for each point. Each stands for its opposite
    too, so row r is read as is at 2 * r and inverted at 2 * r + 1. Without `costs`, every labeling
    is reported.
    """

    cdef public int64_t labelings, nodes
    cdef Costs costs
    cdef int n_modes
    cdef const uint64_t[:, ::1] table
    # Entry k of these is the state once k points have their labels.
    cdef int[::1] used
    cdef Py_ssize_t[:, ::1] rows
    cdef uint64_t[:, ::1] witnesses
    cdef double[:, ::1] spent
    cdef double[:, :, ::1] factors

    def __init__(self, Costs costs, const uint64_t[:, ::1] table, int n_modes):
        levels, pairs = table.shape[1] + 1, max(1, n_modes * (n_modes - 1) // 2)
        self.costs = costs
        self.n_modes = n_modes
        self.table = table
        self.used = np.zeros(levels, dtype=np.intc)
        self.rows = np.zeros((levels, pairs), dtype=np.intp)
        self.witnesses = np.full((levels, pairs), np.iinfo(np.uint64).max, dtype=np.uint64)
        self.spent = np.zeros((levels, n_modes))
        self.factors = np.zeros((levels, n_modes, 0 if costs is None else factor_size(costs.d)))

    def run(
        self, int[::1] path, Py_ssize_t depth, Py_ssize_t fixed, IncumbentHandle incumbent, seconds
    ):
        """Visit the node `path[:depth]` and all after it that begin with `path[:fixed]`.

        Returns the depth of the next node, which is left in `path`, or 0 at the end.
        """
        cdef double deadline = now() + seconds
        cdef Py_ssize_t level = 0, resume = depth - 1, n_points = self.table.shape[1]
        cdef bint alive, quick = self.costs is None or self.costs.squared
        with nogil:
            while True:
                alive = (
                    self.affordable(&path[0], level, level < resume, incumbent.cutoff)
                    and self.parted(&path[0], level)
                )
                if alive and level + 1 < n_points:
                    self.used[level + 1] = max(self.used[level], path[level] + 1)
                    level += 1
                    if level <= resume:
                        continue
                    path[level] = 0
                else:
                    self.labelings += level + 1 == n_points
                    if alive:
                        incumbent.report_labels(&path[0], n_points)
                    while level >= fixed and path[level] == min(self.used[level], self.n_modes - 1):
                        level -= 1
                    if level < fixed:
                        level = -1
                        break
                    path[level] += 1
                resume = -1
                self.nodes += 1
                if (alive or not quick or self.nodes % 16 == 0) and time_is_up(incumbent, deadline):
                    break
        return level + 1

    cdef int affordable(
        self, const int* path, Py_ssize_t level, bint retracing, double cutoff
    ) except -1 nogil:
        """Price the label of point `level`; whether the points so far cost less than the cutoff."""
        if self.costs is None:
            return 1
        cdef int k, mode = path[level]
        cdef double total = 0
        cdef double* spent = &self.spent[level + 1, 0]
        memcpy(spent, &self.spent[level, 0], self.n_modes * sizeof(double))
        if self.costs.squared:
            memcpy(
                &self.factors[level + 1, 0, 0], &self.factors[level, 0, 0],
                self.n_modes * self.factors.shape[2] * sizeof(double),
            )
            spent[mode] += self.costs.rise(&self.factors[level + 1, mode, 0], level)
        elif not retracing:  # the way back to a task's node must be quick; an old cost is a bound
            self.costs.least(path, level + 1, mode, &spent[mode])
        for k in range(self.n_modes):
            total += spent[k]
        return total < cutoff

    cdef inline uint64_t agreeing(self, Py_ssize_t row, Py_ssize_t i, bint upper) noexcept nogil:
        """The classifiers of a row that give point i to the upper mode of a pair, or the lower."""
        cdef uint64_t word = self.table[row >> 1, i]
        return word if (row & 1) == upper else ~word

    cdef bint parted(self, const int* path, Py_ssize_t level) noexcept nogil:
        """Whether every pair of modes still has a witness once point `level` has its label."""
        cdef int other, upper, lower, mode = path[level]
        cdef Py_ssize_t i, row, pair, pairs = self.rows.shape[1]
        cdef uint64_t witnesses
        memcpy(&self.rows[level + 1, 0], &self.rows[level, 0], pairs * sizeof(Py_ssize_t))
        memcpy(&self.witnesses[level + 1, 0], &self.witnesses[level, 0], pairs * sizeof(uint64_t))
        for other in range(self.n_modes):
            if other == mode:
                continue
            upper, lower = max(mode, other), min(mode, other)
            pair = <Py_ssize_t>upper * (upper - 1) // 2 + lower
            row = self.rows[level, pair]
            witnesses = self.witnesses[level, pair] & self.agreeing(row, level, mode == upper)
            while witnesses == 0:
                row += 1
                if row == 2 * self.table.shape[0]:
                    return False
                witnesses = ~witnesses
                for i in range(level, -1, -1):
                    if path[i] == upper or path[i] == lower:
                        witnesses &= self.agreeing(row, i, path[i] == upper)
                        if witnesses == 0:
                            break
            self.rows[level + 1, pair] = row
            self.witnesses[level + 1, pair] = witnesses
        return True
