"""``switch_penalty="auto"``. docs/api.md describes the rule."""

import math
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from swreg._core.control.incumbent import IncumbentHandle
from swreg._inputs.arrays import Data
from swreg._pipeline.likelihood import log_normal, mix
from swreg._pipeline.options import Options
from swreg._pipeline.penalty_path import Candidate, Path
from swreg._problem.problem import Problem
from swreg._problem.rules.protocol import Rows
from swreg._support.types import Floats

_TIME_SHARE = 0.25  # of the time limit, at most
_TICK = 0.02  # seconds; on Windows, Ctrl-C does not end a wait
_TIED = 1.0  # scores this close tell no penalties apart
# The rows' order must save more than so many standard deviations of so many shuffles.
_SHUFFLES, _BEYOND_CHANCE = 16, 4.0
# Nearest-mode labels push overlapping modes apart, so these parts of the distance are tried.
_SHRINKAGE = (1.0, 0.85, 0.7, 0.5)
_EM_STEPS = 8


class Choice(NamedTuple):
    penalty: float
    # The best modes at that penalty, with the intercept first where there is one.
    modes: Floats | None = None
    stop: str | None = None  # "time_limit" or "interrupted", if the choice was cut short

    def model_in(self, problem: Problem) -> Floats:
        """The modes in the problem's coordinates; without any, its pooled fit."""
        frame = problem.frame
        if self.modes is None:
            return np.zeros((problem.n_modes, problem.d))
        shifts = self.modes[: problem.n_modes, frame.kept] - frame.origin
        return np.ascontiguousarray(np.linalg.solve(frame.basis, shifts.T).T, dtype=np.float64)


def choose_penalty(data: Data, options: Options, start: float) -> Choice:
    """A function of the data, the options and the seed, unless it is cut short."""
    handle, stop = IncumbentHandle(), None
    deadline = start + _TIME_SHARE * options.time_limit
    # In a thread, so that this one can answer Ctrl-C and the clock while a kernel runs.
    with ThreadPoolExecutor(1, "swreg-penalty") as pool:
        future = pool.submit(_choose, data, options, handle)
        try:
            while not wait([future], _TICK).done:
                if time.monotonic() >= deadline:
                    handle.stopped, stop = True, "time_limit"
        except KeyboardInterrupt:
            stop = "interrupted"
        finally:
            handle.stopped = True
        return future.result()._replace(stop=stop)


def _choose(data: Data, options: Options, handle: IncumbentHandle) -> Choice:
    n = options.n_modes
    if n == 1:
        return Choice(0.0)
    path = Path(data, options, handle)
    if path.is_trivial:
        return Choice(0.0)
    single = path.fit(0.0, np.zeros((1, path.problem.d)), starts=0)
    free = path.fit(0.0, single.model.repeat(n, axis=0))
    candidates = path.follow(single) if single.mean_loss > 0 else []
    best = _pick(path, candidates, free, single)
    modes = np.zeros((n, options.fit_intercept + data.X.shape[1]))
    modes[:, path.problem.frame.kept] = path.problem.frame.to_raw(best.model)
    return Choice(best.penalty * path.unit, modes)


def _pick(path: Path, candidates: list[Candidate], free: Candidate, single: Candidate) -> Candidate:
    least = min(candidate.score for candidate in [free, *candidates])
    tied = [candidate for candidate in candidates if candidate.score <= least + _TIED]
    if not tied:
        return free
    # Of penalties that give the same labels, the middle one is the safest for other rows.
    best, beats_one_mode = tied[len(tied) // 2], least < single.score - _TIED
    if not _modes_are_real(path, free, single):
        return best
    # A score also gains from smoothing modes that overlap, whether or not they last.
    if beats_one_mode:
        return best if any(_order_matters(path, fit) for fit in [best, *candidates]) else free
    lasting = [candidate for candidate in candidates if _order_matters(path, candidate)]
    return lasting[len(lasting) // 2] if lasting else free


def _order_matters(path: Path, fit: Candidate) -> bool:
    """Whether these modes fit the rows in their order clearly better than shuffled ones."""
    if path.handle.stopped:  # there is no time to doubt the score
        return True
    chain, loss, size = path.chain(fit.penalty), path.options.loss, len(path.rows.y)
    rng, costs = np.random.default_rng([path.options.seed, 2]), []
    for _ in range(_SHUFFLES):
        order = rng.permutation(size)
        rows = Rows(*(values[order] for values in path.rows))
        _, residuals, paid = chain.label(rows, loss, fit.model)
        costs.append(rows.weights @ loss(residuals) + paid)
    # The modes were fitted to the true order, which alone favours it by about BIC's term.
    head_start = fit.model.shape[1] * math.log(size) * fit.mean_loss
    return bool(np.mean(costs) - fit.cost > _BEYOND_CHANCE * np.std(costs) + head_start)


def _modes_are_real(path: Path, free: Candidate, single: Candidate) -> bool:
    """Whether the free fit does more than split the noise of one mode.

    Scores count the labels in full, which is too strict where modes overlap. The likelihood of a
    mixture does not.
    """
    if free.score < single.score:
        return True
    X, y, weights = path.rows
    errors, offsets = y - X @ single.model[0], X @ (free.model - single.model).T
    alone = _mixture_deviance(errors[:, None], weights)
    mixed = min(_mixture_deviance(errors[:, None] - k * offsets, weights) for k in _SHRINKAGE)
    n, d = free.model.shape
    return mixed + 2 * (n - 1) * (d + 1) < alone  # Akaike's term: the caller did ask for n modes


def _mixture_deviance(residuals: Floats, weights: Floats) -> float:
    """With normal noise of one scale, and a share for each column's mode."""
    total, squares = weights.sum(), residuals**2
    posterior = np.eye(squares.shape[1])[squares.argmin(axis=1)]
    for _ in range(_EM_STEPS):
        scale = max(math.sqrt(weights @ (posterior * squares).sum(axis=1) / total), 1e-150)
        with np.errstate(divide="ignore", over="ignore"):  # an empty mode, or a very far one
            joint = log_normal(residuals, scale) + np.log(weights @ posterior / total)
        density, posterior = mix(joint)
    return float(-2 * weights @ density)
