"""The threads of a solve.

`concurrent.futures.ThreadPoolExecutor` refuses work once the main thread has ended, which would break a solve that a
program leaves running on a thread of its own. These threads also inherit the caller's context, and so its clock.
"""

from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

Result = TypeVar("Result")


class Task(Future[Result]):
    """Work that runs on a new thread of its own."""

    def __init__(self, work: Callable[[], Result], daemon: bool = False) -> None:
        """Python does not wait for a `daemon` thread when it exits."""
        super().__init__()
        self._thread = Thread(target=copy_context().run, args=(_fulfil, self, work), name="decomp", daemon=daemon)
        self._thread.start()

    def join(self) -> None:
        self._thread.join()


class Pool:
    """Up to `size` threads, which start when they are first needed and call `initialise` before any work."""

    def __init__(self, size: int, initialise: Callable[[], None]) -> None:
        self._size, self._initialise = size, initialise
        self._threads: list[Thread] = []
        self._waiting: SimpleQueue[Callable[[], None] | None] = SimpleQueue()

    def submit(self, work: Callable[[], Any]) -> "Future[Any]":
        future: Future[Any] = Future()
        self._waiting.put(partial(copy_context().run, _fulfil, future, work))
        if len(self._threads) < self._size:
            self._threads.append(Thread(target=self._serve, name="decomp", daemon=True))
            self._threads[-1].start()
        return future

    def close(self, wait: bool) -> None:
        """End each thread when it has no more work."""
        threads, self._threads = self._threads, []
        for _ in threads:
            self._waiting.put(None)
        for thread in threads if wait else ():
            thread.join()

    def _serve(self) -> None:
        self._initialise()
        while (task := self._waiting.get()) is not None:
            task()
            del task


def _fulfil(future: "Future[Result]", work: Callable[[], Result]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
