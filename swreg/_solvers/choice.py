"""Which searches a method runs, and which problems it refuses."""

from collections.abc import Callable, Mapping

import numpy as np

from swreg._core.regression.subproblem import Kind
from swreg._core.spatial.spatial_tree import MOST_REGRESSORS
from swreg._engine.incumbent import Incumbent
from swreg._engine.runner import Plan
from swreg._engine.search import Outcome, Search, Task
from swreg._problem.problem import Problem
from swreg._problem.rules.chain import Chain
from swreg._problem.rules.free import FreeLabels
from swreg._solvers.budget import Budget, spatial_shares
from swreg._solvers.free import enumeration
from swreg._solvers.free.assignment import (
    AssignmentSearch,
    BruteSearch,
    estimate_brute_seconds,
    fits_in_memory,
)
from swreg._solvers.free.auto import AutoPlan
from swreg._solvers.free.spatial import FloorSearch, SpatialSearch
from swreg._solvers.heuristic import HeuristicSearch
from swreg._solvers.ordered.heuristic import ChainHeuristic, thorough_sweep
from swreg._solvers.ordered.plan import ChainPlan, runs_fit_in_memory

METHODS = ("auto", "spatial", "assignment", "enumerate", "noiseless", "brute", "heuristic")
_NEED_EXACT_FIT = ("assignment", "enumerate", "brute")

_THOROUGH_SWEEP = 6  # the effort of method="heuristic"
_MOST_SPATIAL_UNKNOWNS = 128  # a stack of nodes takes memory like their square
_YEAR = 3.15e7  # seconds; what is hopeless even without a time limit


class RegressionWorker:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def run(self, task: Task, incumbent: Incumbent, seconds: float) -> Outcome:
        incumbent.settle(np.zeros(self.problem.N, dtype=np.intc))
        return Outcome([], {"labelings": 1})


class RegressionSearch(Search):
    """One mode has just one labeling."""

    name = "brute"
    worker = RegressionWorker

    def roots(self, incumbent: Incumbent) -> list[Task]:
        return [Task(np.zeros(0))]


class InTurn:
    """Searches that run one after another."""

    def __init__(self, *searches: Search) -> None:
        self.searches: Mapping[str, Search] = {search.name: search for search in searches}

    def shares(self, incumbent: Incumbent) -> Mapping[Search, float]:
        return next(({s: 1.0} for s in self.searches.values() if not s.finished), {})


class SpatialPlan:
    def __init__(self, heuristic: HeuristicSearch, core_seconds: float) -> None:
        self.heuristic = heuristic
        self.full, self.floor = SpatialSearch(heuristic.problem), FloorSearch(heuristic.problem)
        self.searches: Mapping[str, Search] = {
            "spatial": self.full,
            "floor": self.floor,
            "heuristic": heuristic,
        }
        self.budget = Budget(self.searches, core_seconds)

    def shares(self, incumbent: Incumbent) -> Mapping[Search, float]:
        if not self.heuristic.finished:
            return {self.heuristic: 1.0}
        return {} if self.full.finished else spatial_shares(self.full, self.floor, self.budget)


def check_method(method: str, problem: Problem) -> None:
    if isinstance(problem.rule, Chain) and method in ("enumerate", "noiseless", "brute"):
        raise ValueError(
            f"method={method!r} takes each row's mode to be free, so it cannot honour "
            "switch_penalty, min_dwell or groups; use method='auto'"
        )
    if method in _NEED_EXACT_FIT and not problem.loss.exact_fit:
        raise ValueError(
            f"method={method!r} needs a loss whose fit is exact, but {problem.loss!r} has "
            "exact_fit = False; use method='spatial' or 'auto'"
        )
    if method == "noiseless" and problem.constant > 0:
        raise ValueError(
            "method='noiseless' can fit no point that has x = 0 and y != 0; use method='auto', or "
            "fit_intercept=True"
        )


def make_plan(problem: Problem, method: str, seed: int, core_seconds: float) -> Plan:
    """`core_seconds` is the time limit times the number of threads."""
    if method != "noiseless" and problem.n_modes == 1 and problem.loss.exact_fit:
        return InTurn(RegressionSearch(problem))
    if method == "spatial" and (
        problem.d > MOST_REGRESSORS or problem.n_modes * problem.d > _MOST_SPATIAL_UNKNOWNS
    ):
        raise ValueError(
            f"method='spatial' takes at most {MOST_REGRESSORS} parameters per mode and "
            f"{_MOST_SPATIAL_UNKNOWNS} in all, not {problem.n_modes} modes of {problem.d}; "
            "use method='auto'"
        )
    return _PLANS[type(problem.rule)](problem, method, seed, core_seconds)


def _plan_for_chain(problem: Problem, method: str, seed: int, core_seconds: float) -> Plan:
    if method == "heuristic":
        return InTurn(ChainHeuristic(problem, seed, 0, thorough_sweep(problem)))
    if method == "assignment" and problem.curve.kind != Kind.SQUARED:
        raise ValueError(
            "method='assignment' honours switch_penalty, min_dwell and groups only under the "
            f"squared loss, not {problem.loss!r}; use method='spatial' or 'auto'"
        )
    if method == "assignment" and not runs_fit_in_memory(problem):
        raise _too_many_fits(problem)
    return ChainPlan(problem, method, seed, core_seconds)


def _plan_for_free_labels(problem: Problem, method: str, seed: int, core_seconds: float) -> Plan:
    heuristic = HeuristicSearch(problem, seed, 0, 0)
    if method == "noiseless":  # its own search follows the plan
        return InTurn(heuristic)
    if method == "auto":
        return AutoPlan(problem, seed, core_seconds)
    if method == "heuristic":
        return InTurn(HeuristicSearch(problem, seed, _THOROUGH_SWEEP, _THOROUGH_SWEEP))
    if method == "spatial":
        return SpatialPlan(heuristic, core_seconds)
    if method == "enumerate":
        _refuse_if_hopeless(method, enumeration.estimate_seconds(problem), core_seconds)
        return InTurn(heuristic, enumeration.EnumerationSearch(problem))
    if method == "brute":
        _refuse_if_hopeless(method, estimate_brute_seconds(problem), core_seconds)
        return InTurn(heuristic, BruteSearch(problem))
    if not fits_in_memory(problem):
        raise _too_many_fits(problem)
    return InTurn(heuristic, AssignmentSearch(problem))


# A search is valid only under the rule that it was written for.
_PLANS: Mapping[type, Callable[[Problem, str, int, float], Plan]] = {
    FreeLabels: _plan_for_free_labels,
    Chain: _plan_for_chain,
}


def _too_many_fits(problem: Problem) -> ValueError:
    return ValueError(
        f"method='assignment' keeps a fit for every row, and {problem.N} rows of {problem.d} "
        "parameters would take too much memory; use method='auto'"
    )


def _refuse_if_hopeless(method: str, seconds: float, core_seconds: float) -> None:
    """Estimates are rough, so only what is out of reach several times over is refused."""
    if seconds > min(3 * core_seconds + 1, _YEAR):
        estimate = f"about {seconds:.2g}" if seconds < 1e300 else "more than 1e300"
        raise ValueError(
            f"method={method!r} would need {estimate} seconds on one core, which is out of reach "
            "within time_limit; use method='auto', which proves the same optimum far sooner"
        )
