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
