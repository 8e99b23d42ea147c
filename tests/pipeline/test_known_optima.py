"""The listed optima of the benchmark problems, where those lie beside the checkout."""

import pytest

import swreg


def loss_of(row):
    name, _, delta = row["loss"].partition(":")
    return swreg.losses.Huber(float(delta)) if delta else name


def test_every_proved_row_is_proved_again(cases):
    rows = [row for row in cases.optima() if row["known"] == "proved"]
    assert rows
    for row in rows:
        X, y = cases.load(row["case"])
        fit = swreg.fit(X, y, int(row["n_modes"]), fit_intercept=False, loss=loss_of(row))
        assert fit.status == "optimal", row
        assert fit.objective == pytest.approx(float(row["objective"]), rel=1e-7), row


def test_the_heuristic_comes_within_a_thousandth(cases):
    for row in cases.optima():
        if row["loss"] == "squared":
            X, y = cases.load(row["case"])
            fit = swreg.fit(X, y, int(row["n_modes"]), fit_intercept=False, method="heuristic")
            assert fit.objective <= 1.001 * float(row["objective"]), row
