"""Firm orders, re-planning, changeovers, shelf lives, sites and scenarios: on paper, and against the oracles."""

import pytest
from pytest import approx

from pyomo_decomp.planning import read_data, solve_plan
from tests.planning.oracles import least_cost, replayed_cost, written_orders
from tests.planning.random_plants import random_tables_with


def check_against_the_oracles(tables, folder, previous=None, **baseline):
    plan = solve_plan(read_data(tables), previous=previous, **baseline)
    if previous is not None:
        baseline["previous"] = written_orders(previous)
    if (optimum := least_cost(tables, **baseline)) is None:
        assert plan.report.status == "infeasible" and plan.obstacles
        return plan
    plan.write(folder)
    assert plan.cost == approx(optimum, rel=2e-4) == replayed_cost(tables, folder, **baseline)
    assert plan.cost == plan.report.objective == approx(sum(plan.costs.values()))
    return plan


def check_replanning(seed, features, folder):
    tables = random_tables_with(seed, features)
    if (plan := solve_plan(read_data(tables))).cost is None:
        return plan
    plan.write(folder / "before")
    tables["demand"][0]["quantity"] += 15
    del tables["demand"][1:3]
    return check_against_the_oracles(tables, folder / "after", folder / "before", frozen=seed % 3, change_cost=1.5)


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (1, ["firm"]),
        (2, ["changeovers"]),
        (3, ["shelf_life"]),
        (4, ["sites", "shelf_life"]),
        (7, ["scenarios", "firm"]),
    ],
)
def test_random_plants_against_the_oracles(seed, features, tmp_path):
    check_against_the_oracles(random_tables_with(seed, features), tmp_path)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_plants_planned_again(seed, tmp_path):
    check_replanning(seed, ["firm"], tmp_path)
