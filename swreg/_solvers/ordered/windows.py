"""The binary tree of windows that bounds wide cells; see `swreg_windows` in chain_loops.h."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swreg._core.ordered.factors import factorise_stretches
from swreg._core.regression.subproblem import Kind
from swreg._problem.problem import Problem
from swreg._problem.rules.protocol import Rows
from swreg._solvers.ordered.timeline import Timeline
from swreg._support.types import Floats, Ints

_BATCH = 8
# A leaf has up to this many places. A switch in a leaf forfeits its floor; each leaf takes time.
_LEAF = 8
# A floor under a robust loss is a fit. With more leaves than this, or a plug-in's, they would take
# seconds; and a longer window is so seldom in one mode that its halves' floors will do.
_MOST_LEAVES, _MOST_FOREIGN_LEAVES, _LONGEST_FIT = 4096, 256, 1024


class Windows(NamedTuple):
    table: Floats  # rows: the floors, the prices, and for the squared loss the moments
    edges: Ints  # of the leaves, in time order
    positions: Ints  # of the leaves, in the table
    single_levels: int


def make_windows(problem: Problem, timeline: Timeline) -> Windows:
    rows, chain, edges = timeline.rows, timeline.chain, _leaf_edges(timeline)
    leaves = len(edges) - 1
    levels = [edges[:: 1 << k] for k in range(leaves.bit_length())]
    squared = problem.curve.kind == Kind.SQUARED
    costs = _quadratics(rows, edges) if squared else _floors(problem, rows, levels)
    parts = []
    for (floors, *moments), prices in zip(costs, _prices(chain.prices, levels), strict=True):
        part = np.zeros((2 + len(moments), -(-len(floors) // _BATCH) * _BATCH))
        part[:, _bit_reversed(len(floors))] = floors, prices, *moments
        parts.append(part)
    # Two switches inside a window are at most its length less 2 apart. The blanks at the end of
    # the chain allow none, and are nearly as long as the dwell time, so they must not count.
    end = timeline.starts[-1] + 1
    single = sum(np.diff(level.clip(max=end)).max() - 2 < chain.dwell for level in levels)
    return Windows(np.hstack(parts), edges, _bit_reversed(leaves), int(single))


def _leaf_edges(timeline: Timeline) -> Ints:
    """A power of two of leaves, some perhaps empty. None parts places that must share a mode."""
    starts = timeline.starts
    # A leaf with a free switch inside has no floor, so each group gets a leaf of its own.
    leaves = 1 << (-(-len(starts) // (1 if timeline.is_grouped else _LEAF)) - 1).bit_length()
    return np.append(starts, len(timeline))[np.arange(leaves + 1) * len(starts) // leaves]


@cache
def _bit_reversed(count: int) -> Ints:
    order = np.zeros(1, dtype=np.intp)
    while len(order) < count:
        order = np.append(2 * order, 2 * order + 1)
    return order


def _prices(prices: Floats, levels: list[Ints]) -> Iterator[Floats]:
    inside = np.append(prices, np.inf)
    borders = inside.copy()
    inside[levels[0]] = np.inf
    yield np.minimum.reduceat(inside, levels[0][:-1])
    for halves in levels[:-1]:
        yield borders[halves[1::2]]


def _quadratics(rows: Rows, edges: Ints) -> Iterator[Floats]:
    """Level by level, the floors and then the moments. Each level is fitted to the one below."""
    d = rows.X.shape[1]
    lower = np.tril_indices(d + 1)
    floors, factors = factorise_stretches(*rows, edges)
    while True:
        yield np.vstack(
            [floors, np.einsum("wrk,wrk->kw", factors[:, :, lower[0]], factors[:, :, lower[1]])]
        )
        if len(floors) == 1:
            return
        table = factors.reshape(-1, d + 1)
        pairs = np.arange(0, len(table) + 1, 2 * d)
        rise, factors = factorise_stretches(
            table[:, :-1].copy(), table[:, -1].copy(), np.ones(len(table)), pairs
        )
        floors = floors[::2] + floors[1::2] + rise


def _floors(problem: Problem, rows: Rows, levels: list[Ints]) -> Iterator[Floats]:
    most = _MOST_FOREIGN_LEAVES if problem.curve.kind == Kind.FOREIGN else _MOST_LEAVES
    wanted = problem.loss.exact_fit and len(levels[0]) - 1 <= most
    subproblem = problem.loss._subproblem(*rows)
    for edges in levels:
        floors = np.zeros((1, len(edges) - 1))
        for k, (first, end) in enumerate(pairwise(edges.tolist()) if wanted else ()):
            if 1 < end - first <= _LONGEST_FIT:
                floors[0, k] = subproblem.fit(first + np.flatnonzero(rows.weights[first:end]))[1]
        yield floors
