"""`swreg arx` on logs with lost samples, disorder and several trials, against least squares."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal

import swreg

N = 120
RNG = np.random.default_rng(3)
U = RNG.normal(size=N).round(3)
Y = (scipy.signal.lfilter([0, 1], [1, -0.8], U) + 0.05 * RNG.normal(size=N)).round(4)
EVERY = range(N)
ARX = "arx log --output y --input u --na 1 --nb 1 --modes 1 --json"


def least_squares(targets):
    """The residuals of the samples given, each regressed on the one before it."""
    targets = np.array(targets)
    X = np.c_[Y[targets - 1], U[targets - 1]]
    return Y[targets] - X @ np.linalg.lstsq(X, Y[targets], rcond=None)[0]


def write_log(samples=EVERY, **columns):
    """None among the samples writes a row of empty cells; a column is a function of the sample."""
    columns |= {"u": U.__getitem__, "y": Y.__getitem__}
    rows = [["" if k is None else str(cell(k)) for cell in columns.values()] for k in samples]
    Path("log").write_text("".join(",".join(row) + "\n" for row in [columns, *rows]))


def stamp(form, step=60):
    start = datetime.datetime(2025, 3, 4, 23)
    return lambda k: (start + datetime.timedelta(seconds=step * k)).strftime(form)


@pytest.fixture
def arx(run):
    def arx(options="", targets=None):
        code, out, err = run(f"{ARX} {options}")
        assert code == 0, err
        saved = json.loads(out)
        if targets is not None:
            assert saved["objective"] == pytest.approx(np.mean(least_squares(targets) ** 2))
        return saved["arx"], err

    return arx


CLOCKS = {
    "numbers": ({"time": lambda k: k / 10}, 0.1),
    "nanoseconds": ({"timestamp": lambda k: 1_700_000_000_000_000_001 + k * 10**9}, 1e9),
    "counter": ({"Sample": lambda k: k}, 1),
    "iso": ({"when": stamp("%Y-%m-%d %H:%M:%S")}, 60),
    "clock": ({"at": stamp("%H:%M:%S")}, 60),
    "two columns": ({"Date": stamp("%d.%m.%Y"), "Time": stamp("%H:%M")}, 60),
}


@pytest.mark.parametrize(("clock", "period"), CLOCKS.values(), ids=CLOCKS)
class TestClocks:
    def test_a_regular_one_is_not_remarked_on(self, arx, clock, period):
        write_log(**clock)
        assert arx(targets=EVERY[1:])[1] == ""

    def test_lost_samples(self, arx, clock, period):
        write_log([k for k in EVERY if k not in (30, 70, 71)], **clock)
        option = f"--time {','.join(clock)}"
        _, err = arx()
        assert all(part in err for part in ("warning", "3 samples are lost", "line 32", option))
        model, err = arx(option, [k for k in EVERY[1:] if k not in (30, 31, 70, 71, 72)])
        assert (model["dt"], model["n_missing"]) == (pytest.approx(period), 5)
        assert "warning" not in err

    def test_newest_row_first(self, arx, labels_file, clock, period):
        write_log(EVERY[::-1], **clock)
        assert "runs backwards" in arx()[1]
        arx(f"--time {','.join(clock)} --labels labels.csv", EVERY[1:])
        header, *rows = labels_file()
        assert header == ["line", *clock, "u", "y", "mode", "residual"]
        assert rows[-1][-2:] == ["-1", ""]
        residuals = [float(row[-1]) for row in rows[:-1]]
        np.testing.assert_allclose(residuals, least_squares(EVERY[1:])[::-1], atol=1e-9)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": lambda k: k + 0.1 * np.sin(k**2)},
        {"time": lambda k: int(1.1 * k)},
        {"time": lambda k: k // 10},
        {"time": stamp("%H:%M", step=7)},
        {"date": lambda k: "2025-03-04"},
        {"date": lambda k: f"2025-03-0{4 + k // 60}", "time": lambda k: k},
        {"T": lambda k: 20 + np.sin(k / 9), "rise time": lambda k: k % 7},
        {"run": lambda k: k // 20 % 2, "mode": lambda k: k // 60},
        {"time": stamp("%d/%m/%Y %H:%M")},
    ],
    ids=[
        "jitter",
        "rounded",
        "coarse",
        "cut",
        "one date",
        "dates",
        "no clocks",
        "no trials",
        "either order",
    ],
)
def test_no_warning_without_cause(arx, columns):
    write_log(**columns)
    assert arx(targets=EVERY[1:])[1] == ""


@pytest.mark.parametrize(("name", "signals"), [("tclab", "temp1"), ("skab", "flow")])
def test_no_warning_for_real_clocks(run, shared, name, signals):
    for option in ("", "--time time"):
        command = f"arx --output {signals} --na 1 --modes 1 --json {option}"
        code, out, err = run(command, shared / "data" / f"{name}.csv")
        assert (code, err, json.loads(out)["arx"]["n_missing"]) == (0, "", 0)


@pytest.mark.parametrize("options", ["", "--time time", "--experiment trial --weights w"])
def test_a_row_of_empty_cells_is_a_missing_sample(arx, options):
    samples = [None if k == 50 else k for k in EVERY]
    write_log(samples, time=lambda k: k, trial=lambda k: "a", w=lambda k: 2)
    model, err = arx(options, [k for k in EVERY[1:] if k not in (50, 51)])
    assert model["n_missing"] == 2
    assert "line 52" in err
    assert "warning" not in err


@pytest.mark.parametrize(
    ("samples", "trouble"),
    [([k for k in EVERY if k != 9], "has gaps"), (RNG.permutation(N), "is out of order")],
)
def test_the_index_of_a_data_frame_is_watched(arx, samples, trouble):
    write_log(samples, **{"": lambda k: k})
    assert f"'column 1' {trouble}" in arx()[1]
    assert arx("--time 1")[1] == ""


def test_stacked_trials(arx, run):
    write_log(trial=lambda k: f"T{k // 40}", time=lambda k: k % 40)
    _, err = arx()
    assert "3 recordings, the second from line 42" in err
    assert "--experiment trial" in err
    assert "starts again at line 42" in err
    within = [k for k in EVERY if k % 40]
    assert arx("--experiment trial", within)[1] == ""
    assert arx("--experiment trial --time time", within)[0]["dt"] == 1
    code, _, err = run(f"{ARX} --time time")
    assert code == 1
    assert all(part in err for part in ("line 42", "line 2", "--experiment"))


def test_interleaved_recordings(arx):
    write_log(time=lambda k: k // 2, sensor=lambda k: "ab"[k % 2])
    assert "sort the rows by recording" in arx()[1]


def test_a_gap_inside_a_trial(arx):
    write_log([k for k in EVERY if k != 90], trial=lambda k: k // 60, time=lambda k: k % 60)
    assert "lost, before line 92" in arx("--experiment trial")[1]


def test_dates_that_do_not_show_their_order(arx, run):
    write_log(time=stamp("%d/%m/%Y %H:%M"))
    code, _, err = run(f"{ARX} --time time")
    assert code == 1
    assert "--date-order dmy or --date-order mdy" in err
    assert arx("--time time --date-order dmy", EVERY[1:])[0]["n_missing"] == 0


@pytest.mark.parametrize(
    ("option", "cell", "message"),
    [
        ("--time", "", "line 7, column 'c': the time is missing"),
        ("--time", "soon", "line 7, column 'c': 'soon' is not a number"),
        ("--time", 4, "--time is repeated: line 7 has the same as line 6"),
        ("--time", 4.5, "--time is irregular at line 7"),
        ("--experiment", "", "line 7, column 'c': --experiment needs a label"),
        ("--weights", "", "line 7, column 'c': the weight is missing"),
    ],
)
def test_a_bad_time_or_label_is_located(run, option, cell, message):
    write_log(c=lambda k: cell if k == 5 else k)
    code, _, err = run(f"{ARX} {option} c")
    assert code == 1
    assert message in err


def test_an_empty_signal_is_named(run):
    write_log(c=lambda k: "")
    assert "column 'c': every value is missing" in run("arx log --output c --na 1")[2]


def test_a_bad_time_that_is_not_used_stops_nothing(arx):
    write_log(time=lambda k: "soon" if k == 5 else k)
    assert "not checked for gaps: line 7" in arx(targets=EVERY[1:])[1]


def test_the_time_row_of_a_simulink_file_is_watched(run):
    scipy.io.savemat("log.mat", {"ans": np.delete([np.arange(N), U, Y], 30, axis=1)})
    command = "arx log.mat --output 3 --input 2 --na 1 --nb 1 --modes 1"
    assert "--time ans:1" in run(command)[2]
    assert "warning" not in run(f"{command} --time ans:1")[2]


def test_a_saved_model_loads_as_one(run):
    write_log(EVERY[::-1], time=lambda k: k / 10)
    _, out, _ = run(f"{ARX} --time time --save saved.json")
    model = swreg.fit_arx(Y, U, 1, na=1, nb=1)
    loaded = swreg.load_arx("saved.json")
    assert out == Path("saved.json").read_text()
    assert loaded.dt == pytest.approx(0.1)
    np.testing.assert_allclose(loaded.predict(Y, U), model.predict(Y, U), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "error", "remark"),
    [
        ("dropped.csv", "", 0.0373512, "--time time"),
        ("dropped.csv", "--time time", 0.00222656, ""),
        ("reversed-iso.csv", "", 0.0173695, "--time time"),
        ("reversed-iso.csv", "--time time", None, ""),
        ("pandas-gaps.csv", "", 0.00216157, "missing"),
        ("keysight.csv", "--output 2 --input 1", None, "units"),
        ("tofile.mat", "--output 3 --input 2", None, "channels"),
        ("footer.csv", "", None, "footer"),
        *((name, "", None, "") for name in ("simulink2.mat", "toa5.dat", "rigol.csv", "v73.mat")),
        *((name, "", None, "") for name in ("r-write-table.txt", "datetime-space.txt")),
        *((f"tank.{suffix}", "", None, "") for suffix in ("xlsx", "parquet", "csv.gz")),
    ],
)
def test_the_shared_logs(run, shared, name, options, error, remark):
    signals = "" if "--output" in options else "--output level --input pump"
    _, out, err = run(f"arx --na 2 --nb 1 --json {signals} {options}", shared / "inputs" / name)
    assert json.loads(out)["objective"] == pytest.approx(error or 0.00224956, rel=1e-5)
    assert remark in err
    assert ("warning" in err) == remark.startswith("--")
