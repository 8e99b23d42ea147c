"""Segments, switches and labels of new rows, against plain loops and brute force."""

import copy
import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import swreg
from swreg.datasets import make_switching_panel, make_switching_regression
from swreg.losses import Absolute, Cauchy, Huber, Squared

SAMPLES = Path(__file__).parent.parent / "samples"
LOG = make_switching_regression(120, noise=0.4, dwell=20, random_state=1)
TRIALS = np.arange(120) // 45


class Quartic(swreg.Loss):
    """Its description shows `gain`, and hides the parameter that begins with an underscore."""

    exact_fit = False

    def __init__(self, gain=1.0, hidden=1.0):
        self.gain, self._hidden = gain, hidden

    def __call__(self, residuals):
        return self.gain * residuals**2 + self._hidden * residuals**4

    def fit(self, X, y, weights):
        return Squared().fit(X, y, weights)


def quick(X, y, n_modes=2, **options):
    return swreg.fit(X, y, n_modes, method="heuristic", n_jobs=1, **options)


def through_a_file(fit, folder):
    fit.save(folder / "fit.json")
    return swreg.load(folder / "fit.json")


@pytest.fixture(scope="module")
def fit():
    return quick(LOG.X, LOG.y, switch_penalty=1.0, min_dwell=3, experiments=TRIALS)


def test_a_new_recording_starts_a_segment_and_is_no_switch():
    levels = [0, 0, 5, 5, 5, 0, 0, 5]
    fit = quick(np.empty((8, 0)), levels, experiments=list("aaabbccc"))
    assert fit.segments.tolist() == [[0, 2, 0], [2, 3, 1], [3, 5, 1], [5, 7, 0], [7, 8, 1]]
    assert fit.n_switches == 2
    assert fit.transition_matrix.tolist() == [[0.5, 0.5], [0, 1]]
    whole = quick(np.empty((8, 0)), levels, 3)
    assert (whole.n_switches, len(whole.segments)) == (3, 4)
    assert (whole.switch_penalty, whole.min_dwell, whole.mean_loss) == (0, 1, whole.objective)
    np.testing.assert_allclose(whole.transition_matrix.sum(axis=1), 1)


def test_the_objective_is_the_mean_loss_and_the_penalties(fit):
    switches = np.count_nonzero(np.diff(fit.labels)[np.diff(TRIALS) == 0])
    assert fit.n_switches == switches > 0
    assert fit.mean_loss == pytest.approx(np.mean(fit.residuals**2))
    assert fit.objective == pytest.approx(fit.mean_loss + switches / 120)
    text = str(fit)
    assert f"penalised mean squared error {fit.objective:#.6g}" in text
    assert f"Penalty per switch: 1; mean squared error alone: {fit.mean_loss:#.6g}" in text
    assert f"{switches} switches, {switches + 3} segments" in text
    assert f"rows 0 to {fit.segments[0, 1] - 1}" in text
    assert "At least 3 rows" in text


def test_chatter_is_pointed_out_in_a_free_fit_of_a_log_only(fit):
    advice = 'switch_penalty="auto"'
    assert advice not in str(fit)
    assert advice not in str(quick(LOG.X, LOG.y, experiments=TRIALS))  # modes far apart
    long = make_switching_regression(600, noise=0.4, dwell=100)
    assert advice in str(quick(long.X, long.y))
    shuffled = np.random.default_rng(0).permutation(600)
    X, y = long.X[shuffled], long.y[shuffled]
    assert "switch" not in str(quick(X, y))
    assert advice in str(quick(X, y, experiments=np.zeros(600)))
    assert advice not in str(quick(X, y, switch_penalty="auto"))


@pytest.mark.parametrize("loss", [Squared(), Absolute(), Huber(0.3), Cauchy(0.5), Quartic(2.0)])
def test_new_rows_get_the_cheapest_labels_that_the_rules_allow(loss, tmp_path):
    fit = quick(LOG.X, LOG.y, loss=loss, switch_penalty=0.4, min_dwell=3)
    twins = [fit, through_a_file(fit, tmp_path), pickle.loads(pickle.dumps(fit))]
    trials = np.array([0] * 6 + [1] * 3)

    def inner_runs(labels):
        return [len(list(run)) for _, run in itertools.groupby(labels)][1:-1]

    every = np.array(list(itertools.product(range(2), repeat=9)))
    every = every[
        [min(inner_runs(labels[:6]) + inner_runs(labels[6:]) + [3]) >= 3 for labels in every]
    ]
    switches = (np.diff(every) != 0)[:, np.diff(trials) == 0].sum(axis=1)
    rng = np.random.default_rng(0)
    for _ in range(15):
        X, weights = rng.standard_normal((9, 1)), rng.uniform(0.2, 2, 9)
        y = fit.predict(X, rng.integers(2, size=9)) + rng.normal(0, 0.3, 9)
        costs = weights[:, None] * loss(y[:, None] - fit.predict(X))
        best = every[np.argmin(costs[np.arange(9), every].sum(axis=1) + 0.4 * switches)]
        for twin in twins:
            assert (twin.assign(X, y, experiments=trials, sample_weight=weights) == best).all()
    assert fit.assign(np.empty((0, 1)), []).shape == (0,)
    with pytest.raises(ValueError, match="groups cannot be combined"):
        fit.assign(X, y, groups=trials)


def test_new_groups_get_the_mode_of_least_total_loss(tmp_path):
    X, y, groups, *_ = make_switching_panel(12, 5, noise=1.0)
    fit = through_a_file(quick(X, y, groups=groups), tmp_path)
    assert (fit.assign(X, y, groups=groups) == fit.labels).all()
    assert "Rows of one group share a mode" in str(fit)
    squares, others = (y[:, None] - fit.predict(X)) ** 2, np.arange(60) % 20
    totals = np.array([squares[others == group].sum(axis=0) for group in others])
    assert (fit.assign(X, y, groups=others.astype(str)) == totals.argmin(axis=1)).all()
    assert (fit.assign(X, y) == squares.argmin(axis=1)).all()


def test_a_plug_in_that_cannot_be_rebuilt_is_named_until_it_is_registered(tmp_path, monkeypatch):
    monkeypatch.setattr("swreg.losses._registry._registered", {})
    fit = quick(LOG.X, LOG.y, loss=Quartic(hidden=7.0), switch_penalty=2.0)
    assert (fit.assign(LOG.X, LOG.y) == fit.labels).all()
    loaded = through_a_file(fit, tmp_path)
    with pytest.raises(ValueError, match=r"Quartic\(gain=1.0\).*register"):
        loaded.assign(LOG.X, LOG.y)
    swreg.losses.register("steep", lambda: Quartic(hidden=7.0))
    assert (loaded.assign(LOG.X, LOG.y) == fit.labels).all()


def test_copies_keep_the_rules(fit, tmp_path):
    for twin in (
        through_a_file(fit, tmp_path),
        pickle.loads(pickle.dumps(fit)),
        copy.deepcopy(fit),
    ):
        assert str(twin) == str(fit)
        for name in ("switch_penalty", "min_dwell", "mean_loss", "segments", "transition_matrix"):
            np.testing.assert_array_equal(getattr(twin, name), getattr(fit, name), strict=True)
        assert (twin.assign(LOG.X, LOG.y, experiments=TRIALS) == fit.labels).all()


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"experiments": TRIALS}, 1),
        ({"switch_penalty": 0.1}, 2),
        ({"min_dwell": 2}, 2),
        ({"groups": TRIALS}, 2),
    ],
)
def test_only_a_fit_that_version_1_would_misstate_needs_version_2(options, version, tmp_path):
    fit = quick(LOG.X, LOG.y, **options)
    assert through_a_file(fit, tmp_path).n_switches == fit.n_switches
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == version


def test_version_2_stays_readable():
    fit = swreg.load(SAMPLES / "fit-v2.json")
    assert (fit.switch_penalty, fit.min_dwell, fit.loss) == (0.5, 2, "Huber(delta=0.5)")
    assert fit.segments.tolist() == [[0, 3, 1], [3, 6, 0], [6, 8, 0], [8, 10, 1]]
    assert fit.objective == pytest.approx(fit.mean_loss + 2 * 0.5 / 10)
    assert fit.assign(np.zeros(7), [0, 0, 3, 0, 0, 5, 5]).tolist() == [1, 1, 1, 1, 1, 0, 0]


def test_fits_of_version_1_have_free_labels():
    saved = swreg.load(SAMPLES / "fit-v1.json")
    pickled = pickle.loads((SAMPLES / "pickles-v1" / "fit.pickle").read_bytes())
    for fit in (saved, pickled):
        assert (fit.switch_penalty, fit.min_dwell, fit.mean_loss) == (0, 1, fit.objective)
        assert fit.n_switches == np.count_nonzero(np.diff(fit.labels))
        X = np.array([[1.0], [2.0]])
        assert fit.assign(X, fit.predict(X, 1), groups=["a", "a"]).tolist() == [1, 1]


@pytest.mark.parametrize(
    "change",
    [
        {"switch_penalty": -1},
        {"switch_penalty": "auto"},
        {"min_dwell": 0},
        {"min_dwell": 2.5},
        {"mean_loss": 1e9},
        {"recordings": [1, 6]},
        {"recordings": [0, 10]},
        {"recordings": [0, 6, 6]},
        {"grouped": True},
        {"digits": 100},
        {"loss_probes": [1.0]},
    ],
    ids=str,
)
def test_inconsistent_rules_in_a_file_are_refused(change, tmp_path):
    document = json.loads((SAMPLES / "fit-v2.json").read_text())
    (tmp_path / "fit.json").write_text(json.dumps(document | change))
    with pytest.raises(ValueError, match=f"damaged.*{next(iter(change))}"):
        swreg.load(tmp_path / "fit.json")
