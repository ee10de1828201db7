"""Conditions that every firing sequence meets, and that a solution of the state equation may break."""

import heapq
from collections import Counter
from collections.abc import Collection, Generator, Iterable, Sequence
from functools import cached_property

from pyomo_decomp.petri.firing import Rules, side_of

#: Integer coefficients on the firing counts, by transition.
Form = dict[int, int]
#: The condition that a form is at least a number.
Inequality = tuple[Form, int]


class Refinements:
    """Each condition is a list of inequalities, of which at least one holds.

    Traps are sets of sides: a place's first side stands for its tokens, and its second for its free room.
    """

    def __init__(self, rules: Rules, start: Sequence[int]) -> None:
        self._rules, self._start = rules, start

    @cached_property
    def _arcs(self) -> tuple[list[set[int]], list[set[int]]]:
        """The sides that each transition takes from, and those that are not empty after it has fired."""
        rules, takes, gives = self._rules, [], []
        for limits, changes in zip(rules.limits, rules.changes, strict=True):
            left = Counter({place: floor for place, sign, floor in limits if sign > 0})
            left.update(dict(changes))
            harmed = [(place, change) for place, change in changes if change < 0 or place in rules.capacities]
            takes.append({side_of(place, -change) for place, change in harmed})
            freed = {side_of(place, -1) for place, change in changes if change < 0 and place in rules.capacities}
            gives.append(freed | {side_of(place, 1) for place, tokens in left.items() if tokens})
        return takes, gives

    def trap(self, empty: set[int], fired: Collection[int], is_local: bool) -> list[Inequality] | None:
        """Find a trap among the empty sides that was marked at the start or by a fired transition. It stays marked.

        If `is_local`, the set need only be a trap for the fired transitions, so another transition may empty it.
        """
        (takes, gives), everyone = self._arcs, range(len(self._rules.transitions))
        active = set(fired if is_local else everyone)
        largest = self._largest_trap(empty, active)
        marked = (side for side in sorted(largest) if self._held(side))
        filled = (side for transition in fired for side in sorted(gives[transition] & largest))
        if (first := next(marked, None)) is None and (first := next(filled, None)) is None:
            return None
        # A small trap gives a stronger condition than the largest one.
        trap, pending = {first}, [first]
        for side in pending:
            for taker in self._rules.helpers[side ^ 1]:
                if taker in active and not gives[taker] & trap:
                    pending.append(min(gives[taker] & largest))
                    trap.add(pending[-1])
        gain: Form = {}
        for transition, changes in enumerate(self._rules.changes):
            total = sum(change * ((2 * place in trap) - (2 * place + 1 in trap)) for place, change in changes)
            gain |= {transition: total} if total else {}
        held = sum(map(self._held, trap))
        options = [
            (gain, 1 - held),
            _some_fire(each for each in everyone if takes[each] & trap and not gives[each] & trap),
        ]
        return options if held else [*options, _none_fire(each for each in everyone if gives[each] & trap)]

    def siphon(self, fired: Collection[int]) -> list[Inequality] | None:
        """Find fired transitions that wait for each other from the start. Another one must fire before any of them."""
        rules, start = self._rules, self._start
        if not (stuck := rules.never_enabled(start, among=fired)):
            return None
        moving = set(fired).difference(stuck)
        sides, waiting, pending = set[int](), set[int](), stuck[:1]
        for transition in pending:
            if transition in waiting:
                continue
            unmet = (limit for limit in rules.limits[transition] if not limit.holds(start))
            place, sign, _ = limit = next(limit for limit in unmet if moving.isdisjoint(rules.helpers[limit.side]))
            sides.add(limit.side)
            waiting.update(each for each, floor in rules.watchers[limit.side].items() if sign * start[place] < floor)
            pending += [helper for helper in rules.helpers[limit.side] if helper in fired]
        return [_some_fire({each for side in sides for each in rules.helpers[side]} - waiting), _none_fire(waiting)]

    def _held(self, side: int) -> int:
        place, is_room = divmod(side, 2)
        return self._rules.capacities[place] - self._start[place] if is_room else self._start[place]

    def _largest_trap(self, sides: set[int], active: set[int]) -> set[int]:
        (takes, gives), trap = self._arcs, set(sides)
        returns = {transition: len(gives[transition] & trap) for transition in active}
        givers: dict[int, list[int]] = {side: [] for side in trap}
        for transition in active:
            for side in gives[transition] & trap:
                givers[side].append(transition)
        thieves = [transition for transition, count in returns.items() if not count]
        for thief in thieves:
            for side in takes[thief] & trap:
                trap.remove(side)
                for giver in givers[side]:
                    returns[giver] -= 1
                    if not returns[giver]:
                        thieves.append(giver)
        return trap


def lattice_forms(rules: Rules) -> Generator[float, None, list[Form]]:
    """Return forms that the marking alone determines, and that are integral if whole firings can change it so.

    They are the coordinates with a pivot above 1 in an echelon basis of the incidence matrix's integer lattice.
    Branching on them settles arguments of parity, where branching on single firing counts would never end.
    """
    columns = [dict(changes) for changes in rules.changes]
    coordinates = [{transition: 1} for transition in range(len(columns))]
    holders = [{*rules.helpers[2 * place], *rules.helpers[2 * place + 1]} for place in range(len(rules.places))]
    forms = []
    for place in sorted(range(len(holders)), key=lambda each: len(holders[each])):
        while len(holders[place]) > 1:
            pivot, other = heapq.nsmallest(
                2, holders[place], key=lambda at: (abs(columns[at][place]), len(columns[at]))
            )
            multiple = columns[other][place] // columns[pivot][place]
            _add(columns[other], columns[pivot], -multiple)
            _add(coordinates[pivot], coordinates[other], multiple)
            for row in columns[pivot]:
                (holders[row].add if row in columns[other] else holders[row].discard)(other)
            yield 5e-7 * (len(holders[place]) + len(columns[pivot]) + len(coordinates[other]))
        for pivot in list(holders[place]):
            if abs(columns[pivot][place]) > 1:
                forms.append(coordinates[pivot])
            for row in columns[pivot]:
                holders[row].remove(pivot)
    return forms


def _add(form: Form, other: Form, multiple: int) -> None:
    for key, factor in other.items():
        if total := form.get(key, 0) + multiple * factor:
            form[key] = total
        else:
            form.pop(key, None)


def _some_fire(transitions: Iterable[int]) -> Inequality:
    return dict.fromkeys(transitions, 1), 1


def _none_fire(transitions: Iterable[int]) -> Inequality:
    return dict.fromkeys(transitions, -1), 0
