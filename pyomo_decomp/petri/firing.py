"""The firing rule, with inhibitor arcs and capacities, in Python's integers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.net import Counts, PetriNet, column_of, row_of, tokens_of

Marking = Mapping[str, int] | Sequence[int] | Counts
#: A firing sequence, as transitions that each fire a number of times in a row.
Steps = list[tuple[int, int]]


class Limit(NamedTuple):
    """The condition `sign * tokens[place] >= floor`. It is a lower limit if `sign` is 1, and an upper one if -1."""

    place: int
    sign: int
    floor: int

    @property
    def side(self) -> int:
        return side_of(self.place, self.sign)

    @property
    def negation(self) -> "Limit":
        return Limit(self.place, -self.sign, 1 - self.floor)

    def holds(self, tokens: Sequence[int]) -> bool:
        return self.sign * tokens[self.place] >= self.floor


def side_of(place: int, direction: int) -> int:
    """Number the two sides of each place: its lower limits, then its upper limits. `side ^ 1` is the other side."""
    return 2 * place + (direction < 0)


class Rules:
    """When each transition may fire, and what it changes. Places and transitions are given by position."""

    def __init__(self, net: PetriNet) -> None:
        self.places, self.transitions = net.places, net.transitions
        self.start: list[int] = net.marking.tolist()
        self.capacities = {row_of(net, place): most for place, most in net.capacities.items()}
        #: For each transition, the places that it changes, and by how much.
        self.changes = rows_of(net.incidence.T.tocsr())
        #: For each transition, the limits that must all hold for it to fire. There is at most one on each side.
        self.limits: list[list[Limit]] = []
        inputs, inhibitors = rows_of(net.pre.T.tocsr()), rows_of(net.inhibitors.T.tocsr())
        for taken, blocking, changes in zip(inputs, inhibitors, self.changes, strict=True):
            most = {place: threshold - 1 for place, threshold in blocking}
            for place, change in changes:
                if change > 0 and place in self.capacities:
                    room = self.capacities[place] - change
                    most[place] = min(room, most.get(place, room))
            lower = [Limit(place, 1, weight) for place, weight in taken]
            self.limits.append(lower + [Limit(place, -1, -count) for place, count in most.items()])

    @cached_property
    def helpers(self) -> list[list[int]]:
        """For each side, the transitions whose firing moves the place towards meeting a limit on that side."""
        found: list[list[int]] = [[] for _ in range(2 * len(self.places))]
        for transition, changes in enumerate(self.changes):
            for place, change in changes:
                found[side_of(place, change)].append(transition)
        return found

    @cached_property
    def watchers(self) -> list[dict[int, int]]:
        """For each side, the transitions that have a limit on it, each with the limit's floor."""
        found: list[dict[int, int]] = [{} for _ in range(2 * len(self.places))]
        for transition, limits in enumerate(self.limits):
            for limit in limits:
                found[limit.side][transition] = limit.floor
        return found

    @cached_property
    def backwards(self) -> "Rules":
        """The rules by which a firing is taken back."""
        rules = object.__new__(Rules)
        rules.places, rules.transitions, rules.capacities = self.places, self.transitions, self.capacities
        rules.changes, rules.limits = [[(place, -change) for place, change in each] for each in self.changes], []
        for limits, changes in zip(self.limits, map(dict, self.changes), strict=True):
            floors = {(place, 1): 0 for place, change in changes.items() if change > 0}
            floors |= {(place, -1): -self.capacities[place] for place in changes if place in self.capacities}
            for place, sign, floor in limits:
                floors[place, sign] = max(floor, floors.get((place, sign), floor))
            rules.limits.append(
                [Limit(at, sign, floor + sign * changes.get(at, 0)) for (at, sign), floor in floors.items()]
            )
        return rules

    def is_enabled(self, transition: int, tokens: Sequence[int]) -> bool:
        return all(limit.holds(tokens) for limit in self.limits[transition])

    def most_repeats(self, transition: int, tokens: Sequence[int]) -> int | float:
        """Return how often the transition can fire in a row, which may be 0 or `math.inf`."""
        changes, most = dict(self.changes[transition]), math.inf
        for place, sign, floor in self.limits[transition]:
            if (slack := sign * tokens[place] - floor) < 0:
                return 0
            if (loss := -sign * changes.get(place, 0)) > 0:
                most = min(most, 1 + slack // loss)
        return most

    def after(self, steps: Steps, start: Sequence[int]) -> list[int]:
        """Return the marking that the steps lead to. Raise `InputError` at a firing that is not enabled."""
        tokens, done = list(start), 0
        for transition, count in steps:
            possible = int(min(count, self.most_repeats(transition, tokens)))
            for place, change in self.changes[transition]:
                tokens[place] += possible * change
            done += possible
            if possible < count:
                place, sign, floor = next(limit for limit in self.limits[transition] if not limit.holds(tokens))
                raise InputError(
                    f"{self.transitions[transition]!r} is not enabled at firing {done + 1:,}: it needs "
                    f"{'at least' if sign > 0 else 'at most'} {sign * floor} in {self.places[place]!r}, "
                    f"which holds {tokens[place]}."
                )
        return tokens

    def never_enabled(self, tokens: Sequence[int], among: Iterable[int] | None = None) -> list[int]:
        """Return transitions that can never fire from a marking, because they wait for each other, as on a siphon.

        With `among`, the other transitions are taken not to fire.
        """
        candidates = range(len(self.limits)) if among is None else among
        unmet = {each: sum(not limit.holds(tokens) for limit in self.limits[each]) for each in candidates}
        ready, helped = [each for each, count in unmet.items() if not count], set()
        for transition in ready:
            for place, change in self.changes[transition]:
                if (side := side_of(place, change)) in helped:
                    continue
                helped.add(side)
                level = tokens[place] if change > 0 else -tokens[place]
                for waiting, floor in self.watchers[side].items():
                    if level < floor and waiting in unmet:
                        unmet[waiting] -= 1
                        if not unmet[waiting]:
                            ready.append(waiting)
        return [each for each, count in unmet.items() if count]


_known: WeakKeyDictionary[PetriNet, Rules] = WeakKeyDictionary()


def rules_of(net: PetriNet) -> Rules:
    if net not in _known:
        _known[net] = Rules(net)
    return _known[net]


def enabled(net: PetriNet, marking: Marking | None = None) -> list[str]:
    """Return the transitions that can fire at a marking, which is the net's own by default."""
    rules, tokens = rules_of(net), _tokens(net, marking)
    return [transition for column, transition in enumerate(net.transitions) if rules.is_enabled(column, tokens)]


def fire(net: PetriNet, transitions: str | Iterable[str], marking: Marking | None = None) -> dict[str, int]:
    """Fire a transition, or several in order, from a marking or the net's own. Return the tokens in every place.

    A firing that is not enabled raises an `InputError` that names the place in its way.
    """
    runs = groupby([transitions] if isinstance(transitions, str) else transitions)
    steps = [(column_of(net, transition), len(list(run))) for transition, run in runs]
    return dict(zip(net.places, rules_of(net).after(steps, _tokens(net, marking)), strict=True))


def _tokens(net: PetriNet, marking: Marking | None) -> list[int]:
    tokens: list[int] = (net.marking if marking is None else tokens_of(net, marking)).tolist()
    for place, most in rules_of(net).capacities.items():
        if tokens[place] > most:
            raise InputError(
                f"The marking has {tokens[place]} tokens in {net.places[place]!r}, whose capacity is {most}."
            )
    return tokens
