"""`Fit`, the result of a switching regression."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from swreg._core.linalg import accurate
from swreg._inputs.arrays import (
    Data,
    align_columns,
    check_matrix,
    check_modes,
    check_same_index,
    check_vector,
)
from swreg._result.statistics import ModeStats, mode_statistics
from swreg._result.summary import SQUARED, summarise
from swreg._support.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted switching regression, as `swreg.fit` and `swreg.load` return it. Immutable.

    The modes are in ascending order of their first coefficient, then of the next, and last of
    the intercept. A mode that the data does not need is a copy of another and has no points.

    Attributes
    ----------
    coef : ndarray of shape (n_modes, p)
    intercept : ndarray of shape (n_modes,)
        Zero where `fit_intercept` is False.
    labels, residuals : ndarray of shape (N,)
        Each point's nearest mode, counted from 0 (the lowest, in a tie), and its residual.
    objective : float
        The weighted mean loss of this model on the data.
    lower_bound : float
        No model has a smaller objective.
    gap : float
        ``(objective - lower_bound) / objective``; 0 where the objective is 0 up to round-off.
    status : {"optimal", "time_limit", "interrupted", "unproved"}
    method : str
        The method that ran.
    stats : mapping
        Figures about the run, such as ``"seconds"``.
    notes : tuple of str
        What else the reader of this result should know.
    loss : str
        A description of the loss, such as ``"Huber(delta=0.5)"``.
    fit_intercept : bool
    feature_names : tuple of str or None
    target_name : str or None
        The column names, where the data had them.
    """

    __module__ = "swreg"

    coef: Floats
    intercept: Floats
    labels: Ints
    residuals: Floats
    objective: float
    lower_bound: float
    gap: float
    status: str
    method: str
    stats: Mapping[str, float | str]
    notes: tuple[str, ...]
    loss: str
    fit_intercept: bool
    feature_names: tuple[str, ...] | None
    target_name: str | None
    _data: Data | None
    # A function until they are first needed: most fits in a loop are never asked for them.
    _mode_stats: ModeStats | Callable[[], ModeStats]

    def __post_init__(self) -> None:
        for name in ("coef", "intercept", "labels", "residuals"):
            getattr(self, name).flags.writeable = False
        object.__setattr__(self, "stats", MappingProxyType(dict(self.stats)))

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"stats": dict(self.stats), "_mode_stats": self.mode_stats}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def n_modes(self) -> int:
        """The number of modes."""
        return len(self.intercept)

    @cached_property
    def mode_stats(self) -> ModeStats:
        """Per mode: `n_points`, `share`, `scale`, `coef_se`, `intercept_se` and `determined`.

        The standard errors take the labels as known, so they are too small where modes overlap.
        """
        stats = self._mode_stats() if callable(self._mode_stats) else self._mode_stats
        for array in stats:
            array.flags.writeable = False
        return stats

    def predict(self, X: ArrayLike, modes: ArrayLike | None = None) -> Floats:
        """Predict y under every mode, or under the given ones.

        Parameters
        ----------
        X : array_like of shape (N, p), or (N,) for one feature
            A data frame's columns are matched by name.
        modes : int or array_like of shape (N,), optional
            The mode of each row.

        Returns
        -------
        ndarray of shape (N, n_modes), or (N,) if `modes` is given
        """
        matrix = self._features(X)
        every = matrix @ self.coef.T + self.intercept
        if modes is None:
            return every
        chosen = check_modes(modes, len(matrix), self.n_modes)
        check_same_index(X=X, modes=modes)
        return every[np.arange(len(matrix)), chosen]

    def assign(self, X: ArrayLike, y: ArrayLike) -> Ints:
        """Find the nearest mode of new points; a tie goes to the lowest.

        Parameters
        ----------
        X : array_like of shape (N, p), or (N,) for one feature
        y : array_like of shape (N,)

        Returns
        -------
        ndarray of shape (N,)
        """
        data = self._points(X, y)
        errors = accurate.residuals(data.X, data.y, self.coef, self.intercept)
        nearest: Ints = np.abs(errors).argmin(axis=1)
        return nearest

    def summary(self) -> str:
        """Return the table that ``print(fit)`` shows."""
        return summarise(self)

    def plot(self, X: ArrayLike | None = None, y: ArrayLike | None = None) -> "Figure":
        """Draw points and lines by mode, or for several features, fitted values and residuals.

        Parameters
        ----------
        X, y : array_like, optional
            The points to draw; by default those fitted. A loaded fit needs them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from swreg._result.plot import plot_fit

        if X is not None and y is not None:
            data = self._points(X, y)
            if len(data.y) == 0:
                raise ValueError("X is empty: there is nothing to draw")
            return plot_fit(self, data.X, data.y, self.assign(data.X, data.y))
        if X is not None or y is not None:
            raise TypeError("plot takes both X and y, or neither")
        if self._data is None:
            raise ValueError("a saved fit does not hold its data: call plot(X, y)")
        return plot_fit(self, self._data.X, self._data.y, self.labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, without X and y, as JSON that `swreg.load` reads.

        Parameters
        ----------
        path : str or path-like
            Replaced in one step, so that a failure leaves what was there.
        """
        from swreg._result.storage import save

        save(self, path)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return (
            f"<Fit: {self.n_modes} modes, {len(self.labels)} points, "
            f"objective {self.objective:.6g}, {self.status}>"
        )

    def _features(self, X: ArrayLike) -> Floats:
        matrix = check_matrix("X", align_columns("X", X, self.feature_names))
        if matrix.shape[1] != self.coef.shape[1]:
            raise ValueError(
                f"X must have shape (N, {self.coef.shape[1]}), with a row per point and a column "
                f"per feature, but has shape {np.shape(X)}"
            )
        return matrix

    def _points(self, X: ArrayLike, y: ArrayLike) -> Data:
        matrix = self._features(X)
        target = check_vector("y", y, len(matrix))
        check_same_index(X=X, y=y)
        return Data(matrix, target, None, self.feature_names, self.target_name)


def build_fit(
    data: Data,
    coef: Floats,
    intercept: Floats,
    *,
    loss: Callable[[Floats], Floats],
    fit_intercept: bool,
    labels: Ints,
    residuals: Floats,
    objective: float,
    lower_bound: float,
    gap: float,
    status: str,
    method: str,
    stats: Mapping[str, Any],
    notes: Sequence[str],
) -> Fit:
    """Wrap a solved model, whose modes are in canonical order. It takes over the arrays."""
    description = repr(loss)
    labels = labels.astype(np.intp, copy=False)
    robust_loss = None if description == SQUARED else loss
    return Fit(
        coef=np.array(coef, dtype=np.float64, order="C"),
        intercept=np.array(intercept, dtype=np.float64),
        labels=labels,
        residuals=residuals,
        objective=float(objective),
        lower_bound=float(lower_bound),
        gap=float(gap),
        status=status,
        method=method,
        stats={k: v.item() if isinstance(v, np.generic) else v for k, v in stats.items()},
        notes=tuple(notes),
        loss=description,
        fit_intercept=bool(fit_intercept),
        feature_names=data.feature_names,
        target_name=data.target_name,
        _data=data,
        _mode_stats=partial(
            mode_statistics, data, labels, residuals, len(coef), bool(fit_intercept), robust_loss
        ),
    )
