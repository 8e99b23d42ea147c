"""The change of coordinates that whitens the regressors and centres the target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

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
    basis: Floats  # upper triangular, unless rows are far in several columns at once
    origin: Floats
    amplification: float  # how much larger the terms of a whitened column are than the column
    spread: float | None = None  # of y on the near rows, in a frame that is made for those alone

    @property
    def zoomed(self) -> bool:
        return self.spread is not None

    def apply(self, raw: Floats) -> tuple[Floats, Floats, float]:
        """Whiten rows (kept columns, then y); also give X's error, in units of round-off."""
        columns, d = raw[:, :-1], len(self.kept)
        y = residuals(columns, raw[:, -1], self.origin[None], np.zeros(1))[:, 0]
        plain_will_do = self.amplification < 1e4 and not self.zoomed
        if plain_will_do and len(raw) * d * d > _COMPENSATED_PRODUCTS:
            return columns @ self.basis, y, self.amplification
        return residuals(columns, np.zeros(len(raw)), -self.basis.T, np.zeros(d)), y, 1.0

    def to_raw(self, model: Floats) -> Floats:
        return self.origin + model @ self.basis.T

    def from_raw(self, coef: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.basis, (coef - self.origin).T).T, order="C")

    def shift(self, coef: Floats, step: Floats) -> Floats:
        """The floats nearest, in their predictions, to the raw `coef` moved by the whitened `step`.

        Each coefficient is rounded in turn, and the ones before it make up for the error (Babai's
        nearest plane). With an offset such as a timestamp's, the intercept's own last digit then
        matters, so nearby slopes are tried for one that makes it come out nearly whole.
        """
        if self.zoomed and np.tril(self.basis, -1).any():
            return coef + self.basis @ step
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
    factor = triangle(table * np.sqrt(clipped / clipped.sum())[:, None])
    sizes = np.sqrt(np.square(factor[:, :-1]).sum(axis=0))
    kept, basis, directions = orthonormalise(factor[:, :-1], sizes, DEPENDENT)
    amplification = (sizes[kept] @ np.abs(basis)).max(initial=1.0)
    return Frame(kept, basis, basis @ (directions @ factor[:, -1]), float(amplification))


def hidden_rows(columns: Floats, weights: Floats, kept: Ints) -> NDArray[np.bool_]:
    """The far or heavy rows, if it is only because they swamp the others that a column is not
    among those `kept`; otherwise none."""
    none = np.zeros(len(columns), dtype=bool)
    if len(kept) == columns.shape[1]:
        return none
    sizes = np.abs(columns)
    usual = [np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T]
    lengths = (sizes / usual).max(axis=1)
    factor = triangle(columns / np.maximum(lengths, np.median(lengths))[:, None])
    found = orthonormalise(factor, np.sqrt(np.square(factor).sum(axis=0)), 10 * DEPENDENT)[0]
    if len(found) <= len(kept):
        return none
    pulls: Floats = lengths * np.sqrt(weights)
    return pulls >= min(10 * float(np.median(pulls)), float(pulls.max()))


def triangle(rows: Floats) -> Floats:
    """The R of a QR factorisation, block by block."""
    width = rows.shape[1]
    block = max(_BLOCK, 8 * width)
    while len(rows) > block:
        whole = len(rows) // block * block
        tops = np.asarray(np.linalg.qr(rows[:whole].reshape(-1, block, width), mode="r"))
        rows = np.concatenate([tops.reshape(-1, width), rows[whole:]])
    return np.asarray(np.linalg.qr(rows, mode="r"))


def orthonormalise(columns: Floats, sizes: Floats, least: float) -> tuple[Ints, Floats, Floats]:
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
