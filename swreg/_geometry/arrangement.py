"""The linear classifications of a set of points, with exact signs (the paper's Proposition 2).

The normals that give one classification form an open cone. Where the points span D dimensions,
every such cone has a two-dimensional face, whose normals are orthogonal to D - 2 independent
points. So fix D - 2 points, the axis, and turn a hyperplane about them: each time it passes a
further point it is a hyperplane through D - 1 points, and one sign changes. A slight tilt then
gives the points on the axis any classification of their own. None of this needs general position.

A pattern has 1 for a negative sign. The long jobs are generators that yield every few
milliseconds, so that a search can stop between two steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from math import comb, factorial, log2
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._core.paper.combinations import combinations
from swreg._core.paper.patterns import PatternSet
from swreg._geometry.exact import Exact, column_basis, eliminate, is_zero, slope_ranks, whole_rows
from swreg._support.types import Bits, Ints

_STEP_WORDS = 1 << 16  # of patterns handled between two yields: a millisecond or two


class Pencil(NamedTuple):
    """The patterns met in half a turn about an axis. The other half gives their opposites."""

    start: Bits  # the pattern in the first sector, 0 on the axis
    order: Ints  # the points off the axis, in the order in which they are passed
    breaks: Ints  # order[breaks[t]:breaks[t + 1]] change sign on leaving sector t
    axis: Ints  # the points on the axis
    variants: Bits  # the patterns of those, opposites included, as rows


class Arrangement:
    """The pencils of a set of points, none of which is zero."""

    def __init__(self, points: Exact) -> None:
        if points.dtype == object or points.shape[1] > 2:
            points = whole_rows(points)
            points = points[:, column_basis(points)]
        if points.shape[1] == 1:
            points = np.column_stack([points, np.zeros_like(points)])
        self.points = points
        self.axis_rank = points.shape[1] - 2
        self.n_pencils = comb(len(points), self.axis_rank)

    def pencils(self, start: int, stop: int) -> Iterator[Pencil | None]:
        """The pencils in a range of numbers, with None where a number has no pencil of its own."""
        for subset in subsets(len(self.points), self.axis_rank, start, stop):
            plane = project(self.points, subset)
            yield None if plane is None else self._pencil(plane)

    def _pencil(self, plane: Exact) -> Pencil:
        # The normal (1, -t) gives (u, v) the sign of v until t passes u / v.
        on_axis = is_zero(plane)
        axis, turning = np.flatnonzero(on_axis), np.flatnonzero(~on_axis)
        ranks = slope_ranks(plane[turning])
        u, v = plane.T
        if len(axis) == self.axis_rank:
            variants = all_patterns(len(axis))
        else:
            half = classifications(self.points[axis]).bits()
            variants = np.concatenate([half, 1 - half])
        return Pencil(
            start=(np.where(v == 0, u, v) < 0).astype(np.uint8),
            order=turning[np.argsort(ranks)].astype(np.intc),
            breaks=np.concatenate([[0], np.bincount(ranks).cumsum()]).astype(np.intc),
            axis=axis.astype(np.intc),
            variants=variants,
        )


def subsets(n: int, k: int, start: int, stop: int) -> Iterator[Ints]:
    """The k-subsets of range(n) in a range of numbers."""
    block = 256
    for first in range(start, stop, block):
        yield from combinations(n, k, first, min(stop, first + block))


def project(points: Exact, subset: Ints) -> Exact | None:
    """Project the points along some of them; None unless those are their span's first basis.

    Each span of the points is thereby met once, however many points it holds.
    """
    divisor, spanned = 1, np.zeros(len(points), dtype=bool)
    for i in subset:
        if spanned[i]:
            return None
        points, divisor, _ = eliminate(points, points[i], divisor)
        before, spanned = spanned, is_zero(points)
        if (spanned[:i] != before[:i]).any():
            return None
    return points


@cache
def all_patterns(n_points: int) -> Bits:
    """Every pattern, as rows."""
    return np.asarray(np.arange(1 << n_points)[:, None] >> np.arange(n_points) & 1, dtype=np.uint8)


def count_patterns(n_points: int, dimension: int) -> int:
    """The most classifications that points can have, a pattern and its opposite counted as one."""
    total, term = 0, 1
    for k in range(min(dimension, n_points)):  # the sum of C(n_points - 1, k)
        total, term = total + term, term * (n_points - 1 - k) // (k + 1)
    return total


def count_products(n_points: int, d: int) -> int:
    """The same for products of a classification of (x, y) and one of x, with x of dimension d."""
    return min(count_patterns(n_points, d + 1) * count_patterns(n_points, d), 1 << n_points - 1)


def count_labelings(n_points: int, n_modes: int, d: int) -> int:
    """Roughly the most labelings that product classifiers allow, up to renaming."""
    if d == 1:  # modes are intervals of y / x
        return count_patterns(n_points, n_modes)
    bits = min(n_points * log2(n_modes), comb(n_modes, 2) * log2(2 * count_products(n_points, d)))
    return 1 + int(2 ** min(bits - log2(factorial(min(n_modes, n_points))), 1000))


def _is_full(patterns: PatternSet) -> bool:
    return len(patterns).bit_length() == patterns.n_points


def add_classifications(patterns: PatternSet, points: Exact) -> Iterator[None]:
    """Add the linear classifications of points, none of which is zero."""
    if points.shape[1] == 1:
        patterns.add(np.ascontiguousarray(points.T < 0, dtype=np.uint8))
        return
    arrangement = Arrangement(points)
    for pencil in arrangement.pencils(0, arrangement.n_pencils):
        if pencil is not None:
            patterns.add_pencil(pencil)
        if _is_full(patterns):
            return
        yield


def classifications(points: Exact) -> PatternSet:
    """The linear classifications of points, none of which is zero."""
    patterns = PatternSet(len(points))
    for _ in add_classifications(patterns, points):
        pass
    return patterns


def add_products(patterns: PatternSet, left: PatternSet, right: PatternSet) -> Iterator[None]:
    """Add every product of a pattern on the left and one on the right (Proposition 3)."""
    step = max(1, _STEP_WORDS // right.words.size)
    for first in range(0, len(left), step):
        patterns.add_products(left.words[first : first + step], right.words)
        if _is_full(patterns):
            return
        yield


def by_point(patterns: PatternSet) -> Iterator[NDArray[np.uint64]]:
    """Transpose a set, in pieces: each row holds 64 patterns, with one word for each point."""
    step = 64 * max(1, _STEP_WORDS // (8 * patterns.n_points))
    for first in range(0, len(patterns), step):
        bits = patterns.bits(first, first + step)
        bits = np.pad(bits, [(0, -len(bits) % 64), (0, 0)], mode="edge")
        octets = np.ascontiguousarray(np.packbits(bits.T, axis=1))
        yield np.ascontiguousarray(octets.view(np.uint64).T)
