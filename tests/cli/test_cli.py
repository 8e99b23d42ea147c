import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import swreg
from swreg._cli import commands

DATA = swreg.datasets.make_switching_regression(40)
LOG = swreg.datasets.make_switched_arx(60, dwell=10, noise=0.01)
ARX = "arx log.csv --output y --input u --na 2 --nb 1"


def write(name, header, *columns):
    rows = np.column_stack(columns)
    np.savetxt(name, rows, delimiter=",", header=header, comments="", encoding="utf-8")


@pytest.fixture(autouse=True)
def files(run):
    write("data.csv", "x,y", DATA.X, DATA.y)
    write("log.csv", "u,y", LOG.u, np.where(np.arange(60) == 20, np.nan, LOG.y))


def test_the_files_hold_what_the_library_gives(run, labels_file):
    code, out, err = run("fit data.csv --target y --json --save f.json --labels labels.csv")
    fit = swreg.fit(DATA.X, DATA.y)
    assert (code, err) == (0, "")
    assert out == Path("f.json").read_text()
    np.testing.assert_allclose(json.loads(out)["coef"], fit.coef)
    header, *rows = labels_file()
    assert header == ["line", "x", "y", "mode", "residual"]
    expected = np.c_[2:42, DATA.X, DATA.y, fit.labels, fit.residuals]
    np.testing.assert_allclose(np.array(rows, dtype=float), expected, atol=1e-12)


def test_options_reach_the_fit(run):
    weights = np.arange(40) % 3
    write("data.csv", "x,w,y,other", DATA.X, weights, DATA.y, DATA.y)
    options = "--features x --weights w --modes 1 --no-intercept --loss huber:delta=0.2 --json"
    _, out, _ = run(f"fit data.csv --target y {options}")
    loss = swreg.losses.Huber(0.2)
    fit = swreg.fit(DATA.X, DATA.y, 1, sample_weight=weights, fit_intercept=False, loss=loss)
    assert json.loads(out)["objective"] == pytest.approx(fit.objective)


def test_the_number_of_modes_can_be_chosen(run):
    assert "Switching regression: 2 modes" in run("fit data.csv --target y --max-modes 3")[1]


def test_arx_keeps_its_rows_aligned_with_the_file(run, labels_file):
    code, out, _ = run(f"{ARX} --dt 0.1 --labels labels.csv --save f.json --plot p.png")
    assert code == 0
    assert "missing sample: 3 rows" in out
    assert [row[0] for row in labels_file() if row[3] == "-1"] == ["2", "3", "22", "23", "24"]
    np.testing.assert_allclose(json.loads(Path("f.json").read_text())["arx"]["A"], LOG.A, atol=0.05)
    assert swreg.load("f.json").feature_names == ("y(t-1)", "y(t-2)", "u(t-1)")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_rows_are_dropped_only_on_request_and_aloud(run):
    assert run("fit log.csv --target y --modes 1")[0] == 1
    code, out, err = run("fit log.csv --target y --modes 1 --drop-missing")
    assert code == 0
    assert "59 points" in out
    assert "left out line 22" in err


def test_names_stay_text_in_a_spreadsheet(run, labels_file):
    write("data.csv", "=1+1,-°C,mode", DATA.X, DATA.X**2, DATA.y)
    run("fit data.csv --target mode --modes 1 --labels labels.csv")
    assert labels_file()[0] == ["line", "'=1+1", "'-°C", "mode (data)", "mode", "residual"]


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("", 2, "required"),
        ("fit data.csv --target y --modes 0", 2, "--modes"),
        ("arx log.csv --output y --input u --na 1", 2, "--nb"),
        ("fit absent.csv --target y", 1, "absent.csv: No such file"),
        ("fit data.csv --target z", 1, "no column 'z'"),
        ("fit data.csv --target y --features y", 1, "itself"),
        ("fit data.csv --target y --weights x", 1, "column 'x': a weight is negative"),
        ("fit data.csv --target y --loss nope", 1, "squared"),
        ("fit data.csv --target y --loss huber:width=1", 1, "width"),
        ("fit data.csv --target y --method nope", 1, "method"),
        ("fit data.csv --target y --labels data.csv", 1, "overwrite the data file"),
        ("fit data.csv --target y --save absent/f.json", 1, "does not exist"),
        ("fit data.csv --target y --plot p.xyz", 1, ".png"),
    ],
)
def test_a_mistake_gets_a_message_and_a_code(run, command, code, message):
    result = run(command)
    assert result[:2] == (code, "")
    assert message in result[2]


@pytest.mark.filterwarnings("default")
def test_a_missing_proof_has_its_own_code_unless_none_was_asked_for(run):
    write("noise.csv", "a,b,c,d,e,y", np.random.default_rng(0).random((300, 6)))
    code, out, err = run("fit noise.csv --target y --modes 3 --time-limit 0.05")
    assert code == 3
    assert "Not proved optimal" in out
    assert err.startswith("swreg: warning: ")
    assert run("fit data.csv --target y --method heuristic")[0] == 0


@pytest.mark.parametrize("command", ["fit data.csv --target y", ARX])
def test_ctrl_c_prints_and_saves_the_best_so_far(run, monkeypatch, command):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    settings = commands._settings
    monkeypatch.setattr(commands, "_settings", lambda o: settings(o) | {"progress": press_ctrl_c})
    code, out, _ = run(f"{command} --save f.json")
    assert code == 130
    assert f"{swreg.load('f.json').objective:#.6g}" in out


def test_the_module_runs_and_reads_a_pipe(run):
    command = [sys.executable, "-m", "swreg", "fit", "-", "--target", "y", "--json"]
    printed = subprocess.check_output(command, input=Path("data.csv").read_bytes())
    assert json.loads(printed)["status"] == "optimal"


def test_losses_are_listed_with_their_origin(run):
    assert ["huber", "built", "in"] in [line.split() for line in run("losses")[1].splitlines()]


def test_the_public_data_sets_are_proved(run, shared):
    _, out, _ = run("fit --target tuned --modes 2", shared / "data" / "tone.csv")
    assert "Proved optimal: mean squared error 0.00601926" in out
    tanks = "arx --output yEst --input uEst --na 1 --nb 1 --affine --modes 2"
    _, out, _ = run(tanks, shared / "data" / "tanks.csv")
    assert "Proved optimal: mean squared error 0.00189240" in out
