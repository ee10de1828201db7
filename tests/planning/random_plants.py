"""Random small plants, as plain tables."""

import numpy as np

FEATURES = ("firm", "changeovers", "shelf_life", "sites", "scenarios")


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


def random_tables_with(seed, features):
    """A plant of `random_tables` with some of the `FEATURES`. Few lot rules are kept, so that it solves quickly."""
    tables, random = random_tables(seed), np.random.default_rng([seed, 1])
    products, periods = {row["product"]: row for row in tables["products"]}, tables["periods"]
    for row in (*products.values(), *tables["suppliers"]):
        row |= {"lot_multiple": None} if random.random() < 0.7 else {}
    for row in products.values():
        row["whole_units"] &= random.random() < 0.3
    if "firm" in features:
        tables["firm_orders"] = [
            {"product": random.choice(list("ABC")), "period": random.choice(periods), "quantity": 7},
            {"product": "E", "supplier": "T", "period": random.choice(periods), "quantity": 23},
        ]
    if "changeovers" in features:
        for name, family in zip("ABC", random.choice(["xyz", "xyz", "xxy"]), strict=True):
            products[name]["family"] = family
        families = sorted({products[name]["family"] for name in "ABC"})
        tables["machines"][0]["initial_family"] = random.choice([None, *families])
        tables["changeovers"] = [
            {"machine": "M", "from_family": earlier, "to_family": later}
            | {"hours": int(random.integers(0, 12)), "cost": int(random.integers(0, 50))}
            for earlier in (*families, None)
            for later in families
            if earlier != later and random.random() < 0.7
        ]
    if "shelf_life" in features:
        for name in random.choice(list(products), 2):
            products[name] |= {"shelf_life": int(random.integers(0, 3)), "waste_cost": int(random.integers(0, 3))}
    if "sites" in features:
        _add_sites(tables, random)
    if "scenarios" in features:
        tables["scenarios"] = [
            {"scenario": name, "probability": share, "common_periods": 1 + seed % 2}
            for name, share in (("low", 0.3), ("high", 0.7))
        ]
        for line in tables["demand"]:
            line["scenario"] = random.choice([None, "low", "high"])
    return tables


def _add_sites(tables, random):
    sites = ["North", "South"]
    for machine, site in zip(tables["machines"], sites, strict=True):
        machine["site"] = site
    for row in tables["operations"]:
        row["alternative_to"] = None
    for row in (*tables["demand"], *tables["open_orders"]):
        row["site"] = random.choice(sites)
    for row in tables.get("firm_orders", ()):
        row["site"] = "North"
    for row in tables["suppliers"]:
        row["site"] = "North" if row["max_supply"] else None
    tables["site_products"] = [
        {"product": row["product"], "site": site, "holding_cost": int(random.integers(0, 4))}
        | {"initial_stock": int(random.integers(0, 25)), "safety_stock": (row["safety_stock"] or 0) * (site == "South")}
        for row in tables["products"]
        for site in sites
    ]
    tables["transfers"] = [
        {"product": row["product"], "from_site": source, "to_site": target, "cost": 0.5 * int(random.integers(1, 4))}
        | {"lead_time": int(random.integers(0, 2)), "max_transfer": random.choice([None, 15])}
        for row in tables["products"]
        for source, target in (sites, sites[::-1])
        if random.random() < 0.8
    ]
