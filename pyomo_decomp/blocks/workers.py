"""What one solve works with, and where it gets its blocks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.convex import Subsolvers
from pyomo_decomp.blocks.cluster import Cluster
from pyomo_decomp.blocks.groups import IntegerGroup, LinkedGroup, OwnerGroup, PricedGroup, ProximalGroup
from pyomo_decomp.blocks.protocol import (
    Executor,
    IntegerBlocks,
    LinkedBlocks,
    OwnerBlocks,
    PricedBlocks,
    ProximalBlocks,
)
from pyomo_decomp.blocks.staged import StagedBlocks
from pyomo_decomp.blocks.threaded import Threads
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.settings import Settings

#: Nonzeros.
WORTH_A_TRIP = 300_000


class Workers:
    """The threads or the cluster, the solvers, the clock and the memory of one solve, for use in a `with` block."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        memory: Memory | None = None,
        name_blocks: Callable[[Indices], str] = lambda _: "a block",
        best_known: Callable[[], Vector | None] = lambda: None,
    ) -> None:
        """`name_blocks` tells the user which blocks have those rows. `best_known` returns the portfolio's incumbent."""
        self.best_known = best_known
        self.clock, self.memory, self.name_blocks = clock, memory or Memory(), name_blocks
        self.backend = Backend(clock, settings.backend, settings.highs_options)
        self.subsolvers = Subsolvers(self.backend, settings.block_solver)
        client = settings.executor
        self._threads = Threads(settings.thread_count, clock)
        self.executor: Executor = self._threads if client is None else Cluster(client, clock)
        #: For work on arrays of this process, whatever the executor.
        self.in_parallel, self.alongside = self._threads.in_parallel, self._threads.alongside
        self.keeps_bases = client is None or settings.warmstart

    def __enter__(self) -> "Workers":
        self._session = self.backend.kind.session()
        self._session.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.close()
        self._threads.close()
        self.memory.close()
        self._session.__exit__(None, None, None)

    @contextmanager
    def nested(self, problem: Problem) -> Iterator[None]:
        """For a solve within the solve. A small one stays here: its rounds are shorter than a trip to a cluster."""
        executor, self.executor = self.executor, self._threads if problem.matrix.nnz < WORTH_A_TRIP else self.executor
        try:
            with self.memory.paused():
                yield
        finally:
            self.executor = executor

    def priced_blocks(self, problem: Problem, partition: Partition) -> PricedBlocks:
        """For a partition without linking columns."""
        with self.clock.charge("blocks"):
            return PricedGroup(problem, partition, self)

    def linked_blocks(self, problem: Problem, partition: Partition, may_compile: bool = False) -> LinkedBlocks:
        """For a partition whose coupling rows hold no block's columns."""
        with self.clock.charge("blocks"):
            return LinkedGroup(problem, partition, self, may_compile)

    def staged_blocks(self, problem: Problem, partition: Partition, is_solved_often: bool = False) -> StagedBlocks:
        """Integer blocks that need not be solved to the end, for a partition without linking columns."""
        with self.clock.charge("blocks"):
            return StagedBlocks(problem, partition, self, is_solved_often)

    def owner_blocks(self, problem: Problem, partition: Partition, owners: Indices) -> OwnerBlocks:
        """The blocks that own a coupling row. `owners` has a block, or a negative number, for each such row."""
        with self.clock.charge("blocks"):
            return OwnerGroup(problem, partition, owners, self)

    def proximal_blocks(
        self, problem: Problem, partition: Partition, shares: sparse.csr_array, weights: Vector
    ) -> ProximalBlocks:
        """For a partition with every column in a block. Each row of `shares` lies in one; `weights` are typical."""
        with self.clock.charge("blocks"):
            return ProximalGroup(problem, partition, shares, weights, self)

    def integer_blocks(self, problem: Problem, partition: Partition, rows: Indices | None = None) -> IntegerBlocks:
        """For a partition without linking columns. `rows` has the user's row behind each, if they are reordered."""
        with self.clock.charge("blocks"):
            return IntegerGroup(problem, partition, self, rows)
