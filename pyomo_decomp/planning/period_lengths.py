"""The lengths of the periods, and the check that one capacity is not applied to periods of unequal length."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from pyomo_decomp.planning.records import DAYS_IN
from pyomo_decomp.planning.tables import Records
from pyomo_decomp.planning.timeline import Timeline
from pyomo_decomp.report.messages import some_names

_DAY = timedelta(days=1)
_MEAN_MONTH = 365.25 / 12
#: Months that start on their first working day differ from the mean by up to this many days. Five weeks do not pass.
_MONTH_TOLERANCE = 3.6
#: A plan by the day may skip this many weekdays in a row as holidays.
_LONGEST_HOLIDAY = 2
#: A period's length in days, and the length by which it is compared with others. Both are `None` if it is unknown.
Length = tuple[float | None, float | None]


def with_lengths(tables: Mapping[str, Records], timeline: Timeline) -> Records:
    """Check the machines' capacities against the periods' lengths, and return the periods.

    If a capacity is for a unit of time, every period that is returned has its `length_days`.
    """
    periods, machines = tables["periods"], tables["machines"]
    if periods.is_partial or not periods.records:
        return periods
    for position, period in enumerate(periods.records):
        if period.length_days == 0:
            periods.refuse(position, "length_days", "a period must be longer than 0 days")
    readings = [_lengths(periods, edges) for edges in timeline.edges or [[]]]
    _check_equal(tables, readings)
    scaled = [position for position, machine in enumerate(machines.records) if machine.capacity_per is not None]
    for position in scaled:
        if (unit := machines.records[position].capacity_per).casefold() not in DAYS_IN:
            machines.refuse(position, "capacity_per", f"{unit!r} is not a unit of time: write {' or '.join(DAYS_IN)}")
    if not scaled:
        return periods
    lengths = [{reading[position][0] for reading in readings} for position in range(len(periods.records))]
    for position, possible in enumerate(lengths):
        if possible == {None} or len(possible) > 1:
            cause = "capacity_per needs the period's length: give it here, or write all periods like 2027-01-31"
            periods.refuse(position, "length_days", cause)
    filled = (replace(period, length_days=days.pop()) for period, days in zip(periods.records, lengths, strict=True))
    return replace(periods, records=tuple(filled))


def _lengths(periods: Records, edges: list[datetime]) -> list[Length]:
    """Return each period's length. All calendar months are compared by the same length."""
    spans = list(pairwise(edges))
    days = [(end - start) / _DAY for start, end in spans]
    if _are_working_days(spans):
        shortest = min(days)
        days = [shortest] * len(days)
    measured: list[Length] = [(length, _nominal(length)) for length in days]
    return [
        (period.length_days, _nominal(period.length_days)) if period.length_days else pair
        for period, pair in zip(periods.records, measured or [(None, None)] * len(periods.records), strict=True)
    ]


def _nominal(days: float) -> float:
    months = round(days / _MEAN_MONTH)
    is_in_months = months and abs(days - months * _MEAN_MONTH) <= _MONTH_TOLERANCE
    return months * _MEAN_MONTH if is_in_months else days


def _are_working_days(spans: list[tuple[datetime, datetime]]) -> bool:
    """Return whether the periods are days or shifts, with gaps only for nights, weekends and short holidays."""

    def is_short(start: datetime, end: datetime) -> bool:
        between = (start + day * _DAY for day in range(1, (end.date() - start.date()).days))
        return end - start < 7 * _DAY and sum(day.weekday() < 5 for day in between) <= _LONGEST_HOLIDAY

    # The last span only repeats the one before it, so it is no evidence.
    listed = spans[:-1]
    single = sum(end - start <= _DAY for start, end in listed)
    return bool(listed) and 2 * single >= len(listed) and all(is_short(*span) for span in listed)


def _check_equal(tables: Mapping[str, Records], readings: list[list[Length]]) -> None:
    """Refuse a machine whose usual capacity would hold in periods of unequal length, however the dates are read."""
    machines, names = tables["machines"], [period.period for period in tables["periods"].records]
    if tables["calendar"].is_partial or any(len({nominal for _, nominal in each} - {None}) < 2 for each in readings):
        return
    given = {(entry.machine, entry.period) for entry in tables["calendar"].records if entry.capacity is not None}
    used = {operation.machine for operation in tables["operations"].records}
    for position, machine in enumerate(machines.records):
        if machine.machine not in used or not machine.capacity or machine.capacity_per is not None:
            continue
        usual = [at for at, name in enumerate(names) if (machine.machine, name) not in given]
        if all(len({reading[at][1] for at in usual} - {None}) > 1 for reading in readings):
            examples = {readings[0][at][1]: at for at in reversed(usual) if readings[0][at][1]}
            unequal = some_names([f"{names[at]} has {readings[0][at][0]:g} days" for at in sorted(examples.values())])
            remedy = "give capacity_per (day or week), or give each period's capacity in the calendar table"
            machines.refuse(position, "capacity", f"one figure cannot hold for unequal periods ({unequal}): {remedy}")
