"""What the user asked of one solve, already validated."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_decomp.core.problem import Problem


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

    def relative_gap(self, has_integers: bool) -> float:
        if self.rel_gap is not None:
            return self.rel_gap
        return 1e-4 if has_integers else 1e-6

    def gap_at(self, objective: float, problem: Problem) -> float:
        """The absolute gap that was asked for, in the problem's units."""
        relative = self.relative_gap(bool(problem.integer.any()))
        return max(relative * abs(objective), self.abs_gap / abs(problem.objective_unit))

    @property
    def thread_count(self) -> int:
        if self.threads:
            return self.threads
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
