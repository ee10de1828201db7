"""The exchange without a master: owners pass on the prices that their quotas are worth, and what they use."""

from dataclasses import dataclass

import numpy as np

from pyomo_decomp.blocks.protocol import OwnerBlocks, PricedBlocks
from pyomo_decomp.core.effort import pricing_effort
from pyomo_decomp.core.partition import Partition, membership
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.strategies.driver import Iterate, Iterates
from pyomo_decomp.strategies.mixed.allocation import NO_OWNER
from pyomo_decomp.strategies.mixed.anderson import Anderson
from pyomo_decomp.strategies.mixed.oscillations import Reading
from pyomo_decomp.strategies.price.coupling import Coupling

SWEEPS = ("gauss_seidel", "jacobi")
#: A quota gives way when its price strays this many swings from the subgradient's, and this share of itself.
BAND_SWINGS, BAND_SHARE = 3, 1e-4
MOST_MEMORY = 60


@dataclass(frozen=True, eq=False)
class Exchange:
    problem: Problem
    partition: Partition
    coupling: Coupling
    others: PricedBlocks
    owners: OwnerBlocks
    reading: Reading
    sweep: str

    def iterate(self, plan: Vector) -> Iterates:
        """From the reading's prices and a rough plan, until the exchange stands still or is taken to be cycling."""
        coupling, reading, partition = self.coupling, self.reading, self.partition
        owned = reading.owners != NO_OWNER
        blocks = np.unique(reading.owners[owned])
        columns, rows = partition.columns_by_block(), partition.rows_by_block()
        in_owner = np.isin(partition.column_block, blocks)
        side = np.where(reading.prices > 0, coupling.lower, coupling.upper)
        low, high = self._band()

        by_block = coupling.matrix.multiply(plan) @ membership(partition.column_block, partition.block_count)
        prices, usage = reading.prices, by_block[:, blocks].toarray().T
        memory = min(MOST_MEMORY, int(owned.sum()) + 2)
        on_prices, on_usage = Anderson(memory), Anderson(memory)
        turns = [blocks] if self.sweep == "jacobi" else np.split(blocks, len(blocks) or 1)
        was_met = None
        for _ in range(3 * memory):
            reply = self.others.price(prices)
            point, duals, new_prices, new_usage = reply.point, reply.duals, prices.copy(), usage.copy()
            left = side - coupling.matrix @ np.where(in_owner, 0.0, point)
            is_met = np.zeros(len(coupling))
            for turn in turns:
                places = np.searchsorted(blocks, turn)
                quotas = left - new_usage.sum(axis=0) + new_usage[places]
                answers = self.owners.respond(turn, new_prices, quotas, low, high)
                for block, place, quota, answer in zip(turn, places, quotas, answers, strict=True):
                    own = reading.owners == block
                    point[columns[block]], duals[rows[block]] = answer.point, answer.duals
                    new_prices[own], new_usage[place] = answer.prices, answer.usage
                    is_met[own] = (np.abs(answer.usage - quota) <= coupling.tolerance)[own]
            duals[coupling.rows] = new_prices
            effort = 2 * pricing_effort(self.problem.matrix.nnz)
            yield Iterate(
                "exchange",
                point if coupling.holds_at(point) else None,
                duals,
                point,
                effort=effort,
                owners=reading.owners,
            )

            moves = np.abs(new_usage - usage).max(axis=0, initial=0.0) > 0.01 * coupling.tolerance
            if not moves.any() and (np.abs(new_prices - prices) <= 1e-12 * coupling.typical_price).all():
                return
            # Where a quota starts or stops giving way, the exchange is another affine map.
            if was_met is not None and (is_met != was_met).any():
                on_prices.forget()
                on_usage.forget()
            was_met = is_met
            prices = np.clip(on_prices.next_guess(prices, new_prices), low, high)
            usage = on_usage.next_guess(usage, new_usage)

    def _band(self) -> tuple[Vector, Vector]:
        """Prices keep their signs, since the sign says which side of a row the quota is of."""
        coupling, prices = self.coupling, self.reading.prices
        width = BAND_SWINGS * self.reading.swing + BAND_SHARE * np.maximum(np.abs(prices), coupling.typical_price)
        is_equality = coupling.lower == coupling.upper
        low = np.where(is_equality | (prices < 0), prices - width, np.maximum(prices - width, 0.0))
        return low, np.where(is_equality | (prices > 0), prices + width, np.minimum(prices + width, 0.0))
