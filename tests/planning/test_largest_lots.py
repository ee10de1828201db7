"""The big Ms of the set-ups cut off no optimum. The oracle is a plain model with one loose bound on every lot."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_decomp.planning import build_model, read_data, solve_plan
from tests.planning.oracles import least_cost
from tests.planning.plants import column, store, workshop
from tests.planning.random_plants import random_chain


def test_leftover_stock_is_worked_up_through_a_part_that_is_dear_to_keep():
    tables = {
        "periods": [1, 2, 3, 4, 5, 6],
        "products": {
            "cheese": {"holding_cost": 0.2, "setup_cost": 30},
            "curd": {"holding_cost": 3, "setup_cost": 20},
            "milk": {"holding_cost": 0.5, "initial_stock": 400},
        },
        "bom": {("cheese", "curd"): 1, ("curd", "milk"): 4},
        "suppliers": {"milk": 1},
        "machines": {"vat": 1000},
        "operations": {("cheese", "vat"): 0.1, ("curd", "vat"): 0.1},
        "demand": {("cheese", 2): 10, ("cheese", 5): 15},
    }
    plan = solve_plan(read_data(tables))
    # All the milk becomes 100 cheeses at once: two set-ups, and 100 + 3 * 90 + 2 * 75 cheeses kept for a period.
    assert (plan.report.status, plan.cost, plan.report.objective) == ("optimal", approx(154), plan.cost)


@pytest.mark.parametrize("seed", range(8))
def test_random_chains_with_leftovers(seed):
    tables = random_chain(seed)
    plan = solve_plan(read_data(tables))
    assert plan.cost == approx(least_cost(tables), rel=2e-4)
    assert plan.report.objective == plan.cost


def _fix(model):
    model.make["A", "May"].fix(300)


def _ask_for_stock(model):
    model.closing = pyo.Constraint(expr=model.stock["A", "June"] >= 250)


def _tie(model):
    model.tied = pyo.Constraint(expr=model.make["A", "June"] >= 5 * model.make["A", "May"] + 250)


def _reward(model):
    model.cost.set_value(model.cost.expr - 4 * model.stock["A", "June"])


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        (_fix, 600 + 50 + 540),
        (_ask_for_stock, 600 + 100 + 250),
        (_tie, 620 + 100 + 260),
        (_reward, 820 + 100 - 3 * 360),
    ],
)
def test_the_lots_make_room_for_a_users_changes(change, cost):
    data = read_data(store(product={"setup_cost": 50}, machine={"capacity": 400}))
    change(model := build_model(data))
    assert solve_plan(data, model).cost == approx(cost)


def test_a_parent_makes_many_multiples_to_use_up_a_dear_remainder():
    tables = workshop(table={"holding_cost": 0, "setup_cost": 1, "lot_multiple": 1}, demand={("Table", "W3"): 1})
    tables["products"]["Leg"] |= {"holding_cost": 100, "lot_multiple": 97}
    tables |= {"periods": ["W3"], "bom": {("Table", "Leg"): 3}, "machines": {"Bench": 1000, "Lathe": 1000}}
    # Only three lots of 97 legs leave none over.
    assert column(solve_plan(read_data(tables)).work_orders) == approx([97, 291])
