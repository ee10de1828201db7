"""What a strategy may ask of the blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pyomo_decomp.backends.convex import Subsolvers
from pyomo_decomp.core.certificate import dual_bound
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.memory import Memory
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector


class RayFoundError(Exception):
    """The objective falls for ever along a direction that keeps every row: the problem is unbounded if feasible."""


@dataclass(frozen=True, eq=False)
class PriceReply:
    """All blocks' answers side by side, indexed like the whole problem's columns and rows.

    `point` satisfies every block's rows. It is optimal for each block except those in which `ray` is not zero:
    there the priced cost falls for ever along the ray. `duals` holds the prices in the coupling rows.
    """

    prices: Vector
    point: Vector
    ray: Vector
    duals: Vector
    #: From blocks that have no duals of their own, or keep them: the Lagrangian bound.
    bound: float | None = None

    def bound_on(self, problem: Problem) -> float:
        """`problem` is the one that was priced, so without its objective if only the prices counted."""
        return dual_bound(problem, self.duals, self.point) if self.bound is None else self.bound


@dataclass(frozen=True, eq=False)
class Linearization:
    """For each block, a floor under some cost of it: linear in the linking columns, and `values` at the asked ones.

    Its slopes are those of `-duals` times the rows. `duals` is indexed like the whole problem's rows.
    """

    values: Vector
    duals: Vector


@dataclass(frozen=True, eq=False)
class QuotaReply:
    """All blocks' answers to one setting of the linking columns."""

    #: Optimal in the blocks that have no shortfall; as near to feasible as can be in the others.
    point: Vector
    cost: Linearization
    #: The least total by which a block must break its rows.
    shortfall: Linearization
    #: Whether some block's cost has no floor, here or anywhere else that it is feasible.
    has_ray: bool
    #: From blocks that are masters themselves, while their own cuts are not exact: what `point` costs above `cost`.
    surplus: float | None = None


@dataclass(frozen=True, eq=False)
class OwnerReply:
    """One block's answer to its quotas, indexed like its own columns and rows."""

    point: Vector
    #: Its terms in each coupling row, and what each of its quotas is worth.
    usage: Vector
    prices: Vector
    duals: Vector


@dataclass(frozen=True, eq=False)
class ProximalReply:
    """All blocks' answers side by side. `duals` is zero in the coupling rows."""

    point: Vector
    duals: Vector


@dataclass(frozen=True, eq=False)
class IntegerReply:
    """`point` and `ray` are as in a `PriceReply`, but whole where they must be."""

    point: Vector
    ray: Vector | None
    #: For each block, a proven floor under its cost: infinite if it is infeasible, and -inf if it has a ray.
    bounds: Vector
    #: By counted work.
    effort: float = 0.0
    #: More points that the searches came across, each with the blocks for which it holds one.
    others: tuple[tuple[Vector, Mask], ...] = ()
    #: The blocks whose searches were long.
    slow: tuple[int, ...] = ()


class PricedBlocks(Protocol):
    #: At first, those that an earlier solve ended with, or else zeros.
    last_prices: Vector

    def price(self, prices: Vector, own_costs: bool = True) -> PriceReply:
        """Let each block minimise its cost less `prices` times its terms in the coupling rows.

        Without `own_costs` only the prices count. Raises `Halt` if a block is infeasible or time is up.
        """
        ...


class LinkedBlocks(Protocol):
    def allocate(self, point: Vector) -> QuotaReply:
        """Let each block minimise its cost with the linking columns fixed as in `point`.

        Raises `Halt` if a block is infeasible whatever their values, or time is up.
        """
        ...


class OwnerBlocks(Protocol):
    def respond(self, blocks: Indices, prices: Vector, quotas: Vector, low: Vector, high: Vector) -> list[OwnerReply]:
        """Let each of these blocks meet its row of `quotas` in the rows that it owns, and pay `prices` for the rest.

        A block may miss a quota, at the price `high` for each unit below it and `-low` for each unit above.
        """
        ...


class ProximalBlocks(Protocol):
    def step(self, targets: Vector, weights: Vector, accuracy: float, chosen: Mask | None = None) -> ProximalReply:
        """Let each block minimise its cost plus `weights / 2` times the squared distances of its shares from `targets`.

        `accuracy` is relative. Only the answers of the `chosen` blocks mean anything. Raises `Halt` if a block is
        infeasible or time is up, and `RayFoundError` if one is unbounded even so.
        """
        ...


class IntegerBlocks(Protocol):
    #: The share of the blocks that a kernel solves.
    kernel_share: float

    def solve(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask, briefly: bool = False) -> IntegerReply:
        """Let each chosen block minimise that cost within those bounds, which are the problem's or tighter.

        `briefly`, a search stops early, and only `others` has its points.
        """
        ...

    def forcing_costs(self, cost: Vector, lower: Vector, upper: Vector, chosen: Mask) -> Vector:
        """Two rows: at least how much a block's optimum rises when a column with two values left takes each."""
        ...


class Team(Protocol):
    """Solvers that stay where they were put, on threads or on other machines, and keep their state between calls."""

    def call(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Call that method of the members at these positions, each with its arguments. Replies are in that order."""
        ...


class Executor(Protocol):
    """Threads, or a cluster."""

    #: Bytes of the blocks that were shipped, and of the requests and replies.
    traffic: tuple[int, int]

    @property
    def size(self) -> int:
        """How many members can work at once."""
        ...

    def team(self, members: Sequence[Any]) -> Team:
        """A member whose worker dies starts again elsewhere, as it was when it was given here."""
        ...

    def close(self) -> None: ...


class Resources(Protocol):
    """What the blocks of one solve are made with."""

    clock: Clock
    memory: Memory
    executor: Executor
    subsolvers: Subsolvers
    #: From rows to the blocks that have them, in the user's words.
    name_blocks: Callable[[Indices], str]
    keeps_bases: bool
