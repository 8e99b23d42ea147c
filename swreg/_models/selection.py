"""Choosing the number of modes."""

import math
import numbers
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from swreg._inputs.arrays import Data, check_data
from swreg._models.criterion import score
from swreg._pipeline.fit import fit as fit_modes
from swreg._pipeline.options import MOST_MODES
from swreg._result.errors import Interrupted
from swreg._result.fit import Fit
from swreg._result.plot import plot_selection
from swreg._result.summary import objective_name
from swreg._result.text import count, number, paragraphs, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These belong to the proof; the heuristic has no use for them.
_PROOF_OPTIONS = ("method", "executor", "checkpoint")


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The result of `swreg.select_modes`.

    Attributes
    ----------
    fits : dict of int to Fit
        The fit for each number of modes. Only the chosen one was given to the exact search.
    scores : dict of int to float
        The score of each; lower is better. It is infinite where there are too few points.
    n_modes : int
        The chosen number.
    """

    __module__ = "swreg._pickles"

    fits: dict[int, Fit]
    scores: dict[int, float]
    n_modes: int

    @property
    def best(self) -> Fit:
        """The fit with the chosen number of modes."""
        return self.fits[self.n_modes]

    def summary(self) -> str:
        """Return the table of scores that ``print(selection)`` shows."""
        rows = [["modes", objective_name(self.best), "score", "status", ""]]
        for n, fit in self.fits.items():
            mark = "<- chosen" if n == self.n_modes else ""
            rows.append([str(n), number(fit.objective), f"{self.scores[n]:.1f}", fit.status, mark])
        return paragraphs(table(rows))

    def plot(self) -> "Figure":
        """Draw the score and the objective against the number of modes; return the figure."""
        return plot_selection(self.fits, self.scores, self.n_modes)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Selection: {count(self.n_modes, 'mode')} of at most {len(self.fits)}>"


def select_modes(X: ArrayLike, y: ArrayLike, max_modes: int, **fit_options: Any) -> Selection:
    """Fit 1 to `max_modes` modes, and choose the number that the data supports.

    The score is a BIC on the likelihood of the residuals *and the labels*, so a further mode must
    save more than it costs to say which points are its own. Every count is fitted by the
    heuristic, and only the chosen one is then proved.

    Parameters
    ----------
    X, y
        As for `swreg.fit`.
    max_modes : int
    **fit_options
        Passed to `swreg.fit`. `time_limit` covers the whole call; `method`, `executor` and
        `checkpoint` apply to the chosen count.

    Returns
    -------
    Selection
        With `best`, `n_modes`, and `fits` and `scores` by count.

    Examples
    --------
    >>> import swreg
    >>> data = swreg.datasets.make_switching_regression(n_modes=2)
    >>> swreg.select_modes(data.X, data.y, 4).n_modes
    2
    """
    started = time.monotonic()
    if isinstance(max_modes, bool) or not isinstance(max_modes, numbers.Integral):
        raise TypeError(f"max_modes must be a whole number, not {max_modes!r}")
    if not 1 <= max_modes <= MOST_MODES:
        raise ValueError(f"max_modes must be from 1 to {MOST_MODES}, not {max_modes}")
    if "n_modes" in fit_options:
        raise TypeError("select_modes chooses n_modes itself, from 1 to max_modes")
    data = check_data(X, y, fit_options.get("sample_weight"))
    limit = fit_options.pop("time_limit", 60.0)

    def time_left(fraction: float) -> Any:
        if not (isinstance(limit, numbers.Real) and float(limit) > 0):
            return limit  # None, or a mistake for `fit` to name
        return max(fraction * (float(limit) - (time.monotonic() - started)), 1e-3)

    quick = {name: value for name, value in fit_options.items() if name not in _PROOF_OPTIONS}
    fits: dict[int, Fit] = {}
    for n in range(1, max_modes + 1):
        # The counts to come and the proof get equal parts of what is left.
        budget = time_left(1 / (max_modes - n + 2))
        try:
            fits[n] = fit_modes(X, y, n, method="heuristic", time_limit=budget, **quick)
        except Interrupted as interruption:
            raise Interrupted(_choose(fits | {n: interruption.fit}, data).best) from None
    selection = _choose(fits, data)
    if fit_options.get("method") == "heuristic":
        return selection
    n = selection.n_modes
    final = fit_modes(X, y, n, time_limit=time_left(1.0), **fit_options)
    if final.status == "optimal" or final.objective <= fits[n].objective:
        fits[n] = final
    return Selection(fits, selection.scores, n)


def _choose(fits: dict[int, Fit], data: Data) -> Selection:
    spread = math.sqrt(np.average(fits[1].residuals ** 2, weights=data.weights))
    scores = {n: score(fit, data, outlier_scale=spread) for n, fit in fits.items()}
    return Selection(fits, scores, min(scores, key=lambda n: (scores[n], n)))
