import pickle

import numpy as np
import pytest

from swreg._inputs.clock import ClockError, describe_trouble, find_grid

COUNT = np.arange(400)
DATES = np.datetime64("2026-01-01", "ns") + COUNT * np.timedelta64(250, "ms")
NAPS = 1 + np.random.default_rng(0).exponential(0.03, 400)


def grid(*recordings):
    return find_grid([np.asarray(own) for own in recordings], [("time", 0)] * len(recordings))


def jittered(size, seed=0):
    return COUNT + np.random.default_rng(seed).uniform(-size, size, len(COUNT))


def moved(row, by):
    return COUNT + by * (row == COUNT)


CLOCKS = {
    "whole numbers": (COUNT, 1),
    "unsigned": (COUNT.astype(np.uint16), 1),
    "tenths": (COUNT * 0.1, 0.1),
    "float32": ((COUNT * 0.01).astype(np.float32), 0.01),
    "epoch seconds": (1.7e9 + COUNT * 0.001, 0.001),
    "epoch nanoseconds": (1_700_000_000_000_000_001 + COUNT * 100, 100),
    "dates": (DATES, 0.25),
    "durations": (DATES - DATES[0], 0.25),
    "months": (np.datetime64("1990-01") + COUNT, 365.25 * 86400 / 12),
    "a little jitter": (jittered(0.02), 1),
    "much jitter": (jittered(0.22), 1),
    "a loop that sleeps": (NAPS.cumsum(), NAPS.mean()),
    "jitter rounded to half a period": (np.floor(2 * jittered(0.05)), 2),
    **{
        f"{period} rounded": (np.floor(COUNT * period + 0.3), period)
        for period in (1.02, 1.05, 1.3, 1.5, 1.7, 1.97, 2.02, 2.3, 2.5, 2.8, 3.1, 3.5, 15.6)
    },
}


@pytest.mark.parametrize(("times", "period"), CLOCKS.values(), ids=CLOCKS)
def test_a_steady_clock_has_no_gaps(times, period):
    assert describe_trouble(times) is None
    found = grid(times)
    assert found.slots[0].tolist() == COUNT.tolist()
    assert found.period == pytest.approx(period, rel=3e-3)


@pytest.mark.parametrize(("times", "period"), CLOCKS.values(), ids=CLOCKS)
def test_lost_samples_are_found_on_any_clock_in_any_order(times, period):
    kept = np.delete(COUNT, [100, 101, 102, 250, 251])
    assert "before row 100 and in 1 more place" in describe_trouble(times[kept])
    order = np.random.default_rng(0).permutation(len(kept))
    found = grid(times[kept][order])
    counts = np.diff(found.slots[0][np.argsort(order)])
    assert ((counts > 1) == (np.diff(kept) > 1)).all()
    assert np.abs(counts - np.diff(kept)).max() <= (found.tick is not None)
    assert found.period == pytest.approx(period, rel=5e-3)


@pytest.mark.parametrize("share", [0.005, 0.02, 0.05, 0.2, 0.4, 0.6])
def test_random_losses_are_not_taken_for_rounding(share):
    for seed in range(30):
        kept = COUNT[np.random.default_rng(seed).random(len(COUNT)) > share]
        found = grid(kept * 0.1)
        assert (found.slots[0].tolist(), found.period) == ((kept - kept[0]).tolist(), 0.1)


@pytest.mark.parametrize("lost", [[100, 200, 300], list(range(10, 100, 10))])
def test_nor_are_even_losses_that_are_few_or_local(lost):
    assert f"{len(lost)} samples are lost" in describe_trouble(np.delete(COUNT, lost))


@pytest.mark.parametrize(
    ("name", "period", "lost"), [("tclab", 1.002, 0), ("skab", 1.049, 0), ("running", 5.005, 2)]
)
def test_real_clocks(shared, name, period, lost):
    times = np.genfromtxt(shared / "data" / f"{name}.csv", delimiter=",", names=True)["time"]
    assert (describe_trouble(times) is None) == (lost == 0)
    found = grid(times)
    assert found.slots[0][-1] == len(times) - 1 + lost
    assert found.period == pytest.approx(period, abs=1e-3)


@pytest.mark.parametrize(
    ("times", "trouble"),
    [
        (np.delete(DATES, 7), "has gaps: 1 sample is lost, before row 7"),
        (DATES[::-1], "runs backwards: the newest row comes first"),
        (COUNT.astype(np.uint16)[::-1], "runs backwards: the newest row comes first"),
        (COUNT % 100, "starts again at row 100 and in 2 more places"),
        (np.r_[jittered(0.1), jittered(0.1, 1)], "starts again at row 400"),
        (np.r_[0, 2, 1, 3:50], "is out of order at row 2"),
        (np.r_[0:9, 8:50], "repeats a time at row 9"),
        (moved(30, 0.5), "is irregular at row 30 and in 1 more place"),
        (np.r_[0:200:2, 200:500:3], "is irregular at row 101"),
        (np.r_[0:1000:10, 1000:2000:14], "is irregular at row 101"),
        (np.array([0, 1, np.nan, 3, 4]), None),
        (np.array([0, 1, np.nan, 4, 5]), "has gaps: 1 sample is lost, before row 3"),
        (np.array(["2026", "NaT", "2028", "2029", "2030"], "M8[Y]"), None),
        (np.array(["NaT", "NaT"], "M8[s]"), None),
        ((COUNT + 3) // 10, None),
        (np.floor(COUNT * 0.3), None),
        (np.floor(COUNT * 0.95), None),
        (np.zeros(50), None),
        (COUNT // 4, "has every time in 4 rows, as if recordings were interleaved"),
        (np.r_[0, 1, 1, 1, 2, 2, 2, 4, 4, 4, 5], "repeats a time at row 2 and in 5 more places"),
        (np.r_[0, [1] * 5, 2, [3] * 5, 4], "repeats a time at row 2 and in 7 more places"),
        (np.array([3.0]), None),
        (np.arange(-120, 120, 4, dtype=np.int8), None),
        (np.array([], "M8[s]"), None),
    ],
)
def test_trouble_is_told(times, trouble):
    assert describe_trouble(times) == trouble


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.r_[0:9, 8:50], "repeated: row 9 has the same as row 8; drop"),
        (COUNT % 100, "repeated: row 100 has the same as row 0; .* several experiments"),
        (COUNT // 10, "repeated: row 1 .* coarser"),
        (moved(30, 0.45), "irregular at row 30: it comes 1.45 after row 29"),
        (np.r_[COUNT, 30.5], "irregular at row 400"),
        (np.r_[COUNT, 30.01], "irregular at row 400"),
        (np.r_[COUNT, 1e300], "irregular at row 400"),
        (np.random.default_rng(0).random(100).cumsum(), "irregular at row"),
        (np.random.default_rng(0).uniform(0.5, 1.5, 400).cumsum(), "irregular at row"),
    ],
)
def test_a_repeated_or_irregular_time_names_its_row(times, message):
    with pytest.raises(ClockError, match=message) as caught:
        grid(times)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert "line " in caught.value.describe(lambda row: f"line {row + 2}")


def test_recordings_share_one_period():
    found = grid([5.0], [0, 1, 2, 3], [10, 12])
    assert [slots.tolist() for slots in found.slots] == [[0], [0, 1, 2, 3], [0, 2]]
    with pytest.raises(ClockError, match=r"steps by 2 in the experiment .* by 1 in another"):
        grid(COUNT, COUNT[:50] * 2)


def test_an_empty_row_shows_the_loss_that_a_rounded_clock_hides():
    times = np.floor(COUNT * 1.05)
    times[50] = np.nan
    assert grid(times).slots[0].tolist() == np.where(COUNT == 50, -1, COUNT).tolist()
