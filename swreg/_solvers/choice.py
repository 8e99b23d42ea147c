"""Which searches a method runs, and which problems it refuses."""

from collections.abc import Mapping

from swreg._problem import Problem
from swreg._solvers import enumeration
from swreg._solvers.assignment import AssignmentSearch, BruteSearch, estimate_brute_seconds
from swreg._solvers.heuristic import HeuristicSearch
from swreg._solvers.referee import Referee
from swreg._solvers.runner import Plan
from swreg._solvers.search import Search
from swreg._solvers.spatial import SpatialSearch

METHODS = ("auto", "spatial", "assignment", "enumerate", "noiseless", "brute", "heuristic")
_NEED_EXACT_FIT = ("assignment", "enumerate", "brute")

_THOROUGH_SWEEP = 6  # the effort of method="heuristic"
_YEAR = 3.15e7  # seconds; what is hopeless even without a time limit


class SinglePlan:
    """The heuristic, then at most one exact search."""

    def __init__(self, heuristic: HeuristicSearch, exact: Search | None) -> None:
        self.heuristic, self.exact = heuristic, exact
        self.searches: Mapping[str, Search] = {s.name: s for s in (exact, heuristic) if s}

    def shares(self, referee: Referee) -> Mapping[Search, float]:
        if not self.heuristic.finished:
            return {self.heuristic: 1.0}
        return {self.exact: 1.0} if self.exact else {}


def check_method(method: str, problem: Problem) -> None:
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
    if method == "heuristic":
        return SinglePlan(HeuristicSearch(problem, seed, _THOROUGH_SWEEP, _THOROUGH_SWEEP), None)
    if method == "noiseless":  # its own search follows the plan
        return SinglePlan(HeuristicSearch(problem, seed, 0, 0), None)
    import os
    from swreg._solvers.auto import AutoPlan
    if os.environ.get("ZONE"):
        return AutoPlan(problem, seed, core_seconds)
    exact: Search = AssignmentSearch(problem)
    if method == "spatial" or (method == "auto" and (problem.N > 60 or not problem.loss.exact_fit)):
        exact = SpatialSearch(problem)
    if method == "brute":
        _refuse_if_hopeless(method, estimate_brute_seconds(problem), core_seconds)
        exact = BruteSearch(problem)
    if method == "enumerate":
        _refuse_if_hopeless(method, enumeration.estimate_seconds(problem), core_seconds)
        exact = enumeration.EnumerationSearch(problem)
    return SinglePlan(HeuristicSearch(problem, seed, 0, 0), exact)


def _refuse_if_hopeless(method: str, seconds: float, core_seconds: float) -> None:
    """Estimates are rough, so only what is out of reach several times over is refused."""
    if seconds > min(3 * core_seconds + 1, _YEAR):
        estimate = f"about {seconds:.2g}" if seconds < 1e300 else "more than 1e300"
        raise ValueError(
            f"method={method!r} would need {estimate} seconds on one core, which is out of reach "
            "within time_limit; use method='auto', which proves the same optimum far sooner"
        )
