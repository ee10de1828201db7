"""Liveness: whether every transition can fire again from every reachable marking."""

import math
import sys
from collections import Counter, deque
from collections.abc import Generator
from dataclasses import dataclass
from random import Random

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.petri.behaviour import (
    EVENT_GRAPH_PROOF,
    EXPLORATION_HEAD_START,
    is_live_event_graph,
    moment_after,
    undecided,
)
from pyomo_decomp.petri.findings import Finding
from pyomo_decomp.petri.firing import Limit, Steps, fire, rules_of, side_of
from pyomo_decomp.petri.net import LARGEST_COUNT, PetriNet
from pyomo_decomp.petri.parts import independent_parts
from pyomo_decomp.petri.search.bounds import PlaceBounds
from pyomo_decomp.petri.search.exploration import MOST_BYTES, Exploration, Reduction, explore
from pyomo_decomp.petri.search.question import (
    DEFAULT_TIME_LIMIT,
    Question,
    Search,
    clock_for,
    disabling,
    enabling,
    in_turns,
    result_of,
    witness,
)
from pyomo_decomp.petri.search.state_equation import solve_state_equation
from pyomo_decomp.petri.search.walks import Player, paced, wander, without_loops
from pyomo_decomp.petri.starvation import starvation

#: The LPs that give a certificate work alone for this effort.
_CERTIFICATE_HEAD_START = 2.0
_MOST_PROBES = 2048
#: The least effort that a probe may spend on proving one transition dead.
_PROBE_EFFORT = 0.03
#: Finding the components of a graph cannot be interrupted, and takes about so many seconds for each edge.
_SECONDS_PER_EDGE = 1e-7


def check_liveness(net: PetriNet, *, time_limit: float | None = DEFAULT_TIME_LIMIT) -> Finding:
    """Return "live", "not live" or "inconclusive", within `time_limit` seconds.

    With "not live", `.transition` can sooner or later never fire again. Either `.certificate` has non-negative weights
    whose sum the transition lowers or needs more of than there is, or `.witness` leads to a marking where it is dead.
    """
    clock = clock_for(time_limit)
    search = in_turns(starvation(net, clock), _by_component(net, clock), head_start=_CERTIFICATE_HEAD_START)
    finding = result_of(search, clock)
    return undecided(net, clock) if finding is None else finding


def _by_component(net: PetriNet, clock: Clock) -> Search[Finding]:
    """Decide the connected components in turns. The net is live if they all are."""
    proofs: list[str] = []

    def decide(part: PetriNet) -> Search[Finding]:
        share = (len(part.places) + len(part.transitions)) / (len(net.places) + len(net.transitions))
        outcome = yield from _Component(part, clock, max(2**20, int(share * MOST_BYTES))).search()
        if isinstance(outcome, _Death):
            return outcome.finding(part)
        proofs.extend([] if outcome is None else [outcome])
        return None

    searches = []
    for part in independent_parts(net, batched=False):
        searches += [decide(part)] if part.transitions else []
        yield 1e-3
    if (finding := (yield from in_turns(*searches))) is not None:
        return finding
    if len(proofs) < len(searches) or net.omitted:
        return None
    return Finding("live", f"{'; '.join(dict.fromkeys(proofs)) or 'the net has no transitions'}.")


@dataclass(frozen=True)
class _Death:
    """A transition that can never fire once the steps have been made."""

    transition: int
    steps: Steps

    def finding(self, net: PetriNet) -> Finding:
        name, firings = net.transitions[self.transition], witness(rules_of(net), self.steps)
        # The replay raises an error at a firing that is not enabled.
        fire(net, firings)
        reason = f"{name} can never fire {moment_after(firings)}." if firings else f"{name} can never fire."
        return Finding("not live", reason, transition=name, witness=None if net.omitted else firings)


class _Component:
    """The searches for one connected net. Each returns a `_Death`, or the reason for which the net is live."""

    def __init__(self, net: PetriNet, clock: Clock, most_bytes: int) -> None:
        self._net, self._clock, self._most_bytes = net, clock, most_bytes
        self._rules, self._bounds = rules_of(net), PlaceBounds(net, clock)
        self._transitions = range(len(net.transitions))
        self._deadlock = Question(self._rules, self._rules.start, disabling(self._rules, self._transitions), clock)

    def search(self) -> Search[_Death | str]:
        if (death := self._death_after([])) is not None:
            return death
        if self._net.omitted:
            return (yield from self._never_fired())
        if is_live_event_graph(self._net):
            return EVENT_GRAPH_PROOF
        searches = self._explore(), self._dependencies(), self._probes(), self._deadlocks()
        return (yield from in_turns(*searches, head_start=EXPLORATION_HEAD_START))

    def _death_after(self, steps: Steps) -> _Death | None:
        dead = self._rules.never_enabled(self._rules.after(steps, self._rules.start))
        return _Death(dead[0], steps) if dead else None

    def _explore(self) -> Search[_Death | str]:
        """Decide a bounded net: it is live if every transition fires in each terminal component of its graph."""
        for reduction in (Reduction.TERMINAL_COMPONENTS, Reduction.NONE):
            exploration = Exploration(self._deadlock, reduction, self._most_bytes)
            if (answer := (yield from exploration.run())) is None:
                return None
            if answer.steps is not None:
                return _Death(0, answer.steps)
            if self._clock.remaining < _SECONDS_PER_EDGE * len(exploration.edges()[1]):
                return None
            if (deficient := _deficient_component(exploration, len(self._transitions))) is None:
                return "every transition can fire again from each reachable marking, as their exploration shows"
            steps, missing = exploration.steps_to(deficient[0]), deficient[1]
            tokens = self._rules.after(steps, self._rules.start)
            # If the reduced graph ignores an enabled transition here, the missing ones need not be dead.
            if not any(self._rules.is_enabled(transition, tokens) for transition in missing):
                return _Death(missing[0], steps)
        return None

    def _deadlocks(self) -> Search[_Death | str]:
        answer = yield from solve_state_equation(self._deadlock, self._bounds)
        return None if answer is None or answer.steps is None else _Death(0, answer.steps)

    def _probes(self) -> Search[_Death | str]:
        """Walk at random, then try to prove that a transition which has not fired lately is dead."""
        rules = self._rules
        for number in range(1, _MOST_PROBES):
            player = Player(rules, rules.start)
            yield from paced(player, wander(rules, player, number))
            onward = Player(rules, player.tokens)
            yield from paced(onward, wander(rules, onward, number + _MOST_PROBES))
            dead = rules.never_enabled(player.tokens)
            idle = sorted(set(self._transitions).difference(transition for transition, _ in onward.steps))
            if not dead and idle and max(player.tokens, default=0) <= LARGEST_COUNT:
                suspect = Random(number).choice(idle)
                is_dead = yield from self._is_dead(suspect, player.tokens, _PROBE_EFFORT * (number & -number))
                dead = [suspect] if is_dead else []
            if dead and self._deadlock.accepts(steps := (yield from without_loops(rules, player.steps))):
                return _Death(dead[0], steps)
        return None

    def _never_fired(self) -> Search[_Death | str]:
        """Look for a transition that is dead from the start, which further conditions on firing cannot change."""
        player = Player(self._rules, self._rules.start)
        yield from paced(player, wander(self._rules, player, 8))
        for transition in sorted(set(self._transitions).difference(each for each, _ in player.steps)):
            if (yield from self._is_dead(transition, self._rules.start, 30 * _PROBE_EFFORT)):
                return _Death(transition, [])
        return None

    def _is_dead(self, transition: int, tokens: list[int], most_effort: float) -> Generator[float, None, bool]:
        question = Question(self._rules, tokens, enabling(self._rules, transition), self._clock)
        searches = explore(question, self._most_bytes // 4), solve_state_equation(question, self._bounds)
        answer = yield from in_turns(*searches, most_effort=most_effort)
        return answer is not None and answer.steps is None

    def _dependencies(self) -> Search[_Death | str]:
        """Prove each transition live: those that would die with it are never all disabled at once."""
        live: set[int] = set()
        for transition in self._transitions:
            if (doomed := (yield from self._dying_with(transition, live))) is not None:
                question = Question(self._rules, self._rules.start, disabling(self._rules, doomed), self._clock)
                if (answer := (yield from solve_state_equation(question, self._bounds))) is None:
                    return None
                if answer.steps is not None:
                    return self._death_after(answer.steps)
            live.add(transition)
        return "a dead transition would stop others with it, and the state equation shows that one of them is enabled"

    def _dying_with(self, transition: int, live: set[int]) -> Search[list[int]]:
        """Return transitions that can fire only finitely often if this one is dead, or `None` if one is `live`.

        They are dead at a later marking, at which every transition is either dead or live.
        """
        rules, doomed, pending = self._rules, {transition}, deque([transition])
        dead_helpers, conditions, undrained = Counter[int](), set[tuple[Limit, ...]](), list[int]()
        while pending or undrained:
            found = []
            if pending:
                if (limits := tuple(rules.limits[dead := pending.popleft()])) not in conditions:
                    conditions.add(limits)
                    found = self._enablers(dead)
                for place, change in rules.changes[dead]:
                    dead_helpers[side := side_of(place, change)] += 1
                    if dead_helpers[side] == len(rules.helpers[side]):
                        # A place that is no longer filled runs empty.
                        found += rules.helpers[side ^ 1] if change > 0 else []
                        undrained += [] if change > 0 else [place]
            elif not doomed.issuperset(feeders := rules.helpers[2 * (place := undrained.pop())]):
                # A bounded place that is no longer emptied fills up. This rule comes last, since it may need an LP.
                found = feeders if (yield from self._bounds.most(place, sys.float_info.max)) < math.inf else []
            if not live.isdisjoint(found):
                return None
            pending.extend(each for each in dict.fromkeys(found) if each not in doomed)
            doomed.update(found)
            yield 2e-5 + 5e-6 * len(found)
        return sorted(doomed)

    def _enablers(self, transition: int) -> list[int]:
        """Return transitions that cannot fire without this one being enabled just before or just after."""
        rules, limits = self._rules, self._rules.limits[transition]
        if not limits:
            return []
        rarest = min((limit.side for limit in limits), key=lambda side: len(rules.watchers[side]))
        found = []
        for other in {*rules.watchers[rarest], *rules.helpers[rarest]}:
            changes = dict(rules.changes[other])
            before = [
                max(rules.watchers[each.side].get(other, -math.inf), self._bounds.floors[each.side]) for each in limits
            ]
            after = [least + each.sign * changes.get(each.place, 0) for least, each in zip(before, limits, strict=True)]
            if any(
                all(least >= each.floor for least, each in zip(known, limits, strict=True)) for known in (before, after)
            ):
                found.append(other)
        return found


def _deficient_component(exploration: Exploration, transitions: int) -> tuple[int, list[int]] | None:
    """Return the first marking of a terminal component in which some transitions never fire, and those transitions."""
    starts, targets, labels = exploration.edges()
    graph = sparse.csr_array((np.ones(len(targets)), targets.copy(), starts.copy()), shape=(len(starts) - 1,) * 2)
    graph.sum_duplicates()
    count, components = connected_components(graph, connection="strong")
    sources = np.repeat(components, np.diff(starts))
    is_terminal = np.ones(count, dtype=bool)
    is_terminal[sources[sources != components[targets]]] = False
    # A component with fewer edges than there are transitions needs no row in the table of what fires where.
    is_large = is_terminal & (np.bincount(sources, minlength=count) >= transitions)
    rows, inside = np.cumsum(is_large, dtype=np.int32) - 1, is_large[sources]
    fires = np.zeros((is_large.sum(), transitions), dtype=bool)
    fires[rows[sources[inside]], labels[inside]] = True
    is_terminal[is_large] = ~fires.all(axis=1)
    if not is_terminal.any():
        return None
    state = int(is_terminal[components].argmax())
    fired = np.bincount(labels[sources == components[state]], minlength=transitions)
    return state, np.flatnonzero(fired == 0).tolist()
