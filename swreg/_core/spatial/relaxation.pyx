"""Lower bounds on the cost of the models in one node of the spatial search.

Each point's cost is replaced by something no greater that is quadratic in the modes' distances
from their cells' centres. The sum is then least where a small box-constrained problem says.
docs/proofs.md gives the reason for each replacement.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from swreg._core.linalg.dense cimport dot, trace
from swreg._core.linalg.quadratic cimport (
    convexify, is_convex, lay_out, narrow, quadratic_doubles, restart, sharpen, shear, sweep,
    symmetrise, tabulate, widest,
)
from swreg._core.regression.subproblem cimport CAUCHY, HUBER, SQUARED
from swreg._core.spatial.cells cimport (
    Chart, cell_size, confine, from_chart, is_central, radius, upper,
)
from swreg._core.spatial.window cimport ERROR, HEAD, VALUE, WINDOW, folded_size
from swreg._core.vector.dispatch cimport GRID, WIDEST, Facts, Terms

cdef enum:
    MOST_ATTEMPTS = 4  # sets of tangents; more prune no more
    MOST_JOINT = 32  # unknowns in the joint bound
    FINE_GRID = 9  # unknowns up to which three levels each cost less than the pass over the points


cdef class Relaxation:
    """Bounds the node that `window` has entered. One per thread."""

    def __init__(self, Window window):
        cdef int j, n = window.n, d = window.d, together = min(n * d, MOST_JOINT)
        cdef Py_ssize_t size = quadratic_doubles(d) * sizeof(double)
        cdef int count = n * (1 if window.curve.kind == SQUARED else MOST_ATTEMPTS)
        cdef char* memory = <char*>window.take((count + 1) * size)
        self.window, self.n, self.d = window, n, d
        self.modes = <Quadratic*>window.take(count * sizeof(Quadratic))
        for j in range(count + 1):
            lay_out(self.modes + j if j < count else &self.newton, d, <double*>(memory + j * size))
        lay_out(
            &self.joint, together,
            <double*>window.take(quadratic_doubles(together) * sizeof(double)),
        )
        self.best = <double*>window.take((n + 2 * n * d) * sizeof(double))
        self.places, self.steps = self.best + n, self.best + n + n * d
        self.guide = <double*>window.take(n * d * d * sizeof(double))
        self.block = <double*>window.take(2 * d * d * sizeof(double))

    cdef double bound(self, Py_ssize_t count, bint estimate, double goal) noexcept nogil:
        """The best bound that it pays to compute. It is from the first `count` points, and
        for an `estimate`, as if the others were like them."""
        cdef int j, kind = self.window.curve.kind
        cdef double result
        self.window.count_first(count, estimate)
        self.attempts, self.coupled, self.centre_cost = 0, False, 0
        for j in range(self.n):
            self.centre_cost += self.window.folded[j * folded_size(self.d) + VALUE]
            self.best[j] = 0
        if kind != SQUARED and self.window.curve.convex:
            result = self.move_tangents(goal)
        else:
            self.gather(NULL, 1)
            result = self.minimise(goal)
        self.centre_cost += self.window.scale * self.window.sums.centre
        result = max(result, self.window.level.least + self.window.scale * self.window.sums.least)
        # With more modes the joint bound costs more, and pays only where few points are open.
        if (
            result < goal and kind in (SQUARED, HUBER) and self.window.sums.open > 0
            and self.n * self.d <= MOST_JOINT
            and (self.n == 2 or (self.d > 2 and self.window.level.least > 0.3 * goal))
        ):
            self.gather_joint()
            result = max(result, self.minimise_joint(goal))
        return result

    cdef double separate(self) noexcept nogil:
        """The bound from each mode's own quadratics."""
        cdef int j
        cdef double result = self.window.scale * self.window.sums.fixed
        for j in range(self.n):
            result += self.best[j]
        return result

    cdef double gather(self, const double* steps, double smoothing) noexcept nogil:
        """Build a quadratic for each mode, with tangents at `steps`. Returns what no choice of
        tangents could lift the bound above."""
        cdef int j, k, d = self.d
        cdef Py_ssize_t first = 0
        cdef double error, reachable = 0, scale = self.window.scale
        cdef const double* folded
        cdef Quadratic* modes = self.modes + self.attempts * self.n
        cdef Quadratic* q
        self.attempts += 1
        self.error = 0
        for j in range(self.n):
            modes[j].value = 0
            memset(modes[j].gradient, 0, (d + d * d) * sizeof(double))
        while first < self.window.count:
            self.window.look(first)
            reachable += self.window.weigh(steps, smoothing)
            for j in range(self.n):
                error = self.window.add_terms(j, &modes[j].value, modes[j].gradient)
                modes[j].value -= error
                self.error += error
                if first == 0 and self.window.count > WINDOW and self.window.curve.kind != SQUARED:
                    self.find_guide(j)
            first += WINDOW
        reachable = scale * (reachable + self.window.sums.fixed)
        for j in range(self.n):
            q, folded = modes + j, self.window.folded + j * folded_size(d)
            symmetrise(q.matrix, d)
            q.value = scale * q.value + folded[VALUE] - folded[ERROR]
            for k in range(d + d * d):
                q.gradient[k] = scale * q.gradient[k] + folded[HEAD + d + k]
            self.window.box(j, q, 0)
            self.error += folded[ERROR]
            reachable += folded[VALUE]
            for k in range(d if steps != NULL else 0):
                reachable += steps[j * d + k] * (
                    folded[HEAD + d + k] + dot(folded + HEAD + (2 + k) * d, steps + j * d, d)
                )
        return reachable

    cdef void find_guide(self, int j) noexcept nogil:
        """Mode j's smoothed curvature. It only steers, so the points in view stand for all."""
        cdef int k, d = self.d
        cdef double* guide = self.guide + j * d * d
        cdef double ignored[2]
        cdef Terms terms = Terms(NULL, NULL, self.window.facts.guide)
        ignored[0] = ignored[1] = 0
        memset(guide, 0, d * d * sizeof(double))
        if self.window.count == 0:
            return
        self.window.loops.moments(
            &self.window.points, self.window.facts.mode, j, &terms, NULL, guide, ignored
        )
        symmetrise(guide, d)
        shear(NULL, guide, d, 0, d, self.window.charts[j].axis, self.window.charts[j].ray)
        for k in range(d * d):
            guide[k] *= self.window.scale * max(1, <double>self.window.count / WINDOW)

    cdef double minimise(self, double goal) noexcept nogil:
        """Bound the latest quadratics. A mode's part is a sum of losses, so it is not negative."""
        cdef int j, sweeps
        cdef bint curved = self.window.curve.kind in (SQUARED, HUBER, CAUCHY)
        cdef Quadratic* modes = self.modes + (self.attempts - 1) * self.n
        cdef double result, slack
        for j in range(self.n):
            restart(modes + j)
        for sweeps in range(6 if curved else 1):
            slack = 0
            for j in range(self.n):
                sweep(modes + j)
                self.best[j] = max(self.best[j], modes[j].bound)
                slack += modes[j].height - modes[j].bound
            result = self.separate()
            if result >= goal or not curved:
                return result
            if result + slack < goal and sweeps > 0:
                break
        for j in range(self.n):
            sharpen(modes + j)
            self.best[j] = max(self.best[j], modes[j].bound)
        return self.separate()

    cdef double move_tangents(self, double goal) noexcept nogil:
        """Tangents are tight only where they touch, so move them towards where the sum is least.
        A kink is smoothed over a part of the cell's reach, which shrinks with each step."""
        cdef int j, attempt, d = self.d
        cdef double result = 0, reachable, smoothing = 0.3
        cdef bint fresh = self.window.count <= 2 * WINDOW
        if fresh:  # a longer list starts where its sample ended
            memset(self.places, 0, self.n * d * sizeof(double))
        for attempt in range(MOST_ATTEMPTS):
            for j in range(self.n):
                from_chart(self.window.charts + j, d, self.places + j * d, self.steps + j * d)
            reachable = self.gather(NULL if fresh and attempt == 0 else self.steps, smoothing)
            result = self.minimise(goal)
            if result >= goal or reachable < goal or attempt + 1 == MOST_ATTEMPTS:
                break
            for j in range(self.n):
                self.newton_step(j)
            smoothing *= 0.7
        return result

    cdef void newton_step(self, int j) noexcept nogil:
        """Move mode j's place by Newton's method on the smoothed sum, within its box."""
        cdef int k, _, d = self.d
        cdef const Quadratic* q = self.modes + (self.attempts - 1) * self.n + j
        cdef Quadratic* model = &self.newton
        cdef double* place = self.places + j * d
        if self.window.count <= WINDOW:  # `gather` has done it for a longer list
            self.find_guide(j)
        for k in range(d * d):
            model.matrix[k] = q.matrix[k] + self.guide[j * d * d + k]
        for k in range(d):
            model.gradient[k] = q.gradient[k] + 2 * dot(q.matrix + k * d, place, d)
            model.low[k], model.high[k] = q.low[k] - place[k], q.high[k] - place[k]
        restart(model)
        for _ in range(3):
            sweep(model)
        for k in range(d):
            place[k] += model.step[k]

    cdef void gather_joint(self) noexcept nogil:
        """One quadratic for all modes, with joint terms for the points that have two candidates."""
        cdef int a, b, r, key, n = self.n, d = self.d, size = n * d
        cdef Quadratic* q = &self.joint
        cdef const Facts* f = &self.window.facts
        cdef Terms first_terms = Terms(f.value, f.slope, f.curvature)
        cdef Terms second_terms = Terms(f.value, f.rival_slope, f.coupling)
        cdef Py_ssize_t first = 0
        cdef double totals[2]  # the value, and the size of the joint terms
        cdef double sums[2]  # the same values, and the size of the slopes
        cdef double ignored[2]
        cdef double* own = self.block
        cdef double* cross = own + d * d
        cdef const double* folded
        cdef double curvature = 0, scale = self.window.scale
        totals[0] = totals[1] = sums[0] = sums[1] = 0
        memset(q.gradient, 0, (size + size * size) * sizeof(double))
        while first < self.window.count:
            if self.window.look(first) or self.window.curve.kind != SQUARED:
                self.window.weigh(NULL, 1)
            self.window.loops.couple(
                &self.window.points, n, self.window.curve.kind, self.window.curve.parameter, f,
                totals,
            )
            for a in range(n):
                for b in range(a, n):
                    key = a if a == b else n + a * n + b
                    memset(own, 0, 2 * d * d * sizeof(double))
                    self.window.loops.moments(
                        &self.window.points, f.pair, key, &first_terms, q.gradient + a * d, own,
                        sums,
                    )
                    add_block(q, a * d, a * d, d, own)
                    curvature += fabs(trace(own, d))
                    if a == b:
                        continue
                    ignored[0] = ignored[1] = 0
                    self.window.loops.moments(
                        &self.window.points, f.pair, key, &second_terms, q.gradient + b * d, cross,
                        ignored,
                    )
                    sums[1] += ignored[1]
                    curvature += 4 * fabs(trace(own, d)) + 2 * fabs(trace(cross, d))
                    add_block(q, b * d, b * d, d, own)
                    add_block(q, b * d, a * d, d, cross)
            first += WINDOW
        q.value = scale * (self.window.sums.fixed + sums[0] + totals[0])
        for r in range(size + size * size if scale != 1 else 0):
            q.gradient[r] *= scale
        for a in range(n):
            folded = self.window.folded + a * folded_size(d)
            q.value += folded[VALUE] - folded[ERROR]
            q.value -= self.window.round_off(a, fabs(sums[0]) + totals[1], sums[1], curvature)
            for r in range(d):
                q.gradient[a * d + r] += folded[HEAD + d + r]
            add_block(q, a * d, a * d, d, folded + HEAD + 2 * d)
        symmetrise(q.matrix, size)
        for a in range(n):
            self.window.box(a, q, a * d)

    cdef double minimise_joint(self, double goal) noexcept nogil:
        cdef Quadratic* q = &self.joint
        cdef int k
        if not fabs(q.value) < INFINITY:  # a term overflowed, and the grid would pass over a NaN
            return -INFINITY
        for k in range(q.size):
            if q.high[k] == q.low[k]:  # it cannot move, so it need not spoil convexity
                q.matrix[k * (q.size + 1)] = fabs(trace(q.matrix, q.size)) / q.size
        q.levels, self.coupled = 0, is_convex(q)
        if not self.coupled and q.size <= GRID:
            self.coupled = True
            tabulate(q, 3 if q.size <= FINE_GRID else 2, self.window.loops)
            return q.bound
        self.coupled = self.coupled or convexify(q)
        if not self.coupled:
            return -INFINITY
        restart(q)
        for k in range(8):
            sweep(q)
            if q.bound >= goal:
                return q.bound
            if q.height < goal and k > 1:
                break
        sharpen(q)
        return q.bound

    cdef double contract(self, double goal) noexcept nogil:
        """Cut from the cells what the quadratics put at `goal` or more, which `bound` fell short
        of. Returns the part of the volume that is left, or -1 if nothing is."""
        cdef int j, k, attempt, d = self.d
        cdef double* cell
        cdef const Chart* chart
        cdef double low[WIDEST]
        cdef double high[WIDEST]
        cdef double shift[WIDEST]
        cdef double ceiling, volume, across, before, after, kept = 1, separate = self.separate()
        for j in range(self.n):
            cell, chart = self.window.cells + j * cell_size(d), self.window.charts + j
            if cell[d] == 0:
                continue
            ceiling = goal - (separate - self.best[j])
            for k in range(d):
                low[k], high[k] = chart.low[k], chart.high[k]
                for attempt in range(self.attempts):
                    narrow(self.modes + attempt * self.n + j, k, ceiling, low + k, high + k)
                if self.coupled:
                    narrow(&self.joint, j * d + k, goal, low + k, high + k)
                if low[k] > high[k]:
                    return -1
            volume = confine(cell, d, self.window.reach + j, chart, low, high)
            if volume < 0:
                return -1
            if is_central(cell, d):
                across = 0
                for k in range(d):
                    shift[k] = (cell[k] + upper(cell, d)[k]) / 2 - chart.centre[k]
                    across += (upper(cell, d)[k] - cell[k]) / 2
                before = radius(cell, d)[0]
                after = min(
                    before + sqrt(dot(shift, shift, d)),
                    enclose(self.modes + (self.attempts - 1) * self.n + j, 0, d, shift, ceiling),
                    enclose(&self.joint, j * d, d, shift, goal) if self.coupled else INFINITY,
                )
                radius(cell, d)[0] = after * (1 + 1e-6)
                if 1.25 * sqrt(d) * after < across:  # the ball, not the box, bounds the residuals
                    volume = min(volume, (after / before) ** d)
            kept *= volume
        return kept


cdef inline void add_block(
    Quadratic* q, int row, int column, int d, const double* block
) noexcept nogil:
    """Add a symmetric block, given by its lower triangle, to the lower triangle of q's matrix."""
    cdef int r, c
    for r in range(d):
        for c in range(r + 1 if row == column else d):
            q.matrix[(row + r) * q.size + column + c] += block[max(r, c) * d + min(r, c)]


cdef double enclose(
    const Quadratic* q, int first, int d, const double* point, double ceiling
) noexcept nogil:
    """How far from `point` the d unknowns from `first` on can be while q is under `ceiling`."""
    cdef double away = 0
    cdef int k
    if not q.curved:
        return INFINITY
    for k in range(d):
        away += (point[k] - q.focus[first + k]) ** 2
    return sqrt(away) + sqrt((ceiling - q.base) * widest(q, first, d))
