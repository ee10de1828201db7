"""A name or a number from one cell. A `ValueError` gives the cause, and the caller adds the place."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from pyomo_decomp.planning.records import Column, Kind

LONGEST_NAME = 200
LARGEST_NUMBER = 1e12
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!)")
#: For each decimal mark, the numbers that can be written with it. Thousands may be grouped by anything else.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}((?P=gap)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d))?")
_CURRENCY_SIGNS = "$€£¥"
_SIGN_OF = {"USD": "$", "US$": "$", "EUR": "€", "EURO": "€", "GBP": "£", "JPY": "¥", "CNY": "¥", "￥": "¥"}
_YES = ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sì")
_NO = ("no", "n", "false", "0", "nein", "falsch", "non", "faux")


class Formatted(float):
    """A workbook's number whose cell format shows a unit: `%` or a currency."""

    unit: str

    def __new__(cls, number: float, unit: str) -> "Formatted":
        formatted = super().__new__(cls, number)
        formatted.unit = unit
        return formatted


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    # A data frame has NaN, NA or NaT where it has nothing.
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, Real) and cell != cell)


def plain_word(cell: Any) -> str:
    """What is compared of a header or a table's name: `" Shortage Cost"` is `shortage_cost`."""
    return re.sub(r"[\s_-]+", "_", str(cell).translate(_INVISIBLE)).strip("_").casefold()


def read_name(cell: Any) -> str:
    if isinstance(cell, str):
        name = " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    elif isinstance(cell, datetime):
        name = cell.date().isoformat() if cell.time() == time() else cell.isoformat(" ")
    elif isinstance(cell, Integral | date):
        name = str(cell)
    elif isinstance(cell, Real):
        name = str(cell).removesuffix(".0")
    else:
        raise ValueError(f"{shown(cell)} is not a name: use text, a number or a date")
    if len(name) > LONGEST_NAME:
        raise ValueError(f"the name has more than {LONGEST_NAME} characters, which is the limit")
    if not name or _UNPRINTABLE.search(name):
        raise ValueError(f"{shown(cell)} has characters that cannot be shown: type the name again")
    if _SPREADSHEET_ERROR.fullmatch(name):
        raise ValueError(f"{name} is a spreadsheet's error, not a name: mend the formula")
    return name


def read_flag(cell: Any) -> bool:
    word = plain_word(cell).removesuffix(".0")
    if word not in _YES and word not in _NO:
        raise ValueError(f"{shown(cell)} is neither yes nor no")
    return word in _YES


def proven_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks of those numbers that can be read in only one way, such as `0,5`."""
    return {mark for text in texts if len(readings := _readings(_digits(text))) == 1 for mark in readings}


def currency_of(cell: Any) -> str | None:
    """Return the currency that a cell shows. Zero is the same in every currency, so it has none."""
    if isinstance(cell, Formatted):
        return currency_named(cell.unit) if cell and cell.unit != "%" else None
    if isinstance(cell, str) and (signs := [sign for sign in _CURRENCY_SIGNS if sign in cell]):
        return signs[0] if any(_readings(_digits(cell)).values()) else None
    return None


def currency_named(name: str) -> str:
    """Return one spelling for each currency, so that `EUR` equals `€`."""
    name = name.strip().upper()
    return _SIGN_OF.get(name, name)


def read_number(cell: Any, column: Column, mark: str | None) -> float:
    kind = column.kind
    if isinstance(cell, Formatted) and cell.unit == "%" and cell and not column.is_ratio:
        raise ValueError(f"{_not_a_percentage(f'{cell * 100:g}%', column)}, and format the cell as a number")
    if isinstance(cell, str):
        number = _parsed(cell, column, mark)
    elif isinstance(cell, time | timedelta):
        number = _hours(cell, column)
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        number = float(min(max(cell, -1e300), 1e300)) if isinstance(cell, int) else float(cell)
    elif isinstance(cell, date):
        raise ValueError(f"{cell} is a date, not a number: format the cell as a number and type it again")
    else:
        raise ValueError(f"{shown(cell)} is not a number")
    if kind is Kind.SHARE and not 0 < number <= 1:
        raise ValueError(f"{number:g} is outside (0, 1]: write a share such as 0.95, or 95%")
    if number < 0:
        raise ValueError(f"{number:g} is negative: it must be zero or more")
    if not (number <= LARGEST_NUMBER or (kind is Kind.LIMIT and number == math.inf)):
        raise ValueError(f"{number:g} is above {LARGEST_NUMBER:g}, which is the limit: use a larger unit")
    if kind is Kind.RANK and not number.is_integer():
        raise ValueError(f"{number:g} is not a whole number")
    return int(number) if kind is Kind.RANK else number


def shown(cell: Any) -> str:
    text = repr(cell)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _not_a_percentage(text: str, column: Column) -> str:
    wanted = "hours" if column.is_hours else "amount of money" if column.is_money else "amount"
    return f"{shown(text)} is not a number but a percentage: give the {wanted}"


def _hours(cell: time | timedelta, column: Column) -> float:
    if not column.is_hours:
        raise ValueError(f"{cell} is a time, and this column does not count hours: give a plain number")
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    return cell / timedelta(hours=1)


def _parsed(cell: str, column: Column, mark: str | None) -> float:
    if cell.strip().lower() == "inf":
        return math.inf
    if duration := _DURATION.fullmatch(cell.strip()):
        hours, minutes, seconds = (int(part or 0) for part in duration.groups())
        return _hours(timedelta(hours=hours, minutes=minutes, seconds=seconds), column)
    is_percent = "%" in cell
    if not (readings := _readings(_digits(cell))):
        raise ValueError(f"{shown(cell.strip())} is not a number")
    if is_percent and not column.is_ratio:
        raise ValueError(_not_a_percentage(cell.strip(), column))
    if len(set(readings.values())) == 1:
        number = next(iter(readings.values()))
    elif mark is not None:
        number = readings[mark]
    else:
        small, large = sorted(map(float, readings.values()))
        raise ValueError(
            f"{shown(cell.strip())} could be {small:g} or {large:g}: "
            "drop the thousands separator, or add a zero to the decimals"
        )
    return float(number / 100 if is_percent else number)


def _digits(text: str) -> str:
    """Without padding, a currency sign or a percent sign."""
    return (
        " ".join(text.translate(_INVISIBLE).replace("\u2212", "-").split())
        .removesuffix("%")
        .strip(f"{_CURRENCY_SIGNS} ")
    )


def _readings(text: str) -> dict[str, Decimal]:
    """The text's value under each decimal mark that it fits."""
    return {
        mark: Decimal(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
