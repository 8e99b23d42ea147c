"""What comes before and after the searches of a problem that has far rows."""

from collections.abc import Mapping

import numpy as np

from swreg._engine.incumbent import Incumbent
from swreg._engine.runner import Plan
from swreg._engine.search import Outcome, Search, Task
from swreg._problem.problem import Problem

_PATIENCE = 0.3  # seconds for a hopeless search; on a few rows it ends all the same


class StartsWorker:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def run(self, task: Task, incumbent: Incumbent, seconds: float) -> Outcome:
        for model in self.problem.far_starts(incumbent):
            if incumbent.stopped:
                return Outcome([task])
            incumbent.offer(model)
        return Outcome([])


class StartsSearch(Search):
    name = "heuristic"
    worker = StartsWorker

    def roots(self, incumbent: Incumbent) -> list[Task]:
        return [Task(np.zeros(0))]

    def lower_bound(self) -> float:
        return 0.0


class FarPlan:
    """Starts that suit the far rows, then `usual`. If that can prove nothing, `fallback`."""

    def __init__(self, problem: Problem, usual: Plan, fallback: Plan) -> None:
        self.starts, self.usual, self.fallback = StartsSearch(problem), usual, fallback
        self.searches: Mapping[str, Search] = {
            **usual.searches,
            **{f"fallback {name}": search for name, search in fallback.searches.items()},
            "starts": self.starts,
        }

    def shares(self, incumbent: Incumbent) -> Mapping[Search, float]:
        if not self.starts.finished:
            return {self.starts: 1.0}
        spent = sum(search.seconds for search in self.usual.searches.values())
        blurred = incumbent.hopeless and spent > _PATIENCE
        plan = self.fallback if blurred or not incumbent.problem.resolved else self.usual
        return plan.shares(incumbent)
