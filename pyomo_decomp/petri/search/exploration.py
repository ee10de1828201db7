"""Breadth-first exploration of the reachable markings, reduced by stubborn sets."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import chain
from typing import Any

import numpy as np

from pyomo_decomp.petri.firing import Steps, side_of
from pyomo_decomp.petri.net import Counts
from pyomo_decomp.petri.search import expansion
from pyomo_decomp.petri.search.expansion import EDGES, EXPANDED, INDEXED, STORED, WORK, expand
from pyomo_decomp.petri.search.question import Answer, Question, Search

#: An exploration gives up before its arrays outgrow this size.
MOST_BYTES = 2**29
#: Python runs the loop for this many operations, so that a small net need not wait for the compiler.
_INTERPRETED_WORK = 40_000
_LONGEST_TURN = 5_000_000
_EFFORT_PER_OPERATION = 5e-9
#: The effort of loading the compiled loop. Quick searches get their turn first.
_LOADING_EFFORT = 0.2
_WORD_BITS = 63


class Reduction(Enum):
    """What the explored graph keeps of the whole one. The last two need the goal to be the net's deadlocks."""

    #: A shortest path to the goal.
    GOAL = auto()
    #: The transitions that fire in each terminal component, unless the component ignores an enabled transition.
    TERMINAL_COMPONENTS = auto()
    NONE = auto()


class Exploration:
    """Markings are numbered in the order of their discovery, and packed into words with a few bits for each place."""

    def __init__(self, question: Question, reduction: Reduction = Reduction.GOAL, most_bytes: int = MOST_BYTES) -> None:
        self._question, self._most_bytes, self._has_edges = question, most_bytes, reduction is not Reduction.GOAL
        self._net = *_flattened(question.rules.limits, 3), *_flattened(question.rules.changes, 2)
        self._goal = _flattened(question.goal, 3)
        self._stubborn = _stubborn_arrays(question, reduction)
        self._counts = np.zeros(5, dtype=np.int64)
        self._restart(min(8, max([1, *question.start]).bit_length()))

    def run(self) -> Search[Answer]:
        was_interpreted = True
        while True:
            done = int(self._counts[WORK])
            is_interpreted = done < _INTERPRETED_WORK
            if was_interpreted and not is_interpreted:
                yield _LOADING_EFFORT
            was_interpreted = is_interpreted
            status = self._expand(_INTERPRETED_WORK if is_interpreted else min(done, _LONGEST_TURN), is_interpreted)
            if status == expansion.FOUND:
                return Answer(self.steps_to(self._counts[EXPANDED]))
            if status == expansion.COMPLETE:
                return Answer(None, "an exhaustive search of the markings")
            if status == expansion.NO_ROOM and not self._grow():
                return None
            if status == expansion.OVERFLOW:
                if self._bits == _WORD_BITS:
                    return None
                self._restart(min(_WORD_BITS, 2 * self._bits))
            yield _EFFORT_PER_OPERATION * (int(self._counts[WORK]) - done)

    def steps_to(self, state: int) -> Steps:
        steps = []
        while state:
            state, transition = self._parents[state].tolist()
            steps.append((transition, 1))
        return steps[::-1]

    def edges(self) -> tuple[Any, ...]:
        """Return where each marking's edges start, then each edge's target and transition."""
        return self._edge_starts[: self._counts[STORED] + 1], *self._edges[: self._counts[EDGES]].T

    def _expand(self, work: int, is_interpreted: bool) -> int:
        store, graph = (self._packed, self._hashes, self._parents, self._table), (self._edge_starts, self._edges)
        arguments = self._net, self._goal, self._stubborn, self._layout, store, graph, self._counts, work
        if is_interpreted and not expand.signatures:
            # The hash function is meant to overflow.
            with np.errstate(over="ignore"):
                return expand.py_func(*arguments)
        return expand(*arguments)

    def _restart(self, bits: int) -> None:
        """Start from the first marking, with at least so many bits for each place."""
        self._bits, layout, first, shift = bits, [], [0], 0
        for tokens in self._question.start:
            size = max(bits, tokens.bit_length())
            if shift + size > _WORD_BITS:
                first.append(shift := 0)
            layout.append((len(first) - 1, shift, 2**size - 1))
            first[-1] += tokens << shift
            shift += size
        self._layout = tuple(np.array(layout, dtype=np.int64).reshape(-1, 3).T.copy())
        self._counts[:WORK] = 1, 0, 0, 0
        self._packed, self._parents = np.array([first], dtype=np.int64), np.zeros((1, 2), np.int32)
        self._hashes, self._table = np.array([expansion.hash_of(first)], np.int32), np.full(2, -1, np.int32)
        self._edge_starts, self._edges = np.zeros(1, np.int32), np.zeros((int(self._has_edges), 2), np.int32)

    def _grow(self) -> bool:
        """Make room for the successors of one more marking, and return whether the memory limit allows that."""
        margin, states, edges = len(self._question.rules.transitions), len(self._hashes), len(self._edges)
        while states <= self._counts[STORED] + margin or states < 256:
            states *= 2
        while 0 < edges < max(1024, self._counts[EDGES] + margin):
            edges *= 2
        if states * (8 * self._packed.shape[1] + 24) + 8 * edges > self._most_bytes:
            return False
        if states > len(self._hashes):
            self._table, self._counts[INDEXED] = np.full(2 * states, -1, np.int32), 0
        self._packed, self._hashes = _extended(self._packed, states), _extended(self._hashes, states)
        self._parents, self._edge_starts = _extended(self._parents, states), _extended(self._edge_starts, states)
        self._edges = _extended(self._edges, edges)
        return True


def explore(question: Question, most_bytes: int = MOST_BYTES) -> Search[Answer]:
    """Find a shortest firing sequence to the goal, or show that there is none."""
    return (yield from Exploration(question, most_bytes=most_bytes).run())


def _stubborn_arrays(question: Question, reduction: Reduction) -> tuple[Any, ...]:
    """Return groups of transitions, and the groups that each unmet clause and each enabled transition bring in.

    A path to the goal must use a helper of an unmet clause. An enabled transition of the set can be moved to the front
    of any path, since the set holds every transition that it could disable. To keep terminal components, the set also
    holds every transition that could disable it.
    """
    rules = question.rules
    sides, transitions = len(rules.helpers), range(len(rules.transitions))
    groups: list[Any] = [*rules.helpers, *rules.watchers]
    conflicts = [[sides + side_of(place, -change) for place, change in changes] for changes in rules.changes]
    if reduction is Reduction.GOAL:
        seeds = [[limit.side for limit in clause] for clause in question.goal]
    elif reduction is Reduction.TERMINAL_COMPONENTS:
        seeds = [[len(groups) + transition] for transition in transitions]
        groups += [[transition] for transition in transitions]
        conflicts = [each + [limit.side ^ 1 for limit in rules.limits[at]] for at, each in enumerate(conflicts)]
    else:
        seeds, conflicts = [[len(groups)] for _ in transitions], [[] for _ in transitions]
        groups.append(transitions)
    return *_flattened(groups), *_flattened(seeds), *_flattened(conflicts), reduction is Reduction.NONE


def _flattened(lists: Sequence[Any], columns: int | None = None) -> tuple[Counts, Counts]:
    """Return where each list starts, and their entries, which are numbers or tuples of so many `columns`."""
    starts, entries = np.cumsum([0, *map(len, lists)], dtype=np.int64), chain.from_iterable(lists)
    if columns is None:
        return starts, np.fromiter(entries, np.int64)
    return starts, np.fromiter(chain.from_iterable(entries), np.int64).reshape(-1, columns)


def _extended(array: Any, length: int) -> Any:
    if length == len(array):
        return array
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
