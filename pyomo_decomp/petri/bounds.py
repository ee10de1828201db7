"""How many tokens places can hold: structural boundedness, bounds and semiflows."""

import math
from collections.abc import Iterable
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.exact import Integers, dot, product
from pyomo_decomp.petri.findings import INCONCLUSIVE, Certificate, Finding
from pyomo_decomp.petri.ledger import Ledger, as_row, nonzeros, ones
from pyomo_decomp.petri.net import Counts, PetriNet, row_of, whole
from pyomo_decomp.petri.program import Program
from pyomo_decomp.report.messages import some_names


def check_boundedness(net: PetriNet) -> Finding:
    """Whether the net is bounded from every initial marking.

    "structurally bounded" comes with a positive weight for each place, and "not structurally bounded" with firings
    that together add tokens and remove none. If those meet an inhibitor arc or a capacity, it is "inconclusive".
    """
    ledger = Ledger(net)
    program = Program(ledger.losses)
    query = program.query()
    query.lower[: len(net.places)] = 1
    # Exactly one of the two certificates exists, so neither search is pressed until both have failed.
    for insist in (False, True):
        if (weights := program.solve(query, insist=insist)) is not None:
            reason = "no firing raises a weighted sum of all the places."
            return Finding("structurally bounded", reason, ledger.certificate(weights.numerators))
        if (firings := _gaining_firings(ledger, insist)) is not None:
            return _unboundedness(net, firings)
    return Finding(INCONCLUSIVE, "the net's weights span too many digits for either answer to be proven.")


def place_bound(net: PetriNet, place: str | Iterable[str], firings: int | None = None) -> int | float:
    """An integer that the tokens in a place, or in several together, never exceed; `math.inf` if none is found.

    With `firings`, the bound covers the markings reached in at most that many firings.
    """
    return proven_bound(net, place, firings)[0]


def bound_certificate(net: PetriNet, place: str | Iterable[str], firings: int | None = None) -> Certificate | None:
    """The proof of `place_bound`, which is `(initial value + growth * firings) // scale`; `None` if it is infinite.

    No weight is negative, and each of the places asked about weighs at least `scale`.
    """
    return proven_bound(net, place, firings)[1]


def proven_bound(
    net: PetriNet, place: str | Iterable[str], firings: int | None
) -> tuple[int | float, Certificate | None]:
    places = list(place) if isinstance(place, Iterable) and not isinstance(place, str) else [place]
    if not places:
        raise InputError("A bound needs at least one place.")
    summed = np.bincount([row_of(net, each) for each in places], minlength=len(net.places))
    if net not in _warm:
        _warm[net] = Bounder(net)
    return _warm[net].bound(summed, None if firings is None else whole(firings, "firings"))


def semiflow(net: PetriNet, place: str) -> dict[str, int] | None:
    """Positive integer weights on some places, `place` among them, whose sum over the tokens no firing changes.

    Of all such weights, these give `place` the lowest bound. `None` if none are found.
    """
    program = Program(sparse.vstack([net.incidence.T, -net.incidence.T]))
    query = program.query()
    query.cost = net.marking
    query.lower[row_of(net, place)] = 1
    weights = program.solve(query)
    return None if weights is None else nonzeros(net.places, weights.numerators)


class Bounder:
    """The dual of the state equation: a weight for each account, then the most that a firing adds to their sum."""

    def __init__(self, net: PetriNet, clock: Clock | None = None) -> None:
        self._ledger = Ledger(net)
        self._program = Program(
            sparse.hstack([self._ledger.losses, ones(len(net.transitions), 1)]), reused=True, clock=clock
        )
        self._lock = Lock()

    def bound(self, summed: Counts, firings: int | None) -> tuple[int | float, Certificate | None]:
        query = self._program.query()
        query.cost = np.append(self._ledger.start, firings or 0)
        query.lower[: len(summed)] = summed
        query.usable[-1] = firings is not None
        with self._lock:
            found = self._program.solve(query)
        if found is None:
            return math.inf, None
        weights, scale = found.numerators, found.denominator
        return dot(query.cost, weights) // scale, self._ledger.certificate(weights, scale, int(weights[-1]))


_warm: WeakKeyDictionary[PetriNet, Bounder] = WeakKeyDictionary()


def _gaining_firings(ledger: Ledger, insist: bool) -> Integers | None:
    gains = -ledger.losses.T.tocsr()
    totals = product(ledger.losses, np.full(ledger.size, -1))
    # A total too large to store is cut, so the gain is checked again below.
    totals = np.clip(totals, -(2**62), 2**62).astype(np.int64)
    program = Program(sparse.vstack([gains, as_row(totals)]))
    firings = program.solve(program.nonzero_query(), insist=insist)
    return firings.numerators if firings is not None and product(gains, firings.numerators).any() else None


def _unboundedness(net: PetriNet, counts: Integers) -> Finding:
    firings, filled = nonzeros(net.transitions, counts), nonzeros(net.places, product(net.incidence, counts))
    effect = f"firing {some_names(list(firings))} can add tokens to {some_names(list(filled))} without end"
    fired, limited = np.flatnonzero(counts), [row_of(net, place) for place in net.capacities]
    if net.inhibitors[:, fired].nnz or net.pre[limited][:, fired].nnz or net.post[limited][:, fired].nnz:
        return Finding(INCONCLUSIVE, f"{effect}, unless inhibitor arcs or capacities prevent it.")
    return Finding("not structurally bounded", f"from some markings, {effect}.", Certificate(firings=firings))
