"""The part of a Dask solve that runs on the workers: blocks are stored in the worker's process, and stay warm there."""

import io
import pickle
import time
from dataclasses import dataclass, field
from typing import Any

from pyomo_decomp.blocks.faults import answer
from pyomo_decomp.core.clock import Clock

#: The blocks of a solve that has been silent for so many seconds are dropped: its coordinator may have been killed.
LONGEST_SILENCE = 3600.0


@dataclass
class _Store:
    clock: Clock
    teams: dict[int, dict[int, Any]] = field(default_factory=dict)
    heard: float = 0.0


_SOLVES: dict[str, _Store] = {}


def packed(thing: Any) -> bytes:
    """Pickled, with functions by value where need be, and with a gap for the worker's own clock."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            return "clock" if isinstance(part, Clock) else None

    stream = io.BytesIO()
    Pickler(stream, protocol=5).dump(thing)
    return stream.getvalue()


def serve(solve: str, team: int, remaining: float, released: list[int], shipment: bytes | None, call: bytes) -> bytes:
    """The replies by place, then the place that failed with its error, if any. `None` if a member is not here."""
    for other in [name for name, each in list(_SOLVES.items()) if time.monotonic() - each.heard > LONGEST_SILENCE]:
        _SOLVES.pop(other, None)
    store = _SOLVES.setdefault(solve, _Store(Clock(remaining), heard=time.monotonic()))
    store.heard = time.monotonic()
    for old in released:
        store.teams.pop(old, None)
    members = store.teams.setdefault(team, {})

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Clock:
            return store.clock

    if shipment is not None:
        members.update(Unpickler(io.BytesIO(shipment)).load())
    method, requests = pickle.loads(call)
    if not requests.keys() <= members.keys():
        return pickle.dumps(None)
    replies = {}
    for place, request in requests.items():
        try:
            store.clock.check()
            with store.clock.running():
                replies[place] = answer(members[place], method, request)
        except Exception as error:
            return packed((replies, (place, error)))
    return pickle.dumps((replies, None), 5)


def leave(solve: str) -> None:
    """Stop what is still running for the solve, and drop its blocks."""
    if (store := _SOLVES.pop(solve, None)) is not None:
        store.clock.stop()
