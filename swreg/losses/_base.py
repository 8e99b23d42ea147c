"""The protocol that every loss follows."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from swreg._core.regression.subproblem import Kind, Subproblem
from swreg._support.types import Floats

# An iterative `fit` may stop this far above the minimum, relatively, without harming a bound.
FIT_ALLOWANCE = 1e-11


class Loss(ABC):
    """A loss on residuals, with a solver for the regression of one mode.

    A loss must be zero at zero, even, and strictly increasing in the size of the residual.
    A subclass writes `__call__` and `fit`, and `swreg.losses.check` tests them. Both may be
    called from several threads at once.

    Attributes
    ----------
    convex : bool, default False
        Whether the loss is convex, which lets the searches use tighter bounds.
    exact_fit : bool, default True
        Whether `fit` returns a global minimiser. If False, no bound rests on `fit`.
    """

    __module__ = "swreg.losses"

    convex: bool = False
    exact_fit: bool = True

    @abstractmethod
    def __call__(self, residuals: Floats) -> Floats:
        """The loss of each residual.

        Parameters
        ----------
        residuals : ndarray of any shape

        Returns
        -------
        ndarray of the same shape
        """

    @abstractmethod
    def fit(self, X: Floats, y: Floats, weights: Floats) -> Floats:
        """A minimiser `w` of ``sum(weights * self(y - X @ w))``.

        Parameters
        ----------
        X : ndarray of shape (N, d)
            It may have fewer rows than columns, or dependent columns. An intercept, if there is
            one, is already among the columns.
        y, weights : ndarray of shape (N,)

        Returns
        -------
        ndarray of shape (d,)
        """

    def __repr__(self) -> str:
        shown = (
            f"{key}={value!r}"
            for key, value in vars(self).items()
            if not key.startswith("_") and isinstance(value, int | float | str | np.number)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _native(self) -> tuple[int, float]:
        """The `Kind` by which the kernels know this loss, and its parameter."""
        return Kind.FOREIGN, 0.0

    def _subproblem(self, X: Floats, y: Floats, weights: Floats) -> Subproblem:
        """A solver for subsets of these rows, for the use of one thread."""
        kind, parameter = self._native()
        return Subproblem(X, y, weights, kind, parameter, self._fit_and_bound)

    def _fit_and_bound(
        self, X: Floats, y: Floats, weights: Floats, start: Floats
    ) -> tuple[Floats, float]:
        """The better of `fit` and `start`, and the lower bound that `fit` vouches for."""
        coef = self.fit(X, y, weights)
        sizes = np.abs(y - X @ coef)
        round_off = (len(coef) + 1) * 2.0**-53 * (np.abs(y) + np.abs(X) @ np.abs(coef))
        residuals = np.array([sizes, np.maximum(sizes - round_off, 0), y - X @ start, y])
        cost, lower, start_cost, zero_cost = self(residuals) @ weights
        if not self.exact_fit:
            return (start if start_cost < cost else coef), 0.0
        # The margins are wide, so that only a failure trips them, and never a loose tolerance.
        if lower > 1.001 * start_cost + 1e-6 * zero_cost + 1e-9 * weights.sum():
            if (np.abs(X) @ np.abs(start)).max() > 1e8 * np.abs(y).max():
                return start, 0.0  # the rows are so nearly dependent that `fit` is not to blame
            raise ValueError(
                f"{self!r}.fit does not minimise: on {len(y)} rows it returned {coef}, with a "
                f"total loss of {cost:.9g}, but {start} has {start_cost:.9g}. Mend it, or set "
                "`exact_fit = False` so that no bound rests on it."
            )
        lower = min(lower, start_cost) * (1 - FIT_ALLOWANCE)
        return (start if start_cost < cost else coef), float(lower if lower < np.inf else 0)
