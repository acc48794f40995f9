"""Dates and times as people, portals and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.history.cells import CellError, batches, tidy

DATE_ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1970, 2099

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH_DAY = 25569
# How the months begin in English, German, Dutch, French, Spanish, Italian, Portuguese, Polish
# and the Nordic languages, without accents.
_MONTHS = tuple(re.compile(beginnings) for beginnings in (
    "jan|ene|gen|sty", "feb|fev|lut", "mar|mrt|mrz|maa|mae", "apr|avr|abr|kwi", "ma[yij]|mei|mag",
    "jun|juin|giu|cze", "jul|juil|lug|lip", "aug|aou|ago|sie", "sep|set|wrz", "o[ck]t|ott|out|paz",
    "nov|lis", "de[czs]|dic|gru",
))  # fmt: skip
_NO_ACCENTS = dict.fromkeys(range(0x300, 0x370))
_FIELDS = 6  # the number of columns that `_read_each` returns
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?", re.ASCII)
_OWN_TIME = re.compile(r"20\d\d-\d\d-\d\dT\d\d:\d\d:\d\dZ", re.ASCII)  # as folders have it
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?![\d:])\s*(?:([ap])\.?\s?m\b\.?)?"
    r"(?:\s*[-~]\s+\d\d?:\d\d|\s*\(?(?:(z\b|utc\b|gmt\b)|[a-z]{2,4}t(?=\s*[+-]))?"
    r"\s*(?:([+-])(\d\d?):?(\d\d)?\b)?)"
)
_TIME_OF_DAY = re.compile(
    r"(\d\d?)[:.h]([0-5]\d)(?:[:.]([0-5]\d)(?:\.\d+)?)?\s*(?:([ap])\.?\s?m\.?|uhr)?"
    r"(?:\s*[-–~]\s*\d\d?:\d\d.{0,6})?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t_])(\d\d?)[.-](\d\d)(?:[.-](\d\d))?$")
_DOTTED_DATE = re.compile(r"\d\. ?\d\d?\. ?\d")
_BARE_HOUR = re.compile(r"(?<=\s)(\d\d?)(?=\s?[ap]m$|h$)h?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[ t_-]?(?:(\d\d):?(\d\d):?(\d\d)?)?")


class DateOrderError(CellError):
    """Dates such as 01/02/2025 that fit more than one order."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of times, read with one order of day, month and year.

    `clock_s` is what the clock showed, counted as if it were UTC. `offset_s` is the UTC offset, or
    NaN where none is written.
    """

    clock_s: Ints
    offset_s: Floats
    order: str
    rare: bool = False  # true for an unlikely order: dates with dots mostly have the day first

    def as_utc(self) -> Ints:
        return self.clock_s - np.nan_to_num(self.offset_s).astype(np.int64)


@dataclass(frozen=True)
class _Written:
    days: dict[str, int]  # the day in each possible order, or under "" if the order is certain
    seconds: int
    offset_s: float


def is_stamp(cell: str) -> bool:
    return _read(cell) is not None


def time_of_day(cell: str) -> int | None:
    """Read a cell with no date as seconds since midnight. "10:00-10:15" is read as its start."""
    match = _TIME_OF_DAY.fullmatch(tidy(cell[:40]).lower().strip("=\"' "))
    if match is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[4] and hour <= 12:
        hour = hour % 12 + 12 * (match[4] == "p")
    seconds = hour * HOUR_S + minute * 60 + second
    return seconds if seconds <= DAY_S else None


def parse_day(text: str) -> date:
    """Read a date that was given on the command line."""
    try:
        day = datetime.fromisoformat(text.strip()).date()
    except ValueError:
        day = date.min
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError(
            f"{text[:40]!r} is not a date from {FIRST_YEAR} to {LAST_YEAR}; write it as 2026-06-01"
        )
    return day


def parse_stamps(cells: Sequence[str], order: str | None = None) -> Stamps:
    """Read a column of times.

    Without `order`, use the order of day and month in which all dates exist and lie close together.
    """
    readings = stamp_readings(cells, order)
    readings = [each for each in readings if not each.rare] or readings
    if len(readings) > 1:
        raise DateOrderError(0, f"{cells[0][:40]!r} may have the day or the month first")
    return readings[0]


def stamp_readings(cells: Iterable[str], order: str | None = None) -> list[Stamps]:
    """Return each possible way to read the column, one for each order of day, month and year."""
    parts, first = [np.empty((0, _FIELDS), np.float32)], ""
    possible = np.array([order in (None, each) for each in DATE_ORDERS])
    for batch in batches(cells):
        first, table = first or batch[0], _read_batch(batch)
        still = np.logical_and.accumulate(~np.isnan(table[:, :3])) & possible
        for at in np.flatnonzero(~still.any(axis=1))[:1].tolist():
            cause = "has day and month in another order than expected"
            if _read(batch[at]) is None:
                cause = f"is not a time from {FIRST_YEAR} to {LAST_YEAR}"
            index = sum(map(len, parts)) + at
            raise CellError(index, f"{batch[at][:40]!r} {cause}; write it as 2026-06-01T10:00Z")
        possible = still[-1]
        parts.append(table.astype(np.float32))
    *by_order, seconds, offset_s, plain = np.concatenate(parts).T
    del parts
    # Equal offsets are stored once.
    alike = np.array_equal(offset_s[1:], offset_s[:-1], equal_nan=True)
    offset_s = np.broadcast_to(offset_s[: 1 if alike else None].astype(np.float64), len(offset_s))
    orders = ["ymd"] if plain.all() else [DATE_ORDERS[i] for i in np.flatnonzero(possible)]
    readings: list[tuple[int, Stamps]] = []
    for each in orders:
        days = by_order[DATE_ORDERS.index(each)].astype(np.int64)
        rare = not plain.all() and each != "dmy" and bool(_DOTTED_DATE.search(first))
        stamps = Stamps(days * DAY_S + seconds.astype(np.int64), offset_s, each, rare)
        if not any(np.array_equal(stamps.clock_s, other.clock_s) for _, other in readings):
            readings.append((int(np.ptp(days)) if len(days) else 0, stamps))
    # With day and month swapped, consecutive days would lie months apart.
    least_days = min(span for span, _ in readings)
    return [stamps for span, stamps in readings if span <= 2 * least_days or least_days > 20]


def _read_batch(cells: list[str]) -> Floats:
    """Return the same table as `_read_each`, faster: each date and each time of day is read
    once."""
    if all(map(_UNIX_TIME.fullmatch, cells)):
        return _from_utc(np.array([cell[:10] for cell in cells]).astype(np.int64))
    if all(map(_OWN_TIME.fullmatch, cells)):
        with suppress(ValueError):  # such as 24:00, or 30 February
            return _from_utc(np.array([cell[:-1] for cell in cells], "M8[s]").astype(np.int64))
    cuts = [cell.find(":") - 2 for cell in cells]
    if min(cuts) < 6 or "午" in cells[0] or len(cells) == 1:
        return _read_each(cells, "{}")
    cuts = [cut + (not cell[cut].isdigit()) for cell, cut in zip(cells, cuts, strict=True)]
    table = _read_each([cell[:cut] for cell, cut in zip(cells, cuts, strict=True)], "{} 00:00")
    clocks = _read_each(
        [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)], "2000-01-01 {}"
    )
    table[:, 3:5] = clocks[:, 3:5]
    # Cells that cannot be split in this way, such as with the year last, are read whole.
    odd = np.flatnonzero(np.isnan(table[:, 5] + clocks[:, 5]))
    table[odd] = _read_each([cells[i] for i in odd], "{}")
    return table


def _from_utc(time_s: Ints) -> Floats:
    days, seconds = np.divmod(time_s, DAY_S)
    return np.column_stack([days, days, days, seconds, 0 * days, 0 * days + 1.0])


def _read_each(cells: list[str], form: str) -> Floats:
    """Return a row for each cell: its day in each of `DATE_ORDERS`, its seconds since midnight, its
    UTC offset, and whether the order of its date is certain."""
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    table = np.full((len(places), _FIELDS), np.nan)
    for cell, place in places.items():
        if found := _read(form.format(cell)):
            days = (found.days.get(each, found.days.get("", math.nan)) for each in DATE_ORDERS)
            table[place] = (*days, found.seconds, found.offset_s, "" in found.days)
    return table[np.fromiter(map(places.__getitem__, cells), np.int64)]


def _read(cell: str) -> _Written | None:
    if len(cell) > 80:
        return None
    try:
        if cell[4:5] == "-" and cell[13:14] == ":" and cell[16:17] != "-":
            return _from_datetime(datetime.fromisoformat(cell))
    except ValueError:
        pass
    text = tidy(cell).lower().strip("=\"' ")
    if match := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second = match.groups("00")
        text = f"{year}-{month}-{day} {hour}:{minute}:{second}" if year < "21" else text
        text = match[0] if year < "1970" else text
    if re.fullmatch(r"[0-9]+([.,][0-9]+)?", text):
        return _from_number(float(text.replace(",", ".")))
    return _from_words(text)


def _from_datetime(moment: datetime) -> _Written | None:
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        return None
    offset = moment.utcoffset()
    return _Written(
        {"": moment.toordinal() - _EPOCH_DAY},
        moment.hour * HOUR_S + moment.minute * 60 + moment.second,
        math.nan if offset is None else offset.total_seconds(),
    )


def _from_number(number: float) -> _Written | None:
    """Read a spreadsheet's day number, or Unix time in s, ms, µs or ns, from 2001 to 2063."""
    if 37_000 < number < 60_000:
        day, seconds = divmod(round(number * 1440) * 60, DAY_S)
        return _Written({"": day - _SPREADSHEET_EPOCH_DAY}, seconds, math.nan)
    for scale in (1, 1e3, 1e6, 1e9):
        if 1e9 < number / scale < 2.95e9:
            day, seconds = divmod(int(number / scale), DAY_S)
            return _Written({"": day}, seconds, 0)
    return None


def _from_words(text: str) -> _Written | None:
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda m: ":".join(m.groups("00")), _BARE_HOUR.sub(r"\1:00", text))
    seconds, offset_s = 0, math.nan
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
        if clock[4] and hour <= 12:
            hour = hour % 12 + 12 * (clock[4] == "p")
        elif "午" in text and hour <= 12:
            hour = hour % 12 + 12 * ("下午" in text or "午後" in text)
        seconds = hour * HOUR_S + minute * 60 + second
        if minute > 59 or second > 60 or seconds > DAY_S:
            return None
        if clock[5] or clock[6]:
            offset_s = int(clock[7] or 0) * HOUR_S + int(clock[8] or 0) * 60
            offset_s *= -1 if clock[6] == "-" else 1
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    days = _days(text)
    return None if not days or abs(offset_s) > 14 * HOUR_S else _Written(days, seconds, offset_s)


@lru_cache(maxsize=64)
def _days(text: str) -> dict[str, int]:
    numbers = re.findall("[0-9]+", text)
    words = re.findall("[a-z]{3,}", unicodedata.normalize("NFKD", text).translate(_NO_ACCENTS))
    months = [i for word in words for i, month in enumerate(_MONTHS, 1) if month.match(word)]
    if len(numbers) == 2 and months:  # take the last month, since "mar" may be Tuesday
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        ways = {"": (year, str(months[-1]), day)}
    elif len(numbers) != 3 or len(words) > 2:
        return {}
    elif len(numbers[0]) == 4:
        ways = {"": (numbers[0], numbers[1], numbers[2])}
    else:
        a, b, c = numbers
        ways = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    days = {}
    for order, (year, month, day) in ways.items():
        full_year = int(year) + 2000 * (len(year) == 2)
        try:
            if FIRST_YEAR <= full_year <= LAST_YEAR and len(month) <= 2 and len(day) <= 2:
                days[order] = date(full_year, int(month), int(day)).toordinal() - _EPOCH_DAY
        except ValueError:
            continue
    return days
