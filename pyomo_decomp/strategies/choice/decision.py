"""What is to run and why, and what the rules for each kind of model share."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_decomp.blocks.kernels.routing.fleet import Fleet
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterates
from pyomo_decomp.core.partition import Partition, meetings
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.reformulations.merging import merge_copies

#: Its last argument is a feasible point, if one is known.
OwnSearch = Callable[[Problem, Settings, Workers, Vector | None], Iterates]

#: A tree search has no telling effort. It hands over when it stalls, or when its root is weak.
ANY_EFFORT = 1e300
NO_SPLIT = "The model does not split into blocks."


@dataclass(frozen=True)
class Choice:
    strategy: str
    reason: str
    method: str | None = None
    #: Whether the user asked for a decomposition and is not getting one.
    overrules_user: bool = False
    #: A decomposition that spends this much effort, or stalls, hands over to the direct solver.
    effort_limit: float = math.inf
    #: After this effort, the whole LP is solved beside it.
    head_start: float = math.inf
    #: Afterwards: "finish" or "hand-over", if the method that was chosen did not end the solve itself.
    ended_by: str | None = None
    #: For a routing model, which needs no other split.
    fleet: Fleet | None = None
    #: A search of our own that needs no split. Under `direct`, it comes before the backend's.
    search: OwnSearch | None = None
    #: Whether the backend searches the whole model beside a tree that takes long; under `direct`, two methods race.
    is_in_doubt: bool = False
    #: Under `direct`: asked once the backend's tree has turned out long. It may name a decomposition to go on with.
    second_thought: "Callable[[], tuple[Choice, Partition] | None] | None" = None
    #: Whether the blocks are those of the elimination tree, which needs no detection.
    uses_subtrees: bool = False


SMALL = Choice("direct", "The model is small enough that solving it whole is quickest.")


def master_sizes(problem: Problem, partition: Partition) -> tuple[int, int]:
    """How many prices the price strategy would have to find, and how many values the resource strategy."""
    blocks_met = np.diff(meetings(problem.matrix, partition).indptr)
    by_rows, by_columns = np.split(blocks_met, [len(partition.coupling_rows)])
    return len(by_rows) + int(np.maximum(by_columns - 1, 0).sum()), int(by_rows.sum()) + len(by_columns)


def strategy_with_smaller_master(problem: Problem, partition: Partition) -> str:
    """Return `resource` if its master has less than half as many unknowns as that of `price`, and otherwise `price`."""
    merged = merge_copies(problem, partition)
    prices, quotas = master_sizes(problem, partition)[0], master_sizes(merged.problem, merged.partition)[1]
    return "resource" if 2 * quotas < prices else "price"
