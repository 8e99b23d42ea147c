"""`method="auto"`: which searches suit a problem, and how the time is shared between them.

The shares only decide how soon an answer comes, never whether it is right.
"""

import os
from collections.abc import Mapping
from math import exp, lgamma

from swreg._core.spatial import MOST_REGRESSORS
from swreg._core.subproblem import Kind
from swreg._problem import Problem
from swreg._solvers import noiseless
from swreg._solvers.assignment import AssignmentSearch
from swreg._solvers.blocks import BlockSearch, ZoneSearch, separation
from swreg._solvers.heuristic import HeuristicSearch
from swreg._solvers.referee import Referee
from swreg._solvers.search import Search
from swreg._solvers.spatial import FloorSearch, SpatialSearch


class AutoPlan:
    def __init__(self, problem: Problem, seed: int, core_seconds: float) -> None:
        self.heuristic = HeuristicSearch(problem, seed, 0, 0)
        self.zone = ZoneSearch(problem)
        self.searches = {"heuristic": self.heuristic, "zone": self.zone}

    def shares(self, referee: Referee) -> Mapping[Search, float]:
        return {self.zone: 1} if self.heuristic.finished else {self.heuristic: 1}
