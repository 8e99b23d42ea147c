import itertools
from fractions import Fraction

import numpy as np
import pytest

from swreg._solvers import noiseless
from swreg._solvers.noiseless import find_labels


def never():
    return False


def consistent(rows):
    """Whether one model fits all of these rows (x, y), by elimination in fractions."""
    rows = [[Fraction(entry) for entry in row] for row in rows.tolist()]
    while rows:
        pivot = rows.pop()
        k = next((k for k, entry in enumerate(pivot) if entry), None)
        if k == len(pivot) - 1:
            return False
        if k is not None:
            rows = [
                [a - b * row[k] / pivot[k] for a, b in zip(row, pivot, strict=True)] for row in rows
            ]
    return True


def fits_exactly(Z, labels):
    return all(consistent(Z[np.asarray(labels) == mode]) for mode in set(labels))


def simulate(rng, n_points, n_modes, d, whole):
    draw = (lambda size: rng.integers(-99, 100, size) * 1.0) if whole else rng.standard_normal
    X, coef, modes = draw((n_points, d)), draw((n_modes, d)), rng.integers(n_modes, size=n_points)
    return np.column_stack([X, (X * coef[modes]).sum(axis=1)]), modes


def agreement(labels, modes):
    return sum(np.bincount(labels[modes == mode]).max() for mode in set(modes)) / len(modes)


def test_small_degenerate_problems_agree_with_brute_force_in_each_arithmetic():
    answers = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n_modes, d = 2 + seed % 2, rng.integers(1, 4)
        Z = rng.integers(-1, 2, (10 - 2 * n_modes + d // 2, d + 1))
        every = itertools.product([0], *[range(n_modes)] * (len(Z) - 1))
        answers.append(any(fits_exactly(Z, labels) for labels in every))
        mixed = Z @ (np.eye(d + 1) + np.triu(rng.normal(size=(d + 1, d + 1)), 1)) * np.pi
        for rows in (Z * 1.0, Z.astype(object) * 7**40, Z / 3, mixed):
            labels = find_labels(rows, n_modes, never)
            assert (labels is not None) == answers[-1]
            assert labels is None or fits_exactly(Z, labels.tolist())
    assert 25 < sum(answers) < 95


@pytest.mark.parametrize("whole", [False, True])
def test_three_modes_in_four_dimensions_from_100000_points(whole):
    Z, modes = simulate(np.random.default_rng(0), 100_000, 3, 4, whole)
    assert agreement(find_labels(Z, 3, never), modes) > 0.999
    Z[-1, -1] += 1 if whole else 1e-9
    assert find_labels(Z, 3, never) is None


@pytest.mark.parametrize("seed", range(30))
def test_rounded_data_at_any_scale_with_a_rare_mode(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[
        rng.normal(size=(500, 2)) * [1e-8, 1e8], 1e6 * (seed % 2) + rng.random(500), np.ones(500)
    ]
    coef = rng.normal(size=(3, 4)) * [1e8, 1e-8, 1, 1]
    modes = np.r_[rng.integers(2, size=495), [2] * 5]
    Z = np.column_stack([X, (X * coef[modes]).sum(axis=1)])
    if seed % 3 == 0:
        Z = np.char.mod("%.14e", Z).astype(float)
    assert agreement(find_labels(Z, 3, never), modes) == 1
    assert find_labels(Z, 2, never) is None


def test_a_vague_start_does_not_pass_noise_off_as_an_exact_fit():
    rng = np.random.default_rng(0)
    x = np.r_[1, 1 + 1e-12, rng.normal(size=100)]
    y = 2 * x + 1
    assert find_labels(np.c_[x, np.ones(102), y], 1, never) is not None
    y[2:] += 1e-6 * rng.normal(size=100)
    assert find_labels(np.c_[x, np.ones(102), y], 1, never) is None


def test_whole_numbers_have_no_tolerance():
    Z = np.array([[1, 10**15], [2, 2 * 10**15], [3, 3 * 10**15 + 1]], dtype=float)
    assert find_labels(Z, 1, never) is None
    assert find_labels(Z, 2, never).tolist() == [0, 0, 1]


def test_multiples_of_the_primes_are_not_taken_for_zero():
    p, q, r = itertools.islice(noiseless._primes(), 3)
    for x in (p, p * q, p * q * r):
        assert find_labels(np.array([[x, 1], [2 * x, 2]], dtype=object), 1, never) is not None
        assert find_labels(np.array([[x, 1], [2 * x, 3]], dtype=object), 1, never) is None
        assert find_labels(np.array([[1, 1], [1, 1 + x]], dtype=object), 1, never) is None


def test_the_primes_are_prime():
    divisors = np.arange(2, 46342)
    assert all((prime % divisors).all() for prime in itertools.islice(noiseless._primes(), 200))


@pytest.mark.parametrize("whole", [False, True])
def test_a_hopeless_search_stops_when_told(whole):
    Z, _ = simulate(np.random.default_rng(0), 200, 5, 12, whole)
    polls = itertools.count()
    with pytest.raises(TimeoutError):
        find_labels(Z, 5, lambda: next(polls) > 20)
