"""How many tokens the state equation surely allows in each account: what no bound can be lower than."""

import heapq
import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.game import Game
from pyomo_decomp.petri.ledger import Ledger

#: Firings may be fractional, as they are in the LPs.
Amount = int | Fraction
_LONGEST_NUMBER = 2**128


class Attainable:
    """From a token game, and from *moves*: transitions with one input, which can pass on all that it holds."""

    def __init__(self, ledger: Ledger, clock: Clock | None = None) -> None:
        game, self._needs, self._losses = Game(ledger, clock), ledger.needs, rows_of(ledger.losses)
        self._fired = game.fired
        #: `math.inf` for an account that can hold any number.
        self.most: list[int | float] = list(game.most)
        self._takers: list[list[int]] = [[] for _ in range(ledger.size)]
        self._bounded_inputs: list[int] = []
        #: From each account: where to, the tokens taken, and the tokens given.
        self._moves: list[list[tuple[int, int, int]]] = [[] for _ in range(ledger.size)]
        for transition, losses in enumerate(self._losses):
            self._bounded_inputs.append(len(inputs := [entry for entry in losses if entry[1] > 0]))
            for account, taken in inputs:
                self._takers[account].append(transition)
                if len(inputs) == 1:
                    self._moves[account] += [(output, taken, -loss) for output, loss in losses if loss < 0]
        self._spread(self._gathered(ledger.start.tolist()))
        self._spread(dict(enumerate(game.most)))
        for transition in [transition for transition, count in enumerate(self._bounded_inputs) if not count]:
            for account, _ in self._losses[transition]:
                self.note_unbounded(account)

    def enables(self, transition: int) -> bool:
        start, end = self._needs.indptr[transition : transition + 2]
        has_its_input = end == start + 1 and self.most[self._needs.indices[start]] >= int(self._needs.data[start])
        return transition in self._fired or bool(has_its_input)

    def note_unbounded(self, account: int) -> None:
        """So are the outputs of each transition that takes from unbounded accounts only."""
        pending = [account]
        while pending:
            if self.most[account := pending.pop()] != math.inf:
                self.most[account] = math.inf
                for transition in self._takers[account]:
                    self._bounded_inputs[transition] -= 1
                    if not self._bounded_inputs[transition]:
                        pending += [output for output, loss in self._losses[transition] if loss < 0]

    def _gathered(self, start: list[int]) -> dict[int, Amount]:
        """Where moves lead from each account to each other, one of those accounts with the tokens of them all."""
        moves = [(source, *move) for source, each in enumerate(self._moves) for move in each]
        if not moves:
            return {}
        ends = np.array([move[:2] for move in moves]).T
        graph = sparse.csr_array((np.ones(len(moves)), tuple(ends)), shape=(len(start), len(start)))
        components = connected_components(graph, connection="strong")[1].tolist()
        arrivals: list[list[tuple[int, int, int]]] = [[] for _ in start]
        for source, target, taken, given in moves:
            if components[source] == components[target]:
                arrivals[target].append((source, taken, given))
        amounts: dict[int, Amount] = dict(enumerate(start))
        roots = {component: account for account, component in enumerate(components) if arrivals[account]}.values()
        reached, ways = list(roots), dict[int, tuple[int, int, int] | None].fromkeys(roots)
        for target in reached:
            for source, taken, given in arrivals[target]:
                if source not in ways:
                    ways[source] = target, taken, given
                    reached.append(source)
        for source in reversed(reached):
            if (way := ways[source]) is not None:
                amounts[way[0]] += _moved(amounts[source], *way[1:])
        return {root: amounts[root] for root in roots}

    def _spread(self, amounts: dict[int, Amount]) -> None:
        """A game takes one branch of a choice, but any of the moves could have had the tokens."""
        fullest = [(-amount, account) for account, amount in amounts.items() if amount]
        heapq.heapify(fullest)
        followed = set()
        while fullest:
            if (account := heapq.heappop(fullest)[1]) in followed:
                continue
            followed.add(account)
            self.most[account] = max(self.most[account], math.floor(amounts[account]))
            for target, taken, given in self._moves[account]:
                if (amount := _moved(amounts[account], taken, given)) > amounts.get(target, 0):
                    amounts[target] = amount
                    heapq.heappush(fullest, (-amount, target))


def _moved(amount: Amount, taken: int, given: int) -> Amount:
    """Less than could be moved, where that keeps the numbers short."""
    if taken == given:
        return amount
    moved = Fraction(amount * given, taken)
    return min(moved if 1 < moved.denominator < _LONGEST_NUMBER else math.floor(moved), _LONGEST_NUMBER)
