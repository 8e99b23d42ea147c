"""Local search. Nothing here feeds a bound, so it may use normal equations and rough losses."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from swreg._core.control.incumbent cimport IncumbentHandle
from swreg._core.labels.draws cimport draw
from swreg._core.linalg.dense cimport dot, factorise, invert_factored, solve_factored, trace
from swreg._core.linalg.lstsq cimport FAR, factor_add, factor_size, factor_solve
from swreg._core.regression.curve cimport Curve, loss_below, loss_slope, read_curve
from swreg._core.regression.subproblem cimport SQUARED

import numpy as np

cdef double SINGULAR = 1e-14  # pivots below this part of the trace are round-off
cdef double BORDER = 12  # rows within this many first steps of a tie may change their label
cdef int MOST_STEPS = 300  # descents take tens of steps; this only stops a crawl


cdef inline int nearest_mode(
    const double* x, double y, const double* model, int n, int d, double* residual
) noexcept nogil:
    cdef int j, label = 0
    cdef double least = INFINITY, signed_least = INFINITY, r
    for j in range(n):
        r = y - dot(x, model + j * d, d)
        label = j if fabs(r) < least else label
        signed_least = r if fabs(r) < least else signed_least
        least = min(least, fabs(r))
    residual[0] = signed_least
    return label


def nearest(const double[:, ::1] X, const double[::1] y, const double[:, ::1] model):
    """Each row's nearest mode, and its residual there."""
    labels, residuals = np.empty(y.shape[0], dtype=np.intc), np.empty(y.shape[0])
    cdef int[::1] label = labels
    cdef double[::1] residual = residuals
    cdef int n = <int>model.shape[0], d = <int>model.shape[1]
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            label[i] = nearest_mode(&X[i, 0], y[i], &model[0, 0], n, d, &residual[i])
    return labels, residuals


cdef class Descent:
    """Improves models on all the rows given. One per thread."""

    cdef const double[:, ::1] X
    cdef const double[::1] y, weights
    cdef object description
    cdef Curve curve
    cdef IncumbentHandle incumbent
    cdef Py_ssize_t N
    cdef int n, d
    cdef uint64_t random_state
    cdef int[::1] labels, border
    cdef double[::1] scale, work, factor
    cdef double[:, ::1] pull, kept_pull, previous, trial
    cdef double[:, :, ::1] gram, inverse
    cdef bint tracking  # `gram` belongs to `labels`
    cdef double far_size  # residuals past this are far; infinite unless some rows are
    cdef double[::1] units  # per column of the Gram matrix being factorised
    cdef bint wide  # one row or mode is so much work that each needs a look at the incumbent

    def __init__(self, X, y, weights, int n_modes, description, IncumbentHandle incumbent):
        self.X, self.y, self.weights = X, y, weights
        self.description, self.curve = description, read_curve(description)
        self.incumbent = incumbent
        self.N, self.d = X.shape
        self.n = n_modes
        self.wide = self.d * (self.d + n_modes) > 1000
        self.labels = np.zeros(self.N, dtype=np.intc)
        self.far_size, self.units = description.far_size, np.ones(self.d)
        tall = self.N > 20_000 and self.may_downdate() and not self.wide
        self.border = np.zeros(self.N // 8 if tall else 1, dtype=np.intc)
        self.scale = np.zeros(n_modes)
        self.work, self.factor = np.empty(2 * self.d + 2), np.empty(factor_size(self.d))
        self.pull, self.kept_pull, self.previous, self.trial = np.empty((4, n_modes, self.d))
        self.gram, self.inverse = np.zeros((2, n_modes, self.d, self.d))

    cdef inline bint may_downdate(self) noexcept nogil:
        """Taking a far row out of a sum would leave none of the other rows' digits."""
        return self.curve.kind == SQUARED and self.far_size == INFINITY

    def polish(self, double[:, ::1] model, double precision):
        """Descend from `model`, in place, until a step gains under `precision` of the cost."""
        cdef double cost
        with nogil:
            cost = self.improve(&model[0, 0], precision, INFINITY)
        return cost

    def explore(self, double[:, ::1] model, uint64_t seed, int rounds):
        """Start afresh, then reseed one mode at a time, keeping what helps. Returns the cost."""
        cdef double* best = &model[0, 0]
        cdef double* trial = &self.trial[0, 0]
        cdef size_t size = self.n * self.d * sizeof(double)
        cdef double cost, least
        cdef int _, j
        self.random_state = seed
        with nogil:
            for j in range(self.n):
                self.interpolate(best + j * self.d, NULL, -1)
            least = self.improve(best, 1e-4, INFINITY)
            for _ in range(rounds):
                if self.incumbent.stopped or least == 0:
                    break
                memcpy(trial, best, size)
                self.shake(trial, best)
                cost = self.improve(trial, 1e-4, least)
                if cost < least:
                    least = cost
                    memcpy(best, trial, size)
        return least

    cdef Py_ssize_t pick(self, Py_ssize_t count) noexcept nogil:
        return draw(&self.random_state, count)

    cdef inline int nearest(self, const double* model, Py_ssize_t i, double* r) noexcept nogil:
        return nearest_mode(&self.X[i, 0], self.y[i], model, self.n, self.d, r)

    cdef void interpolate(self, double* coef, const double* model, int among) noexcept nogil:
        """Put a plane through d random points: the worse fitted of a few under `model`, if one
        is given, and if `among` is not negative, points of that mode."""
        cdef Py_ssize_t i, chosen
        cdef double r, worst
        cdef int _, _try, tries = 1 if model == NULL else <int>(1 + self.pick(4))
        memset(&self.factor[0], 0, self.factor.shape[0] * sizeof(double))
        for _ in range(self.d):
            if self.wide and self.incumbent.stopped:
                break
            chosen, worst = self.pick(self.N), -1
            for _try in range(0 if model == NULL else tries if among < 0 else 4 * self.n):
                i = self.pick(self.N)
                if self.nearest(model, i, &r) == among:
                    chosen = i
                    break
                if among < 0 and fabs(r) > worst:
                    chosen, worst = i, fabs(r)
            factor_add(
                &self.factor[0], self.d, &self.X[chosen, 0], self.y[chosen], 1, &self.work[0]
            )
        factor_solve(&self.factor[0], self.d, coef)

    cdef void shake(self, double* trial, const double* best) noexcept nogil:
        """Move one mode: to points that fit badly, into another mode, or with a second mode."""
        cdef int j = <int>self.pick(self.n), other = <int>self.pick(self.n)
        cdef Py_ssize_t kind = self.pick(4)
        self.interpolate(trial + j * self.d, best, other if kind < 2 else -1)
        if kind % 2:
            self.interpolate(trial + other * self.d, best, j if kind == 3 else other)

    cdef double improve(self, double* model, double precision, double rival) noexcept nogil:
        """Single moves are dear, so they are tried only within reach of the cost `rival`."""
        cdef double cost = self.descend(model, precision), before
        cdef double reach = 1 + 4.0 * self.n * self.d / self.N
        while self.may_downdate() and cost < reach * rival and not self.incumbent.stopped:
            before = cost
            if not self.move_points(model):
                break
            cost = self.descend(model, precision)
            if not cost < before * (1 - precision):
                break
        return cost

    cdef double descend(self, double* model, double precision) noexcept nogil:
        """Alternate labels and (reweighted) least squares. The cost never rises."""
        cdef size_t size = self.n * self.d * sizeof(double)
        cdef double cost, least = INFINITY, floor = 0
        cdef Py_ssize_t worst
        cdef int step
        self.tracking = False
        for step in range(MOST_STEPS):
            cost = self.survey(model, &floor, &worst)
            if not cost < least:
                if step > 0:
                    memcpy(model, &self.previous[0, 0], size)
                break
            if cost > least * (1 - precision) or self.incumbent.stopped or step == MOST_STEPS - 1:
                return cost
            least = cost
            memcpy(&self.previous[0, 0], model, size)
            if self.border.shape[0] > 1:
                self.refit_border(model, worst)
            else:
                self.refit(model, worst)
        return least

    cdef double survey(self, const double* model, double* floor, Py_ssize_t* worst) noexcept nogil:
        """Label the points and gather each mode's normal equations. Residuals under `floor` are
        weighted as if they reached it, since the weights of a loss with a kink have no limit."""
        cdef Py_ssize_t i
        cdef int j, k, d = self.d
        cdef double r, size, weight, cost = 0, sizes = 0, largest = -1
        cdef bint squared = self.curve.kind == SQUARED
        cdef double* pull
        memset(&self.pull[0, 0], 0, self.n * d * sizeof(double))
        if not self.tracking:
            memset(&self.gram[0, 0, 0], 0, <size_t>self.n * d * d * sizeof(double))
            memset(&self.scale[0], 0, self.n * sizeof(double))
        for i in range(self.N):
            j = self.nearest(model, i, &r)
            weight, size = self.weights[i], fabs(r)
            cost += weight * loss_below(&self.curve, size)
            if size > largest:
                largest, worst[0] = size, i
            if not squared:
                sizes += size if size < self.far_size else 0
                size = max(size, floor[0] if floor[0] > 0 else 0.1 * sizes / (i + 1), 1e-150)
                weight *= loss_slope(&self.curve, size) / size
            if not self.tracking:
                self.count(i, j, weight)
            elif j != self.labels[i]:
                self.count(i, self.labels[i], -weight)
                self.count(i, j, weight)
            self.labels[i] = j
            pull = &self.pull[j, 0]
            for k in range(d):
                pull[k] += weight * r * self.X[i, k]
            if (self.wide or i % 4096 == 4095) and self.incumbent.stopped:
                return INFINITY
        self.tracking = self.may_downdate()
        floor[0] = 0.01 * sizes / self.N
        return cost

    cdef inline void count(self, Py_ssize_t i, int j, double weight) noexcept nogil:
        cdef const double* x = &self.X[i, 0]
        cdef double* row = &self.gram[j, 0, 0]
        cdef double scaled
        cdef int r, c
        for r in range(self.d):
            scaled = weight * x[r]
            for c in range(r + 1):
                row[c] += scaled * x[c]
            row += self.d

    cdef void balance(self, int j) noexcept nogil:
        """Put mode j's normal equations in `units` in which no column's far rows dwarf the rest."""
        cdef int r, c
        cdef double least = INFINITY
        for r in range(self.d):
            least = min(least, self.gram[j, r, r]) if self.gram[j, r, r] > 0 else least
        for r in range(self.d):
            self.units[r] = max(1, sqrt(self.gram[j, r, r] / least) / FAR)
            self.pull[j, r] /= self.units[r]
            for c in range(r + 1):
                self.gram[j, r, c] /= self.units[r] * self.units[c]

    cdef int factorise_mode(self, int j) noexcept nogil:
        if self.far_size < INFINITY:
            self.balance(j)
        self.scale[j] = max(self.scale[j], trace(&self.gram[j, 0, 0], self.d))
        return factorise(&self.gram[j, 0, 0], self.d, SINGULAR * self.scale[j], &self.factor[0])

    cdef void refit(self, double* model, Py_ssize_t worst) noexcept nogil:
        """Take each mode's least-squares step; send one mode without points to the worst point."""
        cdef int j, k, d = self.d
        cdef double* coef
        cdef const double* x
        cdef double shift
        for j in range(self.n):
            if self.wide and self.incumbent.stopped:
                break
            coef = model + j * d
            if self.factorise_mode(j) > 0:
                solve_factored(&self.factor[0], d, &self.pull[j, 0])
                for k in range(d):
                    coef[k] += self.pull[j, k] / self.units[k]
            elif worst >= 0:
                x = &self.X[worst, 0]
                shift = (self.y[worst] - dot(x, coef, d)) / max(dot(x, x, d), 1e-150)
                for k in range(d):
                    coef[k] += shift * x[k]
                worst = -1

    cdef void refit_border(self, double* model, Py_ssize_t worst) noexcept nogil:
        """`refit`, again and again, relabelling only the rows that are nearly tied. Near an optimum
        that is most of a descent, for the price of one pass."""
        cdef int a, b, k, _, d = self.d
        cdef Py_ssize_t i, place, count = 0
        cdef size_t size = self.n * d * sizeof(double)
        cdef const double* old = &self.previous[0, 0]
        cdef const double* x
        cdef double r, gap, joining, leaving = 0, moved = 0
        cdef bint changed
        memcpy(&self.kept_pull[0, 0], &self.pull[0, 0], size)
        self.refit(model, worst)
        for k in range(self.n * d):
            moved += (model[k] - old[k]) ** 2
        for i in range(self.N):
            x, a, gap = &self.X[i, 0], self.labels[i], INFINITY
            for b in range(self.n):
                r = fabs(self.y[i] - dot(x, old + b * d, d))
                gap, leaving = (gap, r) if b == a else (min(gap, r), leaving)
            self.border[count] = <int>i
            count += (gap - leaving) ** 2 < BORDER * BORDER * moved
            if count == self.border.shape[0]:
                return
        for _ in range(MOST_STEPS):
            changed = False
            for place in range(count):
                i = self.border[place]
                x, a, b = &self.X[i, 0], self.labels[i], self.nearest(model, i, &r)
                if a == b:
                    continue
                leaving = self.weights[i] * (self.y[i] - dot(x, old + a * d, d))
                joining = self.weights[i] * (self.y[i] - dot(x, old + b * d, d))
                for k in range(d):
                    self.kept_pull[a, k] -= leaving * x[k]
                    self.kept_pull[b, k] += joining * x[k]
                self.count(i, a, -self.weights[i])
                self.count(i, b, self.weights[i])
                self.labels[i], changed = b, True
            if not changed or self.incumbent.stopped:
                break
            memcpy(&self.pull[0, 0], &self.kept_pull[0, 0], size)
            memcpy(model, old, size)
            self.refit(model, -1)

    cdef double leverage(self, Py_ssize_t i, int j, double* gain) noexcept nogil:
        cdef int k
        for k in range(self.d):
            gain[k] = dot(&self.inverse[j, k, 0], &self.X[i, 0], self.d)
        return dot(gain, &self.X[i, 0], self.d)

    cdef void invert_mode(self, int j) noexcept nogil:
        """A small ridge gives the points that a mode could absorb for free a huge leverage."""
        cdef int k
        cdef double* ridged = &self.inverse[j, 0, 0]
        cdef double ridge = 1e-11 * trace(&self.gram[j, 0, 0], self.d) + 1e-20
        memcpy(ridged, &self.gram[j, 0, 0], <size_t>self.d * self.d * sizeof(double))
        for k in range(self.d):
            ridged[k * (self.d + 1)] += ridge
        factorise(ridged, self.d, 0, &self.factor[0])
        invert_factored(&self.factor[0], self.d, ridged)

    cdef bint move_points(self, double* model) noexcept nogil:
        """Move single points wherever the exact rank-one change of both fits is a gain."""
        cdef int a, b, k, d = self.d
        cdef Py_ssize_t i
        cdef double w, length, r_from, r_to, leave, join
        cdef double* gain_from = &self.work[0]
        cdef double* gain_to = &self.work[d]
        cdef double* largest = &self.pull[0, 0]  # bounds each inverse's eigenvalues
        cdef const double* x
        cdef bint moved = False
        for a in range(self.n):
            if self.wide and self.incumbent.stopped:
                return False
            self.invert_mode(a)
            largest[a] = trace(&self.inverse[a, 0, 0], d)
        for i in range(self.N):
            if (self.wide or i % 256 == 255) and self.incumbent.stopped:
                break
            a, w, x = self.labels[i], self.weights[i], &self.X[i, 0]
            length = w * dot(x, x, d)
            r_from = self.y[i] - dot(x, model + a * d, d)
            for b in range(self.n):
                if b == a:
                    continue
                r_to = self.y[i] - dot(x, model + b * d, d)
                leave, join = 1 - length * largest[a], 1 + length * largest[b]
                if r_to * r_to * leave >= r_from * r_from * join:
                    continue
                leave = 1 - w * self.leverage(i, a, gain_from)
                join = 1 + w * self.leverage(i, b, gain_to)
                if leave < 1e-6 or r_to * r_to * leave >= r_from * r_from * join * (1 - 1e-9):
                    continue
                for k in range(d):
                    model[a * d + k] -= w * r_from / leave * gain_from[k]
                    model[b * d + k] += w * r_to / join * gain_to[k]
                self.count(i, a, -w)
                self.count(i, b, w)
                self.invert_mode(a)
                self.invert_mode(b)
                self.labels[i], moved = b, True
                break
        return moved
