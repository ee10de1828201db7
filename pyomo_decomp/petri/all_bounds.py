"""The bound of every place. Most need no LP of their own: a token game reaches what another place's proof allows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from pyomo_decomp.petri.attainable import Attainable
from pyomo_decomp.petri.bounds import proven_bound
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.findings import Certificate
from pyomo_decomp.petri.ledger import Ledger
from pyomo_decomp.petri.local import LocalProgram, LocalQuery, Weights
from pyomo_decomp.petri.net import PetriNet
from pyomo_decomp.petri.parts import independent_parts

Bound = tuple[int | float, Certificate | None]
_TRIES_PER_SUCCESS = 4


def all_bounds(net: PetriNet, firings: int | None, certified: bool) -> dict[str, Bound]:
    """The same numbers as `proven_bound` gives. Certificates that differ only in `scale` share their weights."""
    found: dict[str, Bound] = {}
    for part in independent_parts(net):
        if firings is None:
            bounds = _Survey(part, certified).bounds()
        else:
            bounds = (proven_bound(part, place, firings) for place in part.places)
        for place, (most, certificate) in zip(part.places, bounds, strict=True):
            found[place] = most, certificate if certified else None
    return {place: found[place] for place in net.places}


class _Survey:
    def __init__(self, net: PetriNet, certified: bool) -> None:
        self._size, self._certified = len(net.places), certified
        self._ledger = ledger = Ledger(net)
        self._attainable = Attainable(ledger)
        self._program = LocalProgram(ledger.losses, ledger.start)
        #: The lowest bound proven so far, rounded down, and its proof but for the scale.
        self._proven: list[int | float] = [math.inf] * self._size
        self._proofs: dict[int, tuple[Certificate, int]] = {}

    def bounds(self) -> Iterator[Bound]:
        if not self._certified:
            self._bound_acyclic()
        # One weighted sum of all the places is often all that a net needs.
        if len(open_rows := [row for row in range(self._size) if self._is_open(row)]) > 1:
            self._learn(self._program.solve(LocalQuery(dict.fromkeys(open_rows, 1)), insist=False))
        self._guess(open_rows)
        for row in open_rows:
            if self._is_open(row):
                self._learn(self._program.solve(LocalQuery({row: 1}, cutoff=self._proven[row]), insist=True))
                if self._proven[row] == math.inf:
                    self._attainable.note_unbounded(row)
        for row, most in enumerate(self._proven):
            proof, scale = self._proofs.get(row, (None, 1))
            yield most, proof and replace(proof, scale=scale)

    def _is_open(self, row: int) -> bool:
        return self._attainable.most[row] < self._proven[row]

    def _guess(self, rows: list[int]) -> None:
        """Look for short proofs that meet the attainable amounts, for as long as a fair share of the tries succeed."""
        tries_left = _TRIES_PER_SUCCESS**2
        for row in filter(self._is_open, rows):
            self._learn(found := self._program.guess(LocalQuery({row: 1}, cutoff=self._attainable.most[row] + 1)))
            tries_left += -1 if found is None else _TRIES_PER_SUCCESS
            if not tries_left:
                return

    def _learn(self, weights: Weights | None) -> None:
        """A sum that no firing raises bounds every place in it."""
        if weights is None:
            return
        value = int(self._program.cost_of(weights) * weights.denominator)
        proof = self._ledger.certificate(weights.numerators) if self._certified else None
        for row, weight in weights.numerators.items():
            if row < self._size and value // weight < self._proven[row]:
                self._proven[row] = value // weight
                if proof is not None:
                    self._proofs[row] = proof, weight

    def _bound_acyclic(self) -> None:
        """With no cycle before it, an account holds at most its own tokens and all that its feeders can bring.

        It can hold that many if the feeders compete for nothing. The proofs of a chain's bounds would together grow
        as the square of its length, so they are not written out.
        """
        by_transition, by_account = rows_of(self._ledger.losses), rows_of(self._ledger.losses.T.tocsr())
        supplies = [Fraction(tokens) for tokens in self._ledger.start.tolist()]
        takers = [[transition for transition, loss in row if loss > 0] for row in by_account]
        feeders = [sum(loss < 0 for _, loss in row) for row in by_account]
        feeders_left, inputs_left = feeders.copy(), [sum(loss > 0 for _, loss in row) for row in by_transition]
        is_uncontested, is_reached = [True] * len(supplies), [True] * len(supplies)
        ready = [account for account, count in enumerate(feeders) if not count]
        for account in ready:
            if account < self._size:
                self._proven[account] = math.floor(supplies[account])
                if is_reached[account]:
                    self._attainable.most[account] = self._proven[account]
            for transition in takers[account]:
                inputs_left[transition] -= 1
                if inputs_left[transition]:
                    continue
                inputs = [entry for entry in by_transition[transition] if entry[1] > 0]
                firings = min(supplies[source] / taken for source, taken in inputs)
                has_no_rival = all(is_uncontested[source] and len(takers[source]) == 1 for source, _ in inputs)
                can_win = len(inputs) == 1 and is_reached[account]
                for output, loss in by_transition[transition]:
                    if loss < 0:
                        supplies[output] -= loss * firings
                        is_uncontested[output] &= has_no_rival
                        is_reached[output] = is_uncontested[output] or (can_win and feeders[output] == 1)
                        feeders_left[output] -= 1
                        if not feeders_left[output]:
                            ready.append(output)
