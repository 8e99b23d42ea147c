"""How many digits of a model to print. Terms that cancel, as with epoch seconds, need many."""

import numpy as np

from swreg._inputs.arrays import Data
from swreg._support.types import Floats, Ints

USUAL_DIGITS = 6
ALL_DIGITS = 17  # of a float64
# Rounding may move a prediction by this much of the typical residual, or without noise, by this
# much of the predictions' range.
_OF_RESIDUAL, _OF_RANGE = 1e-2, 1e-5
# The fit itself is no better than this, relative to the size of its terms.
_ROUND_OFF = 1e-15
# Where the usual digits are too few, the reader has a reason to look closely.
_SPARE_DIGITS = 2


def digits_needed(
    coef: Floats, intercept: Floats, labels: Ints, residuals: Floats, data: Data | None
) -> int:
    """The significant digits at which rounding the parameters leaves the predictions alone."""
    used = np.ones(len(labels), bool) if data is None or data.weights is None else data.weights > 0
    needed = USUAL_DIGITS
    for mode in np.unique(labels[used]):
        rows = used & (labels == mode)
        parameters = np.append(coef[mode], intercept[mode])
        allowed = _OF_RESIDUAL * float(np.median(np.abs(residuals[rows])))
        if data is None:  # any term may be the one that cancels the intercept
            sizes = np.abs(intercept[mode] / np.where(parameters == 0, np.inf, parameters))
        else:
            highest = data.X.max(axis=0, where=rows[:, None], initial=-np.inf)
            lowest = data.X.min(axis=0, where=rows[:, None], initial=np.inf)
            sizes = np.append(np.maximum(highest, -lowest), 1.0)
            fitted = data.y[rows] - residuals[rows]
            # A level without noise has no range but its own size.
            allowed = max(allowed, _OF_RANGE * float(np.ptp(fitted))) or _OF_RANGE * abs(fitted[0])
        allowed = max(allowed, _ROUND_OFF * float(np.abs(parameters) @ sizes))
        while needed < ALL_DIGITS and _rounding(parameters, needed) @ sizes > allowed:
            needed += 1
    return needed if needed == USUAL_DIGITS else min(needed + _SPARE_DIGITS, ALL_DIGITS)


def _rounding(values: Floats, digits: int) -> Floats:
    return np.array([abs(float(f"{value:.{digits}g}") - value) for value in values])
