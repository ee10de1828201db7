"""What the members know of a model when they decide whether they apply. Each part is worked out at its first use."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Indices, Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.portfolio.parameters import Parameters
from pyomo_decomp.reformulations.merging import Merger, merge_copies
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.structure.layout import Layout


@dataclass(eq=False)
class Survey:
    analysis: Analysis
    settings: Settings
    #: This finds the split, where the user gave none.
    detect: Callable[[], Layout]
    #: The split, once it has been given or found.
    known_layout: Layout | None = None
    #: This returns each variable's position in each of the model's commonest index sets.
    find_indices: Callable[[], list[Indices]] = list
    parameters: Parameters = field(default_factory=Parameters)

    @property
    def problem(self) -> Problem:
        return self.analysis.problem

    @property
    def clock(self) -> Clock:
        return self.analysis.clock

    @property
    def layout(self) -> Layout:
        if self.known_layout is None:
            self.known_layout = self.detect()
        return self.known_layout

    @property
    def partition(self) -> Partition:
        return self.layout.partition

    @property
    def is_given(self) -> bool:
        """Whether the split is the user's own."""
        return self.known_layout is not None and self.known_layout.trials is None

    @property
    def blocks(self) -> str:
        """The number of blocks, in words for a reason."""
        return f"{self.partition.block_count:,} blocks"

    @cached_property
    def merged(self) -> Merger:
        """The problem with the copies of each variable merged into one linking variable."""
        return merge_copies(self.problem, self.partition)
