"""Blocks whose columns are all loose."""

from pyomo_decomp.blocks.kernels.loops.columns import compiled, force_loose, solve_loose
from pyomo_decomp.blocks.kernels.normal_form import Columns
from pyomo_decomp.blocks.kernels.protocol import Statuses
from pyomo_decomp.core.problem import Indices, Mask, Vector


@compiled
def solve(
    _: tuple[()],
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    point: Vector,
    statuses: Statuses,
    stop: Mask,
) -> None:
    for position in range(len(blocks)):
        if stop[0]:
            break
        statuses[position] = solve_loose(columns, blocks[position], cost, lower, upper, point)


@compiled
def forcing_costs(
    _: tuple[()],
    columns: Columns,
    blocks: Indices,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    down: Vector,
    up: Vector,
    stop: Mask,
) -> None:
    for block in blocks:
        if stop[0]:
            break
        force_loose(columns, block, cost, lower, upper, down, up)
