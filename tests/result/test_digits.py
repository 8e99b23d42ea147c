"""The printed model is the model."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import swreg

EPOCH = 1.7e9


def printed(fit):
    """The parameters (intercept last) of each mode, from the table and from the equations."""
    text = str(fit)
    rows = [re.findall(r"(\S+) \(\S+\)", line) for line in text.splitlines()]
    in_table = np.array([row for row in rows if len(row) == fit.n_modes], dtype=float).T
    equations = re.findall(r"mode \d: y = (.*)", text.replace("- ", "-"))
    in_equations = [re.findall(r"(?<![\w.])-?\d[\d.e+-]*", line) for line in equations]
    return in_table, np.array(in_equations, dtype=float)


@pytest.mark.parametrize("noise", [0, 1e-4, 0.1])
def test_epoch_seconds_are_printed_with_enough_digits(tmp_path, noise):
    rng = np.random.default_rng(0)
    t = np.arange(0, 600, 5.0)
    y = np.where(rng.random(120) < 0.5, 20 + t / 77, 35 - t / 31) + rng.normal(0, noise, 120)
    fit = swreg.fit(EPOCH + t, y)
    fit.save(tmp_path / "fit.json")
    assert str(swreg.load(tmp_path / "fit.json")) == str(fit)
    document = json.loads((tmp_path / "fit.json").read_text())
    del document["digits"]  # as the first release wrote it
    (tmp_path / "fit.json").write_text(json.dumps(document))
    for parameters in (*printed(fit), *printed(swreg.load(tmp_path / "fit.json"))):
        by_hand = np.c_[EPOCH + t, np.ones(120)] @ parameters.T
        np.testing.assert_allclose(by_hand, fit.predict(EPOCH + t), atol=1e-4, rtol=0)


def test_two_columns_may_cancel_each_other():
    rng = np.random.default_rng(0)
    start = EPOCH + rng.uniform(0, 1e6, 50)
    X = pd.DataFrame({"start": start, "end": start + rng.uniform(0, 60, 50)})
    fit = swreg.fit(X, (X.end - X.start) / 7 + rng.normal(0, 0.1, 50), 1, fit_intercept=False)
    for parameters in printed(fit):
        np.testing.assert_allclose(X @ parameters.T, fit.predict(X), atol=1e-3, rtol=0)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_ordinary_data_keeps_six_digits(noise):
    fit = swreg.fit(*swreg.datasets.make_switching_regression(noise=noise)[:2])
    assert f"y = {fit.coef[0, 0]:.6g} x" in str(fit)
