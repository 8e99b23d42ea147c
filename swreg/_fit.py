"""`swreg.fit`: check, prepare, search, conclude."""

import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from swreg._conclude import Ending, conclude
from swreg._core.dispatch import instruction_set
from swreg._errors import Interrupted, NotProvedWarning
from swreg._options import MOST_COLUMNS, Options, check_options
from swreg._problem import Problem, prepare
from swreg._progress import Progress, reporter
from swreg._result import Fit
from swreg._solvers.choice import check_method, make_plan
from swreg._solvers.heuristic import HeuristicSearch
from swreg._solvers.noiseless import require_exact_fit
from swreg._solvers.referee import Referee
from swreg._solvers.runner import Lane, Runner
from swreg._validate import Data, check_data
from swreg.losses import Loss


def fit(
    X: ArrayLike,
    y: ArrayLike,
    n_modes: int = 2,
    *,
    loss: str | Loss = "squared",
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    method: str = "auto",
    tol: float = 1e-9,
    time_limit: float | None = 60.0,
    n_jobs: int | None = -1,
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    progress: bool | Callable[[Progress], object] | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Find the linear modes that fit the data best, with a proof where one is within reach.

    Minimises the weighted mean of ``min_j loss(y_i - coef[j] @ x_i - intercept[j])``.

    Parameters
    ----------
    X : array_like of shape (N, p) or (N,)
    y : array_like of shape (N,)
    n_modes : int
        1 is a plain regression.
    loss : str or Loss
        A name from `swreg.losses.available`, or an instance.
    fit_intercept : bool
    sample_weight : array_like of shape (N,), optional
        Not negative. A whole number is the same as repeating the row.
    method : {"auto", "spatial", "assignment", "enumerate", "noiseless", "brute", "heuristic"}
        "auto" suits almost every use.
    tol : float
        The relative gap at which a fit counts as proved. Values under 1e-12 count as 1e-12.
    time_limit : float or None
        Seconds for the whole call.
    n_jobs : int
        Threads, or tasks in flight on `executor`. -1 is every core, or every worker.
    random_state : int, Generator or None
        Seeds the heuristic. A proved optimum does not depend on it.
    progress : bool or callable, optional
        By default a bar appears after a second, on a terminal or in a notebook. A function is
        called about every 50 ms with a named tuple (seconds, objective, lower_bound, gap).
    executor : concurrent.futures.Executor, optional
        Runs the tasks, for instance on a Dask cluster.
    checkpoint : path, optional
        The search is saved there every few seconds, and the same call resumes from it.

    Returns
    -------
    Fit

    Raises
    ------
    Interrupted
        On Ctrl-C. Its `fit` is the best so far.

    Warns
    -----
    NotProvedWarning
        If an exact method ends without a proof.

    Examples
    --------
    >>> import swreg
    >>> result = swreg.fit([0, 1, 2, 3, 4, 5], [1, 9, 5, 7, 9, 5])
    >>> result.status, result.coef.round(9).ravel().tolist()
    ('optimal', [-1.0, 2.0])
    """
    start = time.monotonic()
    options = check_options(
        n_modes,
        loss=loss,
        fit_intercept=fit_intercept,
        method=method,
        tol=tol,
        time_limit=time_limit,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
        executor=executor,
        checkpoint=checkpoint,
    )
    result, advice = solve(check_data(X, y, sample_weight), options, start)
    if result.status != "optimal" and method != "heuristic":
        warnings.warn(
            f"the fit is not proved optimal: its objective is {result.objective:.6g}, and no model "
            f"is below {result.lower_bound:.6g}, a gap of {100 * result.gap:.3g}%. {advice}",
            NotProvedWarning,
            stacklevel=2,
        )
    return result


def solve(
    data: Data, options: Options, start: float, target: float | None = None
) -> tuple[Fit, str]:
    """The fit, and what would help if it is not proved. `start` is from `time.monotonic`.

    With a `target`, the search ends at the first model whose objective is no more than that, or
    else with a lower bound just above it.
    """
    if data.X.shape[1] > MOST_COLUMNS:
        raise ValueError(f"X has {data.X.shape[1]} columns; the limit is {MOST_COLUMNS}")
    problem = prepare(data, options.n_modes, options.loss, options.fit_intercept)
    check_method(options.method, problem)
    unresolved = problem.unresolved_column() if problem.N else None
    if problem.N == 0:
        ending = Ending(np.zeros((1, 0)), options.method, complete=True)
    else:
        ending = _search(problem, options, start, target)
    if unresolved is not None:
        ending.lower, ending.complete = 0.0, False
    ending.stats.update(
        threads=options.threads, simd=instruction_set(), seconds=time.monotonic() - start
    )
    result = conclude(data, problem, options, ending)
    if ending.stop == "interrupted":
        raise Interrupted(result)
    if unresolved is not None:
        return result, (
            f"A few values in column {unresolved - options.fit_intercept} of X are so far from the "
            "rest that no bound can be trusted; if they mark missing data, drop those rows."
        )
    return result, _advice(ending, options)


def _search(problem: Problem, options: Options, start: float, target: float | None) -> Ending:
    # Concluding takes about as long as preparing did.
    deadline = start + options.time_limit - (time.monotonic() - start) / 2
    cost = -1.0 if target is None else max(0.0, target * problem.total_weight - problem.constant)
    referee = Referee(problem, options.tol, cost)
    referee.consider(referee.best)
    plan = make_plan(problem, options.method, options.seed, options.time_limit * options.threads)
    runner = Runner(plan, referee)
    stop = None
    with reporter(options.progress, options.time_limit) as report:

        def on_tick() -> None:
            objective = problem.mean(referee.best_cost)
            lower = min(objective, problem.mean(referee.certify(runner.leader()[1])))
            gap = 0.0 if referee.exact or objective == 0 else 1 - lower / objective
            report(Progress(time.monotonic() - start, objective, lower, gap))

        try:
            runner.run([Lane(referee) for _ in range(options.threads)], deadline, on_tick)
            if options.method == "noiseless" and not require_exact_fit(referee, deadline, on_tick):
                stop = "time_limit"
            on_tick()
        except KeyboardInterrupt:
            stop = "interrupted"
    leader, bound = runner.leader()
    complete = bound >= referee.cutoff
    if runner.timed_out and not complete and not referee.exact:
        stop = stop or "time_limit"
    heuristic = plan.searches["heuristic"]
    model = heuristic.front_runner() if stop and isinstance(heuristic, HeuristicSearch) else None
    if model is not None:
        referee.consider(model)
    method = options.method
    if method == "auto":
        method = leader.name if bound > 0 else "heuristic"
    return Ending(
        referee.best,
        method,
        lower=0.0 if referee.exact else referee.certify(bound),
        slack=referee.slack,
        exact=referee.exact,
        complete=complete,
        stop=stop,
        stats={"nodes": 0, "labelings": 0, **runner.counts},
    )


def _advice(ending: Ending, options: Options) -> str:
    if ending.complete:
        return (
            "The search is complete, but round-off hides the rest of the gap; a larger tol, or "
            "centring and rescaling the columns, would help."
        )
    if ending.stop:
        other = "" if options.method == "auto" else ", method='auto'"
        return f"A larger time_limit or tol{other}, more cores, or fewer modes or columns may help."
    return (
        "A proof is far out of reach at this size, so the search ended early; fewer modes or "
        "columns would help, and time_limit=None goes on raising the bound."
    )
