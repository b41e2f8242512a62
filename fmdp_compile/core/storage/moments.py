"""Every format in which one cell can be read as a time, as people write and type times."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

from fmdp_compile.core.storage.numbers import read_number

__all__ = ["DAY", "PERIODS", "WEEKDAYS", "Moment", "is_date_format", "readings"]

DAY = 86_400
WEEKDAYS = "a day of the week"
_CLOCK, _DURATION, _MONTHS = "a time of day", "a duration", "month"
PERIODS = {_CLOCK: DAY, WEEKDAYS: 7 * DAY} | dict.fromkeys(
    (_MONTHS, "month-day", "day-month"), 366 * DAY
)
"""The formats that come round again, and after how long."""
_ORDERS = {
    1: [_MONTHS],
    2: ["year-month", "month-year", "month-day", "day-month"],
    3: ["year-month-day", "month-day-year", "day-month-year"],
}
_MONTH_NAMES = [
    *["january", "february", "march", "april", "may", "june", "july", "august", "september"],
    *["october", "november", "december"],
]
_DAY_NAMES = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_UNITS = {
    **dict.fromkeys(("nanosecond", "ns"), 1e-9),
    **dict.fromkeys(("microsecond", "us"), 1e-6),
    **dict.fromkeys(("millisecond", "ms"), 1e-3),
    **dict.fromkeys(("second", "sec", "s"), 1),
    **dict.fromkeys(("minute", "min", "m"), 60),
    **dict.fromkeys(("hour", "hr", "h"), 3_600),
    **dict.fromkeys(("day", "d"), DAY),
    **dict.fromkeys(("week", "w"), 7 * DAY),
    "month": 30.436875 * DAY,
    "year": 365.2425 * DAY,
}
_OFFSETS = """z 0 ut 0 utc 0 gmt 0 wet 0 est -5 edt -4 cst -6 cdt -5 mst -7 mdt -6 pst -8 pdt -7
ast -4 adt -3 akst -9 akdt -8 bst 1 west 1 cet 1 cest 2 eet 2 eest 3
aest 10 aedt 11 nzst 12 nzdt 13"""
_ZONES = {name: int(hours) for name, hours in re.findall(r"(\w+) (-?\d+)", _OFFSETS)}
_ELAPSED = re.compile(r"(?:(-?\d+) days?,? *)?([-+]?)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) *([a-z]+)[, ]*")
_TIME = re.compile(
    r"(?:(?<=\d)[t:](?=\d\d:\d\d)|(?<![\d:]))(?P<hour>\d\d?)"
    r"(?:(?::|(?<= \d\d)\.(?=\d\d(?![\d/-])))(?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= *[ap]\.?m\b))"
    r" *(?:(?P<half>[ap])\.?m\b\.?)? *(?P<zone>(?!{months})[a-z]{{1,5}}(?![a-z]))?"
    r" *(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)? *(?:\([a-z ]+\)|utc$)?".format(
        months="|".join(name[:3] for name in _MONTH_NAMES + _DAY_NAMES)
    )
)
_PART_OF_YEAR = re.compile(r"(\d{4})[-/ ]?([qwhm])(\d\d?)|([qwhm])(\d\d?)[-/ ](\d{4})")
_NUMBERED = re.compile(r"([a-z]+)[-_ =#]*(\d+)")
_PIVOT = 50
"""Two digits stand for a year from 1950 to 2049."""
_EPOCH = date(1970, 1, 1).toordinal()
_LEAP_YEAR = 1972


class Moment(NamedTuple):
    """A time in seconds, and without the time of day the start of its `day`."""

    seconds: float
    day: float = 0.0


def is_date_format(name: str) -> bool:
    """Whether a format names a day of the calendar, in local time."""
    return name in _ORDERS[3]


def readings(cell: str) -> dict[str, Moment]:
    """The moment that a cell stands for in each format that fits it, by the format's name."""
    number = read_number(cell)
    if number is not None:
        return {"a number": Moment(number)}
    # ISO 8601 takes 2024-W51 for a date, but not 2024-W9, so both are read as weeks below.
    if cell[:4].isdecimal() and not _PART_OF_YEAR.fullmatch(cell.lower()):
        with suppress(ValueError):
            given = datetime.fromisoformat(cell)
            seconds = given.replace(tzinfo=given.tzinfo or UTC).timestamp()
            name = _ORDERS[3][0] + (" with a zone" if given.tzinfo else "")
            return {name: Moment(seconds, DAY * (given.toordinal() - _EPOCH))}
    text = " ".join(cell.lower().replace("\N{MINUS SIGN}", "-").split())
    return _duration(text) or _dated(text) or _counted(text)


def _duration(text: str) -> dict[str, Moment]:
    match = _ELAPSED.fullmatch(text)
    if match:
        days, sign, *parts = match.groups("")
        clock = _seconds(*parts) * (-1 if sign == "-" else 1)
        moment = Moment(DAY * int(days or 0) + clock)
        return dict.fromkeys([_CLOCK] * (not days and 0 <= clock < DAY) + [_DURATION], moment)
    amounts = text.removeprefix("-")
    if re.match(r"pt?\d", amounts):  # ISO 8601, where an M before the T is a month
        days, _, clock_part = amounts[1:].partition("t")
        amounts = days.replace("m", "month").replace("y", "year") + clock_part
    pairs = _AMOUNT.findall(amounts)
    units = [_UNITS.get(unit) or _UNITS.get(unit.removesuffix("s")) for _, unit in pairs]
    if not pairs or _AMOUNT.sub("", amounts) or None in units:
        return {}
    total = sum(float(count) * (unit or 0) for (count, _), unit in zip(pairs, units, strict=True))
    return {_DURATION: Moment(-total if text[0] == "-" else total)}


def _seconds(*parts: str) -> float:
    """Of hours, minutes and seconds."""
    hours, minutes, seconds = (float(part.replace(",", ".") or 0) for part in parts)
    return 3_600 * hours + 60 * minutes + seconds


def _counted(text: str) -> dict[str, Moment]:
    """Quarters, weeks or months of a year, as 2024Q1; and periods with a number, as Day 12."""
    match = _PART_OF_YEAR.fullmatch(text)
    if match:
        year, letter, part = match.group(1, 2, 3) if match[1] else match.group(6, 4, 5)
        share = int(part) / {"h": 2, "q": 4, "m": 12, "w": 53}[letter]
        return {f"year-{letter.upper()}1": Moment(int(year) + share)}
    match = _NUMBERED.fullmatch(text)
    return {f"{match[1]} 1": Moment(float(match[2]))} if match else {}


def _named(word: str, names: list[str]) -> int | None:
    fits = (k for k, name in enumerate(names) if len(word) > 2 and name.startswith(word))
    return next(fits, None)


def _dated(text: str) -> dict[str, Moment]:
    clock, zone = 0.0, ""
    timed = _TIME.search(text)
    if timed:
        hour, minute, second, half, name, sign, *offset = timed.groups("")
        if int(hour) > (12 if half else 24) or int(minute or 0) > 59:
            return {}
        clock = _seconds(str(int(hour) % 12 + 12 * (half == "p")) if half else hour, minute, second)
        if sign:
            clock -= _seconds(*offset, "") * (-1 if sign == "-" else 1)
        else:
            clock -= 3_600 * _ZONES.get(name, 0)
        # A zone that we do not know does no harm if every cell has it.
        zone = " with a zone" if sign or name in _ZONES else name and f" in {name.upper()}"
        text = f"{text[: timed.start()]} {text[timed.end() :]}"
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b", " ", text))
    weekdays = [k for word in words if (k := _named(word, _DAY_NAMES)) is not None]
    fields = [word for word in words if _named(word, _DAY_NAMES) is None]
    if not fields and weekdays:
        return {WEEKDAYS + zone: Moment(DAY * weekdays[0] + clock)}
    if not fields:
        return {_CLOCK + zone: Moment(clock)} if timed else {}
    if len(fields) == 1 and re.fullmatch(r"\d{8}", fields[0]):
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    by_format = {}
    for order in _ORDERS.get(len(fields), ()):
        with suppress(ValueError):
            day = _date(dict(zip(order.split("-"), fields, strict=True)))
            if weekdays in ([], [day.weekday()]) or "year" not in order:
                start = DAY * (day.toordinal() - _EPOCH)
                by_format[order + zone] = Moment(start + clock, start)
    return by_format


def _date(fields: dict[str, str]) -> date:
    """Raises ValueError unless these are its fields."""
    year = fields.get("year", str(_LEAP_YEAR))
    month = fields["month"]
    day = fields.get("day", "1")
    named = _named(month, _MONTH_NAMES)
    if len(year) not in (2, 4) or len(day) > 2 or (named is None and len(fields) == 1):
        raise ValueError
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    return date(century + int(year), int(month[:3]) if named is None else named + 1, int(day))
