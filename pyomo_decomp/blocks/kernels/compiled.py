"""A kernel as flat arrays and the compiled loops that run over them."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import Statuses
from pyomo_decomp.core.clock import stoppable
from pyomo_decomp.core.effort import count
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: A kernel's call counts for this work, with the Python around it, and for this much more for each column.
CALL_EFFORT, COLUMN_EFFORT = 5e-4, 3e-7


class Match(NamedTuple):
    """The blocks of one kind, and what its loops need to know of them, indexed by the partition's block numbers."""

    blocks: Mask
    arrays: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class CompiledKernel:
    name: str
    blocks: Indices
    #: A module of `loops`. Only its name is kept, so that a pickled kernel finds numba's cache again.
    loops: str
    columns: Columns
    arrays: tuple[Any, ...]

    def solve(
        self,
        chosen: Indices,
        cost: Vector,
        lower: Vector,
        upper: Vector,
        point: Vector,
        spent: list[float] | None = None,
    ) -> Statuses:
        statuses = np.empty(len(chosen), dtype=np.int8)
        effort = stoppable(
            load_loops(self.loops).solve,
            self.arrays,
            self.columns,
            self.blocks[chosen],
            cost,
            lower,
            upper,
            point,
            statuses,
        )
        count(CALL_EFFORT + COLUMN_EFFORT * len(cost) + (effort or 0.0))
        if effort is not None and spent is not None:
            spent.append(effort)
        return statuses

    def forcing_costs(
        self, chosen: Indices, cost: Vector, lower: Vector, upper: Vector, down: Vector, up: Vector
    ) -> None:
        stoppable(
            load_loops(self.loops).forcing_costs,
            self.arrays,
            self.columns,
            self.blocks[chosen],
            cost,
            lower,
            upper,
            down,
            up,
        )


@cache
def load_loops(loops: str) -> ModuleType:
    return import_module(f"{__package__}.loops.{loops}")
