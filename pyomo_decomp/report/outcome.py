"""What happened in a solve, as the pictures and the page read it."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from pyomo_decomp.core.solution import Solution, Status
from pyomo_decomp.portfolio.member import Contribution
from pyomo_decomp.reformulations.quotas import final_quotas
from pyomo_decomp.report.markup import as_html, facts
from pyomo_decomp.report.structure import Structure
from pyomo_decomp.report.wording import as_lines, counted, figure
from pyomo_decomp.strategies.driver import Record


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """Objectives, bounds and prices are in the model's own sense."""

    status: Status
    #: The outcome in a sentence. For an infeasible model it names the block or the constraints at fault.
    message: str
    #: The member that gave the final bound, and why it ran.
    strategy: str
    method: str | None
    reason: str
    objective: float | None
    bound: float | None
    history: list[Record]
    #: Seconds by activity, and in `total`.
    timing: dict[str, float]
    _structure: Structure | Callable[[], Structure]
    _solution: Solution
    #: With a Dask client: the bytes that shipping the `blocks` took, and the requests and replies of all `rounds`.
    traffic: dict[str, int] = field(default_factory=lambda: {"blocks": 0, "rounds": 0})
    #: "finish" if the exact finish took over from `method`; "hand-over" if `direct` did from a decomposition.
    ended_by: str | None = None
    #: Each member of the portfolio that ran, with its share of the work and the points and bounds that it gave.
    members: tuple[Contribution, ...] = ()
    #: Whether the blocks were those of the elimination tree.
    _uses_subtrees: bool = False
    #: What to call the model in a title.
    _model_name: str | None = None

    @cached_property
    def structure(self) -> Structure:
        """The split that was used or judged. If the solve did not look for one, the first use of this does."""
        return self._structure if isinstance(self._structure, Structure) else self._structure()

    @property
    def is_vertex(self) -> bool:
        """Whether the values and duals are known to be an optimal basic solution of an LP."""
        return self._solution.is_vertex

    @cached_property
    def prices(self) -> dict[Any, float]:
        """For each coupling constraint, the price that proves `bound`, signed like Pyomo's duals."""
        if self._solution.duals is None:
            return {}
        prices = self._solution.duals[self.structure._partition.coupling_rows].tolist()
        return dict(zip(self.structure.coupling_constraints, prices, strict=True))

    @cached_property
    def quotas(self) -> dict[Any, dict[Any, float]]:
        """For each coupling constraint, the quotas by block key: of all its blocks, or after `mixed` of its owner.

        A quota is the right-hand side left for the block's own terms.
        """
        point, owners = self._solution.point, self._solution.owners
        if self.strategy not in ("resource", "mixed") or point is None:
            return {}
        structure = self.structure
        problem, partition = structure._labelled.problem, structure._partition
        # A mixed solve's owners are of blocks as it saw them: with copies, these may have been bundled.
        if self.strategy == "mixed" and (owners is None or len(partition.linking_columns)):
            return {}
        table = final_quotas(problem, partition, point).tocoo()
        quotas: dict[Any, dict[Any, float]] = {}
        for row, block, quota in zip(table.row.tolist(), table.col.tolist(), table.data.tolist(), strict=True):
            if owners is None or owners[row] == block:
                quotas.setdefault(structure.coupling_constraints[row], {})[structure.blocks[block].key] = quota
        return quotas

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle. It has names in place of components, since many models cannot be pickled."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"_structure": self.structure._with_names()}

    def __str__(self) -> str:
        return as_lines(self._facts())

    def __repr__(self) -> str:
        return f"<Report: {self.status} by {self.strategy}{self._ending}, objective {figure(self.objective)}>"

    def _repr_html_(self) -> str:
        return as_html(facts(self._facts()))

    @property
    def _ran(self) -> str:
        return (f"{self.strategy} ({self.method})" if self.method else self.strategy) + self._ending

    @property
    def _ending(self) -> str:
        return {"finish": ", then the finish", "hand-over": ", after a hand-over", None: ""}[self.ended_by]

    @property
    def _unseen_split(self) -> str:
        return "blocks from the order of elimination" if self._uses_subtrees else "not looked for"

    def _facts(self) -> dict[str, str]:
        parts = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.timing.items() if name != "total")
        return {
            "status": f"{self.status}. {self.message}",
            "objective": figure(self.objective),
            "bound": figure(self.bound),
            "strategy": f"{self._ran}. {self.reason}",
            "members": "; ".join(map(_summary, self.members)) if len(self.members) > 1 else "",
            "structure": str(self._structure) if isinstance(self._structure, Structure) else self._unseen_split,
            "iterations": str(len(self.history)),
            "seconds": f"{self.timing['total']:.2f} ({parts})",
        }


def _summary(member: Contribution) -> str:
    points, bounds = counted(member.points, "point"), counted(member.bounds, "bound")
    return f"{member.name}: {member.share:.0%} of the work, {points}, {bounds}"
