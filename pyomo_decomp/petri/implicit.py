"""Implicit places: those that are never alone in keeping a transition from firing."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.findings import Certificate
from pyomo_decomp.petri.game import Game
from pyomo_decomp.petri.ledger import Ledger, as_row, ones
from pyomo_decomp.petri.local import LocalProgram, LocalQuery
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.parts import independent_parts


def implicit_places(net: PetriNet) -> dict[str, Certificate]:
    """The places that can be proven implicit, each on its own. Two copies of a place are both listed.

    The place's own weight is `-scale`, and no other is negative. Any marking in which the place alone lacks tokens
    for a transition is worth more than the initial one. Places with a capacity or an inhibitor arc are never listed.
    """
    return _search_parts(net, removing=False)


def remove_implicit_places(net: PetriNet) -> tuple[PetriNet, dict[str, Certificate]]:
    """A net with the same firing sequences, and the places removed. No certificate uses a place removed before it."""
    removed = _search_parts(net, removing=True)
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
        durations=net.durations,
        servers=net.servers,
        omitted=net.omitted,
    )
    return reduced, removed


def _search_parts(net: PetriNet, removing: bool) -> dict[str, Certificate]:
    found = {place: proof for part in independent_parts(net) for place, proof in _search(part, removing)}
    return {place: found[place] for place in net.places if place in found}


def _search(net: PetriNet, removing: bool) -> Iterator[tuple[str, Certificate]]:
    """Look for weights on the other places whose sum gains no more than the place does at any firing.

    The place then stays as far ahead of that sum as it starts. It is implicit if that leaves it short by less than
    one token whenever the others enable one of its transitions, since tokens are whole.
    """
    size, count = net.pre.shape
    # After the weights come the lead that the place needs, as a positive and a negative part, and its shortfall.
    lead = sparse.hstack([ones(count, 1), -ones(count, 1), sparse.csr_array((count, 1), dtype=np.int64)])
    blocks = [[-net.incidence.T, None], [net.pre.T, lead], [-as_row(net.marking), as_row(np.array([-1, 1, 1]))]]
    cost = np.append(np.zeros(size + 2, dtype=np.int64), 1)
    program = LocalProgram(sparse.block_array(blocks), cost, optional_rows=range(count, 2 * count))
    changes, takings, blockers = rows_of(net.incidence), rows_of(net.pre), Game(Ledger(net)).blockers
    for row in np.flatnonzero(np.diff(net.inhibitors.indptr) == 0).tolist():
        if (place := net.places[row]) in net.capacities or row in blockers:
            continue
        floor = {transition: -change for transition, change in changes[row]}
        floor |= {count + transition: taken for transition, taken in takings[row]}
        floor[2 * count] = -int(net.marking[row])
        program.usable[row] = False
        query = LocalQuery(floor=floor, cutoff=1)
        found = program.guess(query) or program.solve(query, insist=False)
        program.usable[row] = found is None or not removing
        if found is not None:
            weights = {net.places[other]: weight for other, weight in found.numerators.items() if other < size}
            yield place, Certificate(weights | {place: -found.denominator}, scale=found.denominator)
