"""Blocks of binaries whose rows are local in some order, as a decision diagram that is compiled from those rows.

A node stands for the partial sums of the rows that are open there. Rows that count over the whole sequence go into
the diagram while it stays small. The others are counters, which the search over the diagram keeps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from pyomo_decomp.blocks.kernels.compiled import Match
from pyomo_decomp.blocks.kernels.knapsack import whole_scales
from pyomo_decomp.blocks.kernels.normal_form import NormalForm, rounding
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.fingerprint import digest
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: For one block.
MOST_COLUMNS, MOST_CELLS, MOST_STATES = 1500, 4_000_000, 1_500_000
#: For all blocks together. After so many blocks that do not fit, no more are tried.
MOST_LAYERS, MOST_NODES, MOST_FAILURES = 40_000, 12_000_000, 2
#: Rows that count go into the diagram while they multiply its states by no more than this.
COUNTED_STATES = 12
#: The first two nodes of every diagram.
DEAD_END, GOAL = 0, 1


class Diagrams(NamedTuple):
    # By block: its layers; where its diagram's nodes begin; its packed counters at the start, and their overflow bits.
    layer_start: Indices
    first_node: Indices
    counters: Indices
    overflow: Indices
    # By layer, the last variable first: where its nodes end, and what a 1 adds to the counters.
    column: Indices
    node_end: Indices
    step: Indices
    # By node: where a 0 and a 1 lead.
    children: Indices


@dataclass(frozen=True, eq=False)
class _Diagram:
    order: Indices
    node_end: Indices
    step: Indices
    children: Indices
    counters: int
    overflow: int
    #: Before they were merged.
    states: int


#: One solve recognises its blocks several times over. Emptied when it holds too much.
_compiled: dict[str, _Diagram | None] = {}


def match(form: NormalForm) -> Match | None:
    columns = form.matrix.indices
    form = form.among(form.count(form.row_block) > 0).without(form.column_block[columns[~form.is_binary(columns)]])
    if not form.candidates.any():
        return None
    if sum(1 if each is None else len(each.children) for each in list(_compiled.values())) > MOST_NODES:
        _compiled.clear()
    scale, is_whole = whole_scales(np.abs(form.matrix.data), form.entry_row, len(form.side))
    is_whole &= np.abs(form.side) * scale + abs(form.matrix).sum(axis=1) * scale < 2**30
    matrix, side, starts = (
        sparse.csr_array(form.matrix * scale[:, None]),
        form.side * scale,
        form.starts(form.row_block),
    )
    found: dict[int, tuple[Indices, _Diagram]] = {}
    first_nodes: dict[_Diagram, int] = {}
    failures, layers, nodes, states = 0, 0, 0, 0
    for block in np.flatnonzero(form.candidates & (form.count(form.row_block[~is_whole]) == 0)).tolist():
        Clock.current().check()
        rows = slice(starts[block], starts[block + 1])
        own = np.unique(matrix[rows].indices)
        bounds, diagram = (form.columns.floor[own], form.columns.ceiling[own]), None
        if len(own) <= MOST_COLUMNS and len(own) * (rows.stop - rows.start) <= MOST_CELLS:
            table, is_equality = np.round(matrix[rows][:, own].toarray()).astype(np.int32), form.is_equality[rows]
            table, sides = np.vstack([table, -table[is_equality]]), np.append(side[rows], -side[rows][is_equality])
            limits = np.floor(sides + rounding(sides)).astype(np.int32)
            try:
                diagram = _compiled[key := digest([table, limits, *bounds])]
            except KeyError:
                diagram = _compiled[key] = _compile(table, limits, *bounds)
        if diagram is None:
            failures, states = failures + 1, states + MOST_STATES
        else:
            found[block] = own[diagram.order], diagram
            if diagram not in first_nodes:
                first_nodes[diagram], layers, nodes = nodes, layers + len(own), nodes + len(diagram.children)
                states += diagram.states
        if failures >= MOST_FAILURES + len(found) // 4 or layers > MOST_LAYERS or states > MOST_NODES:
            break
    if not found:
        return None
    by_block, diagrams = np.zeros((4, len(form.candidates)), dtype=np.int64), [each for _, each in found.values()]
    by_block[:, list(found)] = np.transpose(
        [[len(each.order), first_nodes[each], each.counters, each.overflow] for each in diagrams]
    )
    arrays = Diagrams(
        np.append(0, np.cumsum(by_block[0])),
        by_block[1],
        by_block[2],
        by_block[3],
        np.concatenate([own for own, _ in found.values()]).astype(np.int64),
        np.concatenate([each.node_end for each in diagrams]),
        np.concatenate([each.step for each in diagrams]),
        np.vstack([each.children for each in first_nodes]),
    )
    return Match(by_block[0] > 0, arrays)


def _compile(table: Indices, side: Indices, floor: Vector, ceiling: Vector) -> _Diagram | None:
    is_shut = (ceiling == 0) | (table[(side == 0) & (table >= 0).all(axis=1)] > 0).any(axis=0)
    table = table * ~is_shut
    needed = np.maximum(table, 0).sum(axis=1) > side
    table, side = table[needed], side[needed]
    order = min(_orders(table), key=lambda order: _breadth(table[:, order]))
    table, allowed = table[:, order], np.array([floor <= 0, ~is_shut])[:, order]
    most = _most_to_come(table, side)
    is_kept = most[:, 0] > side
    step, start, overflow, used, states = np.zeros(len(order), dtype=np.int64), 0, 0, 0, 1
    opposites = {row.tobytes() for row in -table}
    is_counting = is_kept & (table >= 0).all(axis=1) & (side > 0) & (2 * _spans(table) > len(order))
    for row in sorted(np.flatnonzero(is_counting).tolist(), key=lambda row: side[row]):
        bits = int(max(side[row], table[row].max())).bit_length()
        if table[row].tobytes() in opposites or used + bits >= 62:
            continue
        if (states := states * (int(side[row]) + 1)) > COUNTED_STATES:
            step += table[row].astype(np.int64) << used
            start, overflow = start + (2**bits - 1 - int(side[row]) << used), overflow + (2**bits << used)
            is_kept[row], used = False, used + bits + 1
    layers = _layers(table[is_kept], side[is_kept], most[is_kept], allowed)
    if layers is None:
        return None
    children, node_end = _reduced(layers)
    return _Diagram(
        order[::-1], node_end, step[::-1], children, start, overflow, sum(layer.shape[1] for layer in layers)
    )


def _orders(table: Indices) -> list[Indices]:
    """The given one, and that of the Fiedler vector, in which short rows pull their columns together the hardest."""
    pattern, given = sparse.csr_array(table != 0).astype(float), np.arange(table.shape[1])
    if len(given) < 3:
        return [given]
    ties = (pattern.T @ (pattern / np.maximum(pattern.sum(axis=1), 1)[:, None] ** 3)).toarray()
    ties += 1e-6 * ties.max(initial=1.0) / len(given)
    fiedler = eigh(np.diag(ties.sum(axis=1)) - ties, subset_by_index=(1, 1))[1][:, 0]
    return [given, np.argsort((fiedler * np.sign(fiedler @ given or 1.0)).round(9), kind="stable")]


def _spans(table: Indices) -> Indices:
    return table.shape[1] - (table != 0).argmax(axis=1) - (table[:, ::-1] != 0).argmax(axis=1)


def _breadth(table: Indices) -> float:
    """A guess at the logarithm of the number of states, from how many rows are open at once."""
    seen = np.cumsum(table != 0, axis=1)
    return float(np.square(((seen > 0) & (seen < seen[:, -1:])).sum(axis=0)).sum())


def _most_to_come(table: Indices, side: Indices) -> Indices:
    """For each row, and from each place on. Of neighbours that exclude each other, only the largest counts."""
    is_clique = (side == 1) & ((table == 0) | (table == 1)).all(axis=1)
    cliques, count, gains = table[is_clique] > 0, table.shape[1], np.maximum(table, 0)
    most, start = np.zeros((len(table), count + 1), dtype=np.int32), 0
    ends = np.empty(count, dtype=int)
    while start < count:
        length = max(1, int(np.cumprod(cliques[cliques[:, start], start:], axis=1).sum(axis=1).max(initial=0)))
        ends[start : start + length], start = start + length, start + length
    for place in range(count - 1, -1, -1):
        shared = most[:, ends[place]] + gains[:, place : ends[place]].max(axis=1)
        most[:, place] = np.where(is_clique, most[:, place + 1] + gains[:, place], shared)
    return most


def _layers(table: Indices, side: Indices, most: Indices, allowed: Mask) -> list[Indices] | None:
    """For each variable, the next state after a 0 and a 1 from each state, or -1. `None` if there are too many."""
    least = np.cumsum(np.minimum(table, 0)[:, ::-1], axis=1)[:, ::-1] - np.minimum(table, 0)
    seen = np.cumsum(table != 0, axis=1)
    is_open, is_met = (seen > 0) & (seen < seen[:, -1:]), (seen > 0) & ((seen < seen[:, -1:]) | (table != 0))
    probe = np.random.default_rng(0).integers(2**63, size=len(side), dtype=np.int64)
    # A state holds the room that is left in each open row, but no more than can still be used.
    states, layers, total = (
        np.zeros((int((side >= least[:, 0] + np.minimum(table[:, 0], 0)).all()), 0), np.int32),
        [],
        0,
    )
    rows = np.empty(0, dtype=int)
    for place in range(table.shape[1]):
        Clock.current().check()
        met = np.flatnonzero(is_met[:, place])
        room = np.empty((2, len(states), len(met)), dtype=np.int32)
        room[0] = side[met]
        room[0][:, np.searchsorted(met, rows)] = states
        room[1] = room[0] - table[met, place]
        is_alive = (room >= least[met, place]).all(axis=2) & allowed[:, place, None]
        rows = met[is_open[met, place]]
        reached = np.minimum(room[is_alive][:, is_open[met, place]], most[rows, place + 1])
        _, first, number = np.unique(np.einsum("ij,j->i", reached, probe[rows]), True, True)
        states, layer, total = reached[first], np.full(is_alive.shape, -1), total + len(first)
        if total > MOST_STATES or states.size > MOST_CELLS or 20 * len(states) > MOST_STATES:
            return None
        if not np.array_equal(states[number], reached):
            return None
        layer[is_alive] = number
        layers.append(layer)
    return layers


def _reduced(layers: list[Indices]) -> tuple[Indices, Indices]:
    """From the last layer up, with one node for all states that have the same future. The root comes last."""
    node, children, ends = np.array([GOAL, DEAD_END]), [np.zeros((2, 2), dtype=np.int64)], [GOAL + 1]
    for layer in reversed(layers):
        pairs = node[layer[0]] * 2**31 + node[layer[1]]
        kinds = np.unique(pairs[pairs > 0])
        node = np.append(np.where(pairs > 0, ends[-1] + np.searchsorted(kinds, pairs), DEAD_END), DEAD_END)
        children.append(np.column_stack(np.divmod(kinds, 2**31)))
        ends.append(ends[-1] + len(kinds))
    return np.vstack(children).astype(np.uint32), np.array(ends[1:])
