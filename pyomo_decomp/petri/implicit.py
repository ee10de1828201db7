"""Implicit places: those that are never alone in keeping a transition from firing."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyomo_decomp.petri.findings import Certificate
from pyomo_decomp.petri.ledger import as_row, nonzeros, ones
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.program import Program


def implicit_places(net: PetriNet) -> dict[str, Certificate]:
    """The places that can be proven implicit, each on its own. Two copies of a place are both listed.

    The place's own weight is `-scale`, and no other is negative. Any marking in which the place alone lacks tokens
    for a transition is worth more than the initial one. Places with a capacity or an inhibitor arc are never listed.
    """
    return dict(_search(net, removing=False))


def remove_implicit_places(net: PetriNet) -> tuple[PetriNet, dict[str, Certificate]]:
    """A net with the same firing sequences, and the places removed. No certificate uses a place removed before it."""
    removed = dict(_search(net, removing=True))
    kept = [row for row, place in enumerate(net.places) if place not in removed]
    reduced = PetriNet(
        [net.places[row] for row in kept],
        net.transitions,
        net.pre[kept],
        net.post[kept],
        net.marking[kept],
        inhibitors=net.inhibitors[kept],
        capacities=net.capacities,
        names={node: name for node, name in net.names.items() if node not in removed},
    )
    return reduced, removed


def _search(net: PetriNet, removing: bool) -> Iterator[tuple[str, Certificate]]:
    """Look for weights on the other places whose sum gains no more than the place does at any firing.

    The place then stays as far ahead of that sum as it starts. It is implicit if that leaves it short by less than
    one token whenever the others enable one of its transitions, since tokens are whole.
    """
    size, count = net.pre.shape
    # After the weights come the lead that the place needs, as a positive and a negative part, and its shortfall.
    lead = sparse.hstack([ones(count, 1), -ones(count, 1), sparse.csr_array((count, 1), dtype=np.int64)])
    blocks = [[-net.incidence.T, None], [net.pre.T, lead], [-as_row(net.marking), as_row(np.array([-1, 1, 1]))]]
    program = Program(sparse.block_array(blocks), reused=True)
    present = np.ones(size, dtype=bool)
    for row in np.flatnonzero(np.diff(net.inhibitors.indptr) == 0).tolist():
        if (place := net.places[row]) in net.capacities:
            continue
        taken = _dense_row(net.pre, row)
        query = program.query()
        query.cost[:-1] = 0
        query.usable[:size] = present
        query.usable[row] = False
        query.floor = np.concatenate([-_dense_row(net.incidence, row), taken, [-net.marking[row]]])
        query.enforced[count:-1] = taken > 0
        found = program.solve(query, insist=False, cutoff=1 - 1e-9)
        if found is not None and found.numerators[-1] < found.denominator:
            present[row] = not removing
            weights = nonzeros(net.places, found.numerators[:size]) | {place: -found.denominator}
            yield place, Certificate(weights, scale=found.denominator)


def _dense_row(matrix: sparse.csr_array, row: int) -> np.ndarray:
    return matrix[row : row + 1].toarray().ravel()
