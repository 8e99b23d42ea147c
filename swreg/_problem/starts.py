"""Starts for a local search on rows of which some are far.

A mode that takes a far row needs a coefficient that is right to many more places than the others,
and is often all but zero. A random start seldom leads there.
"""

from collections.abc import Iterator

import numpy as np

from swreg._core.control.incumbent import IncumbentHandle
from swreg._core.labels.descent import Descent
from swreg._problem.clusters import scattered
from swreg._problem.curve import Curve
from swreg._problem.rules.protocol import Rows
from swreg._problem.zoom import FAR, Mask
from swreg._support.types import Floats, Ints

_SAMPLE, _LONGEST = 500, 20
_MOST_SPENT = 3  # modes, on the far rows alone


def far_starts(
    rows: Rows, far: Mask, n_modes: int, curve: Curve, incumbent: IncumbentHandle, tries: int = 4
) -> Iterator[Floats]:
    """The near rows' own best model, and the ways in which it could take in the `far` ones."""

    def explore(chosen: Ints, count: int) -> Floats:
        sample = scattered(len(chosen), max(_SAMPLE, 25 * count * rows.X.shape[1]))
        if len(sample) < len(chosen):  # a sample would miss the few that a sparse column rests on
            longest = np.argpartition(-np.abs(rows.X[chosen]).max(axis=1), _LONGEST)[:_LONGEST]
            chosen = chosen[np.union1d(sample, longest)]
        X, y, weights = (part[chosen] for part in rows)
        search = Descent(X, y, weights, count, curve, incumbent)
        models = np.zeros((tries, count, rows.X.shape[1]))
        costs = [search.explore(model, seed, 3 * count) for seed, model in enumerate(models)]
        best: Floats = models[np.argmin(np.nan_to_num(costs, nan=np.inf))]
        return best

    inside, outside = np.flatnonzero(~far), np.flatnonzero(far)
    if len(inside) == 0:
        return
    model = explore(inside, n_modes)
    axes = np.flatnonzero(np.abs(rows.X[outside]).max(axis=0, initial=0) > FAR)
    if len(axes) > 1:
        flattest = model.copy()
        flattest[np.abs(model[:, axes]).argmin(axis=0), axes] = 0
        yield flattest
    yield model
    for j in np.argsort(np.abs(model[:, axes]).sum(axis=1)) if len(axes) else ():
        flat = model.copy()
        flat[j, axes] = 0
        yield flat
    for spent in range(1, min(n_modes - 1, len(outside), _MOST_SPENT) + 1):
        yield np.vstack([explore(inside, n_modes - spent), explore(outside, spent)])
