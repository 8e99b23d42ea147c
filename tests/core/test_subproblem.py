import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from swreg.losses import Absolute, Cauchy, Huber, Squared

CONVEX = [Squared(), Absolute(), Huber(1.0), Huber(0.03), Huber(1e-7)]
KINDS = ["plain", "whole", "rotated", "mostly exact", "dependent", "repeated", "leverage"]


def problem(rng, kind, n, d):
    X, truth = rng.normal(size=(n, d)), rng.integers(-2, 3, d)
    noise = rng.standard_t(2, n)
    if kind in ("whole", "rotated", "mostly exact"):
        X, noise = rng.integers(-1, 2, (n, d)).astype(float), rng.integers(-2, 3, n)
        X[:, 0] = 1
    if kind == "mostly exact":
        noise = noise * (rng.random(n) < 0.3)
    elif kind == "rotated":  # as whitening leaves whole numbers: ties up to round-off
        X = X @ np.linalg.qr(rng.normal(size=(d, d)))[0]
    elif kind == "dependent":
        X = X[:, : (d + 1) // 2] @ rng.normal(size=((d + 1) // 2, d))
    elif kind == "repeated":
        X, noise = X[rng.integers(0, min(n, d + 1), n)], noise.round()
    elif kind == "leverage":
        X *= 10 ** rng.uniform(-1.5, 1.5, (n, 1))
    return X, X @ truth + noise, rng.integers(1, 4, n).astype(float)


def solve(loss, X, y, weights, start=None):
    coef, lower = loss._subproblem(X, y, weights).fit(np.arange(len(y)), start)
    return coef, math.fsum(weights * loss(y - X @ coef)), lower


def least_absolute_cost(X, y, weights):
    bounds = np.column_stack([-weights, weights])
    return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=bounds).fun


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_the_bound_meets_the_cost_from_any_start(loss, kind):
    rng = np.random.default_rng(0)
    for trial in range(150):
        n, d = rng.integers(1, 60), rng.integers(1, 8)
        X, y, weights = problem(rng, kind, n, d)
        start = rng.normal(size=d) * 10 ** rng.uniform(-2, 4)
        if trial % 2:
            start = solve(loss, X[1:], y[1:], weights[1:])[0]
        _, cost, lower = solve(loss, X, y, weights, start)
        round_off = weights.sum() * loss(1e-11)
        assert cost * (1 - 1e-11) - round_off <= lower <= cost * (1 + 1e-13) + round_off


@pytest.mark.parametrize("kind", KINDS)
def test_absolute_agrees_with_linear_programming(kind):
    rng = np.random.default_rng(1)
    for n, d in [(2, 4), (9, 2), (30, 3), (80, 6), (3000, 2), (4000, 4)]:
        X, y, weights = problem(rng, kind, n, d)
        _, cost, lower = solve(Absolute(), X, y, weights)
        assert [cost, lower] == pytest.approx([least_absolute_cost(X, y, weights)] * 2, 1e-9, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("delta", [0.2, 2.0])
def test_huber_agrees_with_a_general_minimiser(delta, kind):
    rng, loss = np.random.default_rng(2), Huber(delta)
    for n, d in [(2, 4), (9, 2), (30, 3), (500, 5)]:
        X, y, weights = problem(rng, kind, n, d)

        def cost_and_gradient(coef, X=X, y=y, weights=weights):
            residuals = y - X @ coef
            return weights @ loss(residuals), -(weights * residuals.clip(-delta, delta)) @ X

        least = minimize(cost_and_gradient, np.zeros(d), jac=True, tol=1e-12).fun
        _, cost, lower = solve(loss, X, y, weights)
        assert [cost, lower] == pytest.approx([least] * 2, 1e-9, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_squared_agrees_with_lstsq(kind):
    rng = np.random.default_rng(3)
    for n, d in [(2, 4), (9, 2), (500, 5)]:
        X, y, weights = problem(rng, kind, n, d)
        root = np.sqrt(weights)
        coef = np.linalg.lstsq(X * root[:, None], y * root, rcond=1e-12)[0]
        _, cost, lower = solve(Squared(), X, y, weights)
        assert [cost, lower] == pytest.approx([weights @ (y - X @ coef) ** 2] * 2, 1e-11, 1e-20)


def exact_optimum(loss, X, y, weights):
    """In rational arithmetic, for two independent columns."""
    X, y, weights = (np.vectorize(Fraction)(values) for values in (X, y, weights))

    def cramer(A, b):
        numerators = [b[0] * A[1, 1] - b[1] * A[0, 1], b[1] * A[0, 0] - b[0] * A[1, 0]]
        return np.array(numerators) / (A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0])

    if loss == Absolute():
        pairs = map(list, combinations(range(len(y)), 2))
        return min(weights @ abs(y - X @ cramer(X[pair], y[pair])) for pair in pairs)
    squares = weights @ (y - X @ cramer(X.T * weights @ X, X.T * weights @ y)) ** 2
    return squares if loss == Squared() else squares / 2


@pytest.mark.parametrize("trouble", ["tiny residuals", "close columns", "uneven weights"])
@pytest.mark.parametrize("loss", [Squared(), Absolute(), Huber(1e3)], ids=repr)
def test_bounds_are_true_and_tight_in_exact_arithmetic(loss, trouble):
    rng = np.random.default_rng(4)
    for _ in range(15):
        X, y, weights = problem(rng, "plain", 7, 2)
        if trouble == "tiny residuals":
            y = X @ [1.3, -0.7] + 1e-10 * rng.normal(size=7)
        elif trouble == "close columns":
            X[:, 1] = X[:, 0] + 1e-7 * X[:, 1]
        else:
            weights = 10 ** rng.uniform(-5, 5, 7)
        optimum = exact_optimum(loss, X, y, weights)
        assert optimum * (1 - 1e-11) <= solve(loss, X, y, weights)[2] <= optimum


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loss", [Absolute(), Huber(0.5), Huber(1e-5)], ids=repr)
def test_many_rows(loss, kind):
    X, y, weights = problem(np.random.default_rng(5), kind, 40_000, 3)
    X[5:, 2] *= kind != "plain"  # a column that a sample of the rows would miss
    near = solve(loss, X[:30_000], y[:30_000], weights[:30_000])[0]
    for start in (None, near):
        _, cost, lower = solve(loss, X, y, weights, start)
        assert cost * (1 - 1e-11) <= lower <= cost


@pytest.mark.parametrize("loss", [*CONVEX, Cauchy(0.5)], ids=repr)
class TestCorners:
    def test_no_rows_keep_the_start(self, loss):
        coef, lower = loss._subproblem(np.eye(2), np.ones(2), np.ones(2)).fit([], [3, 4])
        assert (coef.tolist(), lower) == ([3, 4], 0)

    def test_rows_of_zeros(self, loss):
        _, cost, lower = solve(loss, np.zeros((3, 2)), np.array([1.0, -2, 0]), np.ones(3))
        assert lower == pytest.approx(cost if loss.exact_fit else 0, rel=1e-13)

    @pytest.mark.parametrize("n", [2, 10, 5000])
    @pytest.mark.parametrize("start", [[0, 0, 0], [1, 2, 3]])
    def test_noiseless_rows(self, loss, n, start):
        X = np.random.default_rng(6).integers(-3, 4, (n, 3)).astype(float)
        y = X @ [1, 2, 3]
        coef, _, lower = solve(loss, X, y, np.ones(n), start)
        assert X @ coef == pytest.approx(y, abs=1e-7)
        assert lower == 0

    def test_a_subset_with_repeats_equals_its_copy(self, loss):
        X, y, weights = problem(np.random.default_rng(7), "plain", 20, 2)
        solver, rows = loss._subproblem(X, y, weights), [17, 3, 3, 8, 11, 0]
        solver.fit(np.arange(20))  # leaves nothing behind that matters
        coef, _, lower = solve(loss, X[rows], y[rows], weights[rows])
        assert solver.fit(rows)[0].tolist() == coef.tolist()
        assert solver.fit(rows)[1] == lower


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e30, 1e140])
@pytest.mark.parametrize("loss", CONVEX, ids=repr)
def test_a_wild_start_does_no_harm(loss, wild):
    X, y, weights = problem(np.random.default_rng(8), "dependent", 25, 4)
    least = solve(loss, X, y, weights)[1]
    assert solve(loss, X, y, weights, [wild, 1, -wild, 0])[1:] == pytest.approx([least] * 2, 1e-11)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_units_of_y_do_not_matter(unit):
    X, y, weights = problem(np.random.default_rng(9), "whole", 40, 3)
    for plain, scaled, power in [(Absolute(), Absolute(), 1), (Huber(0.1), Huber(0.1 * unit), 2)]:
        expected = solve(plain, X, y, weights)[2]
        assert solve(scaled, X, y * unit, weights)[2] / unit**power == pytest.approx(
            expected, 1e-11
        )


@pytest.mark.parametrize("kind", KINDS)
def test_cauchy_descends_to_a_stationary_point_and_claims_nothing(kind):
    rng, loss = np.random.default_rng(10), Cauchy(0.7)
    for _ in range(20):
        X, y, weights = problem(rng, kind, 40, 3)
        start = rng.normal(size=3)
        coef, cost, lower = solve(loss, X, y, weights, start)
        residuals = y - X @ coef
        pulls = weights * residuals / (0.49 + residuals**2)
        assert np.abs(pulls @ X).max() <= 1e-4 * (weights @ np.abs(X)).max()
        assert cost <= weights @ loss(y - X @ start)
        assert lower == 0


def test_bad_arguments_are_refused():
    solver = Absolute()._subproblem(np.eye(2), np.ones(2), np.ones(2))
    with pytest.raises(IndexError, match="rows"):
        solver.fit([0, 2])
    with pytest.raises(ValueError, match="start"):
        solver.fit([0], [1.0])
    with pytest.raises(ValueError, match="same number of rows"):
        Absolute()._subproblem(np.eye(2), np.ones(3), np.ones(2))
