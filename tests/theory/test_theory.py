import itertools
from fractions import Fraction
from math import comb, factorial

import numpy as np
import pytest
from scipy.optimize import linprog

from swreg import theory


def as_set(rows):
    found = {tuple(row) for row in rows.tolist()}
    assert len(found) == len(rows), "a row is repeated"
    return found


def renamed(labels):
    names = {}
    return tuple(names.setdefault(label, len(names)) for label in labels)


def classify_by_lp(points):
    found = [()]
    for count in range(1, len(points) + 1):
        found = [
            signs
            for signs in [(*head, last) for head in found for last in (1, -1)[: 1 + (count > 1)]]
            if linprog(
                np.zeros(points.shape[1]),
                A_ub=-np.array(signs)[:, None] * points[:count],
                b_ub=-np.ones(count),
                bounds=(None, None),
            ).success
        ]
    return {*found, *(tuple(-sign for sign in signs) for signs in found)}


@pytest.mark.parametrize("d", range(1, 6))
@pytest.mark.parametrize("n_points", [1, 2, 4, 5, 6, 13])
def test_random_points_give_covers_count(n_points, d):
    rng = np.random.default_rng([n_points, d])
    points = rng.normal(size=(n_points, d))
    found = as_set(theory.linear_classifications(points))
    assert len(found) == 2 * sum(comb(n_points - 1, k) for k in range(d))
    assert len(found) == theory.cover_count(n_points, d) <= theory.classification_bound(n_points, d)
    assert {tuple(row) for row in np.sign(rng.normal(size=(300, d)) @ points.T)} <= found


def test_covers_count_past_one_word():
    points = np.random.default_rng(0).normal(size=(130, 3))
    assert len(theory.linear_classifications(points)) == 2 * (1 + 129 + comb(129, 2))


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_points_agree_with_linear_programming(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(-1, 2, (8, 1 + seed % 5))
    if seed % 2:
        points[:, 0] = 1
    if seed % 3 == 0:
        points = np.column_stack([points, points.sum(axis=1)])
    assert as_set(theory.linear_classifications(points)) == classify_by_lp(points)


@pytest.mark.parametrize("nudge", [2.0**-52, Fraction(1, 10**40)])
def test_signs_are_exact(nudge):
    assert len(theory.linear_classifications([[1, 1], [1, 1 + nudge], [3, 3]])) == 4
    assert len(theory.linear_classifications([[10**400, 10**400 + 1], [1, 1]])) == 4
    assert len(theory.linear_classifications([[1e-300, 1e300, 1], [2e-300, 2e300, 2]])) == 2


@pytest.mark.parametrize(
    ("n_points", "n_modes", "d"), [(30, 2, 1), (20, 2, 2), (13, 2, 3), (20, 3, 1), (10, 3, 2)]
)
@pytest.mark.parametrize("whole", [False, True])
def test_every_models_labeling_is_listed(n_points, n_modes, d, whole):
    rng = np.random.default_rng([n_points, n_modes, d])
    Z = rng.integers(-3, 4, (n_points, d + 1)) if whole else rng.normal(size=(n_points, d + 1))
    X, y = Z[:, :-1], Z[:, -1]
    listed = theory.min_error_labelings(X, y, n_modes)
    found = as_set(listed)
    assert listed.tolist() == sorted(listed.tolist())
    assert all(labels == renamed(labels) for labels in found)
    assert len(found) <= theory.labeling_bound(n_points, n_modes, d)
    assert len(found) < n_modes**n_points / factorial(n_modes)
    models = rng.standard_cauchy((2000, n_modes, d))
    assert {renamed(row) for row in np.abs(y - models @ X.T).argmin(axis=1).tolist()} <= found


@pytest.mark.parametrize("n_modes", [2, 3, 4])
def test_in_one_dimension_modes_are_intervals_of_the_ratio(n_modes):
    x, y = np.random.default_rng(n_modes).normal(size=(2, 12))
    place = np.argsort(np.argsort(y / x))
    cuts = (c for k in range(n_modes) for c in itertools.combinations(range(1, 12), k))
    expected = {renamed(np.searchsorted(cut, place, side="right").tolist()) for cut in cuts}
    assert as_set(theory.min_error_labelings(x, y, n_modes)) == expected


@pytest.mark.parametrize("seed", range(12))
def test_ties_add_exactly_the_choices_that_small_models_leave(seed):
    rng = np.random.default_rng(seed)
    d = 1 + seed % 2
    X, y = rng.integers(-1, 2, (7, d)), rng.integers(-1, 2, 7)
    X[:d] = np.eye(d)
    # Every corner of these arrangements is a multiple of a half, so this grid holds them all.
    middles = np.array(list(itertools.product(np.arange(-4, 5) / 2, repeat=d)))
    gaps = np.array([gap for gap in itertools.product((-1, 0, 1), repeat=d) if any(gap)])
    signs = (np.sign(y - middles @ X.T)[:, None] * np.sign(gaps @ X.T)).reshape(-1, 7)
    expected = {
        renamed(labels)
        for row in np.unique(signs, axis=0)
        for labels in itertools.product(*[[sign] if sign else [-1, 1] for sign in row])
    }
    assert as_set(theory.min_error_labelings(X, y, 2, ties=True)) == expected
    assert as_set(theory.min_error_labelings(X, y, 2)) <= expected


def test_ties_with_three_modes():
    rng = np.random.default_rng(0)
    X, y = np.c_[[0, 0, 1, 1, 1, 2, 2, 2], np.ones(8)], np.array([0, 0, 1, 1, 2, 0, 2, 2])
    found = as_set(theory.min_error_labelings(X, y, 3, ties=True))
    assert as_set(theory.min_error_labelings(X, y, 3)) < found
    for coef in rng.integers(-2, 3, (500, 3, 2)):
        if len(np.unique(coef, axis=0)) == 3:
            errors = np.abs(y[:, None] - X @ coef.T)
            choices = [np.flatnonzero(row == row.min()) for row in errors]
            assert {renamed(labels) for labels in itertools.product(*choices)} <= found


def test_labelings_of_trivial_problems():
    assert theory.min_error_labelings([1, 2], [3, 5], 1).tolist() == [[0, 0]]
    assert theory.min_error_labelings([1], [3], 4).tolist() == [[0]]
    assert len(theory.min_error_labelings([0, 0, 0], [1, 2, 3], 3)) == 5
    assert theory.linear_classifications([[0, 0], [1, 2]]).shape == (0, 2)


@pytest.mark.parametrize("seed", range(40))
def test_the_vote_is_the_nearest_mode_and_ties_are_found(seed):
    rng = np.random.default_rng(seed)
    n_modes, d = rng.integers(1, 6), rng.integers(1, 4)
    draw = (lambda size: rng.integers(-4, 5, size) / 2) if seed % 2 else rng.standard_normal
    X, y, coef = draw((50, d)), draw(50), draw((n_modes, d))
    errors = np.abs(y[:, None] - X @ coef.T)
    assert (theory.majority_vote(X, y, coef) == errors.argmin(axis=1)).all()
    tied = [i for i, row in enumerate(errors) if len(set(row)) < n_modes]
    assert theory.tie_set(X, y, coef).tolist() == tied


def test_a_tie_is_not_a_matter_of_round_off():
    coef = [[Fraction(1, 3)], [Fraction(1, 5)]]
    y = [4, 4 + Fraction(1, 10**30), 4 - Fraction(1, 10**30)]
    assert theory.tie_set([15] * 3, y, coef).tolist() == [0]
    assert theory.majority_vote([15] * 3, y, coef).tolist() == [0, 0, 1]


def test_lemma_1_holds_for_a_model_built_to_tie():
    X, y = np.array([[1, 0], [0, 1], [2, 3], [5, -1], [-3, 7]]), np.array([1, 2, 4, 11, -9])
    assert theory.in_general_position(X, y)
    middle, gap = np.array([1, 2]), np.array([3, -2])
    assert theory.tie_set(X, y, [middle + gap, middle - gap]).tolist() == [0, 1, 2]
    assert theory.tie_bound(2, 2) == 5


def test_general_position_agrees_with_determinants():
    answers = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        d = 1 + seed % 3
        Z = rng.integers(-5, 6, (rng.integers(1, 8), d + 1))
        lifted = [np.c_[np.ones(len(Z)), points] for points in (Z[:, :-1], Z)]
        squares = [s for rows in lifted for s in itertools.combinations(rows, rows.shape[1])]
        answers.append(all(abs(np.linalg.det(square)) > 0.5 for square in squares))
        assert theory.in_general_position(Z[:, :-1], Z[:, -1]) is answers[-1]
    assert 30 < sum(answers) < 130


def test_the_bounds_by_hand():
    assert theory.classification_bound(10, 3) == 8 * 45
    assert theory.growth_exponent(3, 2) == 24
    assert theory.noiseless_bound(10, 2, 3) == 120 * 35
    terms = [comb(9, tied) * 2**tied * 8 * (9 - tied) for tied in range(4)]
    assert theory.labeling_bound(9, 2, 1) == sum(terms)


BIG = np.random.default_rng(0).normal(size=(400, 6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.linear_classifications([[1, np.nan]]), "points is missing .* row 0"),
        (lambda: theory.linear_classifications([]), "points is empty"),
        (lambda: theory.linear_classifications([[1, 2], [3]]), "points is ragged"),
        (lambda: theory.linear_classifications([10**30, "a"]), "points must hold real"),
        (lambda: theory.linear_classifications(BIG), "classifications .* 1 GiB"),
        (lambda: theory.min_error_labelings(BIG[:, 1:], BIG[:, 0], 2), "labelings .* 1 GiB"),
        (lambda: theory.min_error_labelings(BIG[:60, 1:3], BIG[:60, 0], 3), "labelings .* 1 GiB"),
        (lambda: theory.min_error_labelings([1, 2], [1], 2), "y has 1 rows"),
        (lambda: theory.min_error_labelings([1], [1], 0), "n_modes must be at least 1"),
        (lambda: theory.min_error_labelings([1], [1], 2.0), "n_modes must be a whole number"),
        (lambda: theory.majority_vote([1], [1], [[1, 2]]), "coef must have a row per mode"),
        (lambda: theory.cover_count(3, 0), "d must be at least 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
