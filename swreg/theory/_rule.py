"""What one model makes of the data: Proposition 3's vote, and Lemma 1's ties. Also Assumption 1."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from swreg._geometry.exact import Exact, eliminate, is_zero, slope_keys, whole_rows
from swreg._support.types import Ints
from swreg.theory._inputs import exact_data, exact_matrix


def pairwise_classifiers(X: ArrayLike, y: ArrayLike, coef: ArrayLike) -> Ints:
    """Proposition 3's product classifiers on the data, with exact signs.

    Parameters
    ----------
    X : array_like of shape (N, d) or (N,)
    y : array_like of shape (N,)
    coef : array_like of shape (n_modes, d)

    Returns
    -------
    ndarray of shape (N, n_modes, n_modes)
        Entry ``[i, j, k]`` is ``sign(y[i] - (w_j + w_k) @ X[i] / 2) * sign((w_j - w_k) @ X[i])``:
        +1 where mode j is nearer to point i than mode k, -1 where it is farther, and 0 for a tie.
    """
    Z, modes = whole_rows(exact_data(X, y)), exact_matrix("coef", coef)
    if modes.shape[1] != Z.shape[1] - 1:
        raise ValueError(
            f"coef must have a row per mode and, like X, {Z.shape[1] - 1} columns, "
            f"but has shape {np.shape(coef)}"
        )
    scaled = whole_rows(np.array([[*modes.flat, 1]], dtype=object))[0]
    predicted, measured = Z[:, :-1] @ scaled[:-1].reshape(modes.shape).T, Z[:, -1] * scaled[-1]
    signs = np.zeros((len(Z), len(modes), len(modes)), dtype=np.int8)
    for j, k in combinations(range(len(modes)), 2):
        height = np.sign(2 * measured - predicted[:, j] - predicted[:, k])
        side = np.sign(predicted[:, j] - predicted[:, k])
        signs[:, j, k] = height * side
        signs[:, k, j] = -signs[:, j, k]
    return signs


def majority_vote(X: ArrayLike, y: ArrayLike, coef: ArrayLike) -> Ints:
    """Proposition 3's rule: each point goes to the mode that wins the most pairwise votes.

    Parameters
    ----------
    X : array_like of shape (N, d) or (N,)
    y : array_like of shape (N,)
    coef : array_like of shape (n_modes, d)

    Returns
    -------
    ndarray of shape (N,)
        Modes, counted from 0. This is the nearest mode, or the first of the nearest at a tie.

    Examples
    --------
    >>> majority_vote([1, 2, 3], [1, -2, 0], [[1], [-1]]).tolist()
    [0, 1, 0]
    """
    return np.asarray((pairwise_classifiers(X, y, coef) > 0).sum(axis=2).argmax(axis=1))


def tie_set(X: ArrayLike, y: ArrayLike, coef: ArrayLike) -> Ints:
    """The set E of Lemma 1: the points that are exactly as far from one mode as from another.

    Parameters
    ----------
    X : array_like of shape (N, d) or (N,)
    y : array_like of shape (N,)
    coef : array_like of shape (n_modes, d)

    Returns
    -------
    ndarray
        Their indices, in increasing order. The two modes need not be the nearest.

    Examples
    --------
    >>> tie_set([1, 2, 3], [1, -2, 0], [[1], [-1]]).tolist()
    [2]
    """
    signs = pairwise_classifiers(X, y, coef)
    return np.flatnonzero((signs == 0).sum(axis=(1, 2)) > signs.shape[1])


def in_general_position(X: ArrayLike, y: ArrayLike) -> bool:
    """Decide Assumption 1 exactly, in time of the order of N**(d + 1).

    Parameters
    ----------
    X : array_like of shape (N, d) or (N,)
    y : array_like of shape (N,)

    Returns
    -------
    bool
        Whether no hyperplane, through the origin or not, holds more than d of the points x, and
        none holds more than d + 1 of the points (x, y). A repeated point counts each time.

    Examples
    --------
    >>> in_general_position([1, 2, 3], [1, 4, 9]), in_general_position([1, 2, 3], [3, 5, 7])
    (True, False)
    """
    Z = exact_data(X, y)
    ones = np.ones(len(Z), dtype=object)
    sets = (whole_rows(np.column_stack([ones, points])) for points in (Z[:, :-1], Z))
    return all(len(rows) < rows.shape[1] or _all_independent(rows, 1) for rows in sets)


def _all_independent(rows: Exact, divisor: int) -> bool:
    """Whether every square matrix of these rows is regular."""
    if is_zero(rows).any():
        return False
    if rows.shape[1] == 2:
        return len(set(slope_keys(rows))) == len(rows)
    return all(
        _all_independent(*eliminate(rows[first + 1 :], rows[first], divisor)[:2])
        for first in range(len(rows) - rows.shape[1] + 1)
    )
