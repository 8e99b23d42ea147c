"""Losses from other packages, and the choice of a loss, through `swreg.fit`."""

import importlib.metadata
import importlib.util
import runpy
import shutil
import subprocess
import sys
import traceback
from pathlib import Path

import numpy as np
import pytest

import swreg
from swreg.losses import Cauchy, Squared

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "swreg-logcosh"


def two_lines(n, outlier=0):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, n)
    y = rng.choice([2, -1], n) * x + 0.1 * rng.normal(size=n)
    y[: n // 10] += outlier * rng.choice([-1, 1], n // 10)
    return x, y


def finds_the_lines(fit):
    return np.sort(fit.coef[:, 0]) == pytest.approx([-1, 2], abs=0.08)


def test_the_example_installs_and_works_by_name(tmp_path, monkeypatch):
    builders = importlib.metadata.entry_points(group="distutils.commands", name="bdist_wheel")
    if not (builders and importlib.util.find_spec("pip")):
        pytest.skip("building the example offline needs pip and setuptools>=70.1")
    source, site = shutil.copytree(EXAMPLE, tmp_path / "source"), tmp_path / "site"
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(install, check=True, cwd=tmp_path)
    monkeypatch.syspath_prepend(site)

    assert swreg.losses.available()["logcosh"].startswith("swreg-logcosh 0.1.0")
    runpy.run_path(source / "test_logcosh.py")["test_the_loss_keeps_its_contract"](0.01)
    x, y = two_lines(200)
    fit = swreg.fit(x, y, loss="logcosh")
    assert fit.status == "optimal"
    assert finds_the_lines(fit)
    assert fit.objective == pytest.approx(np.log(np.cosh(fit.residuals)).mean())


class Quadratic(swreg.Loss):
    """The squared loss with nothing declared."""

    def __call__(self, residuals):
        return residuals**2

    def fit(self, X, y, weights):
        return Squared().fit(X, y, weights)


class Faulty(Quadratic):
    """Passes the quick check, whose regression has two columns, and fails in the search."""

    def __init__(self, method, fault):
        self.method, self.fault, self.armed = method, fault, False

    def __call__(self, residuals):
        return self.spoil("__call__", super().__call__(residuals))

    def fit(self, X, y, weights):
        self.armed |= X.shape[1] == 1
        return self.spoil("fit", super().fit(X, y, weights))

    def spoil(self, method, result):
        return self.fault(result) if self.armed and method == self.method else result


@pytest.mark.parametrize("method", ["auto", "spatial", "assignment", "brute"])
def test_two_methods_are_enough(method):
    x, y = two_lines(10)
    fit = swreg.fit(x, y, loss=Quadratic(), method=method)
    assert fit.status == "optimal"
    assert fit.objective == pytest.approx(swreg.fit(x, y).objective, rel=1e-8)


@pytest.mark.parametrize("method", ["__call__", "fit"])
class TestFaults:
    def run(self, method, fault):
        swreg.fit(*two_lines(30), loss=Faulty(method, fault), fit_intercept=False, n_jobs=2)

    def test_an_exception_keeps_its_traceback(self, method):
        def explode(result):
            raise ZeroDivisionError("mine")

        with pytest.raises(ZeroDivisionError, match="mine") as caught:
            self.run(method, explode)
        assert traceback.extract_tb(caught.tb)[-1].name == "explode"

    def test_nan(self, method):
        with pytest.raises(ValueError, match=r"Faulty.*NaN"):
            self.run(method, lambda result: result * np.nan)

    def test_a_wrong_shape(self, method):
        with pytest.raises(ValueError, match=r"Faulty.*wrong shape"):
            self.run(method, lambda result: result[..., None])


class Rough(Quadratic):
    exact_fit = False

    def fit(self, X, y, weights):
        return super().fit(X, y, weights) + 0.05


@pytest.mark.filterwarnings("ignore::swreg.NotProvedWarning")
@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("n_modes", [1, 2])
def test_no_bound_rests_on_an_inexact_fit(n_modes, convex):
    x, y = two_lines(20)
    loss = Rough()
    loss.convex = convex
    optimum = swreg.fit(x, y, n_modes, fit_intercept=False).objective
    fit = swreg.fit(x, y, n_modes, loss=loss, fit_intercept=False, tol=1e-2, time_limit=2)
    assert 0 < fit.lower_bound <= optimum
    assert fit.status != "optimal" or fit.objective * (1 - 1e-2) <= optimum


@pytest.mark.parametrize("method", ["assignment", "brute"])
def test_a_method_that_needs_an_exact_fit_refuses(method):
    with pytest.raises(ValueError, match=method):
        swreg.fit(*two_lines(10), loss=Rough(), method=method)


@pytest.mark.parametrize(
    ("outlier", "loss", "recovers"),
    [
        (6, "squared", False),
        (6, "absolute", True),
        (100, "squared", False),
        (100, "absolute", False),
        (100, Cauchy(0.3), True),
    ],
)
def test_which_loss_resists_which_outliers(outlier, loss, recovers):
    fit = swreg.fit(*two_lines(200, outlier), loss=loss, tol=1e-3)
    assert fit.status == "optimal"
    assert finds_the_lines(fit) == recovers
