import csv
import json
import math
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from pyomo_decomp.cli.main import main
from pyomo_decomp.core.solution import Status
from pyomo_decomp.planning import build_model, random_inventory, read_data, solve_plan, write_data
from tests.models import highs_optimum
from tests.planning.plants import column, line, store


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data(read_data(line()), "line")


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_plan_is_printed_and_written(capsys):
    assert main(["plan", "line"]) == 0
    output = capsys.readouterr().out
    assert "168.00 (demand 60.00, idle 108.00, buffer 0.00)" in output
    assert "one more hour saves 8.80 on saw in 1, 4.80 on saw in 2" in output
    assert column(rows_of("line-plan/shortages.csv")) == ["0", "2", "4"]
    assert column(rows_of("line-plan/loads.csv"), "shadow_price", machine="saw") == ["8.8", "4.8", "0"]
    assert Path("line-plan/loads.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("sample", "name"), [("job-shop", "copy"), ("inventory", "copy.xlsx")])
def test_the_samples_are_copied_out_and_solved(capsys, sample, name):
    assert main(["plan", "--template", name, "--sample", sample]) == 0
    assert main(["plan", "--template", name]) == 2
    capsys.readouterr()
    assert main(["plan", name, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["model"], summary["status"], summary["setups_fixed"]) == (sample, "optimal", sample == "inventory")
    assert summary["cost"] == pytest.approx(highs_optimum(build_model(read_data(name))), rel=1e-4)
    assert summary["files"] and all(Path(file).is_file() for file in summary["files"])


def test_any_feasible_plan_is_a_success_with_its_gap_and_on_time_share(capsys, monkeypatch):
    limits = []

    def stopped(data, model, **options):
        limits.append(options["time_limit"])
        plan = solve_plan(data, model, **options)
        return replace(plan, report=replace(plan.report, status=Status.TIME_LIMIT, bound=0.9 * plan.cost))

    monkeypatch.setattr("pyomo_decomp.cli.plan.solve_plan", stopped)
    monkeypatch.setattr("pyomo_decomp.planning.plan.draw_loads", lambda *_, **__: None)
    write_data(read_data(store(product={"shortage_cost": 9}, machine={"capacity": 20})), "short")
    assert main(["plan", "short"]) == 0
    output = capsys.readouterr().out
    assert "gap        10.00%" in output and "on time    80.0%" in output
    assert main(["plan", "short", "--json", "--time-limit", "inf"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert (said["gap"], said["on_time_share"], limits) == (pytest.approx(0.1), 0.8, [300, math.inf])


def test_no_plan_and_bad_input(capsys):
    write_data(read_data(store(machine={"capacity": 1})), "tight")
    assert main(["plan", "tight", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["status"] == "infeasible"
    assert not Path("tight-plan/production.csv").exists()
    Path("tight/machines.csv").write_text("machine,capacity\noven,-1\n")
    assert main(["plan", "tight", "--json"]) == 2
    assert "machines.csv, row 2, column capacity" in json.loads(capsys.readouterr().out)["message"]
    for flags in (["--strategy", "prize"], ["--output", "plan.csv"], ["--output", "line/demand.csv/x"]):
        assert main(["plan", "line", *flags]) == 2


def test_results_never_replace_data():
    write_data(read_data(line()), "line.xlsx")
    write_data(read_data(line()), "other")
    Path("linked").mkdir()
    Path("linked/stocks.csv").symlink_to(Path("line/demand.csv").resolve())
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for data, output in [
        ("line.xlsx",) * 2,
        ("line", "line.xlsx"),
        ("line", "line/."),
        ("line", "other"),
        ("line", "linked"),
    ]:
        assert main(["plan", data, "--output", output]) == 2
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_names_stay_text():
    plan = solve_plan(read_data(store(name="=1+1", oven=r"@$\bad{$")))
    for _ in range(2):
        plan.write("plan")
        plan.write("plan.xlsx")
    assert rows_of("plan/production.csv")[0]["product"] == "'=1+1"
    cell = openpyxl.load_workbook("plan.xlsx")["production"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    plan.draw("loads.svg")
    assert r"@$\bad{$" in Path("loads.svg").read_text(encoding="utf-8")


def test_the_chart_shows_the_busiest_machines(monkeypatch):
    monkeypatch.setattr("pyomo_decomp.planning.chart.MOST_PANELS", 1)
    solve_plan(read_data(store() | {"machines": {"spare": 0, "oven": 30}})).draw("loads.svg")
    chart = Path("loads.svg").read_text(encoding="utf-8")
    assert "oven (83% used)" in chart and "busiest of 2" in chart and "spare" not in chart


@pytest.mark.filterwarnings("always")
def test_without_the_extras(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    write_data(random_inventory(2, periods=3, setups=True), "lots")
    assert main(["plan", "lots"]) == 0
    assert "pip install 'pyomo-decomp[plot]'" in capsys.readouterr().err
    assert column(rows_of("lots-plan/summary.csv"), "value", item="shadow_prices") == [
        "with the set-ups fixed as planned"
    ]
    assert main(["plan", "line", "--output", "plan.xlsx"]) == 2
    assert "pip install 'pyomo-decomp[excel]'" in capsys.readouterr().err


def test_importing_loads_no_extra():
    script = "import sys, pyomo_decomp.cli.main; print({'matplotlib', 'openpyxl', 'pandas'} & set(sys.modules))"
    root = Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root).stdout == "set()\n"


def test_the_example(capsys):
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "job_shop.py"))
    assert f"cost {highs_optimum(names['model']):,.2f}" in capsys.readouterr().out
