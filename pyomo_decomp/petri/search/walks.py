"""Firing sequences from seeded random walks, either free or confined to the firing counts of a solution."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from random import Random

from pyomo_decomp.petri.firing import Rules, Steps
from pyomo_decomp.petri.search.question import Answer, Question, Search

#: The number of walks after which a search gives up.
MOST_WALKS = 2**14
_EFFORT_PER_OPERATION = 3e-7
_OPERATIONS_PER_TURN = 10_000
#: The most firings in one step of a free walk.
_LARGEST_BULK = 10_000


class Player:
    """A marking and its enabled transitions, which are kept up to date as transitions fire."""

    def __init__(self, rules: Rules, start: Sequence[int]) -> None:
        self._rules, self.tokens = rules, list(start)
        self.steps: Steps = []
        self._unmet = [sum(not limit.holds(start) for limit in limits) for limits in rules.limits]
        #: The transitions that were enabled last tend to be at the end.
        self.enabled = [transition for transition, count in enumerate(self._unmet) if not count]
        self._positions = {transition: position for position, transition in enumerate(self.enabled)}
        #: The operations since the last call of `effort`.
        self.operations = 100 + len(start) + 8 * len(self._unmet)

    def effort(self) -> float:
        spent, self.operations = self.operations, 0
        return _EFFORT_PER_OPERATION * spent

    def fire(self, transition: int, count: int) -> None:
        self.steps.append((transition, count))
        self.operations += 15
        for place, change in self._rules.changes[transition]:
            before = self.tokens[place]
            self.tokens[place] = after = before + count * change
            for side, old, new in ((2 * place, before, after), (2 * place + 1, -before, -after)):
                self.operations += 3 + len(watchers := self._rules.watchers[side])
                for watcher, floor in watchers.items():
                    if new < floor <= old:
                        self.block(watcher)
                    elif old < floor <= new:
                        self._unblock(watcher)

    def block(self, transition: int) -> None:
        """Count one more reason for which the transition cannot fire."""
        self._unmet[transition] += 1
        if self._unmet[transition] == 1:
            position, last = self._positions.pop(transition), self.enabled.pop()
            if last != transition:
                self.enabled[position], self._positions[last] = last, position

    def _unblock(self, transition: int) -> None:
        self._unmet[transition] -= 1
        if not self._unmet[transition]:
            self._positions[transition] = len(self.enabled)
            self.enabled.append(transition)


def wander(rules: Rules, player: Player, number: int) -> Iterator[None]:
    """Make the random walk with this number, counted from 1, and pause after each step.

    Walks differ in length and habits. A uniform choice seldom empties or fills a place, so most walks favour some
    transitions throughout, or the one enabled last, or repeat a firing for as long as they can.
    """
    random = Random(number)
    ranks = [random.random() for _ in rules.transitions]
    draws, is_bulk, recency = random.choice((1, 2, 4, 16)), random.random() < 0.4, random.choice((0, 0, 0.9))
    # Walks of each length take the same share of the time.
    for _ in range((32 + 2 * len(ranks)) * min(number & -number, 1024)):
        if not player.enabled:
            return
        if random.random() < recency:
            transition = player.enabled[-1]
        else:
            transition = max(random.choices(player.enabled, k=draws), key=ranks.__getitem__)
        repeats = rules.most_repeats(transition, player.tokens) if is_bulk else 1
        player.operations += draws
        player.fire(transition, 1 if repeats == float("inf") else int(min(repeats, _LARGEST_BULK)))
        yield


def paced(player: Player, walk: Iterator[None]) -> Iterator[float]:
    """Run a walk to its end, and yield its effort at intervals."""
    for _ in walk:
        if player.operations > _OPERATIONS_PER_TURN:
            yield player.effort()
    yield player.effort()


def random_walks(question: Question) -> Search[Answer]:
    """Look for the goal along random walks. They reach markings that are too deep for the exploration."""
    for number in range(1, MOST_WALKS):
        player = Player(question.rules, question.start)
        yield from paced(player, _until_met(question, player, wander(question.rules, player, number)))
        if question.is_met(player.tokens):
            steps = yield from without_loops(question.rules, player.steps)
            if question.accepts(steps):
                return Answer(steps)
    return None


def _until_met(question: Question, player: Player, walk: Iterator[None]) -> Iterator[None]:
    """Follow a walk until it meets the goal. The clause that was unmet last is looked at first."""
    goal, clause = question.goal, 0
    for _ in walk:
        for _ in goal:
            player.operations += 4
            if not any(limit.holds(player.tokens) for limit in goal[clause]):
                break
            clause = (clause + 1) % len(goal)
        else:
            return
        yield


def without_loops(rules: Rules, steps: Steps) -> Generator[float, None, Steps]:
    """Cut out the parts of a firing sequence that return to an earlier marking, recognised by a 128-bit linear hash."""
    random = Random(0)
    codes = [random.getrandbits(128) for _ in rules.places]
    shifts = [sum(change * codes[place] for place, change in changes) for changes in rules.changes]
    kept: Steps = []
    code, visited = 0, {0: 0}
    for position, (transition, count) in enumerate(steps):
        code += count * shifts[transition]
        kept.append((transition, count))
        length = visited.setdefault(code, len(kept))
        while len(kept) > length:
            kept.pop()
            if len(visited) > length + 1:
                visited.popitem()
        if not position % _OPERATIONS_PER_TURN:
            yield _EFFORT_PER_OPERATION * min(len(steps), _OPERATIONS_PER_TURN)
    return kept


def follow_counts(
    rules: Rules, start: Sequence[int], counts: Mapping[int, int], number: int, most_steps: int
) -> Generator[float, None, tuple[Player, dict[int, int]]]:
    """Try to fire each transition exactly as often as `counts` says. Return the player, and the firings left over.

    Even-numbered tries repeat each firing for as long as they can. The others keep the transitions in proportion.
    """
    random, player, left = Random(number), Player(rules, start), dict(counts)
    for transition in range(len(rules.transitions)):
        if transition not in left:
            player.block(transition)

    def walk() -> Iterator[None]:
        while player.enabled and len(player.steps) < most_steps:
            drawn = random.choices(player.enabled, k=1 + number % 4)
            transition = max(drawn, key=lambda each: left[each] / counts[each])
            count = 1 if number % 2 else int(min(left[transition], rules.most_repeats(transition, player.tokens)))
            player.fire(transition, count)
            left[transition] -= count
            if not left[transition]:
                del left[transition]
                player.block(transition)
            yield

    yield from paced(player, walk())
    return player, left
