"""`method="auto"`: which searches suit a problem, and how the time is shared between them.

The shares decide how soon an answer comes, never whether it is right. Their thresholds come from
timing each search alone on random problems: 2 to 5 modes, 2 to 6 parameters, 40 to 30,000 rows.
"""

from collections.abc import Mapping
from functools import cached_property
from math import exp, inf, lgamma

import numpy as np

from swreg._core.labels.descent import nearest
from swreg._core.regression.subproblem import Kind
from swreg._engine.incumbent import Incumbent
from swreg._engine.search import Search
from swreg._problem.problem import Problem
from swreg._problem.rules.free import hash_rows
from swreg._solvers.free import noiseless
from swreg._solvers.free.assignment import AssignmentSearch, fits_in_memory
from swreg._solvers.free.blocks import BlockSearch, ZoneSearch, separation
from swreg._solvers.free.label_state import seconds_per_node
from swreg._solvers.free.spatial import FloorSearch, SpatialSearch
from swreg._solvers.heuristic import HeuristicSearch

_MOST_SPATIAL = 24  # unknowns; with more, the spatial search proves nothing in any time
_MOST_ASSIGNED = 3000  # rows


class Budget:
    """Processor seconds, over all threads, that this call has and has used."""

    def __init__(self, searches: Mapping[str, Search], seconds: float) -> None:
        self.searches, self.seconds = searches, seconds

    def _total(self) -> float:
        return sum(search.seconds for search in self.searches.values())

    @cached_property
    def _before(self) -> float:
        return self._total()  # by the calls that a checkpoint comes from

    @property
    def used(self) -> float:
        return -self._before + self._total()

    @property
    def left(self) -> float:
        return self.seconds - self.used

    @property
    def wants_bound(self) -> bool:
        """Quick proofs should not pay for a bound that will not be needed."""
        return self.used > min(5.0, 0.1 * self.seconds)


def spatial_shares(full: SpatialSearch, floor: FloorSearch, budget: Budget) -> dict[Search, float]:
    """The proof comes first, until the floor's stages show that it will not end in time."""
    if not budget.wants_bound:
        return {full: 1.0}
    needed = floor.seconds_to_prove() - full.seconds
    if needed > 4 * budget.left:
        return {full: 0.03, floor: 1.0}
    if floor.stage <= 4 and needed > budget.left:  # in doubt, and the next stage will tell
        return {full: 1.0, floor: 1.0}
    late = budget.left < 0.15 * budget.seconds
    return {full: 1.0, floor: 0.3 if late else 0.12 if floor.stage <= 4 else 0.02}


class AutoPlan:
    def __init__(self, problem: Problem, seed: int, core_seconds: float) -> None:
        self.problem = problem
        self.heuristic = HeuristicSearch(problem, seed, 0, 40)
        self.noiseless = noiseless.NoiselessSearch(problem)
        self.spatial, self.floor = SpatialSearch(problem), FloorSearch(problem)
        self.assignment, self.zone = AssignmentSearch(problem), ZoneSearch(problem)
        self.blocks = BlockSearch(problem)
        names = ("spatial", "assignment", "zone", "floor", "blocks", "noiseless", "heuristic")
        self.searches: Mapping[str, Search] = {name: getattr(self, name) for name in names}
        self.budget = Budget(self.searches, core_seconds)

        n, d = problem.n_modes, problem.d
        self.unknowns = n * d
        # No label search can prune before each mode has d rows; this many ways lead there.
        ways = exp(min(lgamma(n * d + 1) - n * lgamma(d + 1) - lgamma(n + 1), 200))
        self.labels_feasible = problem.loss.exact_fit and ways * seconds_per_node(problem) < min(
            core_seconds, 1e7
        )
        self.noiseless_seconds = noiseless.estimate_seconds(problem)
        self._judged = inf  # the cost of the incumbent that the next two are about
        self._clearness = 0.0  # how many residuals apart its nearest two modes are
        self._balance = 1.0  # less where one mode is so rare that blocks do not pin it down
        self._improved = 0.0  # `budget.used` when the incumbent last got clearly better

    def shares(self, incumbent: Incumbent) -> Mapping[Search, float]:
        if self.heuristic.sweep == 0:
            return {self.heuristic: 1.0}
        used = self.budget.used
        if incumbent.cost < self._judged * (1 - 1e-4):
            self._judge(incumbent)
        shares = {s: share for s, share in self._proofs().items() if share and not s.finished}
        if shares:
            most = max(shares.values())
            shares = {search: share / most for search, share in shares.items()}
        if self.spatial in shares:
            weight = shares[self.spatial]
            for search, share in spatial_shares(self.spatial, self.floor, self.budget).items():
                shares[search] = weight * share
        if self.spatial.finished:
            return {}  # it has seen every model; what gap is left, it had to give up
        if self.labels_feasible and self.budget.wants_bound and not self.blocks.finished:
            # Its bound grows slowly, so once it is well behind the floor's it will stay there.
            lead = self.blocks.lower_bound() / max(self.floor.lower_bound(), 1e-300)
            proving = shares.get(self.spatial, 0) > 0.5 or shares.get(self.zone, 0) > 0.5
            shares[self.blocks] = (0.08 if proving else 0.5) * (
                2 if lead > 1 else 0.5 if lead > 0.6 else 0.1
            )
        # With no search that could prove anything, stop once the heuristic has long been stuck.
        settled = self.heuristic.sweep > 4 and used > 3 * self._improved + 2
        if not shares and settled:
            due = self.noiseless_seconds < 0.05 * min(self.budget.seconds, 600)
            return {self.noiseless: 1.0} if due else {}
        if self.noiseless_seconds < 5e-4 + 0.05 * used and self.problem.constant == 0:
            shares[self.noiseless] = 1.0
        shares[self.heuristic] = 0.12 if self.heuristic.sweep < 4 else 0.02 if settled else 0.06
        return shares

    def _proofs(self) -> dict[Search, float]:
        """How likely each search is to be the quickest."""
        problem, unknowns, kind = self.problem, self.unknowns, self.problem.curve.kind
        rows = problem.N / unknowns  # per unknown
        spatial = 0.0 if unknowns > _MOST_SPATIAL else min(1.0, 0.5 ** (unknowns - 9))
        assignment = zone = 0.0
        if problem.loss.exact_fit and problem.N <= _MOST_ASSIGNED and fits_in_memory(problem):
            clear = kind == Kind.SQUARED and self._clearness > 12
            reach = {Kind.SQUARED: 10 if clear else 6, Kind.FOREIGN: 1}.get(Kind(kind), 3)
            assignment = 2.0 if self._few_distinct_x else min(2.0, (reach / rows) ** 3)
            # Degenerate data can be far easier than the count of ways says, so it gets a try.
            assignment *= self.labels_feasible or self.assignment.seconds < 1
            assignment *= assignment > 1e-3 or spatial < 1
        if kind == Kind.SQUARED and self.labels_feasible and unknowns >= 8 and rows > 4:
            zone = min(8.0, (self._clearness / 6) ** 4) * 0.4 ** max(0, self.zone.attempt - 2)
            zone *= self._balance if zone * self._balance > 0.02 else 0
            zone *= 1 if self.zone.seconds_left() < self.budget.left else 0.01
            # Blocks visit every row, while the spatial search prunes few unknowns on a sample.
            if problem.d <= 2 or (unknowns <= 9 and rows > 200):
                zone = min(zone, 0.15 * spatial)
        if spatial:
            # A label search that has taken a good part of what the spatial one usually needs is
            # probably not in its element.
            usual = 0.05 * 3.0 ** (unknowns - 8) * max(1, problem.N / 1000)
            zone /= 1 + (self.zone.seconds / usual) ** 2
            if assignment and not self._few_distinct_x:
                assignment /= 1 + self.assignment.seconds / usual / 4
        shares = {self.spatial: spatial, self.assignment: assignment, self.zone: zone}
        # The longer the favourite takes, the less the guess is worth.
        doubt = min(0.3, 0.02 * self.budget.used)
        return {search: share ** (1 - doubt) for search, share in shares.items()}

    def _judge(self, incumbent: Incumbent) -> None:
        problem = self.problem
        self._judged, self._improved = incumbent.cost, self.budget.used
        noise = (incumbent.cost / problem.weights.sum()) ** 0.5
        self._clearness = separation(incumbent.model) / max(noise, 1e-300)
        labels = nearest(problem.X[:2000], problem.y[:2000], incumbent.model)[0]
        smallest = np.bincount(labels, minlength=problem.n_modes).min() / len(labels)
        self._balance = min(1.0, 2 * problem.n_modes * smallest) ** 2

    @cached_property
    def _few_distinct_x(self) -> bool:
        distinct = len(np.unique(hash_rows(np.ascontiguousarray(self.problem.raw[:, :-1]))))
        return distinct <= min(4 * self.problem.d, self.problem.N // 3)
