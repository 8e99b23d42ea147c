"""Whether fewer modes, with noise of several sizes, would explain the data as well.

A loss takes all noise to be of one size, so it spends modes on the tails of the larger noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from swreg._core.ordered.chain_descent import best_labels
from swreg._inputs.arrays import Data
from swreg._models.criterion import complexity, label_deviance, least_scale
from swreg._pipeline.likelihood import log_normal, mix
from swreg._problem.rules.chain import Chain
from swreg._problem.rules.switching import Switching
from swreg._result.fit import Fit
from swreg._result.statistics import observation_counts
from swreg._result.text import count
from swreg._support.types import Floats

# The sizes of noise to start from, as parts of the root mean square residual.
_FIRST_SCALES = np.array([0.3, 1.5])
_EM_STEPS, _RELABELLINGS = 40, 4
_BINS_PER_OCTAVE = 16  # residuals within 4% of each other are taken together
# The log odds against a change of the noise level from one row to the next, at first.
_LEVEL_SWITCH = 4.0


def noise_notes(
    fewer: Sequence[Fit], score: float, data: Data, switching: Switching
) -> tuple[str, ...]:
    """A warning if one of these fits, given two sizes of noise, reaches the chosen fit's score."""
    for fit in fewer:
        if _score_with_two_sizes(fit, data, switching) <= score:
            return (
                f"A change of the noise level alone may explain the {len(fewer) + 1} modes: "
                f"{count(fit.n_modes, 'mode')} with noise of two sizes, or with outliers, "
                f"{'scores' if fit.n_modes == 1 else 'score'} at least as well. Look at the "
                f"residuals of the fit with {count(fit.n_modes, 'mode')}; weights or a robust loss "
                "may suit the data better than more modes.",
            )
    return ()


def _score_with_two_sizes(fit: Fit, data: Data, switching: Switching) -> float:
    weights = observation_counts(data.weights, len(data.y))
    floor = least_scale(fit, data)
    sizes = np.where(weights > 0, np.maximum(np.abs(fit.residuals), floor), floor)
    first = _FIRST_SCALES * math.sqrt(np.average(sizes**2, weights=weights))
    deviance = _drawn_per_row(sizes, weights, first)
    if switching.in_time_order or switching.groups is not None:
        deviance = min(deviance, _tied_together(sizes, weights, first, data, switching))
    labels = label_deviance(fit.labels, data, switching, fit._lasting)
    return deviance + labels + complexity(fit, weights.sum(), extra=2)


def _drawn_per_row(sizes: Floats, weights: Floats, scales: Floats) -> float:
    """The deviance of residuals under a mixture of normal noise of two scales."""
    bins = (_BINS_PER_OCTAVE * np.log2(sizes / sizes.min())).astype(np.intp)
    mass, squares = np.bincount(bins, weights), np.bincount(bins, weights * sizes**2)
    mass, typical = mass[mass > 0], np.sqrt(squares[mass > 0] / mass[mass > 0])
    shares = np.full(2, 0.5)
    for _ in range(_EM_STEPS):
        density, posterior = mix(log_normal(typical[:, None], scales) + np.log(shares))
        posterior = np.maximum(posterior, 1e-300)  # so that no scale is left without rows
        shares = mass @ posterior / mass.sum()
        variances = (mass * typical**2) @ posterior / (mass @ posterior)
        scales = np.maximum(np.sqrt(variances), typical.min())
    return float(-2 * mass @ density)


def _tied_together(
    sizes: Floats, weights: Floats, scales: Floats, data: Data, switching: Switching
) -> float:
    """The deviance of residuals and of their levels, where a level lasts or belongs to a group."""
    if switching.groups is not None:
        chain = Chain.of_groups(switching.groups)
    else:
        starts = np.zeros(1, np.intp) if switching.recordings is None else switching.recordings
        chain = Chain.in_time_order(len(sizes), starts, _LEVEL_SWITCH, 1)
    for _ in range(_RELABELLINGS):
        costs = -weights[:, None] * log_normal(sizes[:, None], scales)
        levels = best_labels(chain.spread(costs), chain.prices, 1)[chain.places].astype(np.intp)
        mass = np.bincount(levels, weights, 2)
        if not mass.all():
            return math.inf
        scales = np.sqrt(np.bincount(levels, weights * sizes**2) / mass)
    deviance = float(-2 * weights @ log_normal(sizes, scales[levels]))
    return deviance + label_deviance(levels, data, switching, switching.groups is None)
