import numpy as np
import pytest

from swreg._core.linalg.lstsq import least_squares


@pytest.mark.parametrize("seed", range(40))
def test_least_squares_agrees_with_numpy_at_any_rank(seed):
    rng = np.random.default_rng(seed)
    rows, d = rng.integers(1, 12), rng.integers(1, 6)
    X = rng.integers(-1, 2, (rows, d)).astype(float)
    y, weights = rng.normal(size=rows), rng.uniform(0.1, 3, rows)
    root = np.sqrt(weights)
    best = np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]
    coef, total = least_squares(X, y, weights)
    assert total == pytest.approx(weights @ (y - X @ best) ** 2, abs=1e-12)
    assert total == pytest.approx(weights @ (y - X @ coef) ** 2, abs=1e-12)
