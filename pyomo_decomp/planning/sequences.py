"""Changeovers between the families on a machine: their times and costs, and their part of the model.

In each period a machine runs each family at most once, in some order, and it stays set up for the last one. The
changeovers of a period therefore form a path from the family that the period before ended with.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp.planning.plant import Key, Plant


def add_changeovers(model: Any, plant: Plant) -> None:
    periods, machines = plant.periods, plant.changeovers
    model.changeovers = pyo.Set(initialize=[(name, *pair) for name, own in machines.items() for pair in own.moves])
    model.machine_families = pyo.Set(initialize=[(name, each) for name, own in machines.items() for each in own.runs])
    model.changeover = pyo.Var(model.changeovers, model.periods, domain=pyo.Binary)
    model.last_family = pyo.Var(model.machine_families, model.periods, bounds=(0, 1))
    model.run_position = pyo.Var(
        model.machine_families, model.periods, bounds=lambda _, name, *__: (0, len(machines[name].runs))
    )
    free = {name: own for name, own in machines.items() if own.initial is None}
    firsts = [(name, family, periods[0]) for name, own in free.items() for family in own.runs]
    model.first_family = pyo.Var(pyo.Set(initialize=firsts, dimen=3), domain=pyo.Binary)
    before = {later: earlier for earlier, later in pairwise(periods)}

    def start(machine: str, family: str, period: str) -> Any:
        """Return 1 if the machine is set up for the family when the period begins."""
        if period in before:
            return model.last_family[machine, family, before[period]]
        return (
            model.first_family[machine, family, period] if machine in free else int(family == machines[machine].initial)
        )

    def into(machine: str, family: str, period: str) -> Any:
        own = machines[machine]
        return sum(model.changeover[machine, each, family, period] for each in own.runs if (each, family) in own.moves)

    def out_of(machine: str, family: str, period: str) -> Any:
        own = machines[machine]
        return sum(model.changeover[machine, family, each, period] for each in own.runs if (family, each) in own.moves)

    def rows(name: str, rules: Iterator[tuple[Key, Any]]) -> None:
        # A rule without variables is `True`.
        found = {key: rule for key, rule in rules if rule is not True}
        if found:
            model.add_component(name, pyo.Constraint(list(found), rule=lambda _, *key: found[key]))

    slots = list(model.last_family)
    rows(
        "one_first_family",
        (
            ((name, periods[0]), sum(start(name, each, periods[0]) for each in own.runs) == 1)
            for name, own in free.items()
        ),
    )
    rows("changeover_path", ((key, start(*key) + into(*key) == out_of(*key) + model.last_family[key]) for key in slots))
    rows("enters_once", ((key, into(*key) <= 1) for key in slots))
    rows("leaves_once", ((key, out_of(*key) <= 1) for key in slots))

    def variable(operation: Any, period: str, which: int) -> Any:
        names = plant.variables_of(operation)
        return model.component(names[which])[*names[2], period]

    def needs() -> Iterator[tuple[Key, Any]]:
        for machine, family, period in slots:
            ready = start(machine, family, period) + into(machine, family, period)
            for operation in machines[machine].runs[family]:
                yield (machine, operation.product, period), variable(operation, period, 1) <= ready

    def runs() -> Iterator[tuple[Key, Any]]:
        # Without these rows a machine could avoid a long changeover by way of a family that it does not make.
        for machine, family, period in slots:
            if operations := machines[machine].runs[family]:
                made = sum(variable(each, period, 0) for each in operations)
                yield (machine, family, period), made >= plant.least_run * into(machine, family, period)

    def orders() -> Iterator[tuple[Key, Any]]:
        # These are the Miller-Tucker-Zemlin rows. A cycle of changeovers must pass the family at the start.
        for (machine, earlier, later, period), changeover in model.changeover.items():
            if (count := len(machines[machine].runs)) > 2:
                step = model.run_position[machine, later, period] - model.run_position[machine, earlier, period]
                yield (
                    (machine, earlier, later, period),
                    step >= 1 - count * (1 - changeover + start(machine, later, period)),
                )

    rows("needs_changeover", needs())
    rows("changeover_run", runs())
    rows("changeover_order", orders())


def sequence_rows(plant: Plant, model: Any) -> list[dict[str, Any]]:
    """Return the changeovers of the plan, in the order in which each machine makes them."""
    rows = []
    for machine, own in plant.changeovers.items():
        first = plant.periods[0]
        family = own.initial or max(own.runs, key=lambda each: model.first_family[machine, each, first].value or 0)
        for period in plant.periods:
            following = dict(pair for pair in own.moves if (model.changeover[machine, *pair, period].value or 0) > 0.5)
            while family in following:
                move = own.moves[family, later := following.pop(family)]
                row = {"machine": machine, "period": period, "from_family": family, "to_family": later}
                rows.append(row | {"hours": move.hours, "cost": move.cost})
                family = later
    return rows
