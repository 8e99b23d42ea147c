import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import swreg


@pytest.fixture(scope="module")
def vee():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (90, 1))
    return X, np.abs(X[:, 0]) + rng.normal(0, 0.01, 90)


def test_scikit_learns_checks_pass():
    # Their data has no modes, so a proof would take each of the many fits to its time limit.
    check_estimator(swreg.SwitchingRegressor(method="heuristic"), on_skip=None)


def test_a_grid_search_over_a_pipeline_finds_the_kink(vee):
    pipeline = make_pipeline(StandardScaler(), swreg.SwitchingRegressor())
    grid = {"switchingregressor__n_modes": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=KFold(3)).fit(*vee)
    assert search.best_params_ == {"switchingregressor__n_modes": 2}
    assert search.best_score_ > 0.98


def test_predict_asks_the_gate_unless_it_is_told(vee):
    gate = KNeighborsClassifier(1)
    estimator = swreg.SwitchingRegressor(gate=gate).fit(*vee)
    assert estimator.gate_ is not gate
    np.testing.assert_allclose(estimator.predict([[-0.5], [0.5]]), [0.5, 0.5], atol=0.02)
    np.testing.assert_allclose(estimator.predict([[-0.5], [0.5]], [1, 1]), [-0.5, 0.5], atol=0.02)
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        estimator.fit(*vee, sample_weight=np.ones(90))


def test_names_reach_the_fit(vee):
    X, y = pd.DataFrame(vee[0], columns=["angle"]), pd.Series(vee[1], name="force")
    fit = swreg.SwitchingRegressor().fit(X, y).fit_
    assert (fit.feature_names, fit.target_name) == (("angle",), "force")
