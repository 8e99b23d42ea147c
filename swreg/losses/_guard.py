"""The wrapper through which swreg calls a loss that it did not write."""

from __future__ import annotations

import numpy as np

from swreg._support.types import Floats
from swreg.losses._base import Loss


class Guarded(Loss):
    """A plug-in whose results are checked, and which only ever sees copies of our arrays."""

    def __init__(self, plugin: Loss) -> None:
        for flag in ("convex", "exact_fit"):
            if not isinstance(getattr(plugin, flag), bool | np.bool_):
                raise TypeError(
                    f"{plugin!r}.{flag} must be True or False, not {getattr(plugin, flag)!r}"
                )
        self.plugin = plugin
        self.convex = bool(plugin.convex)
        self.exact_fit = bool(plugin.exact_fit)

    def __repr__(self) -> str:
        return repr(self.plugin)

    def __call__(self, residuals: Floats) -> Floats:
        values = self.unclipped(residuals)
        # A formula such as logaddexp(e, -e) - log(2) can come out a hair below zero.
        if values.min(initial=0) < -1e-9:
            worst = values.argmin()
            raise ValueError(
                f"{self!r} is negative: it returned {values.flat[worst]:.9g} for the residual "
                f"{np.ravel(residuals)[worst]:.9g}"
            )
        return np.maximum(values, 0)

    def unclipped(self, residuals: Floats) -> Floats:
        """The plug-in's values, of the right shape and free of NaN, but of any sign."""
        given = np.array(residuals, dtype=np.float64, ndmin=1)
        with np.errstate(over="ignore"):  # bounds are tried on residuals far beyond the data's
            result = self.plugin(given)
        values = self._real_array(result, "__call__", given.shape)
        if np.isnan(values).any():
            culprit = np.ravel(residuals)[np.isnan(values).argmax()]
            raise ValueError(f"{self!r} returned NaN for the residual {culprit:.9g}")
        return values.reshape(np.shape(residuals))

    def fit(self, X: Floats, y: Floats, weights: Floats) -> Floats:
        if len(y) == 0:
            return np.zeros(X.shape[1])
        result = self.plugin.fit(*(np.array(given, np.float64) for given in (X, y, weights)))
        coef = self._real_array(result, "fit", X.shape[1:])
        if not np.isfinite(coef).all():
            raise ValueError(
                f"{self!r}.fit returned NaN or infinity, {coef}, for an X of shape {X.shape} "
                f"and rank {np.linalg.matrix_rank(X)}"
            )
        return coef.copy()

    def _real_array(self, result: object, method: str, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.asarray(result)
        except ValueError:  # ragged, such as the whole tuple that lstsq returns
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            what = f"dtype {result.dtype}" if hasattr(result, "dtype") else type(result).__name__
            raise TypeError(f"{self!r}.{method} must return an array of real numbers, not {what}")
        if values.shape != shape:
            raise ValueError(
                f"{self!r}.{method} returned the wrong shape: {values.shape} instead of {shape}"
            )
        return values.astype(np.float64, copy=False)
