"""Blocks solved on threads of this process. HiGHS and the compiled kernels release the GIL while they run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pyomo_decomp.blocks.protocol import Team
from pyomo_decomp.blocks.stack import StackSolver

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="decomp")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def team(self, members: Sequence[Any]) -> Team:
        return _ThreadTeam(members, self)

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Results in the order of `items`. Of several errors the first in that order is raised."""
        if len(items) == 1:
            return [work(items[0])]
        futures = [self._pool.submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])


class _ThreadTeam:
    """The first time, one stack of each pattern goes ahead to lend the others its basis."""

    def __init__(self, members: Sequence[Any], threads: Threads) -> None:
        self._members = members
        self._threads = threads
        self._followers: set[int] = set()
        leaders: dict[int, StackSolver] = {}
        for place, member in enumerate(members):
            if isinstance(member, StackSolver) and member.LENDS_BASIS:
                leader = leaders.setdefault(member.pattern, member)
                if leader is not member:
                    member.template = leader
                    self._followers.add(place)

    def call(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        def answer(place: int) -> Any:
            return getattr(self._members[place], method)(*requests[place])

        replies: dict[int, Any] = dict.fromkeys(requests)
        for follows in (False, True):
            wave = [place for place in requests if (place in self._followers) == follows]
            replies.update(zip(wave, self._threads.map(answer, wave), strict=True))
        self._followers = set()
        return replies
