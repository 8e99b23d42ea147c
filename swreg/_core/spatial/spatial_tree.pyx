"""Depth-first branch and bound over the modes' parameters. A node is one cell per mode."""

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

from swreg._core.control.incumbent cimport IncumbentHandle, now, time_is_up
from swreg._core.linalg.lstsq cimport factor_size
from swreg._core.regression.subproblem cimport Subproblem
from swreg._core.spatial.cells cimport (
    can_halve, cell_size, contains, halve, has_face, radius, set_faces, upper,
)
from swreg._core.spatial.leaves cimport can_span, candidates
from swreg._core.spatial.relaxation cimport Relaxation
from swreg._core.spatial.window cimport ERROR, EXTENT, WINDOW, Level, Window, folded_size
from swreg._core.vector.dispatch cimport BATCH, WIDEST

import numpy as np

MOST_REGRESSORS = WIDEST


# A node is a row of doubles: these fields, then the cells.
cpdef enum Field:
    BOUND = 0
    OPEN = 1  # points whose label was undecided in its parent
    STALLS = 2  # splits since that number last fell
    LEVEL = 3  # meaningful only inside one call
    FIELDS = 4


cdef enum:
    MOST_LEVELS = 200  # each has at most 0.8 of the points of the one before
    SAMPLED = 1024  # points of a long list that are looked at first
    MOST_OPEN = 12  # points that a leaf branches on


cdef double WORTH_REPEATING = 0.45  # a cut that leaves less of the volume does better than a split
cdef double STARVED = 64  # times as wide as the coordinate that is most to blame


cdef class SpatialTree:
    """One per thread. It keeps the lists of open points between calls, to save rebuilding them.

    `columns` is laid out as `swreg_points`, and `reach` is R in cells.pxd. Without a `subproblem`,
    no bound rests on a fit. The kernel's loss may be low by the part `doubt`.
    """

    cdef const double[:, ::1] columns
    cdef Window window
    cdef Relaxation relaxation
    cdef Subproblem subproblem
    cdef IncumbentHandle incumbent
    cdef int n, d, width, root
    cdef Py_ssize_t N
    cdef double reach, spread, ceiling, given_up, doubt
    cdef bint exact_fit
    cdef public double sample_bias  # how low the first rows put the cost of a good model
    cdef readonly long long nodes, labelings

    cdef Level levels[MOST_LEVELS]
    cdef double* blocks[MOST_LEVELS]
    cdef Py_ssize_t capacity[MOST_LEVELS]
    cdef double[:, ::1] folded, level_cells, stack
    cdef int depth
    cdef Py_ssize_t top
    cdef double[::1] node, work

    # A leaf: the decided points of each mode, and the candidates of the others.
    cdef int[::1] labels, sizes, members, starts
    cdef int open_rows[MOST_OPEN]
    cdef int open_count
    cdef double[:, ::1] lows, model
    cdef double[::1] lowers

    def __init__(
        self, const double[:, ::1] columns, Py_ssize_t N, int n_modes, description, subproblem,
        double reach, double spread, double doubt,
    ):
        self.columns, self.N, self.n, self.d = columns, N, n_modes, <int>columns.shape[0] - 3
        if self.d > WIDEST:
            raise ValueError(f"the spatial search takes at most {WIDEST} regressors")
        self.window = Window(self.n, self.d, description)
        self.relaxation = Relaxation(self.window)
        self.sample_bias = 1
        self.subproblem, self.exact_fit = subproblem, subproblem is not None
        self.reach, self.spread, self.doubt = reach, spread, doubt
        self.width = <int>FIELDS + self.n * cell_size(self.d)
        self.folded = np.zeros((MOST_LEVELS, self.n * folded_size(self.d)))
        self.level_cells = np.zeros((MOST_LEVELS, self.n * cell_size(self.d)))
        self.stack, self.node = np.empty((64 + 2 * self.n, self.width)), np.empty(self.width)
        self.work = np.empty(self.n + factor_size(self.d))
        self.labels, self.members = np.empty((2, N + self.n * MOST_OPEN), dtype=np.intc)
        self.sizes, self.starts = np.empty((2, self.n), dtype=np.intc)
        self.lows, self.model = np.empty((MOST_OPEN, self.n)), np.empty((self.n, self.d))
        self.lowers = np.empty(self.n)
        cdef int k
        for k in range(MOST_LEVELS):
            self.levels[k].folded, self.levels[k].points.d = &self.folded[k, 0], self.d
        self.levels[0].points.z = <double*>&columns[0, 0]
        self.levels[0].points.stride, self.levels[0].points.count = columns.shape[1], N

    def __dealloc__(self):
        cdef int k
        for k in range(MOST_LEVELS):
            free(self.blocks[k])

    def search(self, nodes, double ceiling, int root, IncumbentHandle incumbent, double seconds):
        """Search `nodes`, the last first, for models that cost less than `ceiling` and the cutoff.

        Returns the nodes that remain, and the least bound of any that could be neither pruned nor
        split. `root` is 0 for nodes from `whole_space`, and a number of its own for each `zone`.
        """
        cdef double deadline = now() + seconds
        if ceiling != self.ceiling or root != self.root:
            self.depth = 0
        self.ceiling, self.root, self.incumbent = ceiling, root, incumbent
        self.given_up, self.top = INFINITY, 0
        self.make_room(len(nodes))
        self.top = len(nodes)
        np.asarray(self.stack)[:self.top] = nodes
        with nogil:
            self.find_levels()
            while self.top > 0:
                self.top -= 1
                memcpy(&self.node[0], &self.stack[self.top, 0], self.width * sizeof(double))
                self.visit(&self.node[0])
                if time_is_up(incumbent, deadline):
                    break
        self.incumbent = None
        return np.array(self.stack[:self.top]), self.given_up

    cdef int make_room(self, Py_ssize_t more) except -1 nogil:
        if self.top + more > self.stack.shape[0]:
            with gil:
                self.stack = np.resize(self.stack, (2 * (self.top + more), self.width))
        return 0

    cdef void find_levels(self) noexcept nogil:
        """What a level says holds in any part of its cells, so each node takes the last one that
        contains it. Levels are a stack: a node may not use one that the next could overwrite."""
        cdef Py_ssize_t i
        cdef int j, level = self.depth, size = cell_size(self.d)
        for i in range(self.top - 1, -1, -1):
            j = 0
            while level > 0 and j < self.n:
                if contains(
                    &self.level_cells[level, j * size], &self.stack[i, <int>FIELDS + j * size],
                    self.d,
                ):
                    j += 1
                else:
                    level, j = level - 1, 0
            self.stack[i, <int>LEVEL] = level

    cdef int visit(self, double* node) except -1 nogil:
        cdef int j, d = self.d, index = <int>node[<int>LEVEL]
        cdef double* cells = node + <int>FIELDS
        cdef const Level* level = &self.levels[index]
        cdef double bound, kept, goal = min(self.ceiling, self.incumbent.cutoff)
        cdef Py_ssize_t count, settled
        self.depth = index
        if node[<int>BOUND] >= goal:
            return 0
        for j in range(self.n):
            if not has_face(cells + j * cell_size(d), d):
                return self.split(node, j, 0)
        self.nodes += 1
        self.window.enter(cells, level)
        if self.window.screen(goal) >= goal:
            return 0
        for j in range(self.n):
            if cells[j * cell_size(d) + d] == 0 and not can_span(
                &level.points, self.window.reach, self.n, j, &self.window.curve, goal,
                &self.work[0], &self.work[self.n],
            ):
                return 0  # some optimum has every mode determined by its nearest points
        if self.is_blurred(level, goal):
            level = &self.levels[0]
            self.window.enter(cells, level)
        count = level.points.count
        if count > 2 * WINDOW and self.take_short_cut(node, goal):
            return 0
        bound = self.relaxation.bound(count, False, goal)
        if bound >= goal:
            return 0
        node[<int>BOUND] = max(node[<int>BOUND], bound)
        if self.relaxation.centre_cost < self.worth_offering():
            self.incumbent.report_model(self.window.centre, self.n, d)
            goal = min(self.ceiling, self.incumbent.cutoff)
            if bound >= goal:
                return 0

        node[<int>STALLS] = (node[<int>STALLS] + 1) * (self.window.sums.open >= node[<int>OPEN])
        node[<int>OPEN] = self.window.sums.open
        if self.is_leaf(node, count) and self.finish(node):
            return 0
        self.note_cells(node)
        kept = self.relaxation.contract(goal)
        if kept < 0:
            return 0
        cdef int chosen = self.choose(cells) if kept > WORTH_REPEATING else -2
        settled = self.window.settled()
        if settled > count * (0.4 if count > 16 * WINDOW else 0.2):
            self.descend(node, count)
        if chosen == -2:
            return self.push(node)
        if chosen >= 0:
            return self.split(node, chosen // (d + 1), chosen % (d + 1))
        if not (self.exact_fit and self.finish(node)):
            self.given_up = min(self.given_up, node[<int>BOUND])
        return 0

    cdef int take_short_cut(self, double* node, double goal) except -1 nogil:
        """Let a sample of a long list say what to do without a full bound; returns whether that
        has dealt with the node. The sample itself proves nothing."""
        cdef const Level* level = self.window.level
        cdef Py_ssize_t part, count = level.points.count
        cdef double needed = goal - level.least
        cdef double found = self.relaxation.bound(SAMPLED, True, goal) - level.least
        if found >= 0.9 * self.sample_bias * needed:
            # Leaving points out only lowers a bound, so some of them may be enough.
            part = <Py_ssize_t>(count * min(1.15 * needed / found, 1)) // BATCH * BATCH + BATCH
            return part < 0.7 * count and self.relaxation.bound(part, False, goal) >= goal
        if 2 * self.window.settled() < count:
            return self.window.sums.open > 0 and self.branch(node)
        if node[<int>LEVEL] + 2 >= MOST_LEVELS:
            return False
        self.note_cells(node)
        self.window.count_first(count, False)
        self.descend(node, count)
        self.push(node)
        return True

    cdef inline void note_cells(self, const double* node) noexcept nogil:
        """Keep the cells as they were entered, in case a level is made from them."""
        memcpy(
            &self.level_cells[<int>node[<int>LEVEL] + 1, 0], node + <int>FIELDS,
            self.level_cells.shape[1] * sizeof(double),
        )

    cdef inline double worth_offering(self) noexcept nogil:
        return (self.incumbent.cutoff - 4 * self.relaxation.error) * (1 - self.doubt)

    cdef bint is_blurred(self, const Level* level, double goal) noexcept nogil:
        """Whether round-off from folding in far wider cells would hide the cost, as when the noise
        is tiny. The points are then folded again."""
        cdef int j
        cdef const double* folded
        for j in range(self.n):
            folded = level.folded + j * folded_size(self.d)
            if folded[<int>ERROR] > 1e-7 * goal:
                if self.window.charts[j].extent < 1e-3 * folded[<int>EXTENT]:
                    return True
        return False

    cdef int descend(self, double* node, Py_ssize_t count) except -1 nogil:
        """Fold the decided points into a new level, for this node's descendants."""
        cdef int index = <int>node[<int>LEVEL] + 1
        cdef Py_ssize_t stride = (count // (2 * BATCH) + 1) * 2 * BATCH + BATCH
        if index + 1 >= MOST_LEVELS:
            return 0
        if stride > self.capacity[index]:
            free(self.blocks[index])
            self.blocks[index] = <double*>malloc(((self.d + 3) * stride + BATCH) * sizeof(double))
            self.capacity[index] = stride if self.blocks[index] != NULL else 0
            if self.blocks[index] == NULL:
                with gil:
                    raise MemoryError("no memory for the spatial search's lists of points")
        cdef size_t offset = <size_t>self.blocks[index] // sizeof(double) % BATCH
        self.levels[index].points.z = self.blocks[index] + BATCH - offset  # on a cache line
        self.levels[index].points.stride = stride
        self.window.fold(&self.levels[index])
        node[<int>LEVEL], self.depth = index, index
        return 0

    cdef int branch(self, double* node) except -1 nogil:
        cdef int chosen = self.choose(node + <int>FIELDS)
        if chosen >= 0:
            self.split(node, chosen // (self.d + 1), chosen % (self.d + 1))
        return chosen >= 0

    cdef int choose(self, double* cells) noexcept nogil:
        """The coordinate to halve, counted across the modes; -1 if all are down to round-off."""
        cdef const double* blame = self.window.blame()
        cdef int j, k, d = self.d, widest = -1, chosen = -1
        cdef double* cell
        cdef double width, score, most_width = 0, most_score = 0, chosen_width = 0
        for j in range(self.n):
            cell = cells + j * cell_size(d)
            for k in range(d + 1):
                if not can_halve(cell, d, k, 1 if k == d else self.reach):
                    continue
                width = upper(cell, d)[k] - cell[k]
                score = width * blame[j * (d + 1) + k]
                score *= self.window.reach[j].low
                width *= self.spread if k == d else 1
                if width > most_width:
                    widest, most_width = j * (d + 1) + k, width
                if score > most_score:
                    chosen, most_score, chosen_width = j * (d + 1) + k, score, width
        # No coordinate may be starved, or the search need not end.
        return chosen if chosen_width * STARVED > most_width else widest

    cdef int push(self, const double* node) except -1 nogil:
        self.make_room(1)
        memcpy(&self.stack[self.top, 0], node, self.width * sizeof(double))
        self.top += 1
        return 0

    cdef int split(self, double* node, int j, int k) except -1 nogil:
        """Halve mode j's cell. Modes with the same cell can be renamed at will, so they are halved
        together, and it only matters how many of them take the upper half."""
        cdef int other, uppers, seen, twins = 0, size = cell_size(self.d)
        cdef double* cells = node + <int>FIELDS
        cdef double* child
        for other in range(self.n):
            twins += self.is_twin(cells, j, other)
        for uppers in range(twins, -1, -1):
            self.push(node)
            child, seen = &self.stack[self.top - 1, <int>FIELDS], 0
            for other in range(self.n):
                if self.is_twin(cells, j, other):
                    halve(child + other * size, self.d, k, seen >= twins - uppers, self.reach)
                    seen += 1
        return 0

    cdef inline bint is_twin(self, const double* cells, int j, int other) noexcept nogil:
        cdef int size = cell_size(self.d)
        return j == other or (
            self.root == 0 and cells[j * size] == cells[other * size]
            and memcmp(cells + j * size, cells + other * size, size * sizeof(double)) == 0
        )

    cdef bint is_leaf(self, const double* node, Py_ssize_t count) noexcept nogil:
        """Whether trying the open points' labels is cheaper than splitting on. Each split that
        decides nothing may double the number of nodes, so it counts in favour."""
        if not self.exact_fit or node[<int>OPEN] > MOST_OPEN:
            return False
        cdef double work = 2.0 ** (node[<int>OPEN] - node[<int>STALLS]) * self.N
        return work <= count + 100

    cdef int finish(self, double* node) except -1 nogil:
        """Try every labeling that the node allows. Returns whether it did."""
        cdef int j, found, label = 0
        cdef Py_ssize_t i, end = 0
        cdef double limit, choices = 1
        cdef double* lows = &self.work[0]
        self.open_count = 0
        memset(&self.sizes[0], 0, self.n * sizeof(int))
        for i in range(self.N):
            limit, found = candidates(&self.levels[0].points, i, self.window.reach, self.n, lows), 0
            for j in range(self.n):
                if lows[j] <= limit:
                    label, found = j, found + 1
            self.labels[i] = label if found == 1 else -1
            if found == 1:
                self.sizes[label] += 1
                continue
            choices *= found
            if self.open_count == MOST_OPEN or choices > 1 << 16:
                return False
            for j in range(self.n):
                self.lows[self.open_count, j] = lows[j] - limit
            self.open_rows[self.open_count] = <int>i
            self.open_count += 1
        for j in range(self.n):
            self.starts[j] = <int>end
            end += self.sizes[j] + MOST_OPEN
            self.sizes[j] = 0
        for i in range(self.N):
            if self.labels[i] >= 0:
                self.enlist(<int>i, self.labels[i])
        memcpy(&self.model[0, 0], self.window.centre, self.n * self.d * sizeof(double))
        for j in range(self.n):
            self.refit(j)
        self.try_labels(0)
        if self.incumbent.stopped:
            self.push(node)
        return True

    cdef inline void enlist(self, int row, int j) noexcept nogil:
        self.members[self.starts[j] + self.sizes[j]], self.labels[row] = row, j
        self.sizes[j] += 1

    cdef int refit(self, int j) except -1 nogil:
        return self.subproblem.solve(
            &self.members[self.starts[j]], self.sizes[j], &self.model[j, 0], &self.lowers[j]
        )

    cdef int try_labels(self, int position) except -1 nogil:
        """More points never lower a mode's least cost, so each partial labeling gives a bound."""
        cdef int j
        cdef double before, bound = 0
        for j in range(self.n):
            bound += self.lowers[j]
        if bound >= min(self.ceiling, self.incumbent.cutoff) or self.incumbent.stopped:
            return 0
        if position == self.open_count:
            self.labelings += 1
            return self.incumbent.report_labels(&self.labels[0], self.N)
        for j in range(self.n):
            if self.lows[position, j] <= 0:
                before = self.lowers[j]
                self.enlist(self.open_rows[position], j)
                self.refit(j)
                self.try_labels(position + 1)
                self.sizes[j] -= 1
                self.lowers[j] = before
        return 0


def whole_space(int n_modes, int d, double reach):
    """The node that holds every model."""
    result = np.zeros(<int>FIELDS + n_modes * cell_size(d))
    cdef double[::1] node = result
    cdef int j
    node[<int>OPEN] = INFINITY
    for j in range(n_modes):
        set_faces(&node[<int>FIELDS + j * cell_size(d)], d, 0, 2 * d + 1, reach)
    return result


def zone(const double[:, ::1] centres, double size):
    """A node that holds every model whose modes are within `size` of `centres`, in that order."""
    cdef int j, k, d = <int>centres.shape[1]
    result = np.zeros(<int>FIELDS + centres.shape[0] * cell_size(d))
    cdef double[::1] node = result
    cdef double* cell
    node[<int>OPEN] = INFINITY
    size *= 1 + 1e-6
    for j in range(centres.shape[0]):
        cell = &node[<int>FIELDS + j * cell_size(d)]
        set_faces(cell, d, 0, 1, size)
        radius(cell, d)[0] = size
        for k in range(d):
            cell[k], upper(cell, d)[k] = centres[j, k] - size, centres[j, k] + size
    return result
