"""Sheets that spread their times over several columns, turned into the usual shape."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from edgepv.history.stamps import is_stamp, time_of_day
from edgepv.importer import words
from edgepv.importer.packed import Rows, cell_at
from edgepv.importer.sheets import Sheet
from edgepv.importer.words import hour_number

_HEADER_WITHIN_ROWS = 30
_MANY = 12  # times in one row
_SHORTEST_DAY = 6  # rows
_DATE_PARTS = (
    ("year", "jahr", "jaar", "annee", "ano", "anno"),
    ("month", "monat", "maand", "mois", "mes", "mese"),
    ("day", "tag", "dag", "jour", "dia", "giorno"),
    ("hour", "stunde", "uur", "heure", "hora", "ora"),
    ("minute", "minuut", "minuto"),
)

_Rows = Iterable[Sequence[str]]


def with_a_row_for_each_time(sheet: Sheet) -> Sheet:
    head = sheet.rows.head(2 * _HEADER_WITHIN_ROWS)
    for index, header in enumerate(head[:_HEADER_WITHIN_ROWS]):
        below = itertools.islice(sheet.rows, index + 1, None)
        sample = [row for row in head[index + 1 :] if any(row)]
        above = " ".join(map(" ".join, head[: index + 1]))
        if rows := _with_dates_joined(header, below):
            return replace(sheet, rows=Rows(itertools.chain(head[:index], rows)))
        if rows := _days_by_hours(header, sample, below, above) or _turned(header, below):
            return replace(sheet, title=sheet.title or "turned", rows=Rows(rows))
    return sheet


def _day(cell: str) -> str | None:
    """Return the date in a cell such as "2025-06-13 (kWh)", or None if it has a time of day."""
    text = re.sub(r"[\[(][^\])]*[\])]|[ T]00:00(:00)?(\.000)?$", "", cell[:80]).strip()
    written = ":" not in text and not re.fullmatch(r"\d*[.,]?\d*", text)
    return text if written and is_stamp(text) else None


def _clocks(cells: Sequence[str], least: int) -> list[int]:
    """Return the indices of the cells that are times of day, or consecutive numbers of hours."""
    found = [i for i, cell in enumerate(cells) if ":" in cell and time_of_day(cell) is not None]
    hours = {i: hour for i, cell in enumerate(cells) if (hour := hour_number(cell)) is not None}
    steps = [later - earlier for earlier, later in itertools.pairwise(hours.values())]
    if len(found) < least and max(steps.count(1), steps.count(-1)) >= 0.8 * len(steps):
        found = list(hours)
    return found if len(found) >= least else []


def _days_by_hours(
    header: list[str], sample: list[list[str]], below: _Rows, above: str
) -> _Rows | None:
    """Reshape a table with a row for each day and a column for each time of day, or the reverse."""
    days, corner = _days(_with_month(header, above, sample)), ""
    one_unit = len({words.unit_in(header[i]) for i in days}) == 1
    cells: Iterator[tuple[str, str, str]]
    others = [i for i in range(len(header)) if i not in days] if one_unit else []
    # A row of readings may have a date too, but then a time stands where the heading would.
    headed = [i for i in others[:4] if not header[i][:1].isdigit()]
    # The times of day begin right below the days; above another header, a date is only a title.
    hours = (
        i
        for i in headed
        if {0, len(days) > 2} & {*_clocks([cell_at(row, i) for row in sample], _SHORTEST_DAY)}
    )
    if len(days) >= len(others) - 2 and (at := next(hours, None)) is not None:
        cells, corner = _down_each_day(days, at, below), header[at]
    elif (clocks := _clocks(header, _MANY)) and any(
        _day(cell) for row in sample[:3] for cell in row[: clocks[0]]
    ):
        dated = ((next(filter(None, map(_day, row[: clocks[0]])), None), row) for row in below)
        cells = ((day, header[i], row[i]) for day, row in dated for i in clocks if day and row[i:])
    else:
        return None
    unit = words.unit_in(above[:1000])
    names = ["date", f"hour {corner}".strip(), f"value [{unit}]" if unit else "value"]
    return itertools.chain([names], cells)


def _days(header: Sequence[str]) -> dict[int, str]:
    return {i: day for i, cell in enumerate(header) if (day := _day(cell))}


def _down_each_day(days: dict[int, str], at: int, below: _Rows) -> Iterator[tuple[str, str, str]]:
    """Yield the day, time and value of each cell.

    More weeks may follow, each under a row of days.
    """
    for timed, group in itertools.groupby(below, lambda r: bool(re.search(r"\d", cell_at(r, at)))):
        rows = list(group)
        if timed:
            yield from ((day, r[at], r[i]) for i, day in days.items() for r in rows if i < len(r))
        else:
            days = next(filter(None, map(_days, rows[::-1])), days)


def _with_month(header: list[str], above: str, sample: list[list[str]]) -> list[str]:
    """Turn days numbered 1, 2, 3 into dates, under a title such as "June 2025" or "2025-06"."""
    month = re.search(
        r"(?<![\d.-])(?:(20\d\d-\d\d)|((?:[^\W\d]{3,} |\d\d[./])20\d\d))(?![\d.-])", above[:1000]
    )
    # Numbers may be hours too, unless they go on past 25 or the hours stand below.
    clocks_below = sum(":" in row[0] and time_of_day(row[0]) is not None for row in sample)
    if not month or not ({"1", "2", "27", "28"} <= set(header) or clocks_below >= _SHORTEST_DAY):
        return header
    form = f"{month[1]}-{{}}" if month[1] else f"{{}}.{month[2].replace('/', '.')}"
    return [form.format(cell) if cell.isdigit() else cell for cell in header]


def _turned(header: list[str], below: _Rows) -> _Rows | None:
    """Transpose a table with a row for each sensor, as Home Assistant's energy dashboard writes."""
    times = [i for i, cell in enumerate(header) if ":" in cell and is_stamp(cell)]
    if len({header[i] for i in times}) < _MANY or 2 * len(times) <= len(header):
        return None
    rows = [row for row in below if len(row) > times[-1]]
    names = ["time", *(" ".join(row[: times[0]]) for row in rows)]
    return [names, *([header[i], *(row[i] for row in rows)] for i in times)]


def _with_dates_joined(header: list[str], below: _Rows) -> _Rows | None:
    """Join separate columns of year, month, day, hour and perhaps minute into one of times."""
    names = [cell[:10].lower() for cell in header]
    parts = [next((i for i, n in enumerate(names) if n in each), -1) for each in _DATE_PARTS]

    def joined(row: Sequence[str]) -> list[str]:
        cells = [row[i] if 0 <= i < len(row) else "0" for i in parts]
        time = "time" if row is header else "{}-{}-{} {}:{:0>2}".format(*cells)
        return [time, *(cell for i, cell in enumerate(row) if i not in parts)]

    return map(joined, itertools.chain([header], below)) if min(parts[:4]) >= 0 else None
