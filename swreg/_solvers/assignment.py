"""Branch and bound over the labels of all the points, and the same tree without the bounds."""

import numpy as np

from swreg._core.labeltree import Field
from swreg._problem import Problem
from swreg._solvers.ladder import Ladder, arrange, label_tree, seconds_per_node
from swreg._solvers.referee import Referee
from swreg._solvers.search import Outcome, Search, Task


class AssignmentWorker:
    """A task is a `Ladder`. One that holds the whole of its stage may go on to the next."""

    prunes = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tree = label_tree(problem, problem.N, prunes=self.prunes)

    def run(self, task: Task, referee: Referee, seconds: float) -> Outcome:
        ladder, tree = Ladder(self.problem, task.state.copy()), self.tree
        nodes, labelings = tree.nodes, tree.labelings
        ladder.climb(tree, referee, seconds, whole=True, onward=ladder.stage_over)
        counts = {"nodes": tree.nodes - nodes, "labelings": tree.labelings - labelings}
        if ladder.stage_over:
            return Outcome([], counts, ladder.array)
        parts = [part for part in (ladder.split(), ladder) if part is not None]
        return Outcome([Task(part.array, part.proved()) for part in parts], counts)


class AssignmentSearch(Search):
    """Stages follow one another; the parts of one stage run side by side."""

    name = "assignment"
    worker = AssignmentWorker
    remembered = ("merged", "start", "ceiling")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.merged: list[float] = []  # the array of the best of the stage's finished parts
        self.start, self.ceiling = problem.N, 0.0  # of that part

    def roots(self, referee: Referee) -> list[Task]:
        problem = self.problem
        rows, runs = arrange(problem, np.arange(problem.N), referee.best)
        return [Task(Ladder.over(problem, rows, runs, 1).array)]

    def absorb(self, task: Task, outcome: Outcome) -> None:
        self.waiting += outcome.rest
        if outcome.result is not None:
            part = Ladder(self.problem, outcome.result)
            if self.merged:
                other = Ladder(self.problem, np.array(self.merged))
                nodes = part.state[Field.NODES] + other.state[Field.NODES]
                part = min(other, part, key=lambda ladder: ladder.ceiling)
                part.state[Field.NODES] = nodes
            self.start, self.ceiling, self.merged = part.start, part.ceiling, part.array.tolist()

    def advance(self, referee: Referee) -> None:
        if self.merged and self.start > 0:
            self.waiting, self.merged = [Task(np.array(self.merged), self.ceiling)], []
        else:
            super().advance(referee)

    def lower_bound(self) -> float:
        return min(
            self.ceiling if self.merged and self.start > 0 else np.inf, super().lower_bound()
        )


class BruteWorker(AssignmentWorker):
    prunes = False


class BruteSearch(AssignmentSearch):
    """One stage, in the rows' own order, in which every labeling is fitted."""

    name = "brute"
    worker = BruteWorker

    def roots(self, referee: Referee) -> list[Task]:
        rows = np.arange(self.problem.N)
        return [Task(Ladder.over(self.problem, rows, rows, len(rows)).array)]


def estimate_brute_seconds(problem: Problem) -> float:
    """On one thread, from the number of ways to split N rows into at most n sets."""
    n = problem.n_modes
    ways = np.append(1.0, np.zeros(n))
    with np.errstate(over="ignore"):
        for _ in range(min(problem.N, 1100)):  # past this it is more than a float holds
            ways[1:], ways[0] = ways[1:] * np.arange(1, n + 1) + ways[:-1], 0
        return float(ways.sum() * seconds_per_node(problem))


def fits_in_memory(problem: Problem) -> bool:
    """Whether a fit per row takes less than 256 MiB for each thread."""
    return 8 * problem.N * (problem.d**2 + 2 * problem.d + problem.n_modes + 30) < 1 << 28
