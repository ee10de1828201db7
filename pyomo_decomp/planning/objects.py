"""A table from Python objects: a data frame, a list of rows, or a dict of columns or of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.planning.cells import plain_word, shown
from pyomo_decomp.planning.records import columns_of
from pyomo_decomp.planning.tables import Table, filled_rows


def as_table(name: str, given: Any, record: type) -> Table:
    """Rows are numbered from 1, and the header is row 0."""
    if isinstance(given, Table):
        return given
    source = f"table {name}"
    keys = _keys(record)
    if hasattr(given, "itertuples"):
        frame = given.reset_index() if set(given.index.names) - {None, *given.columns} else given
        rows = [list(frame.columns), *frame.itertuples(index=False, name=None)]
    elif isinstance(given, Mapping) and keys[0] in map(plain_word, given) and all(map(_is_list, given.values())):
        rows = _from_columns(source, given)
    elif isinstance(given, Mapping):
        rows = _from_dicts([_keyed_row(source, key, rest, record) for key, rest in given.items()])
    elif _is_list(given):
        rows = _from_dicts([_row(source, number, row, record) for number, row in enumerate(given, 1)])
    else:
        raise InputError(f"{source}: {shown(given)} is not a table: give a list of dicts, a dict or a data frame.")
    return Table(source, filled_rows(enumerate(rows)))


def _keys(record: type) -> list[str]:
    """What the key of a dict of rows gives. Order books have no key columns, but a dict can hold a line for each."""
    columns = [column for column in columns_of(record) if column.is_required]
    return [column.header for column in columns if column.is_key] or ["product", "period"]


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _from_columns(source: str, given: Mapping[Any, Any]) -> list[Any]:
    columns = {name: list(cells) for name, cells in given.items()}
    if len({len(cells) for cells in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(cells)}" for name, cells in columns.items())
        raise InputError(f"{source}: the columns must have as many values each, but {lengths}.")
    return [list(columns), *zip(*columns.values(), strict=True)]


def _from_dicts(rows: list[Mapping[Any, Any]]) -> list[Any]:
    header = list(dict.fromkeys(name for row in rows for name in row))
    return [header, *([row.get(name) for name in header] for row in rows)]


def _row(source: str, number: int, row: Any, record: type) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if is_dataclass(row):
        return {column.header: getattr(row, column.attribute) for column in columns_of(row.__class__)}
    if len(columns := [column for column in columns_of(record) if not column.is_added]) == 1:
        return {columns[0].header: row}
    raise InputError(f"{source}, row {number}: {shown(row)} is not a row: give a dict from column names to values.")


def _keyed_row(source: str, key: Any, rest: Any, record: type) -> dict[Any, Any]:
    """`rest` is a dict of the other columns, or the value of the first of them."""
    keys = _keys(record)
    others = [column.header for column in columns_of(record) if column.header not in keys]
    parts = key if isinstance(key, tuple) else (key,)
    if len(parts) != len(keys):
        raise InputError(f"{source}: the key {shown(key)} must give ({', '.join(keys)}).")
    cells = rest if isinstance(rest, Mapping) else dict(zip(others, [rest], strict=False))
    return {**cells, **dict(zip(keys, parts, strict=True))}
