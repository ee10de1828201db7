"""The model's machines: alternatives, capacity, overtime, idle hours and buffers."""

from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.flows import is_counted, upper
from pyomo_decomp.planning.plant import Key, Plant

#: The variables whose index starts with a machine. That of every other starts with an item.
MACHINE_VARIABLES = (
    *("overtime", "idle", "below_buffer", "above_buffer"),
    *("changeover", "first_family", "last_family", "run_position"),
)


def add_alternatives(model: Any, plant: Plant) -> None:
    model.assignments = pyo.Set(initialize=list(plant.assigned), dimen=2)
    model.jobs = pyo.Set(initialize=list(plant.alternatives), dimen=2)
    model.assign = pyo.Var(
        model.assignments,
        model.periods,
        domain=lambda _, name, machine, period: (
            pyo.NonNegativeIntegers
            if is_counted(plant, (name, "make", *plant.step_of(plant.assigned[name, machine])[1:], period))
            else pyo.NonNegativeReals
        ),
    )

    @model.Constraint(model.jobs, model.periods)
    def alternatives(model: Any, product: str, machine: str, period: str) -> Any:
        group = plant.alternatives[product, machine]
        assigned = sum(model.assign[product, each.machine, period] for each in group)
        return assigned == model.make[*plant.step_of(group[0]), period]


def overtime_slots(plant: Plant) -> dict[tuple[str, str], Any]:
    return {key: each for key, each in plant.machines.items() if each.max_overtime and plant.users[each.machine]}


def add_capacities(model: Any, plant: Plant) -> None:
    extensible = overtime_slots(plant)
    if extensible or not plant.has_routes:
        model.overtime_slots = pyo.Set(initialize=list(extensible), dimen=2)
        model.overtime = pyo.Var(model.overtime_slots, bounds=lambda _, *key: (0, upper(extensible[key].max_overtime)))
    if plant.has_routes:
        model.idle = pyo.Var(model.machines, model.periods, domain=pyo.NonNegativeReals)
    work: dict[str, list[tuple[float, Any, Key]]] = {machine: [] for machine in plant.users}
    for operation in plant.data.operations:
        units, setup, key = plant.variables_of(operation)
        work[operation.machine].append((operation.hours, model.component(units), key))
        if operation.setup_hours:
            work[operation.machine].append((operation.setup_hours, model.component(setup), key))
    for machine, own in plant.changeovers.items():
        work[machine] += [
            (move.hours, model.changeover, (machine, *pair)) for pair, move in own.moves.items() if move.hours
        ]

    @model.Constraint(model.machines, model.periods)
    def capacity(model: Any, machine: str, period: str) -> Any:
        load = pyo.quicksum(hours * variable[*key, period] for hours, variable, key in work[machine])
        if (machine, period) in extensible:
            load -= model.overtime[machine, period]
        if plant.has_routes:
            return load + model.idle[machine, period] == plant.machines[machine, period].capacity
        return load <= plant.machines[machine, period].capacity if work[machine] else pyo.Constraint.Skip

    if plant.has_routes:
        _add_buffers(model, plant)


def _add_buffers(model: Any, plant: Plant) -> None:
    buffered = [key for key, each in plant.machines.items() if each.below_buffer_cost or each.above_buffer_cost]
    model.buffers = pyo.Set(initialize=buffered, dimen=2)
    model.below_buffer = pyo.Var(model.buffers, domain=pyo.NonNegativeReals)
    model.above_buffer = pyo.Var(model.buffers, domain=pyo.NonNegativeReals)

    @model.Constraint(model.buffers)
    def buffer(model: Any, machine: str, period: str) -> Any:
        record = plant.machines[machine, period]
        usual = (each for each in plant.users[machine] if each.alternative_to is None)
        waiting = sum(each.hours * model.stock[each.product, record.shop, period] for each in usual)
        return (
            waiting - model.above_buffer[machine, period] + model.below_buffer[machine, period] == record.buffer_target
        )
