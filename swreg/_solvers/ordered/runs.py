"""Branch and bound over a chain's labels, under the squared loss.

Disjoint blocks of places are searched apart, and their bounds add up. `SweepSearch` does no more
than that, with ever more effort. `RunSearch` goes on to a proof: it solves the chain exactly from
the start of each block to the end, the last block first. How many labelings survive there depends
steeply on the bounds for the places to come, so it also takes those that a sweep finds.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from swreg._core.ordered.chain_descent import ChainDescent
from swreg._core.ordered.run_tree import Field, RunTree
from swreg._engine.incumbent import Incumbent
from swreg._engine.search import Outcome, Search, Task
from swreg._problem.problem import Problem
from swreg._solvers.ordered.run_state import Block, RunState
from swreg._solvers.ordered.timeline import Timeline, timeline_of
from swreg._support.types import Floats, Ints


def run_bytes(problem: Problem, places: int) -> int:
    """About what a thread needs to search this many places at once."""
    return 8 * places * (problem.d**2 + problem.d + 2 * problem.n_modes + 24)


class RunWorker:
    """A task is a `Block` that has not begun, or a `RunState`. The result is the array of a
    finished state, which an executor can send back without the problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.timeline = problem, timeline_of(problem)
        self._tree: RunTree | None = None
        self._capacity = 0

    def run(self, task: Task, incumbent: Incumbent, seconds: float) -> Outcome:
        if len(task.state) == len(Block._fields):
            state = RunState.sweep(self.problem, Block(*task.state))
        else:
            state = RunState(self.problem, task.state.copy())
        exact = state.array[Field.FORGETTING] == np.inf
        whole = exact and state.first == 0
        if exact and state.array[Field.CEILING] == np.inf:
            state.array[Field.CEILING] = self._first_ceiling(state, incumbent)
        if exact and not whole and self._is_near_enough(state, incumbent):
            state.give_up()
        tree = self._tree_for(state.size)
        nodes, labelings = tree.nodes, tree.labelings
        constant = self.timeline.constant if whole else None
        tree.search(state.array, incumbent, incumbent.slack, seconds, constant)
        counts = {"nodes": tree.nodes - nodes, "labelings": tree.labelings - labelings}
        if state.finished:
            return Outcome([], counts, state.array)
        parts = [state.split() if exact else None, state]
        return Outcome([Task(part.array) for part in parts if part], counts)

    def _is_near_enough(self, state: RunState, incumbent: Incumbent) -> bool:
        """Whether an exact stage could raise its bound by less than a fit gains from noise."""
        noise = incumbent.cost / self.problem.N
        return bool(state.array[Field.CEILING] - state.rest[0] < noise * self.problem.d)

    def _tree_for(self, size: int) -> RunTree:
        timeline, chain = self.timeline, self.timeline.chain
        if self._tree is None or self._capacity < size:
            self._capacity = min(4 * size, len(timeline))
            self._tree = RunTree(
                timeline.rows,
                timeline.weighted_columns,
                chain.prices,
                chain.dwell,
                self.problem.n_modes,
                self._capacity,
                timeline.settle_path,
            )
        return self._tree

    def _first_ceiling(self, state: RunState, incumbent: Incumbent) -> float:
        """The cost of a good model on a stage's places. A poor one would let very many labelings
        survive, so if the best model is far above the bound, fresh starts are tried."""
        first = state.first
        problem, (X, y, weights), chain = self.problem, self.timeline.rows, self.timeline.chain
        places = X[first:], y[first:], weights[first:], chain.prices[first:]
        descent = ChainDescent(*places, chain.dwell, problem.n_modes, problem.curve, incumbent)
        model = np.array(incumbent.model)
        ceiling = descent.polish(model, 1e-6)
        for seed in range(4):
            if ceiling > 1.25 * state.rest[0]:
                ceiling = min(ceiling, descent.explore(model, seed, 4 * problem.n_modes))
                incumbent.consider(model)
        return ceiling


def _edges(timeline: Timeline, blocks: int) -> Ints:
    """Of about this many blocks of one size, each of which starts where a switch may be."""
    starts = timeline.starts
    return np.append(starts[np.unique(np.arange(blocks) * len(starts) // blocks)], len(timeline))


def _tasks(
    problem: Problem, edges: Ints, effort: float, markup: float, incumbent: Incumbent
) -> list[Task]:
    """The price of forgetting starts at `markup` times its least."""
    # Forgetting for less than a switch, or than a fresh fit gains from noise, would be pointless.
    timeline = timeline_of(problem)
    noise = incumbent.cost / problem.N
    price = max(timeline.usual_price, (problem.d + 2) * noise, 1e-300)
    price = min(price, 1e300)  # its multiples stay finite: an infinite one marks an exact stage
    # The bound between stages is low by a noise variance for each place, which lets more labelings
    # survive. But each stage follows some to the end of its block, so long blocks and long chains
    # can afford only few stages.
    longest = np.diff(edges).max()
    step = np.clip(max(longest // 300, longest * len(timeline) // 30_000_000), 2, 8)
    blocks = [
        Block(first, end, step, markup * price, price, effort)
        for first, end in pairwise(edges.tolist())
    ]
    return [Task(np.array(block, dtype=float)) for block in blocks]


class SweepSearch(Search):
    """Raises the lower bound, in rounds of more effort on fewer blocks."""

    name = "assignment"
    worker = RunWorker
    remembered = ("round", "firsts", "values", "effort", "since")

    _FIRST_EFFORT = 10  # nodes per place
    _GROWTH = 3.0  # of the effort, from round to round
    # Each border costs the bound about a switch and a fit's gain, and a block takes time like the
    # square of its places. At first, the places of a block times those of the chain are about this.
    _FIRST_WORK, _SHORTEST = 4e7, 100
    _UNDIVIDED = 2000  # places, up to which a border costs more than a second thread gains

    def __init__(self, problem: Problem, listener: RunSearch | None = None) -> None:
        super().__init__(problem)
        self.listener, self.round = listener, 0
        self.firsts: list[int] = []  # of the blocks
        self.values: list[float] = []  # the bound on each
        self.effort = self.since = 0.0  # the round's, and `seconds` at its start
        self.affordable = np.inf  # seconds for the next round; the plan sets it
        self._total: float | None = None

    def roots(self, incumbent: Incumbent) -> list[Task]:
        timeline = timeline_of(self.problem)
        if not self.firsts:
            size = max(self._SHORTEST, self._FIRST_WORK / len(timeline))
            blocks = max(int(len(timeline) / size), 1 + (len(timeline) > self._UNDIVIDED))
            blocks = 1 << blocks.bit_length() - 1
            self.firsts = _edges(timeline, blocks)[:-1].tolist()
            self.values, self.effort = [0.0] * len(self.firsts), self._FIRST_EFFORT
        else:
            self.effort *= self._growth()
            if len(self.firsts) > 2 and run_bytes(self.problem, 8 * self.firsts[2]) < 1 << 27:
                pairs = np.arange(0, len(self.firsts), 2)
                self.firsts = self.firsts[::2]
                self.values = np.add.reduceat(self.values, pairs).tolist()
        edges = np.append(self.firsts, len(timeline))
        tasks = _tasks(self.problem, edges, self.effort, 1 + 0.15 * self.round, incumbent)
        if self.listener and self.listener.started:  # it has bounds for the last block's places
            state = RunState.sweep(self.problem, Block(*tasks[-1].state))
            state.rest[:] = self.listener.rest[state.first :]
            tasks[-1] = Task(state.array)
        return tasks

    def advance(self, incumbent: Incumbent) -> None:
        self.finished = self.effort > 1e9  # by then it has long ceased to forget
        if not self.finished:
            self.waiting, self.started = self.roots(incumbent), True
            self.round, self.since = self.round + 1, self.seconds

    @property
    def has_work(self) -> bool:
        """False if there is no time for a round that would do clearly better than the last."""
        under_way = bool(self.waiting or self.running) or not self.started
        return not self.finished and (under_way or self._growth() > 1.3)

    def _growth(self) -> float:
        """A round that does not end is lost. So the last one takes what time there is."""
        possible = self.affordable / (self.seconds - self.since + 1e-3)
        return possible if possible < self._GROWTH**2 else self._GROWTH

    def absorb(self, task: Task, outcome: Outcome) -> None:
        self.waiting += outcome.rest
        if outcome.result is not None:
            state = RunState(self.problem, outcome.result)
            k = bisect_left(self.firsts, state.first)
            self.values[k], self._total = max(self.values[k], state.proved), None
            if self.listener:
                self.listener.learn(state)

    def lower_bound(self) -> float:
        if self._total is None and self.values:
            self._total = sum(self.values) + timeline_of(self.problem).constant
        return self._total or 0.0


class RunSearch(Search):
    """First the blocks, side by side. Then one exact stage after another, each split in parts."""

    name = "assignment"
    worker = RunWorker
    ramp = 1 / 16
    remembered = ("firsts", "within", "rest", "unsolved", "ceiling", "since")

    # A block should forget only to keep from stalling, since the exact stages pay for it.
    _EFFORT, _MARKUP = 1000, 3

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.firsts: list[int] = []  # of the blocks
        self.within: list[float] = []  # bounds from each place to the end of its block
        self.rest: list[float] = []  # and to the end of the chain
        self.unsolved = -1  # the blocks before the stage; negative while they are being searched
        self.ceiling = np.inf  # the least of the stage's finished parts
        self.since = 0.0  # `seconds` at the start of the stage

    def roots(self, incumbent: Incumbent) -> list[Task]:
        timeline = timeline_of(self.problem)
        # Each block costs an exact stage, but within a long one the bounds are loose, and the more
        # so the more modes there are. Groups may all switch, so a few of them make a block.
        size = max(30, 720 // self.problem.n_modes**2)
        size = 6 * self.problem.d if timeline.is_grouped else size
        edges = _edges(timeline, max(1, round(len(timeline) / size)))
        self.firsts = edges[:-1].tolist()
        self.within, self.rest = [0.0] * len(timeline), [0.0] * (len(timeline) + 1)
        return _tasks(self.problem, edges, self._EFFORT, self._MARKUP, incumbent)

    def absorb(self, task: Task, outcome: Outcome) -> None:
        self.waiting += outcome.rest
        if self.unsolved >= 0:
            for part in outcome.rest:
                state = RunState(self.problem, part.state)
                np.maximum(state.rest, self.rest[state.first :], out=state.rest)
        if outcome.result is None:
            return
        state = RunState(self.problem, outcome.result)
        if self.unsolved >= 0:
            self.ceiling = min(self.ceiling, state.proved)
        else:
            self.within[state.first : state.first + state.size] = state.bounds().tolist()

    def learn(self, state: RunState) -> None:
        """Take the bounds of any finished block."""
        if self.started:
            self._raise(state.first, state.bounds() + self.rest[state.first + state.size])
            self._pass_back(state.first)

    def _raise(self, first: int, bounds: Floats) -> None:
        places = slice(first, first + len(bounds))
        self.rest[places] = np.maximum(self.rest[places], bounds).tolist()

    def _pass_back(self, place: int) -> None:
        """Bring the bounds of the blocks that end by `place` up to date with those after them."""
        for first, end in reversed(list(pairwise([*self.firsts, len(self.within)]))):
            if end <= place:
                self._raise(first, np.add(self.within[first:end], self.rest[end]))

    def advance(self, incumbent: Incumbent) -> None:
        if not self.started or self.unsolved == 0:
            super().advance(incumbent)
            return
        if self.unsolved < 0:
            self.unsolved = len(self.firsts)
            self._pass_back(len(self.within))
        else:
            self._raise(self.firsts[self.unsolved], np.array([self.ceiling]))
            self._pass_back(self.firsts[self.unsolved])
        self.unsolved, self.ceiling, self.since = self.unsolved - 1, np.inf, self.seconds
        first = self.firsts[self.unsolved]
        self.waiting = [Task(RunState.stage(self.problem, first, self.rest[first:]).array)]

    def lower_bound(self) -> float:
        if not self.started:
            return 0.0
        if self.unsolved == 0 and not (self.waiting or self.running):
            return np.inf
        return self.rest[0] + timeline_of(self.problem).constant
