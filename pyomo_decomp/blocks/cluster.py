"""Blocks solved on a Dask cluster. Each is shipped once, to one thread of one worker, and again only if that dies."""

import pickle
import time
import uuid
import warnings
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from itertools import count
from threading import Thread
from typing import Any

from pyomo_decomp.blocks import lodging
from pyomo_decomp.blocks.protocol import Team
from pyomo_decomp.core.clock import GLANCE, Clock
from pyomo_decomp.core.errors import DecompError

#: A worker's address, and the number of one of its threads.
Lane = tuple[str, int]
#: Seconds between roll calls of the workers while waiting, and before saying that there are none.
ROLL_CALL, PATIENCE = 0.5, 30.0
#: A block that has lost so many workers is probably what kills them.
MOST_LOSSES = 4


class Cluster:
    def __init__(self, client: Any, clock: Clock) -> None:
        self._client, self._clock = client, clock
        self._name = uuid.uuid4().hex
        self._teams = count()
        self._disbanded: list[int] = []
        #: Bytes of the blocks shipped, and of all requests and replies.
        self.traffic = (0, 0)

    @property
    def size(self) -> int:
        return len(self.lanes())

    def team(self, members: Sequence[Any]) -> Team:
        number = next(self._teams)
        team = _ClusterTeam(members, number, self)
        weakref.finalize(team, self._disbanded.append, number)
        return team

    def close(self) -> None:
        wait([_in_background(lambda: self._client.run(lodging.leave, self._name, on_error="ignore"))], timeout=0.5)

    def lanes(self) -> list[Lane]:
        """Those of the live workers. It waits for one, as a batch queue may be slow to start any."""
        start, has_warned = time.monotonic(), False
        while not (workers := self._live_workers()):
            if not has_warned and time.monotonic() - start > PATIENCE:
                has_warned = True
                warnings.warn("decomp is waiting for the Dask cluster to have a worker.", stacklevel=2)
            time.sleep(2 * GLANCE)
        return sorted(((address, lane) for address, size in workers.items() for lane in range(size)), key=_by_lane)

    def exchange(self, team: int, parcels: dict[Lane, tuple[bytes | None, bytes]]) -> dict[Lane, Any]:
        """Each lane's outcome, or `None` if its worker or its blocks have gone."""
        import dask

        client, clock, tasks = self._client, self._clock, {}
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TiB"}):
            for lane, parcel in parcels.items():
                request = self._name, team, clock.remaining, self._disbanded[-64:], *parcel
                tasks[lane] = client.submit(lodging.serve, *request, workers=[lane[0]], pure=False)
        fetches = {lane: _in_background(task.result) for lane, task in tasks.items()}
        try:
            self._wait(fetches)
        finally:
            if unfinished := [tasks[lane] for lane, fetch in fetches.items() if not fetch.done()]:
                _in_background(lambda: client.cancel(unfinished))
        replies = {lane: self._fetched(fetch) for lane, fetch in fetches.items()}
        shipped = sum(len(arrivals or b"") for arrivals, _ in parcels.values())
        sent = sum(len(call) for _, call in parcels.values()) + sum(len(reply or b"") for reply in replies.values())
        self.traffic = self.traffic[0] + shipped, self.traffic[1] + sent
        return {lane: reply and pickle.loads(reply) for lane, reply in replies.items()}

    def _wait(self, fetches: dict[Lane, "Future[bytes]"]) -> None:
        """For all but the lanes of workers that die."""
        awaited, next_roll_call = dict(fetches), time.monotonic() + ROLL_CALL
        while wait(awaited.values(), GLANCE).not_done:
            self._clock.check()
            if time.monotonic() > next_roll_call:
                live, next_roll_call = self._live_workers(), time.monotonic() + ROLL_CALL
                awaited = {lane: fetch for lane, fetch in awaited.items() if lane[0] in live}

    def _fetched(self, fetch: "Future[bytes]") -> bytes | None:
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

    def _live_workers(self) -> dict[str, int]:
        self._clock.check()
        self._clock.wait_for([asking := _in_background(self._client.nthreads)])
        try:
            return asking.result()
        except Exception as error:
            raise DecompError(f"The Dask scheduler does not answer: {error}") from error


class _ClusterTeam:
    def __init__(self, members: Sequence[Any], number: int, cluster: Cluster) -> None:
        self._members, self._number, self._cluster = members, number, cluster
        self._homes: dict[int, Lane] = {}
        self._lodged: set[int] = set()
        self._losses: Counter[int] = Counter()

    def call(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        replies: dict[int, Any] = {}
        while pending := [place for place in requests if place not in replies]:
            self._house()
            by_lane = defaultdict(list)
            for place in pending:
                by_lane[self._homes[place]].append(place)
            parcels = {lane: self._parcel(method, places, requests) for lane, places in by_lane.items()}
            failures = []
            for lane, outcome in self._cluster.exchange(self._number, parcels).items():
                if outcome is None:
                    self._lose(lane, by_lane[lane])
                    continue
                self._lodged.update(by_lane[lane])
                self._losses -= Counter(by_lane[lane])
                replies.update(outcome[0])
                failures += [outcome[1]] if outcome[1] else []
            if failures:
                raise min(failures, key=lambda failure: pending.index(failure[0]))[1]
        return {place: replies[place] for place in requests}

    def _house(self) -> None:
        """Deal the members without a home to the lanes that have fewest."""
        if len(self._homes) < len(self._members):
            loads = Counter(dict.fromkeys(self._cluster.lanes(), 0))
            loads.update(lane for lane in self._homes.values() if lane in loads)
            for place in range(len(self._members)):
                if place not in self._homes:
                    self._homes[place] = lane = min(loads, key=loads.__getitem__)
                    loads[lane] += 1

    def _parcel(self, method: str, places: list[int], requests: dict[int, Any]) -> tuple[bytes | None, bytes]:
        arrivals = {place: self._members[place] for place in places if place not in self._lodged}
        call = pickle.dumps((method, {place: requests[place] for place in places}), 5)
        return lodging.packed(arrivals) if arrivals else None, call

    def _lose(self, lane: Lane, asked: list[int]) -> None:
        self._losses.update(asked)
        if max(self._losses.values()) >= MOST_LOSSES:
            raise DecompError(
                f"The same blocks have lost their Dask worker {MOST_LOSSES} times in a row. The workers probably "
                "run out of memory: give them more, or start more of them."
            )
        for place in [place for place, home in self._homes.items() if home == lane]:
            del self._homes[place]
            self._lodged.discard(place)


def _by_lane(lane: Lane) -> tuple[int, str]:
    """Every worker's first thread comes before any second one."""
    return lane[1], lane[0]


def _in_background(work: Callable[[], Any]) -> "Future[Any]":
    """Dask's calls may block for long when a worker or the scheduler is gone."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, name="decomp", daemon=True).start()
    return future
