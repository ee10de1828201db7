"""The active-set method, with each shard keeping track of its own moves."""

from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from pyomo_decomp.blocks.protocol import PriceReply
from pyomo_decomp.built.fleet import Fleet
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Problem, Vector, padded
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.strategies.driver import Iterates
from pyomo_decomp.strategies.price.active_set import ROOMY_COUNT, ROOMY_SHARE, ActiveSetMaster, Ties
from pyomo_decomp.strategies.price.coordination import Coordination
from pyomo_decomp.strategies.price.master import PriceBox, Proposal
from pyomo_decomp.strategies.price.methods import BLIND_ERROR, SAMPLE_ERROR, SAMPLE_GAP, SAMPLE_ROUNDS
from pyomo_decomp.strategies.price.sampling import FEW_BLOCKS, LEAST_SAMPLE
from pyomo_decomp.strategies.price.stabilization import TrustRegion
from pyomo_decomp.subsolvers.interior import at_rest
from pyomo_decomp.subsolvers.rays import has_descent_ray

#: From this many columns a master goes to the interior point method whose time is linear in the blocks.
LARGE_MASTER = 30_000


def active_set(fleet: Fleet, start: Vector | None = None, error: float = BLIND_ERROR) -> Iterates:
    """`error` is the expected relative error of the prices `start`. Without those, a sample's are used."""
    outline, coupling = fleet.outline, fleet.outline.coupling
    if start is None:
        start, error = _sample_prices(fleet)
    coordination = Coordination(outline.problem, coupling, fleet, _JoinedMaster(fleet), fleet.clock)
    yield from coordination.iterate(start, lambda prices, bound: TrustRegion(coupling, prices, bound, error))


def _sample_prices(fleet: Fleet) -> tuple[Vector, float]:
    """Those of the first shards, found by this same method, where blocks are many; and their error."""
    outline = fleet.outline
    blind, sizes = (np.zeros(len(outline.coupling)), BLIND_ERROR), [len(each.signatures) for each in outline.summaries]
    if sum(sizes) <= FEW_BLOCKS or outline.links or not outline.rows:
        return blind
    count = -(-max(LEAST_SAMPLE, sum(sizes) // 8) // sizes[0])
    if count >= len(sizes):
        return blind
    sample = Fleet(fleet.team, outline.sample(count), fleet.clock)
    terms = np.concatenate([each.lengths for each in sample.outline.summaries])
    if np.median(np.bincount(sample.outline.subjects[sample.outline.shares], terms, len(outline.rows))) < 4:
        return blind
    try:
        with closing(active_set(sample)) as iterates:
            for iterate in islice(iterates, SAMPLE_ROUNDS):
                if iterate.point is not None:
                    objective = sample.outline.problem.objective(iterate.point)
                    if objective - sample.bound <= SAMPLE_GAP * abs(objective):
                        break
    except (Halt, SubsolverError):
        # A sample's verdict may be no more than its bad luck.
        fleet.clock.check()
        return blind
    return blind if sample.best_prices is None else (sample.best_prices, SAMPLE_ERROR / np.sqrt(sum(sizes[:count])))


class _JoinedMaster(ActiveSetMaster):
    """It solves the shards' restrictions as one LP. Its plans are totals."""

    def __init__(self, fleet: Fleet) -> None:
        outline = fleet.outline
        super().__init__(outline.problem, outline.partition, outline.coupling, fleet.clock, Ties())
        self._fleet = fleet
        widths = np.array([each.column_starts[-1] + len(each.links) for each in outline.summaries])
        self._width = max(1, int(widths.sum()))
        self._room = max(ROOMY_COUNT, ROOMY_SHARE * self._width)
        self._rooms: list[float] = (self._room * widths / self._width).tolist()

    def learn(self, reply: PriceReply, is_best: bool) -> bool:
        if is_first := not self._replies:
            self._plan = reply.point
        self._count_reply(self._width)
        return any(self._fleet.ask("learn", ((is_best, is_first, room) for room in self._rooms)))

    def propose(self, box: PriceBox, own_costs: bool) -> Proposal | None:
        while True:
            restricted, ends = self._joined()
            elastic = self._elastic.added_to(restricted if own_costs else restricted.without_objective(), box)
            self._ties.are_many |= elastic.column_count > LARGE_MASTER and not elastic.is_curved
            answer, is_inside = self._solve(elastic, self._suits_interior_point(restricted))
            if answer is None:
                return None
            values = np.split(answer.point[self._elastic.count :], ends)
            resting: list[Vector | None] = [None] * len(values)
            if is_inside:
                answer = at_rest(elastic, answer)
                resting = list(np.split(answer.point[self._elastic.count :], ends))
            totals = self._fleet.ask("settle", zip(values, resting, strict=True))
            if all(each is not None for each in totals):
                break
        self._plan = np.concatenate(totals)
        proposal = self._elastic.proposal(answer, box, self._plan, restricted.offset * own_costs, self._fleet.effort)
        return replace(proposal, is_crowded=restricted.column_count > self._room)

    def has_ray(self) -> bool:
        return has_descent_ray(self._joined()[0], self._clock)

    def _parts(self) -> list[Problem]:
        """A shard that has lost its moves starts again from its reply to the last prices."""
        fleet = self._fleet
        parts = fleet.ask("restriction")
        while lost := [place for place, part in enumerate(parts) if part is None]:
            prices = fleet.share_prices(fleet.last_prices)
            fleet.ask_some("price", {place: (prices[place], True) for place in lost})
            fleet.ask_some("learn", {place: (True, True, self._rooms[place]) for place in lost})
            parts = fleet.ask("restriction")
        return parts

    def _joined(self) -> tuple[Problem, list[int]]:
        """The LP in all free variables, with the outline's rows first; and where each shard's columns end."""
        outline, parts = self._fleet.outline, self._parts()
        counts = np.diff(outline.costs, prepend=-1) - 1
        is_share = np.concatenate(
            [np.arange(part.row_count) < count for part, count in zip(parts, counts, strict=True)]
        )
        cost, lower, upper, row_lower, row_upper = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("cost", "lower", "upper", "row_lower", "row_upper")
        )
        matrix, adding = _diagonal([part.matrix for part in parts]), outline.problem.matrix[:, outline.shares]
        left = adding @ row_lower[is_share]
        joined = Problem.linear(
            cost,
            sparse.vstack([adding @ matrix[is_share], matrix[~is_share]], format="csr"),
            (
                np.append(outline.problem.row_lower + left, row_lower[~is_share]),
                np.append(outline.problem.row_upper + left, row_upper[~is_share]),
            ),
            (lower, upper),
        )
        hessian = None
        if any(part.hessian is not None for part in parts):
            flat = sparse.csr_array((0, 0))
            hessian = _diagonal(
                [padded(flat if each.hessian is None else each.hessian, len(each.cost)) for each in parts]
            )
        ends = np.cumsum([part.column_count for part in parts])[:-1].tolist()
        return replace(joined, offset=sum(part.offset for part in parts), hessian=hessian), ends


def _diagonal(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag(matrices, format="csr"))
