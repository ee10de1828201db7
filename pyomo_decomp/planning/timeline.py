"""The periods in the order of time, and the period that a date falls in."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from pyomo_decomp.planning.dates import read_date, serial_date
from pyomo_decomp.planning.records import ORDER_BOOKS
from pyomo_decomp.planning.tables import Records

#: Periods are evenly spaced if the longest is at most this many times the shortest, as months are.
EVEN = 1.25
_REMEDY = "write dates like 2027-01-31"


class Timeline:
    """Periods that are all dates run forwards. Any others run as they are listed.

    Whether `04/01/2027` has the day or the month first is settled once, from the dates of all tables. A reading is
    `True` for day first and `False` for month first.
    """

    def __init__(self, periods: Records, dated: Mapping[str, Records]) -> None:
        """`dated` has the other tables that have a column `period`."""
        self.names = list(dict.fromkeys(each.period for each in periods.records if isinstance(each.period, str)))
        listed = self.names
        self._given_lengths = {each.period: each.length_days for each in periods.records}
        #: When each period starts, under each reading that the periods allow.
        self._starts = {
            day_first: starts
            for day_first in (True, False)
            if (starts := _dates(listed, day_first)) and len(set(starts.values())) == len(listed)
        }
        others = {name: self._other_names(table) for name, table in dated.items()}
        proven = _proven_readings(set().union(*others.values()))
        orders = {day_first: sorted(listed, key=starts.__getitem__) for day_first, starts in self._starts.items()}
        # Without proof, the periods are taken to be in order, forwards or else backwards, and then evenly spaced.
        ranks = {
            day_first: (
                day_first in proven,
                order == listed,
                order == listed[::-1],
                _is_even(sorted(self._starts[day_first].values())),
            )
            for day_first, order in orders.items()
        }
        self._starts = {key: starts for key, starts in self._starts.items() if ranks[key] == max(ranks.values())}
        if len({tuple(orders[day_first]) for day_first in self._starts}) > 1:
            first = next(at for at, each in enumerate(periods.records) if _is_ambiguous(each.period))
            periods.refuse(first, "period", _undecided(periods.records[first].period))
        self.names = next((orders[day_first] for day_first in self._starts), listed)
        # Both readings are proven if the tables come from different programs. Then each table needs its own proof.
        if len(self._starts) > 1 and not proven and (reading := self._reading_of_starts(others)) is not None:
            self._starts = {reading: self._starts[reading]}

    @property
    def edges(self) -> list[list[datetime]]:
        """The starts of the periods and the end of the last, under each possible reading, if all are known."""
        return [edges for day_first in self._starts if len(edges := self._edges(day_first)) > len(self.names)]

    def ordered(self, periods: Records) -> Records:
        position = {record.period: at for at, record in enumerate(periods.records)}
        return periods.taken([position[name] for name in self.names if name in position])

    def placed(self, table: Records, is_order_book: bool) -> Records:
        """Replace each date by its period's name. Only in an order book may a date fall inside a period."""
        names = self._other_names(table)
        if not names or not self._starts:
            return table
        own = _proven_readings(names) & self._starts.keys()
        readings = [self._positions(names, day_first, is_order_book) for day_first in own or self._starts]
        if not is_order_book:
            # Such a date must be the start of a period, which may rule out a reading.
            readings = [reading for reading in readings if len(reading) == len(names)] or readings
        positions = {name: at for reading in readings for name, at in reading.items()}
        undecided = {name for name, at in positions.items() if any(reading.get(name, at) != at for reading in readings)}
        refused = [at for at, record in enumerate(table.records) if record.period in undecided]
        for at in refused:
            table.refuse(at, "period", _undecided(table.records[at].period))

        early = [at for at, record in enumerate(table.records) if positions.get(record.period, 0) < 0]
        late = [at for at, record in enumerate(table.records) if positions.get(record.period, 0) == len(self.names)]
        for rows, fate in (
            (early, "before the first period, and counts in it"),
            (late, "after the last period, and is left out"),
        ):
            if rows:
                table.warn(rows, "period", f"{table.records[rows[0]].period} is {fate}")
        table = table.taken(sorted(set(range(len(table.records))) - set(late)))
        if is_order_book:
            table = self._by_date(table, positions, next(iter(own or self._starts)))
        records = (
            replace(record, period=self.names[max(positions[record.period], 0)])
            if record.period in positions
            else record
            for record in table.records
        )
        return replace(table, records=tuple(records))

    def _by_date(self, table: Records, positions: dict[str, int], day_first: bool) -> Records:
        """Put the lines of each product and period in the order of their dates, in which they are served."""
        dates = self._starts[day_first] | {name: read_date(name, day_first) or serial_date(name) for name in positions}
        periods = {name: at for at, name in enumerate(self.names)} | positions
        groups = defaultdict(list)
        for at, line in enumerate(table.records):
            if dates.get(line.period):
                groups[line.product, max(periods[line.period], 0)].append(at)
        order = list(range(len(table.records)))
        for rows in groups.values():
            by_date = sorted(rows, key=lambda at: dates[table.records[at].period] or datetime.min)
            for place, at in zip(rows, by_date, strict=True):
                order[place] = at
        return table.taken(order)

    def _other_names(self, table: Records) -> set[str]:
        """Return what the table's column `period` holds besides the names of periods."""
        return {record.period for record in table.records if isinstance(record.period, str)} - set(self.names)

    def _reading_of_starts(self, others: Mapping[str, set[str]]) -> bool | None:
        """Return the reading, if any, under which the doubtful dates name the periods by their starts.

        A date outside an order book has to be a start. For the others, fitting within the plan proves nothing. It is no
        accident, though, if all fit and most of several are exactly the starts of periods, while the
        other reading puts all of them outside the plan.
        """
        names = set().union(*others.values())
        required = set().union(*(dates for name, dates in others.items() if name not in ORDER_BOOKS))
        starts = {day_first: self._positions(names, day_first, False).keys() for day_first in (True, False)}
        if len(possible := [day_first for day_first in starts if required <= starts[day_first]]) == 1:
            return possible[0]
        for day_first in possible:
            inside, rival = self._positions(names, day_first, True), self._positions(names, not day_first, True)
            doubtful = {name for name in names if inside.get(name) != rival.get(name)}
            # In a plan by the day every date is a start, so only a date that is itself unambiguous is evidence.
            is_daily = any(end - start <= timedelta(1) for start, end in pairwise(self._edges(day_first)))
            if (
                len(doubtful & starts[day_first]) > max(len(doubtful) / 2, 1)
                and all(0 <= inside.get(name, -1) < len(self.names) for name in doubtful)
                and not any(0 <= rival.get(name, -1) < len(self.names) for name in doubtful)
                and not (is_daily and any(map(_is_ambiguous, doubtful)))
            ):
                return day_first
        return None

    def _edges(self, day_first: bool) -> list[datetime]:
        """Return the starts of the periods, and then the end of the last if its length is known."""
        starts = sorted(self._starts[day_first].values())
        if (days := self._given_lengths[self.names[-1]]) and not math.isnan(days):
            return [*starts, starts[-1] + timedelta(min(days, (datetime.max - starts[-1]).days))]
        return [*starts, _end(*starts[-2:])] if len(starts) > 1 else starts

    def _positions(self, names: Iterable[str], day_first: bool, may_be_inside: bool) -> dict[str, int]:
        """Return the period of each name that is a date: -1 before the first, and their number after the last."""
        edges = self._edges(day_first)
        dates = {name: date for name in names if (date := read_date(name, day_first) or serial_date(name))}
        if not may_be_inside or len(edges) == 1:
            exact = {start: at for at, start in enumerate(edges[: len(self.names)])}
            return {name: exact[date] for name, date in dates.items() if date in exact}
        return {name: bisect_right(edges, date) - 1 for name, date in dates.items()}


def _proven_readings(names: Collection[str]) -> set[bool]:
    """Return the readings that some date needs, as `13/01/2027` needs the day first."""
    return {
        day_first
        for day_first in (True, False)
        if any(read_date(name, day_first) and not read_date(name, not day_first) for name in names)
    }


def _is_ambiguous(name: object) -> bool:
    return isinstance(name, str) and read_date(name, True) != read_date(name, False)


def _undecided(name: str) -> str:
    if _is_ambiguous(name):
        return f"in {name!r} day and month cannot be told apart: {_REMEDY}"
    return f"{name!r} cannot be placed, because day and month of the periods cannot be told apart: {_REMEDY} there"


def _dates(names: list[str], day_first: bool) -> dict[str, datetime] | None:
    dates = {}
    for name in names:
        if (date := read_date(name, day_first)) is None:
            return None
        dates[name] = date
    return dates


def _is_even(starts: list[datetime]) -> bool:
    lengths = [later - earlier for earlier, later in pairwise(starts)]
    return not lengths or max(lengths) <= EVEN * min(lengths)


def _end(last_but_one: datetime, last: datetime) -> datetime:
    """The last period is as long as the one before it: in months, if both start on the same day of a month."""
    months = 12 * (last.year - last_but_one.year) + last.month - last_but_one.month
    try:
        if months and last.day == last_but_one.day:
            years, month = divmod(last.month - 1 + months, 12)
            return last.replace(year=last.year + years, month=month + 1, day=1) + timedelta(last.day - 1)
        return last + (last - last_but_one)
    except (ValueError, OverflowError):
        return datetime.max
