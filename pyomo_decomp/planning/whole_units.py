"""Round the quantities of a plan to whole units, while its set-ups and multiples stay as they are."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.integrality import INTEGRALITY
from pyomo_decomp.core.problem import Indices, Vector
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.rounding import Dive

#: At most this share of a machine's hours is kept free for rounding.
MOST_MARGIN = 0.02


def rounding_margins(arrays: ModelArrays) -> Vector:
    """Return, for each row, the hours that rounding up may add to it.

    A plan in fractions that fills a machine to the last minute loses whole lots when it is rounded. No hours are kept
    free if some demand must be met, since they might be needed for that.
    """
    plant, margins = arrays.plant, np.zeros(arrays.problem.row_count)
    is_flexible = all(key in plant.shortage_costs or key in plant.lost_sale_costs for key in plant.due)
    if plant.must_meet or plant.firm or plant.frozen or not is_flexible:
        return margins
    added: dict[str, float] = {}
    for name in plant.top_down:
        product, drawn = plant.products[name], sum(units * added[each] for each, units in plant.parents[name].items())
        added[name] = drawn / plant.overall_yield(name) + (product.whole_units and not product.lot_multiple)
    hours = {name: sum(each.hours * added[each.product] for each in own) for name, own in plant.users.items()}
    for key, row in arrays.model.capacity.items():
        if (at := arrays.row(row)) is not None and plant.machines[key].max_overtime < np.inf:
            margins[at] = min(hours[key[0]], MOST_MARGIN * plant.machines[key].capacity)
    return margins


def in_whole_units(
    arrays: ModelArrays, point: Vector, levels: Indices, margins: Vector, backend: Backend
) -> Vector | None:
    """Round parents before their components. `levels` has each column's depth in the bill of materials."""
    problem, rows = arrays.problem, np.flatnonzero(margins)
    # Rounding may leave demand open, so that choice is made last.
    is_open_lot = arrays.is_of("open_lot")
    is_unit = problem.integer & (arrays.is_unit | is_open_lot)
    # Units go to alternative machines and other sites after their sum is whole.
    stages = np.where(is_open_lot, 2 * levels.max() + 2, 2 * levels + arrays.is_of("assign", "ship"))
    units, fixed = np.flatnonzero(is_unit), np.flatnonzero(problem.integer & ~is_unit)
    units = units[np.lexsort((arrays.period[units], arrays.series[units], stages[units]))]
    # The margins have a high price, so that only rounding uses them.
    relaxed = replace(problem.relaxed(), row_lower=problem.row_lower - margins, row_upper=problem.row_upper - margins)
    use = -sparse.eye_array(problem.row_count, format="csc")[:, rows]
    relaxed = relaxed.with_columns(np.full(len(rows), np.abs(problem.cost).max()), 0.0, margins[rows], use)
    dive = Dive(backend.open(relaxed, edge_weights="devex"), relaxed)
    if not dive.tighten(fixed, *[point[fixed].round()] * 2):
        return None
    while (is_open := dive.fractional(units)).any():
        chosen = units[stages[units] == stages[units[is_open]].min()]
        values = _rounded_in_total(dive.point[chosen], arrays.series[chosen])
        if not (dive.tighten(chosen, values, values) or dive.settle(chosen)):
            return None
    # What is not counted in whole units may now use the margins.
    whole = dive.point[: problem.column_count][problem.integer].round()
    solver = backend.open(problem.relaxed().with_bounds(problem.integer, whole, whole))
    return solver.answer().point if solver.solve() is Status.OPTIMAL else None


def _rounded_in_total(values: Vector, series: Indices) -> Vector:
    """Round each series so that its running total is rounded up. Whole values stay as they are."""
    rounded, surplus = np.empty(len(values)), 0.0
    for at, value in enumerate(values.tolist()):
        surplus = surplus if at and series[at] == series[at - 1] else 0.0
        is_whole = abs(value - round(value)) <= INTEGRALITY
        rounded[at] = round(value) if is_whole else max(np.ceil(value - surplus - 1e-9), np.floor(value))
        surplus += rounded[at] - value
    return rounded
