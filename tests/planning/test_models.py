from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, milp

import pyomo_decomp as decomp
from pyomo_decomp.planning import build_model, random_inventory, random_job_shop, read_data, solve_plan
from tests.models import highs_optimum
from tests.planning.plants import column, line, store

STRATEGIES = ("price", "resource", "mixed", "proximal")
GENERATED = {
    "job shop": lambda: random_job_shop(4, shops=2, machines=2, periods=3, coupling=0.7, seed=1),
    "inventory": lambda: random_inventory(4, periods=5, coupling=0.9, overtime=True, seed=2),
}


def test_job_shop_on_paper():
    plan = solve_plan(read_data(line()))
    # The saw's 20 units become 16 and then 8, against the 10 that are due. The press idles 80 + 68 + 68 hours.
    assert column(plan.production, shop="pack") == approx([10, 16, 16])
    assert column(plan.production, "good", shop="cut")[:2] == approx([16, 16])
    assert column(plan.shortages) == approx([0, 2, 4])
    assert column(plan.loads, "load", machine="press") == approx([20, 32, 32])
    assert (plan.cost, plan.costs) == (approx(168), approx({"demand": 60, "idle": 108, "buffer": 0}))
    # An hour of the saw saves 0.4 units of shortage in each later period, and 1.6 idle hours of the press.
    assert column(plan.loads, "shadow_price") == approx([8.8, 4.8, 0, -0.5, -0.5, -0.5])
    assert not plan.setups_fixed


def test_the_calendar_and_demand_change_single_periods():
    demand = {("A", 1): 5, ("A", 2): {"quantity": 10, "shortage_cost": 3}, ("A", 3): 10}
    plan = solve_plan(read_data(line(demand=demand, calendar={("saw", 2): 0, ("press", 1): {"idle_cost": 0}})))
    assert column(plan.shortages) == approx([0, 2, 12])
    assert plan.cost == approx(2 * 3 + 12 * 10 + 0.5 * (68 + 100))


@pytest.mark.parametrize(
    ("buffer", "made", "cost"),
    [
        ({"buffer_target": 12, "below_buffer_cost": 3}, 4, 4 * 5),
        ({"buffer_target": 12, "below_buffer_cost": 2}, 8, 8 * 2),
        ({"above_buffer_cost": 1}, 8, 4 * 1),
        ({"above_buffer_cost": 2}, 10, 2 * 3),
    ],
)
def test_buffers_on_paper(buffer, made, cost):
    """10 units of 2 hours each are waiting, no more can come, and 8 are due."""
    tables = {
        "periods": [1],
        "products": {"A": {"shortage_cost": 5, "surplus_cost": 3, "max_supply": 0}},
        "routes": {("A", 1): {"shop": "cut", "initial_stock": 10}},
        "machines": {"saw": {"shop": "cut", "capacity": 100, **buffer}},
        "operations": {("A", "saw"): 2},
        "demand": {("A", 1): 8},
    }
    plan = solve_plan(read_data(tables))
    assert (column(plan.production), plan.cost) == (approx([made]), approx(cost))
    assert column(plan.stocks) == approx([10 - made, max(made - 8, 0)])
    assert column(plan.loads, "buffer") == approx([2 * (10 - made)])


@pytest.mark.parametrize(
    ("changes", "made", "cost", "prices"),
    [
        ({}, [20, 30], 100 + 10, [0, 1]),
        ({"product": {"max_production": 26}}, [24, 26], 100 + 14, [0, 0]),
        ({"product": {"min_production": 28}}, [28, 28], 112 + 18 + 6, [0, 0]),
        ({"product": {"initial_stock": 8, "min_stock": 3}}, [15, 30], 90 + 13 + 3, [0, 1]),
        ({"product": {"yield": 0.5}, "operation": {"hours": 0.5}}, [40, 60], 200 + 10, [0, 1]),
        ({"machine": {"max_overtime": 4, "overtime_cost": 0.25}}, [16, 34], 100 + 6 + 1, [0, 1]),
        ({"machine": {"max_overtime": "inf", "overtime_cost": 0.25}}, [10, 40], 100 + 2.5, [0, 0.25]),
        ({"product": {"setup_cost": 50}, "machine": {"capacity": 99}}, [50, 0], 100 + 40 + 50, [0, 0]),
        ({"product": {"setup_cost": 30}, "machine": {"capacity": 99}}, [10, 40], 100 + 60, [0, 0]),
        ({"operation": {"setup_hours": 5}, "machine": {"capacity": 35}}, [20, 30], 100 + 10, [0, 1]),
    ],
)
def test_inventory_on_paper(changes, made, cost, prices):
    plan = solve_plan(read_data(store(**changes)))
    assert (column(plan.production), plan.cost) == (approx(made), approx(cost))
    assert column(plan.loads, "shadow_price") == approx(prices)
    assert plan.setups_fixed == ("setup" in str(changes))


def test_an_infeasible_plan_is_empty(tmp_path):
    plan = solve_plan(read_data(store(product={"max_stock": 5})))
    assert (plan.report.status, plan.cost, plan.production) == ("infeasible", None, [])
    with pytest.raises(decomp.InputError, match="no plan"):
        plan.write(tmp_path)


def test_an_unused_machine_is_idle_and_worth_nothing():
    plan = solve_plan(read_data(store() | {"machines": {"oven": 30, "spare": {"capacity": 7, "max_overtime": 1}}}))
    assert [(row["idle"], row["shadow_price"]) for row in plan.loads[2:]] == [(7, 0), (7, 0)]


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("split", ["product", "period"])
@pytest.mark.parametrize("kind", GENERATED)
def test_strategies_agree_with_highs(kind, split, strategy):
    data = GENERATED[kind]()
    model = build_model(data, split=split)
    optimum = highs_optimum(model)
    plan = solve_plan(data, model, strategy=strategy, threads=1)
    assert (plan.report.status, plan.report.strategy) == ("optimal", strategy)
    assert plan.cost == approx(optimum, rel=2e-6)


def test_prices_solve_a_shop_with_unlimited_supply():
    shop = random_job_shop(seed=3)
    shop = replace(shop, products=[replace(each, max_supply=np.inf) for each in shop.products])
    assert solve_plan(shop, strategy="price").cost == approx(highs_optimum(build_model(shop)), rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_replaying_a_job_shop_plan_gives_its_tables(seed):
    shop = random_job_shop(seed=seed, coupling=seed / 2)
    plan = solve_plan(shop)
    made = {(row["product"], row["shop"], row["period"]): row["quantity"] for row in plan.production}
    stock = {(row["product"], row["shop"], row["period"]): row["quantity"] for row in plan.stocks}
    cost = 0
    for product in shop.products:
        name, net = product.product, product.initial_stock
        route = [step for step in shop.routes if step.product == name]
        waiting = [step.initial_stock for step in route]
        for due in (row for row in shop.demand if row.product == name):
            taken = [made[name, step.shop, due.period] for step in route]
            left = [stock[name, step.shop, due.period] for step in route]
            supplied, *lost = np.add(left, taken) - waiting
            assert -1e-6 <= supplied <= product.max_supply + 1e-6 and lost == approx([0] * 3, abs=1e-6)
            *passed_on, finished = (step.yield_ * units for step, units in zip(route, taken, strict=True))
            waiting, net = np.add(left, [0, *passed_on]), net + finished - due.quantity
            cost += max(net * product.surplus_cost, -net * product.shortage_cost)
    machines = {each.machine: each for each in shop.machines}
    for entry in shop.calendar:
        machine, work = machines[entry.machine], [each for each in shop.operations if each.machine == entry.machine]
        load, queue = (
            sum(w.hours * units[w.product, machine.shop, entry.period] for w in work) for units in (made, stock)
        )
        assert load <= entry.capacity + 1e-6
        excess = queue - machine.buffer_target
        cost += machine.idle_cost * (entry.capacity - load)
        cost += max(excess * machine.above_buffer_cost, -excess * machine.below_buffer_cost)
    assert plan.cost == approx(cost)


def lot_sizing_optimum(inventory):
    """Written without stocks, and with no other bound on a lot than `max_production`."""
    count, periods = len(inventory.products), len(inventory.periods)
    each, so_far, same = np.eye(count * periods), np.kron(np.eye(count), np.tri(periods)), np.eye(periods)
    figure = {}
    for name in ("yield_", "initial_stock", "min_stock", "max_stock", "max_production", "holding_cost", "setup_cost"):
        figure[name] = np.repeat([getattr(product, name) for product in inventory.products], periods)
    unaided = figure["initial_stock"] - so_far @ [row.quantity for row in inventory.demand]
    added = so_far * figure["yield_"]
    hours = [
        np.reshape([getattr(o, name) for o in inventory.operations], (count, -1)).T for name in ("hours", "setup_hours")
    ]
    rows = [
        LinearConstraint(np.hstack([added, 0 * each]), figure["min_stock"] - unaided, figure["max_stock"] - unaided),
        LinearConstraint(np.hstack([each, -each * figure["max_production"]]), ub=0),
        LinearConstraint(
            np.kron(np.hstack(hours), same), ub=np.repeat([m.capacity for m in inventory.machines], periods)
        ),
    ]
    costs = [[row.production_cost for row in inventory.demand] + figure["holding_cost"] @ added, figure["setup_cost"]]
    is_setup = np.repeat([0, 1], len(each))
    found = milp(
        np.concatenate(costs), constraints=rows, integrality=is_setup, bounds=(0, np.where(is_setup, 1, np.inf))
    )
    return found.fun + figure["holding_cost"] @ unaided


@pytest.mark.parametrize("seed", range(4))
def test_setups_against_another_formulation(seed):
    inventory = random_inventory(3, periods=5, coupling=seed / 3, setups=True, seed=seed)
    assert solve_plan(inventory).cost == approx(lot_sizing_optimum(inventory), rel=2e-4)


@pytest.mark.parametrize("kind", GENERATED)
def test_a_shadow_price_lies_between_the_slopes_of_the_cost(kind):
    data = GENERATED[kind]()
    plan = solve_plan(data)
    dearest = max(plan.loads, key=lambda row: row["shadow_price"])

    def cost_with(hours):
        calendar = {(row["machine"], row["period"]): row["capacity"] + hours * (row is dearest) for row in plan.loads}
        return highs_optimum(build_model(replace(data, calendar=calendar)))

    assert 0 < plan.cost - cost_with(1) <= dearest["shadow_price"] + 1e-6 <= cost_with(-1) - plan.cost + 2e-6


def test_the_blocks_are_products_or_periods():
    shop = random_job_shop()
    by_product, by_period = (decomp.detect(build_model(shop, split=split)) for split in ("product", "period"))
    assert [block.key for block in by_product.blocks] == [f"P{number}" for number in range(1, 13)]
    assert (len(by_product.coupling_constraints), len(by_product.linking_variables)) == (2 * 15 * 8, 0)
    assert sorted(block.key for block in by_period.blocks) == [f"W{number}" for number in range(1, 9)]
    assert not by_period.coupling_constraints
    assert len({operation.machine for operation in shop.operations}) == 15
    with pytest.raises(decomp.InputError, match="product, period"):
        build_model(shop, split="machine")


def test_an_extended_model_is_solved_and_left_as_it_was():
    data = read_data(store(product={"setup_cost": 50}, machine={"capacity": 99}))
    model = build_model(data)
    model.shelf = pyo.Constraint(expr=model.stock["A", "May"] <= 20)
    assert solve_plan(data, model).cost == approx(100 + 2 * 50)
    model.shelf.deactivate()
    assert solve_plan(data, model).cost == approx(100 + 40 + 50)
    with pytest.raises(decomp.InputError, match="not built from these data"):
        solve_plan(read_data(line()), model)


@pytest.mark.parametrize("seed", range(12))
def test_generated_inventories_are_feasible_at_the_tightest(seed):
    inventory = random_inventory(
        1 + seed % 4, machines=1 + seed % 3, periods=1 + seed, coupling=1, setups=seed % 2, seed=seed
    )
    assert solve_plan(inventory, rel_gap=0.5).report.status == "optimal"


@pytest.mark.parametrize("generate", [random_job_shop, random_inventory])
def test_generators_follow_their_seed_and_coupling(generate):
    assert generate(seed=1) == generate(seed=1) != generate(seed=2)
    loose, tight = (max(column(solve_plan(generate(coupling=c)).loads, "shadow_price")) for c in (0, 1))
    assert loose < tight
    for bad in ({"products": 0}, {"coupling": 2}, {"seed": -1}, {"periods": 1.5}, {"products": 10**9}):
        with pytest.raises(decomp.InputError):
            generate(**bad)
