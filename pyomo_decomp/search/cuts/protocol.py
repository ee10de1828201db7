"""What a cut family does."""

from dataclasses import dataclass
from typing import Protocol

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem, Vector
from pyomo_decomp.masters.benders import Benders
from pyomo_decomp.masters.cuts import Cuts


@dataclass(frozen=True, eq=False)
class Separation:
    cuts: Cuts
    #: A bound on the blocks' costs at this first stage: infinite if one is infeasible.
    floor: float
    #: A feasible point with this first stage, if one is known.
    point: Vector | None = None
    #: Whether the cuts so far are exact at this first stage. No later family is then asked.
    is_exact: bool = False
    #: Whether the family would find stronger cuts if it were asked again.
    has_more: bool = False


class Separator(Protocol):
    """Valid inequalities in the first stage alone. They need no block solved, so they are sought at every node."""

    def violated(self, values: Vector) -> Cuts: ...


class CutFamily(Protocol):
    """At an integral first stage the families are asked in turn, the cheapest first, until it is cut off."""

    def __init__(self, problem: Problem, partition: Partition, benders: Benders, workers: Workers) -> None: ...

    @property
    def applies(self) -> bool: ...

    def separate(self, values: Vector, key: bytes) -> Separation:
        """`key` is the same whenever the linking variables are."""
        ...
