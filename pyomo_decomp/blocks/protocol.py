"""What a strategy may ask of the blocks."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_decomp.core.problem import Vector


@dataclass(frozen=True, eq=False)
class PriceReply:
    """All blocks' answers side by side, indexed like the whole problem's columns and rows.

    `point` satisfies every block's rows. It is optimal for each block except those in which `ray` is not zero:
    there the priced cost falls for ever along the ray. `duals` holds the prices in the coupling rows.
    """

    prices: Vector
    point: Vector
    ray: Vector
    duals: Vector


class Blocks(Protocol):
    def price(self, prices: Vector, own_costs: bool = True) -> PriceReply:
        """Let each block minimise its cost less `prices` times its terms in the coupling rows.

        Without `own_costs` only the prices count. Raises `Halt` if a block is infeasible or time is up.
        """
        ...
