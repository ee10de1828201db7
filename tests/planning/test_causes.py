"""A stated cause is true: with that limit relaxed in the data, a new plan serves the order better."""

from dataclasses import replace

import pytest
from pytest import approx

from pyomo_decomp.planning import causes, head_start, least_bad, random_plant, read_data, solve_plan
from tests.planning.plants import column, dairy, store

TIGHT = {"min_lot": 150, "max_stock": 0}
HOARD = {"safety_stock": 50, "initial_stock": 50}
OVERTIME = {"Filler": {"capacity": 6, "max_overtime": 9, "overtime_cost": 900}}


@pytest.mark.parametrize(
    ("changes", "cause", "reliefs"),
    [
        (
            {"hours": 6, "yoghurt": {"min_lot": 100}},
            "the minimum lot of Yoghurt needs 11 hours, and Filler has 6; Yoghurt has a min_lot of 100",
            [{"hours": 11}, {"yoghurt": {}}],
        ),
        (
            {"yoghurt": TIGHT},
            "it is impossible on time: Yoghurt has a max_stock of 0; Yoghurt has a min_lot of 150",
            [{"yoghurt": {"min_lot": 150}}, {"yoghurt": {"max_stock": 0}}],
        ),
        (
            {"hours": 6, "yoghurt": HOARD},
            "Filler is full in W1; Yoghurt is held back for its safety_stock of 50",
            [{"hours": 11}, {"yoghurt": {"initial_stock": 50}}],
        ),
        (
            {"machines": OVERTIME},
            "Filler is full in W1, and more overtime would not pay",
            [{"machines": {"Filler": 15}}],
        ),
        ({"supplier": {"lead_time": 1}}, "Milk cannot arrive in time (lead time)", [{"supplier": {}}]),
        (
            {"supplier": {"max_supply": 100}, "hours": 6},
            "Filler is full in W1, and also Milk is limited by its max_supply in W1",
            [{"supplier": {}, "hours": 11}],
        ),
        ({"yoghurt": {"shortage_cost": 0.05}}, "supplying it on time would cost more", [{"yoghurt": {}}]),
    ],
)
def test_relaxing_a_cause_improves_the_order(changes, cause, reliefs):
    plan = solve_plan(read_data(dairy(**changes)))
    first = plan.late_orders[0]
    assert (first["period"], first["cause"]) == ("W1", cause)
    for relief in reliefs:
        assert solve_plan(read_data(dairy(**changes | relief))).shortages[0]["quantity"] < first["late"] - 1


def test_an_order_that_is_not_examined_says_so(monkeypatch):
    monkeypatch.setattr(causes, "MOST_TRIALS", 1)
    found = column(solve_plan(read_data(dairy(hours=6))).late_orders, "cause")
    assert found == ["Filler is full in W1", *["not examined, for lack of time"] * 3]


def test_a_safety_stock_is_called_by_its_name():
    plan = solve_plan(read_data(dairy(milk={"safety_stock": 100}, supplier={"lead_time": 1})))
    assert "Milk is 100 units below its safety_stock in W1: Milk cannot arrive in time" in plan.report.message


def test_a_machine_with_idle_hours_has_no_price():
    # In fractions of lots, June's hours would be worth 1 each.
    plan = solve_plan(read_data(store(product={"lot_multiple": 25})))
    assert (column(plan.loads, "idle"), plan.bottlenecks) == (approx([5, 5]), [])


def test_a_large_overloaded_plant_is_explained_from_its_relaxation(monkeypatch):
    monkeypatch.setattr(head_start, "LEAST_INTEGERS", 10)
    monkeypatch.setattr(least_bad, "FEW_INTEGERS", 10)
    data = random_plant(12, machines=2, periods=5, setups=True, seed=1)
    products = [replace(each, shortage_cost=float("inf"), lead_time=0) for each in data.products]
    suppliers = [replace(each, max_supply=float("inf"), lead_time=0) for each in data.suppliers]
    machines = [replace(each, capacity=1 if each.machine == "M2" else 1000) for each in data.machines]
    data = replace(data, products=products, suppliers=suppliers, machines=machines)
    plan = solve_plan(data)
    assert (
        plan.report.status == "infeasible" and "M2 is" in plan.report.message and "hours short" in plan.report.message
    )
    assert {row["name"] for row in plan.obstacles + plan.least_bad.obstacles} == {"M2"}
    assert sum(column(plan.obstacles, "amount")) <= sum(column(plan.least_bad.obstacles, "amount"))
    # With the hours that the least-bad plan lacks, there is a plan.
    calendar = {("M2", row["period"]): 1.01 + row["amount"] for row in plan.least_bad.obstacles}
    assert solve_plan(replace(data, calendar=calendar), rel_gap=0.5).cost is not None
