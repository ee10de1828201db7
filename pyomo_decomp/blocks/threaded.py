"""Blocks solved on threads of this process. HiGHS and the compiled kernels release the GIL while they run."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pyomo_decomp.backends.highs import size_scheduler
from pyomo_decomp.backends.protocol import Solver
from pyomo_decomp.blocks.faults import answer
from pyomo_decomp.blocks.protocol import Team
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Status
from pyomo_decomp.core.threads import Pool


class Threads:
    traffic = (0, 0)

    def __init__(self, count: int, clock: Clock) -> None:
        self.size = count
        self._clock = clock
        self._is_busy = False
        # The blocks already fill the cores, so HiGHS gets no more threads under each of these.
        self._pool = Pool(count, partial(size_scheduler, 1))

    def close(self) -> None:
        # A thread that is still busy has been given up on, and ends by itself.
        self._pool.close(wait=not self._is_busy)

    def team(self, members: Sequence[Any]) -> Team:
        return _ThreadTeam(members, self)

    def answers(self, calls: list[tuple[Any, str, tuple[Any, ...]]]) -> list[Any]:
        """In the order of the calls.

        A thread that waits for the GIL may sleep for longer than a warm LP takes. So where a member has a
        `prepare_<method>`, the threads make only the bare run, and the Python before and after it stays here.
        """
        solvers = {place: solver for place, call in enumerate(calls) if (solver := self._prepared(*call))}
        self.in_parallel([partial(_attempt, solver.bare_run()) for solver in solvers.values()])
        replies = {place: answer(*calls[place]) for place, solver in solvers.items() if solver.status is Status.OPTIMAL}
        rest = [place for place in range(len(calls)) if place not in replies]
        replies.update(zip(rest, self.in_parallel([partial(answer, *calls[place]) for place in rest]), strict=True))
        return [replies[place] for place in range(len(calls))]

    def _prepared(self, member: Any, method: str, request: tuple[Any, ...]) -> Solver | None:
        self._clock.check()
        # The call itself will meet the same fault, and deal with it.
        with suppress(SubsolverError):
            return getattr(member, f"prepare_{method}", lambda *_: None)(*request)
        return None

    def in_parallel(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Of several errors the first in the order of the calls is raised."""
        if not calls:
            return []
        replies: list[Any] = [None] * len(calls)
        errors: dict[int, Exception] = {}
        places = iter(range(len(calls)))

        def work() -> None:
            # Calls begin in order, so none before a failed one is left out.
            while not errors and (place := next(places, None)) is not None:
                try:
                    self._clock.check()
                    replies[place] = calls[place]()
                except Exception as error:
                    errors[place] = error

        self._is_busy = True
        running = [self._pool.submit(work) for _ in range(min(self.size, len(calls)))]
        self._clock.wait_for(running)
        self._is_busy = False
        for each in running:
            each.result()
        if errors:
            raise errors[min(errors)]
        return replies

    def alongside(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Like `in_parallel`, for calls too brief to need the clock.

        This thread takes its share, and on a busy machine also that of any thread that is slow to wake.
        """
        replies: list[Any] = [None] * len(calls)
        places = iter(range(len(calls)))

        def work() -> None:
            for place in places:
                replies[place] = calls[place]()

        self._clock.check()
        others = [self._pool.submit(work) for _ in range(min(self.size, len(calls)) - 1)]
        work()
        for other in others:
            if not other.cancel():
                other.result()
        return replies


def _attempt(run: Callable[[], object]) -> None:
    """A run that fails leaves no verdict, and its member then solves again cold."""
    with suppress(Exception):
        run()


class _ThreadTeam:
    def __init__(self, members: Sequence[Any], threads: Threads) -> None:
        self._members = members
        self._threads = threads

    def call(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        calls = [(self._members[place], method, request) for place, request in requests.items()]
        # A kernel takes less time than passing its call to a thread does.
        is_quick = len(calls) == 1 and getattr(calls[0][0], "is_quick", False)
        return dict(zip(requests, [answer(*calls[0])] if is_quick else self._threads.answers(calls), strict=True))
