"""Penalties, dwell times and groups in a log with gaps."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest

import swreg

LOG = swreg.datasets.make_switched_arx(300, noise=0.3, dwell=60)


def arx(y=LOG.y, u=LOG.u, **options):
    return swreg.fit_arx(y, u, na=2, nb=1, **options)


def best_levels(y, borders, penalty, dwell):
    """The optimum for two constants, over every labeling of the samples, missing ones too."""
    labelings = np.array(list(itertools.product([False, True], repeat=len(y))))
    switches = labelings[:, 1:] != labelings[:, :-1]
    switches[:, np.array(borders, dtype=int) - 1] = False
    recording = np.searchsorted(borders, np.arange(len(y) - 1), side="right")
    allowed = np.ones(len(labelings), dtype=bool)
    for apart in range(1, dwell):
        same = recording[apart:] == recording[:-apart]
        allowed &= ~(switches[:, apart:] & switches[:, :-apart] & same).any(axis=1)
    known = y[~np.isnan(y)]
    cost = known @ known + penalty * switches.sum(axis=1)
    for own in (labelings[:, ~np.isnan(y)], ~labelings[:, ~np.isnan(y)]):
        cost = cost - (own @ known) ** 2 / np.maximum(own.sum(axis=1), 1)
    return cost[allowed].min() / len(known)


@pytest.mark.parametrize("seed", range(40))
def test_a_dwell_time_counts_missing_and_lost_samples(seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 2, 14) + rng.normal(0, 0.2, 14)
    gap = rng.integers(1, 5)
    y[gap : gap + rng.integers(1, 7)] = y[rng.integers(14)] = np.nan
    dwell, penalty, borders = int(rng.integers(1, 5)), rng.choice([0, 0.1]), [11] * (seed % 2)
    trial = np.searchsorted(borders, np.arange(14), side="right")
    options = {"na": 0, "affine": True, "min_dwell": dwell, "switch_penalty": penalty}
    model = swreg.fit_arx(y, experiments=trial, **options)
    assert model.fit.objective == pytest.approx(best_levels(y, borders, penalty, dwell))
    assert ((model.modes < 0) == np.isnan(y)).all()
    assert model.fit.mode_stats.n_points.sum() == 14 - model.n_missing

    starts, stops, modes = model.segments.T
    assert model.fit.n_switches == len(modes) - 1 - len(borders)
    for start, stop, mode in model.segments:
        assert set(model.modes[start:stop]) <= {mode, -1}
    inner = np.isin(starts, stops) & np.isin(stops, starts)
    inner &= ~np.isin(starts, borders) & ~np.isin(stops, borders)
    assert (stops - starts)[inner].min(initial=dwell) >= dwell

    kept = np.flatnonzero(~np.isnan(y))
    lost = swreg.fit_arx(y[kept], time=kept, experiments=trial[kept], **options)
    assert lost.fit.objective == pytest.approx(model.fit.objective)


def test_a_penalty_finds_the_lasting_modes_that_a_free_fit_breaks_up():
    free, held = arx(), arx(switch_penalty=1.0, dt=0.5)
    assert held.fit.n_switches <= np.count_nonzero(np.diff(LOG.modes[2:])) < free.fit.n_switches / 5
    assert np.mean(held.modes == LOG.modes) > 0.97
    assert 'switch_penalty="auto"' in str(free)
    assert "chatters" not in str(held)
    start, stop, mode = held.segments[0]
    lengths = np.diff(held.segments[held.segments[:, 2] == 0, :2]).ravel()
    for part in (
        f"{held.fit.n_switches} switches",
        f"samples {start} to {stop - 1} mode {mode}",
        f"longest {lengths.max()} ({lengths.max() / 2:g})",
    ):
        assert part in " ".join(str(held).split())


def test_a_new_recording_starts_in_any_mode_at_no_cost():
    logs = [np.full(8, level) for level in (0.0, 1.0, 0.0)]
    model = swreg.fit_arx(logs, na=0, affine=True, switch_penalty=1e6, min_dwell=50)
    assert (model.fit.objective, model.fit.n_switches) == (pytest.approx(0), 0)
    assert [own.tolist() for own in model.segments] == [[[0, 8, 0]], [[0, 8, 1]], [[0, 8, 0]]]


def test_groups_follow_the_rows():
    rng = np.random.default_rng(0)
    names = np.repeat(["a", "b", "a", "c"], 10)
    y = (names == "b") + rng.normal(0, 0.7, 40)
    y[5] = np.nan
    options = {"na": 1, "affine": True}
    model = swreg.fit_arx(y, groups=names, **options)
    assert all(len(set(model.modes[names == name]) - {-1}) == 1 for name in "abc")
    assert "chatters" not in str(model)
    order = rng.permutation(40)
    shuffled = swreg.fit_arx(y[order], groups=pl.Series(names[order]), time=order, **options)
    assert shuffled.modes.tolist() == model.modes[order].tolist()

    stacked = swreg.fit_arx(y, groups=names, experiments=names, **options)
    for groups in (np.split(names, 4), list("abac"), pd.Series(list("abac")), [0, "0", 0, 1.5]):
        listed = swreg.fit_arx(np.split(y, 4), groups=groups, **options)
        assert np.concatenate(listed.modes).tolist() == stacked.modes.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [0] * 9}, "groups has 9 labels, but there are 300 rows"),
        ({"groups": [0] * 300, "min_dwell": 2}, "groups"),
        ({"y": [LOG.y] * 2, "u": [LOG.u] * 2, "groups": [0]}, "groups must be a list of 2"),
        ({"y": [LOG.y] * 2, "u": [LOG.u] * 2, "groups": [0, [1]]}, r"groups\[1\] has 1 labels"),
        ({"min_dwell": 2.5}, "min_dwell must be a whole number"),
        ({"min_dwell": 10**9, "time": np.r_[0:150, 10**9 : 10**9 + 150]}, "make an experiment"),
    ],
)
def test_bad_rules_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        arx(**options)


def test_a_chosen_penalty_of_zero_is_not_called_chatter():
    log = swreg.datasets.make_switched_arx(150, dwell=2)
    model = arx(log.y, log.u, switch_penalty="auto")
    assert model.fit.n_switches > 50
    assert "chatters" not in str(model)


@pytest.mark.parametrize(
    ("name", "column", "na", "least", "most"),
    [
        ("skab", "flow", 1, 0.9, 1),
        ("tclab", "temp1", 1, 0.9, 1),
        ("running", "pace", 0, 0.985, 1),
        ("running", "pace", 1, 0.5, 0.6),  # the manual's optimum that is not the truth
    ],
)
def test_the_labels_of_real_logs(shared, name, column, na, least, most):
    log = pd.read_csv(shared / "data" / f"{name}.csv")
    model = swreg.fit_arx(log[column], na=na, affine=True, time=log.time, switch_penalty="auto")
    agreement = (model.modes == log["mode"])[model.modes >= 0].mean()
    assert model.fit.status == "optimal"
    assert least <= max(agreement, 1 - agreement) <= most
