"""Proposition 2's classifications and Theorem 3's labelings, written out in full."""

from collections.abc import Iterator
from decimal import Decimal
from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swreg._core.control.incumbent import IncumbentHandle
from swreg._core.paper.enumeration import Tree
from swreg._core.paper.patterns import PatternSet
from swreg._geometry.arrangement import (
    add_products,
    by_point,
    classifications,
    count_labelings,
    count_patterns,
    project,
    subsets,
)
from swreg._geometry.exact import Exact, column_basis, is_zero, whole_rows
from swreg._support.types import Bits, Ints
from swreg.theory._inputs import check_count, exact_data, exact_matrix

MAX_BYTES = 1 << 30  # of a result, at one byte for each entry
_LOOSENESS = 100  # the bound for three or more modes is often this many times the count
_SLICE_SECONDS = 0.05  # Ctrl-C is seen between slices


def linear_classifications(points: ArrayLike) -> Ints:
    """Every way in which a hyperplane through the origin can classify the points (Proposition 2).

    Signs are exact, and the points need not be in general position.

    Parameters
    ----------
    points : array_like of shape (N, d) or (N,)

    Returns
    -------
    ndarray of int8, of shape (count, N)
        Each vector ``sign(points @ h)`` that has no zero, once, as a row of -1 and +1.
        There are none if one of the points is zero.

    Raises
    ------
    ValueError
        If the result could take more than 1 GiB.

    Examples
    --------
    >>> sorted(linear_classifications([1, 2, -3]).tolist())
    [[-1, -1, 1], [1, 1, -1]]
    """
    rows = whole_rows(exact_matrix("points", points))
    if is_zero(rows).any():
        return np.empty((0, len(rows)), dtype=np.int8)
    _check_size(2 * _most_patterns(rows), len(rows), "classifications")
    half = 1 - 2 * classifications(rows).bits().view(np.int8)
    return np.concatenate([half, -half])


def min_error_labelings(X: ArrayLike, y: ArrayLike, n_modes: int, ties: bool = False) -> Ints:
    """The labelings that giving each point to its nearest mode can produce (Theorem 3).

    A labeling is listed when, for each two modes, one of Proposition 3's product classifiers parts
    their points. For two modes that is exactly the set that models produce. For more it holds that
    set, and may hold others too: as in the paper's proof, each pair picks its own classifier.

    Parameters
    ----------
    X : array_like of shape (N, d) or (N,)
    y : array_like of shape (N,)
    n_modes : int
    ties : bool, default False
        Whether to add the models that leave points tied, with each choice for those points.
        Two modes that agree on every point are left out, since they would allow any labeling.
        A point with x = 0 is tied under every model, and takes each label either way.

    Returns
    -------
    ndarray of int8, of shape (count, N)
        Each labeling once up to renaming: modes are numbered from 0 in order of first use, and
        some may be unused. The rows are in lexicographic order.

    Raises
    ------
    ValueError
        If the result could take more than 1 GiB.

    Examples
    --------
    >>> min_error_labelings([1, 1, 1], [1, 2, 3], 2).tolist()
    [[0, 0, 0], [0, 0, 1], [0, 1, 1]]
    """
    Z = whole_rows(exact_data(X, y))
    n_modes = min(check_count("n_modes", n_modes), len(Z))
    if n_modes == 1:
        return np.zeros((1, len(Z)), dtype=np.int8)
    Z = Z[:, [*column_basis(Z[:, :-1]), -1]]
    products = _product_classifiers(Z, ties)
    if n_modes == 2:
        labelings = products.bits()
        rows = np.packbits(labelings, axis=1)
        return labelings[np.argsort(rows.view(f"V{rows.shape[1]}")[:, 0])].view(np.int8)
    distinct = len({tuple(row) for row in Z})
    most = count_labelings(distinct, n_modes, max(1, Z.shape[1] - 1))
    _check_size(most, len(Z), "labelings", slack=_LOOSENESS)
    tree = Tree(None, np.concatenate(list(by_point(products))), n_modes)
    collector, path, depth = _Collector(), np.zeros(len(Z), dtype=np.intc), 1
    while depth:
        depth = tree.run(path, depth, 0, collector, _SLICE_SECONDS)
        _check_size(len(collector.labels) // len(Z), len(Z), "labelings")
    return np.frombuffer(collector.labels, dtype=np.int8).reshape(-1, len(Z))


class _Collector(IncumbentHandle):
    def __init__(self) -> None:
        self.labels = bytearray()

    def settle(self, labels: Ints) -> None:
        self.labels += labels.astype(np.int8).tobytes()


def _check_size(count: int, n_points: int, what: str, slack: int = 1) -> None:
    if count * n_points > slack * MAX_BYTES:
        raise ValueError(
            f"{n_points} points can have {Decimal(count):.1e} {what} here, which would take over "
            f"{MAX_BYTES >> 30} GiB to list. Use fewer points or columns; to find the best model, "
            "swreg.fit needs no such list."
        )


def _most_patterns(rows: Exact) -> int:
    """A bound on the classifications of integer rows, opposites counted as one."""
    lines = {max(tuple(row), tuple(-row)) for row in rows}
    return count_patterns(len(lines), len(column_basis(rows)))


def _product_classifiers(Z: Exact, ties: bool) -> PatternSet:
    """The labelings with two modes, for integer rows (x, y) whose x has independent columns."""
    free = is_zero(Z[:, :-1])
    products = PatternSet(len(Z))
    products.add(_variants(np.zeros(len(Z), dtype=np.uint8), free))
    if free.all():
        return products
    points, d = Z[~free], Z.shape[1] - 1
    most = _most_patterns(points) * _most_patterns(points[:, :-1]) << int(free.sum())
    _check_size(min(most, 1 << len(Z) - 1), len(Z), "labelings")
    for rows in (points[:, :-1], points):
        factor, before, products = PatternSet(len(Z)), products, PatternSet(len(Z))
        for bits in _tied_patterns(rows, d) if ties else [classifications(rows).bits()]:
            wide = np.zeros((len(bits), len(Z)), dtype=np.uint8)
            wide[:, ~free] = bits
            factor.add(wide)
        for _ in add_products(products, factor, before):
            _check_size(len(products), len(Z), "labelings")
    return products


def _tied_patterns(rows: Exact, d: int) -> Iterator[Bits]:
    """The patterns of the points x, or (x, y), when those on the hyperplane may take either sign.

    A hyperplane can be turned until it holds as many independent points as it can, and no point
    changes side on the way. One that lies midway between two modes is not vertical, and can stay
    so: the x of its points are independent too.
    """
    size = rows.shape[1] - 1
    for subset in subsets(len(rows), size, 0, comb(len(rows), size)):
        line = project(rows, subset)
        if line is not None and len(column_basis(rows[subset, :d])) == size:
            yield _variants((line[:, 0] < 0).astype(np.uint8), is_zero(line))


def _variants(pattern: Bits, free: NDArray[np.bool_]) -> Bits:
    """The pattern with every choice for the free points."""
    count = int(free.sum())
    _check_size(1 << count, len(pattern), "labelings")
    variants = np.tile(pattern, (1 << count, 1))
    for place, point in enumerate(np.flatnonzero(free)):
        variants.reshape(-1, 2, 1 << place, len(pattern))[..., point] = [[0], [1]]
    return variants
