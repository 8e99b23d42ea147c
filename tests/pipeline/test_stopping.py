"""A search that is cut short gives its best model, a true bound and an honest status."""

import signal

import numpy as np
import pytest
from problems import switching

import swreg

HARD = switching(3, 5, 2000, 0.3)


@pytest.mark.parametrize("method", ["auto", "spatial", "assignment"])
def test_the_time_limit(method):
    X, y, coef = HARD
    with pytest.warns(swreg.NotProvedWarning, match="gap of .*time_limit"):
        fit = swreg.fit(X, y, 3, method=method, time_limit=0.5)
    assert fit.status == "time_limit"
    assert fit.lower_bound < fit.objective < ((y[:, None] - X @ coef.T) ** 2).min(axis=1).mean()


def test_a_limit_too_short_for_anything_still_gives_a_model():
    with pytest.warns(swreg.NotProvedWarning):
        fit = swreg.fit(*HARD[:2], 3, time_limit=1e-9)
    assert fit.status == "time_limit"
    assert fit.objective <= HARD[1].var()


def test_ctrl_c():
    seen = []

    def interrupt(state):
        seen.append(state)
        if len(seen) == 4:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(swreg.Interrupted) as caught:
        swreg.fit(*HARD[:2], 3, progress=interrupt, time_limit=None)
    fit = caught.value.fit
    assert fit.status == "interrupted"
    assert seen[-1].lower_bound * (1 - 1e-9) <= fit.lower_bound < fit.objective
    assert fit.objective <= seen[-1].objective * (1 + 1e-12)


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        swreg.fit(*HARD[:2], 3, progress=lambda state: 1 / 0, time_limit=None)


def test_the_heuristic_claims_nothing_and_does_not_warn(recwarn):
    X, y, _ = switching(3, 2, 100, 0.2)
    fit = swreg.fit(X, y, 3, method="heuristic")
    assert (fit.status, fit.lower_bound, fit.gap) == ("unproved", 0, 1)
    assert not recwarn
    np.testing.assert_array_equal(fit.coef, swreg.fit(X, y, 3, method="heuristic", n_jobs=1).coef)


def test_auto_gives_up_where_a_proof_is_hopeless():
    X, y, coef = switching(3, 14, 3000, 0.05)
    with pytest.warns(swreg.NotProvedWarning, match="out of reach"):
        fit = swreg.fit(X, y, 3, fit_intercept=False, time_limit=None)
    assert fit.status == "unproved"
    np.testing.assert_allclose(fit.coef, sorted(coef.tolist()), atol=0.02)
