"""The big Ms of the set-ups cut off no optimum. The oracle is a plain model with one loose bound on every lot."""

import pytest
from pytest import approx

from pyomo_decomp.planning import read_data, solve_plan
from tests.planning.oracles import least_cost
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
