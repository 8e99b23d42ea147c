"""One call from checked data to a `Fit`: prepare, search, conclude."""

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swreg._core.vector.dispatch import instruction_set
from swreg._engine.incumbent import Incumbent
from swreg._engine.remote import Cluster, RemoteLane
from swreg._engine.runner import Lane, Runner
from swreg._inputs.arrays import Data
from swreg._pipeline.cause import Cause, advise
from swreg._pipeline.checkpoint import Checkpoint
from swreg._pipeline.conclude import Ending, conclude
from swreg._pipeline.options import Options, check_size
from swreg._pipeline.penalty import Choice, choose_penalty
from swreg._pipeline.progress import Progress, reporter
from swreg._problem.problem import Problem, prepare
from swreg._result.errors import Interrupted
from swreg._result.fit import Fit
from swreg._solvers.choice import check_method, make_plan
from swreg._solvers.free.noiseless import require_exact_fit
from swreg._solvers.heuristic import HeuristicSearch


class Solution(NamedTuple):
    fit: Fit
    cause: Cause
    advice: str  # what would help, if the fit is not proved


def solve(data: Data, options: Options, start: float, target: float | None = None) -> Solution:
    """The fit, and how its search ended. `start` is from `time.monotonic`.

    With a `target`, the search ends at the first model whose objective is no more than that, or
    else with a lower bound just above it.
    """
    check_size(data.X.shape, options)
    checkpoint = Checkpoint(options.checkpoint, data, options) if options.checkpoint else None
    choice = _settle_penalty(data, options, start, checkpoint)
    options = replace(options, switching=replace(options.switching, penalty=choice.penalty))
    frame = checkpoint.frame() if checkpoint else None
    rule = options.switching.rule(len(data.y))
    problem = prepare(data, options.n_modes, options.loss, options.fit_intercept, frame, rule)
    check_method(options.method, problem)
    unresolved = problem.unresolved_column() if problem.N else None
    if problem.N == 0:
        ending = Ending(np.zeros((1, 0)), options.method, complete=True)
    elif choice.stop == "interrupted":
        ending = Ending(choice.model_in(problem), "heuristic", stop=choice.stop)
    else:
        cost = -1.0 if target is None else max(0, target * problem.total_weight - problem.constant)
        incumbent = Incumbent(problem, options.tol, cost)
        if unresolved is not None:
            incumbent.concede(0.0)
        ending = _search(incumbent, options, start, checkpoint)
    ending.stats.update(threads=options.threads, simd=instruction_set())
    if options.switching.automatic:
        ending.stats.update(penalty_rule="auto, cut short" if choice.stop else "auto")
    result = conclude(data, problem, options, ending, start)
    if "interrupted" in (ending.stop, choice.stop):
        raise Interrupted(result)
    cause = _cause(ending, unresolved)
    return Solution(result, cause, advise(cause, options, unresolved))


def _settle_penalty(
    data: Data, options: Options, start: float, checkpoint: Checkpoint | None
) -> Choice:
    if not options.switching.automatic:
        return Choice(options.switching.penalty)
    if checkpoint and checkpoint.chosen_penalty is not None:
        return Choice(checkpoint.chosen_penalty)
    choice = choose_penalty(data, options, start)
    if checkpoint:
        checkpoint.chosen_penalty = choice.penalty
    return choice


def _search(
    incumbent: Incumbent, options: Options, start: float, checkpoint: Checkpoint | None
) -> Ending:
    problem = incumbent.problem
    plan = make_plan(problem, options.method, options.seed, options.time_limit * options.threads)
    runner = Runner(plan, incumbent)
    prepared = time.monotonic()
    incumbent.consider(incumbent.model)
    # Concluding prices a model twice more, once in twice the precision, which is slower.
    concluding = (prepared - start) / 4 + 4 * (time.monotonic() - prepared)
    deadline = start + options.time_limit - concluding
    if checkpoint:
        checkpoint.restore(runner)
        checkpoint.save(runner)  # so that a path that cannot be written fails now
    stop = None
    with reporter(options.progress, options.time_limit) as report:

        def on_tick() -> None:
            if checkpoint:
                checkpoint.save_if_due(runner)
            report(_progress(problem, runner, time.monotonic() - start))

        try:
            _run(runner, options, deadline, on_tick)
            if options.method == "noiseless" and not require_exact_fit(
                incumbent, deadline, on_tick
            ):
                stop = "time_limit"
            on_tick()
        except KeyboardInterrupt:
            stop = "interrupted"
    if checkpoint:
        checkpoint.save(runner)
    return _ending(runner, options.method, stop)


def _run(runner: Runner, options: Options, deadline: float, on_tick: Callable[[], None]) -> None:
    if options.executor is None:
        runner.run([Lane(runner.incumbent) for _ in range(options.threads)], deadline, on_tick)
        return
    with closing(Cluster(options.executor)) as cluster:
        lanes = [RemoteLane(runner.incumbent, cluster) for _ in range(options.threads)]
        runner.run(lanes, deadline, on_tick)
    runner.counts["failed_remote_tasks"] = len(cluster.failures)
    if cluster.failures:
        warnings.warn(
            f"the executor failed to run {len(cluster.failures)} tasks, which were run in this "
            f"process instead; the result is not affected. The first error: {cluster.failures[0]}",
            UserWarning,
            stacklevel=5,
        )


def _progress(problem: Problem, runner: Runner, seconds: float) -> Progress:
    incumbent = runner.incumbent
    bound = runner.leader()[1]  # first: the incumbent's floor must be no older than this
    objective = problem.mean(incumbent.cost)
    lower = min(objective, problem.mean(0.0 if incumbent.exact else incumbent.certify(bound)))
    gap = 0.0 if incumbent.exact or objective == 0 else 1 - lower / objective
    return Progress(seconds, objective, lower, gap)


def _ending(runner: Runner, method: str, stop: str | None) -> Ending:
    incumbent = runner.incumbent
    leader, bound = runner.leader()
    complete = bound >= incumbent.cutoff
    if runner.timed_out and not complete and not incumbent.exact:
        stop = stop or "time_limit"
    heuristic = runner.plan.searches.get("heuristic")
    if stop and isinstance(heuristic, HeuristicSearch):
        with runner.lock:
            model = heuristic.front_runner()
        if model is not None:
            incumbent.consider(model)
    exact = incumbent.exact  # before the model is read, which a late thread may yet replace
    if method == "auto":
        method = leader.name if bound > 0 else "heuristic"
    return Ending(
        incumbent.model,
        method,
        lower=0.0 if exact else incumbent.certify(bound),
        cost=incumbent.cost,
        slack=incumbent.slack,
        exact=exact,
        complete=complete,
        stop=stop,
        stats={"nodes": 0, "labelings": 0, **runner.counts},
    )


def _cause(ending: Ending, unresolved: int | None) -> Cause:
    if unresolved is not None:
        return Cause.UNRESOLVED
    if ending.complete:
        return Cause.COMPLETE
    return Cause.STOPPED if ending.stop else Cause.OUT_OF_REACH
