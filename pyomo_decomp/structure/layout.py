"""A partition with what is known about it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from pyomo_decomp.core.partition import Partition
from pyomo_decomp.structure.scoring import Score


@dataclass(frozen=True, eq=False)
class Layout:
    partition: Partition
    score: Score
    #: Where the split came from, as a phrase.
    source: str
    #: The user's own key for each block, if they gave any.
    keys: Sequence[Hashable] | None = None
