"""Lower bounds on the cost of the models in one node of the spatial search.

Each point's cost is replaced by something no greater that is quadratic in the modes' distances
from their cells' centres. The sum is then least where a small box-constrained problem says.
docs/proofs.md gives the reason for each replacement.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from swreg._core.cells cimport cell_size, is_central, measure, radius, upper
from swreg._core.curve cimport loss_below, loss_slope, read_curve
from swreg._core.dense cimport dot, factorise, trace
from swreg._core.dispatch cimport BATCH, active_loops
from swreg._core.quadratic cimport (
    lay_out, narrow, quadratic_doubles, restart, sharpen, sweep, symmetrise,
)
from swreg._core.subproblem cimport ABSOLUTE, CAUCHY, FOREIGN, HUBER, SQUARED

import numpy as np

cdef double K[16]
cdef double* knobs() noexcept nogil:
    return K
import os
for _i, _v in enumerate([2, .5, .95, .8, .8, 1, 16, 1, 4, .3, 1, 0, 0, 0, 0, 0]):
    K[_i] = float(os.environ.get(f"K{_i}", _v))

cdef double ROUND_OFF = 32 * DBL_EPSILON  # of a sum, as a part of the sizes of its terms
cdef double UNBOUNDED = 1e100  # `survey` gives a larger size where a residual has no limit
cdef int MOST_JOINT = 32  # unknowns in the joint bound


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + BATCH - 1) // BATCH * BATCH


cdef class Relaxation:
    """`enter` a node first; the other methods then speak of that node. One per thread."""

    def __init__(self, int n, int d, description):
        self.description, self.curve = description, read_curve(description)
        self.loops, self.n, self.d = active_loops(), n, d
        self.vectorised = self.curve.kind in (SQUARED, ABSOLUTE, HUBER)
        cdef int j, together = min(n * d, MOST_JOINT)
        cdef Py_ssize_t column = WINDOW + BATCH  # not a power of two, to spread over the cache
        cdef Py_ssize_t columns = sizeof(Facts) // sizeof(double*)
        cdef Py_ssize_t reaches = n * sizeof(Reach) // 8 + 1
        cdef Py_ssize_t quadratics = n * sizeof(Quadratic) // 8 + 1
        cdef double[::1] memory = np.zeros(
            BATCH + columns * column + reaches + quadratics + (n + 1) * quadratic_doubles(d)
            + quadratic_doubles(together) + n * (3 * d + 1 + d * d + folded_size(d)) + 2 * d * d + d
        )
        self.memory = memory
        cdef double* free = &memory[0]
        free += -(<size_t>free // 8) % BATCH  # so that no vector straddles a cache line
        for j in range(columns):
            (<double**>&self.facts)[j], free = free, free + column
        self.reach, free = <Reach*>free, free + reaches
        self.modes, free = <Quadratic*>free, free + quadratics
        for j in range(n):
            free = lay_out(self.modes + j, d, free)
        free = lay_out(&self.newton, d, lay_out(&self.joint, together, free))
        self.centre, self.steps, self.blamed = free, free + n * d, free + 2 * n * d
        self.guide = self.blamed + n * (d + 1)
        self.start = self.guide + n * d * d
        self.block = self.start + n * folded_size(d)

    cdef void enter(self, double* cells, const Level* level) noexcept nogil:
        cdef int j, d = self.d
        self.cells, self.level, self.window_from = cells, level, -1
        for j in range(self.n):
            measure(
                cells + j * cell_size(d), d, self.reach + j, self.centre + j * d,
                self.modes[j].low, self.modes[j].high,
            )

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

    cdef double bound(self, Py_ssize_t count, double goal) noexcept nogil:
        """The best bound that it pays to compute. From fewer than all the points it is only an
        estimate, as if the others were like them."""
        cdef int j, _, d = self.d
        cdef const double* source
        cdef double* moved
        cdef double result, reachable, smoothing = 1
        self.count, self.window_from = count, -1
        self.scale = <double>self.level.points.count / count if count else 1
        self.centre_cost, self.joint_bound = 0, -INFINITY
        for j in range(self.n):
            source, moved = self.level.folded + j * folded_size(d), self.start + j * folded_size(d)
            recentre(source, self.centre + j * d, d, moved)
            self.centre_cost += moved[VALUE]
        reachable = self.gather(NULL, smoothing)
        self.centre_cost += self.scale * self.sums.centre
        result = max(self.minimise(goal), self.level.least + self.scale * self.sums.least)
        if self.curve.kind == SQUARED:
            if result < goal and self.sums.open > 0 and self.n <= K[0]:
                self.joint_bound = self.couple(goal)
            return max(result, self.joint_bound)
        if self.curve.kind == CAUCHY or not self.curve.convex:
            return result
        # Tangents at the centre are loose. Move them to where the sum is least.
        for _ in range(<int>K[8]):
            if result >= goal or reachable < goal:
                break
            self.newton_steps()
            smoothing *= K[9]
            reachable = self.gather(self.steps, smoothing)
            result = max(result, self.minimise(goal))
        return result

    cdef void look(self, Py_ssize_t start, Sums* sums) noexcept nogil:
        """Find the facts of the window of points from `start` on, unless they are at hand."""
        cdef Sums ignored
        cdef Facts* f = &self.facts
        cdef Py_ssize_t i
        cdef double weight, low, trust, size
        if self.window_from == start and sums == NULL:
            return
        if sums == NULL:
            sums = &ignored
            memset(sums, 0, sizeof(Sums))
        self.window, self.window_from = self.level.points, start
        self.window.z += start
        self.window.count = padded(min(WINDOW, self.count - start))
        self.loops.survey(&self.window, 0, self.window.count, self.reach, self.n, f)
        if self.vectorised:
            self.loops.chords(
                &self.window, 0, self.window.count, self.curve.kind, self.curve.parameter, f, sums
            )
            return
        for i in range(self.window.count):
            weight = self.window.z[(self.d + 1) * self.window.stride + i]
            low, size = loss_below(&self.curve, f.low[i]), fabs(f.residual[i])
            trust = f.high[i] < min(f.rival_low[i], UNBOUNDED)
            if trust == 0:
                sums.open += weight > 0
                size = min(size, fabs(f.rival_residual[i]))
                if f.high[i] < UNBOUNDED:
                    trust = loss_below(&self.curve, f.high[i]) - low
                    trust = (loss_below(&self.curve, f.rival_low[i]) - low) / max(trust, 1e-300)
                    trust = min(max(trust, 0), 1 - 1e-15)
            f.trust[i] = trust
            sums.least += weight * low
            sums.fixed += weight * (1 - trust) * low
            sums.centre += weight * loss_below(&self.curve, size)

    cdef void weigh(self, const double* steps, double smoothing, double* out) noexcept nogil:
        """The window's terms: as `tangents` in loops.h, for any loss."""
        cdef Facts* f = &self.facts
        cdef const double* z = self.window.z
        cdef Py_ssize_t i, stride = self.window.stride
        cdef int k, d = self.d
        cdef double weight, r, there, size, slope, value, bend, floor, span = 0
        if self.vectorised:
            self.loops.tangents(
                &self.window, self.n, steps, smoothing, self.curve.kind, self.curve.parameter, f, out
            )
            return
        for i in range(self.window.count):
            weight, r = z[(d + 1) * stride + i] * f.trust[i], f.residual[i]
            f.slope[i] = f.curvature[i] = f.guide[i] = 0
            if weight == 0:
                continue
            there = r
            for k in range(d if steps != NULL else 0):
                there -= steps[<int>f.mode[i] * d + k] * z[k * stride + i]
            size = fabs(there)
            value, slope = loss_below(&self.curve, size), loss_slope(&self.curve, size)
            out[1] += weight * value
            f.guide[i] = weight * slope / (2 * max(size, 1e-150))
            slope = slope if there > 0 else -slope
            if self.curve.kind == CAUCHY:
                # Taylor's formula, with the least second derivative that the residual can meet.
                bend = cauchy_bend(f.low[i], f.high[i], self.curve.parameter)
                span = f.high[i] - size
                value += min(bend, 0) * span * span
                f.curvature[i] = weight * max(bend, 0)
            if not self.curve.convex:
                floor = loss_below(&self.curve, f.low[i])
                if self.curve.kind == FOREIGN or value - K[11] * fabs(slope) * span < floor:
                    value, slope, f.curvature[i] = floor, 0, 0
            f.slope[i] = weight * slope
            out[0] += weight * (value + slope * (r - there))

    cdef double extent(self, int j) noexcept nogil:
        """How far mode j can be from its centre."""
        cdef double result = 0
        cdef int k
        for k in range(self.d):
            result += max(self.modes[j].high[k], -self.modes[j].low[k]) ** 2
        return sqrt(result)

    cdef double round_off(
        self, int j, double value, double slopes, double curvature
    ) noexcept nogil:
        """The error, anywhere in mode j's cell, of a quadratic with terms of these total sizes."""
        cdef double extent = self.extent(j)
        cdef const double* centre = self.centre + j * self.d
        cdef double moved = extent + sqrt(dot(centre, centre, self.d)) / 4
        return ROUND_OFF * (fabs(value) + slopes * moved + curvature * extent * extent)

    cdef void reset(self) noexcept nogil:
        """Start each mode's quadratic from the folded points, in units of the points counted."""
        cdef int j, k, d = self.d
        cdef const double* start
        self.error = 0
        for j in range(self.n):
            start = self.start + j * folded_size(d)
            self.modes[j].value = start[VALUE]
            self.error += start[ERROR]
            for k in range(d + d * d):
                self.modes[j].gradient[k] = start[HEAD + d + k] / self.scale

    cdef double gather(self, const double* steps, double smoothing) noexcept nogil:
        """Build the quadratics. Returns what no choice of tangents could lift the bound above."""
        cdef int j, k, d = self.d
        cdef Py_ssize_t start = 0
        cdef double slopes, before, folded = 0
        cdef double totals[2]
        cdef Quadratic* q
        cdef bint guided = self.curve.kind != SQUARED and self.curve.convex
        self.reset()
        totals[0] = totals[1] = 0
        if steps == NULL:
            memset(&self.sums, 0, sizeof(Sums))
        memset(self.guide, 0, self.n * d * d * sizeof(double) if guided else 0)
        for j in range(self.n):
            q = self.modes + j
            folded += q.value
            for k in range(d if steps != NULL else 0):
                folded += self.scale * steps[j * d + k] * (
                    q.gradient[k] + dot(q.matrix + k * d, steps + j * d, d)
                )
        while start < self.count:
            self.look(start, &self.sums if steps == NULL else NULL)
            self.weigh(steps, smoothing, totals)
            for j in range(self.n):
                q = self.modes + j
                before = trace(q.matrix, d)
                slopes = self.loops.moments(
                    &self.window, self.facts.mode, j, self.facts.slope,
                    self.facts.guide if self.curve.kind in (ABSOLUTE, FOREIGN) else
                    self.facts.curvature,
                    q.gradient,
                    self.guide + j * d * d if self.curve.kind in (ABSOLUTE, FOREIGN) else q.matrix,
                )
                if self.curve.kind == HUBER:
                    self.loops.moments(
                        &self.window, self.facts.mode, j, self.facts.slope, self.facts.guide,
                        self.block, self.guide + j * d * d,
                    )
                self.error += self.round_off(j, 0, slopes, trace(q.matrix, d) - before)
            start += WINDOW
        self.shift = self.scale * (totals[0] + self.sums.fixed)
        self.error += ROUND_OFF * (fabs(totals[0]) + totals[1])
        for j in range(self.n):
            q = self.modes + j
            symmetrise(q.matrix, d)
            for k in range(d + d * d if self.scale != 1 else 0):
                q.gradient[k] *= self.scale
        return folded + self.scale * (totals[1] + self.sums.fixed)

    cdef double minimise(self, double goal) noexcept nogil:
        cdef int j, sweeps
        cdef double result = 0, height, rest = self.shift - self.error
        for j in range(self.n):
            restart(self.modes + j)
        for sweeps in range(6):
            result = height = rest
            for j in range(self.n):
                sweep(self.modes + j)
                result += self.modes[j].bound
                height += self.modes[j].height
            if result >= goal:
                return result
            if height < goal and sweeps > 0:
                break
        result = rest
        for j in range(self.n):
            if self.curve.kind != ABSOLUTE:
                sharpen(self.modes + j)
            result += self.modes[j].bound
        return result

    cdef void newton_steps(self) noexcept nogil:
        """Move each mode's step by Newton's method on the smoothed sum, within its box."""
        cdef int j, k, _, d = self.d
        cdef Quadratic* q
        cdef Quadratic* model = &self.newton
        cdef double* guide
        cdef double* step
        for j in range(self.n):
            q, guide, step = self.modes + j, self.guide + j * d * d, self.steps + j * d
            if self.joint_bound == -INFINITY:
                memset(step, 0, d * sizeof(double))
            symmetrise(guide, d)
            for k in range(d * d):
                model.matrix[k] = q.matrix[k] + self.scale * guide[k]
            for k in range(d):
                model.gradient[k] = q.gradient[k] + 2 * dot(q.matrix + k * d, step, d)
                model.low[k], model.high[k] = q.low[k] - step[k], q.high[k] - step[k]
            restart(model)
            for _ in range(3):
                sweep(model)
            for k in range(d):
                step[k] += model.step[k]
        self.joint_bound = -1e300

    cdef double couple(self, double goal) noexcept nogil:
        """The bound with joint terms for the points that have just two candidate modes."""
        cdef int a, b, r, c, k, n = self.n, d = self.d, size = n * d
        cdef Quadratic* q = &self.joint
        cdef Facts* f = &self.facts
        cdef Py_ssize_t start = 0
        cdef double totals[2]
        cdef double ignored[2]
        cdef double* own = self.block
        cdef double* cross = own + d * d
        cdef const double* folded
        cdef double slopes = 0, sizes = 0, extent = 0, lift, shift = 0, width
        if size > MOST_JOINT:
            return -INFINITY
        totals[0] = totals[1] = ignored[0] = ignored[1] = 0
        memset(q.gradient, 0, (size + size * size) * sizeof(double))
        while start < self.count:
            if self.window_from != start:
                self.look(start, NULL)
                self.weigh(NULL, 0, ignored)
            self.loops.couple(&self.window, n, K[1], K[2], f, totals)
            for a in range(n):
                for b in range(a, n):
                    memset(own, 0, 2 * d * d * sizeof(double))
                    slopes += self.loops.moments(
                        &self.window, f.pair, a if a == b else n + a * n + b, f.slope, f.curvature,
                        q.gradient + a * d, own,
                    )
                    if a != b:
                        slopes += self.loops.moments(
                            &self.window, f.pair, n + a * n + b, f.rival_slope, f.coupling,
                            q.gradient + b * d, cross,
                        )
                    for r in range(d):
                        for c in range(r + 1):
                            q.matrix[(a * d + r) * size + a * d + c] += own[r * d + c]
                            if a != b:
                                q.matrix[(b * d + r) * size + b * d + c] += own[r * d + c]
                                q.matrix[(b * d + r) * size + a * d + c] += cross[r * d + c]
                                if c < r:
                                    q.matrix[(b * d + c) * size + a * d + r] += cross[r * d + c]
                    sizes -= 4 * trace(own, d) if a != b else 0
                    sizes += 2 * fabs(trace(cross, d))
            start += WINDOW
        q.value = self.shift + self.scale * totals[0]
        for k in range(size + size * size if self.scale != 1 else 0):
            q.gradient[k] *= self.scale
        for a in range(n):
            folded = self.start + a * folded_size(d)
            q.value += folded[VALUE]
            q.value -= self.round_off(a, totals[1], slopes, 2 * sizes)
            for r in range(d):
                q.low[a * d + r], q.high[a * d + r] = self.modes[a].low[r], self.modes[a].high[r]
                q.gradient[a * d + r] += folded[HEAD + d + r]
                for c in range(r + 1):
                    q.matrix[(a * d + r) * size + a * d + c] += folded[HEAD + 2 * d + r * d + c]
        q.value -= self.error
        symmetrise(q.matrix, size)
        # Adding a multiple of (e - low)(e - high), which is nowhere positive, makes it convex.
        for k in range(size):
            width = q.high[k] - q.low[k]
            if width == 0:
                q.matrix[k * (size + 1)] += 1
            shift += fabs(q.matrix[k * (size + 1)]) * width * width
        shift *= 0.03 / size
        for _ in range(12):
            if factorise(q.matrix, size, 1e-9 * fabs(trace(q.matrix, size)), q.factor) == size:
                break
            for k in range(size):
                width = q.high[k] - q.low[k]
                lift = shift / (width * width) if width > 0 else 0
                q.matrix[k * (size + 1)] += lift
                q.gradient[k] -= lift * (q.low[k] + q.high[k])
                q.value += lift * q.low[k] * q.high[k] * (1 + ROUND_OFF)
            shift *= 1.6
        else:
            return -INFINITY
        restart(q)
        for k in range(8):
            sweep(q)
            if q.bound >= goal or (q.height < goal and k > 1):
                break
        if q.bound < goal:
            sharpen(q)
        return q.bound

    cdef double contract(self, double bound, double goal) noexcept nogil:
        """Cut from the central cells what the quadratics put at `goal` or more. Returns the mean
        of the new widths as parts of the old."""
        cdef int j, k, r, d = self.d, size = self.n * self.d
        cdef double* cell
        cdef const double* centre
        cdef Quadratic* q
        cdef Quadratic* joint = &self.joint
        cdef double separate = self.shift - self.error, kept = 0
        cdef double low, high, other_low, other_high, ceiling, pad, moved, before
        cdef double own_off, joint_off
        cdef bint coupled = self.curve.kind == SQUARED and self.joint_bound > -INFINITY
        for j in range(self.n):
            separate += self.modes[j].bound
        for j in range(self.n):
            cell, q, centre = self.cells + j * cell_size(d), self.modes + j, self.centre + j * d
            if not is_central(cell, d):
                kept += d
                continue
            ceiling = goal - (separate - q.bound)
            moved = own_off = joint_off = 0
            for k in range(d):
                narrow(q, k, ceiling, &low, &high)
                if coupled:
                    narrow(joint, j * d + k, goal, &other_low, &other_high)
                    low, high = max(low, other_low), min(high, other_high)
                pad, before = 2 * DBL_EPSILON * fabs(centre[k]), upper(cell, d)[k] - cell[k]
                cell[k] = max(cell[k], centre[k] + low - pad)
                upper(cell, d)[k] = min(upper(cell, d)[k], centre[k] + high + pad)
                if cell[k] > upper(cell, d)[k]:
                    return -1
                kept += (upper(cell, d)[k] - cell[k]) / before if before > 0 else 1
                pad = (cell[k] + upper(cell, d)[k]) / 2 - centre[k]
                moved += pad * pad
                own_off += (pad - q.focus[k]) ** 2
                joint_off += (pad - joint.focus[j * d + k]) ** 2 if coupled else 0
            before = radius(cell, d)[0]
            high = before + sqrt(moved)
            if q.curved:
                high = min(high, sqrt(own_off) + sqrt((ceiling - q.base) * widest(q, 0, d)))
            if coupled and joint.curved:
                low = sqrt((goal - joint.base) * widest(joint, j * d, d))
                high = min(high, sqrt(joint_off) + low)
            radius(cell, d)[0] = high * (1 + 1e-6)
        return kept / size

    cdef inline bint folds(self, Py_ssize_t i) noexcept nogil:
        """Whether the point's term is exact throughout the node."""
        if self.facts.trust[i] < 1:
            return False
        if self.curve.kind == HUBER:
            return not self.facts.low[i] <= self.curve.parameter <= self.facts.high[i]
        return self.curve.kind == SQUARED or (self.curve.kind == ABSOLUTE and self.facts.low[i] > 0)

    cdef Py_ssize_t settled(self) noexcept nogil:
        """About how many of the level's points `fold` would take away."""
        cdef Py_ssize_t i, count, found = 0
        if self.curve.kind == SQUARED:
            return self.level.points.count - <Py_ssize_t>(self.scale * self.sums.open)
        if not self.vectorised or self.count == 0:
            return 0
        if self.count - self.window_from < min(self.count, 256):
            self.look(0, NULL)
        count = min(self.window.count, self.count - self.window_from)
        for i in range(count):
            found += self.folds(i)
        return <Py_ssize_t>(<double>found / count * self.level.points.count)

    cdef void fold(self, Level* into) noexcept nogil:
        """Copy the open points to `into`, which has room for all, and add up the others' cost."""
        cdef int j, k, d = self.d
        cdef Py_ssize_t i, start = 0, count, kept, found = 0
        cdef int keep[WINDOW]
        cdef double totals[2]
        cdef double slopes, before, extent
        cdef double* folded
        cdef double* target
        cdef const double* source
        cdef Facts* f = &self.facts
        cdef Quadratic* q = &self.newton
        cdef bint stays
        memcpy(into.folded, self.start, self.n * folded_size(d) * sizeof(double))
        totals[0] = totals[1] = 0
        while start < self.count:
            self.look(start, NULL)
            count, kept = min(WINDOW, self.count - start), 0
            for i in range(count):
                stays = not self.folds(i)
                keep[kept] = <int>i
                kept += stays
                f.trust[i] = 0 if stays else 1
            for k in range(d + 3):
                source = self.window.z + k * self.window.stride
                target = into.points.z + k * into.points.stride + found
                for i in range(kept):
                    target[i] = source[keep[i]]
            found += kept
            self.weigh(NULL, 1, totals)
            for j in range(self.n):
                folded = into.folded + j * folded_size(d)
                before = trace(folded + HEAD + 2 * d, d)
                slopes = self.loops.moments(
                    &self.window, f.mode, j, f.slope, f.curvature, folded + HEAD + d,
                    folded + HEAD + 2 * d,
                )
                before = trace(folded + HEAD + 2 * d, d) - before
                folded[ERROR] += self.round_off(j, 0, slopes, before)
                if slopes + before > 0:
                    folded[EXTENT] = max(folded[EXTENT], self.extent(j))
            start += WINDOW
        self.window_from = -1
        into.folded[VALUE] += totals[0]
        into.folded[ERROR] += ROUND_OFF * totals[0]
        into.points.count, into.least = found, 0
        for k in range(d + 3):
            target = into.points.z + k * into.points.stride
            memset(target + found, 0, (padded(found) - found) * sizeof(double))
        for j in range(self.n):
            folded = into.folded + j * folded_size(d)
            symmetrise(folded + HEAD + 2 * d, d)
            q.value = folded[VALUE] - folded[ERROR]
            memcpy(q.gradient, folded + HEAD + d, (d + d * d) * sizeof(double))
            memcpy(q.low, self.modes[j].low, 2 * d * sizeof(double))
            restart(q)
            sweep(q)
            sweep(q)
            into.least += q.bound
        into.least = max(into.least, 0)

    cdef const double* blame(self) noexcept nogil:
        """For each mode and coordinate, how much of the gap its width is to blame for."""
        memset(self.blamed, 0, self.n * (self.d + 1) * sizeof(double))
        if self.count > 0:
            if self.window_from < 0 or self.window.count < min(self.count, 256):
                self.look(0, NULL)
            self.loops.blame(
                &self.window, self.n, self.curve.kind if self.vectorised else ABSOLUTE,
                self.curve.parameter, &self.facts, self.blamed,
            )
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


cdef double widest(const Quadratic* q, int first, int d) noexcept nogil:
    """At least the largest eigenvalue of one mode's block of the inverse: its largest row sum."""
    cdef double row, result = 0
    cdef int r, c
    for r in range(first, first + d):
        row = 0
        for c in range(first, first + d):
            row += fabs(q.inverse[r * q.size + c])
        result = max(result, row)
    return result


cdef double cauchy_bend(double low, double high, double scale) noexcept nogil:
    """Half the least second derivative of the Cauchy loss for sizes from `low` to `high`. It
    falls until sqrt(3) scales, and rises from there."""
    cdef double t = min(max(sqrt(3) * scale, low), high) / scale
    return (1 - t * t) / ((1 + t * t) * (1 + t * t) * scale * scale)
