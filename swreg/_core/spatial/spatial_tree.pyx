"""Depth-first branch and bound over the modes' parameters. A node is one cell per mode.

`evaluate` decides what becomes of a node, and only `visit` acts on that by adding to the stack.
"""

from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy

from swreg._core.control.incumbent cimport IncumbentHandle, now, time_is_up
from swreg._core.linalg.lstsq cimport factor_size
from swreg._core.regression.curve cimport read_curve
from swreg._core.regression.subproblem cimport Subproblem
from swreg._core.spatial.arena cimport Arena, release, take_doubles
from swreg._core.spatial.branching cimport Branch, Branching, choose_branch, set_up_branching
from swreg._core.spatial.candidates cimport can_span
from swreg._core.spatial.cells cimport (
    cell_size, halve, has_face, is_bounded, radius, set_faces, upper,
)
from swreg._core.spatial.domain cimport (
    CHUNK, Domain, Subset, all_points, enter, screen, set_up_domain,
)
from swreg._core.spatial.folding cimport Folding, fold, foldable, needs_refolding, set_up_folding
from swreg._core.spatial.leaves cimport MOST_OPEN, Leaf, set_up_leaf, solve_leaf
from swreg._core.spatial.levels cimport (
    Level, Levels, free_levels, has_room_above, level_for, push_level, set_up_levels,
)
from swreg._core.spatial.relaxation cimport Relaxation, relax, set_up_relaxation
from swreg._core.spatial.tightening cimport Tightened, tighten
from swreg._core.vector.dispatch cimport BATCH, WIDEST, Points, active_loops

import numpy as np

MOST_REGRESSORS = WIDEST


# A node is a row of doubles: these fields, then the cells. Checkpoints hold such rows.
cdef struct Node:
    double bound
    double open  # points whose label was undecided in its parent
    double stalls  # splits since that number last fell
    double level  # the index of a level that contains it; meaningful only inside one call


# The same, for Python.
cpdef enum Field:
    BOUND = 0
    FIELDS = 4


cdef enum Action:  # what becomes of a node
    FAILED  # an exception is on its way
    CLOSE  # it holds no model under the cutoff that has not been reported
    BRANCH
    REVISIT  # it has smaller cells or a shorter list of points now, or its leaf was interrupted
    GIVE_UP  # it is down to round-off, so its bound caps what the search can claim
    UNDECIDED  # by a step of `evaluate`, which then takes the next


cdef enum:
    # A list of points longer than this is sampled first. That costs up to a quarter of a full
    # pass, and often saves one.
    LONG_LIST = 2 * CHUNK
    SAMPLED = 1024


# Where tightening leaves less of the volume than this, a second look does better than a split,
# which leaves half and makes two nodes.
cdef double WORTH_REVISITING = 0.45

# The part of its points that a level must lose for a new one to pay for the copying. A list that
# is too large for the cache is dearer to copy, and one that was only sampled needs a pass for it.
cdef double WORTH_FOLDING = 0.2, WORTH_FOLDING_LARGE = 0.4, WORTH_FOLDING_UNSEEN = 0.5
cdef Py_ssize_t LARGE_LIST = 16 * CHUNK

# A sample whose bound is this near the cutoff may well prune. Lower, more full passes are wasted;
# higher, more nodes are split that a pass would have closed.
cdef double PROMISING = 0.9
# So many times the points that the sample says would prune are tried first, if they are under this
# part of the list. A failed try is paid on top of the full pass, so it must be likely and short.
cdef double PART_MARGIN = 1.15, LARGEST_PART = 0.7


cdef inline double* cells_of(const Node* node) noexcept nogil:
    return <double*>(node + 1)


cdef class SpatialTree:
    """One per thread. It keeps its levels between calls, to save rebuilding them.

    `columns` is laid out as `swreg_points`, and `reach` is R in cells.pxd. Without a `subproblem`,
    no bound rests on a fit. The kernel's loss may be low by the part `shortfall`.
    """

    cdef object columns, description  # they own the memory of the points and of the curve
    cdef Subproblem subproblem
    cdef int n, d
    cdef double reach, shortfall
    cdef bint exact_fit
    cdef public double sample_bias  # how low the first rows put the cost of a good model
    cdef readonly long long nodes

    # The call in progress.
    cdef IncumbentHandle incumbent
    cdef double ceiling, given_up
    cdef int root
    cdef double[:, ::1] stack
    cdef Py_ssize_t top

    cdef Arena arena
    cdef Levels levels
    cdef Node* node  # the one in hand
    cdef Domain domain  # its cells, as they were before any tightening
    cdef Relaxation relaxation  # over all of the domain's points
    cdef Relaxation trial  # over some of them
    cdef Branching branching
    cdef Folding folding
    cdef Leaf leaf
    cdef double* span_lows
    cdef double* span_factor

    def __init__(
        self, const double[:, ::1] columns, Py_ssize_t N, int n_modes, description, subproblem,
        double reach, double spread, double shortfall,
    ):
        cdef int n = n_modes, d = <int>columns.shape[0] - 3
        if d > WIDEST:
            raise ValueError(f"the spatial search takes at most {WIDEST} regressors")
        cdef Points points = Points(<double*>&columns[0, 0], columns.shape[1], N, d)
        cdef Arena* arena = &self.arena
        self.columns, self.description, self.n, self.d = columns, description, n, d
        self.subproblem, self.exact_fit = subproblem, subproblem is not None
        self.reach, self.shortfall, self.sample_bias = reach, shortfall, 1
        self.stack = np.empty((64 + 2 * n, <int>FIELDS + n * cell_size(d)))
        self.node = <Node*>take_doubles(arena, self.stack.shape[1])
        self.span_lows = take_doubles(arena, n)
        self.span_factor = take_doubles(arena, factor_size(d))
        set_up_levels(&self.levels, arena, n, points)
        set_up_domain(&self.domain, arena, n, d, read_curve(description), active_loops())
        set_up_relaxation(&self.relaxation, arena, &self.domain)
        set_up_relaxation(&self.trial, arena, &self.domain)
        set_up_branching(&self.branching, arena, &self.domain, reach, spread)
        set_up_folding(&self.folding, arena, d)
        set_up_leaf(&self.leaf, arena, n, points)

    def __dealloc__(self):
        free_levels(&self.levels)
        release(&self.arena)

    @property
    def labelings(self):
        return self.leaf.labelings

    def search(self, nodes, double ceiling, int root, IncumbentHandle incumbent, double seconds):
        """Search `nodes`, the last first, for models that cost less than `ceiling` and the cutoff.

        Returns the nodes that remain, and the least bound of any that could be neither pruned nor
        split. `root` is 0 for nodes from `whole_space`, and a number of its own for each `zone`.
        """
        cdef double deadline = now() + seconds
        if ceiling != self.ceiling or root != self.root:
            self.levels.top = 0
        self.ceiling, self.root, self.incumbent = ceiling, root, incumbent
        self.given_up, self.top = INFINITY, 0
        self.make_room(len(nodes))
        self.top = len(nodes)
        np.asarray(self.stack)[:self.top] = nodes
        with nogil:
            self.find_levels()
            while self.top > 0:
                self.top -= 1
                memcpy(self.node, self.stacked(self.top), self.stack.shape[1] * sizeof(double))
                self.visit(self.node)
                if time_is_up(incumbent, deadline):
                    break
        self.incumbent = None
        return np.array(self.stack[:self.top]), self.given_up

    cdef inline Node* stacked(self, Py_ssize_t index) noexcept nogil:
        return <Node*>&self.stack[index, 0]

    cdef inline double cutoff(self) noexcept nogil:
        return min(self.ceiling, self.incumbent.cutoff)

    cdef int make_room(self, Py_ssize_t more) except -1 nogil:
        if self.top + more > self.stack.shape[0]:
            with gil:
                self.stack = np.resize(self.stack, (2 * (self.top + more), self.stack.shape[1]))
        return 0

    cdef Node* push(self, const Node* node) except NULL nogil:
        """Returns the copy on the stack."""
        self.make_room(1)
        self.top += 1
        return <Node*>memcpy(self.stacked(self.top - 1), node, self.stack.shape[1] * sizeof(double))

    cdef void find_levels(self) noexcept nogil:
        """Give each node the last level that contains it. Levels are a stack, so a node may not
        have one that a node visited before it could overwrite."""
        cdef Py_ssize_t i
        cdef int index = self.levels.top
        for i in range(self.top - 1, -1, -1):
            index = level_for(&self.levels, index, cells_of(self.stacked(i)), self.n)
            self.stacked(i).level = index

    cdef int visit(self, Node* node) except -1 nogil:
        cdef Branch branch
        self.levels.top = <int>node.level
        cdef Action action = self.evaluate(node, &branch)
        if action == BRANCH:
            self.split(node, branch)
        elif action == REVISIT:
            self.push(node)
        elif action == GIVE_UP:
            self.given_up = min(self.given_up, node.bound)
        return 0

    cdef Action evaluate(self, Node* node, Branch* branch) except FAILED nogil:
        """Try the bounds, the cheapest first. `branch` is set if the result is BRANCH."""
        cdef Domain* domain = &self.domain
        cdef const double* start = NULL
        cdef double cutoff = self.cutoff()
        cdef Action action
        cdef int j
        if node.bound >= cutoff:
            return CLOSE
        for j in range(self.n):
            if not has_face(cells_of(node) + j * cell_size(self.d), self.d):
                branch[0] = Branch(True, j, 0)
                return BRANCH
        self.nodes += 1
        enter(domain, cells_of(node), &self.levels.level[<int>node.level])
        if screen(domain, cutoff) >= cutoff or not self.can_determine_modes(cutoff):
            return CLOSE
        if needs_refolding(domain, cutoff):
            enter(domain, cells_of(node), &self.levels.level[0])
        if domain.level.points.count > LONG_LIST:
            action = self.evaluate_sample(node, cutoff, branch)
            if action != UNDECIDED:
                return action
            start = self.trial.places
        if relax(&self.relaxation, domain, all_points(domain), start, cutoff) >= cutoff:
            return CLOSE
        return self.use_relaxation(node, &self.relaxation, cutoff, branch)

    cdef bint can_determine_modes(self, double cutoff) noexcept nogil:
        """Some optimum has every mode determined by its nearest points. Only unbounded cells are
        tested, since the other bounds deal with the rest."""
        cdef const Domain* domain = &self.domain
        cdef int j
        for j in range(self.n):
            if not is_bounded(domain.cells + j * cell_size(self.d), self.d) and not can_span(
                &domain.level.points, domain.reach, self.n, j, &domain.curve, cutoff,
                self.span_lows, self.span_factor,
            ):
                return False
        return True

    cdef Action evaluate_sample(
        self, Node* node, double cutoff, Branch* branch
    ) except FAILED nogil:
        """Let a sample of a long list say what to do without a full bound. The sample itself
        proves nothing."""
        cdef Domain* domain = &self.domain
        cdef Py_ssize_t count = domain.level.points.count
        cdef Subset sample = Subset(SAMPLED, <double>count / SAMPLED)
        cdef double needed = cutoff - domain.level.least
        cdef double found = relax(&self.trial, domain, sample, NULL, cutoff) - domain.level.least
        if found >= PROMISING * self.sample_bias * needed:
            return CLOSE if self.part_prunes(PART_MARGIN * needed / found, cutoff) else UNDECIDED
        if foldable(domain, sample, self.trial.sums.open) >= WORTH_FOLDING_UNSEEN * count:
            return REVISIT if self.add_level(node) else UNDECIDED
        if self.trial.sums.open == 0:
            return UNDECIDED
        branch[0] = choose_branch(&self.branching, domain, sample, cells_of(node))
        return BRANCH if branch.found else UNDECIDED

    cdef bint part_prunes(self, double part, double cutoff) noexcept nogil:
        """Leaving points out only lowers a bound, so this part of them may be enough."""
        cdef Py_ssize_t count = self.domain.level.points.count
        cdef Py_ssize_t used = <Py_ssize_t>(count * min(part, 1)) // BATCH * BATCH + BATCH
        cdef const double* start = self.trial.places if used > LONG_LIST else NULL
        if used >= LARGEST_PART * count:
            return False
        return relax(&self.trial, &self.domain, Subset(used, 1), start, cutoff) >= cutoff

    cdef Action use_relaxation(
        self, Node* node, const Relaxation* relaxation, double cutoff, Branch* branch
    ) except FAILED nogil:
        """Make the most of a relaxation that fell short of the cutoff."""
        cdef Action action
        node.bound = max(node.bound, relaxation.bound)
        if self.centre_may_improve(relaxation):
            self.incumbent.report_model(self.domain.centre, self.n, self.d)
            cutoff = self.cutoff()
            if relaxation.bound >= cutoff:
                return CLOSE
        node.stalls = node.stalls + 1 if relaxation.sums.open >= node.open else 0
        node.open = relaxation.sums.open
        if self.leaf_pays(node):
            action = self.try_leaf()
            if action != UNDECIDED:
                return action
        return self.tighten_or_branch(node, relaxation, cutoff, branch)

    cdef Action tighten_or_branch(
        self, Node* node, const Relaxation* relaxation, double cutoff, Branch* branch
    ) except FAILED nogil:
        """Cut the node's cells down. The domain keeps the wider ones, so a level or a leaf that is
        made from it covers the node."""
        cdef Domain* domain = &self.domain
        cdef Subset points = all_points(domain)
        cdef Tightened left = tighten(relaxation, domain, cutoff, cells_of(node))
        cdef double worth = WORTH_FOLDING_LARGE if points.count > LARGE_LIST else WORTH_FOLDING
        cdef Action action = REVISIT
        if left.empty:
            return CLOSE
        if left.volume > WORTH_REVISITING:
            branch[0] = choose_branch(&self.branching, domain, points, cells_of(node))
            action = BRANCH if branch.found else self.try_leaf()
        if foldable(domain, points, relaxation.sums.open) > worth * points.count:
            self.add_level(node)
        return GIVE_UP if action == UNDECIDED else action

    cdef inline bint centre_may_improve(self, const Relaxation* relaxation) noexcept nogil:
        """Whether the centres beat the incumbent by more than round-off and the loss's table can
        explain. A report takes the GIL and a pass over all points, so false ones must be rare."""
        cdef double clearly_better = self.incumbent.cutoff - 4 * relaxation.error
        return relaxation.centre_cost < clearly_better * (1 - self.shortfall)

    cdef bint add_level(self, Node* node) except -1 nogil:
        """Fold the domain into a new level for the node and its descendants, if there is room."""
        if not has_room_above(self.levels.top):
            return False
        cdef Level* level = push_level(&self.levels, self.domain.level.points.count)
        if level == NULL:
            with gil:
                raise MemoryError("no memory for the spatial search's lists of points")
        fold(&self.domain, &self.folding, level)
        node.level = self.levels.top
        return True

    cdef bint leaf_pays(self, const Node* node) noexcept nogil:
        """Whether trying the open points' labels, at a fit of all points each, is cheaper than
        splitting on. Each split that decides nothing may double the nodes, so it counts in
        favour."""
        cdef double per_node = 100  # a node's fixed cost, in points
        if node.open > MOST_OPEN:
            return False
        cdef double work = 2.0 ** (node.open - node.stalls) * self.leaf.points.count
        return work <= self.domain.level.points.count + per_node

    cdef Action try_leaf(self) except FAILED nogil:
        if not self.exact_fit or not solve_leaf(
            &self.leaf, &self.domain, self.subproblem, self.incumbent, self.ceiling
        ):
            return UNDECIDED
        return REVISIT if self.incumbent.stopped else CLOSE

    cdef int split(self, const Node* node, Branch branch) except -1 nogil:
        """Halve a cell. Modes with the same cell can be renamed at will, so they are halved
        together, and it only matters how many of them take the upper half."""
        cdef int other, uppers, seen, twins = 0, d = self.d
        cdef double* cell
        for other in range(self.n):
            twins += self.is_twin(cells_of(node), branch.mode, other)
        for uppers in range(twins, -1, -1):
            cell, seen = cells_of(self.push(node)), 0
            for other in range(self.n):
                if self.is_twin(cells_of(node), branch.mode, other):
                    halve(cell, d, branch.coordinate, seen >= twins - uppers, self.reach)
                    seen += 1
                cell += cell_size(d)
        return 0

    cdef inline bint is_twin(self, const double* cells, int j, int other) noexcept nogil:
        cdef int size = cell_size(self.d)
        return j == other or (
            self.root == 0 and cells[j * size] == cells[other * size]
            and memcmp(cells + j * size, cells + other * size, size * sizeof(double)) == 0
        )


cdef double* start_node(double[::1] row) noexcept:
    """Set the fields of a root in a row of zeros. Returns its cells."""
    cdef Node* node = <Node*>&row[0]
    node.open = INFINITY
    return cells_of(node)


def whole_space(int n_modes, int d, double reach):
    """The node that holds every model."""
    result = np.zeros(<int>FIELDS + n_modes * cell_size(d))
    cdef double* cells = start_node(result)
    cdef int j
    for j in range(n_modes):
        set_faces(cells + j * cell_size(d), d, 0, 2 * d + 1, reach)
    return result


def zone(const double[:, ::1] centres, double size):
    """A node that holds every model whose modes are within `size` of `centres`, in that order."""
    cdef int j, k, d = <int>centres.shape[1]
    result = np.zeros(<int>FIELDS + centres.shape[0] * cell_size(d))
    cdef double* cell = start_node(result)
    size *= 1 + 1e-6
    for j in range(centres.shape[0]):
        set_faces(cell, d, 0, 1, size)
        radius(cell, d)[0] = size
        for k in range(d):
            cell[k], upper(cell, d)[k] = centres[j, k] - size, centres[j, k] + size
        cell += cell_size(d)
    return result
