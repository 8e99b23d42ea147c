"""The built-in losses. Their solvers are compiled: see swreg/_core/regression/subproblem.pyx."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from swreg._core.regression.subproblem import Kind, Subproblem
from swreg._support.types import Floats
from swreg.losses._base import Loss


@dataclass(frozen=True)
class _Compiled(Loss):
    """A loss that the kernels know. Its one field, if it has any, is a positive number."""

    name: ClassVar[str]
    _kind: ClassVar[int]

    def fit(self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """Coefficients `w` that minimise ``sum(weights * self(y - X @ w))``; see `Loss.fit`."""
        X, y, weights = _checked_rows(X, y, weights)
        # The test for dependence compares columns, so it needs them in like units.
        units: Floats = np.ldexp(1.0, np.frexp(np.abs(X).max(axis=0, initial=0))[1])
        return self._minimiser(X / units, y, weights) / units

    def _minimiser(self, X: Floats, y: Floats, weights: Floats) -> Floats:
        return self._descend(X, y, weights, np.zeros(X.shape[1]))

    def _descend(self, X: Floats, y: Floats, weights: Floats, start: Floats) -> Floats:
        solver = Subproblem(X, y, weights, self._kind, self._parameter())
        return solver.fit(np.flatnonzero(weights), start)[0]

    def _parameter(self) -> float:
        return 0.0

    def _native(self) -> tuple[int, float]:
        if type(self) not in BUILT_IN.values():  # a subclass may have changed anything
            return super()._native()
        return self._kind, self._parameter()


@dataclass(frozen=True)
class Squared(_Compiled):
    """The squared loss, ``e**2``: the best choice for Gaussian noise, and the fastest."""

    __module__ = "swreg.losses"

    name = "squared"
    convex = True
    _kind = Kind.SQUARED

    def __call__(self, residuals: ArrayLike) -> Floats:
        return np.square(_floats(residuals))


@dataclass(frozen=True)
class Absolute(_Compiled):
    """The absolute loss, ``|e|``: it resists moderate outliers and needs no scale."""

    __module__ = "swreg.losses"

    name = "absolute"
    convex = True
    _kind = Kind.ABSOLUTE

    def __call__(self, residuals: ArrayLike) -> Floats:
        return np.abs(_floats(residuals))


@dataclass(frozen=True)
class Huber(_Compiled):
    """Huber's loss: ``e**2 / 2`` up to `delta`, then ``delta * (|e| - delta / 2)``.

    Parameters
    ----------
    delta : float, default 1.0
        Where the loss turns from quadratic to linear, in the units of `y`.
    """

    __module__ = "swreg.losses"

    delta: float = 1.0

    name = "huber"
    convex = True
    _kind = Kind.HUBER

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", _positive("delta", self.delta))

    def __call__(self, residuals: ArrayLike) -> Floats:
        sizes = np.abs(_floats(residuals))
        slopes: Floats = np.minimum(sizes, self.delta)
        return slopes * (sizes - slopes / 2)

    def _parameter(self) -> float:
        return self.delta


@dataclass(frozen=True)
class Cauchy(_Compiled):
    """The Cauchy loss, ``log(1 + (e / scale)**2)``: it resists outliers of any size.

    It is not convex, so `fit` returns a local minimiser and `exact_fit` is False.
    The spatial search proves its optimum all the same.

    Parameters
    ----------
    scale : float, default 1.0
        The residual beyond which a point's pull on its mode fades, in the units of `y`.
    """

    __module__ = "swreg.losses"

    scale: float = 1.0

    name = "cauchy"
    exact_fit = False
    _kind = Kind.CAUCHY

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", _positive("scale", self.scale))

    def __call__(self, residuals: ArrayLike) -> Floats:
        sizes = np.abs(_floats(residuals)) / self.scale
        if sizes.max(initial=0) < 1e150:
            return np.log1p(np.square(sizes))
        capped = np.minimum(sizes, 1e150)  # so that the square does not overflow
        values: Floats = np.log1p(np.square(capped)) + 2 * np.log(np.maximum(sizes / 1e150, 1))
        return values

    def _minimiser(self, X: Floats, y: Floats, weights: Floats) -> Floats:
        return self._descend(X, y, weights, Absolute()._minimiser(X, y, weights))

    def _parameter(self) -> float:
        return self.scale


BUILT_IN: dict[str, type[Loss]] = {loss.name: loss for loss in (Squared, Absolute, Huber, Cauchy)}


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def _checked_rows(
    X: ArrayLike, y: ArrayLike, weights: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    X, y = _floats(X), _floats(y)
    weights = np.ones(y.shape) if weights is None else _floats(weights)
    if X.ndim != 2 or X.shape[1] == 0 or not y.shape == weights.shape == X.shape[:1]:
        raise ValueError(
            "X, y and weights must have shapes (N, d), (N,) and (N,) with d >= 1, "
            f"not {X.shape}, {y.shape} and {weights.shape}"
        )
    for name, values in (("X", X), ("y", y), ("weights", weights)):
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise ValueError(f"{name} is not finite in row {row}")
    if (weights < 0).any():
        raise ValueError(f"weights is negative in row {np.argmax(weights < 0)}")
    return X, y, weights
