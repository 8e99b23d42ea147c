from fractions import Fraction

import numpy as np
import pytest

import swreg
from swreg import theory


def noisy(seed, n_points=20, d=2):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_points, d))
    return X, rng.choice([-1, 1], n_points) * X.sum(axis=1) + 0.3 * rng.normal(size=n_points)


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber"])
@pytest.mark.parametrize("seed", range(5))
def test_the_answer_turns_at_the_optimum(seed, loss):
    X, y = noisy(seed, 12)
    X[0] *= seed % 2
    optimum = swreg.fit(X, y, loss=loss, fit_intercept=False, method="brute").objective
    for factor in (1, 1 + 1e-7, 3, np.inf):
        witness = theory.decide(X, y, 2, optimum * factor, loss)
        errors = np.abs(y[:, None] - X @ witness.coef.T).min(axis=1)
        assert swreg.losses.get(loss)(errors).mean() <= optimum * factor * (1 + 1e-11)
    for factor in (0, 1e-300, 0.5, 1 - 1e-7):
        assert theory.decide(X, y, 2, optimum * factor, loss) is None


def test_the_first_witness_ends_a_search_that_could_never_finish():
    X, y = noisy(0, 500, 12)
    assert theory.decide(X, y, 3, 1.0, time_limit=None).objective <= 1


@pytest.mark.parametrize("epsilon", [0, 0.01])
def test_running_out_of_time_raises(epsilon):
    with pytest.raises(TimeoutError, match="time_limit"):
        theory.decide(*noisy(0, 500, 12), 3, epsilon, time_limit=0.1)


@pytest.mark.parametrize("unit", [1, 10**30, Fraction(1, 7)])
def test_zero_is_decided_exactly(unit):
    X = np.array([[3 * k * unit, 3 * k * k * unit] for k in range(1, 10)], dtype=object)
    y = np.array([x[0] // unit * unit * 2 if k % 2 else x[1] for k, x in enumerate(X)])
    assert theory.decide(X, y, 2, 0).coef.tolist() == [[0, 1], [2, 0]]
    assert theory.decide(X, y, 1, 0) is None
    y = y.astype(object)
    y[4] += Fraction(1, 10**25)
    assert theory.decide(X, y, 2, 0) is None
    assert theory.decide(X, y, 3, 0).objective == pytest.approx(0, abs=1e-25 * unit**2)


def test_zero_on_rounded_floats_and_on_a_point_that_nothing_fits():
    X = np.random.default_rng(0).normal(size=(50, 2))
    y = np.abs(X @ [0.1, 0.7])
    assert theory.decide(X, y, 2, 0).coef == pytest.approx(np.array([[-0.1, -0.7], [0.1, 0.7]]))
    assert theory.decide(X, y, 2, 1e-300) is not None
    assert theory.decide([0, 1], [1, 1], 2, 0) is None
    assert theory.decide([0, 0], [0, 0], 3, 0).coef.tolist() == [[0], [0], [0]]


def splits(sizes):
    sums = {0}
    for size in sizes:
        sums |= {total + size for total in sums}
    return Fraction(sum(sizes), 2) in sums


def test_partition_agrees_with_dynamic_programming():
    answers = []
    for seed in range(140):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(1, rng.choice([4, 30, 3000]), 1 + seed % 14).tolist()
        sizes[-1] += sum(sizes) % 2 * (seed % 5 > 0)
        half = theory.solve_partition(sizes)
        answers.append(splits(sizes))
        assert (half is not None) == answers[-1]
        assert half is None or 2 * sum(sizes[i] for i in set(half)) == sum(sizes)
        if seed < 28:
            witness = theory.decide(*theory.partition_instance(sizes), 2, 0)
            assert (witness is not None) == answers[-1]
            assert witness is None or (2 * witness.coef @ sizes == sum(sizes)).all()
    assert 35 < sum(answers) < 105


@pytest.mark.parametrize("big", [10**15, 10**40])
def test_partition_of_numbers_that_floats_would_confuse(big):
    for extra, half in ((0, [0, 1]), (1, None), (2, None)):
        sizes = [big, big + 1, 2 * big + 1 + extra]
        assert theory.solve_partition(sizes) == half
        assert (theory.decide(*theory.partition_instance(sizes), 2, 0) is None) == (half is None)


def test_the_instance_is_the_papers():
    X, y = theory.partition_instance([2, 5])
    assert X.tolist() == [[2, 0], [0, 5], [2, 0], [0, 5], [2, 5]]
    assert y.tolist() == [2, 5, 0, 0, 3.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.decide([1], [1], 2, -1), "epsilon must be at least 0"),
        (lambda: theory.decide([1], [1], 2, np.nan), "epsilon must be at least 0"),
        (lambda: theory.decide([1], [1], 2, "0"), "epsilon must be a number"),
        (lambda: theory.decide([1], [np.inf], 2, 0), "y is infinite at row 0"),
        (lambda: theory.decide([10**400], [1], 2, 0), "range of a float64"),
        (lambda: theory.solve_partition([1, 0]), r"S\[1\] must be at least 1"),
        (lambda: theory.solve_partition([1.5]), r"S\[0\] must be a whole number"),
        (lambda: theory.solve_partition(3), "S must hold"),
        (lambda: theory.solve_partition([1] * 400), "GiB"),
        (lambda: theory.partition_instance([]), "S is empty"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
