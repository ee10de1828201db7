"""The last step for a plan with integers: the best quantities for its set-ups, and the prices of its machines."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.protocol import Answer
from pyomo_decomp.core import certificate
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import LabelledProblem, Mask, Problem, Vector
from pyomo_decomp.core.solution import Halt, Status
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.lot_sizes import multiple_of
from pyomo_decomp.planning.lots import all_switches, counts
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import NOISE, Prices

#: Whole units rarely fill a machine exactly, so it counts as full with up to this share of its hours idle.
ROUNDING_SHARE = 0.01


def polish(plant: Plant, labelled: LabelledProblem, backend: Backend) -> Prices | None:
    """Improve the plan that is loaded in the model, and return its machines' prices, or `None` if time ran out."""
    arrays, point, prices = ModelArrays(plant, labelled), labelled.values(), None
    assert point is not None
    point = _without_idle_setups(arrays, point)
    with suppress(Halt, SubsolverError):
        while (answer := _with_fixed(arrays.problem, arrays.problem.integer, point, backend)) is not None:
            improved = _better(arrays.problem, point, answer.point)
            point = _without_idle_setups(arrays, improved)
            if point is improved:
                break
        arrays.load(point)
        prices = _prices(arrays, point, backend)
    arrays.load(point)
    return prices


def _with_fixed(problem: Problem, is_fixed: Mask, point: Vector, backend: Backend) -> Answer | None:
    """Solve the LP in which the chosen columns keep their values."""
    solver = backend.open(problem.relaxed().with_bounds(is_fixed, point[is_fixed], point[is_fixed]))
    return solver.answer() if solver.solve() is Status.OPTIMAL else None


def _better(problem: Problem, point: Vector, trial: Vector) -> Vector:
    trial, cost = certificate.within_bounds(problem, trial), problem.objective(point)
    is_better = problem.objective(trial) <= cost + 1e-12 * abs(cost) and certificate.is_feasible(problem, trial)
    return trial if is_better else point


def _without_idle_setups(arrays: ModelArrays, point: Vector) -> Vector:
    """Switch off the set-ups under which nothing is made, unless a constraint that the user added needs them."""
    binaries, quantities, _ = arrays.switches
    idle = binaries[(point[binaries] > 0.5) & (point[quantities] < 1e-9) & (arrays.problem.lower[binaries] < 0.5)]
    if not len(idle):
        return point
    trial = point.copy()
    trial[idle] = 0.0
    return _better(arrays.problem, point, trial)


def _prices(arrays: ModelArrays, point: Vector, backend: Backend) -> Prices | None:
    """Price the machines with the set-ups fixed. Counts are fractional, or they would leave no use for another hour."""
    problem, model, plant = arrays.problem, arrays.model, arrays.plant
    is_fixed = problem.integer.copy()
    is_fixed[arrays.columns(counts(model))] = False
    # The largest lot is derived from capacities, so where it binds it would take a share of their price.
    upper = problem.row_upper.copy()
    for switches in all_switches(plant):
        binaries, links = model.component(switches.binary), model.component(switches.link)
        upper[arrays.rows(row for key, row in links.items() if (binaries[key].value or 0) > 0.5)] = np.inf
    answer = _with_fixed(replace(problem, row_upper=upper), is_fixed, point, backend)
    if answer is None:
        return None
    spare, prices = problem.row_upper - problem.matrix @ point, Prices()
    for key, row in model.capacity.items():
        if (at := arrays.row(row)) is not None:
            idle = point[arrays.columns([model.idle[key]])].sum() if plant.has_routes else spare[at]
            price = -answer.duals[at] * problem.objective_unit
            # A machine that may work overtime is not held up by a remainder that is too short for another unit.
            is_full = idle <= NOISE + (0.0 if plant.machines[key].max_overtime else rounding_hours(plant, key))
            prices[key] = price if price < 0 or is_full else 0.0
    return prices


def rounding_hours(plant: Plant, slot: tuple[str, str]) -> float:
    """Return the idle hours that whole units and lot multiples can leave on a machine that is in effect full."""
    products = [(each.hours, plant.products[each.product]) for each in plant.users[slot[0]]]
    step = max((hours * multiple_of(product, product) for hours, product in products), default=0.0)
    return min(step, ROUNDING_SHARE * plant.machines[slot].capacity)
