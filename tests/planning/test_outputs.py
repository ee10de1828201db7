"""The result files: what replaces what, their dialect, the page and the chart's names."""

import html
import json
import os
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from matplotlib.font_manager import fontManager

from pyomo_decomp.cli.main import main
from pyomo_decomp.planning import read_data, solve_plan, write_data
from pyomo_decomp.planning.ownership import DIGESTS, GENERATOR
from pyomo_decomp.planning.storage import SAMPLES
from tests.planning.plants import column, store

HOSTILE = "=<script>document.title='run'</script><img src=x>"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_chart(monkeypatch):
    monkeypatch.setattr(
        "pyomo_decomp.planning.plan.draw_loads", lambda _, path, is_least_bad: path.write_text(GENERATOR)
    )


def names_in(target):
    return (
        set(openpyxl.load_workbook(target).sheetnames)
        if "." in target
        else {each.stem for each in Path(target).iterdir() if each.name != DIGESTS}
    )


@pytest.mark.parametrize("target", ["out", "out.xlsx"])
def test_no_earlier_result_is_left(capsys, no_chart, target):
    write_data(read_data(store()), "easy")
    write_data(read_data(store(machine={"capacity": 20})), "tight")
    page = Path("out/plan.html" if target == "out" else "out.html")
    assert main(["plan", "easy", "--output", target]) == 0
    first = names_in(target)
    capsys.readouterr()
    assert main(["plan", "tight", "--output", target, "--json"]) == 1
    said = json.loads(capsys.readouterr().out)
    assert (said["cost"], said["least_bad_cost"], said["obstacles"][0]["amount"]) == (None, 110, 10)
    assert "production" not in names_in(target) and {"least_bad_production", "obstacles"} <= names_in(target)
    assert "<h1>Least-bad plan" in page.read_text(encoding="utf-8")
    assert main(["plan", "easy", "--output", target]) == 0
    assert names_in(target) == first
    assert main(["plan", "easy", "--output", target, "--time-limit", "0"]) == 1
    assert names_in(target) == {"summary"} and not page.exists()


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


def assert_refused(capsys, target, name):
    before = contents()
    assert main(["plan", "easy", "--output", target]) == 2
    assert name in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize("has_results", [False, True])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("stocks.csv", "product,period,quantity\nA,May,412\n"),
        ("summary.csv", "item,value\nrevenue,1000\n"),
        ("obstacles.csv", "mine"),
        ("plan.html", "<h1>Mine</h1>"),
        ("loads.png", "drawn by Matplotlib"),
    ],
)
def test_files_of_the_users_own_are_never_replaced(capsys, no_chart, name, text, has_results):
    write_data(read_data(store()), "easy")
    Path("out").mkdir()
    if has_results:
        solve_plan(read_data("easy")).write("out")
    Path("out", name).write_text(text)
    assert_refused(capsys, "out", name)


def test_a_workbook_of_the_users_own_or_an_edited_one_is_never_replaced(capsys, no_chart):
    write_data(read_data(store(operation={"hours": 1 / 3})), "easy")
    book = openpyxl.Workbook()
    book.active.title = "summary"
    book.active.append(["item", "value"])
    book.save("board.xlsx")
    assert_refused(capsys, "board.xlsx", "board.xlsx")
    solve_plan(read_data("easy")).write("out.xlsx")
    openpyxl.load_workbook("out.xlsx").save("out.xlsx")
    assert main(["plan", "easy", "--output", "out.xlsx"]) == 0
    book = openpyxl.load_workbook("out.xlsx")
    book["work_orders"]["D2"] = 77
    book.save("out.xlsx")
    assert_refused(capsys, "out.xlsx", "out.xlsx")


def test_results_without_digests_are_recognised(capsys, no_chart):
    write_data(read_data(store()), "easy")
    solve_plan(read_data(store(machine={"capacity": 20}))).least_bad.write("out")
    Path("out", DIGESTS).unlink()
    Path("out/loads.png").write_text("drawn by Matplotlib")
    assert main(["plan", "easy", "--output", "out"]) == 0
    assert "obstacles" not in names_in("out")
    Path("out", DIGESTS).unlink()
    Path("out/stocks.csv").write_text("product,period,quantity,counted\n")
    assert_refused(capsys, "out", "stocks.csv")


@pytest.mark.parametrize(
    ("separator", "hours", "load"), [(";", "0,25", "2,5"), (";", "0.25", "2.5"), ("\t", "0,25", "2,5")]
)
def test_results_are_in_the_dialect_of_the_data(separator, hours, load):
    write_data(read_data(store(operation={"hours": 0.25})), "data")
    for file in Path("data").iterdir():
        file.write_text(file.read_text().replace(",", separator).replace("0.25", hours))
    solve_plan(read_data("data")).write("out")
    assert Path("out/loads.csv").read_text().splitlines()[1].split(separator)[:3] == ["oven", "May", load]


@pytest.mark.parametrize("changes", [{"product": {"shortage_cost": 9}}, {}], ids=["late", "infeasible"])
def test_names_stay_text_in_every_table(changes):
    plan = solve_plan(read_data(store(name=HOSTILE, oven="@SUM(A1)", machine={"capacity": 20}, **changes)))
    plan = plan.least_bad or plan
    for file in plan.write("out"):
        assert not any(
            f"{before}{start}" in file.read_text() for before in ',\n"' for start in "=@" if file.stem != "summary"
        )
    plan.write("out.xlsx")
    assert {cell.data_type for sheet in openpyxl.load_workbook("out.xlsx") for row in sheet for cell in row} == {
        "s",
        "n",
    }
    plan.write_html("plan.html")
    page = Path("plan.html").read_text(encoding="utf-8")
    assert html.escape(HOSTILE, quote=False) in page and "<script>" not in page


def test_a_name_that_no_font_has_is_numbered_or_left_to_the_viewer(monkeypatch):
    shipped = [font for font in fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", shipped)
    long = "Montagelinie für Großgeräte Halle 3 Nord Schicht B"
    plan = solve_plan(read_data(store(oven="切断機") | {"machines": {"切断機": 30, long: 1}}))
    with pytest.warns(UserWarning, match="no installed font has the letters of '切断機'"):
        plan.draw("loads.png")
    plan.draw("loads.svg")
    chart = Path("loads.svg").read_text(encoding="utf-8")
    assert ">切断機 (83% used)</text>" in chart and all(word in chart for word in long.split())


@pytest.mark.parametrize("sample", ["furniture", "job-shop"])
def test_the_item_grid_balances(sample):
    plan = solve_plan(read_data(SAMPLES / sample), rel_gap=0.2)
    assert_balanced(plan)
    assert sum(column(plan.balances, "bought")) == pytest.approx(sum(column(plan.purchase_orders)))


def assert_balanced(plan):
    overdue = {}
    for row in plan.balances:
        item = row["product"], row.get("site"), row.get("scenario")
        delivered = row["demand"] + overdue.get(item, 0) - row["overdue"] - row["lost"]
        supply = row["made"] + row["bought"] + row["open_orders"] + row["shipped_in"]
        leaving = delivered + row["used"] + row["shipped_out"] + row["expired"]
        assert row["opening_stock"] + supply - leaving == pytest.approx(row["stock"], abs=1e-4)
        overdue[item] = row["overdue"]


def test_the_page_of_a_plant_with_sites_and_scenarios():
    demand = [
        {"product": "A", "period": period, "quantity": units, "site": "South", "scenario": scenario}
        for period, units, scenario in [("May", 10, None), ("June", 20, "low"), ("June", 70, "high")]
    ]
    tables = store(product={"lost_sale_cost": 9}, machine={"site": "North"}) | {
        "demand": demand,
        "transfers": [{"product": "A", "from_site": "North", "to_site": "South", "cost": 1}],
        "scenarios": {"low": 0.75, "high": 0.25},
    }
    plan = solve_plan(read_data(tables))
    assert_balanced(plan)
    # The oven makes 60 of the 80 units in the high scenario, where 42.5 are expected in all.
    assert plan.on_time_share == pytest.approx(1 - 0.25 * 20 / 42.5)
    plan.write_html("plan.html")
    page = Path("plan.html").read_text(encoding="utf-8")
    releases = page[page.index('id="release-now"') : page.index('id="late-orders"')]
    assert (releases.count(">make<"), page.count("<details>")) == (1, 4) and "from North, to South" in releases


def test_the_page_in_a_browser(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium is on the path")
    shutil.copytree(SAMPLES / "furniture", "plant")
    for file in Path("plant").iterdir():
        file.write_text(file.read_text().replace("Chair", HOSTILE).replace("Lathe", "旋盤"), encoding="utf-8")
    plan = solve_plan(read_data("plant"), rel_gap=0.2)
    plan.write_html("plan.html")
    # The page allows no script, so it is measured from a page around it.
    Path("frame.html").write_text(
        '<iframe src="plan.html" width="400" onload="const page = contentDocument,'
        "all = s => [...page.querySelectorAll(s)];"
        "isShown = grid => grid.checkVisibility();"
        "before = all('#items table').filter(isShown).length; all('#release-now a')[0].click();"
        "document.body.textContent = JSON.stringify({before, after: all('#items table').filter(isShown).length,"
        "releases: all('#release-now tbody tr').length, items: all('#items table').length,"
        "title: page.title, planted: all('script, img').length,"
        "overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,"
        "bars: all('#loads rect').filter(bar => bar.getBoundingClientRect().height > 0).length,"
        "names: all('figcaption strong').map(name => name.textContent)})\"></iframe>"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(html.unescape(shown[shown.index("{") : shown.rindex("}") + 1]))
    assert (seen["title"], seen["planted"], seen["overflow"]) == ("Production plan", 0, 0)
    first = [row for row in plan.work_orders + plan.purchase_orders if row["release"] == plan.loads[0]["period"]]
    assert (seen["releases"], seen["items"], seen["before"], seen["after"]) == (len(first), 6, 0, 1)
    assert seen["bars"] >= 8 and {HOSTILE, "旋盤"} <= set(seen["names"])
