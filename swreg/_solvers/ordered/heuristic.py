"""The multi-start local search, with the efforts that suit a chain."""

from swreg._problem.problem import Problem
from swreg._solvers.heuristic import Effort, HeuristicSearch

# Rows that are searched whole. A sample of a log can miss a mode that appears just once, so it is
# far larger than with free labels, and late sweeps of a longer log take more.
_SAMPLE = 12_000


class ChainHeuristic(HeuristicSearch):
    def effort(self) -> Effort:
        n, d, sweep = self.problem.n_modes, self.problem.d, self.sweep
        size = max(_SAMPLE, 100 * n * d) << max(0, min(sweep - 4, 20) // 2)
        return Effort(size, 2 << (sweep + 1) // 2, n << min(sweep // 2 + 1, 4))


def thorough_sweep(problem: Problem) -> int:
    """The last sweep of `method="heuristic"`. Each doubles the time, and a larger problem has
    fewer false optima to get out of."""
    work = problem.N * problem.n_modes * problem.d
    return 6 if work <= 2e4 else 5 if work <= 1e5 else 4
