"""The log-cosh loss, as a plug-in for swreg."""

from dataclasses import dataclass

import numpy as np

import swreg


@dataclass(frozen=True)
class LogCosh(swreg.Loss):
    """``log(cosh(e / scale))``: quadratic near zero, linear far from it, and smooth."""

    scale: float = 1.0

    convex = True

    def __post_init__(self) -> None:
        if not 0 < self.scale < np.inf:
            raise ValueError(f"scale must be positive and finite, not {self.scale}")

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        # log(cosh(t)) as written loses every digit below t = 1e-8 and overflows above 710.
        t = np.abs(residuals) / self.scale
        capped = np.minimum(t, 30)
        return np.log1p(2 * np.sinh(capped / 2) ** 2) + (t - capped)

    def fit(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Damped Newton steps from the fit of Huber's loss, which is much like this one."""
        X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        coef = swreg.losses.Huber(self.scale).fit(X, y, weights)
        cost, damping = weights @ self(y - X @ coef), 1e-3
        for _ in range(500):
            t = (y - X @ coef) / self.scale
            slope = np.tanh(t)
            root = np.sqrt(weights * (1 - slope**2 + damping / (1 + np.abs(t))))
            # lstsq copes with dependent columns and with fewer rows than columns.
            step = np.linalg.lstsq(X * root[:, None], weights * slope / root, rcond=None)[0]
            if (weights * slope) @ (X @ step) <= 1e-14 * cost:
                return coef
            trial = coef + self.scale * step
            trial_cost = weights @ self(y - X @ trial)
            if trial_cost < cost:
                coef, cost, damping = trial, trial_cost, max(damping / 10, 1e-12)
            elif damping < 10:
                damping *= 10
            else:  # so short a step must go downhill, unless round-off hides the slope
                return coef
        raise RuntimeError("the log-cosh regression did not converge")
