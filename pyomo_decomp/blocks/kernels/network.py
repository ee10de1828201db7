"""Equality rows read as flow conservation, whatever the sign and scale of each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.blocks.kernels.normal_form import RELATIVE, NormalForm, snapped
from pyomo_decomp.core.problem import Indices, Mask, Vector

#: The other end of an arc that is in one row only.
OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, block by block, at which inflow less outflow is `demand`. Only the `blocks` are truly networks."""

    blocks: Mask
    # By node.
    node_block: Indices
    demand: Vector
    # By arc.
    column: Indices
    arc_block: Indices
    tail: Indices
    head: Indices

    def reversed_in(self, blocks: Mask) -> "Network":
        """The same equations with all signs changed in some blocks."""
        turns = blocks[self.arc_block]
        tail, head = np.where(turns, self.head, self.tail), np.where(turns, self.tail, self.head)
        demand = np.where(blocks[self.node_block], -self.demand, self.demand)
        return Network(self.blocks, self.node_block, demand, self.column, self.arc_block, tail, head)


def read_network(form: NormalForm) -> Network | None:
    """The network of a form whose rows are all equalities, unless no block has one."""
    sizes, columns = np.abs(form.matrix.data), form.matrix.indices
    unit = sizes[form.matrix.indptr[:-1]][form.entry_row]
    is_uneven = np.abs(sizes - unit) > RELATIVE * unit
    is_crowded = np.bincount(columns, minlength=len(form.column_block)) > 2
    form = form.without(form.column_block[columns[is_uneven]], form.column_block[is_crowded])
    if not len(form.side):
        return None

    by_column = form.matrix.tocsc()
    column = np.flatnonzero(np.diff(by_column.indptr))
    first, last = by_column.indptr[column], by_column.indptr[column + 1] - 1
    near, far, is_inner = by_column.indices[first], by_column.indices[last], first != last
    is_positive = by_column.data[first] > 0
    clashes = is_positive == (by_column.data[last] > 0)
    is_negated, is_torn = negated_rows(len(form.side), near[is_inner], far[is_inner], clashes[is_inner])

    enters = is_positive != is_negated[near]
    far = np.where(is_inner, far, OUTSIDE)
    demand = snapped(form.side / np.abs(form.matrix.data[form.matrix.indptr[:-1]]))
    return Network(
        blocks=form.candidates & (form.count(form.row_block[is_torn]) == 0),
        node_block=form.row_block,
        demand=np.where(is_negated, -demand, demand),
        column=column,
        arc_block=form.column_block[column],
        tail=np.where(enters, far, near).astype(np.int64),
        head=np.where(enters, near, far).astype(np.int64),
    )


def negated_rows(count: int, near: Indices, far: Indices, clashes: Mask) -> tuple[Mask, Mask]:
    """Which rows to negate so that each column has both signs, and the rows for which no choice does that.

    Each row has a vertex as it stands and one negated, and edges join the choices that go together.
    """
    ends = np.append(near, near + count), np.append(far + count * clashes, far + count * ~clashes)
    graph = sparse.csr_array((np.ones(2 * len(near)), ends), shape=(2 * count, 2 * count))
    _, label = connected_components(graph, directed=False)
    return label[:count] > label[count:], label[:count] == label[count:]
