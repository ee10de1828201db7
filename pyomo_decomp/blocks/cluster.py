"""Blocks solved on a Dask cluster. Each is shipped to one thread of one worker, and again if that dies or stalls."""

import math
import pickle
import time
import uuid
import warnings
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from functools import partial
from itertools import count
from typing import Any

from pyomo_decomp.blocks import worker_store
from pyomo_decomp.blocks.attendance import Attendance
from pyomo_decomp.blocks.protocol import Team
from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.errors import DecompError
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.core.threads import Task

#: A worker's address, and the number of one of its threads.
Slot = tuple[str, int]
#: Seconds between roll calls of the workers while waiting, and before saying that none is at work.
ROLL_CALL, PATIENCE = 0.5, 30.0
#: Seconds for which a solve without a time limit waits while every worker is paused.
LONGEST_STANDSTILL = 60.0
#: A block that has lost so many workers is probably what kills them.
MOST_LOSSES = 4


class Cluster:
    def __init__(self, client: Any, clock: Clock) -> None:
        self._client, self._clock = client, clock
        self._name = uuid.uuid4().hex
        self._teams = count()
        self._released: list[int] = []
        self._attendance = Attendance()
        self._has_warned = False
        #: How often each worker was left with a task. It may yet wake and run that, on blocks that no other task uses.
        self._abandoned: Counter[str] = Counter()
        #: Bytes of the blocks shipped, and of all requests and replies.
        self.traffic = (0, 0)

    @property
    def size(self) -> int:
        return len(self.slots())

    def team(self, members: Sequence[Any]) -> Team:
        number = next(self._teams)
        team = _ClusterTeam(members, number, self)
        weakref.finalize(team, self._released.append, number)
        return team

    def close(self) -> None:
        names = [self._store_name(number) for number in range(max(self._abandoned.values(), default=0) + 1)]
        leaving = (partial(self._client.run, worker_store.leave, name, on_error="ignore") for name in names)
        wait([_in_background(leave) for leave in leaving], timeout=0.5)

    def slots(self) -> list[Slot]:
        """Those of the workers at work. It waits for one, as a batch queue may be slow to start any."""
        start = time.monotonic()
        while not (attendance := self._roll_call()).working:
            self._warn_after(time.monotonic() - start)
            time.sleep(2 * GLANCE)
        slots = ((address, slot) for address in attendance.working for slot in range(attendance.threads[address]))
        return sorted(slots, key=_by_slot)

    def is_paused(self, slot: Slot) -> bool:
        return slot[0] in self._attendance.absent

    def exchange(self, team: int, payloads: dict[Slot, tuple[bytes | None, bytes]]) -> dict[Slot, Any]:
        """Each slot's outcome, or `None` if its worker is dead or paused, or its blocks have gone."""
        import dask

        client, clock, tasks = self._client, self._clock, {}
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TiB"}):
            for slot, payload in payloads.items():
                name = self._store_name(self._abandoned[slot[0]])
                request = name, team, clock.remaining, self._released[-64:], *payload
                tasks[slot] = client.submit(worker_store.serve, *request, workers=[slot[0]], pure=False)
        fetches = {slot: _in_background(partial(self._fetch, task)) for slot, task in tasks.items()}
        try:
            self._wait(fetches)
        finally:
            if unfinished := [tasks[slot] for slot, fetch in fetches.items() if not fetch.done()]:
                _in_background(lambda: client.cancel(unfinished))
        replies = {slot: self._fetched(fetch) for slot, fetch in fetches.items()}
        self._abandoned.update({slot[0] for slot, reply in replies.items() if not reply and self.is_paused(slot)})
        shipped = sum(len(shipment or b"") for shipment, _ in payloads.values())
        sent = sum(len(call) for _, call in payloads.values()) + sum(len(reply or b"") for reply in replies.values())
        self.traffic = self.traffic[0] + shipped, self.traffic[1] + sent
        return {slot: reply and pickle.loads(reply) for slot, reply in replies.items()}

    def _store_name(self, abandoned: int) -> str:
        return f"{self._name}-{abandoned}"

    def _fetch(self, task: Any) -> bytes | None:
        """`task.result` pools its requests with others, so that one paused worker would hold up the replies of all."""
        if task.exception() is not None or task.cancelled():
            return task.result()
        return self._client.sync(self._client.scheduler.gather, keys=[task.key]).get("data", {}).get(task.key)

    def _wait(self, fetches: dict[Slot, "Future[bytes | None]"]) -> None:
        """For all but the slots of workers that die or stay paused."""
        awaited, next_roll_call = dict(fetches), time.monotonic() + ROLL_CALL
        while wait(awaited.values(), GLANCE).not_done:
            self._clock.check()
            if time.monotonic() > next_roll_call:
                attendance, next_roll_call = self._roll_call(), time.monotonic() + ROLL_CALL
                present = attendance.threads.keys() - attendance.absent
                awaited = {slot: fetch for slot, fetch in awaited.items() if slot[0] in present}

    def _fetched(self, fetch: "Future[bytes | None]") -> bytes | None:
        from distributed import KilledWorker

        try:
            return fetch.result() if fetch.done() else None
        except (KilledWorker, CancelledError):
            return None
        except Exception as error:
            raise DecompError(
                f"A Dask worker could not take its blocks: {error!r}. Every worker needs the same versions of "
                "pyomo-decomp and its dependencies as this process."
            ) from error

    def _roll_call(self) -> Attendance:
        client, attendance = self._client, self._attendance
        self._clock.check()
        # Some versions of `client.scheduler_info` list five workers at most, or hide a failure behind an old answer.
        self._clock.wait_for([asking := _in_background(lambda: client.sync(client.scheduler.identity))])
        try:
            workers = asking.result()["workers"]
        except Exception as error:
            raise DecompError(f"The Dask scheduler does not answer: {error}") from error
        attendance.record(workers, time.monotonic())
        self._warn_after(attendance.standstill)
        if attendance.standstill > LONGEST_STANDSTILL and self._clock.remaining == math.inf:
            raise Halt(
                Status.UNKNOWN,
                detail=f"every Dask worker has been paused or silent for {LONGEST_STANDSTILL:.0f} seconds: resume "
                "them, give them more memory, or set a time limit to wait for longer",
            )
        return attendance

    def _warn_after(self, seconds: float) -> None:
        if seconds > PATIENCE and not self._has_warned:
            self._has_warned = True
            warnings.warn("decomp is waiting for the Dask cluster to have a worker that is not paused.", stacklevel=2)


class _ClusterTeam:
    def __init__(self, members: Sequence[Any], number: int, cluster: Cluster) -> None:
        self._members, self._number, self._cluster = members, number, cluster
        self._assigned: dict[int, Slot] = {}
        self._shipped: set[int] = set()
        self._losses: Counter[int] = Counter()

    def call(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        replies: dict[int, Any] = {}
        while pending := [place for place in requests if place not in replies]:
            self._assign()
            by_slot = defaultdict(list)
            for place in pending:
                by_slot[self._assigned[place]].append(place)
            payloads = {slot: self._payload(method, places, requests) for slot, places in by_slot.items()}
            failures = []
            for slot, outcome in self._cluster.exchange(self._number, payloads).items():
                if outcome is None:
                    self._lose(slot, by_slot[slot])
                    continue
                self._shipped.update(by_slot[slot])
                self._losses -= Counter(by_slot[slot])
                replies.update(outcome[0])
                failures += [outcome[1]] if outcome[1] else []
            if failures:
                raise min(failures, key=lambda failure: pending.index(failure[0]))[1]
        return {place: replies[place] for place in requests}

    def _assign(self) -> None:
        """Deal the members without a slot to the slots that have fewest."""
        if len(self._assigned) < len(self._members):
            loads = Counter(dict.fromkeys(self._cluster.slots(), 0))
            loads.update(slot for slot in self._assigned.values() if slot in loads)
            for place in range(len(self._members)):
                if place not in self._assigned:
                    self._assigned[place] = slot = min(loads, key=loads.__getitem__)
                    loads[slot] += 1

    def _payload(self, method: str, places: list[int], requests: dict[int, Any]) -> tuple[bytes | None, bytes]:
        shipment = {place: self._members[place] for place in places if place not in self._shipped}
        call = pickle.dumps((method, {place: requests[place] for place in places}), 5)
        return worker_store.packed(shipment) if shipment else None, call

    def _lose(self, slot: Slot, asked: list[int]) -> None:
        if not self._cluster.is_paused(slot):
            self._losses.update(asked)
        if max(self._losses.values(), default=0) >= MOST_LOSSES:
            raise DecompError(
                f"The same blocks have lost their Dask worker {MOST_LOSSES} times in a row. The workers probably "
                "run out of memory: give them more, or start more of them."
            )
        for place in [place for place, assigned in self._assigned.items() if assigned == slot]:
            del self._assigned[place]
            self._shipped.discard(place)


def _by_slot(slot: Slot) -> tuple[int, str]:
    """Every worker's first thread comes before any second one."""
    return slot[1], slot[0]


def _in_background(work: Callable[[], Any]) -> "Future[Any]":
    """Dask's calls may block for long when a worker or the scheduler is gone."""
    return Task(work, daemon=True)
