"""Turn a data set's tables into checked records, and report all its errors together."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning import records
from pyomo_decomp.planning.checks import check_meaning, check_names
from pyomo_decomp.planning.csv_files import Dialect
from pyomo_decomp.planning.errors import Errors
from pyomo_decomp.planning.notation import check_one_currency, with_decimal_marks
from pyomo_decomp.planning.objects import as_table
from pyomo_decomp.planning.period_lengths import with_lengths
from pyomo_decomp.planning.tables import Grid, Records, Table, as_grid, read_records
from pyomo_decomp.planning.timeline import Timeline
from pyomo_decomp.planning.totals import without_totals
from pyomo_decomp.planning.wide import lengthened

#: The most that the rows of the tables that hold in every period, times the periods, may come to.
LARGEST_PLAN = 20_000_000
_IN_EVERY_PERIOD = ("products", "routes", "machines", "operations", "bom", "suppliers", "transfers")


def read_tables(given: Mapping[str, Any], formats: Mapping[str, type]) -> tuple[dict[str, Records], Dialect]:
    """Return the records of each table, and the dialect of the CSV files that they came from."""
    errors = Errors()
    grids = {"periods": _grid("periods", given["periods"], formats["periods"], set(), errors)}
    listed = grids["periods"].names("period")
    grids |= {name: _grid(name, given[name], formats[name], listed, errors) for name in formats if name != "periods"}
    grids = with_decimal_marks(grids)
    grids |= without_totals({name: grid for name, grid in grids.items() if name != "periods"}, listed)
    check_one_currency(grids, errors)
    tables = {name: read_records(grid) for name, grid in grids.items()}
    for name in ("products", "machines", "periods"):
        if not tables[name].records and not tables[name].is_partial:
            errors.add(f"{tables[name].source}: there is no row, and a plan needs at least one {name[:-1]}.")

    dated = {name: table for name, table in tables.items() if name != "periods" and table.has("period")}
    timeline = Timeline(tables["periods"], dated)
    tables |= {name: timeline.placed(table, name in records.ORDER_BOOKS) for name, table in dated.items()}
    tables = check_names(tables, {home: grids[home] for home in records.DEFINED_IN.values() if home in grids})
    tables["periods"] = timeline.ordered(tables["periods"])
    with errors.collecting():
        rows = sum(len(tables[name].records) for name in _IN_EVERY_PERIOD if name in tables)
        check_size(rows, len(timeline.names))
        tables["periods"] = with_lengths(tables, timeline)
        check_meaning(tables)
    errors.raise_any()
    return tables, _dialect(grids)


def check_size(rows: int, periods: int) -> None:
    if rows * periods > LARGEST_PLAN:
        raise InputError(
            f"{rows:,} rows of {', '.join(_IN_EVERY_PERIOD)} over {periods:,} periods come to more than "
            f"{LARGEST_PLAN:,}, which is the limit: plan fewer periods, or group the products."
        )


def _grid(name: str, given: Any, record: type, periods: set[str], errors: Errors) -> Grid:
    """A table that cannot be read at all has no rows, and is marked as partial."""
    with errors.collecting():
        table: Table = as_table(name, given, record)
        if table.failure is not None:
            raise InputError(table.failure)
        return as_grid(
            lengthened(table, record, periods, errors) if name in records.ORDER_BOOKS else table, record, errors
        )
    return Grid(f"table {name}", record, {}, [], errors, is_partial=True)


def _dialect(grids: Mapping[str, Grid]) -> Dialect:
    """Return the separator of most files, and the decimal mark that their numbers show or else that goes with it."""
    separators = Counter(grid.separator for grid in grids.values() if grid.separator and grid.places)
    if not separators:
        return Dialect()
    separator = separators.most_common(1)[0][0]
    shown = Counter(grid.mark for grid in grids.values() if grid.shows_mark)
    return Dialect(separator, (shown.most_common(1)[0][0] if shown else None) or ("," if separator == ";" else "."))
