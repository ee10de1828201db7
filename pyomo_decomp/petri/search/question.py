"""What a search is asked, what it answers, and how several searches share the time."""

import heapq
import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.petri.firing import Limit, Rules, Steps
from pyomo_decomp.petri.net import time_span

Result = TypeVar("Result")
#: A search yields the effort of each piece of its work, in the unit of `core.effort`. It returns `None` if it gives up.
Search = Generator[float, None, Result | None]
#: A set of markings: those that meet at least one limit of every clause.
Goal = list[list[Limit]]

#: Seconds for an analysis whose caller gives no time limit.
DEFAULT_TIME_LIMIT = 30.0
#: The most firings in a witness, which is returned as a list.
LONGEST_WITNESS = 10_000_000


@dataclass(eq=False)
class Question:
    """Can a marking in `goal` be reached from `start`, which is itself reachable?"""

    rules: Rules
    start: Sequence[int]
    goal: Goal
    clock: Clock
    #: The length of a firing sequence that reaches the goal but is longer than `LONGEST_WITNESS`, if one was found.
    overlong: int | None = None

    def is_met(self, tokens: Sequence[int]) -> bool:
        return all(any(limit.holds(tokens) for limit in clause) for clause in self.goal)

    def accepts(self, steps: Steps) -> bool:
        """Return whether steps that reach the goal are few enough to be a witness."""
        if (length := sum(count for _, count in steps)) > LONGEST_WITNESS:
            self.overlong = length
        return length <= LONGEST_WITNESS


@dataclass(frozen=True)
class Answer:
    """The steps that reach the goal, or `None` and the `proof` that there are none, as the subject of a sentence."""

    steps: Steps | None
    proof: str = ""


def disabling(rules: Rules, transitions: Iterable[int]) -> Goal:
    """Return the markings at which none of the transitions is enabled."""
    return [[limit.negation for limit in rules.limits[transition]] for transition in transitions]


def enabling(rules: Rules, transition: int) -> Goal:
    return [[limit] for limit in rules.limits[transition]]


def witness(rules: Rules, steps: Steps) -> list[str]:
    names = []
    for transition, count in steps:
        names += [rules.transitions[transition]] * count
    return names


def in_turns(*searches: Search[Result], head_start: float = 0.0, most_effort: float = math.inf) -> Search[Result]:
    """Always advance the search that has worked least, and return the first result.

    The first search works alone for `head_start`. Turns depend on counted effort only, so results repeat.
    """
    queue = [(0.0 if position else -head_start, position) for position in range(len(searches))]
    while queue and most_effort > 0:
        spent, position = heapq.heappop(queue)
        try:
            effort = next(searches[position])
        except StopIteration as end:
            if end.value is not None:
                return end.value
        else:
            heapq.heappush(queue, (spent + effort, position))
            most_effort -= effort
            yield effort
    return None


def result_of(search: Search[Result], clock: Clock) -> Result | None:
    """Run a search until it ends or time is up."""
    with suppress(Halt), clock.running():
        while True:
            clock.check()
            try:
                next(search)
            except StopIteration as end:
                return end.value
    return None


def clock_for(time_limit: float | None) -> Clock:
    return Clock(None if time_limit in (None, math.inf) else time_span(time_limit, "The time limit"))
