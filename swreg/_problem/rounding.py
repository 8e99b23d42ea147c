"""What floating point does to a fit: the allowance for it, and refits that get past it."""

from math import sqrt

import numpy as np

from swreg._core.labels.descent import nearest
from swreg._core.linalg.accurate import residuals
from swreg._problem.problem import EPS, Problem
from swreg._support.types import Floats, Ints
from swreg.losses import Loss

_BLOCK = 1 << 20  # numbers at a time, so that memory does not grow with rows times modes
_FEW = 8  # modes or columns, up to which screening the modes saves nothing


def allowance(loss: Loss, weights: Floats, errors: Floats, jitter: float) -> float:
    """How far off a computed cost can be, if each of the residuals `errors` is off by `jitter`."""
    sizes = np.abs(errors)
    cost = float((weights * loss(sizes)).sum())
    # A far larger step, scaled back, keeps the difference clear of the loss's own round-off.
    step = max(jitter, 1e-6 * float(sizes.mean()))
    raised = float((weights * loss(sizes + step)).sum())
    moved = max(raised - cost, 0.0) * (jitter / step if step else 0.0)
    return moved + (64 + 4 * sqrt(len(sizes))) * EPS * cost


def jitter(problem: Problem, model: Floats, spread: float) -> float:
    """The round-off in a residual of `model` on targets of size `spread`, with room to spare."""
    largest = float(np.sqrt(np.square(model).sum(axis=-1).max()))
    return 8 * problem.precision * (spread + sqrt(problem.d) * largest)


def members(labels: Ints, n_modes: int) -> list[Ints]:
    return [np.flatnonzero(labels == j).astype(np.intc) for j in range(n_modes)]


def nearest_precisely(X: Floats, y: Floats, coef: Floats, intercept: Floats) -> tuple[Ints, Floats]:
    """Each row's nearest mode, and its residual there to the last digit."""
    labels, least = np.empty(len(y), dtype=np.intp), np.empty(len(y))
    step = 1 + _BLOCK // (coef.shape[1] + len(coef))
    price = _residuals_of_contenders if min(coef.shape) > _FEW else residuals
    for first in range(0, len(y), step):
        rows = slice(first, first + step)
        errors = price(X[rows], y[rows], coef, intercept)
        labels[rows] = np.fmin(np.abs(errors), np.inf).argmin(axis=1)  # NaN, from overflow, loses
        least[rows] = errors[np.arange(len(errors)), labels[rows]]
    return labels, least


def _residuals_of_contenders(X: Floats, y: Floats, coef: Floats, intercept: Floats) -> Floats:
    """`residuals`, but infinite where plain arithmetic shows that another mode is nearer, and for
    a copy of an earlier mode."""
    with np.errstate(all="ignore"):
        rough = np.abs(y[:, None] - X @ coef.T - intercept)
        terms = np.abs(y)[:, None] + np.abs(X) @ np.abs(coef.T) + np.abs(intercept)
        error = (X.shape[1] + 4) * EPS * terms
        beaten = rough - error > (rough + error).min(axis=1, keepdims=True)
    errors = np.full(rough.shape, np.inf)
    for j in np.unique(np.column_stack([coef, intercept]), axis=0, return_index=True)[1]:
        rows, mode = np.flatnonzero(~beaten[:, j]), slice(j, j + 1)
        errors[rows, mode] = residuals(X[rows], y[rows], coef[mode], intercept[mode])
    return errors


def refine(problem: Problem, rows: Ints, mode: Floats) -> tuple[Floats, float, float]:
    """Refit one mode on its exact residuals in the caller's numbers, so that no digit of them is
    lost to the size of the signal. Returns raw coefficients, the least cost, and a bound on it."""
    coef = problem.frame.to_raw(mode)
    if len(rows) == 0:
        return coef, 0.0, 0.0
    raw, X, weights = problem.raw[rows], problem.X[rows], problem.weights[rows]
    target = residuals(raw[:, :-1], raw[:, -1], coef[None], np.zeros(1))[:, 0]
    step, lower = problem.loss._subproblem(X, target, weights).fit(np.arange(len(rows)))
    errors = nearest(X, target, step[None])[1]
    spread = float(np.sqrt(np.average(np.square(target), weights=weights)))
    lower -= allowance(problem.loss, weights, errors, jitter(problem, step, spread))
    cost = float((weights * problem.loss(errors)).sum())
    return problem.frame.shift(coef, step), cost, max(lower, 0.0)


def fits_exactly(problem: Problem, coef: Floats) -> bool:
    """Whether every residual of the raw model `coef` is round-off in the terms that it is made of.

    It is judged point by point, so that one huge value cannot excuse the others.
    """
    columns, y = problem.raw[:, :-1], np.abs(problem.raw[:, -1])
    labels, errors = nearest_precisely(columns, problem.raw[:, -1], coef, np.zeros(len(coef)))
    terms = y + np.einsum("ik,ik->i", np.abs(columns), np.abs(coef)[labels])
    for rows in members(labels, len(coef)):
        if len(rows):
            terms[rows] += np.median(terms[rows])  # a fit spreads round-off over its points
    typical = float(np.median(y[y > 0])) if y.any() else 0.0
    unit = (2 + problem.d / 2) * EPS
    # Absurd coefficients have absurd round-off, which is no excuse either.
    limit = np.minimum(unit * (terms + typical), 1e-5 * typical + 4 * unit * y)
    return bool((np.abs(errors) <= limit).all())
