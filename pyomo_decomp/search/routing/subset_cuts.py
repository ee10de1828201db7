"""Subset-row cuts on three customers, each with the least memory that keeps it violated."""

import numpy as np

from pyomo_decomp.core.problem import Indices, Mask, Vector
from pyomo_decomp.search.routing.context import RouteSearch
from pyomo_decomp.search.routing.rows import SubsetRow
from pyomo_decomp.search.subset_rows import violated_triples

LEAST_VIOLATION = 0.05
#: In one round.
MOST_CUTS, CUTS_A_CUSTOMER = 40, 4


def violated_subsets(search: RouteSearch, weights: Vector, present: list[SubsetRow]) -> list[SubsetRow]:
    """A set that has a cut already gets one with a larger memory."""
    paths, weights = search.routes(weights)
    visits, count = np.minimum(search.visits(paths), 1.0), search.fleet.customer_count
    memories = {row.members.tobytes(): row.memory for row in present}
    stops, cuts = search.fleet.head[paths], list[SubsetRow]()
    for triple in violated_triples(visits, weights, LEAST_VIOLATION, MOST_CUTS, CUTS_A_CUSTOMER):
        members = np.isin(np.arange(count + 1), triple)
        memory = memories.get(members.tobytes(), members).copy()
        memory[_between(stops, members[stops])] = True
        cuts.append(SubsetRow(members, memory, 1.0, search.fleet.head))
    return cuts


def _between(stops: Indices, is_member: Mask) -> Indices:
    """The stops between the first two members of each route."""
    seen = np.cumsum(is_member, axis=1)
    return stops[(seen == 1) & (seen[:, -1:] > 1)]
