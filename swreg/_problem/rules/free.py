"""Free labels: every row takes its nearest mode."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from swreg._core.control.incumbent import IncumbentHandle
from swreg._core.labels.descent import Descent, nearest
from swreg._core.linalg.accurate import residuals
from swreg._problem.curve import Curve
from swreg._problem.rules.protocol import Labeling, LocalSearch, Rows
from swreg._support.types import Floats, Ints
from swreg.losses import Loss

_BLOCK = 1 << 20  # numbers at a time, so that memory does not grow with rows times modes
_FEW = 8  # modes or columns, up to which screening the modes saves nothing
_CACHED_ROWS = 4096  # going column by column through more rows than this would miss the cache


class FreeLabels:
    """The order of the rows means nothing, so equal ones are merged and the rest shuffled. Any
    prefix is then a fair sample."""

    def label(self, rows: Rows, loss: Loss, model: Floats) -> Labeling:
        return Labeling(*nearest(rows.X, rows.y, model))

    def label_precisely(self, rows: Rows, loss: Loss, coef: Floats, intercept: Floats) -> Labeling:
        return Labeling(*nearest_precisely(rows.X, rows.y, coef, intercept))

    def local_search(
        self, rows: Rows, size: int, n_modes: int, curve: Curve, incumbent: IncumbentHandle
    ) -> LocalSearch:
        return Descent(rows.X[:size], rows.y[:size], rows.weights[:size], n_modes, curve, incumbent)

    def arrange(self, table: Floats, weights: Floats) -> tuple[Floats, Floats, Self]:
        return *_merge_and_shuffle(table, weights), self

    def select(self, kept: NDArray[np.bool_]) -> Self:
        return self

    def scaled(self, power: int) -> Self:
        return self

    def fingerprint(self) -> Any:
        return None


FREE = FreeLabels()


def nearest_precisely(X: Floats, y: Floats, coef: Floats, intercept: Floats) -> tuple[Ints, Floats]:
    """Each row's nearest mode, and its residual there to the last digit."""
    labels, least = np.empty(len(y), dtype=np.intp), np.empty(len(y))
    step = 1 + _BLOCK // (coef.shape[1] + len(coef))
    price = _residuals_of_contenders if min(coef.shape) > _FEW else residuals
    for first in range(0, len(y), step):
        rows = slice(first, first + step)
        errors = price(X[rows], y[rows], coef, intercept)
        labels[rows] = np.fmin(np.abs(errors), np.inf).argmin(axis=1)  # NaN, from overflow, loses
        least[rows] = errors[np.arange(len(errors)), labels[rows]]
    return labels, least


def _residuals_of_contenders(X: Floats, y: Floats, coef: Floats, intercept: Floats) -> Floats:
    """`residuals`, but infinite where plain arithmetic shows that another mode is nearer, and for
    a copy of an earlier mode."""
    with np.errstate(all="ignore"):
        rough = np.abs(y[:, None] - X @ coef.T - intercept)
        terms = np.abs(y)[:, None] + np.abs(X) @ np.abs(coef.T) + np.abs(intercept)
        error = (X.shape[1] + 4) * np.finfo(float).eps * terms
        beaten = rough - error > (rough + error).min(axis=1, keepdims=True)
    errors = np.full(rough.shape, np.inf)
    for j in np.unique(np.column_stack([coef, intercept]), axis=0, return_index=True)[1]:
        rows, mode = np.flatnonzero(~beaten[:, j]), slice(j, j + 1)
        errors[rows, mode] = residuals(X[rows], y[rows], coef[mode], intercept[mode])
    return errors


def hash_rows(table: Floats) -> Ints:
    """Well-mixed whole numbers, equal for equal rows."""
    keys = np.zeros(len(table), dtype=np.uint64)
    for first in range(0, len(table), _CACHED_ROWS):
        part = keys[first : first + _CACHED_ROWS]
        for column in table[first : first + _CACHED_ROWS].view(np.uint64).T:
            part ^= column
            for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
                part ^= part >> np.uint64(31)
                part *= np.uint64(multiplier)
    return keys.view(np.int64)


def _merge_and_shuffle(table: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Sort by hash, which shuffles, brings equal rows together, and ignores the caller's order."""
    bits = len(table).bit_length()
    keys = np.sort(hash_rows(table) >> bits << bits | np.arange(len(table)))
    order = keys & ((1 << bits) - 1)
    table, weights = table.take(order, axis=0), weights[order]
    suspects = np.flatnonzero(np.diff(keys >> bits) == 0)
    repeats = suspects[(table[suspects] == table[suspects + 1]).all(axis=1)] + 1
    if len(repeats) == 0:
        return table, weights
    firsts = np.delete(np.arange(len(table)), repeats)
    return table[firsts], np.add.reduceat(weights, firsts)
