import itertools
from fractions import Fraction

import numpy as np
import pytest

import swreg
from swreg._solvers.free import noiseless
from swreg._solvers.free.noiseless import find_labels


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


@pytest.mark.parametrize("whole", [False, True])
def test_the_method_recovers_the_modes(whole):
    Z, modes = simulate(np.random.default_rng(1), 5000, 3, 4, whole)
    fit = swreg.fit(Z[:, :-1], Z[:, -1], 3, method="noiseless", fit_intercept=False)
    assert (fit.status, fit.method, fit.gap) == ("optimal", "noiseless", 0)
    assert agreement(fit.labels, modes) > 0.999
    assert fit.objective < 1e-24


def test_the_method_finds_a_mode_of_a_few_points_in_fractions():
    x = [Fraction(k, 7) for k in range(300)]
    y = [5 - 2 * t / 11 if k in (3, 150, 299) else t / 3 + Fraction(1, 9) for k, t in enumerate(x)]
    fit = swreg.fit(x, y, method="noiseless")
    assert fit.status == "optimal"
    assert np.c_[fit.coef, fit.intercept] == pytest.approx(np.array([[-2 / 11, 5], [1 / 3, 1 / 9]]))


def test_the_method_accepts_numbers_saved_with_15_digits():
    Z = np.char.mod("%.14e", simulate(np.random.default_rng(2), 300, 2, 3, False)[0]).astype(float)
    assert swreg.fit(Z[:, :-1], Z[:, -1], method="noiseless").status == "optimal"


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2, 3], [0.1, 0.5, 0.2], "relative tolerance of 1e-12"),
        ([1, 2, 3, 4], [10**15, 2 * 10**15, 3 * 10**15 + 1, -1], "every point exactly"),
        ([0, 1], [1, 1], "x = 0"),
        ([0, 0], [1, 1], "x = 0"),
    ],
)
def test_the_method_says_when_there_is_no_exact_fit(x, y, message):
    with pytest.raises(ValueError, match=message):
        swreg.fit(x, y, method="noiseless", fit_intercept=False)


def test_the_method_does_not_guess_when_time_runs_out():
    Z = np.random.default_rng(0).normal(size=(100, 12))
    with pytest.warns(swreg.NotProvedWarning):
        fit = swreg.fit(Z[:, 1:], Z[:, 0], 3, method="noiseless", time_limit=0.2)
    assert (fit.status, fit.lower_bound) == ("time_limit", 0)
