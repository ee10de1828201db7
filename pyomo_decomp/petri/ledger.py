"""The state equation, in which a capacity is one more place that holds the free room."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from pyomo_decomp.petri.exact import Integers
from pyomo_decomp.petri.findings import Certificate
from pyomo_decomp.petri.net import Counts, PetriNet, row_of


class Ledger:
    """Its accounts are the places' tokens, then the room in the places that have a capacity. None can go negative.

    Inhibitor arcs are left out. They only forbid firings, so whatever holds for every firing holds with them too.
    """

    def __init__(self, net: PetriNet) -> None:
        self._places, self._limited = net.places, tuple(net.capacities)
        self.limited_rows = np.array([row_of(net, place) for place in self._limited], dtype=np.int64)
        self._capacities = np.array(list(net.capacities.values()), dtype=np.int64)
        filling = net.incidence[self.limited_rows]
        self.size = len(net.places) + len(self._limited)
        self.start = self.accounts(net.marking)
        #: A row for each transition: what a firing takes from each account, net of what it returns.
        self.losses = sparse.vstack([-net.incidence, filling]).T.tocsr()
        #: A row for each transition: what each account must hold for it to fire.
        self.needs = sparse.vstack([net.pre, filling.maximum(0)]).T.tocsr()

    @property
    def gives(self) -> sparse.csr_array:
        """A row for each transition: what a firing puts into each account once it has taken what it needs."""
        return self.needs - self.losses

    @property
    def is_event_graph(self) -> bool:
        """Whether each account with arcs has one transition that takes one token, and one that gives one."""
        gives = self.gives
        takers, givers = (
            np.bincount(arcs.indices[arcs.data != 0], minlength=self.size) for arcs in (self.needs, gives)
        )
        heaviest = max(each.max(initial=0) for each in (takers, self.needs.data, gives.data))
        return bool(heaviest <= 1 and (takers == givers).all())

    def accounts(self, tokens: Counts) -> Counts:
        return np.append(tokens, np.maximum(0, self._capacities - tokens[self.limited_rows]))

    def certificate(self, weights: Integers | Mapping[int, int], scale: int = 1, growth: int = 0) -> Certificate:
        """From a weight for each account, or the nonzero ones by position. Any past the accounts are ignored."""
        if not isinstance(weights, Mapping):
            used = np.flatnonzero(weights)
            weights = dict(zip(used.tolist(), weights[used].tolist(), strict=True))
        count = len(self._places)
        tokens = {self._places[account]: weight for account, weight in weights.items() if account < count}
        room = {self._limited[each - count]: weight for each, weight in weights.items() if count <= each < self.size}
        return Certificate(tokens, room, scale, growth)


def nonzeros(nodes: Sequence[str], values: Integers) -> dict[str, int]:
    used = np.flatnonzero(values)
    return {nodes[position]: value for position, value in zip(used.tolist(), values[used].tolist(), strict=True)}


def ones(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array(np.ones((rows, columns), dtype=np.int64))


def as_row(values: Counts) -> sparse.csr_array:
    return sparse.csr_array(values.reshape(1, -1))
