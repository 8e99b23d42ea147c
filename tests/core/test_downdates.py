from fractions import Fraction

import numpy as np
import pytest

from swreg._core.linalg.lstsq import running_bounds


def least_squares_exactly(Z, weights):
    rational = np.vectorize(Fraction, otypes=[object])
    moments = (rational(Z).T * rational(weights)) @ rational(Z)
    for k in range(Z.shape[1] - 1):
        if moments[k, k]:
            moments = moments - np.outer(moments[:, k], moments[k]) / moments[k, k]
    return moments[-1, -1]


def slide(Z, weights, width):
    """The bound for each window of rows, after one update and one downdate a step."""
    steps = [(i, 1) for i in range(width)]
    for i in range(width, len(Z)):
        steps += [(i, 1), (i - width, -1)]
    rows, signs = np.array(steps).T
    return running_bounds(Z[rows], weights[rows] * signs)[width - 1 :: 2]


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_holds_after_huge_rows_have_come_and_gone(seed):
    rng = np.random.default_rng(seed)
    d, width = rng.integers(1, 4), rng.integers(2, 9)
    X = rng.integers(-1, 2, (40, d)) if seed % 3 == 0 else rng.normal(size=(40, d))
    y = X @ rng.normal(size=d) + 10.0 ** -rng.integers(0, 12) * rng.normal(size=40)
    Z, weights = np.column_stack([X, y]), rng.uniform(0.1, 3, 40)
    Z[rng.integers(20)] *= 10.0 ** rng.integers(0, 10)
    for i, bound in enumerate(slide(Z, weights, width)):
        assert 0 <= bound <= least_squares_exactly(Z[i : i + width], weights[i : i + width])


def test_the_bound_stays_tight_over_thousands_of_downdates():
    rng = np.random.default_rng(0)
    Z, weights = rng.normal(size=(5000, 4)), rng.uniform(0.1, 3, 5000)
    exact = least_squares_exactly(Z[-50:], weights[-50:])
    assert exact * (1 - 1e-7) < slide(Z, weights, 50)[-1] <= exact
