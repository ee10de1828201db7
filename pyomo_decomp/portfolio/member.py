"""What a member of the portfolio proposes, and what it gets to work with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.iterate import Iterate, Iterates
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.strategies.tamed_forms import Solver, TamedForms


class Role(Enum):
    #: The method that was asked for, or chosen for a continuous model. It runs on the solve's own thread.
    LEAD = "lead"
    #: The backend on the full model, beside other members. It has a core of its own if there are two.
    FULL = "full model"
    #: A decomposition that is expected to win.
    FAVOURITE = "favourite"
    #: A decomposition that applies, and gets more work only if its bound is the best.
    TRIAL = "trial"
    #: It finds points, and cannot end a solve by itself.
    HEURISTIC = "heuristic"
    #: It starts when the lead has ended without a verdict, and takes its place.
    RESERVE = "reserve"


@dataclass(frozen=True, eq=False)
class Seat:
    """What a running member works with. `workers.best_known()` returns the portfolio's incumbent."""

    problem: Problem
    settings: Settings
    workers: Workers
    forms: TamedForms | None
    #: For a reserve: how the member before it ended, and that member's last iterate with duals.
    predecessor: Solution | None = None
    latest: Iterate | None = None

    def tamed(self, solver: Solver, as_it_is_first: bool = False) -> Iterates:
        """Run the solver on forms of the problem without huge numbers, if the problem has any."""
        if self.forms is None:
            return solver(self.problem, self.settings)
        return self.forms.solved_by(solver, as_it_is_first)


@dataclass(frozen=True, eq=False)
class Proposal:
    strategy: str
    method: str | None
    #: Why the member runs, as a sentence. A reserve's has `{}` in place of the cause of its predecessor's end.
    reason: str
    run: Callable[[Seat], Iterates]
    role: Role = Role.LEAD
    #: What the report calls the member, if not by its strategy and method.
    title: str | None = None
    #: For a trial its first share, and for the heuristics a factor on theirs, if it is not the usual one.
    share: float | None = None
    #: Whether these heuristics are expected to end the solve, and so have the share of a favourite.
    may_suffice: bool = False
    #: It starts when a member with the share 1 has done this much work.
    start: float = 0.0
    #: The work that it expects to do before its first report.
    first_effort: float = 0.0
    #: A favourite keeps its share for this multiple of the usual work.
    patience: float = 1.0
    #: It is ended after this much work.
    effort_limit: float = math.inf
    #: For a reserve: the report's `ended_by`.
    ended_by: str | None = None
    #: Whether its blocks are those of the elimination tree, which needs no detection.
    uses_subtrees: bool = False
    #: Whether it uses the notes of earlier solves although it is neither the lead nor the favourite.
    keeps_notes: bool = False
    #: Whether the user asked for a decomposition and is not getting one.
    overrules_user: bool = False

    @property
    def is_favoured(self) -> bool:
        return self.role in (Role.LEAD, Role.FAVOURITE) or self.may_suffice

    @property
    def name(self) -> str:
        return self.title or (f"{self.strategy} ({self.method})" if self.method else self.strategy)


@dataclass(frozen=True)
class Contribution:
    """What one member did in a solve, as `report.members` lists it."""

    name: str
    reason: str
    #: Its fraction of the counted work of all members.
    share: float
    #: How often it improved the incumbent, and how often the dual bound.
    points: int
    bounds: int
    #: How it ended, as a phrase.
    outcome: str
