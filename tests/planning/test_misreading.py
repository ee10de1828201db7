"""Tables that could be read wrongly: each is read as meant, or refused with an error that names the cell."""

from dataclasses import replace
from datetime import date, time, timedelta

import openpyxl
import pytest

from pyomo_decomp import InputError
from pyomo_decomp.planning import read_data, solve_plan, write_data
from tests.planning.plants import column, store, workshop

pytestmark = pytest.mark.filterwarnings("error")
WEEKS = ["2027-01-04", "2027-01-11", "2027-01-18"]
MONTHS = ["2027-01-01", "2027-02-01", "2027-03-01"]
FILES = {
    "periods": "period\n" + "\n".join(WEEKS),
    "products": "product|holding_cost\nA|1\nB|2",
    "machines": "machine|capacity\nsaw|40",
    "operations": "product|machine|hours\nA|saw|1\nB|saw|1",
    "demand": "product|period|quantity\nA|2027-01-04|10",
}


def from_files(folder, separator=",", **changes):
    for name, text in (FILES | changes).items():
        (folder / f"{name}.csv").write_text(text.replace("|", separator), encoding="utf-8")
    return read_data(folder)


def from_workbook(folder, *cells, **changes):
    """Each of `cells` is a sheet, a place, a value and a number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in (FILES | changes).items():
        sheet = book.create_sheet(name)
        for row in text.splitlines():
            sheet.append([int(cell) if cell.isdigit() else cell for cell in row.split("|")])
    for name, place, content, number_format in cells:
        book[name][place] = content
        book[name][place].number_format = number_format
    book.save(folder / "#plant.xlsx")
    return read_data(folder / "#plant.xlsx")


def dated(periods, *due, **tables):
    return read_data(store() | {"periods": periods, "demand": {("A", each): 1 for each in due}} | tables)


@pytest.mark.parametrize(
    ("separator", "cost", "quantity", "right"),
    [
        (",", '"0,5"', "1.250", 1250),
        (";", "0.5", "1,250", 1250),
        (";", "0,5", "1,250", 1.25),
        (";", "1", "1,250", 1.25),
        (",", "1", "1.250", 1.25),
        (",", "1", '"1,250"', None),
        (",", '"1,500"', "1.250", None),
        ("\t", "1", "1.250", None),
        (";", "0,5\nC;0.5", "1,250", None),
    ],
)
def test_the_decimal_mark_is_that_of_the_whole_data_set(tmp_path, separator, cost, quantity, right):
    tables = {"products": f"{FILES['products'][:-1]}{cost}", "demand": FILES["demand"].replace("|10", f"|{quantity}")}
    if right is None:
        with pytest.raises(InputError, match=r"demand.csv, row 2, column quantity: .* could be 1.25 or 1250"):
            from_files(tmp_path, separator, **tables)
    else:
        assert from_files(tmp_path, separator, **tables).demand[0].quantity == right


@pytest.mark.parametrize(
    ("periods", "due"),
    [
        (MONTHS, ["01/02/2027", "01/03/2027", "01/04/2027"]),
        (MONTHS, ["01/04/2027", "01/05/2027"]),
        (MONTHS, ["01/02/2027", "01/03/2027"]),
        (WEEKS, ["01/11/2027"]),
        (WEEKS, ["05/01/2027", "12/01/2027"]),
        ([f"2027-01-0{day}" for day in range(1, 6)], ["01/02/2027", "01/03/2027"]),
        (["01/02/2027", "01/03/2027"], ["2027-01-02"]),
    ],
)
def test_day_and_month_are_not_guessed_from_what_fits_the_plan(periods, due):
    with pytest.raises(InputError, match=r"table demand, row 1, column period: .*cannot be told apart"):
        dated(periods, *due)


def test_day_and_month_are_settled_by_any_table():
    def placed(*due, **tables):
        return [line.period for line in dated(WEEKS, *due, **tables).demand]

    assert placed("12/01/2027", open_orders={("A", "13/01/2027"): 1}) == [WEEKS[1]]
    assert placed("01/12/2027", calendar={("oven", "01/18/2027"): 1}) == [WEEKS[1]]
    assert placed("12/01/2027", calendar={("oven", "11/01/2027"): 1}) == [WEEKS[1]]
    assert placed("04/01/2027", "11/01/2027") == placed("01/04/2027", "01/11/2027") == WEEKS[:2]
    assert placed("04/01/2027", "11/01/2027", "12/01/2027") == [*WEEKS[:2], WEEKS[1]]
    assert placed("05/01/2027", "13/01/2027", open_orders={("A", "01/14/2027"): 1}) == WEEKS[:2]
    with pytest.raises(InputError, match="cannot be told apart"):
        placed("05/01/2027", open_orders={("A", "01/14/2027"): 1}, calendar={("oven", "18/01/2027"): 1})
    with pytest.raises(InputError, match=r"table periods, row 1, .*cannot be told apart"):
        dated(["02/03/2027", "01/04/2027", "05/01/2027", "03/09/2027"])


def test_lines_of_one_period_are_in_the_order_of_their_dates():
    lines = [("FRI", "2027-01-08"), ("NEXT", "2027-01-12"), ("MON", "2027-01-04")]
    demand = [{"product": "A", "period": day, "quantity": 1, "order": order} for order, day in lines]
    assert [line.order for line in dated(WEEKS, demand=demand).demand] == ["MON", "NEXT", "FRI"]


def test_percent_cells(tmp_path):
    with pytest.raises(InputError, match=r"sheet machines, row 2, column capacity: '85%' .*percentage: give the hours"):
        from_workbook(tmp_path, ("machines", "B2", 0.85, "0%"))
    data = from_workbook(
        tmp_path,
        ("products", "B2", 0, "0.0%"),
        ("products", "B3", 2, "0_%"),
        ("bom", "C2", 0.25, "0%"),
        ("bom", "D2", 0.5, "0%"),
        bom="parent|component|quantity|yield\nA|B|1|1",
    )
    assert [each.holding_cost for each in data.products] == [0, 2]
    assert (data.bom[0].quantity, data.bom[0].yield_) == (0.25, 0.5)
    write_data(data, tmp_path / "copy")
    assert read_data(tmp_path / "copy") == data


def test_mixed_currencies(tmp_path):
    suppliers = "product|supplier|price\nB|EU|€0.50\nB|JP|¥40"
    with pytest.raises(InputError, match=r"€ in .*suppliers.csv, row 2, column price; ¥ in .*row 3"):
        from_files(tmp_path, suppliers=suppliers)
    assert from_files(tmp_path, suppliers=suppliers.replace("¥40", "40 €")).suppliers[1].price == 40
    products = "product|holding_cost\nA|€1\nB|$0"
    with pytest.raises(InputError, match=r"€ in .*products.csv.*CHF in .*row 3, column currency"):
        from_files(tmp_path, products=products, suppliers="product|price|Currency\nA|1|eur\nB|1|CHF")
    euros = ("products", "B2", 1, "#,##0.00 [$€-407]")
    for other in ('"$"#,##0.00', "[$£-809]0", '0 "CHF"', '_("$"* #,##0_)'):
        with pytest.raises(InputError, match="2 currencies"):
            from_workbook(tmp_path, euros, ("products", "B3", 2, other))
    for same in ("[$EUR] 0", "0\\ €", "[$-409]0.00", "0_$"):
        assert from_workbook(tmp_path, euros, ("products", "B3", 2, same)).products[1].holding_cost == 2


def test_times_are_hours(tmp_path):
    times = ("operations", "C2", time(1, 30), "h:mm"), ("machines", "B2", timedelta(hours=37.5), "[h]:mm")
    data = from_workbook(tmp_path, *times)
    assert (data.operations[0].hours, data.machines[0].capacity) == (1.5, 37.5)
    operations = "product|machine|hours\nA|saw|1:30\nB|saw|0:00:36"
    assert [each.hours for each in from_files(tmp_path, operations=operations).operations] == [1.5, 0.01]
    with pytest.raises(InputError, match="column quantity: 01:30:00 is a time"):
        from_workbook(tmp_path, ("demand", "C2", time(1, 30), "h:mm"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("min_lots", "min_lot"), ("Safty stock", "safety_stock"), ("Lead time (weeks)", "lead_time"), ("yeild", "yield")],
)
def test_a_misspelt_column(tmp_path, typed, meant):
    with pytest.raises(InputError, match=f"products.csv, row 1, .*write '{meant}'"):
        from_files(tmp_path, products=f"product|holding_cost|{typed}\nA|1|1\nB|1|1")
    assert len(from_files(tmp_path, products=f"product|holding_cost|#{typed}\nA|1|1\nB|1|1").products) == 2


@pytest.mark.parametrize("name", ["boms", "bmo", "Bill of materials", "bom.csv"])
def test_a_misnamed_table(tmp_path, name):
    with pytest.raises(InputError, match=f"no bom table. If '{name}.csv' is it"):
        from_files(tmp_path, **{name: "parent|component|quantity\nA|B|2"})


def test_a_namesake_of_a_table_is_no_error(tmp_path):
    with pytest.warns(UserWarning, match="'supplier.csv' was not read"):
        assert not from_files(tmp_path, supplier="name|phone\nMill|123").suppliers


def test_all_errors_are_reported_at_once_and_none_follows_from_another(tmp_path):
    with pytest.raises(InputError) as caught:
        from_files(
            tmp_path,
            products="product|holding_cost|min_stock|max_stock\nA|x|0|5\nB|1|9|5",
            machines="machine|capacty\nsaw|40",
            bom="parent|component|quantity\nA|b|2",
            demand="product|period|quantity\nC|2027-01-04|1\nC|2027-01-11|-1\nA|soon|1",
            suppliers='product|price\n"A|1',
            calender="machine|period|capacity",
        )
    heading, *lines = str(caught.value).replace(str(tmp_path), "").splitlines()
    expected = [
        "If 'calender.csv' is it",
        "suppliers.csv, row 2: the row cannot be read",
        "bom.csv, row 2, column component: unknown product 'b'",
        "unknown product 'C': it is not in the products table. The same goes for row 3.",
        "demand.csv, row 3, column quantity: -1 is negative",
        "demand.csv, row 4, column period: unknown period 'soon'",
        "machines.csv, row 1, column capacty",
        "products.csv, row 2, column holding_cost: 'x' is not a number",
        "products.csv, row 3, column min_stock: 9 is above max_stock",
    ]
    assert heading == "The data have 9 errors:"
    assert [part for part, line in zip(expected, lines, strict=True) if part not in line] == []


def test_a_column_that_is_wrong_throughout_does_not_hide_the_others():
    demand = [{"product": f"P{number}", "period": "W1", "quantity": 1} for number in range(500)]
    with pytest.raises(InputError, match=r"(?s)more\..*column capacity") as caught:
        read_data(workshop(demand=demand, machines={"Bench": "x", "Lathe": 1}))
    assert len(str(caught.value).splitlines()) < 30


def starts(first, *lengths):
    return [date.fromisoformat(first) + timedelta(sum(lengths[:count])) for count in range(len(lengths) + 1)]


@pytest.mark.parametrize("lengths", [(7, 21, 28), (28, 28, 35), (7, 7, 14, 7), (1, 1, 1, 1, 3, 7), (7, 7, 31)])
def test_one_capacity_for_unequal_periods_is_refused(lengths):
    with pytest.raises(InputError, match=rf"column capacity: .*\(2027-01-04 has {lengths[0]} days, .*capacity_per"):
        dated(starts("2027-01-04", *lengths))


@pytest.mark.parametrize(
    "periods",
    [
        starts("2027-01-01", 31, 28, 31, 30),
        starts("2027-01-04", 28, 28, 31, 32),
        starts("2027-01-01", 90, 91, 92),
        starts("2027-01-04", 1, 1, 1, 1, 3, 1, 2, 1),
        dict.fromkeys(starts("2026-12-14", 7, 14, 7), 7),
    ],
    ids=["months", "first working days", "quarters", "working days", "weeks with one left out"],
)
def test_periods_that_count_as_equal(periods):
    assert len(dated(periods).periods) == len(periods)


def test_capacity_for_each_period_or_for_a_unit_of_time(tmp_path):
    def capacities(data):
        return column(solve_plan(data).loads, "capacity")

    periods = starts("2027-01-04", 7, 7, 28)
    assert capacities(dated(periods, calendar={("oven", day): 99 for day in periods[2:]})) == [30, 30, 99, 99]
    weekly = {"oven": {"capacity": 40, "capacity_per": "Week"}}
    data = dated(periods, machines=weekly, calendar={("oven", periods[0]): 8})
    assert capacities(data) == [8, 40, 160, 160]
    write_data(data, tmp_path / "copy")
    assert read_data(tmp_path / "copy") == replace(data) == data
    assert capacities(dated({"near": 7, "far": 14}, machines=weekly)) == [40, 80]
    with pytest.raises(InputError, match="column length_days: capacity_per needs the period's length"):
        dated(["near", "far"], machines=weekly)
    with pytest.raises(InputError, match="'shift' is not a unit of time"):
        dated(periods, machines={"oven": {"capacity": 8, "capacity_per": "shift"}})
