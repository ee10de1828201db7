"""Give the solver a plan to start from where it would be slow to find one, and put what is known into its report."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.planning.arrays import load_values
from pyomo_decomp.planning.lot_search import LotSearch
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.plugin.options import settings_from
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.report.messages import PLAIN
from pyomo_decomp.report.progress import Progress
from pyomo_decomp.report.report import Report
from pyomo_decomp.strategies.driver import Record

#: With fewer integer variables, the solver's own tree is soon past its root.
LEAST_INTEGERS = 500
#: The search may take this share of a time limit.
TIME_SHARE = 0.9
#: A user who gives one of these wants a certain method, or to watch every step of it.
_STEERING = ("method", "callback", "checkpoint", "iteration_limit", "block_solver", "executor", "warmstart")


@dataclass(frozen=True)
class HeadStart:
    cost: float
    bound: float
    #: Whether the cost and the bound are within the gap that was asked for.
    is_closed: bool
    history: list[Record]
    clock: Clock
    seconds: float
    is_stopped: bool

    def options(self) -> dict[str, Any]:
        """Return the options of the solve that follows the search."""
        left = 0.0 if self.is_stopped else self.clock.remaining
        return {"warmstart": self.cost < math.inf, **({} if left == math.inf else {"time_limit": left})}

    @contextmanager
    def bound_in(self, model: Any) -> Iterator[None]:
        """If the search has closed the gap, add its bound as a row, so that the solver can end at its root."""
        if self.is_closed:
            objective = next(model.component_data_objects(pyo.Objective, active=True))
            model.decomp_bound = pyo.Constraint(expr=objective.expr >= self.bound)
        try:
            yield
        finally:
            model.del_component("decomp_bound")

    def completed(self, report: Report) -> Report:
        """Return the solver's report with the search's phases and bound. Only the solver can call a plan optimal."""
        if report.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return report
        status = Status.INTERRUPTED if self.is_stopped else report.status
        history = list(self.history)
        for record in report.history:
            figures = self._best(record.objective, record.bound)
            history.append(Record(len(history) + 1, record.phase, *figures, self.seconds + record.seconds))
        objective, bound = self._best(report.objective, report.bound)
        return replace(
            report,
            status=status,
            message=report.message if status is report.status else PLAIN[status],
            reason=f"{report.reason} A search over the lots of one family at a time came first.",
            objective=objective,
            bound=bound,
            history=history,
            timing={"lot search": self.seconds, **report.timing, "total": self.clock.elapsed},
        )

    def _best(self, objective: float | None, bound: float | None) -> tuple[float | None, float | None]:
        objective = self.cost if objective is None else objective
        return _finite(objective), _finite(min(max(self.bound, -math.inf if bound is None else bound), objective))


def head_start(plant: Plant, model: Any, config: Any, clock: Clock) -> HeadStart | None:
    """The best plan that it finds is left in the model. Plain lot sizing is left to the solver's pricing kernel."""
    settings = settings_from(config)
    has_lots = any(each.min_lot or each.lot_multiple for each in plant.products.values())
    if settings.strategy != "auto" or any(config[name] not in (None, False) for name in _STEERING):
        return None
    if (
        not (plant.data.bom or has_lots)
        or sum(each.is_integer() for each in model.component_data_objects(pyo.Var)) < LEAST_INTEGERS
    ):
        return None
    reading = read_pyomo(model)
    problem = reading.problem
    if problem.is_curved or problem.objective_unit != 1 or problem.integer.sum() < LEAST_INTEGERS:
        return None
    own = Clock(TIME_SHARE * clock.remaining)
    search, history = LotSearch(plant, reading, Backend(own, settings.backend)), list[Record]()

    def gap() -> float:
        return 0.0 if search.point is None else settings.gap_at(search.cost, problem)

    with own.stopped_by_ctrl_c(), Progress(config.tee) as progress, suppress(Halt, SubsolverError):
        progress.say("planning: a search over the lots of one family at a time")
        for phase in search.run():
            history.append(Record(len(history) + 1, phase, _finite(search.cost), _finite(search.bound), clock.elapsed))
            progress.show(history[-1])
            if search.cost - search.bound <= gap():
                break
    if search.point is not None:
        load_values(reading, search.point)
    is_closed = search.cost - search.bound <= gap()
    return HeadStart(search.cost, search.bound, is_closed, history, clock, clock.elapsed, own.is_stopped)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
