import re
import zipfile
from dataclasses import asdict
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from pyomo_decomp import InputError
from pyomo_decomp.planning import (
    Inventory,
    csv_files,
    random_inventory,
    random_job_shop,
    read_data,
    records,
    workbook_limits,
    workbooks,
    write_data,
)
from tests.planning.plants import line, store

#: Files as the first release stored them. Every release must read them so.
FILES = {
    "periods": "period\n1\n2\n3\n",
    "products": "product,shortage_cost,surplus_cost\nPièce,10,1\n",
    "routes": "product,step,shop,yield,initial_stock\nPièce,20,pack,0.5,10\nPièce,10,cut,0.8,\n",
    "machines": "machine,shop,capacity,idle_cost\nsaw,cut,20,\npress,pack,100,0.5\n",
    "operations": "product,machine,hours\nPièce,saw,1\nPièce,press,2\n",
    "demand": "product,period,quantity\nPièce,1,5\nPièce,2,10\nPièce,3,10\n",
}
SAVINGS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "decomposed accents": lambda text: text.replace("è", "e\u0300") if "step" in text else text,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "padding": lambda text: text.replace(",", " , ").replace("\n", " \r\n"),
    "padded quotes": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text),
    "headers": lambda text: re.sub(r"^.*", lambda header: header.group().title().replace("_", " "), text),
    "empty rows": lambda text: text.replace("\n", ",,\n\n,,,\n"),
    "title": lambda text: "Plan; spring, second draft\n\n" + text,
    "code fence": lambda text: f"```csv\n{text}```\n",
    "percent": lambda text: text.replace("0.8", "80 %"),
    "notes": lambda text: re.sub(r"(?m)(?<=.)$", ",Notes", text),
}


def folder_of(path, save=SAVINGS["clean"], **changes):
    for name, text in (FILES | changes).items():
        content = save(text)
        (path / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook_of(path, **cells):
    book = openpyxl.Workbook()
    book.active.title = "# cover"
    for name, text in FILES.items():
        sheet = book.create_sheet(f"{name.title()} ")
        sheet.append(["Spring plan"])
        for row in text.replace("Pièce", "A").splitlines():
            sheet.append([None, *(float(cell) if cell[:1].isdigit() else cell or None for cell in row.split(","))])
        for place, content in cells.get(name, {}).items():
            sheet[place] = content
    book.save(path / "plant.xlsx")
    return path / "plant.xlsx"


def the_line(name="Pièce"):
    tables = asdict(read_data(line()))
    return read_data(
        {key: [row | {"product": name} if "product" in row else row for row in rows] for key, rows in tables.items()}
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_reads_like_the_clean_file(tmp_path, saving):
    assert read_data(folder_of(tmp_path, SAVINGS[saving])) == the_line()


def test_code_pages(tmp_path):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert read_data(folder_of(tmp_path, lambda text: text.encode("cp1252"))) == the_line()
    folder_of(tmp_path, lambda text: text.replace("Pièce", "Деталь").encode("cp1251"))
    assert read_data(tmp_path, encoding="cp1251") == the_line("Деталь")
    for encoding, cause in (("ascii", "not in ascii"), ("cp12", "not an encoding")):
        with pytest.raises(InputError, match=cause):
            read_data(tmp_path, encoding=encoding)


@pytest.mark.parametrize(
    ("separator", "cells", "numbers"),
    [
        (",", ["1.250", "3"], [1.25, 3]),
        (",", ['"1,250"', "0.5"], [1250, 0.5]),
        (",", ['"1,250,000.5"', "1E+3"], [1250000.5, 1000]),
        (";", ["1,250", "3"], None),
        (";", ["1.250", "0,5"], [1250, 0.5]),
        (";", ["1.250", "0.5"], [1.25, 0.5]),
        (";", ["1\u202f250,5", "1'250"], [1250.5, 1250]),
        (";", ["1.250", "3"], None),
        (",", ['"1,250"', "3"], [1250, 3]),
        ("\t", ["1,250", "3"], [1250, 3]),
    ],
)
def test_decimal_marks(tmp_path, separator, cells, numbers):
    """The other tables are separated by commas, and prove a decimal point."""
    rows = [("product", "period", "quantity"), ("Pièce", "1", cells[0]), ("Pièce", "2", cells[1])]
    folder_of(tmp_path, demand="\n".join(map(separator.join, rows)))
    if numbers is None:
        with pytest.raises(InputError, match=r"demand.csv, row 2, column quantity: .* could be 1.25 or 1250"):
            read_data(tmp_path)
    else:
        assert [row.quantity for row in read_data(tmp_path).demand] == numbers


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("demand", "Pièce,2", "piece,2", "row 3, column product: unknown product 'piece'.*Did you mean 'Pièce'"),
        ("demand", "Pièce,2", "\n\nPièce,4", "row 5, column period: unknown period '4'"),
        ("operations", "press", "saw", "row 3, column machine: duplicate of row 2"),
        ("demand", "2,10", "2,10,5", "row 3, column 4: '5' has no header"),
        ("demand", "2,10", "2,", "row 3, column quantity: the cell is empty"),
        ("demand", "2,10", "2,nan", "row 3, column quantity: 'nan' is not a number"),
        ("demand", "2,10", "2,10%", "row 3, column quantity: '10%' is not a number"),
        ("demand", "2,10", "2,1e400", "row 3, column quantity: inf is above 1e"),
        ("demand", "Pièce,2", '"Pièce,2', "row 3: .*check its quotes"),
        ("demand", "quantity", "period", "row 1, column period: the header has this column twice"),
        ("demand", "quantity", "amount", "row 1, column quantity: the header lacks"),
        ("demand", "product,period,quantity\n", "", "row 1: no header"),
        ("machines", "20", "20,5", "row 2, column 3: .*20,5 may be one number"),
        ("machines", "20", "-20", "row 2, column capacity: -20 is negative"),
        ("machines", "idle_cost", "holding_cost", "row 1, column holding_cost: in a job shop"),
        ("routes", "0.8", "0", r"row 3, column yield: 0 is outside \(0, 1\]"),
        ("routes", "0.8", "80", r"row 3, column yield: 80 is outside \(0, 1\]"),
        ("routes", "yield", "yeild", "row 1, column yeild: .*write 'yield'"),
        ("routes", "cut", "pack", "row 3, column shop: duplicate of row 2"),
        ("routes", "20", "1.5", "row 2, column step: 1.5 is not a whole number"),
        ("operations", "saw", "drill", "row 2, column machine: unknown machine 'drill'"),
        ("products", "1\n", "1\nB,1,1\n", "row 3, column product: 'B' has no row in the routes"),
        ("products", "Pièce", "#REF!", "row 2, column product: #REF! is a spreadsheet's error"),
        ("periods", "1\n2\n3\n", "", "at least one period"),
    ],
)
def test_bad_cells_are_named(tmp_path, table, old, new, message):
    with pytest.raises(InputError, match=rf"{table}\.csv\b.*{message}"):
        read_data(folder_of(tmp_path, **{table: FILES[table].replace(old, new)}))


def test_a_machine_off_the_route_and_crossed_bounds():
    with pytest.raises(InputError, match="table operations, row 2, column machine: 'press' is in shop 'paint'"):
        read_data(line(machines={"saw": {"shop": "cut", "capacity": 1}, "press": {"shop": "paint", "capacity": 1}}))
    with pytest.raises(InputError, match="table products, row 1, column min_stock: 5 is above max_stock"):
        read_data(store(product={"min_stock": 5, "max_stock": 4}))


def test_an_unknown_column_is_ignored_aloud(tmp_path):
    with pytest.warns(UserWarning, match="ignored: 'Customer'"):
        assert read_data(folder_of(tmp_path, demand=FILES["demand"].replace("\n", ",Customer\n"))) == the_line()


def test_missing_and_misnamed_tables(tmp_path):
    with pytest.raises(InputError, match="no CSV file named periods, products"):
        read_data(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        read_data(tmp_path / "absent")
    with pytest.raises(InputError, match=r"no calendar table. If 'calender.csv'"):
        read_data(folder_of(tmp_path, calender="machine,period,capacity\n"))
    (tmp_path / "calender.csv").rename(tmp_path / "Demand.tsv")
    with pytest.raises(InputError, match="both the demand table"):
        read_data(tmp_path)
    with pytest.raises(InputError, match="give the folder"):
        read_data(tmp_path / "demand.csv")


def test_limits(tmp_path):
    with pytest.raises(InputError, match="cells, which is the limit"):
        read_data(folder_of(tmp_path, demand=FILES["demand"] + "," * 2**14))
    with pytest.raises(InputError, match="lines, which is the limit"):
        read_data(folder_of(tmp_path, demand=FILES["demand"] + "\n" * 2**20))
    with (tmp_path / "demand.csv").open("wb") as file:
        file.truncate(csv_files.LARGEST_FILE + 1)
    with pytest.raises(InputError, match="bytes, which is the limit"):
        read_data(tmp_path)
    with pytest.raises(InputError, match="over 5,000 periods"):
        read_data(store() | {"periods": range(5000), "products": dict.fromkeys(["A", *range(5000)], 1), "demand": []})


def test_a_workbook(tmp_path, monkeypatch):
    assert read_data(workbook_of(tmp_path)) == read_data(line())
    monkeypatch.setattr(workbooks, "MOST_CELLS", 10_000)
    with pytest.raises(InputError, match="cells, which is the limit"):
        read_data(workbook_of(tmp_path, demand={"XFD9": 1}))
    monkeypatch.setattr(workbooks, "LARGEST_WORKBOOK", 10_000)
    with pytest.raises(InputError, match="bytes, which is the limit"):
        read_data(tmp_path / "plant.xlsx")
    (tmp_path / "plant.xlsx").write_text("period\n1\n")
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_data(tmp_path / "plant.xlsx")


@pytest.mark.parametrize(
    ("end", "filler", "message"),
    [
        ("</sheetData>", "<a/>" * 3000, "elements that hold no data"),
        ("</sheetData>", " " * 400_000, "in spaces"),
        ("</cellXfs>", "<xf/>" * 3000, "styles.xml has more than 2,000 elements"),
        ("</cellXfs>", "<si/>" * 3000, "elements that hold no data"),
        ("</sheetData>", f"<row>{'<c/>' * 3000}</row>", "in one row"),
        ("</sheetData>", f"<!--{'a' * 300_000}-->", "in one tag"),
    ],
    ids=range(6),
)
def test_a_workbook_that_is_mostly_markup_is_refused(tmp_path, monkeypatch, end, filler, message):
    def stuffed(end, filler):
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "stuffed.xlsx", "w") as target:
            target.writestr("xl/calcChain.xml", f"<calcChain>{'<c/>' * 3000}</calcChain>")
            for name in source.namelist():
                target.writestr(name, source.read(name).decode().replace(end, filler + end))
        return tmp_path / "stuffed.xlsx"

    monkeypatch.setattr(workbook_limits, "MOST_MARKUP", 2000)
    monkeypatch.setattr(workbook_limits, "LONGEST_TAG", 2000)
    plain, empty_rows = workbook_of(tmp_path), f"<row>{'<c/>' * 50}</row>" * 50
    assert read_data(stuffed("</sheetData>", empty_rows)) == read_data(line())
    with pytest.raises(InputError, match=message):
        read_data(stuffed(end, filler))


def test_a_csv_file_with_too_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_files, "MOST_CELLS", 100)
    (tmp_path / "periods.csv").write_text("period" + "," * 101)
    with pytest.raises(InputError, match="more than 100 cells"):
        csv_files.read_csv(tmp_path / "periods.csv", records.Period, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (-1, "negative"),
        ("=1/2", "formula without a result"),
        (datetime(2027, 5, 1), "a date"),
        ("#N/A", "not a number"),
    ],
)
def test_bad_cells_of_a_workbook(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"plant.xlsx, sheet Machines , row 4, column idle_cost: .*{cause}"):
        read_data(workbook_of(tmp_path, machines={"E4": content}))


def test_a_formula_counts_as_its_stored_result(tmp_path):
    with (
        zipfile.ZipFile(workbook_of(tmp_path, machines={"E4": "=1/2"})) as old,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"(<f>1/2</f>)(<v ?/>|<v></v>)", rb"\1<v>0.5</v>", old.read(name)))
    assert read_data(tmp_path / "saved.xlsx") == read_data(line())


def test_data_frames(tmp_path):
    frames = {name: pd.read_csv(folder_of(tmp_path) / f"{name}.csv") for name in FILES}
    assert read_data(frames) == the_line()
    assert read_data({name: frame.convert_dtypes() for name, frame in frames.items()}) == the_line()
    assert read_data({name: frame.to_dict("list") for name, frame in frames.items()}) == the_line()
    assert read_data(frames | {"demand": frames["demand"].set_index(["product", "period"])}) == the_line()
    dated = Inventory(
        **store() | {"periods": pd.date_range("2027-05-01", periods=1), "demand": {("A", "2027-05-01"): 1}}
    )
    assert dated.periods[0].period == "2027-05-01"


@pytest.mark.parametrize("demand", ["demand.csv", [("A", "May", 1)], {"A": 1}, {"product": ["A"], "period": []}])
def test_what_is_not_a_table(demand):
    with pytest.raises(InputError, match="table demand"):
        read_data(store() | {"demand": demand})


@pytest.mark.parametrize("name", ["data", "data.xlsx"])
@pytest.mark.parametrize(
    "data",
    [
        random_job_shop(3),
        random_inventory(setups=True, overtime=True),
        read_data(store(machine={"max_overtime": "inf"}, operation={"hours": 1.125}, name='=1+"2",3', oven="'@007")),
    ],
)
def test_written_data_read_back_and_are_never_written_over(tmp_path, data, name):
    write_data(data, tmp_path / name)
    with pytest.raises(InputError, match="exists already"):
        write_data(read_data(store()), tmp_path / name)
    assert read_data(tmp_path / name) == data
