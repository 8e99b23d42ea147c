"""Tests of a loss: the axioms, a claim of convexity, and the contract of `fit`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from swreg._support.types import Floats
from swreg.losses._builtin import Absolute, Squared
from swreg.losses._guard import Guarded

Case = tuple[str, Floats, Floats, Floats]  # what is special about it, X, y, weights

SIZES = np.geomspace(1e-6, 1e6, 12 * 16 + 1)
# How far above a rival's cost `fit` may end, relatively, in the quick and the full check.
QUICK_TOLERANCE, FULL_TOLERANCE = 1e-6, 1e-9


def full_check(loss: Guarded) -> None:
    noise = _check_values(loss)
    rng = np.random.default_rng(0)
    for scale in (1.0, 0.05, 20.0):
        for name, X, y, weights in _cases(rng):
            _check_fit(loss, (name, X, scale * y, weights), noise, thorough=True)


def quick_check(loss: Guarded) -> None:
    """The part of `full_check` that is cheap enough to run before every search."""
    noise = _check_values(loss)
    _check_fit(loss, next(_cases(np.random.default_rng(0))), noise, thorough=False)


def _check_values(loss: Guarded) -> float:
    """Test the axioms and convexity; return the absolute round-off that was put up with."""
    sizes = np.concatenate([[0], SIZES])
    values, mirrored = loss.unclipped(np.array([sizes, -sizes]))
    # Formulas such as log(cosh(e)) have an absolute error, however small their value.
    usable = np.isfinite(values) & (values > 0)
    typical = values[_nearest_to_one(usable)] if usable.any() else 0.0
    noise = 2e-15 * min(values[usable].max(initial=0), 1e6 * typical)

    def refuse(claim: str, *residuals: float) -> ValueError:
        pairs = zip(residuals, loss.unclipped(np.array(residuals)), strict=True)
        shown = ", ".join(f"loss({e:.6g}) = {value:.12g}" for e, value in pairs)
        return ValueError(f"{loss!r} is not {claim}: {shown}")

    if abs(values[0]) > min(noise, 1e-12 * typical):
        raise refuse("zero at zero", 0)
    uneven = ~np.isclose(values, mirrored, rtol=1e-10, atol=noise)
    if uneven.any():
        size = sizes[_nearest_to_one(uneven)]
        raise refuse("even", size, -size)

    increasing = "strictly increasing in |e|"
    finite = int(np.isfinite(values).sum())  # overflow is put up with, at the far end only
    if not np.isfinite(values[:finite]).all() or values.min() == -np.inf or finite < 3:
        first = int(np.isinf(values).argmax())
        raise refuse(increasing, sizes[first], sizes[-1])
    sizes, values = sizes[:finite], values[:finite]
    rises = np.diff(values)
    if values[-1] <= values[1]:
        raise refuse(increasing, sizes[1], sizes[-1])
    # Round-off flattens 1 - exp(-e**2) too, but gradually. A truly flat stretch has a clear
    # rise within two steps of its end.
    clear = rises > noise + 1e-6 * np.abs(values[1:])
    clear[0] = False
    near_clear = np.convolve(clear, np.ones(5))[2:-2] > 0
    failed = (rises < -noise - 1e-12 * np.abs(values[1:])) | ((rises == 0) & near_clear)
    if failed.any():
        at = _nearest_to_one(failed)
        raise refuse(increasing, sizes[at], sizes[at + 1])

    if loss.convex:
        for stride in (1, 16):  # the longer chords show a slight bend that lasts
            at_, of = sizes[::stride], values[::stride]
            share = (at_[1:-1] - at_[:-2]) / (at_[2:] - at_[:-2])
            chords = (1 - share) * of[:-2] + share * of[2:]
            above = of[1:-1] - chords > noise + 1e-10 * chords
            if above.any():
                at = _nearest_to_one(above, stride)
                claim = (
                    "convex, though it sets `convex = True`; the middle point is above the chord"
                )
                raise refuse(claim, *at_[at : at + 3])
    return float(noise)


def _nearest_to_one(marked: NDArray[np.bool_], stride: int = 1) -> int:
    """Of the marked places in `SIZES[::stride]`, the one with the plainest number."""
    places = np.flatnonzero(marked)
    return int(places[np.abs(places * stride - len(SIZES) // 2).argmin()])


def _cases(rng: np.random.Generator) -> Iterator[Case]:
    """Small regressions, in round numbers so that a counterexample can be typed in again."""

    def case(name: str, X: Floats) -> Case:
        y = X @ rng.normal(size=X.shape[1]) + 0.5 * rng.normal(size=len(X))
        y[::4] += 4
        return name, X, y.round(1), rng.integers(1, 9, len(X)) / 2

    def normal(rows: int, columns: int) -> Floats:
        return rng.normal(size=(rows, columns)).round(1)

    yield case("weighted rows with outliers", np.column_stack([normal(7, 1), np.ones(7)]))
    yield case("one column", normal(5, 1))
    yield case("three columns", normal(12, 3))
    yield case("one row", normal(1, 2))
    yield case("fewer rows than columns", normal(2, 4))
    yield case("dependent columns", normal(6, 2)[:, [0, 1, 0]])
    yield case("a column of zeros", normal(5, 2) * [0, 1])
    yield case("repeated rows", normal(3, 2)[[0, 1, 2, 0, 1, 2, 0]])
    yield "two clusters", np.ones((5, 1)), np.array([0, 0.1, 0.2, 9, 9.1]), np.arange(2.0, 7.0)


def _check_fit(loss: Guarded, case: Case, noise: float, *, thorough: bool) -> None:
    name, X, y, weights = case
    data = f"X = {X.tolist()}, y = {y.round(9).tolist()}, weights = {weights.tolist()}"
    try:
        coef = loss.fit(X, y, weights)
    except Exception as error:
        if not thorough:  # during a fit, a plug-in's exception reaches the caller as it is
            raise
        raise ValueError(f"{loss!r}.fit fails on {name}: {error!r}, for {data}") from error
    if not loss.exact_fit:
        return

    def costs(models: Floats) -> Floats:
        return loss(y - models @ X.T) @ weights

    rivals = [coef, Squared().fit(X, y, weights), Absolute().fit(X, y, weights)]
    if thorough:
        subsets = map(list, combinations(range(len(y)), int(np.linalg.matrix_rank(X))))
        rivals += [Squared().fit(X[rows], y[rows]) for rows in subsets]
    best = rivals[int(costs(np.array(rivals)).argmin())]
    # A random pattern search, with steps of every length at once.
    rng = np.random.default_rng(0)
    lengths = np.abs(y).max() * np.geomspace(1e-7, 1, 64)[:, None]
    for _ in range(40 if thorough else 4):
        trials = np.vstack([best, best + lengths * rng.normal(size=(64, len(best)))])
        best = trials[costs(trials).argmin()]

    cost, least, at_zero = costs(np.array([coef, best, np.zeros_like(best)]))
    tolerance = FULL_TOLERANCE if thorough else QUICK_TOLERANCE
    scale = max(least, at_zero if np.isfinite(at_zero) else 0)
    if cost > least + tolerance * scale + min(noise, 1e-9) * weights.sum():
        raise ValueError(
            f"{loss!r}.fit does not minimise on {name}: it returned {coef.tolist()}, with a total "
            f"loss of {cost:.12g}, but {best.tolist()} has {least:.12g}, for {data}. If it can "
            "only find a local or a rough minimum, set `exact_fit = False`."
        )
