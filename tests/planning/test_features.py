"""Firm orders, re-planning, changeovers, shelf lives, sites and scenarios: on paper, and against the oracles."""

import pytest
from pytest import approx

import pyomo_decomp as decomp
from pyomo_decomp.cli.main import main
from pyomo_decomp.planning import build_model, read_data, solve_plan, write_data
from tests.planning.oracles import least_cost, replayed_cost, written_orders
from tests.planning.plants import column, dairy, store, workshop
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


@pytest.mark.parametrize("changes", [{"shortage_cost": 0.01}, {"shortage_cost": 0.01, "lot_multiple": 30}])
def test_the_last_orders_are_made(changes):
    plan = solve_plan(read_data(dairy(yoghurt=changes, hours=50)))
    assert plan.undelivered == {"lost": 0, "open": 0} and sum(column(plan.work_orders)) >= 400


def test_demand_that_is_open_at_the_end_pays_and_is_reported(tmp_path):
    plan = solve_plan(read_data(dairy(hours=6)))
    # The filler makes 50 a week. The other 200 pots cost 2 each, and one more set-up.
    assert (plan.undelivered["open"], plan.costs["open_demand"]) == approx((200, 450))
    assert column(plan.late_orders, "open") == approx([0, 0, 100, 100])
    plan.write(tmp_path)
    assert "open_units,200" in (tmp_path / "summary.csv").read_text()


@pytest.mark.parametrize(
    ("priorities", "late"), [((None, None), "Friday"), ((1, 2), "Monday"), (("low", "high"), "Friday")]
)
def test_lines_are_served_by_priority_and_then_by_due_date(priorities, late):
    book = [
        {"product": "Yoghurt", "period": date, "quantity": 300, "order": order, "priority": priority}
        for date, order, priority in zip(("2027-01-08", "2027-01-04"), ("Friday", "Monday"), priorities, strict=True)
    ]
    plan = solve_plan(read_data(dairy(periods=["2027-01-04", "2027-01-11"], demand=book)))
    assert [(row["order"], row["late"]) for row in plan.late_orders] == [(late, approx(210))]


def test_a_firm_order_uses_machines_and_materials_and_is_exempt_from_lot_rules():
    plan = solve_plan(read_data(workshop(table={"min_lot": 8}, firm_orders={("Table", "W1"): 3})))
    assert column(plan.work_orders, product="Table") == approx([3, 8])
    assert column(plan.loads, "load", period="W1") == approx([3, 12])
    assert column(plan.purchase_orders, release="W1") == approx([12])


def test_a_firm_order_that_cannot_have_its_materials_is_named():
    plan = solve_plan(read_data(workshop(supplier={"lead_time": 1}, firm_orders={("Leg", "W1"): 5})))
    assert "firm orders for Leg in W1, 5 units cannot be kept: Wood cannot arrive in time" in plan.report.message


def test_frozen_periods_stand_and_a_change_has_its_cost():
    before = solve_plan(read_data(dairy()))
    assert column(before.production) == approx([200, 0, 200, 0])
    data = read_data(dairy(demand=dairy()["demand"] | {("Yoghurt", "W2"): 105}))
    assert column(solve_plan(data, previous=before, change_cost=0.1).production) == approx([205, 0, 200, 0])
    # With the first week frozen, 5 pots are a week late.
    after = solve_plan(data, previous=before, frozen=1, change_cost=0.1)
    assert column(after.production) == approx([200, 0, 205, 0])
    assert (after.costs["change"], after.cost) == approx((0.1 * (5 + 10), before.cost + 10 + 25 + 1.5))
    assert "frozen" in solve_plan(data, previous=before, frozen=2).late_orders[0]["cause"]


@pytest.mark.parametrize("name", ["last", "last.xlsx"])
def test_the_command_plans_again_a_week_later(name, tmp_path, capsys):
    solve_plan(read_data(dairy())).write(tmp_path / name)
    demand = {("Yoghurt", f"W{week}"): 100 for week in (2, 3, 4, 5)}
    write_data(
        read_data(dairy({"initial_stock": 100}, periods=["W2", "W3", "W4", "W5"], demand=demand)), tmp_path / "data"
    )
    command = [
        "plan",
        str(tmp_path / "data"),
        "--previous",
        str(tmp_path / name),
        "--frozen",
        "2",
        "--quiet",
        "--output",
    ]
    assert main([*command, str(tmp_path / "next")]) == 0
    made = {order[-1]: units for order, units in written_orders(tmp_path / "next").items() if order[0] == "make"}
    assert made == approx({"W3": 200, "W5": 100})
    assert main([*command, str(tmp_path / name)]) == 2 and "previous plan" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"frozen": 9}, "only 2"),
        ({"frozen": -1}, "0 or more"),
        ({"change_cost": 1}, "previous plan"),
        ({"previous": 3}, "Plan"),
    ],
)
def test_bad_options_for_planning_again(options, said):
    with pytest.raises(decomp.InputError, match=said):
        solve_plan(read_data(store()), **options)


def test_a_previous_plan_of_other_periods_is_refused():
    with pytest.raises(decomp.InputError, match="matched by name"):
        build_model(read_data(store()), previous=solve_plan(read_data(dairy())))


def paints(**changes):
    return {
        "periods": [1, 2],
        "products": {name: {"holding_cost": 100, "family": name} for name in ("white", "grey", "black")},
        "machines": {"mixer": {"capacity": 30, "initial_family": "white"}},
        "operations": {(name, "mixer"): 1 for name in ("white", "grey", "black")},
        "demand": {("white", 1): 5, ("black", 1): 5, ("white", 2): 5},
        "changeovers": [
            {"machine": "mixer", "from_family": "black", "to_family": "white", "hours": 8, "cost": 500},
            {"machine": "mixer", "hours": 1, "cost": 7},
        ],
    } | changes


def test_a_changeover_is_avoided_only_by_really_making_another_family():
    plan = solve_plan(read_data(paints()))
    # One unit of grey, which is then kept, is cheaper than going from black to white.
    assert [(row["period"], row["to_family"]) for row in plan.sequence] == [
        ("1", "black"),
        ("2", "grey"),
        ("2", "white"),
    ]
    assert (plan.cost, column(plan.loads, "load")) == (approx(3 * 7 + 100), approx([11, 8]))


def test_stock_expires_and_limits_the_lots():
    plan = solve_plan(read_data(dairy({"shelf_life": 1, "setup_cost": 500, "initial_stock": 230, "waste_cost": 3})))
    assert column(plan.stocks, "expired", product="Yoghurt") == approx([0, 30, 0, 0])
    assert (column(plan.production), plan.costs["waste"]) == (approx([0, 0, 200, 0]), approx(90))


def two_sites(**changes):
    return {
        "periods": [1, 2],
        "products": {"A": {"holding_cost": 1, "production_cost": 2}},
        "machines": {"old": {"capacity": 10, "site": "North"}, "new": {"capacity": 50, "site": "South"}},
        "operations": {("A", "old"): 1, ("A", "new"): 1},
        "demand": [{"product": "A", "period": 2, "quantity": 35, "site": "North"}],
        "transfers": {("A", "South", "North"): {"lead_time": 1, "cost": 0.5}},
    } | changes


def test_sites_are_blocks_and_ship_to_each_other():
    data = read_data(two_sites())
    plan = solve_plan(data)
    assert [(row["product"], row["site"], row["to_site"], row["quantity"]) for row in plan.shipments] == [
        ("A", "South", "North", 15)
    ]
    assert plan.cost == approx(70 + 10 + 15 * 1.5)
    assert {block.key for block in decomp.detect(build_model(data)).blocks} == {"North", "South"}


def newsvendor(**changes):
    book = [
        {"product": "A", "period": "June", "quantity": units, "scenario": name}
        for name, units in (("low", 10), ("high", 50))
    ]
    return store(product={"lost_sale_cost": 20}) | {"demand": book, "scenarios": {"low": 0.5, "high": 0.5}} | changes


def test_scenarios_are_blocks_and_share_their_first_periods():
    data = read_data(newsvendor())
    plan = solve_plan(data, strategy="resource")
    assert column(plan.production, scenario="low") + column(plan.production, scenario="high") == approx(
        [20, 0, 20, 30], abs=1e-5
    )
    assert plan.cost == approx(0.5 * (40 + 20 + 10) + 0.5 * (100 + 20))
    assert {block.key for block in plan.report.structure.blocks} == {"low", "high"}


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (two_sites(demand={("A", 2): 35}), "each row needs one of North, South"),
        (two_sites(demand=[{"product": "A", "period": 2, "quantity": 1, "site": "Nort"}]), "'Nort' is not a site"),
        (newsvendor(scenarios={"low": 0.5, "high": 0.3}), "add up to 0.8"),
        (newsvendor(scenarios={"low": 0.5, "mid": 0.5}), "'high' is not in the scenarios table"),
        (paints(changeovers=[{"machine": "mixer", "from_family": "red", "hours": 1}]), "'red' is not a family"),
        (
            workshop(firm_orders=[{"product": "Wood", "period": "W1", "quantity": 1, "supplier": "Mill"}]),
            "'Mill' has no row",
        ),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(tables, said):
    with pytest.raises(decomp.InputError, match=said):
        read_data(tables)


@pytest.mark.parametrize("tables", [paints(), two_sites(), newsvendor(), workshop(firm_orders={("Leg", "W1"): 5})])
def test_the_new_tables_are_stored_and_their_plans_are_shown(tables, tmp_path):
    write_data(data := read_data(tables), tmp_path / "data")
    assert read_data(tmp_path / "data") == data
    assert main(["plan", str(tmp_path / "data"), "--quiet", "--output", str(tmp_path / "plan")]) == 0
    again = solve_plan(data, previous=tmp_path / "plan", frozen=1)
    assert (again.costs["change"], again.cost) == approx((0, solve_plan(data).cost))


def test_by_default_a_small_distant_order_leaves_the_next_periods_alone():
    weeks = [f"W{week}" for week in range(1, 11)]
    demand = {("Yoghurt", week): 100 for week in weeks[1:]}
    tables = dairy({"setup_cost": 0}, {"holding_cost": 0.001}, {"order_cost": 30, "min_lot": 100}, periods=weeks)
    before = solve_plan(read_data(tables | {"demand": demand}))
    assert [(row["release"], row["quantity"]) for row in before.purchase_orders] == [("W2", approx(1800))]
    data = read_data(tables | {"demand": demand | {("Yoghurt", "W9"): 105}})
    assert column(solve_plan(data, previous=before, frozen=1, change_cost=0.01).purchase_orders) == approx([1810])
    after = solve_plan(data, previous=before, frozen=1)
    assert column(after.purchase_orders) == approx([1800, 100]) and not after.late_orders
