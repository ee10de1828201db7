"""Bills of materials, suppliers, lots and late demand: on paper, and against the oracles."""

from dataclasses import asdict, replace
from itertools import islice

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_decomp as decomp
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.quadratic import by_piqp
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.planning import build_model, head_start, lot_search, random_plant, read_data, solve_plan
from pyomo_decomp.planning.arrays import ModelArrays
from pyomo_decomp.planning.crumbs import has_crumbs, vertex_near
from pyomo_decomp.planning.echelons import Echelons
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.polishing import polish
from pyomo_decomp.plugin.reading import read_pyomo
from tests.models import highs_optimum
from tests.planning.oracles import least_cost, replayed_cost
from tests.planning.plants import column, line, store, workshop
from tests.planning.random_plants import random_tables

ROUTER = {
    "machines": {"Bench": 100, "Lathe": 30, "Router": 100},
    "operations": {
        ("Table", "Bench"): 1,
        ("Leg", "Lathe"): 1,
        ("Leg", "Router"): {"hours": 2, "alternative_to": "Lathe", "extra_cost": 0.25},
    },
}


def orders(plan):
    return {(row["product"], row["release"]): row["quantity"] for row in plan.work_orders + plan.purchase_orders}


@pytest.mark.parametrize(
    ("changes", "released", "cost", "has_integers"),
    [
        ({}, {"Table": {3: 10}, "Leg": {3: 40}, "Wood": {3: 40}}, 80, False),
        (
            {"leg": {"lead_time": 1, "yield": 0.8}, "supplier": {"lead_time": 1}},
            {"Leg": {2: 50}, "Wood": {1: 50}},
            100,
            False,
        ),
        ({"supplier": {"max_supply": 25}}, {"Wood": {2: 15, 3: 25}}, 80 + 7.5, False),
        ({"open_orders": {("Wood", "W2"): 30}}, {"Wood": {3: 10}}, 20 + 15, False),
        ({"supplier": {"min_lot": 50, "order_cost": 7}}, {"Wood": {3: 50}}, 107 + 5, True),
        ({"leg": {"lot_multiple": 25}}, {"Leg": {3: 50}}, 100 + 10, True),
        ({"table": {"min_lot": 12}}, {"Table": {3: 12}, "Leg": {3: 48}}, 96 + 10, True),
        ({"table": {"whole_units": "yes", "yield": 0.8}}, {"Table": {3: 13}}, 104 + 2, True),
        (ROUTER, {"Leg": {3: 40}}, 80 + 2.5, False),
        ({"table": {"lost_sale_cost": 7}}, {"Table": {}}, 70, False),
        ({"wood": {"safety_stock": 4}}, {"Wood": {1: 4, 3: 40}}, 88 + 6, False),
        ({"wood": {"safety_stock": 4, "below_safety_cost": 1}}, {"Wood": {1: 4, 3: 36}}, 80 + 4 + 4, False),
        # Legs cost more to keep than the tables that they make, so a lot exceeds all demand.
        ({"table": {"holding_cost": 1, "setup_cost": 9}, "leg": {"initial_stock": 80}}, {"Table": {1: 20}}, 59, True),
        # A shortage of legs is no source of legs.
        ({"leg": {"shortage_cost": 0.01}}, {"Leg": {3: 40}}, 80, False),
    ],
)
def test_a_workshop_on_paper(changes, released, cost, has_integers):
    plan = solve_plan(read_data(workshop(**changes)))
    assert (plan.cost, plan.setups_fixed) == (approx(cost), has_integers)
    for name, lots in released.items():
        assert {int(at[1]): units for (each, at), units in orders(plan).items() if each == name} == approx(lots)


def test_a_job_shop_has_the_same_features():
    tables = line(
        products=[
            {"product": "A", "shortage_cost": 10, "surplus_cost": 1, "setup_cost": 1},
            {"product": "steel", "shortage_cost": "inf", "surplus_cost": 0.1},
        ],
        bom={("A", "steel"): 2},
        suppliers={"steel": 0.5},
    )
    tables["machines"][0] |= {"max_overtime": 5, "overtime_cost": 2}
    plan = solve_plan(read_data(tables))
    # With 5 more hours the saw keeps up: twice 25 units, each with 2 of steel. The press idles 80 + 60 + 60 hours.
    assert column(plan.production, shop="cut") == approx([25, 25, 0])
    assert plan.costs == approx(
        {"demand": 0, "idle": 100, "buffer": 0, "setup": 2, "overtime": 20, "purchase": 50, "open_demand": 0}
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_plants_against_a_replay_and_another_model(seed, tmp_path):
    tables = random_tables(seed)
    plan, optimum = solve_plan(read_data(tables)), least_cost(tables)
    if optimum is None:
        assert plan.report.status == "infeasible" and plan.obstacles
        return
    plan.write(tmp_path)
    assert plan.cost == approx(optimum, rel=2e-4)
    assert plan.cost == approx(replayed_cost(tables, tmp_path), rel=2e-4)
    assert sum(column(plan.late_orders, "lost")) == approx(sum(row.get("lost", 0) for row in plan.shortages), abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"machines": {"Bench": 100, "Lathe": 16}}, "Lathe is full in W1"),
        ({"supplier": {"max_supply": 16}}, "Wood is limited by its max_supply in W1"),
        (
            {"supplier": {"lead_time": 1, "max_supply": 16}, "wood": {"initial_stock": 16}},
            "Wood cannot arrive in time (lead time)",
        ),
    ],
)
def test_late_orders_name_what_holds_them_up(changes, cause):
    """There can be 4 tables a week."""
    book = [
        {"order": order, "product": "Table", "period": "W1", "quantity": quantity, "must_meet": order == "c"}
        for order, quantity in (("a", 3), ("b", 5), ("c", 2))
    ]
    plan = solve_plan(read_data(workshop(table={"shortage_cost": 50}, demand=book, **changes)))
    found = [(row["order"], row["late"], row["completed"], row["cause"]) for row in plan.late_orders]
    assert found == [("a", 1, "W2", cause), ("b", 5, "W3", cause)]


def test_a_free_setup_with_nothing_to_make_is_dropped_unless_a_rule_wants_it():
    data = read_data(workshop(operations={("Table", "Bench"): 1, ("Leg", "Lathe"): {"hours": 1, "setup_hours": 2}}))
    model = build_model(data)
    model.warm = pyo.Constraint(expr=model.setup["Leg", "W1"] == 1)
    assert column(solve_plan(data, model).loads, "load", machine="Lathe")[0] == 2
    model.warm.deactivate()
    polish(Plant(data), read_pyomo(model), Backend(Clock()))
    assert [each.value for each in model.setup.values()] == [0, 0, 1]


def test_whole_units_leave_a_machine_its_price():
    plan = solve_plan(read_data(store(product={"whole_units": True})))
    assert [(row["machine"], row["period"], row["shadow_price"]) for row in plan.bottlenecks] == [("oven", "June", 1)]


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (store(machine={"capacity": 20}), "oven is 10 hours short by June, for A."),
        (
            store(machine={"capacity": 5}, operation={"setup_hours": 1}),
            "oven is 42 hours short by June, for A. It lacks hours in May, June.",
        ),
        (store(product={"initial_stock": 40, "max_stock": 25}), "A is 5 units above its max_stock in May."),
        (workshop(supplier={"max_supply": 10}), "Wood is 10 units above its max_supply in W3."),
        (
            workshop(leg={"lead_time": 1}, supplier={"lead_time": 2}, wood={"initial_stock": 8}),
            "Of the demand for Table in W3, 8 units cannot be met: Wood cannot arrive in time (lead time).",
        ),
    ],
)
def test_an_impossible_plan_explains_itself(tables, said):
    data = read_data(tables)
    model = build_model(data)
    plan = solve_plan(data, model)
    assert plan.report.message == f"No plan keeps within all the limits. {said}"
    assert plan.cost is None and plan.least_bad.work_orders
    assert pyo.SolverFactory("decomp").solve(model, load_solutions=False).solver.termination_condition == "infeasible"


def test_a_contradiction_of_the_users_own_is_not_blamed_on_the_plant():
    data = read_data(store())
    model = build_model(data)
    model.odd = pyo.Constraint(expr=model.make["A", "May"] <= -1)
    plan = solve_plan(data, model)
    assert (plan.report.status, plan.least_bad, plan.obstacles) == ("infeasible", None, [])


def test_the_blocks_are_families_and_prices_solve_them():
    data = random_plant(63, machines=3, periods=4)
    model = build_model(data)
    structure = decomp.detect(model)
    assert 3 <= len(structure.blocks) < 15 and not structure.linking_variables
    assert {row.parent_component().name for row in structure.coupling_constraints} == {"capacity", "balance"}
    assert solve_plan(data, model, strategy="price", threads=1).cost == approx(highs_optimum(model), rel=2e-6)
    named = read_data(workshop(table={"family": "tables"}, leg={"family": "parts"}))
    assert {block.key for block in decomp.detect(build_model(named)).blocks} == {"tables", "parts"}


def test_an_interior_optimum_becomes_a_vertex():
    problem, backend = read_pyomo(build_model(random_plant(20, machines=2, periods=4))).problem, Backend(Clock())
    interior = by_piqp(problem, backend.clock, [(1e-6, {})])
    vertex = vertex_near(problem, interior.point, interior.duals, backend)
    assert has_crumbs(interior.point) and not has_crumbs(vertex)
    assert problem.objective(vertex) == approx(backend.open(problem).optimum().objective)


@pytest.mark.parametrize("seed", [1, 2, 4, 6])
def test_no_echelon_cut_removes_a_plan(seed):
    data = read_data(random_tables(seed))
    reading = read_pyomo(build_model(data))
    problem, backend, random = reading.problem, Backend(Clock()), np.random.default_rng(seed)
    separator = Echelons(ModelArrays(Plant(data), reading)).separator("ABCDE")
    guesses = [
        np.where(
            problem.integer,
            0,
            random.uniform(0, 30, problem.column_count) * (random.random(problem.column_count) < 0.4),
        )
        for _ in range(20)
    ]
    found = [separator.violated_by(guess) for guess in guesses]
    cuts = [(row, side) for matrix, sides in found for row, side in zip(matrix.toarray(), sides, strict=True)]
    assert cuts
    for row, side in cuts[:: 1 + len(cuts) // 6]:
        assert backend.open(problem.with_linear_objective(row), is_small=True).integer_optimum()[1] >= side - 1e-4


def test_the_lot_search_brackets_the_optimum(monkeypatch, tmp_path):
    monkeypatch.setattr(head_start, "LEAST_INTEGERS", 10)
    monkeypatch.setattr(lot_search, "GROUP_SIZE", 12)
    data = random_plant(12, machines=2, periods=5, setups=True, seed=1)
    optimum = highs_optimum(build_model(data))
    plan = solve_plan(data)
    steps = {record.phase: record for record in plan.report.history}
    assert steps["relaxation"].bound < steps["cuts"].bound <= optimum
    assert optimum * (1 - 1e-4) <= steps["shifting"].objective < steps["rounding"].objective
    assert (plan.report.status, plan.cost) == ("optimal", approx(optimum, rel=2e-4))

    rough = solve_plan(data, rel_gap=0.2)
    assert rough.report.status == "optimal" and 0.8 * rough.cost <= rough.report.bound <= optimum
    rough.write(tmp_path)
    tables = {
        name: [{key.rstrip("_"): cell for key, cell in row.items()} for row in rows]
        for name, rows in asdict(data).items()
    }
    assert replayed_cost(tables | {"periods": column(tables["periods"], "period")}, tmp_path) <= rough.cost * (1 + 1e-6)


@pytest.mark.parametrize("hours", [1, 0.4])
def test_the_lot_search_finds_a_plan_in_whole_units(hours):
    data = random_plant(12, machines=2, periods=5, setups=True, seed=2)
    products = [
        replace(each, whole_units=True, lot_multiple=5 * (each.shortage_cost < np.inf)) for each in data.products
    ]
    machines = [
        replace(each, capacity=hours * each.capacity, max_overtime=0, overtime_cost=0) for each in data.machines
    ]
    data = replace(data, products=products, machines=machines)
    reading, backend = read_pyomo(build_model(data)), Backend(Clock())
    problem = reading.problem
    search = lot_search.LotSearch(Plant(data), reading, backend, backend.open(problem.relaxed()).optimum())
    assert list(islice(search.run(), 2)) == ["relaxation", "rounding"]
    activity = problem.matrix @ search.point
    assert (search.point[problem.integer] % 1 == 0).all()
    assert (problem.row_lower - 1e-6 <= activity).all() and (activity <= problem.row_upper + 1e-6).all()


def test_in_echelon_stocks_each_item_is_a_block_and_the_optimum_stays():
    data = random_plant(12, machines=2, periods=5, setups=True, seed=1)
    data = replace(data, products=[replace(each, setup_cost=20 * each.setup_cost, min_lot=0) for each in data.products])
    model = build_model(data, split="item")
    assert {block.key for block in decomp.detect(model).blocks} >= {each.product for each in data.operations}
    assert highs_optimum(model) == approx(highs_optimum(build_model(data)), rel=2e-4)
