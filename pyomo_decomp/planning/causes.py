"""Why an order is late. A limit is named only if the order improves when that limit is relaxed."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.core.problem import Indices
from pyomo_decomp.core.solution import Halt
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.lot_sizes import multiple_of, smallest_lot
from pyomo_decomp.planning.network import label
from pyomo_decomp.planning.plant import Key
from pyomo_decomp.planning.polishing import rounding_hours
from pyomo_decomp.planning.results import NOISE, Rows, amount, listed
from pyomo_decomp.planning.trials import Part, Relaxation, Trial, WholePlan

#: The most causes that are named for an order, and the most limits that are tried one at a time.
MOST_CAUSES, MOST_TRIED = 3, 8
#: The most LPs and MILPs that are solved for one plan.
MOST_TRIALS = 10_000
#: Each order is examined in full if at most so many are late, in a plant with at most so many integer variables.
FEW_ORDERS, FEW_INTEGERS = 10, 500
NOT_EXAMINED = "not examined, for lack of time"
_BY_CHOICE = "supplying it on time would cost more"
_NOT_FOUND = "supplying it sooner need cost no more, but the search ended before it found such a plan"
_NO_LIMIT = "no limit of the plant holds it up: it has no source, or an added constraint forbids it"
_LOT_RULES = ("min_lot", "lot_multiple")
#: The limits that hold up only what is needed in their own period or later.
_OF_SUPPLY = ("capacity", "max_supply", "max_production", "max_transfer", "lead_time")
#: The limits that are tried even if the plan that relaxes all limits does not need them.
_ALWAYS_TRIED = ("safety_stock", "min_stock")
#: Each cause, and the periods in which the improved plan needs it relaxed.
Found = list[tuple[Relaxation, list[str]]]


class Causes:
    def __init__(self, arrays: ModelArrays, loads: Rows, backend: Backend) -> None:
        self._plant, self._whole = arrays.plant, WholePlan(arrays, backend)
        self._loads: Mapping[tuple[str, str], float] = {(row["machine"], row["period"]): row["load"] for row in loads}
        self._parts: dict[str, Part] = {}

    def of_all(self, unserved: Mapping[Key, list[Any]]) -> dict[Key, str]:
        """Return the causes for each item and period, given the variables that hold its unserved units.

        In a large plant LPs come first, and MILPs are solved only for the orders that those do not explain.
        """
        integers = self._whole.problem.integer.sum()
        is_many = integers > FEW_INTEGERS or (integers and len(unserved) > FEW_ORDERS)
        found = {key: self._of(key, own, self._examine_quickly) for key, own in unserved.items()} if is_many else {}
        return {
            key: found.get(key) or self._of(key, own, self._examine) or NOT_EXAMINED for key, own in unserved.items()
        }

    def lead_times_of(self, key: Key, unserved: Any) -> str:
        """Return the lead times that keep a variable above zero, if there are any."""
        return self._of(key, [unserved], self._examine_lead_times)

    def _of(self, key: Key, unserved: list[Any], examine: Callable[[Part, str, int, Indices], str]) -> str:
        if self._whole.trials < MOST_TRIALS and self._whole.backend.clock.remaining:
            with suppress(Halt, SubsolverError):
                product = self._plant.places[key[0]].name
                if product not in self._parts:
                    self._parts[product] = Part(self._whole, key[0])
                return examine(
                    self._parts[product], key[0], self._plant.position[key[-1]], self._whole.arrays.columns(unserved)
                )
        return ""

    def _examine_lead_times(self, part: Part, name: str, at: int, targets: Indices) -> str:
        trial, candidates = part.trial_of(targets, at), self._candidates(part, name, at)
        return self._sentence(
            part, name, trial, *_search(trial, [each for each in candidates if each.kind == "lead_time"], [], False)
        )

    def _examine_quickly(self, part: Part, name: str, at: int, targets: Indices) -> str:
        product = self._plant.products[name]
        trial = part.quick_trial_of(targets, step := multiple_of(product, product))
        if trial.goal < 0 and trial.lateness @ trial.start < step:
            rule = f"multiples of {amount(step)}" if product.lot_multiple else "whole units"
            return f"{self._item(name)} comes only in {rule}, and it lacks less than one"
        candidates = [each for each in self._candidates(part, name, at) if each.kind not in _LOT_RULES]
        found, are_joint = _search(trial, candidates, [], True)
        # An LP with fixed set-ups cannot show that something is impossible.
        trial.is_in_doubt = True
        return self._sentence(part, name, trial, found, are_joint)

    def _examine(self, part: Part, name: str, at: int, targets: Indices) -> str:
        """First look for limits without which the cheapest plan improves, and then for those that forbid any other."""
        trial, candidates = part.trial_of(targets, at), self._candidates(part, name, at)
        if trial.improved([], at_least_cost=True) is not None:
            return _NOT_FOUND
        twin = self._plant.twins.get(name, name)
        others = [each for each in candidates if each.kind not in _LOT_RULES]
        own_rules = [each for each in candidates if each.kind in _LOT_RULES and each.name == twin]
        for at_least_cost in (True, False):
            if not at_least_cost and trial.improved([], at_least_cost=False) is not None:
                return _BY_CHOICE
            for relaxations in [others] if len(others) == len(candidates) else [others, candidates]:
                found, are_joint = _search(trial, relaxations, own_rules, at_least_cost)
                if found:
                    return self._sentence(part, name, trial, found, are_joint)
        return NOT_EXAMINED if trial.is_in_doubt else _NO_LIMIT

    def _candidates(self, part: Part, name: str, at: int) -> list[Relaxation]:
        """A machine's full periods are tried apart from its others, so that "full" is said only of those."""
        plant, found, later = self._plant, [], []
        for each in part.relaxations:
            lines = [line for line in each.lines if each.kind not in _OF_SUPPLY or plant.position[line[-1]] <= at]
            if each.kind == "capacity":
                is_full = [self._is_full(self._own(each.name, name), line[-1]) for line in lines]
                later.append(replace(each, lines=[line for line, full in zip(lines, is_full, strict=True) if not full]))
                lines = [line for line, full in zip(lines, is_full, strict=True) if full]
            # A lead time matters only near the start, and there it has lines up to the order's period.
            if each.kind != "lead_time" or (each.lines and plant.position[each.lines[-1][-1]] >= at):
                found.append(replace(each, lines=lines))
        return [each for each in found + later if each.lines]

    def _own(self, machine: str, name: str) -> str:
        """Return the machine's copy in the item's scenario."""
        return label(self._plant.machine_places[machine].name, None, self._plant.places[name].scenario)

    def _is_full(self, machine: str, period: str) -> bool:
        room = self._plant.machines[machine, period].capacity - self._loads[machine, period]
        return bool(room <= NOISE * (1 + self._loads[machine, period]) + rounding_hours(self._plant, (machine, period)))

    def _sentence(self, part: Part, name: str, trial: Trial, found: Found, are_joint: bool) -> str:
        said = [
            self._of_machine(part, self._own(each.name, name), periods, trial)
            if each.kind == "capacity"
            else self._of_item(each, periods)
            for each, periods in found
        ]
        text = (", and also " if are_joint else "; ").join(dict.fromkeys(said))
        is_own = bool(found) and all(each.kind in (*_LOT_RULES, "max_stock") for each, _ in found)
        if is_own and trial.improved([], at_least_cost=False) is None and not trial.is_in_doubt:
            return f"it is impossible on time: {text}"
        return text

    def _of_machine(self, part: Part, machine: str, periods: list[str], trial: Trial) -> str:
        plant, name = self._plant, self._plant.machine_places[machine].name
        slots = [(plant.machines[machine, each], self._loads[machine, each]) for each in periods]
        most = max(each.capacity + each.max_overtime for each, _ in slots)
        if not most:
            return f"{name} has no hours in {listed(periods)}"
        for operation in (each for each in plant.users[machine] if each.product in part.items):
            product = plant.products[operation.product]
            if (hours := operation.hours * smallest_lot(product, product) + operation.setup_hours) > most:
                lot = "minimum lot" if smallest_lot(product, product) else "set-up"
                item = self._item(operation.product)
                return f"the {lot} of {item} needs {amount(hours)} hours, and {name} has {amount(most)}"
        has_overtime = any(
            load < each.capacity + each.max_overtime - NOISE and each.max_overtime for each, load in slots
        )
        is_choice = has_overtime and trial.improved([], at_least_cost=False) is not None
        remark = ", and more overtime would not pay" * is_choice
        if self._is_full(machine, periods[0]):
            return f"{name} is full in {listed(periods)}{remark}"
        room = "at most " * (len(periods) > 1) + amount(max(each.capacity - load for each, load in slots))
        return f"{name} has {room} hours free in {listed(periods)}, which is too few{remark}"

    def _item(self, name: str) -> str:
        return label(*self._plant.places[name][:2])

    def _of_item(self, relaxation: Relaxation, periods: list[str]) -> str:
        plant, kind, source = self._plant, relaxation.kind, relaxation.source
        name, terms = self._item(relaxation.name), plant.products[relaxation.name]
        if source is not None:
            terms = next((row for row in plant.suppliers[relaxation.name] if row.supplier == source), None)
            source = source if terms else plant.places[source].site
        origin = f" from {source}" if source else ""
        if kind == "lead_time":
            return f"{name} cannot {'be made' if source is None else 'arrive'} in time{origin} (lead time)"
        if kind == "frozen":
            return f"the orders for {name} are frozen in {listed(periods)}"
        if kind == "firm_orders":
            return f"{name} has a firm order in {listed(periods)}"
        if kind == "max_transfer":
            return f"{name} is at its max_transfer to {source} in {listed(periods)}"
        if kind in _OF_SUPPLY:
            return f"{name}{origin} is limited by its {kind} in {listed(periods)}"
        if kind in _ALWAYS_TRIED:
            return f"{name} is held back for its {kind} of {amount(getattr(terms, kind))}"
        return f"{name}{origin} has a {kind} of {amount(getattr(terms, kind))}"


def _search(
    trial: Trial, relaxations: list[Relaxation], also: list[Relaxation], at_least_cost: bool
) -> tuple[Found, bool]:
    """Return the limits that each improve the order, or else a least set that does together, and whether it is that."""
    if not relaxations or (point := trial.improved(relaxations, at_least_cost)) is None:
        return [], False
    needed = [each for each in relaxations if trial.breaches(each, point)]
    tried = [each for each in relaxations if each in needed or each.kind in _ALWAYS_TRIED][:MOST_TRIED]
    found: Found = []
    for each in dict.fromkeys(tried + also):
        is_named = each.kind == "capacity" and any(
            (other.kind, other.name) == (each.kind, each.name) for other, _ in found
        )
        if not is_named and len(found) < MOST_CAUSES:
            alone = point if needed == [each] else trial.improved([each], at_least_cost)
            if alone is not None and (periods := trial.breaches(each, alone)):
                found.append((each, periods))
    if found:
        return found, False
    for each in needed[::-1]:
        rest = [other for other in needed if other is not each]
        if each in needed and rest and (without := trial.improved(rest, at_least_cost)) is not None:
            point, needed = without, [other for other in rest if trial.breaches(other, without)]
    return [(each, trial.breaches(each, point)) for each in needed], True
