"""Seeded data of any size, always feasible."""

from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.data import Inventory, JobShop
from pyomo_decomp.planning.reading import check_size


def random_job_shop(
    products: int = 12, *, shops: int = 4, machines: int = 15, periods: int = 8, coupling: float = 0.5, seed: int = 0
) -> JobShop:
    """Every product passes every shop, on one of its machines, and starts with work in process all along its route.

    A machine has 1.5 times the hours that mean demand needs at `coupling` 0, and 0.7 times at 1.
    """
    _check(coupling, seed, products=products, shops=shops, machines=machines, periods=periods)
    if machines < shops:
        raise InputError(f"{shops} shops need at least as many machines, not {machines}.")
    check_size(products * (1 + 2 * shops) + machines, periods)
    random = np.random.default_rng(seed)
    demand = _demand(random, products, periods)
    good = random.uniform(0.85, 1, (products, shops)).round(2)
    # What must enter each shop in a period for mean demand to leave the last.
    flow = demand.mean(axis=1)[:, None] / np.cumprod(good[:, ::-1], axis=1)[:, ::-1]
    shop_of = np.arange(machines) * shops // machines
    # Dealt out rather than drawn, so that with few products no machine is left without work.
    dealt = [np.resize(np.flatnonzero(shop_of == shop), products) for shop in range(shops)]
    used = random.permuted(np.column_stack(dealt), axis=0)
    hours = random.uniform(0.5, 2, (products, shops)).round(2)
    needed = np.bincount(used.ravel(), (hours * flow).ravel(), machines)
    capacity = needed * (1.5 - 0.8 * coupling)

    product, machine, period = _names("P", products), _names("M", machines), _names("W", periods)
    shop = _names("S", shops)
    return JobShop(
        periods=period,
        products=_table(
            product=product,
            shortage_cost=random.uniform(20, 60, products),
            surplus_cost=random.uniform(0.5, 2, products),
            initial_stock=demand.mean(axis=1) * random.uniform(0, 0.5, products),
            max_supply=flow[:, 0] * random.uniform(1.5, 3, products),
        ),
        routes=_table(
            product=product[:, None],
            step=np.arange(1, shops + 1),
            shop=shop,
            yield_=good,
            initial_stock=flow * random.uniform(0.5, 1.5, flow.shape),
        ),
        machines=_table(
            machine=machine,
            shop=shop[shop_of],
            capacity=capacity,
            idle_cost=random.uniform(0.5, 3, machines),
            buffer_target=needed * random.uniform(0.1, 0.4, machines),
            below_buffer_cost=random.uniform(0.5, 2, machines),
            above_buffer_cost=random.uniform(0.2, 1, machines),
        ),
        operations=_table(product=product[:, None], machine=machine[used], hours=hours),
        demand=_table(product=product[:, None], period=period, quantity=demand),
        calendar=_table(
            machine=machine[:, None],
            period=period,
            capacity=capacity[:, None] * random.uniform(0.9, 1.1, (machines, periods)),
        ),
    )


def random_inventory(
    products: int = 7,
    *,
    machines: int = 2,
    periods: int = 12,
    coupling: float = 0.5,
    setups: bool = False,
    overtime: bool = False,
    seed: int = 0,
) -> Inventory:
    """Every product uses every machine. Making the same amount in each period is feasible.

    A machine has twice the hours that this level plan needs at `coupling` 0, and just those hours at 1.
    """
    _check(coupling, seed, products=products, machines=machines, periods=periods)
    check_size(products * (1 + machines) + machines, periods)
    random = np.random.default_rng(seed)
    demand = _demand(random, products, periods)
    good = random.uniform(0.8, 1, products).round(2)
    level = demand.mean(axis=1) / good
    ahead = np.cumsum((good * level)[:, None] - demand, axis=1)
    least = random.integers(0, 10, products)
    initial = np.ceil(least - ahead.min(axis=1))
    hours = random.uniform(0.5, 2, (products, machines)).round(2)
    setup_hours = setups * random.uniform(2, 10, (products, machines)).round(1)
    capacity = np.ceil((level @ hours + setup_hours.sum(axis=0)) * (2 - coupling))
    holding_cost = random.uniform(0.5, 2, products)

    product, machine, period = _names("P", products), _names("M", machines), _names("T", periods)
    return Inventory(
        periods=period,
        products=_table(
            product=product,
            holding_cost=holding_cost,
            setup_cost=setups * holding_cost * level * random.uniform(1, 4, products),
            yield_=good,
            initial_stock=initial,
            min_stock=least,
            max_stock=np.ceil(initial + ahead.max(axis=1) + level * random.uniform(1, 3, products)),
            max_production=np.ceil(level * random.uniform(2, 4, products)),
        ),
        machines=_table(
            machine=machine,
            capacity=capacity,
            max_overtime=overtime * 0.2 * capacity,
            overtime_cost=overtime * random.uniform(0.5, 2, machines),
        ),
        operations=_table(product=product[:, None], machine=machine, hours=hours, setup_hours=setup_hours),
        demand=_table(
            product=product[:, None],
            period=period,
            quantity=demand,
            production_cost=random.uniform(8, 12, demand.shape),
        ),
    )


def random_plant(
    items: int = 60,
    *,
    machines: int = 30,
    periods: int = 26,
    coupling: float = 0.5,
    setups: bool = False,
    seed: int = 0,
) -> Inventory:
    """Four levels: end products, assemblies, parts and bought materials, in families of about 20 items.

    A family's items share their components, and all families share up to 20 materials, which have supply limits. End
    products may be late, so there is always a plan. A machine has 1.5 times the hours that mean demand needs at
    `coupling` 0, and 0.9 times at 1. With `setups`, all that is made has a set-up cost, and half of it a minimum lot.
    """
    _check(coupling, seed, items=items, machines=machines, periods=periods)
    if items < 5:
        raise InputError(f"Four levels and a shared material need at least 5 items, not {items}.")
    check_size(5 * items + machines, periods)
    random = np.random.default_rng(seed)
    level, is_common, parent, component = _bill_of_materials(random, items)
    units = random.choice([1, 1, 2, 3], len(parent))
    sold, made, bought = np.flatnonzero(level == 0), np.flatnonzero(level < 3), np.flatnonzero(level == 3)
    demand = _demand(random, len(sold), periods)
    good = np.where(level < 3, random.uniform(0.92, 1, items).round(2), 1)
    lead_time = np.where(level < 3, random.random(items) < 0.4, random.integers(1, 3, items))

    flow, own_cost = np.zeros(items), random.uniform(2, 8, items)
    flow[sold], worth = demand.mean(axis=1), own_cost.copy()
    for lines in (level[parent] == depth for depth in range(3)):
        np.add.at(flow, component[lines], (units * (flow / good)[parent])[lines])
    for lines in (level[parent] == depth for depth in (2, 1, 0)):
        np.add.at(worth, parent[lines], (units * worth[component])[lines])
    holding_cost, started = (0.005 * worth).round(2) + 0.01, flow / good

    worker = np.repeat(made, random.integers(1, min(machines, 2) + 1, len(made)))
    is_second = np.append(False, worker[1:] == worker[:-1])
    first = random.permutation(np.resize(np.arange(machines), items))[worker]
    used = (first + is_second * random.integers(1, max(machines, 2), len(worker))) % machines
    hours = (random.uniform(2, 8, len(worker)) / started[worker]).round(4) + 0.0001
    setup_hours = setups * random.uniform(0.5, 2, len(worker)).round(1)
    needed = np.bincount(used, hours * started[worker] + setup_hours / 2, machines)
    capacity = np.ceil(needed * (1.5 - 0.6 * coupling)).clip(1)
    has_lots = setups * (level < 3)

    product, machine, period = _names("P", items), _names("M", machines), _names("W", periods)
    return Inventory(
        periods=period,
        products=_table(
            product=product,
            holding_cost=holding_cost,
            setup_cost=has_lots * holding_cost * flow * random.uniform(1, 6, items),
            yield_=good,
            initial_stock=np.ceil(flow * (lead_time + random.uniform(0.5, 1.5, items))),
            lead_time=lead_time * (level < 3),
            min_lot=has_lots * (random.random(items) < 0.5) * np.ceil(started * random.uniform(1, 2, items)),
            shortage_cost=np.where(level == 0, worth, np.inf),
        ),
        bom=_table(parent=product[parent], component=product[component], quantity=units),
        suppliers=_table(
            product=product[bought],
            price=own_cost[bought],
            lead_time=lead_time[bought],
            max_supply=np.where(is_common, np.ceil(flow * (1.8 - 0.6 * coupling)), np.inf)[bought],
        ),
        machines=_table(
            machine=machine,
            capacity=capacity,
            max_overtime=0.15 * capacity,
            overtime_cost=random.uniform(40, 90, machines),
        ),
        operations=_table(product=product[worker], machine=machine[used], setup_hours=setup_hours)
        | {"hours": hours.round(4).tolist()},
        demand=_table(product=product[sold, None], period=period, quantity=demand),
    )


def _bill_of_materials(random: np.random.Generator, items: int) -> tuple[Any, Any, Any, Any]:
    """Each item's level and whether all families share it, and each line's parent and component."""
    common = min(20, max(1, items // 20))
    level, pairs = np.full(items, 3), set()
    for family in np.array_split(np.arange(items - common), max(1, round((items - common) / 20))):
        tiers = np.array_split(family, 4)
        for depth, (uppers, lowers) in enumerate(pairwise(tiers)):
            level[uppers] = depth
            pairs |= set(zip(uppers, random.choice(lowers, len(uppers)), strict=True))
            pairs |= set(zip(random.choice(uppers, len(lowers)), lowers, strict=True))
        pairs |= {(part, items - 1 - random.integers(common)) for part in tiers[2] if random.random() < 0.5}
    parent, component = np.array(sorted(pairs)).T
    return level, np.arange(items) >= items - common, parent, component


def _check(coupling: float, seed: int, **counts: int) -> None:
    for name, count, least in (("seed", seed, 0), *((name, count, 1) for name, count in counts.items())):
        if not isinstance(count, Integral) or count < least:
            raise InputError(f"{count!r} is not valid for {name}: it must be a whole number, {least} or more.")
    if not isinstance(coupling, Real) or not 0 <= coupling <= 1:
        raise InputError(f"{coupling!r} is not a valid coupling: it must be a number from 0 to 1.")


def _demand(random: np.random.Generator, products: int, periods: int) -> Any:
    """Large and small sellers, with peaks at about the same time of a twelve-period year."""
    season = 1 + 0.5 * np.sin(np.arange(periods) * np.pi / 6 + random.uniform(0, 2, (products, 1)))
    return np.round(random.uniform(10, 70, (products, 1)) * season * random.uniform(0.5, 1.5, (products, periods)))


def _names(prefix: str, count: int) -> Any:
    return np.array([f"{prefix}{number}" for number in range(1, count + 1)])


def _table(**columns: Any) -> dict[str, list[Any]]:
    """One row for each element of the columns once broadcast together, with figures to two decimals."""
    arrays = (each.round(2) if each.dtype.kind == "f" else each for each in np.broadcast_arrays(*columns.values()))
    return {name: array.ravel().tolist() for name, array in zip(columns, arrays, strict=True)}
