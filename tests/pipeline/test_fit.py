"""`swreg.fit` as a user meets it: ordinary data, options and the result."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import exact_squared_optimum
from problems import switching

import swreg
from swreg._core.vector.dispatch import AVAILABLE

EXACT = ["auto", "spatial", "assignment", "brute", "enumerate"]
RNG = np.random.default_rng(5)
T = RNG.uniform(-1, 1, 8)
SIDE = np.arange(8) % 2 == 0
NOISE = 0.05 * RNG.normal(size=8)
LINES = np.where(SIDE, 2 * T + 1, -T) + NOISE
OTHER = RNG.normal(size=8)

ORDINARY = {
    "repeated rows": (np.r_[T[:6], T[:2]], np.r_[LINES[:6], LINES[:2]]),
    "repeated x": (np.round(T), LINES),
    "whole numbers": (np.round(4 * T).astype(int), np.round(4 * LINES).astype(int)),
    "0/1 column": (np.c_[T, OTHER > 0], LINES),
    "constant column": (np.c_[T, np.full(8, 3.0)], LINES),
    "dependent columns": (np.c_[T, 4 * T, np.zeros(8)], LINES),
    "constant y": (T, np.full(8, 7.0)),
    "zero y": (T, np.zeros(8)),
    "no noise": (T, LINES - NOISE),
    "tiny noise": (T, LINES - NOISE + 1e-8 * NOISE),
    "few points": (np.c_[T, OTHER, T**2][:3], LINES[:3]),
    "one point": (T[:1], LINES[:1]),
    "no columns": (np.empty((8, 0)), LINES),
    "mixed scales": (np.c_[1e-8 * T, 1e8 * OTHER], LINES),
    "timestamp": (1e9 + T, LINES),
    "offset in y": (T, 1e9 + LINES),
    "steep mode": (T, np.where(SIDE, 1e6 * T, -T) + NOISE),
    "steep and narrow": (np.where(SIDE, 1e-6 * T, T), LINES),
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_data(name, method):
    X, y = ORDINARY[name]
    before = X.copy(), y.copy()
    fit = swreg.fit(X, y, method=method)
    optimum = float(exact_squared_optimum(np.c_[X, np.ones(len(y))], y, 2))
    assert fit.status == "optimal"
    assert fit.gap <= 1e-9
    assert fit.lower_bound <= optimum
    assert fit.objective == pytest.approx(optimum, rel=2e-9, abs=1e-28)
    np.testing.assert_array_equal(X, before[0])
    np.testing.assert_array_equal(y, before[1])


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber"])
@pytest.mark.parametrize("name", ["timestamp", "steep", "three points", "dummy", "tiny noise"])
def test_awkward_data_of_real_size(name, loss):
    rng = np.random.default_rng(1)
    t, noise = rng.uniform(-1, 1, 300), 0.01 * rng.normal(size=300)
    side = np.arange(300) < (3 if name == "three points" else 140)
    slope = 1e6 if name == "steep" else 2
    noise *= 1e-8 if name == "tiny noise" else 1
    y = np.where(side, slope * t + 5, -t) + noise
    X = {"timestamp": 1e9 + t, "dummy": np.c_[t, rng.random(300) < 0.1]}.get(name, t)
    fit = swreg.fit(X, y, loss=loss)
    assert fit.status == "optimal"
    assert fit.objective <= swreg.losses.get(loss)(noise).mean() * (1 + 1e-4)
    assert fit.coef[:, 0] == pytest.approx([-1, slope], rel=0.1)


def test_all_rows_zero():
    fit = swreg.fit(np.zeros((3, 2)), [1, 2, 3], fit_intercept=False)
    assert (fit.status, fit.objective) == ("optimal", pytest.approx(14 / 3))


@pytest.mark.parametrize("n_modes", [3, 5, 40])
def test_spare_modes_are_reported(n_modes):
    t = np.linspace(1, 2, 30)
    fit = swreg.fit(t, np.where(np.arange(30) % 2, t, -t), n_modes)
    assert fit.status == "optimal"
    assert fit.coef.shape == (n_modes, 1)
    assert n_modes > 10 or f"only 2 of the {n_modes} modes" in fit.summary()


def test_modes_that_only_split_noise_are_reported():
    X, y, _ = switching(1, 1, 200, 0.1)
    assert "fewer modes" in swreg.fit(X, y).summary()
    X, y, _ = switching(2, 2, 200, 0.02)
    assert "fewer modes" not in swreg.fit(X, y).summary()


def test_a_sentinel_value_is_proved():
    X, y, _ = switching(2, 1, 12, 0.1)
    X[0] = 1e30
    fit, optimum = swreg.fit(X, y), exact_squared_optimum(np.c_[np.ones(12), X], y, 2)
    assert fit.status == "optimal"
    assert fit.lower_bound <= optimum
    assert fit.objective == pytest.approx(float(optimum), rel=1e-9)


def test_one_mode_is_least_squares():
    X, y, _ = switching(2, 3, 50, 0.1)
    fit = swreg.fit(X, y, 1)
    expected = np.linalg.lstsq(np.c_[X, np.ones(50)], y, rcond=None)[0]
    assert fit.status == "optimal"
    assert np.append(fit.coef, fit.intercept) == pytest.approx(expected)


def test_weights_repeat_rows():
    X, y, _ = switching(2, 2, 40, 0.2)
    weights = np.arange(40) % 4
    weighted = swreg.fit(X, y, sample_weight=weights)
    repeated = swreg.fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-12)
    np.testing.assert_allclose(weighted.coef, repeated.coef, rtol=1e-10)


@pytest.mark.parametrize("shape", [(3, 2, 120, 0.3), (2, 3, 3000, 0.3), (2, 5, 200, 0.03)], ids=str)
def test_threads_seed_and_instruction_set_change_nothing(shape, monkeypatch):
    X, y, _ = switching(*shape)
    first = swreg.fit(X, y, shape[0], fit_intercept=False, n_jobs=1)
    for n_jobs, simd in [(5, "auto"), *enumerate(AVAILABLE, 2)]:
        monkeypatch.setenv("SWREG_SIMD", simd)
        fit = swreg.fit(X, y, shape[0], fit_intercept=False, n_jobs=n_jobs, random_state=n_jobs)
        assert fit.status == "optimal"
        np.testing.assert_array_equal(fit.labels, first.labels)
        np.testing.assert_array_equal(fit.coef, first.coef)
        assert fit.stats["simd"] == (AVAILABLE[-1] if simd == "auto" else simd)


def test_an_instruction_set_that_cannot_run_is_refused(monkeypatch):
    monkeypatch.setenv("SWREG_SIMD", "sse9")
    with pytest.raises(ValueError, match=r"SWREG_SIMD is 'sse9'.*'auto', 'portable'"):
        swreg.fit(*switching(2, 2, 30, 0.1)[:2], 2)


def test_the_result_is_consistent():
    X, y, _ = switching(3, 2, 90, 0.1)
    fit = swreg.fit(X, y, 3)
    errors = y[:, None] - X @ fit.coef.T - fit.intercept
    assert fit.objective == pytest.approx((errors**2).min(axis=1).mean(), rel=1e-12)
    np.testing.assert_array_equal(fit.labels, np.abs(errors).argmin(axis=1))
    assert fit.coef.tolist() == sorted(fit.coef.tolist())
    assert fit.gap == pytest.approx(1 - fit.lower_bound / fit.objective, abs=1e-15)


def test_a_loose_tol_is_honoured():
    X, y, _ = switching(2, 2, 300, 0.5)
    loose, tight = swreg.fit(X, y, tol=0.2), swreg.fit(X, y)
    assert loose.status == "optimal"
    assert 0.8 * loose.objective <= loose.lower_bound <= tight.objective


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("n_modes", 0, ValueError),
        ("n_modes", 256, ValueError),
        ("n_modes", 2.0, TypeError),
        ("n_modes", True, TypeError),
        ("fit_intercept", "no", TypeError),
        ("method", "fast", ValueError),
        ("tol", -1e-3, ValueError),
        ("tol", float("nan"), ValueError),
        ("tol", "small", TypeError),
        ("time_limit", 0, ValueError),
        ("time_limit", float("nan"), ValueError),
        ("n_jobs", 0, ValueError),
        ("n_jobs", 1.5, TypeError),
        ("random_state", -1, ValueError),
        ("random_state", "a", TypeError),
        ("progress", "yes", TypeError),
        ("executor", 4, TypeError),
        ("checkpoint", 4, TypeError),
    ],
)
def test_a_bad_option_is_named(option, value, error):
    with pytest.raises(error, match=option):
        swreg.fit(T, LINES, **{option: value})


def test_limits_are_named():
    with pytest.raises(ValueError, match="1001 columns"):
        swreg.fit(np.ones((2, 1001)), [1, 2])
    with pytest.raises(ValueError, match=r"X \(column 0\).*units"):
        swreg.fit(1e200 * T, LINES)
    with pytest.raises(ValueError, match=r"of y.*units"):
        swreg.fit(T, 1e-200 * LINES)
    X, y, _ = switching(2, 40, 200, 0.1)
    with pytest.raises(ValueError, match="at most 32"):
        swreg.fit(X, y, method="spatial")
    with pytest.raises(ValueError, match=r"brute.*seconds.*auto"):
        swreg.fit(X, y, method="brute")


def test_the_unbuilt_source_tree_says_what_to_do():
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-S", "-c", "import swreg"], cwd=root, capture_output=True, text=True
    )
    assert "pip install ." in done.stderr
