"""Pickles of every released version load whole, and new ones name only stable paths."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import swreg
from swreg.losses import Absolute, Cauchy, Huber, Squared

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")

SAMPLES = Path(__file__).parent / "samples" / "pickles-v1"
NAMES = sorted(path.stem for path in SAMPLES.iterdir())
DATA = swreg.datasets.make_switching_regression(40)  # what the samples were fitted to


def load(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


def test_a_fit():
    fit = load("fit")
    assert fit.objective == 0.00830891904317218
    assert (fit.feature_names, fit.target_name, fit.status) == (("speed",), "torque", "optimal")
    assert (fit.assign(DATA.X, DATA.y) == fit.labels).all()
    assert fit.mode_stats.n_points.sum() == 40
    assert "torque = 0.144583 speed" in str(fit)
    assert fit.plot().axes


def test_an_arx_model():
    model = load("arx")
    assert (model.fit.objective, model.dt, model.n_missing) == (0.0024109709243475253, 0.5, 3)
    assert [len(modes) for modes in model.modes] == [35, 25]
    assert model.simulate(np.ones(3), 0)[1] == model.B[0, 0]
    assert "2 experiments" in str(model)
    assert model.plot().axes


def test_a_selection():
    selection = load("selection")
    assert (selection.n_modes, list(selection.fits)) == (2, [1, 2, 3])
    assert "<- chosen" in str(selection)
    assert selection.notes == ()


def test_estimators_predict_and_fit_again():
    fitted, unfitted = load("estimator"), load("unfitted")
    assert fitted.predict(DATA.X, fitted.labels_) == pytest.approx(DATA.y - fitted.fit_.residuals)
    assert fitted.predict(DATA.X).shape == (40,)
    assert fitted.fit(DATA.X, DATA.y).fit_.objective == pytest.approx(0.004585079101610259)
    assert unfitted.get_params() == swreg.SwitchingRegressor(3, tol=1e-6).get_params()


def test_losses():
    assert load("losses") == [Squared(), Absolute(), Huber(0.5), Cauchy(0.3), Huber, swreg.Loss]


def test_the_smaller_things():
    others = load("others")
    assert others["interrupted"].model.fit.objective == others["interrupted"].fit.objective
    assert others["progress"].objective == pytest.approx(0.00830891904317218)
    assert others["functions"] == [swreg.fit, swreg.fit_arx, swreg.select_modes, swreg.load]
    assert isinstance(others["warning"], swreg.NotProvedWarning)
    assert (others["regression"].y == DATA.y).all()


def test_a_process_that_has_not_imported_swreg_loads_them(tmp_path):
    code = "import pickle, sys; [pickle.load(open(path, 'rb')) for path in sys.argv[1:]]"
    paths = sorted(SAMPLES.iterdir())
    subprocess.run([sys.executable, "-W", "ignore", "-c", code, *paths], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", NAMES)
def test_new_pickles_name_stable_paths(name):
    again = pickle.dumps(load(name), protocol=2)
    named = {text.split()[0] for op, text, _ in pickletools.genops(again) if op.name == "GLOBAL"}
    ours = {module for module in named if module.startswith("swreg")}
    assert ours
    assert ours <= {"swreg", "swreg.losses", "swreg.datasets", "swreg._pickles"}
    assert type(pickle.loads(again)) is type(load(name))
