"""Dates and times, turned into hours from the plan's start."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from dateutil import parser

from batchline.data_contracts.findings import BadValueError
from batchline.data_contracts.reading.months import in_english

_NUMERIC = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})\2(\d{1,2})(?!\d)(.*)")
_ANY_NUMERIC = re.compile(
    r"(?<![\d:./+-])(?:\d{4}([./-])\d\d?\1\d\d?|\d\d?([./-]) ?\d\d?\2 ?(?:\d{4}|\d\d))(?![\d:])"
)
_TWO_TIMES = re.compile(
    r"(?:(?=T)|(?<![\d:]))(?P<first>T?\d\d?(?::\d\d){1,2}(?: ?[ap]m)?"
    r"|\d\d? ?[ap]m|(?<= )\d\d(?:\d\d)?)"
    r"(?P<gap> ?[-–—] ?| (?:to|bis) )(?P<second>\d\d?(?::?\d\d){0,2} ?(?:[ap]m|h)?)$",
    re.IGNORECASE,
)
_ZONES = {"GMT": None, "UTC": None, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_TIME_OF_DAY = re.compile(r"(\d\d?)(?:[:h]([0-5]\d)(?::00)?|\.0+|h)?\s*(?:([ap])\.?m\.?)?")
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_DAYS_TO_1904 = 1462
_FIRST_REAL_YEAR = 1905  # a spreadsheet stores 24:00 as a date before this
_EXCEL_SERIALS = (36526, 73051)  # the years 2000 to 2099, far beyond any horizon as hours
_UNKNOWN = BadValueError(
    "This is neither hours nor a date.",
    "Write hours from the start, or a date like 2026-03-02 14:00.",
)


def _date_first(text: str) -> str:
    """A date in digits moves to the front. A weekday before it goes, and a time follows it."""
    found = _ANY_NUMERIC.search(text)
    if not found or not found.start():
        return text
    before = text[: found.start()]
    time = re.sub(r"^\D*|\W*(\bon)?\W*$", "", before)
    return " ".join(f"{found[0]} {time} {text[found.end() :]}".split())


def looks_like_date(text: str) -> bool:
    """Return whether text is a date, as opposed to a number of hours."""
    spelled = r"\d:\d|\d{8}T|[^\W\d]{3}.*\d|[^\W\d]\W*\d{4}"
    return bool(_ANY_NUMERIC.search(text) or re.search(spelled, text))


def orders_shown(cells: Iterable[object]) -> set[str]:
    """Return the orders of day and month that some cell cannot be read without."""
    orders = set()
    for cell in set(cells):
        if isinstance(cell, str) and (match := _NUMERIC.match(_date_first(cell.strip()))):
            if int(match[1]) > 12 >= int(match[3]):
                orders.add("day_first")
            elif int(match[3]) > 12 >= int(match[1]):
                orders.add("month_first")
    return orders


def parse_moment(text: str, order: str | None, zone: dt.tzinfo) -> dt.date:
    """Return a date, or a datetime if the text has a time of day."""
    with suppress(ValueError):
        return dt.date.fromisoformat(text)
    text = _date_first(re.sub(r"( [-+]\d\d:?\d\d) \(?[A-Z]{3,4}\)?$", r"\1", text))  # +0000 UTC
    two = _TWO_TIMES.search(text)
    if two and not _is_offset(text, two, order, zone):
        raise BadValueError(
            "This is a window of hours, and one time is needed.",
            "Give one time, or use a column for each end. Write an offset like 06:00 UTC-05:00.",
        )
    return _parse_date(text, order)


def _is_offset(text: str, two: re.Match[str], order: str | None, zone: dt.tzinfo) -> bool:
    """Return whether the second of two times, as in 06:00-05:00, is an offset from UTC."""
    first = two["first"]
    second = two["second"]
    if two["gap"] not in ("-", " -") or not re.fullmatch(r"\d\d?(:?\d\d)?", second):
        return False
    if ":" not in first:
        return False
    if first.startswith("T") or first.count(":") == 2 or two["gap"] == " -":
        return True
    moment = _parse_date(text, order)
    return isinstance(moment, dt.datetime) and (
        moment.utcoffset() == moment.astimezone(zone).utcoffset()
    )


def _parse_date(text: str, order: str | None) -> dt.date:
    if match := _NUMERIC.fullmatch(text):
        first = int(match[1])
        second = int(match[3])
        year = int(match[4])
        if order is None and first != second and max(first, second) <= 12:
            raise BadValueError(
                "This could be day first or month first.",
                'Set date_order = "day_first" or "month_first" in pipeline.toml.',
            )
        day, month = (second, first) if order == "month_first" else (first, second)
        text = f"{year + 2000 * (year < 100)}-{month:02}-{day:02}{match[5]}"
    elif match := _YEAR_FIRST.fullmatch(text):
        text = f"{match[1]}-{int(match[3]):02}-{int(match[4]):02}{match[5]}"
    return _parse_spelled(in_english(text))


def _plain_offset(found: re.Match[str]) -> str:
    """dateutil reads GMT+1 as POSIX does, an hour behind. People mean an hour ahead."""
    name = found[1].upper()
    sign = found[2]
    hours = int(found[3])
    minutes = found[4] or "00"
    if name not in _ZONES or _ZONES[name] not in (None, int(f"{sign}{hours}")):
        raise BadValueError("This offset can be read two ways.", "Write it like UTC+01:00.")
    return f"{sign}{hours:02}:{minutes}"


def _parse_spelled(text: str) -> dt.date:
    def known_zone(name: str | None, offset: int | None) -> dt.tzinfo | None:
        if name and offset is None:
            raise ValueError(name)
        return None if offset is None else dt.timezone(dt.timedelta(seconds=offset))

    named = r"(?i)\(?(?<![a-z])([a-z]{3,4}) ?([-+]) ?(\d\d?)(?::?(\d\d))?\)?$"
    text = re.sub(named, _plain_offset, text) if ":" in text else text
    text, midnight = re.subn(r"(?<=[ T])24:00(:00)?", "00:00", text)
    try:
        if match := _YEAR_FIRST.match(text):  # dateutil would swap an impossible month and day
            dt.date(int(match[1]), int(match[3]), int(match[4]))
        # Two different defaults show which parts the text leaves out.
        one, other = (
            parser.parse(text, default=default, tzinfos=known_zone)
            for default in (dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 3, 1))
        )
    except (ValueError, OverflowError):
        raise _UNKNOWN from None
    if one.date() != other.date():
        raise BadValueError("This lacks a day, a month or a year.", "Write the whole date.")
    # In 3-5 Mar 2026, dateutil takes a day for the year, and the year for a time of day.
    if re.search(r"(?<![\d:.])20\d\d\b", text) and str(one.year) not in text:
        raise BadValueError("This may be a window of days, and one is needed.", "Give one date.")
    return one + dt.timedelta(days=midnight) if one.hour == other.hour else one.date()


def number_as_moment(number: float, *, is_1904: bool = False) -> dt.date | None:
    """Return a date that has lost its format: an Excel serial, or digits like 20260302."""
    if is_1904 and number < 2e7:
        number += _DAYS_TO_1904
    if _EXCEL_SERIALS[0] <= number < _EXCEL_SERIALS[1]:
        moment = _EXCEL_EPOCH + dt.timedelta(minutes=round(number * 1440))
        return moment.date() if number == int(number) else moment
    with suppress(ValueError):
        return dt.date.fromisoformat(f"{number:.0f}") if 2e7 < number < 2.1e7 else None
    return None


class DatedHours(float):
    """Hours from the plan's start, in a column whose other cells may be times of day."""


def may_have_date(cell: object) -> bool:
    """Return whether a cell has more in it than a time of day."""
    if isinstance(cell, dt.date):
        return cell.year >= _FIRST_REAL_YEAR
    if isinstance(cell, str):
        return bool(_ANY_NUMERIC.search(cell) or re.search(r"\d{4}", cell))
    return isinstance(cell, int | float)


def time_of_day(cell: object) -> float:
    """Return the hours after midnight.

    They may be text like 17:00 or 5 pm, a spreadsheet's time, or whole hours.
    """
    if isinstance(cell, dt.datetime) and cell.year < _FIRST_REAL_YEAR:
        cell = cell.time()
    if isinstance(cell, dt.time):
        return cell.hour + cell.minute / 60 + cell.second / 3600
    if isinstance(cell, dt.timedelta) and cell <= dt.timedelta(days=1):
        return cell / dt.timedelta(hours=1)
    if isinstance(cell, float) and 0 < cell < 1:  # a spreadsheet's time that has lost its format
        return round(cell * 1440) / 60
    return _written_time(f"{cell:g}" if isinstance(cell, float) else str(cell).strip().casefold())


def _written_time(text: str) -> float:
    if match := _TIME_OF_DAY.fullmatch(text):
        hour = int(match[1])
        minute = int(match[2] or 0)
        half = match[3]
        if half and 1 <= hour <= 12:
            return hour % 12 + 12 * (half == "p") + minute / 60
        if not half and hour + minute / 60 <= 24:
            return hour + minute / 60
    raise BadValueError(
        "This is not a time of day.", "Write it like 17:00, or like 2026-03-02 17:00."
    )


@dataclass(frozen=True)
class Clock:
    """Turns moments into hours from the plan's start."""

    start: dt.datetime  # in UTC
    zone: dt.tzinfo

    def hours(self, moment: dt.date, *, end_of_day: bool, earlier: bool) -> float:
        """Return a moment as hours.

        `earlier` picks the first of a time that comes twice when the clocks go back.
        """
        if not 1990 < moment.year < 2200:
            raise BadValueError("This date is far from any plan.", "Check the year.")
        if not isinstance(moment, dt.datetime):
            day = moment + dt.timedelta(days=end_of_day)
            moment = dt.datetime.combine(day, dt.time(), self.zone)
        elif moment.tzinfo is None:
            local = moment
            moment = moment.replace(tzinfo=self.zone, fold=0 if earlier else 1)
            if moment.astimezone(dt.UTC).astimezone(self.zone).replace(tzinfo=None) != local:
                problem = f"This time does not exist in {self.zone}: the clocks go forward."
                raise BadValueError(problem, "Give a time before or after the change.")
        return (moment.astimezone(dt.UTC) - self.start) / dt.timedelta(hours=1)
