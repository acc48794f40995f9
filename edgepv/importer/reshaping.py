"""Sheets that spread their times over several columns, turned into the usual shape."""

from dataclasses import replace

from edgepv.history.stamps import is_stamp, time_of_day
from edgepv.importer import words
from edgepv.importer.sheets import Sheet

_HEADER_WITHIN_ROWS = 30
_MANY = 12  # times in one row
_DATE_PARTS = (
    ("year", "jahr", "jaar", "annee", "ano", "anno"),
    ("month", "monat", "maand", "mois", "mes", "mese"),
    ("day", "tag", "dag", "jour", "dia", "giorno"),
    ("hour", "stunde", "uur", "heure", "hora", "ora"),
    ("minute", "minuut", "minuto"),
)


def with_a_row_for_each_time(sheet: Sheet) -> Sheet:
    return _with_dates_joined(_with_hours_as_rows(_turned(sheet)))


def _turned(sheet: Sheet) -> Sheet:
    """Home Assistant's energy dashboard writes a row for each sensor and a column for each time."""
    for index, header in enumerate(sheet.rows[:_HEADER_WITHIN_ROWS]):
        times = [i for i, cell in enumerate(header) if ":" in cell and is_stamp(cell)]
        if len({header[i] for i in times}) >= _MANY and 2 * len(times) > len(header):
            below = [row for row in sheet.rows[index + 1 :] if len(row) > times[-1]]
            rows = [["time", *(" ".join(row[: times[0]]) for row in below)]]
            rows += [[header[i], *(row[i] for row in below)] for i in times]
            return replace(sheet, title=sheet.title or "turned", rows=rows)
    return sheet


def _with_hours_as_rows(sheet: Sheet) -> Sheet:
    """Meter operators write a row for each day, and a column for each time of day."""
    for index, header in enumerate(sheet.rows[:_HEADER_WITHIN_ROWS]):
        clocks = [
            i for i, cell in enumerate(header) if ":" in cell and time_of_day(cell) is not None
        ]
        if len(clocks) >= _MANY:
            above = " ".join(map(" ".join, sheet.rows[: index + 1]))
            rows = [["date", "time", f"value {words.unit_in(above[:1000]) or ''}"]]
            for row in sheet.rows[index + 1 :]:
                day = next(filter(is_stamp, row[: clocks[0]]), None)
                rows += [[day, header[i], row[i]] for i in clocks if day and i < len(row)]
            return replace(sheet, title=sheet.title or "by time of day", rows=rows)
    return sheet


def _with_dates_joined(sheet: Sheet) -> Sheet:
    """Year, month, day, hour and perhaps minute, each in a column of its own."""
    for index, header in enumerate(sheet.rows[:_HEADER_WITHIN_ROWS]):
        names = [cell[:10].lower() for cell in header]
        parts = [next((i for i, n in enumerate(names) if n in each), -1) for each in _DATE_PARTS]
        if min(parts[:4]) >= 0:
            rows = sheet.rows[:index]
            for row in sheet.rows[index:]:
                cells = [row[i] if 0 <= i < len(row) else "0" for i in parts]
                time = "time" if row is header else "{}-{}-{} {}:{:0>2}".format(*cells)
                rows.append([time, *(cell for i, cell in enumerate(row) if i not in parts)])
            return replace(sheet, rows=rows)
    return sheet
