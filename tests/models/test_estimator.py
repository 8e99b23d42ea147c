import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier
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


@pytest.mark.parametrize("scale", [1e-6, 3.0, 1e9])
def test_the_default_gate_ignores_the_scale_of_the_weights(vee, scale):
    weights = np.random.default_rng(0).uniform(0.5, 2, 90)
    for base in (np.ones(90), weights):
        plain = swreg.SwitchingRegressor().fit(*vee, sample_weight=base)
        scaled = swreg.SwitchingRegressor().fit(*vee, sample_weight=scale * base)
        np.testing.assert_allclose(scaled.gate_[-1].coef_, plain.gate_[-1].coef_, rtol=1e-6)
        assert scaled.score(*vee) > 0.99


def test_a_gate_may_pick_its_columns_by_name_or_by_position(vee):
    X = pd.DataFrame({"other": np.cos(np.arange(90)), "angle": vee[0][:, 0]}, index=range(5, 95))
    by_name = make_column_transformer(("passthrough", ["angle"]))
    for pick in (by_name, FunctionTransformer(lambda X: X[:, 1:])):
        gate = make_pipeline(pick, KNeighborsClassifier(1))
        estimator = swreg.SwitchingRegressor(gate=gate).fit(X, vee[1])
        assert estimator.score(X, vee[1]) > 0.99
    estimator = swreg.SwitchingRegressor(gate=DecisionTreeClassifier())
    estimator.fit(X, vee[1], sample_weight=np.arange(90) % 3)
    assert estimator.gate_.feature_names_in_.tolist() == ["other", "angle"]
    wrong = make_pipeline(make_column_transformer(("passthrough", ["speed"])), gate[-1])
    with pytest.raises(ValueError, match="column"):
        swreg.SwitchingRegressor(gate=wrong).fit(X, vee[1])


def test_the_rules_on_labels_reach_the_fit():
    X, y, *_ = swreg.datasets.make_switching_regression(80, noise=0.5, dwell=15)
    blocks = np.arange(80) // 16
    for rules, labels in [
        ({"switch_penalty": 2.0, "min_dwell": 4}, {"experiments": blocks}),
        ({"switch_penalty": "auto"}, {}),
        ({}, {"groups": blocks}),
    ]:
        estimator = swreg.SwitchingRegressor(method="heuristic", time_limit=None, **rules)
        expected = swreg.fit(X, y, method="heuristic", **rules, **labels)
        assert estimator.fit(X, y, **labels).fit_.objective == expected.objective
        assert (estimator.fit_.segments == expected.segments).all()
