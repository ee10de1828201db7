"""Random small plants with every feature, a replay of a written plan, and a second model. None uses the planner."""

import csv
import math
from collections import defaultdict

import highspy
import numpy as np
from pytest import approx

BIG = 3000


def random_tables(seed):
    random = np.random.default_rng(seed)

    def sometimes(chance, low, high):
        return int(random.integers(low, high + 1)) if random.random() < chance else None

    periods, names = [f"W{at}" for at in range(4)], list("ABCDE")
    products = [
        {
            "product": name,
            "holding_cost": int(random.integers(0, 4)),
            "initial_stock": int(random.integers(0, 40)),
            "max_stock": sometimes(0.15, 45, 90),
            "safety_stock": (safety := sometimes(0.3, 1, 9)),
            "below_safety_cost": safety and sometimes(0.8, 1, 9),
            "shortage_cost": sometimes(0.7, 5, 40),
            "lost_sale_cost": sometimes(0.5, 30, 90),
            "whole_units": random.random() < 0.2,
        }
        for name in names
    ]
    for row in products[:3]:
        row |= {
            "production_cost": sometimes(0.5, 1, 3),
            "setup_cost": sometimes(0.5, 5, 60),
            "yield": random.choice([1, 0.8]),
            "lead_time": sometimes(0.4, 1, 1),
            "min_lot": sometimes(0.3, 5, 25),
            "lot_multiple": sometimes(0.2, 2, 7),
        }
    pairs = [(parent, part) for parent in names[:3] for part in names if part > parent and random.random() < 0.5]
    operations = []
    for name in names[:3]:
        operations.append({"product": name, "machine": "M", "hours": 1, "setup_hours": sometimes(0.4, 1, 5)})
        if (draw := random.random()) < 0.7:
            other = {"alternative_to": "M" if draw < 0.45 else None, "extra_cost": sometimes(0.5, 1, 2)}
            operations.append(
                {"product": name, "machine": "N", "hours": 1.5, "setup_hours": sometimes(0.4, 1, 5), **other}
            )
    return {
        "periods": periods,
        "products": products,
        "bom": [
            {
                "parent": parent,
                "component": part,
                "quantity": int(random.integers(1, 3)),
                "yield": random.choice([1, 0.5]),
            }
            for parent, part in pairs
        ],
        "suppliers": [
            {
                "product": name,
                "supplier": supplier,
                "price": int(random.integers(1, 9)),
                "lead_time": sometimes(0.5, 1, 2),
                "max_supply": sometimes(0.4, 30, 60),
                "min_lot": sometimes(0.3, 5, 25),
                "lot_multiple": sometimes(0.2, 2, 10),
                "order_cost": sometimes(0.3, 5, 20),
            }
            for name, supplier in [("C", "S"), ("D", "S"), ("E", "S"), ("E", "T")][int(random.integers(2)) :]
        ],
        "open_orders": [{"product": random.choice(names), "period": random.choice(periods), "quantity": 15}],
        "machines": [
            {"machine": "M", "capacity": int(random.integers(15, 60)), "max_overtime": 10, "overtime_cost": 4},
            {"machine": "N", "capacity": int(random.integers(15, 60))},
        ],
        "operations": operations,
        "demand": [
            {
                "order": f"O{number}",
                "product": random.choice(list("AAABBCD")),
                "period": random.choice(periods),
                "quantity": int(random.integers(1, 25)),
                "must_meet": random.random() < 0.15,
            }
            for number in range(10)
        ],
    }


def figure(row, column, default=0):
    return default if row.get(column) is None else row[column]


def total(rows, name, period, **where):
    return sum(row["quantity"] for row in rows if ({"product": name, "period": period} | where).items() <= row.items())


def check_lot(quantity, terms, product):
    assert quantity >= figure(terms, "min_lot") - 1e-6
    for multiple in filter(None, (terms.get("lot_multiple"), product.get("whole_units"))):
        assert quantity / multiple == approx(round(quantity / multiple), abs=1e-5)


def replayed_cost(tables, folder):
    """Carry out the orders in the result files, period by period, checking every rule on the way."""

    def read(name):
        with open(folder / f"{name}.csv", encoding="utf-8") as file:
            return [row | {"quantity": float(row["quantity"])} for row in csv.DictReader(file)]

    periods, products = tables["periods"], {row["product"]: row for row in tables["products"]}
    change, schedule, cost = defaultdict(float), read("schedule"), 0.0
    for order in read("work_orders"):
        name, at, quantity = order["product"], periods.index(order["release"]), order["quantity"]
        product = products[name]
        check_lot(quantity, product, product)
        assert order["due"] == periods[at + figure(product, "lead_time")]
        change[name, order["due"]] += quantity * figure(product, "yield", 1)
        cost += figure(product, "setup_cost") + figure(product, "production_cost") * quantity
        for line in (line for line in tables["bom"] if line["parent"] == name):
            change[line["component"], periods[at]] -= quantity * line["quantity"] / figure(line, "yield", 1)
        own = [row for row in tables["operations"] if row["product"] == name]
        for usual in (row["machine"] for row in own if not row.get("alternative_to")):
            group = [row["machine"] for row in own if usual in (row["machine"], row.get("alternative_to"))]
            assert sum(total(schedule, name, periods[at], machine=each) for each in group) == approx(quantity, abs=1e-5)
    for order in read("purchase_orders"):
        name, quantity = order["product"], order["quantity"]
        (terms,) = (
            row for row in tables["suppliers"] if (row["product"], row.get("supplier", "")) == (name, order["supplier"])
        )
        check_lot(quantity, terms, products[name])
        assert quantity <= figure(terms, "max_supply", math.inf) + 1e-6
        change[name, periods[periods.index(order["release"]) + figure(terms, "lead_time")]] += quantity
        cost += terms["price"] * quantity + figure(terms, "order_cost")
    for machine in tables["machines"]:
        for period in periods:
            hours = 0
            for row in (row for row in tables["operations"] if row["machine"] == machine["machine"]):
                quantity = total(schedule, row["product"], period, machine=row["machine"])
                hours += row["hours"] * quantity + figure(row, "setup_hours") * (quantity > 1e-6)
                cost += figure(row, "extra_cost") * quantity
            assert hours <= machine["capacity"] + figure(machine, "max_overtime") + 1e-5
            cost += max(hours - machine["capacity"], 0) * figure(machine, "overtime_cost")

    stocks, shortages = read("stocks"), {(row["product"], row["period"]): row for row in read("shortages")}
    for name, product in products.items():
        stock, overdue = product["initial_stock"], 0
        for period in periods:
            row = shortages[name, period]
            lost = float(row.get("lost", 0))
            delivered = overdue + total(tables["demand"], name, period) - lost - row["quantity"]
            assert delivered >= total(tables["demand"], name, period, must_meet=True) - 1e-5
            stock += change[name, period] + total(tables["open_orders"], name, period) - delivered
            assert stock == approx(total(stocks, name, period), abs=1e-4)
            assert -1e-4 <= stock <= figure(product, "max_stock", math.inf) + 1e-4
            overdue, below = row["quantity"], figure(product, "safety_stock") - stock
            cost += product["holding_cost"] * stock
            for units, column in ((overdue, "shortage_cost"), (lost, "lost_sale_cost"), (below, "below_safety_cost")):
                cost += units * figure(product, column, math.inf) if units > 1e-5 else 0
    return cost


def least_cost(tables):
    """By deliveries and running sums instead of stocks, with one large bound on every lot. `None` if infeasible."""
    highs, periods = highspy.Highs(), tables["periods"]
    highs.silent()
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    change, hours, costs = defaultdict(list), defaultdict(list), []

    def lot(product, terms, most=BIG):
        quantity, on = (highs.addIntegral if product["whole_units"] else highs.addVariable)(0, most), highs.addBinary()
        highs.addConstrs(quantity <= BIG * on, quantity >= figure(terms, "min_lot") * on)
        if terms.get("lot_multiple"):
            highs.addConstr(quantity == terms["lot_multiple"] * highs.addIntegral(0, BIG))
        return quantity, on

    for product in tables["products"]:
        name = product["product"]
        own = [row for row in tables["operations"] if row["product"] == name]
        for at in range(len(periods) - figure(product, "lead_time") if own else 0):
            made, on = lot(product, product)
            costs += [figure(product, "production_cost") * made, figure(product, "setup_cost") * on]
            change[name, at + figure(product, "lead_time")].append(float(product["yield"]) * made)
            for line in (line for line in tables["bom"] if line["parent"] == name):
                change[line["component"], at].append(float(-line["quantity"] / line["yield"]) * made)
            shares = defaultdict(list)
            for row in own:
                share, is_used = lot(product, {})
                shares[row.get("alternative_to") or row["machine"]].append(share)
                hours[row["machine"], at] += [row["hours"] * share, figure(row, "setup_hours") * is_used]
                costs.append(figure(row, "extra_cost") * share)
            highs.addConstrs(highs.qsum(group) == made for group in shares.values())
        for terms in (row for row in tables["suppliers"] if row["product"] == name):
            for at in range(figure(terms, "lead_time"), len(periods)):
                bought, on = lot(product, terms, figure(terms, "max_supply", BIG))
                change[name, at].append(bought)
                costs += [terms["price"] * bought, figure(terms, "order_cost") * on]
    for machine in tables["machines"]:
        for at in range(len(periods)):
            overtime = highs.addVariable(0, figure(machine, "max_overtime"))
            highs.addConstr(highs.qsum([*hours[machine["machine"], at], -1 * overtime]) <= machine["capacity"])
            costs.append(figure(machine, "overtime_cost") * overtime)
    for product in tables["products"]:
        name, stock, overdue = product["product"], product["initial_stock"], 0
        for at, period in enumerate(periods):
            due, firm = total(tables["demand"], name, period), total(tables["demand"], name, period, must_meet=True)
            delivered, lost = (
                highs.addVariable(firm),
                highs.addVariable(0, (due - firm) * bool(product["lost_sale_cost"])),
            )
            below = highs.addVariable(0, figure(product, "safety_stock") * bool(product["below_safety_cost"]))
            stock = highs.qsum([*change[name, at], -1 * delivered]) + stock + total(tables["open_orders"], name, period)
            overdue = due - delivered - lost + overdue
            highs.addConstrs(
                stock + below >= figure(product, "safety_stock"), stock <= figure(product, "max_stock", 1e6)
            )
            highs.addConstrs(overdue >= 0, overdue <= BIG * bool(product["shortage_cost"]))
            prices = (figure(product, f"{kind}_cost") for kind in ("holding", "shortage", "lost_sale", "below_safety"))
            costs += [price * units for price, units in zip(prices, (stock, overdue, lost, below), strict=True)]
    highs.minimize(highs.qsum(costs))
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def random_chain(seed):
    """Four levels with ample machines, leftovers at the lower ones, and holding costs in any order."""
    random, names, periods = np.random.default_rng(seed), list("ABCDE"), [f"W{at}" for at in range(4)]

    def sometimes(chance, low, high):
        return int(random.integers(low, high + 1)) if random.random() < chance else None

    products = [
        {
            "product": name,
            "holding_cost": float(random.choice([0, 0.1, 0.5, 3, 9])),
            "initial_stock": sometimes(0.2 * depth, 50, 300) or 0,
            "max_stock": sometimes(0.1, 300, 400),
            "safety_stock": sometimes(0.15, 1, 30),
            "yield": 1,
            "whole_units": False,
        }
        | dict.fromkeys(("below_safety_cost", "shortage_cost", "lost_sale_cost"))
        for depth, name in enumerate(names)
    ]
    for row in products[:3]:
        row |= {"setup_cost": sometimes(0.9, 1, 30), "min_lot": sometimes(0.2, 5, 60)}
        row |= {"lot_multiple": sometimes(0.15, 3, 20), "yield": random.choice([1, 1, 0.8])}
    pairs = [("A", "B"), ("B", "C"), ("C", "D"), *(each for each in ("AC", "AE", "BE", "CE") if random.random() < 0.3)]
    return {
        "periods": periods,
        "products": products,
        "bom": [
            {"parent": parent, "component": part, "quantity": float(random.choice([0.5, 1, 2])), "yield": 1}
            for parent, part in pairs
        ],
        "suppliers": [
            {"product": name, "price": float(random.choice([0, 0.2, 2])), "order_cost": sometimes(0.5, 1, 9)}
            | {"min_lot": sometimes(0.3, 20, 90), "lot_multiple": sometimes(0.15, 7, 30)}
            for name in "DE"
        ],
        "open_orders": [{"product": random.choice(names[2:]), "period": random.choice(periods), "quantity": 60}],
        "machines": [{"machine": "M", "capacity": 1000}],
        "operations": [{"product": name, "machine": "M", "hours": 0.01} for name in "ABC"],
        "demand": [
            {"product": name, "period": random.choice(periods), "quantity": int(random.integers(1, 20))}
            for name in "AAB"
        ],
    }
