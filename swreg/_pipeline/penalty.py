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
_LOW = 6.0  # times the mean loss; above this, a penalty leaves brief modes only a few odd segments
# The rows' order must save more than so many standard deviations of so many shuffles.
_SHUFFLES, _BEYOND_CHANCE = 16, 4.0
_EM_STEPS, _EM_SETTLED = 40, 0.01  # at most so many steps, until one gains less than this
_OUTLIERS = 0.02  # a smaller share of the rows is not taken for other modes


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
    candidates = path.follow(single) if 0 < single.mean_loss < math.inf else []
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
    best = tied[len(tied) // 2]
    # A score also gains from smoothing modes that overlap, whether or not they last.
    good = [fit for fit in [best, *candidates] if fit.score < single.score - _TIED]
    if any(_order_matters(path, fit) for fit in good):
        return best
    low = [fit for fit in candidates if fit.penalty <= _LOW * fit.mean_loss]
    if not (free.score < single.score or _is_mixture(path, single, [free, *low[:2]])):
        return best
    # Modes that overlap too much for any labels to pay their way may yet last briefly.
    lasting = [] if good else [fit for fit in low if _order_matters(path, fit)]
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


def _is_mixture(path: Path, single: Candidate, starts: list[Candidate]) -> bool:
    """Whether a mixture of regressions explains the rows better than one mode does.

    Scores count the labels in full, which is too strict where modes overlap. The likelihood of a
    mixture does not.
    """
    n, d = starts[0].model.shape
    # Akaike's term is too mild for mixtures, and BIC's too strict for a caller who expects modes.
    price = (n - 1) * (d + 1) * (2 + math.log(len(path.rows.y))) / 2
    alone = _mixture_deviance(path, single.model)
    return any(_mixture_deviance(path, fit.model) + price < alone for fit in starts)


def _mixture_deviance(path: Path, model: Floats) -> float:
    """After EM from `model`, with normal noise of one scale. Infinite if it only sets a few
    outliers apart."""
    X, y, weights = path.rows
    squares = (y[:, None] - X @ model.T) ** 2
    posterior, deviance = np.eye(len(model))[squares.argmin(axis=1)], math.inf
    for _ in range(_EM_STEPS):
        masses = weights * posterior.T
        model = np.array(
            [np.linalg.lstsq(X.T * m @ X, X.T @ (m * y), rcond=None)[0] for m in masses]
        )
        residuals, shares = y[:, None] - X @ model.T, masses.sum(axis=1) / len(y)
        scale = max(math.sqrt((masses.T * residuals**2).sum() / len(y)), 1e-150)
        with np.errstate(divide="ignore", over="ignore"):  # an empty mode, or a very far one
            density, posterior = mix(log_normal(residuals, scale) + np.log(shares))
        previous, deviance = deviance, float(-2 * weights @ density)
        if previous - deviance < _EM_SETTLED or path.handle.stopped:
            break
    return math.inf if len(model) > 1 and shares.max() > 1 - _OUTLIERS else deviance
