"""A short token game. Each marking that it meets solves the state equation, so no LP can rule that marking out."""

from collections import deque

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.petri.exact import rows_of
from pyomo_decomp.petri.ledger import Ledger

#: How often a game may fire each transition, and look at each of its inputs. They keep it in proportion to the net.
_TURNS, _LOOKS = 3, 24
#: The most firings in one turn, and the most arcs of a transition whose firing is taken back.
_LARGEST_BULK, _MOST_ARCS_UNDONE = 2**63, 16


class Game:
    """Like the ledger, it ignores inhibitor arcs."""

    def __init__(self, ledger: Ledger, clock: Clock | None = None) -> None:
        self._clock = clock or Clock()
        self._needs = [dict(row) for row in rows_of(ledger.needs)]
        self._losses = [dict(row) for row in rows_of(ledger.losses)]
        #: The most tokens seen in each account.
        self.most: list[int] = ledger.start.tolist()
        #: The accounts that were alone in keeping some transition from firing.
        self.blockers: set[int] = set()
        self.fired: set[int] = set()
        self._is_marked = (ledger.start > 0).tolist()
        # One order keeps tokens close behind each other, and the other spreads them over the branches.
        for depth_first in (True, False):
            self._tokens: list[int] = ledger.start.tolist()
            #: The transition that last added to each account, and how often it fired then.
            self._last_feeds: dict[int, tuple[int, int]] = {}
            self._play(depth_first)

    def _play(self, depth_first: bool) -> None:
        """A transition waits at one of its inputs, and is tried when that account gains tokens."""
        tokens, waiting = self._tokens, [deque[int]() for _ in self._tokens]
        inputs = [deque(needs.items()) for needs in self._needs]
        turns, looks = [_TURNS] * len(inputs), [_LOOKS * len(each) for each in inputs]
        # Accounts, each with the number of its waiting transitions that are still to be tried.
        agenda = deque[tuple[int, int]]()

        def attempt(transition: int) -> None:
            self._clock.check()
            watched = inputs[transition]
            for _ in range(len(watched)):
                looks[transition] -= 1
                if tokens[watched[0][0]] < watched[0][1]:
                    break
                watched.rotate(-1)
            else:
                turns[transition] -= 1
                gains = [(account, len(waiting[account]) + 1) for account in self._fire(transition)]
                # Room or a resource that is given back is taken up first.
                gains.sort(key=lambda gain: self._is_marked[gain[0]])
                (agenda.extend if depth_first else agenda.extendleft)(gains)
            if watched and turns[transition] and looks[transition] > 0:
                waiting[watched[0][0]].append(transition)

        for transition, watched in enumerate(inputs):
            self._note_blocker(transition)
            if watched:
                waiting[watched[0][0]].append(transition)
        agenda.extendleft((account, len(queue)) for account, queue in enumerate(waiting))
        for transition, watched in enumerate(inputs):
            if not watched:
                attempt(transition)
        while agenda:
            account, untried = agenda.pop()
            if untried and tokens[account] and waiting[account]:
                agenda.append((account, untried - 1))
                attempt(waiting[account].popleft())

    def _fire(self, transition: int) -> list[int]:
        """As often as it can, which piles the tokens up. Returns the accounts that gain."""
        tokens, needs, losses = self._tokens, self._needs[transition], self._losses[transition]
        self.blockers.update([each for each in needs if each not in self.blockers and self._can_be_last(each, needs)])
        spare = ((tokens[account] - needs[account]) // loss for account, loss in losses.items() if loss > 0)
        firings = min(_LARGEST_BULK, 1 + min(spare, default=0))
        self.fired.add(transition)
        for account, loss in losses.items():
            tokens[account] -= firings * loss
        gainers = [account for account, loss in losses.items() if loss < 0]
        for account in gainers:
            self.most[account] = max(self.most[account], tokens[account])
            self._last_feeds[account] = transition, firings
        self._note_blocker(transition)
        return gainers

    def _can_be_last(self, account: int, needs: dict[int, int]) -> bool:
        """Whether the needs would be met but for this one, had the account's last tokens not come yet."""
        if account not in self._last_feeds:
            return False
        feeder, firings = self._last_feeds[account]
        tokens, losses = self._tokens, self._losses[feeder]
        undone = 1 + (tokens[account] - needs[account]) // -losses[account]
        if undone > firings or len(losses) > _MOST_ARCS_UNDONE:
            return False
        floors = ((each, loss, 0 if each == account else needs.get(each, 0)) for each, loss in losses.items())
        return all(tokens[each] + undone * loss >= floor for each, loss, floor in floors)

    def _note_blocker(self, transition: int) -> None:
        short = [account for account, need in self._needs[transition].items() if self._tokens[account] < need]
        if len(short) == 1:
            self.blockers.add(short[0])
