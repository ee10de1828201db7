"""What the user asked of one solve, already validated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_decomp.core.problem import Problem


def usable_cores() -> int:
    """Return how many cores this process may use, given its affinity and its container's CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


@dataclass(frozen=True)
class Formulation:
    """The reformulations that a tree search may use. A resumed tree must keep those that it was started with."""

    #: Whether a few identical blocks stay separate instead of being aggregated.
    leaves_twins_apart: bool = True
    #: Whether a network design model gets a variable for its number of open arcs.
    counts_open_arcs: bool = True
    #: Whether dual decomposition puts several small scenarios in one block.
    groups_scenarios: bool = True
    #: Whether the integers of blocks may join the first stage, in place of dual decomposition.
    moves_integers: bool = True


@dataclass(frozen=True)
class Settings:
    strategy: str = "auto"
    method: str | None = None
    backend: str = "highs"
    stabilization: str = "smoothing"
    regularization: str = "in_out"
    step: str = "polyak"
    direction: str | None = None
    schedule: str = "parallel"
    sweep: str = "gauss_seidel"
    rel_gap: float | None = None
    abs_gap: float = 1e-9
    iteration_limit: int | None = None
    threads: int | None = None
    seed: int = 0
    finish: bool = True
    #: Whether an LP's optimum is moved to a vertex. It follows from the options, and is off for a method's own LPs.
    crossover: bool = False
    callback: Callable[[Any], Any] | None = None
    block_solver: Any = None
    #: A Dask client.
    executor: Any = None
    checkpoint: Any = None
    warmstart: bool = False
    #: A function given as `block_solver`, once it is tied to the model's names.
    pricing_function: Any = None
    #: For `dc`: as the user gave it, and once the model is read, a `Difference`.
    dc_parts: Any = None
    #: Names and values of HiGHS's own options, for its runs.
    highs_options: tuple[tuple[str, Any], ...] = ()
    #: The names of the fields that the user set, even if to their defaults.
    given: frozenset[str] = frozenset()
    formulation: Formulation = Formulation()
    #: Whether the whole problem is proven convex. If not, bounds only guide the methods, and are never reported.
    is_convex: bool = True
    #: Whether its constraints are proven convex. If not, no method can prove it infeasible.
    has_convex_rows: bool = True

    def relative_gap(self, has_integers: bool) -> float:
        if self.rel_gap is not None:
            return self.rel_gap
        return 1e-4 if has_integers else 1e-6

    def gap_at(self, objective: float, problem: Problem) -> float:
        """The absolute gap that was asked for, in the problem's units."""
        relative = self.relative_gap(bool(problem.integer.any()))
        return max(relative * abs(objective), self.abs_gap / abs(problem.objective_unit))

    @property
    def solves_blocks_itself(self) -> bool:
        """Whether the user has given a solver or a pricing function for the blocks."""
        return self.block_solver is not None or self.pricing_function is not None

    @property
    def is_tied_to_units(self) -> bool:
        """Whether the model may not be scaled: a pricing function and the parts of `dc` use its own numbers."""
        return self.pricing_function is not None or self.method == "dc"

    @property
    def thread_count(self) -> int:
        if self.threads:
            return self.threads
        return usable_cores()
