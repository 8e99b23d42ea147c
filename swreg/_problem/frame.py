"""The change of coordinates that whitens the regressors and centres the target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swreg._core.linalg.accurate import residuals
from swreg._support.types import Floats, Ints

# A column is dependent if it is a combination of earlier ones to this part of the combination's
# terms. That is about 45 units of round-off, which the QR factorisation below stays well under.
DEPENDENT = 1e-14
_BLOCK = 512  # rows per QR: short sums keep round-off small, and BLAS on one thread
_COMPENSATED_PRODUCTS = 5e7  # about 0.1 s


@dataclass(frozen=True, eq=False)
class Frame:
    """A mode `v` in this frame has the coefficients `origin + basis @ v` on the columns `kept`."""

    kept: Ints
    basis: Floats  # upper triangular
    origin: Floats
    amplification: float  # how much larger the terms of a whitened column are than the column

    def apply(self, raw: Floats) -> tuple[Floats, Floats, float]:
        """Whiten rows (kept columns, then y); also give X's error, in units of round-off."""
        columns, d = raw[:, :-1], len(self.kept)
        y = residuals(columns, raw[:, -1], self.origin[None], np.zeros(1))[:, 0]
        if len(raw) * d * d > _COMPENSATED_PRODUCTS and self.amplification < 1e4:
            return columns @ self.basis, y, self.amplification
        return residuals(columns, np.zeros(len(raw)), -self.basis.T, np.zeros(d)), y, 1.0

    def to_raw(self, model: Floats) -> Floats:
        return self.origin + model @ self.basis.T

    def shift(self, coef: Floats, step: Floats) -> Floats:
        """The floats nearest, in their predictions, to the raw `coef` moved by the whitened `step`.

        Each coefficient is rounded in turn, and the ones before it make up for the error (Babai's
        nearest plane). With an offset such as a timestamp's, the intercept's own last digit then
        matters, so nearby slopes are tried for one that makes it come out nearly whole.
        """
        nudges = np.arange(-512, 513) if self.amplification > 1e4 else np.zeros(1)
        result = np.tile(coef, (len(nudges), 1))
        taken = np.tile(step, (len(nudges), 1))
        for k in reversed(range(len(coef))):
            wanted = taken @ self.basis[k]
            result[:, k] += wanted
            if k == self._steepest and coef[k] != 0:  # the floats next to 0 are only underflow
                result[:, k] += nudges * np.spacing(coef[k])
            taken[:, k] += (result[:, k] - coef[k] - wanted) / self.basis[k, k]
        best: Floats = result[np.argmin(np.square(taken - step).sum(axis=1))]
        return best

    @cached_property
    def _steepest(self) -> int:
        return int(np.argmax(np.abs(self.basis[0] / self.basis[0, 0])))


def find_frame(table: Floats, weights: Floats) -> Frame:
    """The frame for rows of regressors and y. Of dependent columns, the earliest are kept."""
    # A row of little weight must still count towards the rank.
    clipped = np.maximum(weights, 1e-6 * weights.max())
    triangle = _triangle(table * np.sqrt(clipped / clipped.sum())[:, None])
    sizes = np.sqrt(np.square(triangle[:, :-1]).sum(axis=0))
    kept, basis, directions = _orthonormalise(triangle[:, :-1], sizes, DEPENDENT)
    amplification = (sizes[kept] @ np.abs(basis)).max(initial=1.0)
    return Frame(kept, basis, basis @ (directions @ triangle[:, -1]), float(amplification))


def hidden_column(columns: Floats, kept: Ints) -> int | None:
    """A column that was dropped only because a few far or heavy rows swamp all the others."""
    if len(kept) == columns.shape[1]:
        return None
    sizes = np.abs(columns)
    usual = [np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T]
    lengths = (sizes / usual).max(axis=1)
    triangle = _triangle(columns / np.maximum(lengths, np.median(lengths))[:, None])
    found = _orthonormalise(triangle, np.sqrt(np.square(triangle).sum(axis=0)), 10 * DEPENDENT)[0]
    return int(np.setdiff1d(found, kept)[0]) if len(found) > len(kept) else None


def _triangle(rows: Floats) -> Floats:
    """The R of a QR factorisation, block by block."""
    width = rows.shape[1]
    block = max(_BLOCK, 8 * width)
    while len(rows) > block:
        whole = len(rows) // block * block
        tops = np.asarray(np.linalg.qr(rows[:whole].reshape(-1, block, width), mode="r"))
        rows = np.concatenate([tops.reshape(-1, width), rows[whole:]])
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _orthonormalise(columns: Floats, sizes: Floats, least: float) -> tuple[Ints, Floats, Floats]:
    """Gram-Schmidt, twice over: the independent columns, their weights, and the unit vectors."""
    height, width = columns.shape
    kept: list[int] = []
    basis, directions = np.zeros((width, width)), np.zeros((width, height))
    for k in range(width):
        rank = len(kept)
        rest, along = columns[:, k], np.zeros(rank)
        for _ in range(2):
            part = directions[:rank] @ rest
            rest, along = rest - part @ directions[:rank], along + part
        combination = np.append(-basis[:rank, :rank] @ along, 1.0)
        length = np.sqrt(rest @ rest)
        if length > least * (np.abs(combination) @ sizes[[*kept, k]]):
            kept.append(k)
            basis[: rank + 1, rank], directions[rank] = combination / length, rest / length
    rank = len(kept)
    return np.array(kept, dtype=np.intp), basis[:rank, :rank].copy(), directions[:rank]
