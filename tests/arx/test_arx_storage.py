import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swreg

SAMPLES = Path(__file__).parent.parent / "samples"
# What the samples of version 0.1 were fitted to.
LOG = swreg.datasets.make_switched_arx(30, noise=0.05)
Y = pd.Series(LOG.y, name="level")
U = pd.DataFrame({"pump": LOG.u.ravel(), "valve": np.random.default_rng(1).standard_normal(30)})
ROWS = np.random.default_rng(0).permutation(np.delete(np.arange(30), [11, 12]))
DATES = pd.date_range("2026", periods=30, freq="1min", tz="UTC")

CASES = {
    "plain": lambda: swreg.fit_arx(LOG.y, LOG.u, na=2, nb=1),
    "AR": lambda: swreg.fit_arx(Y, na=1, affine=True, dt=0.5),
    "levels": lambda: swreg.fit_arx(Y, na=0, affine=True),
    "lists": lambda: swreg.fit_arx([Y[:9], Y[9:10], Y[10:]], [U[:9], U[9:10], U[10:]], na=1, nb=1),
    "stacked": lambda: swreg.fit_arx(Y, U, na=1, nb=[0, 1], experiments=np.arange(30) // 15),
    "timed": lambda: swreg.fit_arx(
        Y[ROWS], na=1, time=DATES[ROWS], min_dwell=4, method="heuristic"
    ),
}


def flat(values):
    return np.concatenate(values if isinstance(values, list) else [values])


@pytest.mark.parametrize("make", CASES.values(), ids=CASES)
def test_a_saved_or_pickled_model_is_the_same(make, tmp_path):
    model, path = make(), tmp_path / "model.json"
    model.save(path)
    assert swreg.load(path).objective == model.fit.objective
    for again in (swreg.load_arx(path), pickle.loads(pickle.dumps(model))):
        assert (str(again), repr(again), again.dt) == (str(model), repr(model), model.dt)
        for name in ("A", "B", "modes", "residuals", "segments"):
            assert type(getattr(again, name)) is type(getattr(model, name))
            np.testing.assert_equal(flat(getattr(again, name)), flat(getattr(model, name)))
        again.save(tmp_path / "again.json")
        assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


def test_a_loaded_model_matches_its_inputs_by_name(tmp_path):
    model = swreg.fit_arx(Y, U, na=1, nb=1)
    model.save(tmp_path / "model.json")
    loaded = swreg.load_arx(tmp_path / "model.json")
    np.testing.assert_equal(loaded.predict(Y, U[["valve", "pump"]]), model.predict(Y, U))


@pytest.mark.parametrize(
    ("name", "u", "options"),
    [
        ("one-input", U[["pump"]], {"na": 2, "nb": 1, "dt": 0.5}),
        ("two-inputs", U, {"na": 1, "nb": [1, 2], "nk": [1, 0], "affine": True}),
        ("idle-input", U[["valve", "pump"]], {"na": 0, "nb": [0, 2]}),
    ],
)
def test_what_the_command_of_version_0_1_saved(name, u, options):
    loaded = swreg.load_arx(SAMPLES / "arx-v1" / f"{name}.json")
    model = swreg.fit_arx(Y, u, **options)
    assert (repr(loaded), loaded.dt) == (repr(model), model.dt)
    assert loaded.modes.tolist() == model.modes.tolist()
    np.testing.assert_allclose(loaded.predict(Y, u), model.predict(Y, u), atol=1e-9)
    assert "pump(t-1)" in str(loaded).splitlines()[1]


def test_version_0_1_did_not_save_where_a_gap_was():
    path = SAMPLES / "arx-v1" / "ar-with-a-gap.json"
    loaded, saved = swreg.load_arx(path), json.loads(path.read_text())
    assert (loaded.A.tolist(), loaded.n_missing, loaded.dt) == (saved["arx"]["A"], 3, True)
    assert loaded.modes.tolist() == [-1, -1, *saved["labels"]]


def test_a_pickle_of_version_0_1_has_all_that_came_later(tmp_path):
    model = pickle.loads((SAMPLES / "pickles-v1" / "arx.pickle").read_bytes())
    for modes, segments in zip(model.modes, model.segments, strict=True):
        starts, stops, own = segments.T
        spelled, known = np.repeat(own, stops - starts), modes[starts[0] : stops[-1]]
        assert (spelled[known >= 0] == known[known >= 0]).all()
    assert f"{sum(map(len, model.segments)) - 2} switches" in str(model)
    assert flat(model.residuals)[flat(model.modes) >= 0].tolist() == model.fit.residuals.tolist()
    model.save(tmp_path / "model.json")
    assert str(swreg.load_arx(tmp_path / "model.json")) == str(model)


def test_a_plain_fit_is_no_arx_model():
    with pytest.raises(ValueError, match=r"fit-v1\.json holds a plain fit.* swreg\.load"):
        swreg.load_arx(SAMPLES / "fit-v1.json")


@pytest.mark.parametrize("source", ["timed", "lists", "one-input", "two-inputs"])
def test_a_damaged_member_is_refused_or_harmless(source, tmp_path):
    path = tmp_path / "model.json"
    if source in CASES:
        CASES[source]().save(path)
    document = json.loads(
        (path if path.exists() else SAMPLES / f"arx-v1/{source}.json").read_text()
    )
    refusals = []
    for part in (document["arx"], document["arx"].get("samples", {})):
        for key, good in part.items():
            for part[key] in (None, "text", -1, 10**30, [], [0], [10**12], [[1]], {}):
                path.write_text(json.dumps(document))
                try:
                    loaded = swreg.load_arx(path)
                except ValueError as error:
                    refusals.append(str(error))
                else:
                    assert "mode 1" in str(loaded)
            part[key] = good
    assert len(refusals) > 30
    assert all("model.json is damaged" in message for message in refusals)
