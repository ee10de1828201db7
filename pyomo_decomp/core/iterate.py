"""What a method yields after each round."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pyomo_decomp.core.problem import Indices, Vector

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a method offers after one round. The driver takes none of it on trust but `proven_bound`.

    `duals` cover every row and come with `near`, a point at which they are complementary. `proven_bound` is for
    a bound that no duals can show, such as that of a tree search. `effort` is the round's expected seconds.
    """

    phase: str
    point: Vector | None = None
    duals: Vector | None = None
    near: Vector | None = None
    proven_bound: float = -math.inf
    effort: float = 0.0
    #: For each coupling row, the block that had it as a quota when `point` was found; negative for none.
    owners: Indices | None = None
    #: With integers: the Lagrangian prices behind `proven_bound`, by row. They are no duals of the problem.
    prices: Vector | None = None
    #: The relative gap by the method's own measure, for pictures. It proves nothing.
    estimated_gap: float | None = None
    #: Whether `point` and `duals` are those of a basis of the LP.
    is_basic: bool = False


#: A method yields once a round. It raises `Halt` with a verdict, and returns when it can get no further.
Iterates = Generator[Iterate, None, None]


def in_phase(phase: str, iterates: Iterates) -> Iterates:
    with closing(iterates):
        yield from (replace(iterate, phase=phase) for iterate in iterates)


def up_to_effort(iterates: Iterates, effort: float) -> Iterates:
    """Yield the iterates until their efforts add up to more than the given one."""
    with closing(iterates):
        for iterate in iterates:
            yield iterate
            if (effort := effort - iterate.effort) < 0:
                return


def outcome_of(steps: Generator[Any, None, Outcome]) -> Outcome:
    """Run a generator to its end, and return its result."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
