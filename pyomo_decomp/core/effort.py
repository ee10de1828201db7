"""Work that is expected or counted from sizes and steps alone, so that decisions based on it can be repeated exactly.

The unit is roughly a second on one core. Only ratios and orders of magnitude matter.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: The searches of blocks and other subproblems call back more often for their work than that of a full model.
INNER_SEARCH_SHARE = 0.3

_meter: ContextVar[Callable[[float], None] | None] = ContextVar("meter", default=None)


@contextmanager
def counting(meter: Callable[[float], None]) -> Iterator[None]:
    """Pass to the meter all work that is counted inside, on this thread and on those that it gives work to."""
    token = _meter.set(meter)
    try:
        yield
    finally:
        _meter.reset(token)


def is_counting() -> bool:
    return _meter.get() is not None


def count(effort: float) -> None:
    """Count work that has been done, or is about to be. The meter may pause the thread while others take a turn."""
    if (meter := _meter.get()) is not None:
        meter(effort)


class SearchEffort:
    """The work between the callbacks of a backend's branch-and-cut search.

    The coefficients were fitted to runs of HiGHS. Eight in ten estimates were right within a factor of 2.5.
    """

    def __init__(self, nonzeros: int) -> None:
        self._scale = min((nonzeros / 1e4) ** 0.25, nonzeros / 3000)
        self._bound, self._nodes = -math.inf, 0
        #: The work of presolve, which comes before the first callback.
        self.set_up = 1.2e-5 * nonzeros

    def of_callback(self, bound: float, nodes: int) -> float:
        """A bound that has changed at the root stands for a round of cuts."""
        is_round, new_nodes = nodes == 0 and bound != self._bound, max(nodes - self._nodes, 0)
        self._bound, self._nodes, set_up, self.set_up = bound, nodes, self.set_up, 0.0
        return set_up + self._scale * (0.02 + 0.015 * is_round + 0.007 * new_nodes)

    def of_point(self) -> float:
        return self._scale * 0.12


def pivot_effort(rows: Any, nonzeros: Any) -> Any:
    """About one simplex iteration a row, each costing in proportion to the nonzeros."""
    return 1e-9 * rows * nonzeros


def lp_effort(rows: int, nonzeros: int) -> float:
    """A cold LP solve, with its set-up."""
    return pivot_effort(rows, nonzeros) + 1e-6 * nonzeros


def barrier_effort(operations: float) -> float:
    """An interior point solve of about 50 steps, each of so many multiplications."""
    return 1e-8 * operations


def pricing_effort(nonzeros: Any) -> Any:
    """One warm pass over blocks with so many nonzeros in all."""
    return 5e-7 * nonzeros
