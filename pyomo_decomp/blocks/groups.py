"""The blocks of a problem as strategies see them: requests are dealt out to the stacks, and replies put together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.faults import BlockError
from pyomo_decomp.blocks.integer import IntegerStack
from pyomo_decomp.blocks.kernels.catalogue import kernel_blocks
from pyomo_decomp.blocks.linked import LinkedStack
from pyomo_decomp.blocks.owner import OwnerBlock
from pyomo_decomp.blocks.path_trees import PathTreeStack, network_stacks
from pyomo_decomp.blocks.priced import PricedStack
from pyomo_decomp.blocks.protocol import (
    IntegerReply,
    Linearization,
    OwnerReply,
    PriceReply,
    ProximalReply,
    QuotaReply,
    Resources,
)
from pyomo_decomp.blocks.proximal import ProximalStack
from pyomo_decomp.blocks.series import in_series
from pyomo_decomp.blocks.small.layout import suit_compiled_loops
from pyomo_decomp.blocks.small.linked import SmallLinkedStack
from pyomo_decomp.blocks.stack import build_stacks, narrowed, stacks_by_label
from pyomo_decomp.core.memory import Topic
from pyomo_decomp.core.partition import Partition, members
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector

#: The columns of nonlinear terms start out in a box of this many times the largest finite bound or side.
NONLINEAR_BOX = 10
#: Kernels are so quick that only stacks of this many columns are worth a thread. Other integer blocks fill this many.
KERNEL_COLUMNS, GENERAL_STACKS = 50_000, 32


class Blocks:
    """Some solvers, wherever they run."""

    def __init__(self, solvers: Sequence[Any], workers: Resources, rows: Indices | None = None) -> None:
        """`rows` has the user's row behind each row, if they are not the same."""
        self._solvers = solvers
        self._clock, self._name_blocks, self._rows = workers.clock, workers.name_blocks, rows
        self._team = workers.executor.team(solvers)
        #: Until the first request: for each stack that need not start cold, an earlier one of the same pattern.
        self._leaders: dict[int, int] = {}

    def _lend_bases(self, topic: Topic, workers: Resources) -> None:
        """Start from the last solve's bases. Without any, one stack of each pattern goes ahead to lend its own."""
        places = range(len(self._solvers))
        if (known := topic.recall()) is not None:
            self._team.call("borrow", {place: (basis,) for place, basis in enumerate(known["bases"])})
        else:
            firsts: dict[int, int] = {}
            leaders = {place: firsts.setdefault(self._solvers[place].pattern, place) for place in places}
            self._leaders = {place: leader for place, leader in leaders.items() if leader != place}
        if workers.keeps_bases:
            topic.keep(
                lambda: {"bases": list(self._team.call("lend", dict.fromkeys(places, ())).values())}, lasts=False
            )

    def _ask(self, method: str, requests: dict[int, tuple[Any, ...]]) -> list[tuple[Any, Any]]:
        """Each solver that is asked, with its reply."""
        team, leaders, replies = self._team, self._leaders, {}
        try:
            with self._clock.charge("blocks"):
                if leaders:
                    replies = team.call(method, {place: requests[place] for place in requests if place not in leaders})
                    bases, self._leaders = team.call("lend", dict.fromkeys(leaders.values(), ())), {}
                    team.call("borrow", {place: (bases[leader],) for place, leader in leaders.items()})
                replies |= team.call(method, {place: requests[place] for place in requests if place not in replies})
        except BlockError as error:
            rows = error.rows if self._rows is None else self._rows[error.rows]
            raise error.explained(self._name_blocks(rows)) from error
        return [(self._solvers[place], replies[place]) for place in requests]

    def _ask_all(self, method: str, *request: Any) -> list[tuple[Any, Any]]:
        return self._ask(method, dict.fromkeys(range(len(self._solvers)), request))


class PricedGroup(Blocks):
    def __init__(self, problem: Problem, partition: Partition, workers: Resources) -> None:
        self._row_count = problem.row_count
        self._coupling_rows = partition.coupling_rows
        # Master variables are in no stack; replies leave them at the allowed value nearest zero.
        self._resting_point = np.clip(0.0, problem.lower, problem.upper)
        usage, box = problem.matrix[self._coupling_rows].T.tocsr(), NONLINEAR_BOX * problem.largest_side
        solvers: list[PricedStack] = [
            PathTreeStack(trees, each, usage[each.columns], box, workers.subsolvers)
            for each, trees in (network_stacks(problem, partition) if workers.subsolvers.named is None else [])
        ]
        if not solvers:
            stacks = build_stacks(problem, partition, PricedStack.COLUMNS)
            solvers = [PricedStack(each, usage[each.columns], box, workers.subsolvers) for each in stacks]
        super().__init__(solvers, workers)
        self._lend_bases(workers.memory.about("priced bases", problem, partition), workers)
        topic = workers.memory.about("last prices", problem, partition)
        self.last_prices = (topic.recall() or {}).get("prices", np.zeros(len(self._coupling_rows)))
        topic.keep(lambda: {"prices": self.last_prices})

    def price(self, prices: Vector, own_costs: bool = True) -> PriceReply:
        point, duals = self._resting_point.copy(), np.zeros(self._row_count)
        ray = np.zeros(len(point))
        duals[self._coupling_rows] = prices
        self.last_prices = prices if own_costs else self.last_prices
        for solver, (answer, own_ray) in self._ask_all("price", prices, own_costs):
            point[solver.stack.columns] = answer.point
            duals[solver.stack.rows] = answer.duals
            if own_ray is not None:
                ray[solver.stack.columns] = own_ray
        return PriceReply(prices, point, ray, duals)


class LinkedGroup(Blocks):
    def __init__(self, problem: Problem, partition: Partition, workers: Resources, may_compile: bool) -> None:
        self._sizes = partition.block_count, problem.row_count
        self._linking_columns = partition.linking_columns
        links = problem.matrix[:, self._linking_columns]
        is_compiled = may_compile and workers.subsolvers.named is None and suit_compiled_loops(problem, partition)
        kind = SmallLinkedStack if is_compiled else LinkedStack
        stacks = build_stacks(problem, partition, kind.COLUMNS)
        solvers = [kind(stack, links[stack.rows], workers.subsolvers) for stack in stacks]
        super().__init__(in_series(solvers), workers)
        if not is_compiled:
            self._lend_bases(workers.memory.about("linked bases", problem, partition), workers)

    def allocate(self, point: Vector) -> QuotaReply:
        point, has_ray = point.copy(), False
        cost, shortfall = (Linearization(*map(np.zeros, self._sizes)) for _ in range(2))
        for series, replies in self._ask_all("allocate", point[self._linking_columns]):
            for solver, reply in zip(series.stacks, replies, strict=True):
                point[solver.stack.columns] = reply.point
                for whole, own in ((cost, reply.cost), (shortfall, reply.shortfall)):
                    whole.values[solver.blocks], whole.duals[solver.stack.rows] = own.values, own.duals
                has_ray |= reply.has_ray
        return QuotaReply(point, cost, shortfall, has_ray)


class OwnerGroup(Blocks):
    def __init__(self, problem: Problem, partition: Partition, owners: Indices, workers: Resources) -> None:
        rows, columns = partition.rows_by_block(), partition.columns_by_block()
        usage = problem.matrix[partition.coupling_rows].tocsc()
        self._blocks = np.unique(owners[owners >= 0])
        solvers = [
            OwnerBlock(
                problem.part(rows[block], columns[block]),
                rows[block],
                usage[:, columns[block]].tocsr(),
                np.flatnonzero(owners == block),
                workers.subsolvers,
            )
            for block in self._blocks
        ]
        super().__init__(solvers, workers)

    def respond(self, blocks: Indices, prices: Vector, quotas: Vector, low: Vector, high: Vector) -> list[OwnerReply]:
        places = np.searchsorted(self._blocks, blocks).tolist()
        requests = {place: (prices, quota, low, high) for place, quota in zip(places, quotas, strict=True)}
        return [reply for _, reply in self._ask("respond", requests)]


class ProximalGroup(Blocks):
    def __init__(
        self, problem: Problem, partition: Partition, shares: sparse.csr_array, weights: Vector, workers: Resources
    ) -> None:
        self._sizes = problem.column_count, problem.row_count
        self._everyone = np.ones(partition.block_count, dtype=bool)
        stacks = list(build_stacks(problem, partition, ProximalStack.COLUMNS))
        stack_of, position = np.empty((2, problem.column_count), dtype=np.int32)
        for place, stack in enumerate(stacks):
            stack_of[stack.columns], position[stack.columns] = place, np.arange(len(stack.columns))
        self._shares = members(stack_of[shares.indices[shares.indptr[:-1]]], len(stacks))
        solvers = [
            ProximalStack(stack, narrowed(shares[own], position, len(stack.columns)), weights[own], workers.subsolvers)
            for stack, own in zip(stacks, self._shares, strict=True)
        ]
        super().__init__(solvers, workers)

    def step(self, targets: Vector, weights: Vector, accuracy: float, chosen: Mask | None = None) -> ProximalReply:
        chosen = self._everyone if chosen is None else chosen
        requests = {
            place: (targets[own], weights[own], accuracy, chosen[solver.blocks])
            for place, (solver, own) in enumerate(zip(self._solvers, self._shares, strict=True))
            if chosen[solver.blocks].any()
        }
        reply = ProximalReply(*map(np.zeros, self._sizes))
        for solver, answer in self._ask("step", requests):
            reply.point[solver.stack.columns], reply.duals[solver.stack.rows] = answer.point, answer.duals
        return reply


class IntegerGroup(Blocks):
    def __init__(self, problem: Problem, partition: Partition, workers: Resources, rows: Indices | None) -> None:
        count = partition.block_count
        has_kernel = kernel_blocks(problem, partition) & (workers.subsolvers.named is None)
        self.kernel_share = float(has_kernel.mean())
        widths = np.bincount(partition.column_block[partition.column_block >= 0], minlength=count) * has_kernel
        even = 1 + widths.sum() // (1 + widths.sum() // KERNEL_COLUMNS)
        labels = np.where(has_kernel, -1 - np.cumsum(widths) // even, np.cumsum(~has_kernel) % GENERAL_STACKS)
        stacks = stacks_by_label(problem, partition, labels)
        solvers = [
            IntegerStack(stack, workers.subsolvers, bool(has_kernel[stack.column_block].all())) for stack in stacks
        ]
        super().__init__(solvers, workers, rows)

    def solve(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask, briefly: bool = False) -> IntegerReply:
        point, ray, bounds, effort = np.zeros(len(cost)), None, np.zeros(len(chosen)), 0.0
        others, slow = list[tuple[Vector, Mask]](), list[int]()
        requests = {place: (*own, briefly) for place, own in self._requests(cost, lower, upper, chosen).items()}
        for solver, reply in self._ask("solve", requests):
            point[solver.stack.columns], bounds[solver.blocks] = reply.point, reply.bounds
            effort += reply.effort
            slow += solver.blocks[list(reply.slow)].tolist()
            if reply.ray is not None:
                ray = np.zeros(len(cost)) if ray is None else ray
                ray[solver.stack.columns] = reply.ray
            others += [(np.zeros(len(cost)), np.zeros(len(chosen), dtype=bool)) for _ in reply.others[len(others) :]]
            for (whole, has_point), own in zip(others, reply.others, strict=False):
                whole[solver.stack.columns], has_point[solver.blocks] = own
        return IntegerReply(point, ray, bounds, effort, tuple(others), tuple(slow))

    def forcing_costs(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask) -> Vector:
        rises = np.zeros((2, len(cost)))
        requests = self._requests(cost, lower, upper, chosen) if self.kernel_share else {}
        for solver, own in self._ask("forcing_costs", requests):
            rises[:, solver.stack.columns] = own
        return rises

    def _requests(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask) -> dict[int, tuple[Any, ...]]:
        return {
            place: (*(vector[solver.stack.columns] for vector in (cost, lower, upper)), chosen[solver.blocks])
            for place, solver in enumerate(self._solvers)
            if chosen[solver.blocks].any()
        }
