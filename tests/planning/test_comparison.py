"""`plan --compare`, on plants whose two plans can be worked out by hand."""

import json
from pathlib import Path

import pytest

from pyomo_decomp.cli.main import main
from pyomo_decomp.planning import read_data, solve_plan, write_data
from tests.planning.plants import column, store, workshop


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compared(capsys, *arguments, status=0):
    assert main(["plan", *arguments, "--json"]) == status
    said = json.loads(capsys.readouterr().out)
    return said | {row["item"]: (row["base"], row["other"]) for row in said["comparison"]}


@pytest.mark.parametrize("base", ["roomy", "saved", "saved.xlsx", "german"])
def test_cost_service_loads_and_orders(capsys, base):
    """With 30 hours, 20 and 30 are made. With 20.5, nine units are lost at 7.5 each."""
    roomy = store(product={"lost_sale_cost": 7.5})
    write_data(read_data(roomy), "roomy")
    write_data(read_data(store(product={"lost_sale_cost": 7.5}, machine={"capacity": 20.5})), "tight")
    if base == "german":
        for file in Path("roomy").iterdir():
            file.write_text(file.read_text().replace(",", ";").replace(".", ","))
    if base != "roomy":
        solve_plan(read_data("roomy")).write(base)
    said = compared(capsys, "--compare", base, "tight")
    assert (said["cost"], said["on_time_share"], said["units_lost"]) == ((110, 160), (1, 0.82), (0, 9))
    assert column(said["load_changes"], "change") == [0.5, -9.5]
    assert [(row["kind"], row["base"], row["other"]) for row in said["order_changes"]] == [
        ("more", 20, 20.5),
        ("less", 30, 20.5),
    ]
    assert all(Path(file).is_file() for file in said["files"])
    assert compared(capsys, "tight", "--compare", base) == said


def test_moved_new_and_cancelled_orders_in_the_shared_periods(capsys):
    write_data(read_data(workshop(demand={("Table", "W3"): 10, ("Wood", "W1"): 3, ("Leg", "W2"): 1})), "old")
    demand = {("Table", "W2"): 10, ("Wood", "W3"): 5, ("Table", "W4"): 1}
    write_data(read_data(workshop(periods=["W2", "W3", "W4"], demand=demand)), "new")
    said = compared(capsys, "--compare", "old", "new")
    assert {
        (row["product"], row["kind"], row["base_release"], row["other_release"]) for row in said["order_changes"]
    } == {
        ("Table", "earlier", "W3", "W2"),
        ("Leg", "more", "W2", "W2"),
        ("Leg", "cancelled", "W3", None),
        ("Wood", "more", "W2", "W2"),
        ("Wood", "less", "W3", "W3"),
    }
    assert "different periods" in said["caveats"][0]
    assert main(["plan", "--compare", "old", "new", "--quiet"]) == 0
    assert "make Table: 10 in W3 -> 10 in W2" in capsys.readouterr().out
    assert column(compared(capsys, "--compare", "new", "old")["order_changes"], "other", kind="new") == [40]
    assert compared(capsys, "--compare", "old", "old")["order_changes"] == []


def test_an_infeasible_plan_and_bad_arguments(capsys):
    write_data(read_data(store()), "easy")
    solve_plan(read_data(store(machine={"capacity": 20}))).least_bad.write("tight")
    said = compared(capsys, "--compare", "easy", "tight", status=1)
    assert said["status"] == ("optimal", "infeasible") and "cannot be run" in said["caveats"][0]
    for arguments in ([], ["--compare", "easy"], ["--compare", "easy", "absent"]):
        assert main(["plan", *arguments]) == 2
    assert main(["plan", "--compare", "easy", "tight", "--output", "tight"]) == 2
    assert main(["plan", "--compare", "easy", "tight", "--time-limit", "0"]) == 1
    assert [file.name for file in Path("tight-comparison").glob("[!.]*")] == ["summary.csv"]
