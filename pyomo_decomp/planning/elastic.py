"""The least-bad plan of a plant that has none: let its limits give, as little as they can."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_decomp.planning.commitments import orders_in
from pyomo_decomp.planning.flows import finished_balance
from pyomo_decomp.planning.limits import limits_of
from pyomo_decomp.planning.lot_limits import Allowance, LotLimits
from pyomo_decomp.planning.lots import all_switches, links
from pyomo_decomp.planning.plant import Key, Plant
from pyomo_decomp.planning.results import NOISE, value

#: The limits, from those that give last to those that give first: extra hours are the easiest to find.
RANKS = (
    ("demand", "min_stock", "safety_stock", "min_production"),
    ("firm_orders", "frozen"),
    ("max_stock", "max_production", "max_supply", "max_transfer"),
    ("capacity",),
)
#: A missing hour counts this much more in the first period than in the last, so that it shows when it is needed.
EARLINESS = 0.1
#: As a penalty, a missing hour costs this many times the plant's largest cost, and each rank so many times the next.
PENALTY, RANK_FACTOR = 10, 30


class Slack(NamedTuple):
    limit: str
    #: An item or a machine comes first, and the period last.
    key: Key
    #: It says by how much the limit gives.
    variable: Any


class Elastic:
    """A model whose limits can give. The model is changed, so it should be a copy."""

    def __init__(self, model: Any, plant: Plant, allowance: Allowance) -> None:
        self.model, self._plant = model, plant
        self._cost = next(model.component_data_objects(pyo.Objective, active=True), None)
        self._block = block = model.decomp_elastic = pyo.Block()
        block.slack, block.rows = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
        block.breach = pyo.Objective(expr=0)
        block.breach.deactivate()
        self._loosen_lots(allowance)
        self._slacks = [*self._of_demand(), *self._of_limits()]
        self._uppers = [each.variable.ub for each in self._slacks]
        self._ranks = [own for rank in RANKS if (own := [each for each in self._slacks if each.limit in rank])]

    def breaches(self) -> list[Slack]:
        return [each for each in self._slacks if value(each.variable) > NOISE]

    def minimise_by_rank(self, solve: Callable[[int], bool]) -> bool:
        """Minimise each rank's breaches in turn and hold them there. Return whether a point was found for all ranks.

        `solve` is told how many ranks follow, loads the best point, and says whether there was one.
        """
        for done, own in enumerate(self._ranks, 1):
            with self._minimising(self._weighted(own)):
                # With the later ranks not yet minimised, the plan would blame limits that need not give.
                if not solve(len(self._ranks) - done):
                    return False
            for each in own:
                each.variable.setub(max(value(each.variable), 0.0))
        return bool(self._ranks)

    @contextmanager
    def penalised(self, largest_cost: float) -> Iterator[None]:
        """Minimise the cost and all breaches at once, for a search that cannot afford a solve for each rank."""
        self.release()
        ranks = enumerate(reversed(self._ranks))
        penalty = sum(PENALTY * largest_cost * RANK_FACTOR**at * self._weighted(own) for at, own in ranks)
        with self._minimising(penalty + (0 if self._cost is None else int(self._cost.sense) * self._cost.expr)):
            yield

    def release(self, limits: tuple[str, ...] | None = None) -> None:
        """Let these limits, or all, give by any amount again."""
        for each, upper in zip(self._slacks, self._uppers, strict=True):
            each.variable.setub(upper if limits is None or each.limit in limits else max(value(each.variable), 0.0))

    @contextmanager
    def _minimising(self, expression: Any) -> Iterator[None]:
        objectives = [each for each in (self._cost, self._block.breach) if each is not None]
        self._block.breach.set_value(expression)
        objectives[0].deactivate()
        self._block.breach.activate()
        try:
            yield
        finally:
            self._block.breach.deactivate()
            if self._cost is not None:
                self._cost.activate()

    def _weighted(self, slacks: list[Slack]) -> Any:
        count, position = len(self._plant.periods), self._plant.position
        # One unit that is not delivered would mend a min_stock in every later period.
        return pyo.quicksum(
            (count + 1 if limit == "demand" else 1) * (1 + EARLINESS * (1 - position[key[-1]] / count)) * variable
            for limit, key, variable in slacks
        )

    def _loosen_lots(self, allowance: Allowance) -> None:
        model, plant = self.model, self._plant
        limits = LotLimits(plant, within_limits=False, allowance=allowance)
        for switches in all_switches(plant):
            for key, link in links(model, switches, limits):
                model.component(switches.link)[key].set_value(link)
        # The multiples are counted from a firm or frozen quantity, which may now fall.
        rules = {"lot_multiple": "make", "order_multiple": "buy"}
        for key, row in orders_in(model, tuple(rules)):
            if plant.committed((key[0], rules[key[1]], *key[2:])):
                row.deactivate()

    def _of_demand(self) -> Iterator[Slack]:
        plant = self._plant
        for key, due in plant.due.items():
            may_wait = all((key[0], period) in plant.shortage_costs for period in plant.periods)
            if firm := plant.must_meet.get(key, 0.0) if may_wait or key in plant.lost_sale_costs else due:
                (slack := self._block.slack.add()).setub(firm)
                _loosen(finished_balance(self.model, plant)[key], slack)
                yield Slack("demand", key, slack)

    def _of_limits(self) -> Iterator[Slack]:
        for kind, key, holder, is_upper in list(limits_of(self.model, self._plant)):
            is_row = not holder.is_variable_type()
            # A safety stock that is a row has a cost, and gives by itself.
            if not any(kind in rank for rank in RANKS) or (is_row and kind == "safety_stock"):
                continue
            slack = self._block.slack.add()
            if is_row:
                _loosen(holder, -slack if is_upper else slack)
            elif is_upper:
                self._block.rows.add(holder - slack <= holder.ub)
                holder.setub(None)
            else:
                self._block.rows.add(holder + slack >= holder.lb)
                holder.setlb(0)
            yield Slack(kind, key, slack)


def _loosen(row: Any, term: Any) -> None:
    row.set_value(row.body + term == row.upper if row.equality else (row.lower, row.body + term, row.upper))
