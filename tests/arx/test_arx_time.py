"""`time`, `experiments` and `dt`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import swreg

pytestmark = pytest.mark.filterwarnings("error")

N = 60
LOG = swreg.datasets.make_switched_arx(N, noise=0.02)
Y, U = LOG.y, np.ravel(LOG.u)
KEPT = np.delete(np.arange(N), [20, 21, 40])
SHUFFLED = np.random.default_rng(0).permutation(KEPT)
# The clocks go back an hour in the middle of it.
ZONED = pd.date_range("2026-10-25 00:59:30", periods=N, freq="2s", tz="UTC").tz_convert("CET")
DATES = ZONED.tz_localize(None)[0] + (ZONED - ZONED[0])


def arx(y=Y, u=U, **options):
    return swreg.fit_arx(y, u, na=2, nb=1, **options)


@pytest.fixture(scope="module")
def blanked():
    return arx(np.where(np.isin(np.arange(N), KEPT), Y, np.nan))


CLOCKS = {
    "list": lambda rows: (2 * rows).tolist(),
    "floats": lambda rows: 1.7e9 + 2.0 * rows,
    "large whole numbers": lambda rows: (2**62 + 1 + 2 * rows).tolist(),
    "datetime64": lambda rows: DATES[rows].to_numpy(),
    "timedelta64": lambda rows: rows * np.timedelta64(2000, "ms"),
    "datetimes": lambda rows: list(ZONED[rows].to_pydatetime()),
    "Timestamps": lambda rows: list(ZONED[rows]),
    "timedeltas": lambda rows: [datetime.timedelta(seconds=2 * int(row)) for row in rows],
    "times of day": lambda rows: pl.Series(list(DATES[rows].time)),
    "text": lambda rows: np.array([str(date) for date in DATES[rows]]),
    "text with offsets": lambda rows: pl.Series([date.isoformat() for date in ZONED[rows]]),
    "index": lambda rows: ZONED[rows],
    "pandas": lambda rows: pd.DataFrame({"t": ZONED[rows]}),
    "polars": lambda rows: pl.Series(ZONED[rows]),
    "polars durations": lambda rows: pl.Series(ZONED[rows] - ZONED[0]),
    "Arrow": lambda rows: pa.array(ZONED[rows]),
    "xarray": lambda rows: xr.DataArray(DATES[rows].to_numpy()),
}


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_shuffled_rows_with_lost_samples_are_the_log_with_missing_ones(blanked, clock):
    model = arx(Y[SHUFFLED], U[SHUFFLED], time=clock(SHUFFLED))
    assert (model.fit.objective, model.n_missing, model.dt) == (blanked.fit.objective, 7, 2.0)
    assert model.modes.tolist() == blanked.modes[SHUFFLED].tolist()
    assert model.segments.tolist() == blanked.segments.tolist()
    assert "Missing from the time stamps: 3 samples" in str(model)


def test_weights_residuals_and_predictions_follow_the_rows():
    weights = np.random.default_rng(1).uniform(0.5, 2, N)
    y, u, time = Y[::-1], U[::-1], np.arange(N)[::-1] / 10
    model = arx(y, u, time=time, sample_weight=weights[::-1])
    assert (model.fit.objective, model.dt) == (arx(sample_weight=weights).fit.objective, 0.1)
    predicted = model.predict(y, u, model.modes, time=time)
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [N - 2, N - 1]
    np.testing.assert_allclose(y - predicted, model.residuals, atol=1e-12)


@pytest.mark.parametrize(
    "indexed",
    [
        lambda values, rows: pd.Series(values, ZONED[rows]),
        lambda values, rows: pd.Series(values, rows),
        lambda values, rows: pd.Series(values, DATES[rows].astype(str)),
        lambda values, rows: pd.Series(values, pd.period_range("2026", periods=N, freq="D")[rows]),
        lambda values, rows: pd.Series(values, [["trial"] * len(rows), rows * 0.5]),
        lambda values, rows: xr.DataArray(values, {"time": DATES[rows]}),
    ],
)
def test_an_index_warns_until_it_is_used(blanked, indexed):
    y = indexed(Y[KEPT], KEPT)
    with pytest.warns(UserWarning, match='y has gaps: 3 .* row 20 .* time="index"') as caught:
        assert arx(y, U[KEPT]).n_missing == 0
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="index of u has gaps.* time="):
        arx(Y[KEPT], indexed(U[KEPT], KEPT))
    assert arx(y, U[KEPT], time="index").fit.objective == blanked.fit.objective
    assert arx(indexed(Y, np.arange(N))).dt is True


@pytest.mark.parametrize("step", [1, -1])
def test_times_of_day_run_on_over_midnight(step):
    times = pd.date_range("2026-01-01 23:30", periods=N, freq="1min").strftime("%H:%M")
    model = arx(Y[::step], U[::step], time=times[::step])
    assert (model.fit.objective, model.dt) == (arx().fit.objective, 60)


def test_periods_are_times_and_tuples_are_labels():
    assert arx(time=pd.period_range("2026", periods=N, freq="h")).dt == 3600
    labels = pd.MultiIndex.from_arrays([np.arange(N) // 30, np.arange(N) // 20])
    assert "of 4 experiments" in str(arx(experiments=labels))


def test_an_index_that_is_no_time_is_passed_over():
    assert arx(pd.Series(Y, [f"run {row % 7}" for row in range(N)])).n_missing == 0


@pytest.mark.parametrize(
    "labels",
    [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array, xr.DataArray, pl.DataFrame],
)
def test_a_stacked_table_is_a_list_of_records(labels):
    listed = arx(np.split(Y, 3), np.split(U, 3))
    stacked = arx(experiments=labels(np.repeat(["a", "b", "a"], 20).tolist()))
    assert (stacked.fit.objective, stacked.n_missing) == (listed.fit.objective, 0)
    assert stacked.modes.tolist() == np.concatenate(listed.modes).tolist()
    shifted = [own + np.array([20, 20, 0]) * j for j, own in enumerate(listed.segments)]
    assert stacked.segments.tolist() == np.concatenate(shifted).tolist()
    assert "54 samples of 3 experiments" in str(stacked)


def test_each_experiment_has_its_own_times():
    trial, time = np.repeat([7, 3], 30), np.tile(np.arange(30), 2)
    y = pd.Series(Y, time)
    with pytest.warns(UserWarning, match="starts again at row 30.* experiments="):
        arx(y)
    with pytest.raises(ValueError, match="row 30 has the same as row 0"):
        arx(y, time="index")
    expected = arx(y, experiments=trial).fit.objective
    assert arx(y[::-1], U[::-1], time="index", experiments=trial).fit.objective == pytest.approx(
        expected
    )
    ys, us = [y.iloc[29::-1], y.iloc[30:]], [U[29::-1], U[30:]]
    assert arx(ys, us, time="index").fit.objective == expected
    assert arx(ys, us, time=[own.index for own in ys]).fit.objective == expected
    with pytest.warns(UserWarning, match=r"index of y\[0\] runs backwards"):
        arx(ys, us)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("time", [np.arange(N), DATES, DATES.astype(str)])
def test_an_empty_row_is_a_missing_sample(blanked, frame, time):
    full = pd.DataFrame({"y": Y, "u": U, "t": time, "trial": "a", "w": 1})
    table = frame(full.iloc[KEPT].reindex(range(-1, N + 1)).reset_index(drop=True))
    y, u, t, trial, w = (table[name] for name in full)
    model = arx(y, u, time=t, experiments=trial, sample_weight=w)
    assert model.fit.objective == pytest.approx(blanked.fit.objective)
    assert model.modes.tolist() == [-1, *blanked.modes, -1]
    assert model.n_missing == 7


def test_a_long_pause_takes_no_memory():
    model = arx(time=np.arange(N) + 10**14 * (np.arange(N) >= 30))
    assert model.fit.objective == arx(np.split(Y, 2), np.split(U, 2)).fit.objective
    assert model.segments[-1, 1] == 10**14 + N


@pytest.mark.parametrize(
    "dt",
    [
        60,
        np.timedelta64(60 * 10**9, "ns"),
        np.timedelta64(1, "m"),
        datetime.timedelta(minutes=1),
        pd.Timedelta("1min"),
    ],
)
def test_dt_may_be_a_duration_and_wins_over_the_stamps(dt):
    assert repr(arx(dt=dt).dt) == repr(arx(dt=dt, time=np.arange(N) * 60_000).dt) == "60.0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": np.r_[0:9, 8:59]}, "time is repeated: row 9 has the same as row 8"),
        ({"time": np.r_[0:40, 39.5, 40:59], "experiments": np.arange(N) // 30}, "at row 40"),
        ({"time": np.r_[0:9, np.nan, 10:N]}, "time is missing at row 9, which has values"),
        ({"time": np.r_[0:9, np.inf, 10:N]}, "time is infinite at row 9"),
        ({"time": range(9)}, "time has 9 entries, but y has 60"),
        ({"time": 0.1}, "time must have an entry per row"),
        ({"time": "index"}, "y has no index"),
        ({"time": "seconds"}, 'or be "index"'),
        ({"time": ["31/01/2026"] * N}, "'31/01/2026' at row 0; text must be in ISO form"),
        ({"time": [*DATES[:9], *ZONED[9:]]}, "at row 9, which cannot be compared"),
        ({"y": pd.Series(Y), "time": pd.Series(range(N))[::-1]}, "different indexes"),
        ({"experiments": [0, 1] * 30}, "keep the rows of an experiment together"),
        ({"experiments": [0] * 9 + [None] * 51}, "experiments is missing at row 9"),
        ({"y": [Y], "u": [U], "experiments": [0]}, "already a list"),
        ({"y": [Y, Y], "u": [U, U], "time": [DATES, range(N)]}, "plain numbers for some"),
        ({"dt": np.timedelta64(1, "M")}, "no fixed length"),
        ({"dt": np.timedelta64("NaT")}, "dt must be"),
        ({"dt": datetime.timedelta(0)}, "dt must be"),
    ],
)
def test_bad_times_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        arx(**options)


@pytest.mark.parametrize(
    ("name", "error", "left_out"),
    [("timed", 0.00224956, 0), ("dropped", 0.00222656, 7), ("reversed-iso", 0.00224956, 0)],
)
def test_the_shared_logs(shared, name, error, left_out):
    log = pd.read_csv(shared / "inputs" / f"{name}.csv")
    model = arx(log.level, log.pump, time=log.time)
    assert (round(model.fit.objective, 8), model.n_missing) == (error, left_out)


def test_the_shared_stacked_trials(shared):
    log = pd.read_csv(shared / "inputs" / "stacked.csv")
    model = swreg.fit_arx(log.level, log.pump, na=1, nb=1, time=log.time, experiments=log.trial)
    np.testing.assert_allclose(model.fit.coef, [[0.5, -1], [0.9, 1]], atol=0.02)
