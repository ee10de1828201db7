"""Single-item lot-sizing blocks: a chain of stock balances, fed by production that needs a set-up."""

from typing import NamedTuple

import numpy as np

from pyomo_decomp.blocks.kernels.compiled import Match
from pyomo_decomp.blocks.kernels.network import OUTSIDE, Network, read_network
from pyomo_decomp.blocks.kernels.normal_form import NormalForm, snapped
from pyomo_decomp.core.problem import Indices, Mask, Vector


class Horizons(NamedTuple):
    """A supply is any inflow to a period but stock from the one before: production, purchases, an initial stock."""

    # By block.
    period_start: Indices
    # By period. The last `stock` of a block is -1 if nothing may be left over.
    demand: Vector
    stock: Indices
    supply_start: Indices
    # By supply: `column <= limit * setup`, or -1 and infinity if it needs no set-up.
    column: Indices
    setup: Indices
    limit: Vector


def match(form: NormalForm) -> Match | None:
    is_link = form.switched_rows() & (form.side == 0)
    has_both = (form.count(form.row_block[is_link]) > 0) & (form.count(form.row_block[form.is_equality]) > 0)
    form = form.among(has_both & (form.count(form.row_block[~is_link & ~form.is_equality]) == 0))
    network = read_network(form.of_rows(form.is_equality))
    if network is None:
        return None
    links, width = form.of_rows(~form.is_equality), len(form.column_block)
    made, made_factor, setup, setup_factor = links.pairs(np.arange(len(links.side)))
    setup_of, limit_of = np.full(width, -1), np.full(width, np.inf)
    setup_of[made], limit_of[made] = setup, snapped(-setup_factor / made_factor)

    is_made = setup_of[network.column] >= 0
    network = network.reversed_in(form.count(network.arc_block[is_made & (network.head == OUTSIDE)]) > 0)
    is_supply = network.tail == OUTSIDE
    is_supplied = np.zeros(width, dtype=bool)
    is_supplied[network.column[is_supply]] = True
    mentions, floor = np.bincount(form.matrix.indices, minlength=width), form.columns.floor
    is_odd_link = ~is_supplied[made] | (mentions[made] != 2) | (mentions[setup] != 1) | (floor[made] < 0)
    misfits = np.append(links.row_block[is_odd_link], network.arc_block[np.isinf(floor[network.column])])

    period, is_chain = _periods(form, network)
    demand, stock = np.empty(len(period)), np.full(len(period), -1)
    demand[period] = network.demand
    stock[period[network.tail[~is_supply]]] = network.column[~is_supply]
    supplied = period[network.head[is_supply]]
    column = network.column[is_supply][np.argsort(supplied, kind="stable")]
    supply_start = np.append(0, np.cumsum(np.bincount(supplied, minlength=len(period))))
    horizons = Horizons(
        form.starts(network.node_block), demand, stock, supply_start, column, setup_of[column], limit_of[column]
    )
    is_sound = network.blocks & is_chain & (form.count(misfits) == 0)
    return Match(is_sound & ~_is_capacitated(form, horizons), horizons)


def _periods(form: NormalForm, network: Network) -> tuple[Indices, Mask]:
    """Each node's place when the nodes are sorted by block and then by time, and which blocks are one chain."""
    block, count = network.node_block, len(network.node_block)
    leaves = network.tail != OUTSIDE
    is_stock = leaves & (network.head != OUTSIDE)
    inflows = np.bincount(network.head[is_stock], minlength=count)
    forks = (inflows > 1) | (np.bincount(network.tail[leaves], minlength=count) > 1)

    # Each round doubles how far back `earlier` looks, until it rests on a first period or circles.
    earlier, depth = np.arange(count), np.minimum(inflows, 1)
    earlier[network.head[is_stock]] = network.tail[is_stock]
    for _ in range(int(form.count(block).max()).bit_length()):
        depth, earlier = depth + depth[earlier], earlier[earlier]
    is_chain = (form.count(block[inflows == 0]) == 1) & (form.count(block[forks | (inflows[earlier] > 0)]) == 0)
    return np.where(is_chain[block], form.starts(block)[block] + depth, np.arange(count)), is_chain


def _is_capacitated(form: NormalForm, horizons: Horizons) -> Mask:
    """Whether some set-up allows less than the demand that remains. The loops would decline most such blocks."""
    column, start = horizons.column, horizons.period_start
    period = np.repeat(np.arange(len(horizons.demand)), np.diff(horizons.supply_start))
    block, certain = form.column_block[column], np.nan_to_num(form.columns.floor[column], neginf=0.0)
    due = np.append(0, np.cumsum(horizons.demand - np.bincount(period, certain, minlength=len(horizons.demand))))
    remaining = due[start[block + 1]] - np.maximum(due[period], due[start[block]])
    most = np.minimum(horizons.limit, form.columns.ceiling[column])
    # The margin is wide because `due` sums over all blocks. The loops check each plan anyway.
    is_short = (horizons.setup >= 0) & (most > 0) & (most < remaining - 1e-6 * (1 + np.abs(remaining)))
    return form.count(block[is_short]) > 0
