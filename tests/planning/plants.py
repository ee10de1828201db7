"""Plants small enough to plan on paper."""


def line(**changes):
    """Cutting yields 0.8 and packing 0.5, so an hour of the saw gives 0.4 finished units a period later."""
    return {
        "periods": [1, 2, 3],
        "products": [{"product": "A", "shortage_cost": 10, "surplus_cost": 1}],
        "routes": [
            {"product": "A", "step": 20, "shop": "pack", "yield": 0.5, "initial_stock": 10},
            {"product": "A", "step": 10, "shop": "cut", "yield": 0.8},
        ],
        "machines": [
            {"machine": "saw", "shop": "cut", "capacity": 20},
            {"machine": "press", "shop": "pack", "capacity": 100, "idle_cost": 0.5},
        ],
        "operations": {("A", "saw"): 1, ("A", "press"): 2},
        "demand": {("A", 1): 5, ("A", 2): 10, ("A", 3): 10},
    } | changes


def store(product=(), machine=(), operation=(), name="A", oven="oven"):
    """10 and then 40 units are due, and the oven makes 30 a period."""
    return {
        "periods": ["May", "June"],
        "products": {name: {"production_cost": 2, "holding_cost": 1, **dict(product)}},
        "machines": {oven: {"capacity": 30, **dict(machine)}},
        "operations": {(name, oven): {"hours": 1, **dict(operation)}},
        "demand": {(name, "May"): 10, (name, "June"): 40},
    }


def column(rows, name="quantity", **where):
    return [row[name] for row in rows if where.items() <= row.items()]


def workshop(table=(), leg=(), wood=(), supplier=(), **changes):
    """A table takes 4 legs and a leg 1 of wood, at 2 each. 10 tables are due in the third week."""
    return {
        "periods": ["W1", "W2", "W3"],
        "products": {
            "Table": {"holding_cost": 5, **dict(table)},
            "Leg": {"holding_cost": 1, **dict(leg)},
            "Wood": {"holding_cost": 0.5, **dict(wood)},
        },
        "bom": {("Table", "Leg"): 4, ("Leg", "Wood"): 1},
        "suppliers": {"Wood": {"price": 2, **dict(supplier)}},
        "machines": {"Bench": 100, "Lathe": 100},
        "operations": {("Table", "Bench"): 1, ("Leg", "Lathe"): 1},
        "demand": {("Table", "W3"): 10},
    } | changes


def dairy(yoghurt=(), milk=(), supplier=(), hours=40, **changes):
    """100 pots are due in each of four weeks. A pot takes 0.1 hours and 2 of milk, and costs 2 in all."""
    return {
        "periods": ["W1", "W2", "W3", "W4"],
        "products": {
            "Yoghurt": {
                "holding_cost": 0.1,
                "production_cost": 1,
                "setup_cost": 50,
                "shortage_cost": 5,
                **dict(yoghurt),
            },
            "Milk": {"holding_cost": 0.01, **dict(milk)},
        },
        "bom": {("Yoghurt", "Milk"): 2},
        "suppliers": {"Milk": {"price": 0.5, **dict(supplier)}},
        "machines": {"Filler": hours},
        "operations": {("Yoghurt", "Filler"): {"hours": 0.1, "setup_hours": 1}},
        "demand": {("Yoghurt", f"W{week}"): 100 for week in (1, 2, 3, 4)},
    } | changes
