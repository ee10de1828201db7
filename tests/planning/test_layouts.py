"""Tables as planners keep them."""

import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

from pyomo_decomp import InputError
from pyomo_decomp.planning import read_data, workbook_limits, write_data
from pyomo_decomp.planning.storage import SAMPLES
from tests.planning.plants import store, workshop

pytestmark = pytest.mark.filterwarnings("error")
WEEKS = ["2027-01-04", "2027-01-11", "2027-01-18"]
FILES = {
    "periods": "period\n" + "\n".join(WEEKS),
    "products": "product,holding_cost,initial_stock\nA,1,5\nB,2,6\n",
    "machines": "machine,capacity\nsaw,40\n",
    "operations": "product,machine,hours\nA,saw,1\nB,saw,1\n",
    "demand": "product,period,quantity\nA,2027-01-04,10\nA,2027-01-18,30\nB,2027-01-11,20\n",
}
DUE = [("A", WEEKS[0], 10), ("A", WEEKS[2], 30), ("B", WEEKS[1], 20)]


def read(folder, **changes):
    for name, text in (FILES | changes).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return read_data(folder)


def due(data):
    return [(line.product, line.period, line.quantity) for line in data.demand]


def periods(names, demand=()):
    return read_data(store() | {"periods": names, "demand": {("A", each): 1 for each in demand}})


@pytest.mark.parametrize(
    "demand",
    [
        "product,2027-01-04,2027-01-11,2027-01-18\nA,10,,30\nB,-,20,\n",
        "Sales plan\nProduct;04.01.2027;11.01.2027;18.01.2027;Total;Notes\n"
        "A;10;;30;40;x\nB;;20;;20;\nTotal;10;20;30;60;\n",
        "product,due date,quantity\nA,2027-01-10 23:59,10\nA,24 Jan 2027,30\nB,1/13/27,20\n",
        FILES["demand"] + "Total,,60\n",
        FILES["demand"].replace("2027-01-04", "46391"),
        FILES["demand"] + "A Total,,40\n,Grand total:,60\n",
    ],
)
def test_order_books(tmp_path, demand):
    assert due(read(tmp_path, demand=demand)) == DUE


def test_dates_outside_the_plan(tmp_path):
    with pytest.warns(UserWarning) as caught:
        data = read(tmp_path, demand=FILES["demand"].replace("2027-01-04", "2026-12-30") + "B,2027-01-25,9\n")
    assert due(data) == DUE
    assert re.search("row 2.*before the first.*row 5.*after the last", " ".join(str(each.message) for each in caught))
    with pytest.raises(InputError, match=r"calendar.csv, row 2, column period: unknown period '2027-01-06'"):
        read(tmp_path, calendar="machine,period,capacity\nsaw,2027-01-06,0\n")


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%a, %B %d, %Y",
        "%Y/%m/%d 00:00:00",
        "%G-W%V",
        "%Y年%m月%d日",
    ],
)
def test_dates_run_forwards(spelling):
    names = [datetime(*day).strftime(spelling) for day in ((2026, 12, 28), (2027, 1, 4), (2027, 1, 11))]
    data = periods(names[::-1], ["2027-01-09"])
    assert ([each.period for each in data.periods], data.demand[0].period) == (names, names[1])


def test_other_periods_run_as_listed_and_doubtful_dates_are_not_guessed():
    for names in (["W2", "W1"], ["3", "1"], ["2027-02-01", "later", "2027-01-01"], ["01/12/2027", "02/01/2027"]):
        assert [each.period for each in periods(names).periods] == names
    months = [f"2027-{month:02}-01" for month in range(1, 5)]
    assert periods(months, ["2027-04-30"]).demand[0].period == "2027-04-01"
    with pytest.raises(InputError, match="'02/03/2027' day and month cannot be told apart"):
        periods(months, ["02/03/2027"])


def test_a_total_of_products_and_a_product_called_total(tmp_path):
    with pytest.warns(UserWarning, match="products.csv, row 4.*holds the sums"):
        assert len(read(tmp_path, products=FILES["products"] + "Total,3,11\n").products) == 2
    assert len(read(tmp_path, products=FILES["products"] + "Total,,11\n").products) == 2
    data = read(tmp_path, **{name: text.replace("B,", "Total,") for name, text in FILES.items()})
    assert due(data)[-1] == ("Total", WEEKS[1], 20)


def test_merged_cells(tmp_path):
    def merged(sheet, cells):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, text in FILES.items():
            page = book.create_sheet(name)
            for row in text.splitlines():
                page.append([int(cell) if cell.isdigit() else cell for cell in row.split(",")])
        book[sheet].merge_cells(cells)
        book.save(tmp_path / "plant.xlsx")
        return read_data(tmp_path / "plant.xlsx")

    assert [each.initial_stock for each in merged("products", "C2:C3").products] == [5, 5]
    assert due(merged("demand", "A2:A3")) == DUE
    with pytest.raises(InputError, match=r"row 2, column holding_cost: .*B2:C2, which are merged"):
        merged("products", "B2:C2")


@pytest.mark.parametrize(
    ("name", "text", "nearest"),
    [
        ("last year.csv", "machine,period,capacity\n", "calendar"),
        ("parts.csv", "Parent;Component;Quantity\n", "bom"),
        ("bom.xlsx", "", "bom"),
        ("suppliers.csv", "name,phone\nMill,123\n", "suppliers"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, name, text, nearest):
    (tmp_path / name).write_text(text)
    with pytest.warns(UserWarning, match=f"'{name}' was not read. It looks most like the table {nearest},"):
        assert due(read(tmp_path)) == DUE
    (tmp_path / name).rename(tmp_path / f"#{name}")
    read(tmp_path)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"machines": {"Bench": 9, "Lathe": {"capacity": 9, "overtime_cost": 4}}}, "row 2.*without max_overtime"),
        ({"operations": {("Leg", "Lathe"): 1}}, "row 1.*'Table' is needed but has no operation"),
        ({"wood": {"lead_time": 1}}, "row 3, column lead_time.*only bought"),
        ({"supplier": {"lead_time": 14}}, "suppliers, row 1.*periods, not days"),
        ({"leg": {"min_lot": 9, "max_production": 5}}, "row 2.*smallest lot"),
        ({"leg": {"below_safety_cost": 1}}, "row 2.*no safety_stock"),
    ],
)
def test_what_cannot_be_meant(changes, warning):
    with pytest.warns(UserWarning, match=warning):
        read_data(workshop(**changes))


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        (
            {"bom": {("Table", "Leg"): 4, ("Leg", "Wood"): 1, ("Wood", "Table"): 1}},
            "row 3.*cycle.*'Wood' needs 'Table'",
        ),
        ({"bom": {("Leg", "Leg"): 1}}, "row 1.*cycle"),
        ({"bom": {("Table", "leg"): 4}}, "row 1, column component: unknown product 'leg'"),
        ({"operations": {("Leg", "Lathe"): {"hours": 1, "alternative_to": "Bench"}}}, "row 1, column alternative_to"),
        ({"leg": {"whole_units": "maybe"}}, "row 2, column whole_units: 'maybe' is neither"),
        (
            {"demand": [{"product": "Leg", "period": "W1", "quantity": 1, "shortage_cost": cost} for cost in (1, 2)]},
            "row 2, column shortage_cost: row 1 gives 1",
        ),
    ],
)
def test_what_cannot_be_planned(changes, error):
    with pytest.raises(InputError, match=error):
        read_data(workshop(**changes))


def test_the_furniture_sample_in_other_savings(tmp_path):
    sample = read_data(SAMPLES / "furniture")
    write_data(sample, tmp_path / "plant.xlsx")
    assert read_data(tmp_path / "plant.xlsx") == sample
    (folder := tmp_path / "german").mkdir()
    for file in (SAMPLES / "furniture").iterdir():
        text = file.read_text().replace(",", ";").replace(".", ",")
        text = text if file.stem == "periods" else re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text)
        (folder / file.name).write_text(text, encoding="utf-16")
    assert read_data(folder) == sample


@pytest.mark.parametrize("prefix", ["", "x:"])
def test_too_many_empty_cells_are_refused_before_any_is_parsed(tmp_path, monkeypatch, prefix):
    monkeypatch.setattr(workbook_limits, "MOST_MARKUP", 1000)
    monkeypatch.setattr(workbook_limits, "_CHUNK", 999)
    parsed = []
    monkeypatch.setattr(workbook_limits._Census, "start", lambda *tag: parsed.append(tag))
    with zipfile.ZipFile(tmp_path / "plant.xlsx", "w") as archive:
        archive.writestr(
            "sheet.xml", f"<{prefix}sheetData>" + f"<{prefix}row>{f'<{prefix}c/>' * 50}</{prefix}row>" * 100
        )
    monkeypatch.setattr(workbook_limits, "MOST_CELLS", 4999)
    with pytest.raises(InputError, match="more than 4,999 cells"):
        read_data(tmp_path / "plant.xlsx")
    assert not parsed
    monkeypatch.setattr(workbook_limits, "MOST_CELLS", 5000)
    workbook_limits.check_limits(tmp_path / "plant.xlsx", 10**6)
