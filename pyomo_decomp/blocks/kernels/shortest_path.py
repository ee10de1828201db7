"""Shortest-path blocks: flow conservation with one source and one sink."""

from typing import NamedTuple

import numpy as np

from pyomo_decomp.blocks.kernels.compiled import Match
from pyomo_decomp.blocks.kernels.network import OUTSIDE, read_network
from pyomo_decomp.blocks.kernels.normal_form import RELATIVE, NormalForm, rounding
from pyomo_decomp.core.problem import Indices, Vector


class Graphs(NamedTuple):
    """Each block numbers its nodes from 0, and node 0 stands for the one redundant row that a model may omit."""

    # By block.
    node_start: Indices
    source: Indices
    sink: Indices
    amount: Vector
    # By node: where the arcs that leave it begin.
    arc_start: Indices
    # By arc.
    column: Indices
    head: Indices


def match(form: NormalForm) -> Match | None:
    form = form.without(form.row_block[~form.is_equality])
    ends = form.count(form.row_block[form.side != 0])
    network = read_network(form.among((ends == 1) | (ends == 2)))
    if network is None:
        return None
    count, block, column = len(form.candidates), network.arc_block, network.column
    first_row = form.starts(network.node_block)
    node_start = first_row + np.arange(count + 1)
    tail, head = (np.where(end == OUTSIDE, 0, end - first_row[block] + 1) for end in (network.tail, network.head))

    source, sink, amount = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64), np.zeros(count)
    for terminal, rows in (source, np.flatnonzero(network.demand < 0)), (sink, np.flatnonzero(network.demand > 0)):
        owners = network.node_block[rows]
        terminal[owners], amount[owners] = rows - first_row[owners] + 1, np.abs(network.demand[rows])
    imbalance = np.bincount(network.node_block, network.demand, minlength=count)
    is_balanced = (ends == 1) | (np.abs(imbalance) <= RELATIVE * amount)

    flow, ceiling = amount[block], form.columns.ceiling[column]
    binds = (ceiling > 0) & (ceiling < flow - rounding(flow))
    is_misfit = binds | (form.columns.floor[column] < 0) | (form.columns.integer[column] & (flow != np.round(flow)))

    leaves = node_start[block] + tail
    order = np.argsort(leaves, kind="stable")
    arc_start = np.append(0, np.cumsum(np.bincount(leaves, minlength=node_start[-1])))
    graphs = Graphs(node_start, source, sink, amount, arc_start, column[order], head[order])
    return Match(network.blocks & is_balanced & (form.count(block[is_misfit]) == 0), graphs)
