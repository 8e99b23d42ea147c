"""The rules on labels with all that a call of `fit` can do: stop, resume, spread out and refuse."""

import json
import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from chains import lasting, switches

import swreg

pytestmark = pytest.mark.filterwarnings("ignore::swreg.NotProvedWarning")

X, Y, COEF, LABELS = lasting(2, 3, 600, 0.4, 40)
RULES = {
    "penalty": {"switch_penalty": 2.0},
    "all": {"switch_penalty": 1.5, "min_dwell": 4, "experiments": np.arange(600) // 250},
    "groups": {"groups": np.cumsum(np.diff(LABELS, prepend=0) != 0) + 100 * (np.arange(600) % 2)},
}
WAYS = [(rule, method) for rule in RULES for method in ("spatial", "assignment")]


def fit(X=X, y=Y, n=2, **options):
    return swreg.fit(X, y, n, fit_intercept=False, **options)


@pytest.mark.parametrize(("rule", "method"), WAYS)
def test_many_short_sittings_add_up_to_the_proof(rule, method, tmp_path):
    optimum = fit(**RULES[rule])
    for sitting in range(200):
        limit = 0.01 + 0.003 * sitting
        part = fit(time_limit=limit, method=method, checkpoint=tmp_path / "search", **RULES[rule])
        assert part.lower_bound <= optimum.objective
        assert np.isfinite(switches(part.labels, RULES[rule]))
        if part.status == "optimal":
            break
    assert part.status == "optimal"
    np.testing.assert_array_equal(part.labels, optimum.labels)


def test_an_executor_gives_the_same_fits():
    with ProcessPoolExecutor(2) as pool:
        for rule, method in WAYS:
            spread = fit(method=method, executor=pool, **RULES[rule])
            assert (spread.status, spread.stats["failed_remote_tasks"]) == ("optimal", 0)
            np.testing.assert_array_equal(spread.labels, fit(**RULES[rule]).labels)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_ctrl_c_gives_a_true_bound_and_allowed_labels(loss):
    X, y, coef, labels = lasting(3, 8, 3000, 0.5, 100)
    rules = {"switch_penalty": 2.0, "min_dwell": 3}

    def press(state):
        if state.seconds > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(swreg.Interrupted) as caught:
        fit(X, y, 3, loss=loss, progress=press, **rules)
    errors = y - (X * coef[labels]).sum(axis=1)
    # A run that is too short can always be mended at less than this.
    planted = swreg.losses.get(loss)(errors).sum() + 20 * np.count_nonzero(np.diff(labels))
    assert caught.value.fit.status == "interrupted"
    assert caught.value.fit.lower_bound <= planted / 3000
    assert np.isfinite(switches(caught.value.fit.labels, rules))


def test_a_log_beyond_any_proof_gets_its_modes_and_a_close_bound():
    X, y, coef, labels = lasting(2, 4, 60_000, 0.3, 200)
    result = fit(X, y, switch_penalty=1.0, tol=0.2, time_limit=None)
    errors = y - (X * coef[labels]).sum(axis=1)
    planted = (errors @ errors + np.count_nonzero(np.diff(labels))) / len(y)
    assert 0.8 * planted < result.lower_bound <= result.objective <= planted
    assert abs((result.labels == labels).mean() - 0.5) > 0.48


@pytest.mark.parametrize(
    "change",
    [{}, {"switch_penalty": 3.0}, {"switch_penalty": 2.0, "min_dwell": 2}, RULES["groups"]],
    ids=["free", "penalty", "dwell", "groups"],
)
def test_a_checkpoint_belongs_to_its_rule(change, tmp_path):
    fit(checkpoint=tmp_path / "search", **RULES["penalty"])
    with pytest.raises(ValueError, match="another switch_penalty, min_dwell, experiments or"):
        fit(checkpoint=tmp_path / "search", **change)


def sample_log():
    """From whole numbers alone, so that it is the same bits everywhere."""
    table = np.reshape([pow(48271, k + 9, 2**31 - 1) % 201 - 100 for k in range(3200)], (800, 4))
    y = np.where(np.arange(800) // 45 % 2, table[:, :3] @ [1, 2, 3], table[:, :3] @ [2, 1, 1])
    return table[:, :3] / 64, (y + table[:, 3]) / 64


@pytest.mark.parametrize("method", ["spatial", "assignment"])
def test_a_sample_checkpoint_resumes(method, tmp_path):
    (sample,) = (Path(__file__).parents[1] / "samples").glob(f"checkpoint-v*-chain-{method}")
    path = shutil.copy(sample, tmp_path / "search")
    searches = json.loads(sample.read_bytes().partition(b"\n")[2])["searches"]
    assert searches["runs" if method == "assignment" else method]["tasks"]
    resumed = fit(*sample_log(), switch_penalty=10.0, method=method, checkpoint=path)
    assert (resumed.status, resumed.stats["resumed"]) == ("optimal", 1)
    np.testing.assert_array_equal(resumed.labels, fit(*sample_log(), switch_penalty=10.0).labels)


def test_the_penalty_is_in_the_units_of_the_weighted_loss():
    plain = fit(switch_penalty=2.0)
    heavy = fit(switch_penalty=2e200, sample_weight=np.full(600, 1e200))
    assert heavy.objective == pytest.approx(plain.objective, rel=1e-12)
    assert plain.objective == pytest.approx(plain.mean_loss + 2 * plain.n_switches / 600)


@pytest.mark.parametrize("rules", [{"switch_penalty": 1e300}, {"groups": [0] * 600}])
def test_where_no_switch_can_pay_it_is_a_plain_regression(rules):
    result = fit(**rules)
    assert (result.status, result.n_switches) == ("optimal", 0)
    assert result.objective == pytest.approx(np.linalg.lstsq(X, Y, rcond=None)[1][0] / 600)


def test_groups_of_one_row_and_recordings_of_one_row_are_free_labels():
    free = fit(X[:40], Y[:40])
    for rules in ({"groups": range(40)}, {"switch_penalty": 5.0, "experiments": range(40)}):
        result = fit(X[:40], Y[:40], **rules)
        assert (result.status, result.objective) == ("optimal", pytest.approx(free.objective))


@pytest.mark.parametrize("rules", [{"switch_penalty": 0.01}, {"min_dwell": 3}])
def test_a_log_without_noise(rules):
    labels = np.arange(600) // 70 % 2
    result = fit(y=(X * COEF[labels]).sum(axis=1), **rules)
    assert (result.status, result.n_switches) == ("optimal", 8)
    assert result.objective == pytest.approx(8 * rules.get("switch_penalty", 0) / 600, abs=1e-25)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"switch_penalty": -1}, ValueError, "switch_penalty must be finite and not negative"),
        ({"switch_penalty": np.inf}, ValueError, "switch_penalty must be finite"),
        ({"switch_penalty": np.nan}, ValueError, "switch_penalty must be finite"),
        ({"switch_penalty": "bic"}, ValueError, "a number or 'auto'"),
        ({"switch_penalty": None}, TypeError, "switch_penalty must be a number"),
        ({"min_dwell": 0}, ValueError, "min_dwell must be at least 1"),
        ({"min_dwell": 2.5}, TypeError, "min_dwell must be a whole number"),
        ({"groups": LABELS, "min_dwell": 2}, ValueError, "groups cannot be combined"),
        ({"groups": LABELS, "switch_penalty": "auto"}, ValueError, "groups cannot be combined"),
        ({"groups": [1, 2]}, ValueError, "groups has 2 labels, but there are 600 rows"),
        ({"experiments": [np.nan] * 600}, ValueError, "experiments is missing at row 0"),
        ({"groups": [[1]] * 600}, TypeError, "hashable"),
        *(
            ({"min_dwell": 2, "method": method}, ValueError, f"method='{method}' .* cannot honour")
            for method in ("enumerate", "noiseless", "brute")
        ),
        ({"min_dwell": 2, "method": "assignment", "loss": "huber"}, ValueError, "squared loss"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        fit(**options)


def test_every_proved_log_is_proved_again(cases):
    for row in cases.optima("ordered.csv"):
        problem = (*cases.load(row["case"]), int(row["n_modes"]))
        options, listed = {"switch_penalty": float(row["switch_penalty"])}, float(row["objective"])
        if row["known"] == "proved":
            result = fit(*problem, **options, time_limit=None)
            assert (result.status, result.objective) == ("optimal", pytest.approx(listed, rel=1e-7))
        assert fit(*problem, **options, method="heuristic").objective <= 1.001 * listed, row


def test_each_chick_has_one_mode(cases):
    X, y, chicks = cases.labelled("chicks")
    for n, error in {2: 641.2389767, 3: 396.0802496, 4: 292.5030271}.items():
        result = fit(X, y, n, groups=chicks)
        assert (result.status, result.objective) == ("optimal", pytest.approx(error, rel=1e-9))
        assert np.isfinite(switches(result.labels, {"groups": chicks}))
