"""A replay of a written plan, and a second model with a loose big M. Both follow the manual, and not the planner.

`previous` gives the quantities of an earlier plan by `(action, product, site, supplier or other site, period)`.
"""

import csv
import math
from collections import defaultdict
from itertools import pairwise, permutations

import highspy
from pytest import approx

BIG = 3000


def figure(row, column, default=0):
    return default if row.get(column) is None else row[column]


def matching(rows, **where):
    """Return the rows with these cells. An empty cell matches anything."""
    return [row for row in rows if all(row.get(column) in (None, "", cell) for column, cell in where.items())]


def total(rows, **where):
    return sum(row["quantity"] for row in matching(rows, **where))


class Tables:
    def __init__(self, tables, previous=None, frozen=0, change_cost=0):
        self.rows, self.periods = defaultdict(list, tables), tables["periods"]
        self.previous, self.frozen, self.change_cost = previous or {}, frozen, change_cost
        self.sites = sorted({row["site"] for row in self.rows["site_products"]}) or [None]
        self.scenarios = {row["scenario"]: row["probability"] for row in self.rows["scenarios"]} or {None: 1}
        self.common = max((row["common_periods"] for row in self.rows["scenarios"]), default=0)
        self.machines = {row["machine"]: row for row in tables["machines"]}
        self.items = {
            (row["product"], site): row
            | next(iter(matching(self.rows["site_products"], product=row["product"], site=site)), {})
            for row in tables["products"]
            for site in self.sites
        }

    def operations(self, name, site):
        own = matching(self.rows["operations"], product=name)
        return [row for row in own if self.machines[row["machine"]].get("site") == site]

    def firm(self, action, name, site, supplier, period):
        own = matching(self.rows["firm_orders"], product=name, site=site, period=period)
        return sum(row["quantity"] for row in own if action != "ship" and row.get("supplier") == supplier)

    def given(self, order):
        """Return the quantity of an order to which the lot rules do not apply."""
        is_frozen = self.periods.index(order[-1]) < self.frozen
        return max(self.firm(*order), self.previous.get(order, 0) * is_frozen)

    def family(self, name):
        return self.items[name, self.sites[0]]["family"]

    def changeover(self, machine, earlier, later):
        """Return the hours and the cost."""
        own = matching(self.rows["changeovers"], machine=machine, from_family=earlier, to_family=later)
        if earlier in (None, later) or not own:
            return 0, 0
        row = max(own, key=lambda row: row["from_family"] is not None)
        return row["hours"], row["cost"]

    def shipping_cost(self, lane):
        return lane["cost"] + lane["lead_time"] * self.items[lane["product"], lane["from_site"]]["holding_cost"]

    def open_cost(self, name, site):
        """Return what demand that is open at the end pays for each unit, and once."""
        unit, setups, lot = self._source(name, site)
        return unit, sum(setups.values()) + unit * lot

    def _source(self, name, site, may_ship=True):
        product, sources = self.items[name, site], []

        def smallest(terms):
            if not (terms.get("min_lot") or terms.get("lot_multiple")):
                return 0
            step = terms.get("lot_multiple") or product["whole_units"]
            return max(math.ceil(figure(terms, "min_lot") / step), 1) * step if step else terms["min_lot"]

        for row in matching(self.rows["suppliers"], product=name, site=site):
            sources.append((row["price"], {(name, site): figure(row, "order_cost")}, smallest(row)))
        if own := self.operations(name, site):
            unit = figure(product, "production_cost")
            unit += sum(figure(row, "extra_cost") for row in own if not row.get("alternative_to"))
            setups = {(name, site): figure(product, "setup_cost")}
            for machine in (
                row["machine"] for row in own if matching(self.rows["changeovers"], machine=row["machine"])
            ):
                families = {self.family(row["product"]) for row in matching(self.rows["operations"], machine=machine)}
                setups[name, site] += max(self.changeover(machine, each, product["family"])[1] for each in families)
            for line in matching(self.rows["bom"], parent=name):
                worth, more, _ = self._source(line["component"], site)
                unit, setups = unit + worth * line["quantity"] / figure(line, "yield", 1), setups | more
            sources.append((unit / product["yield"], setups, product["yield"] * smallest(product)))
        for lane in matching(self.rows["transfers"], product=name, to_site=site) * may_ship:
            if (found := self._source(name, lane["from_site"], may_ship=False)) is not None:
                sources.append((found[0] + lane["cost"], *found[1:]))
        nothing = (0, {}, 0) if may_ship else None
        return min(sources, key=lambda each: (each[0], sum(each[1].values()) + each[0] * each[2]), default=nothing)


def written_orders(folder, scenario=None):
    orders = {}
    for action, table, column in (
        ("make", "work_orders", ""),
        ("buy", "purchase_orders", "supplier"),
        ("ship", "shipments", "to_site"),
    ):
        for row in matching(_read(folder, table), scenario=scenario):
            orders[action, row["product"], row.get("site"), row.get(column) or None, row["release"]] = row["quantity"]
    return orders


def _read(folder, name):
    if not (folder / f"{name}.csv").exists():
        return []
    with open(folder / f"{name}.csv", encoding="utf-8") as file:
        return [row | {"quantity": float(row.get("quantity", 0))} for row in csv.DictReader(file)]


def replayed_cost(tables, folder, **baseline):
    """Carry out the orders in the result files, period by period, checking every rule on the way."""
    plant, cost = Tables(tables, **baseline), 0.0
    early = [
        {
            order: units
            for order, units in written_orders(folder, each).items()
            if order[-1] in plant.periods[: plant.common]
        }
        for each in plant.scenarios
    ]
    assert all(each == approx(early[0], abs=1e-5) for each in early)
    for scenario, probability in plant.scenarios.items():
        names = ("schedule", "sequence", "stocks", "shortages")
        results = {name: matching(_read(folder, name), scenario=scenario) for name in names}
        change, new, own = _replay_orders(plant, written_orders(folder, scenario), results["schedule"])
        cost += probability * (
            own + _replay_machines(plant, results) + _replay_stocks(plant, results, scenario, change, new)
        )
    return cost


def _replay_orders(plant, orders, schedule):
    """Return the changes of the stocks, the new units by product and period, and the cost."""
    change, new, cost, periods = defaultdict(float), defaultdict(float), 0.0, plant.periods
    for row in plant.rows["firm_orders"]:
        order = (
            "buy" if row.get("supplier") else "make",
            row["product"],
            row.get("site"),
            row.get("supplier"),
            row["period"],
        )
        assert orders[order] >= plant.firm(*order) - 1e-6
    for order in {*orders, *plant.previous}:
        if periods.index(order[-1]) < plant.frozen:
            assert orders.get(order, 0) == approx(plant.given(order), abs=1e-5)
        else:
            cost += plant.change_cost * abs(orders.get(order, 0) - plant.previous.get(order, 0))
    for order, quantity in orders.items():
        action, name, site, other, period = order
        product, at, given = plant.items[name, site], periods.index(period), plant.given(order)
        if action == "ship":
            (terms,) = matching(plant.rows["transfers"], product=name, from_site=site, to_site=other)
            assert quantity <= figure(terms, "max_transfer", math.inf) + 1e-6
            change[name, site, at] -= quantity
            change[name, other, at + terms["lead_time"]] += quantity
            cost += quantity * plant.shipping_cost(terms)
            continue
        if action == "buy":
            (terms,) = matching(plant.rows["suppliers"], product=name, site=site, supplier=other)
            assert quantity <= figure(terms, "max_supply", math.inf) + 1e-6
            cost += terms["price"] * quantity + figure(terms, "order_cost")
        else:
            terms, own = product, plant.operations(name, site)
            cost += figure(product, "setup_cost") + figure(product, "production_cost") * quantity
            for line in matching(plant.rows["bom"], parent=name):
                change[line["component"], site, at] -= quantity * line["quantity"] / figure(line, "yield", 1)
            assert own
            for usual in (row["machine"] for row in own if not row.get("alternative_to")):
                group = [row["machine"] for row in own if usual in (row["machine"], row.get("alternative_to"))]
                worked = sum(total(schedule, product=name, period=period, machine=each) for each in group)
                assert worked == approx(quantity, abs=1e-5)
        assert given or quantity >= figure(terms, "min_lot") - 1e-6
        for multiple in filter(None, (terms.get("lot_multiple"), product.get("whole_units"))):
            assert (quantity - given) / multiple == approx(round((quantity - given) / multiple), abs=1e-5)
        change[name, site, at + figure(terms, "lead_time")] += quantity * figure(terms, "yield", 1)
        new[name, at + figure(terms, "lead_time")] += quantity * figure(terms, "yield", 1)
    return change, new, cost


def _replay_machines(plant, results):
    cost = 0.0
    for name, machine in plant.machines.items():
        family, has_changeovers = machine.get("initial_family"), matching(plant.rows["changeovers"], machine=name)
        for period in plant.periods:
            hours, made = 0, defaultdict(float)
            for row in matching(plant.rows["operations"], machine=name):
                quantity = total(results["schedule"], product=row["product"], period=period, machine=name)
                hours += row["hours"] * quantity + figure(row, "setup_hours") * (quantity > 1e-6)
                cost += figure(row, "extra_cost") * quantity
                if has_changeovers and quantity > 1e-6:
                    made[plant.family(row["product"])] += quantity
            if any(row["hours"] or row["cost"] for row in has_changeovers):
                moves = matching(results["sequence"], machine=name, period=period)
                family = family or (moves[0]["from_family"] if moves else next(iter(made), None))
                assert set(made) <= {family, *(move["to_family"] for move in moves)}
                for move in moves:
                    assert move["from_family"] == family and made[move["to_family"]] >= 1 - 1e-6
                    more_hours, more_cost = plant.changeover(name, family, family := move["to_family"])
                    hours, cost = hours + more_hours, cost + more_cost
            assert hours <= machine["capacity"] + figure(machine, "max_overtime") + 1e-5
            cost += max(hours - machine["capacity"], 0) * figure(machine, "overtime_cost")
    return cost


def _replay_stocks(plant, results, scenario, change, new):
    cost, gone = 0.0, defaultdict(float)
    for (name, site), product in plant.items.items():
        stock, overdue = product["initial_stock"], 0
        new[name, 0] += stock
        for at, period in enumerate(plant.periods):
            where = {"product": name, "site": site, "period": period}
            (row,), (kept,) = matching(results["shortages"], **where), matching(results["stocks"], **where)
            lost, expired = float(row.get("lost", 0)), float(kept.get("expired", 0))
            lines, arriving = (
                matching(plant.rows["demand"], scenario=scenario, **where),
                total(plant.rows["open_orders"], **where),
            )
            delivered = overdue + total(lines) - lost - row["quantity"]
            assert delivered >= sum(line["quantity"] for line in lines if line.get("must_meet")) - 1e-5
            stock += change[name, site, at] + arriving - delivered - expired
            assert stock == approx(kept["quantity"], abs=1e-4)
            assert -1e-4 <= stock <= figure(product, "max_stock", math.inf) + 1e-4
            new[name, at] += arriving
            gone[name, at, "kept"] += stock
            gone[name, at, "expired"] += expired
            overdue, below = row["quantity"], figure(product, "safety_stock") - stock
            cost += product["holding_cost"] * stock + figure(product, "waste_cost") * expired
            for units, column in ((overdue, "shortage_cost"), (lost, "lost_sale_cost"), (below, "below_safety_cost")):
                cost += units * figure(product, column, math.inf) if units > 1e-5 else 0
        if overdue > 1e-5:
            unit, once = plant.open_cost(name, site)
            cost += unit * overdue + once
    for product in plant.rows["products"]:
        name, life = product["product"], figure(product, "shelf_life", len(plant.periods))
        for at in range(len(plant.periods)):
            assert gone[name, at, "kept"] <= sum(new[name, at - age] for age in range(life)) + 1e-4
            assert gone[name, at, "expired"] <= new[name, at - life] + 1e-4
    return cost


class _Model:
    """Stocks are kept by the period in which the units were new, and changeovers by the order of the families."""

    def __init__(self, plant):
        self.plant, self.highs, self.shared = plant, highspy.Highs(), {}
        self.highs.silent()
        self.highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        self.highs.setOptionValue("mip_rel_gap", 1e-6)

    def sum(self, terms):
        return self.highs.qsum([self.highs.expr(), *terms])

    def tie(self, key, at, variable):
        if at < self.plant.common and (first := self.shared.setdefault((key, at), variable)) is not variable:
            self.highs.addConstr(variable == first)
        return variable

    def lot(self, key, at, product, terms, most=BIG, given=0):
        highs, is_whole = self.highs, product["whole_units"]
        quantity, on = (highs.addIntegral if is_whole else highs.addVariable)(0, most), highs.addBinary()
        highs.addConstrs(quantity <= BIG * on, quantity >= (0 if given else figure(terms, "min_lot")) * on)
        if terms.get("lot_multiple"):
            highs.addConstr(quantity == given + terms["lot_multiple"] * highs.addIntegral(0, BIG))
        return self.tie(key, at, quantity), on

    def order(self, order, product, terms, most):
        plant, at = self.plant, self.plant.periods.index(order[-1])
        given = plant.given(order)
        quantity, on = self.lot(order, at, product, terms, most, given)
        self.highs.addConstr(quantity >= given)
        if at < plant.frozen or at + figure(terms, "lead_time") >= len(plant.periods):
            self.highs.addConstr(
                quantity <= given if order[0] != "buy" or at < plant.frozen or not given else quantity >= 0
            )
        if at >= plant.frozen:
            difference, before = self.highs.addVariable(), plant.previous.get(order, 0)
            self.highs.addConstrs(difference >= quantity - before, difference >= before - quantity)
            self.costs.append(plant.change_cost * difference)
        return quantity, on

    def cost_in(self, scenario):
        self.costs, self.new, self.used = [], defaultdict(list), defaultdict(list)
        self.moved, self.hours, self.runs = defaultdict(list), defaultdict(list), defaultdict(list)
        for (name, site), product in self.plant.items.items():
            for at in range(len(self.plant.periods)):
                self.add_orders(name, site, product, at)
        for name, machine in self.plant.machines.items():
            if matching(self.plant.rows["changeovers"], machine=name):
                self.add_sequences(name, machine.get("initial_family"))
            for at in range(len(self.plant.periods)):
                overtime = self.highs.addVariable(0, figure(machine, "max_overtime"))
                self.highs.addConstr(self.sum(self.hours[name, at]) - overtime <= machine["capacity"])
                self.costs.append(figure(machine, "overtime_cost") * overtime)
        for (name, site), product in self.plant.items.items():
            self.add_stocks(name, site, product, scenario)
        return self.sum(self.costs)

    def add_orders(self, name, site, product, at):
        plant, period = self.plant, self.plant.periods[at]
        if own := plant.operations(name, site):
            made, on = self.order(("make", name, site, None, period), product, product, BIG)
            self.costs += [figure(product, "production_cost") * made, figure(product, "setup_cost") * on]
            self.new[name, site, at + figure(product, "lead_time")].append(float(product["yield"]) * made)
            for line in matching(plant.rows["bom"], parent=name):
                self.used[line["component"], site, at].append(float(line["quantity"] / line["yield"]) * made)
            shares = defaultdict(list)
            for row in own:
                share, is_used = self.lot((name, row["machine"]), at, product, {})
                shares[row.get("alternative_to") or row["machine"]].append(share)
                self.hours[row["machine"], at] += [row["hours"] * share, figure(row, "setup_hours") * is_used]
                self.runs[row["machine"], at, product.get("family")].append(share)
                self.costs.append(figure(row, "extra_cost") * share)
            self.highs.addConstrs(self.sum(group) == made for group in shares.values())
        for terms in matching(plant.rows["suppliers"], product=name, site=site):
            order = "buy", name, site, terms.get("supplier"), period
            bought, on = self.order(order, product, terms, figure(terms, "max_supply", BIG))
            self.new[name, site, at + figure(terms, "lead_time")].append(bought)
            self.costs += [terms["price"] * bought, figure(terms, "order_cost") * on]
        for lane in matching(plant.rows["transfers"], product=name, from_site=site):
            order, arrival = ("ship", name, site, lane["to_site"], period), at + lane["lead_time"]
            shipped, _ = self.order(order, product, lane, figure(lane, "max_transfer", BIG))
            parts = {
                born: self.highs.addVariable()
                for born in range(max(arrival - figure(product, "shelf_life", 99), 0), at + 1)
            }
            self.highs.addConstr(self.sum(parts.values()) == shipped)
            self.costs.append(plant.shipping_cost(lane) * shipped)
            for born, part in parts.items():
                self.moved[name, site, at, born].append(-1 * part)
                self.moved[name, lane["to_site"], arrival, born].append(part)

    def add_sequences(self, machine, initial):
        plant = self.plant
        families = sorted({plant.family(row["product"]) for row in matching(plant.rows["operations"], machine=machine)})
        if not any(any(plant.changeover(machine, *pair)) for pair in permutations(families, 2)):
            return
        ends = {initial: [1]}
        for at in range(len(plant.periods)):
            starts, ends, chosen = ends, defaultdict(list), defaultdict(list)
            entered = defaultdict(list)
            for start, is_start in starts.items():
                orders = [order for count in range(len(families) + 1) for order in permutations(families, count)]
                picks = [self.tie((machine, start, order), at, self.highs.addBinary()) for order in orders]
                self.highs.addConstr(self.sum(picks) == self.sum(is_start))
                for order, pick in zip(orders, picks, strict=True):
                    ends[order[-1] if order else start].append(pick)
                    for earlier, later in pairwise((start, *order)):
                        hours, cost = plant.changeover(machine, earlier, later)
                        self.hours[machine, at].append(hours * pick)
                        self.costs.append(cost * pick)
                        chosen[later].append(pick)
                        entered[later] += [pick] * (earlier not in (None, later))
            for family in families:
                made = self.sum(self.runs[machine, at, family])
                self.highs.addConstrs(made <= BIG * self.sum(chosen[family]), made >= self.sum(entered[family]))

    def add_stocks(self, name, site, product, scenario):
        plant, highs, overdue, cohorts = self.plant, self.highs, 0, {}
        for at, period in enumerate(plant.periods):
            where = {"product": name, "site": site, "period": period}
            lines = matching(plant.rows["demand"], scenario=scenario, **where)
            due, firm = total(lines), sum(line["quantity"] for line in lines if line.get("must_meet"))
            delivered, lost = (
                highs.addVariable(firm),
                highs.addVariable(0, (due - firm) * bool(product["lost_sale_cost"])),
            )
            given = total(plant.rows["open_orders"], **where) + product["initial_stock"] * (at == 0)
            cohorts[at] = self.sum(self.new[name, site, at]) + given
            taken = {born: highs.addVariable() for born in cohorts}
            highs.addConstr(self.sum(taken.values()) == self.sum([delivered, *self.used[name, site, at]]))
            cohorts = {
                born: self.sum([units, *self.moved[name, site, at, born]]) - taken[born]
                for born, units in cohorts.items()
            }
            highs.addConstrs(units >= 0 for units in cohorts.values())
            if (oldest := at - figure(product, "shelf_life", 99)) in cohorts:
                self.costs.append(figure(product, "waste_cost") * cohorts.pop(oldest))
            below = highs.addVariable(0, figure(product, "safety_stock") * bool(product["below_safety_cost"]))
            stock, overdue = self.sum(cohorts.values()), due - delivered - lost + overdue
            highs.addConstrs(
                stock + below >= figure(product, "safety_stock"), stock <= figure(product, "max_stock", 1e6)
            )
            highs.addConstrs(overdue >= 0, overdue <= BIG * bool(product["shortage_cost"]))
            prices = (figure(product, f"{kind}_cost") for kind in ("holding", "shortage", "lost_sale", "below_safety"))
            self.costs += [price * units for price, units in zip(prices, (stock, overdue, lost, below), strict=True)]
        unit, once = plant.open_cost(name, site)
        highs.addConstr(overdue <= BIG * (is_open := highs.addBinary()))
        self.costs += [float(unit) * overdue, float(once) * is_open]


def least_cost(tables, **baseline):
    """Return the optimum, or `None` if there is no plan."""
    model = _Model(Tables(tables, **baseline))
    model.highs.minimize(model.sum([share * model.cost_in(name) for name, share in model.plant.scenarios.items()]))
    is_optimal = model.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.highs.getObjectiveValue() if is_optimal else None
