"""The best labels of a chain, and its local search. The search feeds no bound, so it may use normal
equations and rough losses."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from swreg._core.control.incumbent cimport IncumbentHandle
from swreg._core.labels.draws cimport draw
from swreg._core.linalg.dense cimport dot, factorise, solve_factored, trace
from swreg._core.ordered.trellis cimport Trellis, cheapest_path, lay_out_trellis, trellis_doubles
from swreg._core.regression.curve cimport Curve, loss_below, loss_slope, read_curve
from swreg._core.regression.subproblem cimport SQUARED

import numpy as np

cdef double SINGULAR = 1e-14  # pivots below this part of the trace are round-off
cdef int MOST_STEPS = 200  # descents take tens of steps; this only stops a crawl
cdef double ROUGH = 1e-4  # the gain at which a descent that only compares starts may end


def best_labels(const double[:, ::1] costs, const double[::1] prices, Py_ssize_t dwell):
    """The cheapest path, as trellis.pxd defines it."""
    cdef Py_ssize_t count = costs.shape[0]
    cdef int n = <int>costs.shape[1]
    if prices.shape[0] != count or not 1 <= n <= 255 or dwell < 1:
        raise ValueError("there must be a price for each place, 1 to 255 modes and a dwell time")
    cdef double[::1] memory = np.empty(trellis_doubles(count, n, dwell))
    cdef Trellis trellis
    labels = np.zeros(count, dtype=np.uint8)
    cdef uint8_t[::1] out = labels
    lay_out_trellis(&trellis, count, n, dwell, &memory[0])
    with nogil:
        cheapest_path(&trellis, &costs[0, 0], &prices[0], count, &out[0])
    return labels


cdef class ChainDescent:
    """Improves models on the places given, which may be blank. One per thread."""

    cdef const double[:, ::1] X
    cdef const double[::1] y, weights, prices
    cdef object description
    cdef Curve curve
    cdef IncumbentHandle incumbent
    cdef Trellis trellis
    cdef Py_ssize_t N
    cdef int n, d
    cdef uint64_t random_state
    cdef uint8_t[::1] labels, fitted, kept  # the latest; those last fitted; the best model's
    cdef double[::1] memory, costs, other_prices, factor
    cdef double[:, ::1] pull, previous, trial
    cdef double[:, :, ::1] gram

    def __init__(
        self, X, y, weights, prices, Py_ssize_t dwell, int n_modes, description,
        IncumbentHandle incumbent,
    ):
        self.X, self.y, self.weights, self.prices = X, y, weights, prices
        self.description, self.curve = description, read_curve(description)
        self.incumbent, self.n = incumbent, n_modes
        self.N, self.d = X.shape
        self.memory = np.empty(trellis_doubles(self.N, n_modes, dwell))
        lay_out_trellis(&self.trellis, self.N, n_modes, dwell, &self.memory[0])
        self.labels, self.fitted, self.kept = np.zeros((3, self.N), dtype=np.uint8)
        self.costs, self.other_prices = np.empty(self.N * n_modes), np.empty(self.N)
        self.pull, self.previous, self.trial = np.empty((3, n_modes, self.d))
        self.gram, self.factor = np.empty((n_modes, self.d, self.d)), np.empty(self.d * self.d)

    def polish(self, double[:, ::1] model, double precision):
        """Descend from `model`, in place, until a step gains under `precision` of the cost."""
        cdef double cost
        with nogil:
            cost = self.descend(&model[0, 0], &self.prices[0], precision)
        return cost

    def explore(self, double[:, ::1] model, uint64_t seed, int rounds):
        """Start afresh, then shake the model again and again, keeping what helps. Returns the
        cost."""
        cdef double* best = &model[0, 0]
        cdef double* trial = &self.trial[0, 0]
        cdef size_t size = self.n * self.d * sizeof(double)
        cdef double cost, least = INFINITY
        cdef int attempt, j
        self.random_state = seed
        with nogil:
            memset(trial, 0, size)
            for j in range(self.n):
                self.seed_from_window(trial, j)
            for attempt in range(rounds + 1):
                if attempt > 0:
                    memcpy(trial, best, size)
                    self.shake(trial)
                cost = self.descend(trial, &self.prices[0], ROUGH)
                if cost < least or attempt == 0:
                    least = cost
                    memcpy(best, trial, size)
                    memcpy(&self.kept[0], &self.labels[0], self.N)
                if self.incumbent.stopped or least == 0:
                    break
        return least

    cdef void shake(self, double* model) noexcept nogil:
        """Move a mode to a window, relabel a stretch, or descend under other prices."""
        cdef Py_ssize_t t, move = draw(&self.random_state, 8)
        cdef double factor
        if move < 4:
            self.seed_from_window(model, <int>draw(&self.random_state, self.n))
        elif move < 7:
            self.relabel_stretch(model)
        if move == 3 or move == 7:  # cheap switches let a mode spread, and dear ones clear it out
            factor = 2.0 ** (draw(&self.random_state, 7) - 4)
            factor *= 2 if factor >= 1 else 1
            for t in range(self.N):
                self.other_prices[t] = factor * self.prices[t]
            self.descend(model, &self.other_prices[0], 10 * ROUGH)

    cdef Py_ssize_t draw_length(self, Py_ssize_t least, Py_ssize_t most) noexcept nogil:
        """Each power of two is as likely as another, since nobody knows how long a mode lasts."""
        cdef double ratio = max(1.0, <double>most / least)
        return min(self.N, <Py_ssize_t>(least * ratio ** (draw(&self.random_state, 64) / 63.0)))

    cdef void seed_from_window(self, double* model, int j) noexcept nogil:
        cdef Py_ssize_t length = self.draw_length(self.d + 1, self.N // (2 * self.n))
        cdef Py_ssize_t first = draw(&self.random_state, self.N - length + 1)
        memset(&self.labels[first], j, length)
        self.refit(model, first, first + length, True)

    cdef void relabel_stretch(self, double* model) noexcept nogil:
        """Swap two modes' labels on a run of the best model, a part of one, or several."""
        cdef Py_ssize_t t, first = draw(&self.random_state, self.N), end = first + 1
        cdef Py_ssize_t extent = draw(&self.random_state, 4)
        cdef int a = self.kept[first]
        cdef int b = (a + 1 + <int>draw(&self.random_state, max(1, self.n - 1))) % self.n
        while extent != 0 and first > 0 and self.continues(first):
            first -= 1
        if extent == 3:
            end = min(self.N, end + self.draw_length(self.d, self.N))
        while extent != 1 and end < self.N and self.continues(end):
            end += 1
        memcpy(&self.labels[0], &self.kept[0], self.N)
        for t in range(first, end):
            self.labels[t] = b if self.kept[t] == a else a if self.kept[t] == b else self.kept[t]
        self.refit(model, 0, self.N, False)

    cdef inline bint continues(self, Py_ssize_t t) noexcept nogil:
        """Whether a run of the best model goes on at t; a new group or recording ends one."""
        if self.kept[t] != self.kept[t - 1]:
            return False
        return self.prices[t] > 0 or self.prices[t - 1] == 0

    cdef double descend(self, double* model, const double* prices, double precision) noexcept nogil:
        """Alternate labels and (reweighted) least squares. The cost never rises."""
        cdef size_t size = self.n * self.d * sizeof(double)
        cdef double cost, least = INFINITY
        cdef int step
        for step in range(MOST_STEPS):
            cost = self.label(model, prices)
            if not cost < least:
                if step > 0:
                    memcpy(model, &self.previous[0, 0], size)
                break
            if cost > least * (1 - precision) or self.incumbent.stopped or step == MOST_STEPS - 1:
                return cost
            if self.curve.kind == SQUARED and step > 0 and precision >= ROUGH:
                if memcmp(&self.labels[0], &self.fitted[0], self.N) == 0:
                    return cost
            least = cost
            memcpy(&self.previous[0, 0], model, size)
            memcpy(&self.fitted[0], &self.labels[0], self.N)
            self.refit(model, 0, self.N, False)
        return least

    cdef double label(self, const double* model, const double* prices) noexcept nogil:
        cdef Py_ssize_t t
        cdef int j, n = self.n, d = self.d
        cdef double r
        cdef double* costs = &self.costs[0]
        cdef const double* X = &self.X[0, 0]
        cdef Curve curve = self.curve
        for t in range(self.N):
            for j in range(n):
                r = self.y[t] - dot(X + t * d, model + j * d, d)
                costs[t * n + j] = self.weights[t] * loss_below(&curve, r)
        return cheapest_path(&self.trellis, costs, prices, self.N, &self.labels[0])

    cdef void refit(
        self, double* model, Py_ssize_t first, Py_ssize_t end, bint plain
    ) noexcept nogil:
        """Take each mode's least-squares step on its places from `first` to `end`. Unless `plain`,
        they are reweighted for the loss; small residuals as if they were larger, since the weights
        of a loss with a kink have no limit."""
        cdef Py_ssize_t t
        cdef int j, k, c, d = self.d
        cdef double r, size, weight, scaled, sizes = 0
        cdef double* row
        cdef double* pull
        cdef const double* x
        memset(&self.pull[0, 0], 0, self.n * d * sizeof(double))
        memset(&self.gram[0, 0, 0], 0, <size_t>self.n * d * d * sizeof(double))
        for t in range(first, end):
            j, x, weight = self.labels[t], &self.X[t, 0], self.weights[t]
            r = self.y[t] - dot(x, model + j * d, d)
            if not plain and self.curve.kind != SQUARED:
                sizes += fabs(r)
                size = max(fabs(r), 0.01 * sizes / (t - first + 1), 1e-150)
                weight *= loss_slope(&self.curve, size) / size
            row, pull = &self.gram[j, 0, 0], &self.pull[j, 0]
            for k in range(d):
                scaled = weight * x[k]
                pull[k] += scaled * r
                for c in range(k + 1):
                    row[c] += scaled * x[c]
                row += d
            if t % 1024 == 1023 and self.incumbent.stopped:
                return
        for j in range(self.n):
            row = &self.gram[j, 0, 0]
            if factorise(row, d, SINGULAR * trace(row, d), &self.factor[0]) > 0:
                solve_factored(&self.factor[0], d, &self.pull[j, 0])
                for k in range(d):
                    model[j * d + k] += self.pull[j, k]
