"""The score that chooses the number of modes."""

import math

import numpy as np

from swreg._inputs.arrays import Data
from swreg._result.fit import Fit
from swreg._result.statistics import observation_counts
from swreg._result.summary import SQUARED
from swreg._support.types import Floats

# Halving uniform noise, such as a quantiser's, gains exactly what the labels cost. Charging a
# little more for them settles that tie in favour of fewer modes.
_LABEL_PRICE = 1.1
# A mode with fewer points than about this takes most of its scale from the common one, so that
# points that happen to lie on a line do not pass for a mode without noise.
_FEW_POINTS = 20.0
# The share of outliers allowed for under a robust loss.
_OUTLIERS = 0.05
# Residuals below this fraction of the numbers that they are the difference of are round-off.
_ROUND_OFF = 1e-14
# Rounds of relabelling. The scales settle within a few.
_ROUNDS = 6


def score(fit: Fit, data: Data, outlier_scale: float) -> float:
    """-2 log likelihood of residuals and labels, plus BIC's penalty on the parameters.

    Splitting Gaussian noise in two lowers the residuals' part by 1.01 per point, while the labels
    add 2 log 2 = 1.39, so unlike plain BIC this does not ask for modes without end.
    """
    weights = observation_counts(data.weights, len(data.y))
    total, n = weights.sum(), fit.n_modes
    d = fit.coef.shape[1] + fit.fit_intercept
    parameters = n * (d + 2) - 1  # per mode: its model, its scale and its share
    if total <= parameters + 1:
        return math.inf

    used = weights > 0
    X, y, weights = data.X[used], data.y[used], weights[used]
    residuals = y[:, None] - fit.predict(X)
    sizes = np.abs(y) + np.einsum("ij,ij->i", np.abs(X), np.abs(fit.coef[fit.labels[used]]))
    floor = max(_ROUND_OFF * float(sizes.max()), 1e-150)
    counts = fit.mode_stats.share * total
    variances = np.nan_to_num(fit.mode_stats.scale) ** 2
    rows = np.arange(len(y))
    # Near a crossing, a quiet mode is nearest to some points of a noisy one. They would spoil its
    # scale, so each point goes to its likeliest mode instead, and the scales follow.
    with np.errstate(divide="ignore", over="ignore"):  # an empty mode, or a very unlikely point
        for _ in range(_ROUNDS):
            scales = np.maximum(np.sqrt(_steadied(variances, np.maximum(counts - d, 0))), floor)
            density = regular = _log_normal(residuals, scales)
            if fit.loss != SQUARED:
                wild = _log_normal(residuals, np.maximum(scales, outlier_scale))
                regular = regular + math.log1p(-_OUTLIERS)
                density = np.logaddexp(regular, wild + math.log(_OUTLIERS))
            joint = density + _LABEL_PRICE * np.log(counts / total)
            own = rows, joint.argmax(axis=1)
            counts = np.bincount(own[1], weights, n)
            inliers = weights * np.exp(regular[own] - density[own])
            squares = np.bincount(own[1], inliers * residuals[own] ** 2, n)
            variances = squares / np.maximum(np.bincount(own[1], inliers, n) - d, 1)
    penalty = parameters * math.log(total) * total / (total - parameters - 1)
    return float(-2 * weights @ joint[own] + penalty)


def _steadied(variances: Floats, spare: Floats) -> Floats:
    """Draw each variance towards the common one, the more the fewer points it rests on."""
    common = spare @ variances / spare.sum()
    steadied: Floats = variances + (common - variances) * (_FEW_POINTS / (_FEW_POINTS + spare)) ** 2
    return steadied


def _log_normal(residuals: Floats, scales: Floats) -> Floats:
    density: Floats = -0.5 * (residuals / scales) ** 2 - np.log(scales * math.sqrt(2 * math.pi))
    return density
