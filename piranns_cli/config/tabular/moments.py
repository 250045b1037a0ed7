"""Dates and clock times as seconds since the first."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.tabular.numbers import Cell
from piranns_cli.errors import InputError

_DAY = 86400
_DAY_NUMBERS = 25569, 73051  # of the years 1970 and 2100, as spreadsheets count
_MOMENT = re.compile(
    r"(?:[a-z]+day,? |(?:mon|tue|wed|thu|fri|sat|sun),? )?"
    r"(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
    r"|\d{1,2}[-/. ]+[a-z]{3,9}[-/., ]+\d{2,4}|[a-z]{3,9}[-/. ]+\d{1,2}[-/, ]+\d{2,4})?"
    r"(?:(?:^|[t_, ]+)(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?)"
    r" ?(?:z|utc|gmt)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?",
    re.IGNORECASE,
)
_ORDERS = ["%Y %m %d", "%y %m %d", *(f"{start} {year}" for start in ("%d %m", "%m %d") for year in ("%Y", "%y"))]
_NAMED = [
    f"{start} {year}" for month in ("%b", "%B") for start in (f"%d {month}", f"{month} %d") for year in ("%Y", "%y")
]


def is_moment(text: str) -> bool:
    return bool(text and _MOMENT.fullmatch(text))


def is_date(text: str) -> bool:
    return bool((found := _MOMENT.fullmatch(text)) and found["date"] and not found["hours"])


def seconds(cells: list[Cell], heading: str) -> Array:
    """A clock without a date has passed midnight where it goes back by over half a day."""
    dates, clock = list[Cell](), []
    for line, cell in cells:
        found = _MOMENT.fullmatch(cell) if cell else None
        if found is None or (dates and bool(found["date"]) != bool(dates[0][1])):
            cause = f"'{cell[:40]}' is not a time like '{cells[0][1][:40]}', under '{heading}'"
            raise InputError(cause, "Write it as the others are, or remove that row.", line=line)
        dates.append((line, found["date"] or ""))
        clock.append(_time_of_day(found))
    times = np.array(clock)
    days = _days(dates) if dates[0][1] else np.cumsum(np.diff(times, prepend=times[0]) < -_DAY / 2)
    return _DAY * days + (times - times[0])


def refuse_day_numbers(values: Array, heading: str) -> None:
    if (
        re.search("date|stamp", heading, re.IGNORECASE)
        and _DAY_NUMBERS[0] < values.min() <= values.max() < _DAY_NUMBERS[1]
    ):
        cause = f"{values[0]:.9g} under '{heading}' could be seconds, or a spreadsheet's number for a date"
        raise InputError(cause, "Format the column as dates and save it again, or give it the heading t.")


def _time_of_day(found: re.Match[str]) -> float:
    hours = int(found["hours"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    zone = found["zone"] or "+00"
    minutes = 60 * (hours - int(zone)) + int(found["minutes"] or 0) - int(zone[0] + (found["zone_minutes"] or "0"))
    return 60 * minutes + float((found["seconds"] or "0").replace(",", "."))


def _days(dates: list[Cell]) -> Array:
    """Since the first. Every order of day, month and year that fits all of them must give the same."""
    readings, dotted = {}, re.fullmatch(r"\d\d?\.\d\d?\.\d+", dates[0][1])  # with dots the day comes first
    for order in [own for own in _ORDERS if own[1] == "d" or not dotted] + _NAMED:
        with suppress(ValueError):
            readings[order] = np.array([_day(text, order) - _day(dates[0][1], order) for _, text in dates])
    remedy = "Write dates as year-month-day, as in 2026-03-01."
    if not readings:
        raise InputError("its dates fit no one order of day, month and year", remedy, line=dates[0][0])
    days = np.array(list(readings.values()))
    for line, text in (dates[row] for row in np.flatnonzero(np.ptp(days, axis=0))):
        raise InputError(f"the date '{text}' is ambiguous: day and month could be in either order", remedy, line=line)
    return days[0]


@cache
def _day(text: str, order: str) -> int:
    return datetime.strptime(re.sub(r"[-/., ]+", " ", text), order).toordinal()
