"""What the parts of a solve have learnt, kept for a checkpoint or for the next solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

from pyomo_decomp.core.fingerprint import digest, fingerprint, pattern_of
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Halt

#: Numbers, text, `None`, arrays and sparse arrays, in lists and in dictionaries with text keys.
Notes = dict[str, Any]
#: By topic: the fingerprint of the problem that they were taken on, and the notes.
Archive = dict[str, tuple[str, Notes]]


class Memory:
    def __init__(self, archive: Archive | None = None) -> None:
        self._archive: Archive = dict(archive or {})
        self._sources: dict[tuple[Any, ...], tuple[Topic, Callable[[], Notes | None], bool]] = {}
        self._is_paused = False
        #: The names of the topics whose notes were found.
        self.recalled: set[str] = set()

    def about(self, name: str, problem: Problem, partition: Partition | None = None) -> "Topic":
        return Topic(None if self._is_paused else self, name, problem, partition)

    def holds(self, name: str) -> bool:
        """Whether there are notes of that name, on any form of the problem."""
        return any(key.startswith(f"{name}:") for key in self._archive)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For a solve within the solve, such as that of a sample."""
        was_paused, self._is_paused = self._is_paused, True
        try:
            yield
        finally:
            self._is_paused = was_paused

    def archive(self, lasting_only: bool) -> Archive:
        """The notes as of now. Those of a topic that has not come up are carried along, if they are to last."""
        archive = dict(self._archive) if lasting_only else {}
        for topic, source, lasts in self._sources.values():
            # Blocks cannot be asked once time is up.
            with suppress(Halt):
                if (lasts or not lasting_only) and (notes := source()) is not None:
                    archive[topic.key] = topic.data, notes
        return {key: entry for key, entry in archive.items() if not (lasting_only and entry[1].get("passing"))}

    def close(self) -> None:
        """The sources hold the blocks' solvers in a cycle, which only a full garbage collection would free."""
        self._sources.clear()


class Topic:
    """Notes are found again on any problem with the same pattern and blocks. Its numbers may have changed."""

    def __init__(self, memory: Memory | None, name: str, problem: Problem, partition: Partition | None) -> None:
        self._memory, self._name, self._problem, self._partition = memory, name, problem, partition

    @cached_property
    def key(self) -> str:
        split = self._partition
        blocks = "" if split is None else digest([split.row_block, split.column_block])[:16]
        return f"{self._name}:{pattern_of(self._problem)[:16]}{blocks}"

    @cached_property
    def data(self) -> str:
        return fingerprint(self._problem)

    def recall(self, only_if_unchanged: bool = False) -> Notes | None:
        """Unless they must be of the very same problem, notes are hints: nothing in them may be taken on trust."""
        memory = self._memory
        if memory is None or not memory._archive or self.key not in memory._archive:
            return None
        data, notes = memory._archive[self.key]
        if only_if_unchanged and data != self.data:
            return None
        memory.recalled.add(self._name)
        return notes

    def keep(self, source: Callable[[], Notes | None], lasts: bool = True) -> None:
        """`source` is called between rounds. Notes that do not last stay out of checkpoints, and may hold anything."""

        def marked() -> Notes | None:
            notes = source()
            return notes if lasts or notes is None else notes | {"passing": True}

        if self._memory is not None:
            self._memory._sources[self._name, self._problem.matrix.shape] = self, marked, lasts
