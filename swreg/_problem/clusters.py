"""Values of one column that lie close together, compared with the furthest from them.

Such a cluster may be the real data beside an instrument's overload code. It may as well be a
closed valve, the tail of a decay, or the round-off in a sine's zeros.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._support.types import Floats, Ints

_SAMPLE = 512
_SHARE = 16  # a cluster holds at least one row in this many
_TIGHT = 0.1  # of the widest cluster's radius, for that many of its rows
_ONE_SCALE = 1e-3  # of a cluster's radius, for its median distance from the centre
_GAP = 30  # how much further the next value must be, for a cluster to stand apart
_LAST_DIGITS = 1e-12  # of a value; no model in floats can make use of smaller differences
# A cluster that is this much narrower than its column starts to lose digits that a proof needs.
DEEP = 1e8


class Cluster(NamedTuple):
    column: int
    centre: float
    radius: float
    depth: float  # the column's range over the radius
    outside: float  # the share of the rows
    apart: bool  # a gap surrounds it, and its values are of one scale
    evident: bool  # it is plainly the data, and the values outside it are strays

    def holds(self, table: Floats) -> NDArray[np.bool_]:
        return np.abs(table[:, self.column] - self.centre) <= self.radius


def scattered(length: int, size: int) -> Ints:
    """About `size` of the numbers below `length`, in step with no period of the data."""
    if length <= size:
        return np.arange(length)
    return np.unique((np.arange(size) * 0.6180339887498949 % 1 * length).astype(np.intp))


def find_clusters(table: Floats, ranges: Floats, depths: Floats) -> list[Cluster]:
    """Those of each column that have at least its depth, the narrowest first. An ordinary column
    costs a look at a sample."""
    widest = ranges / depths
    sample = np.sort(table[scattered(len(table), _SAMPLE)], axis=0)
    least = max(len(sample) // _SHARE, min(4, len(sample) - 1), 2)
    widths = sample[least - 1 :] - sample[: len(sample) - least + 1]
    tight = widths < _TIGHT * widest
    clusters = []
    for k in np.flatnonzero(tight.any(axis=0)):
        values, firsts = np.ascontiguousarray(table[:, k]), np.flatnonzero(tight[:, k])
        breaks = np.flatnonzero(np.diff(sample[firsts, k]) > widest[k]) + 1
        for run in np.split(firsts, breaks):
            centre = sample[run[widths[run, k].argmin()] + least // 2, k]
            clusters += _around(values, int(k), float(centre), ranges[k], widest[k])
    return clusters


def _around(
    values: Floats, column: int, centre: float, width: float, widest: float
) -> list[Cluster]:
    """A cluster ends at each gap. Where values grow without one, as in a decay, one ends each time
    that they have grown `DEEP` times."""
    distances = np.abs(values - centre)
    if not ((distances > _LAST_DIGITS * abs(centre)) & (distances <= widest)).any():
        return []
    radii, counts = np.unique(distances, return_counts=True)
    inside = np.cumsum(counts)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        depths = width / radii
        gaps = radii[1:] / _GAP >= radii[:-1]
        rungs = np.diff(np.floor(np.log(depths) / np.log(DEEP))) < 0
    usable = (depths < 1e100) & (radii <= widest) & (radii > _LAST_DIGITS * abs(centre))
    usable &= inside >= max(2, len(values) // _SHARE)
    clusters = []
    for end in np.flatnonzero((gaps | rungs) & usable[:-1]):
        radius, depth = float(radii[end]), float(depths[end])
        middle = np.searchsorted(inside, (inside[0] + inside[end] + 1) // 2)
        apart = bool(gaps[end] and radii[middle] >= _ONE_SCALE * radius > 1e-12 * abs(centre))
        outside = len(values) - int(inside[end])
        few = outside <= max(len(values) // 8, min(2, len(values) // 3))
        # Round-off leaves clusters too, beside any number of rows, but none that are this deep.
        strays = depth > 1e18 and (2 * outside <= len(values) or 2 * (end + 1) >= len(radii))
        evident = apart and (few or strays)
        clusters.append(
            Cluster(column, centre, radius, depth, outside / len(values), apart, evident)
        )
    return clusters
