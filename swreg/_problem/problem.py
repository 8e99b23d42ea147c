"""The problem as the searches see it: whitened rows, in the order that their rule gives them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swreg._core.control.incumbent import IncumbentHandle
from swreg._inputs.arrays import Data
from swreg._problem.curve import Curve, describe
from swreg._problem.far import choose_frame
from swreg._problem.frame import Frame, hidden_rows
from swreg._problem.rules.free import FREE, FreeLabels
from swreg._problem.rules.protocol import Labeling, LabelRule, Rows
from swreg._problem.starts import far_starts
from swreg._problem.zoom import Mask, far_rows, second_largest
from swreg._support.types import Floats, Ints
from swreg.losses import Loss

EPS = float(np.finfo(float).eps)

# Squares and ratios of numbers in this range are far from overflow and underflow.
_SMALLEST, _LARGEST = 1e-70, 1e70
_FURTHEST = 1e80  # far entry or residual; the kernels take 1e100 for unbounded
_MOST_LEVERAGE = 1e7  # past this, a row's residual keeps fewer than half of its digits


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `sum(weights * loss(y - X @ model[label]))` plus the rule's penalty, over models of
    shape (n_modes, d) and the labels that the rule allows.

    The columns of X are orthonormal under the weights, and y is the residual of the pooled least
    squares; where some rows are far, that holds for the others. Neither change alters the optimum.
    """

    X: Floats
    y: Floats
    weights: Floats
    n_modes: int
    loss: Loss
    rule: LabelRule
    raw: Floats  # the same rows in the caller's numbers: the kept columns, then y
    frame: Frame
    precision: float  # the relative error of X
    constant: float  # the cost of the rows with x = 0, which no model changes
    total_weight: float  # theirs included
    hides_column: bool  # a dropped column does not follow from the others after all

    @property
    def N(self) -> int:
        return len(self.y)

    @property
    def d(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def spread(self) -> float:
        """The root mean square of y, far rows aside."""
        if self.frame.spread is not None:
            return self.frame.spread
        return float(np.sqrt(np.average(np.square(self.y), weights=self.weights)))

    @cached_property
    def curve(self) -> Curve:
        return describe(self.loss, self.spread, self.furthest)

    @cached_property
    def columns(self) -> Floats:
        """X, y, the weights and the lengths of x as rows, padded and aligned for vector loops."""
        stride = self.N // 16 * 16 + 24
        memory = np.zeros((self.d + 3) * stride + 8)
        start = -memory.ctypes.data // 8 % 8
        columns = memory[start : start + (self.d + 3) * stride].reshape(-1, stride)
        filled = columns[:, : self.N]
        filled[:-3], filled[-3], filled[-2] = self.X.T, self.y, self.weights
        filled[-1] = np.sqrt(np.einsum("ik,ik->i", self.X, self.X)) * (1 + 64 * EPS)
        return columns

    @property
    def rows(self) -> Rows:
        return Rows(self.X, self.y, self.weights)

    def label(self, model: Floats) -> Labeling:
        return self.rule.label(self.rows, self.loss, model)

    def far_starts(self, incumbent: IncumbentHandle) -> Iterator[Floats]:
        return far_starts(self.rows, self.far_rows, self.n_modes, self.curve, incumbent)

    def cost(self, labeling: Labeling) -> float:
        return float((self.weights * self.loss(labeling.residuals)).sum()) + labeling.penalty

    def mean(self, cost: float) -> float:
        """A cost on this problem as the caller's objective."""
        return (cost + self.constant) / self.total_weight

    @cached_property
    def far_rows(self) -> Mask:
        if not self.frame.zoomed:
            return np.zeros(self.N, dtype=bool)
        return far_rows(self.X, self.y, self.spread)

    @cached_property
    def furthest(self) -> float | None:
        """About the largest residual that a far row has under an ordinary model."""
        if not self.frame.zoomed:
            return None
        return max(float(np.abs(self.y).max()), float(np.abs(self.X).max()) * self.spread)

    @cached_property
    def leverage(self) -> Floats:
        """For each row, how much of a mode's size can cancel in its residual. The searches for free
        labels keep each entry's round-off apart, so for them the largest entry does not count."""
        lengths: Floats = np.sqrt(np.einsum("ik,ik->i", self.X, self.X))
        if isinstance(self.rule, FreeLabels):
            far = self.far_rows
            lengths[far] = np.minimum(lengths[far], self.d**0.5 * second_largest(self.X[far]))
        return lengths

    @cached_property
    def resolved(self) -> bool:
        """Whether doubles hold enough of every row for a search's bound to be trusted."""
        if self.hides_column or self.furthest is None:
            return not self.hides_column
        largest = max(self.furthest, float(np.abs(self.X).max()))
        return largest <= _FURTHEST and bool(self.leverage.max() <= _MOST_LEVERAGE)


def prepare(
    data: Data,
    n_modes: int,
    loss: Loss,
    fit_intercept: bool,
    frame: Frame | None = None,
    rule: LabelRule = FREE,
) -> Problem:
    """Build the problem; an intercept is column 0. A resumed search passes its own `frame`."""
    table = tabulate(data, fit_intercept)
    weights = np.ones(len(table)) if data.weights is None else data.weights
    if weights.min() == 0:
        table, weights, rule = table[weights > 0], weights[weights > 0], rule.select(weights > 0)
    extremes = _extremes(table)
    _check_range(extremes, fit_intercept)
    table, weights, rule = rule.arrange(table, weights)
    power = 1 - int(np.frexp(weights.max())[1])
    weights, rule = np.ldexp(weights, power), rule.scaled(power)
    if weights.min() < _SMALLEST:
        raise ValueError("sample_weight spans more than 70 orders of magnitude; use 0 for none")
    total_weight, constant = float(weights.sum()), 0.0
    if not fit_intercept and (fixed := _rows_where_zero(table[:, :-1])).size:
        constant = float((weights[fixed] * loss(table[fixed, -1])).sum())
        others = np.ones(len(table), dtype=bool)
        others[fixed] = False
        table, weights, rule = table[others], weights[others], rule.select(others)
        extremes = _extremes(table) if len(table) else extremes
    if frame is None and len(table):
        frame = choose_frame(table, weights, extremes[1] - extremes[0], n_modes, loss)
    elif frame is None:
        frame = Frame(np.zeros(0, dtype=np.intp), np.zeros((0, 0)), np.zeros(0), 1.0)
    hidden = len(table) > 0 and bool(hidden_rows(table[:, :-1], weights, frame.kept).any())
    if not np.array_equal(frame.kept, np.arange(table.shape[1] - 1)):
        table = np.ascontiguousarray(table[:, [*frame.kept, -1]])
    X, y, error = frame.apply(table)
    n_modes = max(1, min(n_modes, len(y)))
    return Problem(
        X,
        y,
        weights,
        n_modes,
        loss,
        rule,
        table,
        frame,
        EPS * error,
        constant,
        total_weight,
        hidden,
    )


def tabulate(data: Data, fit_intercept: bool) -> Floats:
    """The caller's rows: any column of ones, X and y."""
    table = np.empty((len(data.y), fit_intercept + data.X.shape[1] + 1))
    table[:, 0] = 1
    table[:, fit_intercept:-1], table[:, -1] = data.X, data.y
    table += 0.0  # -0.0 becomes 0.0, so that equal rows have equal bits
    return table


def _extremes(table: Floats) -> Floats:
    """Each column's least and greatest. NumPy is slow on short rows, so 64 are joined into one."""
    if whole := len(table) // 64 * 64:
        joined = table[:whole].reshape(whole // 64, 64, -1)
        table = np.vstack([joined.min(axis=0), joined.max(axis=0), table[whole:]])
    return np.array([table.min(axis=0), table.max(axis=0)])


def _check_range(extremes: Floats, fit_intercept: bool) -> None:
    for k, size in enumerate(np.abs(extremes).max(axis=0)):
        if size > _LARGEST or 0 < size < _SMALLEST:
            name = "y" if k == extremes.shape[1] - 1 else f"X (column {k - fit_intercept})"
            raise ValueError(
                f"the largest value of {name} is {size:g}, outside the supported range of "
                f"{_SMALLEST:g} to {_LARGEST:g}; change its units"
            )


def _rows_where_zero(columns: Floats) -> Ints:
    rows = np.arange(len(columns))
    for column in columns.T:
        rows = rows[column[rows] == 0]
    return rows
