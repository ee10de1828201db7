"""The one tree search: open nodes, the incumbent, and the bound that they prove together."""

import heapq
import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.milp_search import best_point
from pyomo_decomp.core.integrality import objective_granularity
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.memory import Notes, Topic
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Conflict, Halt, Status
from pyomo_decomp.search.incumbent import Incumbent

#: LP solvers cannot tell a bound from an objective that is this close, relative to its size.
NOISE = 1e-8
#: The first trial cutoff is this share of the gap above the bound. Steps double unless the search grows so much.
FIRST_TRIAL, LEAST_GROWTH = 0.04, 1.7
#: A bound is rounded up only if it exceeds a multiple of the granularity by this share, which covers its own error.
ROUNDING_MARGIN = 1e-4


@dataclass(eq=False)
class Node:
    """Whoever explores a node raises its `bound`, to infinity if it holds no feasible point."""

    state: Any
    bound: float = -math.inf
    depth: int = 0
    #: The column that was branched on, whether upward, how far it had to move, and the parent's value.
    origin: tuple[int, bool, float, float] | None = None


#: Yields progress, whose points and bounds the tree fills in. Returns the children, the most promising first.
Exploration = Generator[Iterate, None, list[Node]]


class Explorer(Protocol):
    def root(self) -> Node: ...

    def explore(self, node: Node) -> Exploration: ...

    def gains_by_cutoff(self, cutoff: float) -> bool:
        """After the root: whether so low a cutoff would make its nodes much easier."""
        ...

    def pack(self, state: Any) -> Any:
        """A node's state as notes."""
        ...

    def unpack(self, notes: Any) -> Any: ...


@dataclass
class _Trials:
    """The root's children and the floor after it, from which each search starts; and how the searches have gone."""

    tops: list[Node]
    floor: float
    step: float
    start: int = 0
    last_size: float = math.inf


class Tree:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        backend: Backend,
        best_known: Callable[[], Vector | None] = lambda: None,
    ) -> None:
        """`best_known` returns the portfolio's incumbent, which lacks any columns that a reformulation has added."""
        self.incumbent = Incumbent(problem, settings, backend.clock)
        self._backend, self._best_known = backend, best_known
        self._last_known: Vector | None = None
        self.explored = 0
        #: What to blame if there turns out to be no feasible point.
        self.conflict: Conflict | None = None
        #: The objective takes only multiples of this, plus its constant. Zero if it does not.
        self.granularity = objective_granularity(problem)
        self._problem = problem
        self.relative_gap = settings.relative_gap(True)
        self._absolute_gap = settings.abs_gap / abs(problem.objective_unit)
        self._open: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._numbers = count(0, -1)
        #: The least bound of what was discarded for being within the gap.
        self._floor = math.inf
        self._news: Vector | None = None
        #: The trial cutoff that is being searched below, and what the searches before it proved.
        self._trial_cutoff, self._proven = math.inf, -math.inf
        self._trials: _Trials | None = None
        self._current: Node | None = None

    @property
    def point(self) -> Vector | None:
        return self.incumbent.point

    @property
    def objective(self) -> float:
        return self.incumbent.objective

    def offer(self, point: Vector) -> None:
        """Keep the point, rounded and if need be repaired, if it is the best yet."""
        before = self.point
        self.incumbent.offer(point)
        self.incumbent.review(math.inf, None)
        if self.point is not before:
            self._news = self.point

    def rounded(self, bound: float) -> float:
        if not self.granularity or math.isinf(bound):
            return bound
        multiples = (bound - self._problem.offset) / self.granularity
        return max(
            bound,
            self._problem.offset + self.granularity * math.ceil(multiples - ROUNDING_MARGIN - 1e-9 * abs(multiples)),
        )

    @property
    def cutoff(self) -> float:
        """From this bound on a node is left out."""
        return min(self._trial_cutoff, self.sure_cutoff)

    @property
    def sure_cutoff(self) -> float:
        """A bound from this on shows that nothing better, by more than the gap, is to be found."""
        if self.point is None:
            return math.inf
        size = abs(self.objective)
        gap = max(0.999 * self.relative_gap * size, 0.999 * self._absolute_gap, NOISE * (1 + size))
        return self._least_leading_to(self.objective - gap)

    def worth_finding(self, bound: float) -> float:
        """A heuristic wants points below this: those past the cutoff too, if they would close the gap to the bound."""
        if self.granularity > self.relative_gap * abs(bound):
            return self.sure_cutoff
        return max(self.sure_cutoff, min(self.objective, bound + 0.99 * self.relative_gap * abs(bound)))

    @property
    def next_bound(self) -> float:
        """Of the best node that is waiting."""
        return self._open[0][0] if self._open else min((node.bound for node in self._stack), default=math.inf)

    def discard(self, bound: float) -> None:
        """Note that part of the search, with this bound, is being left out."""
        bound = self.rounded(bound)
        if bound < self.objective - 1.01 * NOISE * (1 + abs(self.objective)) or self.point is None:
            self._floor = min(self._floor, bound)

    def search(self, explorer: Explorer, topic: Topic, plunge: float) -> Iterates:
        """Best bound first, but straight on to a child while its bound is within the share `plunge` of the gap.

        If the explorer gains by it, the search is depth first below ever higher trial cutoffs instead.
        """
        waiting = self._resumed(explorer, topic)
        topic.keep(lambda: self._notes(explorer))
        if waiting is None:
            waiting = yield from self._explored(root := explorer.root(), explorer)
            if waiting and math.isfinite(root.bound):
                self._proven, step = self.rounded(root.bound), self._first_step(root.bound)
                if explorer.gains_by_cutoff(root.bound + step):
                    self._trials = _Trials(waiting, self._floor, step)
                    waiting = self._next_trial(self._trials)
        yield from self._search_below(waiting, explorer, plunge)
        while (trials := self._trials) is not None and self._trial_cutoff < self.sure_cutoff:
            # A search that finds nothing below a trial cutoff proves it, and is a fraction of the next.
            self._proven = max(self._proven, self._trial_cutoff, min(self._floor, self.objective))
            if self._proven >= self.sure_cutoff:
                break
            size = self.explored - trials.start
            trials.step *= 2 if size < LEAST_GROWTH * trials.last_size < math.inf else 1
            trials.last_size = size
            yield from self._search_below(self._next_trial(trials), explorer, plunge)
        if self.point is None and self._floor == math.inf:
            raise Halt(Status.INFEASIBLE, self.conflict)

    def _next_trial(self, trials: _Trials) -> list[Node]:
        trials.start, self._floor = self.explored, trials.floor
        self._trial_cutoff = self._least_leading_to(self._proven + trials.step)
        return [replace(top) for top in trials.tops]

    def _notes(self, explorer: Explorer) -> Notes:
        def listed(nodes: list[Node]) -> list[Any]:
            return [[node.bound, node.depth, explorer.pack(node.state)] for node in nodes]

        current = [] if self._current is None else [self._current]
        waiting, trials = current + self._stack[::-1] + [entry[2] for entry in sorted(self._open)], self._trials
        return {
            "point": self.point,
            "gaps": [self.relative_gap, self._absolute_gap],
            "figures": [self._floor, self._trial_cutoff, self._proven, self.explored],
            "nodes": listed(waiting) if self.explored else None,
            "guesses": trials and vars(trials) | {"tops": listed(trials.tops)},
        }

    def _resumed(self, explorer: Explorer, topic: Topic) -> list[Node] | None:
        """The open nodes of an earlier search of this very problem, if it left out nothing that this one needs."""

        def nodes(listed: list[Any]) -> list[Node]:
            return [Node(explorer.unpack(state), bound, depth) for bound, depth, state in listed]

        if (notes := topic.recall()) is not None and notes["point"] is not None:
            self.offer(notes["point"])
        notes = topic.recall(only_if_unchanged=True)
        if notes is None or notes["nodes"] is None:
            return None
        if self.relative_gap < notes["gaps"][0] or self._absolute_gap < notes["gaps"][1]:
            return None
        self._floor, self._trial_cutoff, self._proven, self.explored = notes["figures"]
        if trials := notes["guesses"]:
            self._trials = _Trials(**trials | {"tops": nodes(trials["tops"])})
        return nodes(notes["nodes"])

    def _explored(self, node: Node, explorer: Explorer) -> Exploration:
        with closing(explorer.explore(node)) as steps:
            try:
                while True:
                    yield self._completed(next(steps), node)
            except StopIteration as end:
                children: list[Node] = end.value
        self.explored += 1
        if not children:
            self.discard(node.bound)
        for child in children:
            child.bound, child.depth = max(child.bound, node.bound), node.depth + 1
        return children

    def _search_below(self, children: list[Node], explorer: Explorer, plunge: float) -> Iterates:
        while True:
            self._adopt(self._best_known())
            node = self._deepest(children) if self._trial_cutoff < math.inf else self._best(children, plunge)
            self._current = node
            yield self._completed(Iterate("tree"), node)
            if node is None:
                return
            children = yield from self._explored(node, explorer)

    def _adopt(self, point: Vector | None) -> None:
        """Take another member's point if it is better. The backend finds the values of the columns that it lacks."""
        problem, last, self._last_known = self._problem, self._last_known, point
        if point is None or any(
            seen is not None and np.array_equal(seen[: len(point)], point) for seen in (last, self.point)
        ):
            return
        if len(point) < problem.column_count:
            point = best_point(problem.with_bounds(np.arange(len(point)), point, point), self._backend, node_limit=1)
        if point is not None:
            self.offer(point)

    def _first_step(self, bound: float) -> float:
        gap = min(self.objective - bound, 0.01 * (1 + abs(bound)))
        return max(self.granularity, FIRST_TRIAL * gap, self.relative_gap * abs(bound), NOISE * (1 + abs(bound)))

    def _least_leading_to(self, bound: float) -> float:
        """The least bound that is as good as this one once it is rounded."""
        if not self.granularity:
            return bound
        multiples = math.ceil((bound - self._problem.offset) / self.granularity - 1e-9) - 1
        return min(
            bound, self._problem.offset + self.granularity * (multiples + 2 * ROUNDING_MARGIN + 1e-8 * abs(multiples))
        )

    def _deepest(self, children: list[Node]) -> Node | None:
        self._stack += reversed(children)
        while self._stack:
            if (node := self._stack.pop()).bound < self.cutoff:
                return node
            self.discard(node.bound)
        return None

    def _best(self, children: list[Node], plunge: float) -> Node | None:
        cutoff, straight_on = self.cutoff, None
        if children and plunge and children[0].bound < cutoff:
            least = min(self.next_bound, children[0].bound)
            if cutoff == math.inf or children[0].bound - least <= plunge * (cutoff - least):
                straight_on, children = children[0], children[1:]
        for child in reversed(children):
            heapq.heappush(self._open, (child.bound, next(self._numbers), child))
        while straight_on is None and self._open:
            node = heapq.heappop(self._open)[2]
            if node.bound < cutoff:
                return node
            self.discard(node.bound)
        return straight_on

    def _completed(self, iterate: Iterate, current: Node | None) -> Iterate:
        own = math.inf if current is None else current.bound
        bound = self.rounded(min(self.objective, max(self._proven, min(self._floor, self.next_bound, own))))
        point, self._news = self._news, None
        return replace(iterate, point=point, proven_bound=-math.inf if bound == math.inf else bound)
