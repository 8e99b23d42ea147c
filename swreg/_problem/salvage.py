"""Local search in the caller's own numbers, for a problem with far rows.

A far row may need terms to cancel to more places than floats have, so the model that is best in the
frame can be useless once its coefficients are rounded. Nothing here feeds a bound.
"""

from collections.abc import Callable

import numpy as np

from swreg._core.linalg.accurate import residuals
from swreg._problem.frame import Frame, find_frame
from swreg._problem.problem import Problem
from swreg._problem.rounding import members
from swreg._problem.rules.protocol import Rows
from swreg._problem.zoom import FAR, WILDEST
from swreg._support.types import Floats, Ints

_MOST_SINGLES = 4  # far columns, up to which each is also tried on its own
_MOST_ROUNDS = 12
_MOST_REFINEMENTS = 8  # each mends up to 16 digits


def polish(problem: Problem, coef: Floats, is_late: Callable[[], bool]) -> tuple[float, Floats]:
    """Descend from a raw model in the caller's own numbers, where no frame's round-off is in the
    way. Returns its cost and the model, which is no worse than `coef`."""
    cost, labels = _price(problem, coef)
    for _ in range(_MOST_ROUNDS):
        trial = coef.copy()
        for j, rows in enumerate(members(labels, len(coef))):
            if len(rows) and not is_late():
                trial[j] = _refit(problem, rows, coef[j], is_late)
        if (trial == coef).all():
            break
        before, (after, moved) = cost, _price(problem, trial)
        if after < cost:
            cost, labels, coef = after, moved, trial
        if not after < before * (1 - 1e-10):
            break
    return cost, coef


def _price(problem: Problem, coef: Floats) -> tuple[float, Ints]:
    rows = Rows(problem.raw[:, :-1], problem.raw[:, -1], problem.weights)
    labeling = problem.rule.label_precisely(rows, problem.loss, coef, np.zeros(len(coef)))
    return problem.cost(labeling) if _is_tame(labeling.residuals) else np.inf, labeling.labels


def _is_tame(values: Floats) -> bool:
    return bool(np.abs(values).max() < WILDEST)


def _refit(problem: Problem, rows: Ints, mode: Floats, is_late: Callable[[], bool]) -> Floats:
    """Where large terms would have to cancel, floats may do better with some of them at zero."""
    raw, weights = problem.raw[rows], problem.weights[rows]
    best = _refine(problem, raw, weights, problem.frame, problem.X[rows], mode)
    for free in _subsets(problem, rows):
        if is_late():
            break
        frame = find_frame(raw[:, [*free, -1]], weights)
        free = free[frame.kept]
        part, coef = raw[:, [*free, -1]], np.zeros(len(mode))
        start = mode[free] if len(free) > 1 else frame.origin
        cost, coef[free] = _refine(problem, part, weights, frame, frame.apply(part)[0], start)
        if cost < best[0]:
            best = cost, coef
    return best[1]


def _subsets(problem: Problem, rows: Ints) -> list[Ints]:
    """The sets of columns to try alone, for a mode of these rows."""
    far, every = rows[problem.far_rows[rows]], np.arange(problem.d)
    if len(far) == 0:
        return []
    usual = np.abs(problem.raw[~problem.far_rows, :-1]).max(axis=0, initial=0)
    strays = np.flatnonzero(np.abs(problem.raw[far, :-1]).max(axis=0) > 10 * usual)
    subsets = [every]
    if len(strays):
        subsets.append(np.setdiff1d(every, strays))
    if 1 < len(strays) <= _MOST_SINGLES:
        subsets += [np.union1d(subsets[1], [k]) for k in strays]
    if np.abs(problem.y[far]).max() > FAR * problem.spread:
        subsets.append(every[:1])  # the intercept, if there is one
    return subsets


def _refine(
    problem: Problem, raw: Floats, weights: Floats, frame: Frame, X: Floats, coef: Floats
) -> tuple[float, Floats]:
    """Fit the exact residuals again and again, for as long as that helps."""
    best, rows = (np.inf, coef), np.arange(len(raw))
    for _ in range(_MOST_REFINEMENTS):
        errors = residuals(raw[:, :-1], raw[:, -1], coef[None], np.zeros(1))[:, 0]
        if not _is_tame(errors):
            break
        before, cost = best[0], float(weights @ problem.loss(errors))
        if cost < before:
            best = cost, coef
        if not 0 < cost < before * (1 - 1e-6) or len(coef) == 0:
            break
        coef = frame.shift(coef, problem.loss._subproblem(X, errors, weights).fit(rows)[0])
    return best
