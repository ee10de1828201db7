"""The parts of a net that share no node. A question about one place or transition concerns its part alone."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.petri.net import PetriNet

#: Components with fewer nodes are taken together, since an LP of this size costs little more than an empty one.
SMALL = 256


def independent_parts(net: PetriNet, *, batched: bool = True) -> Iterator[PetriNet]:
    """Yield the connected components, without names or times. If `batched`, small ones are yielded together."""
    size, small = len(net.places), SMALL if batched else 1
    if size + len(net.transitions) <= small or not size or not net.transitions:
        yield net
        return
    joined = net.pre.sign() + net.post.sign() + net.inhibitors.sign()
    _, components = connected_components(sparse.block_array([[None, joined], [joined.T, None]]), directed=False)
    sizes = np.bincount(components)
    batches = np.where(sizes < small, np.cumsum(sizes * (sizes < small)) // small, -1 - np.arange(len(sizes)))
    labels, parts = np.unique(batches[components], return_inverse=True)
    if len(labels) == 1:
        yield net
        return
    rows, columns = (np.argsort(each, kind="stable") for each in (parts[:size], parts[size:]))
    row_starts = np.searchsorted(parts[:size][rows], np.arange(len(labels) + 1))
    column_starts = np.searchsorted(parts[size:][columns], np.arange(len(labels) + 1))
    matrices = [matrix[rows][:, columns] for matrix in (net.pre, net.post, net.inhibitors)]
    for part in range(len(labels)):
        down, across = slice(*row_starts[part : part + 2]), slice(*column_starts[part : part + 2])
        places = [net.places[row] for row in rows[down].tolist()]
        pre, post, inhibitors = (matrix[down, across] for matrix in matrices)
        yield PetriNet(
            places,
            [net.transitions[column] for column in columns[across].tolist()],
            pre,
            post,
            net.marking[rows[down]],
            inhibitors=inhibitors,
            capacities={place: net.capacities[place] for place in places if place in net.capacities},
            omitted=net.omitted,
        )
