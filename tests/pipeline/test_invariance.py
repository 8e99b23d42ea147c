"""Changes to the data that leave the optimum alone, on more rows than brute force could take."""

import numpy as np
import pytest
from problems import switching

import swreg
from swreg.losses import Absolute, Huber, Squared

EPS = np.finfo(float).eps
NOISES = [1e-12, 1e-9, 1e-6, 1e-3, 0.3, 10.0]


@pytest.fixture(params=["squared", "absolute", "huber"])
def loss(request, noise):
    return {"squared": Squared(), "absolute": Absolute(), "huber": Huber(noise)}[request.param]


def sample(noise, N=36):
    """X is in 64ths and y has 46 bits after the point, so that the changes below are exact."""
    X, _, coef = switching(2, 2, N, 0)
    rng = np.random.default_rng(1)
    X = np.round(64 * X) / 64
    y = (X * coef[np.arange(N) % 2]).sum(axis=1) + noise * rng.normal(size=N)
    return X, np.round(y * 2.0**46) / 2.0**46


def solve(X, y, loss, n=2, **options):
    fit = swreg.fit(X, y, n, loss=loss, fit_intercept=False, n_jobs=1, **options)
    assert fit.status == "optimal"
    return fit


def assert_same_optimum(fit, other, rounding=0.0):
    """Neither bound passes the other's model. Storing coefficients as floats may add `rounding`."""
    assert fit.lower_bound <= other.objective * (1 + 8 * EPS)
    assert other.lower_bound <= fit.objective * (1 + 8 * EPS)
    assert other.objective == pytest.approx(fit.objective, rel=2e-9 + rounding, abs=0)


@pytest.mark.parametrize("noise", NOISES)
def test_the_order_of_rows_and_columns_does_not_matter(noise, loss):
    X, y = sample(noise)
    order = np.random.default_rng(0).permutation(len(y))
    other = solve(X[order, ::-1], y[order], loss)
    assert_same_optimum(solve(X, y, loss), other, EPS / noise)


@pytest.mark.parametrize("noise", NOISES)
def test_the_units_of_columns_do_not_matter(noise, loss):
    X, y = sample(noise)
    other = solve(X * [3 * 2.0**100, -7 * 2.0**-100], y, loss)
    assert_same_optimum(solve(X, y, loss), other, EPS / noise)


@pytest.mark.parametrize("noise", NOISES)
def test_adding_a_linear_function_to_y_does_not_matter(noise, loss):
    X, y = sample(noise)
    other = solve(X, y + X @ [5.0, -3.0], loss)
    assert_same_optimum(solve(X, y, loss), other, 8 * EPS / noise)


@pytest.mark.filterwarnings("ignore::swreg.NotProvedWarning")  # floats cannot hold the optimum
@pytest.mark.parametrize("condition", [1e3, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("noise", [1e-2, 0.3, 10.0])
def test_mixing_columns_does_not_matter(noise, loss, condition):
    X, y = sample(noise)
    mixed = X @ [[1, 1], [1, 1 + 2.0 ** np.round(np.log2(4 / condition))]]
    assert 0.3 < np.linalg.cond(mixed) / condition < 3
    fit = swreg.fit(mixed, y, loss=loss, fit_intercept=False, n_jobs=1)
    plain = solve(X, y, loss)
    assert_same_optimum(plain, fit, EPS * condition / noise)
    assert fit.lower_bound == pytest.approx(plain.lower_bound, rel=1e-9)


@pytest.mark.parametrize("noise", NOISES)
def test_a_weight_is_a_repeated_row(noise, loss):
    X, y = sample(noise)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    repeated = solve(X.repeat(counts, axis=0), y.repeat(counts), loss)
    assert_same_optimum(solve(X, y, loss, sample_weight=counts / 7), repeated, EPS / noise)


@pytest.mark.parametrize("noise", NOISES)
def test_one_more_mode_never_costs_more(noise, loss):
    X, y = sample(noise, N=14)
    objectives = [solve(X, y, loss, n).objective for n in (1, 2, 3)]
    assert objectives == sorted(objectives, reverse=True)
