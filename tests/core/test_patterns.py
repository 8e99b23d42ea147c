import numpy as np
import pytest

from swreg._core.paper.patterns import PatternSet


def once_each(bits):
    return list(dict.fromkeys(tuple((row ^ row[0]).tolist()) for row in bits))


def some_patterns(rng, count, n_points):
    """Near copies of one another and of their opposites."""
    bits = (rng.random((count, n_points)) < 2 / n_points) ^ (rng.random((count, 1)) < 0.5)
    return (bits ^ (rng.random(n_points) < 0.5)).astype(np.uint8)


@pytest.mark.parametrize("hash_bits", [0, 3, 64])
@pytest.mark.parametrize("n_points", [1, 5, 63, 64, 65, 128, 200])
def test_each_pattern_is_kept_once_up_to_renaming_whatever_collides(n_points, hash_bits):
    bits = some_patterns(np.random.default_rng(n_points), 600, n_points)
    patterns = PatternSet(n_points, hash_bits)
    patterns.add(bits)
    patterns.add(1 - bits)
    assert [tuple(row) for row in patterns.bits()] == once_each(bits)
    assert len(patterns) == len(once_each(bits))


@pytest.mark.parametrize("n_points", [6, 64, 70])
def test_products(n_points):
    rng = np.random.default_rng(n_points)
    left, right, products = (PatternSet(n_points) for _ in range(3))
    a, b = some_patterns(rng, 20, n_points), some_patterns(rng, 30, n_points)
    left.add(a)
    right.add(b)
    products.add_products(left.words, right.words)
    expected = once_each((a[:, None] ^ b).reshape(-1, n_points))
    assert sorted(map(tuple, products.bits())) == sorted(expected)


def test_patterns_of_another_length_are_refused():
    with pytest.raises(ValueError, match="5 points"):
        PatternSet(5).add(np.zeros((1, 6), dtype=np.uint8))
